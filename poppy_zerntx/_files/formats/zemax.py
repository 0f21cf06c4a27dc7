"""Zemax's listings of Zernike coefficients, and its "Zernike vs. Field".

They are recognized by what is the same in every language: the words Zernike and Standard, Fringe or
Annular, and the shape of the lines of numbers. As in Zemax, a "term" is one numbered mode.

A `Line` is a pair (place, text), where the place is for messages, as in "line 7".
A `kind` is the title's word for the polynomials, such as "standard", or None if no title names
them, as for lines that were pasted without one. A `header` maps each lowercase label to the place
and text of its value. A `_TermLine` has the place of a coefficient's line and its three pieces of
text: `number`, `value`, and all the rest as `formula`.

The result is a `Record` of coefficients, with three dictionaries of settings. The user's arguments
must agree with its `facts`, may override its `clues`, and must supply its `needs`.
"""

import re
from typing import NamedTuple

import numpy as np

from ..._checks import inputs, limits, units
from ..._conventions import ResolvedConvention
from ..._numerics.zernike.modes import order_of
from .. import text as _text
from ..record import Clue, Record
from ..text import Line

KIND = "a Zemax listing"

_TITLE = re.compile(r"\W*listing\s+of\s+zernike\s+(\w+)\s+coefficient", re.IGNORECASE)
# A line such as "Z 4  0.11243538 : 3^(1/2) * (2p^2 - 1)", which may be truncated.
_TERM = re.compile(r"\s*z[\s;]*(?:(\d+)[\s;]*([^\s:;]*)(.*))?$", re.IGNORECASE)
_PASTED = re.compile(r"\s*z[\s;]+\d+[\s;]+[-+]?\d\S*([\s;]+:.*|[\s;]*)$", re.IGNORECASE)
# The line above the rows of "Zernike vs. Field": a label, and then whole numbers alone.
_TERM_NUMBERS = re.compile(r"[^\d\s]\D*?((?:[\s;]+\d+)+)[\s;]*$")
_LABELS = {"wavelength": ("wavelength", "波长", "波長"), "obscuration": ("obscuration", "遮光")}


class _TermLine(NamedTuple):
    """The text in one line of a listing."""

    place: str
    number: str
    value: str
    formula: str


def recognizes(lines: list[Line]) -> bool:
    """Return whether the file has a Zemax title, which in other languages needs a term below it."""
    head = [text for _, text in lines[:80] if not text.lstrip().startswith("#")]
    is_titled = any(map(_TITLE.match, head[:10])) or _is_vs_field(lines)
    return is_titled or (_kind(lines) is not None and any(map(_PASTED.match, head)))


def is_pasted(lines: list[Line]) -> bool:
    """Return whether the file ends in a line such as "Z 4  0.1124", as a pasted listing does."""
    return _PASTED.match(lines[-1][1]) is not None


def read(lines: list[Line]) -> Record:
    """Return the coefficients of a listing, in waves, with what its title and header state."""
    kind = _kind(lines)
    if kind not in ("standard", "fringe", "annular", None):
        raise ValueError(f"a Zernike {kind} listing is not supported; export a Standard one.")
    is_vs_field = _is_vs_field(lines)
    if is_vs_field:
        record, other_lines = _vs_field(lines)
    else:
        record, other_lines = _listing(lines, is_whole=kind is not None)  # whole if it has a title

    # As a stated clue, waves are the default for pasted lines, and another unit= only warns. Under
    # a title they are also a fact, so another unit= raises.
    record.clues["unit"] = Clue(
        units.WAVES, "Zemax lists its coefficients in waves", is_stated=True
    )
    if kind or is_vs_field:
        record.facts["unit"] = units.WAVES
    if kind:
        record.facts["convention"] = ResolvedConvention.of("fringe" if kind == "fringe" else "noll")
        record.facts["outline"] = "circle"
    if kind in ("standard", "fringe"):
        record.facts["obscuration"] = 0.0
    header = _header(other_lines)
    _add_settings(record, header, kind)
    _add_subaperture(record, header)
    # The rays' RMS is later compared with that of the coefficients, as a check for vignetting. The
    # check is for the whole pupil, and a sub-aperture's coefficients describe only a part of it.
    if "subaperture" not in record.facts:
        _add_rms_of_rays(record, header)
    return record


