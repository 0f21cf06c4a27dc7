"""Remarks that have a fixed form, and so state something. Any other is left to `guesses`."""

import re
from typing import Any

from ..._schemes import Scheme
from .. import text as _text
from ..record import Clue, Record, Start
from .headings import ORDERINGS

_ORDERING = "|".join(ORDERINGS)
_TERMS = "(?:terms|modes|zernikes|values|coefficients)"
_UNIT = r"(?:in |[:=] ?)?[(\[]?(?P<unit>[^\W\d_]+)[)\]]?(?: rms)?"
_LENGTH = r" ?[:=] ?(?P<number>[\d.]+) ?(?P<word>[^\W\d_]+)"
_FORMS = [
    rf"(?:units? ?|(?:all )?{_TERMS} ?(?:are )?)?{_UNIT}",
    rf"(?=.*(?:z\d|{_TERMS}))(?:(?:{_ORDERING}) )?(?:{_TERMS}:? )?\(?z?(?P<first>\d+) ?"
    rf"(?:[-–]|\.\.+|to) ?z?(?P<last>\d+)\)?(?: {_UNIT})?",
    rf"(?:convention|ordering) ?[:=] ?(?P<convention>{_ORDERING})",
    rf"(?P<length>wavelength){_LENGTH}",
    rf"(?:pupil )?(?P<length>radius|diameter){_LENGTH}",
]


def add_statements(record: Record, text: str, quote: str) -> bool:
    """Put what a remark states into the record. Each of its clauses must have a fixed form."""
    clauses = [_stated(" ".join(part.split())) for part in re.split("[,;]", text.strip("#. \t,;"))]
    if not all(clauses):
        return False
    for name, value in (item for clause in clauses for item in clause.items()):
        if name == "range":
            record.start = record.start or Start(value[0], value[1], quote, is_stated=True)
        elif (first := record.clues.setdefault(name, Clue(value, quote, True))).value != value:
            record.notes.warnings.append(f"{quote}, which was ignored because {first.quote}.")
    return True


def _stated(clause: str) -> dict[str, Any]:
    for form in _FORMS:
        if not (found := re.fullmatch(form, clause, re.IGNORECASE)):
            continue
        parts, stated = found.groupdict(), dict[str, Any]()
        if word := parts.get("unit"):
            # Alone, these words are more likely to head a column than to name a unit.
            is_heading = clause.casefold() in ("m", "wave", "lambda", "λ")
            stated["unit"] = None if is_heading else _text.stated_unit(word)
        if parts.get("first"):
            stated["range"] = int(parts["first"]), int(parts["last"])
        if word := parts.get("convention"):
            stated["convention"] = Scheme.of(ORDERINGS[word.lower()])
        if name := (parts.get("length") or "").lower():
            size: Any = _text.length_or_none(parts["number"], parts["word"])
            is_halved = name == "diameter" and size is not None
            stated["radius" if is_halved else name] = size / 2 if is_halved else size
        if all(value is not None for value in stated.values()):
            return stated
    return {}
