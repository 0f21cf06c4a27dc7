"""The orthonormal polynomials of each region, by recurrences that are stable on that region.

On a circle or an annulus, the radial part of the mode (n, m) is ρ^|m| times a polynomial in ρ² of
degree k = (n - |m|) / 2. The parts of one |m| are orthonormal, and obey a recurrence in k. Tables
of radial parts run over k, then |m|.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Batch
from ..cache import tables
from ..geometry.region import HEXAGON, Region, quadrature, rings
from .modes import count, noll_index

# Points times modes in one block: few enough that a recurrence runs in the processor's cache.
POINT_BUDGET = 1 << 16


def by_order(region: Region, order: int, z: Array) -> Iterator[tuple[Array, Array]]:
    """Yield, for each radial order, the Noll indices of its modes and their values at points z.

    Only three orders are in memory at a time. The caller must not modify the values.
    """
    blocks = _hexikes(order, z) if region.hexagon else _zernikes(region.obscuration, order, z)
    return zip(_indices(order), blocks, strict=True)


def modes_at(region: Region, order: int, z: Array) -> Array:
    """Evaluate all the modes up to this order, as (mode, point) in Noll's order."""
    values = np.empty((count(order), len(z)))
    for indices, block in by_order(region, order, z):
        values[indices] = block
    return values


def _azimuthal(n: int) -> Array:
    """Return the m of order n's rows: 0, 2, -2, ... or 1, -1, 3, -3, ..."""
    pairs = [m for size in range(n % 2, n + 1, 2) for m in (size, -size)]
    return np.array(pairs if n % 2 else pairs[1:])  # m = 0 occurs once


@tables
def _indices(order: int) -> list[Array]:
    return [noll_index(np.array(n), _azimuthal(n)) for n in range(order + 1)]


def _zernikes(obscuration: float, order: int, z: Array) -> Iterator[Array]:
    """Yield circle or annular Zernikes, computing each (n, m) from (n - 2, m) and (n - 4, m).

    Order n is a block (n + 1, point). Its last two rows have |m| = n, and the others have the same
    m as the rows of order n - 2.
    """
    square_and_one = np.ones((2, len(z)))
    square_and_one[0] = z.real**2 + z.imag**2
    recent = [np.ones((1, len(z)))]  # the blocks of the last four orders
    yield recent[0]
    power = np.ones_like(z)
    for n, (line, lag, gain) in enumerate(_steps_by_order(obscuration, order), start=1):
        block = np.empty((n + 1, len(z)))
        if n >= 2:
            np.matmul(line, square_and_one, out=block[:-2])
            block[:-2] *= recent[-2]
        if n >= 4:
            block[:-4] -= lag * recent[-4]
        power *= z
        np.multiply(power.real, gain, out=block[-2])
        np.multiply(power.imag, gain, out=block[-1])
        recent = [*recent[-3:], block]
        yield block


@tables
def _steps_by_order(obscuration: float, order: int) -> list[tuple[Array, Array, float]]:
    """Arrange `radial_recurrence` for each order's block.

    Each step has the factors (row, 2) of ρ² and of 1 for the mode two orders lower, the factor of
    the mode four orders lower, and the norm of the two new modes with |m| = n.
    """
    start, middle, side = radial_recurrence(obscuration, order)
    steps = []
    for n in range(1, order + 1):
        size = np.abs(_azimuthal(n)[:-2])
        k = (n - size) // 2
        line = np.array([np.ones(n - 1), -middle[k - 1, size]]) / side[k, size]
        lag = (side[k - 1, size] / side[k, size])[:-2, None]
        steps.append((line.T.copy(), lag, 2**0.5 * start[n]))
    return steps


def _hexikes(order: int, z: Array) -> Iterator[Array]:
    """Yield the hexikes (mode, point) of each radial order in turn.

    Each order is a fixed combination of x and y times the last order, and of the one before.
    """
    before_last = np.empty((0, len(z)))
    last = np.ones((1, len(z)))
    x_and_y = np.array([z.real, z.imag])
    yield last
    for step in _hexagon_recurrence(order):
        before_last, last = last, step @ _ingredients(x_and_y, last, before_last)
        yield last


def _ingredients(x_and_y: Array, last: Array, before_last: Array) -> Array:
    """Stack the rows x × last, y × last and before_last."""
    rows = np.empty((2 * len(last) + len(before_last), last.shape[1]))
    np.multiply(x_and_y[:, None], last, out=rows[: 2 * len(last)].reshape(2, *last.shape))
    rows[2 * len(last) :] = before_last
    return rows


