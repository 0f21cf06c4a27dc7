"""The weighted least-squares fit of modes to samples, on a grid or scattered."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from . import basis, series, triangles
from .arrays import Array, chunks
from .modes import count, order_of
from .region import Region, whole_quadrature
from .tiles import Tiling

# Normal equations lose the square of the gain. Past the first of these a step of refinement wins
# the digits back, and past the second the design matrix itself is factorised.
_REFINE_GAIN, _QR_GAIN = 10, 2e3
_BLOCK = 1 << 20  # entries of the design matrix that are held at a time


class Solution(NamedTuple):
    """A fit. Its factors are for weights scaled to sum to 1."""

    coefficients: Array
    factor: Array  # R of `triangles`
    inverse: Array
    residual: Array  # at the samples; meaningless where their weight is zero


class Scatter:
    """Samples at any points of the region."""

    def __init__(self, region: Region, points: Array, order: int) -> None:
        self.region, self.points, self.order = region, points, order
        self._kept = None
        if len(points) * count(order) <= _BLOCK:
            self._kept = basis.modes_at(region, order, points)

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """The design matrix's transpose (mode, sample), some samples at a time."""
        if self._kept is not None:
            yield slice(None), self._kept
            return
        for part in chunks(len(self.points), min(count(self.order), 512), _BLOCK // 4):
            yield part, basis.modes_at(self.region, self.order, self.points[part])

    def gram(self, weights: Array) -> Array:
        return np.asarray(sum((modes * weights[part]) @ modes.T for part, modes in self.blocks()))

    def moments(self, values: Array) -> Array:
        return np.asarray(sum(modes @ values[part] for part, modes in self.blocks()))

    def draw(self, coefficients: Array) -> Array:
        return np.concatenate([coefficients @ modes for _, modes in self.blocks()])

    def scatter(self, lit: Array) -> "Scatter":
        return Scatter(self.region, self.points[lit], self.order)


class Grid(NamedTuple):
    """Samples on a grid, for which no mode is ever evaluated at every pixel."""

    tiling: Tiling
    order: int

    def gram(self, weights: Array) -> Array:
        """The weighted sums of all products of two modes.

        Such a product has twice the order, so it sees only the weights' moments up to there. The
        polynomial with those moments can stand for the weights, and a Gauss rule for the pixels.
        """
        region = self.tiling.pose.region
        polynomial = self.tiling.moments(weights, 2 * self.order)
        nodes, rule = whole_quadrature(region, 2 * self.order)
        at_nodes = series.evaluate(polynomial, region, nodes)
        return Scatter(region, nodes, self.order).gram(rule * at_nodes)

    def moments(self, values: Array) -> Array:
        return self.tiling.moments(values, self.order)

    def draw(self, coefficients: Array) -> Array:
        return self.tiling.draw(coefficients)

    def scatter(self, lit: Array) -> Scatter:
        tiling, (rows, columns) = self.tiling, np.nonzero(lit)
        points = tiling.pose.on_disk(tiling.x[columns], tiling.y[rows])
        return Scatter(tiling.pose.region, points, self.order)


def fit(
    samples: Grid | Scatter, values: Array, weights: Array, total: float, places: Array
) -> Solution:
    """Fit the modes at these Noll places.

    The weights, which may be a mask, sum to `total`. Where one is zero, so is the value.
    """
    terms = np.zeros(count(order_of(places[-1] + 1)))

    def residual() -> Array:
        model = samples.draw(terms)
        return np.subtract(values, model, out=model)

    normal = _normal_factors(samples.gram(weights)[np.ix_(places, places)] / total)
    if normal is None:
        r, projected = _factorise(samples, values, weights / total, places)
        inverse = triangles.inverse(r)
        terms[places] = inverse @ projected
        return Solution(terms[places], r, inverse, residual())

    def solved(weighted: Array) -> Array:
        return inverse @ (inverse.T @ samples.moments(weighted)[places]) / total

    r, inverse = normal
    terms[places] = solved(values if weights.dtype == bool else weights * values)
    if triangles.gain(inverse) > _REFINE_GAIN:
        terms[places] += solved(weights * residual())
    return Solution(terms[places], r, inverse, residual())


def _normal_factors(gram: Array) -> tuple[Array, Array] | None:
    """R and its inverse, if the normal equations can be trusted."""
    try:
        r = np.linalg.cholesky(gram).T
        inverse = triangles.inverse(r)
    except (np.linalg.LinAlgError, triangles.Undetermined):
        return None
    return (r, inverse) if triangles.gain(inverse) < _QR_GAIN else None


def _factorise(
    samples: Grid | Scatter, values: Array, weights: Array, places: Array
) -> tuple[Array, Array]:
    """R and Qᵀ times the values, by carrying the values along as one more column."""
    lit = weights > 0
    roots, values = np.sqrt(weights[lit]), values[lit]
    rows = (
        (np.vstack([modes[places], values[part]]) * roots[part]).T
        for part, modes in samples.scatter(lit).blocks()
    )
    r = triangles.factor(rows, len(places) + 1)
    return r[:-1, :-1], r[:-1, -1]
