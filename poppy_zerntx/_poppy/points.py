"""Evaluation of an analytic optic on pixels that are not poppy's own centered grid.

Most of poppy's optics ask the wavefront for its coordinates, so they can be evaluated anywhere by
passing them a wavefront that reports other coordinates.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
import poppy

from .._checks.warning import quietly
from .._numerics.arrays import Array
from .._numerics.geometry.lattice import Lattice
from . import sampling
from .classes import is_ours, is_poppys
from .grids import PointSamples, Window, pixel_size, pixels

_PROBE = 24  # points across the grid that probes whether an optic follows its coordinates


class Points(NamedTuple):
    """Where and how to evaluate an optic."""

    pixels: Lattice  # in meters, in the plane of that optic
    wavelength: u.Quantity
    supersample: int | None = None  # as the keyword of `ApertureTransform`
    order: int = 3  # of the spline through a map
    wanted: Array | None = None  # the pixels (row, column) at which the result matters, if not all
    is_fresnel: bool = False  # whether the result is for a FresnelWavefront

    @classmethod
    def of(cls, wave: poppy.Wavefront) -> "Points":
        """Return the pixels of a wavefront."""
        if isinstance(wave, Window) and wave.points:
            wave.has_given_coordinates = True
            return wave.points
        x, y = pixels(wave)
        width, height = (pixel_size(size) for size in np.resize(wave.pixelscale, 2))
        is_regular = x.ndim == 1 and _is_even(x, width) and _is_even(y, height)
        # Scattered points have no area to average over.
        takes_centers = not is_regular or isinstance(wave, PointSamples)
        return cls(
            Lattice(x.reshape(-1, x.shape[-1]), y.reshape(len(y), -1), width, 1j * height),
            wave.wavelength,
            supersample=1 if takes_centers else None,
            is_fresnel=isinstance(wave, poppy.FresnelWavefront),
        )

    @property
    def scale(self) -> float:
        """The shorter side of a pixel, in meters."""
        return min(abs(self.pixels.right), abs(self.pixels.up))


def _is_even(axis: Array, step: float) -> bool:
    return bool(np.all(np.abs(np.diff(axis) - step) < 1e-6 * step))


def at_points(optic: Any, method: str, points: Points, name: str) -> Array | None:
    """Call a method of the optic in the argument `name` on these pixels, if that is valid.

    Return None for an optic that convolves, rolls an array, or makes its own coordinates, because
    its result would be that for poppy's centered grid.
    """
    function = getattr(optic, method)
    if not (is_ours(function) or _is_pointwise(optic, method, points)):
        return None
    wave = _padded_wave(points)
    values = sampling.call(sampling.uncached(optic, name), method, wave, name)[1:, 1:]
    # The probe is small, so it may have seen only the uniform middle of an optic on its own grid.
    # Among poppy's methods and ours, one that passes it without coordinates is a constant.
    is_known = is_ours(function) or is_poppys(function)
    return values if wave.has_given_coordinates or is_known else None


def _padded_wave(points: Points) -> Window:
    """Return a wavefront on these pixels, with a first row and column that are to be discarded.

    For its gray edges, poppy takes the pixel size from x[0, 1] - x[0, 0], which is wrong on a
    rotated grid. The extra corner gives it the right one.
    """
    rows, columns = points.pixels.shape
    padded = points.pixels.part(np.arange(-1, columns), np.arange(-1, rows))
    x, y = (np.array(each) for each in np.broadcast_arrays(padded.x, padded.y))
    x[1:, 1:], y[1:, 1:] = points.pixels.x, points.pixels.y  # to the last bit, for hard edges
    # A transform inside the optic reads these points, and so learns the shape of their pixels.
    inner = points._replace(pixels=padded._replace(x=x.copy(), y=y.copy()), wanted=None)
    x[0, 0], y[0, 0] = x[0, 1] - points.scale, y[0, 1]
    return Window(x, y, points.scale, points.wavelength, inner)


def _is_pointwise(optic: Any, method: str, points: Points) -> bool:
    """Return whether the value at a pixel depends only on its own position.

    A few of the points are evaluated twice, in another order and on a grid of another size.
    """

    def evaluate(x: Array, y: Array) -> Array:
        scattered = points._replace(pixels=points.pixels._replace(x=x, y=y), supersample=1)
        fresh = sampling.uncached(optic, "")
        return sampling.call(fresh, method, _padded_wave(scattered), "")[1:, 1:]

    chosen = np.ix_(*(np.linspace(0, n - 1, _PROBE).astype(int) for n in points.pixels.shape))
    x, y = (each[chosen] for each in np.broadcast_arrays(points.pixels.x, points.pixels.y))
    with suppress(ValueError), quietly():
        first = np.rot90(evaluate(x, y)[1:, 1:])
        second = evaluate(np.rot90(x[1:, 1:]), np.rot90(y[1:, 1:]))
        rounding = 1e-18 if method == "get_opd" else 1e-9  # in meters, or in transmission
        return np.allclose(first, second, rtol=1e-9, atol=rounding, equal_nan=True)
    return False
