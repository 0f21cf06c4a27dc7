"""Find the modes and the wavefronts in a table of any format.

A table names its terms in its columns' names, or in a key to its rows. If it does neither, they go
by position.
"""

import re
from collections import Counter
from typing import Any

import astropy.units as u
import numpy as np

from ..._checks import units
from ..._numerics.arrays import Array
from ..._schemes import Scheme
from .. import terms as _terms
from ..record import Clue, Record, Start, Waves
from . import guesses, headings, remarks
from .guesses import is_count, is_numbering
from .headings import Heading
from .table import Table

# What astropy, pandas, numpy, R, MATLAB and Excel call a column that has no name.
_DEFAULT_NAMES = {"col", "column", "unnamed", "f", "v", "x", "var"}


def to_record(table: Table, modes_along: str | None, columns: Any) -> Record:
    """`modes_along` and `columns` are the user's, and settle what the table does not."""
    table, told = (
        guesses.without_summary_rows(table),
        [] if columns is None else table.choose(columns),
    )
    terms, labels = headings.terms(table.headings), list[Heading]()
    if terms and not (modes_along == "rows" and all(table.headings[i].is_hexike for i in terms)):
        along, chosen = "columns", told or _term_columns(table.headings, terms)
        record = _by_column_name(table, chosen)
    elif keyed := _by_row_key(table, told, modes_along):
        along, (chosen, record, labels) = "rows", keyed
    else:
        along, chosen, record = _by_position(table, told, modes_along)
    used = [table.headings[i] for i in chosen]

    record.facts = table.facts | record.facts | {"modes_along": along}
    record.settle("modes_along", modes_along)
    _add_unit(record, table, used, labels)
    _add_waves(record, table, used, along)
    for heading in (each for each in used if each.ordering):
        record.facts.setdefault("convention", Scheme.of(heading.ordering))
    # Statements come first, so that they override guesses.
    quoted = [(text, f"{place} says {text.strip()!r:.100}") for place, text in table.remarks]
    prose = [remark for remark in quoted if not remarks.add_statements(record, *remark)]
    if table.notes.may_guess:
        for remark in prose:
            guesses.from_prose(record, *remark)
        for heading in used[:1] + labels[:1]:
            guesses.from_a_name(record, heading)
        is_labelled = np.isnan(table.values[-1]).any() if along == "columns" else used[-1].name
        guesses.doubt_the_last(table.notes, record.values, bool(is_labelled))
    return record


def _term_columns(every: list[Heading], terms: list[int]) -> list[int]:
    """Z4_err may stand beside Z4. Alone, it may be a misspelt term, which must not turn into 0."""
    plain = [i for i in terms if not every[i].group and not every[i].mode]
    if not plain:
        groups = {every[i].group for i in terms if not _terms.names_a_mode(every[i].group)}
        if len(groups) > 1 and "" not in groups:
            raise ValueError(
                f"the columns hold the terms of several things: {sorted(groups)!r:.200}. Pass the "
                "names of one set as columns=[...]."
            )
        return [i for i in terms if not every[i].group] if len(groups) > 1 else terms
    numbers = {every[i].number for i in plain}
    for heading in every:
        near = re.match(r"z[ _]?([0-9]{1,30})", heading.name, re.IGNORECASE)
        number = heading.number if heading.role == "term" else near and int(near[1])
        if number is not None and number not in numbers:
            rename = "" if heading.role == "term" else f", after renaming it Z{number}"
            raise ValueError(
                f"is the column {heading.name!r:.40} a term? Pass the names of all that are as "
                f"columns=[...]{rename}."
            )
    return plain


def _by_column_name(table: Table, chosen: list[int]) -> Record:
    used = [table.headings[i] for i in chosen]
    if others := [heading.name for heading in used if heading.role != "term"]:
        raise ValueError(
            f"columns includes {others[0]!r}, which is not named like Z4. Leave it out."
        )
    record = _along_the_rows(table, chosen)
    _go_by_names(record, used)
    return record


def _by_row_key(
    table: Table, told: list[int], modes_along: str | None
) -> tuple[list[int], Record, list[Heading]] | None:
    """The value columns, the record and any labels such as Z4, if some column is a key."""
    free = [i for i in range(len(table.headings)) if i not in told]
    is_one_vector = len(told) == 1 or table.headings[-1].role == "value"
    rows_are_modes = modes_along == "rows" or (modes_along is None and is_one_vector)
    labels = {i: found for i in free if (found := _labels(table, i))}
    keys = [*(i for i in table.having("index") if np.isfinite(table.values[:, i]).any()), *labels]
    pair = [*table.having("n")[:1], *table.having("m")[:1]]
    if len(pair) < 2:
        pair = guesses.pair_of_modes(table, free) if rows_are_modes else []
    if rows_are_modes or keys or pair:
        keys += _leading_numbers(table, free, pair + keys)[::-1]  # nearest to the values first
    if not (keys or pair):
        return None
    # A column that names its convention is best. One that only counts the rows is the last resort.
    keys.sort(key=lambda i: (not table.headings[i].ordering, is_count(table.values[:, i])))

    chosen = told or _value_columns(table, pair + keys, modes_along)
    record = _down_the_columns(table, chosen)
    if pair:
        _check_signed(table, pair[1])
        record.modes = [(n, m) for n, m in table.numbers(pair).tolist()]
    for i in keys[:1]:
        heading = table.headings[i]
        if i in labels:
            heading = labels[i][0] if labels[i][0].ordering else heading
            _go_by_names(record, labels[i])
        elif heading.role == "index":
            record.indices = table.numbers([i]).ravel().tolist()
        elif not pair:
            _go_by_numbers(record, table.values[:, i], table.title(i))
        if heading.ordering:  # an index column that names its convention speaks for the file
            record.facts["convention"] = table.facts.get("convention", Scheme.of(heading.ordering))
    return chosen, record, labels.get(keys[0], []) if keys else []


