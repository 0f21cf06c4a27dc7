"""CODE V's interferogram files: a title, `ZFR count SUR|WFR WVL µm SSZ units-per-wave`, numbers."""

import re

import astropy.units as u
import numpy as np

from ..._checks import inputs, units
from ..._schemes import Scheme
from .._record import Record
from . import text as _text
from .text import Line

KIND = "a CODE V file"

_HEADER = re.compile(
    r"(?=.*\b(?:ZFR|ZRN|ZFE|GRD)[\s;]+\d)(?=.*\b(?:SUR|WFR|FIL|WVL|SSZ)\b)", re.IGNORECASE
)
_REFUSED = {
    "GRD": "a map. Load its numbers, and pass them to fit_wfe",
    "ZRN": "terms whose order and norm we could not confirm. Export Fringe terms (ZFR) instead",
    "ZFE": "terms whose order we could not confirm. Export Fringe terms (ZFR) instead",
    "FIL": "a filter of intensity, not a wavefront",
}


def recognises(lines: list[Line]) -> bool:
    return any(_HEADER.match(text.partition("!")[0][:200]) for _, text in lines[:30])


def read(lines: list[Line]) -> Record:
    lines = [(place, text.partition("!")[0].replace(";", " ")) for place, text in lines]
    at = max(i for i, (_, text) in enumerate(lines[:30]) if _HEADER.match(text[:200]))
    place, words = lines[at][0], lines[at][1].upper().split()
    for word, what in _REFUSED.items():
        if word in words:
            raise ValueError(f"{place}: a CODE V {word} file holds {what}.")

    def after(word: str) -> float:
        if word not in words[:-1]:
            raise ValueError(f"{place}: the CODE V header has no {word}. Export it again.")
        return inputs.positive(
            _text.number(words[words.index(word) + 1], place), f"{place}: {word}"
        )

    cells = [(where, cell) for where, text in lines[at + 1 :] for cell in text.split()]
    values = np.array([_text.number(cell, where) for where, cell in cells])
    if len(values) != after("ZFR"):
        raise ValueError(
            f"{place} announces {after('ZFR'):g} terms but {len(values)} follow. Export it again."
        )
    facts = {
        "convention": Scheme.of("fringe"),
        "unit": units.WAVES,
        "wavelength": after("WVL") * u.um,
    }
    indices = [float(index) for index in range(1, len(values) + 1)]
    record = Record(values / after("SSZ"), [where for where, _ in cells], indices)
    record.facts = facts | {"obscuration": 0.0, "outline": "circle"}
    if "WFR" not in words:
        record.notes.warnings.append(
            _text.of_a_surface(f"{place} says {'SUR' if 'SUR' in words else 'neither WFR nor SUR'}")
        )
    return record
