"""A series of modes: its values at points, its derivatives, and the moments of given values.

Coefficients are orthonormal and in Noll's order, and a "vector" is those of one wavefront. Points z
= x + iy = ρ exp(iθ) are in units of the pupil's radius. A moment is the sum, over the points, of a
mode times the values. It is the transpose of evaluation.

Up to radial order n, the recurrences in `basis` take n² / 2 slow steps at each point. On a circle
or annulus, all the radial parts can instead be written in one family of Chebyshev polynomials T_j
of ρ². The wavefront is then Re Σ C[j, m] T_j exp(imθ), with a further ρ for odd m, and the n² steps
are one matrix product. The radial parts of one |m| are numbered by k = (n - |m|) / 2.

`_chebyshev` tabulates the radial parts in the T_j, as (|m|, k, j). `_layout` gives each mode's k,
|m| and `phase`, where its normalized angular part is Re(phase × exp(i|m|θ)). For each chunk of
points, `_factors` yields its slice, the T_j as (j, point), and the "harmonics" as (|m|, point).
`_prefer_product` says whether this method applies and is the faster one.

The recurrences are run by `by_order`. For each radial order, it yields its modes' zero-based Noll
indices, and the "block" of their values (mode, point). `count(order)` is the number of modes up to
an order, and `order_of` is its inverse. `@tables` caches a function's results.
`chunks(items, cost, budget)` slices the items so that each slice's cost, in array elements, fits
the budget.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, chunks
from ..cache import tables
from ..geometry.placement import Affine, Geometry, ShapeOptions
from ..geometry.region import Region, boundary, whole_quadrature
from . import basis
from .basis import POINT_BUDGET, by_order
from .modes import count, noll, order_of, trimmed


def evaluate(coefficients: Array, region: Region, z: Array) -> Array:
    """Evaluate the wavefronts with these Noll coefficients (..., mode) at the points z.

    The result has the leading axes of `coefficients`, followed by the axes of z.
    """
    coefficients = trimmed(coefficients)  # to the last nonzero order, which is completed
    order = order_of(coefficients.shape[-1])
    vectors = coefficients.reshape(-1, count(order))
    if _prefer_product(region, order, len(vectors)):
        values = _by_chebyshev(vectors, region.obscuration, order, z.ravel())
    else:
        values = _by_recurrence(vectors, region, order, z.ravel())
    return values.reshape(*coefficients.shape[:-1], *z.shape)


def _by_recurrence(vectors: Array, region: Region, order: int, z: Array) -> Array:
    """Evaluate `vectors` (vector, mode) at the 1-D points z order by order: (vector, point)."""
    values = np.zeros((len(vectors), len(z)))
    for part in chunks(len(z), order + 1, POINT_BUDGET):
        for indices, block in by_order(region, order, z[part]):
            values[:, part] += vectors.take(indices, axis=-1) @ block
    return values


def _by_chebyshev(vectors: Array, obscuration: float, order: int, z: Array) -> Array:
    """Evaluate `vectors` (vector, mode) at the 1-D points z by the Chebyshev series C[j, m].

    The region is a circle or an annulus, and the result is (vector, point).
    """
    # Step 1: complex coefficients (|m|, vector, k). A cosine and its sine share an entry.
    k, abs_m, phase = _layout(order)
    by_radial_part = np.zeros((order + 1, len(vectors), order // 2 + 1), complex)
    # Add the cosines and then the sines, because += counts a repeated index only once.
    for selected in (phase.imag == 0, phase.imag != 0):
        by_radial_part[abs_m[selected], :, k[selected]] += (vectors * phase).T[selected]

    # Step 2: from the radial parts to the Chebyshev polynomials, as (vector, j, |m|). The copy
    # makes that contiguous for the products below.
    series = (by_radial_part @ _chebyshev(obscuration, order)).transpose(1, 2, 0).copy()

    # Step 3: sum over m by a matrix product, and then over j.
    values = np.empty((len(vectors), len(z)))
    for part, chebyshevs, harmonics in _factors(obscuration, order, z):
        values[:, part] = np.einsum("vjp,jp->vp", (series @ harmonics).real, chebyshevs)
    return values


def moments(values: Array, region: Region, order: int, z: Array) -> Array:
    """Return the sums (..., mode) of each mode up to `order` times the values (..., point).

    z (point,) holds the positions of the values.
    """
    # The Chebyshev method is written for a single set of values.
    if values.ndim == 1 and _prefer_product(region, order, 1):
        # Take the moments of each T_j times each harmonic, combine those into the radial parts
        # (|m|, k, 1), and then let each mode's phase select the cosine or the sine.
        series = np.zeros((order + 1, order // 2 + 1), complex)  # (|m|, j)
        for part, chebyshevs, harmonics in _factors(region.obscuration, order, z):
            series += harmonics @ (chebyshevs * values[part]).T
        by_radial_part = _chebyshev(region.obscuration, order) @ series[..., None]
        k, abs_m, phase = _layout(order)
        return (by_radial_part[abs_m, k, 0] * phase).real
    sums = np.zeros((*values.shape[:-1], count(order)))
    for part in chunks(len(z), order + 1, POINT_BUDGET):
        for indices, block in by_order(region, order, z[part]):
            sums[..., indices] += values[..., part] @ block.T
    return sums


def node_angles(size: int) -> Array:
    """Return the angles in radians whose cosines are the `size` zeros of T_size, from 1 to -1."""
    return (np.arange(size) + 0.5) * (np.pi / size)


def _prefer_product(region: Region, order: int, vectors: int) -> bool:
    """Return whether the Chebyshev series is faster than the recurrences, by measured thresholds.

    `vectors` is the number of wavefronts. They share the recurrences, but each needs its own matrix
    product.
    """
    return not region.hexagon and order >= 12 and vectors <= 2


def _factors(obscuration: float, order: int, z: Array) -> Iterator[tuple[slice, Array, Array]]:
    """Yield the two factors of the Chebyshev series, for one chunk of the points z at a time.

    Each item is the chunk's slice, the Chebyshev polynomials T_j of ρ² as (j, point), and the
    harmonics as (m, point). A harmonic is exp(imθ) for even m, and ρ exp(imθ) for odd m.
    """
    inner_squared = obscuration**2
    for part in chunks(len(z), order + 1, POINT_BUDGET):
        points = z[part]
        square = points.real**2 + points.imag**2
        argument = (2 * square - 1 - inner_squared) / (1 - inner_squared)  # from -1 to 1
        chebyshevs = np.polynomial.chebyshev.chebvander(argument, order // 2)
        # harmonics[i] holds m = 2i and 2i + 1. It starts from 1 and z = ρ exp(iθ), and each factor
        # exp(2iθ) advances both, so no trigonometric function is needed.
        harmonics = np.empty((order // 2 + 1, 2, len(points)), complex)
        harmonics[0, 0] = 1
        harmonics[0, 1] = points
        double_angle = points * points / np.maximum(square, 1e-300)  # avoids 0 / 0
        for row in range(1, len(harmonics)):
            np.multiply(harmonics[row - 1], double_angle, out=harmonics[row])
        yield part, chebyshevs.T, harmonics.reshape(-1, len(points))[: order + 1]


@tables
def _layout(order: int) -> tuple[Array, Array, Array]:
    """Return three arrays (mode,) for the Noll modes up to this order: k, |m| and a factor f.

    The mode's normalized angular part is Re(f exp(i|m|θ)).
    """
    modes = noll(count(order))
    abs_m = np.abs(modes.m)
    k = (modes.n - abs_m) // 2
    phase = np.select([modes.m > 0, modes.m < 0], [2**0.5, -(2**0.5) * 1j], default=1)
    return k, abs_m, phase


@tables
def _chebyshev(obscuration: float, order: int) -> Array:
    """Return the Chebyshev coefficients (|m|, k, j) of the radial parts, divided by ρ for odd m.

    Each is then a polynomial of degree at most order // 2 in ρ², whose range on the annulus is
    mapped to [-1, 1]. The discrete cosine transform of its values at the Chebyshev nodes gives the
    coefficients exactly.
    """
    nnodes = order // 2 + 1
    inner_squared = obscuration**2
    # The nodes are cos(angles) on [-1, 1], or cos²(angles / 2) on [0, 1].
    angles = node_angles(nnodes)
    rho = np.sqrt(inner_squared + (1 - inner_squared) * np.cos(angles / 2) ** 2)
    at_nodes = basis.radial_values(obscuration, order, rho).swapaxes(0, 1)
    at_nodes[1::2] /= rho  # odd |m|
    cosine_transform = 2 / nnodes * np.cos(np.outer(angles, np.arange(nnodes)))
    cosine_transform[:, 0] /= 2
    return at_nodes @ cosine_transform


def gradient(coefficients: Array, region: Region) -> Array:
    """Return ∂/∂x and ∂/∂y (2, vector, mode) of wavefronts (vector, mode) of complete orders.

    The derivatives are per pupil radius, and are themselves coefficients of the same modes Z.

    By Green's theorem, the mean of Z_i ∂Z_j/∂x is an integral of Z_i Z_j around the boundary, minus
    the mean of Z_j ∂Z_i/∂x. If Z_j has the higher order, the last term is zero, because Z_j is
    orthogonal to all lower degrees. Otherwise the whole mean is zero, for the same reason.
    """
    order = order_of(coefficients.shape[-1])
    # `normals` (2, node) are the outward normals, weighted by edge length over the area.
    nodes, normals = boundary(region, order)

    # Step 1: each order's contribution to the wavefront on the boundary, (order, vector, node).
    of_each_order = [
        coefficients[:, indices] @ block for indices, block in by_order(region, order, nodes)
    ]

    # Step 2: for each order, the sum of all the higher ones.
    of_higher_orders = np.cumsum(of_each_order[:0:-1], axis=0)[::-1]

    # Step 3: integrate that against the order's own modes. The highest order has none above it, so
    # `zip` stops short of it, and it stays zero.
    result = np.zeros((2, *coefficients.shape))
    for higher, (indices, block) in zip(
        of_higher_orders, by_order(region, order, nodes), strict=False
    ):
        result[..., indices] = (higher * normals[:, None]) @ block.T
    return result


def motions(coefficients: Array, shape_options: ShapeOptions) -> Array:
    """Differentiate wavefronts (vector, mode) with respect to pupil motion: (vector, mode, 4).

    The four motions are growth by the pupil's own size, a step of one radius along its own x or y,
    and rotation by one radian. Each moves the point p of the unit disk with a velocity v(p), and so
    adds v·∇ of the wavefront.

    The coefficients are those on the moving pupil, whose shape and flips are `shape_options`.
    """
    pupil = Geometry.of(1.0, shape_options=shape_options)
    order = order_of(coefficients.shape[-1])
    p, weights = whole_quadrature(pupil.region, order)  # for the mean of a product of two modes
    # The velocity of a rotation is i × p, unless the pupil is elliptical or flipped. In general,
    # map p to the plane, take i times that, and map it back to the unit disk.
    rotation = pupil.affine.backward(1j * pupil.affine.forward(p))
    velocities = weights * np.array([p, rotation])[:, None]  # (growth or rotation, 1, node)
    result = np.empty((4, *coefficients.shape))
    for part in chunks(len(coefficients), len(p), 1 << 19):
        slopes = gradient(coefficients[part], pupil.region)  # coefficients (x or y, vector, mode)
        along_x, along_y = evaluate(slopes, pupil.region, p)
        rates = velocities.real * along_x + velocities.imag * along_y
        # The rates of growth and rotation include the quadrature weights, so their moments are
        # coefficients. Those of the two steps are the gradient itself.
        result[[0, 3], part] = moments(rates, pupil.region, order, p)
        result[[1, 2], part] = slopes
    return np.moveaxis(result, 0, -1)


def per_parameter(affine: Affine) -> Array:
    """Return the matrix (..., motion, parameter) that converts `motions` to a pupil's parameters.

    `affine` maps the unit disk to the pupil, in meters. The parameters are its radius and the x and
    y of its center, all in meters, and its angle in degrees. The motions are relative growth, steps
    of one radius along the pupil's own x and y, and rotation in radians.
    """
    matrix = np.zeros((*affine.shape, 4, 4))
    matrix[..., 0, 0] = 1 / affine.scale
    matrix[..., 3, 3] = np.pi / 180
    for column, one_meter in ((1, 1 + 0j), (2, 1j)):
        # A displacement of one meter along the plane's x or y, in the unit disk's coordinates.
        step = affine.linear.backward(one_meter)
        matrix[..., 1, column], matrix[..., 2, column] = step.real, step.imag
    return matrix