def _labels(table: Table, column: int) -> list[Heading]:
    """The column's cells, if each is named like a term."""
    found = []
    for _, (cell,) in table.rows([column]) if np.isnan(table.values[0, column]) else []:
        found.append(headings.parse(cell))
        if found[-1].role != "term":
            return []
    return found


def _leading_numbers(table: Table, free: list[int], known: list[int]) -> list[int]:
    """The first columns that number the rows, beside the keys that are `known` by their names."""
    found = []
    for i, (heading, after) in enumerate(zip(table.headings, table.headings[1:], strict=False)):
        column = table.values[:, i]
        if i in known or np.isnan(column[0]):
            continue
        if i not in free or not is_numbering(column, 1):
            break
        is_key: Any
        is_regular = (
            np.ptp(column) == len(column) - 1
            or np.nan_to_num(np.modf(table.values[:, i + 1 :])[0]).any()
        )
        if heading.role == "value":  # as in "coefficient, value"
            is_key = after.role == "value" and is_numbering(column, 2)
        elif known:
            is_key = i < max(known) and is_count(column)
        elif not heading.name and after.name:  # as pandas writes its index
            is_key = is_regular
        else:
            # A count changes nothing where it is known which columns hold the values.
            is_idle = is_count(column) and (
                len(free) < len(table.headings) or table.having("value")
            )
            what = f"{guesses.runs(table.title(i), column)} and was taken for the terms' numbers"
            is_key = is_numbering(column) and is_regular and (is_idle or table.notes.guess(what))
        if not is_key:
            break
        found.append(i)
    return found


def _value_columns(table: Table, keys: list[int], modes_along: str | None) -> list[int]:
    if named := [i for i in table.having("value") if i not in keys]:
        return named
    others = [i for i in table.having("", "numbered", "term") if i not in keys]
    others = guesses.without_summary_columns(
        table, [i for i in others if np.isfinite(table.values[:, i]).any()]
    )
    kinds = {(table.headings[i].role, table.headings[i].group) for i in others}
    is_series = len(kinds) == 1 and table.headings[others[0]].role == "numbered"  # run1, run2, ...
    if len(others) == 1 or is_series or (others and modes_along):
        return others
    names = [heading.name for heading in table.headings]
    raise ValueError(f"which of {names!r:.200} hold the values? Pass their names as columns=[...].")


def _check_signed(table: Table, m: int) -> None:
    """Refuse rows that each hold a cosine and a sine term, which would all be read as cosines."""
    if table.values[:, m].min() < 0 or table.values[:, m].max() == 0:
        return
    for heading, column in zip(table.headings, table.values.T, strict=True):
        is_sine = re.match(r"sine?(?![a-z])", heading.name, re.IGNORECASE) and column.any()
        is_angle = re.match("angle|axis|orientation|phase", heading.name, re.IGNORECASE)
        if is_sine or (is_angle and np.ptp(column) > 0):  # a field's angle is the same in each row
            raise ValueError(
                f"with the column {heading.name!r:.40}, each row holds a cosine and a sine term. "
                "Give each its own row, with m < 0 for the sine."
            )


def _by_position(
    table: Table, told: list[int], modes_along: str | None
) -> tuple[str, list[int], Record]:
    """A table whose rows have no key. Its columns may still be numbered, as c4, c5 or 4, 5 are."""
    numbered, width = _numbered_columns(table), len(table.headings)
    if width > 1 and not table.having("numbered"):
        table.numbers(table.having("index")[:1])  # raises, since any such column holds no numbers
    only_count = is_count(np.array([*numbered.values()]))
    if numbered and not only_count and not table.headings[min(numbered)].group:
        modes_along = modes_along or "columns"
    if modes_along != "columns":
        guesses.refuse_several_wavefronts(table)
    others = {*range(width)} - {*table.having("wavelength", "unit")}
    if table.headings[-1].name and not table.headings[0].name:
        others.discard(0)  # as pandas writes its index
    chosen = told or sorted(numbered or others)
    along = modes_along or _only_layout(table, chosen)
    record = (_down_the_columns if along == "rows" else _along_the_rows)(table, chosen)
    if along == "columns":
        record.values = record.values[0] if len(record.values) == 1 else record.values
        if (
            not told
            and 0 in chosen
            and 0 not in numbered
            and is_count(table.values[:, 0], 3)
            and table.notes.may_guess
        ):
            raise ValueError(
                "column 0 only counts the rows. Pass the columns that hold terms as columns=, such "
                "as slice(1, None) for all the others."
            )
        if {*chosen} <= numbered.keys():
            numbers = np.array([numbered[i] for i in chosen])
            what = f"{guesses.runs('the header', numbers)} and was taken for the terms' numbers"
            if is_count(numbers) or not only_count or table.notes.guess(what):
                _go_by_numbers(record, numbers, "the header")
    if guesses.looks_like_a_map(record.values):
        table.notes.doubt("the numbers are as smooth as a map. For one, use read_map and fit_wfe.")
    return along, chosen, record


