"""Change of pupil for arrays of coefficients."""

import numpy as np

from ._arrays.plan import plan
from ._arrays.schemes import ConventionLike
from ._checks import inputs, limits
from ._numerics.arrays import Array, anywhere
from ._types import ArrayOrQuantity, Numbers
from .pupil import Pupil

__all__ = ["transform_coefficients", "transform_covariance", "transform_matrix"]


def transform_matrix(
    nterms: int,
    source: Pupil,
    target: Pupil,
    *,
    convention: ConventionLike = "noll",
    output_convention: ConventionLike | None = None,
    extrapolate: bool = False,
) -> Array:
    """The matrix ``M`` that takes coefficients ``a`` on `source` to ``M @ a`` on `target`.

    Parameters
    ----------
    nterms : int
        The number of source coefficients.
    source, target : Pupil
        Batches broadcast. Coefficients are in each pupil's own basis: annular Zernikes for an
        obscured pupil, hexikes for a hexagon.
    convention : str, Convention or sequence of (n, m)
        That of the source coefficients; see `Convention`.
    output_convention : str, Convention or sequence of (n, m), optional
        That of the result; by default `convention`.
    extrapolate : bool
        Allow a target that leaves the source, at the price of amplified errors.

    Returns
    -------
    ndarray, shape (..., rows, nterms)
        The rows run to the end of the last radial order, or Fringe group, so no term is dropped.

    Raises
    ------
    PupilOverflowError
        If `target` is not inside `source`.

    Examples
    --------
    >>> transform_matrix(22, Pupil(1), Pupil(0.5, center=(0.2, 0))).shape
    (28, 22)
    >>> transform_matrix(3, Pupil(1), Pupil(0.5, center=(0.2, 0)))
    array([[1. , 0.4, 0. ],
           [0. , 0.5, 0. ],
           [0. , 0. , 0.5]])
    """
    nterms = inputs.whole(nterms, "nterms")
    pupils = inputs.pupil(source, "source"), inputs.pupil(target, "target")
    return plan(nterms, "nterms", *pupils, convention, output_convention, extrapolate).matrix()


def transform_coefficients(
    coefficients: Numbers,
    source: Pupil,
    target: Pupil,
    *,
    convention: ConventionLike = "noll",
    output_convention: ConventionLike | None = None,
    extrapolate: bool = False,
) -> ArrayOrQuantity:
    """The coefficients on `target` of the wavefront that has `coefficients` on `source`.

    Parameters
    ----------
    coefficients : Quantity or array_like
        With the modes on the last axis. Leading axes broadcast with the pupils' batch.
    source, target, convention, output_convention, extrapolate
        As for `transform_matrix`.

    Returns
    -------
    Quantity or ndarray
        In the unit of `coefficients`, up to the end of their last radial order or Fringe group.

    Examples
    --------
    Defocus seen through a decentred stop is partly tilt:

    >>> transform_coefficients([0, 0, 0, 90] * u.nm, Pupil(3), Pupil(1, (2, 0))).round(3)
    <Quantity [ 0.   , 69.282,  0.   , 10.   ,  0.   ,  0.   ] nm>
    """
    values, unit = inputs.coefficients(coefficients, "coefficients")
    pupils = inputs.pupil(source, "source"), inputs.pupil(target, "target")
    job = plan(
        values.shape[-1], "coefficients", *pupils, convention, output_convention, extrapolate
    )
    result = job.wanted.from_noll(job.apply(values), job.output)
    return result if unit is None else result << unit


def transform_covariance(
    covariance: Numbers,
    source: Pupil,
    target: Pupil,
    *,
    convention: ConventionLike = "noll",
    output_convention: ConventionLike | None = None,
    extrapolate: bool = False,
) -> ArrayOrQuantity:
    """The covariance ``M @ C @ M.T`` of the transformed coefficients.

    Parameters
    ----------
    covariance : Quantity or array_like, shape (..., nterms, nterms)
        That of the source coefficients. Leading axes broadcast with the pupils' batch.
    source, target, convention, output_convention, extrapolate
        As for `transform_matrix`.

    Returns
    -------
    Quantity or ndarray
        In the unit of `covariance`.

    Examples
    --------
    Error bars of 10 nm on piston, tip and tilt, seen from an off-centre pupil:

    >>> new = transform_covariance(np.eye(3) * (10 * u.nm) ** 2, Pupil(1), Pupil(0.5, (0.5, 0)))
    >>> np.sqrt(np.diag(new)).round(2)
    <Quantity [14.14,  5.  ,  5.  ] nm>
    """
    values, unit = inputs.coefficients(covariance, "covariance")
    _check_covariance(values)
    pupils = inputs.pupil(source, "source"), inputs.pupil(target, "target")
    job = plan(values.shape[-1], "covariance", *pupils, convention, output_convention, extrapolate)
    shape = inputs.batch_shape(covariance=values.shape[:-2], pupils=job.change.place.shape)
    limits.check_size((*shape, job.rows, job.rows), "Transform the batch in parts.")
    matrix = job.matrix()
    half = job.finite(lambda c, _: matrix @ (c / 2) @ matrix.swapaxes(-1, -2), values)
    result = half + half.swapaxes(-1, -2)  # symmetric to the last bit
    return result if unit is None else result << unit


def _check_covariance(values: Array) -> None:
    if values.ndim < 2 or values.shape[-1] != values.shape[-2]:
        raise ValueError(
            f"covariance must be square on its last two axes, not of shape {values.shape}. "
            "For independent errors, pass np.diag(sigma**2)."
        )
    tolerance = 1e-6 * np.abs(values).max(axis=(-1, -2), keepdims=True)
    asymmetry = np.abs(values - values.swapaxes(-1, -2))
    variances = np.diagonal(values, axis1=-2, axis2=-1)[..., None]
    if anywhere(asymmetry > tolerance) or anywhere(variances < -tolerance):
        raise ValueError("covariance must be symmetric, with no negative variance on its diagonal.")
