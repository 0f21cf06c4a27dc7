"""A table whose columns are named after their modes, such as Z4 and Z5.

Such a name is a "term". A table's `headings` are its parsed column names. A `Heading` with the
`role` "term" has the mode's index as `number`, or its (n, m) as `mode` for a name such as z(2,0).
`mode` is otherwise None. `group` has any other words in the name, such as "err" in Z4_err, and
`is_hexike` marks a name such as H4.

`users_columns` are the positions of the columns of coefficients that the user chose, or [].
`modes_along` is "rows" if each row is a mode, "columns" if each column is, or None if not given.
A `Found` has the `record` of the coefficients, and where in the table they are.
"""

import re

from .. import indexing
from . import headings
from .found import Found, number_by_names, one_in_each_row
from .headings import Heading
from .table import Table


def find(table: Table, users_columns: list[int], modes_along: str | None) -> Found | None:
    """Return a wavefront for each row, or None if the columns are not named after modes."""
    terms = headings.terms(table.headings)  # their positions
    # H1 and H2 may be the names of wavefronts, if the user says that the modes lie elsewhere.
    is_overruled = modes_along == "rows" and all(table.headings[i].is_hexike for i in terms)
    if not terms or is_overruled:
        return None

    value_columns = users_columns or _term_columns(table.headings, terms)
    used = [table.headings[i] for i in value_columns]
    for heading in used:
        if heading.role != "term":
            raise ValueError(
                f"columns includes {heading.name!r}, which is not named like Z4. Leave it out."
            )
    found = one_in_each_row(table, value_columns)
    number_by_names(found.record, used)
    return found


def _term_columns(header: list[Heading], terms: list[int]) -> list[int]:
    """Return the positions of the columns that hold the wavefront: Z4, and not Z4_err beside it.

    `terms` are the positions of all the columns that are named after a mode. Plain names, such as
    Z4, are preferred. Failing those, a single group is used whole, as for M1_Z4 and M1_Z5. Of
    several groups, the names with no other words are used. M1_Z4 beside M2_Z4 has none, and raises.
    """
    plain = [i for i in terms if not header[i].group and not header[i].mode]
    if plain:
        _refuse_misspelled_terms(header, {header[i].number for i in plain})
        return plain

    # Words that name a mode, as in "Z4 focus", do not tell one set of terms from another.
    groups = {header[i].group for i in terms if not indexing.names_a_mode(header[i].group)}
    if len(groups) <= 1:
        return terms
    if "" not in groups:
        raise ValueError(
            f"the columns contain several sets of coefficients: {sorted(groups)!r:.200}. Pass the "
            "names of one set as columns=[...]."
        )
    return [i for i in terms if not header[i].group]  # such as z(2,0) beside z(2,0)_err


def _refuse_misspelled_terms(header: list[Heading], plain_numbers: set[int]) -> None:
    """Raise for Z4_err or Z4x without a Z4, since it may be the coefficient itself.

    `plain_numbers` are the mode indices of the columns with a plain name, such as 4 for Z4.
    """
    for heading in header:
        if heading.role == "term":
            number = heading.number
            renaming = ""
        elif near := re.match(r"z[ _]?([0-9]{1,30})", heading.name, re.IGNORECASE):
            number = int(near[1])  # the name is no term, but begins like one, as Z4x does
            renaming = f", after renaming it Z{number}"
        else:
            continue
        if number not in plain_numbers:
            raise ValueError(
                f"is the column {heading.name!r:.40} a coefficient? Pass the names of all the "
                f"coefficient columns as columns=[...]{renaming}."
            )
