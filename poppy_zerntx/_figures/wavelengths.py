"""A wavefront's RMS and its largest coefficients, as curves against wavelength."""

from collections.abc import Callable
from typing import Any

import astropy.units as u
import numpy as np
from matplotlib.axes import Axes

from .._conventions import mode_name
from .._numerics.arrays import Array
from .._numerics.zernike.modes import noll
from .fields import largest

_POINTS = 100  # on each curve
_CURVES = 6


def draw(
    panels: list[Axes],
    coefficients_at: Callable[[u.Quantity], Array],
    tabulated: u.Quantity,
    unit: u.UnitBase,
) -> Array:
    """Draw the RMS on one panel and the modes on the other, and return that curve of the RMS.

    `coefficients_at` gives the Noll coefficients in `unit` at one wavelength. The curves span the
    increasing `tabulated` wavelengths, which dots mark. The RMS is in `unit` and without piston,
    with one value for each wavelength drawn. Only the `_CURVES` largest modes are shown.
    """
    if tabulated.unit == u.m:  # for legible ticks
        tabulated = tabulated.to(u.um)
    nodes = tabulated.value
    band = np.union1d(np.linspace(nodes[0], nodes[-1], _POINTS), nodes)
    table = np.array([coefficients_at(each * tabulated.unit) for each in band])  # (point, mode)
    style: Any = {"marker": "o", "markevery": np.isin(band, nodes).tolist(), "markersize": 4}
    left, right = panels

    rms = np.linalg.norm(table[:, 1:], axis=1)
    left.plot(band, rms, **style)
    left.set(xlabel=f"Wavelength [{tabulated.unit}]", ylabel=f"RMS [{unit}]", ylim=(0, None))
    modes = noll(table.shape[1])
    for index in largest(table, _CURVES):
        label = f"{mode_name(modes.n[index], modes.m[index])}  Z{index + 1}"
        right.plot(band, table[:, index], label=label, **style)
    right.set(xlabel=left.get_xlabel(), ylabel=f"Coefficient [{unit}]")
    if right.lines:  # there are none if every mode but piston is zero
        right.legend(fontsize="small")
    return rms
