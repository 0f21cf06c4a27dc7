"""Fit each pupil's own samples, in one frame or in many."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._checks import limits
from .._checks.containment import ROUNDING
from .._checks.warning import warn
from .._numerics.arrays import Array
from .._numerics.drawing import grid, segments
from .._numerics.drawing.segments import Members
from .._numerics.fitting import frames, least_squares
from .._numerics.geometry.placement import Geometry
from .._numerics.geometry.region import Region
from .._numerics.zernike.modes import count, order_of
from .samples import Samples


class Cures(NamedTuple):
    """What to advise when the terms are not determined, or only poorly. {} is how many are."""

    undetermined: str = "Pass nterms={} or less, or a pupil that they fill."
    poor: str = (
        "Fit fewer terms, or use a pupil that the samples fill, such as one with an obscuration."
    )


class Part(NamedTuple):
    """One pupil's samples. Where there are no data, value and weight are both zero."""

    design: least_squares.Grid | least_squares.Scatter
    where: Array | None  # in the flattened samples; None for the whole grid
    lit: Array
    values: Array
    weights: Array  # `lit` itself if all are equal
    total: float  # their sum
    size: int  # the number of samples that count

    @classmethod
    def of(
        cls, design: Any, where: Array | None, values: Array, weights: Any, inside: Any
    ) -> "Part":
        if weights is not None:
            inside = inside & (weights if weights.dtype == bool else weights > 0)
        lit = np.isfinite(values) & inside
        size = int(np.count_nonzero(lit))
        if size < np.count_nonzero(np.broadcast_to(inside, lit.shape)):
            _refuse_infinity(values, inside)
        if weights is None or weights.dtype == bool:
            weights, total = lit, float(size)
        else:
            weights = np.where(lit, weights, 0.0)
            total = float(weights.sum())
        return cls(design, where, lit, np.where(lit, values, np.float64(0)), weights, total, size)

    def mean_square(self, values: Array) -> float:
        """The weighted mean square of a residual, whose dark samples it may set to zero."""
        flat = values.ravel()
        if self.weights.dtype == bool:
            np.copyto(values, 0, where=~self.lit)
            return float(flat @ flat) / self.total
        return float(np.einsum("i,i,i", self.weights.ravel(), flat, flat)) / self.total


class Fits(NamedTuple):
    """Fitted terms, in the values' unit. Each array begins with any axes of frames and pupils."""

    terms: Array
    on_aperture: Array  # the terms in the basis that is orthonormal over the lit samples
    covariance: Array
    square: Array  # the residual's weighted mean square
    total: Array  # the sum of the weights
    gain: Array  # how much noise grows in the worst term; infinite with no sample to spare


def fit(samples: Samples, pupils: Geometry, nterms: int, cures: Cures) -> tuple[Fits, Array]:
    """The fit of a map or a cube, and its residual, which is NaN where a sample did not count."""
    if samples.values.ndim == 2:
        found = parts(samples, pupils, order_of(nterms))
        fits, residual = fit_parts(found, pupils.shape, samples.values.shape, nterms, cures)
    else:
        fits, residual = _fit_cube(samples, pupils, nterms, cures)
    warn_if_poor(fits.gain, pupils.shape, cures)
    return fits, residual


def parts(samples: Samples, pupils: Geometry, order: int) -> Iterator[Part]:
    """The samples of each pupil in turn, ready for the modes up to this order."""
    values, weights, x, y = samples.values, samples.weights, samples.layout.x, samples.layout.y
    if x.ndim == 1 and not pupils.shape:
        tiling = grid.Tiling.over(pupils, x, y, ROUNDING)
        yield Part.of(least_squares.Grid(tiling, order), None, values, weights, tiling.inside)
        return
    samples = samples._replace(
        values=values.ravel(), weights=weights if weights is None else weights.ravel()
    )
    found, is_firm = segments.claims(pupils, x, y, ROUNDING)
    if pupils.shape:
        found = found.best(_ranks(found, is_firm, samples, pupils.region, order))
    for own in map(slice, found.starts, found.starts[1:]):
        yield _scattered(found, own, samples, pupils.region, order)


def fit_parts(
    found: Iterable[Part],
    batch: tuple[int, ...],
    shape: tuple[int, ...],
    nterms: int,
    cures: Cures,
    frame: str = "",
) -> tuple[Fits, Array]:
    """Fit one part, or one for each pupil of a batch, in a frame of this shape."""
    rows = []
    residual: Any = None
    for i, part in enumerate(found):
        who = (f"pupil {i} of the batch" if batch else "the pupil") + frame
        solution = solve(part, np.arange(nterms), who, cures.undetermined)
        square = part.mean_square(solution.residual)
        rows.append(
            _summary(
                solution.coefficients,
                solution.factor,
                solution.inverse,
                square,
                part.total,
                part.size,
            )
        )
        np.copyto(solution.residual, np.nan, where=~part.lit)
        if part.where is None:  # a single pupil on a grid: its residual is the whole frame already
            residual = solution.residual
        else:
            residual = np.full(shape, np.nan) if i == 0 else residual
            residual.ravel()[part.where] = solution.residual
    columns = zip(*rows, strict=True)
    return Fits(*(np.reshape(each, batch + np.shape(each[0])) for each in columns)), residual


