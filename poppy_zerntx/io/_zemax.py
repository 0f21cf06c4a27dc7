"""The text listings of Zemax's Zernike Standard, Fringe and Annular Coefficients analyses."""

import re
from typing import Any

import astropy.units as u
import numpy as np

from .._arrays.schemes import Scheme
from .._checks import inputs, limits, units
from .._numerics.modes import order_of
from . import _text
from ._record import Record
from ._text import Line

_TITLE = re.compile(r"\W*listing\s+of\s+zernike\s+(\w+)\s+coefficient", re.IGNORECASE)
_TERM = re.compile(r"\s*z[\s;]*(?:(\d+)[\s;]*([^\s:;]*)(.*))?$", re.IGNORECASE)
_SUBAPERTURE = ("subaperture decenter sx", "subaperture decenter sy", "subaperture radius sr")


def recognises(lines: list[Line]) -> bool:
    return _kind(lines) is not None


def read(lines: list[Line]) -> Record:
    kind = _kind(lines)
    if kind not in ("standard", "fringe", "annular"):
        raise ValueError(f"a Zernike {kind} listing is not supported; export a Standard one.")
    header: dict[str, Line] = {}
    terms: list[tuple[str, ...]] = []
    for place, line in lines:
        if term := _TERM.match(line):
            terms.append((place, *term.groups("")))
        elif terms and re.match(r"\W*z\W*\d", line, re.IGNORECASE):
            raise ValueError(f"{place}: this term is damaged. Export the listing again.")
        else:
            key, _, value = line.casefold().partition(":")
            header.setdefault(" ".join(key.replace(";", " ").split()), (place, value.strip(" \t;")))
    if not terms:
        raise ValueError("the listing ends before its first term. Export it again.")

    places, indices, cells, formulas = map(list, zip(*terms, strict=True))
    values = np.array(list(map(_text.number, cells, places)))
    numbers = list(map(_text.number, indices, places))
    _check_whole(places, numbers, cells, formulas)
    return Record(values, places, numbers, facts=_facts(kind, header))


def _kind(lines: list[Line]) -> str | None:
    return next((title[1].lower() for _, line in lines[:10] if (title := _TITLE.match(line))), None)


def _check_whole(
    places: list[str], indices: list[float], cells: list[str], formulas: list[str]
) -> None:
    """Zemax lists every term, all to the same decimals, so a cut shows."""
    for due, (index, place, rest) in enumerate(zip(indices, places, formulas, strict=True), 1):
        if index != due:
            limits.check_order(order_of(max(1, int(index))), f"{place}: term {index:g}")
            fault = "is repeated" if index < due else f"stands where term {due} is due"
            raise ValueError(f"{place}: term {index:g} {fault}. Keep one whole listing in a file.")
        if re.match(r"[\s;]*[-+.,\d]", rest) and ":" in rest:
            raise ValueError(f"{place}: the value is broken in two. Export the listing again.")
    decimals = [len(re.sub(r"^[-+]?\d*", "", cell)) for cell in cells]
    if len({*decimals[:-1]}) == 1 and decimals[-1] < decimals[0] and not formulas[-1].strip():
        raise ValueError(f"{places[-1]}: the value {cells[-1]!r} is cut off. Export it again.")


def _facts(kind: str, header: dict[str, Line]) -> dict[str, Any]:
    def number(key: str) -> float:
        if key not in header:
            raise ValueError(f"the listing has no '{key.capitalize()}' line. Export it again.")
        place, text = header[key]
        return _text.number((text.split() or [""])[0], place)

    facts: dict[str, Any] = {
        "convention": Scheme.of("fringe" if kind == "fringe" else "noll"),
        "unit": units.WAVES,
        "obscuration": inputs.obscuration(number("obscuration")) if kind == "annular" else 0.0,
        "outline": "circle",
    }
    if "wavelength" in header:
        place, text = header["wavelength"]
        wavelength = inputs.positive(number("wavelength"), f"{place}: the wavelength")
        facts["wavelength"] = wavelength * _wavelength_unit("".join(text.split()[1:]), place)
    if any(key in header for key in _SUBAPERTURE):
        x, y, radius = map(number, _SUBAPERTURE)
        facts["subaperture"] = x, y, inputs.positive(radius, "the sub-aperture's radius Sr")
    return facts


def _wavelength_unit(word: str, place: str) -> u.UnitBase:
    # Zemax writes µm, and a change of code page can turn the µ into anything but a letter.
    if re.fullmatch(r"(\?|[^\x00-\x7f])+m", word):
        return u.um
    unit = units.spelled(word)
    if unit is None or not unit.is_equivalent(u.m):
        raise ValueError(f"{place}: the wavelength's unit {word!r:.20} is unknown; write µm or um.")
    return unit
