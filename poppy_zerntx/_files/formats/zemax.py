"""Zemax's listings of Zernike coefficients, and its "Zernike vs. Field".

They are told by what stays the same in any language: the words Zernike and Standard, Fringe or
Annular, and the shape of the lines of numbers.
"""

import re

import numpy as np

from ..._checks import inputs, limits, units
from ..._numerics.zernike.modes import order_of
from ..._schemes import Scheme
from .. import text as _text
from ..record import Clue, Record
from ..text import Line

KIND = "a Zemax listing"

_TITLE = re.compile(r"\W*listing\s+of\s+zernike\s+(\w+)\s+coefficient", re.IGNORECASE)
_TERM = re.compile(r"\s*z[\s;]*(?:(\d+)[\s;]*([^\s:;]*)(.*))?$", re.IGNORECASE)
_PASTED = re.compile(r"\s*z[\s;]+\d+[\s;]+[-+]?\d\S*([\s;]+:.*|[\s;]*)$", re.IGNORECASE)
_TERM_NUMBERS = re.compile(r"[^\d\s]\D*?((?:[\s;]+\d+)+)[\s;]*$")
_LABELS = {"wavelength": ("wavelength", "波长", "波長"), "obscuration": ("obscuration", "遮光")}


def recognises(lines: list[Line]) -> bool:
    head = [text for _, text in lines[:80] if not text.lstrip().startswith("#")]
    is_titled = any(map(_TITLE.match, head[:10])) or _is_vs_field(lines)
    return is_titled or (_kind(lines) is not None and any(map(_PASTED.match, head)))


def is_pasted(lines: list[Line]) -> bool:
    """Whether the file ends in term lines, with nothing that says which analysis made them."""
    return _PASTED.match(lines[-1][1]) is not None


def read(lines: list[Line]) -> Record:
    kind, is_vs_field = _kind(lines), _is_vs_field(lines)
    if kind not in ("standard", "fringe", "annular", None):
        raise ValueError(f"a Zernike {kind} listing is not supported; export a Standard one.")
    record, others = _vs_field(lines) if is_vs_field else _listing(lines, is_whole=bool(kind))
    header: dict[str, Line] = {}
    for place, line in others:
        key, _, value = line.casefold().replace("：", ":").partition(":")
        header.setdefault(" ".join(key.replace(";", " ").split()), (place, value.strip(" \t;")))

    if kind or is_vs_field:
        record.facts["unit"] = units.WAVES
    record.clues["unit"] = Clue(units.WAVES, "Zemax lists its terms in waves", is_stated=True)
    if kind:
        record.facts["convention"] = Scheme.of("fringe" if kind == "fringe" else "noll")
        record.facts |= {"outline": "circle"} | ({} if kind == "annular" else {"obscuration": 0.0})
    _add_header(record, header, kind)
    return record


def _kind(lines: list[Line]) -> str | None:
    for _, text in lines[:30]:
        if title := _TITLE.match(text):
            return title[1].lower()
        kind = re.search("standard|fringe|annular", text, re.IGNORECASE)
        if kind and "zernike" in text.lower() and not re.search(r"[\\/:：]", text):  # not a path
            return kind[0].lower()
    return None


def _is_vs_field(lines: list[Line]) -> bool:
    head = [text for _, text in lines[:30]]
    is_titled = any(re.match(r"[^#]*zernike.{0,30}\bvs\.\s", t, re.IGNORECASE) for t in head[:3])
    return is_titled and any(map(_TERM_NUMBERS.match, head))


def _listing(lines: list[Line], is_whole: bool) -> tuple[Record, list[Line]]:
    """The term lines, and the others."""
    terms: list[tuple[str, ...]] = []
    others = []
    for place, line in lines:
        if term := _TERM.match(line):
            terms.append((place, *term.groups("")))
        elif terms and re.match(r"\W*z\W*\d", line, re.IGNORECASE):
            raise ValueError(f"{place}: this term is damaged. Export the listing again.")
        else:
            others.append((place, line))
    if not terms:
        raise ValueError("the listing ends before its first term. Export it again.")
    places, indices, cells, formulas = map(list, zip(*terms, strict=True))
    values, numbers = (list(map(_text.number, column, places)) for column in (cells, indices))
    _check_cut(places, numbers if is_whole else [], cells, formulas)
    record = Record(np.array(values), places, numbers)
    # The formulas tell the two circle listings apart, by the norm; an annular one has none.
    if any(re.search(r"\bp\b|\dp", formula) for formula in formulas):
        record.facts["convention"] = Scheme.of(
            "noll" if "^(1/2)" in "".join(formulas) else "fringe"
        )
    elif not any(formula.strip() for formula in formulas) and not is_whole:
        record.clues["region"] = Clue(None, "the terms have no formulas, as in an Annular listing")
    return record, others


