"""Where a map's samples lie: on its own pixels, at points, or on a grid that we choose.

Lengths are in meters. `pupils` is the pupil to fit or a batch of them, and a `Request` holds the
user's arguments.

A pupil's `reach` is the radius of the circle around it. `pupils.bounding_box` is the height and
width of the rectangle around those circles, and `pupils.extent` is the larger of the two.
`pupils.width` is the side of the square that contains them and is centered on the optical axis.

A `Layout` has the samples' `x` and `y`, the `shape` of a whole frame, and the pixel size `scale`,
which is None for points. `Pixels` is an input's own grid: a shape, a `scale` or None if it states
none, and a `scale_hint` that advises the user in that case.
"""

import math
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._checks import inputs, limits
from .._checks.containment import ROUNDING, edge_margin
from .._checks.warning import warn
from .._measured.measurement import Measurement
from .._numerics.arrays import Array
from .._numerics.evaluation import grid
from .._numerics.geometry.placement import Geometry
from .._poppy import sampling
from .._poppy.grids import axes, pixel_size
from .._poppy.sampling import Pixels

_NPIX = 512  # across the pupil, by default
_MOST_NPIX = 4096  # across poppy's whole grid, unless the user asks for more


class Request(NamedTuple):
    """The arguments of `fit_wfe` that say how to sample a map. `name` is the map's argument."""

    name: str = "opd"
    aperture: Any = None
    pixelscale: Any = None
    points: Any = None
    npix: Any = None
    wavelength: Any = None
    unit: Any = None
    fill: Any = None
    wrapped: Any = False


class Layout(NamedTuple):
    """Where the samples lie. Scattered points make one row, with an x and a y for each."""

    x: Array
    y: Array
    shape: tuple[int, ...]  # of one frame, as the user sees it
    scale: float | None = None  # meters per pixel; None for scattered points
    window: tuple[slice, slice] | None = None  # the rows and columns of x and y, if not all
    # The fraction of an edge's radius by which a sample may lie outside it.
    margin: float = ROUNDING

    @classmethod
    def of(cls, shape: tuple[int, ...], scale: float, center: complex = 0j) -> "Layout":
        """Return a grid of `shape` (y, x), with pixels `scale` wide, centered on `center`."""
        x, y = axes(shape, scale)
        return cls(x + center.real, y + center.imag, shape, scale)

    def around(self, pupils: Geometry) -> "Layout":
        """Crop a grid's `x` and `y` to the rows and columns that cross these pupils.

        The result keeps the whole frame's `shape`, and its `window` is the slices of the crop.
        """
        reach = 1.001 * pupils.reach  # so that rounding drops no pixel on an edge

        def crossing(axis: Array, centers: Any) -> slice:
            return grid.span((axis >= np.min(centers - reach)) & (axis <= np.max(centers + reach)))

        rows = crossing(self.y, pupils.center.imag)
        columns = crossing(self.x, pupils.center.real)
        x, y = self.x[columns], self.y[rows]
        # A crop that is empty, or that removes nothing, leaves the layout as it is.
        is_part = 0 < x.size * y.size < math.prod(self.shape)
        return self._replace(x=x, y=y, window=(rows, columns)) if is_part else self


def of_points(points: Any, pupils: Geometry) -> Layout:
    """Return the layout of the user's `points` (..., 2).

    Points may lie beyond an edge of `pupils` by the rounding error of single precision or of six
    decimals, which `edge_margin` estimates.
    """
    points = inputs.point_array(points, "points")
    z = np.asarray(inputs.pair(points, "points", u.m))
    margin = edge_margin(points.reshape(-1, 2), pupils)
    return Layout(z.real.reshape(1, -1), z.imag.reshape(1, -1), z.shape, margin=margin)


