"""Tell a file's format from its content, and settle what it leaves unsaid."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, cast

import astropy.units as u
import numpy as np

from .._arrays.schemes import ConventionLike, resolve
from .._checks import inputs, units
from .._numerics.arrays import Array
from .._numerics.region import DISK, Region
from .._poppy.placement import PLACEMENT
from .._types import FileName, Number, Outline, Unit
from ..optics import FastZernikeWFE
from . import _delimited, _ecsv, _fits, _layout, _text, _zemax, _zer
from ._record import Record

_MAX_FILE_BYTES = 100_000_000


def read_coefficients(
    path: FileName,
    *,
    unit: Unit | None = None,
    wavelength: Number | None = None,
    convention: ConventionLike | None = None,
    obscuration: float | None = None,
    outline: Outline | None = None,
    modes_along: Literal["rows", "columns"] | None = None,
    columns: Sequence[int | str] | Array | slice | int | None = None,
    names: Sequence[str] | None = None,
) -> u.Quantity:
    """Read coefficients from a Zemax listing, a .zer file, or a text, CSV, ECSV or FITS table.

    Pass only what the file does not say. Nothing is guessed, and an argument that contradicts the
    file is an error.

    Parameters
    ----------
    path : str or path-like
        The file. Its format is told from its content.
    unit : Unit or str, optional
        The unit of the file's values: a length, or "waves". A .zer file is in µm unless told.
    wavelength : Quantity or float, optional
        The length of one wave.
    convention : str, Convention or sequence of (n, m), optional
        That of the file. Rows of n, m and value need none if they are orthonormal.
    obscuration, outline : optional
        The region whose annular Zernikes or hexikes the values are, as for `Pupil`.
    modes_along : {"rows", "columns"}, optional
        For bare numbers: whether each row, or each column, is one mode.
    columns : sequence of int or str, or slice, optional
        The columns that hold values, by name or by position from 0.
    names : sequence of str, optional
        A header for a text table that has none, such as ``["j", "value"]``.

    Returns
    -------
    Quantity
        Orthonormal coefficients in Noll's order, in the basis of the file's own region. There is
        one row for each wavefront if the table has several, or has columns named like ``Z4``.

    Examples
    --------
    >>> _ = Path("field.csv").write_text("angle,Z4,Z2\\n0.0,10,1\\n0.5,20,2\\n")
    >>> read_coefficients("field.csv", unit=u.nm, convention="noll")
    <Quantity [[ 0.,  1.,  0., 10.],
               [ 0.,  2.,  0., 20.]] nm>
    """
    with _about(path):
        record = _parse(path, modes_along, columns, names)
        region = _region(record, convention, obscuration, outline)
        coefficients = _lengths(record, unit, wavelength, convention)
    if region != DISK and obscuration is None and outline is None and not _is_wss(convention):
        keyword = "outline='hexagon'" if region.hexagon else f"obscuration={region.obscuration}"
        warnings.warn(
            f"{path} holds coefficients for a Pupil with {keyword}, not circle ones. "
            f"Use read_wfe, or pass {keyword} to confirm.",
            stacklevel=2,
        )
    return coefficients


def read_wfe(
    path: FileName,
    *,
    radius: Number | None = None,
    unit: Unit | None = None,
    wavelength: Number | None = None,
    convention: ConventionLike | None = None,
    obscuration: float | None = None,
    outline: Outline | None = None,
    modes_along: Literal["rows", "columns"] | None = None,
    columns: Sequence[int | str] | Array | slice | int | None = None,
    names: Sequence[str] | None = None,
    row: int | None = None,
) -> FastZernikeWFE:
    """Read one wavefront as a poppy optic.

    Parameters
    ----------
    path : str or path-like
        Any file that `read_coefficients` reads.
    radius : Quantity or float, optional
        The pupil's radius. For a Zemax sub-aperture, that of the whole pupil: the result is then
        smaller and shifted, as the listing says.
    unit, wavelength, convention, obscuration, outline, modes_along, columns, names
        As for `read_coefficients`.
    row : int, optional
        Which wavefront of several, counted from 0 in the result of `read_coefficients`.

    Returns
    -------
    FastZernikeWFE
        Named after the file, unless `write_wfe` stored a name.

    Examples
    --------
    >>> _ = Path("lens.csv").write_text("j,value\\n4,0.25\\n9,-0.1\\n")
    >>> read_wfe("lens.csv", radius=0.005, unit="waves", wavelength=633 * u.nm, convention="fringe")
    <FastZernikeWFE 'lens': 15 terms, 95.65 nm RMS, on Pupil(radius=0.005 m)>
    """
    with _about(path):
        record = _parse(path, modes_along, columns, names)
        region = _region(record, convention, obscuration, outline)
        coefficients = _one_row(np.atleast_2d(_lengths(record, unit, wavelength, convention)), row)
        radius = record.settle("radius", _length(radius, "radius"))
        if radius is None:
            raise ValueError("the file does not give the pupil's radius. Pass radius=.")
        facts = record.facts
        placement = {name: facts[name] for name in PLACEMENT if name in facts}
        if facts.get("subaperture", (0, 0, 1)) != (0, 0, 1):
            placement["shift_x"], placement["shift_y"], radius = facts["subaperture"] * radius
        return FastZernikeWFE(
            # poppy puts an optic's name into FITS headers, which take only ASCII.
            facts.get("name", Path(path).stem.encode("unicode_escape").decode()),
            radius=radius,
            aperture_stop=facts.get("aperture_stop", False),
            orthonormal_coefficients=coefficients,
            obscuration=region.obscuration,
            outline=cast(Outline, region.outline),
            **placement,
        )


@contextmanager
def _about(path: Any) -> Iterator[None]:
    """Put the file's name in front of each error."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, not {path!r:.60}.")
    try:
        yield
    except (ValueError, u.UnitsError) as error:
        kind = u.UnitConversionError if isinstance(error, u.UnitsError) else ValueError
        raise kind(f"{os.fspath(path)}: {error}") from error.__cause__


