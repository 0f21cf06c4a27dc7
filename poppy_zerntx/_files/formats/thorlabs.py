"""The CSV export of Thorlabs' Shack–Hartmann sensors: sections of labeled rows.

A `Line` is a pair (place, text), where the place is for messages, as in "line 7".
An `_Export` holds the parsed file: `terms` has [index, n, m, value] for each coefficient, `places`
has their places, and `settings` maps a lowercase (section, label) to the `Line` of its value.
`number(section, label)` gives a setting as a positive number, or None if it is absent.

The result is a `Record` of coefficients, whose `facts` are the settings that the file states.
"""

import re
from typing import NamedTuple

import astropy.units as u
import numpy as np

from ..._checks import inputs, units
from .. import text as _text
from ..record import Record, of_circle_polynomials
from ..text import Line

KIND = "a Thorlabs export"


def recognizes(lines: list[Line]) -> bool:
    """Return whether the file has a section title such as "*** ZERNIKE FIT ***"."""
    head = "\n".join(text for _, text in lines[:300])
    return re.search(r"(?im)^\W*\*\*\* (zernike fit|pupil) \*\*\*", head) is not None


def read(lines: list[Line]) -> Record:
    """Return the coefficients in an export, with the unit and the pupil radius that it states.

    They keep the sensor's own signs, as in every reader. In the real exports that were checked,
    that leaves them mirrored in y relative to the map in the same file.
    """
    export = _Export.of(lines)
    announced = export.number("zernike fit", "zernike modes")
    if not export.terms or (announced and announced != len(export.terms)):
        raise ValueError(
            f"its ZERNIKE FIT has {len(export.terms)} of {announced or 'its'} coefficients. Export "
            "it again."
        )
    modes = [(n, m) for _, n, m, _ in export.terms]
    record = Record(np.array(export.terms)[:, 3], export.places, modes=modes)
    # The format itself implies ANSI's normalization to unit RMS. The rows' (n, m) give the order.
    record.facts = of_circle_polynomials("ansi")
    _add_unit(record, export)
    _add_pupil(record, export)
    return record


class _Export(NamedTuple):
    settings: dict[tuple[str, str], Line]  # by section and label, in lower case
    terms: list[list[float]]  # each is an index, n, m and a value
    places: list[str]  # of the terms

    @classmethod
    def of(cls, lines: list[Line]) -> "_Export":
        """Collect the coefficients and the settings, such as "Pupil Diameter X [mm], 3.0"."""
        export = cls(settings={}, terms=[], places=[])
        section = ""
        for place, text in lines:
            cells = _cells(text)
            if title := re.match(r"\W*\*\*\* (.*) \*\*\*", text):
                section = title[1].lower()
            elif section == "zernike fit" and _text.is_number(cells[0]):
                if len(cells) < 4 or any(cells[4:]):
                    raise ValueError(
                        f"{place}: expected index, order, frequency and coefficient. "
                        "Export it again."
                    )
                export.places.append(place)
                export.terms.append([_text.number(cell, place) for cell in cells[:4]])
            elif len(cells) > 1:
                label = " ".join(cells[0].lower().split())
                value = ",".join(cell for cell in cells[1:] if cell)  # rejoin "3,0" as one number
                export.settings.setdefault((section, label), (place, value))
        return export

    def number(self, section: str, label: str) -> float | None:
        """Return a setting as a positive number, or None if the export lacks it."""
        if (section, label) not in self.settings:
            return None
        place, text = self.settings[section, label]
        return inputs.positive(_text.number(text, place), f"{place}: {label}")


def _cells(text: str) -> list[str]:
    """Split a line at semicolons or tabs if it has any, and otherwise at commas."""
    delimiter = next((mark for mark in ";\t" if mark in text), ",")
    return [cell.strip(' "') for cell in text.strip().split(delimiter)]


def _add_unit(record: Record, export: _Export) -> None:
    """Put any stated unit into the record's facts, with the wavelength if that unit is waves."""
    if ("zernike fit", "unit") not in export.settings:
        return
    place, word = export.settings["zernike fit", "unit"]
    if units.spelled(word) is not units.WAVES:
        record.facts["unit"] = _text.length_unit(word, f"{place}: the unit")
        return
    record.facts["unit"] = units.WAVES
    # Accept the wavelength from any section.
    for section, label in export.settings:
        if label == "wavelength [nm]":
            record.facts["wavelength"] = export.number(section, label) * u.nm


def _add_pupil(record: Record, export: _Export) -> None:
    """Put any stated pupil radius into the record's facts, or warn if the pupil is an ellipse."""
    width = export.number("pupil", "pupil diameter x [mm]")
    height = export.number("pupil", "pupil diameter y [mm]")
    if width and height and width != height:
        record.notes.warnings.append(
            f"the pupil is an ellipse of {width:g} by {height:g} mm. The coefficients are defined "
            f"on a Pupil with axis_ratio={height / width:.6g}, but an optic applies them over a "
            "circle."
        )
    elif width:
        record.facts["radius"] = width / 2 * u.mm
