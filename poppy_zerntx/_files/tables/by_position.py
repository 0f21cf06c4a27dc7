"""A table without mode names or a key. Its columns may still be numbered, such as c4 and c5.

A `Table` has `values` (row, column), with NaN for text, and a `Heading` for each column. A
heading's `role` is what its name says that the column holds, and `having(*roles)` gives the
positions of such columns. The role "numbered" is a name such as c4 or 4, with the `number` 4 and
the `group` "c" or "". A "counter" is the index that pandas saves.

A "count" is 0, 1, 2, ... or 1, 2, 3, ..., which may only number the rows or columns and say nothing
of the modes. `notes.may_guess` is False if the user passed ``guess=False``.

`users_columns` are the positions of the columns of coefficients that the user chose, or [].
`modes_along` is "rows" if each row is a mode, "columns" if each column is, or None if not given.
A `Found` has the `record` of the coefficients, and where in the table they are.
"""

from collections import Counter

import numpy as np

from ..record import Record
from . import guesses
from .found import Found, number_by_numbers, one_in_each_column, one_in_each_row
from .guesses import is_count
from .table import Table

# What astropy, pandas, numpy, R, MATLAB and Excel call a column that has no name.
_DEFAULT_NAMES = {"col", "column", "unnamed", "f", "v", "x", "var"}


def find(table: Table, users_columns: list[int], modes_along: str | None) -> Found:
    """Return the wavefronts in a table that no other rule recognizes, or raise if in doubt."""
    if len(table.headings) > 1 and not table.having("numbered"):
        # A column named like "j" would have been a key if it held numbers. Parse it only to raise
        # for its bad cell, which says more than an error about the layout.
        table.numbers(table.having("index")[:1])

    # Step 1: the layout. A header such as "4, 5, 6" lists mode indices, so each column is a mode.
    # "1, 2, 3" or "c4, c5, c6" could also name wavefronts, so those do not settle it.
    numbered = _numbered_columns(table)  # {position: number}, all of one group
    if numbered and not _only_counts(numbered) and not table.headings[min(numbered)].group:
        modes_along = modes_along or "columns"
    if modes_along != "columns":
        # Raise if the rows list one wavefront after another, which would be read as one long one.
        guesses.refuse_several_wavefronts(table)
    left_out = table.having("wavelength", "unit", "counter")
    others = [i for i in range(len(table.headings)) if i not in left_out]
    value_columns = users_columns or sorted(numbered) or others
    modes_along = modes_along or _only_layout(table, value_columns)

    # Step 2: the values.
    if modes_along == "rows":
        found = one_in_each_column(table, value_columns)
    else:
        found = one_in_each_row(table, value_columns)
        if len(found.record.values) == 1:  # a single wavefront has the shape (mode,)
            found.record.values = found.record.values[0]
        # Nothing says that the first column is a coefficient, so it may only number the wavefronts.
        if not users_columns and 0 in value_columns and 0 not in numbered:
            _refuse_a_count_of_rows(table)
        if all(i in numbered for i in value_columns):
            number_by_the_header(found.record, numbered, value_columns)
    if guesses.looks_like_a_map(found.record.values):
        table.notes.caution(
            "the numbers are as smooth as a map. For one, use read_map and fit_wfe."
        )
    return found


def _numbered_columns(table: Table) -> dict[int, int]:
    """Return {position: number} for the largest set of columns that are named like c4, c5, c6.

    The result is empty if there are fewer than two, or if they are a program's default names, such
    as col1 and col2, which say nothing about the modes.
    """
    candidates = {i: table.headings[i] for i in table.having("numbered")}
    if not candidates:
        return {}
    ((group, size),) = Counter(heading.group for heading in candidates.values()).most_common(1)
    numbered = {i: heading.number for i, heading in candidates.items() if heading.group == group}
    # Bare numbers from 0 are pandas' default names.
    is_default = group in _DEFAULT_NAMES or (not group and 0 in numbered.values())
    if size < 2 or (is_default and _only_counts(numbered)):
        return {}
    return numbered


def _only_counts(numbered: dict[int, int]) -> bool:
    """Return whether the numbers in {position: number} run 0, 1, 2, ... or 1, 2, 3, ...."""
    return is_count(np.array(list(numbered.values())))


def _only_layout(table: Table, value_columns: list[int]) -> str:
    """Return `modes_along` for one column of values or one unnamed row, and otherwise raise."""
    is_named = any(heading.name for heading in table.headings)
    if len(value_columns) == 1:
        return "rows"
    if len(table.values) == 1 and not is_named:
        return "columns"
    or_name_them = ""
    if table.is_text and not is_named:
        or_name_them = "; or name the columns, as in names=['j', 'value']"
    raise ValueError(
        f"the layout of these {len(table.values)} rows by {len(table.headings)} columns is not "
        "stated. Pass modes_along='rows' if each row is a mode or 'columns' if each column is, "
        f"with columns=[...] to leave others out{or_name_them}. For a map, use read_map and "
        "fit_wfe."
    )


def _refuse_a_count_of_rows(table: Table) -> None:
    """Raise if column 0, about to be read as piston, only counts three or more rows."""
    if table.notes.may_guess and is_count(table.values[:, 0], least=3):
        raise ValueError(
            "column 0 only counts the rows. Pass the columns that contain coefficients as "
            "columns=, such as slice(1, None) for all the others."
        )


def number_by_the_header(
    record: Record, numbered: dict[int, int], value_columns: list[int]
) -> None:
    """Give the record the numbers in the names of the `value_columns` as its mode indices.

    `numbered` maps each column's position to the number in its name, such as 4 for c4. Columns c4
    to c6 get the indices 4, 5, 6. Columns c1 to c3 are a count, which only hints at the first mode.
    """
    numbers = np.array([numbered[i] for i in value_columns])
    # If the user chose c4 to c6 out of c1 to c9, the numbers may still only count the columns.
    # `as_indices` then warns of the guess, or returns False if guesses are off.
    is_guess = _only_counts(numbered) and not is_count(numbers)
    if not is_guess or guesses.as_indices(record.notes, "the header", numbers):
        number_by_numbers(record, numbers, "the header")
