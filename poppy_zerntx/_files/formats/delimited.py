"""Plain text and CSV: tell the header, the remarks and the delimiter from the rows."""

import re
from collections.abc import Sequence
from itertools import pairwise, takewhile
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._checks import units
from .. import terms as _terms
from .. import text as _text
from ..record import Notes
from ..tables import headings
from ..tables.guesses import is_count, is_numbering, runs
from ..tables.headings import Heading
from ..tables.table import Table
from ..text import Line
from . import rows
from .rows import is_comment, split, trimmed

_DELIMITERS = ";\t, "
_PROSE = re.compile(r"in|of|is|are|the|for|to|from|at|with|and|through|[-–.…]+", re.IGNORECASE)
_DAMAGED = re.compile(r"\d|#|^(nan|inf|n/?a)$", re.IGNORECASE)
_HEAD = 200  # the lines in which a header is looked for


def read(lines: list[Line], names: Sequence[str] | None, first_index: Any, notes: Notes) -> Table:
    """`names` and `first_index` are the user's."""
    # Spreadsheets write "" for a blank row under a title, but also for an empty cell in a column.
    head = [
        (place, text)
        for (_, above), (place, text) in pairwise([("", ""), *lines[:_HEAD]])
        if not re.fullmatch(r"sep=.", text, re.IGNORECASE)
        and not (text.strip() == '""' and re.match(r"\W*[^\W\d]+ \w", above))
    ]
    whole = rows.whole_rows(head + lines[_HEAD:])
    lines = [rows.without_remark(line) for line in whole]
    header = _find_header(lines)
    if header and names is not None and not header.fits_the_rows:
        header = None  # such a line is a title, to a user who names the columns
    if header:
        at, delimiter, found, _ = header
        if names is not None:
            raise ValueError(f"names contradicts the header on {lines[at][0]}. Leave names out.")
        above, below = lines[:at], lines[at + 1 :]
    else:
        above, delimiter, found, below = _without_header(lines, names, first_index, notes)
    if found and below and _is_units(below[0]):
        if (with_units := _with_units(found, below[0], delimiter)) is None:
            above.append(below[0])  # a remark, then, which may still give the unit
        found, below = with_units or found, below[1:]
    body = [line for line in below if "#" not in line[1] or not is_comment(line)]
    remarks = above + list(filter(is_comment, below[:_HEAD]))
    cure = ""
    if header and not header.fits_the_rows:
        cure = "If that header is only a title, name the columns, as in names=['j', 'value']. "
    table = rows.to_table(body, delimiter, found, remarks, notes, cure)
    # Bare numbers begin with piston, which the remark after the first of them may deny.
    aside = next(text[len(body[0][1]) :] for place, text in whole if place == body[0][0])
    is_later = re.search(r"(?i)\bz([2-9]|\d\d)|tilt|focus|astig|coma", aside)
    if is_later and len(table.headings) == 1 and first_index is None:
        notes.doubt(f"{aside.strip()!r:.60} was read as piston. Pass first_index=.")
    return table


class _Header(NamedTuple):
    position: int  # among the lines
    delimiter: str
    headings: list[Heading]
    fits_the_rows: bool


def _find_header(lines: list[Line]) -> _Header | None:
    """The first line whose names say where the modes are, with its delimiter and its headings.

    A header must fit the row below it. If none does, the last that looks like one is returned, so
    that the error falls on the row which does not fit.
    """
    misfit: _Header | None = None
    for i, line in enumerate(lines[:_HEAD]):
        if not is_comment(line) and _is_numbers(line):
            break  # the rows have begun
        rest = lines[i + 1 : i + _HEAD]
        below = next((row for row in rest if not (is_comment(row) or _is_units(row))), ("", ""))
        for delimiter in _DELIMITERS:
            # Step 1: split this way, do the names give a layout?
            found = _as_header(line, delimiter)
            if not found:
                continue
            # Step 2: has the next row as many cells, and a number among them?
            row = split(below, delimiter)
            if len(trimmed(row)) <= len(found) <= len(row) and any(map(_text.is_number, row)):
                return _Header(i, delimiter, found, True)
            # Step 3: if not, remember it, unless it may be a remark, or a title split at spaces.
            is_prose = is_comment(line) or (delimiter == " " and len(row) >= len(found))
            if len(found) > 1 and not is_prose and (misfit is None or misfit[0] < i):
                misfit = _Header(i, delimiter, found, False)
    return misfit


