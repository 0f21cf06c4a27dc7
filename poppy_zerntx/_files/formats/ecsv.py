"""astropy's ECSV tables.

A `Line` is a pair (place, text), where the place is for messages, as in "line 7".
A `Table` has parsed column names, `values` (row, column), the file's comments as `remarks`, and the
settings that its header states, such as the radius, as `facts`.
"""

import io
import re

from astropy import table

from ..._checks.warning import without_astropy_warnings
from .. import metadata
from ..record import Notes
from ..tables import headings
from ..tables.table import Table
from ..text import Line
from . import rows


def recognizes(lines: list[Line]) -> bool:
    return any(_is_signature(text) for _, text in lines[:10])


def read(lines: list[Line], notes: Notes) -> Table:
    """Return the table in an ECSV file. `notes` collects the warnings.

    astropy parses the header. The rows are parsed as plain text, so that errors name their line.
    """
    # Skip anything above the line "# %ECSV".
    start = next(i for i, (_, text) in enumerate(lines) if _is_signature(text))
    lines = lines[start:]
    body = [line for line in rows.whole_rows(lines) if not rows.is_comment(line)]
    if not body:
        raise ValueError(f"the file is cut off in its ECSV header, after {lines[-1][0]}.")
    # With the first line of the body, which names the columns, this is a table without rows.
    header = [text.strip() for _, text in lines[: lines.index(body[0]) + 1]]
    # An array column is declared as in "subtype: float64[37]".
    if any(re.search(r"subtype: *['\"]?\w+\[[\d,]+\]", text) for text in header):
        raise ValueError(
            "a column holds an array in each row, which is not supported. Read it with "
            "astropy.table.QTable.read, and pass each array to FastZernikeWFE."
        )
    try:
        with without_astropy_warnings():  # about units and types that we do not use
            no_rows = table.Table.read(header, format="ascii.ecsv")
    except Exception as error:  # YAML and astropy raise many kinds
        raise ValueError(f"the ECSV header, up to {body[0][0]}, is damaged: {error}") from error
    metadata.check_version(no_rows.meta)  # refuse a newer format before its rows can fail
    commas = any(re.fullmatch(r"# delimiter: *['\"]?,['\"]?", text) for text in header)
    delimiter = "," if commas else " "
    units = {name: getattr(column, "unit", None) for name, column in no_rows.columns.items()}
    names = rows.split(body[0], delimiter)
    parsed_names = [headings.parse(name, units.get(name)) for name in names]
    comments = no_rows.meta.get("comments")
    remarks = [("a comment", str(text)) for text in comments] if isinstance(comments, list) else []
    result = rows.to_table(body[1:], delimiter, parsed_names, remarks, notes)
    # `is_text=False` keeps errors from suggesting names=, which ECSV files do not accept.
    return result._replace(facts=metadata.facts(no_rows.meta, len(result.values)), is_text=False)


def to_bytes(coefficients: table.Table) -> bytes:
    """Return the content of an ECSV file for a table."""
    text = io.StringIO()
    coefficients.write(text, format="ascii.ecsv")
    return text.getvalue().encode()


def _is_signature(text: str) -> bool:
    return text.lstrip().upper().startswith("# %ECSV")