def _numbered_columns(table: Table) -> dict[int, int]:
    """The largest set of columns named alike but for a number, unless a program merely counted."""
    every = {i: table.headings[i] for i in table.having("numbered")}
    group, size = max(
        Counter(h.group for h in every.values()).items(), key=lambda x: x[1], default=("", 0)
    )
    found = {i: heading.number for i, heading in every.items() if heading.group == group}
    numbers = np.array([*found.values()])
    is_default = group in _DEFAULT_NAMES or (not group and 0 in numbers)
    return {} if size < 2 or (is_default and is_count(numbers)) else found


def _only_layout(table: Table, chosen: list[int]) -> str:
    is_named = any(heading.name for heading in table.headings)
    if len(chosen) == 1:
        return "rows"
    if len(table.values) == 1 and not is_named:
        return "columns"
    naming = "; or name the columns, as in names=['j', 'value']" * (table.is_text and not is_named)
    raise ValueError(
        f"the layout of these {len(table.values)} rows by {len(table.headings)} columns is not "
        "stated. Pass modes_along='rows' if each row is a mode or 'columns' if each column is, "
        f"with columns=[...] to leave others out{naming}. For a map, use read_map and fit_wfe."
    )


def _along_the_rows(table: Table, chosen: list[int]) -> Record:
    """Each row as a wavefront."""
    names = [table.headings[i].name for i in chosen]
    places = [f"column {i + 1} ({name})" for i, name in zip(chosen, names, strict=True)]
    return Record(table.numbers(chosen), places, names=names, notes=table.notes)


def _down_the_columns(table: Table, chosen: list[int]) -> Record:
    """Each chosen column as a wavefront. Words before the values, or called so, name the terms."""
    values, texts = table.numbers(chosen).T, np.flatnonzero(np.isnan(table.values[0])).tolist()
    leading = [i for i in texts if i < chosen[0] and table.notes.may_guess]
    naming = {*leading, *table.having("label")} - {*table.having("remark")}
    places, names = zip(
        *((at, " ".join(words)) for at, words in table.rows(sorted(naming))), strict=True
    )
    return Record(
        values[0] if len(values) == 1 else values, [*places], names=[*names], notes=table.notes
    )


def _go_by_names(record: Record, terms: list[Heading]) -> None:
    """Give the record the modes that names such as Z4 or z(2,0) state."""
    if all(term.mode for term in terms):
        record.modes = [term.mode for term in terms if term.mode]
    else:
        record.indices = [term.number for term in terms]
    if all(term.is_hexike for term in terms):
        record.facts["outline"] = "hexagon"
        if first := next((term.name for term in terms if not term.number), None):
            record.clues["convention"] = Clue(
                "wss", f"hexikes counted from {first!r} are likely 'wss'"
            )


def _go_by_numbers(record: Record, numbers: Array, where: str) -> None:
    """Rising whole numbers are the terms' indices, unless they only count."""
    if is_count(numbers):
        record.start = Start(int(numbers[0]), None, guesses.runs(where, numbers))
    else:
        record.indices = numbers.tolist()


def _add_unit(record: Record, table: Table, used: list[Heading], labels: list[Heading]) -> None:
    """The values' unit, on which the rows' labels, the heading and a unit column must agree."""
    stated = [*{label.unit for label in labels}]
    if len(stated) > 1:
        raise ValueError("the row labels' units differ, or some have none. Give all the same one.")
    stated.append(used[0].unit)  # the other columns were converted to it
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


def _add_waves(record: Record, table: Table, used: list[Heading], along: str) -> None:
    """The wavelengths in the value columns' names, unless they have a column of their own."""
    if all(heading.wavelength is not None for heading in used):
        lengths = u.Quantity([heading.wavelength for heading in used])
        shape = (-1, 1) if along == "rows" and len(used) > 1 else (-1,)
        record.waves = Waves(used[0].name, lengths.value.reshape(shape), lengths.unit)
    for i in table.having("wavelength")[:1]:
        column = table.values[:, [i] if along == "columns" else i].copy()
        record.waves = Waves(table.headings[i].name, column, table.headings[i].unit)
