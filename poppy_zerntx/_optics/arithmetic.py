"""Sums, differences and multiples of optics.

An operand is an `OpticState`: orthonormal Noll coefficients and an `OpticGeometry`. The geometry's
`pupil` is a batch for a segmented optic, so `pupil.shape` is (segments,), and otherwise (). Its
`field` is None unless the optic is field dependent. The coefficients are (mode), (segment, mode) or
(field mode, mode), as the state's `axes` records. `sign` is 1 for a sum and -1 for a difference.
"""

import astropy.units as u
import numpy as np

from .._checks.containment import PupilOverflowError, relate
from .._checks.warning import warn
from .._numerics.arrays import Array
from .._numerics.geometry.placement import Geometry
from .._numerics.zernike.modes import padded
from .._plan import transformed
from .._poppy import input_optics, names
from .._poppy.state import CoefficientAxes, FieldSettings, OpticGeometry, OpticState


def operand(wfe: object) -> OpticState:
    """Return the state of an optic or a fit that is to be added or multiplied.

    A field-dependent optic gives its whole table, not just its current position. Raise for a "map",
    meaning a poppy optic with no Zernike coefficients, and for an optic that depends on wavelength.
    """
    input_optics.refuse_map(wfe, "each operand of a sum", input_optics.FOR_A_SUM)
    if input_optics.is_chromatic(wfe):
        raise ValueError(
            f"{type(wfe).__name__} depends on wavelength, and only a ChromaticWFE keeps that in a "
            "sum or multiple. Make one with ChromaticWFE([wfe] * len(wavelengths), wavelengths), "
            "or take one wavelength with transform_wfe(wfe, wavelength=1 * u.um)."
        )
    return input_optics.read_over_field(wfe, name="each operand of a sum", segmented=True)


def total(left: OpticState, right: OpticState, sign: int) -> OpticState:
    """Compute left + sign × right on the inner of their pupils, in the unit of `left`."""
    right = right.aligned(left.pupil)  # two mirrors may list their segments in different orders
    geometry = geometry_of_a_sum(left.geometry, right.geometry, sign)
    field = _shared_field(left.geometry, right.geometry)
    unit = left.coefficients.unit

    first, second = (_on_pupil(side, geometry.pupil, unit) for side in (left, right))
    if field:
        # Pad both to the same number of field modes; `padded` appends zeros to the last axis. An
        # optic without field dependence becomes one row, since the first field mode is constant.
        first, second = np.atleast_2d(first, second)
        field_modes = max(len(first), len(second))
        first, second = (padded(table.T, field_modes).T for table in (first, second))
    nterms = max(first.shape[-1], second.shape[-1])
    coefficients = padded(first, nterms) + sign * padded(second, nterms)

    # The sum has the segment axis or the field axis of whichever operand has one.
    axes = right.axes if left.axes is CoefficientAxes.MODE else left.axes
    return OpticState(geometry._replace(field=field), coefficients << unit, axes)


def geometry_of_a_sum(left: OpticGeometry, right: OpticGeometry, sign: int) -> OpticGeometry:
    """Return the geometry of left + sign × right, which lies on the inner of their pupils."""
    return _inner(left, right)._replace(
        aperture_stop=left.aperture_stop or right.aperture_stop,
        name=names.derived(f"{left.name} {'+' if sign > 0 else '-'} {right.name}"),
        # The wider of the grids that the user assigned, or None if neither operand has one.
        pupil_diam=max(left.pupil_diam or 0, right.pupil_diam or 0) or None,
    )


def _on_pupil(wfe: OpticState, pupil: Geometry, unit: u.UnitBase) -> Array:
    """Return an operand's coefficients on the pupil of the sum, as plain numbers in `unit`."""
    values = wfe.coefficients.to_value(unit)
    return values if wfe.pupil.key() == pupil.key() else transformed(values, wfe.pupil, pupil)


def _shared_field(left: OpticGeometry, right: OpticGeometry) -> FieldSettings | None:
    """Return the field of view of a sum, or None if neither operand has one.

    A field has a `circle` of valid positions, and a current position. Raise if the two circles
    differ, or if a field is added to segments. If only the positions differ, warn, and use the
    first.
    """
    has_segments = bool(left.pupil.shape or right.pupil.shape)
    if (left.field or right.field) and has_segments:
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
    if not left.field.has_position_of(right.field):
        warn(
            "The two optics are at different field positions. The sum covers the whole field, and "
            f"has the field_position of the first, {left.field.shown_position}. Assign both the "
            "same field_position to confirm that."
        )
    return left.field


def _inner(left: OpticGeometry, right: OpticGeometry) -> OpticGeometry:
    """Return the geometry of the operand whose pupil lies inside the other's, or else raise.

    A batch of segments can lie inside a single pupil, or inside equally many segments.
    """
    for inner, outer in ((left, right), (right, left)):
        can_contain = outer.pupil.shape in ((), inner.pupil.shape)
        if not can_contain:
            continue
        try:
            relate(outer.pupil, inner.pupil, extrapolate=False)  # raises unless it is inside
        except PupilOverflowError:
            continue
        # A poppy.ZernikeWFE is zero outside its `circular_aperture`, which may differ from its
        # pupil. Coefficients cannot describe that, so raise if it hides part of the inner pupil.
        for side in (left, right):
            input_optics.check_mask(side, inner.pupil)
        return inner
    raise PupilOverflowError(
        f"The optics lie on {left.pupil} and {right.pupil}. Neither contains the other, so their "
        "sum is not defined on either. Choose one Pupil that lies inside both, and pass that same "
        "Pupil to both: transform_wfe(a, pupil) + transform_wfe(b, pupil). radius= or scale= alone "
        "would center each result on its own optic, and lose the offset between them. For a map, "
        "use ApertureTransform in the same way."
    )
