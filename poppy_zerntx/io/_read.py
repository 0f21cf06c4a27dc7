"""The two readers of coefficients, which combine a file with the user's arguments.

A parsed file is a `Record`, which the private functions update in place. Its members include:

- `values`, the numbers ([wavefront,] mode), in the file's own unit and convention
- `waves`, the table's wavelengths, or None. Their `values` broadcast with the record's, and are
  2-D, (wavefront, 1), if each wavefront has its own.
- `facts`, the settings that a header or a column's name states, by name, such as "convention"
- `clues`, what the file's comments say or suggest of them, each with a `quote` for messages. A
  clue's `checks_the_argument` is True if it is strong enough to warn when the user disagrees.
- `notes`, which collects the warnings. A `caution` is one that ``guess=False`` turns off.

``record.settle(name, argument, check)`` returns one setting: the fact, or else the user's argument
as `check` converts it, or else what a comment states, or else None. It raises if the fact and the
argument disagree.
"""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import astropy.units as u
import numpy as np

from .._checks import inputs
from .._checks.warning import warn
from .._conventions import ConventionLike, ResolvedConvention, resolve
from .._files import coefficients, indexing, opening
from .._files.record import Record, Stack
from .._numerics.arrays import Array
from .._numerics.geometry.region import DISK, Region
from .._optics.base import optic_with
from .._poppy.names import printable
from .._poppy.state import OpticState
from .._types import FileName, Number, Outline, Unit
from ..chromatic import ChromaticWFE
from ..optics import FastZernikeWFE
from . import _stacks

_CLASSES = {"field": "FieldWFE", "segments": "SegmentedWFE"}  # for each kind of `Stack`


def read_coefficients(
    path: FileName,
    *,
    unit: Unit | None = None,
    wavelength: Number | u.UnitBase | None = None,
    convention: ConventionLike | None = None,
    obscuration: float | None = None,
    outline: Outline | None = None,
    modes_along: Literal["rows", "columns"] | None = None,
    columns: Sequence[int | str] | Array | slice | int | None = None,
    names: Sequence[str] | None = None,
    first_index: int | None = None,
    guess: bool = True,
    hdu: int | str | None = None,
) -> u.Quantity:
    """Read Zernike coefficients from a table, or from a Zemax, CODE V, Thorlabs or .zer file.

    Pass only what the file does not state. An argument that contradicts the file raises
    `ValueError`, or warns if it contradicts only a comment.

    Parameters
    ----------
    path : str or path-like
        The file, which may be gzipped. Its format is recognized from its content.
    unit : Unit or str, optional
        Unit of the file's values: a length, or a phase in "waves", "rad" or "deg". A .zer file is
        assumed to be in µm.
    wavelength : Quantity, float or Unit, optional
        Length of one wave, in meters if no unit is given. It is needed for a phase. If the table
        has a column of wavelengths, pass the unit of that column.
    convention : str, Convention or sequence of (n, m), optional
        Ordering and normalization of the file's coefficients; see `Convention`. Rows of n, m and
        value need none if they are orthonormal.
    obscuration : float, optional
        Inner radius divided by outer radius, if the values are coefficients of annular Zernikes.
        The default is 0.
    outline : {"circle", "hexagon"}, optional
        Pass "hexagon" if the values are coefficients of hexikes. The default is "circle".
    modes_along : {"rows", "columns"}, optional
        For a table that does not name its modes, whether each row or each column is one mode.
    columns : sequence of int or str, or slice, optional
        The columns that contain coefficients, by name or by position from 0. By default they are
        found from the header.
    names : sequence of str, optional
        Column names for a text table that has no header, such as ``["j", "value"]``.
    first_index : int, optional
        For an unnumbered list that does not start at piston, the index of its first value in
        `convention`. For Fringe or Noll modes that the file numbers from 0, pass 1.
    guess : bool, optional
        Whether to infer what the file only suggests, for example in a comment. Each guess gives a
        warning that quotes its evidence. The default is True.
    hdu : int or str, optional
        Number or name of the FITS extension that holds the coefficients. The default is the first
        table, or else the first image, with a warning if another extension could hold them.

    Returns
    -------
    Quantity
        Orthonormal coefficients in Noll's order, in the basis of the file's own pupil. There is one
        row for each wavefront if the table has several, or has columns with names like ``Z4``.

    See Also
    --------
    read_wfe : Read one wavefront as a poppy optic.
    FieldWFE.fit : Fit a table of coefficients over a field of view.

    Examples
    --------
    >>> _ = Path("field.csv").write_text("angle,Z4,Z2\\n0.0,10,1\\n0.5,20,2\\n")
    >>> read_coefficients("field.csv", unit=u.nm, convention="noll")
    <Quantity [[ 0.,  1.,  0., 10.],
               [ 0.,  2.,  0., 20.]] nm>
    """
    with opening.about(path, coefficients.ADVICE_FOR_BAD_TEXT):
        record = coefficients.parse(path, modes_along, columns, names, first_index, guess, hdu)
        if isinstance(record, Stack):
            whole = _CLASSES.get(record.header["kind"], "ChromaticWFE")
            raise ValueError(
                f"it contains a {whole}, whose coefficients are meaningless without their pupils. "
                "Use read_wfe."
            )
        region, noll_values = _settle(
            record, unit, wavelength, convention, obscuration, outline, first_index
        )
    is_confirmed = obscuration is not None or outline is not None or record.facts.get("is_wss")
    if region != DISK and not is_confirmed:
        keyword = "outline='hexagon'" if region.hexagon else f"obscuration={region.obscuration}"
        record.notes.warnings.append(
            f"it contains coefficients for a Pupil with {keyword}, not for the circle polynomials. "
            f"Use read_wfe, or pass {keyword} to confirm that."
        )
    if "subaperture" in record.facts:
        x, y, share = record.facts["subaperture"]
        record.notes.warnings.append(
            f"it contains coefficients for a sub-aperture at ({x:g}, {y:g}) of radius {share:g}, "
            "in units of the full pupil's radius. Use read_wfe, which places them there."
        )
    _warn(path, record)
    return noll_values


