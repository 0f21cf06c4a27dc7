"""The coefficients on a moving pupil, as a series in the position of its center.

Let the input have radial order n. On an output pupil of fixed size and angle, a coefficient of
order n' is a polynomial of degree n - n' in the pupil's center. Over a disk of centers it is
therefore a finite Zernike series, which Gaussian quadrature on that disk gives exactly. A series is
stored as a table (mode of the center, mode of the pupil).

Coefficients are orthonormal, in Noll's order, and fill complete radial orders. Points are complex
numbers x + iy, and lengths are in units of the input pupil's radius.

`noll(count(order))` is the `Modes` up to a radial order, with the arrays `n` and `m`. `order_of`
is the radial order of a number of modes. A "grid" arranges coefficients as (n, order + m), with the
sines at m < 0. The "nodes" of the quadrature lie on rings, at evenly spaced directions.
`chunks(items, cost, budget)` slices the items so that each slice's cost, in array elements, fits
the budget.
"""

import numpy as np

from ..arrays import Array, chunks
from ..cache import tables
from ..geometry.placement import Affine, RelativeGeometry
from ..geometry.region import DISK, rings
from ..zernike.basis import modes_at, radial_values
from ..zernike.modes import count, noll, noll_index, order_of
from . import bessel, decentered
from .concentric import rotate, to_grid


