"""Fit each pupil's own samples, in one frame or in many.

`fit_frame` fits one frame, one pupil at a time, and is the fallback for every other method. The
frames of one pupil are first fitted together, which is much faster. `fit_series` then passes the
unreliable ones to `fit_frame`, which also raises the errors.

- `pupils` is one pupil or a batch. `pupils.shape` is the shape of the batch, or () for one pupil.
- `Samples` has `values` ([frame,] y, x), `weights` (None if equal) and a `layout` of positions.
- A `Part` is one pupil's samples with their design matrix, whose columns are the modes. Its `size`
  counts the valid samples, and its `total` is the sum of their weights.
- A `Task` says which `columns` to fit. `chosen` holds the modes that the user asked for, or is None
  if the user has no choice. `hidden_pistons` is the number of those modes minus that of the
  columns: 1 if slopes have no column for a chosen piston, -1 if a wrapped phase adds one, or 0.
  Its `advice` ends the message about a poor fit, and `name` is the argument that holds the data.
- `Factors` holds the triangular factor R of a fit's normal equations, its inverse, the columns'
  weighted `means`, and the `size` and `total` of the samples. Fits with the same samples and
  weights share one.
- `Fits` has a fit for each frame and pupil. `which` ([frame,] [pupil]) is the index of each fit's
  entry in the list `factors`.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._checks import limits
from .._checks.warning import warn
from .._numerics.arrays import Array
from .._numerics.evaluation import segments
from .._numerics.fitting import frames
from .._numerics.fitting.designs import Scatter
from .._numerics.fitting.factors import POOR_GAIN, Undetermined
from .._numerics.fitting.least_squares import Factors, Solution
from .._numerics.geometry.placement import Geometry
from .._numerics.zernike.modes import order_of
from .chosen_modes import ChosenModes
from .parts import Part, on_pixels, parts_of
from .samples import Samples

_FILL_THE_PUPIL = (
    "Fit fewer modes, or use a pupil that the samples fill, such as one with an obscuration."
)
_MOST_LISTED = 50  # frames in one message


class Task(NamedTuple):
    """Which columns of a design to fit, and what to advise if the samples do not determine them."""

    columns: Array
    name: str  # of the argument that holds the data
    chosen: ChosenModes | None = None  # for the advice to fit fewer; None if the user has no choice
    advice: str = _FILL_THE_PUPIL  # the advice for a poor fit, and for any fault without `chosen`
    # 1 if `chosen` has a piston with no column, as for slopes; -1 if the first column is a piston
    # that `chosen` lacks, as for a wrapped phase.
    hidden_pistons: int = 0


class Fits(NamedTuple):
    """The fits of a map or a cube, in the values' unit.

    The first three arrays begin with any axis of frames, and then any axis of pupils.
    """

    coefficients: Array  # (..., fitted column)
    mean_squares: Array  # of the residuals, weighted
    which: Array  # the index of each fit's entry in `factors`, which frames may share
    factors: list[Factors]
    residual: Array  # in the samples' shape, with NaN where one was not used
    used: Array  # which samples were used

    @property
    def rows(self) -> Array:
        """The coefficients (fit, fitted column), with the frames and pupils along one axis."""
        return self.coefficients.reshape(self.which.size, -1)

    def without_samples(self) -> "Fits":
        """Drop the large arrays, and keep what a result needs to give its covariance later."""
        return self._replace(residual=np.empty(0), used=np.empty(0))

    def without_piston(self) -> "Fits":
        """Drop the first column, a piston that was fitted only to keep it out of the others."""
        # The trailing blocks of R and its inverse describe the other modes, minus their means.
        # So the new means are zero. The piston has used up one sample's degree of freedom.
        factors = [
            f._replace(
                r=f.r[1:, 1:], inverse=f.inverse[1:, 1:], means=0 * f.means[1:], size=f.size - 1
            )
            for f in self.factors
        ]
        return self._replace(coefficients=self.coefficients[..., 1:], factors=factors)

    def groups(self) -> Iterator[tuple[Factors, Array]]:
        """Yield each `Factors` in use, with the flat indices of the fits that share it."""
        which = self.which.ravel()
        by_group = np.argsort(which, kind="stable")
        groups, starts = np.unique(which[by_group], return_index=True)
        for group, members in zip(groups, np.split(by_group, starts[1:]), strict=True):
            yield self.factors[group], members

    def of_each(self, quantity: Callable[[Factors], float]) -> Array:
        """Return `quantity` of each fit's factors, as an array ([frame,] [pupil])."""
        return np.array([quantity(each) for each in self.factors])[self.which]


