"""Open and decompress a file, and raise if it is too large or in an unsupported format."""

import gzip
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import astropy.units as u

from .text import BadText

_GZIP = b"\x1f\x8b"
# The signatures of unsupported formats.
_FOREIGN = {
    rb"\x93NUMPY|PK\x03\x04.{26}[^/]{1,99}?\.npy": "a NumPy file",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "a binary spreadsheet or a zip archive",
    rb"MATLAB \d\.\d|\x89HDF": "a MATLAB or HDF5 file",
    rb"BZh\d1AY|\xfd7zXZ": "compressed with bzip2 or xz",
    rb"\s*[{\[].*[}\]]\s*$": "JSON",
    rb"(\xef\xbb\xbf)?Zygo (ASCII|XYZ) Data File": "a text export of Zygo's binary .dat file",
    rb"---\r?\n|%YAML": "YAML",
    rb"\s*<[?!a-zA-Z][^\n]*>": "XML or HTML",
}


@contextmanager
def about(path: Any, advice: str = "") -> Iterator[None]:
    """Put the file's name in front of each error, and `advice` after each `BadText` error.

    `BadText` is the ValueError for an unreadable line. Only ValueErrors and unit errors are caught.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, not {path!r:.60}.")
    try:
        yield
    except BadText as error:
        raise ValueError(f"{os.fspath(path)}: {error} {advice}".rstrip()) from None
    except (ValueError, u.UnitsError) as error:
        kind = u.UnitConversionError if isinstance(error, u.UnitsError) else ValueError
        # The new error replaces this one, so it is chained to this one's cause, if any.
        raise kind(f"{os.fspath(path)}: {error}") from error.__cause__


def load(path: Any, limit: int, advice: str) -> bytes:
    """Return a file's bytes, decompressed if it is gzipped.

    `limit` is the most bytes allowed after decompression. `advice` ends the error for an
    unsupported format.
    """
    too_large = f"the file is over the limit of {limit // 10**6} MB"
    with Path(path).expanduser().open("rb") as file:
        is_gzipped = file.peek(2).startswith(_GZIP)
        if not is_gzipped and os.fstat(file.fileno()).st_size > limit:
            raise ValueError(f"{too_large}. Split it.")
        pieces = _pieces(gzip.GzipFile(fileobj=file) if is_gzipped else file, limit)
    if sum(map(len, pieces)) > limit:
        raise ValueError(f"{too_large}{' once unpacked' if is_gzipped else ''}. Split it.")
    _refuse_foreign(pieces[0] if pieces else b"", os.fspath(path), advice)
    return b"".join(pieces)


def _pieces(stream: Any, limit: int) -> list[bytes]:
    """Read a binary stream in pieces of 1 MiB, until it ends or exceeds `limit` bytes.

    Neither a pipe nor a gzipped file tells its size in advance.
    """
    pieces = []
    size = 0
    try:
        while size <= limit:
            piece = stream.read(1 << 20)
            if not piece:
                break
            pieces.append(piece)
            size += len(piece)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"this gzip file is cut off or damaged ({error}).") from None
    return pieces


def _refuse_foreign(start: bytes, name: str, advice: str) -> None:
    """Raise if a file's first bytes, `start`, or its `name` show an unsupported format.

    `advice` ends the error. YAML need not have a signature, so its file extension counts too.
    """
    # `_FOREIGN` maps a pattern of bytes to a description such as "a NumPy file". The first match is
    # the most specific.
    kinds = [kind for pattern, kind in _FOREIGN.items() if re.match(pattern, start, re.DOTALL)]
    if name.lower().endswith((".yaml", ".yml")):
        kinds.append("YAML")
    if kinds:
        # Zygo's text exports get their own advice, since the binary .dat file can be read.
        advice = "Save the .dat file, and pass that to read_map." if "Zygo" in kinds[0] else advice
        raise ValueError(f"this is {kinds[0]}, which is not supported. {advice}")