def _vs_field(lines: list[Line]) -> tuple[Record, list[Line]]:
    """A line of term numbers, then a row for each field point; and the lines above."""
    at = max(i for i, (_, text) in enumerate(lines[:30]) if _TERM_NUMBERS.match(text))
    numbers = [float(number) for number in re.findall(r"[\s;](\d+)", lines[at][1])]
    rows = [
        [_text.number(cell, place) for cell in text.replace(";", " ").split()]
        for place, text in lines[at + 1 :]
    ]
    for (place, _), row in zip(lines[at + 1 :] or lines[-1:], rows or [[]], strict=True):
        if len(row) != len(numbers) + 1:
            raise ValueError(
                f"{place}: expected the field and {len(numbers)} terms. Export it again."
            )
    return Record(np.array(rows)[:, 1:], [lines[at][0]] * len(numbers), numbers), lines[:at]


def _check_cut(
    places: list[str], indices: list[float], cells: list[str], formulas: list[str]
) -> None:
    """Zemax lists every term, all to the same decimals, so a cut shows."""
    for due, (index, place) in enumerate(zip(indices, places, strict=False), 1):
        if index != due:
            limits.check_order(order_of(max(1, int(index))), f"{place}: term {index:g}")
            fault = "is repeated" if index < due else f"stands where term {due} is due"
            raise ValueError(f"{place}: term {index:g} {fault}. Keep one whole listing in a file.")
    for place, rest in zip(places, formulas, strict=True):
        if re.match(r"[\s;]*[-+.,\d]", rest):
            raise ValueError(f"{place}: the value is broken in two. Export the listing again.")
    decimals = [len(re.sub(r"^[-+]?\d*", "", cell)) for cell in cells]
    is_ragged = len({*decimals[:-1]}) == 1 and decimals[-1] < decimals[0]
    if is_ragged and not formulas[-1].strip() and (indices or decimals[0] > 6):
        raise ValueError(f"{places[-1]}: the value {cells[-1]!r} is cut off. Export it again.")


def _add_header(record: Record, header: dict[str, Line], kind: str | None) -> None:
    def number(line: Line) -> float:
        return _text.number((line[1].split() or [""])[0], line[0])

    known = {name: header[key] for name, keys in _LABELS.items() for key in keys if key in header}
    for name in ("wavelength", "obscuration") if kind == "annular" else ("wavelength",):
        if name not in known and kind:
            record.needs[name] = (
                f"the listing has no '{name.capitalize()}' line in a known language"
            )
    if "obscuration" in known and kind in ("annular", None):
        record.facts["obscuration"] = inputs.obscuration(number(known["obscuration"]))
    if line := known.get("wavelength"):
        wavelength = inputs.positive(number(line), f"{line[0]}: the wavelength")
        record.facts["wavelength"] = wavelength * _text.length_unit(
            "".join(line[1].split()[1:]), f"{line[0]}: the wavelength's unit"
        )

    parts = [
        line
        for end in ("sx", "sy", "sr")
        for key, line in header.items()
        if key.endswith(end) and line[1]
    ]
    if parts and len(parts) != 3:
        raise ValueError("the listing lacks one of the sub-aperture's lines. Export it again.")
    if parts and tuple(map(number, parts)) != (0, 0, 1):
        x, y, radius = map(number, parts)
        record.facts["subaperture"] = x, y, inputs.positive(radius, "the sub-aperture's radius Sr")
    # The first RMS in a listing is that of the rays, to the chief ray.
    rms = [line for key, line in header.items() if "rms" in key and re.match(r"\d", line[1])]
    if rms and not record.facts.get("subaperture") and (len(rms) > 2 or "rms (to chief)" in header):
        record.facts["rms_of_rays"] = number(rms[0])
