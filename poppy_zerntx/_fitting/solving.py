"""Fit each pupil's own samples."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._checks import limits
from .._checks.containment import ROUNDING
from .._numerics.arrays import Array
from .._numerics.drawing import grid, segments
from .._numerics.drawing.grid import Tiling
from .._numerics.fitting import least_squares
from .._numerics.geometry.placement import Geometry, Pose
from .._numerics.zernike.modes import order_of
from .samples import Samples


class Part(NamedTuple):
    """One pupil's samples. Where there are no data, value and weight are both zero."""

    design: least_squares.Grid | least_squares.Scatter
    where: Array | None  # in the flattened samples; None for the whole grid
    lit: Array
    values: Array
    weights: Array  # `lit` itself if all are equal
    total: float  # their sum
    size: int  # the number of samples that count

    def mean_square(self, values: Array) -> float:
        flat = values.ravel()
        return float(np.einsum("i,i,i", self.weights.ravel(), flat, flat)) / self.total


def parts(samples: Samples, pupils: Geometry, places: Array, name: str) -> Iterator[Part]:
    """The samples of each pupil in turn, ready for the modes at these Noll places."""
    order, (values, _, weights, x, y, *_) = order_of(places[-1] + 1), samples
    limits.check_fit_order(order, name, pupils.region.hexagon)
    if x.ndim == 1 and not pupils.shape:
        pose = Pose.over(pupils, ROUNDING)
        inside = grid.mask(pose, x, y)
        design = least_squares.Grid(Tiling(pose, x, y, inside), order)
        yield _part(design, None, values, weights, inside)
        return
    found = segments.members(pupils, x, y, ROUNDING)
    values, weights = values.ravel(), None if weights is None else weights.ravel()
    for own in map(slice, found.starts, found.starts[1:]):
        where, scatter = (
            found.where[own],
            least_squares.Scatter(pupils.region, found.points[own], order),
        )
        yield _part(
            scatter, where, values[where], None if weights is None else weights[where], True
        )


def solve(part: Part, places: Array, who: str, cure: str) -> least_squares.Solution:
    """The fit of one part, or an error that says how far its samples go."""
    determined, advice = 0, "Check the pupil's radius and center, the pixel size and the aperture."
    if part.size:
        try:
            return least_squares.fit(part.design, part.values, part.weights, part.total, places)
        except least_squares.Undetermined as error:
            determined, advice = error.determined, cure.format(error.determined)
    raise ValueError(
        f"The {part.size} samples with data and light in {who} determine only {determined} of the "
        f"{len(places)} terms. {advice}"
    )


def rms(samples: Samples, pupils: Geometry, removed: tuple[int, ...]) -> float:
    """About the mean over the lit samples, less the best fit of some terms in each pupil."""
    places, totals, means, variances = np.union1d(removed, 0).astype(int), [], [], []
    for part in parts(samples, pupils, places, "remove"):
        if part.size:
            fit = solve(part, places, "the pupil", "Remove fewer terms.")
            totals.append(part.total)
            means.append(0 if 0 in removed else fit.coefficients[0])  # segments differ in piston
            variances.append(part.mean_square(fit.residual))
    if not totals:
        raise ValueError("aperture lights no pixel of the pupil. Check its size and its place.")
    steps = means - np.average(means, weights=totals)
    return math.sqrt(np.average(variances + steps**2, weights=totals))


def _part(
    design: least_squares.Grid | least_squares.Scatter,
    where: Array | None,
    values: Array,
    weights: Array | None,
    inside: Array | bool,
) -> Part:
    lit = np.isfinite(values)
    if not lit.all() and np.isinf(values).any():
        raise ValueError("opd has infinite values. Mark missing data with NaN or a mask.")
    lit &= inside
    if weights is not None:
        lit &= weights if weights.dtype == bool else weights > 0
    size = int(np.count_nonzero(lit))
    if weights is None or weights.dtype == bool:
        weights, total = lit, float(size)
    else:
        weights = np.where(lit, weights, 0.0)
        total = float(weights.sum())
    return Part(design, where, lit, np.where(lit, values, 0.0), weights, total, size)
