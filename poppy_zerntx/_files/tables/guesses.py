"""Guesses from a table's prose and contents. Those about its layout are made where that is found.

Each goes through the file's `Notes`, so that it warns with its evidence and `guess=False` stops it.
A guess changes the result. A doubt leaves the result as it is.
"""

import re

import astropy.units as u
import numpy as np

from ..._checks import units
from ..._numerics.arrays import Array
from .. import text as _text
from ..record import Clue, Notes, Record, Start
from .headings import ORDERINGS, Heading
from .table import Table

_STATISTIC = (
    r"(sub)?totals?|sum|mean|average|avg|median|rms|rss|std(dev|ev)?|sd|deviation"
    r"|min(imum)?|max(imum)?|p-?v"
)
_BESIDE = "grand|overall|standard|dev|wfe|wavefront|error|in"
_SUMMARY = re.compile(
    rf"[\W_]*(({_BESIDE})[\W_]+)*({_STATISTIC})([\W_]+({_STATISTIC}|{_BESIDE}))*"
    r"([\W_]+(?P<unit>[^\W_]+))?[\W_]*",
    re.IGNORECASE,
)
_TERM_WORD = "noll|ansi|osa|fringe|zernikes?|terms?|modes?|ind(?:ex|ices)"
_TERM = rf"\b(?:z[_ ]?|j ?=? ?|(?:{_TERM_WORD})[\s_=:#(]*)"
_END = r"(\d+)\b(?![.:]\d|\s*[mncµμu]?m\b)"  # a term's number, not a length or a time
_RANGE = rf"{_TERM}(\d+)\s*(?:[-–—…:]|\.\.+|to|through|thru)\s*(?:{_TERM})?{_END}"
_FIRST = rf"(?:from |(?:start|begin)\w* (?:at|with) |first \w+\W+(?:is )?)(?:{_TERM})+{_END}"
_LIST = r"\bz(\d+)[\s,;]+(?:z\d|\.\.\.|…)"
_NO_PISTON = (
    r"\b(no|without|exclud\w*|omit\w*) piston|piston\b.*\b(exclud|omit)|(from|at|with) (de)?focus"
)
_VALUES = (
    r"(?:\bz_?\d+|terms?|coef\w*|values?|zernikes?|wavefronts?|opd|wfe|units?|aberrations?|data)"
)
_UNIT = (
    rf"(?:{_VALUES}\b[^,;]*?(?:\bin\s|[:=(\[])|^\W*(?:in\s|(?=[nuμm]\w|waves)))"
    r"\s*([^\W\d_]+)(?![)\]]?:)(?:[)\]\s.,;]|$)"
)
_OTHER_LENGTHS = "radi(us|i)|diam|wavelength|field|position|distance|pupil|focal"
_WAVELENGTH = r"(?:wavelength|lambda|λ|waves (?:at|of))\W*([\d.]+)\s*([^\W\d_]+)"
_FACTOR = r"(?:(?<![a-z\d])[x×*]|times|(?:multiplied|divided|scaled) by) ?(?:1e|10\^|1000\b)"
_UNIT_PEAK = r"\b(un|no[nt]\W?)normali[sz]ed|\b(zero|0)\Wto\Wpeak|unit\Wpeak"
_REGION = r"\bannular|\bhexike|obscuration(?: ratio)?\W*0?\.\d*[1-9]"
_SURFACE = r"surface([ _](figure|error|height|sag|deform|zernike|coef)| ?[(\[]|$)"
_NOT_APPLIED = "and that factor was not applied."


def is_numbering(values: Array, least: int = 3) -> bool:
    """Whether these are enough whole numbers, rising, to be more than chance."""
    if len(values) < least or not np.isfinite(values).all():
        return False
    return bool(values[0] >= 0 and not (values % 1).any() and (np.diff(values) > 0).all())


def is_count(values: Array, least: int = 1) -> bool:
    """Whether these only count, from 0 or 1."""
    return is_numbering(values, least) and values[0] <= 1 and np.ptp(values) == len(values) - 1


def runs(where: str, numbers: Array) -> str:
    """The evidence for a row or column of numbers."""
    return f"{where} runs {', '.join(f'{number:g}' for number in numbers[:3])}, …"


