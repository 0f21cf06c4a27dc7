"""Save a wavefront so that it reads back to the last bit."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

import astropy.units as u
import numpy as np
from astropy.table import Table

from .._checks import inputs
from .._files import metadata
from .._files.formats import ecsv, fits
from .._numerics.zernike.modes import noll
from .._poppy import input_optics
from .._types import FileName, Number, Source
from ..chromatic import ChromaticWFE
from . import _stacks

_FORMATS = {".ecsv": ecsv, ".fits": fits, ".fit": fits, ".fts": fits}


def write_wfe(
    wfe: Source, path: FileName, *, overwrite: bool = False, wavelength: Number | None = None
) -> None:
    """Save an optic to an ECSV or FITS file, from which `read_wfe` restores it exactly.

    The file holds the coefficients, unit, pupil, placement, name and `pupil_diam`, and any
    segments, field or wavelengths. Every later release can read it.

    Parameters
    ----------
    wfe : poppy.ZernikeWFE or similar, SegmentedWFE, FieldWFE or ChromaticWFE
        The optic to save.
    path : str or path-like
        The file name, which must end in ``.ecsv`` or ``.fits``.
    overwrite : bool, optional
        Whether to replace an existing file. If writing fails, that file is left intact. The default
        is False.
    wavelength : Quantity or float, optional
        Wavelength at which to take the coefficients, in meters if no unit is given. It is needed
        only for an optic whose coefficients depend on wavelength, other than a `ChromaticWFE`.

    See Also
    --------
    read_wfe : Read the file back.
    to_table : List the coefficients in another convention or unit.

    Examples
    --------
    >>> write_wfe(poppy.ZernikeWFE("M1", coefficients=[0, 0, 0, 50] * u.nm, radius=2), "m1.ecsv")
    >>> read_wfe("m1.ecsv")
    <FastZernikeWFE 'M1': 4 coefficients, 50 nm RMS, on Pupil(radius=2 m)>
    """
    overwrite = inputs.flag(overwrite, "overwrite")
    path = Path(path).expanduser()
    if path.suffix.lower() not in _FORMATS:
        raise ValueError(f"path must end in .ecsv or .fits, which {path.name!r} does not.")
    advice = "Save its OPD with its method to_fits(what='opd'), or a fit to it from fit_wfe."
    input_optics.refuse_map(wfe, "wfe", advice)
    table = wfe if isinstance(wfe, ChromaticWFE) and wavelength is None else None
    if table is None:
        state = input_optics.read_over_field(wfe, wavelength, segmented=True)
        coefficients = _storable(state.coefficients)
    else:
        state, *_ = states = input_optics.read_each_wavelength(table)
        coefficients = _storable(np.stack([each.coefficients for each in states]))
    input_optics.check_mask(state.geometry, state.pupil)
    radius = None if state.pupil.shape else _storable(state.geometry.radius)
    meta = metadata.describe(state, radius)

    # The value is not last in its row, so a file that is cut off cannot pass for a whole one.
    modes = noll(coefficients.shape[-1])
    columns = {"index": modes.index + 1, "value": coefficients, "n": modes.n, "m": modes.m}
    # Each segment, field mode or wavelength repeats the rows, with its keys before them.
    if state.geometry.field or state.pupil.shape:
        keys, entries = _stacks.describe(state.geometry, len(state.coefficients))
        meta |= entries
        columns = {name: key[:, None] for name, key in keys.items()} | columns
    if table is not None:
        meta |= _stacks.describe_wavelengths(table, has_field=bool(state.geometry.field))
        wavelengths = _storable(table.wavelengths).reshape(-1, *[1] * state.coefficients.ndim)
        columns = {"wavelength": wavelengths} | columns
    for name, column in columns.items():
        columns[name] = np.broadcast_to(column, coefficients.shape, subok=True).ravel()
    file_format = _FORMATS[path.suffix.lower()]
    _save(file_format.to_bytes(Table(columns, meta=meta)), path, overwrite)


def _storable(length: u.Quantity) -> u.Quantity:
    """Keep a length in its own unit if a header can name that exactly, or else use meters."""
    with suppress(ValueError, u.UnitsError):  # FITS has no name for the unit, as for an inch
        unit = u.Unit(length.unit.to_string("fits"), format="fits")
        # It must read back with exactly the same size, and as a name, not a multiple like "100 nm".
        if unit.to(u.m) == length.unit.to(u.m) and isinstance(unit, u.NamedUnit):
            return length.value * unit
    return length.to(u.m)


def _save(data: bytes, path: Path, overwrite: bool) -> None:
    """Write a file atomically, so that a failure leaves any existing file intact.

    The data go to a temporary file in the same folder, which then replaces `path` and keeps its
    permissions. Unless `overwrite` is true, an existing file raises.
    """
    if not path.parent.is_dir():
        raise FileNotFoundError(f"path is in the folder {path.parent}, which does not exist.")
    path = path.resolve()  # write through a link rather than over it
    draft = path.with_name(f".{uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if not overwrite:
            _claim(path)  # creates it empty, or raises, in one step that no other writer can split
        elif path.exists():
            draft.chmod(path.stat().st_mode)
        try:
            os.replace(draft, path)
        except OSError:
            if not overwrite:
                path.unlink()  # the empty file that reserved the name
            raise
    finally:
        draft.unlink(missing_ok=True)


def _claim(path: Path) -> None:
    """Reserve `path` by creating an empty file, and raise if it exists.

    Checking and creating are one step, so that only one of two writers gets a new name.
    """
    try:
        path.open("xb").close()
    except FileExistsError:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.") from None
