"""Statistics of a wavefront, and its values at points, for one pupil or a batch.

Coefficients are orthonormal and in Noll's order. A `Geometry` is one pupil, whose `shape` is (), or
a batch of segments. Its `affine` maps the unit disk onto each pupil, with points as x + iy in
meters. An `OpticState` has a `pupil`, and its coefficients as `rows` (pupil, mode).
"""

import math
import os
from numbers import Integral
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from .._checks import inputs
from .._checks.containment import edge_margin
from .._checks.warning import warn
from .._numerics.arrays import Array, chunks
from .._numerics.evaluation import segments
from .._numerics.evaluation.extremes import extremes
from .._numerics.geometry.placement import Geometry
from .._numerics.zernike.modes import trimmed
from .._numerics.zernike.series import gradient
from .._poppy.state import OpticState
from .._types import Numbers


def check_first_argument(wavelength: Any) -> None:
    """Validate the wavelength, or None, that is the first argument of `rms` or `peaktovalley`.

    Users put other arguments there by mistake. Integers were probably meant for `remove`, but may
    be meters, so they only warn. A file, an optic or an image was meant for `aperture`, and raises.
    """
    numbers = wavelength if isinstance(wavelength, list | tuple | range) else [wavelength]
    is_a_file = isinstance(wavelength, str | os.PathLike | fits.HDUList)
    if all(isinstance(number, Integral) for number in numbers):
        warn(
            f"The first argument is the wavelength, here {wavelength} m. To leave out modes, "
            f"pass remove={wavelength}."
        )
    elif is_a_file or hasattr(wavelength, "get_transmission") or getattr(wavelength, "ndim", 0) > 1:
        raise TypeError(
            f"The first argument is the wavelength, not a {type(wavelength).__name__}. Pass an "
            "aperture by keyword, as in rms(aperture=...)."
        )
    elif wavelength is not None:
        inputs.length(wavelength, "wavelength")


def rms(coefficients: Array, pupils: Geometry) -> float:
    """Return the RMS about the mean, for coefficients (mode) on a pupil or (pupil, mode) on many.

    The modes are orthonormal, so a pupil's variance is the sum of its squares after piston. Over a
    batch, the pupils are weighted by their areas, and the steps between their pistons count too.
    """
    is_one_pupil = not pupils.shape
    if is_one_pupil:
        return math.hypot(*coefficients[1:])
    weights = pupils.area / np.sum(pupils.area)
    steps = coefficients[:, 0] - weights @ coefficients[:, 0]
    return math.sqrt(weights @ (steps**2 + np.sum(coefficients[:, 1:] ** 2, axis=1)))


def peak_to_valley(coefficients: Array, pupils: Geometry) -> float:
    """Return the maximum minus the minimum over all the pupils."""
    return float(np.ptp(extremes(np.atleast_2d(coefficients), pupils.region)))


def opd_at(wfe: OpticState, points: Numbers) -> u.Quantity:
    """Evaluate the OPD (...) at the points (..., 2)."""
    values = _at(wfe.rows.value[:, None], wfe.pupil, points)
    return values[..., 0] << wfe.coefficients.unit


def slopes_at(wfe: OpticState, points: Numbers) -> u.Quantity:
    """Evaluate the OPD's derivatives (..., 2) along the plane's x and y, at the points (..., 2)."""
    # The derivatives along each pupil's own axes, per pupil radius, as series (pupil, mode).
    # `trimmed` saves work by dropping the trailing orders that are zero.
    along_x, along_y = gradient(trimmed(wfe.rows.value), wfe.pupil.region)
    # Map steps of one meter along x and y back into each pupil's unit disk, giving (pupil, 2, 1).
    # Steps take only the `linear` part of the map, without its shift.
    disk_to_plane = wfe.pupil.affine.flat().part(np.s_[:, None])  # a batch of shape (pupil, 1)
    steps = disk_to_plane.linear.backward(np.array([1, 1j]))[..., None]
    # The chain rule gives the series of the two slopes: (pupil, 2, mode).
    slopes = steps.real * along_x[:, None] + steps.imag * along_y[:, None]
    return _at(slopes, wfe.pupil, points) << wfe.coefficients.unit / u.m


def _at(series: Array, pupils: Geometry, points: Numbers) -> Array:
    """Evaluate several Zernike series at the user's points (..., 2), giving (..., series).

    `series` has the coefficients (pupil, series, mode). A point takes those of the pupil that
    contains it, and is zero if none does.
    """
    points = inputs.point_array(points, "points")
    rows = points.reshape(-1, 2)
    margin = edge_margin(rows, pupils)  # keeps edge points that rounding moved just outside
    result = np.zeros((len(rows), series.shape[1]))
    # Validating and converting the points copies them, so work in slices to limit the memory.
    for part in chunks(len(rows), cost=1, budget=1 << 17):
        z = inputs.pair(rows[part], "points", u.m)[None]  # x + iy, as a grid with one row
        # `found.where` indexes the points that lie in a pupil, and `values` is (series, point).
        found = segments.members(pupils, z.real, z.imag, margin)
        result[part][found.where] = segments.values(series, pupils, found).T
    return result.reshape(*points.shape[:-1], series.shape[1])
