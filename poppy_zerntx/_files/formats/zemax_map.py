"""Zemax's Wavefront Map: a header, and then a square grid of waves from the top row down.

In any language, the header ends with a line on the grid's size and one on its center pixel. Zemax
lists intensities in the same form, so the header must also show that the grid is a wavefront.

A `Line` is a pair (place, text), where the place is for messages, as in "line 7".
"""

import re
from collections.abc import Iterable
from itertools import chain

import astropy.units as u
import numpy as np

from ..._checks import units
from ..._measured.measurement import Measurement
from ..._numerics.arrays import Array
from .. import text as _text
from ..text import Line

KIND = "a Zemax Wavefront Map"

# A label, a colon, and two whole numbers, as in "Center point is: Col 17, Row 16".
_TWO_NUMBERS = re.compile(
    r"[^\d:：]*[^\W\d][^\d:：]*[:：](?P<words>\D*)(?P<first>\d+)[^\d./:-]+(?P<second>\d+)\W*$"
)
_WAVEFRONT_TITLE = re.compile(r"wavefront\s+(map|function)|波前|波面", re.IGNORECASE)
_ENGLISH_TITLE = re.compile(r"\W*listing\s+of\b", re.IGNORECASE)
_RMS = re.compile(r"\bRMS[\s;]*=[\s;]*\d")  # the map's own, in a line that no language changes
_WAVELENGTH = re.compile(r"\s*(\d+[.,]\d+)[\s;]*([^\d\s;]{1,2}?m)", re.IGNORECASE)
_EXIT_PUPIL = re.compile(r"\s*exit pupil diameter:[\s;]*([^\s;]+)[\s;]+(\w+)", re.IGNORECASE)


def has_a_grid(lines: list[Line]) -> bool:
    """Return whether this is one of Zemax's listings of a grid, of whatever quantity."""
    return _first_row(lines) is not None


def is_wavefront_map(lines: list[Line]) -> bool:
    """Return whether this is a Zemax grid, and its header shows that it holds a wavefront.

    The title must say so. In a language that is not known here, a line with "RMS =" is enough. An
    English title, "Listing of ...", that names no wavefront rules the grid out.
    """
    first_row = _first_row(lines)
    if first_row is None:
        return False
    header = [text for _, text in lines[:first_row]]
    # A line with a colon may hold the user's own words, in the lens's title or its path.
    titles = [text for text in header if not re.search("[:：]", text)]
    if any(map(_WAVEFRONT_TITLE.search, titles)):
        return True
    return not any(map(_ENGLISH_TITLE.match, titles)) and any(map(_RMS.search, header))


def read(head: list[Line], later_blocks: Iterable[list[Line]], name: str) -> Measurement:
    """Return the map in waves, bottom row first, around the center pixel that its header names.

    `head` has the first lines, with the header, and `later_blocks` has the rest. `name` is what
    messages call the map. Its zeros are missing data, and the pupil of an N × N grid has a radius
    of N/2 - 1 pixels.
    """
    first_row = _first_row(head)
    assert first_row  # `is_wavefront_map` has found it
    size_line, center_line = head[first_row - 2], head[first_row - 1]
    _, size, nrows = _two_numbers(size_line)
    words, column, row = _two_numbers(center_line)  # counted from 1; `words` precede the first
    if re.search("row|行", words, re.IGNORECASE):  # some versions name the row first
        row, column = column, row
    if size != nrows or size < 4 or not (1 <= column <= size and 1 <= row <= size):
        raise ValueError(
            f"{size_line[0]}: the grid is not square, or does not contain its center. Export it "
            "again."
        )
    grid = [
        _text.numbers([line]) for line in chain(head[first_row:], chain.from_iterable(later_blocks))
    ]
    if len(grid) != size or any(len(values) != size for values in grid):
        raise ValueError(
            f"{size} rows of {size} values do not follow {center_line[0]}. Export it again."
        )

    radius = size / 2 - 1
    values = _around_the_center(np.array(grid), row - 1, column - 1, radius)
    wavelength, exit_radius = _from_header(head[:first_row])
    return Measurement(
        name,
        values[::-1],
        units.WAVES,
        wavelength,
        radius=radius,
        exit_radius=exit_radius,
        format_fill=0.0,  # the value that means no data
    )


def _around_the_center(grid: Array, row: int, column: int, radius: float) -> Array:
    """Return the square around the center pixel that contains the pupil and every valid pixel.

    `row` and `column` locate that pixel, counted from 0, and `radius` is the pupil's, in pixels.
    A pixel of the square `grid` is valid if it is nonzero.
    """
    valid_rows = np.flatnonzero(grid.any(axis=1))
    valid_columns = np.flatnonzero(grid.any(axis=0))
    offsets = np.r_[valid_rows - row, valid_columns - column]
    half = max(int(np.ceil(radius)), int(np.abs(offsets).max(initial=0)))

    # Where the square reaches past the grid, it has no data.
    margin = max(0, half - min(row, column), half + max(row, column) + 1 - len(grid))
    padded = np.pad(grid, margin, constant_values=np.nan)
    # Cut at the square's first row and column, and then to its side of 2 * half + 1.
    return padded[row + margin - half :, column + margin - half :][: 2 * half + 1, : 2 * half + 1]


def _from_header(header: list[Line]) -> tuple[u.Quantity | None, float]:
    """Return the wavelength or else None, and the exit pupil's radius in meters or else 0."""
    wavelength, exit_radius = None, 0.0
    for place, text in header:
        # The lines begin like "0.5500 µm" and "Exit Pupil Diameter: 10.0 Millimeters". In both
        # patterns, group 1 is the number and group 2 is the unit.
        if found := _WAVELENGTH.match(text):
            unit = _text.length_unit(found[2], f"{place}: the wavelength's unit")
            wavelength = _text.number(found[1], place) * unit
        elif found := _EXIT_PUPIL.match(text):
            diameter = _text.length_or_none(found[1], found[2])
            exit_radius = 0.0 if diameter is None else diameter.to_value(u.m) / 2
    return wavelength, exit_radius


def _first_row(lines: list[Line]) -> int | None:
    """Return the position of the grid's first row among the lines, or None if there is no grid.

    That is the first line to begin with four numbers, the fewest that a grid has. The two lines
    above it must give the grid's size and its center, each as a label, a colon and two integers.
    Only the first 40 lines are searched, since a header is shorter.
    """
    for i in range(2, min(40, len(lines))):
        cells = lines[i][1].replace(";", " ").split()
        if len(cells) >= 4 and all(map(_text.is_number, cells[:4])):
            is_a_grid = all(_TWO_NUMBERS.match(text) for _, text in lines[i - 2 : i])
            return i if is_a_grid else None
    return None


def _two_numbers(line: Line) -> tuple[str, int, int]:
    """Parse a line such as "Center point is: Col 17, Row 16", which gives (" Col ", 17, 16)."""
    found = _TWO_NUMBERS.match(line[1])
    assert found
    return found["words"], int(found["first"]), int(found["second"])
