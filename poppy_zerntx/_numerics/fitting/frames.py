"""The fit of many frames with the same samples, each frame with its own weights.

A run of frames with equal weights shares its Gram matrix and that matrix's factor. The frames are
taken a few at a time, so that each stays in the processor's cache while it is worked on.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array, chunks
from ..evaluation.grid import Stack
from ..zernike.modes import count
from .designs import Grid, Scatter
from .factors import REFINE_GAIN, noise_gain, normal_factors
from .least_squares import Factors

_FEW = 2000  # the most samples that are subtracted from a Gram matrix one by one
_WHOLE = 1 << 22  # the largest design matrix, in entries, that is stored for all frames


class OnPixels:
    """Frames (frame, y, x) on a grid. The methods are those of a design, for a stack of frames."""

    samples_at_a_time = 1 << 16

    def __init__(self, grid: Grid) -> None:
        stack = Stack(grid.tiling, grid.order)
        self.inside = grid.tiling.inside
        self.width = grid.width
        self.gram = grid.gram
        self.columns = grid.columns
        self.moments = stack.moments
        self.subtract = stack.subtract


class AtPoints:
    """Frames (frame, sample), of which the design covers the increasing indices `where`."""

    samples_at_a_time = 1 << 20  # a product with the design matrix is slow for only a few frames

    def __init__(self, design: Scatter, where: Array, size: int) -> None:
        self.inside = np.zeros(size, bool)
        self.inside[where] = True
        self.width = design.width
        self._design = design
        self._where = where
        # With zeros for the samples outside, whole frames can be multiplied as they lie in memory.
        self._matrix = None
        if size * count(design.order) <= _WHOLE:
            self._matrix = np.zeros((design.width, size))
            for part, entries in design.blocks():
                self._matrix[:, where[part]] = entries

    def gram(self, weights: Array) -> Array:
        return self._design.gram(weights[self._where])

    def columns(self, samples: Array) -> Array:
        if self._matrix is None:
            return self._design.columns(np.searchsorted(self._where, samples))
        return self._matrix[:, samples]

    def moments(self, frames: Array) -> Array:
        if self._matrix is None:
            return self._design.moments(frames[:, self._where])
        return (self._matrix @ frames.T).T  # BLAS is faster in this order

    def subtract(self, coefficients: Array, frames: Array) -> None:
        if self._matrix is None:
            frames[:, self._where] -= self._design.evaluate(coefficients)
        else:
            frames -= coefficients @ self._matrix


class Series(NamedTuple):
    """The fits of some frames."""

    coefficients: Array  # (frame, fitted column)
    squares: Array  # each residual's weighted sum of squares
    runs: Array  # which of `factors` is each frame's
    factors: list[Factors | None]
    is_reliable: Array  # False for a frame that must be fitted again on its own
    residual: Array  # NaN where a sample was not used
    valid: Array  # which samples were used


def fit(samples: OnPixels | AtPoints, cube: Array, weights: Array | None, fitted: Array) -> Series:
    """Fit the columns with the indices `fitted` to each frame.

    The weights are one frame or a cube. A frame is marked unreliable if its normal equations are
    too inaccurate, or if it has an infinite value.
    """
    parts = list(chunks(len(cube), cube[0].size, samples.samples_at_a_time))
    gray = None if weights is None or weights.dtype == bool else weights

    def weighted(frames: Array, part: slice) -> Array:
        if gray is None:
            return frames
        return frames * (gray[part] if gray.ndim == cube.ndim else gray)

    # Step 1: find the valid samples. A NaN is not equal to itself.
    valid = np.equal(cube, cube, order="C")
    valid &= samples.inside if weights is None else samples.inside & (weights > 0)

    # Step 2: the runs of frames with equal weights, and the factors of each run.
    starts_a_run = np.ones(len(cube), bool)
    if gray is None or gray.ndim < cube.ndim:
        starts_a_run[1:] = _differs_from_the_last(valid, parts)
    starts = np.flatnonzero(starts_a_run)
    runs = np.cumsum(starts_a_run) - 1
    grams = _grams(samples, valid, gray, starts)
    factors = [
        _factors(gram, fitted, valid[i], weighted(valid[i : i + 1], slice(i, i + 1)))
        for i, gram in zip(starts, grams, strict=True)
    ]
    is_reliable = np.array([each is not None for each in factors])[runs]
    needs_refining = any(each and noise_gain(each.inverse) > REFINE_GAIN for each in factors)

    # Step 3: solve for some frames at a time, and subtract the fit. The residual starts as the
    # data, with zeros at invalid samples. A second pass over it recovers lost precision.
    coefficients = np.zeros((len(cube), len(fitted)))
    squares = np.empty(len(cube))
    residual = np.empty(cube.shape)
    for part in parts:
        left = residual[part]
        invalid = ~valid[part]
        left[...] = cube[part]
        np.copyto(left, 0, where=invalid)
        for _ in range(2 if needs_refining else 1):
            with np.errstate(invalid="ignore"):
                moments = samples.moments(weighted(left, part))[:, fitted]
            is_reliable[part] &= np.isfinite(moments).all(axis=1)
            left[~is_reliable[part]] = 0
            moments[~is_reliable[part]] = 0

            solved = _solved(moments, runs[part], factors)
            coefficients[part] += solved
            of_every_column = np.zeros((len(left), samples.width))
            of_every_column[:, fitted] = solved
            samples.subtract(of_every_column, left)
            np.copyto(left, 0, where=invalid)
        flat = left.reshape(len(left), -1)
        squares[part] = np.vecdot(weighted(left, part).reshape(flat.shape), flat)
        np.copyto(left, np.nan, where=invalid)
    return Series(coefficients, squares, runs, factors, is_reliable, residual, valid)


def _solved(moments: Array, runs: Array, factors: list[Factors | None]) -> Array:
    """The normal equations' solutions (frame, fitted column). They are zero without factors."""
    solved = np.zeros(moments.shape)
    for run in range(runs[0], runs[-1] + 1):
        if own := factors[run]:
            frames = slice(*runs.searchsorted([run, run + 1]))
            solved[frames] = moments[frames] @ own.inverse @ own.inverse.T / own.total
    return solved


