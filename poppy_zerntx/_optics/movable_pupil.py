"""The attributes of a transform: its input optic, and an output pupil that can be changed later.

`_spec` holds the validated arguments that choose the output pupil, which they do relative to the
input's geometry. If the input came from a fit, `_fit` has its coefficients and residual, for a
warning that the fit is too smooth for a smaller pupil. It is None otherwise, and once that warning
has been given.
"""

from __future__ import annotations

from typing import Any

import astropy.units as u

from .._checks import inputs
from .._checks.warning import warn
from .._numerics.geometry.placement import Geometry
from .._poppy import input_optics, sampling
from .._poppy.classes import PUPIL_KEYWORDS
from .._poppy.placement import placement, placement_over
from .._poppy.state import OpticGeometry, OpticState
from .._types import Number, Numbers
from ..pupil import Pupil
from . import truncation
from .element import Element
from .output_pupil import OutputPupilSpec


class MovablePupil(Element):
    """The base class of the optics that show an input optic through an output pupil."""

    _ignored_attributes = Element._ignored_attributes | {  # noqa: SLF001
        **dict.fromkeys(PUPIL_KEYWORDS, "Assign pupil = Pupil(..., {name}=...)."),
    }
    _spec: OutputPupilSpec
    _fit: OpticState | None = None  # the input, if it is a fit that has not yet caused a warning

    @property
    def source(self) -> Any:
        """The input optic, which may be edited or replaced."""
        # It is stored under its own name, so that a subclass may make it a plain attribute.
        try:
            return vars(self)["source"]
        except KeyError:
            raise AttributeError("source") from None

    @source.setter
    def source(self, optic: Any) -> None:
        # The value is kept in vars(self), since assigning self.source would call this setter again.
        is_first_assignment = "source" not in vars(self)
        if is_first_assignment:  # by the constructor, which makes its own checks
            vars(self)["source"] = optic
            return
        # Refuse a cycle, through any depth of compound optics and transforms.
        if any(part is self for part in sampling.with_inputs(input_optics.optic_of(optic))):
            raise ValueError(
                "source must not be this optic, or depend on it. To apply a second transform, "
                f"create another {type(self).__name__} with this optic as its input."
            )
        try:
            self._check_source(optic)  # raises unless the subclass accepts this kind of input
        except (TypeError, ValueError) as error:  # only warn: it may be replaced before it is used
            warn(f"This optic cannot be used until source is replaced. {error}")
        vars(self)["source"] = optic
        self._fit = truncation.fit_state(optic)  # None unless it is a fit on one pupil
        if self._fit:
            self._warn_once_if_truncated(self._spec.output_pupil(self._input_geometry()))

    @property
    def pupil(self) -> Pupil:
        """The output `Pupil`, in the plane of the input optic. It may be assigned."""
        return Pupil(**self._spec.output_pupil(self._input_geometry()).keywords())

    @pupil.setter
    def pupil(self, pupil: Pupil) -> None:
        inputs.pupil(pupil, "pupil")
        self._update(pupil=pupil, scale=None, radius=None, center=None, angle=None)

    @property
    def radius(self) -> u.Quantity:
        """Copy of the radius in the beam: `output_radius` if that is set, or else the pupil's.

        Assigning it always resizes the output pupil, with a warning if `output_radius` is set.
        """
        return self._read_geometry().radius

    @radius.setter
    def radius(self, value: Number | None) -> None:
        if self._spec.output_radius and value is not None:
            warn(
                "While output_radius is set, reading radius returns output_radius, but assigning "
                "radius resizes the output pupil. Assign output_radius to magnify the result, or "
                "pupil to change which part of the wavefront is used."
            )
        self._update_pupil(radius=value)

    @property
    def center(self) -> u.Quantity:
        """Copy of the output pupil's center (x, y) on the input. It may be assigned."""
        return self.pupil.center

    @center.setter
    def center(self, value: Numbers | None) -> None:
        self._update_pupil(center=value)

    @property
    def angle(self) -> u.Quantity:
        """Copy of the counterclockwise rotation of the output pupil's axes. It may be assigned."""
        return self.pupil.angle

    @angle.setter
    def angle(self, value: Number | None) -> None:
        self._update_pupil(angle=value)

    @property
    def output_radius(self) -> u.Quantity | None:
        """Copy of the radius to which the result is magnified, or None. It may be assigned."""
        meters = self._spec.output_radius
        return None if meters is None else meters * u.m

    @output_radius.setter
    def output_radius(self, value: Number | None) -> None:
        self._update(output_radius=value)

    def _check_source(self, optic: Any) -> None:
        """Raise unless this kind of optic can be the input."""
        raise NotImplementedError

    def _input_geometry(self) -> OpticGeometry:
        """Return the geometry from which the output pupil takes its defaults."""
        raise NotImplementedError

    def _checked_pupil(self, spec: OutputPupilSpec, source: OpticGeometry) -> Geometry:
        """Return the single output pupil of a specification, or raise if it cannot be used."""
        raise NotImplementedError

    def _set_spec(self, spec: OutputPupilSpec, source: OpticGeometry) -> None:
        """Check the arguments that choose the output pupil, and then store them.

        `source` is the geometry of the input optic. An error leaves the old specification in place.
        """
        target = self._checked_pupil(spec, source)
        if not spec.recenter:
            # The optic stays over `target`, so raise now if poppy's keywords cannot put it there.
            placement_over(target)
        spec.warn_if_obscuration_is_lost(source)
        self._warn_once_if_truncated(target)
        self._spec = spec

    def _warn_once_if_truncated(self, target: Geometry) -> None:
        """Warn if the input is a fit that is too smooth for the output pupil `target`."""
        if self._fit and truncation.warn_if_truncated(self._fit, target):
            self._fit = None

    def _read_geometry(self) -> OpticGeometry:
        source = self._input_geometry()
        return self._result_geometry(source, self._spec.output_pupil(source))

    def _result_geometry(self, source: OpticGeometry, target: Geometry) -> OpticGeometry:
        """Return this optic's geometry in the beam.

        `source` is the geometry of the input optic, and `target` is the output pupil on it.
        """
        # `_stop` and `_diameter` are this optic's aperture_stop and pupil_diam, or None if not set.
        stop = source.aperture_stop if self._stop is None else self._stop
        placed = placement(vars(self))  # those of shift_x and the like that the user set
        return self._spec.result_geometry(
            target, self.name, stop, placed, source.field, self._diameter
        )

    def _update_pupil(self, **shorthand: Any) -> None:
        """Assign one of `radius`, `center` and `angle`, and keep the rest of the output pupil.

        If the user gave a whole `Pupil`, then that is rebuilt with the new value, so that it keeps
        its flips and its shape. A new radius replaces any `scale`.
        """
        spec = self._spec._replace(scale=None) if "radius" in shorthand else self._spec
        if spec.pupil:
            shorthand = {"pupil": Pupil(**spec.pupil.keywords() | shorthand)}
        self._set_spec(spec.updated(**shorthand), self._input_geometry())

    def _update(self, **arguments: Any) -> None:
        """Replace whole arguments of the constructor, such as `pupil`, `scale` or `recenter`.

        ``recenter=False`` contradicts poppy's ``shift_x`` and the like. Those are plain attributes
        of the optic, so the specification gets `vars(self)` to look for them.
        """
        self._set_spec(self._spec.updated(vars(self), **arguments), self._input_geometry())

    def __repr__(self) -> str:
        source = getattr(self.source, "name", type(self.source).__name__)
        summary = self._spec.describe(placement(vars(self)))
        return f"<{type(self).__name__} {self.name!r}: {source!r} {summary}>"
