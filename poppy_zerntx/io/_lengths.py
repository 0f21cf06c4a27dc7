"""A file's values as lengths."""

from typing import Any

import astropy.units as u
import numpy as np

from .._checks import inputs, units
from .._numerics.arrays import Array
from ._record import Record

# The unit that a column of wavelengths with none most likely has, and the values for which it does.
_LIKELY = ((u.m, 1e-8, 1e-4), (u.um, 0.1, 30), (u.nm, 100, 3000))


def size(record: Record, unit: Any, wavelength: Any) -> u.Quantity:
    """The length of one of the file's units, to multiply its values by."""
    unit = record.settle("unit", None if unit is None else units.checked(unit))
    unit = unit or record.hints.get("unit", [record.facts.get("usual_unit")])[0]
    if unit is None:
        raise ValueError("the file does not give its values' unit. Pass unit=u.nm or unit='waves'.")
    if unit.is_equivalent(units.WAVES) and record.waves:
        return _own_wavelengths(record, *record.waves, wavelength) * unit.to(units.WAVES)
    given = None if wavelength is None else inputs.length_quantity(wavelength, "wavelength")
    return units.size(unit, record.settle("wavelength", given))


def _own_wavelengths(record: Record, name: str, column: Array, unit: Any, told: Any) -> u.Quantity:
    """`told` is the user's wavelength: the column's unit, or lengths that the column must match."""
    inputs.positive(column, f"the column {name!r}")
    if isinstance(told, u.UnitBase):
        unit, told = unit or units.checked(told, "wavelength"), None
    if told is not None:
        metres = np.reshape(inputs.positive(told, "wavelength", u.m), (-1, 1)[-column.ndim :])
        for each in [unit] if unit else [u.um, u.nm, u.m, u.mm, u.AA]:
            if metres.size in (1, column.size) and np.allclose(
                column * each.to(u.m), metres, 1e-3, 0
            ):
                return (metres << u.m).to(each)
        raise ValueError(
            f"wavelength contradicts the file's column {name!r}, which runs from {column.min():g} "
            f"to {column.max():g}. Pass that column's unit instead, as in wavelength=u.um. If the "
            "values are in waves of one other length, rename the column."
        )
    if unit is None:
        unit = next(
            (each for each, low, high in _LIKELY if low <= column.min() <= column.max() <= high),
            None,
        )
        if unit is None:
            raise ValueError(f"the column {name!r} has no unit. Pass it, as in wavelength=u.um.")
        record.warnings.append(
            f"each row is in waves of its own {name!r}, which has no unit and was taken to be in "
            f"{unit}. Pass wavelength=u.{unit} to confirm."
        )
    return column << units.checked(unit, f"the unit of the column {name!r}")
