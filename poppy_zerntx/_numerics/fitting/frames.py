"""The fit of many maps on one grid, each with its own weights.

Frames with equal weights share their Gram matrix and its factor. The frames are taken a few at a
time, so that each stays in the processor's cache while it is worked on.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, chunks
from ..drawing.grid import Stack, Tiling
from ..zernike.basis import modes_at
from ..zernike.modes import count, order_of, padded
from .least_squares import REFINE_GAIN, Grid, noise_gain, normal_factors

_PIXELS = 1 << 16  # in the frames that are taken at a time
_FEW = 2000  # the most pixels that are taken out of a Gram matrix one by one


class Frame(NamedTuple):
    """One frame's fit. The factors are as in `least_squares.Solution`."""

    coefficients: Array
    factor: Array
    inverse: Array
    square: float  # the residual's weighted mean square
    total: float  # the sum of the weights
    size: int  # the number of samples that count


def fit(
    tiling: Tiling, cube: Array, weights: Array | None, nterms: int, residual: Array
) -> list[Frame | None]:
    """Fit the frames (frame, y, x), and write what is left of them into `residual`.

    The weights are one frame or a cube. A frame gets None if its normal equations cannot be
    trusted, or if it has an infinite value: it must then be fitted on its own.
    """
    order = order_of(nterms)
    stack, parts = Stack(tiling, order), list(chunks(len(cube), cube[0].size, _PIXELS))
    inside = tiling.inside if weights is None else tiling.inside & (weights > 0)
    inside = np.broadcast_to(inside, cube.shape)
    grey = (
        None if weights is None or weights.dtype == bool else np.broadcast_to(weights, cube.shape)
    )

    def weighted(frames: Array, part: slice) -> Array:
        return frames if grey is None else frames * grey[part]

    # Step 1: each frame's lit pixels and its moments. `residual` starts as the data, with zeros
    # where it is dark. A frame is new if its weights differ from those of the one before it.
    lit, is_new = np.empty(cube.shape, bool), np.ones(len(cube), bool)
    moments = np.empty((len(cube), nterms))
    with np.errstate(invalid="ignore"):
        for part in parts:
            np.logical_and(cube[part] == cube[part], inside[part], out=lit[part])  # not NaN
            residual[part] = cube[part]
            np.copyto(residual[part], 0, where=~lit[part])
            moments[part] = stack.moments(weighted(residual[part], part))[:, :nterms]
    if grey is None or not grey.strides[0]:
        is_new[1:] = [not np.array_equal(a, b) for a, b in pairwise(lit)]
    new, group = np.flatnonzero(is_new), np.cumsum(is_new) - 1

    # Step 2: the factors of each new frame's Gram matrix. Its first entry is the weights' sum.
    sizes, totals, factors = [np.count_nonzero(lit[i]) for i in new], [], []
    for gram, size in zip(_grams(Grid(tiling, order), lit, grey, new), sizes, strict=True):
        totals.append(gram[0, 0])
        factors.append(normal_factors(gram[:nterms, :nterms] / gram[0, 0]) if size else None)
    is_sound = np.array([each is not None for each in factors])[group] & np.isfinite(moments).all(1)
    residual[~is_sound], moments[~is_sound] = 0, 0

    # Step 3: solve, and subtract the fit. A second round on the residual wins back lost digits.
    rounds = 1 + any(each and noise_gain(each[1]) > REFINE_GAIN for each in factors)
    terms, squares = np.zeros(moments.shape), np.empty(len(cube))
    for rounds_left in reversed(range(rounds)):
        step = np.zeros(moments.shape)
        for each, total, start, stop in zip(factors, totals, new, [*new[1:], None], strict=True):
            if each:
                step[start:stop] = moments[start:stop] @ each[1] @ each[1].T / total
        terms += step
        for part in parts:
            left, dark = residual[part], ~lit[part]
            stack.subtract(padded(step[part]), left)
            np.copyto(left, 0, where=dark)
            if rounds_left:
                moments[part] = stack.moments(weighted(left, part))[:, :nterms]
            else:
                rows = len(left), -1
                squares[part] = np.vecdot(weighted(left, part).reshape(rows), left.reshape(rows))
                np.copyto(left, np.nan, where=dark)
    return [
        Frame(terms[i], each[0], each[1], squares[i] / totals[g], totals[g], int(sizes[g]))
        if is_sound[i] and (each := factors[g])
        else None
        for i, g in enumerate(group)
    ]


def _grams(grid: Grid, lit: Array, grey: Array | None, frames: Array) -> Iterator[Array]:
    """The Gram matrices of these frames. `grey` is the cube of weights, unless all are 1.

    A frame that lacks only a few of the pixels that are ever lit takes their share out of the
    matrix of all those pixels, which is far quicker than making its own.
    """
    tiling, ever = grid.tiling, np.asarray(lit.any(axis=0))
    weights = ever if grey is None else ever * grey[0]
    whole: Any = grid.gram(weights) if grey is None or not grey.strides[0] else None
    for some in chunks(len(frames), count(grid.order) * _FEW, 1 << 21):
        lacking = [np.flatnonzero(lit[i] != ever) for i in frames[some]]
        is_near = [
            whole is not None and len(each) <= _FEW and 4 * weights.take(each).sum() < whole[0, 0]
            for each in lacking
        ]
        lacking = [each if near else each[:0] for each, near in zip(lacking, is_near, strict=True)]
        row, column = np.divmod(np.concatenate(lacking), len(tiling.x))
        points = tiling.pose.on_disk(tiling.x[column], tiling.y[row])
        modes = modes_at(tiling.pose.region, grid.order, points)
        if grey is not None:
            modes *= np.sqrt(weights[row, column])
        own = np.split(modes, np.cumsum([len(each) for each in lacking[:-1]], dtype=int), axis=1)
        for i, near, part in zip(frames[some], is_near, own, strict=True):
            yield (
                whole - part @ part.T
                if near
                else grid.gram(lit[i] if grey is None else lit[i] * grey[i])
            )