class _TooFewSamples(ValueError):
    """The samples do not determine the modes.

    The message's two sentences, `finding` and `advice`, are kept so that the errors of several
    frames can be merged. `determined` counts the modes that could be fitted, and `is_empty` says
    that there was no valid sample at all.
    """

    def __init__(self, finding: str, advice: str, determined: int, is_empty: bool) -> None:
        super().__init__(f"{finding} {advice}")
        self.finding = finding
        self.advice = advice
        self.determined = determined
        self.is_empty = is_empty


def fit(samples: Samples, pupils: Geometry, order: int, task: Task) -> Fits:
    """Fit a map or a cube on one pupil or a batch, with the modes up to the radial `order`."""
    values = samples.values
    weights = samples.weights
    if values.ndim == 2:
        return fit_frame(parts_of(samples, pupils, order), pupils.shape, values.shape, task)

    def fit_one(index: int) -> Fits:
        parts = parts_of(samples.frame(index), pupils, order)
        return fit_frame(parts, pupils.shape, values.shape[1:], task, index)

    if pupils.shape:  # only a single pupil's frames can be fitted together
        return _one_at_a_time(fit_one, range(len(values)), task)
    x, y = samples.layout.x, samples.layout.y
    is_grid = bool(samples.layout.scale)  # scattered points have no pixel scale
    if is_grid:
        stack = frames.OnPixels(on_pixels(pupils, x, y, order))
        return fit_series(frames.fit(stack, values, weights, task.columns), fit_one, task)

    # Scattered points are (frame, 1, point), so drop the middle axis for the fit and restore it.
    inside = segments.members(pupils, x, y, samples.layout.margin)
    design = Scatter(pupils.region, inside.points, order)
    points = frames.AtPoints(design, inside.where, x.size)
    row_weights = None if weights is None else weights[..., 0, :]
    series = frames.fit(points, values[:, 0], row_weights, task.columns)
    series = series._replace(residual=series.residual[:, None], valid=series.valid[:, None])
    return fit_series(series, fit_one, task)


def fit_frame(
    parts: Iterable[Part],
    batch: tuple[int, ...],
    shape: tuple[int, ...],
    task: Task,
    frame: int | None = None,
) -> Fits:
    """Fit the `parts` of one frame, one for each pupil, and merge their residuals.

    `batch` is the shape of the batch of pupils, or () for one pupil. `shape` is that of the frame.
    `frame` is its index in a series, for messages, or None if it is the only one. Raise
    `_TooFewSamples` if the samples of any pupil do not determine the modes.
    """
    coefficients, mean_squares, factors = [], [], []
    failures: list[_TooFewSamples] = []
    for i, part in enumerate(parts):
        subject = f"pupil {i} of the batch" if batch else "the pupil"
        if frame is not None:
            subject += f" of frame {frame}"
        try:
            solution = solve(part, task, subject)
        except _TooFewSamples as error:
            failures.append(error)
        if failures:  # the advice must suit the worst pupil, which may come later
            continue
        coefficients.append(solution.coefficients)
        mean_squares.append(part.mean_square(solution.residual))
        factors.append(solution.factors)

        # Put the part's residual in its place. `part.where` holds its flat indices in the frame, or
        # is None for a single pupil on a grid, whose part is the whole frame.
        np.copyto(solution.residual, np.nan, where=~part.valid)
        if part.where is None:
            residual = solution.residual
            used = part.valid
            continue
        if i == 0:
            residual = np.full(shape, np.nan)
            used = np.zeros(shape, bool)
        residual.ravel()[part.where] = solution.residual
        used.ravel()[part.where] = part.valid
    if failures:
        raise _worst(failures)
    return Fits(
        coefficients=np.reshape(coefficients, (*batch, -1)),
        mean_squares=np.reshape(mean_squares, batch),
        which=np.arange(len(factors)).reshape(batch),
        factors=factors,
        residual=residual,
        used=used,
    )