def _as_header(line: Line, delimiter: str) -> list[Heading]:
    """The line's headings if they give a layout, and otherwise nothing."""
    names = _names(line, delimiter)
    found = list(map(headings.parse, names))
    if not headings.give_a_layout(found) or any(map(_text.is_number, names)):
        return []
    if len(names) == 1 and re.search("[,;\t]", names[0]):
        return []  # several names, which another delimiter will part
    if delimiter == " " and any(map(_PROSE.fullmatch, names[1:])):
        return []
    known = sum(heading.role not in ("", "numbered") for heading in found)
    is_remark = is_comment(line) and known < min(2, len(names) / 2) and found[0].role != "index"
    return [] if is_remark else found  # such as "# Z4 means defocus"


def _without_header(
    lines: list[Line], names: Sequence[str] | None, first_index: Any, notes: Notes
) -> tuple[list[Line], str, list[Heading], list[Line]]:
    """The lines above the numbers, the delimiter, any names that the columns have, and the rest."""
    body = [line for line in lines if not is_comment(line)]
    if not body:
        raise ValueError("the file has only comments.")
    delimiter = _bare_delimiter(body, names)
    width = len(trimmed(split(body[-1], delimiter)))
    top = list(takewhile(lambda line: is_comment(line) or _is_title(line, delimiter, width), lines))
    rest = lines[len(top) :]
    if not rest:
        raise ValueError(f"there are no rows of numbers in the file. {_text.NOT_A_TABLE}")
    if names is not None:
        return top, delimiter, list(map(headings.parse, names)), rest
    if _numbers_the_columns(rest, delimiter, first_index, notes):
        return top, delimiter, _column_names(rest[0], delimiter), rest[1:]
    # The last line above the numbers may name the columns, or the one before a row of units.
    at = len(top) - 1 - (bool(top) and _is_units(top[-1]))
    found = _column_names(top[at], delimiter) if at >= 0 else []
    if len(found) == width > 1 and (not is_comment(top[at]) or _name_terms(found)):
        return top[:at], delimiter, found, lines[at + 1 :]
    return top, delimiter, [], rest


def _name_terms(found: list[Heading]) -> bool:
    """Whether the words of a comment are names such as c4, c5 or focus, coma, rather than prose."""
    numbered = sum(heading.role == "numbered" for heading in found)
    return max(numbered, sum(_terms.names_a_mode(heading.name) for heading in found)) > 1


def _numbers_the_columns(lines: list[Line], delimiter: str, first_index: Any, notes: Notes) -> bool:
    """Whether the first row is of rising whole numbers, after any labels, above other numbers."""
    top, *others = (trimmed(split(line, delimiter)) for line in lines[:20] if not is_comment(line))
    others = [row for row in others if len(row) == len(top)]
    labels = list(takewhile(lambda cell: not _text.is_number(cell), top))
    values = np.array([list(map(_text.number_or_nan, row)) for row in (top, *others)])
    numbers, below = values[0, len(labels) :], values[1:, len(labels) :]
    if not others or not is_numbering(numbers, 2 if labels or (numbers[:1] > 2).all() else 3):
        return False
    with np.errstate(invalid="ignore"):  # an infinity is refused later, with its line
        has_fractions = (values[1:] % 1 > 0).any(axis=0)
    # A lost or damaged number must not pass for a label. An empty one heads pandas' row numbers.
    if any(map(_DAMAGED.search, labels)) or (labels == [""] and has_fractions[0]):
        return False
    # A wavefront of round values is like the next one, or is written partly with decimals.
    is_wavefront = (abs(below[0] - numbers) < 0.3 * numbers).all()
    is_wavefront |= len({cell.isdigit() for cell in top[len(labels) :]}) > 1
    is_wavefront |= (
        first_index is not None and (numbers != first_index + np.arange(len(numbers))).any()
    )
    if is_wavefront or has_fractions[len(labels) :].mean() < 0.5:
        return False
    if labels and (not labels[0] or headings.parse(labels[0]).role == "index"):
        return True  # a header, since it names its first column as one does
    if is_count(numbers):
        return notes.guess(f"{lines[0][0]} only counts the columns, so it was left out")
    return notes.guess(f"{runs(lines[0][0], numbers)} and was taken for the terms' numbers")


