"""Guesses from a table's prose and contents. Those about its layout are made where that is found.

Each goes through the file's `Notes`, so that it warns with its evidence and `guess=False` stops it.
A guess changes the result. A caution leaves the result as it is.

`table.values` is (row, column), with NaN for text. `table.cells(row, columns)` gives the row's
place, such as "line 7", and the text of those cells. `units.spelled(word)` is the unit that a word
names, or None.

A `Record` holds the coefficients that were read. Its `clues` map a setting, such as "unit", to a
`Clue`: a suggested value, and a quotation of the evidence. A clue warns later if the user's
argument differs from it, unless `checks_the_argument` is False. The record's `start` is a
`Start(first, last, quote)`, the range of mode indices, with None for an unknown end.
"""

import re
from collections import Counter

import astropy.units as u
import numpy as np

from ..._checks import units
from ..._numerics.arrays import Array
from .. import text as _text
from ..record import Clue, Notes, Record, Start
from .headings import ORDERINGS, Heading
from .table import Table

# The label of a row or a column that sums up others, as in "Total RMS" or "Mean [nm]".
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

# Prose on the terms that a list holds: "Z4 to Z9", "starting with Z4", "Z4, Z5, ...", "no piston".
_TERM_WORD = "noll|ansi|osa|fringe|zernikes?|terms?|modes?|ind(?:ex|ices)"
_TERM = rf"\b(?:z[_ ]?|j ?=? ?|(?:{_TERM_WORD})[\s_=:#(]*)"
_END = r"(\d+)\b(?![.:]\d|\s*[mncµμu]?m\b)"  # a term's number, not a length or a time
_RANGE = rf"{_TERM}(\d+)\s*(?:[-–—…:]|\.\.+|to|through|thru)\s*(?:{_TERM})?{_END}"
_FIRST = rf"(?:from |(?:start|begin)\w* (?:at|with) |first \w+\W+(?:is )?)(?:{_TERM})+{_END}"
_LIST = r"\bz(\d+)[\s,;]+(?:z\d|\.\.\.|…)"
_NO_PISTON = (
    r"\b(no|without|exclud\w*|omit\w*) piston|piston\b.*\b(exclud|omit)|(from|at|with) (de)?focus"
)

# Prose on what the values are.
_VALUES = (
    r"(?:\bz_?\d+|terms?|coef\w*|values?|zernikes?|wavefronts?|opd|wfe|units?|aberrations?|data)"
)
_UNIT = (
    rf"(?:{_VALUES}\b[^,;]*?(?:\bin\s|[:=(\[])|^\W*(?:in\s|(?=[nuμm]\w|waves)))"
    r"\s*(?P<word>[^\W\d_]+)(?![)\]]?:)(?:[)\]\s.,;]|$)"
)
_OTHER_LENGTHS = "radi(us|i)|diam|wavelength|field|position|distance|pupil|focal"
_WAVELENGTH = r"(?:wavelength|lambda|λ|waves (?:at|of))\W*([\d.]+)\s*([^\W\d_]+)"
_FACTOR = r"(?:(?<![a-z\d])[x×*]|times|(?:multiplied|divided|scaled) by) ?(?:1e|10\^|1000\b)"
_UNIT_PEAK = r"\b(un|no[nt]\W?)normali[sz]ed|\b(zero|0)\Wto\Wpeak|unit\Wpeak"
_PV_FIGURE = r"\bpv\W*(\w+\W+)?\d|\d ?\w+ pv\b"  # a measurement: "PV = 120 nm" or "120 nm PV"
_PV_TERMS = r"(?:^|[,;])(?=[^,;]*\bpv\b)[^,;]*(normali[sz]|coef|terms|zernike)"  # in one clause
_REGION = r"\bannular|\bhexike|obscuration(?: ratio)?\W*0?\.\d*[1-9]"
_SURFACE = r"surface([ _](figure|error|height|sag|deform|zernike|coef)| ?[(\[]|$)"
_NOT_APPLIED = "and that factor was not applied."

# The same in a column's name.
_PEAK_TO_VALLEY = r"(?<![a-z])(p\W?t?\W?v|peak\W(to\W)?valley)(?![a-z])"
_PER = r"([^\W\d_]+)(?: ?/ ?| per )(?!rms)[^\W\d_]"
_POWER_OF_TEN = r"\b(1e\W?|10\^-?)\d"


def are_indices(values: Array) -> bool:
    """Return whether all the values are whole numbers of at least 0."""
    return bool(np.isfinite(values).all() and (values >= 0).all() and not (values % 1).any())


