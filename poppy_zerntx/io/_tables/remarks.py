"""What a table's titles, remarks and names suggest. Each clue is prose, and carries its quote."""

import re

import astropy.units as u

from ..._checks import units
from .._formats import text as _text
from .._formats.text import Line
from .._record import Record, Start
from .headings import ORDERINGS, Heading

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
_SIZE = re.compile(
    r"(?:^\W*|(?:pupil|aperture|normali[sz]\w+)[ _])(radius|diam\w*)(?: of| is)?\W*"
    r"([\d.]+)\s*([^\W\d_]+)"
)
_REGION = re.compile(r"\bannular|\bhexike|obscuration(?: ratio)?\W*0?\.\d*[1-9]")
_UNIT_PEAK = re.compile(
    r"\b(un|no[nt]\W?)normali[sz]ed|\b(zero|0)\Wto\Wpeak|unit\Wpeak|peak\Wnormali"
)
_FACTOR = r"(?:(?<![a-z\d])[x×*]|times|(?:multiplied|divided|scaled) by) ?(?:1e|10\^|1000\b)"
_PEAK_TO_VALLEY = re.compile(r"(?<![a-z])(p\W?t?\W?v|peak\W(to\W)?valley)(?![a-z])")
_RATE = re.compile(r"([^\W\d_]+)(?: ?/ ?| per )(?!rms)[^\W\d_]")  # as in nm/arcsec, but not Z4/nm
_SURFACE = re.compile(r"surface(?:[ _](?:figure|error|height|sag|deform|zernike|coef)| ?[(\[]|$)")


def add_doubts(record: Record, heading: Heading) -> None:
    """What the name of a column of values suggests about their size."""
    quote, words = f"a column is named {heading.name!r:.60}", heading.name.casefold()
    if _UNIT_PEAK.search(words):
        record.hints["normalized"] = False, quote
    if _PEAK_TO_VALLEY.search(words):
        record.warnings.append(
            f"{quote}. It was read as coefficients, but a term's peak-to-valley is larger "
            "than its coefficient in every convention."
        )
    if any(map(units.spelled, _RATE.findall(words))):
        record.warnings.append(f"{quote}. That is a rate, and it was read as the wavefront itself.")
    _doubt_a_surface(record, words, quote)
    is_scaled = isinstance(heading.unit, u.CompositeUnit)
    if re.search(rf"{_FACTOR}|\b(1e\W?|10\^-?)\d", words) and not is_scaled:
        record.warnings.append(f"{quote}, and that factor was not applied.")


def add_clues(record: Record, remarks: list[Line]) -> None:
    """Put into the record what the remarks say of its terms, unit, convention and pupil."""
    for place, text in remarks:
        quote, words = f"{place} says {text.strip()!r:.100}", text.casefold()[:500]
        record.start = record.start or _start(words, quote)
        said = {ORDERINGS[word] for word in re.findall(r"[a-z]+", words) if word in ORDERINGS}
        clues = {"unit": _unit(words), "convention": said.pop() if len(said) == 1 else None}
        if found := _WAVELENGTH.search(words):
            clues["wavelength"] = _text.length_or_none(found[1], found[2])
        found = _SIZE.search(words)
        if found and (size := _text.length_or_none(found[2], found[3])) is not None:
            clues["radius"] = size if found[1] == "radius" else size / 2
        if _UNIT_PEAK.search(words):
            clues["normalized"] = False
        for name, value in clues.items():
            if value is not None:
                record.hints.setdefault(name, (value, quote))
        if re.search(rf"{_VALUES}\b[^,;]*?{_FACTOR}", words):
            record.warnings.append(f"{quote}, and that factor was not applied.")
        if _REGION.search(words):
            record.hints.setdefault("region", (None, quote))
        _doubt_a_surface(record, words, quote)


def _doubt_a_surface(record: Record, words: str, quote: str) -> None:
    if _SURFACE.search(words) and not re.search("wavefront|opd|wfe|(image|focal) surface", words):
        record.warn_of_surface(quote)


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
