"""Rows and columns such as "Total" or "Std Dev", which are no wavefronts and no terms."""

import re
from collections import defaultdict

import numpy as np

from ..._checks import units
from ..._numerics.arrays import Array
from .table import Table

_STATISTIC = (
    r"(sub)?totals?|sum|mean|average|avg|median|rms|rss|std(dev|ev)?|sd|deviation"
    r"|min(imum)?|max(imum)?|p-?v"
)
_BESIDE = "grand|overall|standard|dev|wfe|wavefront|error|in"
_SUMMARY = re.compile(
    rf"[\W_]*(({_BESIDE})[\W_]+)*({_STATISTIC})([\W_]+({_STATISTIC}|{_BESIDE}))*"
    r"([\W_]+(?P<unit>[^\W_]+))?[\W_]*",
    re.IGNORECASE,
)


def is_summary(label: str) -> bool:
    """True of "Total RMS" and "Mean [nm]", but not of "max field"."""
    found = _SUMMARY.fullmatch(label)
    return found is not None and (not found["unit"] or units.spelled(found["unit"]) is not None)


def without(table: Table) -> tuple[Table, list[str]]:
    """The table less the rows that surely sum up others, and a warning for each that may."""
    is_text, count = np.isnan(table.values), len(table.values)
    columns = np.flatnonzero(is_text.any(axis=0)).tolist()
    by_column: dict[int, dict[int, str]] = defaultdict(dict)
    for row in np.flatnonzero(is_text.any(axis=1)).tolist():
        place, labels = table.cells(row, columns)
        for column, label in zip(columns, labels, strict=True):
            if is_summary(label):
                by_column[column][row] = f"{place}, {label!r},"

    # A label leads its row. Further along it may be a remark, and on every row it is no total.
    leading: dict[int, str] = {}
    doubtful: dict[int, str] = {}
    for column, rows in by_column.items():
        if len(rows) == count:
            continue
        for row, quote in rows.items():
            if column < 2 or is_text[row, :column].all():
                leading[row] = quote
            else:
                doubtful[row] = quote
    if len(leading) > count / 2:  # such as the cases "nominal", "min" and "max"
        leading, doubtful = {}, doubtful | leading

    warnings = [f"{quote} sums up other rows, and was left out." for quote in leading.values()]
    if kept := sorted(doubtful.keys() - leading.keys()):
        more = f" The table has {len(kept)} such rows." * (len(kept) > 1)
        warnings.append(f"{doubtful[kept[0]]} may sum up other rows, but was kept.{more}")
    return table.only(np.delete(np.arange(count), [*leading])) if leading else table, warnings


def by_arithmetic(wavefronts: Array, is_labelled: bool) -> list[str]:
    """A warning if the last wavefront sums up the others, whatever it is called."""
    if wavefronts.ndim < 2 or len(wavefronts) < 3:
        return []
    others, last = wavefronts[:-1], wavefronts[-1]
    with np.errstate(all="ignore"):  # a value that is too large is refused later
        total, spread = others.sum(axis=0), np.ptp(others, axis=0)
        # One term may match by chance, and bare rows of a, 2a and 3a are more likely a ramp.
        is_ramp = len(others) == 2 and np.allclose(others[1], 2 * others[0], atol=0)
        if np.count_nonzero(spread) < 2 or (is_ramp and not is_labelled):
            return []
        # The margin allows for printed digits. A steady series must not match its own mean.
        margin = 2e-3 * min(spread.max(), abs(last).max())
        for name, value in (("sum", total), ("mean", total / len(others))):
            if abs(last - value).max() < margin:
                return [
                    f"the last wavefront is the {name} of the others, but was kept. Leave it out "
                    "if it is only a summary."
                ]
    return []
