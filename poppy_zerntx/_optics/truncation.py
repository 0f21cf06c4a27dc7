"""The warning for a fit that leaves out most of what a smaller pupil would see."""

import math

import astropy.units as u
import numpy as np

from .._checks import units
from .._checks.warning import warn
from .._numerics.geometry.placement import Geometry
from .._plan import transformed
from .._poppy import input_optics
from .._poppy.state import OpticState

_ROUNDING = 2e-7  # the largest relative residual that single-precision data can leave


def fit_state(wfe: object) -> OpticState | None:
    """Return the state of a fit on one pupil, or None for anything else."""
    if not isinstance(wfe, input_optics.FitResult) or not input_optics.has_coefficients(wfe):
        return None
    state = input_optics.read(wfe, segmented=True)
    return None if state.pupil.shape else state


def warn_if_truncated(source: OpticState, target: Geometry) -> bool:
    """Warn if a fit leaves out more than its transform to a smaller pupil keeps.

    `source` has the fit's pupil, orthonormal Noll coefficients and RMS residual. `target` is one
    output pupil or a batch. The warning is given if, on any output pupil that is smaller than its
    own, the fit's RMS without piston and tilt is below that residual. Return whether it was given.
    """
    if source.residual_rms is None:  # a fit to slopes has no residual OPD
        return False
    unit, values = source.coefficients.unit, source.coefficients.value
    residual = source.residual_rms.to_value(unit)
    # A pupil of the same area, to within rounding, is not smaller.
    is_smaller = np.ravel(target.area < source.pupil.area * (1 - 1e-9))
    # A residual that small beside the coefficients is only the rounding of the data.
    if residual <= _ROUNDING * math.hypot(*values) or not is_smaller.any():
        return False
    results = transformed(values, source.pupil, target.flat().part(is_smaller))
    # The modes are orthonormal, so the RMS is the norm of the coefficients after piston and tilt.
    smoothest = np.linalg.norm(results[:, 3:], axis=1).min()
    if residual <= smoothest:
        return False
    left_out, kept = u.Quantity([residual, smoothest], unit).to(units.readable(unit))
    warn(
        f"The fit leaves out most of the data on this smaller pupil: its residual is "
        f"{left_out:.3g} RMS, but the result has only {kept:.3g} RMS without piston and tilt. Pass "
        "the map itself to ApertureTransform, or fit the map on this pupil with fit_wfe. To accept "
        "the loss, pass fit.wfe instead of the fit."
    )
    return True
