"""Remarks that have a fixed form, and so state something. Any other is left to `guesses`.

A `Record` holds the coefficients that were read. Its `clues` map a setting, such as "unit", to a
value and a quotation of its source, and its `start` is the range of its modes, or None. `is_stated`
marks either as a statement, which applies without a warning that it is a guess.
"""

import re
from typing import Any

from ..._conventions import ResolvedConvention
from .. import text as _text
from ..record import Clue, Record, Start
from .headings import ORDERINGS

_ORDERING = "|".join(ORDERINGS)
_TERMS = "(?:terms|modes|zernikes|values|coefficients)"
_UNIT = r"(?:in |[:=] ?)?[(\[]?(?P<unit>[^\W\d_]+)[)\]]?(?: rms)?"
_LENGTH = r" ?[:=] ?(?P<number>[\d.]+) ?(?P<word>[^\W\d_]+)"
_FORMS = [
    # "units: nm", "all terms are in waves"
    rf"(?:units? ?|(?:all )?{_TERMS} ?(?:are )?)?{_UNIT}",
    # "Z4-Z28 in um", "Noll terms 4 to 11"
    rf"(?=.*(?:z\d|{_TERMS}))(?:(?:{_ORDERING}) )?(?:{_TERMS}:? )?\(?z?(?P<first>\d+) ?"
    rf"(?:[-–]|\.\.+|to) ?z?(?P<last>\d+)\)?(?: {_UNIT})?",
    # "convention: noll"
    rf"(?:convention|ordering) ?[:=] ?(?P<convention>{_ORDERING})",
    # "wavelength: 633 nm"
    rf"(?P<length>wavelength){_LENGTH}",
    # "pupil diameter = 6 mm"
    rf"(?:pupil )?(?P<length>radius|diameter){_LENGTH}",
]


def statements(text: str) -> list[tuple[str, Any]]:
    """Return what a remark such as "# units: nm, convention: noll" states, as (name, value) pairs.

    If any clause has none of the `_FORMS`, the whole remark is prose, and the list is empty.
    """
    found: list[tuple[str, Any]] = []
    for clause in re.split("[,;]", text.strip("#. \t,;")):
        stated = _stated(" ".join(clause.split()))
        if not stated:
            return []
        found += stated.items()
    return found


def add_statement(record: Record, name: str, value: Any, quote: str) -> None:
    """Put one of the `statements` into the record. Of two that differ, the first counts.

    `name` is "range" for the first and last mode index, or else the name of an argument, such as
    "unit". `quote` is how warnings cite the remark.
    """
    if name == "range":
        first, last = value
        record.start = record.start or Start(first, last, quote, is_stated=True)
        return
    earlier = record.clues.setdefault(name, Clue(value, quote, is_stated=True))
    if earlier.value != value:
        record.notes.warnings.append(f"{quote}, which was ignored because {earlier.quote}.")


def _stated(clause: str) -> dict[str, Any]:
    """Return {name: value} for a clause such as "wavelength: 633 nm", or {} if it is prose.

    The first of the `_FORMS` that matches, and whose words can all be parsed, is used.
    """
    for form in _FORMS:
        found = re.fullmatch(form, clause, re.IGNORECASE)
        if not found:
            continue
        stated = _values(clause, found.groupdict())
        if all(value is not None for value in stated.values()):
            return stated
    return {}


def _values(clause: str, parts: dict[str, Any]) -> dict[str, Any]:
    """Return {name: value} for the named groups, `parts`, of the form that `clause` matched.

    Each form has only some of the groups: "unit", the mode indices "first" and "last",
    "convention", or "length", "number" and "word", which are the three words of "radius: 3 mm".
    A value is None if it cannot be parsed, as for an unknown unit. A diameter becomes a radius.
    """
    stated: dict[str, Any] = {}
    if parts.get("unit"):
        # Alone, these words are more likely to head a column than to name a unit.
        is_heading = clause.casefold() in ("m", "wave", "lambda", "λ")
        stated["unit"] = None if is_heading else _text.stated_unit(parts["unit"])
    if parts.get("first"):
        stated["range"] = int(parts["first"]), int(parts["last"])
    if parts.get("convention"):
        stated["convention"] = ResolvedConvention.of(ORDERINGS[parts["convention"].lower()])
    if parts.get("length"):
        name = parts["length"].lower()
        size = _text.length_or_none(parts["number"], parts["word"])
        if name == "diameter" and size is not None:
            stated["radius"] = size / 2
        else:
            stated[name] = size
    return stated
