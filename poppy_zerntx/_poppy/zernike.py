"""What the two optics on one pupil share: they are poppy ZernikeWFEs, and draw as those do."""

from typing import Any

import astropy.units as u
import numpy as np
import poppy

from .._checks import inputs, limits
from .._numerics import render
from .._numerics.arrays import Array
from .._numerics.pose import Pose
from .._types import Number, Outline
from .base import Result, Wavefront
from .pixels import overrides, pixels
from .reading import Reading
from .typed import ZernikeWFE


class ZernikeOptic(Wavefront[Result], ZernikeWFE):
    """A wavefront on one pupil, which poppy's keywords place."""

    @property
    def orthonormal_coefficients(self) -> u.Quantity:
        """A copy of the coefficients in the region's own basis: annular Zernikes or hexikes."""
        return self._read(None).terms.copy()

    @property
    def obscuration(self) -> float:
        """The region's inner over outer radius."""
        return self._read(None, False).pupil.form.obscuration

    @property
    def outline(self) -> Outline:
        """The region's outline: "circle" or "hexagon"."""
        return self._read(None, False).pupil.form.outline

    @property
    def circular_aperture(self) -> poppy.CircularAperture:
        """The circle around the region, as on any `poppy.ZernikeWFE`."""
        now = self._read(None, False)
        return poppy.CircularAperture(radius=now.radius, gray_pixel=False, **now.placement)

    def to_wavefront(self, wavelength: Number, npix: int = 512) -> poppy.Wavefront:
        """A plane wave that has passed this optic, masked to the region and centred on it.

        Parameters
        ----------
        wavelength : Quantity or float
            The wave's wavelength.
        npix : int
            The number of pixels across the pupil, or across `pupil_diam` if that was set.

        Examples
        --------
        >>> wfe = FastZernikeWFE(coefficients=[0, 0, 0, 50] * u.nm, radius=2)
        >>> wfe.to_wavefront(1 * u.um, npix=64).diam
        <Quantity 4. m>
        """
        metres, npix = inputs.length(wavelength, "wavelength"), inputs.whole(npix, "npix")
        limits.check_size((npix, npix, 2), "Use a smaller npix.")
        now = self._read(metres * u.m)
        wave = poppy.Wavefront(
            metres * u.m, npix=npix, diam=(self._diameter or 2 * now.metres) * u.m
        )
        grid = now.pose._replace(shift_x=0.0, shift_y=0.0), *pixels(wave)
        opd = render.draw(now.terms.to_value(u.m), *grid)
        wave.wavefront *= render.mask(*grid) * np.exp(2j * np.pi / metres * opd)
        wave.location = f"after {self.name}"
        return wave

    def _draw(self, now: Reading, wave: Any) -> Array:
        metres, pose, (x, y) = now.terms.to_value(u.m), now.pose, pixels(wave)
        if not overrides(self, poppy.AnalyticOpticalElement, "get_coordinates"):
            return render.draw(metres, pose, x, y)
        # As in poppy, a subclass's coordinates move the polynomial, and the mask stays.
        own_y, own_x = np.broadcast_arrays(*self.get_coordinates(wave))
        opd = render.draw(metres, Pose(pose.region, pose.radius), own_x, own_y)
        return opd * render.mask(pose, x, y)

    def _mask(self, now: Reading, wave: Any) -> Array:
        return render.mask(now.pose, *pixels(wave))
