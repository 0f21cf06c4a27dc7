"""Units of a wavefront, as files and people spell them."""

import math
from typing import Any

import astropy.units as u

WAVES = u.def_unit("waves")

_SPELLINGS = {
    WAVES: "waves wave wv wvs lambda λ",
    u.m: "m meter meters metre metres",
    u.cm: "cm",
    u.mm: "mm millimeter millimeters millimetre millimetres",
    u.um: "um μm micron microns micrometer micrometers micrometre micrometres",
    u.nm: "nm nanometer nanometers nanometre nanometres",
    u.pm: "pm",
    u.AA: "å angstrom angstroms",
    u.rad: "rad radian radians",
}
_BY_SPELLING = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}


def spelled(word: str) -> u.UnitBase | None:
    """The unit that a word in a file names, in any letter case."""
    return _BY_SPELLING.get(word.casefold())


def checked(unit: Any, name: str = "unit", phase: bool = False) -> u.UnitBase:
    """A unit of length or of `WAVES`; with `phase`, radians too."""
    try:
        found = spelled(str(unit)) or u.Unit(unit)
    except (TypeError, ValueError):
        found = u.one
    if not found.is_equivalent((u.m, WAVES)) and not (phase and found is u.rad):
        raise u.UnitsError(f"{name} must be a unit of length or 'waves', not '{unit!s:.40}'.")
    return found


def size(unit: u.UnitBase, wavelength: u.Quantity | None) -> u.Quantity:
    """The length that one of a `checked` unit stands for."""
    if unit.is_equivalent(u.m):
        return 1.0 * unit
    if wavelength is None:
        raise ValueError(
            f"values in {unit} need a wavelength. Pass wavelength=, such as 633 * u.nm."
        )
    return wavelength / math.tau if unit is u.rad else wavelength * unit.to(WAVES)