def _kind(lines: list[Line]) -> str | None:
    """Return the title's word for the polynomials, such as "standard", or None if it has none."""
    for _, text in lines[:30]:
        if title := _TITLE.match(text):  # "Listing of Zernike <word> Coefficient"
            return title[1].lower()
        # In other languages, look for the two words on one line. A slash or a colon marks a path or
        # a labeled value, which may hold the user's own words.
        kind = re.search("standard|fringe|annular", text, re.IGNORECASE)
        if kind and "zernike" in text.lower() and not re.search(r"[\\/:：]", text):
            return kind[0].lower()
    return None


def _is_vs_field(lines: list[Line]) -> bool:
    """Return whether the file has a title like "Zernike vs. Field", and a row of mode indices."""
    head = [text for _, text in lines[:30]]
    is_titled = any(re.match(r"[^#]*zernike.{0,30}\bvs\.\s", t, re.IGNORECASE) for t in head[:3])
    return is_titled and any(map(_TERM_NUMBERS.match, head))


def _listing(lines: list[Line], is_whole: bool) -> tuple[Record, list[Line]]:
    """Return a record of the lines like "Z 4  0.1124 : 3^(1/2) * (2p^2 - 1)", and the others.

    `is_whole` is False for lines that were pasted without their title, which may skip modes.
    """
    terms: list[_TermLine] = []
    other_lines = []
    for place, line in lines:
        if found := _TERM.match(line):
            # The groups are the number, the value and the formula, or "" where the line is cut off.
            terms.append(_TermLine(place, *found.groups("")))
        elif terms and re.match(r"\W*z\W*\d", line, re.IGNORECASE):
            raise ValueError(f"{place}: this coefficient is damaged. Export the listing again.")
        else:
            other_lines.append((place, line))
    if not terms:
        raise ValueError("the listing ends before its first coefficient. Export it again.")

    places = [term.place for term in terms]
    values = [_text.number(term.value, term.place) for term in terms]
    indices = [_text.number(term.number, term.place) for term in terms]
    if is_whole:
        _check_none_is_missing(indices, places)
    _check_none_is_truncated(terms, is_whole)
    record = Record(np.array(values), places, indices)

    # Formulas in the radius p reveal the convention even without a title: Standard (Noll) has norms
    # such as 3^(1/2), and Fringe has none. An Annular listing has no formulas at all.
    formulas = [term.formula for term in terms]
    if any(re.search(r"\bp\b|\dp", formula) for formula in formulas):
        has_norms = "^(1/2)" in "".join(formulas)
        record.facts["convention"] = ResolvedConvention.of("noll" if has_norms else "fringe")
    elif not any(formula.strip() for formula in formulas) and not is_whole:
        # Pasted lines may thus be annular, with an unknown obscuration. This clue sets no value,
        # but gives a warning if the user passes neither obscuration= nor outline=.
        record.clues["region"] = Clue(None, "the modes have no formulas, as in an Annular listing")
    return record, other_lines


def _vs_field(lines: list[Line]) -> tuple[Record, list[Line]]:
    """Return the record (field point, mode) of "Zernike vs. Field", and the lines of its header.

    A row of mode indices heads the table. Each row below begins with its field point, which is
    dropped.
    """
    # The pattern is a label and then integers. "Surface: 3" would match too, so take the last.
    heading_row = max(i for i, (_, text) in enumerate(lines[:30]) if _TERM_NUMBERS.match(text))
    heading_place, heading = lines[heading_row]
    indices = [float(number) for number in re.findall(r"[\s;](\d+)", heading)]
    expected = f"expected the field and {len(indices)} coefficients. Export it again."
    body = lines[heading_row + 1 :]
    if not body:
        raise ValueError(f"{heading_place}: {expected}")
    rows = [_text.numbers([line]) for line in body]
    for (place, _), row in zip(body, rows, strict=True):
        if len(row) != 1 + len(indices):
            raise ValueError(f"{place}: {expected}")
    coefficients = np.array(rows)[:, 1:]
    return Record(coefficients, [heading_place] * len(indices), indices), lines[:heading_row]


def _check_none_is_missing(indices: list[float], places: list[str]) -> None:
    """Raise unless the indices run 1, 2, 3 and so on, as in every whole listing.

    `places` says where each index is in the file.
    """
    for due, (index, place) in enumerate(zip(indices, places, strict=True), start=1):
        if index != due:
            # An index beyond the highest supported order gets that error instead.
            limits.check_order(order_of(max(1, int(index))), f"{place}: mode {index:g}")
            fault = "is repeated" if index < due else f"appears where mode {due} is expected"
            raise ValueError(f"{place}: mode {index:g} {fault}. Keep one whole listing in a file.")


