"""Text as people save it: any common encoding, line ending and decimal mark.

A `Line` is a place, such as "line 7", and the text of a line or a cell there.
"""

import codecs
import io
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

import astropy.units as u
import numpy as np

from .._checks import units
from .._numerics.arrays import Array

Line = tuple[str, str]  # where it is, as in "line 7", and what it holds


class BadText(ValueError):
    """A line cannot be read. `opening.about` adds advice that suits the kind of file."""


_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's mark, with which it starts
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\f": " ", "\ufeff": ""}
_BLOCK = 1 << 18  # the characters that are worked on at a time
_CONTROLS = [chr(code) for code in (*range(9), *range(14, 32))]
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([ed][-+]?\d+)?", re.ASCII | re.IGNORECASE)
# Thousands that can be read only one way: 1,035.75, 1.035,75, 1 035,75 or 1,035,750.
_THOUSANDS = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<mark>[,.']| (?=.*,))\d{3}"
    r"(?:((?P=mark)\d{3})*(?!(?P=mark))[.,]\d+|((?P=mark)\d{3})+)",
    re.ASCII,
)
_PLAIN = str.maketrans(",dD", ".ee")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}")


def lines(data: bytes) -> list[Line]:
    """Return the lines of a text file, without blank ones and Markdown's ``` fences."""
    return [line for block in blocks(data) for line in block]


def blocks(data: bytes) -> Iterator[list[Line]]:
    """Yield the lines of a text file in nonempty blocks, so that they are never all in memory.

    Characters such as the Unicode minus become their ASCII look-alikes. Lines of nothing but white
    space, delimiters and backticks are skipped, but still count in the line numbers.
    """
    # The stream turns every kind of line end into \n. str.splitlines would also break lines at
    # characters that Latin-1 makes of other scripts' letters.
    stream = io.TextIOWrapper(io.BytesIO(data), encoding(data))
    first_number = 1
    is_empty = True
    next_text = _next_block(stream)
    while next_text:
        text = next_text
        next_text = _next_block(stream)
        if not next_text:
            text = text.rstrip("\x1a")  # the mark with which DOS ends a file
        for lookalike, plain in _LOOKALIKES.items():
            if lookalike in text:
                text = text.replace(lookalike, plain)
        _refuse_controls(text, first_number)
        all_lines = text.split("\n")
        numbered = enumerate(all_lines, start=first_number)
        block = [(f"line {number}", line) for number, line in numbered if line.strip(" \t,;`")]
        first_number += len(all_lines) - 1
        if block:
            is_empty = False
            yield block
    if is_empty:
        raise ValueError("the file is empty.")


def line_number(line: Line) -> int:
    """Return a line's number, counted from 1 as in an editor."""
    return int(line[0].removeprefix("line "))


def encoding(data: bytes) -> str:
    """Return the name of a file's encoding, from its byte order mark or else from its content.

    Text that is neither UTF-16 nor valid UTF-8 is taken to be Latin-1.
    """
    for mark, name in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return name
    # Without a mark, UTF-16 shows as a zero in most alternate bytes.
    head = data[:4096]
    for alternate, name in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if 2 * alternate.count(0) > len(alternate):
            return name
    try:
        if not data.isascii():  # ASCII is valid UTF-8, and quicker to test
            data.decode("utf-8")
    except UnicodeDecodeError:
        return "latin-1"  # only remarks and µ differ between the code pages
    return "utf-8"


def numbers(block: list[Line]) -> Array:
    """Return all the finite numbers in some lines, separated by spaces or semicolons.

    A comma is a decimal mark. Any cell that is not a finite number raises.
    """
    text = " ".join(text for _, text in block).replace(";", " ")
    # float() is fast, but it also accepts 1_0, nan and non-ASCII digits.
    if text.isascii() and "_" not in text:
        with suppress(ValueError):  # on failure, fall through to the slow way
            values = np.array(text.replace(",", ".").split(), float)
            if np.isfinite(values).all():
                return values
    # The slow way reads the other forms, such as 1.5D-3, and names the line of a bad cell.
    cells = [(place, cell) for place, text in block for cell in text.replace(";", " ").split()]
    return np.array([number(cell, place) for place, cell in cells])


def loose_cells(text: str) -> list[str]:
    """Split a line at every usual delimiter at once, and drop quotes and empty cells."""
    return re.findall(r'[^\s,;"]+', text)


def is_number(cell: str, grouped: bool = True) -> bool:
    """Return whether a cell is a number. If `grouped`, one such as 1,035.75 counts too."""
    return bool(_NUMBER.fullmatch(cell) or (grouped and _THOUSANDS.fullmatch(cell)))


