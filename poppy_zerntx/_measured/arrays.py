"""Measurements that arrive in memory: as arrays of any kind, or as poppy's wavefronts.

A `Measurement` holds the values with their unit, and an `illumination` that is zero where there are
no data. Its method `masked` takes an array that is true for the samples to keep, whereas a `mask`
here is numpy's: true for missing data, or a plain False if there is none. `name` is what messages
call the argument.
"""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import NDData

from .._checks import inputs, units
from .._checks.gpu import to_host
from .._numerics.arrays import Array
from .._poppy import grids
from .measurement import Measurement, as_illumination

ANY_MAP = "a poppy optic, a file's name or an array of real numbers"


def from_array(value: Any, name: str, expected: str = ANY_MAP) -> Measurement:
    """Return the measurement in an array, a list, a Quantity, an NDData or a pandas table.

    It keeps the unit and the mask. Complex values are phasors. `expected` says in an error what the
    argument `name` may be.
    """
    values, unit, mask = _unpacked(value, name)
    # A complex length is not a phasor, but more likely the result of a Fourier transform.
    are_phasors = values.dtype.kind == "c" and not (unit and units.is_length(unit))
    if not values.ndim or not (are_phasors or values.dtype.kind in "biuf"):
        raise TypeError(f"{name} must be {expected}, not {value!r:.60}.")
    if are_phasors:
        # A phasor of zero has no light, so it counts as missing.
        return _of_phasors(np.where(mask, 0, values) if np.any(mask) else values, name)
    data = Measurement(name, values, unit)
    if np.any(mask):
        # An NDData's mask may be of any type, and counts wherever it is not zero.
        data = data.masked(np.broadcast_to(np.logical_not(mask), values.shape))
    return data


def from_wavefront(wave: Any, name: str) -> Measurement:
    """Return the phase of a poppy wavefront, with its amplitude as the illumination.

    It also records the pixel scale and the array's center, in meters. `sphere` is the radius of the
    reference sphere that a Fresnel wavefront omits from its phase, or None.
    """
    phasors, scale, center = grids.phasors_of(wave, name)
    return _of_phasors(phasors, name)._replace(
        wavelength=wave.wavelength,
        sphere=grids.reference_sphere(wave),
        scale=scale,
        center=center,
    )


def _of_phasors(phasors: Array, name: str) -> Measurement:
    """Return the wrapped phase of complex phasors, in radians, with their amplitude as weights."""
    illumination = as_illumination(np.abs(phasors))
    return Measurement(
        name, np.angle(phasors), u.rad, is_wrapped=True, phasors=phasors, illumination=illumination
    )


def _unpacked(value: Any, name: str) -> tuple[Array, Any, Any]:
    """Return the plain array, its unit or None, and its mask, which is true for missing data."""
    value = to_host(value)  # from the GPU, if it is there
    if isinstance(value, list | tuple):
        return _from_list(value, name)
    if isinstance(value, NDData):
        values, unit, mask = _unpacked(value.data, name)
        return values, value.unit or unit, mask if value.mask is None else value.mask
    if not isinstance(value, np.ndarray):
        # Its attributes do not count: a pandas frame's `mask` is a method, and `unit` a column.
        return np.asarray(value), None, False
    mask = getattr(value, "mask", False)
    unit = getattr(value, "unit", None)
    if np.ma.isMaskedArray(value):
        value = np.ma.getdata(value)  # which may be a Quantity, so the unit is looked up again
    else:
        value = getattr(value, "unmasked", value)  # astropy's Masked has this
    return np.asarray(value), unit or getattr(value, "unit", None), mask


def _from_list(items: Any, name: str) -> tuple[Array, Any, Any]:
    """Return the array, the unit and the mask, as `_unpacked` does, of a list or a tuple.

    Its items may be numbers, rows or frames. They are converted to the first unit among them, and
    each keeps its mask.
    """
    if len(items) and isinstance(items[0], complex):  # a flat list of phasors
        return np.array(items), None, False
    if not len(items) or not (isinstance(items[0], NDData) or np.iterable(items[0])):
        # A flat list of real numbers, such as [1 * u.nm, 2 * u.um], is read like coefficients, but
        # may hold NaN or infinity. An empty list raises here.
        numbers, unit = inputs.coefficients(items, name, finite=False)
        return numbers, unit, False

    parts = [_unpacked(item, name) for item in items]
    if len({values.shape for values, _, _ in parts}) > 1:
        raise ValueError(f"{name} has rows of unequal length; make it rectangular.")
    unit = next((item_unit for _, item_unit, _ in parts if item_unit is not None), None)
    arrays, masks = [], []
    for values, item_unit, mask in parts:
        if item_unit is None and unit is not None and values.any():  # zeros need no unit
            raise u.UnitsError(
                f"{name} mixes plain numbers with {unit}. Give every nonzero value a unit."
            )
        arrays.append(values if item_unit in (None, unit) else values * item_unit.to(unit))
        masks.append(np.broadcast_to(mask, values.shape))
    return np.array(arrays), unit, np.array(masks)
