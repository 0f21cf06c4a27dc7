"""Plain text and CSV: find the header, the remarks, the delimiter and the rows.

A `Line` is a pair (place, text), with a place such as "line 7". A header is looked for in the first
`HEAD` lines. A comment is a line that starts with #, and a remark is a comment, a title, or the #
text after a row's values. `split` divides a line at one delimiter, where " " is any white space,
and `trimmed` drops empty cells from the end. `loose_cells` splits at every delimiter at once.

A `Heading` is a column's parsed name. Its `role` says what the column holds: "index" (j, Noll),
"term" (Z4), "numbered" (c4 or 4), "value", "wavelength", "unit" and so on, or "" if unknown. Names
"say where the modes are", or give a layout, if they include an index, n and m, or terms, or if the
only one is "value". `_Parts` is a file split at its header: the lines `above`, the `delimiter`, the
`headings` ([] if there are none), the lines `below`, and whether the header `fits_the_rows`.

`names` is the user's list of column names for a file with no header, and `first_index` is their
index of the first mode. Each is None if left out. `notes` collects the warnings; its `report_guess`
and `caution` add one only if the user allows guesses, and `report_guess` returns whether they do.
"""

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._checks import units
from .. import indexing
from .. import text as _text
from ..record import Notes
from ..tables import headings, pandas_index
from ..tables.guesses import as_indices, is_count, is_numbering
from ..tables.headings import Heading
from ..tables.table import Table
from ..text import Line
from . import rows
from .rows import HEAD, is_comment, split, trimmed

_DELIMITERS = ";\t, "
_PROSE = re.compile(r"in|of|is|are|the|for|to|from|at|with|and|through|[-–.…]+", re.IGNORECASE)
_DAMAGED = re.compile(r"\d|#|^(nan|inf|n/?a)$", re.IGNORECASE)
_LATER_TERM = re.compile(r"\bz([2-9]|\d\d)|tilt|focus|astig|coma", re.IGNORECASE)
_SPACE_BETWEEN_CELLS = re.compile(r"(?<![a-z]) | (?![\[(])")  # any but as in "wavelength [nm]"
_LONGEST_UNIT = 7  # letters, as in "degrees"


def read(lines: list[Line], names: Sequence[str] | None, first_index: Any, notes: Notes) -> Table:
    """Parse delimited text as a table. Raise if `names` is given for text with its own header."""
    # Join quoted cells that run over several lines, and cut the remarks off the rows. Turn pandas'
    # header "Unnamed: 0,Z4" into ",Z4", so that its index column has only one form to recognize.
    whole_lines = rows.whole_rows(_without_spreadsheet_lines(lines[:HEAD]) + lines[HEAD:])
    lines = pandas_index.with_empty_corner(list(map(rows.without_remark, whole_lines)), HEAD)

    # Step 1: the columns' names, and the lines above and below them.
    parts = _find_header(lines)
    if parts and names is not None and parts.fits_the_rows:
        place = lines[len(parts.above)][0]
        raise ValueError(f"names contradicts the header on {place}. Leave names out.")
    if not parts or names is not None:  # a header that does not fit is then only a title
        parts = _without_header(lines, names, first_index, notes)

    # Step 2: a row of units may follow the names.
    if parts.headings and parts.below and _is_units(parts.below[0]):
        parts = _with_a_row_of_units(parts)

    # Step 3: the rows.
    body = [line for line in parts.below if not is_comment(line)]
    remarks = parts.above + [line for line in parts.below[:HEAD] if is_comment(line)]
    advice = ""
    if not parts.fits_the_rows:
        advice = "If that header is only a title, name the columns, as in names=['j', 'value']. "
    table = rows.to_table(body, parts.delimiter, parts.headings, remarks, notes, advice)
    # A single column has no indices, so without `first_index` it is assumed to begin with piston.
    if len(table.headings) == 1 and first_index is None:
        _check_the_first_is_piston(body, whole_lines, table)
    return table


class _Parts(NamedTuple):
    """A file, split at its header line."""

    above: list[Line]
    delimiter: str
    headings: list[Heading]  # empty if the columns have no names
    below: list[Line]
    fits_the_rows: bool = True


