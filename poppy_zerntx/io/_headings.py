"""What a column's name says about it."""

import re
from typing import NamedTuple

import astropy.units as u

from .._checks import units

_ORDERINGS = {"noll": "noll", "ansi": "ansi", "osa": "ansi", "fringe": "fringe"}
_INDEX = {"j", "index", "idx", "term", "mode", "z", "zernike", "number", "no", *_ORDERINGS}
_VALUE = {"value", "values", "coefficient", "coefficients", "coeff", "coeffs", "coef", "amplitude"}


class Heading(NamedTuple):
    """`role` is "index", "n", "m", "value", "term" (as in Z4), "label", or "" if unknown."""

    name: str
    role: str = ""
    unit: u.UnitBase | None = None
    term: int = 0
    ordering: str | None = None


def parse(name: str, unit: u.UnitBase | None = None) -> Heading:
    """Understand names such as "j", "Noll index", "Z04", "value [nm]" and "Z4_um".

    A `unit` that the format stores apart from the name goes before one in the name.
    """
    title, _, remark = name.casefold().replace("[", "(").partition("(")
    words, remarks = re.findall(r"[^\W_]+", title), re.findall(r"[^\W_]+", remark)
    if len(words) > 1 and units.spelled(words[-1]):
        remarks.append(words.pop())
    if str(unit or ""):
        unit = units.spelled(str(unit)) or unit
    else:
        unit = next(filter(None, map(units.spelled, remarks)), None)
    ordering = next((_ORDERINGS[word] for word in words + remarks if word in _ORDERINGS), None)

    if term := re.fullmatch(r"z ?([0-9]{1,30})", " ".join(words)):
        return Heading(name, "term", unit, int(term[1]), ordering)
    if words in (["n"], ["m"]):
        return Heading(name, words[0])
    if words and {*words} <= _INDEX:
        return Heading(name, "index", None, 0, ordering)
    if {*words} & _VALUE and {*words} <= _VALUE | {"zernike", *_ORDERINGS}:
        return Heading(name, "value", unit, 0, ordering)
    is_label = words in (["name"], ["label"], ["description"], ["comment"])
    return Heading(name, "label" if is_label else "", unit)


def give_a_layout(headings: list[Heading]) -> bool:
    """Whether these names say where the modes are."""
    roles = [heading.role for heading in headings]
    indexed = len(roles) > 1 and ("index" in roles or {"n", "m"} <= {*roles})
    return indexed or "term" in roles or roles == ["value"]
