"""A table of any format, as numbers, with a way back to each cell's text for the errors."""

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
    """Without a header, the headings have no names."""

    headings: list[Heading]
    values: Array  # (row, column), with NaN where a cell is no number
    # From a row and some columns, the row's place and the text of those cells.
    cells: Callable[[int, Sequence[int]], tuple[str, list[str]]]
    remarks: list[Line]
    facts: dict[str, Any]
    notes: Notes
    marks: frozenset[str] = frozenset()  # "," and ".", if they occur within cells
    is_text: bool = False  # whether it is plain text, which can be given names

    def title(self, column: int) -> str:
        return f"column {column} ({self.headings[column].name or 'unnamed'})"

    def rows(self, columns: Sequence[int]) -> Iterator[tuple[str, list[str]]]:
        return (self.cells(row, columns) for row in range(len(self.values)))

    def having(self, *roles: str) -> list[int]:
        return [i for i, heading in enumerate(self.headings) if heading.role in roles]

    def only(self, rows: Array) -> "Table":
        return self._replace(
            values=self.values[rows], cells=lambda row, columns: self.cells(rows[row], columns)
        )

    def numbers(self, chosen: list[int]) -> Array:
        """These columns as a new array, all in the unit of the first."""
        values = self.values[:, chosen]
        if not (finite := np.isfinite(values)).all():
            row, column = divmod(int(finite.argmin()), len(chosen))
            place, cells = self.cells(row, chosen)
            _text.number(cells[column], place)  # raises
        if "," in self.marks:
            every = ((place, cell) for place, row in self.rows(chosen) for cell in row)
            _text.check_marks(every, "." in self.marks)
        given = [self.headings[i].unit for i in chosen]
        if len({*given}) > 1:
            if not all(unit and unit.is_equivalent(given[0] or "") for unit in given):
                raise ValueError(
                    "the value columns' units differ in kind, or some have none. Choose those of "
                    "one kind with columns=[...], or give each its unit in the header."
                )
            values *= [unit.to(given[0]) for unit in given if unit]
        return values

    def choose(self, columns: Any) -> list[int]:
        """The positions of a user's `columns`."""
        positions = range(len(self.headings))
        if isinstance(columns, slice):
            columns = positions[columns]
        names = [heading.name.casefold() for heading in self.headings]
        chosen = []
        for column in (
            [columns] if isinstance(columns, str) or not np.iterable(columns) else columns
        ):
            if isinstance(column, str) and column.casefold() in names:
                chosen.append(names.index(column.casefold()))
            elif isinstance(column, Integral) and -len(names) <= int(column) < len(names):
                chosen.append(positions[int(column)])
            else:
                raise ValueError(
                    f"columns has {column!r:.40}, which is not in the table. Use a column's name, "
                    f"or its position from 0 to {len(names) - 1}."
                )
        if not chosen or len({*chosen}) < len(chosen):
            raise ValueError("columns must choose at least one column, and none twice.")
        return chosen