def is_numbering(values: Array, least: int = 3) -> bool:
    """Return whether these are increasing indices, and there are at least `least` of them.

    Fewer than three often increase by chance.
    """
    return len(values) >= least and are_indices(values) and bool((np.diff(values) > 0).all())


def is_count(values: Array, least: int = 1) -> bool:
    """Return whether at least `least` values run 0, 1, 2, ... or 1, 2, 3, ...."""
    return is_numbering(values, least) and values[0] <= 1 and has_no_gaps(values)


def has_no_gaps(numbering: Array) -> bool:
    """Return whether increasing integers are consecutive."""
    return bool(np.ptp(numbering) == len(numbering) - 1)


def runs(where: str, numbers: Array) -> str:
    """Return a quotation of some numbers for a warning, as in "the header runs 4, 5, 6, …"."""
    return f"{where} runs {', '.join(f'{number:g}' for number in numbers[:3])}, …"


def as_indices(notes: Notes, where: str, numbers: Array) -> bool:
    """Warn that the numbers at `where` are taken as mode indices, and return whether to do so."""
    return notes.report_guess(f"{runs(where, numbers)} and was taken to be the mode indices")


def pair_of_modes(table: Table, candidates: list[int]) -> list[int]:
    """Guess which two adjacent columns hold n and m, and return their positions, or else [].

    `candidates` are the positions of the columns to try. Keys come before the values, so only the
    first six are tried as n. Fewer than three rows could match by chance.
    """
    if len(table.values) < 3 or not table.notes.may_guess:
        return []
    for i in candidates[:6]:
        pair = table.values[:, i : i + 2]
        if i + 1 in candidates and _could_be_modes(pair):
            n, m = pair[0]
            table.notes.report_guess(
                f"columns {i} and {i + 1} begin {n:g}, {m:g} and were taken to be n and m"
            )
            return [i, i + 1]
    return []


def _could_be_modes(pairs: Array) -> bool:
    """Return whether the rows of `pairs` (row, 2) are the (n, m) of distinct Zernike modes.

    Some m must be nonzero, since a column of zeros would fit beside any even numbers.
    """
    if not np.isfinite(pairs).all():
        return False
    n, m = pairs.T
    are_modes = not (n % 1).any() and (abs(m) <= n).all() and not ((n - m) % 2).any()
    if not (are_modes and m.any()):
        return False
    return len(set(zip(n, m, strict=True))) == len(n)  # none is repeated


def refuse_several_wavefronts(table: Table) -> None:
    """Raise if the rows list several wavefronts, one after another.

    The evidence is a column that counts and restarts, as in 1, 2, 3, 1, 2, 3, while the label in
    the first column of text changes at its last restart.
    """
    label_column = table.text_columns()[:1]
    if not (label_column and table.notes.may_guess):
        return
    for i, column in enumerate(table.values.T):
        last_rows = np.flatnonzero(np.diff(column) != 1)  # of each run of the count
        mostly_counts = 0 < len(last_rows) < len(column) / 2
        if not mostly_counts or len(set(column)) == len(column):  # with no repeat, it only skips
            continue
        _, (old_label,) = table.cells(last_rows[-1], label_column)
        place, (new_label,) = table.cells(last_rows[-1] + 1, label_column)
        if new_label != old_label:
            raise ValueError(
                f"the rows contain several wavefronts: at {place}, the label becomes {new_label!r} "
                f"and {table.title(i)} starts counting again. Select the rows of one with "
                "astropy.table, save them, and read that file."
            )


def without_summary_rows(table: Table) -> Table:
    """Return the table without the rows that are labeled as summaries, such as "Total" or "Mean".

    The label must be in the first two columns, or come before any number in its row. Each row that
    is left out gives a warning, and the doubtful ones that stay give one together.
    """
    if not table.notes.may_guess:
        return table
    is_text = np.isnan(table.values)
    nrows = len(table.values)

    # A column that has such a word on every row marks no summary.
    cells = _summary_cells(table, is_text)
    in_column = Counter(column for _, column, _ in cells)
    cells = [(row, column, quote) for row, column, quote in cells if in_column[column] < nrows]

    # A word further along its row may be a remark, so that row is doubtful. If most rows would go,
    # all are doubtful: their labels are likely names of cases, such as "nominal", "min" and "max".
    left_out = {
        row: quote for row, column, quote in cells if column < 2 or is_text[row, :column].all()
    }
    if len(left_out) > nrows / 2:
        left_out = {}
    for quote in left_out.values():
        table.notes.report_guess(
            f"{quote} was taken to be a summary of other rows, and was left out"
        )

    kept = {row: quote for row, _, quote in cells if row not in left_out}
    if kept:
        message = f"{kept[min(kept)]} may be a summary of other rows, but was kept."
        if len(kept) > 1:
            message += f" The table has {len(kept)} such rows."
        table.notes.caution(message)
    if not left_out:
        return table
    return table.only(np.delete(np.arange(nrows), list(left_out)))