def _parse(path: Any, modes_along: str | None, columns: Any, names: Sequence[str] | None) -> Record:
    if modes_along not in (None, "rows", "columns"):
        raise ValueError(f"modes_along must be 'rows' or 'columns', not {modes_along!r:.40}.")
    if isinstance(names, str) or not all(isinstance(name, str) for name in names or []):
        raise TypeError("names must be a list of strings, such as ['j', 'value'].")
    data = _load(Path(path).expanduser())
    if _fits.recognises(data):
        inputs.refuse("a FITS file", names=names)
        return _layout.to_record(_fits.read(data), modes_along, columns)
    lines = _text.lines(data)
    if _ecsv.recognises(lines):
        inputs.refuse("an ECSV file", names=names)
        return _layout.to_record(_ecsv.read(lines), modes_along, columns)
    for reader, kind in ((_zemax, "a Zemax listing"), (_zer, "a .zer file")):
        if reader.recognises(lines):
            inputs.refuse(kind, modes_along=modes_along, columns=columns, names=names)
            return reader.read(lines)
    return _layout.to_record(_delimited.read(lines, names), modes_along, columns)


def _load(path: Path) -> bytes:
    with path.open("rb") as file:
        # A pipe has no size beforehand, so the read is bounded too.
        if os.fstat(file.fileno()).st_size <= _MAX_FILE_BYTES:
            data = file.read(_MAX_FILE_BYTES + 1)
            if len(data) <= _MAX_FILE_BYTES:
                return data
    raise ValueError(f"the file is over the limit of {_MAX_FILE_BYTES // 10**6} MB. Split it.")


def _region(
    record: Record, convention: Any, obscuration: float | None, outline: str | None
) -> Region:
    if obscuration is not None:
        obscuration = inputs.obscuration(obscuration)
    if _is_wss(convention) or _is_wss(record.facts.get("convention")):
        record.facts.setdefault("outline", "hexagon")
    outline = record.settle("outline", outline)
    hole = record.settle("obscuration", obscuration) or 0.0
    return inputs.region(hole, "circle" if outline is None else outline)


def _lengths(record: Record, unit: Any, wavelength: Any, convention: Any) -> u.Quantity:
    values = record.to_noll(None if convention is None else resolve(convention, "convention"))
    wavelength = record.settle("wavelength", _length(wavelength, "wavelength"))
    unit = record.settle("unit", None if unit is None else units.checked(unit))
    unit = unit or record.facts.get("customary_unit")
    if unit is None:
        raise ValueError("the file does not give its values' unit. Pass unit=u.nm or unit='waves'.")
    with np.errstate(over="ignore"):
        lengths = values * units.size(unit, wavelength)
    inputs.real(lengths, "each value", lengths.unit)
    return lengths


def _length(value: Any, name: str) -> u.Quantity | None:
    return None if value is None else inputs.length_quantity(value, name)


def _one_row(coefficients: u.Quantity, row: int | None) -> u.Quantity:
    rows = len(coefficients)
    if (row is None and rows > 1) or (row is not None and inputs.whole(row, "row", -rows) >= rows):
        raise ValueError(
            f"the file holds {rows} wavefronts. Pass row= from 0 to {rows - 1}, "
            "or use read_coefficients for all of them."
        )
    return coefficients[row or 0]


def _is_wss(convention: Any) -> bool:
    return convention is not None and resolve(convention, "convention").ordering == "wss"
