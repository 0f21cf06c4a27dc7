"""Bookkeeping for the modes (n, m), of radial order n and azimuthal frequency m.

m > 0 is cos(mθ) and m < 0 is sin(|m|θ). Coefficients are in Noll's order along their last axis, and
`nterms` is a number of modes. `count(order)` is the number up to and including a radial order, and
`order_of(nterms)` is the order of the last of the first `nterms` modes.
"""

from collections.abc import Sequence
from math import isqrt

import numpy as np

from ..arrays import Array
from ..cache import tables


class Modes:
    """A hashable sequence of modes, given by the 1-D integer arrays `n` and `m`.

    `index` holds their zero-based Noll indices, and `order` is the highest n.
    """

    def __init__(self, n: Array, m: Array) -> None:
        self.n, self.m = n, m
        self.index = noll_index(n, m)
        self.order = int(n.max())
        self._key = self.index.tobytes()
        self.nbytes = 4 * len(self._key)  # of n, m, index and the key, for the cache's limit

    @classmethod
    def of(cls, pairs: Sequence[tuple[int, int]]) -> "Modes":
        """Return the modes of a sequence of (n, m)."""
        return cls(*np.array(pairs).T)

    def __len__(self) -> int:
        return len(self.n)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Modes) and self._key == other._key


def count(order: int) -> int:
    """Return the number of modes up to and including a radial order."""
    return (order + 1) * (order + 2) // 2


def order_of(nterms: int) -> int:
    """Return the radial order of the last of the first `nterms` modes."""
    # Order n starts at the index n (n + 1) / 2. Solve that quadratic at the index nterms - 1.
    return (isqrt(8 * nterms - 7) - 1) // 2


def noll_index(n: Array, m: Array) -> Array:
    """Return the zero-based Noll index, j - 1. Of a pair ±m, the cosine has the even j."""
    second = n * (n + 1) // 2 + np.abs(m)  # the later of the pair's two indices
    is_second_a_sine = second % 2 == 0
    is_first = (m != 0) & (is_second_a_sine != (m < 0))
    return second - is_first


def triangle(nterms: int) -> tuple[Array, Array]:
    """Return the row and column of the first `nterms` cells of a triangular array, row by row.

    Row r has the columns 0 to r, just as radial order r has r + 1 modes.
    """
    rows = np.arange(order_of(nterms) + 1)
    row = np.repeat(rows, rows + 1)[:nterms]
    return row, np.arange(nterms) - row * (row + 1) // 2


@tables
def noll(nterms: int) -> Modes:
    """Return the first `nterms` modes in Noll's order."""
    n, column = triangle(nterms)
    abs_m = column + (n + column) % 2  # 0, 2, 2, 4, 4, ... or 1, 1, 3, 3, ... within an order
    return Modes(n, np.where(np.arange(nterms) % 2, abs_m, -abs_m))


def padded(coefficients: Array, nterms: int = 0) -> Array:
    """Return the coefficients with zeros appended up to the length `nterms`.

    The default of 0 completes the last radial order. If nothing is missing, the input itself is
    returned.
    """
    given = coefficients.shape[-1]
    nterms = nterms or count(order_of(given))
    if nterms == given:
        return coefficients
    whole = np.zeros((*coefficients.shape[:-1], nterms))
    whole[..., :given] = coefficients
    return whole


def trimmed(coefficients: Array) -> Array:
    """Drop trailing orders that are entirely zero, and return coefficients of complete orders.

    An order is dropped only if it is zero in every wavefront of `coefficients` (..., mode). Piston
    is always kept, and an incomplete last order is filled with zeros.
    """
    # The common case needs no search: a single wavefront whose last coefficient is not zero.
    if coefficients.ndim == 1 and coefficients.size and coefficients[-1]:
        return padded(coefficients)
    used = np.flatnonzero(coefficients.any(axis=tuple(range(coefficients.ndim - 1))))
    nterms = count(order_of(int(used[-1]) + 1)) if used.size else 1
    return padded(coefficients[..., :nterms])


def without(coefficients: Array, indices: tuple[int, ...]) -> Array:
    """Return the coefficients with zeros at these zero-based indices, skipping any past the end.

    If there are no indices, the input itself is returned.
    """
    if not indices:
        return coefficients
    result = coefficients.copy()
    result[..., [index for index in indices if index < result.shape[-1]]] = 0
    return result
