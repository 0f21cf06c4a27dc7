"""The base class of the optics on a single pupil, which are subclasses of `poppy.ZernikeWFE`.

A `Region` is a pupil's shape within the unit disk: the whole `DISK`, an annulus or a hexagon. Its
own basis is the one that is orthonormal there. A `PlacedRegion` adds the radius, and the placement
in the beam, which is poppy's shift, rotation and inclination. An `OpticState` is a snapshot of an
optic's geometry, and of its coefficients in that basis.
"""

from __future__ import annotations

import math
from typing import ClassVar

import astropy.units as u
import numpy as np
import poppy

from .._checks import inputs, limits
from .._checks.gpu import to_device, to_host
from .._checks.warning import warn
from .._numerics.arrays import Array
from .._numerics.evaluation import grid
from .._numerics.geometry.placement import Geometry, PlacedRegion, ShapeOptions
from .._numerics.geometry.region import DISK, Region
from .._numerics.zernike.modes import order_of, trimmed
from .._plan import transformed
from .._poppy import input_optics, names
from .._poppy.classes import ZernikeWFE
from .._poppy.grids import overrides, pixels
from .._poppy.operators import Result
from .._poppy.state import OpticGeometry, OpticState
from .._types import Number, Outline
from ..pupil import Pupil
from .base import NO_OTHER_MASK, BaseWFE


class ZernikeOptic(BaseWFE[Result], ZernikeWFE):
    """A wavefront error on a single pupil, positioned in the beam by poppy's keywords."""

    _refused_attributes: ClassVar[dict[str, str]] = {
        "obscuration": "Pass Pupil(..., obscuration=...) to transform_wfe.",
        "outline": "Pass Pupil(..., outline=...) to transform_wfe.",
        "circular_aperture": NO_OTHER_MASK,
    }
    _transformed_to: Geometry | None = None  # the output pupil, for a result of transform_wfe

    @property
    def pupil(self) -> Pupil:
        """The `Pupil` that the optic covers, including its shift, rotation and inclination."""
        return Pupil(**self._read_geometry().pupil.keywords())

    @property
    def orthonormal_coefficients(self) -> u.Quantity:
        """Copy of the coefficients in the pupil's own basis, such as the annular Zernikes."""
        return self._read_state(None).coefficients.copy()

    @property
    def obscuration(self) -> float:
        """Radius of the central obscuration divided by the outer radius."""
        return self._read_geometry().pupil.shape_options.obscuration

    @property
    def outline(self) -> Outline:
        """Shape of the pupil: "circle" or "hexagon"."""
        return self._read_geometry().pupil.shape_options.outline

    @property
    def circular_aperture(self) -> poppy.CircularAperture:
        """Copy of the `poppy.CircularAperture` around the pupil. It cannot be assigned."""
        geometry = self._read_geometry()
        return poppy.CircularAperture(
            radius=geometry.radius, gray_pixel=False, **geometry.placement
        )

    def to_wavefront(self, wavelength: Number, npix: int = 512) -> poppy.Wavefront:
        """Create a poppy wavefront that has passed through this optic.

        The wavefront is centered on the pupil and is zero outside it, whatever `aperture_stop` is.

        Parameters
        ----------
        wavelength : Quantity or float
            Wavelength of the light, in meters if no unit is given.
        npix : int, optional
            Number of pixels across the pupil, or across `pupil_diam` if that was assigned. The
            default is 512.

        Returns
        -------
        poppy.Wavefront
            A plane wave of unit amplitude, multiplied by the optic's phasor.

        Examples
        --------
        >>> wfe = FastZernikeWFE(coefficients=[0, 0, 0, 50] * u.nm, radius=2)
        >>> wfe.to_wavefront(1 * u.um, npix=64).diam
        <Quantity 4. m>
        """
        meters = inputs.length(wavelength, "wavelength")
        npix = inputs.whole(npix, "npix")
        limits.check_size((npix, npix, 2), "Use a smaller npix.")
        state = input_optics.own_state(self, meters * u.m)
        diameter = self._diameter or 2 * state.geometry.radius_m
        wave = poppy.Wavefront(meters * u.m, npix=npix, diam=diameter * u.m)
        centered = state.geometry.placed_region._replace(shift_x=0.0, shift_y=0.0)
        x, y = pixels(wave)
        opd = grid.evaluate(state.coefficients.to_value(u.m), centered, x, y)
        wave.wavefront *= to_device(grid.mask(centered, x, y) * np.exp(2j * np.pi / meters * opd))
        wave.location = f"after {self.name}"
        return wave

    def _evaluate(self, state: OpticState, wave: poppy.Wavefront) -> Array:
        """Return the OPD of `state` in meters on the pixels of `wave`; zero outside the pupil."""
        meters = state.coefficients.to_value(u.m)
        placed_region = state.geometry.placed_region
        x, y = pixels(wave)
        if not overrides(self, poppy.AnalyticOpticalElement, "get_coordinates"):
            return grid.evaluate(meters, placed_region, x, y)
        # The subclass's coordinates take the place of the placement. As in poppy, two masks apply:
        # the polynomials are zero outside the pupil in those coordinates, and the result is also
        # cut to the pupil at its usual placement, which the override does not move.
        own_y, own_x = np.broadcast_arrays(*map(to_host, self.get_coordinates(wave)))
        unplaced = PlacedRegion(placed_region.region, placed_region.radius)
        opd = grid.evaluate(meters, unplaced, own_x, own_y)
        return opd * grid.mask(placed_region, x, y)

    def _mask(self, geometry: OpticGeometry, wave: poppy.Wavefront) -> Array:
        return grid.mask(geometry.placed_region, *pixels(wave))

    def _describe_pupil(self, geometry: OpticGeometry) -> str:
        """Return the part of a repr that gives the pupil, and then the placement in the beam.

        A result of `transform_wfe` names the output pupil that it was computed for, which is
        `_transformed_to`. That is None for any other optic, which shows its own radius and shape.
        """
        radius = geometry.radius_m
        pupil = self._transformed_to
        if pupil is None:
            text = f"on {Geometry.of(radius, shape_options=ShapeOptions.of(geometry.pupil.region))}"
        else:
            text = f"transformed to {pupil}"
            # An unmagnified result has the pupil's radius or, with recenter=False, that of the
            # circle around it, `reach`. The two differ only for an ellipse.
            if radius not in (pupil.radius, pupil.reach):
                text += f", output_radius={names.show_length(radius, radius)}"
        return text + names.show_placement(geometry.placement, radius)