def _without_spreadsheet_lines(lines: list[Line]) -> list[Line]:
    """Drop Excel's "sep=" line, and the "" that stands for a blank row under a title."""
    kept = []
    above = ""
    for place, text in lines:
        # Under a number, "" is an empty cell in a column, and must stay. The pattern takes a line
        # for a title if it begins with a word and has another after it.
        is_blank_under_words = text.strip() == '""' and re.match(r"\W*[^\W\d]+ \w", above)
        if not is_blank_under_words and not re.fullmatch(r"sep=.", text, re.IGNORECASE):
            kept.append((place, text))
        above = text
    return kept


def _check_the_first_is_piston(body: list[Line], whole_lines: list[Line], table: Table) -> None:
    """Warn if the first number of a single column may be a later mode, or a header.

    `body` has the rows without their remarks, and `whole_lines` has all the lines with them. The
    evidence is a remark such as "0.25  # focus", or the "0" with which pandas heads a Series.
    """
    (place, number), *others = body
    remark = next(text for at, text in whole_lines if at == place)[len(number) :]
    if _LATER_TERM.search(remark):  # Z2 or higher, tilt, focus, astigmatism or coma
        table.notes.caution(f"{remark.strip()!r:.60} was read as piston. Pass first_index=.")
    # pandas writes every float with a decimal mark or an exponent, so it did not write a list that
    # has other bare integers. Nor is the 0 a header if the column has a name already.
    is_a_bare_zero = number.strip('" ') == "0" and not table.headings[0].name
    if is_a_bare_zero and others and all(re.search("[.,e]", text) for _, text in others):
        table.notes.caution(
            f"{place} is a bare 0 above decimals, and was read as piston. If it is the header of a "
            "pandas Series, every mode is off by one, so delete it. If not, pass names=['value']."
        )


def _find_header(lines: list[Line]) -> _Parts | None:
    """Split the file at the first line whose names say where the modes are.

    Return None if there is no such line. A header must fit the row below it, as "j,value" fits
    "4,0.1" but not "4,0.1,7". If none fits, split at the last line that looks like one, with
    `fits_the_rows=False`, so that the later error names the faulty row.
    """
    misfit: _Parts | None = None
    for i, line in enumerate(lines[:HEAD]):
        cells = _text.loose_cells(line[1])
        if not is_comment(line) and len(cells) > 1 and all(map(_text.is_number, cells)):
            break  # the rows have begun
        rest = lines[i + 1 : i + HEAD]
        # The next row of data, or an empty line if there is none.
        below = next((row for row in rest if not (is_comment(row) or _is_units(row))), ("", ""))
        for delimiter in _DELIMITERS:
            # Step 1: split this way, do the names give a layout?
            header = _as_header(line, delimiter)
            if not header:
                continue
            # Step 2: has the next row as many cells, apart from empty extra ones, and a number?
            row = split(below, delimiter)
            if _lines_up(row, header) and any(map(_text.is_number, row)):
                return _Parts(lines[:i], delimiter, header, lines[i + 1 :])
            # Step 3: if not, it may be a header above a damaged row. Any title splits at spaces, so
            # there only a row with too few cells, as if it were cut off, is taken as such damage.
            is_prose = is_comment(line) or (delimiter == " " and len(row) >= len(header))
            # `len(misfit.above)` is a misfit's line index, so only a later line replaces it.
            if len(header) > 1 and not is_prose and (misfit is None or len(misfit.above) < i):
                misfit = _Parts(lines[:i], delimiter, header, lines[i + 1 :], fits_the_rows=False)
    return misfit


def _lines_up(cells: list[str], header: list[Heading]) -> bool:
    """Return whether a row has a cell for each heading, and any further cells are empty."""
    return len(trimmed(cells)) <= len(header) <= len(cells)


def _as_header(line: Line, delimiter: str) -> list[Heading]:
    """Return the line's headings if they say where the modes are, and otherwise [].

    A line with a number is no header. A comment is one only if it begins with an index, or if two
    of its names, or half of them, have a known meaning. So "# Z4 Z5" is a header, but "# Z4 means
    defocus" is not.
    """
    names = _names(line, delimiter)
    header = list(map(headings.parse, names))
    if not headings.give_a_layout(header) or any(map(_text.is_number, names)):
        return []
    if len(names) == 1 and re.search("[,;\t]", names[0]):
        return []  # several names, which another delimiter will split
    if delimiter == " " and any(map(_PROSE.fullmatch, names[1:])):
        return []  # a sentence, with a word such as "the", "of" or "to", as in "Z4 to Z9"
    known = sum(heading.role not in ("", "numbered") for heading in header)
    is_remark = is_comment(line) and known < min(2, len(names) / 2) and header[0].role != "index"
    return [] if is_remark else header


