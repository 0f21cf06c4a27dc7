"""Tatulli's integrals of three Bessel functions, in closed form.

The Fourier transform of a Zernike polynomial is a Bessel function, Eq. (7), so the overlap of an
input mode with an output mode, Eq. (18), reduces to the integrals W in Eq. (23). For an output
pupil of radius b that is decentered by a, both in units of the input radius, Bailey's formula gives

    W(k, μ, ν) = ∫ J_μ(au) J_ν(bu) J_{μ+ν+2k+1}(u) du
               = (-1)^k k! (k+μ+ν)! / ((k+μ)! (k+ν)!) a^μ b^ν P_k(b²-a²+D) P_k(b²-a²-D)

where P is the Jacobi polynomial with parameters (μ, ν), and D² = (1 - (a+b)²)(1 - (a-b)²). W is
even in D, so it is a polynomial in a and b. It therefore remains valid when the output pupil
extends beyond the input pupil, where D may be imaginary.

An input mode (n, m) and an output mode (n', m') have ν = n', μ = |m - m'| and k = (n - ν - μ) / 2.
Their coupling is the element of the transformation matrix without its phase:

    (-1)^k sqrt((n + 1) / (ν + 1)) [W(k, μ, ν) + W(k - 1, μ, ν + 2)]

The couplings up to the radial order `order` are packed into one flat table, sorted by k, then by
μ + ν, then by ν. One last entry is zero, and stands for all the modes that do not couple. A
`concentric` table has only μ = 0. Otherwise each k is a triangle with rows μ + ν and columns ν, and
`count(s)` = (s + 1)(s + 2) / 2 is its size up to the row s. `@tables` caches a function's results.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Batch
from ..cache import tables
from ..zernike.modes import count, triangle


class _Recurrence(NamedTuple):
    """The constants of `couplings`, which are the same for every pupil.

    `_recurrence` defines q, and an "entry" is one (k, μ, ν) of the table.
    """

    power_indices: Array  # (entry of k = 0, 2): indices of a^μ and b^ν in [a⁰, b⁰, a¹, b¹, ...]
    steps: list[tuple[slice, slice, slice | None]]  # the same (μ, ν) at k, k - 1 and k - 2
    multiplier: Array  # (entry, 2): the slope and intercept of the factor of q_{k-1} in q_k
    weight: Array  # (entry, 1): converts the product of two q to (-1)^k W
    neighbor: Array  # (entry,): index of (k - 1, μ, ν + 2)
    norm: Array  # (entry, 1): sqrt((n + 1) / (ν + 1))


def couplings(order: int, a: Batch, b: Batch, concentric: bool = False) -> Array:
    """Return the table of couplings (pupil, entry), in which `position` finds an entry.

    `a` is the decenter and `b` the radius of the output pupil, in input radii. They are two floats,
    or two arrays of the same shape. The modes are complex, and `decentered.py` applies the phase. A
    `concentric` table is pure scaling, Eq. (20).

    The two Jacobi polynomials of W come from a recurrence in k. It runs on q_k, which is P_k
    rescaled so that q_{k-2} needs no factor. `recurrence` holds its constants for each entry.
    """
    recurrence = _recurrence(order, concentric)

    # Step 1: the arguments of the two Jacobi polynomials, x = b² - a² ± D. Both obey the same
    # recurrence, so they are stored side by side, as 2 × pupils columns.
    d_squared = (1 - (a + b) * (a + b)) * (1 - (a - b) * (a - b))
    # Either form gives an imaginary D if D² < 0. For a single float, ** is faster than numpy.
    d = d_squared**0.5 if isinstance(d_squared, float) else np.emath.sqrt(d_squared)
    mean_x = (b - a) * (b + a)
    one = b**0  # in the shape of the batch
    # Three rows: [x₊ | x₋], [1 | 1] and [a | b]. They are complex if D is imaginary.
    stacked = np.array([mean_x + d, mean_x - d, one, one, a, b]).reshape(3, -1)
    x_and_one = stacked[:2]
    a_and_b = stacked[2].real
    pupils = len(a_and_b) // 2

    # Step 2: the recurrence's multiplier, slope × x + intercept, for every entry at once.
    q = recurrence.multiplier @ x_and_one  # (entry, 2 × pupils)
    factors = q.reshape(len(q), 2, pupils)  # a view of q, as (entry, x₊ or x₋, pupil)

    # Step 3: at k = 0, start one factor from a^μ and the other from b^ν instead of from 1. The
    # small powers then offset the large polynomials at every step, so nothing overflows.
    powers = a_and_b ** np.arange(order + 1.0)[:, None]
    indices = recurrence.power_indices  # (entry of k = 0, 2): a^μ and b^ν in [a⁰, b⁰, a¹, b¹, ...]
    factors[: len(indices)] = powers.reshape(2 * order + 2, pupils).take(indices, axis=0)

    # Step 4: run q_k = multiplier × q_{k-1} - q_{k-2} in place, overwriting the multipliers. A
    # step has the slices of the same (μ, ν) at k, k - 1 and k - 2. The third is None at k = 1.
    for current, last, before_last in recurrence.steps:
        entries = q[current]
        entries *= q[last]
        if before_last:
            entries -= q[before_last]

    # Step 5: `weight` undoes the rescaling and supplies the factorials, which gives (-1)^k W. The
    # `neighbor` (k - 1, μ, ν + 2) has the opposite sign, and `norm` is sqrt((n + 1) / (ν + 1)).
    w = (factors[:, 0] * factors[:, 1]).real * recurrence.weight
    w -= w.take(recurrence.neighbor, axis=0)
    w *= recurrence.norm
    return w.T


def position(order: int, n: Array, nu: Array, mu: Batch, concentric: bool = False) -> Array:
    """Return the index in `couplings` for the input order n, the output order ν and μ = |m - m'|.

    A combination that does not couple gets the index of the last entry, which is zero. The
    three integer arrays broadcast together. Unless it is negative, n - ν - μ must be even.
    """
    offsets = _offsets(order, concentric)
    k = (n - nu - mu) >> 1
    index_within_k = nu if concentric else ((mu + nu) * (mu + nu + 1) >> 1) + nu
    return np.where(k < 0, offsets[-1], offsets.take(k, mode="clip") + index_within_k)


def _offsets(order: int, concentric: bool) -> Array:
    """Return the index at which the entries of each k begin, followed by their total number.

    Each k has the entries with μ + ν ≤ `order` - 2k. For order 2 that is 6 entries and then 1,
    which gives [0, 6, 7], or [0, 3, 4] if `concentric`. The table's final zero is not counted.
    """
    sizes = [
        max_mu_plus_nu + 1 if concentric else count(max_mu_plus_nu)
        for max_mu_plus_nu in range(order, -1, -2)
    ]
    return np.cumsum([0, *sizes])


@tables
def _recurrence(order: int, concentric: bool) -> _Recurrence:
    """Tabulate the constants of the recurrence in k that gives the Jacobi polynomials of W.

    `_jacobi_step` gives A, B and C in P_k = (A_k x + B_k) P_{k-1} - C_k P_{k-2}. To save one
    multiplication in each step, write P_k = s_k q_k, with the scales s_k = C_k s_{k-2} and
    s_0 = s_1 = 1. Then

        q_k = (A_k x + B_k) (s_{k-1} / s_k) q_{k-1} - q_{k-2},    q_0 = 1,    q_{-1} = 0.

    Each k has the (μ, ν) with μ + ν + 2k ≤ `order`. In the table's sequence these are the leading
    entries of k - 1 and of k - 2, so one step works on three slices of equal length.

    For each entry, `multiplier` is the slope and intercept in x of the factor of q_{k-1}, and
    `weight` converts the product of two q to (-1)^k W. `neighbor` is the index of the coupling's
    second term, (k - 1, μ, ν + 2), or of the zero entry at k = 0. `norm` is sqrt((n + 1)/(ν + 1)).
    """
    offsets = _offsets(order, concentric).tolist()
    size = offsets[-1] + 1  # the last entry stays zero
    multiplier = np.zeros((size, 2))
    weight = np.zeros(size)
    norm = np.zeros(size)
    neighbor = np.full(size, size - 1)

    # The entries of k = 0. `factorials` is k! (k+μ+ν)! / ((k+μ)! (k+ν)!), a binomial at k = 0.
    if concentric:
        mu_plus_nu = nu = np.arange(order + 1)
    else:
        mu_plus_nu, nu = triangle(count(order))  # the pairs (0, 0), (1, 0), (1, 1), (2, 0), ...
    # Where a^μ and b^ν lie in the list [a⁰, b⁰, a¹, b¹, ...] that `couplings` builds.
    power_indices = np.stack([2 * (mu_plus_nu - nu), 2 * nu + 1], axis=1)
    factorials = np.array(list(map(comb, mu_plus_nu.tolist(), nu.tolist())), float)
    weight[: len(nu)] = factorials
    norm[: len(nu)] = np.sqrt((mu_plus_nu + 1) / (nu + 1))

    # The entries of k > 0. Each pass advances `scale` to s_k and `last_scale` to s_{k-1}.
    steps = []
    scale = last_scale = np.ones(len(nu))
    for k in range(1, len(offsets) - 1):
        length = offsets[k + 1] - offsets[k]
        current, last, before_last = (
            slice(offsets[k - i], offsets[k - i] + length) for i in range(3)
        )
        mu_plus_nu = mu_plus_nu[:length]
        nu = nu[:length]
        mu = mu_plus_nu - nu
        n = mu_plus_nu + 2 * k
        a_k, b_k, c_k = _jacobi_step(k, mu, nu)
        last_scale, scale = scale[:length], c_k * last_scale[:length]
        factorials = factorials[:length] * (k * (k + mu_plus_nu)) / ((k + mu) * (k + nu))
        multiplier[current] = (np.array([a_k, b_k]) * last_scale / scale).T
        weight[current] = factorials * scale**2
        norm[current] = np.sqrt((n + 1) / (nu + 1))
        # `position` takes (n, ν, μ). At the same n, raising ν by 2 lowers k by 1.
        neighbor[current] = position(order, n, nu + 2, mu, concentric)
        steps.append((current, last, before_last if k > 1 else None))
    return _Recurrence(power_indices, steps, multiplier, weight[:, None], neighbor, norm[:, None])


def _jacobi_step(k: int, mu: Array, nu: Array) -> tuple[Array, Array, Array]:
    """Return A, B and C in P_k(x) = (A x + B) P_{k-1}(x) - C P_{k-2}(x), for each (μ, ν).

    This is the standard three-term recurrence of the Jacobi polynomials with parameters (μ, ν). At
    k = 1 its divisor can vanish, so P_1 is written out. Its C is unused, and is set to 1.
    """
    n = 2 * k + mu + nu
    if k == 1:
        return n / 2, (mu - nu) / 2, np.ones(len(n))
    divisor = 2 * k * (n - k) * (n - 2)
    return (
        (n - 1) * n * (n - 2) / divisor,
        (n - 1) * (mu * mu - nu * nu) / divisor,
        2 * (k + mu - 1) * (k + nu - 1) * n / divisor,
    )
