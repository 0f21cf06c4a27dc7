"""Rows of text as numbers. numpy parses them; only a block that it refuses is split here."""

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


def to_table(
    lines: list[Line],
    delimiter: str,
    headings: list[Heading],
    remarks: list[Line],
    notes: Notes,
    cure: str = "",
) -> Table:
    """The rows under these headings, all of one length. Without headings, the first row sets it.

    `cure` begins the advice for a row of another length.
    """
    if not lines:
        raise ValueError("the table has no rows of numbers.")
    width = len(headings) or max(1, len(trimmed(split(lines[0], delimiter))))
    values, marks = np.empty((len(lines), width)), set()
    for part in chunks(len(lines), width, 1 << 16):
        texts = [text for _, text in lines[part]]
        marks |= {mark for mark in {",", "."} - {delimiter} if any(mark in text for text in texts)}
        try:
            values[part] = _by_numpy(texts, split(lines[part.start], delimiter), delimiter, width)
        except ValueError:
            marks |= {",", "."}  # a quoted cell or a grouped number may hold either
            model = "the header" if headings else lines[0][0]
            values[part] = [_by_cell(line, delimiter, width, model, cure) for line in lines[part]]

    def cells(row: int, columns: Sequence[int]) -> tuple[str, list[str]]:
        place, text = lines[row]
        if '"' in text or delimiter == " ":
            every = split(lines[row], delimiter)
        else:  # the same, but quick enough to read the label of every row
            every = text.split(delimiter, max(columns, default=0) + 1)
        return place, [every[i].strip() for i in columns]

    return Table(
        headings or [Heading()] * width, values, cells, remarks, {}, notes, frozenset(marks), True
    )


def whole_rows(lines: list[Line]) -> list[Line]:
    """The lines, with those of one quoted cell joined."""
    if not any('"' in text for _, text in lines):
        return lines
    rows: list[Line] = []
    opened = 0  # how many lines ago a quoted cell began
    for line in lines:
        rows.append(line)
        if '"' in line[1] and line[1].count('"') % 2:
            if opened and re.match(r'([^"]|"")*"(\s*[,;\t]| |$)', line[1]):
                rows[~opened:] = [(rows[~opened][0], " ".join(text for _, text in rows[~opened:]))]
                opened = 0
            else:
                opened = int(
                    not is_comment(line) and bool(re.search(r'(^|[,;\s])"([^"]|"")*$', line[1]))
                )
        elif opened:
            opened += 1
    return rows


def without_remark(line: Line) -> Line:
    """The line less any remark after its values. Neither "run 2 #3" nor "#N/A" is one."""
    if "#" not in line[1] or is_comment(line):
        return line
    found = re.match(r'((?:[^"]|"[^"]*")*?[\d.]"?[ \t]*[,;]?)\s*#(?!\d|N/A|[A-Z/0]+[!?])', line[1])
    is_after_a_value = found and _text.is_number(_text.loose_cells(found[1])[-1])
    return (line[0], found[1].rstrip()) if found and is_after_a_value else line


def split(line: Line, delimiter: str) -> list[str]:
    """The cells of a row. A space as the delimiter stands for any run of white space."""
    place, text = line
    if delimiter == " ":
        text = text.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise ValueError(f"{place}: this is not a row of a table ({error}).") from None
    return [cell.strip() for cell in cells]


def trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells that a spreadsheet leaves at the end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def is_comment(line: Line) -> bool:
    # A spreadsheet's #N/A or #REF! is a bad cell, and dropping its row would shift the others.
    return "#" in line[1] and re.match(r"\s*#(?!N/A|[A-Z/0]+[!?])", line[1]) is not None


def _by_numpy(texts: list[str], first: list[str], delimiter: str, width: int) -> Array:
    """Columns in which the first row has no number are taken to hold labels."""
    converters: dict[Any, Any] = {
        i: _text.number_or_nan for i, cell in enumerate(first) if not _text.is_number(cell)
    }
    converters |= {i: lambda cell: float(bool(cell.strip())) for i in range(width, len(first))}
    block = np.loadtxt(
        texts if delimiter == "," else [text.replace(",", ".") for text in texts],
        delimiter=None if delimiter == " " else delimiter,
        comments=None,
        quotechar='"',
        converters=converters,
        ndmin=2,
    )
    if block.shape != (len(texts), len(first)) or len(first) < width or block[:, width:].any():
        raise ValueError
    return block[:, :width]


def _by_cell(line: Line, delimiter: str, width: int, model: str, cure: str) -> list[float]:
    (place, text), row = line, split(line, delimiter)
    if len(row) < width and text.count('"') % 2:
        raise ValueError(f"{place}: a quoted cell is never closed.")
    if len(row) < width or any(row[width:]):
        fault = "is cut off or lacks a cell" if len(row) < width else "has a cell too many"
        raise ValueError(
            f"{place}: the row {fault}; {text.strip()!r:.60} has {len(trimmed(row))} where {model} "
            f"has {width}. {cure}{_text.NOT_A_TABLE}"
        )
    return [_text.number_or_nan(cell) for cell in row[:width]]
