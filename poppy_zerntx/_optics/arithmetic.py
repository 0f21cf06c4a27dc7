"""Sums and multiples of wavefronts."""

from typing import Any

import numpy as np

from .._checks import inputs
from .._checks.containment import PupilOverflowError, relate
from .._checks.warning import warn
from .._numerics.zernike.modes import padded
from .._plan import transformed
from .._poppy import sources
from .._poppy.sources import OverField, Reading


def operand(wfe: Any) -> Reading:
    """One side of a sum or a product."""
    if sources.is_chromatic(wfe):
        raise ValueError(
            f"{type(wfe).__name__} depends on wavelength, and a sum or multiple cannot. Take it at "
            "one wavelength first, with transform_wfe(wfe, wavelength=1 * u.um)."
        )
    return sources.read(wfe, name="each side of a sum", segmented=True, over_field=True)


def multiple(wfe: Reading, factor: Any, divide: bool = False) -> Reading:
    """The wavefront times a user's number, or over it."""
    number = inputs.single(inputs.real(factor, "the factor"), "the factor")
    if divide and not number:
        raise ZeroDivisionError("A wavefront cannot be divided by zero.")
    return wfe._replace(terms=wfe.terms / number if divide else wfe.terms * number)


def total(left: Reading, right: Reading, sign: int) -> Reading:
    """left + sign × right, on the pupil that lies inside the other, in the unit of `left`."""
    name = sources.short(f"{left.name} {'+' if sign > 0 else '-'} {right.name}")
    right = right.aligned(left.pupil)
    inner, unit = _inner(left, right), left.terms.unit
    sides = [side.terms.to_value(unit) for side in (left, right)]
    for i, side in enumerate((left, right)):
        if side.pupil.key() != inner.pupil.key():
            sides[i] = transformed(sides[i], side.pupil, inner.pupil)
    first, second = (padded(side, max(np.shape(s)[-1] for s in sides)) for side in sides)
    if field := _field(left, right):  # a plain wavefront is the same all over it: the first row
        rows = max(len(np.atleast_2d(side)) for side in sides)
        first, second = (padded(np.atleast_2d(side).T, rows).T for side in (first, second))
    return inner._replace(
        terms=first + sign * second << unit,
        stop=left.stop or right.stop,
        name=name,
        field=field,
        diameter=max(left.diameter or 0, right.diameter or 0) or None,
    )


def _field(left: Reading, right: Reading) -> OverField | None:
    """The field of a sum, if either side has one."""
    if (left.field or right.field) and (left.pupil.shape or right.pupil.shape):
        raise ValueError(
            "A SegmentedWFE has no field. Take the FieldWFE at one position first, with .at()."
        )
    if not (left.field and right.field):
        return left.field or right.field
    one, other = left.field.field, right.field.field
    if not one.matches(other):
        raise ValueError(
            f"One side of the sum has {one}, and the other {other}. Make both on one field, or "
            "take them at one position first, with .at()."
        )
    if (
        abs(left.field.position - right.field.position * other.unit.to(one.unit))
        > 1e-12 * one.radius
    ):
        warn(
            "The two sides of the sum are at different field positions. The sum is taken over the "
            f"whole field, and is at the first one's, {one.show(left.field.position)}."
        )
    return left.field


def _inner(left: Reading, right: Reading) -> Reading:
    for inner, outer in ((left, right), (right, left)):
        if outer.pupil.shape not in ((), inner.pupil.shape):
            continue
        try:
            relate(outer.pupil, inner.pupil, extrapolate=False)
        except PupilOverflowError:
            continue
        for side in (left, right):
            sources.check_mask(side, inner.pupil)
        return inner
    raise PupilOverflowError(
        f"Neither of {left.pupil} and {right.pupil} lies inside the other, so their sum is known "
        "on neither. Take both to a pupil that they share first, with transform_wfe."
    )
