"""The matrix in the notation of Tatulli's paper (arXiv:1302.7106)."""

from __future__ import annotations

from typing import Any

import astropy.units as u
import numpy as np

from ._checks import inputs
from ._checks.containment import ROUNDING, PupilOverflowError
from ._numerics.arrays import Array, anywhere
from ._numerics.geometry.placement import phasor, xy
from ._numerics.zernike.modes import count, noll_index
from ._schemes import ConventionLike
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
    """The paper's matrix for a scaled, translated and rotated aperture.

    Parameters
    ----------
    nterms : int
        The number of source coefficients.
    beta : float or array_like
        The source's radius over the target's.
    t : float or array_like
        The distance between the centres, in source radii. ``t + 1 / beta`` may not exceed 1.
    alpha_t : Quantity, float or array_like
        The direction of the target's centre, in the source's axes. Bare numbers are degrees.
    theta_r : Quantity, float or array_like
        The angle by which the wavefront turns, which is minus the target `Pupil`'s angle.
    convention, output_convention : str, Convention or sequence of (n, m)
        As for `transform_matrix`.

    Returns
    -------
    ndarray
        As from `transform_matrix`.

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
    """One entry of the paper's matrix, which needs no ordering of the modes.

    Parameters
    ----------
    mode_i, mode_j : (int, int)
        The orthonormal modes (n, m) on the target and on the source.
    beta, t, alpha_t, theta_r
        As for `tatulli_matrix`.

    Returns
    -------
    float or ndarray
        The target's coefficient of `mode_i` when the source is `mode_j` alone.

    Examples
    --------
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
    pair = inputs.real(mode, name)
    if np.shape(pair) != (2,):
        raise ValueError(f"{name} must be a pair (n, m), not {mode!r:.60}.")
    return inputs.mode(pair[0], pair[1], name)


def _target(beta: Any, t: Any, alpha_t: Any, theta_r: Any) -> Pupil:
    beta = inputs.positive(beta, "beta")
    t = inputs.real(t, "t")
    alpha_t = inputs.real(alpha_t, "alpha_t", u.deg)
    theta_r = inputs.real(theta_r, "theta_r", u.deg)
    inputs.batch_shape(
        beta=np.shape(beta), t=np.shape(t), alpha_t=np.shape(alpha_t), theta_r=np.shape(theta_r)
    )
    if anywhere(t < 0):
        raise ValueError("t is a distance and cannot be negative. Give its direction in alpha_t.")
    excess = np.max(t + 1 / beta - 1, initial=0)
    if excess > ROUNDING:
        raise PupilOverflowError(
            f"beta and t put the target {excess:.6g} source radii beyond the source. The largest "
            f"radius that fits is 1 / beta = 1 - t = {max(1 - np.max(t), 0):.6g}. To go beyond, "
            "use transform_matrix with extrapolate=True."
        )
    return Pupil(1 / beta, xy(t * phasor(alpha_t)), -theta_r)
