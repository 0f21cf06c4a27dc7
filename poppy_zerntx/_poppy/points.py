"""Evaluation of an analytic optic on pixels that are not poppy's own centered grid.

Most of poppy's optics read their coordinates from the wavefront, so they can be evaluated anywhere
on a wavefront that reports other coordinates. A `Window` is such a wavefront. Its flag
`has_given_coordinates` records whether an optic has read them.

`Points` says where and how to evaluate. Its `pixels` are a `Lattice`: the centers x and y in
meters, which broadcast to (row, column), and the complex steps to the next column and row. Its
`scale` is a pixel's shorter side in meters. Its `supersample` is 1 to sample at the centers, or
None to let an `ApertureTransform` choose how finely to average over each pixel.

`method` is "get_opd" or "get_transmission". `sampling.call` calls it, and raises ValueError if it
fails. `sampling.uncached` gives an optic that does not remember an earlier grid.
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
        """Return the `Points` that evaluate an optic on a wavefront's pixels and wavelength."""
        # A `Window` that was made from `Points` keeps them. Other windows have None there.
        if isinstance(wave, Window) and wave.points:
            # Without this flag, `at_points` would conclude that the optic ignores its coordinates.
            wave.has_given_coordinates = True
            return wave.points
        x, y = pixels(wave)  # two 1-D axes if the grid is aligned with them, or else 2-D arrays
        # The pixel scale may be one number or two.
        width, height = (pixel_size(size) for size in np.resize(wave.pixelscale, 2))
        is_regular = x.ndim == 1 and _has_spacing(x, width) and _has_spacing(y, height)
        # On any other grid, the pixel scale gives only a nominal size, and no area to average over.
        # A fit samples on `PointSamples`, where averaging would hide structure from its residual.
        takes_centers = not is_regular or isinstance(wave, PointSamples)
        return cls(
            Lattice(x.reshape(-1, x.shape[-1]), y.reshape(len(y), -1), width, 1j * height),
            wave.wavelength,
            supersample=1 if takes_centers else None,
            is_fresnel=isinstance(wave, poppy.FresnelWavefront),  # where a lens needs a warning
        )

    @property
    def scale(self) -> float:
        """The shorter side of a pixel, in meters."""
        return min(abs(self.pixels.right), abs(self.pixels.up))


def _has_spacing(axis: Array, step: float) -> bool:
    return bool(np.all(np.abs(np.diff(axis) - step) < 1e-6 * step))


def at_points(optic: Any, method: str, points: Points, name: str) -> Array | None:
    """Return the optic's OPD or transmission (row, column) on these pixels, if that is valid.

    Return None for an optic that convolves, rolls an array, or makes its own coordinates, because
    its result would be that for poppy's centered grid. `name` is what errors call the optic.
    """
    function = getattr(optic, method)
    # A method defined in this package works on any pixels. Others are probed on a few points.
    if not (is_ours(function) or _is_pointwise(optic, method, points)):
        return None
    wave = _padded_wave(points)  # with an extra first row and column, which the slice drops
    values = sampling.call(sampling.uncached(optic, name), method, wave, name)[1:, 1:]
    # An optic that never read the coordinates is either uniform, or uses a grid of its own and
    # passed the probe by being uniform in the middle. A user's method may be either, so reject it.
    is_trusted = is_ours(function) or is_poppys(function)
    return values if wave.has_given_coordinates or is_trusted else None


def _padded_wave(points: Points) -> Window:
    """Return a wavefront on these pixels, with a first row and column that are to be discarded.

    For its gray edges, poppy takes the pixel size from x[0, 1] - x[0, 0], which is wrong on a
    rotated grid. The extra corner [0, 0] is therefore moved to make that difference `points.scale`.
    """
    rows, columns = points.pixels.shape
    # The index -1 extends the lattice by one step before its first column and row.
    padded = points.pixels.part(np.arange(-1, columns), np.arange(-1, rows))
    x, y = (np.array(each) for each in np.broadcast_arrays(padded.x, padded.y))
    x[1:, 1:], y[1:, 1:] = points.pixels.x, points.pixels.y  # rounding could cross a hard edge
    # An `ApertureTransform` in the optic reads the window's `Points` instead of its coordinates, so
    # they get copies with the corner unmoved. `wanted`, the mask of the pixels that matter, has the
    # unpadded shape, so it is replaced by None, which means all.
    true_points = points._replace(pixels=padded._replace(x=x.copy(), y=y.copy()), wanted=None)
    x[0, 0], y[0, 0] = x[0, 1] - points.scale, y[0, 1]
    return Window(x, y, points.scale, points.wavelength, true_points)


def _is_pointwise(optic: Any, method: str, points: Points) -> bool:
    """Return whether the value at a pixel depends only on its own position.

    The optic is evaluated twice on `_PROBE` × `_PROBE` of the points. The second grid lacks the
    first row and column, and is rotated by 90°, so an optic that depends on the grid's size or
    order gives other values. The result is also False if the optic fails on these points.
    """

    def evaluate(x: Array, y: Array) -> Array:
        """Return the values at the points x and y (row, column), without the wave's padding."""
        scattered = points._replace(pixels=points.pixels._replace(x=x, y=y), supersample=1)
        fresh = sampling.uncached(optic, "")
        return sampling.call(fresh, method, _padded_wave(scattered), "")[1:, 1:]

    def crop_and_rotate(grid: Array) -> Array:
        return np.rot90(grid[1:, 1:])

    chosen = np.ix_(*(np.linspace(0, n - 1, _PROBE).astype(int) for n in points.pixels.shape))
    x, y = (each[chosen] for each in np.broadcast_arrays(points.pixels.x, points.pixels.y))
    with suppress(ValueError), quietly():
        first = crop_and_rotate(evaluate(x, y))
        second = evaluate(crop_and_rotate(x), crop_and_rotate(y))
        rounding = 1e-18 if method == "get_opd" else 1e-9  # in meters, or in transmission
        return np.allclose(first, second, rtol=1e-9, atol=rounding, equal_nan=True)
    return False
