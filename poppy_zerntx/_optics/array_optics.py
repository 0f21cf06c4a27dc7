"""Resampling of an optic that has pixels of its own, and the cache of the last result.

The optic's own arrays are the map. A `Points` describes the new pixels. Its `pixels` have the
centers `x` and `y` in meters, and the steps `right` and `up` to their neighbors, as x + iy.
``pixels.mapped(origin, a, b)`` moves each center to origin + a x + b y. Its `supersample` is the
number of samples across a new pixel: 1 takes the center without averaging, and None lets the code
choose. Its `wanted` masks the pixels that matter, or is None if all do.

A `_Request` is the same in the map's indices, with the `window` of the map that is needed. The
result is a `Resampled`: arrays (row, column) of the OPD, the transmission, and the `change` that
averaging made to the OPD, which is None if nothing was averaged.
"""

import math
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
import poppy

from .._measured.arrays import from_array
from .._numerics.arrays import Array, chunks
from .._numerics.evaluation import resampling, splines
from .._numerics.evaluation.resampling import Resampled, Sampling
from .._numerics.geometry.lattice import Lattice
from .._poppy import input_optics, sampling
from .._poppy.grids import on_grid, overrides
from .._poppy.points import Points

NAME = "The input optic"
NOT_REAL = f"{NAME} has complex values. Give it a real transmission, and its phase as an OPD."


class _Request(NamedTuple):
    """What to compute from the part of a map that is in `window`."""

    window: tuple[slice, slice]  # rows and columns
    sampling: Sampling | None  # None takes the centers of the pixels
    order: int
    pixels: Lattice  # in the indices of that part
    wanted: Array

    @classmethod
    def of(cls, points: Points, shape: tuple[int, ...], scale: float) -> "_Request":
        """Locate the points on a centered map of this shape, with pixels of `scale` meters."""
        middle = complex(shape[1] - 1, shape[0] - 1) / 2
        pixels = points.pixels.mapped(middle, 1 / scale, 1j / scale)
        wanted = np.ones(pixels.shape, bool) if points.wanted is None else points.wanted
        # `chosen` has the number of samples across a new pixel, and the size of the bins into which
        # the map is first averaged. `reach` is how far from a new pixel's center the samples
        # extend. Both lengths are in pixels of the map.
        is_averaged = points.supersample != 1
        chosen, reach = Sampling(samples=1, bin_size=1), 0.0
        if is_averaged:
            chosen = Sampling.choose(pixels, max(shape), points.supersample)
            reach = 1.5 * (abs(pixels.right) + abs(pixels.up))  # to the far side of a neighbor
        # Only the rows and columns of the map that affect a wanted pixel need to be read.
        x, y = np.broadcast_arrays(pixels.x, pixels.y)
        rows = chosen.window(y[wanted], reach, shape[0])
        columns = chosen.window(x[wanted], reach, shape[1])
        return cls(
            window=(rows, columns),
            sampling=chosen if is_averaged else None,
            order=points.order,
            pixels=pixels.mapped(-complex(columns.start, rows.start), 1, 1j),  # within the window
            wanted=wanted,
        )

    def equals(self, other: "_Request") -> bool:
        is_alike = self[:3] == other[:3] and np.array_equal(self.wanted, other.wanted)
        return is_alike and self.pixels.equals(other.pixels)

    def compute(self, opd: Array, amplitude: Array) -> Resampled:
        """Resample the arrays, which are already cropped to the window."""
        if not opd.size:  # no wanted pixel is near the map, so the result is dark
            return Resampled(*np.zeros((2, *self.pixels.shape)))
        arguments = opd, amplitude, self.pixels, self.wanted, self.order
        if self.sampling is None:  # no averaging was asked for
            return resampling.at_centers(*arguments)
        return resampling.over_pixels(*arguments, self.sampling)


class Cache:
    """The last result for a plain array optic, since poppy asks for it again at each wavelength.

    It holds a copy of the footprint, so that it notices an edit of even a single pixel.
    """

    def __init__(self) -> None:
        self._last: tuple[_Request, list[Array], Resampled] | None = None

    def compute(self, request: _Request, *arrays: Array) -> Resampled:
        """Return `request.compute(*arrays)`, reusing the last result if nothing has changed.

        `arrays` are the map's OPD and amplitude in the window. `_last` is None at first, and then
        (request, copies of the arrays, result). The copies reveal any later edit to the map. The
        caller must not modify the result, since it may be returned again.
        """
        last = self._last  # read once, because another thread may replace it
        if last and all(map(_has_same_bits, last[1], arrays)):  # the copies are still current
            last_request, copies, result = last
            if request.equals(last_request):
                return result
        else:
            self._last = last = None  # so that old and new copies are not in memory together
            copies = [array.copy() for array in arrays]
        result = request.compute(*copies)
        self._last = request, copies, result
        return result