def _differs_from_the_last(valid: Array, parts: list[slice]) -> Array:
    """For each frame after the first, return whether its mask differs from the previous one."""
    flat = valid.reshape(len(valid), -1)
    later, earlier = flat[1:], flat[:-1]
    return np.concatenate([(later[part] != earlier[part]).any(axis=1) for part in parts])


def _factors(gram: Array, fitted: Array, valid: Array, weights: Array) -> Factors | None:
    """Factor the `fitted` rows and columns of a Gram matrix, or return None if that is unsafe."""
    size = int(np.count_nonzero(valid))
    if not size:
        return None
    total = float(size if weights.dtype == bool else weights.sum())
    normal = normal_factors(gram.take(fitted, axis=0).take(fitted, axis=1) / total)
    return normal and Factors(*normal, gram[0, fitted] / total, total, size)


def _grams(
    samples: OnPixels | AtPoints, valid: Array, gray: Array | None, frames: Array
) -> Iterator[Array]:
    """Yield the Gram matrices of these frames. `gray` holds the weights, unless all are 1.

    Start from the matrix of all samples that are valid in any frame. For a frame that lacks only a
    few of them, subtracting their contribution is much faster than computing a new matrix.
    """
    if gray is not None and gray.ndim == valid.ndim:
        yield from (samples.gram(valid[i] * gray[i]) for i in frames)
        return

    def weights_of(is_valid: Array) -> Array:
        return is_valid if gray is None else is_valid * gray

    ever_valid = np.asarray(valid[frames].any(axis=0))
    weights = weights_of(ever_valid)
    whole = samples.gram(weights)
    most_weight = weights.sum() / 4  # taking out more than this would lose digits
    for some in chunks(len(frames), samples.width * _FEW, 1 << 21):
        lacking = {i: np.flatnonzero(valid[i] != ever_valid) for i in frames[some]}
        few = {
            i: indices
            for i, indices in lacking.items()
            if len(indices) <= _FEW and weights.take(indices).sum() < most_weight
        }
        # One evaluation serves all of these frames: (column, sample).
        every = np.concatenate([np.zeros(0, int), *few.values()])
        entries = samples.columns(every)
        if gray is not None:
            entries *= np.sqrt(weights.take(every))
        start = 0
        for i in frames[some]:
            if i in few:
                own = entries[:, start : start + len(few[i])]
                start += len(few[i])
                yield whole - own @ own.T
            else:
                yield samples.gram(weights_of(valid[i]))