def _without_header(
    lines: list[Line], names: Sequence[str] | None, first_index: Any, notes: Notes
) -> _Parts:
    """Split a file in which no names say where the modes are into its titles and its rows.

    The columns may still have names. These are tried in order:

    1. A header as pandas writes it, with an empty first cell: ",a,b". Giving `names` then raises.
    2. The user's `names`.
    3. A first row of mode indices: "4,5,6".
    4. The last line of text above the numbers: "before,after".

    A file with no rows raises.
    """
    body = [line for line in lines if not is_comment(line)]
    if not body:
        raise ValueError("the file has only comments.")
    delimiter = _bare_delimiter(body, names)
    width = len(trimmed(split(body[-1], delimiter)))  # from the last row, which is no title
    top = list(takewhile(lambda line: is_comment(line) or _is_title(line, delimiter, width), lines))
    rest = lines[len(top) :]
    if not rest:
        raise _text.BadText("there are no rows of numbers in the file.")
    if rows.has_empty_corner(rest, delimiter):
        if names is not None:
            raise ValueError(f"names contradicts the header on {rest[0][0]}. Leave names out.")
        return _Parts(top, delimiter, _column_names(rest[0], delimiter), rest[1:])
    if names is not None:
        return _Parts(top, delimiter, list(map(headings.parse, names)), rest)
    if _take_first_row_as_header(rest, delimiter, first_index, notes):
        return _Parts(top, delimiter, _column_names(rest[0], delimiter), rest[1:])

    # The last line above the numbers may name the columns, or the one before a row of units.
    header_row = len(top) - 1
    if top and _is_units(top[-1]):
        header_row -= 1
    if header_row >= 0:
        header = _column_names(top[header_row], delimiter)
        # A comment counts only if it names several modes, as in "# c4 c5". Above a single column,
        # a name cannot be told from a title.
        are_names = not is_comment(top[header_row]) or _name_terms(header)
        if are_names and len(header) == width > 1:
            return _Parts(top[:header_row], delimiter, header, lines[header_row + 1 :])
    return _Parts(top, delimiter, [], rest)


def _name_terms(header: list[Heading]) -> bool:
    """Return whether a comment has two names such as c4, c5 or focus, coma, and so is no prose."""
    numbered = sum(heading.role == "numbered" for heading in header)
    named = sum(indexing.names_a_mode(heading.name) for heading in header)
    return numbered > 1 or named > 1


def _take_first_row_as_header(
    lines: list[Line], delimiter: str, first_index: Any, notes: Notes
) -> bool:
    """Decide whether a first row of whole numbers numbers the columns, and report any guess.

    An example is "4, 5, 6" above "0.12, -0.30, 0.05". `lines` begin with that row, and the first 20
    are examined. If `first_index` is given, the numbers must count from it. A wrong yes would drop
    a wavefront, so the row stays data whenever it could be one.

    `is_numbering(values, least)` tests for `least` or more rising whole numbers, none negative.
    """
    first, *others = (
        trimmed(split(line, delimiter)) for line in lines[:20] if not is_comment(line)
    )
    others = [row for row in others if len(row) == len(first)]
    # The row is any text labels, such as "run" or an empty corner, and then the would-be indices.
    labels = list(takewhile(lambda cell: not _text.is_number(cell), first))
    cells = first[len(labels) :]
    numbers = np.array([_text.number_or_nan(cell) for cell in cells])

    below = np.array([list(map(_text.number_or_nan, row)) for row in others])
    role = headings.parse(labels[0]).role if labels else ""
    # A label such as "Noll" above distinct indices heads a column, so the whole row is a header.
    if role == "index" and others and is_numbering(np.sort(below[:, 0]), least=1):
        return True

    # Step 1: the numbers must rise like indices, which "wavelength, 450, 550" does only by chance.
    # Two suffice, unless they start at 0, 1 or 2 with no label: "1, 5" may be an index and a value.
    least = 2 if labels or (numbers[:1] > 2).all() else 3
    if not others or role == "wavelength" or not is_numbering(numbers, least):
        return False

    # Step 2: a lost or damaged number, such as "nan", "#REF!" or "1.2x", must not pass for a label.
    if any(map(_DAMAGED.search, labels)):
        return False

    # Step 3: nor must it look like a wavefront of round values. It does if the next row is within
    # 30% of it, as in a series of measurements; if it is written like "4, 5.0"; or if most columns
    # have only whole numbers below it too, so that being whole does not set it apart.
    with np.errstate(invalid="ignore"):  # an infinity is refused later, with its line
        has_fractions = (below % 1 > 0).any(axis=0)
    is_like_the_next_row = (abs(below[0, len(labels) :] - numbers) < 0.3 * numbers).all()
    is_partly_decimal = len({cell.isdigit() for cell in cells}) > 1
    are_others_round = has_fractions[len(labels) :].mean() < 0.5
    if is_like_the_next_row or is_partly_decimal or are_others_round:
        return False
    if first_index is not None and (numbers != first_index + np.arange(len(numbers))).any():
        return False

    # Step 4: an empty corner or a label such as "Noll" settles it. Anything else is a guess: like
    # `report_guess`, `as_indices` warns and returns True if guesses are allowed, or else False.
    if labels and (not labels[0] or role == "index"):
        return True
    if is_count(numbers):  # 0, 1, 2, ... or 1, 2, 3, ...
        return notes.report_guess(f"{lines[0][0]} only counts the columns, so it was left out")
    return as_indices(notes, lines[0][0], numbers)


