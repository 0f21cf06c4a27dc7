"""Which pixels of a map or an aperture are lit."""

from typing import Any

import astropy.units as u
import numpy as np

from .._checks import units
from .._numerics.arrays import Array
from .._numerics.geometry.placement import Geometry
from .._poppy import asking, sources
from . import doubts
from .images import image
from .layouts import Request, map_layout
from .samples import dusted, sample

_NPIX = 1024


def lit_pixels(mask: Any, pixelscale: Any, fill: Any) -> tuple[Array, Array, Array]:
    """The lit pixels (y, x) and the grid's axes. The arguments are those of `pupil_from_mask`."""
    mask, request = sources.unwrapped(mask), Request("mask", pixelscale=pixelscale, fill=fill)
    data, is_analytic = image(mask, "mask"), False
    if data is None:
        is_analytic = not asking.own_pixels(mask, "mask")
        npix = _NPIX if is_analytic and pixelscale is None else None
        # The margin leaves a dark border, unless the optic is wider than it says.
        around = Geometry.of(0.55 * (asking.width(mask) or 1))
        samples = sample(mask, around, request._replace(npix=npix, wavelength=1 * u.um))
        values, weights, layout, data = (
            samples.values,
            samples.weights,
            samples.layout,
            samples.measured,
        )
    else:
        layout = map_layout(data, None, request)
        if fill is None and not data.unit:
            fill = 0
        unit = units.spelled(data.unit) if isinstance(data.unit, str) else data.unit
        data = data.without(fill, unit and 1 * unit)
        values, weights = (
            data.values,
            data.amplitude if data.amplitude is None else dusted(data.amplitude),
        )
    lit = np.isfinite(values) if weights is None else np.isfinite(values) & (weights > 0)
    if data and fill is None:
        doubts.warn_if_filled(data, "mask", lit=lit)
    if is_analytic and (lit[[0, -1]].any() or lit[:, [0, -1]].any()):
        raise ValueError(
            f"mask ({type(mask).__name__}) passes light without bound. Combine it with an aperture "
            "in a CompoundAnalyticOptic."
        )
    return np.asarray(lit.any(axis=0)) if lit.ndim == 3 else lit, layout.x, layout.y
