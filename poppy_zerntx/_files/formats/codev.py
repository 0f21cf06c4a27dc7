"""CODE V's interferogram files: a title, a header, and numbers.

The header is `ZFR count` for Fringe coefficients or `GRD columns rows` for a map, then `SUR` or
`WFR`, `WVL` in µm, `SSZ` in units per wave, and for a map `NDA`, the number that means no data.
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
    return any(_is_header(line) for line in _without_remarks(lines[:_HEAD]))


def is_map(lines: list[Line]) -> bool:
    return recognizes(lines) and "GRD" in _Header.of(lines).words


def read(lines: list[Line]) -> Record:
    header = _Header.of(lines)
    header.refuse("GRD", "ZRN", "ZFE", "FIL")
    count = header.positive("ZFR")
    below = _without_remarks(lines[header.position + 1 :])
    values = _text.numbers(below)
    header.check_count(len(values), count, "coefficients")
    places = [place for place, text in below for _ in text.split()]
    indices = [float(index) for index in range(1, len(values) + 1)]
    record = Record(values / header.positive("SSZ"), places, indices)
    record.facts = of_circle_polynomials("fringe")
    record.facts |= {"unit": units.WAVES, "wavelength": header.positive("WVL") * u.um}
    record.notes.warnings += header.warnings()
    return record


def read_map(head: list[Line], later_blocks: Iterable[list[Line]], name: str) -> Measurement:
    """The values run along x, from the top row down, as NASA's CODE V toolkit writes them."""
    header = _Header.of(head)
    header.refuse("FIL")
    if "XSC" in header.words and header.positive("XSC") != 1:
        raise ValueError(
            f"{header.place}: XSC makes its pixels rectangular. Resample the map to square pixels."
        )
    columns = header.positive("GRD")
    rows = header.positive("GRD", offset=2)
    blocks = chain([head[header.position + 1 :]], later_blocks)
    values = np.concatenate([_text.numbers(_without_remarks(block)) for block in blocks])
    header.check_count(len(values), columns * rows, "values")
    if "NDA" in header.words:
        values[values == header.number("NDA")] = np.nan
    for message in header.warnings():
        warn(message)
    # The values stay the file's own numbers, so that `fill` can name one.
    unit = u.Unit(units.WAVES / header.positive("SSZ"))
    top_row_first = values.reshape(-1, int(columns))
    return Measurement(name, top_row_first[::-1], unit, header.positive("WVL") * u.um)


class _Header(NamedTuple):
    place: str
    words: list[str]
    position: int  # among the file's lines

    @classmethod
    def of(cls, lines: list[Line]) -> "_Header":
        head = _without_remarks(lines[:_HEAD])
        position = max(i for i, line in enumerate(head) if _is_header(line))
        place, text = head[position]
        return cls(place, text.upper().split(), position)

    def refuse(self, *kinds: str) -> None:
        for kind in kinds:
            if kind in self.words:
                raise ValueError(f"{self.place}: a CODE V {kind} file contains {_REFUSED[kind]}.")

    def number(self, word: str, offset: int = 1) -> float:
        """The number that stands `offset` places after this word."""
        if word not in self.words[:-offset]:
            raise ValueError(f"{self.place}: the CODE V header has no {word}. Export it again.")
        return _text.number(self.words[self.words.index(word) + offset], self.place)

    def positive(self, word: str, offset: int = 1) -> float:
        return inputs.positive(self.number(word, offset), f"{self.place}: {word}")

    def check_count(self, found: int, announced: float, what: str) -> None:
        if found != announced:
            raise ValueError(
                f"{self.place} announces {announced:.0f} {what} but {found} follow. "
                "Export it again."
            )

    def warnings(self) -> list[str]:
        if "WFR" in self.words:
            return []
        kind = "SUR" if "SUR" in self.words else "neither WFR nor SUR"
        return [_text.of_a_surface(f"{self.place} says {kind}")]


def _is_header(line: Line) -> bool:
    return _HEADER.match(line[1][:200]) is not None


def _without_remarks(lines: list[Line]) -> list[Line]:
    """A remark begins with !, and a spreadsheet may have put semicolons between the words."""
    return [(place, text.partition("!")[0].replace(";", " ")) for place, text in lines]
