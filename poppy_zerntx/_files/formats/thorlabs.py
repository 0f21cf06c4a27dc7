"""The CSV export of Thorlabs' Shack–Hartmann sensors: sections of labelled rows."""

import re

import astropy.units as u
import numpy as np

from ..._checks import inputs, units
from ..._schemes import Scheme
from .. import text as _text
from ..record import Record
from ..text import Line

KIND = "a Thorlabs export"


def recognises(lines: list[Line]) -> bool:
    head = "\n".join(text for _, text in lines[:300])
    return re.search(r"(?im)^\W*\*\*\* (zernike fit|pupil) \*\*\*", head) is not None


def read(lines: list[Line]) -> Record:
    labelled: dict[tuple[str, str], Line] = {}  # by section and label
    section, places, rows = "", [], []
    for place, text in lines:
        cells = [
            cell.strip(' "')
            for cell in re.split(
                ";" if ";" in text else r"\t" if "\t" in text else ",", text.strip()
            )
        ]
        if title := re.match(r"\W*\*\*\* (.*) \*\*\*", text):
            section = title[1].lower()
        elif section == "zernike fit" and _text.is_number(cells[0]):
            if len(cells) < 4 or any(cells[4:]):
                raise ValueError(
                    f"{place}: expected index, order, frequency and coefficient. Export it again."
                )
            places.append(place)
            rows.append([_text.number(cell, place) for cell in cells[:4]])
        elif len(cells) > 1:
            labelled.setdefault(
                (section, " ".join(cells[0].lower().split())),
                (place, ",".join(filter(None, cells[1:]))),
            )

    def number(section: str, label: str) -> float | None:
        place, text = labelled.get((section, label), ("", ""))
        return inputs.positive(_text.number(text, place), f"{place}: {label}") if place else None

    count = number("zernike fit", "zernike modes")
    if not rows or len(rows) != (count or len(rows)):
        raise ValueError(
            f"its ZERNIKE FIT has {len(rows)} of {count or 'its'} terms. Export it again."
        )
    record = Record(np.array(rows)[:, 3], places, modes=[(n, m) for _, n, m, _ in rows])
    record.facts = {"obscuration": 0.0, "outline": "circle", "convention": Scheme.of("ansi")}
    if line := labelled.get(("zernike fit", "unit")):
        is_waves = units.spelled(line[1]) is units.WAVES
        record.facts["unit"] = (
            units.WAVES if is_waves else _text.length_unit(line[1], f"{line[0]}: the unit")
        )
    for section, label in labelled:
        if label == "wavelength [nm]" and record.facts.get("unit") is units.WAVES:
            record.facts["wavelength"] = number(section, label) * u.nm
    across, down = (number("pupil", f"pupil diameter {axis} [mm]") for axis in "xy")
    if across and down and across != down:
        record.notes.warnings.append(
            f"the pupil is an ellipse of {across:g} by {down:g} mm. The terms are on a Pupil with "
            f"axis_ratio={down / across:.6g}, and an optic draws them on a circle."
        )
    elif across:
        record.facts["radius"] = across / 2 * u.mm
    return record
