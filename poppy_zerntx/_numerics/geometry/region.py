"""The three regions within the unit disk: the disk itself, an annulus and a hexagon.

Points z are complex numbers x + iy, in units of the pupil's radius. The radius of a hexagon is the
distance to a vertex. An `order` is the degree of a polynomial in x and y.

A `Region` is a `hexagon` with vertices on ±x, or else a disk with a central `obscuration` of that
radius, which may be 0. The "gauge" of a point is the factor by which the outline must be scaled to
pass through it, which is ρ = |z| on a disk. `APOTHEM` is the distance from the unit hexagon's
center to a side. `@tables` caches a function's results.
"""

from typing import Literal, NamedTuple

import numpy as np

from ..arrays import Array
from ..cache import tables

APOTHEM = 3**0.5 / 2  # from the center of the unit hexagon to the middle of a side
VERTICES = np.exp(1j * np.pi / 3 * np.arange(6))


class Region(NamedTuple):
    """The unit disk with a central obscuration of that radius, or a hexagon with vertices on ±x."""

    obscuration: float = 0.0
    hexagon: bool = False

    @property
    def outline(self) -> Literal["circle", "hexagon"]:
        return "hexagon" if self.hexagon else "circle"

    @property
    def area(self) -> float:
        return 3 * APOTHEM if self.hexagon else np.pi * (1 - self.obscuration**2)

    def gauge(self, z: Array) -> Array:
        """Return the factor by which the outline must be scaled to pass through each point.

        It is below 1 inside the outer edge, and ignores any obscuration.
        """
        if not self.hexagon:
            return np.abs(z)
        height = np.abs(z.imag) / APOTHEM
        return np.maximum(height, np.abs(z.real) + height / 2)

    def holds(self, x: Array, y: Array, radius: float, margin: float = 0.0) -> Array:
        """Return which points (x, y) lie in the region when it has this `radius`, in the same unit.

        `margin` moves each edge outward from the region, by that fraction of the edge's own radius.
        Without it, the arithmetic rounds exactly as poppy's does.
        """
        outer = radius * (1 + margin)
        if self.hexagon:  # |y| is limited by the flat top, and by the sides that slope at 60°
            return np.abs(y) <= np.minimum(APOTHEM * outer, (outer - np.abs(x)) * 3**0.5)
        r = np.sqrt(x * x + y * y)
        if self.obscuration:
            return (r <= outer) & (r >= self.obscuration * radius * (1 - margin))
        return r <= outer

    def point(self, depth: Array, angle: Array) -> Array:
        """Return the points at `angle` radians from +x, a fraction `depth` across the region.

        `depth` is 0 at the center or the inner edge, and 1 at the outer edge.
        """
        direction = np.exp(1j * angle)
        radius = self.obscuration + (1 - self.obscuration) * depth
        return radius * direction / self.gauge(direction)

    def growth(self, z: Array) -> float:
        """Return the log of the factor, per degree, by which a polynomial can grow at the points z.

        The factor is relative to the polynomial's size on the region, and is that of the worst
        point. Of the polynomials bounded on [-1, 1], Chebyshev's grow fastest outside, by
        exp(acosh |x|) per degree.
        """
        gauge = self.gauge(z)
        if not self.obscuration:
            # On a line through the center, the region is the interval [-1, 1] of the gauge.
            return float(np.arccosh(max(gauge.max(), 1)))
        # On an annulus the radial parts are polynomials in ρ² on [obscuration², 1], and `beyond` is
        # how far ρ² leaves that interval at either end. Map the interval to [-1, 1], and halve the
        # result, since ρ² has degree two.
        inner_squared = self.obscuration**2
        beyond = max(inner_squared - gauge.min() ** 2, gauge.max() ** 2 - 1, 0)
        return float(np.arccosh(1 + 2 * beyond / (1 - inner_squared)) / 2)


DISK = Region()
HEXAGON = Region(hexagon=True)


