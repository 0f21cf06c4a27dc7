"""Format version 2: the optics whose terms are a table, a `SegmentedWFE` or a `FieldWFE`.

The file has the rows of version 1 once for each segment or field term, with a first column that
says which. A segment's place is repeated on each of its rows.
"""

from typing import Any

import astropy.units as u
import numpy as np

from .._checks import inputs
from .._field.positions import Field
from .._numerics.zernike.modes import noll
from .._poppy.placement import PLACEMENT, placement, pupil_of
from .._poppy.sources import OverField, Reading
from ..field import FieldWFE
from ..pupil import Pupil
from ..segmented import SegmentedWFE
from ._record import Record

_FORM = "flip_x", "flip_y", "axis_ratio", "axis_angle", "obscuration", "outline"


def describe(wfe: Reading) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns that say whose terms a row has, and the header's further entries."""
    rows, pupils = np.arange(len(wfe.terms)), wfe.pupil
    meta: dict[str, Any] = {"format_version": 2, "count": len(rows)}
    if wfe.field:
        field, position, extrapolate, _ = wfe.field
        numbers = field.radius, field.center.real, field.center.imag, position.real, position.imag
        meta |= {"kind": "field", "field": " ".join(map(repr, map(float, numbers)))}
        return {"field_index": rows + 1}, meta | {
            "field_unit": _name(field.unit),
            "extrapolate": extrapolate,
        }
    flip_x, flip_y, ratio, axis, *_ = pupils.form
    meta |= {"kind": "segments", "flip_x": flip_x, "flip_y": flip_y}
    meta |= {"axis_ratio": repr(ratio), "axis_angle": repr(axis)}
    place = {
        "radius": pupils.radius * u.m,
        "x": pupils.center.real * u.m,
        "y": pupils.center.imag * u.m,
    }
    return {"segment": rows, **place, "angle": pupils.angle * u.deg}, meta


def optic(record: Record) -> Any:
    """The optic of a file of version 2, whose record has all the table's columns as its values."""
    facts, is_field = record.facts, record.facts["kind"] == "field"
    shape = facts["count"], facts["nterms"]
    columns = dict(zip(record.names, record.values.T.reshape(-1, *shape), strict=True))
    modes, key = noll(shape[1]), "field_index" if is_field else "segment"
    due = {
        key: np.arange(shape[0])[:, None] + is_field,
        "index": modes.index + 1,
        "n": modes.n,
        "m": modes.m,
    }
    places = [] if is_field else ["radius", "x", "y", "angle"]
    if not {"value", *due, *places} <= columns.keys() or not facts["unit"]:
        raise ValueError("a column or its unit is missing. Write the file again.")
    due |= {name: columns[name][:, :1] for name in places}
    if wrong := [name for name, values in due.items() if (columns[name] != values).any()]:
        raise ValueError(
            f"the column {wrong[0]!r} is out of order, cut off or edited. Write it again."
        )
    terms, stop = columns["value"] << facts["unit"], facts["aperture_stop"]
    if not is_field:
        radius, x, y, angle = (columns[name][:, 0] for name in places)
        pupils = Pupil(radius, np.c_[x, y], angle, **{name: facts[name] for name in _FORM})
        return SegmentedWFE(pupils, terms, aperture_stop=stop, name=facts["name"])
    size, *pairs = facts["field"]
    field = Field(size, complex(*pairs[:2]), facts["field_unit"])
    placed = placement({name: facts[name] for name in PLACEMENT if name in facts})
    region = inputs.region(facts["obscuration"], facts["outline"])
    where = pupil_of(placed, inputs.length(facts["radius"], "radius"), region)
    over = OverField(field, complex(*pairs[2:]), facts["extrapolate"], FieldWFE._of)  # noqa: SLF001
    return over.optic(
        Reading(where, terms, stop, facts["name"], facts["radius"], placed, field=over)
    )


def _name(unit: u.UnitBase) -> str:
    name = unit.to_string() or "1"
    if not name.isascii() or u.Unit(name, parse_strict="silent") != unit:
        raise ValueError(
            f"A file cannot name the field's unit, {unit}. Use one that astropy knows."
        )
    return name