def solve(part: Part, places: Array, who: str, cure: str) -> least_squares.Solution:
    """The fit of one part, or an error that says how far its samples go."""
    determined = 0
    advice = "Check the pupil's place and size, the pixel size, and that no mask is inverted."
    if part.size:
        try:
            return least_squares.fit(part.design, part.values, part.weights, part.total, places)
        except least_squares.Undetermined as error:
            determined = error.determined + part.design.skipped
            advice = cure.format(determined)
    raise ValueError(
        f"The {part.size} samples with data and light in {who} determine only {determined} of the "
        f"{len(places) + part.design.skipped} terms. {advice}"
    )


def warn_if_poor(gains: Array, batch: tuple[int, ...], cures: Cures) -> None:
    """Judge a fit by its worst frame and pupil."""
    worst, gain = np.unravel_index(np.argmax(gains), gains.shape), np.max(gains)
    who = f"pupil {worst[-1]}" if batch else "the pupil"
    who += f" of frame {worst[0]}" if gains.ndim > len(batch) else ""
    if gain == np.inf:
        problem = f"There are only as many samples in {who} as terms, so the noise is unknown"
    elif gain > least_squares.POOR_GAIN:
        problem = f"The samples fill {who} so unevenly that noise grows {gain:.2g}-fold in a term"
    else:
        return
    warn(f"The fit is poorly determined. {problem}. {cures.poor}")


def rms(samples: Samples, pupils: Geometry, removed: tuple[int, ...]) -> float:
    """The RMS about the mean of the lit samples, less the fit of some terms in each pupil."""
    places, totals, means, variances = np.union1d(removed, 0).astype(int), [], [], []
    order = order_of(places[-1] + 1)
    limits.check_fit_order(order, "remove", pupils.region.hexagon)
    for part in parts(samples, pupils, order):
        if part.size:
            solution = solve(part, places, "the pupil", "Remove fewer terms.")
            totals.append(part.total)
            means.append(0 if 0 in removed else solution.coefficients[0])  # pistons differ
            variances.append(part.mean_square(solution.residual))
    if not totals:
        raise ValueError("aperture lights no pixel of the pupil. Check its size and its place.")
    steps = means - np.average(means, weights=totals)
    return math.sqrt(np.average(variances + steps**2, weights=totals))


def _scattered(
    found: Members, own: slice, samples: Samples, region: Region, order: int, inside: Any = True
) -> Part:
    where, design = found.where[own], least_squares.Scatter(region, found.points[own], order)
    weights = None if samples.weights is None else samples.weights.take(where)
    return Part.of(design, where, samples.values.take(where), weights, inside)


def _ranks(found: Members, is_firm: Array, samples: Samples, region: Region, order: int) -> Array:
    """How good each segment's claim to each of its samples is; lower is better.

    Rounding decides which segment draws a sample on an edge, and the map may have been rounded
    otherwise than here. So such a sample goes to the segment whose other samples predict it. If
    none does, it stays where it is drawn here, unless it is 0, as when no segment drew it.
    """
    ranks = np.where(is_firm, 2.0, 3.0)
    on_edge = region.gauge(found.points) > 1 - ROUNDING
    for i in np.unique(np.searchsorted(found.starts, np.flatnonzero(on_edge), "right") - 1):
        own = slice(*found.starts[i : i + 2])
        part = _scattered(found, own, samples, region, order, ~on_edge[own])
        values = samples.values.take(found.where[own])
        with suppress(ValueError):  # too few samples, which the real fit reports
            solution = solve(part, np.arange(count(order)), "", "")
            misfit = np.abs(values - part.values + solution.residual)  # the edge's, too
            allowed = (
                5 * part.mean_square(solution.residual) ** 0.5 + 1e-9 * np.abs(part.values).max()
            )
            is_undrawn = on_edge[own] & (values == 0)
            ranks[own] = np.where(
                misfit <= allowed, ranks[own] - 2, np.where(is_undrawn, np.inf, ranks[own])
            )
    return ranks


def _fit_cube(samples: Samples, pupils: Geometry, nterms: int, cures: Cures) -> tuple[Fits, Array]:
    """All the frames together where that is possible, and the rest one at a time."""
    values, x, y = samples.values, samples.layout.x, samples.layout.y
    limits.check_size((len(values), *pupils.shape, nterms, nterms), "Fit fewer frames at a time.")
    residual = np.empty(values.shape)
    rows: list[Any] = [None] * len(values)
    if x.ndim == 1 and not pupils.shape:
        tiling = grid.Tiling.over(pupils, x, y, ROUNDING)
        together = frames.fit(tiling, values, samples.weights, nterms, residual)
        rows = [each and _summary(*each) for each in together]
    for i in (i for i, row in enumerate(rows) if row is None):
        found = parts(samples.frame(i), pupils, order_of(nterms))
        rows[i], residual[i] = fit_parts(
            found, pupils.shape, values.shape[1:], nterms, cures, f" of frame {i}"
        )
    return Fits(*map(np.array, zip(*rows, strict=True))), residual


def _summary(
    terms: Array, factor: Array, inverse: Array, square: float, total: float, size: int
) -> tuple[Any, ...]:
    """One fit's entries in `Fits`."""
    covariance = least_squares.noise_covariance(inverse, square, size - len(terms))
    gain = least_squares.noise_gain(inverse) if size > len(terms) else np.inf
    return terms, factor @ terms, covariance, square, total, gain


def _refuse_infinity(values: Array, inside: Array) -> None:
    if (np.isinf(values) & inside).any():
        raise ValueError("The data have infinite values. Mark missing ones with NaN or a mask.")
