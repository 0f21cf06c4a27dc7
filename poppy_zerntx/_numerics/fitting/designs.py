"""Design matrices, which have a row for each sample and a column for each mode.

Only a small one is ever stored whole. Each provides the operations that a least-squares fit needs.
For the design matrix A and a diagonal matrix of weights W, these are:

- `gram`, the Gram matrix AᵀWA;
- `moments`, the product Aᵀf with values f at the samples;
- `evaluate`, the product Ac with coefficients c;
- `columns` and `valid_blocks`, the entries of Aᵀ for some samples at a time.

Points are complex numbers x + iy on the pupil's unit disk. The region is the part of that disk on
which the modes are orthonormal: a circle, an annulus or a hexagon. An order is a radial order.

A `Scatter` has samples at any `points`. `Slopes` has two samples at each site, a point or a
lenslet: sample 2i is the slope along x at site i, and sample 2i + 1 that along y. A `Grid` has the
pixels of a `Tiling`, which evaluates and sums polynomials on them quickly.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array, chunks
from ..cache import tables
from ..evaluation.grid import Tiling
from ..geometry.region import Region, whole_quadrature
from ..zernike import basis, series
from ..zernike.modes import Modes, count
from .factors import triangular_factor

_BLOCK = 1 << 20  # entries of a design matrix that are held at a time


class Scatter:
    """Samples at any points of the region, with a column for each mode up to an order."""

    def __init__(self, region: Region, points: Array, order: int) -> None:
        self.region = region
        self.points = points
        self.order = order
        self._whole = None
        if len(points) * count(order) <= _BLOCK:
            self._whole = self.columns(slice(None))

    @property
    def width(self) -> int:
        """The number of columns."""
        return count(self.order)

    def of_order(self, order: int) -> "Scatter":
        """Return the design of the same samples with the modes up to another order."""
        return self if order == self.order else Scatter(self.region, self.points, order)

    def columns(self, samples: slice | Array) -> Array:
        """Return the entries (column, sample) for a slice or an index array of the samples."""
        return basis.modes_at(self.region, self.order, self.points[samples])

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Yield consecutive slices of the samples, each with its entries (column, sample)."""
        if self._whole is not None:  # the matrix was small enough to store
            yield slice(None), self._whole
            return
        # A chunk has budget / cost samples, which limits the entries in memory. The cap on the cost
        # keeps at least 512 samples in it, however many modes there are.
        for part in chunks(len(self.points), cost=min(count(self.order), 512), budget=_BLOCK // 4):
            yield part, self.columns(part)

    def valid_blocks(self, valid: Array) -> Iterator[Array]:
        """Yield the entries (column, sample) in chunks, where `valid` (sample,) is True."""
        return (entries[:, valid[part]] for part, entries in self.blocks())

    def gram(self, weights: Array) -> Array:
        """Return the Gram matrix (column, column) for weights (sample,)."""
        return np.asarray(sum((each * weights[part]) @ each.T for part, each in self.blocks()))

    def moments(self, values: Array) -> Array:
        """Return the sums (..., column) of each column times the values (..., sample)."""
        return np.asarray(sum(values[..., part] @ each.T for part, each in self.blocks()))

    def evaluate(self, coefficients: Array) -> Array:
        """Return the values (..., sample) for coefficients (..., column)."""
        return np.concatenate([coefficients @ each for _, each in self.blocks()], axis=-1)


class Slopes(Scatter):
    """Samples of the slope, two for each site: sample 2i is along x at site i, and 2i + 1 along y.

    `sites` (site,) are points. If `mean_modes` (mode, site) is given, each site is instead a
    lenslet, and those are the means of the modes over its illuminated part. `steps` (2,) are the
    displacements on the unit disk for one pupil radius along the x and y axes of the plane, so the
    slopes are per pupil radius.

    The columns are linear combinations of the `chosen` modes whose gradients are orthonormal over
    the region, so that a noise gain means the same as for OPD values. The matrix `to_modes` (chosen
    mode, column) converts their coefficients to those of the modes. It is triangular, so the first
    k columns span the first k modes.
    """

    def __init__(
        self,
        region: Region,
        sites: Array,
        steps: Array,
        chosen: Modes,
        mean_modes: Array | None = None,
    ) -> None:
        self.to_modes, (along_x, along_y) = _orthonormal_gradients(region, chosen)
        # Each column's slope along each step, as a series of the modes: (step, column, mode).
        self._slopes = np.array([step.real * along_x + step.imag * along_y for step in steps])
        self._sites = sites
        self._mean_modes = mean_modes
        super().__init__(region, sites.repeat(2), chosen.order)

    @property
    def width(self) -> int:
        return len(self.to_modes)

    def modes_at_sites(self, sites: slice | Array) -> Array:
        """Return every mode up to the order (mode, site), at the points or as lenslet means."""
        if self._mean_modes is None:
            return basis.modes_at(self.region, self.order, self._sites[sites])
        return self._mean_modes[:, sites]

    def columns(self, samples: slice | Array) -> Array:
        """Return the slopes (column, sample) for a slice or an index array of the samples."""
        if isinstance(samples, slice):  # `points` lists each site twice, once for each sample
            samples = np.arange(*samples.indices(len(self.points)))
        sites, site_of_sample = np.unique(samples // 2, return_inverse=True)
        # `_slopes` (x or y, column, mode) holds each column's slopes as series of the modes, and
        # `modes_at_sites` (mode, site) is the modes' values at points, or means over lenslets.
        both = self._slopes @ self.modes_at_sites(sites)  # (x or y, column, site)
        return both[samples % 2, :, site_of_sample].T  # the indexing puts the sample axis first


@tables  # cached
def _orthonormal_gradients(region: Region, chosen: Modes) -> tuple[Array, Array]:
    """Find linear combinations of the `chosen` modes whose gradients are orthonormal.

    The derivative of a mode is itself a series of modes. Let column j of G hold the coefficients of
    ∂Z_j/∂x above those of ∂Z_j/∂y. The modes are orthonormal, so entry (i, j) of GᵀG is the mean of
    ∇Z_i · ∇Z_j over the region. With the QR decomposition G = QR, the columns of GR⁻¹ = Q are
    orthonormal, so the columns of R⁻¹ are the combinations. This is Gram–Schmidt orthogonalization.
    `chosen` must not include piston, whose zero gradient would make R singular.

    Return R⁻¹ (chosen mode, combination), and the coefficients of the combinations' derivatives (x
    or y, combination, mode).
    """
    # One row for each chosen mode, with a 1 at its zero-based Noll index.
    unit_coefficients = np.eye(count(chosen.order))[chosen.index]
    gradients = series.gradient(unit_coefficients, region)  # (x or y, chosen mode, mode)
    along_x, along_y = gradients
    g = np.hstack([along_x, along_y]).T
    r = triangular_factor(blocks=[g], width=len(chosen))
    to_modes = np.linalg.inv(r)
    return to_modes, to_modes.T @ gradients


class Grid(NamedTuple):
    """Samples on a grid, for which no mode is ever evaluated at every pixel."""

    tiling: Tiling
    order: int

    @property
    def width(self) -> int:
        return count(self.order)

    def of_order(self, order: int) -> "Grid":
        return self._replace(order=order)

    def columns(self, pixels: Array) -> Array:
        """Return the entries (column, pixel) of the pixels with these flat indices."""
        return basis.modes_at(self.tiling.placed_region.region, self.order, self._points(pixels))

    def valid_blocks(self, valid: Array) -> Iterator[Array]:
        """Yield the entries (column, pixel) in chunks, where the mask `valid` (y, x) is True."""
        points = self._points(np.flatnonzero(valid))
        scatter = Scatter(self.tiling.placed_region.region, points, self.order)
        return (entries for _, entries in scatter.blocks())

    def gram(self, weights: Array) -> Array:
        """Return the Gram matrix for weights (y, x), which must be zero outside the region.

        An entry is Σ w Z_i Z_j over the pixels. The product Z_i Z_j is a series of the orthonormal
        modes Z_k up to twice the order, so only the moments p_k = Σ w Z_k matter. The entry is then
        the mean of P Z_i Z_j over the region, for the polynomial P = Σ p_k Z_k. A quadrature gives
        that mean without evaluating any mode at every pixel.
        """
        region = self.tiling.placed_region.region
        polynomial = self.tiling.moments(weights, 2 * self.order)
        # This rule averages a product of two polynomials of twice the order exactly.
        nodes, node_weights = whole_quadrature(region, 2 * self.order)
        at_nodes = series.evaluate(polynomial, region, nodes)
        return Scatter(region, nodes, self.order).gram(node_weights * at_nodes)

    def moments(self, values: Array) -> Array:
        return self.tiling.moments(values, self.order)

    def evaluate(self, coefficients: Array) -> Array:
        return self.tiling.evaluate(coefficients)

    def _points(self, pixels: Array) -> Array:
        """Return the positions on the unit disk of the pixels with these flat indices."""
        rows, columns = np.divmod(pixels, len(self.tiling.x))
        return self.tiling.placed_region.on_disk(self.tiling.x[columns], self.tiling.y[rows])


Design = Grid | Scatter
