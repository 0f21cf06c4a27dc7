"""The weighted least-squares fit of modes to samples, on a grid or scattered.

The design matrix A has a row for each sample and a column for each mode. All the work is done with
its triangular factor R, for which RᵀR = AᵀA.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from ..arrays import Array, chunks
from ..cache import tables
from ..drawing.grid import Tiling
from ..geometry.region import Region, whole_quadrature
from ..zernike import basis, series
from ..zernike.modes import count

# A gain is the factor by which noise in the data grows on its way into a coefficient.
POOR_GAIN = 100  # worth a warning
HOPELESS_GAIN = 1e8  # half of float64's digits, and all of float32's


class Undetermined(Exception):
    """The data tell apart only the first `determined` terms."""

    def __init__(self, determined: int) -> None:
        self.determined = determined


def triangular_factor(blocks: Iterable[Array], width: int) -> Array:
    """R, with a diagonal that is not negative, from A's rows a block at a time."""
    r: Any = np.zeros((width, width))
    for block in blocks:
        r = np.linalg.qr(np.vstack([block, r]), mode="r")
    return r * np.where(np.diag(r) < 0, -1, 1)[:, None]


def invert(r: Array) -> Array:
    """R⁻¹ for a design whose columns would have norm 1 with ideal data.

    The leading k × k blocks of R and R⁻¹ are those of a fit of k terms, so one inverse shows how
    many terms are determined.
    """
    size = int(np.argmax(np.append(np.diag(r) * HOPELESS_GAIN < 1, True)))
    with np.errstate(over="ignore", invalid="ignore"):
        result = np.linalg.inv(r[:size, :size])
        worst = np.sqrt(np.cumsum(result**2, axis=1)).max(axis=0, initial=0)
    determined = int(np.argmin(np.append(worst < HOPELESS_GAIN, False)))
    if determined < len(r):
        raise Undetermined(determined)
    return result


def noise_gain(inverse: Array) -> float:
    """The largest of the coefficients' gains, from R⁻¹."""
    return float(np.vecdot(inverse, inverse).max(initial=0)) ** 0.5


def noise_covariance(inverse: Array, square: float, freedom: int) -> Array:
    """The coefficients' covariance, for the noise that a sum of squared residuals suggests.

    With no degree of freedom left the residual says nothing, and the variances are infinite.
    """
    if freedom <= 0:
        return np.diag(np.full(len(inverse), np.inf))
    return square / freedom * (inverse @ inverse.T)


# Normal equations lose the square of the gain. Past the first of these a step of refinement wins
# the digits back, and past the second the design matrix itself is factorised.
REFINE_GAIN, _QR_GAIN = 10, 2e3
_BLOCK = 1 << 20  # entries of the design matrix that are held at a time


class Solution(NamedTuple):
    """A fit. Its factors are for weights scaled to sum to 1."""

    coefficients: Array
    factor: Array  # R
    inverse: Array
    residual: Array  # at the samples; meaningless where their weight is zero


class Scatter:
    """Samples at any points of the region."""

    skipped = 0  # the first modes that these samples do not show, and that have no column

    def __init__(self, region: Region, points: Array, order: int) -> None:
        self.region, self.points, self.order = region, points, order
        self._kept = None
        if len(points) * count(order) <= _BLOCK:
            self._kept = self._columns(slice(None))

    def of_order(self, order: int) -> "Scatter":
        return self if order == self.order else Scatter(self.region, self.points, order)

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """The design matrix's transpose (mode, sample), some samples at a time."""
        if self._kept is not None:
            yield slice(None), self._kept
            return
        for part in chunks(len(self.points), min(count(self.order), 512), _BLOCK // 4):
            yield part, self._columns(part)

    def gram(self, weights: Array) -> Array:
        return np.asarray(sum((modes * weights[part]) @ modes.T for part, modes in self.blocks()))

    def moments(self, values: Array) -> Array:
        return np.asarray(sum(modes @ values[part] for part, modes in self.blocks()))

    def draw(self, coefficients: Array) -> Array:
        return np.concatenate([coefficients @ modes for _, modes in self.blocks()])

    def scatter(self, lit: Array) -> "Scatter":
        return Scatter(self.region, self.points[lit], self.order)

    def _columns(self, part: slice) -> Array:
        return basis.modes_at(self.region, self.order, self.points[part])


class Slopes(Scatter):
    """Samples of the slope at points of the region, each along its own step on the unit disk.

    The columns are mixtures of the modes after piston, whose gradients are orthonormal over the
    region. So gains mean what they do for values. `mixtures` (mode, column) leads back to the
    modes. It is triangular, so the first k columns span the first k modes after piston.
    """

    skipped = 1

    def __init__(self, region: Region, points: Array, steps: Array, order: int) -> None:
        self.steps = steps
        self.mixtures, self._gradients = _orthonormal_gradients(region, order)
        super().__init__(region, points, order)

    def scatter(self, lit: Array) -> "Slopes":
        return Slopes(self.region, self.points[lit], self.steps[lit], self.order)

    def _columns(self, part: slice) -> Array:
        along_x, along_y = self._gradients @ super()._columns(part)
        return along_x * self.steps[part].real + along_y * self.steps[part].imag


@tables
def _orthonormal_gradients(region: Region, order: int) -> tuple[Array, Array]:
    """The mixtures (mode, column), and their gradients as coefficients (2, column, mode).

    The last column is zero. It stands in for piston, so that there are as many columns as modes.
    """
    size = count(order)
    gradients = series.gradient(np.eye(size), region)
    mixtures = np.zeros((size, size))
    mixtures[1:, :-1] = np.linalg.inv(
        triangular_factor([np.hstack([*gradients[:, 1:]]).T], size - 1)
    )
    return mixtures, mixtures.T @ gradients


class Grid(NamedTuple):
    """Samples on a grid, for which no mode is ever evaluated at every pixel."""

    tiling: Tiling
    order: int
    skipped: int = 0

    def of_order(self, order: int) -> "Grid":
        return self._replace(order=order)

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
    terms = np.zeros(count(samples.order))

    def residual() -> Array:
        model = samples.draw(terms)
        return np.subtract(values, model, out=model)

    normal = normal_factors(samples.gram(weights)[np.ix_(places, places)] / total)
    if normal is None:
        r, projected = _factorise(samples, values, weights / total, places)
        inverse = invert(r)
        terms[places] = inverse @ projected
        return Solution(terms[places], r, inverse, residual())

    def solved(weighted: Array) -> Array:
        return inverse @ (inverse.T @ samples.moments(weighted)[places]) / total

    r, inverse = normal
    terms[places] = solved(values if weights.dtype == bool else weights * values)
    if noise_gain(inverse) > REFINE_GAIN:
        terms[places] += solved(weights * residual())
    return Solution(terms[places], r, inverse, residual())


def normal_factors(gram: Array) -> tuple[Array, Array] | None:
    """R and its inverse, if the normal equations can be trusted."""
    try:
        r = np.linalg.cholesky(gram).T
    except np.linalg.LinAlgError:
        return None
    # A general inverse costs several times as much for a small triangle, of which a cube has many.
    inverse = dtrtri(r)[0] if len(r) <= 100 else np.linalg.inv(r)
    with np.errstate(over="ignore", invalid="ignore"):
        return (r, inverse) if noise_gain(inverse) < _QR_GAIN else None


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
    r = triangular_factor(rows, len(places) + 1)
    return r[:-1, :-1], r[:-1, -1]