def pair_of_modes(table: Table, free: list[int]) -> list[int]:
    """Two neighbouring columns whose numbers could be the n and m of different modes."""
    for i in free[:6] if len(table.values) >= 3 else []:
        if i + 1 in free and np.isfinite(table.values[:, i : i + 2]).all():
            n, m = table.values[:, i : i + 2].T
            are_modes = not (n % 1).any() and (abs(m) <= n).all() and not ((n - m) % 2).any()
            if are_modes and m.any() and len({*zip(n, m, strict=True)}) == len(n):
                what = (
                    f"columns {i} and {i + 1} begin {n[0]:g}, {m[0]:g} and were taken for n and m"
                )
                return [i, i + 1] if table.notes.guess(what) else []
    return []


def refuse_several_wavefronts(table: Table) -> None:
    """Refuse rows whose count begins again wherever their label changes."""
    labels = np.flatnonzero(np.isnan(table.values[0]))[:1].tolist()
    for i, column in enumerate(table.values.T if labels and table.notes.may_guess else []):
        (restarts,) = np.nonzero(np.diff(column) != 1)
        if 0 < len(restarts) < len(column) / 2 and len({*column}) < len(column):
            before, (place, after) = (table.cells(restarts[-1] + k, labels) for k in (0, 1))
            if before[1] != after:
                raise ValueError(
                    f"the rows hold several wavefronts: at {place}, the label becomes {after[0]!r} "
                    f"and {table.title(i)} counts anew. Select the rows of one with astropy.table, "
                    "save them, and read that file."
                )


def without_summary_rows(table: Table) -> Table:
    """The table less the rows with labels such as "Total" or "Std Dev"."""
    is_text, count = np.isnan(table.values), len(table.values)
    columns, found = np.flatnonzero(is_text.any(axis=0)).tolist(), []
    for row in np.flatnonzero(is_text.any(axis=1)).tolist() if table.notes.may_guess else []:
        place, labels = table.cells(row, columns)
        if any(map(_SUMMARY.fullmatch, labels)):  # a quick look, for there may be many rows
            pairs = zip(columns, labels, strict=True)
            found += [(row, i, f"{place}, {label!r},") for i, label in pairs if _is_summary(label)]
    # A word that stands on every row marks no total. One that does not lead its row may be a
    # remark, and words on most rows are the names of cases, such as "nominal", "min" and "max".
    in_column = np.bincount([i for _, i, _ in found], minlength=1)
    found = [each for each in found if in_column[each[1]] < count]
    out = {row: quote for row, i, quote in found if i < 2 or is_text[row, :i].all()}
    out = out if len(out) <= count / 2 else {}
    for quote in out.values():
        table.notes.guess(f"{quote} was taken to sum up other rows, and was left out")
    if kept := {row: quote for row, _, quote in found if row not in out}:
        more = f" The table has {len(kept)} such rows." * (len(kept) > 1)
        table.notes.doubt(f"{kept[min(kept)]} may sum up other rows, but was kept.{more}")
    return table.only(np.delete(np.arange(count), [*out])) if out else table


def without_summary_columns(table: Table, columns: list[int]) -> list[int]:
    """A total follows what it sums up. Elsewhere, "RMS" or "mean" may well head the values."""
    totals = [i for i in columns if _is_summary(table.headings[i].name)]
    if totals and columns.index(totals[0]) > 1:
        what = f"{table.title(totals[0])} was taken to sum up other columns, and was left out"
        if table.notes.guess(what):
            return [i for i in columns if i not in totals]
    return columns


def from_prose(record: Record, text: str, quote: str) -> None:
    """What a remark with no fixed form suggests."""
    words = text.casefold()[:500]
    if found := re.search(_RANGE, words):
        record.start = record.start or Start(int(found[1]), int(found[2]), quote)
    elif found := re.search(_FIRST, words) or re.search(_LIST, words):
        record.start = record.start or Start(int(found[1]), None, quote)
    elif re.search(_NO_PISTON, words):
        record.start = record.start or Start(None, None, quote)

    said = {ORDERINGS[word] for word in re.findall(r"[a-z]+", words) if word in ORDERINGS}
    clues = {"convention": said.pop() if len(said) == 1 else None, "unit": _unit(words)}
    if found := re.search(_WAVELENGTH, words):
        clues["wavelength"] = _text.length_or_none(found[1], found[2])
    for name, value in clues.items():
        if value is not None:
            record.clues.setdefault(name, Clue(value, quote))
    if re.search(_REGION, words):
        record.clues.setdefault("region", Clue(None, quote))
    if re.search(rf"{_VALUES}\b[^,;]*?{_FACTOR}", words):
        record.notes.doubt(f"{quote}, {_NOT_APPLIED}")
    _doubt_the_kind(record, words, quote)