def number_or_nan(cell: str) -> float:
    """Parse a number such as 1.5, 1,5, 1.5D-3 or 1,035.75, and return NaN for any other text."""
    cell = cell.strip()
    if _NUMBER.fullmatch(cell):
        return float(cell.translate(_PLAIN))  # the comma becomes a point, and D becomes e
    grouped = _THOUSANDS.fullmatch(cell)  # its "mark" is the thousands separator
    return number_or_nan(cell.replace(grouped["mark"], "")) if grouped else math.nan


def number(cell: str, place: str) -> float:
    """Parse a finite number, or raise an error that begins with `place`, such as "line 7"."""
    if not cell:
        raise ValueError(f"{place}: a cell is empty or cut off. Write 0 for a mode that is absent.")
    value = number_or_nan(cell)
    if not math.isfinite(value):
        raise BadText(f"{place}: {cell!r:.40} is not a finite number.")
    return value


def length_or_none(cell: str, word: str) -> u.Quantity | None:
    """Return the length that a number and a unit give, as "633" and "nm" do, or else None."""
    unit = units.spelled(word)
    if unit and units.is_length(unit) and is_number(cell):
        return number_or_nan(cell) * unit
    return None


def stated_unit(word: str) -> u.UnitBase | None:
    """Return the unit that a word names, or None. "PM" is none: it may mean a primary mirror."""
    return None if word == "PM" else units.spelled(word)


def of_a_surface(quote: str) -> str:
    """Return the warning for values that may be heights. `quote` is the evidence from the file."""
    return (
        f"{quote}, so the values are surface heights, not a wavefront. Multiply them by 2 for a "
        "mirror at normal incidence, or by the step in refractive index for a lens."
    )


def length_unit(word: str, what: str) -> u.UnitBase:
    """Parse the unit of length that a program wrote, or raise an error that calls it `what`.

    A change of code page can replace µ with "?" or other non-ASCII characters, so those before an m
    mean micrometers.
    """
    is_mangled_micrometer = re.fullmatch(r"(\?|[^\x00-\x7f])+m", word, re.IGNORECASE)
    unit = u.um if is_mangled_micrometer else units.spelled(word)
    if unit is None or not unit.is_equivalent(u.m):
        raise ValueError(f"{what} {word!r:.20} is unknown; write µm or um.")
    return unit


def check_marks(cells: Iterable[Line], may_mix: bool = True) -> None:
    """Raise for a table in which a comma or a point might separate thousands.

    Cells such as 1,035 and 1.035 are ambiguous, so the other cells decide:

    - Beside 2,500.75, which shows that commas separate thousands, 1,035 raises and 1.035 passes.
    - Otherwise, if both marks occur, any ambiguous cell raises.
    - With commas alone, 1,035 passes beside 0,5, but raises if every comma is ambiguous.
    - With points alone, nothing raises.

    `may_mix` is False if the table is known to contain no point, which allows an early return.
    """
    first_ambiguous: dict[str, Line] = {}  # for each mark
    marks = set()
    grouping_marks = set()  # those that some cell shows to separate thousands
    are_all_ambiguous = True
    for place, cell in cells:
        if "," not in cell and "." not in cell:
            continue
        mark = "," if "," in cell else "."
        marks.add(mark)
        if _GROUPED.fullmatch(cell):  # ambiguous, as 1,035 and 1.035 are
            first_ambiguous.setdefault(mark, (place, cell))
            continue
        if not may_mix:  # with commas alone, one unambiguous cell makes them decimal commas
            return
        are_all_ambiguous = False
        if grouped := _THOUSANDS.fullmatch(cell):  # such as 1,035.75
            grouping_marks.add(grouped["mark"])

    for mark, (place, cell) in first_ambiguous.items():
        if grouping_marks:
            is_unclear = mark in grouping_marks
        else:
            is_unclear = "," in marks and ("." in marks or are_all_ambiguous)
        if is_unclear:
            raise ValueError(
                f"{place}: the mark in {cell!r} may be a decimal or a thousands separator. Save "
                "the file with decimal points and no digit grouping."
            )


def _next_block(stream: io.TextIOWrapper) -> str:
    """Return about `_BLOCK` characters that end with a whole line, or "" at the end of the file."""
    try:
        return stream.read(_BLOCK) + stream.readline()
    except UnicodeError:
        raise ValueError(
            f"the file is binary, or {stream.encoding} that is cut off or damaged."
        ) from None


def _refuse_controls(text: str, first_number: int) -> None:
    """Raise for a control character in `text`, whose first line has the number `first_number`."""
    positions = [text.find(control) for control in _CONTROLS if control in text]
    if positions:
        first = min(positions)
        number = first_number + text.count("\n", 0, first)
        raise BadText(
            f"line {number} has the control character {text[first]!r}, so this is a binary file or "
            "damaged text."
        )
