"""The orthonormal polynomials of each region, by recurrences that are stable on that region.

A mode has radial order n and azimuthal frequency m, with m < 0 for a sine. Points z = x + iy and
radii ρ are in units of the pupil's radius, and `obscuration` is the inner radius of an annulus. A
"block" holds the values (mode, point) of the n + 1 modes of one order. Its rows have the m of
`_azimuthal(n)`, which are 0, 2, -2, 4, -4, ... or 1, -1, 3, -3, ..., up to ±n.

On a circle or an annulus, the radial part R_k of the mode (n, m) is ρ^|m| times a polynomial in ρ²
of degree k = (n - |m|) / 2. The parts of one |m| are orthonormal over the region, so like all
orthogonal polynomials they obey a three-term recurrence:

    e_k R_k = (ρ² - d_{k-1}) R_{k-1} - e_{k-1} R_{k-2},    R_0 = norm ρ^|m|,    R_{-1} = 0.

d and e depend on |m|, and are the diagonal and off-diagonal of the Jacobi matrix. Tables of radial
parts run over k, then |m|. The modes of a hexagon, or hexikes, have a recurrence in x and y.

`rings(obscuration, size)` gives the radii and weights of a Gaussian quadrature in ρ², for the mean
over an annulus. `@tables` caches a function's results.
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
    """Yield, for each radial order, the Noll indices of its modes and their block at the points z.

    z is 1-D, and the indices are zero-based. Only the last few orders are in memory at a time. The
    caller must not modify the values, because later orders are computed from them.
    """
    blocks = _hexikes(order, z) if region.hexagon else _zernikes(region.obscuration, order, z)
    return zip(_indices(order), blocks, strict=True)


def modes_at(region: Region, order: int, z: Array) -> Array:
    """Evaluate all the Noll modes up to this order at the 1-D points z, as (mode, point)."""
    values = np.empty((count(order), len(z)))
    for indices, block in by_order(region, order, z):
        values[indices] = block
    return values


def _azimuthal(n: int) -> Array:
    """Return the m of each row of order n's block: 0, 2, -2, ... or 1, -1, 3, -3, ..."""
    pairs = [m for abs_m in range(n % 2, n + 1, 2) for m in (abs_m, -abs_m)]
    return np.array(pairs if n % 2 else pairs[1:])  # m = 0 occurs once


@tables
def _indices(order: int) -> list[Array]:
    """Return, for each radial order, the zero-based Noll indices of the rows of its block."""
    return [noll_index(np.array(n), _azimuthal(n)) for n in range(order + 1)]


def _zernikes(obscuration: float, order: int, z: Array) -> Iterator[Array]:
    """Yield the block of circle or annular Zernikes at the points z, for each order in turn.

    The last two rows of order n have |m| = n, and are proportional to the real and imaginary parts
    of zⁿ. The other rows have the same m as the rows of order n - 2. The radial recurrence gives
    them from (n - 2, m) and (n - 4, m), since the three modes have the same angular factor.
    """
    square_and_one = np.ones((2, len(z)))
    square_and_one[0] = z.real**2 + z.imag**2
    recent = [np.ones((1, len(z)))]  # the blocks of the last four orders
    yield recent[0]
    z_to_the_n = np.ones_like(z)
    # For each row, `factor_of_last` holds the factors of ρ² and 1 in (ρ² - d_{k-1}) / e_k, and
    # `factor_of_before_last` is e_{k-1} / e_k. `norm` normalizes the two rows from zⁿ.
    for n, (factor_of_last, factor_of_before_last, norm) in enumerate(
        _steps_by_order(obscuration, order), start=1
    ):
        block = np.empty((n + 1, len(z)))
        if n >= 2:
            np.matmul(factor_of_last, square_and_one, out=block[:-2])
            block[:-2] *= recent[-2]
        if n >= 4:
            block[:-4] -= factor_of_before_last * recent[-4]
        z_to_the_n *= z
        np.multiply(z_to_the_n.real, norm, out=block[-2])
        np.multiply(z_to_the_n.imag, norm, out=block[-1])
        recent = [*recent[-3:], block]
        yield block


@tables
def _steps_by_order(obscuration: float, order: int) -> list[tuple[Array, Array, float]]:
    """Return the constants with which `_zernikes` computes each block, for n = 1 to `order`.

    Dividing the radial recurrence by e_k gives, for the mode Z(n, m) with k = (n - |m|) / 2,

        Z(n, m) = (ρ² - d_{k-1}) / e_k × Z(n - 2, m) - e_{k-1} / e_k × Z(n - 4, m).

    The step of order n has three items:

    - (1 / e_k, -d_{k-1} / e_k), which multiply ρ² and 1, as (row, 2) for the rows with |m| ≤ n - 2;
    - e_{k-1} / e_k, as (row, 1) for the rows with |m| ≤ n - 4;
    - the factor that normalizes Re zⁿ and Im zⁿ, which are the two rows with |m| = n.
    """
    norm, diagonal, off_diagonal = radial_recurrence(obscuration, order)
    steps = []
    for n in range(1, order + 1):
        abs_m = np.abs(_azimuthal(n)[:-2])  # the rows with |m| ≤ n - 2
        k = (n - abs_m) // 2
        factor_of_last = (
            np.array([np.ones(n - 1), -diagonal[k - 1, abs_m]]) / off_diagonal[k, abs_m]
        )
        factor_of_before_last = (off_diagonal[k - 1, abs_m] / off_diagonal[k, abs_m])[:-2, None]
        # The copy makes the transpose contiguous, and √2 normalizes a cosine or a sine.
        steps.append((factor_of_last.T.copy(), factor_of_before_last, 2**0.5 * norm[n]))
    return steps