def _column_names(line: Line, delimiter: str) -> list[Heading]:
    """Return the parsed names in a header line."""
    found = []
    for name in _names(line, delimiter):
        number = _text.number_or_nan(name)
        is_whole = number % 1 == 0  # as in 4.0 or 4e0, which is the name 4
        found.append(headings.parse(f"{number:.0f}" if is_whole else name))
    return found


def _names(line: Line, delimiter: str) -> list[str]:
    """Split a line that may be a header into names, without any leading #."""
    place, text = line
    text = re.sub(r"^\s*#+(?![,;])\s*", "", text)  # in "#,value", the # is a column's name
    # z(2,0) is one name. Its comma hides as a control character, which no line may have.
    text = re.sub(r"(\(\d+), *([-+]?\d+\))", "\\1\a\\2", text)
    if delimiter == " ":  # a unit in brackets belongs to the name before it
        text = re.sub(r"(?<=\S)\s+(?=[(\[])", "", text)
    names: list[str] = []
    for cell in trimmed(split((place, text), delimiter)):
        # A header aligned by eye may have spaces where its rows have a delimiter. Split there only
        # if the last part names coefficients, as in "j   value".
        parts = re.split(r"\s{2,}", cell)
        is_several = headings.parse(parts[-1]).role in ("term", "value")
        names += parts if is_several else [cell]
    return [name.replace("\a", ",") for name in names]


def _is_units(line: Line) -> bool:
    """Return whether a line is a row of units, such as "-, nm" or "-, -".

    It must have only dashes, or else a known unit and no number. Its other words must be short
    enough to be unknown units, and be neither a column's name nor the "in" of "values in nm".
    """
    words = [cell.strip("#()[]") for cell in _text.loose_cells(line[1])]
    if len(words) > 1 and not "".join(words).strip("-–—"):  # only dashes
        return True
    # `spelled` and `stated_unit` give a word's unit or None, but `stated_unit` rejects "PM", which
    # may mean a primary mirror. So "PM" alone does not make a row of units.
    if not any(map(_text.stated_unit, words)) or any(map(_text.is_number, words)):
        return False
    others = [headings.parse(word) for word in words if not units.spelled(word)]
    return all(
        len(other.name) <= _LONGEST_UNIT and other.role in ("", "unit") and other.name != "in"
        for other in others
    )


def _with_a_row_of_units(parts: _Parts) -> _Parts:
    """Remove the row of units below the headings, and return the parts with those units set.

    If that row does not have a cell for each heading, it moves to the remarks above instead.
    """
    line, *below = parts.below
    place, text = line
    cells = [cell.strip("()[] ") for cell in split((place, text.lstrip("# ")), parts.delimiter)]
    if not _lines_up(cells, parts.headings):  # a remark, then, which may still give the unit
        return parts._replace(above=[*parts.above, line], below=below)
    with_units = []
    for heading, cell in zip(parts.headings, cells, strict=False):
        # A dash gives a dimensionless unit, which `parse` ignores, so "value [nm]" keeps its nm.
        # A word that neither `spelled` nor astropy knows becomes an unrecognized unit.
        unit = units.spelled(cell) or u.Unit(cell.strip("-–—"), parse_strict="silent")
        with_units.append(headings.parse(heading.name, unit))
    return parts._replace(headings=with_units, below=below)


