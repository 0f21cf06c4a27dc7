"""The OPD and the transmission of any poppy optic, at points that need not lie on its pixels.

Each optic takes the first of these routes that suits it, so nothing is interpolated twice:

1. An array is interpolated.
2. A compound optic combines its parts, each of which takes its own route.
3. A `poppy.ZernikeWFE` is evaluated from its coefficients.
4. An analytic optic is evaluated at the points themselves, unless it depends on its grid.
5. Otherwise it is sampled on a regular grid, which is interpolated.
"""

import math
from collections.abc import Sequence
from copy import copy
from types import SimpleNamespace
from typing import Any, Literal, NamedTuple

import astropy.units as u
import numpy as np
import poppy

from .._checks.gpu import to_device, to_host
from .._checks.warning import warn
from .._measured.arrays import from_array
from .._measured.measurement import as_illumination
from .._numerics.arrays import Array, chunks
from .._numerics.evaluation import grid, splines
from .._poppy import input_optics, sampling
from .._poppy.grids import on_grid, overrides

Method = Literal["get_opd", "get_transmission"]
BOTH: tuple[Method, Method] = "get_opd", "get_transmission"
_MOST_NPIX = 4096  # across the grid of route 5
_NAME = "The input optic"
_NOT_REAL = f"{_NAME} has complex values. Give it a real transmission, and its phase as an OPD."


class Points(NamedTuple):
    """The pixels of a wavefront, mapped onto the plane of an optic."""

    x: Array  # (row, column), in meters
    y: Array
    scale: float  # the size of one of those pixels, in meters
    wavelength: u.Quantity
    order: int = 3  # of the spline
    wanted: Array | None = None  # the pixels at which the result matters, if not all of them


def check(optic: Any, name: str) -> None:
    """Raise unless `evaluate` accepts the optic in the argument `name`."""
    if not isinstance(optic, poppy.OpticalElement):
        raise TypeError(
            f"{name} must be a poppy optic, not a {type(optic).__name__}. Read a file with "
            "read_map, or wrap an array of OPDs as poppy.ArrayOpticalElement(opd=array_in_meters, "
            "pixelscale=pixel_size / u.pixel)."
        )
    sampling.check(optic, name)
    pixels = sampling.own_pixels(optic, name)
    if pixels and not pixels.scale:
        raise ValueError(
            f"{name} is a map with no pixel scale. Create it with pixelscale=, such as "
            "1 * u.mm / u.pixel."
        )


def evaluate(optic: Any, methods: Sequence[Method], points: Points) -> list[Array]:
    """Return a new array for each method: the OPD in meters, or the amplitude transmission.

    Both are zero where there are no data.
    """
    if pixels := sampling.own_pixels(optic, _NAME):
        assert pixels.scale
        return _of_a_map(optic, methods, points, pixels.shape, pixels.scale)
    if sampling.is_random(optic) and not _is_compound(optic):
        return _of_a_map(optic, methods, points, *_regular_grid(optic, points))
    return [_of_an_analytic_optic(optic, method, points) for method in methods]


def _is_compound(optic: Any) -> bool:
    kind = poppy.CompoundAnalyticOptic
    return isinstance(optic, kind) and not overrides(optic, kind, *BOTH)


def _of_an_analytic_optic(optic: Any, method: Method, points: Points) -> Array:
    if _is_compound(optic):
        # poppy merges the parts in its own way, once they are replaced by their results.
        merged = copy(optic)
        merged.opticslist = [_evaluated(part, points) for part in optic.opticslist]
        wave = on_grid(points.x.shape, points.scale, points.wavelength)
        return np.asarray(to_host(getattr(merged, method)(wave)), float)

    is_zernike = isinstance(optic, poppy.ZernikeWFE) and method == "get_opd"
    if is_zernike and (state := input_optics.read_if_complete(optic, points.wavelength, _NAME)):
        meters = state.coefficients.to_value(u.m)
        return grid.evaluate(meters, state.geometry.placed_region, points.x, points.y)

    # A NaN in the OPD blocks the light too. Only a user's own class can have one.
    is_poppys = type(optic).get_opd.__module__.partition(".")[0] in ("poppy", "poppy_zerntx")
    needed = [method] if is_poppys or method == "get_opd" else [method, "get_opd"]
    where = points.x, points.y, points.scale, points.wavelength
    if not all(sampling.follows_coordinates(optic, each, *where) for each in needed):
        return _of_a_map(optic, [method], points, *_regular_grid(optic, points))[0]
    results = [sampling.at_points(optic, each, *where, _NAME) for each in needed]
    if np.iscomplexobj(results[0]):
        raise ValueError(_NOT_REAL)
    return np.where(np.isfinite(sum(results)), results[0], np.float64(0))


