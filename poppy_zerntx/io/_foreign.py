"""Formats that we do not read, refused by name with a line of code that makes a table of them.

The table is then read like any other, so its unit and convention are asked for, not assumed.
"""

import re
from pathlib import Path

from ._text import Line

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
