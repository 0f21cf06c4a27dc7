"""The weighted least-squares fit of some of a design's columns to one frame of samples.

The design matrix A has a row for each sample and a column for each mode, and W is the diagonal
matrix of the weights, scaled to sum to 1. For values f, the coefficients c solve the normal
equations AᵀWA c = AᵀWf. R is the upper triangular matrix with RᵀR = AᵀWA.

A design is A, which need not be stored. It has `width` columns, and computes AᵀWA by `gram`, Aᵀf by
`moments` and Ac by `evaluate`. `valid_blocks` yields Aᵀ for some samples at a time.

`Factors` holds R as `r`, R⁻¹ as `inverse`, and each fitted column's weighted mean as `means`.
`triangular_factor(blocks, width)` is the R of the QR decomposition of a matrix with `width`
columns, given as blocks of rows.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .designs import Design
from .factors import REFINE_GAIN, invert, noise_gain, normal_factors, triangular_factor


class Factors(NamedTuple):
    """All of a fit that depends only on its samples' positions and weights.

    The matrices are for weights that are scaled to sum to 1.
    """

    r: Array  # the triangular factor of the fitted columns
    inverse: Array  # R⁻¹
    means: Array  # each fitted column's weighted mean product with the first, which is piston
    total: float  # the sum of the weights
    size: int  # the number of valid samples

    @property
    def gain(self) -> float:
        """The noise gain of the worst mode. It is infinite if there is no redundant sample."""
        return noise_gain(self.inverse) if self.size > len(self.r) else np.inf


class Solution(NamedTuple):
    """The fit of one frame, with a coefficient for each fitted column."""

    coefficients: Array
    factors: Factors
    residual: Array  # at the samples; meaningless where their weight is zero


def fit(
    design: Design, values: Array, weights: Array, total: float, size: int, fitted: Array
) -> Solution:
    """Fit the design's columns with the indices `fitted` to `values`.

    `values` and `weights` have the shape of the design's samples, (y, x) or (sample,). The weights,
    which may be a boolean mask, sum to `total`, and `size` of them are not zero. Where one is zero,
    the value must be too.

    The normal equations are fastest, and QR is the fallback where they are ill-conditioned. Raise
    `Undetermined` if the samples do not determine the columns.
    """

    def residual_of(coefficients: Array) -> Array:
        of_every_column = np.zeros(design.width)
        of_every_column[fitted] = coefficients
        model = design.evaluate(of_every_column)
        return np.subtract(values, model, out=model)

    gram = design.gram(weights) / total
    normal = normal_factors(gram[np.ix_(fitted, fitted)])
    if normal is None:  # too ill-conditioned for Cholesky's R and R⁻¹
        # For √W A = QR, `projected` is Qᵀ√W f. It is `invert` that raises `Undetermined`.
        r, projected = _factorize(design, values, weights / total, fitted)
        inverse = invert(r)
        coefficients = inverse @ projected
    else:
        r, inverse = normal

        def solved(weighted: Array) -> Array:
            """Solve the normal equations, given the values times the weights."""
            return inverse @ (inverse.T @ design.moments(weighted)[fitted]) / total

        # A mask need not be applied, since the values are already zero outside it.
        coefficients = solved(values if weights.dtype == bool else weights * values)
        # Rounding errors grow with the square of the noise gain, the largest norm of a row of R⁻¹.
        # If it is large, fitting the residual once more recovers the digits that were lost.
        if noise_gain(inverse) > REFINE_GAIN:
            coefficients += solved(weights * residual_of(coefficients))
    # Column 0 of a design of modes is piston, so row 0 of the Gram matrix holds the means.
    factors = Factors(r, inverse, means=gram[0, fitted], total=total, size=size)
    return Solution(coefficients, factors, residual_of(coefficients))


def to_aperture_basis(factors: Factors, fitted: Array, nterms: int) -> Array:
    """Return the matrix (Noll mode, fitted mode) to a basis orthonormal over the valid samples.

    That basis is the Gram–Schmidt orthogonalization of piston and then the fitted modes, in Noll's
    order.

    `fitted` holds the zero-based Noll indices of the columns of `factors`. The matrix converts
    their coefficients to `nterms` coefficients in the new basis. If they are the first Noll modes
    in order, it is R itself, because the columns of AR⁻¹ are orthonormal under the weights.
    """
    if len(fitted) == nterms and np.array_equal(fitted, np.arange(nterms)):
        return factors.r
    # Since RᵀR = AᵀWA, R's columns have the same inner products as the fitted modes. They can stand
    # in for the modes in Gram–Schmidt, with no need for the samples.
    vectors = factors.r
    indices = fitted
    if 0 not in fitted:
        # Append piston as a last vector. Its part in the modes' span is R⁻ᵀ times its products with
        # them, which are their means. The rest of its unit length, whose square can round below
        # zero, lies along a new axis, on which the other vectors are padded with 0.
        projection = factors.inverse.T @ factors.means
        piston = np.append(projection, np.sqrt(max(1 - projection @ projection, 0)))
        vectors = np.c_[np.pad(vectors, ((0, 1), (0, 0))), piston]
        indices = np.append(fitted, 0)
    # QR of the vectors in Noll's order is Gram–Schmidt. Each row of its R goes to that mode's Noll
    # index, and each column back to its place in `fitted`.
    by_noll = np.argsort(indices)
    matrix = np.zeros((nterms, len(indices)))
    matrix[np.ix_(indices[by_noll], by_noll)] = triangular_factor(
        [vectors[:, by_noll]], len(indices)
    )
    return matrix[:, : len(fitted)]  # an appended piston has no coefficient to convert


def _factorize(design: Design, values: Array, weights: Array, fitted: Array) -> tuple[Array, Array]:
    """Return R and Qᵀ√W f, where √W A = QR, without forming the normal equations.

    A is the design's `fitted` columns and f is `values`. The `weights` sum to 1. Factorizing
    √W [A | f] leaves Qᵀ√W f in the last column, so Q is never stored.
    """
    valid = weights > 0
    sqrt_weights = np.sqrt(weights[valid])
    valid_values = values[valid]

    def blocks() -> Iterator[Array]:
        start = 0
        for entries in design.valid_blocks(valid):
            part = slice(start, start + entries.shape[1])
            yield (np.vstack([entries[fitted], valid_values[part]]) * sqrt_weights[part]).T
            start = part.stop

    r = triangular_factor(blocks(), len(fitted) + 1)
    return r[:-1, :-1], r[:-1, -1]
