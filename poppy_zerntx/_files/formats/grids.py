"""A map as a grid of bare text, and the advice for text that is no such grid.

A `Line` is a pair (place, text), where the place is for messages, as in "line 7".
A `delimiter` of " " stands for any white space. `first_row` says whether the file begins at the
"top" or the "bottom" of the map, and is None if the user did not say. Here it serves only to warn
of y labels that run the other way. `encoding` is the file's, for the `np.loadtxt` call that errors
suggest.

A parsed `Table` has `values` (row, column), with NaN for text. Its `cells(row, columns)` gives a
row's place and the text of those cells, and `rows(columns)` yields the same for every row.
"""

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
    """Return the grid's pixels (row, column) in the order of the file, without a title or labels.

    Text that is not such a grid raises, with advice on how to load its numbers.
    """
    # Drop the comments, unless there is nothing else for an error to quote.
    text = [rows.without_remark(line) for line in lines if not rows.is_comment(line)] or lines
    # Turn pandas' header "Unnamed: 0,0,1" into ",0,1", so that step 2 sees its empty corner.
    text = pandas_index.with_empty_corner(text, rows.HEAD)  # searches the first HEAD lines

    # Step 1: leave out a short title, which is words that are neither a row nor the columns' names.
    # A longer one is some program's header, whose grid may not be a wavefront. Here and in step 2,
    # the last line serves as a typical row, to compare the number of cells with.
    # `_advice_under_a_title` is the error for any text that is not a plain grid.
    delimiter = _delimiter(text)
    body = list(dropwhile(lambda line: _is_title(line, text[-1], delimiter), text))
    title_lines = len(text) - len(body)
    if not body or title_lines > _LONGEST_TITLE:
        raise ValueError(_advice_under_a_title(text, encoding))

    # Step 2: if the first cell is empty or a name, as in "y/x, 0, 1", then the first row and the
    # first column are labels.
    if _has_a_corner(body, delimiter):
        return _between_labels(body, delimiter, first_row)
    # Otherwise the first line must be all numbers (`_is_row`), or mostly numbers. The latter is a
    # damaged row, which is let through so that step 3 can name its bad cell.
    if not (_is_row(body[0]) or _is_meant_as_a_row(body[0], body[-1])):
        raise ValueError(_advice_under_a_title(text, encoding))
    width = _width(body)  # the number of cells in the first row
    # Under a title, a first row less than half as wide as the last is part of a program's header.
    if title_lines and _is_row(body[0]) and 2 * width < _width(body[-1:]):
        raise ValueError(_advice_under_a_title(text, encoding))
    if are_columns_of_points((len(body), width)):  # ten or more rows of three, like x, y and z
        raise ValueError(_advice_for_points(body, encoding))

    # Step 3: parse the rows, and drop a first row or column that only counts the pixels.
    return _without_pixel_numbers(body, delimiter, width, first_row)


def _is_title(line: Line, last: Line, delimiter: str) -> bool:
    """Return whether a line is words that can be neither a damaged row nor the columns' names.

    Names would begin with an empty cell, or have as many cells as `last`, the last row.
    """
    cells = rows.trimmed(rows.split(line, delimiter))
    if _is_row(line) or _is_meant_as_a_row(line, last) or _text.is_number(cells[0]):
        return False
    return len(cells) == 1 or (cells[0] != "" and len(cells) != len(rows.split(last, delimiter)))


def _has_a_corner(body: list[Line], delimiter: str) -> bool:
    """Return whether the first cell is empty, or is a name before numbers, as in "y/x, 0, 1"."""
    corner, *top = rows.trimmed(rows.split(body[0], delimiter))
    is_name = corner.lower() != "nan" and re.match(r"\W*[^\W\d]", corner)
    is_named = is_name and len(top) > 1 and len(body) > 1 and all(map(_text.is_number, top))
    return bool(is_named) or rows.has_empty_corner(body, delimiter)


def _between_labels(body: list[Line], delimiter: str, first_row: str | None) -> Array:
    """Return the pixels of a grid whose first row and column are labels.

    The labels must be names or evenly spaced numbers.
    """
    corner, *top = rows.trimmed(rows.split(body[0], delimiter))
    table = _table(body[1:], delimiter, 1 + len(top), has_labels=True)
    # pandas adds a column of row numbers each time that it reads and saves a table. The
    # original labels are then in the last of the columns named like "Unnamed: 0".
    extra_indices = sum(map(pandas_index.is_name, top))
    side = [cell for _, (cell,) in table.rows([extra_indices])]
    for labels, axis in ((top[extra_indices:], "x"), (side, "y")):
        if not could_be_labels(labels):
            raise ValueError(
                f"{body[0][0]}: the corner cell, {corner!r:.40}, is no number, but the {axis} "
                "labels are not in order or not evenly spaced. If they are pixels, write nan in "
                "the corner. If they are coordinates, pass them to fit_wfe as points=."
            )
        check_direction(labels, axis, first_row)
    return table.values[:, 1 + extra_indices :]


