"""A table with a key: a column that says which mode each row is.

The key may be a column of indices, one of labels such as Z4, or a pair of columns of n and m.

A `Table` has `values` (row, column), with NaN for text, and a `Heading` for each column. A
heading's `role` is what its name says that the column holds, and `having(*roles)` gives the
positions of such columns. The roles here are "index" (a name such as j), "n", "m", "value", "term"
(Z4), "numbered" (run1), "counter" (the index that pandas saves), and "" for an unknown name. A
heading's `ordering` is a convention that it names, as "Noll index" does, or None. Its `group` is
the word beside its number, such as "run".

A "count" is 0, 1, 2, ... or 1, 2, 3, ..., which may only number the rows or columns and say nothing
of the modes. `are_indices` tests for whole numbers from 0 up, and `is_numbering` for increasing
ones, at least three by default. `guesses.as_indices` warns that some numbers are taken as mode
indices, and returns False if the user passed ``guess=False``.

`users_columns` are the positions of the columns of coefficients that the user chose, or [].
`modes_along` is "rows" if each row is a mode, "columns" if each column is, or None if not given.
A `Found` has the `record` of the coefficients, and where in the table they are.
"""

import re
from itertools import pairwise, takewhile

import numpy as np

from ..._conventions import ResolvedConvention
from ..record import Record
from . import guesses, headings, pandas_index
from .found import Found, number_by_names, number_by_numbers, one_in_each_column
from .guesses import are_indices, is_count, is_numbering
from .headings import Heading
from .table import Table


def find(table: Table, users_columns: list[int], modes_along: str | None) -> Found | None:
    """Return the wavefronts, one in each column of values, or None if no column is a key.

    Under the header "j, n, m, value", j gives the indices, n and m give the modes, and the last
    column is the wavefront. Keys are guessed from bare numbers only if the rows seem to be modes.
    """
    counters = [i for i in table.having("counter") if i not in users_columns]
    others = [i for i in range(len(table.headings)) if i not in users_columns + counters]
    # One chosen column, or a last one named like "value", is a wavefront that runs down the rows.
    is_one_vector = len(users_columns) == 1 or table.headings[-1].role == "value"
    # A pandas Series is saved as its index and one column of values.
    is_series = bool(counters) and len(others) == 1 and not users_columns
    rows_are_modes = modes_along == "rows" or (not modes_along and (is_one_vector or is_series))

    # Step 1: list the possible keys. First come columns named like "j", and columns of labels.
    labels = _label_columns(table, counters + others)
    keys = [i for i in table.having("index") if table.has_numbers(i)] + list(labels)
    n_and_m = table.having("n")[:1] + table.having("m")[:1]
    if len(n_and_m) < 2:  # no pair is named, so guess one, unless there are two keys already
        n_and_m = guesses.pair_of_modes(table, others) if rows_are_modes and len(keys) < 2 else []
    if rows_are_modes or keys or n_and_m:
        # Add the leading columns of increasing integers. Step 3 prefers the earlier of equal keys,
        # so put the one nearest to the values first.
        keys += reversed(_numbering_columns(table, users_columns, n_and_m + keys))
    # The keys that a label or a name shows. "value" is the first column of "coefficient, value".
    named = [i for i in keys if i in labels or table.headings[i].role in ("index", "value")]
    # In "index, j, value", the first column is left from pandas' `reset_index`, so drop that key.
    if len(named) > 1 and pandas_index.is_name(table.headings[min(named)].name, may_be_reset=True):
        first, second, *_ = sorted(named)
        keys.remove(first)
        # It may have been the real key, if it starts above 1 and the next key only counts.
        if is_count(table.values[:, second]) and table.values[:, first].min() > 1:
            table.notes.caution("'index' was ignored. If it numbers the modes, rename it 'j'.")
    # With no named key, pandas' index may hold the mode indices. That is a guess unless the layout
    # is known or it is only a count.
    if rows_are_modes and counters and not (named or n_and_m):
        index = table.values[:, counters[-1]]  # of several, the one nearest to the values
        is_guess = not (is_one_vector or modes_along or is_count(index))
        where = table.title(counters[-1])
        if are_indices(index) and (not is_guess or guesses.as_indices(table.notes, where, index)):
            keys.append(counters[-1])
    if not (keys or n_and_m):
        return None

    # Step 2: the values, and their modes by n and m.
    value_columns = users_columns or _value_columns(table, n_and_m + keys, modes_along)
    found = one_in_each_column(table, value_columns)
    if n_and_m:
        _check_signed(table, n_and_m[1])
        found.record.modes = [(n, m) for n, m in table.numbers(n_and_m).tolist()]
    if not keys:
        return found

    # Step 3: their indices. A key that names its convention is best, and a mere count the worst.
    key = min(keys, key=lambda i: (not table.headings[i].ordering, is_count(table.values[:, i])))
    row_labels = labels.get(key, [])
    _number_the_rows(found.record, table, key, row_labels)
    return found._replace(row_labels=tuple(row_labels))


