"""Format versions 2 and 3, for the optics with a table of coefficients.

Version 2 repeats the rows of version 1 for each segment or field mode, with a first column that
says which. A segment's geometry is repeated on each of its rows. Version 3 repeats the rows of one
pupil or of a field for each wavelength, in the same way.

Version 1 has a row for each Noll mode, with the columns index, value, n and m. A field mode is a
term of the Zernike series that gives the coefficients over a field of view.

A `Stack` is a parsed file: its flat `columns` by name, and its `header`, in which "count" is the
number of segments or field modes, if any, and "nterms" that of the pupil's modes. `_column` returns
a column in that shape, and `_check` raises unless a column has the expected values. An `OpticState`
is an optic's coefficients and its `OpticGeometry`, and `optic_with` builds the optic from it.
"""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np

from .._checks import inputs
from .._checks.field_positions import Field
from .._files.record import Stack
from .._numerics.arrays import Array
from .._numerics.geometry.placement import xy
from .._numerics.geometry.region import Region
from .._numerics.zernike.modes import noll
from .._optics.base import optic_with
from .._poppy.classes import PUPIL_KEYWORDS
from .._poppy.placement import placement, pupil_of
from .._poppy.state import CoefficientAxes, FieldSettings, OpticGeometry, OpticState
from ..chromatic import ChromaticWFE
from ..pupil import Pupil

_PLACE = {"radius": u.m, "x": u.m, "y": u.m, "angle": u.deg}  # the columns that place a segment