def _check_none_is_truncated(terms: list[_TermLine], is_whole: bool) -> None:
    """Raise for a value that is split by a space, or for a last value that is cut off.

    Zemax writes all its values with the same decimals, so a shorter last one with no formula after
    it is cut off. `is_whole` is False for lines without a title, which someone may have typed.
    Those are checked only if they have six decimals or more.
    """
    for term in terms:
        # What follows the value should be a colon or nothing, not more of a number.
        if re.match(r"[\s;]*[-+.,\d]", term.formula):
            raise ValueError(f"{term.place}: the value is broken in two. Export the listing again.")
    # The number of characters after each value's integer part: 5 for "-0.1124", with the point.
    tails = [len(re.sub(r"^[-+]?\d*", "", term.value)) for term in terms]
    is_last_shorter = len(set(tails[:-1])) == 1 and tails[-1] < tails[0]
    is_from_zemax = is_whole or tails[0] >= len(".123456")
    last = terms[-1]
    if is_last_shorter and is_from_zemax and not last.formula.strip():
        raise ValueError(f"{last.place}: the value {last.value!r} is cut off. Export it again.")


def _header(lines: list[Line]) -> dict[str, Line]:
    """Return the place and the value of each line "label : value", by its label, in lowercase."""
    header: dict[str, Line] = {}
    for place, line in lines:
        label, _, value = line.casefold().replace("：", ":").partition(":")
        label = " ".join(label.replace(";", " ").split())
        header.setdefault(label, (place, value.strip(" \t;")))
    return header


def _first_number(line: Line) -> float:
    """Return the number with which a header's value begins, as in "0.55 µm"."""
    place, text = line
    words = text.split()
    return _text.number(words[0] if words else "", place)


def _add_settings(record: Record, header: dict[str, Line], kind: str | None) -> None:
    """Record the wavelength and the obscuration from the header, or that the user must give them.

    Lines without a title (`kind` is None) need not have a header, so nothing is demanded of them.
    Standard and Fringe polynomials have no obscuration, whatever the header says.
    """
    known = {}
    for name, labels in _LABELS.items():  # each of the two, with its label in each language
        for label in labels:
            if label in header:
                known[name] = header[label]
        # Every titled listing states its wavelength, and an Annular one its obscuration too. If the
        # line was not found, its label is in another language, so the user must give the value.
        is_needed = kind == "annular" or (kind is not None and name == "wavelength")
        if is_needed and name not in known:
            title = name.capitalize()
            record.needs[name] = f"the listing has no '{title}' line in a known language"

    if "obscuration" in known and kind in ("annular", None):
        record.facts["obscuration"] = inputs.obscuration(_first_number(known["obscuration"]))
    if "wavelength" in known:
        place, text = known["wavelength"]
        number = inputs.positive(_first_number(known["wavelength"]), f"{place}: the wavelength")
        unit = _text.length_unit("".join(text.split()[1:]), f"{place}: the wavelength's unit")
        record.facts["wavelength"] = number * unit


def _add_subaperture(record: Record, header: dict[str, Line]) -> None:
    """Put any sub-aperture into the record's facts, as (x, y, radius) in radii of the full pupil.

    Its lines in the header have labels that end in Sx, Sy and Sr in any language. A line with no
    value counts as absent, and (0, 0, 1) is the full pupil, which is not recorded.
    """
    lines = []
    for ending in ("sx", "sy", "sr"):
        lines += [line for label, line in header.items() if label.endswith(ending) and line[1]]
    if not lines:
        return
    if len(lines) != 3:
        raise ValueError("the listing lacks one of the sub-aperture's lines. Export it again.")
    x, y, radius = map(_first_number, lines)
    if (x, y, radius) != (0, 0, 1):
        record.facts["subaperture"] = x, y, inputs.positive(radius, "the sub-aperture's radius Sr")


def _add_rms_of_rays(record: Record, header: dict[str, Line]) -> None:
    """Put the RMS of the traced rays, in waves, into the record's facts if the header has it.

    It is the first RMS in a whole header, and refers to the chief ray. With fewer than three RMS
    lines the header may be partial, so the English label must then confirm it.
    """
    lines = [line for label, line in header.items() if "rms" in label and re.match(r"\d", line[1])]
    if lines and (len(lines) > 2 or "rms (to chief)" in header):
        record.facts["rms_of_rays"] = _first_number(lines[0])