_DIGITS_WORTH_A_WARNING = 8
_UNIT_DISK = Geometry.unit(DISK)


def from_circle(coefficients: u.Quantity, region: Region) -> u.Quantity:
    """Convert circle coefficients to the basis of a region inscribed in that circle."""
    return transformed(coefficients.value, _UNIT_DISK, Geometry.unit(region)) << coefficients.unit


def to_circle(orthonormal: u.Quantity, region: Region) -> u.Quantity:
    """Convert coefficients in a region's own basis to those of the circle polynomials.

    The result is a new array. The circle polynomials extend beyond an annulus or a hexagon, which
    amplifies rounding errors, so this warns if over half of the digits are lost.
    """
    if region == DISK:
        return orthonormal.copy()
    order = order_of(len(trimmed(orthonormal.value)))
    # The points x + iy of the unit disk that lie farthest from the region are the center for an
    # annulus, and the rim opposite a flat side for a hexagon.
    farthest = np.array([0, 1j])
    # `growth` is the natural log of the amplification per radial order, at the worse of the two.
    digits = order * region.growth(farthest) / math.log(10)
    if digits > _DIGITS_WORTH_A_WARNING:
        warn(
            f"At radial order {order}, the circle coefficients of this "
            f"{'hexagon' if region.hexagon else 'annulus'} lose about {min(digits, 16):.0f} of "
            "their 16 digits. Use orthonormal_coefficients, from which the optic itself is "
            "evaluated."
        )
    return transformed(orthonormal.value, Geometry.unit(region), _UNIT_DISK) << orthonormal.unit
