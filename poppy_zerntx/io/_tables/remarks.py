"""What a table's titles and remarks suggest. They are prose, so each clue carries its quote."""

import re

from ..._checks import units
from .. import _text
from .._record import Record, Start
from .._text import Line
from .headings import ORDERINGS

_TERM = r"\b(?:z|j|noll|ansi|osa|fringe|zernikes?|terms?|modes?|ind(?:ex|ices))[\s_=:#(]*"
_END = r"(\d+)\b(?![.:]\d|\s*[mncµμu]?m\b)"  # a term's number, not a length or a time
_RANGE = re.compile(rf"{_TERM}(\d+)\s*(?:-|–|—|\.\.+|…|:|to|through|thru)\s*(?:{_TERM})?{_END}")
_LIST = re.compile(r"\bz_?(\d+)(?:[\s,;]+z_?\d+)*[\s,;]+(?:\.\.\.|…|z_?\d+)")
_FROM = re.compile(
    rf"\b(?:from {_TERM}|(?:start|begin)\w* (?:at|with|from) (?:{_TERM})?"
    rf"|first (?:term|mode|value|row|column)\W+(?:is )?(?:{_TERM})+){_END}"
)
_NO_PISTON = re.compile(
    r"\b(no|without|exclud\w*|omit\w*|skip\w*) piston|piston\b.*\b(exclud|omit|not includ|left out)"
    r"|\b(from|start\w* (at|with)) (de)?focus"
)
_VALUES = (
    r"(?:\bz_?\d+|terms?|coef\w*|values?|zernikes?|wavefronts?|opd|wfe|units?|aberrations?|data)"
)
_UNIT = re.compile(
    rf"(?:{_VALUES}\b[^,;]*?(?:\bin\s|[:=(\[])|^\W*(?:in\s)?)\s*([^\W\d_]+)(?:[)\]\s.,;]|$)"
)
_OTHER_LENGTHS = re.compile("radi(us|i)|diam|wavelength|field|position|distance|pupil|focal")
_WAVELENGTH = re.compile(r"(?:wavelength|lambda|λ|waves (?:at|of))\W*([\d.]+)\s*([^\W\d_]+)")


def add_clues(record: Record, remarks: list[Line]) -> None:
    """Put into the record what the remarks say of its terms, unit, convention and region."""
    for place, text in remarks:
        quote, words = f"{place} says {text.strip()!r:.100}", text.casefold()[:500]
        record.start = record.start or _start(words, quote)
        said = {ORDERINGS[word] for word in re.findall(r"[a-z]+", words) if word in ORDERINGS}
        clues = {"unit": _unit(words), "convention": said.pop() if len(said) == 1 else None}
        found = _WAVELENGTH.search(words)
        if found and (unit := units.spelled(found[2])) and unit.is_equivalent("m"):
            clues["wavelength"] = _text.number_or_nan(found[1]) * unit
        for name, value in clues.items():
            if value is not None:
                record.hints.setdefault(name, (value, quote))
        if re.search(r"\bannular|\bhexike", words):
            record.hints.setdefault("region", (None, quote))


def _start(words: str, quote: str) -> Start | None:
    if found := _RANGE.search(words):
        return Start(int(found[1]), int(found[2]), quote)
    if found := _LIST.search(words) or _FROM.search(words):
        return Start(int(found[1]), None, quote)
    return Start(None, None, quote) if _NO_PISTON.search(words) else None


def _unit(words: str) -> object:
    """As in "terms in nm" or "Units: waves", but not "radius in mm"."""
    for start in range(len(words)):
        found = _UNIT.match(words, start)
        if found and not _OTHER_LENGTHS.search(
            words[: found.end()].rpartition(",")[2].rpartition(";")[2]
        ):
            unit = units.spelled(found[1])
            if unit is not None and (start or found[1] not in ("m", "wave", "lambda", "λ")):
                return unit
    return None