def scattered(points: Any, shape: tuple[int, ...], pupils: Geometry, name: str) -> Layout:
    """Return the layout of the user's `points` (..., 2), and check that they match the values.

    `shape` is that of the values in the argument `name`, which may have a leading axis of frames.
    """
    layout = of_points(points, pupils)
    # A single point has the shape (), which must not make any 1-D values pass as a series.
    is_a_series = bool(layout.shape) and layout.shape == shape[1:]
    if layout.shape != shape and not is_a_series:
        raise ValueError(
            f"points must have the shape {(*shape, 2)}, a pair (x, y) for each value of {name}, "
            f"not {(*layout.shape, 2)}."
        )
    return layout


def map_layout(data: Measurement, mask: Measurement | None, request: Request) -> Layout:
    """Return the pixel layout of a map (y, x) or a cube, and raise for any other shape.

    `mask` is the aperture's data, or None if the aperture is absent or is an optic.
    """
    shape = data.values.shape
    if len(shape) not in (2, 3) or not data.values.size:
        advice = "Give it two axes"
        if request.name != "mask":  # pupil_from_mask takes no points
            advice += ", or pass points= with scattered values"
        raise ValueError(f"{request.name} must be a map [y, x], not of shape {shape}. {advice}.")
    layout = given_layout(
        Pixels(shape[-2:], data.scale, data.scale_hint), mask, request, data.center
    )
    assert layout
    return layout


def given_layout(
    pixels: Pixels | None, mask: Measurement | None, request: Request, center: complex = 0j
) -> Layout | None:
    """Return the layout of the map's or the aperture's pixels, or None if neither has any.

    `pixels` is the map's own grid, or None for an analytic optic. `mask` is the aperture's data, or
    None if the aperture is absent or is an optic. `center` is the position of the array's center.
    """
    grids = {} if pixels is None else {request.name: pixels}
    if mask is not None:
        shape = mask.values.shape
        # A cube of masks is allowed only for a map, which may be a cube too.
        if len(shape) < 2 or (len(shape) > 2 and pixels is None) or not mask.values.size:
            raise ValueError(f"aperture must be a 2-D array, not of shape {shape}.")
        grids["aperture"] = Pixels(shape[-2:], mask.scale, mask.scale_hint)
    elif of_aperture := sampling.own_pixels(request.aperture, "aperture"):  # an array optic
        grids["aperture"] = of_aperture
    if not grids:
        return None
    inputs.refuse("a map whose pixels are already set", npix=request.npix)  # raises if given

    # The first grid gives the shape. All that state a pixel size must agree on it, to a tolerance
    # that allows for a size quoted to five digits.
    first = next(iter(grids))
    scales = {name: each.scale for name, each in grids.items() if each.scale}
    if request.pixelscale is not None:
        scales["pixelscale"] = pixel_size(request.pixelscale)
    if not scales:
        advice = next(filter(None, (each.scale_hint for each in grids.values())), "")
        raise ValueError(f"{first} does not state its pixel scale. {advice or 'Pass pixelscale=.'}")
    if not math.isclose(min(scales.values()), max(scales.values()), rel_tol=1e-4):
        listed = ", ".join(f"{name} {scale:g} m" for name, scale in scales.items())
        raise ValueError(
            f"These pixel scales contradict each other: {listed}. Resample the data, or omit one."
        )
    return Layout.of(grids[first].shape, next(iter(scales.values())), center)


