"""CODE V's interferogram files: a title, a header, and numbers.

The header is `ZFR count` for Fringe coefficients or `GRD columns rows` for a map, then `SUR` or
`WFR`, `WVL` in µm, `SSZ` in units per wave, and for a map `NDA`, the number that means no data.

A `Line` is a pair (place, text), with a place such as "line 7" for messages. A `_Header` has that
`place`, its `position` among the lines, and its `words`. Its `number` and `positive` return the
number after a keyword, and raise if it is missing. Its `warnings` say that the values are surface
heights, unless it has `WFR`.
"""

import re
from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import astropy.units as u
import numpy as np

from ..._checks import inputs, units
from ..._checks.warning import warn
from ..._measured.measurement import Measurement
from .. import text as _text
from ..record import Record, of_circle_polynomials
from ..text import Line

KIND = "a CODE V file"
MAP = "a CODE V GRD"

_HEAD = 30  # the lines in which the header is looked for
_HEADER = re.compile(
    r"(?=.*\b(?:ZFR|ZRN|ZFE|GRD)[\s;]+\d)(?=.*\b(?:SUR|WFR|FIL|WVL|SSZ)\b)", re.IGNORECASE
)
_REFUSED = {
    "GRD": "a map. Use read_map, or fit_wfe",
    "ZRN": (
        "coefficients whose ordering and normalization are not supported. Export Fringe "
        "coefficients (ZFR) instead"
    ),
    "ZFE": "coefficients whose ordering is not supported. Export Fringe coefficients (ZFR) instead",
    "FIL": "an intensity filter, not a wavefront",
}


def recognizes(lines: list[Line]) -> bool:
    """Return whether the first lines include a header, such as "ZFR 37 WFR WVL 0.6328 SSZ 1"."""
    return any(_is_header(line) for line in _without_remarks(lines[:_HEAD]))


def is_map(lines: list[Line]) -> bool:
    return recognizes(lines) and "GRD" in _Header.of(lines).words


def read(lines: list[Line]) -> Record:
    """Return the Fringe coefficients of a ZFR file, in waves.

    Other files raise: a map (GRD), other orderings (ZRN, ZFE) and an intensity filter (FIL).
    The record's `facts` are the settings that the file fixes, which the user may not contradict:
    the Fringe convention on an unobscured circle, the unit, and the wavelength.
    """
    header = _Header.of(lines)
    header.refuse("GRD", "ZRN", "ZFE", "FIL")
    count = header.positive("ZFR")
    below = _without_remarks(lines[header.position + 1 :])  # a remark begins with "!"
    values = _text.numbers(below)
    header.check_count(len(values), count, "coefficients")
    places = [place for place, text in below for _ in text.split()]  # the line of each value
    indices = [float(index) for index in range(1, len(values) + 1)]  # Fringe counts from 1
    record = Record(values / header.positive("SSZ"), places, indices)
    record.facts = of_circle_polynomials("fringe")
    record.facts |= {"unit": units.WAVES, "wavelength": header.positive("WVL") * u.um}
    record.notes.warnings += header.warnings()
    return record


def read_map(head: list[Line], later_blocks: Iterable[list[Line]], name: str) -> Measurement:
    """Return the map in a GRD file, with its bottom row first.

    `head` has the first lines, with the header, and `later_blocks` has the rest. `name` is what
    messages call the map. The file's values run along x, from the top row down, as NASA's CODE V
    toolkit writes them. That order has not been confirmed with the vendor's manual.
    """
    header = _Header.of(head)
    header.refuse("FIL")  # an intensity filter
    if "XSC" in header.words and header.positive("XSC") != 1:
        raise ValueError(
            f"{header.place}: XSC makes its pixels rectangular. Resample the map to square pixels."
        )
    columns = header.positive("GRD")
    rows = header.positive("GRD", offset=2)  # the second number after GRD
    blocks = chain([head[header.position + 1 :]], later_blocks)
    values = np.concatenate([_text.numbers(_without_remarks(block)) for block in blocks])
    header.check_count(len(values), columns * rows, "values")
    if "NDA" in header.words:
        values[values == header.number("NDA")] = np.nan
    for message in header.warnings():
        warn(message)
    # The scale goes into the unit and the values stay the file's own numbers, so that the user can
    # name one of them as the `fill` value for missing data.
    unit = u.Unit(units.WAVES / header.positive("SSZ"))
    top_row_first = values.reshape(-1, int(columns))
    return Measurement(name, top_row_first[::-1], unit, header.positive("WVL") * u.um)


class _Header(NamedTuple):
    """The header line, split into uppercase words."""

    place: str
    words: list[str]
    position: int  # among the file's lines

    @classmethod
    def of(cls, lines: list[Line]) -> "_Header":
        """Return the header of a file. The last match is used, since a title may look like one."""
        head = _without_remarks(lines[:_HEAD])
        position = max(i for i, line in enumerate(head) if _is_header(line))
        place, text = head[position]
        return cls(place, text.upper().split(), position)

    def refuse(self, *kinds: str) -> None:
        """Raise if the header has one of these keys of `_REFUSED`."""
        for kind in kinds:
            if kind in self.words:
                raise ValueError(f"{self.place}: a CODE V {kind} file contains {_REFUSED[kind]}.")

    def number(self, word: str, offset: int = 1) -> float:
        """Return the number `offset` places after a keyword, such as 0.6328 in "WVL 0.6328"."""
        if word not in self.words[:-offset]:
            raise ValueError(f"{self.place}: the CODE V header has no {word}. Export it again.")
        return _text.number(self.words[self.words.index(word) + offset], self.place)

    def positive(self, word: str, offset: int = 1) -> float:
        return inputs.positive(self.number(word, offset), f"{self.place}: {word}")

    def check_count(self, found: int, announced: float, what: str) -> None:
        """Raise unless the file has as many numbers as announced. The error calls them `what`."""
        if found != announced:
            raise ValueError(
                f"{self.place} announces {announced:.0f} {what} but {found} follow. "
                "Export it again."
            )

    def warnings(self) -> list[str]:
        """Return a warning that the values are surface heights, unless the header says WFR."""
        if "WFR" in self.words:
            return []
        kind = "SUR" if "SUR" in self.words else "neither WFR nor SUR"
        return [_text.of_a_surface(f"{self.place} says {kind}")]


def _is_header(line: Line) -> bool:
    return _HEADER.match(line[1][:200]) is not None


def _without_remarks(lines: list[Line]) -> list[Line]:
    """Return the lines without remarks, which begin with !, or a spreadsheet's semicolons."""
    return [(place, text.partition("!")[0].replace(";", " ")) for place, text in lines]
