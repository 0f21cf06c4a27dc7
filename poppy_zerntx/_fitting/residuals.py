"""The residual of a map's fit, as a frame and as a poppy optic.

An `Origin` is what the fit keeps of the map: its `layout`, its `pupils`, the `residual` ([frame,]
y, x) in the coefficients' unit, and the transmission `amplitude`, or None for 1. `layout.scale` is
the pixel size, or None for scattered points. If only a crop of the frame was sampled,
`layout.window` holds its slices, and the arrays cover only that crop.
"""

from typing import NamedTuple

import astropy.units as u
import numpy as np

from .._checks import limits
from .._checks.containment import ROUNDING
from .._checks.warning import warn
from .._measured.measurement import Measurement
from .._measured.optics import MapOptic
from .._numerics.arrays import Array
from .._numerics.evaluation import grid, segments
from .._numerics.geometry.placement import Geometry, PlacedRegion
from .layouts import Layout


class Origin(NamedTuple):
    """The layout of a fitted map and its residual, in the unit of the coefficients."""

    layout: Layout
    pupils: Geometry
    residual: Array  # ([frame,] y, x), at the layout's x and y
    amplitude: Array | None  # the transmission of the fitted optics or wavefront; None for 1
    is_moved: bool  # whether the fitted optic is recentered away from the map


def optics(origin: Origin, coefficients: u.Quantity) -> MapOptic | list[MapOptic]:
    """Return the residual of a map on pixels as an optic, or that of a cube as a list of them.

    `coefficients` ([frame,] [pupil,] mode) are those of the fit.
    """
    if origin.is_moved:  # the pupil was off axis or distorted, and the fitted optic is recentered
        warn(
            "The fitted optic is centered on the optical axis, but residual_optic lies where the "
            "map does. To use them together, fit with recenter=False."
        )
    layout = origin.layout
    illumination = 1.0 if origin.amplitude is None else origin.amplitude
    illumination = np.broadcast_to(illumination, origin.residual.shape)
    # `MapOptic` takes only metadata, such as the unit, from this, so it needs no values.
    # `is_all_data` keeps a later fit from suspecting that some value marks missing data.
    description = Measurement(
        "", np.empty(0), coefficients.unit, scale=layout.scale, is_all_data=True
    )

    def optic(own_coefficients: Array, residual: Array, amplitude: Array) -> MapOptic:
        """Build one frame's optic, which is opaque outside any crop."""
        # At edge pixels that the fitted optic masks, this optic must supply the fit's OPD too.
        opd = residual + _outside_poppy_mask(own_coefficients, origin)
        meters = opd * coefficients.unit.to(u.m)
        return MapOptic(
            in_frame(meters, layout, elsewhere=0),
            in_frame(amplitude, layout, elsewhere=0),
            description,
            "Residual",
        )

    if origin.residual.ndim == 3:
        return list(map(optic, coefficients.value, origin.residual, illumination))
    return optic(coefficients.value, origin.residual, illumination)


def in_frame(window: Array, layout: Layout, elsewhere: float) -> Array:
    """Return the layout's whole frame (y, x), given the values `window` in its cropped part.

    The other pixels get the value `elsewhere`. A layout that is not cropped returns `window`
    itself.
    """
    if layout.window is None:
        return window
    limits.check_size(layout.shape, "Fit with a smaller npix, or larger pixels.")
    frame = np.full(layout.shape, elsewhere, float)
    frame[layout.window] = window
    return frame


def _outside_poppy_mask(coefficients: Array, origin: Origin) -> Array | float:
    """Return the fit (y, x) at edge pixels that were fitted, but that the fitted optic masks.

    The fit includes pixels within rounding error of the edge, and the optic's mask may exclude
    them. The residual optic must hold their whole OPD for the two optics to add up to the map.
    `coefficients` (mode,) are those of one frame. The result is zero at other pixels, and a plain 0
    if there are no such pixels, or for a batch or scattered points.
    """
    pupil, layout = origin.pupils, origin.layout
    is_batch = bool(pupil.shape)  # several pupils, such as a mirror's segments
    if is_batch or not layout.scale:
        return 0.0
    # poppy divides the grid's width by its number of pixels. That can change the last bit of the
    # pixel size, and so move a pixel across the edge.
    npix = max(layout.shape)
    poppys_scale = npix * layout.scale / npix
    # Pixel centers lie at multiples of half a pixel. Place them again with poppy's size.
    poppys_x = np.round(2 * layout.x / layout.scale) / 2 * poppys_scale
    poppys_y = np.round(2 * layout.y / layout.scale) / 2 * poppys_scale
    # poppy's edge is exact, whereas the fit widens it by the fraction `ROUNDING` of the radius.
    is_in_poppy_mask = grid.mask(PlacedRegion.over(pupil, margin=0.0), poppys_x, poppys_y)
    is_fitted = grid.mask(PlacedRegion.over(pupil, margin=ROUNDING), layout.x, layout.y)
    is_outside_poppy_mask = is_fitted & ~is_in_poppy_mask
    if not is_outside_poppy_mask.any():
        return 0.0
    fitted_opd = segments.frame(coefficients, pupil, layout.x, layout.y, ROUNDING)
    return np.where(is_outside_poppy_mask, fitted_opd, 0)
