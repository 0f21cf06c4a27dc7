"""Measurements as poppy's array optics, and back.

A `Measurement` holds `values` in a `unit` whose length is `size`, a `scale` in meters per pixel,
and an `illumination` that is zero where there are no data, or None. Its method `masked` multiplies
the illumination by another.

A `MapOptic` is the optic that `read_map` returns. Its `opd` is in meters, and its `_origin` is the
file's `Measurement` without the arrays, which remembers the file's unit.
"""

import math
from typing import Any

import astropy.units as u
import numpy as np
import poppy
from poppy.poppy_core import PlaneType

from .._checks import units
from .._checks.gpu import to_host
from .._numerics.arrays import Array
from .._poppy import input_optics, names, sampling
from .._poppy.grids import overrides, pixel_size
from .._poppy.operators import Arithmetic
from .arrays import from_array
from .measurement import INTERPOLATION_ERROR, Measurement, as_illumination


class MapOptic(Arithmetic["MapOptic"], poppy.ArrayOpticalElement):
    """An array optic that remembers the origin of its data, and can be a system's first plane.

    It takes ownership of the array `meters`, and sets it to zero where it is masked. `origin`
    records the unit and the other metadata. Its arrays are not kept: as on any poppy optic, `opd`
    and `amplitude` may be edited, so they must be the only copy.
    """

    def __init__(self, meters: Array, illumination: Array, origin: Measurement, name: str) -> None:
        assert origin.scale
        is_masked = ~(np.isfinite(meters) & (illumination > 0))
        meters[is_masked] = 0
        amplitude = np.array(illumination, float)
        amplitude[is_masked] = 0
        pixelscale = origin.scale * u.m / u.pixel
        super().__init__(meters, amplitude, pixelscale, name=name, planetype=PlaneType.pupil)
        self.pupil_diam = max(meters.shape) * origin.scale * u.m
        self._origin = origin._replace(
            values=np.empty(0), illumination=None, format_fill=None, user_fills=(), radius=None
        )

    @property
    def shape(self) -> tuple[int, int]:
        """poppy makes its grid as wide as this is high, which must not crop a wide map."""
        return max(self.amplitude.shape), self.amplitude.shape[1]

    def _measurement(self, name: str) -> Measurement:
        """Return the current arrays in the file's own unit, as a fit of the file would see them."""
        # The user may have replaced `opd` with a Quantity or a masked array.
        stored = from_array(self.opd, name)
        factor = u.Quantity(1, stored.unit or u.m) / self._origin.size
        data = self._origin._replace(
            name=name,
            values=stored.values * factor.to_value(u.one),
            scale=pixel_size(self.pixelscale, f"{name}.pixelscale"),
            illumination=stored.illumination,
            is_optic=True,
        )
        return data.masked(as_illumination(np.abs(to_host(self.amplitude))))

    def _multiple(self, factor: float, divisor: float) -> "MapOptic":
        """Return a new map with the OPD × factor / divisor."""
        data = self._measurement("the map")
        return _with_opd(data, _meters(data) * factor / divisor, self.name)

    def _total(self, left: Any, right: Any, sign: int) -> "MapOptic":
        """Return the map `left` + `sign` × `right`, which has data only where both do.

        Both must be maps from `read_map`, with the same pixels. `sign` is 1 or -1.
        """
        if not (isinstance(left, MapOptic) and isinstance(right, MapOptic)):
            raise TypeError(
                f"A map from read_map can only be added to another. {input_optics.FOR_A_SUM}"
            )
        one, other = from_map_optic(left, "the first map"), from_map_optic(right, "the second map")
        # For the type checker: a map always has a pixel scale and an illumination.
        assert one.scale
        assert other.scale
        assert other.illumination is not None
        # The pixels match if the outermost are within 1/100 of a pixel of each other.
        is_same_scale = math.isclose(one.scale, other.scale, rel_tol=0.02 / max(one.values.shape))
        if one.values.shape != other.values.shape or not is_same_scale:
            raise ValueError(
                f"The pixels of {left!r} do not match those of {right!r}. Resample both on a "
                "pupil, as in ApertureTransform(a, radius=r) + ApertureTransform(b, radius=r)."
            )
        both = one.masked(other.illumination)
        # The sum is exempt from warnings about fill values only if both were read with fill=False.
        both = both._replace(is_all_data=one.is_all_data and other.is_all_data)
        name = names.derived(f"{left.name} {'+' if sign > 0 else '-'} {right.name}")
        return _with_opd(both, _meters(one) + sign * _meters(other), name)

    def __repr__(self) -> str:
        data = self._measurement("the map")
        values = data.values[data.valid()]
        unit = data.unit
        if unit.is_equivalent(units.WAVES):  # CODE V counts in fractions of a wave
            values = values * unit.to(units.WAVES)
            unit = units.WAVES
        spread = f"{values.std():.4g} {unit} RMS" if values.size else "no data"
        rows, columns = data.values.shape
        return f"<Map {self.name!r}: {columns} x {rows} pixels of {data.scale:g} m, {spread}>"

    def __str__(self) -> str:
        return names.printable(repr(self))  # poppy writes this into the PSF's FITS header


def _meters(data: Measurement) -> Array:
    """Return the values of a measurement in meters."""
    return data.values * data.size.to_value(u.m)


def _with_opd(data: Measurement, meters: Array, name: str) -> MapOptic:
    """Return a map with this OPD, and with the mask, the unit and the pixels of `data`."""
    assert data.illumination is not None
    return MapOptic(meters, data.illumination, data._replace(is_optic=False), name)


def from_map_optic(optic: MapOptic, name: str) -> Measurement:
    """Return the current data of a map from `read_map`, in the unit of its file."""
    return optic._measurement(name)  # noqa: SLF001


def from_array_optic(
    optic: Any, shape: tuple[int, ...], scale: float, wavelength: u.Quantity | None, name: str
) -> Measurement:
    """Return the OPD and the transmission of a poppy array optic, sampled on its own pixels.

    `shape` and `scale`, in meters per pixel, describe those pixels. `wavelength` is the user's, or
    None, and `name` is what messages call the optic.
    """
    opd, amplitude = sampling.sample(optic, shape, scale, wavelength, name)
    largest = float(np.abs(opd).max(where=np.isfinite(opd), initial=0))
    data = Measurement(
        name,
        opd,
        u.m,
        is_phase=input_optics.stores_phase(optic),  # it stored radians, sampled here as meters
        illumination=as_illumination(amplitude),
        is_optic=True,
        # Values below the error of poppy's interpolation count as zero. The cap of 1 m keeps a huge
        # fill value from putting all the real values below it.
        rounding=INTERPOLATION_ERROR * min(largest, 1.0),
    )
    if overrides(optic, poppy.OpticalElement, "get_opd"):
        return data  # it computes its OPD, so its attribute `opd` says nothing about the values
    # Otherwise the values are the bare numbers of `optic.opd`. If that is a Quantity or a masked
    # array, restore its unit and mask.
    stored = from_array(optic.opd, name)
    data = data._replace(unit=stored.unit or u.m)
    return data if stored.illumination is None else data.masked(stored.illumination)