def read_wfe(
    path: FileName,
    *,
    radius: Number | None = None,
    unit: Unit | None = None,
    wavelength: Number | u.UnitBase | None = None,
    convention: ConventionLike | None = None,
    obscuration: float | None = None,
    outline: Outline | None = None,
    modes_along: Literal["rows", "columns"] | None = None,
    columns: Sequence[int | str] | Array | slice | int | None = None,
    names: Sequence[str] | None = None,
    row: int | None = None,
    first_index: int | None = None,
    guess: bool = True,
    hdu: int | str | None = None,
) -> FastZernikeWFE | Any:
    """Read a file of Zernike coefficients as a poppy optic.

    The file may be a text, CSV, ECSV or FITS table, a Zemax, CODE V, Thorlabs or .zer file, or the
    output of `write_wfe`. Pass only what the file does not state. An argument that contradicts the
    file raises `ValueError`, or warns if it contradicts only a comment.

    Parameters
    ----------
    path : str or path-like
        The file, which may be gzipped. Its format is recognized from its content.
    radius : Quantity or float, optional
        Radius of the pupil, in meters if no unit is given. For a Zemax sub-aperture, pass the
        radius of the full pupil; the result is then smaller and shifted, as the listing specifies.
    unit : Unit or str, optional
        Unit of the file's values: a length, or a phase in "waves", "rad" or "deg". A .zer file is
        assumed to be in µm.
    wavelength : Quantity, float or Unit, optional
        Length of one wave, in meters if no unit is given. It is needed for a phase. If the table
        has a column of wavelengths, pass the unit of that column.
    convention : str, Convention or sequence of (n, m), optional
        Ordering and normalization of the file's coefficients; see `Convention`. Rows of n, m and
        value need none if they are orthonormal.
    obscuration : float, optional
        Inner radius divided by outer radius, if the values are coefficients of annular Zernikes.
        The default is 0.
    outline : {"circle", "hexagon"}, optional
        Pass "hexagon" if the values are coefficients of hexikes. The default is "circle".
    modes_along : {"rows", "columns"}, optional
        For a table that does not name its modes, whether each row or each column is one mode.
    columns : sequence of int or str, or slice, optional
        The columns that contain coefficients, by name or by position from 0. By default they are
        found from the header.
    names : sequence of str, optional
        Column names for a text table that has no header, such as ``["j", "value"]``.
    row : int, optional
        Which wavefront to read if the file has several, counted from 0.
    first_index : int, optional
        For an unnumbered list that does not start at piston, the index of its first value in
        `convention`. For Fringe or Noll modes that the file numbers from 0, pass 1.
    guess : bool, optional
        Whether to infer what the file only suggests, for example in a comment. Each guess gives a
        warning that quotes its evidence. The default is True.
    hdu : int or str, optional
        Number or name of the FITS extension that holds the coefficients. The default is the first
        table, or else the first image, with a warning if another extension could hold them.

    Returns
    -------
    FastZernikeWFE
        The optic, named after the file unless `write_wfe` stored a name. A table with a
        wavefront for each of several wavelengths gives a `ChromaticWFE`, unless `row` is given. A
        saved `SegmentedWFE`, `FieldWFE` or `ChromaticWFE` is returned as such.

    See Also
    --------
    read_coefficients : Read all the wavefronts in a file as an array.
    read_map : Read an OPD map.
    write_wfe : Save an optic.

    Examples
    --------
    >>> _ = Path("lens.csv").write_text("j,value\\n4,0.25\\n9,-0.1\\n")
    >>> read_wfe("lens.csv", radius=0.005, unit="waves", wavelength=633 * u.nm, convention="fringe")
    <FastZernikeWFE 'lens': 15 coefficients, 95.65 nm RMS, on Pupil(radius=5 mm)>
    """
    with opening.about(path, coefficients.ADVICE_FOR_BAD_TEXT):
        record = coefficients.parse(path, modes_along, columns, names, first_index, guess, hdu)
        if isinstance(record, Stack):
            inputs.refuse(
                "this file",
                radius=radius,
                unit=unit,
                wavelength=wavelength,
                convention=convention,
                obscuration=obscuration,
                outline=outline,
                modes_along=modes_along,
                columns=columns,
                row=row,
                first_index=first_index,
            )
            return _stacks.restore(record)
        wavelengths = _take_wavelengths(record, wavelength) if row is None else None
        if wavelengths is None:
            _keep_row(record, row)
        else:
            wavelength = None  # the record now has the unit of its wavelengths
        region, noll_values = _settle(
            record, unit, wavelength, convention, obscuration, outline, first_index
        )
        size = record.settle("radius", radius, inputs.length_quantity)
        if size is None:
            raise ValueError("the file does not give the pupil's radius. Pass radius=.")
        facts: dict[str, Any] = {"name": printable(Path(path).stem)} | record.facts
        if "subaperture" in facts:
            x, y, share = facts["subaperture"]  # in radii of the whole pupil
            facts |= {"shift_x": x * size, "shift_y": y * size}
            size = share * size
        geometry = _stacks.geometry(facts, size, region)
        optics = [optic_with(OpticState(geometry, each)) for each in np.atleast_2d(noll_values)]
    _warn(path, record)
    if wavelengths is None:
        return optics[0]
    return ChromaticWFE(optics, wavelengths, name=geometry.name)