def around_pupils(
    pupils: Geometry, span: float, request: Request, is_cropped: bool = False
) -> Layout:
    """Choose a square grid that is centered on the axis, as poppy's are, and contains the pupils.

    The user's `pixelscale` sets the pixel size, and `npix` then sets the side. Otherwise `npix`
    pixels, or `_NPIX` by default, span the pupils.

    `span` is the width of the optic if all of it must be sampled, and otherwise 0. If `is_cropped`,
    the caller will keep only the pixels around the pupils, so only those count toward the limit on
    the grid's size.
    """
    npix = None if request.npix is None else inputs.whole(request.npix, "npix")
    if request.pixelscale is not None:
        scale = pixel_size(request.pixelscale)
        side = npix or pupils.width / scale
    else:
        scale = pupils.extent / (npix or _NPIX)
        if npix is None:
            # Bound the cost of the default grid by enlarging its pixels, until at most _MOST_NPIX
            # span the centered square and half as many span the optic. For the optic they grow at
            # most fourfold, so only a pupil far off the axis can set off the warning.
            to_reach_pupils = pupils.width / _MOST_NPIX
            to_span_optic = min(2 * span / _MOST_NPIX, 4 * scale)
            scale = max(scale, to_reach_pupils, to_span_optic)
            across = pupils.extent / scale
            if across < _NPIX / 4 - 1e-6:  # exactly fourfold must pass, despite rounding
                warn(
                    f"The pupil is so far off the axis that poppy's grid has only {across:.0f} "
                    "pixels across it. Pass npix= to confirm or change that."
                )
        side = pupils.width / scale
    rows, columns = (
        min(side, length / scale) if is_cropped else side for length in pupils.bounding_box
    )
    limits.check_grid(rows, columns)  # raises for too many pixels
    limits.check_grid(side, 1)  # the 1-D axes x and y are built in full, even if cropped later
    side = math.ceil(side - 1e-9)  # rounding error must not add a pixel
    return Layout.of((side, side), scale)


def _around_a_screen(pupils: Geometry, span: float, request: Request) -> Layout:
    """Choose the grid for an optic that changes with its grid, as a random phase screen does.

    The grid covers the optic's width `span`, and `npix` counts pixels across that, so that every
    pupil sees the same screen. The request has at most one of `npix` and `pixelscale`. Warn if it
    has neither, or if the grid had to be widened to contain the pupils. The widened grid has
    another screen, and only both arguments together can set the grid's width.
    """
    is_too_small = span < pupils.width * (1 - 1e-9)  # equal widths must pass, despite rounding
    whole = Geometry.of(radius=max(span, pupils.width) / 2)  # a centered circle as wide as the grid
    layout = around_pupils(whole, span=0, request=request)  # `whole` already covers the optic
    if is_too_small or (request.npix is None and request.pixelscale is None):
        advice = "Pass both npix= and pixelscale=" if is_too_small else "Pass npix="
        warn(
            f"{request.name} changes with its grid, as a random phase screen does. It was sampled "
            f"on {layout.shape[0]} pixels across {whole.width:g} m. {advice} to match the grid of "
            "your system."
        )
    return layout


def for_sampling(
    optic: Any, given: Layout | None, pupils: Geometry, request: Request
) -> tuple[Layout, float]:
    """Return the pixels at which to sample an analytic optic, and the width of its full grid.

    `given` is the layout of the aperture's pixels, or None if it has none. The optic is to be
    evaluated on a grid of the returned width and then cropped, since some optics are wrong on part
    of their area. A width of 0 means only the returned pixels. That applies if the user set both
    `npix` and `pixelscale`, if the optic changes with its grid, or if it is over `_MOST_NPIX`
    pixels wide.
    """
    span = sampling.width(optic)
    if request.npix is not None and request.pixelscale is not None:  # the user's own grid
        return around_pupils(pupils, 0, request), 0
    if sampling.changes_with_grid(optic, max(span, pupils.width), request.wavelength):
        return given or _around_a_screen(pupils, span, request), 0
    layout = given or around_pupils(pupils, span, request)
    assert layout.scale
    # The full grid is affordable within the limit, give or take a pixel of rounding, or if it is no
    # larger than the layout itself.
    if span / layout.scale <= max(_MOST_NPIX + 1, *layout.shape):
        return layout, span
    if sampling.has_opd(optic):  # the warning is about an OPD, so a mere mask needs none
        warn(
            f"{request.name} is {span / layout.scale:.0f} of these pixels wide, so it was sampled "
            "only near the pupil. A continuous deformable mirror is not evaluated correctly on "
            "part of its area. Use fewer, larger pixels."
        )
    return layout, 0
