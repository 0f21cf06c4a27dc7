"""A wavefront's coefficients as a table to read.

Each kind of input first becomes a `_Listing`, which has these members:

- `coefficients`, orthonormal and in Noll's order, of shape ([frame or wavelength,] [segment,] mode)
- `keys`, the columns that label those leading axes, each shaped to broadcast with the coefficients
- `meta`, entries for the table's metadata
- `given_modes`, the modes that a plain array stood for, if its convention was stated

A convention is an ordering and a normalization of the modes, and `wanted` is the table's.
`inputs.refuse` raises for an argument that does not apply, unless it is None.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from .._checks import inputs, units
from .._checks.warning import warn
from .._conventions import NOLL, ConventionLike, ResolvedConvention, mode_name, resolve
from .._fitting.results import FittedCoefficients, WavefrontFit, coefficients_of
from .._numerics.arrays import Array
from .._numerics.geometry.containment import nearest
from .._numerics.geometry.placement import Geometry
from .._numerics.zernike.modes import Modes, noll, padded
from .._optics import given_coefficients
from .._poppy import input_optics
from .._poppy.segments import numbering, segments
from .._poppy.state import OpticGeometry
from .._types import Number, Optic, Source, Terms, Unit
from ..chromatic import ChromaticWFE
from ..pupil import Pupil


class CoefficientTable(QTable):
    """A QTable of coefficients. astropy shows this class's name above the table in a notebook."""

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
    input_convention: ConventionLike | None = None,
    unit: Unit | None = None,
    wavelength: Number | None = None,
    truncate: bool = False,
    aperture: Pupil | Optic | None = None,
) -> QTable:
    """List the Zernike coefficients of a wavefront in a table, with their indices and names.

    Parameters
    ----------
    wfe : poppy.ZernikeWFE or similar, SegmentedWFE, WavefrontFit, array_like or dict
        An optic or fit, whose coefficients are listed in its pupil's own basis. It may also be
        plain coefficients in `input_convention`, in meters if no unit is given.
    convention : str, Convention or sequence of (n, m), optional
        Ordering and normalization of the table; see `Convention`. The default is "noll".
    input_convention : str, Convention or sequence of (n, m), optional
        Ordering and normalization of plain coefficients. By default they are taken as Noll's, with
        a warning if `convention` is anything else.
    unit : Unit or str, optional
        Unit of the table: a length or "waves". The default is the unit of `wfe`.
    wavelength : Quantity or float, optional
        Wavelength, in meters if no unit is given. It is needed for a table in waves, and for an
        optic that depends on it. A `ChromaticWFE` needs none, and then lists all its wavelengths.
    truncate : bool, optional
        Drop the modes that `convention` does not have, such as those beyond the 37 of "fringe". The
        default is False.
    aperture : poppy aperture, optional
        For a `SegmentedWFE`, number the segments as this aperture and `fit_segments` do, so that
        the tables can be joined. By default they are numbered from 0.

    Returns
    -------
    astropy.table.QTable
        The columns ``index``, ``n``, ``m``, ``name`` and ``value``. A `SegmentedWFE` adds
        ``segment``, the fit of a series adds ``frame``, and a `ChromaticWFE` adds ``wavelength``,
        to which its waves refer. The ``meta`` dict records the convention, the pupil and any field
        position.

    Warns
    -----
    ZernikeWarning
        If the table of a fit includes modes that were not fitted. Their values are 0, and their
        names end in "(not fitted)". Pass the fit's own `convention` to list only the fitted modes.

    See Also
    --------
    convert_coefficients : Convert an array between conventions.

    Notes
    -----
    The values are stored in full precision, and printed to seven digits of the largest.

    Examples
    --------
    >>> wfe = poppy.ZernikeWFE(coefficients=[0, 20, 0, 50] * u.nm, radius=1.2)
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
    if wavelength is not None:
        wavelength = inputs.length_quantity(wavelength, "wavelength")
    fitted = coefficients_of(wfe) if isinstance(wfe, WavefrontFit) else None
    if isinstance(wfe, np.ndarray | list | tuple | Mapping):
        inputs.refuse("a wavefront on one pupil", aperture=aperture)
        listing = _plain_listing(wfe, input_convention, wanted)
    else:
        inputs.refuse("an optic, which knows its own", input_convention=input_convention)
        listing = _listing(wfe, fitted, wanted, wavelength, aperture)
    meta = {
        "convention": wanted.ordering if isinstance(wanted.ordering, str) else "n, m",
        "normalized": wanted.normalized,
        **listing.meta,
    }

    # Step 1: the table's modes, and their values in its convention and unit.
    coefficients = listing.coefficients
    modes = noll(coefficients.shape[-1])
    if wanted.ordering != "noll":
        modes = wanted.output_modes(listing.given_modes or modes)
    values = wanted.converted(padded(coefficients.value), modes, "convention", truncate)
    if fitted and isinstance(wanted.ordering, str):
        modes = _as_far_as_fitted(modes, fitted)
    values = values[..., : len(modes)] << coefficients.unit
    unit = values.unit if unit is None else units.checked(unit)
    if unit is units.WAVES and "wavelength" in listing.keys:
        values = (values / listing.keys["wavelength"]).to_value(u.one) * unit
    elif unit is units.WAVES:
        meters = inputs.length(units.size(unit, wavelength), "wavelength")
        meta["wavelength"] = f"{meters!r} m"
        values = values.to_value(u.m) / meters * unit

    # Step 2: a row for each value, with the labels that say whose and which it is.
    indices = np.arange(len(modes)) + wanted.first_index
    names = list(map(mode_name, modes.n.tolist(), modes.m.tolist()))
    if fitted:
        names = _marked(names, indices, modes, fitted)
    labels = listing.keys | {"index": indices, "n": modes.n, "m": modes.m, "name": np.array(names)}
    columns = {
        name: np.broadcast_to(label, values.shape, subok=True).ravel()
        for name, label in labels.items()
    }
    table = CoefficientTable(columns | {"value": values.to(unit).ravel()}, meta=meta)

    # Step 3: how it prints.
    peak = np.abs(table["value"].value).max() or 1
    decimals = max(0, 6 - math.floor(math.log10(peak)))
    table["name"].info.format = f"{{:<{max(map(len, names))}s}}"
    table["value"].info.format = f"{{:11.{decimals}f}}" if decimals < 10 else "{:13.6e}"
    return table


class _Listing(NamedTuple):
    """What there is to list."""

    coefficients: u.Quantity  # ([frame or wavelength,] [segment,] Noll mode)
    keys: dict[str, Array]  # the columns for the first axes, which broadcast with the coefficients
    meta: dict[str, Any]
    given_modes: Modes | None = None  # the modes of a plain array that is not in Noll's order


def _plain_listing(
    coefficients: Any, input_convention: Any, wanted: ResolvedConvention
) -> _Listing:
    """Return the listing of an array or a dict, which does not record its own convention.

    `coefficients` are those of one wavefront, in `input_convention`. None means Noll's, with a
    warning if the table's is another, since the user may have meant that one for the input too.
    """
    if input_convention is None:
        if wanted != NOLL:
            warn(
                f"The coefficients were taken to be in Noll's convention, and converted to "
                f"{wanted}. If they are in that convention already, pass input_convention={wanted}."
                " If they are Noll's, pass input_convention='noll'."
            )
        return _Listing(inputs.noll_vector(coefficients, "wfe"), keys={}, meta={})
    given = resolve(input_convention, "input_convention")
    values, modes = given_coefficients.to_noll(
        coefficients, "wfe", given, unit=None, wavelength=None
    )
    return _Listing(inputs.noll_vector(values, "wfe"), keys={}, meta={}, given_modes=modes)


def _listing(
    wfe: Any,
    fitted: FittedCoefficients | None,
    wanted: ResolvedConvention,
    wavelength: Any,
    aperture: Any,
) -> _Listing:
    """Return the Noll coefficients of an optic or a fit, with the labels of their leading axes.

    `fitted` is None for an optic. For a fit, its `is_series` says whether a cube was fitted.
    `wavelength` is a Quantity, or None to list a `ChromaticWFE` at each of its wavelengths.
    `aperture` is the poppy aperture that numbers the segments, or None to count them from 0. Raise
    if it is given without segments, or if `wanted` does not suit the pupil.
    """
    if fitted and fitted.is_series:
        # The fit of a cube has an optic for each frame in `wfe.wfe`, and all have the same labels.
        first_frame = _listing(wfe.wfe[0], None, wanted, wavelength, aperture)
        coefficients = wfe.orthonormal_coefficients
        # Axes of length 1 make the frame numbers broadcast over the modes and any segments.
        frames = np.arange(len(coefficients)).reshape(-1, *[1] * first_frame.coefficients.ndim)
        return _Listing(coefficients, {"frame": frames, **first_frame.keys}, first_frame.meta)

    if isinstance(wfe, ChromaticWFE) and wavelength is None:
        entries = [_listing(wfe, None, wanted, each, aperture) for each in wfe.wavelengths]
        coefficients = np.stack([entry.coefficients for entry in entries])
        return _Listing(coefficients, {"wavelength": wfe.wavelengths[:, None]}, entries[0].meta)

    state = input_optics.read(wfe, wavelength, segmented=True)
    wanted.check_region(state.pupil.region, "convention")
    is_segmented = bool(state.pupil.shape)  # the shape of a batch, which is () for one pupil
    if is_segmented:
        numbers = _segment_numbers(state.pupil, aperture)
        # `numbering` records whether the numbers count from 0 or are an aperture's.
        meta = numbering(numbers) | _about_the_pupil(state.geometry)
        return _Listing(state.coefficients, {"segment": numbers[:, None]}, meta)
    inputs.refuse("a wavefront on one pupil", aperture=aperture)
    meta = {"radius": f"{state.geometry.radius_m!r} m"} | _about_the_pupil(state.geometry)
    return _Listing(state.coefficients, {}, meta)


def _about_the_pupil(geometry: OpticGeometry) -> dict[str, Any]:
    """Return the table's `meta` entries for the pupil's shape, placement and field position."""
    meta: dict[str, Any] = {}
    if geometry.field:  # None unless the wavefront varies over a field of view
        meta["position"] = geometry.field.shown_position
    if any(geometry.placement.values()):  # poppy's shift_x and the like, in meters and degrees
        meta["placed"] = ", ".join(
            f"{name}={value!r}" for name, value in geometry.placement.items()
        )
    region = geometry.pupil.region
    return meta | {"obscuration": region.obscuration, "outline": region.outline}


def _as_far_as_fitted(modes: Modes, fitted: FittedCoefficients) -> Modes:
    """Drop the modes that only pad a fit's table to the end of a radial order or Fringe group.

    A fit of 20 Fringe modes, listed in Fringe order, then has 20 rows. If the fitted modes are not
    the first in the table's order, every row stays, and `_marked` labels the others.
    """
    first = np.s_[: len(fitted.asked)]
    if set(modes.index[first].tolist()) == set(fitted.asked.tolist()):
        return Modes(modes.n[first], modes.m[first])
    return modes


def _marked(
    names: list[str], indices: Array, modes: Modes, fitted: FittedCoefficients
) -> list[str]:
    """Return the `names` with "(not fitted)" after each mode that the fit did not determine.

    `names`, `indices` and `modes` have an entry for each mode of the table. `indices` are the
    numbers that it prints, whereas `modes.index` and `fitted` have zero-based Noll indices.

    A mode is undetermined if it is not in `fitted.asked`, the modes that the user asked to fit,
    which also gives a warning. So is one in `fitted.unseen`, which the data could not show.
    """
    is_unasked = ~np.isin(modes.index, fitted.asked)
    if is_unasked.any():
        unasked = indices[is_unasked].tolist()
        listed = ", ".join(map(str, unasked[:12])) + (", ..." if len(unasked) > 12 else "")
        warn(
            f"The table's modes {listed} were not fitted, and are listed as 0. Pass the same "
            "convention= to the fit and to to_table, so that the table contains only the fitted "
            "modes."
        )
    is_unfitted = is_unasked | np.isin(modes.index, fitted.unseen)
    marks = np.where(is_unfitted, " (not fitted)", "")
    return [name + mark for name, mark in zip(names, marks.tolist(), strict=True)]


def _segment_numbers(pupils: Geometry, aperture: Any) -> Array:
    """Return the number of each segment in the batch `pupils`, as the poppy `aperture` has it.

    Segments are matched by their centers, to a millionth of their radius. If `aperture` is None,
    they are numbered from 0. Raise if one of `pupils` has no match.
    """
    if aperture is None:
        return np.arange(pupils.shape[0])
    aperture_segments, _, numbers = segments(aperture)
    order = nearest(pupils, aperture_segments)
    if np.any(abs(aperture_segments.center[order] - pupils.center) > 1e-6 * pupils.radius):
        raise ValueError(
            "aperture has no segment at some of the pupils of wfe. Pass the aperture from which "
            "wfe was made."
        )
    return numbers[order]
