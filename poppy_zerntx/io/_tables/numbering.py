"""Columns that say which term a row holds, by their names or, failing that, by their contents."""

from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Array
from . import headings
from .headings import Heading
from .table import Table


class Keys(NamedTuple):
    """The columns of a table whose rows are modes that hold no values."""

    pair: list[int]  # n and m
    indices: list[int]  # the one to go by comes first
    labels: dict[int, list[Heading]]  # those of `indices` whose cells are named like Z4


def is_numbering(values: Array, least: int = 3) -> bool:
    """Whether these are enough whole numbers, rising, to be more than chance."""
    if len(values) < least or not np.isfinite(values).all():
        return False
    return bool(values[0] >= 0 and not (values % 1).any() and (np.diff(values) > 0).all())


def is_count(values: Array, least: int = 1) -> bool:
    """Whether these only count, from 0 or 1."""
    return is_numbering(values, least) and values[0] <= 1 and np.ptp(values) == len(values) - 1


def find(table: Table, chosen: list[int], by_content: bool) -> Keys:
    """`chosen` are the user's value columns. Judge numbers `by_content` only if rows are modes."""
    free = [i for i in range(len(table.headings)) if i not in chosen]
    labels = {i: found for i in free if (found := _labels(table, i))}
    named = [i for i in table.having("index") if np.isfinite(table.values[:, i]).any()]
    pair = [*table.having("n")[:1], *table.having("m")[:1]]
    if len(pair) < 2:
        pair = _pair(table, free) if by_content else []
    indices = [*named, *labels]
    if by_content or indices or pair:
        indices += _leading(table, free, pair + indices)[::-1]  # the nearest to the values first
    # A column that names its convention is best. One that only counts the rows is the last resort.
    indices.sort(key=lambda i: (not table.headings[i].ordering, is_count(table.values[:, i])))
    return Keys(pair, indices, labels)


def _labels(table: Table, column: int) -> list[Heading]:
    """The column's cells, if each is named like a term."""
    if not np.isnan(table.values[0, column]):
        return []
    found = []
    for _, (cell,) in table.rows([column]):
        found.append(headings.parse(cell))
        if found[-1].role != "term":
            return []
    return found


def _pair(table: Table, free: list[int]) -> list[int]:
    """Two neighbouring columns that are the n and m of different modes."""
    for i in free[:6]:
        if (
            i + 1 in free
            and len(table.values) >= 3
            and np.isfinite(table.values[:, i : i + 2]).all()
        ):
            n, m = table.values[:, i : i + 2].T
            are_modes = not (n % 1).any() and (abs(m) <= n).all() and not ((n - m) % 2).any()
            if are_modes and m.any() and len({*zip(n, m, strict=True)}) == len(n):
                return [i, i + 1]
    return []


def _leading(table: Table, free: list[int], known: list[int]) -> list[int]:
    """The numberings among the first columns, beside those that are `known` already."""
    found = []
    for i, (heading, after) in enumerate(zip(table.headings, table.headings[1:], strict=False)):
        column = table.values[:, i]
        if i in known or np.isnan(column[0]):
            continue
        if heading.role == "value":  # as in "coefficient, value"
            is_key = after.role == "value" and is_numbering(column, 2)
        elif known:
            is_key = i < max(known) and is_count(column)
        else:
            is_unnamed = not heading.name and bool(after.name)  # as pandas writes its row numbers
            is_key = is_numbering(column, 1 if is_unnamed else 3) and bool(
                np.ptp(column) == len(column) - 1 or (table.values[:, i + 1 :] % 1 > 0).any()
            )
        if not is_key or i not in free:
            break
        found.append(i)
    return found
