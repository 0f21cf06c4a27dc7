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
from .pixels import overrides, pixels, precision
from .placement import placement
from .reading import Readable, Reading
from .typed import WavefrontError, ZernikeWFE


class ZernikeOptic(Readable, ZernikeWFE):
    """A subclass gives its reading, and all here works on that."""

    _diameter: float | None = None
    _view: Any = None

    def __init__(self, name: str | None, poppy_kwargs: Mapping[str, Any]) -> None:
        if not isinstance(name, str | None):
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
        """The width of poppy's grid if this optic is first. Unless set, it holds the pupil."""
        return (self._diameter or self._read(None, False).width) * u.m

    @pupil_diam.setter
    def pupil_diam(self, diameter: Number) -> None:
        self._diameter = inputs.length(diameter, "pupil_diam")

    @property
    def _default_display_size(self) -> u.Quantity:
        """The width of the view that poppy's `display` and `sample` take."""
        now = self._read(None, False)
        return max(3 * now.metres, now.width) * u.m if self._view is None else self._view

    @_default_display_size.setter
    def _default_display_size(self, size: Any) -> None:
        self._view = size

    @property
    def circular_aperture(self) -> poppy.CircularAperture:
        """The circle around the region, as on any `poppy.ZernikeWFE`."""
        now = self._read(None, False)
        return poppy.CircularAperture(radius=now.radius, gray_pixel=False, **now.placement)

    def get_opd(self, wave: Any) -> Array:
        """The optical path difference in metres on `wave`'s pixels; zero outside the region."""
        return self._opd(self._read(getattr(wave, "wavelength", None)), wave)

    def get_transmission(self, wave: Any) -> Array:
        """The region's mask on `wave`'s pixels if `aperture_stop` is set, and ones otherwise."""
        return self._transmission(self._read(None, False), wave)

    def get_phasor(self, wave: Any) -> Array:
        """The complex factor by which the optic multiplies `wave`."""
        if overrides(self, ZernikeOptic, "get_opd", "get_transmission"):
            return poppy.AnalyticOpticalElement.get_phasor(self, wave)  # they may return anything
        now = self._read(getattr(wave, "wavelength", None))
        # The tangent of the half angle gives both cosine and sine, and numpy vectorises it.
        tangent = self._opd(now, wave)
        tangent *= math.pi / float(wave.wavelength.to_value(u.m))
        np.tan(tangent, out=tangent)
        transmission = self._transmission(now, wave)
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

    def _opd(self, now: Reading, wave: Any) -> Array:
        metres, pose, (x, y) = now.terms.to_value(u.m), now.pose, pixels(wave)
        if overrides(self, poppy.AnalyticOpticalElement, "get_coordinates"):
            # As in poppy, a subclass's coordinates move the polynomial, and the mask stays.
            own_y, own_x = np.broadcast_arrays(*self.get_coordinates(wave))
            opd = render.draw(metres, render.Pose(pose.region, pose.radius), own_x, own_y)
            opd *= render.mask(pose, x, y)
        else:
            opd = render.draw(metres, pose, x, y)
        return opd.astype(precision(), copy=False)

    def _transmission(self, now: Reading, wave: Any) -> Array:
        if not now.stop:
            return np.ones(wave.shape, precision())
        return render.mask(now.pose, *pixels(wave)).astype(precision())

    def __str__(self) -> str:
        return repr(self)
