"""Find the modes and the wavefronts in a table of any format."""

from typing import Any

import astropy.units as u
import numpy as np

from ..._checks import units
from ..._schemes import Scheme
from .._record import Record, Waves
from . import bare, headings, named, numbering, remarks, summaries
from .table import Table


def to_record(table: Table, modes_along: str | None, columns: Any) -> Record:
    """`modes_along` and `columns` are the user's, and settle what the table does not."""
    table, left_out = summaries.without(table)
    chosen = [] if columns is None else table.choose(columns)
    terms = headings.terms(table.headings)
    labels: list[headings.Heading] = []
    if terms and not (modes_along == "rows" and all(table.headings[i].is_hexike for i in terms)):
        along, chosen = "columns", chosen or named.term_columns(table.headings, terms)
        record = named.by_column_name(table, chosen)
    else:
        is_one_vector = len(chosen) == 1 or table.headings[-1].role == "value"
        by_content = modes_along == "rows" or (modes_along is None and is_one_vector)
        keys = numbering.find(table, chosen, by_content)
        if keys.pair or keys.indices:
            named.check_signed(table, keys)
            along, is_told = "rows", bool(chosen)
            chosen = chosen or named.value_columns(table, keys, modes_along)
            record = named.by_row_label(table, chosen, keys, is_told)
            labels = keys.labels.get(keys.indices[0], []) if keys.indices else []
        else:
            along, chosen, record = bare.by_position(table, chosen, modes_along)

    record.warnings += [*table.warnings, *left_out]
    if not left_out:
        record.warnings += summaries.by_arithmetic(record.values, np.isnan(table.values[-1]).any())
    record.facts = table.facts | record.facts | {"modes_along": along}
    record.settle("modes_along", modes_along)
    _add_unit(record, table, chosen, labels)
    _add_waves(record, table, chosen, along)
    for heading in (table.headings[i] for i in chosen):
        if heading.ordering:
            record.facts.setdefault("convention", Scheme.of(heading.ordering))
    remarks.add_clues(record, table.remarks)
    remarks.add_doubts(record, table.headings[chosen[0]])
    return record


def _add_unit(
    record: Record, table: Table, chosen: list[int], labels: list[headings.Heading]
) -> None:
    """The values' unit, on which the rows' labels, the heading and a unit column must agree."""
    stated = [*{label.unit for label in labels}]
    if len(stated) > 1:
        raise ValueError("the row labels' units differ, or some have none. Give all the same one.")
    stated.append(table.headings[chosen[0]].unit)  # the other columns were converted to it
    for i in table.having("unit")[:1]:
        cell, *others = {cell for _, (cell,) in table.rows([i])}
        if others:
            raise ValueError(f"the column {table.headings[i].name!r} has several units. Use one.")
        stated.append(cell)
    found = [units.checked(unit, "the values' unit") for unit in stated if unit is not None]
    for unit in found:
        if unit != found[0]:
            raise ValueError(f"the values are said to be in both {found[0]} and {unit}. Keep one.")
        record.facts["unit"] = unit


def _add_waves(record: Record, table: Table, chosen: list[int], along: str) -> None:
    """The wavelengths in the value columns' names, unless they have a column of their own."""
    used = [table.headings[i] for i in chosen]
    if all(heading.wavelength is not None for heading in used):
        lengths = u.Quantity([heading.wavelength for heading in used])
        shape = (-1, 1) if along == "rows" and len(used) > 1 else (-1,)
        record.waves = Waves(used[0].name, lengths.value.reshape(shape), lengths.unit)
    for i in table.having("wavelength")[:1]:
        column = (
            table.values[:, i, None].copy() if along == "columns" else table.values[:, i].copy()
        )
        record.waves = Waves(table.headings[i].name, column, table.headings[i].unit)
