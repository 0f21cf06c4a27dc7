"""The exact sum, over a field, of the wavefronts in a beam's footprints on several surfaces.

Field positions and radii are given as the tangents of their angles, with a position as
tan x + i tan y. The wavefront is a double Zernike series, over the field and over the pupil, and a
"table" holds its coefficients (field mode, pupil mode).

A `Geometry` is a pupil, or a batch of them if its `shape` is not (). Its `affine` maps the unit
disk to the plane, with a `skew` if it is elliptical and `mirror` if it is flipped. Its `region` is
`DISK`, an annulus or a hexagon. `transformed` carries Noll coefficients from one pupil to another.

A surface's "conjugate plane" is its image in the space of the telescope's pupil. An atmospheric
layer lies in that plane itself, whereas a mirror's image may differ from it in size and place.

A `_MovingFootprint`, or "beam", has a `surface` with its `pupil` and `coefficients`, and the
`distance` in meters from the telescope's pupil to that surface's conjugate plane. The on-axis beam
is `axial` on that plane and `footprint` on the surface itself. For other field positions, `at`
gives the footprints, and `step` gives their decenters as x + iy, in their own radii and axes.
"""

from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._checks import containment, inputs, limits
from .._checks.containment import PupilOverflowError
from .._checks.field_positions import Field
from .._numerics.arrays import Array
from .._numerics.geometry.placement import Geometry, RelativeGeometry
from .._numerics.geometry.region import DISK
from .._numerics.transform import moving
from .._numerics.transform.routes import is_accurate_via_circles
from .._numerics.zernike.modes import count, order_of, trimmed
from .._optics.truncation import warn_if_truncated
from .._plan import transformed
from .._poppy import input_optics
from .._poppy.state import OpticState
from ..footprints import beam_footprint
from ..pupil import Pupil

_EDGE = np.exp(2j * np.pi * np.arange(720) / 720)  # the directions in which the field is tested
_NO_ROOM = 1e-6  # a footprint with less clearance than this fraction of its radius cannot move
_FOR_MAPS = (
    "For maps, add their footprints at each field angle: sum(ApertureTransform(surface, "
    "beam_footprint(pupil, distance, field_angle), output_radius=pupil.radius) for surface, "
    "distance in zip(surfaces, distances)). Pass any source_height to beam_footprint."
)


