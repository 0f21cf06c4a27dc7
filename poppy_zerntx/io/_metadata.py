"""The description of a wavefront that goes into ECSV and FITS headers, and comes back from them."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import quote, unquote

import astropy.units as u

from .._checks import inputs
from .._poppy.placement import PLACEMENT, placement
from .._poppy.sources import Reading
from .._schemes import Scheme

VERSION = 1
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
    "shift_x": "SHIFT_X",
    "shift_y": "SHIFT_Y",
    "rotation": "ROTATION",
    "inclination_x": "INCLIN_X",
    "inclination_y": "INCLIN_Y",
}


def describe(wfe: Reading, radius: u.Quantity) -> dict[str, Any]:
    """Real numbers go as text, because a FITS card has no room for all of their digits."""
    return {
        "format": _FORMAT,
        "format_version": VERSION,
        # Percent-encoding passes any name through both formats untouched.
        "name": quote(str(wfe.name), errors="surrogatepass"),
        "nterms": len(wfe.terms),
        "convention": "noll",
        "radius": f"{float(radius.value)!r} {radius.unit}",
        "obscuration": repr(wfe.pupil.region.obscuration),
        "outline": wfe.pupil.region.outline,
        "aperture_stop": wfe.stop,
        **{name: f"{value!r} {PLACEMENT[name]}" for name, value in wfe.placement.items()},
    }


def facts(meta: Mapping[Any, Any], nrows: int) -> dict[str, Any]:
    """All that our own files say; from anyone else's, what is stated beyond doubt."""
    names = {keyword: name for name, keyword in FITS_KEYWORDS.items()}
    scalars = {
        names.get(key, str(key).lower()): value
        for key, value in meta.items()
        if isinstance(value, str | int | float | u.Quantity)
    }
    is_ours = check_version(meta)
    found: dict[str, Any] = {}
    for name, parse in (_OURS | _ANYONES if is_ours else _ANYONES).items():
        if name in scalars:
            with suppress(TypeError, ValueError, u.UnitsError):
                found[name] = parse(scalars[name])
        required = name in scalars or name in FITS_KEYWORDS.keys() - PLACEMENT
        if is_ours and required and name not in found:
            raise ValueError(f"the header's {name} is missing or damaged. Write the file again.")
    if found.get("nterms", nrows) != nrows:
        raise ValueError(
            f"the header announces {found['nterms']} terms but there are {nrows}: the file is cut "
            "off or was edited."
        )
    if "convention" in found and "normalized" in found:
        found["convention"] = Scheme.of(found["convention"].ordering, found["normalized"])
    return found | found.pop("placed", {})


def check_version(meta: Mapping[Any, Any]) -> bool:
    """Whether `write_wfe` wrote this header. A version that we do not know is refused."""
    kind, version = (
        meta.get(name, meta.get(FITS_KEYWORDS[name])) for name in ("format", "format_version")
    )
    if not (isinstance(kind, str) and kind == _FORMAT):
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
    quantity = u.Quantity(value)
    inputs.length(quantity, "length")
    return quantity


def _placed(text: Any) -> dict[str, float]:
    """What `to_table` writes, as in "shift_x=0.1, rotation=30.0", in metres and degrees."""
    pairs = (item.strip().split("=") for item in str(text).split(","))
    return placement({name: float(value) for name, value in pairs})


_ANYONES: dict[str, Any] = {
    "placed": _placed,
    "convention": Scheme.of,
    "normalized": lambda value: inputs.flag(value, "normalized"),
    "radius": _length,
    "wavelength": _length,
    "obscuration": lambda value: inputs.obscuration(float(value)),
    "outline": lambda value: inputs.region(0, value).outline,
}
_OURS: dict[str, Any] = {
    "name": lambda value: unquote(str(value), errors="surrogatepass"),
    "nterms": lambda value: inputs.whole(value, "nterms"),
    "aperture_stop": lambda value: inputs.flag(value, "aperture_stop"),
    **dict.fromkeys(PLACEMENT, u.Quantity),
}
