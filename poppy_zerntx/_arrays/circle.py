"""An annular or hexagonal wavefront as circle coefficients, which is how poppy holds any."""

import math
import warnings

import astropy.units as u
import numpy as np

from .._numerics.geometry import Geometry
from .._numerics.modes import order_of, trimmed
from .._numerics.region import DISK, Region
from .plan import transformed

_DIGITS_WORTH_A_WARNING = 8
_UNIT_DISK = Geometry.unit(DISK)


def from_circle(coefficients: u.Quantity, region: Region) -> u.Quantity:
    """Circle coefficients in the basis of a region inside the same circle."""
    return transformed(coefficients.value, _UNIT_DISK, Geometry.unit(region)) << coefficients.unit


def to_circle(orthonormal: u.Quantity, region: Region) -> u.Quantity:
    """The same polynomial on the whole circle, as a new array, with a warning if that is lossy."""
    if region == DISK:
        return orthonormal.copy()
    order = order_of(len(trimmed(orthonormal.value)))
    digits = order * region.growth(np.array([0, 1j])) / math.log(10)
    if digits > _DIGITS_WORTH_A_WARNING:
        warnings.warn(
            f"At radial order {order}, circle coefficients for this "
            f"{'hexagon' if region.hexagon else 'annulus'} lose about {min(digits, 16):.0f} of "
            "their 16 digits. Use orthonormal_coefficients; the optic itself draws from those.",
            stacklevel=3,
        )
    return transformed(orthonormal.value, Geometry.unit(region), _UNIT_DISK) << orthonormal.unit
