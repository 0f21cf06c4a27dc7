"""Open a file, tell its format from its content, and hand it to that format's reader."""

import gzip
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._checks import inputs
from . import _foreign, _text
from ._record import Record
from ._tables import delimited, ecsv, fits, layout
from ._vendors import codev, thorlabs, zemax, zer

_MAX_BYTES = 100_000_000


def parse(path: Path, modes_along: str | None, columns: Any, names: Sequence[str] | None) -> Record:
    """What the file says. The other arguments are the user's."""
    if modes_along not in (None, "rows", "columns"):
        raise ValueError(f"modes_along must be 'rows' or 'columns', not {modes_along!r:.40}.")
    if isinstance(names, str) or not all(isinstance(name, str) for name in names or []):
        raise TypeError("names must be a list of strings, such as ['j', 'value'].")
    data = _load(path)
    _foreign.refuse_binary(data, path)
    if fits.recognises(data):
        inputs.refuse("a FITS file", names=names)
        return layout.to_record(fits.read(data), modes_along, columns)
    lines = _text.lines(data)
    del data  # a large table is held once, not twice
    if ecsv.recognises(lines):
        inputs.refuse("an ECSV file", names=names)
        return layout.to_record(ecsv.read(lines), modes_along, columns)
    told = {"modes_along": modes_along, "columns": columns, "names": names}
    for vendor in (zemax, zer, thorlabs, codev):
        if vendor.recognises(lines):
            inputs.refuse(vendor.KIND, **told)
            return vendor.read(lines)
    # Term lines alone are also a table, to a user who says how to read it.
    if all(value is None for value in told.values()) and zemax.is_pasted(lines):
        return zemax.read(lines)
    _foreign.refuse_text(lines, path)
    return layout.to_record(delimited.read(lines, names), modes_along, columns)


def _load(path: Path) -> bytes:
    with path.open("rb") as file:
        is_packed = re.match(b"\x1f\x8b", file.peek(2))
        stream: Any = gzip.GzipFile(fileobj=file) if is_packed else file
        pieces, size = [], 0
        try:
            # Neither a pipe nor a packed file tells its size beforehand.
            while size <= _MAX_BYTES and (piece := stream.read(1 << 20)):
                pieces.append(piece)
                size += len(piece)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise ValueError(f"this gzip file is cut off or damaged ({error}).") from None
    if size > _MAX_BYTES:
        when = " once unpacked" if is_packed else ""
        raise ValueError(f"the file is over the limit of {_MAX_BYTES // 10**6} MB{when}. Split it.")
    return b"".join(pieces)
