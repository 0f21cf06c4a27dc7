"""Pupils that follow from a telescope's geometry: segments, beam footprints and meta-pupils."""

from __future__ import annotations

from typing import Any

import astropy.units as u
import numpy as np

from ._checks import inputs
from ._numerics.arrays import Batch, anywhere
from ._numerics.geometry.placement import Geometry, unit_vector, xy
from ._poppy.segments import segments
from ._types import Number, Numbers, Optic
from .fitting import fit_segments  # released under this path too
from .pupil import Pupil

__all__ = ["beam_footprint", "fit_segments", "meta_pupil", "segment_pupils"]


def segment_pupils(aperture: Optic) -> Pupil:
    """Get the pupil of each segment of a poppy aperture or segmented mirror.

    Parameters
    ----------
    aperture : poppy.MultiHexagonAperture or poppy.MultiCircularAperture
        The aperture, or a segmented deformable mirror of either kind. Its shift, rotation and
        inclination are taken into account.

    Returns
    -------
    Pupil
        A batch of pupils, in the order of ``aperture.segmentlist``.

    See Also
    --------
    SegmentedWFE : An optic with its own wavefront error on each segment.
    fit_segments : The piston, tip and tilt of each segment.

    Examples
    --------
    >>> segment_pupils(poppy.MultiHexagonAperture(rings=2, side=0.76))
    Pupil(shape=(18,), radius=0.76 m, outline='hexagon')
    """
    return Pupil(**segments(aperture)[0].keywords())


def beam_footprint(
    pupil: Pupil,
    distance: Numbers,
    field_angle: Numbers = (0.0, 0.0),
    *,
    source_height: Numbers | None = None,
    incidence: Number = 0.0,
    azimuth: Number = 0.0,
) -> Pupil:
    """Compute the footprint of a beam on a turbulent layer or mirror away from the pupil.

    The first four arguments broadcast, so many field angles or distances give a batch.

    Parameters
    ----------
    pupil : Pupil
        The telescope's aperture. At normal incidence, the footprint has the same shape and angle.
    distance : Quantity or array_like
        Distance of the layer from the aperture, positive toward the star, in meters if no unit is
        given. It is negative for a surface that is conjugate to a plane behind the aperture.
    field_angle : Quantity or array_like of shape (..., 2), optional
        Direction (θx, θy) toward the star, measured from the optical axis, in degrees if no unit is
        given. The default is (0, 0).
    source_height : Quantity or array_like, optional
        Distance of a laser guide star, whose beam is a cone, in meters if no unit is given. The
        default is infinity.
    incidence : Quantity or float, optional
        Angle between the optical axis and the normal of the surface, such as 45° for a fold mirror,
        in degrees if no unit is given. The default is 0.
    azimuth : Quantity or float, optional
        Direction of the plane of incidence, counterclockwise from +x, in degrees if no unit is
        given. The default is 0.

    Returns
    -------
    Pupil
        The aperture, scaled by ``1 - distance / source_height`` and decentered by
        ``distance * tan(field_angle)``. Both the footprint and its decenter are then stretched by
        ``1 / cos(incidence)`` along `azimuth`.

    See Also
    --------
    meta_pupil : The circle that contains the footprints of a whole field.
    FieldWFE.from_surfaces : The wavefront error of several layers over a whole field.
    Pupil.from_points : A footprint from traced rays.

    Notes
    -----
    The axes of a tilted surface are those of the incident beam, tilted with it. The footprint is
    correct to first order in the field angle and in the angle of a laser's cone. To map it back
    onto the round beam, give the transform an ``output_radius``.

    Examples
    --------
    >>> beam_footprint(Pupil(4 * u.m), 9 * u.km, (30, 0) * u.arcsec, source_height=90 * u.km)
    Pupil(radius=3.6 m, center=(1.309, 0) m)
    >>> beam_footprint(Pupil(10 * u.mm), 1 * u.m, (0.1, 0), incidence=60)
    Pupil(radius=20 mm, center=(3.49066, 0) mm, axis_ratio=0.5)
    """
    field = inputs.pair(field_angle, "field_angle", u.deg)
    beam = inputs.pupil(pupil, "pupil")
    meters, cone = _cone(beam, distance, source_height, field_angle=field)
    slope = _tangent(field.real, "field_angle") + 1j * _tangent(field.imag, "field_angle")
    center = cone * beam.center + meters * slope
    footprint = inputs.geometry(cone * beam.radius, center, beam.angle, beam.shape_options)
    return Pupil(**_on_a_tilted_surface(footprint, incidence, azimuth).keywords())