@tables
def _hexagon_recurrence(order: int) -> list[Array]:
    """Return the matrices that give each order's hexikes from the two preceding orders.

    Orthogonalizing the Zernikes themselves, as the definition says, loses a digit every four
    orders. This Stieltjes procedure gives the same polynomials without that loss.
    """
    # A polynomial is stored as its values at the quadrature nodes times the square roots of the
    # weights, so the dot product of two rows is their mean product over the hexagon. Order n has
    # n + 1 rows.
    z, weights = quadrature(HEXAGON, order)
    before_last = np.empty((0, len(z)))
    last = np.sqrt(weights)[None]
    steps = []
    for n in range(1, order + 1):
        # Step 1: x and y times order n - 1 are 2n polynomials of order n; order n - 2 follows them.
        ingredients = _ingredients(np.array([z.real, z.imag]), last, before_last)  # (3n - 1, node)

        # Step 2: project out order n - 2. Order n - 1 has the opposite parity, and lower orders are
        # already orthogonal to them.
        overlap = ingredients[: 2 * n] @ before_last.T
        remove_lower = np.hstack([np.eye(2 * n), -overlap])
        fresh = remove_lower @ ingredients  # (2n, node)

        # Step 3: Gram-Schmidt within the order, in the Zernikes' sequence, gives the hexikes.
        q, r = np.linalg.qr((_raise_order(n) @ fresh).T)
        hexikes = q * np.sign(np.diag(r))  # (node, n + 1)

        # Step 4: express them as combinations of the new rows. There are more rows than hexikes,
        # and the least-squares combination amplifies rounding errors the least.
        steps.append(np.linalg.pinv(fresh @ hexikes) @ remove_lower)  # (n + 1, 3n - 1)
        before_last, last = last, steps[-1] @ ingredients
    return steps


def _raise_order(n: int) -> Array:
    """Combine x and y times order n - 1 so that the leading terms are the Zernikes of order n."""
    column = {m: i for i, m in enumerate(_azimuthal(n - 1))}
    mixtures = np.zeros((n + 1, 2, n))
    for row, m in enumerate(_azimuthal(n)):
        lower = abs(m) - 1
        if m == 0:  # x cos θ + y sin θ
            mixtures[row, 0, column[1]] = mixtures[row, 1, column[-1]] = 1
            continue
        # The real or imaginary part of (x + iy)(cos + i sin).
        mixtures[row, int(m < 0), column[lower]] = 1
        if lower:
            mixtures[row, int(m > 0), column[-lower]] = -np.sign(m)
    return mixtures.reshape(n + 1, 2 * n)


class Recurrence(NamedTuple):
    """R_0 = start ρ^m, and side_k R_k = (ρ² - middle_(k-1)) R_(k-1) - side_(k-1) R_(k-2)."""

    start: Array  # (m,)
    middle: Array  # (k, m)
    side: Array


@tables
def radial_recurrence(obscuration: float, order: int) -> Recurrence:
    """Find the recurrence for all m by Stieltjes's procedure, using Gaussian quadrature.

    Entries beyond `order` are unused zeros and ones.
    """
    rho, weights = rings(obscuration, order + 2)
    square = rho * rho
    depth = order // 2 + 1
    middle = np.zeros((depth, order + 1))
    side = np.ones((depth, order + 1))

    # Values times the square roots of the weights, (m, node), so that a dot product is a mean.
    powers = np.sqrt(weights) * rho ** np.arange(order + 1.0)[:, None]
    start = np.vecdot(powers, powers) ** -0.5
    last = powers * start[:, None]
    before_last = np.zeros(last.shape)
    for k in range(1, depth):
        used = slice(order + 1 - 2 * k)  # the m for which n = m + 2k is within the order
        last = last[used]
        # Multiply by ρ², project out the two preceding parts, and normalize.
        raised = square * last - side[k - 1, used, None] * before_last[used]
        middle[k - 1, used] = np.vecdot(raised, last)
        raised -= middle[k - 1, used, None] * last
        side[k, used] = np.sqrt(np.vecdot(raised, raised))
        before_last, last = last, raised / side[k, used, None]
    return Recurrence(start, middle, side)


def radial_values(obscuration: float, order: int, rho: Array) -> Array:
    """Evaluate the radial parts (k, m, point) at these radii. They are zero beyond `order`."""
    start, middle, side = radial_recurrence(obscuration, order)
    square = rho * rho
    table = np.zeros((len(middle), order + 1, len(rho)))
    table[0] = start[:, None] * rho ** np.arange(order + 1.0)[:, None]
    for k in range(1, len(table)):
        used = slice(order + 1 - 2 * k)
        raised = (square - middle[k - 1, used, None]) * table[k - 1, used]
        if k > 1:
            raised -= side[k - 1, used, None] * table[k - 2, used]
        np.divide(raised, side[k, used, None], out=table[k, used])
    return table


def radial_couplings(
    order: int, scale: Batch, source_obscuration: float, target_obscuration: float
) -> Array:
    """Couple the input's radial part k to a concentric output's part k': (pupil, m, k', k).

    The input is evaluated only on the output pupil, so no obscuration causes a loss of precision.
    """
    rho, projector = _projector(target_obscuration, order)
    seen = radial_values(source_obscuration, order, np.outer(scale, rho).ravel())
    seen = seen.reshape(*seen.shape[:2], -1, len(rho))  # (k, m, pupil, node)
    return projector @ seen.transpose(2, 1, 3, 0)


@tables
def _projector(obscuration: float, order: int) -> tuple[Array, Array]:
    """Return the quadrature radii, and the radial parts there times the weights: (m, k, node)."""
    rho, weights = rings(obscuration, order // 2 + 1)
    weighted = radial_values(obscuration, order, rho) * weights
    return rho, np.ascontiguousarray(weighted.swapaxes(0, 1))
