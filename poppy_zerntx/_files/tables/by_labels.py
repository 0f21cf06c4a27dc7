"""A table with an empty corner cell, numbers along the top, and labels down the side.

pandas and spreadsheets save tables in this form. One set of labels numbers the modes, and the other
names the wavefronts. Neither is ever read as coefficients.

A `Table` has a parsed heading for each column, and `values` (row, column), with NaN for text.
"Indices" are whole numbers from 0 up. A "count" is 0, 1, 2, ... or 1, 2, 3, ..., which may only
number the rows or columns and say nothing of the modes.

`users_columns` are the positions of the columns of coefficients that the user chose, or [].
`modes_along` is "rows" if each row is a mode, "columns" if each column is, or None if not given.
A `Found` has the `record` of the coefficients, and where in the table they are.
"""

import numpy as np

from ..._numerics.arrays import Array
from .. import text as _text
from . import headings
from .by_position import number_by_the_header
from .found import Found, number_by_numbers, one_in_each_column, one_in_each_row
from .guesses import are_indices, is_count
from .table import Table


def find(table: Table, users_columns: list[int], modes_along: str | None) -> Found | None:
    """Return the wavefronts, or None if the table has another form.

    The lines ",4,5,6" and "before,0.1,0.2,0.3" are one wavefront with the modes 4 to 6. Labels that
    number the modes become the record's indices, unless they are only a count.
    """
    corner, *others = table.headings
    top = np.array([_text.number_or_nan(heading.name) for heading in others])
    if corner.name or not top.size or np.isnan(top).any():
        return None
    _, (first_label,) = table.cells(0, [0])  # the text of the cell below the corner
    if headings.parse(first_label).role == "term":  # labels such as Z4 are left to `by_key`
        return None
    if 0 in users_columns:
        raise ValueError("column 0 contains the row labels. Leave it out of columns=.")
    side = table.values[:, 0]
    value_columns = users_columns or list(range(1, len(table.headings)))
    modes_along = modes_along or _only_layout(top, side, len(value_columns))

    if modes_along == "rows":
        found = one_in_each_column(table, value_columns)
        if not np.isnan(side).all():  # labels of text leave the modes to be taken by position
            _check_are_indices(side, "the first column", "columns")
            number_by_numbers(found.record, side, "the first column")
        return found
    # `top` lacks the corner, so its positions are one less than the table's.
    _check_are_indices(top[np.array(value_columns) - 1], "the first row", "rows")
    found = one_in_each_row(table, value_columns)
    if len(side) == 1:  # a single wavefront has the shape (mode,)
        found.record.values = found.record.values[0]
    number_by_the_header(found.record, dict(enumerate(top.tolist(), start=1)), value_columns)
    return found


def _only_layout(top: Array, side: Array, ncolumns: int) -> str:
    """Return "rows" if each row is a mode or "columns" if each column is, and raise if in doubt.

    `top` and `side` are the labels in the first row and column, with NaN for text, and `ncolumns`
    is the number of columns of values. A single column is one wavefront, whatever its label. A top
    row such as 4, 5, 6 numbers the modes. One that only counts may be pandas' default names, so it
    does so only if the side has numbers that cannot be indices, such as 0.5, 1.0, 1.5.
    """
    if ncolumns == 1 or not are_indices(top):
        return "rows"
    if not is_count(top) or (np.isfinite(side).all() and not are_indices(side)):
        return "columns"
    raise ValueError(
        "either the first row or the first column could number the modes. Pass modes_along='rows' "
        "if each row is a mode, or 'columns' if each column is. For a map, use read_map."
    )


def _check_are_indices(labels: Array, where: str, other_layout: str) -> None:
    """Raise unless the `labels` at `where`, such as "the first row", can be mode indices.

    `other_layout` is the value of `modes_along` that the error suggests.
    """
    if not are_indices(labels):
        raise ValueError(
            f"the corner cell is empty, so {where} labels the modes, but its labels are not mode "
            f"indices. If the other labels are, pass modes_along={other_layout!r}. For a map, use "
            "read_map."
        )