def fit_series(series: frames.Series, fit_one: Callable[[int], Fits], task: Task) -> Fits:
    """Complete the joint fit `series` of one pupil's frames, by refitting the unreliable ones.

    `fit_one` fits the frame with a given index on its own. The arrays of `series` are updated in
    place.
    """
    # `series.runs` (frame,) is each frame's index in `series.factors`, where an entry is None if
    # its normal equations were ill-conditioned. Drop those entries and renumber the rest. Their
    # frames are unreliable, so the index and the total of 1.0 that they get here are placeholders.
    factors = [each for each in series.factors if each]
    has_factors = np.array([each is not None for each in series.factors])
    which = (np.cumsum(has_factors) - 1)[series.runs]
    totals = np.array([each.total if each else 1.0 for each in series.factors])
    mean_squares = series.squares / totals[series.runs]  # from weighted sums of squared residuals

    unreliable = np.flatnonzero(~series.is_reliable)
    if unreliable.size:
        has_others = bool(series.is_reliable.any())
        refitted = _one_at_a_time(fit_one, unreliable.tolist(), task, has_others, series.runs)
        series.coefficients[unreliable] = refitted.coefficients
        series.residual[unreliable] = refitted.residual
        mean_squares[unreliable] = refitted.mean_squares
        which[unreliable] = len(factors) + refitted.which
        factors += refitted.factors
    return Fits(series.coefficients, mean_squares, which, factors, series.residual, series.valid)


def solve(part: Part, task: Task, subject: str) -> Solution:
    """Fit one part, or raise an error that says how many modes its samples determine.

    `subject` names the part in that message, as in "the pupil of frame 3". The count is of the
    leading modes, in the user's order, that could be fitted together.
    """
    determined = 0
    advice = "Check the pupil's position and size, the pixel scale, and that no mask is inverted."
    if part.size:
        try:
            return part.fit(task.columns)
        except Undetermined as error:
            determined = _in_the_users_count(error.determined, task)
        if task.chosen is None:  # there is no `nterms` to reduce
            advice = task.advice
        elif determined:  # otherwise fewer modes cannot help, and the first advice stands
            # `keeping` gives a phrase such as "Pass nterms=10 or less".
            advice = f"{task.chosen.keeping(determined)}, or use a pupil that the samples fill."
    asked = len(task.columns) + task.hidden_pistons
    finding = (
        f"The {part.size} valid samples in {subject} determine only {determined} of the "
        f"{asked} modes."
    )
    raise _TooFewSamples(finding, advice, determined, is_empty=not part.size)


def _worst(failures: Iterable[_TooFewSamples]) -> _TooFewSamples:
    """Return the failure that determines the fewest modes, whose advice then suits them all."""
    return min(failures, key=lambda error: error.determined)


def warn_if_poor(fits: Fits, batch: tuple[int, ...], task: Task) -> None:
    """Warn if noise is amplified over `POOR_GAIN` times in a coefficient of any frame or pupil.

    A fit's gain is the standard error of its worst coefficient, relative to that for samples over
    which the modes are orthonormal. It counts as infinite if there are no more samples than modes.
    `batch` is the shape of the batch of pupils, or () for one pupil.
    """
    gains = fits.of_each(lambda factors: factors.gain)  # ([frame,] [pupil])
    gain = np.max(gains)
    if gain <= POOR_GAIN:
        return
    worst = np.unravel_index(np.argmax(gains), np.shape(gains))
    subject = f"pupil {worst[-1]}" if batch else "the pupil"
    has_frames = np.ndim(gains) > len(batch)
    if has_frames:
        subject += f" of frame {worst[0]}"
    if gain == np.inf:
        problem = (
            f"There are only as many samples in {subject} as modes, so the noise cannot be "
            "estimated"
        )
    else:
        problem = (
            f"The samples cover {subject} so unevenly that noise is amplified {gain:.2g} times in "
            "a coefficient"
        )
    warn(f"The fit is poorly determined. {problem}. {task.advice}")