def _hexikes(order: int, z: Array) -> Iterator[Array]:
    """Yield the block of hexikes at the points z, for each radial order in turn.

    Order n is a fixed linear combination of x and y times order n - 1, and of order n - 2.
    `_recurrence_rows` stacks those as (3n - 1, point), and each `step` is the matrix that combines
    them into the block of order n.
    """
    before_last = np.empty((0, len(z)))  # there is no order -1
    last = np.ones((1, len(z)))
    x_and_y = np.array([z.real, z.imag])
    yield last
    for step in _hexagon_recurrence(order):
        before_last, last = last, step @ _recurrence_rows(x_and_y, last, before_last)
        yield last


def _recurrence_rows(x_and_y: Array, last: Array, before_last: Array) -> Array:
    """Stack the polynomials of which the hexikes of order n are linear combinations.

    `x_and_y` is (2, point), and `last` and `before_last` are the blocks of orders n - 1 and n - 2.
    The result (3n - 1, point) has the rows x × last, y × last and before_last.
    """
    rows = np.empty((2 * len(last) + len(before_last), last.shape[1]))
    np.multiply(x_and_y[:, None], last, out=rows[: 2 * len(last)].reshape(2, *last.shape))
    rows[2 * len(last) :] = before_last
    return rows


@tables
def _hexagon_recurrence(order: int) -> list[Array]:
    """Return the matrices that give each order's hexikes from the two preceding orders.

    For n = 1 to `order`, a matrix (n + 1, 3n - 1) multiplies the rows of `_recurrence_rows`.
    Hexikes are defined by Gram-Schmidt orthogonalization of the Zernikes over the hexagon
    (Mahajan and Dai 2007), but computing them that way loses a digit every four orders. This
    Stieltjes procedure gives the same polynomials without that loss.
    """
    # A polynomial is stored as its values at the quadrature nodes times the square roots of the
    # weights, so the dot product of two rows is their mean product over the hexagon. Order n has
    # n + 1 rows. The nodes cover half of the hexagon, which suffices for rows of equal parity.
    z, weights = quadrature(HEXAGON, order)
    before_last = np.empty((0, len(z)))
    last = np.sqrt(weights)[None]
    steps = []
    for n in range(1, order + 1):
        # Step 1: x and y times order n - 1 are 2n polynomials of order n; order n - 2 follows them.
        rows = _recurrence_rows(np.array([z.real, z.imag]), last, before_last)  # (3n - 1, node)

        # Step 2: project out order n - 2. Order n - 1 has the opposite parity, and lower orders are
        # already orthogonal to them.
        overlap = rows[: 2 * n] @ before_last.T
        remove_lower = np.hstack([np.eye(2 * n), -overlap])
        candidates = remove_lower @ rows  # (2n, node)

        # Step 3: the matrix `_raise_order(n)` combines the candidates to have the leading terms of
        # the Zernikes of order n. Gram-Schmidt in that sequence gives the hexikes. QR does it,
        # apart from the signs.
        q, r = np.linalg.qr((_raise_order(n) @ candidates).T)
        hexikes = q * np.sign(np.diag(r))  # (node, n + 1)

        # Step 4: express them as combinations of the candidates. Those outnumber the hexikes,
        # and the least-squares combination amplifies rounding errors the least.
        steps.append(np.linalg.pinv(candidates @ hexikes) @ remove_lower)  # (n + 1, 3n - 1)
        before_last, last = last, steps[-1] @ rows
    return steps


def _raise_order(n: int) -> Array:
    """Return the matrix (n + 1, 2n) from x and y times the modes of order n - 1 to order n.

    The columns are x times each row of the block n - 1, and then y times each. Each combination has
    the same terms of degree n as one Zernike of order n, up to a positive factor. This follows from
    (x + iy) exp(i(m - 1)θ) = ρ exp(imθ).
    """
    column = {m: i for i, m in enumerate(_azimuthal(n - 1))}
    combinations = np.zeros((n + 1, 2, n))  # (row, x or y, row of order n - 1)
    for row, m in enumerate(_azimuthal(n)):
        lower_m = abs(m) - 1
        if m == 0:  # x cos θ + y sin θ
            combinations[row, 0, column[1]] = combinations[row, 1, column[-1]] = 1
            continue
        # With C and S for the cosine and sine of the frequency `lower_m`, a cosine is x C - y S,
        # and a sine is y C + x S. There is no S of frequency 0.
        axis_of_cosine, axis_of_sine = (0, 1) if m > 0 else (1, 0)  # 0 is x, and 1 is y
        combinations[row, axis_of_cosine, column[lower_m]] = 1
        if lower_m:
            combinations[row, axis_of_sine, column[-lower_m]] = -np.sign(m)
    return combinations.reshape(n + 1, 2 * n)


