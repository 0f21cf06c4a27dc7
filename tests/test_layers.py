"""Imports point one way."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import poppy_zerntx

PACKAGE = Path(poppy_zerntx.__file__).parent
# From the bottom up, as docs/contributing.md has them. Names on one line may import each other.
LAYERS = [
    "_numerics",
    "_types _checks _conventions _plan",
    "_poppy",
    "_measured",
    "_files",
    "_fitting",
    "pupil",
    "_optics optics",
    "chromatic conventions transform tatulli turbulence",
    "segmented helpers fitting registration stitching footprints",
    "_field field io _figures plot",
    "__init__",
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names.split()}


def name_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)


MODULES = {name_of(path): path for path in PACKAGE.rglob("*.py")}


def imports(module):
    """The package's modules that this one imports, within functions too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            names = {base, *(f"{base}.{alias.name}" for alias in node.names)}
            yield from names & MODULES.keys()
            if base != "poppy_zerntx" and not names & MODULES.keys():
                yield f"{base}.__init__"


def test_no_import_goes_round_in_a_circle():
    graph = {module: set(imports(module)) for module in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


@pytest.mark.parametrize("module", MODULES)
def test_a_module_imports_from_no_higher_layer(module):
    own, *used = (LEVEL[name.split(".")[1]] for name in (module, *imports(module)))
    assert max(used, default=0) <= own
