"""The entries of a `ChromaticWFE`, one for each wavelength: their checks, table and sums.

Each entry is read as an `OpticState`, which has orthonormal Noll coefficients and a geometry. The
geometry's `field` is None unless the optic is field dependent. `SAME` is the relative difference
within which two wavelengths or pupils count as equal, since a change of unit rounds them.
"""

from itertools import pairwise
from typing import Any

import astropy.units as u
import numpy as np

from .._checks import inputs
from .._checks.warning import warn
from .._poppy import input_optics
from .._poppy.state import OpticGeometry, OpticState, WavelengthTable
from . import arithmetic

SAME = 1e-12  # wavelengths or pupils that differ by this fraction were only converted between units


def tabulate(optics: Any, wavelengths: Any) -> tuple[u.Quantity, OpticGeometry, u.Quantity]:
    """Validate the arguments of `ChromaticWFE`: two or more optics, and a wavelength for each.

    `optics` is a list, an array of objects, or one fit of several maps, which holds an optic for
    each. They must share one pupil and one field, and the wavelengths must be distinct.

    Return the sorted wavelengths, the geometry that the optics share, and their coefficients
    (wavelength, [field mode,] mode) in the unit of the first optic.
    """
    optics = list(optics) if isinstance(optics, np.ndarray) else input_optics.optics_of(optics)
    # `as_printed` widens a float32 of 1.2 to 1.2, not 1.20000005, so it matches a later 1.2.
    wavelengths = inputs.lengths(inputs.as_printed(wavelengths), "wavelengths")
    meters = inputs.positive(wavelengths, "wavelengths", u.m)
    if len(optics) < 2 or wavelengths.shape != (len(optics),):
        raise ValueError(
            f"There are {len(optics)} optics and {wavelengths.size} wavelengths. Pass a list of "
            "two or more optics, and a list with one wavelength for each."
        )
    order = np.argsort(meters, kind="stable")
    for i, j in pairwise(order):
        # Twice the tolerance, so that no wavelength can count as equal to two entries.
        if meters[j] / meters[i] - 1 <= 2 * SAME:
            raise ValueError(
                f"wavelengths[{j}] repeats wavelengths[{i}], {wavelengths[i]:g}. Pass one optic "
                "for each wavelength. For several field positions, make it with FieldWFE.fit."
            )

    states = [_entry(optic, wavelengths[i], f"optics[{i}]") for i, optic in enumerate(optics)]
    geometries = [state.geometry for state in states]
    for i, geometry in enumerate(geometries):
        _check_matches(geometry, geometries[0], f"optics[{i}]")
    shared = geometries[0]._replace(
        aperture_stop=any(each.aperture_stop for each in geometries),
        # The widest grid that the user assigned, or None if no optic has one.
        pupil_diam=max(each.pupil_diam or 0 for each in geometries) or None,
    )

    # The entries may have different numbers of modes. Each fills the leading corner of its row of
    # the table, and the rest stays zero.
    shape = np.max([state.coefficients.shape for state in states], axis=0)
    table = np.zeros((len(states), *shape)) << states[0].coefficients.unit
    for row, state in zip(table, states, strict=True):
        row[tuple(map(slice, state.coefficients.shape))] = state.coefficients
    return wavelengths[order], shared, table[order]


def _entry(optic: Any, wavelength: u.Quantity, name: str) -> OpticState:
    """Read the optic in the argument `name`, with its whole field if it has one."""
    state = input_optics.read_over_field(optic, wavelength, name)
    input_optics.check_mask(state.geometry, state.pupil)
    return state


def _check_matches(entry: OpticGeometry, first: OpticGeometry, name: str) -> None:
    """Raise unless the entry in the argument `name` has the pupil and the field of the first.

    A field has a `circle` of valid positions, which must match, and a current position, for which a
    mismatch only warns.
    """
    # A pupil is an affine image of a region in the unit disk. Three points x + iy determine that
    # map, so `gap`, in meters, reveals any difference in position, size, angle or flip.
    corners = np.array([0, 1, 1j])
    gap = np.abs(entry.pupil.affine.forward(corners) - first.pupil.affine.forward(corners)).max()
    own, shared = entry.pupil.region, first.pupil.region
    is_alike = own.hexagon == shared.hexagon and abs(own.obscuration - shared.obscuration) <= SAME
    if not is_alike or gap > SAME * first.pupil.width:
        raise ValueError(
            f"{name} lies on {entry.pupil}, but optics[0] on {first.pupil}. The pupil cannot "
            "depend on wavelength. Choose one Pupil that lies inside them all, and pass "
            "[transform_wfe(optic, pupil) for optic in optics]."
        )
    if not (entry.field or first.field):
        return
    if not (entry.field and first.field and first.field.circle.matches(entry.field.circle)):
        own_field, first_field = (g.field.circle if g.field else "no field" for g in (entry, first))
        raise ValueError(
            f"{name} has {own_field}, but optics[0] has {first_field}. Define all of them on the "
            "same field, or evaluate each FieldWFE at one position first, with .at()."
        )
    if not first.field.has_position_of(entry.field):
        warn(
            f"{name} is at another field position than optics[0]. The result has that of the "
            f"first, {first.field.shown_position}. Assign them all the same field_position."
        )


def tables_among(*operands: Any) -> list[Any]:
    """Return the operands that are a `ChromaticWFE`."""
    return [each for each in operands if isinstance(each, WavelengthTable)]


def totals(left: Any, right: Any, sign: int) -> list[OpticState]:
    """Compute left + sign × right at each wavelength, where one or both are a `ChromaticWFE`.

    That class is a `WavelengthTable`, and `tables_among` selects such operands. If both are, they
    must have the same wavelengths. Any other operand is an optic or a fit without segments.
    """
    wavelengths, *others = (each.wavelengths for each in tables_among(left, right))
    for other in others:
        if other.shape != wavelengths.shape or not u.allclose(other, wavelengths, rtol=SAME):
            raise ValueError(
                f"One optic in the sum has the wavelengths {wavelengths}, and the other has "
                f"{other}. Add both to the optical system as planes, or tabulate the coarser one "
                "at the wavelengths of the finer: ChromaticWFE([coarse.at(w) for w in "
                "fine.wavelengths], fine.wavelengths)."
            )

    def at_each_wavelength(operand: Any) -> list[OpticState]:
        """Return an operand's state at each wavelength. A plain optic has the same at all."""
        if isinstance(operand, WavelengthTable):
            return input_optics.read_each_wavelength(operand)
        state = arithmetic.operand(operand)
        is_segmented = bool(state.pupil.shape)
        if is_segmented:
            raise ValueError(
                "A SegmentedWFE cannot depend on wavelength. Add both optics to the optical system "
                "as planes, or evaluate the ChromaticWFE at one wavelength first, with .at()."
            )
        return [state] * len(wavelengths)

    pairs = zip(at_each_wavelength(left), at_each_wavelength(right), strict=True)
    return [arithmetic.total(one, other, sign) for one, other in pairs]
