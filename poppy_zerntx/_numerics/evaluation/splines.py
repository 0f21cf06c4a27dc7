"""Spline interpolation of a map that has missing pixels.

A spline is fitted to a whole array at once, and each pixel's influence on a cubic one falls by a
factor of 2 + √3 = 3.7 per pixel. So only the part of the map around the points matters, and missing
pixels do little harm once they continue the valid ones smoothly. Beyond `MARGIN` pixels, the
influence is negligible.

A `Spline` is a function from fractional indices (row or column, point) to the values there.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import ndimage

from ..arrays import Array

MARGIN = 12  # pixels, beyond which the influence is below 2e-7
Spline: TypeAlias = Callable[[Array], Array | float]  # takes fractional indices (2, point)


def fit(values: Array, valid: Array, order: int) -> Spline:
    """Return the spline of degree `order` through `values` (row, column) where `valid` is True.

    At least one value must be valid.
    """
    # Subtracting a piston makes zero a fair guess for the pixels far from any data.
    piston = float(values.flat[valid.argmax()])  # the first valid value
    # The border continues the map beyond its edges, as for any other missing pixel.
    padded = np.zeros(np.add(values.shape, 2 * MARGIN))
    inner = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
    np.subtract(values, piston, out=padded[inner], where=valid, dtype=float)
    _extend(padded, np.pad(valid, MARGIN))  # extrapolates into the missing pixels near valid ones
    if order > 1:  # for lower degrees, the values are already the B-spline coefficients
        ndimage.spline_filter(padded, order, output=padded)
    any_order = partial(ndimage.map_coordinates, order=order, prefilter=False)
    evaluate = _cubic if order == 3 else any_order  # `_cubic` gives the same values faster
    return lambda indices: evaluate(padded, indices + MARGIN) + piston


def fit_in_range(values: Array, valid: Array, order: int) -> Spline:
    """Return the spline of degree `order` through the `valid` values, clipped to their range.

    `values` and `valid` are (row, column). The clipping keeps a transmission from overshooting at a
    step. If the values are uniform, the spline returns one number for all the points.
    """
    known = values[valid]
    low, high = float(known.min()), float(known.max())
    if high - low <= 1e-12 * abs(high):  # most maps transmit uniformly
        return lambda _: high
    spline = fit(values, valid, order)
    return lambda indices: np.clip(spline(indices), low, high)


def _cubic(coefficients: Array, indices: Array) -> Array:
    """Evaluate a cubic B-spline with `coefficients` (row, column) at `indices` (2, point).

    At a fraction t past the index i, with s = 1 - t, the coefficients i - 1 to i + 2 along each
    axis have the weights

        s³ / 6,  (3t³ - 6t² + 4) / 6,  (3s³ - 6s² + 4) / 6,  t³ / 6.

    `map_coordinates` gives the same in twice the time, because it tests each of the 4 × 4
    coefficients against the edges of the array. Here the caller's padding must keep them inside.
    """
    whole = indices.astype(int)
    t = indices - whole  # (2, point), as is each of the four weights, which are scaled by 6
    s = 1 - t
    t_cubed, s_cubed = t * t * t, s * s * s
    weights = s_cubed, 3 * (t_cubed - 2 * t * t) + 4, 3 * (s_cubed - 2 * s * s) + 4, t_cubed
    width = coefficients.shape[1]
    corner = (whole[0] - 1) * width + (whole[1] - 1)  # in the flattened array
    total = np.zeros(corner.shape)
    # Slicing off the first i × width + j entries moves every corner by i rows and j columns.
    for i in range(4):
        row = np.zeros(corner.shape)
        for j in range(4):
            row += weights[j][1] * coefficients.ravel()[i * width + j :].take(corner)
        total += weights[i][0] * row
    return total / 36


def _extend(values: Array, known: Array) -> None:
    """Extrapolate `values` (row, column) linearly from the pixels where `known` is True.

    Both arrays are updated in place, one layer of neighbors at a time, and must have a border of
    `MARGIN` unknown pixels. A new pixel is the mean of the extrapolations from its known neighbors.
    Repeating the nearest value instead would leave a kink wherever the map has a slope. Pixels more
    than `MARGIN` - 2 steps from the data are left as they are.
    """
    steps = np.array([[1], [-1], [values.shape[1]], [-values.shape[1]]])  # to the four neighbors
    touches = np.zeros_like(known)
    touches[1:-1, 1:-1] = known[:-2, 1:-1] | known[2:, 1:-1] | known[1:-1, :-2] | known[1:-1, 2:]
    layer = np.flatnonzero(touches & ~known)
    values, known = values.ravel(), known.ravel()
    for _ in range(MARGIN - 2):  # `far` looks two pixels beyond a layer, and must stay in the array
        near, far = layer + steps, layer + 2 * steps  # (direction, pixel)
        has_near = known[near]
        # A neighbor with no known pixel behind it gives no slope, and is repeated.
        slopes = np.where(known[far], values[near] - values[far], 0)
        values[layer] = np.sum(values[near] + slopes, axis=0, where=has_near) / has_near.sum(axis=0)
        known[layer] = True
        # The next layer is this one's unknown neighbors, each listed once.
        candidates = np.sort(near[~known[near]])
        layer = candidates[np.diff(candidates, prepend=-1) > 0]  # np.unique is slower
