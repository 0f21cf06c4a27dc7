"""Resampling of a map onto another grid of pixels, which may be rotated, scaled and skewed.

`at_centers` interpolates the map at the center of each new pixel. `over_pixels` averages it over
that pixel's area, in four steps:

1. Bin the map by a whole factor, so that two or more bins remain across a new pixel. The cost is
   then close to one pass over the map, however fine it is.
2. Evaluate the bins at k × k samples in each new pixel, about one to a bin.
3. Take the mean of the transmission, and the weighted mean of the OPD.
4. Correct that OPD, so that a smooth wavefront keeps its value at the pixel's center.

The map is `opd` and `transmission`, both (row, column). `pixels` is a `Lattice` of the new pixels,
in the map's fractional indices: their centers `x` and `y`, and the complex steps `right` and `up`
to the next column and row. `wanted` marks the new pixels to compute. A `Sampling` is k and the
bins' size, in pixels of the map. A spline is a function of fractional indices (y or x, point), and
`order` is its degree. The result, `Resampled`, has the new OPD and transmission.

A transmission is an amplitude, and may be negative. Its absolute value is the OPD's weight.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..arrays import Array, chunks
from ..geometry.lattice import Lattice
from . import binning, splines

_NOISE = 1e-13  # poppy's interpolation leaves up to this fraction of the peak where a mask is zero
# Pixels whose sizes differ by less than this fraction count as equal. A thin spider's width then
# has at most that error.
_SAME_SIZE = 0.01
# The transmission has an edge where its Laplacian exceeds this fraction of its peak. An apodizer of
# 50 pixels stays below it, and a spider that covers 1/50 of a bin exceeds it.
_EDGE = 0.03
_FEWEST_BINS = 512  # across the footprint. Bins blur an edge, and fewer would save little time.
MOST_SAMPLES = 256  # across a pixel
_CHUNK = 1 << 13  # samples, so that the temporary arrays stay in the processor's cache


class Resampled(NamedTuple):
    """A wavefront on the new pixels, as arrays (row, column)."""

    opd: Array
    transmission: Array
    # The averaged OPD minus that at the pixel's center, which reveals steps. None if not averaged.
    change: Array | None = None


class Sampling(NamedTuple):
    """How finely a map is evaluated."""

    samples: int  # k, across each new pixel
    bin_size: int  # in pixels of the map

    @classmethod
    def choose(cls, pixels: Lattice, map_size: int, samples: int | None) -> "Sampling":
        """Choose the bin size, and k if `samples` is None, for a map `map_size` pixels wide.

        The bin size is the spacing of the k samples, rounded up: 4 samples across a new pixel that
        spans 10 of the map's give bins of 3. The default k is the number of trial bins across a new
        pixel. Those are half a new pixel wide or, since bins blur an edge, small enough that about
        `_FEWEST_BINS` span the part of the map in use.
        """
        # A new pixel's two sides, in pixels of the map.
        shortest, longest = sorted([abs(pixels.right), abs(pixels.up)])
        tolerance = 1 - _SAME_SIZE  # keeps a ratio such as 2.01 from rounding up to 3
        if samples is None:
            footprint = min(map_size, max(pixels.shape) * shortest)  # the width of the part in use
            # The 10% lets a pupil that is a little smaller than the map have the same bins.
            trial_bin_size = max(1, int(1.1 * min(shortest / 2, footprint / _FEWEST_BINS)))
            samples = math.ceil(longest / trial_bin_size * tolerance)
            samples = min(samples, MOST_SAMPLES)
        return cls(samples, bin_size=math.ceil(shortest / samples * tolerance))

    def window(self, positions: Array, reach: float, size: int) -> slice:
        """Return the whole bins, on an axis of `size` pixels, that affect these positions.

        `positions` are fractional indices on that axis, and `reach` is how far beyond them the map
        is evaluated. The result is a slice of the map's pixels. Bins start at the array's edge, so
        that they stay in place as the pupil moves.
        """
        if not positions.size:
            return slice(0, 0)
        margin = reach + splines.MARGIN * self.bin_size  # a spline feels bins that far away
        first = math.floor((positions.min() - margin) / self.bin_size)
        last = math.ceil((positions.max() + margin) / self.bin_size)
        start, stop = np.clip([first * self.bin_size, (last + 1) * self.bin_size], 0, size).tolist()
        return slice(start, stop)


def at_centers(
    opd: Array, transmission: Array, pixels: Lattice, wanted: Array, order: int
) -> Resampled:
    """Interpolate a map at the centers of new pixels, keeping the edges of its mask hard.

    A new pixel has zero OPD and transmission if it is not `wanted`, or if the map's pixel under its
    center is dark or not finite. The splines use only the other, valid pixels of the map.
    """
    magnitude = np.where(np.isfinite(opd) & np.isfinite(transmission), np.abs(transmission), 0)
    valid = magnitude > _NOISE * magnitude.max()  # poppy's interpolation leaves noise in a mask
    if not valid.any():
        return Resampled(*np.zeros((2, *pixels.shape)))
    fitted = splines.fit(opd, valid, order), splines.fit_in_range(transmission, valid, order)
    return Resampled(*where_valid(fitted, valid, pixels, wanted))


def where_valid(
    fitted: Sequence[splines.Spline], valid: Array, pixels: Lattice, wanted: Array
) -> list[Array]:
    """Evaluate splines at the `wanted` centers that fall in a `valid` pixel, and zero elsewhere.

    `valid` (row, column) marks the map's pixels that have data. The result has one array in the
    shape of `pixels` for each of the splines `fitted`.
    """
    results = [np.zeros(pixels.shape) for _ in fitted]
    x, y = np.broadcast_arrays(pixels.x, pixels.y)
    # `_nearest` looks up the entry nearest to each point, and clips its indices to the array. A
    # border of False, which shifts the indices by 1, makes the points beyond the map invalid.
    bordered = np.pad(valid, 1)
    for some in chunks(len(x), cost=x.shape[1], budget=_CHUNK):  # a few rows at a time
        used = wanted[some] & _nearest(bordered, x[some] + 1, y[some] + 1)
        indices = np.array([y[some][used], x[some][used]])
        for result, spline in zip(results, fitted, strict=True):
            result[some][used] = spline(indices)
    return results


def over_pixels(
    opd: Array, transmission: Array, pixels: Lattice, wanted: Array, order: int, sampling: Sampling
) -> Resampled:
    """Average a map over the area of new pixels, by the four steps in the module's docstring."""
    k, size = sampling

    # Step 1: each bin's mean OPD, transmission and weight.
    bins = binning.block_means(opd, transmission, size)
    valid = bins.weight > _NOISE * bins.weight.max()  # poppy's interpolation leaves noise in a mask
    if not valid.any():
        return Resampled(*np.zeros((2, *pixels.shape)))
    spline = splines.fit(bins.opd, valid, order)
    # The new pixels, with a border of one for step 4, in the indices of the bins: index i of the
    # map is (i - (size - 1) / 2) / size there.
    grid = pixels.bordered().mapped(-(1 + 1j) * (size - 1) / 2 / size, 1 / size, 1j / size)
    extent = np.array(opd.shape) / size  # the map's height and width, in bins
    # This gives the mean transmission over the cell, 1 / k of a new pixel wide, around a sample.
    mask = _Mask(bins.transmission * valid, extent, grid.right / k, grid.up / k)

    # Steps 2 and 3, for the wanted pixels and the neighbors that step 4 needs.
    x, y = np.broadcast_arrays(grid.x, grid.y)
    reach = abs(grid.right) + abs(grid.up) + 1  # a pixel farther from the map gets no light
    is_near = (x > -reach) & (x < extent[1] + reach) & (y > -reach) & (y < extent[0] + reach)
    used = is_near & ndimage.maximum_filter(np.pad(wanted, 1), 3)
    centers = np.array([y[used], x[used]])  # (2, pixel)
    offsets = grid.offsets(k).ravel()  # from a pixel's center to its k² samples, as x + iy
    offsets = np.array([offsets.imag, offsets.real])  # (2, sample)
    sums = np.zeros((3, centers.shape[1]))
    for some in chunks(centers.shape[1], cost=k * k, budget=_CHUNK):
        indices = centers[:, None, some] + offsets[..., None]  # (2, sample, pixel)
        signed = mask.average_around(indices)
        weight = np.abs(signed)
        # Samples off the map have no weight, but must stay within the spline's padding.
        values = spline(np.clip(indices, -2, extent[:, None, None] + 1))
        sums[:, some] = np.sum(weight * values, axis=0), signed.sum(axis=0), weight.sum(axis=0)
    means = binning.Means(*np.zeros((3, *grid.shape)))
    opd_sum, transmission_sum, weight_sum = sums
    means.opd[used] = opd_sum / np.where(weight_sum > 0, weight_sum, 1)  # 0 for a dark pixel
    means.transmission[used] = transmission_sum / k**2
    means.weight[used] = weight_sum / k**2

    # Step 4: a mean exceeds the central value by half the curvature times the variance of the
    # positions averaged, to which both the samples and the bins add. `central_values` subtracts
    # that, and drops the border. The variances are in new pixels squared, and one bin is
    # |up| / area new pixels along x, and |right| / area along y.
    of_bins = binning.variance_of_steps(size) / grid.area**2
    variance_x = binning.variance_of_steps(k) + of_bins * abs(grid.up) ** 2
    variance_y = binning.variance_of_steps(k) + of_bins * abs(grid.right) ** 2
    result = binning.central_values(means, variance_x, variance_y)
    # The averaged OPD minus the map's at each center, from which the caller can detect steps.
    change = _change(result, opd, transmission, pixels) if k > 1 else None
    return Resampled(result, means.transmission[1:-1, 1:-1], change)