def rms(samples: Samples, pupils: Geometry, removed: tuple[int, ...]) -> float:
    """Return the RMS of the valid samples about their mean, after removing modes in each pupil.

    `samples` is one frame, and `removed` holds zero-based Noll indices. The result is weighted, and
    is in the unit of the values. Its square is the mean of the variances within the pupils, plus
    the variance of their pistons. Pupils with no valid sample are skipped. Raise if all are, or if
    the removed modes are of too high an order or are not determined.
    """
    columns = np.union1d(removed, 0).astype(int)  # piston is always fitted, for the variances
    order = order_of(columns[-1] + 1)
    limits.check_fit_order(order, "remove", pupils.region.hexagon)
    task = Task(columns, name="the optic", advice="Remove fewer modes.")
    totals, means, variances = [], [], []
    for part in parts_of(samples, pupils, order):
        if part.size:
            solution = solve(part, task, "the pupil")
            totals.append(part.total)
            # The steps between the pupils' pistons count, unless piston is removed.
            means.append(0 if 0 in removed else solution.coefficients[0])
            variances.append(part.mean_square(solution.residual))
    if not totals:
        raise ValueError("aperture blocks every pixel of the pupil. Check its size and position.")
    steps = means - np.average(means, weights=totals)
    return math.sqrt(np.average(variances + steps**2, weights=totals))


def _one_at_a_time(
    fit_one: Callable[[int], Fits],
    indices: Iterable[int],
    task: Task,
    has_others: bool = False,
    runs: Array | None = None,
) -> Fits:
    """Fit the frames with these `indices` separately by `fit_one`, and stack the results.

    If any fail, raise one error for them all. `has_others` says that other frames of the cube were
    fitted successfully, which changes its advice. Frames with equal entries in `runs` (frame,) have
    the same weights, so if one of them fails, the rest need not be tried. If `runs` is None, every
    frame is tried.
    """
    found: list[Fits] = []
    failures: dict[int, _TooFewSamples] = {}
    for index in indices:
        if runs is not None and index - 1 in failures and runs[index] == runs[index - 1]:
            failures[index] = failures[index - 1]
            continue
        try:
            found.append(fit_one(index))
        except _TooFewSamples as error:
            failures[index] = error
    if failures:
        raise ValueError(_about_failed_frames(failures, task, bool(found) or has_others))

    # Each frame counts its own factors from 0.
    starts = np.cumsum([0] + [len(each.factors) for each in found[:-1]])
    return Fits(
        np.array([each.coefficients for each in found]),
        np.array([each.mean_squares for each in found]),
        np.array([start + each.which for start, each in zip(starts, found, strict=True)]),
        [factors for each in found for factors in each.factors],
        np.array([each.residual for each in found]),
        np.array([each.used for each in found]),
    )


def _about_failed_frames(failures: dict[int, _TooFewSamples], task: Task, has_others: bool) -> str:
    """Return one error message for `failures`, the errors of a cube's frames by their index.

    `has_others` says that some frame was fitted successfully. A failed frame is either empty, with
    no valid sample, or has too few. The message advises leaving out the failed frames, unless every
    frame failed in the same one of those two ways.
    """
    worst = _worst(failures.values())  # the one that determines the fewest modes
    if not has_others and all(error.is_empty == worst.is_empty for error in failures.values()):
        return str(worst)
    if not has_others:  # drop only the empty frames, since fewer modes may rescue the rest
        failures = {index: error for index, error in failures.items() if error.is_empty}
    indices = list(failures)
    advice = f"Leave out the frames that fail, with np.delete({task.name}, {indices}, axis=0)."
    if len(indices) > _MOST_LISTED:
        advice = (
            f"Leave out the {len(indices)} frames that fail, from {indices[0]} to {indices[-1]}."
        )
    if any(error.is_empty for error in failures.values()):
        return f"{worst.finding} {advice}"  # no smaller fit helps a frame with no data
    return f"{worst.finding} {advice} {worst.advice}"


def _in_the_users_count(determined: int, task: Task) -> int:
    """Convert `determined`, a count of leading columns, to a count of the user's modes.

    The two differ by piston: a wrapped phase may add a column for it, and slopes have no column for
    it even if the user chose it. So for slopes in Noll's order, 2 columns (the tilts) are 3 modes.
    """
    if not determined:  # do not count piston, or the advice would be to fit it alone to slopes
        return 0
    if task.hidden_pistons < 0:  # the first column is the added piston
        return determined - 1
    # For slopes, count piston (Noll index 0) if the user's order puts it before the first mode that
    # is not determined.
    if task.hidden_pistons and task.chosen and 0 in task.chosen.indices[: determined + 1]:
        return determined + 1
    return determined
