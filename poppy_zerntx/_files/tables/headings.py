"""What a column's name, or a row's label, says about it.

A name's title is its words before any bracket, and its asides are the words after that, along with
a unit that ends the title. "Z4 (Focus) [nm]" has the title "z4" and the asides "focus" and "nm".

A `Heading` holds the meaning. Its `role` is "term" for a mode such as Z4, "value" for coefficients,
"numbered" for another name with a number, a key of `_ROLES` such as "index", or "" if unknown. Its
`group` is the words beside the number, such as "err" in Z4_err. Its `ordering` is a convention that
the name mentions, by a word in `ORDERINGS` such as "noll". `units.spelled(word)` is the unit that a
word names, or None.
"""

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
# A term's name within others, as in "m8 z5 err".
_TERM = re.compile(
    rf"(?P<before>.*?)\b(?P<family>z|zern|zernike|h|hexike|{'|'.join(ORDERINGS)}) ?"
    r"(?P<number>[0-9]{1,30})\b(?P<after>.*)"
)
# A term by its two indices, as in "z(2,0)" or "c_3^-1".
_MODE = re.compile(
    r"[zca][\s_(\[{]*(?P<n>\d{1,3})[\s,;_^{}]+(?P<m>[-+]?\d{1,3})[)\]}]?(?![\d.])(?P<after>.*)"
)
_NUMBERED = re.compile(r"(?P<before>\D*?) ?(?P<number>[0-9]{1,9})")
_CAPITALS = re.compile(r"[_ ](?P<final_m>M)\s*$|(?<![^\W_])(?P<pm>PM)(?![^\W_])")
_WORD = re.compile(r"[^\W_]+")
# A word with a factor before it: "1e-3 um", "10^-3 waves", "milliwaves", but not "runs 10-20 nm".
_SCALED = re.compile(
    r"(?:(?<![\d.])(?:1(?:\.0*)?e|10(?:\^|\*\*|(?=−))|(?<=[(\[x×])10)"  # ten, however written
    r"[-−](?P<power>\d\d?)[\s*()\[\]]*"
    r"|\bmilli[- ]?|\bm(?=wav|λ))"
    r"(?P<word>[^\W\d_]+)"
)
# A length, as in "waves @ 633 nm" or "550 nm". In "Z 4 nm" and "run 2 nm" the number is a name's.
_LENGTH = re.compile(
    r"(?:(?:^|[(\[@=,λ]|\bat)\s*|(?<!z) (?=\d{3}|\d+\.))"
    r"(?P<number>\d+(?:\.\d+)?)\s*(?P<word>[^\W\d_]+)"
)
# Degrees as the unit, in "value [deg]" or "Z4_deg", but not in "astigmatism 45 deg".
_DEGREES = re.compile(r"(?:([a-z]|^z\d+)_| ?[(\[])deg(?:rees?)?[)\]]?$")
_POWER = re.compile(r"[^\W\d_]+(?:\^|\*\*)2")  # as in the nm^2 of a variance


class Heading(NamedTuple):
    """What a column's name or a row's label says, as `parse` finds it.

    `role` is a key of `_ROLES`, "value" (coefficients), "term" (Z4), "numbered" (c4 or 4),
    "counter" (pandas' index), or "" if the name is unknown.
    """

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
    """Return the meaning of a name such as "j", "Noll index", "Z04", "H4 (Focus)" or "value [nm]".

    `unit` is one that the format stores apart from the name, or None. It overrides any in the name.
    """
    text = unicodedata.normalize("NFKC", name).casefold().strip()  # full-width brackets and digits
    mode = _MODE.fullmatch(text)
    if mode:  # rewrite "z(2,0)" as "z2", so that it parses as a term; step 3 restores (n, m)
        text = f"z{mode['n']} {mode['after']}"

    # Step 1: take out the factors, the wavelength and the unit. What remains is the title.
    text, scaled_unit = _without_a_factor(text)
    text, wavelength = _without_lengths(text)
    text, in_degrees = _DEGREES.subn(r"\1", text)  # "z4_deg" and "z4 [deg]" become "z4"
    words, asides = _title_and_asides(_POWER.sub("", text))  # nm^2 must not be read as nm
    is_unit_stored = bool(str(unit or ""))  # a dimensionless unit prints as ""
    if is_unit_stored:
        unit = units.spelled(str(unit)) or unit
    else:
        unit = scaled_unit or next(filter(None, map(units.spelled, asides)), None)
        unit = u.deg if in_degrees else unit
    ordering = next((ORDERINGS[word] for word in words + asides if word in ORDERINGS), None)
    heading = Heading(name, "", unit, ordering=ordering, wavelength=wavelength)

    # Step 2: M or PM in capitals may be a mirror, so as a unit it is only a guess.
    mirror = "" if is_unit_stored else _unit_in_capitals(name, asides, unit)
    if mirror:
        heading = heading._replace(unit=None, likely_unit=unit)

    # Step 3: the title gives the role.
    title = " ".join(words)
    if term := _TERM.fullmatch(title):  # "m8 z5 err" has the family "z" and the group "m8 err"
        # A mirror joins the group, which sets Z4_PM apart from a plain Z4.
        beside = f"{term['before']} {term['after']} {mirror}".split()
        group = " ".join(word for word in beside if word not in ORDERINGS)
        heading = heading._replace(role="term", number=int(term["number"]), group=group)
        if mode:
            return heading._replace(mode=(int(mode["n"]), int(mode["m"])))
        return heading._replace(is_hexike=term["family"].startswith("h"))  # "h4" or "hexike 4"
    for role, pattern in _ROLES.items():
        if re.fullmatch(pattern, title):
            # Of these roles, such as "index" and "label", only a wavelength has a unit.
            return heading._replace(role=role, unit=unit if role == "wavelength" else None)
    # A name for the values has a word such as "coefficient", and at most "Zernike" or "Noll" too.
    other_words = set(words) - _VALUE
    if other_words != set(words) and other_words <= {"zernike", *ORDERINGS}:
        return heading._replace(role="value")
    if numbered := _NUMBERED.fullmatch(title):
        number = int(numbered["number"])
        return heading._replace(role="numbered", number=number, group=numbered["before"])
    return heading