def _bare_delimiter(lines: list[Line], names: Sequence[str] | None) -> str:
    """Return the delimiter of a file with no header, where " " stands for any white space.

    It is judged by the last rows that end in a number, since the first lines may be titles. A
    semicolon is never part of a number, so it decides first. Tabs decide only if there are no
    spaces, which may separate cells too. A comma decides if it cannot be part of a number, as in
    "4, 5" or "4,0.5". A row such as "4,25" is ambiguous, and raises unless `names` or the other
    rows settle it. A lone "1,035.75" is two cells, unless `names` has a single column.
    """
    ends = [(text.strip(), _text.loose_cells(text)[-1:]) for _, text in lines[-HEAD:]]
    number_rows = [text for text, last_cell in ends if any(map(_text.is_number, last_cell))]
    last_row = number_rows[-1] if number_rows else ""
    if ";" in last_row:
        return ";"
    # The pattern matches any space but the one before a unit, as in "wavelength [nm]".
    if "\t" in last_row and not any(map(_SPACE_BETWEEN_CELLS.search, number_rows)):
        return "\t"
    if _has_a_comma_between_cells(last_row, names):
        return ","
    # Any comma that is left could be within a number. Take it so if white space separates the
    # cells, or if the row has quotes, since CSV quotes a number that has a comma.
    if "," not in last_row or len(last_row.split()) > 1 or '"' in last_row:
        return " "

    # One comma in a row of digits: two columns of whole numbers, or one with decimal commas.
    if names is not None:
        return "," if len(names) > 1 else " "
    if any("." in text for text in number_rows):  # the decimal mark is a point
        return ","
    # Whole numbers are not written as -0 or 05, so "-0,5" and "1,05" have decimal commas.
    if any(re.fullmatch(r"-0,.*|.*,0\d.*", text) for text in number_rows):
        return " "
    raise ValueError(
        f"{lines[-1][0]}: the comma in {last_row!r:.40} may separate cells or mark decimals. "
        "Pass names=['j', 'value'] for two columns, or names=['value'] for one."
    )


def _has_a_comma_between_cells(row: str, names: Sequence[str] | None) -> bool:
    """Return whether a row has a comma that cannot be part of a number, as in "4, 5" or "4,0.5".

    `row` is a line's text. Of `names`, it matters only whether they name a single column.
    """
    if re.search(r',\s|","', row):
        return True
    words = row.replace('"', "").split()
    # "1,035.75" may be two cells, or one number with its thousands grouped. Alone on its row it is
    # two cells, unless it is quoted or the user names one column. Otherwise it is one number, if
    # every word of the row is a number or a name such as Z4.
    is_alone = len(words) == 1 and '"' not in row and len(names or ()) != 1
    are_cells = all(_text.is_number(word) or headings.parse(word).role == "term" for word in words)
    may_be_grouped = are_cells and not is_alone
    # A decimal comma, as in "4,25", always passes for part of a number.
    return any("," in word and not _text.is_number(word, grouped=may_be_grouped) for word in words)


def _is_title(line: Line, delimiter: str, width: int) -> bool:
    """Return whether a line above the numbers is a title, rather than a row that may be damaged.

    `width` is the number of cells in a row. A title has words, and does not begin with a number. If
    some of its cells are numbers, it must have at least as many words, and another width. So above
    rows of three cells, "Run 7" is a title, but "oops 0.1 0.2" is a row.
    """
    text = line[1]
    cells = trimmed(split(line, delimiter))
    words = re.findall(r"[^\W\d_]+", text)  # runs of letters
    if not words or _text.is_number(_text.loose_cells(text)[0]):
        return False
    if width == 1:  # a lone word may be a damaged number, so a title needs two, or to be a unit
        with_letters = [word for word in text.split() if any(map(str.isalpha, word))]
        return _is_units(line) or len(with_letters) > 1
    numbers = sum(map(_text.is_number, cells))
    return not numbers or (len(cells) != width and len(words) >= numbers)
