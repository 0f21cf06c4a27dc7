"""The description of a wavefront that goes into ECSV and FITS headers, and comes back from them.

Each entry has a lowercase name, such as "obscuration", which `FITS_KEYWORDS` maps to its keyword.
"Our" headers are those that `write_wfe` wrote. Version 1 holds one wavefront. Later versions add a
"kind", such as "segments" or "field", and `_KINDS` has the further entries of each.

`_ANYONES`, `_OURS` and each of `_KINDS` map an entry's name to the function that parses it. The
first are read from any header, and the others only from ours. `_NEEDED` names those that ours must
have.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import quote, unquote

import astropy.units as u

from .._checks import inputs
from .._conventions import ResolvedConvention
from .._poppy.placement import PLACEMENT, placement
from .._poppy.state import OpticState

VERSION = 3  # the newest. Each optic is written in the oldest version that can hold it.
_FORMAT = "poppy_zerntx"

FITS_KEYWORDS = {
    "format": "FORMAT",
    "format_version": "FORMVERS",
    "name": "OPTIC",
    "nterms": "NTERMS",
    "convention": "CONVENT",
    "radius": "RADIUS",
    "obscuration": "OBSCURAT",
    "outline": "OUTLINE",
    "aperture_stop": "APERSTOP",
    "pupil_diam": "PUPLDIAM",
    "shift_x": "SHIFT_X",
    "shift_y": "SHIFT_Y",
    "rotation": "ROTATION",
    "inclination_x": "INCLIN_X",
    "inclination_y": "INCLIN_Y",
    "kind": "KIND",
    "count": "COUNT",
    "flip_x": "FLIP_X",
    "flip_y": "FLIP_Y",
    "axis_ratio": "AXRATIO",
    "axis_angle": "AXANGLE",
    "field": "FIELD",
    "field_unit": "FIELDUNI",
    "extrapolate": "EXTRAPOL",
    "nwavelengths": "NWAVES",
    "extrapolate_wavelength": "EXTRAWAV",
}


def describe(wfe: OpticState, radius: u.Quantity | None) -> dict[str, Any]:
    """Return the header of format version 1 for an optic, by the keys of `FITS_KEYWORDS`.

    `wfe` is the optic's state: its coefficients, its pupil, and the poppy settings in `geometry`.
    `radius` is in the unit in which to save it, or None for segments, which each have their own.
    Real numbers are written as text, because a FITS card cannot hold all their digits.
    """
    entries = {
        "format": _FORMAT,
        "format_version": 1,
        # Percent-encoding passes any name through both formats untouched.
        "name": quote(str(wfe.geometry.name), errors="surrogatepass"),
        "nterms": wfe.coefficients.shape[-1],
        "convention": "noll",
    }
    if radius is not None:
        entries["radius"] = f"{float(radius.value)!r} {radius.unit}"
    entries["obscuration"] = repr(wfe.pupil.region.obscuration)
    entries["outline"] = wfe.pupil.region.outline
    entries["aperture_stop"] = wfe.geometry.aperture_stop
    # `pupil_diam` is None unless the user assigned it. Being optional, it needs no new version.
    if wfe.geometry.pupil_diam:
        entries["pupil_diam"] = f"{wfe.geometry.pupil_diam!r} m"
    # poppy's shifts, rotation and inclinations. `PLACEMENT` has the unit of each.
    for name, value in wfe.geometry.placement.items():
        entries[name] = f"{value!r} {PLACEMENT[name]}"
    return entries


def facts(meta: Mapping[Any, Any], nrows: int) -> dict[str, Any]:
    """Return the parsed entries of an ECSV or FITS header, by the keys of `FITS_KEYWORDS`.

    A header that `write_wfe` wrote must be complete, and must agree with `nrows`, the number of
    rows in the table. In any other header only the entries in `_ANYONES` count, and those that
    cannot be parsed are ignored.
    """
    names = {keyword: name for name, keyword in FITS_KEYWORDS.items()}
    entries: dict[str, Any] = {
        names.get(key, str(key).lower()): value
        for key, value in meta.items()
        if isinstance(value, str | int | float | u.Quantity)
    }
    is_ours = check_version(meta)
    parsers, needed = _our_entries(entries) if is_ours else (_ANYONES, set())

    found: dict[str, Any] = {}
    for name, parse in parsers.items():
        if name in entries:
            with suppress(TypeError, ValueError, u.UnitsError):
                found[name] = parse(entries[name])
        is_expected = is_ours and (name in entries or name in needed)
        if is_expected and name not in found:
            raise ValueError(f"the header's {name} is missing or damaged. Write the file again.")

    # Our tables have a row for each pupil mode (`nterms`), for each segment or field mode
    # (`count`), at each wavelength. Other headers yield none of the three, so they always pass.
    announced = found.get("nterms", nrows) * found.get("count", 1) * found.get("nwavelengths", 1)
    if announced != nrows:
        raise ValueError(
            f"the header announces {announced} coefficients but there are {nrows}, so the file is "
            "cut off or was edited. Write the file again."
        )
    # A separate "normalized" entry overrides the convention's usual normalization.
    if "convention" in found and "normalized" in found:
        found["convention"] = ResolvedConvention.of(
            found["convention"].ordering, found["normalized"]
        )
    # A table from an optic's `to_table` has one entry such as placed="shift_x=0.1, rotation=30.0",
    # now parsed to a dictionary. Give each of its items a key, as `write_wfe`'s headers do.
    placed = found.pop("placed", {})
    return found | placed


def _our_entries(entries: dict[str, Any]) -> tuple[dict[str, Any], set[str]]:
    """Return the parser of each entry that our own header may have, and the required names.

    Both depend on the format version and the kind of optic in the unparsed `entries`.
    """
    parsers = _OURS | _ANYONES
    needed = set(_NEEDED)
    if entries["format_version"] == 1:
        return parsers, needed
    kind = str(entries.get("kind"))
    if kind not in _KINDS:
        raise ValueError("the header's kind is missing or damaged. Write the file again.")
    of_this_kind = {"kind": str} | _KINDS[kind]
    needed |= set(of_this_kind)
    if kind == "segments":
        needed.remove("radius")  # each segment has its own, in a column
    return parsers | of_this_kind, needed


def check_version(meta: Mapping[Any, Any]) -> bool:
    """Return whether `write_wfe` wrote this header, and raise for an unknown version."""
    # An ECSV header has the lowercase names, and a FITS header has their keywords.
    writer = meta.get("format", meta.get(FITS_KEYWORDS["format"]))
    version = meta.get("format_version", meta.get(FITS_KEYWORDS["format_version"]))
    if not (isinstance(writer, str) and writer == _FORMAT):
        return False
    if not isinstance(version, int) or version < 1:
        raise ValueError("the header's format_version is missing or damaged. Write the file again.")
    if version > VERSION:
        raise ValueError(
            f"the file has format version {version}, and this release reads up to version "
            f"{VERSION}. Upgrade poppy_zerntx."
        )
    return True


def _length(value: Any) -> u.Quantity:
    """Parse one positive length, such as "1200.0 mm", and keep its unit."""
    quantity = u.Quantity(value)
    inputs.length(quantity, "length")
    return quantity


def _count(value: Any) -> int:
    return inputs.whole(value, "a count")


def _flag(value: Any) -> bool:
    return inputs.flag(value, "a flag")


def _field(text: Any) -> tuple[float, ...]:
    """Parse five numbers: the field's radius, then x and y of its center and of the position."""
    radius, center_x, center_y, x, y = map(float, str(text).split())
    return radius, center_x, center_y, x, y


