"""A map as a grid of bare text, and the advice for text that is no such grid."""

import re
from itertools import dropwhile

import numpy as np

from ..._measured.not_a_map import are_columns_of_points
from ..._numerics.arrays import Array
from .. import text as _text
from ..record import Notes
from ..tables import pandas_index
from ..tables.headings import Heading
from ..tables.table import Table
from ..text import Line
from . import rows, zemax_map
from .grid_labels import are_consecutive, check_direction, could_be_labels

FOR_COEFFICIENTS = "For a file of coefficients, use read_wfe."
_LONGEST_TITLE = 3  # lines. More are some program's header, and its grid may not be a wavefront.


def read(lines: list[Line], encoding: str, first_row: str | None) -> Array:
    """Return the grid's pixels in the order of the file. `first_row` is the user's argument."""
    text = [rows.without_remark(line) for line in lines if not rows.is_comment(line)] or lines
    text = pandas_index.with_empty_corner(text, rows.HEAD)

    # Step 1: leave out a title.
    delimiter = _delimiter(text)
    body = list(dropwhile(lambda line: _is_title(line, text[-1], delimiter), text))
    title_lines = len(text) - len(body)
    if not body or title_lines > _LONGEST_TITLE:
        raise ValueError(_advice_under_a_title(text, encoding))

    # Step 2: a corner cell that is no pixel comes with labels on both sides.
    if _has_a_corner(body, delimiter):
        return _between_labels(body, delimiter, first_row)
    if not (_is_row(body[0]) or _is_meant_as_a_row(body[0], body[-1])):
        raise ValueError(_advice_under_a_title(text, encoding))
    width = _width(body)
    if title_lines and _is_row(body[0]) and 2 * width < _width(body[-1:]):  # a part of the title
        raise ValueError(_advice_under_a_title(text, encoding))
    if are_columns_of_points((len(body), width)):
        raise ValueError(_advice_for_points(body, encoding))

    # Step 3: otherwise only pixel numbers are labels.
    return _without_pixel_numbers(body, delimiter, width, first_row)


def _is_title(line: Line, model: Line, delimiter: str) -> bool:
    """Whether a line is words that can be neither a damaged row nor the columns' names."""
    cells = rows.trimmed(rows.split(line, delimiter))
    if _is_row(line) or _is_meant_as_a_row(line, model) or _text.is_number(cells[0]):
        return False
    return len(cells) == 1 or (cells[0] != "" and len(cells) != len(rows.split(model, delimiter)))


def _has_a_corner(body: list[Line], delimiter: str) -> bool:
    """Whether the first cell is empty, or is a name before numbers."""
    corner, *top = rows.trimmed(rows.split(body[0], delimiter))
    is_name = corner.lower() != "nan" and re.match(r"\W*[^\W\d]", corner)
    is_named = is_name and len(top) > 1 and len(body) > 1 and all(map(_text.is_number, top))
    return bool(is_named) or rows.has_empty_corner(body, delimiter)


def _between_labels(body: list[Line], delimiter: str, first_row: str | None) -> Array:
    """Read a grid whose first row and column must be labels: names, or evenly spaced numbers."""
    corner, *top = rows.trimmed(rows.split(body[0], delimiter))
    table = _table(body[1:], delimiter, 1 + len(top), has_labels=True)
    index = sum(map(pandas_index.is_name, top))  # pandas adds one each time that it saves again
    side = [cell for _, (cell,) in table.rows([index])]
    for labels, axis in ((top[index:], "x"), (side, "y")):
        if not could_be_labels(labels):
            raise ValueError(
                f"{body[0][0]}: the corner cell, {corner!r:.40}, is no number, but the {axis} "
                "labels are not in order or not evenly spaced. If they are pixels, write nan in "
                "the corner. If they are coordinates, pass them to fit_wfe as points=."
            )
        check_direction(labels, axis, first_row)
    return table.values[:, 1 + index :]


def _without_pixel_numbers(
    body: list[Line], delimiter: str, width: int, first_row: str | None
) -> Array:
    """Read a grid whose first row, first column or both may be consecutive bare integers."""
    top = rows.split(body[0], delimiter)[:width]
    side = [_first_cell(line, delimiter) for line in body]
    has_both = are_consecutive(top[1:]) and are_consecutive(side[1:])
    has_top = has_both or are_consecutive(top)
    has_side = has_both or are_consecutive(side)

    # Among other integers, such a row or column may as well be data.
    mark = r"\.|\de" if delimiter == "," else r"[.,]|\de"
    decimals = (re.search(mark, text, re.IGNORECASE) for _, text in body[1:])
    if (has_top or has_side) and not any(decimals):
        has_top = has_side = False
    if has_top:
        check_direction(top[has_side:], "x", first_row)
    if has_side:
        check_direction(side[has_top:], "y", first_row)
    values = _table(body[has_top:], delimiter, width, has_labels=has_side).values
    return values[:, has_side:]


def _first_cell(line: Line, delimiter: str) -> str:
    """As `rows.split` gives it, without the time to split a long row."""
    return line[1].split(None if delimiter == " " else delimiter, 1)[0].strip('" ')