def _column_names(line: Line, delimiter: str) -> list[Heading]:
    names = _names(line, delimiter)
    numbers = map(_text.number_or_nan, names)
    return [
        headings.parse(f"{x:.0f}" if x % 1 == 0 else name)
        for name, x in zip(names, numbers, strict=True)
    ]


def _names(line: Line, delimiter: str) -> list[str]:
    place, text = line
    text = re.sub(r"^\s*#+(?![,;])\s*", "", text)
    # z(2,0) is one name. Its comma hides as a control character, which no line may have.
    text = re.sub(r"(\(\d+), *([-+]?\d+\))", "\\1\a\\2", text)
    if delimiter == " ":  # a unit in brackets belongs to the name before it
        text = re.sub(r"(?<=\S)\s+(?=[(\[])", "", text)
    names: list[str] = []
    for cell in trimmed(split((place, text), delimiter)):
        # A header aligned by eye may have spaces where its rows have a delimiter.
        parts = re.split(r"\s{2,}", cell)
        is_several = headings.parse(parts[-1]).role in ("term", "value")
        names += parts if is_several else [cell]
    return [name.replace("\a", ",") for name in names]


def _is_units(line: Line) -> bool:
    """Whether a line is a row of units, such as "-, nm" or "-, -". Its other words are short."""
    words = [cell.strip("#()[]") for cell in _text.loose_cells(line[1])]
    if len(words) > 1 and not "".join(words).strip("-–—"):
        return True
    if not any(map(_text.stated_unit, words)) or any(map(_text.is_number, words)):
        return False
    others = [headings.parse(word) for word in words if not units.spelled(word)]
    return all(len(h.name) <= 7 and h.role in ("", "unit") and h.name != "in" for h in others)


def _with_units(found: list[Heading], line: Line, delimiter: str) -> list[Heading] | None:
    """The headings with the units of this row, or None if it does not line up with them."""
    cells = [cell.strip("()[] ") for cell in split((line[0], line[1].lstrip("# ")), delimiter)]
    if not len(trimmed(cells)) <= len(found) <= len(cells):
        return None
    given = [
        units.spelled(cell) or u.Unit(cell.strip("-–—"), parse_strict="silent") for cell in cells
    ]
    return [headings.parse(h.name, unit) for h, unit in zip(found, given, strict=False)]


def _bare_delimiter(lines: list[Line], names: Sequence[str] | None) -> str:
    """Judged by the rows of numbers, which are at the end."""
    sample = [
        text.strip()
        for _, text in lines[-_HEAD:]
        if _text.is_number((_text.loose_cells(text) or [""])[-1])
    ]
    last = sample[-1] if sample else ""
    if ";" in last:
        return ";"
    if "\t" in last and all(" " not in text for text in sample):
        return "\t"
    # 1,035.75 is one number among others, or if it is quoted or told to be; else it is two.
    cells = last.replace('"', "").split()
    is_alone = len(cells) == 1 and '"' not in last and len(names or ()) != 1
    grouped = not is_alone and all(
        _text.is_number(c) or headings.parse(c).role == "term" for c in cells
    )
    if not all("," not in cell or _text.is_number(cell, grouped) for cell in cells):
        return ","
    if re.search(r",\s", last):
        return ","
    if "," not in last or len(last.split()) > 1 or '"' in last:
        return " "
    # One comma in a row of digits: two columns of whole numbers, or one with decimal commas.
    if names is not None:
        return "," if len(names) > 1 else " "
    if any("." in text for text in sample):
        return ","
    if any(re.fullmatch(r"-0,.*|.*,0\d.*", text) for text in sample):
        return " "
    raise ValueError(
        f"{lines[-1][0]}: the comma in {last!r:.40} may separate cells or mark decimals. "
        "Pass names=['j', 'value'] for two columns, or names=['value'] for one."
    )


def _is_title(line: Line, delimiter: str, width: int) -> bool:
    """Words above the numbers. A line that might be a damaged row must not pass as one."""
    cells, words = trimmed(split(line, delimiter)), re.findall(r"[^\W\d_]+", line[1])
    if not words or _text.is_number(_text.loose_cells(line[1])[0]):
        return False
    if width == 1:
        return _is_units(line) or sum(any(map(str.isalpha, word)) for word in line[1].split()) > 1
    numbers = sum(map(_text.is_number, cells))
    return not numbers or (len(cells) != width and len(words) >= numbers)


def _is_numbers(line: Line) -> bool:
    cells = _text.loose_cells(line[1])
    return len(cells) > 1 and all(map(_text.is_number, cells))
