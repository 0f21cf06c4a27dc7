"""Find the modes and the wavefronts in a table of any format."""

import re
from collections import Counter
from typing import Any

import numpy as np

from ..._arrays.schemes import Scheme
from ..._checks import units
from .. import _terms
from .._record import Record, Start, Waves
from . import headings, numbering, remarks
from .headings import Heading
from .table import Table, looks_like_a_map

_SUMMARY = re.compile(
    r"\W*((grand |sub)?totals?|sum|mean|average|avg|median|rms|rss|std|stdev|sd|min|max|p-?v)\W*",
    re.IGNORECASE,
)


def to_record(table: Table, modes_along: str | None, columns: Any) -> Record:
    """`modes_along` and `columns` are the user's, and settle what the table does not."""
    table, left_out = _without_summaries(table)
    chosen = [] if columns is None else table.choose(columns)
    if terms := headings.terms(table.headings):
        along, chosen = "columns", chosen or _term_columns(table.headings, terms)
        record = _by_column_name(table, chosen)
    else:
        is_one_vector = len(chosen) == 1 or table.headings[-1].role == "value"
        by_content = modes_along == "rows" or (modes_along is None and is_one_vector)
        keys = numbering.find(table, chosen, by_content)
        if keys.pair or keys.indices:
            along, is_told = "rows", bool(chosen)
            chosen = chosen or _value_columns(table, keys, modes_along)
            record = _by_row_label(table, chosen, keys, is_told)
        else:
            along, chosen, record = _by_position(table, chosen, modes_along)

    record.warnings += left_out
    record.facts = table.facts | record.facts | {"modes_along": along}
    record.settle("modes_along", modes_along)
    _add_units(record, table, chosen, along)
    for heading in (table.headings[i] for i in chosen):
        if heading.ordering:
            record.facts.setdefault("convention", Scheme.of(heading.ordering))
    remarks.add_clues(record, table.remarks)
    return record


def _without_summaries(table: Table) -> tuple[Table, list[str]]:
    """A row labelled "Total" or "Mean" is no wavefront and no term, unless most rows are such."""
    found, labelled = {}, np.flatnonzero(np.isnan(table.values[-2000:]).any(axis=1))
    for row in (labelled + max(0, len(table.values) - 2000)).tolist():
        place, cells = table.cells(row)
        if label := next(filter(_SUMMARY.fullmatch, cells[:2]), None):
            found[row] = f"{place}, {label!r}, sums up other rows, and was left out."
    if not 0 < len(found) <= len(table.values) / 2:
        return table, []
    return table.only(np.delete(np.arange(len(table.values)), [*found])), [*found.values()]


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
        return (
            [i for i in terms if not every[i].group] if "" in groups and len(groups) > 1 else terms
        )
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
    places = [f"column {i + 1} ({table.headings[i].name})" for i in chosen]
    return _named(Record(table.numbers(chosen), places, names=[h.name for h in used]), used)


def _named(record: Record, terms: list[Heading]) -> Record:
    """The record, with the modes that these names give."""
    if all(term.mode for term in terms):
        record.modes = [term.mode for term in terms if term.mode]
    else:
        record.indices = [term.number for term in terms]
    if all(term.is_hexike for term in terms):
        record.facts["outline"] = "hexagon"
    return record


def _value_columns(table: Table, keys: numbering.Keys, modes_along: str | None) -> list[int]:
    def besides_keys(*roles: str) -> list[int]:
        return [i for i in table.having(*roles) if i not in keys.pair + keys.indices]

    others = [
        i for i in besides_keys("", "numbered", "term") if np.isfinite(table.values[:, i]).any()
    ]
    others = [i for i in others if not _SUMMARY.fullmatch(table.headings[i].name)] or others
    if named := besides_keys("value"):
        return named
    if len(others) == 1 or (others and modes_along):
        return others
    names = [heading.name for heading in table.headings]
    raise ValueError(f"which of {names!r:.200} hold the values? Pass their names as columns=[...].")


def _by_row_label(table: Table, chosen: list[int], keys: numbering.Keys, is_told: bool) -> Record:
    record = _down_the_rows(table, chosen)
    if keys.pair:
        record.modes = [(n, m) for n, m in table.numbers(keys.pair).tolist()]
    for i in keys.indices[:1]:
        heading = table.headings[i]
        if i in keys.labels:
            heading = keys.labels[i][0] if keys.labels[i][0].ordering else heading
            _named(record, keys.labels[i])
            if len({label.unit for label in keys.labels[i]} - {None}) == 1:
                record.facts["unit"] = units.checked(keys.labels[i][0].unit, "the values' unit")
        elif heading.role == "index":
            record.indices = table.numbers([i]).ravel().tolist()
        elif not keys.pair:
            quote = f"column {i} ({heading.name or 'unnamed'})"
            is_sure = table.headings[chosen[0]].role == "value" or (
                is_told and numbering.is_count(table.values[:, i])
            )
            _numbered(record, table.values[:, i], quote, is_sure)
        if heading.ordering:  # an index column that names its convention speaks for the file
            record.facts["convention"] = table.facts.get("convention", Scheme.of(heading.ordering))
    return record