def _take_wavelengths(record: Record, wavelength: Any) -> u.Quantity | None:
    """Return the wavelengths (wavefront,) of a file that has one wavefront at each of several.

    They are also stored in `record.waves`, now with their unit. Return None if the wavefronts have
    no wavelengths of their own, or all have the same. Raise if only some are repeated. `wavelength`
    is the unit of the file's wavelengths, or lengths that must match them, or None to take the unit
    from the file or else guess it.
    """
    if not record.waves or record.waves.values.ndim != 2:
        return None
    column = record.waves.values
    distinct = len(np.unique(column))
    if distinct == 1:
        return None
    lengths = indexing.own_wavelengths(record.waves, wavelength, record.notes)
    if distinct < len(column):
        raise ValueError(
            f"the file contains {len(column)} wavefronts at {distinct} wavelengths. If they are at "
            "several field positions, read them with read_coefficients, and pass a FieldWFE.fit "
            "for each wavelength to ChromaticWFE, as in the manual's recipe for a field and "
            f"wavelengths. To read one wavefront, pass row= from 0 to {len(column) - 1}."
        )
    record.waves = record.waves._replace(values=lengths.value, unit=lengths.unit)
    return lengths.ravel()


def _keep_row(record: Record, row: int | None) -> None:
    """Narrow the record, in place, to the wavefront with the index `row`, or raise if it has none.

    A negative index counts from the end. `row` may be None if there is only one wavefront.
    """
    values = np.atleast_2d(record.values)
    rows = len(values)
    is_ambiguous = row is None and rows > 1
    # `whole` itself raises for a non-integer, or one before the start.
    is_past_the_end = row is not None and inputs.whole(row, "row", least=-rows) >= rows
    if is_ambiguous or is_past_the_end:
        raise ValueError(
            f"the file contains {rows} wavefronts. Pass row= from 0 to {rows - 1}, or use "
            "read_coefficients to read all of them."
        )
    record.values = values[row or 0]
    if record.waves and record.waves.values.ndim == 2:
        record.waves = record.waves._replace(values=record.waves.values[row or 0])


