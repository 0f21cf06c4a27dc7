"""Sums, differences and multiples of optics."""

import astropy.units as u
import numpy as np

from .._checks import inputs
from .._checks.containment import PupilOverflowError, relate
from .._checks.warning import warn
from .._numerics.arrays import Array
from .._numerics.geometry.placement import Geometry
from .._numerics.zernike.modes import padded
from .._plan import transformed
from .._poppy import input_optics, names
from .._poppy.state import CoefficientAxes, FieldSettings, OpticGeometry, OpticState


def operand(wfe: object) -> OpticState:
    """Read one operand, which must not depend on wavelength."""
    if input_optics.is_chromatic(wfe):
        raise ValueError(
            f"{type(wfe).__name__} depends on wavelength, but a sum or multiple cannot. Evaluate "
            "it at one wavelength first, with transform_wfe(wfe, wavelength=1 * u.um)."
        )
    return input_optics.read_over_field(wfe, name="each operand of a sum", segmented=True)


def multiple(wfe: OpticState, factor: object, divide: bool = False) -> OpticState:
    """Multiply or divide a wavefront by a number."""
    number = inputs.single(inputs.real(factor, "the factor"), "the factor")
    if divide and not number:
        raise ZeroDivisionError("A wavefront cannot be divided by zero.")
    values = wfe.coefficients
    return wfe._replace(coefficients=values / number if divide else values * number)


def total(left: OpticState, right: OpticState, sign: int) -> OpticState:
    """Compute left + sign × right on the inner of their pupils, in the unit of `left`."""
    right = right.aligned(left.pupil)
    inner = _inner(left.geometry, right.geometry)
    field = _shared_field(left.geometry, right.geometry)
    unit = left.coefficients.unit

    first, second = (_on_pupil(side, inner.pupil, unit) for side in (left, right))
    if field:
        # An optic without field dependence has only the first, constant, field mode.
        first, second = np.atleast_2d(first, second)
        field_modes = max(len(first), len(second))
        first, second = (padded(table.T, field_modes).T for table in (first, second))
    nterms = max(first.shape[-1], second.shape[-1])
    coefficients = padded(first, nterms) + sign * padded(second, nterms)

    one, other = left.geometry, right.geometry
    geometry = inner._replace(
        aperture_stop=one.aperture_stop or other.aperture_stop,
        name=names.derived(f"{one.name} {'+' if sign > 0 else '-'} {other.name}"),
        field=field,
        pupil_diam=max(one.pupil_diam or 0, other.pupil_diam or 0) or None,
    )
    axes = right.axes if left.axes is CoefficientAxes.MODE else left.axes
    return OpticState(geometry, coefficients << unit, axes)


def _on_pupil(wfe: OpticState, pupil: Geometry, unit: u.UnitBase) -> Array:
    values = wfe.coefficients.to_value(unit)
    return values if wfe.pupil.key() == pupil.key() else transformed(values, wfe.pupil, pupil)


def _shared_field(left: OpticGeometry, right: OpticGeometry) -> FieldSettings | None:
    """Return the field of a sum, if either operand has one."""
    if (left.field or right.field) and (left.pupil.shape or right.pupil.shape):
        raise ValueError(
            "A SegmentedWFE has no field dependence. Evaluate the FieldWFE at one position first, "
            "with .at()."
        )
    if not (left.field and right.field):
        return left.field or right.field
    one, other = left.field.circle, right.field.circle
    if not one.matches(other):
        raise ValueError(
            f"One optic in the sum has {one}, and the other has {other}. Define both on the same "
            "field, or evaluate them at one position first, with .at()."
        )
    others_position = right.field.position * other.unit.to(one.unit)
    if abs(left.field.position - others_position) > 1e-12 * one.radius:
        warn(
            "The two optics are at different field positions. The sum covers the whole field, and "
            f"has the field_position of the first, {left.field.shown_position}. Assign both the "
            "same field_position to confirm that."
        )
    return left.field


def _inner(left: OpticGeometry, right: OpticGeometry) -> OpticGeometry:
    """Return the operand whose pupil lies inside the other's."""
    for inner, outer in ((left, right), (right, left)):
        if outer.pupil.shape not in ((), inner.pupil.shape):
            continue
        try:
            relate(outer.pupil, inner.pupil, extrapolate=False)
        except PupilOverflowError:
            continue
        for side in (left, right):
            input_optics.check_mask(side, inner.pupil)
        return inner
    raise PupilOverflowError(
        f"The optics lie on {left.pupil} and {right.pupil}. Neither contains the other, so their "
        "sum is not defined on either. Choose one Pupil that lies inside both, and pass that same "
        "Pupil to both: transform_wfe(a, pupil) + transform_wfe(b, pupil). radius= or scale= alone "
        "would center each result on its own optic, and lose the offset between them."
    )