def _down_the_rows(table: Table, chosen: list[int]) -> Record:
    """Each chosen column as a wavefront, with the words beside each row as its name."""
    values = table.numbers(chosen).T
    rows = list(map(table.cells, range(len(table.values))))
    words = np.flatnonzero(np.isnan(table.values[0])).tolist()
    names = [" ".join(cells[i] for i in words) for _, cells in rows]
    return Record(
        values[0] if len(values) == 1 else values, [place for place, _ in rows], names=names
    )


def _numbered(record: Record, numbers: Any, where: str, is_sure: bool) -> None:
    """Go by a row or column of rising whole numbers that no name explains."""
    quote = f"{where} runs {', '.join(f'{number:g}' for number in numbers[:3])}, …"
    if numbering.is_count(numbers):
        record.start = Start(int(numbers[0]), None, quote)
    else:
        record.indices = numbers.tolist()
    if not is_sure:
        record.warnings.append(f"{quote} and was taken to number the terms, not as a wavefront.")


def _by_position(
    table: Table, chosen: list[int], modes_along: str | None
) -> tuple[str, list[int], Record]:
    """A table whose rows have no key. Its columns may still be numbered, as c4, c5 or 4, 5 are."""
    groups = Counter(table.headings[i].group for i in table.having("numbered"))
    group, size = groups.most_common(1)[0] if groups else ("", 0)
    numbered = [
        i for i in table.having("numbered") if table.headings[i].group == group and size > 1
    ]
    if not numbered and (index := table.having("index")) and len(table.headings) > 1:
        table.numbers(index[:1])  # raises, since it holds no numbers
    numbers = np.array([table.headings[i].number for i in chosen or numbered], float)
    is_numbered = bool(numbered) and {*chosen} <= {*numbered}
    if (
        modes_along is None
        and is_numbered
        and not group
        and not numbering.is_count(np.sort(numbers))
    ):
        modes_along = "columns"
    is_told, every = (
        bool(chosen),
        [i for i, h in enumerate(table.headings) if h.role not in ("wavelength", "unit")],
    )
    chosen = chosen or numbered or every
    along = modes_along or _only_layout(table, chosen)

    if along == "rows":
        record = _down_the_rows(table, chosen)
    else:
        if not is_told and not numbered and numbering.is_count(table.values[:, 0], 3):
            raise ValueError(
                "column 0 only counts the rows. Pass the columns that hold terms as columns=, such "
                "as slice(1, None) for all the others."
            )
        values, names = table.numbers(chosen), [table.headings[i].name for i in chosen]
        places = [f"column {i + 1} ({name})" for i, name in zip(chosen, names, strict=True)]
        record = Record(values[0] if len(values) == 1 else values, places, names=names)
        if is_numbered:
            _numbered(record, numbers, "the header", is_sure=True)
    if looks_like_a_map(record.values):
        record.warnings.append("the numbers are as smooth as a map. If they are one, use fit_wfe.")
    return along, chosen, record


def _only_layout(table: Table, chosen: list[int]) -> str:
    if len(chosen) == 1:
        return "rows"
    if len(table.values) == 1 and not any(heading.name for heading in table.headings):
        return "columns"
    raise ValueError(
        f"the layout of these {len(table.values)} rows by {len(chosen)} columns is not stated. "
        "Pass modes_along='rows' if each row is a mode or 'columns' if each column is, with "
        "columns=[...] to leave others out; or name the columns, as in names=['j', 'value']. "
        "If they are a map of the wavefront, use fit_wfe instead."
    )


def _add_units(record: Record, table: Table, chosen: list[int], along: str) -> None:
    """The values' unit, from their headings or a column; and a column of wavelengths."""
    unit = table.headings[chosen[0]].unit  # the other columns were converted to it
    for i in table.having("unit")[:1]:
        unit, *others = {cell for _, cell in table.column(i)}
        if others:
            raise ValueError(f"the column {table.headings[i].name!r} has several units. Use one.")
    if unit is not None:
        record.facts["unit"] = units.checked(unit, "the values' unit")
    for i in table.having("wavelength")[:1]:
        column = (
            table.values[:, i, None].copy() if along == "columns" else table.values[:, i].copy()
        )
        record.waves = Waves(table.headings[i].name, column, table.headings[i].unit)