class _Mask:
    """A binned transmission, which can be averaged over the small cell around each sample.

    At an edge, each bin counts as a uniform square. That conserves the light, and moves the edge in
    proportion to any shift. Elsewhere the bins are interpolated linearly, so that an apodizer gets
    no steps. The two rules agree when the cells are as large as the bins.
    """

    def __init__(self, bins: Array, extent: Array, right: complex, up: complex) -> None:
        """Take the bins (row, column), the map's size in bins, and the steps between samples."""
        self._bins = np.pad(bins, 1, mode="edge")
        self._extent = extent[:, None, None]
        # Cells of this height and width tile each axis of the map evenly, at any rotation (Joseph
        # 1982, IEEE Trans. Med. Imaging 1, 192).
        cell = max(abs(right.imag), abs(up.imag)), max(abs(right.real), abs(up.real))
        self._cell = np.minimum(cell, 1)[:, None, None]
        self._is_edge = None
        if np.ptp(bins) > 0:
            is_edge = abs(ndimage.laplace(self._bins)) > _EDGE * np.abs(bins).max()
            # An entry is for the square between that bin's center and the next three.
            is_edge[:-1] |= is_edge[1:]
            is_edge[:, :-1] |= is_edge[:, 1:]
            self._is_edge = is_edge

    def average_around(self, indices: Array) -> Array:
        """Return the mean transmission (sample, pixel) at the indices (2, sample, pixel).

        `indices` are the samples' (y, x) in bins. Each sample stands for a cell, whose height and
        width `_cell` are at most one bin, and the four nearest bins count by their overlap with it.
        That keeps an edge sharp. Where `_is_edge` marks no jump among those bins, the cell is
        widened to one bin, which amounts to linear interpolation.
        """
        # The map spans the indices from -0.5 to `_extent` - 0.5, and is dark beyond them.
        # `_overlap(depth, width)` is the fraction of a cell past a line that its center is `depth`
        # past.
        depth = np.minimum(indices + 0.5, self._extent - 0.5 - indices)
        on_the_array = _overlap(depth, self._cell).prod(axis=0)
        if self._is_edge is None:  # the transmission is uniform
            return self._bins[0, 0] * on_the_array

        # `_bins` holds the transmission with a border of one bin, and the clip keeps the four
        # nearest bins within it. They are a and b below c and d, and meet at a `fraction` of 0.5.
        padded = np.clip(indices + 1, 0, self._extent + 0.5)
        whole = padded.astype(int)
        fraction = padded - whole
        width = self._bins.shape[1]
        corner = whole[0] * width + whole[1]  # the index of a in the flattened array
        up, right = _overlap(fraction - 0.5, np.where(self._is_edge.take(corner), self._cell, 1))
        a, b, c, d = (self._bins.take(corner + step) for step in (0, 1, width, width + 1))
        below, above = a + right * (b - a), c + right * (d - c)
        return (below + up * (above - below)) * on_the_array


def _overlap(depth: Array, width: Array) -> Array:
    """Return the fraction of a cell that is past a line, if its center is `depth` past the line."""
    # Rounding errors must not make a masked pixel gray when two grids coincide.
    return np.clip(0.5 + depth * ((1 + 1e-11) / width), 0, 1)


def _nearest(array: Array, x: Array, y: Array) -> Array:
    """Return the entries nearest to the fractional indices, which are clipped to the array."""
    return array[
        (y + 0.5).clip(0, array.shape[0] - 1).astype(int),
        (x + 0.5).clip(0, array.shape[1] - 1).astype(int),
    ]


def _change(averaged: Array, opd: Array, transmission: Array, pixels: Lattice) -> Array:
    """Return the averaged OPD minus the map's at each center, or zero if that has no data."""
    central, light = (_nearest(array, pixels.x, pixels.y) for array in (opd, transmission))
    has_data = (np.abs(light) > _NOISE) & np.isfinite(central)
    return np.where(has_data, averaged - central, 0)
