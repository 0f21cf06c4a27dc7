"""Immutable snapshots of an optic, on which the rest of the package works.

poppy's optics are mutable, and each class stores its coefficients and geometry in its own way.
`input_optics.py` converts them all to the values defined here. An `OpticState` holds the
coefficients and an `OpticGeometry`, which is everything else, including the pupil. That pupil's
`shape` is () if there is only one, and (segments,) for a segmented optic.
"""

from enum import Enum, auto
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
import poppy

from .._checks import inputs
from .._checks.field_positions import Field
from .._numerics.geometry.containment import nearest
from .._numerics.geometry.placement import Geometry, PlacedRegion
from .placement import place_region


class FieldSettings(NamedTuple):
    """The field of view of a field-dependent optic, and its current position in that field."""

    circle: Field
    position: complex  # in the unit of `circle`
    extrapolate: bool

    @property
    def shown_position(self) -> str:
        return self.circle.show(self.position)

    def moved_to(self, value: Any, name: str) -> "FieldSettings":
        """Validate the position in the argument `name`, and return the settings there."""
        position = self.circle.point(value, name)
        if not self.extrapolate:
            self.circle.check_inside(position, name, is_bare=not inputs.has_unit(value))
        return self._replace(position=position)

    def has_position_of(self, other: "FieldSettings") -> bool:
        """Return whether the position is that in another field, which may have another unit."""
        position = other.position * other.circle.unit.to(self.circle.unit)
        return bool(abs(self.position - position) <= 1e-12 * self.circle.radius)


class OpticGeometry(NamedTuple):
    """Everything about an optic except its coefficients. None of it depends on wavelength."""

    pupil: Geometry  # where the coefficients are defined; a batch for a segmented optic
    radius: u.Quantity  # in the user's unit and before any inclination; None for segments
    placement: dict[str, float]  # poppy's shift_x and the like, in meters and degrees
    aperture_stop: bool
    name: str
    pupil_diam: float | None = None  # in meters, if the user assigned it
    mask: poppy.OpticalElement | None = None  # a poppy.ZernikeWFE is zero outside this aperture
    field: FieldSettings | None = None

    @property
    def radius_m(self) -> float:
        """The radius in meters."""
        return float(self.radius.value if self.radius.unit is u.m else self.radius.to_value(u.m))

    @property
    def placed_region(self) -> PlacedRegion:
        """The pupil, placed on the pixels with poppy's own arithmetic."""
        return place_region(self.placement, self.radius_m, self.pupil.region)

    @property
    def key(self) -> tuple[Any, ...]:
        """A value that is equal for equal geometries of a single pupil."""
        return _key(self)


class CoefficientAxes(Enum):
    """The axes of `OpticState.coefficients`."""

    MODE = auto()  # one wavefront, including that of a field at its current position
    SEGMENT_AND_MODE = auto()
    FIELD_MODE_AND_MODE = auto()


class OpticState(NamedTuple):
    """An optic's geometry and its coefficients at one wavelength.

    The coefficients are orthonormal on the pupil and in Noll's order. The array may be shared with
    the optic, so never modify it.
    """

    geometry: OpticGeometry
    coefficients: u.Quantity
    axes: CoefficientAxes = CoefficientAxes.MODE
    unfitted: tuple[int, ...] = ()  # indices of the modes that are zero because a fit left them out
    residual_rms: u.Quantity | None = None  # the OPD that such a fit left out

    @property
    def key(self) -> tuple[Any, ...]:
        """A value that is equal for equal states on a single pupil, and survives later edits."""
        return _key(self)

    @property
    def pupil(self) -> Geometry:
        return self.geometry.pupil

    @property
    def rows(self) -> u.Quantity:
        """The coefficients as a 2-D array, with one row if they are a single vector."""
        return self.coefficients.reshape(-1, self.coefficients.shape[-1])

    def aligned(self, pupils: Geometry) -> "OpticState":
        """Return the state with its segments in the order of `pupils`, matched by nearest center.

        It is unchanged if `pupils` is a single pupil, or has another number of segments. Whether
        the matched segments coincide is for the caller to check.
        """
        if not pupils.shape or pupils.shape != self.pupil.shape:
            return self
        order = nearest(pupils, self.pupil)  # for each of `pupils`, the index of our segment
        geometry = self.geometry._replace(pupil=self.pupil.part(order))
        return self._replace(geometry=geometry, coefficients=self.coefficients[order])


def _key(fields: tuple[Any, ...]) -> tuple[Any, ...]:
    """Convert the members of an `OpticState` or `OpticGeometry` to values that compare quickly.

    A Quantity becomes its unit, its shape and a copy of its bytes, so later edits do not reach it.
    """
    key = []
    for value in fields:
        if isinstance(value, u.Quantity):
            value = value.unit, value.shape, value.view(np.ndarray).tobytes()
        elif isinstance(value, OpticGeometry):
            value = value.key  # this function, applied to its own members
        key.append(value)
    return tuple(key)


class PlacedOptic:
    """An optic of this package, which reports its own geometry."""

    def _read_geometry(self) -> OpticGeometry:
        raise NotImplementedError


class ReadableOptic(PlacedOptic):
    """An optic of this package that also reports its coefficients."""

    def _read_state(self, wavelength: u.Quantity | None) -> OpticState:
        raise NotImplementedError

    def _read_field_table(self, wavelength: u.Quantity | None) -> u.Quantity:
        """Return the coefficients (field mode, pupil mode) of a field-dependent optic."""
        raise NotImplementedError


class WavelengthTable:
    """The base class of `ChromaticWFE`, by which the lower layers recognize it."""

    @property
    def wavelengths(self) -> u.Quantity:
        raise NotImplementedError
