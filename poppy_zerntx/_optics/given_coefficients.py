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
    `unit` is that of plain numbers, and `wavelength` converts waves or a phase to lengths. Each is
    None if not given. The modes that the values stood for are returned too, in their given order.
    """
    if isinstance(value, Mapping):
        # The empty `ordering` keeps an error from calling the keys Noll indices.
        values, own_unit = inputs.by_index(value, name, first=resolved.first_index, ordering="")
        # A convention may list its modes instead of naming an ordering, and then needs a value for
        # each. The array stops at the dict's highest key, so fill the rest with zeros.
        lists_its_modes = not isinstance(resolved.ordering, str)
        if lists_its_modes:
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

    `own_unit` is the unit that they carry, and `unit` is one that was passed separately, with which
    it must agree. Each of these and `wavelength` is None if not given. With none of them the result
    is 1 m, and for radians it is wavelength / 2π. This raises for waves or a phase without a
    wavelength, and for a wavelength without a unit.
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
