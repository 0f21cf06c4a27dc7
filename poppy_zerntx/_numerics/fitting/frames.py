"""The fit of many frames with the same samples, each frame with its own weights.

For the design matrix A (sample, column) and a frame's weights W and values f, the coefficients c
solve the normal equations AᵀWA c = AᵀWf. AᵀWA is the Gram matrix, and AᵀWf holds the moments.

A run is a sequence of consecutive frames with equal weights, which share a Gram matrix and its
factor. The frames are taken a few at a time, so that each stays in the processor's cache while it
is worked on.

`samples` is the design matrix for a stack of frames. It has `width` columns, of which column 0 is
piston, and `inside` marks the samples in the pupil. `gram` computes AᵀWA, `moments` Aᵀf, and
`columns` Aᵀ at some flat indices. `subtract` takes Ac from frames in place.

A run's `Factors` are for its weights divided by their sum, `total`. They hold the triangular R with
RᵀR = AᵀWA, its `inverse`, the columns' weighted `means`, and the number of valid samples, `size`.
`normal_factors` gives R and R⁻¹, or None if the normal equations would be too inaccurate.

A sample is valid if it is in the pupil, is not NaN, and has a positive weight. "Gray" weights are
numbers, as opposed to a boolean mask.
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

_MAX_SUBTRACTED = 2000  # the most samples that are subtracted from a Gram matrix one by one
_MAX_STORED = 1 << 22  # the largest design matrix, in entries, that is stored for all frames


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
    """Frames (frame, sample) of `size` scattered samples, with the same methods as `OnPixels`.

    The design covers only the samples inside the pupil, whose increasing indices are `where`.
    """

    samples_at_a_time = 1 << 20  # a product with the design matrix is slow for only a few frames

    def __init__(self, design: Scatter, where: Array, size: int) -> None:
        self.inside = np.zeros(size, bool)
        self.inside[where] = True
        self.width = design.width
        self._design = design
        self._where = where
        # With zeros for the samples outside, whole frames can be multiplied as they lie in memory.
        self._matrix = None
        if size * count(design.order) <= _MAX_STORED:
            self._matrix = np.zeros((design.width, size))
            for part, entries in design.blocks():
                self._matrix[:, where[part]] = entries

    def gram(self, weights: Array) -> Array:
        """Return the Gram matrix (column, column) for one whole frame of weights (sample,)."""
        return self._design.gram(weights[self._where])

    def columns(self, samples: Array) -> Array:
        """Return the entries (column, sample) at these indices of a frame, all inside the pupil."""
        if self._matrix is None:
            return self._design.columns(np.searchsorted(self._where, samples))
        return self._matrix[:, samples]

    def moments(self, frames: Array) -> Array:
        """Return the sums (frame, column) of each column times each frame."""
        if self._matrix is None:
            return self._design.moments(frames[:, self._where])
        return (self._matrix @ frames.T).T  # BLAS is faster in this order

    def subtract(self, coefficients: Array, frames: Array) -> None:
        """Subtract the wavefronts with `coefficients` (frame, column) from `frames`, in place."""
        if self._matrix is None:
            frames[:, self._where] -= self._design.evaluate(coefficients)
        else:
            frames -= coefficients @ self._matrix


class Series(NamedTuple):
    """The fits of some frames."""

    coefficients: Array  # (frame, fitted column)
    squares: Array  # each residual's weighted sum of squares
    runs: Array  # which of `factors` is each frame's
    factors: list[Factors | None]  # for each run; None if its normal equations are unsafe
    is_reliable: Array  # False for a frame that must be fitted again on its own
    residual: Array  # NaN where a sample was not used
    valid: Array  # which samples were used


def fit(samples: OnPixels | AtPoints, cube: Array, weights: Array | None, fitted: Array) -> Series:
    """Fit the columns with the indices `fitted` to each frame of `cube`.

    `cube` is (frame, y, x) or (frame, sample), with NaN for missing data. `weights` has the shape
    of one frame or of the cube, and is None for equal weights. A frame is marked unreliable if its
    normal equations are too inaccurate, or if it has an infinite value. Its results are then
    meaningless, and the caller must fit it again on its own.

    The result has `coefficients` (frame, fitted column), and a `residual` in the shape of `cube`
    that is NaN at invalid samples.
    """
    parts = list(chunks(len(cube), cost=cube[0].size, budget=samples.samples_at_a_time))
    # A boolean mask only decides which samples are valid, so nothing is multiplied by it.
    gray_weights = None if weights is None or weights.dtype == bool else weights

    def weighted(frames: Array, part: slice) -> Array:
        if gray_weights is None:
            return frames
        return frames * (gray_weights[part] if gray_weights.ndim == cube.ndim else gray_weights)

    # Step 1: find the valid samples. A NaN is not equal to itself. In C order, the masks can be
    # flattened without a copy.
    valid = np.equal(cube, cube, order="C")
    valid &= samples.inside if weights is None else samples.inside & (weights > 0)

    # Step 2: the runs of frames with equal weights, and the factors of each run. If each frame has
    # gray weights of its own, they are not compared, and each frame is a run.
    starts_a_run = np.ones(len(cube), bool)
    if gray_weights is None or gray_weights.ndim < cube.ndim:
        starts_a_run[1:] = _differs_from_previous(valid, parts)
    starts = np.flatnonzero(starts_a_run)
    runs = np.cumsum(starts_a_run) - 1  # each frame's run
    grams = _grams(samples, valid, gray_weights, starts)
    factors = [  # None if unreliable. The last argument is the weights of the frame i.
        _factors(gram, fitted, valid[i], weighted(valid[i : i + 1], slice(i, i + 1)))
        for i, gram in zip(starts, grams, strict=True)
    ]
    is_reliable = np.array([each is not None for each in factors])[runs]
    # The noise gain is the most by which the samples' layout amplifies a coefficient's noise, and
    # is 1 for even coverage. Rounding errors grow as its square, so a large one needs two passes.
    needs_refining = any(each and noise_gain(each.inverse) > REFINE_GAIN for each in factors)

    # Step 3: solve for some frames at a time, and subtract the fit. The residual starts as the
    # data, with zeros at invalid samples. A second pass fits the residual, and adds the correction.
    coefficients = np.zeros((len(cube), len(fitted)))
    squares = np.empty(len(cube))  # each residual's weighted sum of squares
    residual = np.empty(cube.shape)
    for part in parts:
        chunk_residual = residual[part]
        invalid = ~valid[part]
        chunk_residual[...] = cube[part]
        np.copyto(chunk_residual, 0, where=invalid)
        for _ in range(2 if needs_refining else 1):
            with np.errstate(invalid="ignore"):
                moments = samples.moments(weighted(chunk_residual, part))[:, fitted]
            # An infinite value shows in the moments. Zero the unreliable frames, to keep
            # infinities out of the arithmetic below.
            is_reliable[part] &= np.isfinite(moments).all(axis=1)
            chunk_residual[~is_reliable[part]] = 0
            moments[~is_reliable[part]] = 0

            solved = _solved(moments, runs[part], factors)  # which divides by each run's `total`
            coefficients[part] += solved
            of_every_column = np.zeros((len(chunk_residual), samples.width))
            of_every_column[:, fitted] = solved
            samples.subtract(of_every_column, chunk_residual)
            np.copyto(chunk_residual, 0, where=invalid)  # the fit was subtracted there too
        flat = chunk_residual.reshape(len(chunk_residual), -1)
        squares[part] = np.vecdot(weighted(chunk_residual, part).reshape(flat.shape), flat)
        np.copyto(chunk_residual, np.nan, where=invalid)
    return Series(coefficients, squares, runs, factors, is_reliable, residual, valid)


def _solved(moments: Array, runs: Array, factors: list[Factors | None]) -> Array:
    """Solve the normal equations for `moments` (frame, fitted column), in the same shape.

    `runs` (frame,) is each frame's index in `factors`, and never decreases. The solution is R⁻¹R⁻ᵀ
    times the moments, over the sum of the weights. It is zero for a run whose factors are None.
    """
    solved = np.zeros(moments.shape)
    for run in range(runs[0], runs[-1] + 1):
        if run_factors := factors[run]:
            frames = slice(*runs.searchsorted([run, run + 1]))
            solved[frames] = (
                moments[frames] @ run_factors.inverse @ run_factors.inverse.T / run_factors.total
            )
    return solved


def _differs_from_previous(valid: Array, parts: list[slice]) -> Array:
    """For each frame after the first, return whether its mask differs from the previous one.

    `valid` (frame, ...) holds the masks, which are compared in the chunks of frames `parts`.
    """
    flat = valid.reshape(len(valid), -1)
    later, earlier = flat[1:], flat[:-1]
    return np.concatenate([(later[part] != earlier[part]).any(axis=1) for part in parts])


def _factors(gram: Array, fitted: Array, valid: Array, weights: Array) -> Factors | None:
    """Factor the `fitted` rows and columns of a Gram matrix, or return None if ill-conditioned.

    `gram` is one frame's AᵀWA for all the columns. `valid` is that frame's mask, and `weights` is
    either the same mask, or gray weights that are zero outside it. A frame with no valid sample
    also gives None.
    """
    size = int(np.count_nonzero(valid))
    if not size:
        return None
    total = float(size if weights.dtype == bool else weights.sum())
    normal = normal_factors(gram.take(fitted, axis=0).take(fitted, axis=1) / total)
    if normal is None:
        return None
    r, inverse = normal
    # Column 0 is piston, which is 1 everywhere, so row 0 holds the columns' weighted sums.
    return Factors(r, inverse, means=gram[0, fitted] / total, total=total, size=size)


def _grams(
    samples: OnPixels | AtPoints, valid: Array, gray_weights: Array | None, frames: Array
) -> Iterator[Array]:
    """Yield the Gram matrix (column, column) of each frame with an index in `frames`.

    `valid` (frame, ...) holds the masks of the whole cube. `gray_weights` has the shape of one
    frame or of the cube, and is None if all valid samples have the weight 1.

    Start from the matrix of all samples that are valid in any frame. For a frame that lacks only a
    few of them, up to `_MAX_SUBTRACTED`, subtracting their contribution is much faster than
    computing a new matrix. A sample with the weight w and the row a of A contributes w aᵀa.
    """
    if gray_weights is not None and gray_weights.ndim == valid.ndim:  # each frame has its own
        yield from (samples.gram(valid[i] * gray_weights[i]) for i in frames)
        return

    def weights_of(is_valid: Array) -> Array:
        return is_valid if gray_weights is None else is_valid * gray_weights

    ever_valid = np.asarray(valid[frames].any(axis=0))
    weights = weights_of(ever_valid)
    common_gram = samples.gram(weights)
    max_weight = weights.sum() / 4  # subtracting more would lose digits to cancellation
    # Take as many frames at a time as keeps `entries` within 16 MB.
    for some in chunks(len(frames), cost=samples.width * _MAX_SUBTRACTED, budget=1 << 21):
        # The flat indices of the samples that each frame lacks, and the frames that lack only few.
        lacking = {i: np.flatnonzero(valid[i] != ever_valid) for i in frames[some]}
        few = {
            i: indices
            for i, indices in lacking.items()
            if len(indices) <= _MAX_SUBTRACTED and weights.take(indices).sum() < max_weight
        }
        # One evaluation serves all of these frames. The empty array allows for an empty `few`.
        all_missing = np.concatenate([np.zeros(0, int), *few.values()])
        entries = samples.columns(all_missing)  # (column, sample)
        if gray_weights is not None:
            entries *= np.sqrt(weights.take(all_missing))
        start = 0
        for i in frames[some]:
            if i in few:
                missing_entries = entries[:, start : start + len(few[i])]
                start += len(few[i])
                yield common_gram - missing_entries @ missing_entries.T
            else:
                yield samples.gram(weights_of(valid[i]))