def _on_a_tilted_surface(footprint: Geometry, incidence: Any, azimuth: Any) -> Geometry:
    """Project footprints along the optical axis, from a plane across it onto a tilted surface.

    The projection stretches the plane by 1 / cos(`incidence`) in the direction `azimuth`, measured
    counterclockwise from +x. Each is one angle, in degrees unless it has a unit. `footprint` is one
    pupil or a batch, whose members must share their rotation angle if there is a tilt. Points and
    directions are complex numbers x + iy.
    """
    tilt = inputs.single(inputs.real(incidence, "incidence", u.deg), "incidence")
    direction = unit_vector(inputs.single(inputs.real(azimuth, "azimuth", u.deg), "azimuth"))
    if abs(tilt) >= 90:
        raise ValueError(
            f"incidence must be less than 90°, not {tilt:g}°. It is measured from the surface's "
            "normal, so a fold that deflects the beam by 90° has 45°."
        )
    angles = np.unique(footprint.angle)
    if not (tilt and angles.size):  # normal incidence, or an empty batch
        return footprint
    if angles.size > 1:
        raise ValueError(
            "With incidence, each angle of pupil gives another ellipse, but a batch has only one "
            "shape. Pass one angle at a time."
        )

    def stretched(z: Batch) -> Batch:
        along_azimuth = (z / direction).real * direction
        cos_tilt = unit_vector(tilt).real
        return z + (1 / cos_tilt - 1) * along_azimuth

    # All the footprints get the same shape, so find it for a centered one of radius 1. Its own x
    # and y axes are taken to the plane by `affine.forward` and stretched, and `of_affine` finds the
    # ellipse with those axes.
    prototype = Geometry.of(1.0, 0j, float(angles[0]), footprint.shape_options)
    along_x, along_y = (stretched(prototype.affine.forward(axis)) for axis in (1, 1j))
    ellipse = Geometry.of_affine(0j, along_x, along_y, footprint.region)
    radius = footprint.radius * ellipse.radius
    return Geometry.of(radius, stretched(footprint.center), ellipse.angle, ellipse.shape_options)


def meta_pupil(
    pupil: Pupil, distance: Numbers, field_radius: Numbers, *, source_height: Numbers | None = None
) -> Pupil:
    """Compute the circle that contains the footprints of all the beams in a field of view.

    Parameters
    ----------
    pupil : Pupil
        The telescope's aperture.
    distance : Quantity or array_like
        Distance of the layer from the aperture, positive toward the star, in meters if no unit is
        given.
    field_radius : Quantity or array_like
        Largest angle from the optical axis, which is half the field of view, in degrees if no unit
        is given.
    source_height : Quantity or array_like, optional
        Distance of laser guide stars, in meters if no unit is given. The default is infinity.

    Returns
    -------
    Pupil
        An unobscured circle, centered on the footprint of the on-axis beam.

    See Also
    --------
    beam_footprint : The footprint of one beam.

    Examples
    --------
    >>> meta_pupil(Pupil(4 * u.m), 9 * u.km, 30 * u.arcsec)
    Pupil(radius=5.309 m)
    """
    field = inputs.real(field_radius, "field_radius", u.deg)
    if anywhere(field < 0):
        raise ValueError(
            "field_radius is an angle from the axis and cannot be negative. For an array of stars "
            "at the positions (x, y), pass np.hypot(*stars.T).max()."
        )
    beam = inputs.pupil(pupil, "pupil")
    meters, cone = _cone(beam, distance, source_height, field_radius=field)
    wander = abs(meters) * _tangent(field, "field_radius")
    return Pupil(cone * beam.reach + wander, xy(cone * beam.center))


def _cone(
    pupil: Geometry, distance: Any, source_height: Any, **field: Batch
) -> tuple[Batch, Batch]:
    """Return the distance in meters, and the factor by which a laser's cone has narrowed there.

    `distance` runs from the aperture to a layer, and `source_height` to the guide star, with None
    for infinity. Both may be arrays, in meters unless they have a unit. Raise unless the layer is
    below the star.

    `pupil` and `field` serve only to check that all the shapes broadcast. `field` is one array of
    field angles, under the keyword by which an error should name it.
    """
    distance = inputs.real(distance, "distance", u.m)
    height = np.inf if source_height is None else _height(source_height)
    shapes = {name: np.shape(value) for name, value in field.items()}
    inputs.batch_shape(
        pupil=pupil.shape, distance=np.shape(distance), source_height=np.shape(height), **shapes
    )
    if anywhere(distance >= height):
        raise ValueError(
            "distance reaches source_height, and the beam does not cross a layer at or above its "
            "guide star. The laser does not sense that layer, so its whole variance remains. "
            "Compute the footprints for the lower layers, and in an error budget add "
            "turbulence_rms(pupil, r0=r0, remove=remove) ** 2 for each higher one."
        )
    return distance, 1 - distance / height


def _height(source_height: Any) -> Batch:
    """Validate the distance of a guide star, which may be infinite, and convert it to meters."""
    height = inputs.real(source_height, "source_height", u.m, finite=False)
    if not np.all(height > 0):
        raise ValueError(
            "source_height must be greater than zero. Leave it out for a natural guide star."
        )
    return height


def _tangent(degrees: Batch, name: str) -> Batch:
    """Return the tangent of the field angles in the argument `name`, which must be under 90°."""
    if anywhere(abs(degrees) >= 90):
        raise ValueError(
            f"{name} must be less than 90°. Plain numbers are degrees, so pass a unit such as "
            "u.arcsec."
        )
    return np.tan(np.radians(degrees))
