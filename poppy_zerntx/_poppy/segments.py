"""The segments of poppy's apertures."""

from typing import Any

import numpy as np
import poppy

from .._checks import inputs
from .._numerics.arrays import Array, Batch
from .._numerics.geometry import Geometry
from .._numerics.overlaps import first_overlap
from .._numerics.region import DISK, HEXAGON
from .pixels import overrides
from .placement import placement_of, pupil_of


def segments(aperture: Any, name: str = "aperture") -> tuple[Geometry, Batch, Array]:
    """An aperture's or a batch's segments, their radii before inclination, and their numbers."""
    if isinstance(aperture, inputs.HoldsGeometry):
        pupils = inputs.pupil(aperture, name)
        if len(pupils.shape) != 1 or not pupils.shape[0]:
            raise ValueError(
                f"{name} must be a batch of at least one pupil along one axis, not of shape "
                f"{pupils.shape}. Give its center the shape (segments, 2)."
            )
        return pupils, pupils.radius, np.arange(pupils.shape[0])
    for kind, size, region in (
        (poppy.MultiHexagonAperture, "side", HEXAGON),
        (poppy.MultiCircularAperture, "segment_radius", DISK),
    ):
        if isinstance(aperture, kind) and not overrides(
            aperture, kind, "_one_aperture", "get_coordinates"
        ):
            centers = [complex(x, y) for y, x in map(aperture._aper_center, aperture.segmentlist)]  # noqa: SLF001
            radius = inputs.length(getattr(aperture, size), size)
            at = np.array(centers, complex)
            pupils = pupil_of(placement_of(aperture), radius, region, at)
            return pupils, radius, np.array(aperture.segmentlist, int)
    raise TypeError(
        f"{name} must be poppy's MultiHexagonAperture, MultiCircularAperture, one of their "
        f"segmented mirrors or a batched Pupil, not {type(aperture).__name__}."
    )


def disjoint(value: Any, name: str) -> Geometry:
    """The pupils of one segmented optic, from a batch or from a poppy aperture."""
    pupils = segments(value, name)[0]
    if pair := first_overlap(pupils):
        raise ValueError(
            f"{name} {min(pair)} and {max(pair)} of the batch overlap, and one optic has one value "
            "at each point. Make them smaller, or take them one at a time."
        )
    return pupils
