"""A program written against a release keeps working. `released.txt` lists what it may use."""

import inspect
import pkgutil
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest

import poppy_zerntx as zt

RELEASED = Path(__file__).with_name("released.txt").read_text().splitlines()


def positional(parameters):
    return [name for name, p in parameters.items() if p.kind is p.POSITIONAL_OR_KEYWORD]


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line.partition("(")[0])
def test_names_import_paths_and_signatures(line):
    path, bracket, arguments = line.partition("(")
    *module, name = path.split(".")[:2]
    assert name in zt.__all__
    assert getattr(zt, name) is pkgutil.resolve_name(".".join(["poppy_zerntx", *module, name]))
    if path.split(".")[-1] in getattr(getattr(zt, name), "__dataclass_fields__", {}):
        return
    found = pkgutil.resolve_name(f"poppy_zerntx.{path}")
    if not bracket:
        return
    then = inspect.signature(eval(f"lambda {arguments[:-1]}: 0", {"np": np, "u": u})).parameters
    now = {name: p for name, p in inspect.signature(found).parameters.items() if name != "self"}
    assert positional(now)[: len(positional(then))] == positional(then)
    for name, old in then.items():
        assert now[name].kind == old.kind
        assert old.default is old.empty or now[name].default == old.default
    assert all(now[name].default is not inspect.Parameter.empty for name in now.keys() - then)


def test_the_error_and_the_attributes_of_instances():
    assert issubclass(zt.PupilOverflowError, ValueError)
    assert (zt.Convention("ansi").ordering, zt.Convention("ansi").normalized) == ("ansi", True)
    optic = zt.FastZernikeWFE("M1", [0, 1e-9], 2, True)
    assert (optic.name, optic.radius.value, optic.aperture_stop) == ("M1", 2, True)
    assert zt.ZernikeApertureTransform(optic).source is optic
