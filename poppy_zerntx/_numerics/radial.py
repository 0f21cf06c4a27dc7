"""The radial parts of circle and annular Zernikes.

The part for (n, m) is ρ^|m| times a polynomial in ρ² of degree k = (n - |m|) / 2. For one |m| they
are orthonormal over the annulus, and obey a recurrence in k. Tables here run over k, then |m|.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Array, Batch
from .cache import tables
from .region import rings


class Recurrence(NamedTuple):
    """R_0 = start ρ^m, and side_k R_k = (ρ² - middle_(k-1)) R_(k-1) - side_(k-1) R_(k-2)."""

    start: Array  # (m,)
    middle: Array  # (k, m)
    side: Array


@tables
def recurrence(obscuration: float, order: int) -> Recurrence:
    """By Stieltjes's procedure: orthonormalise on a Gauss rule, for every m at once.

    Beyond `order`, the tables hold harmless zeros and ones.
    """
    rho, weights = rings(obscuration, order + 2)
    square, depth = rho * rho, order // 2 + 1
    middle, side = np.zeros((depth, order + 1)), np.ones((depth, order + 1))
    # Values times the roots of the weights, (m, node), so that a dot product is a mean.
    last = np.sqrt(weights) * rho ** np.arange(order + 1.0)[:, None]
    start = np.vecdot(last, last) ** -0.5
    last, before_last = last * start[:, None], 0 * last
    for k in range(1, depth):
        used = slice(order + 1 - 2 * k)
        last, raised = last[used], square * last[used] - side[k - 1, used, None] * before_last[used]
        middle[k - 1, used] = np.vecdot(raised, last)
        raised -= middle[k - 1, used, None] * last
        side[k, used] = np.sqrt(np.vecdot(raised, raised))
        last, before_last = raised / side[k, used, None], last
    return Recurrence(start, middle, side)


def values(obscuration: float, order: int, rho: Array) -> Array:
    """The radial parts (k, m, point) at these radii; zero beyond `order`."""
    start, middle, side = recurrence(obscuration, order)
    table, square = np.zeros((len(middle), order + 1, len(rho))), rho * rho
    table[0] = start[:, None] * rho ** np.arange(order + 1.0)[:, None]
    for k in range(1, len(table)):
        used = slice(order + 1 - 2 * k)
        raised = (square - middle[k - 1, used, None]) * table[k - 1, used]
        if k > 1:
            raised -= side[k - 1, used, None] * table[k - 2, used]
        np.divide(raised, side[k, used, None], out=table[k, used])
    return table


def couplings(order: int, scale: Batch, source_hole: float, target_hole: float) -> Array:
    """How much of a concentric target's part k' the source's k holds: (pupil, m, k', k).

    The source is evaluated only on the target, so no digit is lost, whatever the holes.
    """
    rho, projector = _projector(target_hole, order)
    seen = values(source_hole, order, np.outer(scale, rho).ravel())
    return projector @ seen.reshape(*seen.shape[:2], -1, len(rho)).transpose(2, 1, 3, 0)


@tables
def _projector(obscuration: float, order: int) -> tuple[Array, Array]:
    """A Gauss rule's radii, and the parts there times its weights: (m, k, node)."""
    rho, weights = rings(obscuration, order // 2 + 1)
    return rho, np.ascontiguousarray((values(obscuration, order, rho) * weights).swapaxes(0, 1))
