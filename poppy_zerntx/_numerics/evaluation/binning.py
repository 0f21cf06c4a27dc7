"""Means of a wavefront over square blocks of samples, and the correction of such means.

The transmission is averaged over the area. The OPD is averaged with the transmission's magnitude
as its weight, so masked samples do not count. `Means` holds three arrays (row, column): the mean
OPD, the mean transmission, and the mean weight.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, chunks

# Two pixels whose weights differ by more than this fraction lie at an edge. The mean OPD of one of
# them then belongs to a point that is off its center.
_UNEVEN = 0.1


class Means(NamedTuple):
    """Means over blocks, as arrays (row, column). All three are zero where there are no data."""

    opd: Array
    transmission: Array
    weight: Array  # the mean of the transmission's magnitude


def block_means(opd: Array, transmission: Array, size: int) -> Means:
    """Average two real arrays (row, column) over blocks of `size` × `size` samples.

    A sample at which either is not finite transmits nothing. The last blocks may be incomplete, and
    are averaged over the samples that they have.
    """
    height, width = opd.shape
    rows, columns = math.ceil(height / size), math.ceil(width / size)
    sums = np.empty((3, rows, columns))  # of the weighted OPD, the transmission and the weight
    # A few rows at a time stay in the processor's cache, so the map is read from memory only once.
    whole_rows = list(chunks(height // size, size * width, 1 << 16))
    incomplete_row = [slice(rows - 1, rows)] if height % size else []
    for some in whole_rows + incomplete_row:  # slices of the rows of blocks
        part = np.s_[size * some.start : size * some.stop]
        shape = some.stop - some.start, -1, width  # (block, row within it, column)
        # Sum down each block, pad the width to whole blocks with zeros, and sum across each block.
        strips = np.zeros((3, shape[0], size * columns))
        strips[..., :width] = _column_sums(
            opd[part].reshape(shape), transmission[part].reshape(shape)
        )
        sums[:, some] = (strips.reshape(-1, size) @ np.ones(size)).reshape(3, -1, columns)

    # Turn the sums into means in place. Each block has `down` × `across` samples.
    weighted_opd, _, weight = sums
    weighted_opd /= np.where(weight > 0, weight, 1)  # a block with no weight keeps an OPD of 0
    down, across = (np.minimum(size, n - np.arange(0, n, size)) for n in (height, width))
    sums[1:] /= down[:, None] * across
    return Means(*sums)


def _column_sums(opd: Array, transmission: Array) -> tuple[Array, Array, Array]:
    """Sum the weighted OPD, the transmission and the weight (block, row, column) over the rows."""
    opd, signed = np.asarray(opd, float), np.asarray(transmission, float)
    is_finite = np.isfinite(opd) & np.isfinite(signed)
    if not is_finite.all():
        opd, signed = np.where(is_finite, opd, 0.0), np.where(is_finite, signed, 0.0)
    signed_sums = signed.sum(axis=1)
    if signed.min() >= 0:  # as nearly always, which saves two passes
        return np.einsum("brc,brc->bc", signed, opd), signed_sums, signed_sums
    weight = np.abs(signed)
    return np.einsum("brc,brc->bc", weight, opd), signed_sums, weight.sum(axis=1)


def central_values(means: Means, variance_x: float, variance_y: float) -> Array:
    """Correct each mean OPD to the value at the center of its pixel, and drop the outer pixels.

    If samples are spread about a center with the variance σ² along an axis, in pixels squared, then
    their mean exceeds the central value by σ²/2 times the second derivative along that axis. That
    derivative is taken as the second difference, which is why `means` has a border of one pixel.
    A pixel is one block of `means`, and `variance_x` and `variance_y` are its σ² along each axis.
    """
    opd, _, weight = means
    inner = np.s_[1:-1, 1:-1]
    result = opd[inner].copy()
    for variance, before, after in (
        (variance_x, np.s_[1:-1, :-2], np.s_[1:-1, 2:]),
        (variance_y, np.s_[:-2, 1:-1], np.s_[2:, 1:-1]),
    ):
        # Where the weight changes by the fraction `_UNEVEN` or more, the pixel is at an edge. A
        # mean there belongs to a point off its pixel's center, so no correction is made.
        change = np.maximum(abs(weight[before] - weight[inner]), abs(weight[after] - weight[inner]))
        is_even = change < _UNEVEN * weight[inner]
        result -= is_even * (variance / 2) * (opd[before] + opd[after] - 2 * opd[inner])
    return result


def variance_of_steps(count: int) -> float:
    """Return the variance of the positions of `count` samples that evenly fill a width of 1."""
    return (1 - 1 / count**2) / 12
