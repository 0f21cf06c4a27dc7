"""What a column's name, or a row's label, says about it."""

import re
import unicodedata
from typing import NamedTuple

import astropy.units as u

from ..._checks import units
from .. import text as _text

ORDERINGS = {"noll": "noll", "ansi": "ansi", "osa": "ansi", "fringe": "fringe"}
_VALUE = {"value", "values", "coefficient", "coefficients", "coeff", "coeffs", "coef", "amplitude"}
# Each role, and the pattern of a whole name that has it.
_ROLES = {
    "n": "n|(radial )?order( n)?|radial( degree| index)?( n)?",
    "m": "m|((azimuthal|angular|meridional) )?freq(uency)?( m)?|azimuthal( order| index)?( m)?",
    "index": f"((j|index|idx|term|mode|z|zernike|number|no|{'|'.join(ORDERINGS)}) ?)+",
    "wavelength": "wavelength|lambda|λ|wl|wvl|wave",
    "unit": "units?",
    "label": "name|label",
    "remark": "(comment|remark|note)s?",
}
_TERM = re.compile(
    rf"(.*?)\b(z|zern|zernike|h|hexike|{'|'.join(ORDERINGS)}) ?([0-9]{{1,30}})\b(.*)"
)
_MODE = re.compile(r"[zca][\s_(\[{]*(\d{1,3})[\s,;_^{}]+([-+]?\d{1,3})[)\]}]?(?![\d.])(.*)")
# A word with a factor before it: "1e-3 um", "10^-3 waves", "milliwaves", but not "runs 10-20 nm".
_SCALED = re.compile(
    r"(?:(?<![\d.])(?:1(?:\.0*)?e|10(?:\^|\*\*|(?=−))|(?<=[(\[x×])10)[-−](\d\d?)[\s*()\[\]]*"
    r"|\bmilli[- ]?|\bm(?=wav|λ))([^\W\d_]+)"
)
# A length, as in "waves @ 633 nm" or "550 nm". In "Z 4 nm" and "run 2 nm" the number is a name's.
_LENGTH = re.compile(
    r"(?:(?:^|[(\[@=,λ]|\bat)\s*|(?<!z) (?=\d{3}|\d+\.))(\d+(?:\.\d+)?)\s*([^\W\d_]+)"
)
_POWER = re.compile(r"[^\W\d_]+(?:\^|\*\*)2")  # as in the nm^2 of a variance


class Heading(NamedTuple):
    """`role` is one of `_ROLES`, "value", "term" (as Z4), "numbered" (as c4 or 4), or else ""."""

    name: str = ""
    role: str = ""
    unit: u.UnitBase | None = None
    number: int = 0  # of a term or a numbered column
    group: str = ""  # the other words beside that number, as in M8_Z5 or Z4_err
    ordering: str | None = None
    mode: tuple[int, int] | None = None  # of a term such as z(2,0)
    is_hexike: bool = False
    wavelength: u.Quantity | None = None  # one that the name gives
    likely_unit: u.UnitBase | None = None  # from PM or M in capitals, which may be a mirror


def parse(name: str, unit: u.UnitBase | None = None) -> Heading:
    """Understand names such as "j", "Noll index", "Z04", "H4 (Focus)" and "value [nm]".

    A `unit` that the format stores apart from the name goes before one in the name.
    """
    text = unicodedata.normalize("NFKC", name).casefold().strip()  # full-width brackets and digits
    if mode := _MODE.fullmatch(text):
        text = f"z{mode[1]} {mode[3]}"
    text, scaled, wavelength = _take_measures(text)
    title, _, remark = text.replace("[", "(").partition("(")
    words, remarks = re.findall(r"[^\W_]+", title), re.findall(r"[^\W_]+", remark)
    if (
        len(words) > 1
        and units.spelled(words[-1])
        and not re.fullmatch(_ROLES["m"], " ".join(words))
    ):
        remarks.append(words.pop())
        words = words[:-1] if len(words) > 1 and words[-1] == "in" else words
    if is_stored := bool(str(unit or "")):
        unit = units.spelled(str(unit)) or unit
    else:
        unit = scaled or next(filter(None, map(units.spelled, remarks)), None)
    ordering = next((ORDERINGS[word] for word in words + remarks if word in ORDERINGS), None)
    heading = Heading(name, "", unit, ordering=ordering, wavelength=wavelength)
    capitals = re.search(r"[_ ](M)\s*$|(?<![^\W_])(PM)(?![^\W_])", name)
    word = (capitals[1] or capitals[2]).lower() if capitals and not is_stored else ""
    if word := word * (word in remarks and unit == units.spelled(word)):
        heading = heading._replace(unit=None, likely_unit=unit)
    title = " ".join(words)

    if term := _TERM.fullmatch(title):
        group = " ".join(
            each for each in f"{term[1]} {term[4]} {word}".split() if each not in ORDERINGS
        )
        heading = heading._replace(role="term", number=int(term[3]), group=group)
        if mode:
            return heading._replace(mode=(int(mode[1]), int(mode[2])))
        return heading._replace(is_hexike=term[2].startswith("h"))
    for role, pattern in _ROLES.items():
        if re.fullmatch(pattern, title):
            return heading._replace(role=role, unit=unit if role == "wavelength" else None)
    if {*words} & _VALUE and {*words} <= _VALUE | {"zernike", *ORDERINGS}:
        return heading._replace(role="value")
    if numbered := re.fullmatch(r"(\D*?) ?([0-9]{1,9})", title):
        return heading._replace(role="numbered", number=int(numbered[2]), group=numbered[1])
    return heading


def _take_measures(text: str) -> tuple[str, u.UnitBase | None, u.Quantity | None]:
    """The name less any unit that is not its values', then its scaled unit and its wavelength."""
    scaled = wavelength = None
    if (found := _SCALED.search(text)) and (unit := units.spelled(found[2])):
        scaled = u.Unit(10.0 ** -int(found[1] or 3) * unit)
        text = text.replace(found[0], f" ({found[2]}")
    for found in reversed([*_LENGTH.finditer(text)]):
        if (length := _text.length_or_none(found[1], found[2])) is not None:
            text = text[: found.start(2)] + text[found.end() :]
            if 100 * u.nm <= length <= 30 * u.um:
                wavelength = length
    return _POWER.sub("", text), scaled, wavelength


def terms(headings: list[Heading]) -> list[int]:
    """The places of those named like terms. It takes two to be sure of a name that is not plain."""
    found = [i for i, heading in enumerate(headings) if heading.role == "term"]
    is_sure = len(found) > 1 or any(not (headings[i].group or headings[i].is_hexike) for i in found)
    return found if is_sure else []


def give_a_layout(headings: list[Heading]) -> bool:
    """Whether these names say where the modes are."""
    roles = [heading.role for heading in headings]
    indexed = len(roles) > 1 and ("index" in roles or {"n", "m"} <= {*roles})
    return indexed or bool(terms(headings)) or roles == ["value"]
