"""Plant one fault at a time in some source files, and list those that no test notices.

    python tests/mutate.py poppy_zerntx/helpers.py [more files]

mutmut does the same, but skips decorated functions, and so every property of the optics. This
works on a copy of the checkout, and needs a system with fork.
"""

import ast
import copy
import multiprocessing
import os
import shutil
import sys
import tempfile
from collections import defaultdict
from importlib.util import cache_from_source
from itertools import accumulate
from pathlib import Path

import hypothesis.stateful  # noqa: F401  (imported once here, not again for each mutant)
import matplotlib.pyplot  # noqa: F401
import poppy  # noqa: F401
import pytest

TESTS = ["tests", "poppy_zerntx", "-k", "not (multiprocessing or mypy or numpydoc or peer)"]
SECONDS = 12  # of tests for each mutant, besides the state machine
PAIRS = ("Add Sub", "Mult Div", "And Or", "Eq NotEq", "Is IsNot", "In NotIn", "Lt GtE", "Gt LtE")
OPPOSITE = {a: b for pair in map(str.split, PAIRS) for a, b in (pair, pair[::-1])}


def opposite(operator):
    return getattr(ast, OPPOSITE[type(operator).__name__])()


def changes(node):
    """Yield the fields to replace in a node of the syntax tree, for each fault that it can have."""
    if type(getattr(node, "op", None)).__name__ in OPPOSITE:
        yield {"op": opposite(node.op)}
    if isinstance(node, ast.Compare) and type(node.ops[0]).__name__ in OPPOSITE:
        yield {"ops": [opposite(node.ops[0]), *node.ops[1:]]}
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        yield {"value": not node.value if isinstance(node.value, bool) else node.value + 1}
    if isinstance(node, ast.If | ast.IfExp):
        yield {"test": ast.Constant(False)}
    for field in ("keywords", "values") if isinstance(node, ast.Call | ast.BoolOp) else ():
        items = getattr(node, field, [])
        yield from ({field: items[:i] + items[i + 1 :]} for i in range(len(items)))
    is_call = isinstance(node, ast.Expr) and isinstance(node.value, ast.Call)
    if is_call or (isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Attribute)):
        yield {"value": ast.Constant(None), "targets": [ast.Name("_")]}  # skip the statement


def difference(before, after):
    start = max(0, len(os.path.commonprefix([before, after])) - 30)  # noqa: RUF071
    return f"{before[start:]:.80}  ->  {after[start:]:.80}"


def mutants(source):
    """Yield the line, a description and the whole source of each mutant."""
    tree = ast.parse(source)
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    nodes = {node: None for each in functions for step in each.body for node in ast.walk(step)}
    for node in nodes:
        for change in changes(node):
            original, before = copy.copy(vars(node)), ast.unparse(node).partition("\n")[0]
            vars(node).update(change)
            after = ast.unparse(node).partition("\n")[0]
            yield node.lineno, f"{difference(before, after)}", ast.unparse(tree)
            vars(node).update(original)


class Coverage:
    """A pytest plugin that records which tests run each line, and how long each test takes."""

    def __init__(self, files):
        self.files, self.tests, self.seconds = files, defaultdict(set), {}

    def pytest_runtest_setup(self, item):
        def trace(frame, event, argument):
            if frame.f_code.co_filename in self.files:
                self.tests[frame.f_code.co_filename, frame.f_lineno].add(item.nodeid)
                return trace
            return None

        sys.settrace(trace)

    def pytest_runtest_logreport(self, report):
        self.seconds[report.nodeid] = self.seconds.get(report.nodeid, 0) + report.duration

    def quickest_tests(self, path, line):
        """List the tests that run a line, fastest first, as many as there is time for."""
        names = sorted(self.tests[str(path), line], key=self.seconds.get)
        totals = accumulate(map(self.seconds.get, names))
        pairs = zip(names, totals, strict=True)
        return [name for name, total in pairs if total < SECONDS or "state_machine" in name]


class Only:
    """A pytest plugin that runs the given tests, in their order."""

    def __init__(self, names):
        self.names = names

    def pytest_collection_modifyitems(self, items):
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[name] for name in self.names if name in by_name]


def run_tests(arguments, plugin):
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    status = pytest.main(["-x", "--tb=no", "--assert=plain", *arguments], [plugin])
    return status == 0, plugin


def in_a_new_process(*arguments, seconds=None):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(run_tests, arguments).get(seconds)


def survives(tests):
    files = sorted({name.partition("::")[0] for name in tests})
    try:
        return not tests or in_a_new_process(files, Only(tests), seconds=200)[0]
    except multiprocessing.TimeoutError:
        return False


def main(names):
    paths = [Path(name).resolve() for name in names]
    is_green, coverage = in_a_new_process(TESTS, Coverage(set(map(str, paths))))
    assert is_green, "The tests fail without a mutant."
    planted = survivors = 0
    for name, path in zip(names, paths, strict=True):
        source = path.read_text("utf-8")
        for line, description, mutant in mutants(source):
            path.write_text(mutant, "utf-8")
            Path(cache_from_source(str(path))).unlink(missing_ok=True)
            planted += 1
            if survives(coverage.quickest_tests(path, line)):
                survivors += 1
                print(f"{name}:{line}: {description}", flush=True)
        path.write_text(source, "utf-8")
        print(f"After {name}, {survivors} of {planted} mutants have survived.", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(".", folder, ignore=shutil.ignore_patterns(".*"), dirs_exist_ok=True)
        os.chdir(folder)
        sys.path.insert(0, folder)
        sys.dont_write_bytecode = False
        main(sys.argv[1:])