def terms(headings: list[Heading]) -> list[int]:
    """Return the positions of the headings that name a mode, such as Z4.

    One name such as M8_Z5 or H1 may mean something else, so it takes two of those.
    """
    found = [i for i, heading in enumerate(headings) if heading.role == "term"]
    has_a_plain_name = any(not (headings[i].group or headings[i].is_hexike) for i in found)
    return found if len(found) > 1 or has_a_plain_name else []


def give_a_layout(headings: list[Heading]) -> bool:
    """Return whether the names in a header say where the modes are.

    They do if they include an index beside other columns, n and m, or names such as Z4, or if the
    only name is one such as "value".
    """
    roles = [heading.role for heading in headings]
    has_a_key = "index" in roles or ("n" in roles and "m" in roles)
    is_one_list = [heading.role for heading in headings if heading.name] == ["value"]
    return (has_a_key and len(roles) > 1) or bool(terms(headings)) or is_one_list


def _without_a_factor(text: str) -> tuple[str, u.UnitBase | None]:
    """Return a name without the factor before its unit, and the scaled unit or else None.

    "value milliwaves" gives "value  (waves" and 0.001 waves, and "value [1e-3 waves]" gives the
    same unit. `_SCALED` captures the unit's `word`, and the 3 of 1e-3 as `power`.
    """
    found = _SCALED.search(text)
    unit = found and units.spelled(found["word"])
    if not (found and unit):
        return text, None
    power = int(found["power"] or 3)  # with no number, it says "milli"
    # The match may include the opening bracket, so put one back to keep the unit an aside.
    return text.replace(found[0], f" ({found['word']}"), u.Unit(10.0**-power * unit)


def _without_lengths(text: str) -> tuple[str, u.Quantity | None]:
    """Return a name without the units of any lengths in it, and the wavelength or else None.

    This keeps "value [waves @ 633 nm]" from being read as nanometers. The number stays, since it
    may tell columns apart. Only a length from the ultraviolet to the mid-infrared, 100 nm to 30 µm,
    is taken to be a wavelength.
    """
    wavelength = None
    for found in reversed(list(_LENGTH.finditer(text))):  # so that deletions shift no later match
        length = _text.length_or_none(found["number"], found["word"])
        if length is None:
            continue
        text = text[: found.start("word")] + text[found.end() :]
        if 100 * u.nm <= length <= 30 * u.um:
            wavelength = length
    return text, wavelength


def _title_and_asides(text: str) -> tuple[list[str], list[str]]:
    """Split a name into the words before any bracket, its title, and those after, its asides.

    A unit at the end of the title is an aside too, so "value in nm" and "value [nm]" both give
    (["value"], ["nm"]).
    """
    title, _, aside = text.replace("[", "(").partition("(")
    words = _WORD.findall(title)
    asides = _WORD.findall(aside)
    is_azimuthal = re.fullmatch(_ROLES["m"], " ".join(words))  # whose m is not meters
    if len(words) > 1 and units.spelled(words[-1]) and not is_azimuthal:
        asides.append(words.pop())
        if len(words) > 1 and words[-1] == "in":
            words.pop()
    return words, asides


def _unit_in_capitals(name: str, asides: list[str], unit: u.UnitBase | None) -> str:
    """Return "m" or "pm" if the name's unit came from that word in capitals, and otherwise "".

    In "Z4_M" or "Z4_PM" the word may mean a mirror. `name` has its original case, `asides` are its
    lowercase asides, and `unit` is the unit that was read from them, or None.
    """
    capitals = _CAPITALS.search(name)
    if not capitals:
        return ""
    word = (capitals["final_m"] or capitals["pm"]).lower()
    # The word gave no unit if it is in the title ("PM Z4"), or follows another ("Z4 [nm] PM").
    return word if word in asides and unit == units.spelled(word) else ""
