"""Sphinx settings. Build with: sphinx-build -W docs docs/_build"""

import logging

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

import poppy_zerntx

logging.getLogger("poppy").setLevel(logging.WARNING)  # or it narrates every PSF into the pages

project = "poppy_zerntx"
release = poppy_zerntx.__version__
copyright = "2026, the poppy_zerntx developers"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
html_theme = "furo"
html_title = project
default_role = "py:obj"
myst_heading_anchors = 2
myst_enable_extensions = ["dollarmath"]

add_module_names = False
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "NumberOfCodeLinesSortKey",
    "abort_on_example_error": True,
    "capture_repr": (),
    "write_computation_times": False,
}


def link_names(app: Sphinx, page: nodes.document) -> None:
    """Link each public name in backticks to its page, so that the Markdown needs no roles."""
    for code in list(page.findall(nodes.literal)):
        name = code.astext()
        is_free = not isinstance(code.parent, pending_xref | nodes.reference | nodes.title)
        if is_free and name.partition(".")[0] in poppy_zerntx.__all__:
            target = {"refdomain": "py", "reftype": "obj", "reftarget": f"poppy_zerntx.{name}"}
            code.replace_self(pending_xref("", code.deepcopy(), **target))


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", link_names)