def series(coefficients: Array, step: complex, scale: float) -> Array:
    """Return the table for one wavefront `coefficients` (mode,) and an unrotated circular pupil.

    The output pupil has the radius `scale`. Its center is `step` × z, where z is the point of the
    unit disk at which the series is evaluated, so `step` sets both the range and the axes of the
    motion.

    In complex modes, the input's (n, m) contributes to the output's (n', m') a coupling that
    depends on the distance of the center, times exp(i(m - m')α) for a center in the direction α. It
    therefore enters only the center's modes of frequency μ = m - m', and only the distance needs a
    quadrature.
    """
    order = order_of(len(coefficients))
    modes = noll(count(order))
    # A Gaussian quadrature in |z|², on a disk with no obscuration. Each ring has a flat table of
    # couplings, in which `bessel.position(order, n, n', μ)` finds one, or a zero if there is none.
    radii, weights = rings(0.0, order // 2 + 1)
    scales = np.full(len(radii), scale)
    couplings = bessel.couplings(order, abs(step) * radii, scales)  # (ring, entry)
    # The radial parts of the center's modes, of order μ + 2k, times the weights: (k, μ, ring).
    projector = radial_values(0.0, order, radii) * weights
    input_grid = _complex_modes(coefficients)  # (n, order + m)
    # α is the angle of z plus that of `step`. For a pupil that does not move, any angle will do.
    direction = step / abs(step) if step else 1

    result = np.zeros((len(modes), len(modes)))
    input_orders = np.arange(order + 1)
    for mu in range(order + 1):
        # The orders of the center and of the pupil sum to at most the order of the input.
        max_order = order - mu
        pupil_orders = np.arange(max_order + 1)
        center_orders = np.arange(mu, order + 1, 2)

        # Step 1: expand the couplings in the distance of the center: (k, n' × n), flattened.
        table_index = bessel.position(order, input_orders, pupil_orders[:, None], mu)
        kernel = projector[: len(center_orders), mu] @ couplings.take(table_index.ravel(), axis=1)

        # Step 2: sum over the input's orders, with m = m' + μ, to get (k, n', max_order + m').
        # The slice has the input's m for each m' from -max_order to max_order.
        inputs = input_grid[:, order + mu - max_order : order + mu + max_order + 1] * direction**mu
        sums = kernel.reshape(-1, order + 1) @ inputs
        sums = sums.reshape(len(center_orders), max_order + 1, 2 * max_order + 1)

        # Step 3: convert to the real modes of the pupil, and then to those of the center.
        of_pupil = _real_modes(sums)  # (k, mode), and still complex, as a factor of exp(iμα)
        # Where the two orders sum to more than the input's, there is only rounding error.
        of_pupil *= center_orders[:, None] + modes.n[: count(max_order)] <= order
        cosine_rows = noll_index(center_orders, np.array(mu))
        # The wavefront is real, so -μ adds the conjugate term, which gives a cosine and a sine.
        if mu:
            sine_rows = noll_index(center_orders, np.array(-mu))
            result[cosine_rows, : count(max_order)] = 2**0.5 * of_pupil.real
            result[sine_rows, : count(max_order)] = -(2**0.5) * of_pupil.imag
        else:
            result[cosine_rows] = of_pupil.real
    return result


def _complex_modes(coefficients: Array) -> Array:
    """Convert real coefficients (mode,) to those of the orthonormal modes with exp(imθ).

    The result is a grid (n, order + m). The coefficients c of a cosine and s of its sine give
    (c - is) / √2 at m > 0, and the conjugate of that at -m.
    """
    grid = to_grid(coefficients)
    order = len(grid) - 1
    cosines, sines = grid[:, order + 1 :], grid[:, :order][:, ::-1]
    positive = (cosines - 1j * sines) / 2**0.5
    return np.hstack([positive[:, ::-1].conj(), grid[:, order, None], positive])


def _real_modes(grids: Array) -> Array:
    """Convert grids (..., n, order + m) to the coefficients (..., mode) of cosines and sines.

    This undoes `_complex_modes`. The function need not be real, so the result is complex.
    """
    order = grids.shape[-2] - 1
    modes = noll(count(order))
    positive = grids[..., modes.n, order + np.abs(modes.m)]
    negative = grids[..., modes.n, order - np.abs(modes.m)]
    # At m = 0, `positive` and `negative` are the same entry, so take their mean.
    cosines = (positive + negative) * np.where(modes.m, 2**-0.5, 0.5)
    sines = (positive - negative) * (1j * 2**-0.5)
    return np.where(modes.m < 0, sines, cosines)


def nodes(order: int) -> Array:
    """Return the points of the unit disk at which `table` needs the pupil's coefficients."""
    radii, directions, _ = _quadrature(order)
    return np.outer(directions, radii).ravel()


def table(at_nodes: Array) -> Array:
    """Return the series, given the coefficients (node, mode) with the center at each of `nodes`."""
    order = order_of(at_nodes.shape[1])
    *_, projector = _quadrature(order)
    return projector @ at_nodes * _within_degree(order)


def evaluate(series: Array, z: Array) -> Array:
    """Return the coefficients (point, mode) of the table `series` at the centers z (point,).

    z is on the series' own unit disk. Chunks bound the memory for the modes' values there. The
    table's rows may end partway through a radial order, whose other modes are then left out.
    """
    order = order_of(len(series))
    result = np.empty((len(z), series.shape[1]))
    # A point costs one element for each mode. Capping that cost at 256 keeps at least 512 points in
    # a chunk, even at a high order. `modes_at` gives the values (mode, point).
    for part in chunks(len(z), min(count(order), 256), 1 << 17):
        np.matmul(modes_at(DISK, order, z[part])[: len(series)].T, series, out=result[part])
    return result


def transform(coefficients: Array, affine: Affine) -> Array:
    """Transform one wavefront (mode,) to a flat batch of circles, and return (pupil, mode).

    `affine` maps the output pupils into the input pupil, with arrays (pupil,) of their centers
    `shift`, radii `scale` and directions `rotation`. They must have equal radii, and at least one
    must be decentered, because the series spans the disk out to the farthest center.
    `affine.mirror` reverses the y of them all. ``rotate(c, exp(iθ))`` turns the axes of
    coefficients c (pupil, vector, mode) by θ, which may differ along the first axis.
    """
    nterms = len(coefficients)
    order = order_of(nterms)
    max_decenter = np.abs(affine.shift).max()
    radii, directions, _ = _quadrature(order)  # the nodes on the unit disk, as ρ and exp(iθ)

    # Step 1: the matrices (ring, row, column) for a center on the +x axis on each ring of nodes.
    matrices = np.zeros((len(radii), nterms, nterms))
    ones = np.ones(len(radii))
    on_axis = Affine(
        shift=max_decenter * radii + 0j, scale=affine.scale[0] * ones, rotation=ones + 0j
    )
    decentered.matrix(noll(nterms), RelativeGeometry(on_axis), matrices)

    # Step 2: for a center in another direction, rotate the input onto that axis and rotate the
    # result back. This gives the coefficients (direction, ring, mode) at all the nodes.
    rotated = rotate(np.broadcast_to(coefficients, (len(directions), 1, nterms)), directions)
    transformed = rotated[:, 0] @ matrices.reshape(-1, nterms).T
    at_nodes = rotate(transformed.reshape(len(directions), len(radii), -1), directions.conj())

    # Step 3: `table` integrates over the nodes to form the series. Evaluate it at the centers, and
    # apply each pupil's rotation. A rotation that all share is applied once, to the series itself.
    series = table(at_nodes.reshape(-1, nterms))
    if (affine.rotation == affine.rotation[0]).all():
        series = rotate(series[None], affine.rotation[0], affine.mirror)[0]
        return evaluate(series, affine.shift / max_decenter)
    result = evaluate(series, affine.shift / max_decenter)
    for part in chunks(len(result), nterms, 1 << 14):
        result[part] = rotate(result[part, None], affine.rotation[part], affine.mirror)[:, 0]
    return result


@tables
def _quadrature(order: int) -> tuple[Array, Array, Array]:
    """Return the quadrature on the unit disk that is exact for two polynomials of this order.

    Return the radii (ring,), the directions exp(iθ) as (direction,), and the modes times the
    weights as (mode, node). The nodes run over the directions, and within each over the rings. A
    product has frequencies up to 2 × order, so it needs 2 × order + 1 directions.
    """
    radii, weights = rings(0.0, order // 2 + 1)
    directions = np.exp(2j * np.pi * np.arange(2 * order + 1) / (2 * order + 1))
    modes = modes_at(DISK, order, np.outer(directions, radii).ravel())
    return radii, directions, modes * np.tile(weights, len(directions)) / len(directions)


@tables
def _within_degree(order: int) -> Array:
    """Return the mask of a table's entries whose two radial orders sum to at most `order`.

    The other entries are zero but for rounding errors.
    """
    n = noll(count(order)).n
    return n[:, None] + n <= order