@tables
def quadrature(region: Region, order: int) -> tuple[Array, Array]:
    """Return nodes and weights for the exact mean of a product of two polynomials of this order.

    The nodes fill the upper half of the region. The lower half is their reflection through the
    center, so a product of even degree needs no more nodes, and one of odd degree has zero mean.

    Both arrays are 1-D, and the weights sum to 1.
    """
    if region.hexagon:  # a trapezoid, integrated along horizontal chords
        t, weight = gauss_legendre(order + 1)
        height = (t + 1) / 2  # in apothems. The same nodes t also run along each chord.
        half_width = 1 - height / 2
        nodes = np.outer(half_width, t) + 1j * APOTHEM * height[:, None]
        weights = np.outer(half_width * weight, weight)
    else:  # Gaussian in ρ², and evenly spaced in angle
        # An even product has degree up to `order` in ρ² and in exp(2iθ). So k Gaussian rings, exact
        # to degree 2k - 1, need 2k > `order`, and `order` + 1 angles over 180° are enough.
        radii, weight = rings(region.obscuration, order // 2 + 1)
        nodes = np.outer(radii, np.exp(1j * np.pi * np.arange(order + 1) / (order + 1)))
        weights = np.outer(weight, np.ones(order + 1))
    return nodes.ravel(), weights.ravel() / weights.sum()


def rings(obscuration: float, size: int) -> tuple[Array, Array]:
    """Return `size` radii and weights for the mean over an annulus with this inner radius.

    This is Gauss–Legendre quadrature in ρ², so it is exact up to degree 2 × size - 1 in ρ².
    """
    t, weights = gauss_legendre(size)
    inner_squared = obscuration**2
    return np.sqrt(inner_squared + (1 - inner_squared) * (t + 1) / 2), weights / weights.sum()


def whole_quadrature(region: Region, order: int) -> tuple[Array, Array]:
    """Return the nodes and weights of `quadrature` for both halves of the region."""
    nodes, weights = quadrature(region, order)
    return np.concatenate([nodes, -nodes]), np.tile(weights / 2, 2)


@tables
def boundary(region: Region, order: int) -> tuple[Array, Array]:
    """Return nodes (node,) and weights (2, node) for an integral around the region's edges.

    A weight is the x or y component of the outward normal, times the length of edge that the node
    stands for, divided by the region's area. By Green's theorem, ``weights @ f(nodes)`` is then the
    mean gradient of f. It is exact for a product of two polynomials of this order.
    """
    if region.hexagon:
        t, weight = gauss_legendre(order + 1)
        # Each side has length 1, and t runs along it from -1 to 1. The arrays are (side, node).
        outward = 1j * VERTICES[:, None]  # the sides' unit normals
        nodes, normals = outward * (APOTHEM + 0.5j * t), outward * weight / weight.sum()
    else:
        # Evenly spaced angles, one more than the highest frequency of a product times the normal.
        ring = np.exp(1j * np.pi * np.arange(2 * order + 2) / (order + 1))
        radii = np.array([[1], [region.obscuration]] if region.obscuration else [[1]])
        nodes = radii * ring  # (edge, angle), with the outer edge first
        normals = nodes * np.pi / (order + 1)  # the arc of a node is its radius × the spacing
        normals[1:] *= -1  # on the inner edge, outward points toward the center
    return nodes.ravel(), np.array([normals.real.ravel(), normals.imag.ravel()]) / region.area


@tables
def gauss_legendre(size: int) -> tuple[Array, Array]:
    """Return the `size` nodes and weights of Gauss–Legendre quadrature on [-1, 1].

    The weights are Christoffel's, 1 / Σ (j + 1/2) P_j(x)² over the Legendre polynomials with j <
    size. At 100 nodes, numpy's own weights lose three digits near the ends.
    """
    nodes = np.polynomial.legendre.leggauss(size)[0]
    values = np.polynomial.legendre.legvander(nodes, size - 1)
    return nodes, 1 / (values**2 @ (np.arange(size) + 0.5))