def _has_same_bits(one: Array, other: Array) -> bool:
    """Return whether two arrays (row, column) are identical, including any NaN.

    Their bits are compared as integers. No integer is as long as a long double, so those always
    count as different, which only costs a cache miss.
    """
    if one.dtype != other.dtype or one.itemsize > 8:
        return False
    if one.shape != other.shape:
        return False
    one, other = one.view(f"u{one.itemsize}"), other.view(f"u{one.itemsize}")
    # Compare about 65,000 elements at a time, to stop early at a difference and to save memory.
    pieces = chunks(len(one), one.shape[1], 1 << 16)
    return all(np.array_equal(one[rows], other[rows]) for rows in pieces)


def resample(
    optic: Any, points: Points, shape: tuple[int, ...], scale: float, cache: Cache | None = None
) -> Resampled:
    """Resample an optic's OPD, in meters, and its transmission onto `points`.

    The optic's own pixels form a centered grid of this `shape`, and are `scale` meters wide. If it
    overrides poppy's `get_opd` or `get_transmission`, then both are called on that grid. Otherwise
    its stored arrays are read directly, and a `cache` may supply the result. Complex values raise.
    """
    request = _Request.of(points, shape, scale)
    # poppy's FITS class has a `get_opd` of its own, which must not count as an override.
    base = poppy.OpticalElement
    if isinstance(optic, poppy.FITSOpticalElement):
        base = poppy.FITSOpticalElement
    if overrides(optic, base, "get_opd", "get_transmission"):
        opd, amplitude = (
            _on_its_grid(optic, method, points, shape, scale)[request.window]
            for method in ("get_opd", "get_transmission")
        )
        if np.iscomplexobj(opd) or np.iscomplexobj(amplitude):
            raise ValueError(NOT_REAL)
        return request.compute(opd, amplitude)

    opd, amplitude, unit = _stored_arrays(optic, shape, request.window)
    result = cache.compute(request, opd, amplitude) if cache else request.compute(opd, amplitude)
    # The length that one stored unit stands for. A FITSOpticalElement may store radians.
    size = points.wavelength / math.tau if input_optics.stores_phase(optic) else 1 * unit
    meters = size.to_value(u.m)
    change = None if result.change is None else meters * result.change
    # Every array is new, because the caller may modify them, and the cache keeps the originals.
    return Resampled(meters * result.opd, result.transmission.copy(), change)


def resample_one(
    optic: Any, method: str, points: Points, shape: tuple[int, ...], scale: float
) -> Array:
    """Return one method's values at the centers of the pixels, interpolated from a centered grid.

    The optic is sampled on that grid, which has this `shape` and pixels of `scale` meters. The
    method is `get_opd` or `get_phasor`. A phasor of zero counts as masked, so its edges stay hard.
    """
    request = _Request.of(points._replace(supersample=1), shape, scale)
    values = _on_its_grid(optic, method, points, shape, scale)[request.window]
    is_zero_allowed = method == "get_opd"
    valid = np.isfinite(values) & ((values != 0) | is_zero_allowed)
    if not valid.any():
        return np.zeros(request.pixels.shape)
    parts = [values.real, values.imag] if np.iscomplexobj(values) else [values]
    # Fit a real spline to each part, and evaluate it at the centers that fall on valid pixels. The
    # rest are zero. `imaginary` is an empty list if the values are real.
    fitted = [splines.fit(part, valid, points.order) for part in parts]
    real, *imaginary = resampling.where_valid(fitted, valid, request.pixels, request.wanted)
    return real + 1j * imaginary[0] if imaginary else real


def _on_its_grid(
    optic: Any, method: str, points: Points, shape: tuple[int, ...], scale: float
) -> Array:
    """Call a method on a centered grid of this `shape`, with pixels of `scale` meters."""
    wave = on_grid(shape, scale, points.wavelength)
    return sampling.call(sampling.uncached(optic, NAME), method, wave, NAME)


def _stored_arrays(
    optic: Any, shape: tuple[int, ...], window: tuple[slice, slice]
) -> tuple[Array, Array, u.UnitBase]:
    """Return an optic's OPD and amplitude in `window` (rows, columns), and the OPD's unit.

    `shape` is that of the whole map. The amplitude is zero where either array is masked. The arrays
    are read directly, because poppy's own methods would copy or convert the whole of them.
    """
    # Either may be a single number, which applies to every pixel.
    if {np.shape(optic.opd), np.shape(optic.amplitude)} - {shape, (1,), ()}:
        raise ValueError(f"{NAME} has an opd and an amplitude of different shapes. Crop one.")
    # `from_array` separates an array's `values` from its `unit`, from its mask of valid pixels
    # (`illumination`), and from any complex `phasors`. Each of those is None if there is none.
    heights, light = (
        from_array(array[window] if np.ndim(array) == 2 else np.ravel(array), NAME)
        for array in (optic.opd, optic.amplitude)
    )
    if heights.phasors is not None or light.phasors is not None:
        raise ValueError(NOT_REAL)
    amplitude = light.values
    for mask in (heights.illumination, light.illumination):
        amplitude = amplitude if mask is None else amplitude * mask
    opd, amplitude = np.broadcast_arrays(heights.values, amplitude)
    return opd, amplitude, heights.unit or u.m
