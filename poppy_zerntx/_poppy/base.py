"""What the two optics share: drawing, statistics, and the view as circle coefficients."""

import math
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
import poppy

from .._checks import inputs, limits
from .._numerics import render
from .._numerics.arrays import Array
from .._numerics.extremes import peak_to_valley
from .._types import Number, Outline
from .pixels import pixels, precision
from .placement import placement
from .reading import Readable
from .typed import WavefrontError, ZernikeWFE


class ZernikeOptic(Readable, ZernikeWFE):
    """A subclass gives its reading, and all here works on that."""

    _diameter: float | None = None

    def __init__(self, name: str, poppy_kwargs: Mapping[str, Any]) -> None:
        if not isinstance(name, str):
            raise TypeError(f"name must be a string, not {name!r:.60}; pass arguments by keyword.")
        # ZernikeWFE's own constructor would freeze a mask. The placement is kept in plain numbers
        # because poppy's to_fits cannot write a Quantity.
        keywords = {**poppy_kwargs, **placement(poppy_kwargs)}
        WavefrontError.__init__(self, name=name, **keywords)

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
    def pupil_diam(self) -> u.Quantity:
        """The width of poppy's grid when this is the first optic; twice the radius unless set."""
        return (self._diameter or 2 * self._read(None, False).metres) * u.m

    @pupil_diam.setter
    def pupil_diam(self, diameter: Number) -> None:
        self._diameter = inputs.length(diameter, "pupil_diam")

    @property
    def _default_display_size(self) -> u.Quantity:
        """The width of the view that poppy's `display` and `sample` take."""
        return 3 * self._read(None, False).metres * u.m

    @property
    def circular_aperture(self) -> poppy.CircularAperture:
        """The circle around the region, as on any `poppy.ZernikeWFE`."""
        now = self._read(None, False)
        return poppy.CircularAperture(radius=now.radius, gray_pixel=False, **now.placement)

    def get_opd(self, wave: Any) -> Array:
        """The optical path difference in metres on `wave`'s pixels; zero outside the region."""
        x, y = pixels(wave)
        now = self._read(wave.wavelength)
        return render.draw(now.terms.to_value(u.m), now.pose, x, y).astype(precision(), copy=False)

    def get_transmission(self, wave: Any) -> Array:
        """The region's mask on `wave`'s pixels if `aperture_stop` is set, and ones otherwise."""
        now = self._read(None, False)
        if not now.stop:
            return np.ones(wave.shape, precision())
        return render.mask(now.pose, *pixels(wave)).astype(precision())

    def get_phasor(self, wave: Any) -> Array:
        """The complex factor by which the optic multiplies `wave`."""
        # The tangent of the half angle gives both cosine and sine, and numpy vectorises it.
        tangent = self.get_opd(wave) * (math.pi / float(wave.wavelength.to_value(u.m)))
        np.tan(tangent, out=tangent)
        transmission = self.get_transmission(wave)
        factor = 2 * transmission / (1 + tangent * tangent)
        phasor = np.empty(tangent.shape, np.result_type(tangent, np.complex64))
        np.subtract(factor, transmission, out=phasor.real)
        np.multiply(factor, tangent, out=phasor.imag)
        return phasor

    def rms(self, wavelength: Number | None = None) -> u.Quantity:
        """The exact RMS over the region, without piston.

        Parameters
        ----------
        wavelength : Quantity or float, optional
            Needed only if the wavefront depends on it.

        Examples
        --------
        >>> FastZernikeWFE(coefficients=[99, 30, 40] * u.nm, radius=1).rms()
        <Quantity 50. nm>
        """
        terms = self._read(wavelength).terms
        return math.hypot(*terms.value[1:]) * terms.unit

    def peaktovalley(self, wavelength: Number | None = None) -> u.Quantity:
        """The highest less the lowest value over the region, by a search that needs no pixels.

        Parameters
        ----------
        wavelength : Quantity or float, optional
            Needed only if the wavefront depends on it.

        Examples
        --------
        >>> FastZernikeWFE(coefficients=[0, 30, 40] * u.nm, radius=1).peaktovalley().round(6)
        <Quantity 200. nm>
        """
        now = self._read(wavelength)
        return peak_to_valley(now.terms.value, now.pupil.region) * now.terms.unit

    def to_wavefront(self, wavelength: Number, npix: int = 512) -> poppy.Wavefront:
        """A plane wave that has passed this optic, masked to the region and centred on it.

        Parameters
        ----------
        wavelength : Quantity or float
            The wave's wavelength.
        npix : int
            The number of pixels across `pupil_diam`.

        Examples
        --------
        >>> wfe = FastZernikeWFE(coefficients=[0, 0, 0, 50] * u.nm, radius=2)
        >>> wfe.to_wavefront(1 * u.um, npix=64).diam
        <Quantity 4. m>
        """
        metres, npix = inputs.length(wavelength, "wavelength"), inputs.whole(npix, "npix")
        limits.check_size((npix, npix, 2), "Use a smaller npix.")
        wave = poppy.Wavefront(wavelength=metres * u.m, npix=npix, diam=self.pupil_diam)
        now = self._read(wave.wavelength)
        grid = now.pose._replace(shift_x=0.0, shift_y=0.0), *pixels(wave)
        opd = render.draw(now.terms.to_value(u.m), *grid)
        wave.wavefront *= render.mask(*grid) * np.exp(2j * np.pi / metres * opd)
        wave.location = f"after {self.name}"
        return wave
