"""Coefficients as a bar chart."""

import astropy.units as u
import numpy as np
from matplotlib.axes import Axes

from .._conventions import mode_name
from .._numerics.arrays import Array
from .._numerics.zernike.modes import noll

_MOST_BARS = 24  # as many as can be named legibly
_EMPTY = 1e-9  # below this fraction of the largest, a coefficient is a rounding error
_INVISIBLE = 2e-3  # below this fraction, its bar would be under a pixel high


def summary(coefficients: Array) -> Array:
    """One wavefront's coefficients, or the RMS of each over a batch."""
    return np.sqrt(np.mean(coefficients**2, axis=0)) if coefficients.ndim == 2 else coefficients


def draw(ax: Axes, series: dict[str, Array], unit: u.UnitBase) -> None:
    """Draw a bar chart of coefficients, with one set of bars for each label in `series`.

    Each value there has Noll coefficients in `unit`, all of one length. The last set is in color
    and the others are gray. At most `_MOST_BARS` of the largest modes are shown, in Noll order, and
    the title says so if any other is nonzero. A lone set with the label "" gets no legend.
    """
    size = np.abs([*series.values()]).max(axis=0)  # of each mode, in any set
    # `or 1` keeps one mode on the chart if all are zero.
    used = int(np.count_nonzero(size > _EMPTY * size.max())) or 1  # modes above rounding error
    visible = int(np.count_nonzero(size > _INVISIBLE * size.max())) or 1  # bars over a pixel high
    shown = np.sort(np.argsort(-size, kind="stable")[: min(visible, _MOST_BARS)])
    modes = noll(len(size))
    x = np.arange(len(shown))
    width = 0.8 / len(series)  # a mode's bars lie side by side, from x - 0.4 to x + 0.4
    for i, (label, coefficients) in enumerate(series.items(), start=1):
        color = "C0" if i == len(series) else "0.6"
        ax.bar(x - 0.4 + (i - 0.5) * width, coefficients[shown], width, color=color, label=label)
    ax.axhline(0, color="black", linewidth=0.5)
    names = [f"{mode_name(modes.n[i], modes.m[i])}  Z{i + 1}" for i in shown]
    ax.set_xticks(x, names, rotation=55, ha="right", rotation_mode="anchor", fontsize="small")
    ax.set(ylabel=f"Coefficient [{unit}]", xlim=(-0.7, len(x) - 0.3))
    if len(shown) < used:
        ax.set_title(f"The {len(shown)} largest of {used} coefficients", fontsize="medium")
    if any(series):
        ax.legend(fontsize="small")
