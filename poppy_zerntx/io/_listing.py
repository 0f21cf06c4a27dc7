"""A wavefront's coefficients as a table to read."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.table import QTable, Table

from .._checks import inputs, units
from .._numerics.arrays import Array
from .._numerics.geometry.containment import nearest
from .._numerics.geometry.placement import Geometry
from .._numerics.zernike.modes import noll, padded
from .._poppy import sources
from .._poppy.segments import numbering, segments
from .._schemes import ConventionLike, mode_name, resolve
from .._types import Number, Optic, Source, Terms, Unit
from ..pupil import Pupil


class _CoefficientTable(QTable):
    def write(self, *args: Any, **kwargs: Any) -> Any:
        """Write as a plain `Table` does, with every digit."""
        # astropy fails on a Quantity column named "value", and rounds CSV to the display format.
        plain = Table(self)
        for column in plain.itercols():
            column.info.format = None
        return plain.write(*args, **kwargs)


def to_table(
    wfe: Source | Terms,
    *,
    convention: ConventionLike = "noll",
    unit: Unit | None = None,
    wavelength: Number | None = None,
    truncate: bool = False,
    aperture: Pupil | Optic | None = None,
) -> QTable:
    """List a wavefront's coefficients with their indices and names.

    Parameters
    ----------
    wfe : poppy optic, Quantity, array_like or dict
        A source as for `transform_wfe`, or a `SegmentedWFE`; the values are in its region's own
        basis. Or bare coefficients, which are always taken as Noll's, whatever `convention` is.
    convention : str, Convention or sequence of (n, m)
        That of the table; see `Convention`.
    unit : Unit or str, optional
        A length, or "waves". By default, that of `wfe`.
    wavelength : Quantity or float, optional
        Needed for waves, and for a source with ``get_aberration_terms(wavelength)``.
    truncate : bool
        Drop the terms that `convention` cannot hold, as those beyond the 37 of "fringe".
    aperture : poppy aperture, optional
        For a `SegmentedWFE`: number the segments as this aperture does, and as `fit_segments`
        does for it, so that the two tables can be joined.

    Returns
    -------
    astropy.table.QTable
        Columns ``index``, ``n``, ``m``, ``name`` and ``value``; ``meta`` has the convention and
        the pupil, and the position at which a `FieldWFE` was taken. Values are held in full and
        printed to seven digits of the largest. A `SegmentedWFE` adds the column ``segment``, by
        default its pupils' places in the batch.

    Examples
    --------
    >>> wfe = poppy.ZernikeWFE(coefficients=[0, 20, 0, 50] * u.nm, radius=1)
    >>> print(to_table(wfe, unit="waves", wavelength=500 * u.nm))
    index  n   m    name     value
                             waves
    ----- --- --- ------- -----------
        1   0   0 piston    0.0000000
        2   1   1 tilt x    0.0400000
        3   1  -1 tilt y    0.0000000
        4   2   0 defocus   0.1000000
    """
    wanted = resolve(convention, "convention")
    meta: dict[str, Any] = {
        "convention": wanted.ordering if isinstance(wanted.ordering, str) else "n, m",
        "normalized": wanted.normalized,
    }
    if isinstance(wfe, np.ndarray | list | tuple | Mapping):
        terms = inputs.terms(wfe, "wfe")
    else:
        reading = sources.read(wfe, wavelength, segmented=True)
        terms, region = reading.terms, reading.pupil.region
        wanted.check_region(region, "convention")
        if reading.pupil.shape:
            numbers = _segment_numbers(reading.pupil, aperture)
            meta |= numbering(numbers)
        else:
            meta["radius"] = f"{reading.metres!r} m"
        if over := reading.field:
            meta["position"] = over.field.show(over.position)
        if any(reading.placement.values()):
            meta["placed"] = ", ".join(f"{k}={v!r}" for k, v in reading.placement.items())
        meta |= {"obscuration": region.obscuration, "outline": region.outline}
    if terms.ndim == 1:
        inputs.refuse("a wavefront on one pupil", aperture=aperture)
    modes = noll(terms.shape[-1])
    if wanted.ordering != "noll":
        modes = wanted.output_modes(modes)
    values = wanted.converted(padded(terms.value), modes, "convention", truncate) << terms.unit
    values = values[..., : len(modes)]

    unit = values.unit if unit is None else units.checked(unit)
    if unit is units.WAVES:
        metres = inputs.length(units.size(unit, wavelength), "wavelength")
        values, meta["wavelength"] = values.to_value("m") / metres * unit, f"{metres!r} m"
    labels = {
        "index": np.arange(len(modes)) + wanted.first_index,
        "n": modes.n,
        "m": modes.m,
        "name": np.array(list(map(mode_name, modes.n.tolist(), modes.m.tolist()))),
    }
    if values.ndim == 2:
        labels = {"segment": numbers[:, None], **labels}
    columns = {name: np.broadcast_to(label, values.shape).ravel() for name, label in labels.items()}
    table = _CoefficientTable(columns | {"value": values.to(unit).ravel()}, meta=meta)
    peak = np.abs(table["value"].value).max() or 1
    decimals = max(0, 6 - math.floor(math.log10(peak)))
    table["name"].info.format = f"{{:<{max(map(len, table['name']))}s}}"
    table["value"].info.format = f"{{:11.{decimals}f}}" if decimals < 10 else "{:13.6e}"
    return table


def _segment_numbers(pupils: Geometry, aperture: Any) -> Array:
    if aperture is None:
        return np.arange(pupils.shape[0])
    theirs, _, numbers = segments(aperture)
    order = nearest(pupils, theirs)
    if np.any(abs(theirs.center[order] - pupils.center) > 1e-6 * pupils.radius):
        raise ValueError("aperture has no segment at some of the pupils of wfe. Pass their own.")
    return numbers[order]
