"""The OPD and the transmission of any poppy optic, on pixels that need not be its own.

Each optic takes the first of these routes that suits it, so nothing is interpolated twice:

1. An array optic is averaged over the pixels, or interpolated at their centers.
2. With `supersample` above 1, any other optic is evaluated on smaller pixels, and averaged.
3. Another `ApertureTransform` maps the pixels onto its own input.
4. A compound optic, a stage or an inverse combines its parts, each of which takes its own route.
5. A `poppy.ZernikeWFE` is evaluated from its coefficients.
6. An analytic optic is evaluated at the pixels' centers, unless it depends on its grid.
7. Otherwise it is sampled on a centered grid, which is then resampled as an array.

`methods` are the names of the optic's methods to evaluate, and `BOTH` is `get_opd` and
`get_transmission`. A `Points` says where and how. Its `pixels` have the centers `x` and `y` in
meters, and the steps `right` and `up` to their neighbors, as x + iy. Its `scale` is the shorter
step, and `wanted` masks the pixels that matter, or is None if all do. `supersample` is the number
of samples across a pixel, or None to leave the averaging to the optic.

A `Resampled` has the OPD, the transmission, and the `change` that averaging made to the OPD at each
pixel's center, which is None if nothing was averaged. `NAME` is what messages call the optic.
"""

import math
from collections.abc import Sequence
from copy import copy
from itertools import product
from types import SimpleNamespace
from typing import Any, Literal, TypeAlias

import astropy.units as u
import numpy as np
import poppy

from .._checks.gpu import to_device, to_host
from .._checks.warning import warn
from .._numerics.arrays import Array
from .._numerics.evaluation import binning, grid
from .._numerics.evaluation.resampling import Resampled
from .._numerics.geometry.lattice import Lattice
from .._poppy import input_optics, sampling
from .._poppy.classes import is_ours, is_poppys
from .._poppy.grids import axes, on_grid, overrides
from .._poppy.points import Points, at_points
from . import array_optics
from .array_optics import NAME, NOT_REAL

Method = Literal["get_opd", "get_transmission", "get_phasor"]
BOTH: tuple[Method, Method] = "get_opd", "get_transmission"
Results: TypeAlias = dict[Method, Array]

_TILE = 2048  # samples across the largest grid that route 2 evaluates at once
_MOST_NPIX = 4096  # across the grid of route 7
# A deformable mirror is smooth, and the cost of its convolution grows faster than its grid.
_MIRROR_NPIX = 1024
# poppy's classes that only combine other optics, and the attributes that hold those optics.
_HOLDERS = {
    poppy.CompoundAnalyticOptic: ["opticslist"],
    poppy.InverseTransmission: ["uninverted_optic"],
    poppy.TipTiltStage: ["optic", "tilt_optic"],
}


class Resampler:
    """The base class of `ApertureTransform`, by which the modules that it uses recognize it."""

    source: Any

    def _is_a_plain_sum(self) -> bool:
        """Return whether + or - created the optic, and nothing was assigned to it since."""
        raise NotImplementedError

    def _on_input(self, pixels: Lattice) -> Lattice:
        raise NotImplementedError

    def _resample(self, methods: Sequence[Method], points: Points) -> Results:
        raise NotImplementedError


def check(optic: Any, name: str) -> None:
    """Raise unless `evaluate` accepts the optic in the argument `name`."""
    if not isinstance(optic, poppy.OpticalElement):
        raise TypeError(
            f"{name} must be a poppy optic, not a {type(optic).__name__}. Read a file with "
            "read_map, or wrap an array of OPDs as poppy.ArrayOpticalElement(opd=array_in_meters, "
            "pixelscale=pixel_size / u.pixel)."
        )
    if isinstance(optic, poppy.poppy_core.CoordinateTransform):
        raise ValueError(
            f"{name} ({type(optic).__name__}) moves the wavefront, and has no OPD or transmission. "
            "Rotate or flip the Pupil instead."
        )
    sampling.check_plane(optic, name)
    pixels = sampling.own_pixels(optic, name)  # None unless it is or holds an array optic
    if pixels and not pixels.scale:
        raise ValueError(
            f"{name} is a map with no pixel scale. Create it with pixelscale=, such as "
            "1 * u.mm / u.pixel."
        )


