"""Values that come on pixels of their own: arrays, files and poppy's wavefronts."""

import os
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
import poppy
from astropy.io import fits
from poppy.poppy_core import BaseWavefront, PlaneType

from .._checks import inputs, units
from .._numerics.arrays import Array
from .._poppy.grids import pixel_size, pixels

HDUS = fits.PrimaryHDU | fits.ImageHDU | fits.CompImageHDU
_SIX_DIGITS = 5e-6  # a fill value is matched to the digits in which people quote it


class Image(NamedTuple):
    """Values with NaN for no data, which may be the user's own array, and what is said of them."""

    values: Array  # ([frame,] y, x), of any real type
    unit: Any = None  # a unit, or a file's word for one
    scale: float | None = None  # metres a pixel
    amplitude: Array | None = None  # of the light; a mask is booleans
    wavelength: u.Quantity | None = None
    center: complex = 0j  # where the array's centre lies, in metres
    fill: float | None = None  # the value that the format writes for no data
    dust: float = 0.0  # by how much an optic's interpolation may have changed a value
    radius: float | None = None  # in pixels, if the format fixes the pupil
    exit_radius: float = 0.0  # in metres, if such a file names its exit pupil

    def size(self, unit: Any, wavelength: Any, name: str) -> tuple[u.Quantity, u.Quantity | None]:
        """The length of one unit of the values, and that of a wave if they are a phase."""
        told = None if unit is None else units.checked(unit, "unit", phase=True)
        try:
            own = self.unit and units.checked(self.unit, f"the unit of {name}", phase=True)
        except u.UnitsError as error:
            if not isinstance(self.unit, str):
                raise
            if told is None:
                raise u.UnitsError(f"{error} Pass unit= to override it.") from None
            own = None
        if own is None and told is None:
            raise u.UnitsError(f"{name} has no unit. Pass unit=, such as u.nm.")
        if own is not None and told is not None and own != told:
            raise ValueError(f"unit={told} contradicts {name}, which is in {own}. Leave unit out.")
        wavelength = self.settled(wavelength, name)
        used: Any = own or told
        return units.size(used, wavelength), None if used.is_equivalent(u.m) else wavelength

    def settled(self, wavelength: Any, name: str) -> u.Quantity | None:
        """The image's own wavelength or else the user's, which must not contradict it."""
        if self.wavelength is None:
            return wavelength
        if wavelength is not None and not u.isclose(wavelength, self.wavelength):
            raise ValueError(
                f"wavelength contradicts {name}, which is at {self.wavelength}. Leave it out."
            )
        return self.wavelength

    def holding(self, value: float) -> Array:
        """Which pixels hold this value."""
        margin = np.float64(_SIX_DIGITS * abs(value) + self.dust)
        return (self.values >= value - margin) & (self.values <= value + margin)

    def without(self, fill: Any, size: u.Quantity | None) -> "Image":
        """The image, dark where it holds the user's `fill`. `size` is one unit of the values."""
        if isinstance(fill, bool | np.bool_):
            if fill:
                raise TypeError("fill must be the value that means no data, or False, not True.")
            return self
        amplitude, unit = self.amplitude, None if size is None else u.Unit(size)
        if isinstance(fill, u.Quantity) and fill.unit == self.unit:
            fill = fill.value
        told = (
            None if fill is None else inputs.single(inputs.real(fill, "fill", unit, False), "fill")
        )
        for value in (each for each in (self.fill, told) if each is not None):
            lit = self.values != value if np.isinf(value) else ~self.holding(value)
            amplitude = lit if amplitude is None else amplitude * lit
        return self._replace(amplitude=amplitude)


class MapOptic(poppy.ArrayOpticalElement):
    """An array optic that can also be the first of a poppy system."""

    def __init__(self, metres: Array, amplitude: Array, scale: float, name: str) -> None:
        lit = np.isfinite(metres) & (amplitude > 0)
        opd, transmission = (np.where(lit, each, np.float64(0)) for each in (metres, amplitude))
        super().__init__(
            opd, transmission, scale * u.m / u.pixel, name=name, planetype=PlaneType.pupil
        )
        self.pupil_diam = max(opd.shape) * scale * u.m

    @property
    def shape(self) -> tuple[int, int]:
        """poppy makes its grid as wide as this is high, which must not crop a wide map."""
        return max(self.amplitude.shape), self.amplitude.shape[1]


def image(value: Any, name: str) -> Image | None:
    """What the argument `name` holds, or None if that is an optic, which has to be asked."""
    if isinstance(value, str | os.PathLike | fits.HDUList | HDUS):
        from ..io._maps import load  # io builds optics, and they import this module

        return load(value, name)
    if isinstance(value, BaseWavefront):
        return _phase(value, name)
    if isinstance(value, poppy.OpticalElement) or hasattr(value, "get_aberration_terms"):
        return None
    return of_array(value, name)


def of_array(value: Any, name: str) -> Image:
    """An array or a Quantity, with any mask as the image's amplitude."""
    if isinstance(value, list | tuple):
        return Image(*inputs.coefficients(value, name, finite=False))
    # Only an array's attributes count: a pandas frame's `mask` is a method, and `unit` a column.
    mask, unit = False, None
    if isinstance(value, np.ndarray):
        mask, unit = getattr(value, "mask", False), getattr(value, "unit", None)
        value = (
            np.ma.getdata(value)
            if np.ma.isMaskedArray(value)
            else getattr(value, "unmasked", value)
        )
        unit = unit or getattr(value, "unit", None)
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" or not array.ndim:
        raise TypeError(
            f"{name} must be a poppy optic, a file's name or an array of real numbers, not "
            f"{value!r:.60}."
        )
    return Image(array, unit, amplitude=~np.asarray(mask) if np.any(mask) else None)


def _phase(wave: Any, name: str) -> Image:
    if wave.planetype in (PlaneType.image, PlaneType.detector):
        raise ValueError(f"{name} is a wavefront at an image plane. Take it at a pupil.")
    field, (x, y) = np.asarray(wave.wavefront), pixels(wave)
    if field.ndim != 2:
        raise ValueError(f"{name} is a polarised wavefront. Pass the phase of one component.")
    center = complex(x.mean(), y.mean())  # a Fresnel grid's is half a pixel off the axis
    scale = pixel_size(wave.pixelscale, f"{name}.pixelscale")
    center = complex(*(round(2 * part / scale) * scale / 2 for part in (center.real, center.imag)))
    return Image(np.angle(field), u.rad, scale, np.abs(field), wave.wavelength, center)