class _MovingFootprint(NamedTuple):
    """One surface, and how the beam's footprint moves across it with field angle."""

    surface: OpticState
    axial: Geometry  # the axial beam on the surface's conjugate plane
    distance: float  # of that plane from the pupil, in meters
    footprint: Geometry  # the axial beam on the surface itself

    def at(self, tangents: Array) -> Geometry:
        """Return the footprints on the surface for the field positions `tangents`.

        On the conjugate plane the beam moves by the distance times the tangent. The surface is an
        image of that plane, so there the footprint moves as far, if each is measured in its own
        radii and along its own axes.
        """
        beam = self.footprint
        return Geometry.of(
            beam.radius, beam.affine.forward(self.step(tangents)), beam.angle, beam.shape_options
        )

    def step(self, tangents: Any) -> Any:
        """Return the footprint's decenter at these positions, in its own radii and axes."""
        return self.axial.affine.linear.backward(self.distance * tangents)

    def series(self, tangent: float) -> Array:
        """Return the table for a field of radius `tangent`, in the surface's unit of OPD.

        The fast way is one transform to the meta-pupil, the circle around all the footprints, from
        which `moving.series` derives the whole table. That fails if `axial` is elliptical or
        flipped, and can amplify rounding errors if the meta-pupil reaches into the surface's
        obscuration or past its edge. In those cases the surface is transformed to the footprint at
        each node of a quadrature over the field, and `moving.table` projects those results onto the
        field modes.
        """
        coefficients = trimmed(self.surface.coefficients.value)  # without trailing orders of zeros
        surface = self.surface.pupil
        if not self.distance:  # the beam does not move, so only the constant field mode remains
            return transformed(coefficients, surface, self.footprint)[None]

        # The meta-pupil has the footprints' axis ratio, angle and flips, but no hole or corners.
        # One step gives its size, since |step| is the same in every direction unless `axial` is
        # elliptical, which `_is_exact_through` rejects.
        on_axis = self.footprint
        step = self.step(complex(tangent))  # at the edge of the field
        growth = 1 + abs(step)  # the meta-pupil's radius, in footprint radii
        outline = on_axis.shape_options._replace(obscuration=0.0, outline="circle")
        meta_pupil = Geometry.of(growth * on_axis.radius, on_axis.center, on_axis.angle, outline)
        order = order_of(len(coefficients))
        if not self._is_exact_through(meta_pupil, order):
            at_nodes = transformed(coefficients, surface, self.at(tangent * moving.nodes(order)))
            return moving.table(at_nodes)

        # On the meta-pupil's unit disk, the circle around the footprint has the radius 1 / growth.
        # For the point z of the field's unit disk, its center is at z × step / growth.
        on_meta_pupil = transformed(coefficients, surface, meta_pupil)
        of_circles = moving.series(on_meta_pupil, step=step / growth, scale=1 / growth)
        if on_axis.region == DISK:
            return of_circles
        # Re-expand each row on the beam's annulus or hexagon within that circle.
        return transformed(of_circles, Geometry.unit(DISK), Geometry.unit(on_axis.region))

    def _is_exact_through(self, meta_pupil: Geometry, order: int) -> bool:
        """Return whether the transform can go via the meta-pupil without losing precision.

        `meta_pupil` is the circle or ellipse around all the footprints, and `order` is the radial
        order of the surface's coefficients. Precision is lost where the meta-pupil reaches into the
        surface's obscuration or past its edge, since rounding errors grow there with the order.
        """
        if self.axial.affine.skew is not None or self.axial.affine.mirror:
            # That route takes the decenter to be one complex factor times the field position. In
            # the coordinates of an elliptical or flipped beam, it is stretched or mirrored instead.
            return False
        if self.surface.pupil.region == DISK and not self.footprint.region.hexagon:
            # There is no obscuration, and round footprints sweep out the meta-pupil's whole edge,
            # so it reaches no further than they do.
            return True
        return is_accurate_via_circles(RelativeGeometry.of(self.surface.pupil, meta_pupil), order)

    def fits(self, tangent: float) -> bool:
        """Return whether the beam stays on the surface throughout a field of radius `tangent`."""
        # Try the axis, and the edge of the field, where the beam is farthest out. `_EDGE` samples
        # the unit circle.
        tried = np.r_[0, tangent * _EDGE]
        # A beam that moves may clear the surface's obscuration at all of those, yet cross it in
        # between. So also try the field position that puts a lit point of the beam on its center.
        if self.surface.pupil.region.obscuration and self.distance:
            # Both points are on the footprint's unit disk. A depth of 0.5 is between its edges.
            lit_point = self.footprint.region.point(depth=np.array(0.5), angle=np.array(0.0))
            obscured_point = self.footprint.affine.backward(self.surface.pupil.center)
            decenter = obscured_point - lit_point
            # This inverts `step`, from a decenter to a field position.
            crossing = self.axial.affine.linear.forward(decenter) / self.distance
            if abs(crossing) <= tangent:
                tried = np.append(tried, crossing)
        return containment.holds(RelativeGeometry.of(self.surface.pupil, self.at(tried)))

    def widest(self, tangent: float) -> float:
        """Bisect for the largest field radius that fits, given a `tangent` that does not."""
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
    """Return the sum of the surfaces' tables over `field`, in the unit of the first surface.

    `surfaces` are Zernike optics, read at `wavelength`, whose conjugate planes lie at `distances`
    from the telescope's `pupil`. `source_height` is the distance of a laser guide star, or None for
    infinity. `footprints` has a `Pupil` for the on-axis beam on each surface. None means that each
    surface lies in its own conjugate plane, so that its footprint follows from `pupil`. A beam that
    leaves a surface within `field` raises, unless `extrapolate` is true.
    """
    beams = _moving_footprints(surfaces, distances, pupil, source_height, footprints, wavelength)
    tangent = field.flat(field.radius).real  # `flat` takes the tangent of an angle
    if not extrapolate:
        _check(beams, field, tangent)
    unit = beams[0].surface.coefficients.unit
    size = count(max(order_of(len(beam.surface.coefficients)) for beam in beams))
    total = np.zeros((size, size))  # the field needs the same radial order as the pupil
    for beam in beams:
        # Warn if the surface is a fit whose residual exceeds the wavefront in this footprint.
        warn_if_truncated(beam.surface, beam.footprint)
        contribution = beam.series(tangent)  # this surface's table, smaller if its order is lower
        contribution *= beam.surface.coefficients.unit.to(unit)
        total[: contribution.shape[0], : contribution.shape[1]] += contribution
    return total << unit


