"""Batches of pupils from a telescope's geometry: segments, beams and meta-pupils."""

from __future__ import annotations

from typing import Any

import astropy.units as u
import numpy as np

from ._checks import inputs
from ._numerics.arrays import Batch, anywhere
from ._numerics.geometry.placement import Geometry, xy
from ._poppy.segments import segments
from ._types import Numbers, Optic
from .fitting import fit_segments  # released under this path too
from .pupil import Pupil

__all__ = ["beam_footprint", "fit_segments", "meta_pupil", "segment_pupils"]


def segment_pupils(aperture: Optic) -> Pupil:
    """The segments of a poppy aperture, where poppy draws them.

    Parameters
    ----------
    aperture : poppy.MultiHexagonAperture or poppy.MultiCircularAperture
        Or a segmented mirror of either kind. Its shift, rotation and inclination count.

    Returns
    -------
    Pupil
        A batch in the order of ``aperture.segmentlist``.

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
) -> Pupil:
    """The patch that a beam through `pupil` covers on a layer or mirror at some distance.

    Parameters
    ----------
    pupil : Pupil
        The telescope's aperture. The footprint keeps its shape and angle.
    distance : Quantity or array_like
        From the aperture towards the source; negative for a plane conjugate to one behind it.
    field_angle : Quantity or array_like, shape (..., 2)
        The source's direction (θx, θy) from the axis. Bare numbers are degrees.
    source_height : Quantity or array_like, optional
        The distance of a laser guide star, whose beam is a cone. By default, infinity.

    Returns
    -------
    Pupil
        Shrunk by ``1 - distance / source_height`` and moved by ``distance * tan(field_angle)``.
        All the arguments broadcast into its batch.

    Examples
    --------
    >>> beam_footprint(Pupil(4 * u.m), 9 * u.km, (30, 0) * u.arcsec, source_height=90 * u.km)
    Pupil(radius=3.6 m, center=(1.309, 0) m)
    """
    field = inputs.pair(field_angle, "field_angle", u.deg)
    beam = inputs.pupil(pupil, "pupil")
    metres, cone = _cone(beam, distance, source_height, field_angle=field)
    slope = _tangent(field.real, "field_angle") + 1j * _tangent(field.imag, "field_angle")
    center = cone * beam.center + metres * slope
    return Pupil(cone * beam.radius, xy(center), beam.angle, **beam.form._asdict())


def meta_pupil(
    pupil: Pupil, distance: Numbers, field_radius: Numbers, *, source_height: Numbers | None = None
) -> Pupil:
    """The circle that holds the footprints of all the beams within a field.

    Parameters
    ----------
    pupil, distance, source_height
        As for `beam_footprint`.
    field_radius : Quantity or array_like
        The largest angle from the axis, which is half the field of view. Bare numbers are degrees.

    Returns
    -------
    Pupil
        A full circle around the axial beam's footprint.

    Examples
    --------
    >>> meta_pupil(Pupil(4 * u.m), 9 * u.km, 30 * u.arcsec)
    Pupil(radius=5.309 m)
    """
    field = inputs.real(field_radius, "field_radius", u.deg)
    if anywhere(field < 0):
        raise ValueError("field_radius is an angle from the axis and cannot be negative.")
    beam = inputs.pupil(pupil, "pupil")
    metres, cone = _cone(beam, distance, source_height, field_radius=field)
    wander = abs(metres) * _tangent(field, "field_radius")
    return Pupil(cone * beam.reach + wander, xy(cone * beam.center))


def _cone(
    pupil: Geometry, distance: Any, source_height: Any, **field: Batch
) -> tuple[Batch, Batch]:
    """The distance in metres, and the factor by which the beam has narrowed there."""
    distance = inputs.real(distance, "distance", u.m)
    height = np.inf if source_height is None else _height(source_height)
    shapes = {name: np.shape(value) for name, value in field.items()}
    inputs.batch_shape(
        pupil=pupil.shape, distance=np.shape(distance), source_height=np.shape(height), **shapes
    )
    if anywhere(distance >= height):
        raise ValueError(
            "distance reaches source_height, and the beam does not cross a layer at or above its "
            "guide star. Leave that layer out."
        )
    return distance, 1 - distance / height


def _height(source_height: Any) -> Batch:
    height = inputs.real(source_height, "source_height", u.m, finite=False)
    if not np.all(height > 0):
        raise ValueError("source_height must be greater than zero; leave it out for a real star.")
    return height


def _tangent(degrees: Batch, name: str) -> Batch:
    if anywhere(abs(degrees) >= 90):
        raise ValueError(f"{name} must be under 90°. Bare numbers are degrees; use u.arcsec.")
    return np.tan(np.radians(degrees))
