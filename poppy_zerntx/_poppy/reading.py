"""What an optic is, to this package: a frozen value, read once, on which all else works."""

from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._numerics.geometry import Geometry
from .._numerics.pose import Pose
from .placement import pose_of

NO_TERMS = np.zeros(0) << u.m


class Reading(NamedTuple):
    """An optic as it was at one moment and one wavelength."""

    pupil: Geometry  # where the terms lie on the plane
    terms: u.Quantity  # orthonormal on `pupil`, in Noll's order; shared, so never to be changed
    stop: bool  # whether the light outside `pupil` is blocked
    name: str
    radius: Any  # as the optic has it: with its unit, and before any inclination
    placement: dict[str, float]  # shift_x and the like, in metres and degrees
    mask: Any = None  # the aperture outside which a plain ZernikeWFE draws zeros

    @property
    def pose(self) -> Pose:
        """How poppy lays the pupil on pixels."""
        return pose_of(self.placement, self.metres, self.pupil.region)

    @property
    def metres(self) -> float:
        """`radius` as a plain number."""
        return float(self.radius.value if self.radius.unit is u.m else self.radius.to_value(u.m))

    def keywords(self) -> dict[str, Any]:
        """The arguments that make a `FastZernikeWFE` of this."""
        return {
            "name": self.name,
            "radius": self.radius,
            "aperture_stop": self.stop,
            "orthonormal_coefficients": self.terms,
            "obscuration": self.pupil.form.obscuration,
            "outline": self.pupil.form.outline,
            **self.placement,
        }


class Readable:
    """An optic of this package, which gives its own reading."""

    def _read(self, wavelength: u.Quantity | None, with_terms: bool = True) -> Reading:
        raise NotImplementedError


def own_reading(optic: Readable, wavelength: u.Quantity | None, with_terms: bool) -> Reading:
    """The way to `Readable._read` from outside the optic."""
    return optic._read(wavelength, with_terms)  # noqa: SLF001