def _number_the_rows(record: Record, table: Table, key: int, row_labels: list[Heading]) -> None:
    """Set which mode each row holds, in `record`, from the column at the position `key`.

    `row_labels` are that column's parsed cells if they are labels such as Z4, and are otherwise
    empty. Labels, and a column with a name such as "j", are always used. Any other column of
    numbers may only count the rows, so it is ignored if `record.modes` already has each (n, m).
    """
    ordering = table.headings[key].ordering
    if row_labels:
        number_by_names(record, row_labels)
        ordering = row_labels[0].ordering or ordering
    elif table.headings[key].role == "index":
        record.indices = table.numbers([key]).ravel().tolist()
    elif record.modes is None:
        # These become the indices, unless they are a count, which only hints at the first mode.
        number_by_numbers(record, table.values[:, key], table.title(key))
    # A name such as "Noll index" states the convention. One in `table.facts`, which is from an ECSV
    # or FITS header, takes precedence.
    if ordering:
        record.facts["convention"] = table.facts.get("convention", ResolvedConvention.of(ordering))


def _label_columns(table: Table, candidates: list[int]) -> dict[int, list[Heading]]:
    """Return the parsed cells of each column that has only labels such as Z4, by its position.

    Only the columns at the positions `candidates` are tried.
    """
    found = {}
    for column in sorted(set(table.text_columns()) & set(candidates)):
        cells = (headings.parse(cell) for _, (cell,) in table.rows([column]))
        # Stop parsing at the first cell that is no label, since a column may be long.
        labels = list(takewhile(lambda label: label.role == "term", cells))
        if len(labels) == len(table.values):
            found[column] = labels
    return found


def _numbering_columns(table: Table, users_columns: list[int], known_keys: list[int]) -> list[int]:
    """Return the positions of the leading columns of increasing integers that may be mode indices.

    `users_columns` hold coefficients, and `known_keys` are keys already, so neither is returned.
    The search ends at the first column of numbers that is no key. The last column never is one,
    since no values would follow it.
    """
    found = []
    for i, (heading, next_heading) in enumerate(pairwise(table.headings)):
        column = table.values[:, i]
        # Look past the known keys, pandas' index and columns of text.
        if i in known_keys or heading.role == "counter" or np.isnan(column[0]):
            continue
        if i in users_columns or not is_numbering(column, least=1):
            break
        if heading.role == "value":  # in "coefficient, value", the first numbers the coefficients
            is_key = next_heading.role == "value" and len(column) > 1
        elif known_keys:  # a row count before a key, which must not be read as values
            is_key = i < max(known_keys) and is_count(column)
        else:
            # No name tells, so it must stand out from coefficients that are integers: it has no
            # gaps, as in 4, 5, 6, or a later column has fractions.
            fractions, _ = np.modf(table.values[:, i + 1 :])
            stands_out = guesses.has_no_gaps(column) or np.nan_to_num(fractions).any()
            is_key = is_numbering(column) and bool(stands_out)
            # Warn of the guess, except for a count beside columns that are known to be the values.
            # The coefficients are then the same whether or not it is a key.
            if is_key and not ((users_columns or table.having("value")) and is_count(column)):
                is_key = guesses.as_indices(table.notes, table.title(i), column)
        if not is_key:
            break
        found.append(i)
    return found


def _value_columns(table: Table, keys: list[int], modes_along: str | None) -> list[int]:
    """Return the positions of the columns of coefficients, given the positions of the `keys`.

    They are the columns with a name such as "value". Otherwise they are all the other columns of
    numbers, provided that there is only one, or they are named like run1 and run2, or the user
    passed `modes_along`. Any other case raises. A column such as "Total" is left out.
    """
    named = [i for i in table.having("value") if i not in keys]
    if named:
        return named
    others = [i for i in table.having("", "numbered", "term") if i not in keys]
    others = [i for i in others if table.has_numbers(i)]
    others = guesses.without_summary_columns(table, others)
    kinds = {(table.headings[i].role, table.headings[i].group) for i in others}
    are_runs = len(kinds) == 1 and table.headings[others[0]].role == "numbered"  # run1, run2, ...
    if len(others) == 1 or are_runs or (others and modes_along):
        return others
    names = [heading.name for heading in table.headings]
    raise ValueError(
        f"which of {names!r:.200} contain the coefficients? Pass their names as columns=[...]."
    )


def _check_signed(table: Table, m_column: int) -> None:
    """Raise for rows that each combine a cosine and a sine, which would all be read as cosines.

    Such a table has no negative m in the column at `m_column`. It gives the sine in a second
    column, or gives an amplitude and an angle.
    """
    m = table.values[:, m_column]
    if m.min() < 0 or m.max() == 0:  # the sines have their own rows, or no mode has a sine
        return
    # Sines that are all zero lose nothing. An angle that is the same in each row is a field angle.
    for heading, column in zip(table.headings, table.values.T, strict=True):
        is_sine = re.match(r"sine?(?![a-z])", heading.name, re.IGNORECASE) and column.any()
        is_angle = re.match("angle|axis|orientation|phase", heading.name, re.IGNORECASE)
        if is_sine or (is_angle and np.ptp(column) > 0):
            raise ValueError(
                f"with the column {heading.name!r:.40}, each row contains a cosine and a sine "
                "coefficient. Give each its own row, with m < 0 for the sine."
            )
