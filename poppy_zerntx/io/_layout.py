"""Find the modes and the wavefronts in a table of any format."""

import re
from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._arrays.schemes import Scheme
from .._checks import units
from . import _headings, _text
from ._headings import Heading
from ._record import Record


class Cells(NamedTuple):
    """A table of strings. Without a header, `headings` is empty."""

    headings: list[Heading]
    rows: Sequence[Sequence[str]]
    places: list[str]
    facts: dict[str, Any]


def to_record(table: Cells, modes_along: str | None, columns: Any) -> Record:
    """`modes_along` and `columns` are the user's, and settle what the headings do not."""
    if not table.rows:
        raise ValueError("the table has no rows of numbers.")
    headings = table.headings or [Heading("")] * len(table.rows[0])
    chosen = None if columns is None else _choose(columns, headings)
    roles = [heading.role for heading in headings]
    if "term" in roles:
        along, chosen = "columns", chosen or _term_columns(headings)
        record = _by_column_name(table, chosen)
    elif _headings.give_a_layout(headings) and len(headings) > 1:
        along, chosen = "rows", chosen or _value_columns(headings, modes_along)
        record = _by_row_label(table, chosen)
    else:
        chosen = chosen or list(range(len(headings)))
        along = modes_along or _only_layout(table, chosen)
        values = _numbers(table, chosen).T if along == "rows" else _numbers(table, chosen)
        record = Record(values[0] if len(values) == 1 else values)

    record.facts = table.facts | {"modes_along": along}
    record.settle("modes_along", modes_along)
    used = [headings[i] for i in chosen]
    if used[0].unit is not None:  # the other columns were converted to it
        record.facts["unit"] = units.checked(used[0].unit, "the values' unit")
    # An index column that names its convention, as "Noll" does, speaks for the file.
    for heading in [*used, *(headings[i] for i in _index_column(table))]:
        if heading.ordering:
            record.facts.setdefault("convention", Scheme.of(heading.ordering))
    return record


def _by_column_name(table: Cells, chosen: list[int]) -> Record:
    headings = [table.headings[i] for i in chosen]
    if others := [heading.name for heading in headings if heading.role != "term"]:
        raise ValueError(
            f"columns includes {others[0]!r}, which is not named like Z4. Leave it out."
        )
    places = [f"column {i + 1} ({table.headings[i].name})" for i in chosen]
    return Record(_numbers(table, chosen), places, [heading.term for heading in headings])


def _by_row_label(table: Cells, chosen: list[int]) -> Record:
    roles = [heading.role for heading in table.headings]
    values = _numbers(table, chosen).T
    record = Record(values[0] if len(values) == 1 else values, table.places)
    if "n" in roles and "m" in roles:
        pairs = _numbers(table, [roles.index("n"), roles.index("m")])
        record.modes = [(n, m) for n, m in pairs.tolist()]
    for column in _index_column(table):
        cells = [_without_z(row[column]) for row in table.rows]
        record.indices = list(map(_text.number, cells, table.places))
    return record


def _index_column(table: Cells) -> list[int]:
    """The one to use, if any. A column called "mode" or "term" may hold names instead."""
    roles = [heading.role for heading in table.headings]
    named = [] if "term" in roles else _having("index", roles)
    numeric = [i for i in named if any(_text.is_number(_without_z(row[i])) for row in table.rows)]
    return (numeric if numeric or {"n", "m"} <= {*roles} else named)[:1]


def _without_z(cell: str) -> str:
    return re.sub(r"^[zZ][ _]?(?=\d)", "", cell)


def _having(role: str, roles: list[str]) -> list[int]:
    return [i for i, found in enumerate(roles) if found == role]


def _term_columns(headings: list[Heading]) -> list[int]:
    """Z4_err may stand beside Z4. Alone, it may be a misspelt term, which must not turn into 0."""
    chosen = _having("term", [heading.role for heading in headings])
    terms = {headings[i].term for i in chosen}
    for heading in headings:
        near = re.match(r"z[ _]?([0-9]{1,30})", heading.name, re.IGNORECASE)
        if near and int(near[1]) not in terms:
            raise ValueError(
                f"is the column {heading.name!r:.40} a term? Rename it Z{near[1]}, "
                "or pass the others as columns=[...]."
            )
    return chosen


def _value_columns(headings: list[Heading], modes_along: str | None) -> list[int]:
    roles = [heading.role for heading in headings]
    others = _having("", roles)
    if named := _having("value", roles):
        return named
    if len(others) == 1 or (others and modes_along):
        return others
    names = [heading.name for heading in headings]
    raise ValueError(f"which of {names!r:.200} hold the values? Pass their names as columns=[...].")


def _only_layout(table: Cells, chosen: list[int]) -> str:
    if len(chosen) == 1:
        return "rows"
    if len(table.rows) == 1 and not table.headings:
        return "columns"
    raise ValueError(
        f"the layout of these {len(table.rows)} rows by {len(chosen)} columns is not stated. Pass "
        "modes_along='rows' if each row is a mode or 'columns' if each column is, with "
        "columns=[...] to leave others out; or name the columns, as in names=['j', 'value']."
    )


def _choose(columns: Any, headings: list[Heading]) -> list[int]:
    positions = range(len(headings))
    if isinstance(columns, slice):
        columns = positions[columns]
    names = [heading.name.casefold() for heading in headings]
    chosen = []
    for column in [columns] if isinstance(columns, str) or not np.iterable(columns) else columns:
        if isinstance(column, str) and column.casefold() in names:
            chosen.append(names.index(column.casefold()))
        elif isinstance(column, Integral) and -len(names) <= int(column) < len(names):
            chosen.append(positions[int(column)])
        else:
            raise ValueError(
                f"columns has {column!r:.40}, which is not in the table. Use a column's name, or "
                f"its position from 0 to {len(names) - 1}."
            )
    if not chosen or len({*chosen}) < len(chosen):
        raise ValueError("columns must choose at least one column, and none twice.")
    return chosen


def _numbers(table: Cells, chosen: list[int]) -> Any:
    """These columns as an array, all in the unit of the first."""
    rows = list(zip(table.places, table.rows, strict=True))
    values = np.array([[_text.number(row[i], place) for i in chosen] for place, row in rows])
    _text.check_marks((place, row[i]) for place, row in rows for i in chosen)
    given = [table.headings[i].unit for i in chosen] if table.headings else []
    if len({*given}) > 1:
        if not all(unit and unit.is_equivalent(given[0] or "") for unit in given):
            raise ValueError(
                "the value columns' units differ in kind, or some have none. Mend the header."
            )
        values *= [unit.to(given[0]) for unit in given if unit]
    return values