def _summary_cells(table: Table, is_text: Array) -> list[tuple[int, int, str]]:
    """Return the row, the column and a quotation of each cell such as "Total" or "Std Dev".

    `is_text` (row, column) is true for the cells that are not numbers.
    """
    columns = np.flatnonzero(is_text.any(axis=0)).tolist()
    found = []
    for row in np.flatnonzero(is_text.any(axis=1)).tolist():
        place, labels = table.cells(row, columns)
        # For speed, skip most rows by the pattern alone. `_is_summary` applies it too, and also
        # checks that an extra last word is a unit: "max nm" is a summary, but "max field" is not.
        if not any(map(_SUMMARY.fullmatch, labels)):
            continue
        for column, label in zip(columns, labels, strict=True):
            if _is_summary(label):
                found.append((row, column, f"{place}, {label!r},"))
    return found


def without_summary_columns(table: Table, columns: list[int]) -> list[int]:
    """Return the positions `columns`, without those that are named like "Total" or "Mean".

    A summary follows at least two columns that it sums up. Any earlier, "RMS" or "mean" may well be
    the name of the values themselves.
    """
    totals = [i for i in columns if _is_summary(table.headings[i].name)]
    if not (totals and table.notes.may_guess) or columns.index(totals[0]) < 2:
        return columns
    table.notes.report_guess(
        f"{table.title(totals[0])} was taken to be a summary of other columns, and was left out"
    )
    return [i for i in columns if i not in totals]


def from_prose(record: Record, text: str, quote: str) -> None:
    """Add to the record's clues and warnings what a remark with no fixed form suggests.

    An example of `text` is "the terms from Z4 to Z9 are in nm". It may suggest the first mode, the
    convention, the unit or the wavelength. Words for a scale factor, unit peak, PV normalization,
    an annular pupil or surface heights lead only to warnings. `quote` is how those cite the remark.
    """
    words = text.casefold()[:500]  # bounds the time that the patterns can take
    record.start = record.start or _start(words, quote)

    orderings = {ORDERINGS[word] for word in re.findall(r"[a-z]+", words) if word in ORDERINGS}
    wavelength = re.search(_WAVELENGTH, words)  # captures "633" and "nm" in "waves at 633 nm"
    suggested = {
        "convention": orderings.pop() if len(orderings) == 1 else None,
        "unit": _unit(words),
        "wavelength": _text.length_or_none(*wavelength.groups()) if wavelength else None,
    }
    for name, value in suggested.items():
        if value is not None:
            record.clues.setdefault(name, Clue(value, quote))
    # "PV coefficients" speaks of the normalization, but a figure such as "PV = 120 nm" does not.
    if re.search(_PV_TERMS, re.sub(_PV_FIGURE, "", words)):
        record.clues.setdefault("normalized", Clue(False, quote, checks_the_argument=False))
    if re.search(_REGION, words):  # "annular", "hexike" or "obscuration 0.3"
        record.clues.setdefault("region", Clue(None, quote))  # not a circle, but of unknown shape
    if re.search(rf"{_VALUES}\b[^,;]*?{_FACTOR}", words):  # "values x1000", within one clause
        record.notes.caution(f"{quote}, {_NOT_APPLIED}")
    _note_peaks_and_surfaces(record, words, quote)


def from_a_name(record: Record, heading: Heading) -> None:
    """Add to the record's clues and warnings what the name of a column of values suggests.

    "PM" or "M" suggests a unit. Names such as "P-V", "nm/K", "value x1000" and "surface figure"
    only warn that the values may not be wavefront coefficients as they stand.
    """
    quote = f"a column is named {heading.name!r:.60}"
    words = heading.name.casefold()
    if heading.likely_unit:  # "PM" or "M" may also mean a mirror, so the user's unit wins silently
        record.clues.setdefault("unit", Clue(heading.likely_unit, quote, checks_the_argument=False))
    if re.search(_PEAK_TO_VALLEY, words):
        record.notes.caution(f"{quote}. It was read as coefficients, not as peak-to-valley.")
    if any(map(units.spelled, re.findall(_PER, words))):  # a unit before "/" or "per"
        record.notes.caution(f"{quote}. That is a rate, and it was read as the wavefront itself.")
    # The factor in "[1e-3 waves]" is applied as part of the unit, so it needs no warning.
    is_factor_in_the_unit = isinstance(heading.unit, u.CompositeUnit)
    if re.search(f"{_FACTOR}|{_POWER_OF_TEN}", words) and not is_factor_in_the_unit:
        record.notes.caution(f"{quote}, {_NOT_APPLIED}")
    _note_peaks_and_surfaces(record, words, quote)


