"""Open a file, tell its format from its content, and hand it to that format's reader."""

import gzip
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import astropy.units as u

from ..._checks import inputs
from .._record import Notes, Record
from .._tables import layout
from . import codev, delimited, ecsv, fits, thorlabs, zemax, zer
from . import text as _text

_MAX_BYTES = 100_000_000
# How the files begin that are not read.
_FOREIGN = {
    rb"\x93NUMPY|PK\x03\x04.{26}[^/]{1,99}?\.npy": "a NumPy file",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "a binary spreadsheet or a zip archive",
    rb"MATLAB \d\.\d|\x89HDF": "a MATLAB or HDF5 file",
    rb"BZh\d1AY|\xfd7zXZ": "packed with bzip2 or xz",
    rb"\s*[{\[].*[}\]]\s*$": "JSON",
    rb"---\r?\n|%YAML": "YAML",
    rb"\s*<[?!a-zA-Z][^\n]*>": "XML or HTML",
}


@contextmanager
def about(path: Any) -> Iterator[None]:
    """Put the file's name in front of each error."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, not {path!r:.60}.")
    try:
        yield
    except (ValueError, u.UnitsError) as error:
        kind = u.UnitConversionError if isinstance(error, u.UnitsError) else ValueError
        raise kind(f"{os.fspath(path)}: {error}") from error.__cause__


def parse(
    path: Any,
    modes_along: str | None,
    columns: Any,
    names: Sequence[str] | None,
    first_index: Any,
    guess: Any,
) -> Record:
    """What a file of coefficients says. The other arguments are the user's."""
    if modes_along not in (None, "rows", "columns"):
        raise ValueError(f"modes_along must be 'rows' or 'columns', not {modes_along!r:.40}.")
    if isinstance(names, str) or not all(isinstance(name, str) for name in names or []):
        raise TypeError("names must be a list of strings, such as ['j', 'value'].")
    data, notes = load(path), Notes(inputs.flag(guess, "guess"))
    if fits.recognises(data):
        inputs.refuse("a FITS file", names=names)
        return layout.to_record(fits.read(data, notes), modes_along, columns)
    lines = _text.lines(data)
    del data  # a large table is held once, not twice
    if ecsv.recognises(lines):
        inputs.refuse("an ECSV file", names=names)
        return layout.to_record(ecsv.read(lines, notes), modes_along, columns)
    if zemax.is_map(lines):
        raise ValueError(f"this is {zemax.MAP}, not coefficients. Use read_map, or fit_wfe.")
    told = {"modes_along": modes_along, "columns": columns, "names": names}
    vendor = next((each for each in (zemax, zer, thorlabs, codev) if each.recognises(lines)), None)
    # Term lines alone are also a table, to a user who says how to read it.
    if not vendor and all(value is None for value in told.values()) and zemax.is_pasted(lines):
        vendor = zemax
    if not vendor:
        return layout.to_record(
            delimited.read(lines, names, first_index, notes), modes_along, columns
        )
    inputs.refuse(vendor.KIND, **told)
    record: Record = vendor.read(lines)
    record.notes.may_guess = notes.may_guess
    return record


def load(path: Any, limit: int = _MAX_BYTES) -> bytes:
    """A file's bytes, unpacked if they are gzipped. A format that is not read is refused."""
    with Path(path).expanduser().open("rb") as file:
        is_packed = re.match(b"\x1f\x8b", file.peek(2))
        stream: Any = gzip.GzipFile(fileobj=file) if is_packed else file
        pieces, size = [], 0
        try:
            # Neither a pipe nor a packed file tells its size beforehand.
            while size <= limit and (piece := stream.read(1 << 20)):
                pieces.append(piece)
                size += len(piece)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise ValueError(f"this gzip file is cut off or damaged ({error}).") from None
    if size > limit:
        when = " once unpacked" if is_packed else ""
        raise ValueError(f"the file is over the limit of {limit // 10**6} MB{when}. Split it.")
    kinds = [
        kind for start, kind in _FOREIGN.items() if pieces and re.match(start, pieces[0], re.S)
    ]
    if os.fspath(path).lower().endswith((".yaml", ".yml")):
        kinds.append("YAML")
    if kinds:
        raise ValueError(f"this is {kinds[0]}, which is not read. Save its numbers as CSV.")
    return b"".join(pieces)
