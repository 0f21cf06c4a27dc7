"""Open a file, tell its format from its content, and hand it to that format's reader."""

import gzip
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..._checks import inputs
from .._record import Record
from .._tables import layout
from . import codev, delimited, ecsv, fits, thorlabs, zemax, zer
from . import text as _text
from .text import Line

_MAX_BYTES = 100_000_000


def parse(path: Path, modes_along: str | None, columns: Any, names: Sequence[str] | None) -> Record:
    """What the file says. The other arguments are the user's."""
    if modes_along not in (None, "rows", "columns"):
        raise ValueError(f"modes_along must be 'rows' or 'columns', not {modes_along!r:.40}.")
    if isinstance(names, str) or not all(isinstance(name, str) for name in names or []):
        raise TypeError("names must be a list of strings, such as ['j', 'value'].")
    data = _load(path)
    refuse_binary(data, path)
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
    refuse_text(lines, path)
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


_SAVE = "np.savetxt('terms.txt', {})"
_SAVE_PAIRS = (
    "Path('terms.txt').write_text('j;value' + ''.join(f'\\n{{j}};{{v}}' for j, v in {}.items()))"
)
_EXCEL = "pandas.read_excel({path}).to_csv('terms.txt', index=False)"
_UNPACK = "Path('terms.txt').write_bytes({}.open({{path}}).read())"

# The first pattern that the file starts with names it.
_BINARY = (
    (rb"\x93NUMPY", "a NumPy array", _SAVE.format("np.load({path})")),
    (rb"PK\x03\x04.{26}[^/]{1,99}?\.npy", "a NumPy archive", _SAVE.format("np.load({path})[name]")),
    (rb"PK\x03\x04", "a binary spreadsheet, or another zip archive", _EXCEL),
    (rb"\xd0\xcf\x11\xe0", "an Excel spreadsheet", _EXCEL),
    (rb"MATLAB 7\.3|\x89HDF", "HDF5 or MATLAB 7.3", _SAVE.format("h5py.File({path})[name]")),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", _SAVE.format("scipy.io.loadmat({path})[name]")),
    (rb"PAR1", "Parquet", "pandas.read_parquet({path}).to_csv('terms.txt', index=False)"),
    (rb"BZh\d1AY", "packed with bzip2", _UNPACK.format("bz2")),
    (rb"\xfd7zXZ", "packed with xz", _UNPACK.format("lzma")),
)
_YAML_LINE = re.compile(r"\s*(-\s|#|[^\s:,;]+:(\s|$))")


def refuse_binary(data: bytes, path: Path) -> None:
    for start, kind, code in _BINARY:
        if re.match(start, data, re.DOTALL):
            _refuse(kind, code, path)


def refuse_text(lines: list[Line], path: Path) -> None:
    head = [text.strip() for _, text in lines[:200] if not text.lstrip().startswith("#")] or [""]
    first, last = head[0], lines[-1][1].strip()
    if re.match(r"[{\[]", first) and last.endswith(("}", "]")):
        save = _SAVE if first.startswith("[") else _SAVE_PAIRS
        _refuse("JSON", save.format("json.loads(Path({path}).read_bytes())"), path)
    is_yaml = path.suffix.lower() in (".yaml", ".yml") or re.match("---$|%YAML", first)
    # Rows such as "Z4: 0.5" name their terms, and are read as a table.
    if is_yaml or (all(map(_YAML_LINE.match, head)) and not re.match(r"[zZ]_?\d", first)):
        save = _SAVE if head[-1].startswith("- ") and ":" not in "".join(head) else _SAVE_PAIRS
        _refuse("YAML", save.format("yaml.safe_load(Path({path}).read_bytes())"), path)
    if re.match(r"<[?!a-zA-Z].*>", first):
        raise ValueError("this is XML or HTML, which is not read. Export the terms as CSV.")


def _refuse(kind: str, code: str, path: Path) -> None:
    hint = ", with the array's name for name" if "[name]" in code else ""
    hint = (
        " (if it is nested, on the part that holds the terms)" if kind in ("JSON", "YAML") else hint
    )
    raise ValueError(
        f"this is {kind}, which is not read. Run `{code.replace('{path}', repr(str(path)))}`"
        f"{hint}, and read terms.txt."
    )
