"""Change of pupil for arrays of coefficients."""

from __future__ import annotations

import numpy as np

from ._checks import inputs, limits
from ._numerics.arrays import Array
from ._numerics.zernike import series
from ._plan import plan
from ._schemes import ConventionLike
from ._types import ArrayOrQuantity, Numbers
from .pupil import Pupil

__all__ = [
    "transform_coefficients",
    "transform_covariance",
    "transform_jacobian",
    "transform_matrix",
]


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
    values, unit = inputs.covariance(covariance)
    pupils = inputs.pupil(source, "source"), inputs.pupil(target, "target")
    job = plan(values.shape[-1], "covariance", *pupils, convention, output_convention, extrapolate)
    shape = inputs.batch_shape(covariance=values.shape[:-2], pupils=job.change.place.shape)
    limits.check_size((*shape, job.rows, job.rows), "Transform the batch in parts.")
    matrix = job.matrix()
    half = job.finite(lambda c, _: matrix @ (c / 2) @ matrix.swapaxes(-1, -2), values)
    result = half + half.swapaxes(-1, -2)  # symmetric to the last bit
    return result if unit is None else result << unit


def transform_jacobian(
    coefficients: Numbers,
    source: Pupil,
    target: Pupil,
    *,
    convention: ConventionLike = "noll",
    output_convention: ConventionLike | None = None,
    extrapolate: bool = False,
) -> ArrayOrQuantity:
    """The exact derivatives of `transform_coefficients` by the target's radius, centre and angle.

    Parameters
    ----------
    coefficients, source, target, convention, output_convention, extrapolate
        As for `transform_coefficients`.

    Returns
    -------
    Quantity or ndarray, shape (..., rows, 4)
        The first three columns are per metre of the target's radius, x and y, and the last is per
        degree of its angle. A Quantity has only one unit, so it carries that of `coefficients`
        alone. A hole grows with the radius.

    See Also
    --------
    fit_pupil : Finds a pupil from the coefficients that it sees.

    Examples
    --------
    A pupil that is moved along x over a tilt gains piston:

    >>> transform_jacobian([0, 10, 0] * u.nm, Pupil(1), Pupil(0.5))[:, 1].round(6)
    <Quantity [20.,  0.,  0.] nm>
    """
    values, unit = inputs.coefficients(coefficients, "coefficients")
    old, new = inputs.pupil(source, "source"), inputs.pupil(target, "target")
    job = plan(
        values.shape[-1], "coefficients", old, new, convention, output_convention, extrapolate
    )
    shape = inputs.batch_shape(coefficients=values.shape[:-1], pupils=job.change.place.shape)
    limits.check_size((*shape, job.rows, 4), "Take the batch in parts.")
    terms = job.apply(values)
    moved = series.motions(terms.reshape(-1, terms.shape[-1]), new.form).reshape(*terms.shape, 4)
    # Rounding is judged against the wavefront, since a whole derivative may rightly be zero.
    noise = 1e-13 * terms.shape[-1] * np.abs(terms).max(axis=-1)[..., None, None]
    per_motion = job.wanted.from_noll(moved, job.output, axis=-2, noise=noise)
    result = per_motion @ series.per_parameter(new.place)
    return result if unit is None else result << unit