def evaluate(
    optic: Any, methods: Sequence[Method], points: Points, cache: array_optics.Cache | None = None
) -> Results:
    """Return a new array (row, column) for each method, which is zero where there are no data.

    The OPD is in meters. "get_phasor" must come alone, and is taken at the centers of the pixels.
    `cache`, if given, keeps the last result for an array optic.
    """
    pixels = sampling.own_pixels(optic, NAME)  # the shape and the scale of its arrays, or None
    if pixels:  # route 1
        assert pixels.scale  # `check` refuses a map without one
        if "get_phasor" in methods:
            own_grid = pixels.shape, pixels.scale
            return {"get_phasor": array_optics.resample_one(optic, "get_phasor", points, *own_grid)}
        result = array_optics.resample(optic, points, pixels.shape, pixels.scale, cache)
        return _chosen(result, methods, points)
    if (points.supersample or 1) > 1 and "get_phasor" not in methods:  # route 2
        return _chosen(_supersampled(optic, points), methods, points)
    # Route 3, for an ApertureTransform. Like route 4 it bypasses the optic's own methods, so it
    # does not suit a user's subclass that overrides them.
    if isinstance(optic, Resampler) and all(is_ours(getattr(optic, each)) for each in methods):
        return optic._resample(methods, points)  # noqa: SLF001
    # Route 4, for each of poppy's classes that holds other optics in the named `attributes`. It
    # cannot combine phasors, so the methods must be among `BOTH`.
    for kind, attributes in _HOLDERS.items():
        if isinstance(optic, kind) and not overrides(optic, kind, *BOTH) and methods[0] in BOTH:
            return _combined(optic, attributes, methods, points)
    return _analytic(optic, methods, points)  # routes 5 to 7


def _chosen(result: Resampled, methods: Sequence[Method], points: Points) -> Results:
    """Pick the arrays that were asked for, and warn if the OPD was averaged across discontinuities.

    Averaging hardly changes a smooth OPD, so a large `change` marks a discontinuity.
    """
    if "get_opd" in methods and result.change is not None:
        # A pixel adds to the PSF's peak by its amplitude, and adds nothing behind the stop.
        weight = np.abs(result.transmission)
        if points.wanted is not None:
            weight *= points.wanted
        _warn_of_steps(result.change / points.wavelength.to_value(u.m), weight)
    arrays = dict(zip(BOTH, (result.opd, result.transmission), strict=True))
    return {method: arrays[method] for method in methods}


def _warn_of_steps(waves: Array, weight: Array) -> None:
    """Warn if averaging the OPD across steps costs over 1% of the Strehl ratio.

    `waves` is the averaged OPD minus that at each pixel's center, and `weight` is each pixel's
    amplitude. A pixel loses the fraction 1 - cos(2π waves) of its share of the PSF's peak
    amplitude. Changes under 1/8 wave are left out: they come from roughness, which averaging is
    meant to remove, and hold under 3% of the loss at a step of a whole wave.
    """
    is_at_a_step = np.abs(waves) > 1 / 8
    lost = weight[is_at_a_step] @ (1 - np.cos(math.tau * waves[is_at_a_step]))
    if 2 * lost > 0.01 * weight.sum():  # the Strehl ratio is the square of that amplitude
        warn(
            f"{NAME} has steps of a large part of a wave, as a wrapped map does, and averaging its "
            "OPD across them changes the Strehl ratio by over 1%. If it is wrapped, unwrap it, or "
            "pass supersample=1 and interp_order=0. Otherwise use more pixels in the system."
        )


