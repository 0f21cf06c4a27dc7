"""Conversion of text rows to numbers, by numpy or, if that fails, cell by cell.

A `Line` is a pair (place, text), where the place is for messages, as in "line 7".
A `delimiter` of " " stands for any white space. A "comment" is a line that begins with #, and a
"remark" may also follow a row's values. A `Heading` is a column's parsed name, and `Notes` collects
a file's warnings.
"""

import csv
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._numerics.arrays import Array, chunks
from .. import text as _text
from ..record import Notes
from ..tables.headings import Heading
from ..tables.table import Table
from ..text import Line

# A # begins a remark, but not in a spreadsheet's #N/A or #REF!. Those are bad cells, and dropping
# their row would shift the others.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")
_BEFORE_A_REMARK = re.compile(r'((?:[^"]|"[^"]*")*?[\d.]"?[ \t]*[,;]?)\s*#(?!\d|N/A|[A-Z/0]+[!?])')
# The first and the last line of a quoted cell that runs over several.
_OPENS_A_CELL = re.compile(r'(^|[,;\s])"([^"]|"")*$')
_CLOSES_A_CELL = re.compile(r'([^"]|"")*"(\s*[,;\t]| |$)')
HEAD = 200  # the lines in which a header is looked for


def to_table(
    lines: list[Line],
    delimiter: str,
    headings: list[Heading],
    remarks: list[Line],
    notes: Notes,
    advice: str = "",
) -> Table:
    """Parse lines as the rows of a table, and raise unless they all have the same length.

    `headings` set that length, or the first row does if they are empty. Cells of text become NaN.
    `remarks`, the file's comments and titles, and `notes` are only stored in the table. `advice` is
    added to the error for a row of another length.
    """
    if not lines:
        raise ValueError("the table has no rows of numbers.")
    width = len(headings) or max(1, len(trimmed(split(lines[0], delimiter))))
    values = np.empty((len(lines), width))
    # The decimal marks that the cells may contain. "1,035" is read here as 1.035, so the table's
    # users check for thousands separators, but they skip that slow check if `marks` has no comma.
    marks = set()
    # Slices of about 65,000 cells, so that an odd row sends only its own slice down the slow path.
    for part in chunks(len(lines), width, 1 << 16):
        texts = [text for _, text in lines[part]]
        for mark in {",", "."} - {delimiter}:
            if any(mark in text for text in texts):
                marks.add(mark)
        try:
            first_row = split(lines[part.start], delimiter)
            values[part] = _by_numpy(texts, first_row, delimiter, width)
        except ValueError:
            marks |= {",", "."}  # a quoted cell or a grouped number may hold either
            # An error for a row of another length names the line that set the width.
            setter = "the header" if headings else lines[0][0]
            values[part] = [_by_cell(row, delimiter, width, setter, advice) for row in lines[part]]

    def cells(row: int, columns: Sequence[int]) -> tuple[str, list[str]]:
        """Return a row's place, as in "line 7", and the text of its cells in these columns."""
        place, text = lines[row]
        if '"' in text or delimiter == " ":
            every = split(lines[row], delimiter)
        else:  # the same, but quick enough to read the label of every row
            every = text.split(delimiter, max(columns, default=0) + 1)
        return place, [every[i].strip() for i in columns]

    headings = headings or [Heading()] * width
    return Table(headings, values, cells, remarks, {}, notes, frozenset(marks), is_text=True)


def whole_rows(lines: list[Line]) -> list[Line]:
    """Return the lines, with those of a quoted cell that runs over several joined into one.

    For example, `4,"primary` and `focus",0.1` become `4,"primary focus",0.1`, at the first line's
    place. A line with an odd number of quotes opens a cell if its last quote begins one, and closes
    it if its first quote ends one. Any other odd quote, such as an inch sign, joins nothing.
    """
    if not any('"' in text for _, text in lines):
        return lines
    rows: list[Line] = []
    opening = None  # the index in `rows` of the line on which a cell was left open
    for line in lines:
        rows.append(line)
        text = line[1]
        if text.count('"') % 2 == 0:
            continue
        if opening is not None and _CLOSES_A_CELL.match(text):
            place = rows[opening][0]
            joined = " ".join(text for _, text in rows[opening:])
            rows[opening:] = [(place, joined)]
            opening = None
        elif not is_comment(line) and _OPENS_A_CELL.search(text):
            opening = len(rows) - 1
        else:
            opening = None
    return rows