def caution_if_the_last_sums_up(notes: Notes, wavefronts: Array, is_labeled: bool) -> None:
    """Warn if the last wavefront is the sum or the mean of the others, whatever it is called.

    `wavefronts` has the shape ([wavefront,] mode). `is_labeled` is whether the last has a name or
    other text beside it. There must be at least two others, which vary in at least two modes.
    """
    if wavefronts.ndim < 2 or len(wavefronts) < 3:
        return
    others, last = wavefronts[:-1], wavefronts[-1]
    with np.errstate(all="ignore"):  # a value that is too large is refused later
        total = others.sum(axis=0)
        spread = np.ptp(others, axis=0)
        # One varying mode may match by chance. Three wavefronts a, 2a and 3a are more likely a
        # ramp than a sum, unless the last has a label.
        is_ramp = len(others) == 2 and np.allclose(others[1], 2 * others[0], atol=0)
        if np.count_nonzero(spread) < 2 or (is_ramp and not is_labeled):
            return
        # The margin allows for rounding in the file. It shrinks with the spread, or else the last
        # of a series of nearly equal wavefronts would match their mean.
        margin = 2e-3 * min(spread.max(), abs(last).max())
        for name, value in (("sum", total), ("mean", total / len(others))):
            if abs(last - value).max() < margin:
                notes.caution(f"the last wavefront is the {name} of the others, but was kept.")


def looks_like_a_map(values: Array) -> bool:
    """Return whether neighboring values are alike, as pixels are and coefficients are not.

    A map has at least 16 rows and columns, and at least 64 pairs of adjacent nonzero values, so
    that a small table does not pass by chance. Its median step along a row is under a quarter of
    its median value. At most 200 rows are sampled, for speed.
    """
    if values.ndim != 2 or min(values.shape) < 16:
        return False
    rows = np.nan_to_num(values[:: 1 + len(values) // 200])
    # Medians, so that neither one huge term nor a pupil's edge decides.
    valid = (rows[:, 1:] != 0) & (rows[:, :-1] != 0)
    steps = np.abs(np.diff(rows))[valid]
    sizes = np.abs(rows[:, 1:])[valid]
    return len(steps) >= 64 and bool(np.median(steps) < 0.25 * np.median(sizes))


def _is_summary(label: str) -> bool:
    """Return whether a label names a statistic, as "Total RMS" and "Mean [nm]" do.

    Any last word that `_SUMMARY` does not know must be a unit, so "max field" is no summary.
    """
    found = _SUMMARY.fullmatch(label)
    return found is not None and (not found["unit"] or units.spelled(found["unit"]) is not None)


def _start(words: str, quote: str) -> Start | None:
    """Return the range of modes in lowercase prose, as in "from z4 to z9", or None if it has none.

    "No piston" gives a range without indices. `quote` is how warnings cite the remark.
    """
    if found := re.search(_RANGE, words):  # captures the first and the last index
        return Start(int(found[1]), int(found[2]), quote)
    # "starting with z4" and "z4, z5, ..." give only the first index.
    if found := re.search(_FIRST, words) or re.search(_LIST, words):
        return Start(int(found[1]), None, quote)
    if re.search(_NO_PISTON, words):
        return Start(None, None, quote)
    return None


def _unit(words: str) -> u.UnitBase | None:
    """Return the unit of the values in lowercase prose, or None if it gives none.

    "The terms are given in nm" gives one, but "radius in mm" is about another length.
    """
    for found in re.finditer(rf"(?={_UNIT})", words):  # the lookahead lets matches overlap
        unit = units.spelled(found["word"])  # the word where a unit would stand, as after "in"
        its_clause = re.split("[,;]", words[: found.end("word")])[-1]
        if unit and not re.search(_OTHER_LENGTHS, its_clause):
            return unit
    return None


def _note_peaks_and_surfaces(record: Record, words: str, quote: str) -> None:
    """Note in the record any `words` which suggest that the values have unit peak, or are heights.

    Examples are "unnormalized" and "surface figure". `quote` is how warnings cite them.
    """
    if re.search(_UNIT_PEAK, words):
        # This replaces any weaker clue, such as "PV", which would not check the user's argument.
        record.clues["normalized"] = Clue(False, quote)
    speaks_of_a_wavefront = re.search("wavefront|opd|wfe|(image|focal) surface", words)
    if re.search(_SURFACE, words) and not speaks_of_a_wavefront:
        record.notes.caution(_text.of_a_surface(quote))
