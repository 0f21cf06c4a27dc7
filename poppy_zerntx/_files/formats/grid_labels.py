"""Tell the labels along the edges of a text grid from its pixels, and check their direction."""

import re

import numpy as np

from ..._checks.warning import warn
from .. import text as _text
from ..tables.guesses import is_count


def could_be_labels(cells: list[str]) -> bool:
    """Return whether the cells are names, or evenly spaced numbers.

    To allow for rounding, a number may be off by a quarter of a step, or by one in the last
    decimal. A single cell always passes, and a mixture of names and numbers never does.
    """
    numbers = np.array(list(map(_text.number_or_nan, cells)))
    if len(numbers) < 2 or np.isnan(numbers).all():
        return True
    even, step = np.linspace(numbers[0], numbers[-1], len(numbers), retstep=True)
    decimals = max(len(cell.replace(",", ".").partition(".")[2]) for cell in cells)
    tolerance = max(abs(step) / 4, 10.0**-decimals)
    # The first test demands that every step goes the same way, which the tolerance alone does not.
    return bool((step * np.diff(numbers) > 0).all() and np.abs(numbers - even).max() <= tolerance)


def are_consecutive(cells: list[str]) -> bool:
    """Return whether these are three or more integers without points that count up or down by 1."""
    if len(cells) < 3 or not all(re.fullmatch(r"-?[0-9]{1,9}", cell) for cell in cells):
        return False
    return set(np.diff(list(map(int, cells))).tolist()) in ({1}, {-1})


def check_direction(cells: list[str], axis: str, first_row: str | None) -> None:
    """Warn if coordinates run against the direction in which the grid is read.

    `cells` are the labels of the `axis` "x" or "y", in the order of the file. `first_row` says
    whether the file begins at the "top" or the "bottom" of the map. With None, y is not checked.
    """
    labels = np.array(list(map(_text.number_or_nan, cells)))
    sign = -1 if axis == "y" and first_row == "top" else 1  # of the expected steps
    # Pixel numbers from 0 or 1 give no direction. Nor do names, whose NaN fails the comparison.
    if is_count(labels) or not sign * (labels[-1] - labels[0]) < 0:
        return
    if axis == "x":
        warn(
            "The x labels decrease from left to right, but x was assumed to increase. For "
            "coefficients along the labels' own axes, fit on a Pupil with flip_x=True."
        )
    elif first_row:
        other = "bottom" if first_row == "top" else "top"
        warn(f"The y labels contradict first_row={first_row!r}. Pass first_row={other!r}.")