def _settle(
    record: Record,
    unit: Any,
    wavelength: Any,
    convention: Any,
    obscuration: Any,
    outline: Any,
    first_index: Any,
) -> tuple[Region, u.Quantity]:
    """Return the pupil's region, and the orthonormal Noll coefficients ([wavefront,] mode) on it.

    The region is the outline and obscuration, which select the basis. The arguments after `record`
    are None if the user left them out, and each is reconciled with the file. `unit` is that of the
    values, `wavelength` converts them if they are phases, and `first_index` is the index of the
    first listed mode in `convention`. The record's values are scaled in place.
    """
    if convention is not None and "normalized" in record.clues:  # a comment suggests unit peak
        _let_the_argument_normalize(record, resolve(convention, "convention"))
    resolved = record.settle("convention", convention, resolve)  # None if nothing names one
    if resolved and resolved.ordering == "wss":  # JWST's hexikes, which exist only on a hexagon
        record.facts["is_wss"] = True  # so that read_coefficients does not warn of that outline
        record.facts.setdefault("outline", "hexagon")
    ratio = record.settle("obscuration", obscuration, lambda value, _: inputs.obscuration(value))
    outline = record.settle("outline", outline)
    # A comment mentions an annulus or hexikes, but nothing has selected such a basis.
    if "region" in record.clues and ratio is None and outline is None:
        record.notes.caution(
            f"it was read as circle polynomials, but {record.clues['region'].quote}. Pass "
            "obscuration= or outline= to specify the basis."
        )
    region = inputs.region(ratio or 0.0, "circle" if outline is None else outline)
    if resolved:
        resolved.check_region(region, "convention")

    first = None if first_index is None else inputs.whole(first_index, "first_index", least=0)
    unit_length = indexing.unit_size(record, unit, wavelength)  # such as 633 nm for one wave
    with np.errstate(over="ignore", invalid="ignore"):  # an overflow raises below
        record.values = record.values * unit_length.value
        noll_values = indexing.to_noll(record, resolved, first)
    if not np.isfinite(noll_values).all():
        raise ValueError(
            "each value must be finite, but one overflows. Check the file and the unit."
        )
    if "rms_of_rays" in record.facts:  # a Zemax listing, of one wavefront in waves
        rms_in_waves = math.hypot(*noll_values[1:]) / unit_length.value  # without piston
        _check_rms(record, rms_in_waves)
    return region, noll_values << unit_length.unit


def _let_the_argument_normalize(record: Record, argument: ResolvedConvention) -> None:
    """Let the user's convention decide the normalization, when a comment suggests unit peak.

    `argument` is the user's ordering and normalization. For example, a column named "Noll" implies
    unit RMS, but a comment says "unnormalized", and the user asks for Noll's order with unit peak.
    `record.settle` would raise for that contradiction, so if the orderings agree, `argument`
    replaces the file's convention, even one from a header.

    The comment is ``record.clues["normalized"]``, which must exist. If it is left there and the
    user chose unit RMS, the conversion to Noll coefficients later warns.
    """
    stated = record.facts.get("convention")
    if stated and stated.ordering == argument.ordering:
        record.facts["convention"] = argument
    # "PV coefficients" is too vague to question the user's choice, whereas "unnormalized" is not.
    is_vague = not record.clues["normalized"].checks_the_argument
    if is_vague:
        del record.clues["normalized"]


def _check_rms(record: Record, rms: float) -> None:
    """Warn if the coefficients have a much larger RMS than the rays in a Zemax listing.

    `rms` is that of the coefficients over the whole pupil, in waves and without piston. Zemax fits
    only the rays that are not vignetted, so its polynomial may diverge elsewhere. The margins of
    25% and 0.001 waves keep small differences of sampling and rounding from warning.
    """
    ray_rms = record.facts["rms_of_rays"]
    if rms > 1.25 * ray_rms + 0.001:
        record.notes.warnings.append(
            f"its rays have an RMS of {ray_rms:.3g} waves, but its coefficients give {rms:.3g} "
            "over the whole pupil. The beam is vignetted or obscured, so the coefficients are "
            "valid only where it is illuminated. Use them with the real aperture, as in "
            "rms(aperture=...)."
        )


def _warn(path: FileName, record: Record) -> None:
    """Issue the warnings that the record has collected, each with the file's name in front."""
    for message in record.notes.warnings:
        warn(f"{os.fspath(path)}: {message}")
