"""Names and descriptions of optics. poppy copies them into FITS headers, which must be ASCII."""

import re
from collections.abc import Mapping

from .._numerics.geometry.placement import readable_unit

_LONGEST_NAME = 80


def printable(text: str) -> str:
    """Return the text with a Python escape sequence for each character that FITS cannot hold."""
    return re.sub(r"[^ -~]", lambda found: found[0].encode("unicode_escape").decode(), text)


def readable(name: str) -> str:
    """Restore the accents and symbols that `printable` escaped, for the title of a plot."""

    def character(found: re.Match[str]) -> str:
        return chr(int(found[0][2:], 16))

    return re.sub(r"\\(x[a-f][0-9a-f]|u(?!d[89a-f])[0-9a-f]{4}|U0001[0-9a-f]{4})", character, name)


def derived(name: str) -> str:
    """Make a name that was built from other names printable, and limit its length.

    poppy's wrappers, such as `TipTiltStage`, copy the name into a FITS header. Without the limit, a
    loop of sums or transforms would grow the name without bound.
    """
    name = printable(name)
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 3]}..."


def show_length(meters: float | complex, radius: float) -> str:
    """Format a length, or a point x + iy, in the unit that suits a pupil of this radius."""
    factor, unit = readable_unit(radius)
    value = factor * meters
    if isinstance(value, complex):
        return f"({value.real:g}, {value.imag:g}) {unit}"
    return f"{value:g} {unit}"


def show_placement(placement: Mapping[str, float], radius: float) -> str:
    """Return the clause of a repr that lists poppy's nonzero placement keywords, or else "".

    `placement` has shifts in meters, and rotations and inclinations in degrees. `radius` is the
    pupil's, in meters, and only selects the unit in which the shifts are shown.
    """
    keywords = [
        f"{name}={show_length(value, radius)}" if "shift" in name else f"{name}={value:g} deg"
        for name, value in placement.items()
        if value
    ]
    return f", placed in the beam with {', '.join(keywords)}" if keywords else ""
