"""Tables that do not say which term is which, so that the terms go by position."""

from collections import Counter

import numpy as np

from .._record import Record
from . import numbering
from .named import down_the_rows, go_by_numbers
from .table import Table, looks_like_a_map

# What astropy, pandas, numpy, R, MATLAB and Excel call a column that has no name.
_DEFAULT_NAMES = {"col", "column", "unnamed", "f", "v", "x", "var"}


def by_position(
    table: Table, chosen: list[int], modes_along: str | None
) -> tuple[str, list[int], Record]:
    """A table whose rows have no key. Its columns may still be numbered, as c4, c5 or 4, 5 are."""
    numbered, is_told = _numbered_columns(table), bool(chosen)
    if (
        not table.having("numbered")
        and (index := table.having("index"))
        and len(table.headings) > 1
    ):
        table.numbers(index[:1])  # raises, since it holds no numbers
    only_count = numbering.is_count(np.array([*numbered.values()]))
    if numbered and not only_count and not table.headings[min(numbered)].group:
        modes_along = modes_along or "columns"
    others = {*range(len(table.headings))} - {*table.having("wavelength", "unit")}
    if table.headings[-1].name and not table.headings[0].name:
        others.discard(0)  # as pandas writes its row numbers
    chosen = chosen or sorted(numbered or others)
    along = modes_along or _only_layout(table, chosen)

    if along == "rows":
        record = down_the_rows(table, chosen)
    else:
        if (
            not is_told
            and 0 in chosen
            and 0 not in numbered
            and numbering.is_count(table.values[:, 0], 3)
        ):
            raise ValueError(
                "column 0 only counts the rows. Pass the columns that hold terms as columns=, such "
                "as slice(1, None) for all the others."
            )
        values, names = table.numbers(chosen), [table.headings[i].name for i in chosen]
        places = [f"column {i + 1} ({name})" for i, name in zip(chosen, names, strict=True)]
        record = Record(values[0] if len(values) == 1 else values, places, names=names)
        if {*chosen} <= numbered.keys():
            numbers = np.array([numbered[i] for i in chosen])
            go_by_numbers(
                record, numbers, "the header", is_sure=numbering.is_count(numbers) or not only_count
            )
    if looks_like_a_map(record.values):
        record.warnings.append("the numbers are as smooth as a map. If they are one, use fit_wfe.")
    return along, chosen, record


def _numbered_columns(table: Table) -> dict[int, int]:
    """The largest set of columns named alike but for a number, unless a program merely counted."""
    groups = Counter(table.headings[i].group for i in table.having("numbered"))
    group, size = groups.most_common(1)[0] if groups else ("", 0)
    found = {
        i: table.headings[i].number
        for i in table.having("numbered")
        if table.headings[i].group == group
    }
    numbers = np.array([*found.values()])
    is_default = group in _DEFAULT_NAMES or (not group and 0 in numbers)
    return {} if size < 2 or (is_default and numbering.is_count(numbers)) else found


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
