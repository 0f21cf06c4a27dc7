"""Detect the format of a file of coefficients from its content, and call its reader.

A `Line` is a pair (place, text), with a place such as "line 7". A `Table` has cells and column
`headings`, and its `facts` are what an ECSV or FITS header states. A `Record` holds coefficients as
a file lists them, and a `Stack` holds the named columns of one of our own files for segments, a
field or wavelengths. `Notes` collects a file's warnings, and says whether its reader may guess.

These arguments are the user's, and are None if left out. `modes_along` says whether the "rows" or
the "columns" are the modes. `columns` chooses those with coefficients, by name or position. `names`
names the columns of a text with no header. `first_index` is the index of the first mode, and `hdu`
chooses a FITS extension. `inputs.refuse` raises for one that is given but does not apply.
"""

from collections.abc import Sequence
from typing import Any, cast

from .._checks import inputs
from . import opening
from . import text as _text
from .formats import codev, delimited, ecsv, fits, thorlabs, zemax, zemax_map, zer, zygo
from .record import Notes, Record, Stack, StackHeader
from .tables import layout
from .tables.table import Table
from .text import Line

_MAX_BYTES = 100_000_000
_VENDORS = zemax, zer, thorlabs, codev
ADVICE_FOR_BAD_TEXT = (
    "If the file is a plain table, correct that line. If it is in another format, pass its numbers "
    "to FastZernikeWFE. For a map, use read_map and fit_wfe."
)


def parse(
    path: Any,
    modes_along: str | None,
    columns: Any,
    names: Sequence[str] | None,
    first_index: Any,
    guess: Any,
    hdu: Any,
) -> Record | Stack:
    """Parse a file of coefficients, and raise for a map.

    Return a `Stack` if `write_wfe` wrote it for segments, a field or wavelengths, and otherwise a
    `Record`. `guess` is whether the readers may infer what the file suggests but does not state.
    `first_index` serves here only to interpret a plain text table; the caller renumbers the modes.
    """
    if modes_along not in (None, "rows", "columns"):
        raise ValueError(f"modes_along must be 'rows' or 'columns', not {modes_along!r:.40}.")
    if isinstance(names, str) or not all(isinstance(name, str) for name in names or []):
        raise TypeError("names must be a list of strings, such as ['j', 'value'].")
    notes = Notes(may_guess=inputs.flag(guess, "guess"))
    data = opening.load(path, _MAX_BYTES, "Save its numbers as CSV.")

    # The binary formats come first, while `data` is still bytes.
    if fits.recognizes(data):
        inputs.refuse("a FITS file", names=names)
        return _of_a_table(fits.read(data, hdu, notes), modes_along, columns)
    if zygo.recognizes(data):
        raise ValueError(f"this is {zygo.KIND}, which contains a map. Use read_map, or fit_wfe.")
    inputs.refuse("a text file", hdu=hdu)
    lines = _text.lines(data)
    del data  # a large table is held once, not twice
    if ecsv.recognizes(lines):
        inputs.refuse("an ECSV file", names=names)
        return _of_a_table(ecsv.read(lines, notes), modes_along, columns)

    # The vendors' formats, and then any other text.
    if zemax_map.has_a_grid(lines):
        raise ValueError(
            f"this is a grid, not coefficients. For {zemax_map.KIND} use read_map, or fit_wfe."
        )
    table_arguments = {"modes_along": modes_along, "columns": columns, "names": names}
    has_table_arguments = any(value is not None for value in table_arguments.values())
    vendor = _vendor(lines, has_table_arguments)
    if vendor is None:
        return _of_a_table(delimited.read(lines, names, first_index, notes), modes_along, columns)
    inputs.refuse(vendor.KIND, **table_arguments)
    record: Record = vendor.read(lines)
    record.notes.may_guess = notes.may_guess  # a vendor's reader starts its own notes
    return record


def _vendor(lines: list[Line], has_table_arguments: bool) -> Any:
    """Return the module that reads these lines, or None if they are in no vendor's format.

    `has_table_arguments` is whether the user passed `modes_along`, `columns` or `names`.
    """
    for vendor in _VENDORS:
        if vendor.recognizes(lines):
            return vendor
    # Rows pasted from a Zemax listing lack its title. They are read as a plain table instead if the
    # user says how.
    return zemax if zemax.is_pasted(lines) and not has_table_arguments else None


def _of_a_table(table: Table, modes_along: str | None, columns: Any) -> Record | Stack:
    """Return the coefficients in a table, as a `Stack` if its header has a "kind".

    Only our own files have that entry, such as "segments" or "field". They name every column, so
    `modes_along` and `columns` are ignored. Any other table gives a `Record`, and its layout is
    inferred where those two are None.
    """
    if "kind" not in table.facts:
        return layout.to_record(table, modes_along, columns)
    own_columns = {}
    for i, heading in enumerate(table.headings):
        values = table.numbers([i])[:, 0]  # column i, from an array (row, 1)
        own_columns[heading.name] = values if heading.unit is None else values << heading.unit
    return Stack(own_columns, cast(StackHeader, table.facts))
