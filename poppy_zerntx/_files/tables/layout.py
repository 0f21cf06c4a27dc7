"""Find the modes and the wavefronts in a table of any format, and what it says about them.

A table identifies its modes by its column names (`by_name`), by labels around an empty corner
(`by_labels`), or by a key column (`by_key`). Otherwise they are taken `by_position`.

Each finder returns None if it does not apply, or else a `Found`. That has the `record` of
coefficients, the positions of the `value_columns`, any parsed `row_labels`, and `modes_along`,
which is "rows" if each row is a mode and "columns" if each column is. A record's `facts` are the
settings that a header states, and its `start` is any clue to the range of its modes.
`table.having(role)` lists the columns whose names have a role such as "unit".
"""

from functools import partial
from typing import Any

import astropy.units as u
import numpy as np

from ..._checks import units
from ..._conventions import ResolvedConvention
from ..record import Record, Waves
from . import by_key, by_labels, by_name, by_position, guesses, pandas_index, remarks, row_labels
from .found import Found
from .headings import Heading
from .table import Table


def to_record(table: Table, modes_along: str | None, columns: Any) -> Record:
    """Return the coefficients in a table, with what its headings and remarks say about them.

    `modes_along` is "rows" or "columns", and `columns` chooses the columns of values by name,
    position or slice. Either is None if the user left it to the table.
    """
    table = guesses.without_summary_rows(table)
    users_columns = [] if columns is None else table.choose(columns)
    # Give the leading columns that are pandas' index the role "counter", so that they are not read
    # as data. A column named "index" may be from pandas' `reset_index`, or may number the modes.
    # If each column is a mode, it can only be pandas'.
    names = [heading.name for heading in table.headings]
    count = pandas_index.count(names, may_be_reset=modes_along == "columns")
    counters = [Heading(name, "counter") for name in names[:count]]
    table = table._replace(headings=counters + table.headings[count:])
    # If rows have labels such as Z4, keep only the modes, and set aside any row labeled
    # "wavelength". That row has a wavelength for each column, so the columns are the wavefronts.
    table, wavelength_row, start = row_labels.select(table, modes_along)
    modes_along = "rows" if wavelength_row else modes_along

    # Step 1: the values and their modes.
    found = (
        by_name.find(table, users_columns, modes_along)
        or by_labels.find(table, users_columns, modes_along)
        or by_key.find(table, users_columns, modes_along)
        or by_position.find(table, users_columns, modes_along)
    )
    record = found.record
    record.start = start or record.start
    # `table.facts` are those of an ECSV or FITS header.
    record.facts = table.facts | record.facts | {"modes_along": found.modes_along}
    record.settle("modes_along", modes_along)  # raises if the argument contradicts the table

    # Step 2: what the headings state.
    used = [table.headings[i] for i in found.value_columns]
    _add_unit(found, table, used[0])
    _add_wavelengths(found, table, wavelength_row)
    for heading in used:
        if heading.ordering:
            record.facts.setdefault("convention", ResolvedConvention.of(heading.ordering))

    # Step 3: what the remarks state. That comes before the guesses, so that it overrides them.
    prose = []
    for place, text in table.remarks:
        quote = f"{place} says {text.strip()!r:.100}"
        statements = remarks.statements(text)
        for name, value in statements:
            remarks.add_statement(record, name, value, quote)
        if not statements:
            prose.append((text, quote))

    # Step 4: the guesses.
    if table.notes.may_guess:
        for text, quote in prose:
            guesses.from_prose(record, text, quote)
        # The first column's name and the first row's label stand for the others.
        for heading in (used[0], *found.row_labels[:1]):
            guesses.from_a_name(record, heading)
        if found.modes_along == "columns":
            is_last_labeled = bool(np.isnan(table.values[-1]).any())  # NaN is a cell of text
        else:
            is_last_labeled = bool(used[-1].name)
        guesses.caution_if_the_last_sums_up(table.notes, record.values, is_last_labeled)
    return record


def _add_unit(found: Found, table: Table, first_heading: Heading) -> None:
    """Set the values' unit in the record, and raise if the table states different ones.

    It may be in the row labels, in a column of units, or in `first_heading`, which is that of the
    first column of values.
    """
    stated: list[Any] = list({label.unit for label in found.row_labels})
    if len(stated) > 1:
        raise ValueError("the row labels' units differ, or some have none. Give all the same one.")
    stated.append(first_heading.unit)  # the other columns were converted to it
    for column in table.having("unit")[:1]:
        cells = {cell for _, (cell,) in table.rows([column])}
        if len(cells) > 1:
            name = table.headings[column].name
            raise ValueError(f"the column {name!r} has several units. Use one.")
        stated += cells

    # `stated` has units, the text of a cell, and None where there is neither. `units.checked`
    # parses each, and raises unless it is a length, waves or, with `phase`, radians or degrees.
    present = [unit for unit in stated if unit is not None]
    checked = [units.checked(unit, "the values' unit", phase=True) for unit in present]
    for unit in checked:
        if unit != checked[0]:
            raise ValueError(
                f"the values are said to be in both {checked[0]} and {unit}. Keep one."
            )
        found.record.facts["unit"] = unit


def _add_wavelengths(found: Found, table: Table, row: Table | None) -> None:
    """Set `found.record.waves` to the table's wavelengths, if it has any.

    They come from the first of these that exists: `row`, a column named like "wavelength", or value
    columns with names such as "450 nm". They get the shape (wavefront, 1) if each wavefront has
    one, and (mode,) if each mode has.

    `row` is a line such as "wavelength [nm], 450, 650" as a one-row table, in which every column
    has that label as its heading. It is None if there is no such line.
    """
    used = [table.headings[i] for i in found.value_columns]
    # Where the cells with wavelengths are. `columns` is empty if the table has none.
    source, columns = (row, found.value_columns) if row else (table, table.having("wavelength")[:1])
    if columns:
        name, unit = source.headings[columns[0]].name, source.headings[columns[0]].unit
        values = source.values[:, columns].ravel()  # NaN for a cell that is no number
    elif all(heading.wavelength is not None for heading in used):  # names such as "450 nm"
        lengths = u.Quantity([heading.wavelength for heading in used])
        name, values, unit = used[0].name, lengths.value, lengths.unit
    else:
        return
    # A column of wavelengths has one for each row. A row of them, or the names, have one for each
    # value column. They belong to wavefronts if the modes run the other way, and there are several.
    if columns and not row:
        is_per_wavefront = found.modes_along == "columns"
    else:
        is_per_wavefront = found.modes_along == "rows" and len(used) > 1
    values = values[:, None] if is_per_wavefront else values  # to broadcast with the coefficients
    # If cells give the wavelengths and all the names share another, as in "Z4 [waves @ 633 nm]",
    # the values are waves of that reference, and not of each wavefront's own wavelength.
    is_shared = all(heading.wavelength == used[0].wavelength for heading in used)
    reference = used[0].wavelength if columns and is_shared else None
    # The `partial` raises for a cell that is no number. It is deferred, so that a bad cell is an
    # error only if the wavelengths are needed.
    found.record.waves = Waves(name, values, unit, partial(source.numbers, columns), reference)
