"""Find the modes and the wavefronts in a table of any format, and what it says about them.

A table identifies its modes by its column names (`by_name`), by labels around an empty corner
(`by_labels`), or by a key column (`by_key`). Otherwise they are taken `by_position`.
"""

import re
from typing import Any

import astropy.units as u
import numpy as np

from ..._checks import units
from ..._conventions import ResolvedConvention
from ..record import Record, Waves
from . import by_key, by_labels, by_name, by_position, guesses, remarks
from .found import Found
from .headings import COUNTER, Heading
from .table import Table


def to_record(table: Table, modes_along: str | None, columns: Any) -> Record:
    """Interpret a table. The user's `modes_along` and `columns` settle what it leaves open."""
    table = guesses.without_summary_rows(table)
    users_columns = [] if columns is None else table.choose(columns)
    table = _with_counters_marked(table, modes_along)

    # Step 1: the values and their modes.
    found = (
        by_name.find(table, users_columns, modes_along)
        or by_labels.find(table, users_columns, modes_along)
        or by_key.find(table, users_columns, modes_along)
        or by_position.find(table, users_columns, modes_along)
    )
    record = found.record
    record.facts = table.facts | record.facts | {"modes_along": found.modes_along}
    record.settle("modes_along", modes_along)  # raises if the argument contradicts the table

    # Step 2: what the headings state.
    used = [table.headings[i] for i in found.value_columns]
    _add_unit(found, table, used[0])
    _add_wavelengths(found, table, used)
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
        for heading in (used[0], *found.row_labels[:1]):
            guesses.from_a_name(record, heading)
        if found.modes_along == "columns":
            is_last_labeled = bool(np.isnan(table.values[-1]).any())
        else:
            is_last_labeled = bool(used[-1].name)
        guesses.caution_if_the_last_sums_up(table.notes, record.values, is_last_labeled)
    return record


def _with_counters_marked(table: Table, modes_along: str | None) -> Table:
    """Give the role "counter" to the first columns, as far as they are pandas' own."""
    marked = list(table.headings)
    for i, (name, *_) in enumerate(marked[:-1]):
        is_unnamed_index = i == 0 and not name and marked[-1].name
        is_reset_index = name == "index" and modes_along == "columns"
        if not (is_unnamed_index or is_reset_index or re.fullmatch(COUNTER, name)):
            break
        marked[i] = Heading(name, "counter")
    return table._replace(headings=marked)


def _add_unit(found: Found, table: Table, first_heading: Heading) -> None:
    """The values' unit, on which the rows' labels, the heading and a unit column must agree."""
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

    present = [unit for unit in stated if unit is not None]
    checked = [units.checked(unit, "the values' unit", phase=True) for unit in present]
    for unit in checked:
        if unit != checked[0]:
            raise ValueError(
                f"the values are said to be in both {checked[0]} and {unit}. Keep one."
            )
        found.record.facts["unit"] = unit


def _add_wavelengths(found: Found, table: Table, used: list[Heading]) -> None:
    """The wavelengths in a column of their own, or else in the value columns' names.

    They are shaped to broadcast with the record's values, ([wavefront,] mode).
    """
    columns = table.having("wavelength")
    if columns:
        heading = table.headings[columns[0]]
        values = table.values[:, columns[0]].copy()
        if found.modes_along == "columns":
            values = values[:, None]
        found.record.waves = Waves(heading.name, values, heading.unit)
    elif all(heading.wavelength is not None for heading in used):
        lengths = u.Quantity([heading.wavelength for heading in used])
        values = lengths.value
        if found.modes_along == "rows" and len(used) > 1:
            values = values[:, None]
        found.record.waves = Waves(used[0].name, values, lengths.unit)