def _supersampled(optic: Any, points: Points) -> Resampled:
    """Average an analytic optic over k × k samples in each pixel, where k is `supersample`.

    The mean OPD is then corrected for its curvature, so that a smooth wavefront keeps its value at
    the pixel's center. To limit memory, the work is done in tiles of about `_TILE` samples across.
    """
    k = points.supersample
    assert k  # route 2 is taken only above 1
    pixels = points.pixels.bordered()  # the correction needs a neighbor on each side
    means = np.empty((3, *pixels.shape))  # of the OPD, the transmission and its magnitude
    mean_opd, mean_transmission, _ = means  # views, which the loop fills
    central = np.empty(pixels.shape)  # the OPD at each pixel's middle sample

    # The tiles are all square, as poppy's segmented mirrors require, so the last ones may overlap.
    # For example, along 10 pixels, tiles with a side of 4 start at 0, 4 and 6.
    tiles_across = math.ceil(k * max(pixels.shape) / _TILE)
    side = min(*pixels.shape, math.ceil(max(pixels.shape) / tiles_across))  # in pixels
    tops, lefts = ([*range(0, n - side, side), n - side] for n in pixels.shape)
    # The positions of the samples along a tile, in pixels from the center of its first pixel.
    fractions = (np.arange(side * k) + 0.5) / k - 0.5
    for top, left in product(tops, lefts):
        samples = pixels.part(columns=left + fractions, rows=top + fractions, step=1 / k)
        fine = evaluate(optic, BOTH, points._replace(pixels=samples, supersample=None, wanted=None))
        opd, transmission = fine["get_opd"], fine["get_transmission"]
        tile = np.s_[..., top : top + side, left : left + side]
        means[tile] = binning.block_means(opd, transmission, k)
        middle = np.s_[k // 2 :: k, k // 2 :: k]
        # A dark sample has no meaningful OPD, so the pixel's mean stands in for it.
        central[tile] = np.where(transmission[middle] != 0, opd[middle], mean_opd[tile])

    variance = binning.variance_of_steps(k)  # of the samples' positions in a pixel, along x or y
    opd = binning.central_values(binning.Means(*means), variance, variance)  # without the border
    inner = np.s_[1:-1, 1:-1]
    return Resampled(opd, transmission=mean_transmission[inner], change=opd - central[inner])


def _combined(
    optic: Any, attributes: list[str], methods: Sequence[Method], points: Points
) -> Results:
    """Evaluate an optic that only combines others, such as a compound optic (route 4).

    `attributes` name where it holds its parts, such as ["opticslist"]. Each part is evaluated on
    the points, and replaced in a copy of the optic by an object whose methods return those results.
    poppy's own methods then combine them.
    """
    # In the mode "or", poppy adds each part's OPD only where that part transmits.
    needed = BOTH if getattr(optic, "mergemode", None) == "or" else methods

    def stand_in(part: Any) -> SimpleNamespace:
        results = evaluate(part, needed, points)
        return SimpleNamespace(**{m: lambda _, m=m: to_device(results[m]) for m in needed})

    holder = copy(optic)
    for attribute in attributes:
        held = getattr(optic, attribute)
        is_a_list = isinstance(held, list | tuple)
        setattr(holder, attribute, list(map(stand_in, held)) if is_a_list else stand_in(held))
    # The stand-ins ignore this wavefront, so its pixels need not lie at the points.
    wave = on_grid(points.pixels.shape, points.scale, points.wavelength)
    return {method: np.array(to_host(getattr(holder, method)(wave)), float) for method in methods}


def _analytic(optic: Any, methods: Sequence[Method], points: Points) -> Results:
    """Evaluate the named methods of an optic that has no parts, by routes 5 to 7.

    Each method is first tried at the centers of the pixels. One that depends on its grid cannot be
    evaluated there, and is sampled on a centered grid instead.
    """
    if sampling.is_random(optic):  # one of poppy's random screens, which exists only on a grid
        return _from_a_grid(optic, methods, points)
    # A NaN in the OPD blocks the light too. Only a user's own class can have one.
    may_have_nan = not (is_poppys(optic.get_opd) or is_ours(optic.get_opd))
    needed = BOTH if may_have_nan and "get_transmission" in methods else methods
    direct = {method: _at_centers(optic, method, points) for method in needed}

    # A method that depends on its grid gave None.
    results = {method: values for method, values in direct.items() if values is not None}
    if any(np.iscomplexobj(results.get(method, 0)) for method in BOTH):
        raise ValueError(NOT_REAL)
    # A NaN or infinity in any result carries into their sum, and zeroes them all at that pixel. The
    # zero's type makes them all double precision.
    is_finite = np.isfinite(sum(results.values()))
    results = {method: np.where(is_finite, each, np.float64(0)) for method, each in results.items()}
    if len(results) < len(needed):  # some method depends on its grid
        # If the OPD may have NaNs, then take every method from the grid, even one that succeeded
        # above, so that the transmission is zero just where the OPD is missing.
        others = [method for method in needed if may_have_nan or method not in results]
        results |= _from_a_grid(optic, others, points)
    return {method: results[method] for method in methods}


def _at_centers(optic: Any, method: Method, points: Points) -> Array | None:
    """Evaluate one method by route 5 or 6, or return None if it depends on the optic's grid."""
    is_zernike = isinstance(optic, poppy.ZernikeWFE) and method == "get_opd"
    # There is no state if the coefficients do not describe the whole OPD, as when a subclass
    # overrides get_opd. `placed_region` is the optic's pupil, with its shift and rotation.
    if is_zernike and (state := input_optics.read_if_complete(optic, points.wavelength, NAME)):
        meters = state.coefficients.to_value(u.m)
        return grid.evaluate(meters, state.geometry.placed_region, *points.pixels.coordinates)
    return at_points(optic, method, points, NAME)


def _from_a_grid(optic: Any, methods: Sequence[Method], points: Points) -> Results:
    """Sample an optic on a centered grid, and resample that onto the points (route 7).

    An OPD or a phasor alone is interpolated. With the transmission, both are treated as a map.
    """
    shape, scale = _centered_grid(optic, points)
    if len(methods) == 1 and methods[0] != "get_transmission":
        return {methods[0]: array_optics.resample_one(optic, methods[0], points, shape, scale)}
    return _chosen(array_optics.resample(optic, points, shape, scale), methods, points)


def _centered_grid(optic: Any, points: Points) -> tuple[tuple[int, int], float]:
    """Choose the shape, and the pixel size in meters, of the grid for route 7.

    The grid is a square that normally covers both the optic and the points. It has the points' own
    pixel size, unless that would take too many pixels. This warns if the optic's values depend on
    the grid's width, which then cannot grow to cover the points.
    """
    pixels = points.pixels
    npix = max(pixels.shape)
    width = max(sampling.width(optic), npix * points.scale)
    is_a_mirror = isinstance(optic, poppy.ContinuousDeformableMirror)
    # If the points already form a centered grid like poppy's, use that width, so that the optic has
    # the values that it would have without a transform. The exceptions keep the optic's full width:
    # a mirror, whose grid must hold all its actuators, and a random screen, which is generated at
    # the same width whether or not the points are centered.
    if not (is_a_mirror or sampling.is_random(optic)) and _is_centered(points):
        width = npix * points.scale
    if not is_a_mirror and sampling.changes_with_grid(optic, width, points.wavelength):
        # Do not widen the grid to reach the points, or the values would change as the points move.
        warn(
            f"{NAME} is a random screen, or otherwise depends on its grid. It was made {width:g} m "
            "wide, and has no data beyond that. To choose the screen, sample it once, and pass "
            "that array as a poppy.ArrayOpticalElement."
        )
    else:
        # Widen the grid to the outer corners of the farthest pixels.
        right, up = pixels.right, pixels.up
        along_x = 2 * np.abs(pixels.x).max() + abs(right.real) + abs(up.real)
        along_y = 2 * np.abs(pixels.y).max() + abs(right.imag) + abs(up.imag)
        width = max(width, along_x, along_y)
    scale = points.scale
    most = max(npix, _MIRROR_NPIX if is_a_mirror else _MOST_NPIX)
    # Coarsen a grid that has over `most` pixels across. The 25% of slack keeps a small decenter,
    # which widens the grid a little, from changing the pixels' size.
    if width / scale > 1.25 * most:
        scale = width / most
    side = math.ceil(width / scale - 1e-6)  # rounding error must not add a pixel
    side += (side - npix) % 2  # with the parity of npix, centered points fall on pixel centers
    return (side, side), scale


def _is_centered(points: Points) -> bool:
    """Return whether the pixels are those of one of poppy's own grids."""
    x, y = axes(points.pixels.shape, points.scale)
    offsets = np.abs(points.pixels.x - x) + np.abs(points.pixels.y - y[:, None])
    return bool(offsets.max() < 1e-9 * points.scale)
