"""Aberrometers' .zer files: a header of # lines, then rows of n, m and an orthonormal value.

A `Line` is a pair (place, text), where the place is for messages, as in "line 7".
The result is a `Record` of coefficients, whose `facts` are the settings that the file states.
"""

import re

import astropy.units as u
import numpy as np

from ..._checks import inputs
from .. import text as _text
from ..record import Record, of_circle_polynomials
from ..text import Line

KIND = "a .zer file"


def recognizes(lines: list[Line]) -> bool:
    """Return whether one of the first lines begins with "#ZER" or "#RFIT"."""
    return any(re.match(r"\s*#\s*(zer|rfit)\b", line, re.IGNORECASE) for _, line in lines[:30])


def read(lines: list[Line]) -> Record:
    """Return the coefficients in a .zer file, which are in µm unless the user says otherwise.

    The header's RFIT is the pupil radius in millimeters.
    """
    header: dict[str, Line] = {}
    places, rows = [], []
    for place, line in lines:
        cells = line.replace(";", " ").replace("#", " ").split()
        if line.lstrip().startswith("#"):
            key, value, *_ = [*cells, "", ""]  # either may be missing
            header[key.lower()] = place, value
        elif header:  # anything above the header is a title
            if len(cells) != 3:
                raise ValueError(
                    f"{place}: expected n, m and a value; the row is cut off or damaged."
                )
            places.append(place)
            rows.append([_text.number(cell, place) for cell in cells])
    if not rows:
        raise ValueError("the file ends before its first coefficient. Export it again.")

    # The modes are circle polynomials of unit RMS. ANSI's ordering is moot, since rows give (n, m).
    facts = of_circle_polynomials("ansi")
    place, radius = header.get("rfit", ("", ""))
    if radius:
        facts["radius"] = inputs.positive(_text.number(radius, place), f"{place}: RFIT") * u.mm
    # Despite its name, ORDER counts the coefficients.
    place, count = header.get("order", ("", ""))
    if count and len(rows) < _text.number(count, place):
        raise ValueError(
            f"{place} announces {count} coefficients but only {len(rows)} follow: the file is cut "
            f"off after {places[-1]}. Export it again."
        )
    modes = [(n, m) for n, m, _ in rows]
    # Unlike a stated "unit", the "usual_unit" is only a default for the user's unit=.
    return Record(np.array(rows)[:, 2], places, modes=modes, facts=facts | {"usual_unit": u.um})
