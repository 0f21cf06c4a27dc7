"""astropy's ECSV tables."""

import io
import re
import warnings

from astropy.table import Table

from . import _delimited, _headings, _metadata
from ._layout import Cells
from ._text import Line


def recognises(lines: list[Line]) -> bool:
    return any(_is_signature(text) for _, text in lines[:10])


def read(lines: list[Line]) -> Cells:
    """astropy reads the header; the rows go the way of all text, so that errors name their line."""
    lines = lines[next(i for i, (_, text) in enumerate(lines) if _is_signature(text)) :]
    body = _delimited.without_comments(lines)
    if not body:
        raise ValueError(f"the file is cut off in its ECSV header, after {lines[-1][0]}.")
    header = [text.strip() for _, text in lines[: lines.index(body[0]) + 1]]
    try:
        with warnings.catch_warnings(action="ignore"):  # about units and types that we do not use
            table = Table.read(header, format="ascii.ecsv")
    except Exception as error:  # YAML and astropy raise many kinds
        raise ValueError(f"the ECSV header, up to {body[0][0]}, is damaged: {error}") from error
    _metadata.check_version(table.meta)
    commas = any(re.fullmatch(r"# delimiter: *['\"]?,['\"]?", text) for text in header)
    delimiter = "," if commas else " "
    given = {name: getattr(column, "unit", None) for name, column in table.columns.items()}
    names = _delimited.split(body[0], delimiter)
    headings = [_headings.parse(name, given.get(name)) for name in names]
    cells = _delimited.to_cells(body[1:], delimiter, headings)
    return cells._replace(facts=_metadata.facts(table.meta, len(cells.rows)))


def to_bytes(table: Table) -> bytes:
    text = io.StringIO()
    table.write(text, format="ascii.ecsv")
    return text.getvalue().encode()


def _is_signature(text: str) -> bool:
    return text.lstrip().upper().startswith("# %ECSV")
