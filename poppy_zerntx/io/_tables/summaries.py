"""Rows and columns such as "Total" or "Std Dev", which are no wavefronts and no terms."""

import re
from collections import defaultdict

import numpy as np

from ..._checks import units
from .table import Table

_STATISTIC = re.compile(
    r"(?<![^\W_])((sub)?totals?|sum|mean|average|avg|median|rms|rss|std(dev|ev)?|sd|deviation"
    r"|min(imum)?|max(imum)?|p-?v)(?![^\W_])",
    re.IGNORECASE,
)
_BESIDE_A_STATISTIC = {"grand", "overall", "standard", "dev", "wfe", "wavefront", "error", "in"}


def is_summary(label: str) -> bool:
    """True of "Total RMS" and "Mean [nm]", but not of "max field"."""
    rest, found = _STATISTIC.subn(" ", label)
    return found > 0 and all(
        word in _BESIDE_A_STATISTIC or units.spelled(word)
        for word in re.findall(r"[^\W_]+", rest.casefold())
    )


def without(table: Table) -> tuple[Table, list[str]]:
    """The table less the rows that surely sum up others, and a warning for each that may."""
    is_text, count = np.isnan(table.values), len(table.values)
    by_column: dict[int, dict[int, str]] = defaultdict(dict)
    for row in np.flatnonzero(is_text.any(axis=1)).tolist():
        columns = is_text[row].nonzero()[0].tolist()
        place, labels = table.cells(row, columns)
        for column, label in zip(columns, labels, strict=True):
            if is_summary(label):
                by_column[column][row] = f"{place}, {label!r},"

    # A label leads its row. Further along it may be a remark, and on every row it is no total.
    leading: dict[int, str] = {}
    doubtful: dict[int, str] = {}
    for column, rows in by_column.items():
        for row, quote in rows.items() if len(rows) < count else ():
            (leading if column < 2 or is_text[row, :column].all() else doubtful)[row] = quote
    if len(leading) > count / 2:  # such as the cases "nominal", "min" and "max"
        leading, doubtful = {}, doubtful | leading

    warnings = [f"{quote} sums up other rows, and was left out." for quote in leading.values()]
    if kept := sorted(doubtful.keys() - leading.keys()):
        more = f" The table has {len(kept)} such rows." * (len(kept) > 1)
        warnings.append(f"{doubtful[kept[0]]} may sum up other rows, but was kept.{more}")
    return table.only(np.delete(np.arange(count), [*leading])) if leading else table, warnings
