"""Extraction of the wavefronts in a table, which are either its rows or its columns.

A `Table` has numbers (row, column) and a `Heading`, or parsed name, for each column.
`having(role)` gives the positions of the columns whose names say that they hold, for example, a
"label" or a "remark". `rows(columns)` yields each row's place, as in "line 7", and its cells' text.

A `Record` has the coefficients, and identifies their modes by `indices` or by (n, m) in `modes`.
Its `facts` are settings that the file states, and its `clues` are those that it only suggests.
"""

from typing import NamedTuple

from ..._numerics.arrays import Array
from ..record import Clue, Record, Start
from . import guesses
from .headings import Heading
from .table import Table


class Found(NamedTuple):
    """The coefficients in a table, and where in the table they were found."""

    record: Record
    modes_along: str  # "rows" or "columns"
    value_columns: list[int]
    row_labels: tuple[Heading, ...] = ()  # if the rows are labeled with mode names, such as Z4


def one_in_each_row(table: Table, value_columns: list[int]) -> Found:
    """Read each row as a wavefront, with one mode in each of these columns."""
    names = [table.headings[i].name for i in value_columns]
    places = [f"column {i + 1} ({name})" for i, name in zip(value_columns, names, strict=True)]
    record = Record(table.numbers(value_columns), places, names=names, notes=table.notes)
    return Found(record, "columns", value_columns)


def one_in_each_column(table: Table, value_columns: list[int]) -> Found:
    """Read each of these columns as a wavefront, with one mode in each row.

    The values have the shape (wavefront, mode), or (mode,) for one column. Each row's text, such as
    "defocus", is kept as its name, to be checked later against the mode that it is read as.
    """
    values = table.numbers(value_columns).T
    if len(values) == 1:
        values = values[0]

    # Mode names come from the label columns and, if guessing, from any text before the values.
    naming = set(table.having("label"))
    if table.notes.may_guess:
        naming |= {i for i in table.text_columns() if i < value_columns[0]}
    naming -= set(table.having("remark"))
    places, names = [], []
    for place, words in table.rows(sorted(naming)):
        places.append(place)
        names.append(" ".join(words))
    return Found(Record(values, places, names=names, notes=table.notes), "rows", value_columns)


def number_by_names(record: Record, labels: list[Heading]) -> None:
    """Set the record's modes from labels such as Z4 or z(2,0).

    Labels such as H4 also state that the pupil is a hexagon. An H0 suggests JWST's WSS polynomials,
    which count from 0. A label's `mode` is its (n, m), or None if it has only an index, `number`.
    """
    if all(label.mode for label in labels):
        record.modes = [label.mode for label in labels if label.mode]  # the `if` is for mypy
    elif any(label.mode for label in labels):
        raise ValueError("some modes are labeled like Z4, and others like z(2,0). Use one form.")
    else:
        record.indices = [label.number for label in labels]
    if not all(label.is_hexike for label in labels):
        return
    record.facts["outline"] = "hexagon"
    zeros = [label.name for label in labels if label.number == 0]
    if zeros:
        quote = f"hexikes counted from {zeros[0]!r} are likely 'wss'"
        record.clues["convention"] = Clue("wss", quote)  # warnings cite the quote as evidence


def number_by_numbers(record: Record, numbers: Array, where: str) -> None:
    """Take increasing integers as the record's mode indices, unless they are only a count.

    A count from 0 or 1 may merely number the rows, so it is kept only as a clue to the first mode.
    `where` says where the numbers are, such as "the header", for the warnings.
    """
    if guesses.is_count(numbers):
        record.start = Start(int(numbers[0]), None, guesses.runs(where, numbers))
    else:
        record.indices = numbers.tolist()
