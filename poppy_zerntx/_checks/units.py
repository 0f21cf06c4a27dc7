"""Parsing and validation of wavefront units: lengths, waves and phase angles."""

import math
from functools import lru_cache
from typing import Any

import astropy.units as u

WAVES = u.def_unit("waves")

# The names that files use for each unit, including British spellings.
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
# These are not among the spellings, because a name such as "astigmatism 45 deg" states no unit.
_DEGREES = "deg", "degree", "degrees"


def spelled(word: str) -> u.UnitBase | None:
    """Return the unit with this name, in any letter case, or None if the name is unknown."""
    return _BY_SPELLING.get(word.casefold())


def checked(unit: Any, name: str = "unit", phase: bool = False) -> u.UnitBase:
    """Parse a unit or its name, and raise unless it is a length or waves.

    If `phase` is true, radians and degrees are accepted too. `name` is what the error calls it.
    """
    try:
        # `spelled` knows names such as "Microns" and "waves", and gives None for any other.
        found = spelled(str(unit)) or (u.deg if str(unit).casefold() in _DEGREES else u.Unit(unit))
    except (TypeError, ValueError):
        found = u.one  # not a unit at all, so let the test below refuse it
    if is_length(found) or (is_phase(found) if phase else found.is_equivalent(WAVES)):
        return found
    choices = (
        "a unit of length, 'waves', 'rad' or 'deg'" if phase else "a unit of length or 'waves'"
    )
    raise u.UnitsError(f"{name} must be {choices}, not '{unit!s:.40}'.")


@lru_cache(maxsize=32)
def is_length(unit: u.UnitBase) -> bool:
    return bool(unit.is_equivalent(u.m))


def is_phase(unit: u.UnitBase) -> bool:
    """Return whether values in this unit are a fraction of a wave."""
    return unit in (u.rad, u.deg) or bool(unit.is_equivalent(WAVES))


def readable(unit: u.UnitBase) -> u.UnitBase:
    """Return the unit in which to show a wavefront: its own, but nanometers instead of meters."""
    return u.nm if unit == u.m else unit


def size(unit: u.UnitBase, wavelength: u.Quantity | None) -> u.Quantity:
    """Return the length that one `unit` stands for, such as `wavelength` / 2π for a radian.

    `unit` is a length or a phase: radians, degrees or a multiple of `WAVES`. A phase raises if
    `wavelength` is None.
    """
    if is_length(unit):
        return 1.0 * unit
    if wavelength is None:
        raise ValueError(
            f"values in {unit} need a wavelength. Pass wavelength=, such as 633 * u.nm."
        )
    if unit == u.rad:
        return wavelength / math.tau
    if unit == u.deg:
        return wavelength / 360
    return wavelength * unit.to(WAVES)
