"""Recognize arrays that would pass for a map: lists of points, and grids with their axes."""

import numpy as np

from .._checks.warning import warn
from .._numerics.arrays import Array
from .measurement import Measurement

_MOST_COLUMNS = 12  # a table with more columns than this is not taken for a list of points


def check_is_a_map(data: Measurement) -> None:
    """Raise for three columns of x, y and z, and warn of other arrays that look like tables.

    Three columns are refused from 10 rows on. An array of up to `_MOST_COLUMNS` columns, with at
    least four times as many rows, may be a list of points. Any other of at least 4 × 4 is checked
    for axes in its first row and column. Only 2-D arrays are checked.
    """
    if data.values.ndim != 2:
        return
    rows, columns = data.values.shape
    if are_columns_of_points(data.values.shape):
        raise ValueError(
            f"{data.name} has {rows} rows of 3 numbers, like a list of x, y and z, so it is not a "
            "map. Pass the last column to fit_wfe, with the first two as points=."
        )
    if data.is_optic:  # a poppy optic; if it holds a file, `read_map` has checked that
        return
    if columns <= _MOST_COLUMNS and rows >= 4 * columns:
        warn(
            f"{data.name} has {rows} rows of {columns} numbers, like a list of points, but was "
            "taken as a narrow map. If it is a list, load it as an array, and pass the column of "
            "values to fit_wfe with the columns of x and y as points=."
        )
    elif min(rows, columns) >= 4:
        # If the reader reversed a text file's rows, restore them so that its first row is first.
        _warn_of_axes(data.values[::-1] if data.is_flipped else data.values, data.name)


def are_columns_of_points(shape: tuple[int, ...]) -> bool:
    """Return whether an array is three columns wide, and too long to be a small map."""
    return len(shape) == 2 and shape[1] == 3 and shape[0] >= 10


def _warn_of_axes(values: Array, name: str) -> None:
    """Warn if the first row or column holds coordinates. `values` is in the order of its file.

    Coordinates are evenly spaced, and do not continue the rows or columns beside them, as the edge
    of a tilted map would. One warning is for a single such edge, like a header row of 0, 1, 2, ...
    The other is for a table with x along its top and y down its side. `values` is at least 4 × 4,
    and `name` is what the warning calls it.
    """
    # Each edge has the first three rows or columns, without the corner, which may be anything.
    edges = {"row": values[:3, 1:], "column": values[1:, :3].T}
    with np.errstate(invalid="ignore", over="ignore"):  # fill values may be infinite or huge
        # Each of these lists holds "row", "column", both or neither.
        evenly_spaced = [line for line, edge in edges.items() if _is_even(edge[0])]
        axis_like = [k for k in evenly_spaced if not _continues_the_map(edges[k].astype(float))]
        # One edge alone is weaker evidence. It must be evenly spaced with the corner included, and
        # the line beside it must not be, as it would in a tilted map.
        whole = {"row": values, "column": values.T}
        alone = [k for k in axis_like if _is_even(whole[k][0]) and not _is_even(whole[k][1])]
    if len(alone) == 1:
        warn(
            f"The first {alone[0]} counts like pixel numbers or like the coordinates on one of the "
            f"axes of {name}, but was taken as data. If it is labels, delete it, or pass "
            f"array{'[1:]' if alone == ['row'] else '[:, 1:]'} to fit_wfe."
        )
    elif len(evenly_spaced) == 2 and axis_like:
        warn(
            f"The first row and column of {name} look like its axes, but were taken as pixels. If "
            "they are axes, leave the corner cell of the file empty, or pass array[1:, 1:]."
        )


def _is_even(line: Array) -> bool:
    """Return whether numbers have equal steps, to within the quarter that rounding may leave."""
    step = (float(line[-1]) - float(line[0])) / (len(line) - 1)
    return bool((np.abs(np.diff(line.astype(float)) - step) < abs(step) / 4).all())


def _continues_the_map(edge: Array) -> bool:
    """Return whether the first of three rows or columns is what the other two extrapolate to.

    `edge` has the shape (3, pixel). The tolerance is the step between the numbers in the first.
    """
    first, second, third = edge
    step = (first[-1] - first[0]) / (len(first) - 1)
    return bool((np.abs(2 * second - third - first) < abs(step)).all())