def _evaluated(optic: Any, points: Points) -> SimpleNamespace:
    """Return a stand-in for an optic that gives its values at these points, for any wavefront."""
    return SimpleNamespace(
        get_opd=lambda _: to_device(evaluate(optic, ["get_opd"], points)[0]),
        get_transmission=lambda _: to_device(evaluate(optic, ["get_transmission"], points)[0]),
    )


def _regular_grid(optic: Any, points: Points) -> tuple[tuple[int, int], float]:
    """Choose the shape and the pixel size of a grid, centered on the axis, for route 5."""
    npix = max(points.x.shape)
    width = max(sampling.width(optic), npix * points.scale)
    if sampling.is_random(optic):  # its grid must not follow the points, or the screen would change
        warn(
            f"{_NAME} is a random screen, which poppy makes anew for each grid. It was made "
            f"{width:g} m wide, and has no data beyond that. To choose the screen, sample it once, "
            "and pass that array as a poppy.ArrayOpticalElement."
        )
    else:
        width = max(width, 2 * np.abs(points.x).max(), 2 * np.abs(points.y).max())
    scale = max(points.scale, width / _MOST_NPIX)
    side = math.ceil(width / scale - 1e-6)
    side += (side - npix) % 2  # so the pixels coincide if the transform does nothing
    return (side, side), scale


def _of_a_map(
    optic: Any, methods: Sequence[Method], points: Points, shape: tuple[int, ...], scale: float
) -> list[Array]:
    """Interpolate an optic's pixels, of this shape and size."""
    results = [np.zeros(points.x.shape) for _ in methods]
    wanted = np.s_[:] if points.wanted is None else points.wanted

    # Step 1: crop the arrays to the part around the points.
    middle = (np.array(shape) - 1) / 2
    rows = splines.window(points.y[wanted], scale, shape[0])
    columns = splines.window(points.x[wanted], scale, shape[1])
    opd, amplitude = _cropped(optic, shape, scale, points.wavelength, (rows, columns))
    valid = (amplitude > 0) & np.isfinite(opd)
    if not valid.any():
        return results

    # Step 2: fit the splines.
    fitted = [
        splines.fit(opd, valid, points.order)
        if method == "get_opd"
        else splines.fit_in_range(amplitude, valid, points.order)
        for method in methods
    ]

    # Step 3: evaluate them where the pixel that contains the point has data. Working on a few rows
    # at a time keeps the temporary arrays in the processor's cache.
    bordered = np.pad(valid, 1)  # a point beyond the array is clipped to this border
    for some in chunks(len(points.x), points.x.shape[1], 1 << 13):
        row = points.y[some] / scale + (middle[0] - rows.start)
        column = points.x[some] / scale + (middle[1] - columns.start)
        nearest = np.ravel_multi_index(
            ((row + 1.5).astype(int), (column + 1.5).astype(int)), bordered.shape, "clip"
        )
        used = bordered.take(nearest)
        if points.wanted is not None:
            used &= points.wanted[some]
        indices = np.array([row[used], column[used]])
        for result, spline in zip(results, fitted, strict=True):
            result[some][used] = spline(indices)
    return results


def _cropped(
    optic: Any, shape: tuple[int, ...], scale: float, wavelength: u.Quantity, window: Any
) -> tuple[Array, Array]:
    """Return part of an optic's OPD in meters, and of its amplitude, which is zero if masked."""
    base = poppy.OpticalElement
    if isinstance(optic, poppy.FITSOpticalElement):
        base = poppy.FITSOpticalElement
    if overrides(optic, base, *BOTH):
        fresh = sampling.uncached(optic, _NAME)
        opd, amplitude = sampling.sample(fresh, shape, scale, wavelength, _NAME)
        return opd[window], as_illumination(amplitude[window])

    # poppy's methods would copy or convert the whole of these arrays.
    if {np.shape(optic.opd), np.shape(optic.amplitude)} - {shape, (1,), ()}:
        raise ValueError(f"{_NAME} has an opd and an amplitude of different shapes. Crop one.")
    heights, light = (
        from_array(array[window] if np.ndim(array) == 2 else np.ravel(array), _NAME)
        for array in (optic.opd, optic.amplitude)
    )
    if heights.field is not None or light.field is not None:
        raise ValueError(_NOT_REAL)
    is_phase = input_optics.stores_phase(optic)
    size = wavelength / math.tau if is_phase else 1 * (heights.unit or u.m)
    opd = heights.values if size == 1 * u.m else heights.values * size.to_value(u.m)
    amplitude = as_illumination(light.values)
    for mask in (heights.illumination, light.illumination):
        amplitude = amplitude if mask is None else amplitude * mask
    opd, amplitude = np.broadcast_arrays(opd, amplitude)
    return opd, amplitude