def from_a_name(record: Record, heading: Heading) -> None:
    """What the name of a column of values suggests beyond what it states."""
    quote, words = f"a column is named {heading.name!r:.60}", heading.name.casefold()
    if heading.likely_unit:
        record.clues.setdefault("unit", Clue(heading.likely_unit, quote, checks=False))
    if re.search(r"(?<![a-z])(p\W?t?\W?v|peak\W(to\W)?valley)(?![a-z])", words):
        record.notes.doubt(f"{quote}. It was read as coefficients, not as peak-to-valley.")
    if any(map(units.spelled, re.findall(r"([^\W\d_]+)(?: ?/ ?| per )(?!rms)[^\W\d_]", words))):
        record.notes.doubt(f"{quote}. That is a rate, and it was read as the wavefront itself.")
    if re.search(rf"{_FACTOR}|\b(1e\W?|10\^-?)\d", words) and not isinstance(
        heading.unit, u.CompositeUnit
    ):
        record.notes.doubt(f"{quote}, {_NOT_APPLIED}")
    _doubt_the_kind(record, words, quote)


def doubt_the_last(notes: Notes, wavefronts: Array, is_labelled: bool) -> None:
    """Warn if the last wavefront is the sum or the mean of the others, whatever it is called."""
    if wavefronts.ndim < 2 or len(wavefronts) < 3:
        return
    others, last = wavefronts[:-1], wavefronts[-1]
    with np.errstate(all="ignore"):  # a value that is too large is refused later
        total, spread = others.sum(axis=0), np.ptp(others, axis=0)
        # One term may match by chance, and bare rows of a, 2a and 3a are more likely a ramp.
        is_ramp = len(others) == 2 and np.allclose(others[1], 2 * others[0], atol=0)
        if np.count_nonzero(spread) < 2 or (is_ramp and not is_labelled):
            return
        # The margin allows for printed digits. A steady series must not match its own mean.
        margin = 2e-3 * min(spread.max(), abs(last).max())
        for name, value in (("sum", total), ("mean", total / len(others))):
            if abs(last - value).max() < margin:
                notes.doubt(f"the last wavefront is the {name} of the others, but was kept.")


def looks_like_a_map(values: Array) -> bool:
    """Neighbouring pixels are alike, and neighbouring terms are not. Modes are on the last axis."""
    if values.ndim != 2 or min(values.shape) < 16:
        return False
    rows = np.nan_to_num(values[:: 1 + len(values) // 200])
    # Medians, so that neither one huge term nor a pupil's edge decides.
    lit = (rows[:, 1:] != 0) & (rows[:, :-1] != 0)
    steps, sizes = np.abs(np.diff(rows))[lit], np.abs(rows[:, 1:])[lit]
    return len(steps) >= 64 and bool(np.median(steps) < 0.25 * np.median(sizes))


def _is_summary(label: str) -> bool:
    """True of "Total RMS" and "Mean [nm]", but not of "max field"."""
    found = _SUMMARY.fullmatch(label)
    return found is not None and (not found["unit"] or units.spelled(found["unit"]) is not None)


def _unit(words: str) -> object:
    """As in "the terms are given in nm", but not "radius in mm"."""
    for found in re.finditer(rf"(?=({_UNIT}))", words):
        clause = re.split("[,;]", words[: found.end(2)])[-1]
        if (unit := units.spelled(found[2])) and not re.search(_OTHER_LENGTHS, clause):
            return unit
    return None


def _doubt_the_kind(record: Record, words: str, quote: str) -> None:
    if re.search(_UNIT_PEAK, words):
        record.clues.setdefault("normalized", Clue(False, quote))
    if re.search(_SURFACE, words) and not re.search(
        "wavefront|opd|wfe|(image|focal) surface", words
    ):
        record.notes.doubt(_text.of_a_surface(quote))
