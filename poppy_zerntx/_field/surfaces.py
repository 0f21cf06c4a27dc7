"""The exact sum, over a field, of what a beam cuts from several surfaces."""

from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._checks import containment, inputs, limits
from .._checks.containment import PupilOverflowError
from .._numerics.arrays import Array
from .._numerics.geometry.placement import Change, Geometry
from .._numerics.geometry.region import DISK
from .._numerics.transform import moving
from .._numerics.zernike.modes import count, order_of, trimmed
from .._plan import transformed
from .._poppy import sources
from .._poppy.sources import Reading
from ..footprints import beam_footprint
from ..pupil import Pupil
from .positions import Field

_RIM = np.exp(2j * np.pi * np.arange(720) / 720)


class _Walk(NamedTuple):
    """One surface, and the way in which the beam's footprint walks over it."""

    surface: Reading
    axial: Geometry  # the axial beam on the surface's conjugate plane
    distance: float  # of that plane from the pupil, in metres
    footprint: Geometry  # the axial beam on the surface itself

    def at(self, tangents: Array) -> Geometry:
        """The footprints for field angles with these tangents.

        On the conjugate plane the beam moves by the distance times the tangent. On the surface it
        moves by the same share of its own size, along its own axes.
        """
        shares = self.axial.place.linear.backward(self.distance * tangents)
        own = self.footprint
        return Geometry.of(own.radius, own.place.forward(shares), own.angle, own.form)

    def fits(self, tangent: float) -> bool:
        """Whether the beam stays on the surface throughout a field of this radius."""
        # It is furthest out at the field's rim. It may also cross a hole from within the field, so
        # the field point that puts a lit point of the beam on the hole's centre is tried too.
        tried = np.r_[0, tangent * _RIM]
        if self.surface.pupil.region.obscuration and self.distance:
            lit = self.footprint.region.point(np.array(0.5), np.array(0.0))
            share = self.footprint.place.backward(self.surface.pupil.center) - lit
            crossing = self.axial.place.linear.forward(share) / self.distance
            tried = np.r_[tried, crossing] if abs(crossing) <= tangent else tried
        return containment.holds(Change.of(self.surface.pupil, self.at(tried)))

    def widest(self, tangent: float) -> float:
        """The largest field that fits, given one that does not."""
        low, high = 0.0, tangent
        for _ in range(30):
            middle = (low + high) / 2
            low, high = (middle, high) if self.fits(middle) else (low, middle)
        return low


def table(
    surfaces: Any,
    distances: Any,
    pupil: Pupil,
    field: Field,
    source_height: Any,
    footprints: Any,
    extrapolate: bool,
    wavelength: Any,
) -> u.Quantity:
    """The double series (field mode, pupil mode). The arguments are those of `from_surfaces`."""
    walks, tangent = (
        _walks(surfaces, distances, pupil, source_height, footprints, wavelength),
        field.flat(field.radius).real,
    )
    if not extrapolate:
        _check(walks, field, tangent)
    unit, every = walks[0].surface.terms.unit, [trimmed(walk.surface.terms.value) for walk in walks]
    total = np.zeros((count(order_of(max(len(walk.surface.terms) for walk in walks))),) * 2)
    for walk, terms in zip(walks, every, strict=True):
        footprints = walk.at(tangent * moving.nodes(order_of(len(terms))))
        at_nodes = transformed(terms, walk.surface.pupil, footprints)
        total[: len(terms), : len(terms)] += walk.surface.terms.unit.to(unit) * moving.table(
            at_nodes
        )
    return total << unit


def _walks(
    surfaces: Any,
    distances: Any,
    pupil: Pupil,
    source_height: Any,
    footprints: Any,
    wavelength: Any,
) -> list[_Walk]:
    surfaces = surfaces if isinstance(surfaces, list | tuple) else [surfaces]
    metres = np.atleast_1d(inputs.real(distances, "distances", u.m))
    if footprints is None:
        footprints = [None] * len(surfaces)
    is_one = isinstance(footprints, Pupil) and not footprints.shape
    given = [footprints] if is_one else list(footprints)
    if not surfaces or metres.shape != (len(surfaces),) or len(given) != len(surfaces):
        raise ValueError(
            f"There are {len(surfaces)} surfaces. Give at least one. distances must have an entry "
            "for each, and so must footprints if it is given."
        )
    if np.ndim(source_height):
        raise ValueError("source_height must be one length, since the field has one kind of star.")
    walks = []
    for i, (optic, distance, own) in enumerate(zip(surfaces, metres.tolist(), given, strict=True)):
        surface = sources.read(optic, wavelength, name=f"surfaces[{i}]", over_field=True)
        if surface.field:
            raise TypeError(f"surfaces[{i}] varies over the field already. Add it to the result.")
        limits.check_field_order(order_of(len(surface.terms)), f"surfaces[{i}]")
        axial = inputs.pupil(beam_footprint(pupil, distance, source_height=source_height), "pupil")
        footprint = axial if own is None else inputs.pupil(own, f"footprints[{i}]")
        if footprint.shape or footprint.region not in (DISK, axial.region):
            raise ValueError(
                f"footprints[{i}] must be one Pupil, plain or with pupil's own region."
            )
        form = footprint.form._replace(
            obscuration=axial.form.obscuration, outline=axial.form.outline
        )
        walks.append(
            _Walk(
                surface,
                axial,
                distance,
                Geometry.of(footprint.radius, footprint.center, footprint.angle, form),
            )
        )
    return walks


def _check(walks: list[_Walk], field: Field, tangent: float) -> None:
    """Refuse a beam that leaves a surface, and name the surface that allows the least field."""
    limits_of = {
        i: walk.widest(tangent) if walk.fits(0) else -1
        for i, walk in enumerate(walks)
        if not walk.fits(tangent)
    }
    if limits_of:
        i = min(limits_of, key=limits_of.__getitem__)
        cure = "It does so even on the axis, so use a smaller pupil"
        if limits_of[i] == 0:
            cure = "It fits only on the axis, so use a smaller pupil"
        elif limits_of[i] > 0:
            # The margin allows for the directions between those that were tried.
            widest = (np.arctan(limits_of[i] * np.cos(np.pi / len(_RIM))) * u.rad).to_value(
                field.unit
            )
            size = f"{containment.rounded_down(widest)} {field.unit}"
            cure = f"The largest field_radius that fits is {size}. Use that"
        raise PupilOverflowError(
            f"The beam leaves surfaces[{i}], {walks[i].surface.name!r}, within {field}. {cure}, or "
            "pass extrapolate=True to continue the surface's polynomial."
        )
    for walk in walks:
        sources.check_mask(walk.surface, walk.at(np.r_[0, tangent * _RIM[::20]]))