class Recurrence(NamedTuple):
    """The constants of the radial recurrence in the module's docstring."""

    norm: Array  # (|m|,): R_0 / ρ^|m|
    diagonal: Array  # (k, |m|): d_k, the mean of ρ² R_k²
    off_diagonal: Array  # (k, |m|): e_k, the mean of ρ² R_k R_{k-1}


@tables
def radial_recurrence(obscuration: float, order: int) -> Recurrence:
    """Find the radial recurrence for all |m| up to `order`, by Stieltjes's procedure.

    That procedure builds the R_k in turn at the nodes of a Gaussian quadrature. d_{k-1} is the mean
    of ρ² R_{k-1}², and e_k is the factor that normalizes R_k. Entries that no mode up to `order`
    needs are left as zeros and ones. Return the `norm` (|m|,) of R_0, and d and e as (k, |m|).
    """
    rho, weights = rings(obscuration, order + 2)  # more than enough for exact means
    square = rho * rho
    k_count = order // 2 + 1
    diagonal = np.zeros((k_count, order + 1))
    off_diagonal = np.ones((k_count, order + 1))

    # Values times the square roots of the weights, (m, node), so that a dot product is a mean.
    powers = np.sqrt(weights) * rho ** np.arange(order + 1.0)[:, None]
    norm = np.vecdot(powers, powers) ** -0.5
    last = powers * norm[:, None]
    before_last = np.zeros(last.shape)
    for k in range(1, k_count):
        used = slice(order + 1 - 2 * k)  # the m for which n = m + 2k is within the order
        last = last[used]
        # Multiply by ρ², project out the two preceding parts, and normalize.
        unnormalized = square * last - off_diagonal[k - 1, used, None] * before_last[used]
        diagonal[k - 1, used] = np.vecdot(unnormalized, last)
        unnormalized -= diagonal[k - 1, used, None] * last
        off_diagonal[k, used] = np.sqrt(np.vecdot(unnormalized, unnormalized))
        before_last, last = last, unnormalized / off_diagonal[k, used, None]
    return Recurrence(norm, diagonal, off_diagonal)


def radial_values(obscuration: float, order: int, rho: Array) -> Array:
    """Evaluate the radial parts at the 1-D radii `rho`, as (k, |m|, point).

    Each has unit RMS over the region. Entries with |m| + 2k > `order` are zero.
    """
    norm, diagonal, off_diagonal = radial_recurrence(obscuration, order)
    square = rho * rho
    table = np.zeros((len(diagonal), order + 1, len(rho)))
    table[0] = norm[:, None] * rho ** np.arange(order + 1.0)[:, None]
    for k in range(1, len(table)):
        used = slice(order + 1 - 2 * k)  # the |m| for which n = |m| + 2k is within the order
        unnormalized = (square - diagonal[k - 1, used, None]) * table[k - 1, used]
        if k > 1:
            unnormalized -= off_diagonal[k - 1, used, None] * table[k - 2, used]
        np.divide(unnormalized, off_diagonal[k, used, None], out=table[k, used])
    return table


def radial_couplings(
    order: int, scale: Batch, source_obscuration: float, target_obscuration: float
) -> Array:
    """Return the matrices (pupil, |m|, k', k) that scale the radial parts to concentric pupils.

    An entry is the mean, over the output annulus, of its R_k'(ρ) times the input's R_k(scale × ρ).
    `scale` is each output pupil's radius in input radii, and each obscuration is a fraction of its
    own pupil's radius. The input is evaluated only on the output pupil, so no obscuration causes a
    loss of precision.
    """
    # The output's quadrature radii, and its radial parts times the weights, (|m|, k', node).
    rho, projector = _projector(target_obscuration, order)
    input_values = radial_values(source_obscuration, order, np.outer(scale, rho).ravel())
    # Split the points to get (k, |m|, pupil, node), and multiply as (pupil, |m|, node, k).
    input_values = input_values.reshape(*input_values.shape[:2], -1, len(rho))
    return projector @ input_values.transpose(2, 1, 3, 0)


@tables
def _projector(obscuration: float, order: int) -> tuple[Array, Array]:
    """Return quadrature radii (node,), and the matrices (|m|, k, node) that project onto each R_k.

    The matrices hold the radial parts times the weights. A product of two radial parts has degree
    at most `order` in ρ², so order // 2 + 1 Gaussian nodes are exact.
    """
    rho, weights = rings(obscuration, order // 2 + 1)
    weighted = radial_values(obscuration, order, rho) * weights
    return rho, np.ascontiguousarray(weighted.swapaxes(0, 1))
