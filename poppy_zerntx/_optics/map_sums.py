"""The terms of a sum in which one or both operands are an `ApertureTransform`.

Such a sum is an `ApertureTransform` that leaves its input in place. That input is a
`poppy.CompoundAnalyticOptic` of the terms, each of which resamples its own map.

An `Element` is any optic of this package, and a `Resampler` is an `ApertureTransform`. A
`MovablePupil` is either that or a `ZernikeApertureTransform`.
"""

from copy import copy
from typing import Any

from .._checks.warning import warn
from .._poppy import input_optics
from ..pupil import Pupil
from .element import Element
from .movable_pupil import MovablePupil
from .resampling import Resampler
from .transform import ZernikeApertureTransform

_NAME = "each operand of a sum"


def term(operand: Any) -> Any:
    """Return a copy of an operand, which is an optic or a fit, as an optic of this package.

    The copy keeps later moves of the operand from changing the sum. This raises unless the operand
    is an `ApertureTransform` or has Zernike coefficients, since any other has no pupil. It warns of
    a transform whose elliptical pupil probably gives it the wrong size.
    """
    optic = input_optics.optic_of(operand)
    if not isinstance(optic, Resampler):
        input_optics.refuse_map(optic, _NAME, input_optics.FOR_A_SUM)
        pupil = input_optics.read_geometry(operand, _NAME, segmented=True).pupil
        if not isinstance(optic, Element):  # not from this package, so wrap it where it lies
            return ZernikeApertureTransform(copy(optic), Pupil(**pupil.keywords()), recenter=False)
    # Recentering maps an elliptical pupil onto a circle in the beam, whose size `output_radius`
    # should set. An ApertureTransform has no `recenter`, because it always recenters.
    is_recentered = isinstance(optic, MovablePupil) and getattr(optic, "recenter", True)
    if is_recentered and optic.output_radius is None and optic.pupil.axis_ratio != 1:
        warn(
            f"{optic.name!r} has an elliptical pupil and no output_radius, so it is as wide as the "
            "long axis of that ellipse, not as the beam. Give it the radius of the beam as "
            "output_radius."
        )
    return copy(optic)


def unpacked(optic: Any) -> list[Any]:
    """Return the terms of an earlier sum that is unchanged, or else a list of the optic alone.

    A loop of additions would otherwise nest one level deeper at each step.
    """
    is_a_sum = isinstance(optic, Resampler) and optic._is_a_plain_sum()  # noqa: SLF001
    return optic.source.opticslist if is_a_sum else [optic]
