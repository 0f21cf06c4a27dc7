"""Tables that say which term is which: in the columns' names, or in a key to the rows."""

import re
from itertools import takewhile
from typing import Any

import numpy as np

from ..._schemes import Scheme
from .. import _terms
from .._record import Record, Start
from . import numbering
from .headings import Heading
from .summaries import is_summary
from .table import Table


def term_columns(every: list[Heading], terms: list[int]) -> list[int]:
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


def by_column_name(table: Table, chosen: list[int]) -> Record:
    used = [table.headings[i] for i in chosen]
    if others := [heading.name for heading in used if heading.role != "term"]:
        raise ValueError(
            f"columns includes {others[0]!r}, which is not named like Z4. Leave it out."
        )
    places = [f"column {i + 1} ({table.headings[i].name})" for i in chosen]
    return go_by_names(Record(table.numbers(chosen), places, names=[h.name for h in used]), used)


def check_signed(table: Table, keys: numbering.Keys) -> None:
    """Refuse rows that each hold a cosine and a sine term, which would all be read as cosines."""
    m = table.values[:, keys.pair[1:]]
    if not (m > 0).any() or (m < 0).any():
        return
    for heading, column in zip(table.headings, table.values.T, strict=True):
        is_sine = re.match(r"sine?(?![a-z])", heading.name, re.IGNORECASE) and column.any()
        is_angle = re.match("angle|axis|orientation|phase", heading.name, re.IGNORECASE)
        if is_sine or (is_angle and np.ptp(column) > 0):  # a field's angle is the same in each row
            raise ValueError(
                f"with the column {heading.name!r:.40}, each row holds a cosine and a sine term. "
                "Give each its own row, with m < 0 for the sine."
            )


def value_columns(table: Table, keys: numbering.Keys, modes_along: str | None) -> list[int]:
    def besides_keys(*roles: str) -> list[int]:
        return [i for i in table.having(*roles) if i not in keys.pair + keys.indices]

    others = [
        i for i in besides_keys("", "numbered", "term") if np.isfinite(table.values[:, i]).any()
    ]
    # A total follows what it sums up. Elsewhere, "RMS" or "mean" may well head the values.
    parts = list(takewhile(lambda i: not is_summary(table.headings[i].name), others))
    if len(parts) > 1:
        others = [i for i in others if not is_summary(table.headings[i].name)]
    if named := besides_keys("value"):
        return named
    kinds = {(table.headings[i].role, table.headings[i].group) for i in others}
    is_series = len(kinds) == 1 and table.headings[others[0]].role == "numbered"  # run1, run2, ...
    if len(others) == 1 or is_series or (others and modes_along):
        return others
    names = [heading.name for heading in table.headings]
    raise ValueError(f"which of {names!r:.200} hold the values? Pass their names as columns=[...].")


def by_row_label(table: Table, chosen: list[int], keys: numbering.Keys, is_told: bool) -> Record:
    record = down_the_rows(table, chosen)
    if keys.pair:
        record.modes = [(n, m) for n, m in table.numbers(keys.pair).tolist()]
    for i in keys.indices[:1]:
        heading = table.headings[i]
        if i in keys.labels:
            heading = keys.labels[i][0] if keys.labels[i][0].ordering else heading
            go_by_names(record, keys.labels[i])
        elif heading.role == "index":
            record.indices = table.numbers([i]).ravel().tolist()
        elif not keys.pair:
            quote = f"column {i} ({heading.name or 'unnamed'})"
            is_sure = table.headings[chosen[0]].role == "value" or (
                is_told and numbering.is_count(table.values[:, i])
            )
            go_by_numbers(record, table.values[:, i], quote, is_sure)
        if heading.ordering:  # an index column that names its convention speaks for the file
            record.facts["convention"] = table.facts.get("convention", Scheme.of(heading.ordering))
    return record


def down_the_rows(table: Table, chosen: list[int]) -> Record:
    """Each chosen column as a wavefront, with the words beside each row as its name."""
    values = table.numbers(chosen).T
    rows = list(table.rows(np.flatnonzero(np.isnan(table.values[0])).tolist()))
    names = [" ".join(words) for _, words in rows]
    return Record(
        values[0] if len(values) == 1 else values, [place for place, _ in rows], names=names
    )


def go_by_names(record: Record, terms: list[Heading]) -> Record:
    """The record, with the modes that these names give."""
    if all(term.mode for term in terms):
        record.modes = [term.mode for term in terms if term.mode]
    else:
        record.indices = [term.number for term in terms]
    if all(term.is_hexike for term in terms):
        record.facts["outline"] = "hexagon"
        if first := next((term.name for term in terms if not term.number), None):
            record.hints["convention"] = "wss", f"hexikes counted from {first!r} are likely 'wss'"
    return record


def go_by_numbers(record: Record, numbers: Any, where: str, is_sure: bool) -> None:
    """Go by a row or column of rising whole numbers that no name explains."""
    quote = f"{where} runs {', '.join(f'{number:g}' for number in numbers[:3])}, …"
    if numbering.is_count(numbers):
        record.start = Start(int(numbers[0]), None, quote)
    else:
        record.indices = numbers.tolist()
    if not is_sure:
        record.warnings.append(f"{quote} and was taken for the terms' numbers.")
