"""Conversion of the coefficients passed to an optic, in any convention and in lengths or waves."""

from collections.abc import Mapping
from typing import Any

import astropy.units as u

from .._checks import inputs, units
from .._conventions import ResolvedConvention
from .._numerics.zernike.modes import Modes, padded
from .._types import Number, Unit


def to_noll(
    value: Any,
    name: str,
    resolved: ResolvedConvention,
    unit: Unit | None,
    wavelength: Number | None,
) -> tuple[u.Quantity, Modes]:
    """Convert the user's coefficients to orthonormal Noll coefficients with a unit of length.

    `value` is the argument `name`: a sequence, or a dict by index, in the convention `resolved`.
    `unit` and `wavelength` are the user's, or None if not given. The modes that the user's values
    stood for are returned too.
    """
    if isinstance(value, Mapping):
        values, own_unit = inputs.by_index(value, name, first=resolved.first_index, ordering="")
        if not isinstance(resolved.ordering, str):  # trailing modes of a list may be omitted
            values = padded(values, max(len(values), len(resolved.ordering)))
    else:
        values, own_unit = inputs.coefficients(value, name)
    lengths = values * _size(own_unit, unit, wavelength, name)
    modes = resolved.modes(values.shape[-1], name)
    return resolved.to_shortest_noll(lengths.value, modes) << lengths.unit, modes


def _size(
    own_unit: u.UnitBase | None, unit: Unit | None, wavelength: Number | None, name: str
) -> u.Quantity:
    """Return the length that corresponds to one unit of the coefficients in the argument `name`.

    `own_unit` is the unit that they carry, and `unit` and `wavelength` are the user's other
    arguments. Each is None if not given, and with none of them the values are meters.
    """
    has_wavelength = wavelength is not None  # without one, an angle is a wrong unit, not a phase
    if own_unit is not None:
        own_unit = units.checked(own_unit, f"the unit of {name}", phase=has_wavelength)
    if unit is not None:
        unit = units.checked(unit, phase=has_wavelength)
    if own_unit is not None and unit is not None and unit != own_unit:
        raise ValueError(
            f"unit={unit} contradicts {name}, which are in {own_unit}. Leave unit out."
        )
    if wavelength is None:
        return units.size(own_unit or unit or u.m, None)
    if own_unit is None and unit is None:
        raise ValueError(
            f"wavelength applies to {name} in waves, but plain numbers are meters. Pass "
            "unit='waves', or leave wavelength out: the optic takes the wavelength from each "
            "wavefront that passes through it."
        )
    return units.size(own_unit or unit, inputs.length_quantity(wavelength, "wavelength"))
