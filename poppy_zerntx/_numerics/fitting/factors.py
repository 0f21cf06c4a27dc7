"""The triangular factor of a least-squares problem, and what it says of the noise.

The design matrix A has a row for each sample and a column for each term. Its factor R is upper
triangular, and RᵀR = AᵀA. A gain is the factor by which noise in the data grows on its way into a
coefficient.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtrtri

from ..arrays import Array

POOR_GAIN = 100  # worth a warning
HOPELESS_GAIN = 1e8  # half of float64's digits, and all of float32's
# Normal equations lose the square of the gain.
REFINE_GAIN = 10  # past this, a step of refinement wins the digits back
_QR_GAIN = 2e3  # past this, the design matrix itself is factorised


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
    size = _count_leading(~(np.diag(r) * HOPELESS_GAIN < 1))
    with np.errstate(over="ignore", invalid="ignore"):
        inverse = np.linalg.inv(r[:size, :size])
        # Entry k is the worst gain in a fit of the first k + 1 terms.
        worst_gains = np.sqrt(np.cumsum(inverse**2, axis=1)).max(axis=0, initial=0)
    determined = _count_leading(worst_gains < HOPELESS_GAIN)
    if determined < len(r):
        raise Undetermined(determined)
    return inverse


def normal_factors(gram: Array) -> tuple[Array, Array] | None:
    """R and its inverse from AᵀA, if the normal equations can be trusted."""
    try:
        r = np.linalg.cholesky(gram).T
    except np.linalg.LinAlgError:
        return None
    # A general inverse costs several times as much for a small triangle, of which a cube has many.
    inverse = dtrtri(r)[0] if len(r) <= 100 else np.linalg.inv(r)
    with np.errstate(over="ignore", invalid="ignore"):
        return (r, inverse) if noise_gain(inverse) < _QR_GAIN else None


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


def _count_leading(is_true: Array) -> int:
    """How many entries are true before the first that is not."""
    return int(np.argmin(np.append(is_true, False)))
