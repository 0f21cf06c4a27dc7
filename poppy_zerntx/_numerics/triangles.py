"""Least squares through the triangular factor R of a design matrix A, for which RᵀR = AᵀA."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .arrays import Array

# A gain is the factor by which noise in the data grows on its way into a coefficient.
HOPELESS_GAIN = 1e8  # half of float64's digits, and all of float32's


class Undetermined(Exception):
    """The data tell apart only the first `determined` terms."""

    def __init__(self, determined: int) -> None:
        self.determined = determined


def factor(blocks: Iterable[Array], width: int) -> Array:
    """R, with a diagonal that is not negative, from A's rows a block at a time."""
    r: Any = np.zeros((width, width))
    for block in blocks:
        r = np.linalg.qr(np.vstack([block, r]), mode="r")
    return r * np.where(np.diag(r) < 0, -1, 1)[:, None]


def inverse(r: Array) -> Array:
    """R⁻¹ for a design whose columns would have norm 1 with ideal data.

    The leading k × k blocks of R and R⁻¹ are those of a fit of k terms, so one inverse shows how
    many terms are determined.
    """
    size = int(np.argmax(np.append(np.diag(r) * HOPELESS_GAIN < 1, True)))
    with np.errstate(over="ignore", invalid="ignore"):
        result = np.linalg.inv(r[:size, :size])
        worst = np.sqrt(np.cumsum(result**2, axis=1)).max(axis=0, initial=0)
    determined = int(np.argmin(np.append(worst < HOPELESS_GAIN, False)))
    if determined < len(r):
        raise Undetermined(determined)
    return result


def gain(inverse: Array) -> float:
    """The largest of the coefficients' gains, from R⁻¹."""
    return float(np.sqrt(np.sum(inverse**2, axis=1).max(initial=0)))


def covariance(inverse: Array, square: float, freedom: int) -> Array:
    """Of the coefficients, for the noise that a sum of squared residuals suggests.

    With no degree of freedom left the residual says nothing, and the variances are infinite.
    """
    if freedom <= 0:
        return np.diag(np.full(len(inverse), np.inf))
    return square / freedom * (inverse @ inverse.T)
