"""A round field, and the way from a user's positions in it to its unit disk."""

from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._checks import inputs
from .._numerics.arrays import Array, Batch, anywhere
from .._numerics.geometry.placement import xy

_ROUNDING = 1e-9  # in field radii


def bare_unit(unit: u.UnitBase) -> u.UnitBase:
    """What bare numbers mean beside this unit: degrees, metres, or else the unit itself."""
    return next((each for each in (u.deg, u.m) if unit.is_equivalent(each)), unit)


class Field(NamedTuple):
    """The numbers are in `unit`, which is an angle, a length, or dimensionless for bare numbers."""

    radius: float
    center: complex
    unit: u.UnitBase

    @classmethod
    def of(cls, radius: Any, center: Any) -> "Field":
        """The field that the arguments field_radius and field_center describe."""
        unit = getattr(radius, "unit", None) or u.one
        field = cls(
            inputs.single(inputs.positive(radius, "field_radius", unit), "field_radius"), 0j, unit
        )
        if field.is_angle and (field.radius * unit).to_value(u.deg) >= 90:
            raise ValueError(
                "field_radius must be under 90°. Bare angles are degrees; use u.arcsec."
            )
        return (
            field if center is None else field._replace(center=field.point(center, "field_center"))
        )

    @property
    def is_angle(self) -> bool:
        return bool(self.unit.is_equivalent(u.deg))

    def points(self, value: Any, name: str) -> Batch:
        """A user's positions (..., 2) as complex numbers. Bare ones are degrees or metres."""
        bare = bare_unit(self.unit)
        if inputs.has_unit(value):
            z = inputs.pair(value, name, self.unit if self.unit != u.one else None)
        else:
            z = inputs.pair(value, name, bare) * bare.to(self.unit)
        if self.is_angle and anywhere(
            np.maximum(abs(z.real), abs(z.imag)) * self.unit.to(u.deg) >= 90
        ):
            raise ValueError(f"{name} must be under 90°. Bare numbers are degrees; use u.arcsec.")
        return z

    def point(self, value: Any, name: str) -> complex:
        if np.ndim(z := self.points(value, name)):
            raise ValueError(f"{name} must be one pair (x, y), not of shape {(*z.shape, 2)}.")
        return complex(z)

    def on_disk(self, z: Batch, name: str, extrapolate: bool) -> Array:
        """Where points lie on the field's unit disk. They must lie in it, unless `extrapolate`."""
        z = np.asarray(z)
        disk = (self.flat(z) - self.flat(self.center)) / self.flat(self.radius).real
        # Off the axis, a circle of angles is not quite one of tangents. Either may hold a point.
        distance = np.minimum(abs(disk), abs(z - self.center) / self.radius)
        if not extrapolate and (distance > 1 + _ROUNDING).any():
            worst = z.flat[distance.argmax()]
            raise ValueError(
                f"{name} has {self.show(worst)}, which is {distance.max():.4g} radii from the "
                f"centre of {self}. Pass extrapolate=True to continue the series beyond it."
            )
        return disk

    def flat(self, z: Batch) -> Batch:
        """The coordinates in which the series is a polynomial: for angles, their tangents."""
        if not self.is_angle:
            return z
        radians = z * self.unit.to(u.rad)
        return np.tan(radians.real) + 1j * np.tan(radians.imag)

    def quantity(self, value: Any) -> Any:
        """A number or an array in the field's unit, or bare if the field is."""
        return value if self.unit == u.one else value * self.unit

    def pair(self, z: complex) -> Any:
        return self.quantity(xy(z))

    def matches(self, other: "Field") -> bool:
        if not self.unit.is_equivalent(other.unit):
            return False
        factor = other.unit.to(self.unit)
        gaps = self.radius - factor * other.radius, self.center - factor * other.center
        return max(map(abs, gaps)) <= 1e-12 * self.radius

    def show(self, z: complex) -> str:
        return f"({z.real:g}, {z.imag:g}) {self.unit}".strip()

    def __str__(self) -> str:
        around = f" around {self.show(self.center)}" * bool(self.center)
        return f"a field of radius {self.radius:g} {self.unit}".strip() + around