def without_remark(line: Line) -> Line:
    """Remove any remark after a line's values. Neither "run 2 #3" nor "#N/A" is a remark."""
    place, text = line
    if "#" not in text or is_comment(line):
        return line
    # Group 1 is the text before an unquoted # that follows a digit or a point. Its last cell must
    # be a number, not a name such as "Z4".
    before = _BEFORE_A_REMARK.match(text)
    if before and _text.is_number(_text.loose_cells(before[1])[-1]):
        return place, before[1].rstrip()
    return line


def split(line: Line, delimiter: str) -> list[str]:
    """Return the cells of a row. A space as the delimiter stands for any run of white space."""
    place, text = line
    if delimiter == " ":
        text = text.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise ValueError(f"{place}: this is not a row of a table ({error}).") from None
    return [cell.strip() for cell in cells]


def trimmed(cells: list[str]) -> list[str]:
    """Return the cells without the empty ones that a spreadsheet leaves at the end of a row."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def has_empty_corner(lines: list[Line], delimiter: str) -> bool:
    """Return whether a table has labels above and beside an empty corner, as pandas saves it."""
    top = trimmed(split(lines[0], delimiter))
    if len(lines) < 2 or len(top) < 2 or top[0] or not all(top[1:]):
        return False
    return all(split(line, delimiter)[0] for line in (lines[1], lines[-1]))


def is_comment(line: Line) -> bool:
    return "#" in line[1] and _COMMENT.match(line[1]) is not None


def _by_numpy(texts: list[str], first: list[str], delimiter: str, width: int) -> Array:
    """Parse lines quickly as an array (row, `width`), or raise ValueError if numpy cannot.

    `first` has the cells of the first line. Columns in which it has no number may hold text, which
    becomes NaN. The error needs no message, since the caller then parses cell by cell.
    """
    converters: dict[Any, Any] = {
        i: _text.number_or_nan for i, cell in enumerate(first) if not _text.is_number(cell)
    }
    # Trailing delimiters give cells beyond the width. These become 0 if empty and 1 if not, so that
    # the final test can refuse any that hold something.
    for i in range(width, len(first)):
        converters[i] = lambda cell: float(bool(cell.strip()))
    if delimiter != ",":  # then a comma is a decimal mark
        texts = [text.replace(",", ".") for text in texts]
    block = np.loadtxt(
        texts,
        delimiter=None if delimiter == " " else delimiter,
        comments=None,
        quotechar='"',
        converters=converters,
        ndmin=2,
    )
    # numpy must have seen the same rows and cells as `split`, and exactly `width` filled columns.
    if block.shape != (len(texts), len(first)) or len(first) < width or block[:, width:].any():
        raise ValueError
    return block[:, :width]


def _by_cell(line: Line, delimiter: str, width: int, set_by: str, advice: str) -> list[float]:
    """Return the `width` numbers in one row, with NaN for text, or raise if it has another length.

    `set_by` is what the error calls the line that set the width, and `advice` ends the error.
    """
    place, text = line
    row = split(line, delimiter)
    if len(row) < width and text.count('"') % 2:
        raise ValueError(f"{place}: a quoted cell is never closed.")
    if len(row) < width or any(row[width:]):
        fault = "is cut off or lacks a cell" if len(row) < width else "has a cell too many"
        raise _text.BadText(
            f"{place}: the row {fault}; {text.strip()!r:.60} has {len(trimmed(row))} where "
            f"{set_by} has {width}. {advice}".rstrip()
        )
    return [_text.number_or_nan(cell) for cell in row[:width]]