def _placed(text: Any) -> dict[str, float]:
    """Parse the placement that `to_table` writes, as in "shift_x=0.1, rotation=30.0".

    The values are in meters and degrees.
    """
    pairs = (item.strip().split("=") for item in str(text).split(","))
    return placement({name: float(value) for name, value in pairs})


# The entries that count in anyone's header, each with its parser.
_ANYONES: dict[str, Any] = {
    "placed": _placed,
    "convention": ResolvedConvention.of,
    "normalized": _flag,
    "radius": _length,
    "wavelength": _length,
    "obscuration": lambda value: inputs.obscuration(float(value)),
    "outline": lambda value: inputs.region(0, value).outline,
}
_NEEDED = "name", "nterms", "convention", "radius", "obscuration", "outline", "aperture_stop"
# The further entries in ours, and those that each kind of file adds in later versions.
_OURS: dict[str, Any] = {
    "name": lambda value: unquote(str(value), errors="surrogatepass"),
    "nterms": _count,
    "aperture_stop": _flag,
    "pupil_diam": lambda value: inputs.length(u.Quantity(value), "pupil_diam"),
    **dict.fromkeys(PLACEMENT, u.Quantity),
}
_SHAPE = {"flip_x": _flag, "flip_y": _flag, "axis_ratio": float, "axis_angle": float}
_FIELD = {"count": _count, "field": _field, "field_unit": u.Unit, "extrapolate": _flag}
_WAVELENGTHS = {"nwavelengths": _count, "extrapolate_wavelength": _flag}
_KINDS: dict[str, dict[str, Any]] = {
    "segments": {"count": _count, **_SHAPE},
    "field": _FIELD,
    "wavelengths": _WAVELENGTHS,
    "field and wavelengths": _FIELD | _WAVELENGTHS,
}