def _table(body: list[Line], delimiter: str, width: int, has_labels: bool) -> Table:
    """Parse the rows. A cell without data must say nan, or be empty if the rows have labels."""
    table = rows.to_table(body, delimiter, [Heading()] * width, [], Notes())
    is_gap = np.isnan(table.values)
    is_gap[:, 0] &= not has_labels
    for row in np.flatnonzero(is_gap.any(axis=1)).tolist():
        place, cells = table.cells(row, np.flatnonzero(is_gap[row]).tolist())
        if "" in cells and not has_labels:  # a row of empty cells would have been skipped as blank
            raise ValueError(
                f"{place}: a cell is empty. Write nan where there are no data. In pandas, save "
                "the map with na_rep='nan'."
            )
        for cell in set(cells):
            if cell.lower() not in ("nan", ""):
                _text.number(cell, place)  # raises
    if "," in table.marks:
        every_row = table.rows(range(width))
        _text.check_marks((place, cell) for place, cells in every_row for cell in cells)
    return table


def _is_row(line: Line) -> bool:
    cells = _text.loose_cells(line[1])
    return all(_text.is_number(cell) or cell.lower() == "nan" for cell in cells)


def _is_meant_as_a_row(line: Line, model: Line) -> bool:
    """Whether a line has numbers in most of the `model` row's cells, as no title does."""
    cells = _text.loose_cells(line[1])
    numbers = sum(bool(re.match(r"\W*(\d|nan$)", cell, re.IGNORECASE)) for cell in cells)
    return numbers >= 3 and 2 * numbers > max(len(cells), len(_text.loose_cells(model[1])))


def _delimiter(body: list[Line]) -> str:
    middle = body[len(body) // 2][1].strip(" ")
    for mark in ";\t":
        if mark in middle.strip() or (mark in middle and body[0][1].startswith(mark)):
            return mark
    # Between numbers that spaces part, a comma marks decimals.
    has_commas = "," in middle and (len(middle.split()) == 1 or ", " in middle)
    return "," if has_commas else " "


def _width(body: list[Line]) -> int:
    delimiter = _delimiter(body)
    width = len(rows.split(body[0], delimiter))
    each_ends_in_a_delimiter = all(not rows.split(line, delimiter)[-1] for line in body)
    # If other cells are empty too, the last ones are pixels without data.
    if each_ends_in_a_delimiter and not any(2 * delimiter in text for _, text in body):
        return width - 1
    return width


def _advice_under_a_title(body: list[Line], encoding: str) -> str:
    """Say what the file is not, and how to load its numbers by hand."""
    place, title = body[0]
    refusal = (
        f"this is not a FITS image, Zygo file, Zemax Wavefront Map or CODE V GRD file, and its "
        f"{place}, {title.strip()!r:.40}, is not a row of numbers."
    )
    if zemax_map.has_a_grid(body):
        refusal += " Zemax's other grid listings, such as those of intensity, are not wavefronts."
    numbers = _last_rows(body)
    if len(numbers) < 2:
        return f"{refusal} {FOR_COEFFICIENTS}"
    above = body[-len(numbers) - 1]
    if _is_meant_as_a_row(above, numbers[0]):  # and skipping it would lose a part of the map
        return (
            f"{refusal} Its {above[0]} is a damaged row, or has another length. Correct that first."
        )
    if are_columns_of_points((len(numbers), _width(numbers))):
        return _advice_for_points(numbers, encoding)
    return (
        f"{refusal} If its numbers are a wavefront or heights, load them with "
        f"{_loadtxt(numbers, encoding)}, and pass that array to fit_wfe with unit= and "
        "pixelscale=. If the first row is the top, reverse the array with [::-1]. "
        f"{FOR_COEFFICIENTS}"
    )


def _advice_for_points(numbers: list[Line], encoding: str) -> str:
    return (
        f"it has {len(numbers)} rows of 3 numbers, like a list of x, y and z, so it is not a map. "
        f"Load it with {_loadtxt(numbers, encoding)}. Pass fit_wfe the last column with unit=, and "
        f"the first two, in meters or as a Quantity, as points=. {FOR_COEFFICIENTS}"
    )


def _last_rows(body: list[Line]) -> list[Line]:
    """The rows of numbers with which the file ends, as far as they are of one length."""
    length = len(_text.loose_cells(body[-1][1]))
    start = len(body)
    while start and _is_row(body[start - 1]):
        if len(_text.loose_cells(body[start - 1][1])) != length:
            break
        start -= 1
    return body[start:]


def _loadtxt(numbers: list[Line], encoding: str) -> str:
    """The call that loads these rows."""
    arguments = ["path"]
    skipped = _text.line_number(numbers[0]) - 1
    if skipped:
        arguments.append(f"skiprows={skipped}")
    delimiter = _delimiter(numbers)
    if delimiter in ",;":
        arguments.append(f"delimiter={delimiter!r}")
        if numbers[0][1].rstrip().endswith(delimiter):
            arguments.append(f"usecols=range({_width(numbers)})")
    if delimiter != "," and any("," in text for _, text in numbers):
        arguments.append("converters=lambda cell: float(cell.replace(',', '.'))")
    arguments.append(f"encoding={encoding!r}")
    return f"np.loadtxt({', '.join(arguments)})"
