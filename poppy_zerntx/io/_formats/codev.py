"""CODE V's interferogram files: a title, a header, and numbers.

The header is `ZFR count` for Fringe terms or `GRD columns rows` for a map, then `SUR` or `WFR`,
`WVL` in µm, `SSZ` in units a wave, and for a map `NDA`, the number that means no data.
"""

import re
from typing import NamedTuple

import astropy.units as u
import numpy as np

from ..._checks import inputs, units
from ..._checks.warning import warn
from ..._fitting.images import Image
from ..._numerics.arrays import Array
from ..._schemes import Scheme
from .._record import Record
from . import text as _text
from .text import Line

KIND, MAP = "a CODE V file", "a CODE V GRD"

_HEADER = re.compile(
    r"(?=.*\b(?:ZFR|ZRN|ZFE|GRD)[\s;]+\d)(?=.*\b(?:SUR|WFR|FIL|WVL|SSZ)\b)", re.IGNORECASE
)
_REFUSED = {
    "GRD": "a map. Use read_map, or fit_wfe",
    "ZRN": "terms whose order and norm we could not confirm. Export Fringe terms (ZFR) instead",
    "ZFE": "terms whose order we could not confirm. Export Fringe terms (ZFR) instead",
    "FIL": "a filter of intensity, not a wavefront",
}


def recognises(lines: list[Line]) -> bool:
    return any(_HEADER.match(text.partition("!")[0][:200]) for _, text in lines[:30])


def is_map(lines: list[Line]) -> bool:
    return recognises(lines) and "GRD" in _Header.of(lines).words


def read(lines: list[Line]) -> Record:
    header = _Header.of(lines)
    header.refuse("GRD", "ZRN", "ZFE", "FIL")
    places, values = header.values(header.after("ZFR"), "terms")
    indices = [float(index) for index in range(1, len(values) + 1)]
    record = Record(values / header.after("SSZ"), places, indices)
    record.facts = {"convention": Scheme.of("fringe"), "obscuration": 0.0, "outline": "circle"}
    record.facts |= {"unit": units.WAVES, "wavelength": header.after("WVL") * u.um}
    record.notes.warnings += header.doubts()
    return record


def read_map(lines: list[Line]) -> Image:
    """The values run along x, from the top row down, as NASA's CODE V toolkit writes them."""
    header = _Header.of(lines)
    header.refuse("FIL")
    if "XSC" in header.words and header.after("XSC") != 1:
        raise ValueError(
            f"{header.place}: XSC makes its pixels oblong. Resample it to square ones."
        )
    columns, rows = header.after("GRD"), header.after("GRD", 2)
    values = header.values(columns * rows, "values")[1].reshape(-1, int(columns))[::-1]
    if "NDA" in header.words:
        values = np.where(values == header.number("NDA"), np.nan, values)
    for message in header.doubts():
        warn(message)
    # The values stay the file's own numbers, so that `fill` can name one.
    return Image(
        values, u.Unit(units.WAVES / header.after("SSZ")), wavelength=header.after("WVL") * u.um
    )


class _Header(NamedTuple):
    place: str
    words: list[str]
    below: list[Line]

    @classmethod
    def of(cls, lines: list[Line]) -> "_Header":
        lines = [(place, text.partition("!")[0].replace(";", " ")) for place, text in lines]
        at = max(i for i, (_, text) in enumerate(lines[:30]) if _HEADER.match(text[:200]))
        return cls(lines[at][0], lines[at][1].upper().split(), lines[at + 1 :])

    def refuse(self, *kinds: str) -> None:
        for word in (kind for kind in kinds if kind in self.words):
            raise ValueError(f"{self.place}: a CODE V {word} file holds {_REFUSED[word]}.")

    def number(self, word: str, later: int = 1) -> float:
        if word not in self.words[:-later]:
            raise ValueError(f"{self.place}: the CODE V header has no {word}. Export it again.")
        return _text.number(self.words[self.words.index(word) + later], self.place)

    def after(self, word: str, later: int = 1) -> float:
        return inputs.positive(self.number(word, later), f"{self.place}: {word}")

    def values(self, count: float, what: str) -> tuple[list[str], Array]:
        """The place of each number below the header, and the numbers."""
        cells = [(place, cell) for place, text in self.below for cell in text.split()]
        values = np.array([_text.number(cell, place) for place, cell in cells])
        if len(values) != count:
            raise ValueError(
                f"{self.place} announces {count:.0f} {what} but {len(values)} follow. "
                "Export it again."
            )
        return [place for place, _ in cells], values

    def doubts(self) -> list[str]:
        kind = "SUR" if "SUR" in self.words else "neither WFR nor SUR"
        return [] if "WFR" in self.words else [_text.of_a_surface(f"{self.place} says {kind}")]