def _without_pixel_numbers(
    body: list[Line], delimiter: str, width: int, first_row: str | None
) -> Array:
    """Return the pixels of a grid, without a first row or column that only numbers them.

    Those are consecutive integers without decimal points, in a grid whose other values have
    decimals. `width` is the number of cells in a row.
    """
    top = rows.split(body[0], delimiter)[:width]
    side = [_first_cell(line, delimiter) for line in body]
    # If both edges are numbered, the corner that they share may hold anything.
    has_both = are_consecutive(top[1:]) and are_consecutive(side[1:])
    has_top = has_both or are_consecutive(top)
    has_side = has_both or are_consecutive(side)

    # Among other integers, such a row or column may as well be data. A decimal shows by a point,
    # by an exponent, or by a comma that is not the delimiter.
    decimal_pattern = r"\.|\de" if delimiter == "," else r"[.,]|\de"
    decimals = (re.search(decimal_pattern, text, re.IGNORECASE) for _, text in body[1:])
    if (has_top or has_side) and not any(decimals):
        has_top = has_side = False
    # As the start of a slice, a flag skips the first row or column if it is true.
    if has_top:
        check_direction(top[has_side:], "x", first_row)
    if has_side:
        check_direction(side[has_top:], "y", first_row)
    values = _table(body[has_top:], delimiter, width, has_labels=has_side).values
    return values[:, has_side:]


def _first_cell(line: Line, delimiter: str) -> str:
    """Return the first cell of a line, without taking the time to split all of a long row."""
    return line[1].split(None if delimiter == " " else delimiter, 1)[0].strip('" ')


def _table(body: list[Line], delimiter: str, width: int, has_labels: bool) -> Table:
    """Parse rows of `width` cells. `has_labels` is whether the first column holds labels.

    A pixel must be a number or "nan", and anything else raises. It may also be empty if the rows
    have labels. Without a label, a row of only empty cells would already have been dropped as a
    blank line, which would shift the map.
    """
    table = rows.to_table(body, delimiter, [Heading()] * width, [], Notes())
    is_gap = np.isnan(table.values)
    is_gap[:, 0] &= not has_labels  # labels may be any text
    for row in np.flatnonzero(is_gap.any(axis=1)).tolist():
        place, cells = table.cells(row, np.flatnonzero(is_gap[row]).tolist())
        if "" in cells and not has_labels:
            raise ValueError(
                f"{place}: a cell is empty. Write nan where there are no data. In pandas, save "
                "the map with na_rep='nan'."
            )
        for cell in set(cells):
            if cell.lower() not in ("nan", ""):
                _text.number(cell, place)  # raises the usual error for a cell that is no number
    # `marks` has the decimal marks that the cells may contain. Commas were read as decimal marks,
    # so raise if a cell such as "1,035" could mean 1035 instead.
    if "," in table.marks:
        every_row = table.rows(range(width))
        _text.check_marks((place, cell) for place, cells in every_row for cell in cells)
    return table


def _is_row(line: Line) -> bool:
    """Return whether every cell of a line is a number or nan."""
    cells = _text.loose_cells(line[1])
    return all(_text.is_number(cell) or cell.lower() == "nan" for cell in cells)


def _is_meant_as_a_row(line: Line, typical_row: Line) -> bool:
    """Return whether a line is a row of the grid, even if a damaged one.

    Three or more of its cells must begin like numbers, since a title such as "Flat 3" may have one
    or two. They must also be over half of its cells, and over half as many as `typical_row` has.
    """
    cells = _text.loose_cells(line[1])
    numbers = sum(bool(re.match(r"\W*(\d|nan$)", cell, re.IGNORECASE)) for cell in cells)
    return numbers >= 3 and 2 * numbers > max(len(cells), len(_text.loose_cells(typical_row[1])))


