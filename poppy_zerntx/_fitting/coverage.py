"""Warnings for a pupil that does not match the extent of the data, for maps and points.

The frame is the rectangle around all the samples, whether or not they have data. Positions are in
meters, as complex numbers x + iy. `layout.scale` is the pixel size, or None for scattered points.

`layout.x` and `layout.y` are a grid's axes, or each (1, point) for points. A pupil's `reach` is the
radius of the circle around it, and `layout.margin` is the fraction of a radius by which a sample
may lie outside it and still count as inside.
"""

import math
from collections.abc import Callable

import numpy as np

from .._checks.warning import warn
from .._measured.measurement import CORNERS
from .._numerics.arrays import Array
from .._numerics.evaluation import grid
from .._numerics.geometry.enclosing import row_ends
from .._numerics.geometry.placement import Geometry, PlacedRegion
from .layouts import Layout

# The directions in which the pupil's edge is compared with the data: every 15°.
_DIRECTIONS = np.exp(2j * np.pi * np.arange(24) / 24)
_PAST_THE_FRAME = 0.15  # in radii: how far a pupil may reach beyond the samples
_PAST_THE_DATA = 0.05  # in radii: how far it may reach beyond the valid ones, if it leaves some out
_LEFT_OUT = 0.05  # the fraction of the data that it may leave out in any case
_COUNTED = 40_000  # about this many samples are enough to estimate a fraction


def warn_if_misplaced(
    valid: Callable[..., Array], layout: Layout, pupil: Geometry, name: str
) -> None:
    """Warn if one pupil extends far beyond the frame, or is offset from the data in it.

    It counts as offset if it both leaves data outside and covers an area with none, since either
    alone may be intended. `valid` takes an index into one frame (y, x), and says which samples
    there have data. `name` is the argument that holds the data.
    """
    # The pupil's outer edge (`depth` 1) in the `_DIRECTIONS`, which are unit vectors 15° apart.
    edge_on_unit_disk = pupil.region.point(depth=np.array(1), angle=np.angle(_DIRECTIONS))
    edge = pupil.affine.forward(edge_on_unit_disk)  # in meters
    # The pupil may reach about one spacing beyond the samples' centers. For points, estimate that
    # spacing as if they covered the pupil evenly.
    spacing = layout.scale or math.sqrt(pupil.area / layout.x.size)
    if _warn_if_past_the_frame(edge, layout, spacing, pupil, name):
        return
    if _fills_a_corner(valid, layout):
        return  # such data have no outline for a pupil to match
    fraction = _fraction_outside(valid, layout, pupil)
    if fraction < _LEFT_OUT:  # too little to suggest an offset
        return

    if layout.scale:
        # The first and last valid pixel of each row suffice for the extent of the data.
        outermost = row_ends(valid(...), layout.x, layout.y)
        advice = "Check its center and radius; pupil_from_mask finds them."
    else:
        outermost = (layout.x + 1j * layout.y)[valid(...)]
        advice = "Check its center and radius against the points."
    # How far the edge extends beyond the data, in the worst direction.
    beyond = max(_extent_along(edge, each) - _extent_along(outermost, each) for each in _DIRECTIONS)
    allowed = _PAST_THE_DATA * pupil.reach + spacing  # a small part of the radius, and one sample
    if beyond > allowed:
        warn(
            f"{pupil} leaves {fraction:.0%} of the data of {name} outside, and also covers an area "
            f"with no data. {advice}"
        )


def _warn_if_past_the_frame(
    edge: Array, layout: Layout, spacing: float, pupil: Geometry, name: str
) -> bool:
    """Warn if the pupil extends far beyond the frame, and return whether it does.

    `edge` holds points on the pupil's outer edge. They may pass the outermost samples by `spacing`,
    the distance between samples, plus `_PAST_THE_FRAME` radii. `name` is the argument that holds
    the data.
    """
    past_x = max(edge.real.max() - layout.x.max(), layout.x.min() - edge.real.min())
    past_y = max(edge.imag.max() - layout.y.max(), layout.y.min() - edge.imag.min())
    # The frame of scattered points is the rectangle around them. A line of points is not a mistake,
    # so the pupil must exceed that frame along both axes.
    past = max(past_x, past_y) if layout.scale else min(past_x, past_y)
    if past - spacing <= _PAST_THE_FRAME * pupil.reach:
        return False
    pixel = layout.scale or 0
    width, height = np.ptp(layout.x) + pixel, np.ptp(layout.y) + pixel
    scale = "the pixel size" if layout.scale else "the points' unit"
    warn(
        f"{pupil} extends {past:.3g} m beyond the samples of {name}, which span {width:.4g} by "
        f"{height:.4g} m. Check that its radius is not a diameter, and check its center and "
        f"{scale}."
    )
    return True


def _fills_a_corner(valid: Callable[..., Array], layout: Layout) -> bool:
    """Return whether a corner of the frame has data, as in a map that was not masked at all.

    `valid` takes an index into the samples, and says which of them have data. A scattered point is
    in a corner if both its x and its y are the least or the greatest of all.
    """
    if layout.scale:
        return bool(valid(CORNERS).any())  # the four corner pixels
    # A point is at an end if it is within a millionth of the range, which allows for rounding.
    at_an_end_of_x, at_an_end_of_y = (
        np.abs(axis - (axis.min() + axis.max()) / 2) >= (0.5 - 1e-6) * np.ptp(axis)
        for axis in (layout.x, layout.y)
    )
    return bool(valid(at_an_end_of_x & at_an_end_of_y).any())


def _fraction_outside(valid: Callable[..., Array], layout: Layout, pupil: Geometry) -> float:
    """Estimate the fraction of the valid samples outside the pupil, from a regular subsample.

    `valid` takes an index into one frame (y, x), and says which samples there have data.
    """
    placed_region = PlacedRegion.over(pupil, layout.margin)  # tests positions in meters
    # Take every so many rows, or points, to leave roughly `_COUNTED` samples.
    some: tuple[slice, slice]
    if layout.scale:
        some = np.s_[:: 1 + len(layout.y) // math.isqrt(_COUNTED), :]
        inside = grid.mask(placed_region, layout.x, layout.y)[some]
    else:
        some = np.s_[:, :: 1 + layout.x.size // _COUNTED]
        inside = placed_region.holds(layout.x[some], layout.y[some])
    has_data = valid(some)
    return np.count_nonzero(has_data & ~inside) / (np.count_nonzero(has_data) or 1)


def _extent_along(points: Array, direction: complex) -> float:
    """Return the largest projection of the points onto the unit vector `direction`."""
    return float((points.real * direction.real + points.imag * direction.imag).max())
