"""A table of any format, as numbers, with a way back to each cell's text for the errors.

`values` is (row, column), with NaN where a cell is no number. `cells(row, columns)` gives the row's
place, such as "line 7", and the text of those cells. `marks` holds whichever of "," and "." occur
within cells. Each column's heading has a `name`, and a `unit` or None.
"""

from collections.abc import Callable, Iterator, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.arrays import Array
from .. import text as _text
from ..record import Notes
from ..text import Line
from .headings import Heading


class Table(NamedTuple):
    """The cells and the metadata of a table. Without a header, the headings have no names."""

    headings: list[Heading]
    values: Array  # (row, column), with NaN where a cell is no number
    # Takes a row and some columns. Gives the row's place, as in "line 7", and those cells' text.
    cells: Callable[[int, Sequence[int]], tuple[str, list[str]]]
    remarks: list[Line]  # its comments and titles
    facts: dict[str, Any]  # what an ECSV or FITS header states
    notes: Notes
    marks: frozenset[str] = frozenset()  # "," and ".", if they occur within cells
    is_text: bool = False  # whether it is plain text, which can be given names

    def title(self, column: int) -> str:
        """Return what a message calls this column, as in "column 2 (value)"."""
        return f"column {column} ({self.headings[column].name or 'unnamed'})"

    def rows(self, columns: Sequence[int]) -> Iterator[tuple[str, list[str]]]:
        """Yield each row's place, as in "line 7", and the text of its cells in these columns."""
        return (self.cells(row, columns) for row in range(len(self.values)))

    def having(self, *roles: str) -> list[int]:
        """Return the positions of the columns whose headings have one of these roles."""
        return [i for i, heading in enumerate(self.headings) if heading.role in roles]

    def text_columns(self) -> list[int]:
        """Return the positions of the columns whose first cell is not a number."""
        return np.flatnonzero(np.isnan(self.values[0])).tolist()

    def has_numbers(self, column: int) -> bool:
        return bool(np.isfinite(self.values[:, column]).any())

    def only(self, rows: Array | list[int]) -> "Table":
        """Return the table of the rows at these positions."""

        def cells(row: int, columns: Sequence[int]) -> tuple[str, list[str]]:
            return self.cells(rows[row], columns)

        return self._replace(values=self.values[rows], cells=cells)

    def numbers(self, chosen: list[int]) -> Array:
        """Return the columns at the positions `chosen` as a new array, in the unit of the first.

        The shape is (row, column). A cell that is not a finite number raises, and so does one whose
        comma may separate thousands.
        """
        values = self.values[:, chosen]
        is_number = np.isfinite(values)
        if not is_number.all():
            row, column = divmod(int(is_number.argmin()), len(chosen))  # the first bad cell
            place, cells = self.cells(row, chosen)
            _text.number(cells[column], place)  # raises
        if "," in self.marks:  # `values` read 1,035 as 1.035, so raise if it may mean 1035
            every_cell = ((place, cell) for place, row in self.rows(chosen) for cell in row)
            _text.check_marks(every_cell, may_mix="." in self.marks)

        units = [self.headings[i].unit for i in chosen]
        if len(set(units)) > 1:
            first = units[0]
            if not all(first and unit and unit.is_equivalent(first) for unit in units):
                raise ValueError(
                    "the value columns' units differ in kind, or some have none. Choose those of "
                    "one kind with columns=[...], or give each its unit in the header."
                )
            values *= [unit.to(first) for unit in units if unit]  # the `if` is for mypy
        return values

    def choose(self, columns: Any) -> list[int]:
        """Return the positions of the user's `columns`, which are names, positions or a slice."""
        if isinstance(columns, slice):
            columns = range(len(self.headings))[columns]
        elif isinstance(columns, str) or not np.iterable(columns):
            columns = [columns]
        names = [heading.name.casefold() for heading in self.headings]
        chosen = [_position(column, names) for column in columns]
        if not chosen or len(set(chosen)) < len(chosen):
            raise ValueError("columns must choose at least one column, and none twice.")
        return chosen


def _position(column: Any, names: list[str]) -> int:
    """Return the position from 0 of a column that the user gave by its name or its position.

    `names` are those of all the columns, in lowercase.
    """
    if isinstance(column, str) and column.casefold() in names:
        return names.index(column.casefold())
    if isinstance(column, Integral) and -len(names) <= int(column) < len(names):
        return int(column) % len(names)
    raise ValueError(
        f"columns has {column!r:.40}, which is not in the table. Use a column's name, "
        f"or its position from 0 to {len(names) - 1}."
    )
