"""The pixel grid of a poppy wavefront."""

from typing import Any

import astropy.units as u
import numpy as np
import poppy
from poppy import accel_math
from poppy.poppy_core import BaseWavefront, PlaneType

from .._checks import inputs
from .._checks.gpu import to_device, to_host
from .._numerics.arrays import Array
from .._types import Number

_METERS_PER_PIXEL = u.m / u.pixel


def check_wave(wave: Any) -> None:
    """Raise unless `wave` is a poppy wavefront on which a pupil-plane optic can be evaluated."""
    if not isinstance(wave, BaseWavefront):
        raise ValueError(
            f"wave must be a poppy Wavefront or FresnelWavefront, not {wave!r:.60}. To get a map "
            "without one, call optic.sample(what='opd', wavelength=...)."
        )
    if wave.planetype == PlaneType.image:
        raise ValueError(
            "wave is at an image plane, but this optic belongs in a pupil plane. Add it to the "
            "system with add_pupil."
        )


def pixels(wave: poppy.Wavefront) -> tuple[Array, Array]:
    """Return the x and y of a wavefront's pixels, in meters.

    They are two axes if the grid is aligned with x and y, and otherwise two arrays (row, column).
    """
    check_wave(wave)
    if not overrides(wave, poppy.Wavefront, "coordinates") and wave.pixelscale.isscalar:
        # This is poppy's centered grid of square pixels, so compute its axes directly. Calling
        # coordinates() would take longer than evaluating the OPD.
        return axes(wave.shape, wave.pixelscale.to_value(_METERS_PER_PIXEL))
    y, x = (np.asarray(to_host(axis), float) for axis in wave.coordinates())
    is_a_grid = (x == x[0]).all() and (y == y[:, :1]).all()
    return (x[0], y[:, 0]) if is_a_grid else (x, y)


def axes(shape: tuple[int, ...], scale: float) -> tuple[Array, Array]:
    """Return the x and y of poppy's pixel centers, with the center of the array on the axis."""
    y, x = (scale * (np.arange(size) - (size - 1) / 2) for size in shape)
    return x, y


def phasors_of(wave: poppy.Wavefront, name: str) -> tuple[Array, float, complex]:
    """Return a wavefront's complex values (y, x), its pixel scale, and the center of its array.

    The scale is in meters, and so is the center, x + iy. `name` is the argument that holds the
    wavefront, for the errors: it must be unpolarized, and not at an image plane.
    """
    if wave.planetype in (PlaneType.image, PlaneType.detector):
        raise ValueError(
            f"{name} is a wavefront at an image plane. Pass the wavefront at a pupil plane."
        )
    phasors = np.asarray(to_host(wave.wavefront))
    if phasors.ndim != 2:
        raise ValueError(f"{name} is a polarized wavefront. Pass the phase of one component.")
    scale = pixel_size(wave.pixelscale, f"{name}.pixelscale")
    # The center is on the optical axis, or half a pixel off it for a Fresnel grid. Rounding to
    # half a pixel makes it exact.
    x, y = (round(2 * axis.mean() / scale) * scale / 2 for axis in pixels(wave))
    return phasors, scale, complex(x, y)


def reference_sphere(wave: poppy.Wavefront) -> float | None:
    """Return the radius R, in meters, of the sphere that a Fresnel wavefront omits from its phase.

    At a distance r from the axis, the optical path is r² / (2R) more than the phase shows.
    """
    if not getattr(wave, "spherical", False):
        return None
    return float((wave.z - wave.z_w0).to_value(u.m))


def on_grid(shape: tuple[int, ...], scale: float, wavelength: u.Quantity | None) -> poppy.Wavefront:
    """Create a wavefront of any shape on which to sample an optic. Its array takes no memory.

    `scale` is the size of a pixel in meters, and a `wavelength` of None means 1 µm.
    """
    wave = poppy.Wavefront(1 * u.um if wavelength is None else wavelength, npix=1, diam=scale * u.m)
    # poppy's optics read the grid's shape from this array, so repeat its one pixel with strides of
    # zero. np.broadcast_to would make it read-only, and one of poppy's optics needs it writable.
    wave.wavefront = accel_math.xp.lib.stride_tricks.as_strided(wave.wavefront, shape, (0, 0))
    wave.diam = shape[0] * scale * u.m
    return wave


class Window(poppy.Wavefront):
    """A wavefront with given coordinates: two axes anywhere in the plane, or two 2-D arrays.

    `scale` is the size of its pixels in meters. `points` describes them fully, as a `Points`.
    """

    def __init__(
        self, x: Array, y: Array, scale: float, wavelength: Number | None, points: Any = None
    ) -> None:
        self.__dict__.update(vars(on_grid((len(y), x.shape[-1]), scale, wavelength)))
        self._y_and_x = np.broadcast_arrays(y.reshape(len(y), -1), x)
        self.points = points
        self.has_given_coordinates = False

    def coordinates(self) -> tuple[Array, ...]:
        self.has_given_coordinates = True
        return tuple(to_device(each.copy()) for each in self._y_and_x)  # poppy modifies them


class PointSamples(poppy.Wavefront):
    """A centered grid on which an `ApertureTransform` does not average, unless it is told to.

    Averaging would leave the structure that is finer than the grid out of a fit's residual.
    """

    def __init__(self, shape: tuple[int, ...], scale: float, wavelength: Number | None) -> None:
        self.__dict__.update(vars(on_grid(shape, scale, wavelength)))


def precision() -> type:
    """Return the dtype of poppy's real arrays."""
    return np.float64 if poppy.conf.double_precision else np.float32


def phasor(opd: Array, transmission: Array | None, wave: poppy.Wavefront) -> Array:
    """Return transmission × exp(2πi OPD / λ), at the wavelength of `wave`.

    `opd` is in meters, and is overwritten. A `transmission` of None means 1.
    """
    # With t = tan(phase / 2), the cosine is 2 / (1 + t²) - 1 and the sine is 2t / (1 + t²).
    # numpy computes one tangent much faster than a sine and a cosine.
    opd *= np.pi / float(wave.wavelength.to_value(u.m))
    tangent = np.tan(opd, out=opd)
    factor = tangent * tangent
    factor += 1
    np.divide(2.0, factor, out=factor)
    if transmission is not None:
        factor *= transmission
    # Only the result is rounded to poppy's precision, so a large piston keeps its phase.
    result = np.empty(tangent.shape, np.result_type(precision(), np.complex64))
    np.subtract(factor, 1.0 if transmission is None else transmission, out=result.real)
    np.multiply(factor, tangent, out=result.imag)
    return to_device(result)


def overrides(instance: object, base: type, *methods: str) -> bool:
    """Return whether an object overrides any of these methods of `base`."""
    return any(
        getattr(getattr(instance, name), "__func__", None) is not getattr(base, name)
        for name in methods
    )


def pixel_size(value: Any, name: str = "pixelscale") -> float:
    """Convert a length, or a length per pixel as poppy writes it, to meters."""
    if isinstance(value, u.Quantity) and value.unit.is_equivalent(_METERS_PER_PIXEL):
        value = value * u.pixel
    return inputs.length(value, name)