def describe(wfe: OpticGeometry, count: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the columns that identify each row's segment or field mode, and the extra header.

    `wfe` has a field of view, or else its `field` is None and its `pupil` is a batch of segments.
    `count` is the number of field modes or segments, and each column has that length. Real numbers
    in the header are text, because a FITS card cannot hold all their digits.
    """
    meta: dict[str, Any] = {"format_version": 2, "count": count}
    if wfe.field:
        # The field of view, and the current position in it. `xy` splits a point x + iy in two.
        circle, position = wfe.field.circle, wfe.field.position
        numbers = circle.radius, *xy(circle.center), *xy(position)
        meta["kind"] = "field"
        meta["field"] = " ".join(repr(float(number)) for number in numbers)
        meta["field_unit"] = _name(circle.unit)
        meta["extrapolate"] = wfe.field.extrapolate
        return {"field_index": 1 + np.arange(count)}, meta

    pupils = wfe.pupil
    meta["kind"] = "segments"
    meta["flip_x"] = pupils.shape_options.flip_x
    meta["flip_y"] = pupils.shape_options.flip_y
    meta["axis_ratio"] = repr(pupils.shape_options.axis_ratio)
    meta["axis_angle"] = repr(pupils.shape_options.axis_angle)
    keys = {
        "segment": np.arange(count),
        "radius": pupils.radius * u.m,
        "x": pupils.center.real * u.m,
        "y": pupils.center.imag * u.m,
        "angle": pupils.angle * u.deg,
    }
    return keys, meta


def describe_wavelengths(table: ChromaticWFE, has_field: bool) -> dict[str, Any]:
    """Return the header that version 3 adds."""
    return {
        "format_version": 3,
        "kind": "field and wavelengths" if has_field else "wavelengths",
        "nwavelengths": len(table.wavelengths),
        "extrapolate_wavelength": table.extrapolate,
    }


def restore(stack: Stack) -> Any:
    """Return the `SegmentedWFE`, `FieldWFE` or `ChromaticWFE` in a file of version 2 or 3."""
    header = stack.header
    if header["kind"] == "segments":
        return optic_with(_segments(stack))
    if header["kind"] == "field":
        return optic_with(_on_one_pupil(stack))

    # The other kinds are version 3. Each wavelength's rows are read as a file of their own.
    blocks = {
        name: np.split(column, header["nwavelengths"]) for name, column in stack.columns.items()
    }
    optics, wavelengths = [], []
    for columns in zip(*blocks.values(), strict=True):
        entry = Stack(dict(zip(blocks, columns, strict=True)), header)
        optics.append(optic_with(_on_one_pupil(entry)))
        column = _column(entry, "wavelength", u.m)
        _check("wavelength", column, column[0, 0])  # every row of the block must repeat it
        wavelengths.append(column[0, 0])
    extrapolate = header["extrapolate_wavelength"]
    return ChromaticWFE(optics, wavelengths, extrapolate=extrapolate, name=header["name"])


def geometry(header: Mapping[str, Any], radius: u.Quantity, region: Region) -> OpticGeometry:
    """Return the geometry of an optic on one pupil, from the parsed header of any version.

    The header gives the name, and any of poppy's placement keywords, `aperture_stop` and
    `pupil_diam`.
    """
    placed = placement(header)
    pupil = pupil_of(placed, inputs.length(radius, "radius"), region)
    stop = header.get("aperture_stop", False)
    return OpticGeometry(pupil, radius, placed, stop, header["name"], header.get("pupil_diam"))


def _segments(stack: Stack) -> OpticState:
    """Return the state of a `SegmentedWFE`, and raise if the file's rows are inconsistent.

    Each segment has its own radius, x, y and angle, in the columns that `_PLACE` lists with their
    units. All share the header's `PUPIL_KEYWORDS`: obscuration, outline, flips and ellipse.
    """
    header = stack.header
    coefficients = _coefficients(stack, "segment", first=0)
    place = {}
    for name, unit in _PLACE.items():
        column = _column(stack, name, unit).to_value(unit)
        _check(name, column, column[:, :1])  # each of a segment's rows repeats its place
        place[name] = column[:, 0]
    shape: Any = {name: header.get(name) for name in PUPIL_KEYWORDS}
    pupils = Pupil(place["radius"], np.c_[place["x"], place["y"]], place["angle"], **shape)
    segments = OpticGeometry(
        inputs.pupil(pupils, "pupils"),
        radius=None,  # each segment has its own radius and place
        placement={},
        aperture_stop=header["aperture_stop"],
        name=header["name"],
        pupil_diam=header.get("pupil_diam"),
    )
    return OpticState(segments, coefficients, CoefficientAxes.SEGMENT_AND_MODE)


def _on_one_pupil(stack: Stack) -> OpticState:
    """Return the state of an unsegmented optic, from a whole file or the rows of one wavelength.

    The coefficients are (field mode, mode) if the header has a field of view, and else (mode,).
    """
    header = stack.header
    region = inputs.region(header["obscuration"], header["outline"])
    placed = geometry(header, header["radius"], region)  # an `OpticGeometry`, as yet without field
    if "field" not in header:
        return OpticState(placed, _coefficients(stack)[0])  # the only row of (1, mode)
    table = _coefficients(stack, "field_index", first=1)
    field_radius, center_x, center_y, position_x, position_y = header["field"]
    circle = Field(field_radius, complex(center_x, center_y), header["field_unit"])
    field = FieldSettings(circle, complex(position_x, position_y), header["extrapolate"])
    return OpticState(placed._replace(field=field), table, CoefficientAxes.FIELD_MODE_AND_MODE)


def _coefficients(stack: Stack, key: str = "", first: int = 0) -> u.Quantity:
    """Return the values (segment or field mode, mode), and check that the rows are in order.

    `key` names the column that numbers the segments or field modes from `first`, or is "" if there
    is none.
    """
    coefficients = _column(stack, "value", u.m)
    modes = noll(coefficients.shape[1])
    expected = {key: first + np.arange(len(coefficients))[:, None]} if key else {}
    expected |= {"index": modes.index + 1, "n": modes.n, "m": modes.m}  # the file counts from 1
    for name, numbers in expected.items():
        _check(name, _column(stack, name), numbers)
    return coefficients


def _column(stack: Stack, name: str, like: u.UnitBase | None = None) -> Any:
    """Return a column in the shape (segment or field mode, mode), or raise if it is missing.

    Unless `like` is None, the column must have a unit that is equivalent to it. It is not
    converted.
    """
    if name not in stack.columns:
        raise ValueError(f"the column {name!r} is missing. Write the file again.")
    column = stack.columns[name]
    if like is not None and not getattr(column, "unit", u.one).is_equivalent(like):
        raise ValueError(
            f"the column {name!r} needs a unit such as {like}, which is missing. Write the file "
            "again."
        )
    return column.reshape(stack.header.get("count", 1), stack.header["nterms"])


def _check(name: str, column: Array, expected: Array) -> None:
    """Raise unless the column `name` equals `expected`, which broadcasts with it."""
    if (column != expected).any():
        raise ValueError(f"the column {name!r} is out of order, cut off or edited. Write it again.")


def _name(unit: u.UnitBase) -> str:
    """Return the text for a field's unit in a header, and raise if it would not read back."""
    name = unit.to_string() or "1"  # a dimensionless unit prints as ""
    # A FITS header holds only ASCII, and astropy may not know a unit that the user defined.
    if not name.isascii() or u.Unit(name, parse_strict="silent") != unit:
        raise ValueError(
            f"A file cannot name the field's unit, {unit}. Use one that astropy knows."
        )
    return name