def _delimiter(body: list[Line]) -> str:
    """Return the delimiter of a grid, where " " stands for any white space.

    It is judged by the middle line, which is no title, and where a round pupil has the fewest empty
    cells. Semicolons and tabs come first, since they are never part of a number. Tabs that are only
    at the ends of that line may be padding. They count if the first line begins with a tab too,
    which then marks an empty corner cell.
    """
    middle_row = body[len(body) // 2][1].strip(" ")
    for mark in ";\t":
        if mark in middle_row.strip() or (mark in middle_row and body[0][1].startswith(mark)):
            return mark
    # Commas separate the cells in "1,2" and "1, 2", but mark decimals in "1,5 2,5".
    has_commas = "," in middle_row and (len(middle_row.split()) == 1 or ", " in middle_row)
    return "," if has_commas else " "


def _width(body: list[Line]) -> int:
    """Return the number of cells in the first row, not counting a delimiter that ends every row."""
    delimiter = _delimiter(body)
    width = len(rows.split(body[0], delimiter))
    each_ends_in_a_delimiter = all(not rows.split(line, delimiter)[-1] for line in body)
    # If other cells are empty too, the last ones are pixels without data.
    if each_ends_in_a_delimiter and not any(2 * delimiter in text for _, text in body):
        return width - 1
    return width


def _advice_under_a_title(body: list[Line], encoding: str) -> str:
    """Return the error for text that is no plain grid, with a way to load any numbers at its end.

    `body` has the file's lines, and begins with a title or another line that is not a row.
    """
    place, title = body[0]
    refusal = (
        f"this is not a FITS image, Zygo file, Zemax Wavefront Map or CODE V GRD file, and its "
        f"{place}, {title.strip()!r:.40}, is not a row of numbers."
    )
    if zemax_map.has_a_grid(body):
        refusal += " Zemax's other grid listings, such as those of intensity, are not wavefronts."
    number_rows = _last_rows(body)
    if len(number_rows) < 2:  # the file does not end in a block of numbers, so there is no map
        return f"{refusal} {FOR_COEFFICIENTS}"
    above = body[-len(number_rows) - 1]  # the line just above the rows of numbers
    # If that line is mostly numbers, advice to skip it would lose a part of the map.
    if _is_meant_as_a_row(above, number_rows[0]):
        return (
            f"{refusal} Its {above[0]} is a damaged row, or has another length. Correct that first."
        )
    if are_columns_of_points((len(number_rows), _width(number_rows))):
        return _advice_for_points(number_rows, encoding)
    return (
        f"{refusal} If its numbers are a wavefront or heights, load them with "
        f"{_loadtxt(number_rows, encoding)}, and pass that array to fit_wfe with unit= and "
        "pixelscale=. If the first row is the top, reverse the array with [::-1]. "
        f"{FOR_COEFFICIENTS}"
    )


def _advice_for_points(lines: list[Line], encoding: str) -> str:
    """Return the error for three columns of x, y and z, with a way to load and fit them."""
    return (
        f"it has {len(lines)} rows of 3 numbers, like a list of x, y and z, so it is not a map. "
        f"Load it with {_loadtxt(lines, encoding)}. Pass fit_wfe the last column with unit=, and "
        f"the first two, in meters or as a Quantity, as points=. {FOR_COEFFICIENTS}"
    )


def _last_rows(body: list[Line]) -> list[Line]:
    """Return the rows of numbers with which the file ends, as far back as they have one length."""
    length = len(_text.loose_cells(body[-1][1]))
    start = len(body)
    while start and _is_row(body[start - 1]):
        if len(_text.loose_cells(body[start - 1][1])) != length:
            break
        start -= 1
    return body[start:]


def _loadtxt(number_rows: list[Line], encoding: str) -> str:
    """Return the text of the `np.loadtxt` call that loads these last rows of a file."""
    arguments = ["path"]
    skipped = _text.line_number(number_rows[0]) - 1
    if skipped:
        arguments.append(f"skiprows={skipped}")
    delimiter = _delimiter(number_rows)
    if delimiter in ",;":
        arguments.append(f"delimiter={delimiter!r}")
        # A delimiter at the end of a row would give numpy an empty cell.
        if number_rows[0][1].rstrip().endswith(delimiter):
            arguments.append(f"usecols=range({_width(number_rows)})")
    if delimiter != "," and any("," in text for _, text in number_rows):  # decimal commas
        arguments.append("converters=lambda cell: float(cell.replace(',', '.'))")
    arguments.append(f"encoding={encoding!r}")
    return f"np.loadtxt({', '.join(arguments)})"
