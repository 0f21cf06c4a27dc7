"""Rows that are labeled with their modes, such as Z4. Such labels outrank a row's position.

In a table with such labels, a row that is labeled as the wavelength gives the wavelengths, and a
row that names no mode is left out.

A label is parsed to a `Heading`. One like Z4 has the `role` "term" and the `number` 4, and
`headings.terms` returns the positions of those. `table.having(*roles)` lists the columns whose
names have one of the roles, and `table.only(rows)` is the table of some rows.
"""

import re

from .. import indexing
from ..record import Start
from . import headings
from .headings import Heading
from .table import Table

_FIRST_ROWS = 50  # these must show that there are such labels, since parsing them all is slow


def select(table: Table, modes_along: str | None) -> tuple[Table, Table | None, Start | None]:
    """Return the table's rows of coefficients, its row of wavelengths, and its range of modes.

    Rows labeled "wavelength, focus, Z5, Z6, notes" give a table of the middle three, a table of the
    first, and the range 4 to 6. The second result is None without a wavelength row. The range is
    None if all the kept labels have a number, or none has.

    The table is returned whole if it has only one row, if its labels include neither a term nor
    exactly one wavelength, or if the user's `modes_along` is "columns" (each column is a mode).
    """
    labels = [] if modes_along == "columns" else _labels(table)
    terms = headings.terms(labels)
    waves = [i for i, label in enumerate(labels) if label.role == "wavelength"]
    if len(labels) < 2 or not (terms or len(waves) == 1):
        return table, None, None
    # The wavelengths' label heads every column of their table, so that each has its unit.
    row = table.only(waves)._replace(headings=[labels[i] for i in waves[:1]] * len(table.headings))
    # If the last term's number is its position from 1, as in "bias, tx, ty, Z4", all the rows
    # before it are modes, whatever their labels.
    last_mode_row = terms[-1] if terms and labels[terms[-1]].number == terms[-1] + 1 else 0
    kept = [i for i in range(len(labels)) if i not in waves]
    # Beside terms, any other row needs a label that may be a mode's: a number, a name or a blank.
    kept = [i for i in kept if not terms or i < last_mode_row or _may_be_a_mode(labels[i])]
    return table.only(kept), row if waves else None, _start([labels[i] for i in kept])


def _labels(table: Table) -> list[Heading]:
    """Return each row's parsed label, if a leading column of text has one like Z4 or "wavelength".

    The list is empty if it has none, or if the other columns already say where the modes are.
    """
    # The first column of text, or a position past the end if there is none.
    column = min(table.text_columns(), default=len(table.headings))
    # A key is another column that holds mode indices or radial orders.
    has_a_key = any(map(table.has_numbers, set(table.having("index", "n")) - {column}))
    # A key, or columns named like Z4, already give the modes. Text is a label only if nothing but
    # pandas' index (the role "counter") comes before it.
    if has_a_key or headings.terms(table.headings) or column > len(table.having("counter")):
        return []
    cells = [cell for _, (cell,) in table.rows([column])]
    roles = {headings.parse(cell).role for cell in cells[:_FIRST_ROWS]}  # parsing all is slow
    return list(map(headings.parse, cells)) if roles & {"term", "wavelength"} else []


def _may_be_a_mode(label: Heading) -> bool:
    """Return whether a label has a mode's number or name, is a misspelled one, or is missing."""
    is_like_a_term = label.role == "term" or re.match(r"(?i)z?[\W_]*(\d|$)", label.name)
    return bool(is_like_a_term) or indexing.names_a_mode(label.name)


def _start(labels: list[Heading]) -> Start | None:
    """Return the range of modes that partly numbered labels imply: 4 to 6 for "focus, Z5, Z6".

    Return None if all the labels have a number, or none has. Raise if the numbers do not match the
    rows' positions.
    """
    # Each numbered label implies an index for the first row, and they must all agree.
    first_indices = {labels[i].number - i for i in headings.terms(labels)}
    unnumbered = [label.name for label in labels if label.role != "term"]
    if not (first_indices and unnumbered):
        return None
    first = first_indices.pop()
    if first_indices or first < 0:
        raise ValueError(f"which mode is {unnumbered[0]!r:.40}? Label it like Z4, or delete it.")
    return Start(first, first + len(labels) - 1, f"the labels count from {first}", is_stated=True)
