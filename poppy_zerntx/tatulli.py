"""The transformation matrix in the notation of Tatulli's paper (arXiv:1302.7106)."""

from __future__ import annotations

from typing import Any

import astropy.units as u
import numpy as np

from ._checks import inputs
from ._checks.containment import ROUNDING, PupilOverflowError
from ._conventions import ConventionLike
from ._numerics.arrays import Array, anywhere
from ._numerics.geometry.placement import unit_vector, xy
from ._numerics.zernike.modes import count, noll_index
from ._types import Numbers
from .pupil import Pupil
from .transform import transform_matrix

__all__ = ["tatulli_element", "tatulli_matrix"]


def tatulli_matrix(
    nterms: int,
    beta: Numbers,
    t: Numbers = 0,
    alpha_t: Numbers = 0,
    theta_r: Numbers = 0,
    *,
    convention: ConventionLike = "noll",
    output_convention: ConventionLike | None = None,
) -> Array:
    """Compute the transformation matrix from the parameters of Tatulli's paper.

    This is the matrix of the paper's Eq. (17), for a scaled, translated and rotated circular
    aperture.

    Parameters
    ----------
    nterms : int
        Number of input coefficients.
    beta : float or array_like
        Radius of the input pupil divided by the radius of the output pupil, so 1 / `scale`.
    t : float or array_like, optional
        Distance between the centers of the two pupils, in input radii. ``t + 1 / beta`` must not
        exceed 1. The default is 0.
    alpha_t : Quantity or array_like, optional
        Direction of the output pupil's center, counterclockwise from the input pupil's +x axis, in
        degrees if no unit is given. The default is 0.
    theta_r : Quantity or array_like, optional
        Counterclockwise rotation of the wavefront, in degrees if no unit is given. This is minus
        the `angle` of a `Pupil`. The default is 0.
    convention : str, Convention or sequence of (n, m), optional
        Ordering and normalization of the input coefficients; see `Convention`. The default is
        "noll".
    output_convention : str, Convention or sequence of (n, m), optional
        Ordering and normalization of the result. The default is `convention`.

    Returns
    -------
    ndarray of shape (..., rows, nterms)
        The matrix that takes the input coefficients to the output ones. The rows extend to the end
        of the last radial order or Fringe group.

    See Also
    --------
    transform_matrix : The same matrix for any two pupils.
    tatulli_element : One element of the matrix.

    References
    ----------
    - E. Tatulli, "Transformation of Zernike coefficients: a Fourier based method for scaled,
      translated and rotated wavefront apertures", arXiv:1302.7106 (2013).

    Examples
    --------
    The piston that defocus leaves on a smaller pupil:

    >>> tatulli_matrix(28, beta=1.3)[0, 3].round(5)
    np.float64(-0.70717)
    """
    target = _target(beta, t, alpha_t, theta_r)
    return transform_matrix(
        nterms, Pupil(1), target, convention=convention, output_convention=output_convention
    )


def tatulli_element(
    mode_i: tuple[int, int],
    mode_j: tuple[int, int],
    beta: Numbers,
    t: Numbers = 0,
    alpha_t: Numbers = 0,
    theta_r: Numbers = 0,
) -> float | Array:
    """Compute one element of Tatulli's matrix, for two modes given by their (n, m).

    Parameters
    ----------
    mode_i : (int, int)
        Radial order n and azimuthal frequency m of the output mode. A negative m is a sine.
    mode_j : (int, int)
        Radial order and azimuthal frequency of the input mode.
    beta : float or array_like
        Radius of the input pupil divided by the radius of the output pupil, so 1 / `scale`.
    t : float or array_like, optional
        Distance between the centers of the two pupils, in input radii. ``t + 1 / beta`` must not
        exceed 1. The default is 0.
    alpha_t : Quantity or array_like, optional
        Direction of the output pupil's center, counterclockwise from the input pupil's +x axis, in
        degrees if no unit is given. The default is 0.
    theta_r : Quantity or array_like, optional
        Counterclockwise rotation of the wavefront, in degrees if no unit is given. This is minus
        the `angle` of a `Pupil`. The default is 0.

    Returns
    -------
    float or ndarray
        The output coefficient of `mode_i` for a unit coefficient of `mode_j`. Both modes are
        orthonormal.

    See Also
    --------
    tatulli_matrix : The whole matrix.

    References
    ----------
    - E. Tatulli, "Transformation of Zernike coefficients: a Fourier based method for scaled,
      translated and rotated wavefront apertures", arXiv:1302.7106 (2013).

    Examples
    --------
    The defocus that spherical aberration produces on a pupil of half the radius:

    >>> round(tatulli_element((2, 0), (4, 0), beta=2), 6)
    -0.726184
    """
    row, column = _mode(mode_i, "mode_i"), _mode(mode_j, "mode_j")
    target = _target(beta, t, alpha_t, theta_r)
    matrix = transform_matrix(1, Pupil(1), target, convention=[column], output_convention="noll")
    index = noll_index(*np.array(row))
    entry = matrix[..., index, 0] if index < count(column[0]) else np.zeros(target.shape)
    return entry if target.shape else float(entry)


def _mode(mode: Any, name: str) -> tuple[int, int]:
    """Validate the user's argument `name`, and return it as the integers (n, m) of a mode."""
    pair = inputs.real(mode, name)
    if np.shape(pair) != (2,):
        raise ValueError(f"{name} must be a pair (n, m), not {mode!r:.60}.")
    return inputs.mode(pair[0], pair[1], name)


def _target(beta: Any, t: Any, alpha_t: Any, theta_r: Any) -> Pupil:
    """Validate the paper's parameters, and return the output pupil for an input pupil of radius 1.

    The pupil has the radius 1 / `beta`, and its center is at the distance `t` in the direction
    `alpha_t`. Its angle is -`theta_r`, because the paper rotates the wavefront and a `Pupil`
    rotates the axes. Angles are in degrees unless they have a unit, and arrays broadcast to a batch
    of pupils. Raise if one extends beyond the input pupil by more than rounding.
    """
    beta = inputs.positive(beta, "beta")
    t = inputs.real(t, "t")
    alpha_t = inputs.real(alpha_t, "alpha_t", u.deg)
    theta_r = inputs.real(theta_r, "theta_r", u.deg)
    inputs.batch_shape(
        beta=np.shape(beta), t=np.shape(t), alpha_t=np.shape(alpha_t), theta_r=np.shape(theta_r)
    )
    if anywhere(t < 0):
        raise ValueError("t is a distance and cannot be negative. Pass its direction as alpha_t.")
    excess = np.max(t + 1 / beta - 1, initial=0)
    if excess > ROUNDING:
        raise PupilOverflowError(
            f"beta and t put the output pupil {excess:.6g} input radii beyond the input pupil. The "
            f"largest radius that fits is 1 / beta = 1 - t = {max(1 - np.max(t), 0):.6g}. To go "
            "further, use transform_matrix with extrapolate=True."
        )
    return Pupil(1 / beta, xy(t * unit_vector(alpha_t)), -theta_r)