def _moving_footprints(
    surfaces: Any,
    distances: Any,
    pupil: Pupil,
    source_height: Any,
    footprints: Any,
    wavelength: Any,
) -> list[_MovingFootprint]:
    """Validate the arguments of `FieldWFE.from_surfaces`, and return each surface's footprint.

    `surfaces` is one Zernike optic or a list, to be read at `wavelength`. Their conjugate planes
    lie at `distances` from the telescope's `pupil`. `source_height` is the distance of a laser
    guide star, or None for infinity. `footprints` is None, or has for each surface the `Pupil` of
    the on-axis beam there, or None.

    Where the user gave no footprint, the surface lies in its conjugate plane, so the footprint is
    the axial beam there. One that the user gave takes the obscuration and the outline of `pupil`.
    """
    surfaces = surfaces if isinstance(surfaces, list | tuple) else [surfaces]
    meters = np.atleast_1d(inputs.real(distances, "distances", u.m))
    if footprints is None:
        footprints = [None] * len(surfaces)
    # A batch of pupils serves as a list of them.
    is_one = isinstance(footprints, Pupil) and not footprints.shape
    given = [footprints] if is_one else list(footprints)
    if not surfaces or meters.shape != (len(surfaces),) or len(given) != len(surfaces):
        raise ValueError(
            f"There are {len(surfaces)} surfaces. Pass at least one, with an entry for each in "
            "distances, and in footprints if that is given."
        )
    if np.ndim(source_height):
        raise ValueError(
            "source_height must be a single length, because it applies to the whole field."
        )
    beams = []
    for i, (optic, distance, own) in enumerate(zip(surfaces, meters.tolist(), given, strict=True)):
        input_optics.refuse_map(optic, f"surfaces[{i}]", _FOR_MAPS)  # maps lack coefficients
        surface = input_optics.read(optic, wavelength, name=f"surfaces[{i}]")
        if surface.geometry.field:  # None unless the optic is a series over a field
            raise TypeError(f"surfaces[{i}] varies over the field already. Add it to the result.")
        # The series over the field has the same radial order as the surface.
        limits.check_field_order(order_of(len(surface.coefficients)), f"surfaces[{i}]")
        axial = inputs.pupil(beam_footprint(pupil, distance, source_height=source_height), "pupil")
        footprint = axial if own is None else inputs.pupil(own, f"footprints[{i}]")
        if footprint.shape or footprint.region not in (DISK, axial.region):
            raise ValueError(
                f"footprints[{i}] must be a single Pupil: either an unobscured circle or ellipse, "
                "or one with the obscuration and outline of pupil."
            )
        shape_options = footprint.shape_options._replace(
            obscuration=axial.shape_options.obscuration, outline=axial.shape_options.outline
        )
        footprint = Geometry.of(footprint.radius, footprint.center, footprint.angle, shape_options)
        beams.append(_MovingFootprint(surface, axial, distance, footprint))
    return beams


def _check(beams: list[_MovingFootprint], field: Field, tangent: float) -> None:
    """Raise if the beam leaves a surface, and name the surface that limits the field most.

    `tangent` is the radius of `field`. A `poppy.ZernikeWFE` is zero outside its own aperture mask,
    which may differ from its pupil, so a beam that leaves that mask raises too.
    """
    leaving = [i for i, beam in enumerate(beams) if not beam.fits(tangent)]
    if leaving:
        # The largest field radius that each allows, or -inf if even the axial beam leaves it.
        widest = {i: beams[i].widest(tangent) if beams[i].fits(0) else -np.inf for i in leaving}
        worst = min(leaving, key=widest.__getitem__)
        advice = _advice(beams[worst], widest[worst], field)
        name = beams[worst].surface.geometry.name
        raise PupilOverflowError(
            f"The beam leaves surfaces[{worst}], {name!r}, within {field}. "
            f"{advice}, or pass extrapolate=True to continue the surface's polynomial."
        )
    for beam in beams:
        tried = np.r_[0, tangent * _EDGE[::20]]  # the axis, and every 10° around the field's edge
        input_optics.check_mask(beam.surface.geometry, beam.at(tried))


def _advice(beam: _MovingFootprint, widest: float, field: Field) -> str:
    """Return the advice for a beam that stays on a surface only up to the field radius `widest`.

    `widest` is a tangent, or negative if even the axial beam leaves the surface. `field` gives the
    unit for the advice. The caller finishes the last sentence.
    """
    if widest < 0:
        return "This happens even on the optical axis, so use a smaller pupil"
    clearance = abs(beam.step(complex(widest)))  # how far the footprint can move, in its radii
    if clearance < _NO_ROOM:
        return (
            "It fits only on the optical axis, where it already reaches the edge of the surface. "
            "Give that surface the distance 0 if it is the stop. Otherwise use a smaller pupil"
        )
    # `widest` was tested only at the points `_EDGE` around the field's edge. To be safe between
    # them, advise the circle inscribed in their polygon.
    angle = np.arctan(widest * np.cos(np.pi / len(_EDGE))) * u.rad
    radius = containment.rounded_down(angle.to_value(field.unit))
    return f"The largest field_radius that fits is {radius} {field.unit}. Use that"
