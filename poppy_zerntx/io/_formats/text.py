"""Text as people save it: any common encoding, line ending and decimal mark."""

import codecs
import math
import re
from collections.abc import Iterable

import astropy.units as u

from ..._checks import units

Line = tuple[str, str]  # where it is, as in "line 7", and what it holds

NOT_A_TABLE = (
    "If the file is a plain table, that is a fault in it. If it is in another format, pass its "
    "numbers to FastZernikeWFE. For a map, use read_map and fit_wfe."
)

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's mark, with which it starts
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Replaced in this order.
_LOOKALIKES = {
    "\r\n": "\n",
    "\r": "\n",
    "\u2212": "-",
    "\xa0": " ",
    "\u202f": " ",
    "\f": " ",
    "\ufeff": "",
}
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
    """The lines of a text file that are not blank, nor the fence around something pasted."""
    text = _decode(data).rstrip("\x1a")
    for lookalike, plain in _LOOKALIKES.items():
        text = text.replace(lookalike, plain) if lookalike in text else text
    if controls := [at for control in _CONTROLS if (at := text.find(control)) >= 0]:
        line = text.count("\n", 0, min(controls)) + 1
        raise ValueError(
            f"line {line} has the control character {text[min(controls)]!r}, so this is a binary "
            f"file or damaged text. {NOT_A_TABLE}"
        )
    # str.splitlines would also break at characters that Latin-1 makes of other scripts' letters.
    numbered = enumerate(text.split("\n"), start=1)
    found = [(f"line {number}", line) for number, line in numbered if line.strip(" \t,;`")]
    if not found:
        raise ValueError("the file is empty.")
    return found


def loose_cells(text: str) -> list[str]:
    """A line's cells, whatever its delimiter."""
    return re.findall(r'[^\s,;"]+', text)


def is_number(cell: str, grouped: bool = True) -> bool:
    """Whether a cell is a number, which may have its thousands set off if `grouped`."""
    return bool(_NUMBER.fullmatch(cell) or (grouped and _THOUSANDS.fullmatch(cell)))


def number_or_nan(cell: str) -> float:
    """A number with a decimal point or comma, or NaN for any other text."""
    cell = cell.strip()
    if _NUMBER.fullmatch(cell):
        return float(cell.translate(_PLAIN))
    grouped = _THOUSANDS.fullmatch(cell)
    return number_or_nan(cell.replace(grouped["mark"], "")) if grouped else math.nan


def number(cell: str, place: str) -> float:
    """A finite number."""
    if not cell:
        raise ValueError(f"{place}: a cell is empty or cut off. Write 0 for a term that is absent.")
    if not math.isfinite(value := number_or_nan(cell)):
        raise ValueError(f"{place}: {cell!r:.40} is not a finite number. {NOT_A_TABLE}")
    return value


def length_or_none(cell: str, word: str) -> u.Quantity | None:
    """The length that a number with a decimal point and the word after it give, if they are one."""
    unit = units.spelled(word)
    return (
        number_or_nan(cell) * unit if unit and unit.is_equivalent(u.m) and is_number(cell) else None
    )


def stated_unit(word: str) -> u.UnitBase | None:
    """The unit that a word in a table states. In capitals, PM is as likely a primary mirror."""
    return None if word == "PM" else units.spelled(word)


def of_a_surface(quote: str) -> str:
    """The warning for values that may be heights."""
    return (
        f"{quote}, so take these as heights of a surface, not as a wavefront. A mirror at normal "
        "incidence doubles them, and a lens multiplies them by its step in index."
    )


def length_unit(word: str, what: str) -> u.UnitBase:
    """The unit that a program wrote. A change of code page can turn µ into any non-letter."""
    unit = (
        u.um if re.fullmatch(r"(\?|[^\x00-\x7f])+m", word, re.IGNORECASE) else units.spelled(word)
    )
    if unit is None or not unit.is_equivalent(u.m):
        raise ValueError(f"{what} {word!r:.20} is unknown; write µm or um.")
    return unit


def check_marks(cells: Iterable[Line], may_mix: bool = True) -> None:
    """Refuse a table in which a comma or a point might separate thousands.

    With both marks about, one such cell raises the doubt; with commas alone, it takes them all. A
    number such as 1,035.75 settles which mark is which.
    """
    doubtful: dict[str, Line] = {}
    marks, grouping, is_all = set(), set(), True
    for place, cell in cells:
        if "," in cell or "." in cell:
            marks.add(mark := "," if "," in cell else ".")
            if _GROUPED.fullmatch(cell):
                doubtful.setdefault(mark, (place, cell))
            elif may_mix:
                is_all, grouped = False, _THOUSANDS.fullmatch(cell)
                grouping |= {grouped["mark"]} if grouped else set()
            else:
                return
    for mark, (place, cell) in doubtful.items():
        if mark in grouping if grouping else "," in marks and ("." in marks or is_all):
            raise ValueError(
                f"{place}: the mark in {cell!r} may set off decimals or thousands. Save the file "
                "with decimal points and no digit grouping."
            )


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    # Without a mark, UTF-16 shows as a zero in most alternate bytes.
    head = data[:4096]
    for zeros, name in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if encoding is None and 2 * zeros.count(0) > len(zeros):
            encoding = name
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(
                f"the file is binary, or {encoding} that is cut off or damaged."
            ) from None
        return data.decode("latin-1")  # only remarks and µ differ between the code pages
