"""The triangular factor of a least-squares problem, and the noise amplification it implies.

The design matrix A has a row for each sample and a column for each mode. Its factor R, from the QR
decomposition A = QR, is upper triangular, and RᵀR = AᵀA. For independent noise of variance 1, the
coefficients have the covariance (AᵀA)⁻¹ = R⁻¹R⁻ᵀ.

The gain of a coefficient is the norm of its row of R⁻¹. Callers scale A so that R is the identity
if the samples cover the pupil evenly. The gain is then the factor by which their actual layout
amplifies noise. `noise_gain` is the largest gain of any coefficient.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtrtri

from ..arrays import Array

POOR_GAIN = 100  # a larger gain causes a warning
HOPELESS_GAIN = 1e8  # an error: it costs half of float64's digits, and all of float32's
# Normal equations amplify rounding errors by the square of the gain.
REFINE_GAIN = 10  # above this, one step of iterative refinement recovers the precision
# Above this, their relative error exceeds about 1e-9, and the design matrix is factorized by QR.
_QR_GAIN = 2e3


class Undetermined(Exception):
    """The data determine only the first `determined` modes."""

    def __init__(self, determined: int) -> None:
        self.determined = determined


def triangular_factor(blocks: Iterable[Array], width: int) -> Array:
    """Compute R (width, width), with a nonnegative diagonal, from blocks (row, width) of A.

    The R of the rows so far has the same AᵀA as they do, so it stands in for them when the next
    block is added. A is therefore never stored whole.
    """
    r: Any = np.zeros((width, width))
    for block in blocks:
        r = np.linalg.qr(np.vstack([block, r]), mode="r")
    return r * np.where(np.diag(r) < 0, -1, 1)[:, None]


def invert(r: Array) -> Array:
    """Return R⁻¹, or raise `Undetermined` if a gain reaches `HOPELESS_GAIN`.

    Such a gain costs half the digits of a float64. The exception holds the largest number of
    leading modes that could be fitted instead. One inverse shows that number, because the leading
    k × k blocks of R and R⁻¹ are those of a fit of k modes.
    """
    # A gain is at least 1 / R[k, k], so stop before a diagonal entry that is too small to invert.
    is_too_small = np.diag(r) * HOPELESS_GAIN < 1
    size = _count_leading(~is_too_small)  # the number of entries before the first such one
    with np.errstate(over="ignore", invalid="ignore"):  # an infinite or NaN gain fails the test
        inverse = np.linalg.inv(r[:size, :size])
        # Entry k is the worst gain in a fit of the first k + 1 modes. `initial` allows a size of 0.
        worst_gains = np.sqrt(np.cumsum(inverse**2, axis=1)).max(axis=0, initial=0)
    determined = _count_leading(worst_gains < HOPELESS_GAIN)
    if determined < len(r):
        raise Undetermined(determined)
    return inverse


def normal_factors(gram: Array) -> tuple[Array, Array] | None:
    """Return R and R⁻¹ by Cholesky decomposition of `gram`, which is AᵀA.

    Return None if `gram` is singular, or if the normal equations would be too inaccurate. They
    amplify rounding errors by the square of the gain, so from `_QR_GAIN` on, QR must be used.
    """
    try:
        r = np.linalg.cholesky(gram).T
    except np.linalg.LinAlgError:
        return None
    # For a small R, LAPACK's triangular inverse `dtrtri` is several times faster than numpy's, and
    # a stack of frames may need one for each frame. It returns (inverse, status).
    inverse = dtrtri(r)[0] if len(r) <= 100 else np.linalg.inv(r)
    with np.errstate(over="ignore", invalid="ignore"):  # an infinite or NaN gain gives None
        return (r, inverse) if noise_gain(inverse) < _QR_GAIN else None


def noise_gain(inverse: Array) -> float:
    """Return the largest of the coefficients' gains, given R⁻¹."""
    return float(np.vecdot(inverse, inverse).max(initial=0)) ** 0.5


def noise_covariance(inverse: Array, square: float, freedom: int) -> Array:
    """Return the coefficients' covariance σ² R⁻¹R⁻ᵀ, given R⁻¹ as `inverse`.

    The noise variance σ² is estimated as `square`, the weighted sum of squared residuals, divided
    by `freedom`, the number of samples minus the number of coefficients. With no degree of freedom
    left the residual says nothing, and the variances are infinite.
    """
    if freedom <= 0:
        return np.diag(np.full(len(inverse), np.inf))
    return square / freedom * (inverse @ inverse.T)


def _count_leading(is_true: Array) -> int:
    """Return the number of true entries before the first false one."""
    return int(np.argmin(np.append(is_true, False)))
