"""A circular field of view, and the mapping of positions in it to the unit disk.

A `Field` has a `radius` and a `center` x + iy, both in its `unit`: an angle, a length, or `u.one`
for normalized coordinates. A user's plain numbers are in its `bare_unit`, which is degrees for any
angle and meters for any length. A series over a field of angles is a polynomial in their tangents,
so `on_disk` maps those to the unit disk, whereas `on_plain_disk` maps the angles themselves.
"""

from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._numerics.arrays import Array, Batch, anywhere
from .._numerics.geometry.placement import xy
from . import inputs

_ROUNDING = 1e-9  # in field radii


def bare_unit(unit: u.UnitBase) -> u.UnitBase:
    """Return the unit of plain numbers next to this unit: degrees, meters, or the unit itself."""
    return next((each for each in (u.deg, u.m) if unit.is_equivalent(each)), unit)


class Field(NamedTuple):
    """A circular field, in a `unit` that is an angle, a length, or dimensionless."""

    radius: float
    center: complex
    unit: u.UnitBase

    @classmethod
    def of(cls, radius: Any, center: Any) -> "Field":
        """Validate the user's `field_radius` and `field_center`, and return that field.

        The field takes the unit of `radius`, so a plain number makes it dimensionless. `center` is
        a pair (x, y), or None for (0, 0). Angles must be below 90°, where the tangent diverges.
        That error mentions plain numbers because some callers attach degrees to them first.
        """
        unit = getattr(radius, "unit", None) or u.one
        size = inputs.single(inputs.positive(radius, "field_radius", unit), "field_radius")
        field = cls(size, 0j, unit)
        if field.is_angle and size * unit.to(u.deg) >= 90:
            raise ValueError(
                "field_radius must be less than 90°. Plain numbers are degrees, so pass a unit "
                "such as u.arcsec."
            )
        if center is None:
            return field
        return field._replace(center=field.point(center, "field_center"))

    @property
    def is_angle(self) -> bool:
        return bool(self.unit.is_equivalent(u.deg))

    def points(self, value: Any, name: str) -> Batch:
        """Return a user's positions (..., 2) as x + iy in the field's unit.

        Plain numbers are in `bare_unit`. An angle of 90° or more raises, since the tangent diverges
        there. `name` is the argument's name, for the errors.
        """
        if inputs.has_unit(value):
            # With None for the unit, the error for a wrong one says "must have no unit".
            z = inputs.pair(value, name, self.unit if self.unit != u.one else None)
        else:
            bare = bare_unit(self.unit)
            z = inputs.pair(value, name, bare) * bare.to(self.unit)
        if self.is_angle:
            degrees = np.maximum(abs(z.real), abs(z.imag)) * self.unit.to(u.deg)
            if anywhere(degrees >= 90):
                raise ValueError(
                    f"{name} must be less than 90°. Plain numbers are degrees, so pass a unit such "
                    "as u.arcsec."
                )
        return z

    def point(self, value: Any, name: str) -> complex:
        """Validate a single position, as `points` does."""
        z = self.points(value, name)
        if np.ndim(z):
            raise ValueError(f"{name} must be one pair (x, y), not of shape {(*z.shape, 2)}.")
        return complex(z)

    def check_inside(self, z: Batch, name: str, is_bare: bool = False) -> None:
        """Raise for points outside the field. `z` holds them as x + iy in the field's unit.

        `name` is the argument's name, and `is_bare` means that the user gave it no unit.
        """
        z = np.asarray(z)
        # A circle in angles is not exactly a circle in their tangents, so accept a point that is
        # inside either. `distance` is from the center, in field radii.
        distance = abs(self.on_plain_disk(z))
        if self.is_angle:
            distance = np.minimum(distance, abs(self.on_disk(z)))
        if not (distance > 1 + _ROUNDING).any():
            return
        advice = "Pass extrapolate=True to continue the series beyond it."
        bare = bare_unit(self.unit)
        if is_bare and bare != self.unit:  # the user may have meant 30″, but 30 was read as 30°
            meaning = "degrees" if self.is_angle else "meters"
            advice = (
                f"Plain numbers are {meaning}, so give it a unit such as u.{self.unit}. {advice}"
            )
        raise ValueError(
            f"{name} includes {self.show(z.flat[distance.argmax()])}, which is "
            f"{distance.max():.4g} radii from the center of {self}. {advice}"
        )

    def on_disk(self, z: Batch) -> Array:
        """Map points, as x + iy in the field's unit, to the unit disk of the field's series."""
        return (self.flat(np.asarray(z)) - self.flat(self.center)) / self.flat(self.radius).real

    def on_plain_disk(self, z: Batch) -> Array:
        """Map points to the unit disk without taking tangents, which is the same in any unit."""
        return (np.asarray(z) - self.center) / self.radius

    def flat(self, z: Batch) -> Batch:
        """Return x + iy in the coordinates in which the series is a polynomial.

        For angles those are tan x + i tan y. Any other positions are unchanged.
        """
        if not self.is_angle:
            return z
        radians = z * self.unit.to(u.rad)
        return np.tan(radians.real) + 1j * np.tan(radians.imag)

    def quantity(self, value: Any) -> Any:
        """Attach the field's unit to a number or an array, unless the field is dimensionless."""
        return value if self.unit == u.one else value * self.unit

    def pair(self, z: complex) -> Any:
        """Return the position x + iy as a pair (x, y) in the field's unit."""
        return self.quantity(xy(z))

    def matches(self, other: "Field") -> bool:
        """Return whether another field is the same circle, apart from its unit and rounding."""
        if not self.unit.is_equivalent(other.unit):
            return False
        factor = other.unit.to(self.unit)
        gaps = self.radius - factor * other.radius, self.center - factor * other.center
        return max(map(abs, gaps)) <= 1e-12 * self.radius

    def show(self, z: complex) -> str:
        return f"({z.real:g}, {z.imag:g}) {self.unit}".strip()

    def __str__(self) -> str:
        text = f"a field of radius {self.radius:g} {self.unit}".strip()
        return f"{text} around {self.show(self.center)}" if self.center else text
