"""The segments of poppy's apertures.

Segments are a batch of pupils: a `Geometry` whose `shape` is (segments,), where that of a single
pupil is (). `name` is what errors call the aperture. `overrides(aperture, kind, *methods)` says
whether the aperture's class replaces any of those methods of poppy's class `kind`.
"""

from typing import Any

import numpy as np
import poppy

from .._checks import inputs
from .._numerics.arrays import Array, Batch
from .._numerics.geometry.containment import first_overlap
from .._numerics.geometry.placement import Geometry
from .._numerics.geometry.region import DISK, HEXAGON
from .grids import overrides
from .placement import placement_of, pupil_of


def segments(aperture: Any, name: str = "aperture") -> tuple[Geometry, Batch, Array]:
    """Return the segments of a poppy aperture, or of a batched `Pupil`.

    The results are their pupils, their radius in meters before any inclination, and the number of
    each, as in the aperture's ``segmentlist`` or else from 0. Raise for any other kind of aperture.
    """
    if isinstance(aperture, inputs.HoldsGeometry):  # the base class of `Pupil`
        pupils = inputs.pupil(aperture, name)
        if len(pupils.shape) != 1 or not pupils.shape[0]:
            raise ValueError(
                f"{name} must be a batch of at least one pupil along one axis, not of shape "
                f"{pupils.shape}. Give its center the shape (segments, 2)."
            )
        return pupils, pupils.radius, np.arange(pupils.shape[0])
    for kind, radius_attribute, region in (
        (poppy.MultiHexagonAperture, "side", HEXAGON),
        (poppy.MultiCircularAperture, "segment_radius", DISK),
    ):
        if not isinstance(aperture, kind):
            continue
        # A subclass that overrides these may draw segments of any shape, so it is refused below.
        if not overrides(aperture, kind, "_one_aperture", "get_coordinates"):
            radius = inputs.length(getattr(aperture, radius_attribute), radius_attribute)
            numbers = np.array(aperture.segmentlist, int)
            centers = _centers(aperture, kind, numbers)
            # Apply the aperture's shift, rotation and inclination to its segments.
            pupils = pupil_of(placement_of(aperture), radius, region, at=centers)
            return pupils, radius, numbers
    raise TypeError(
        f"{name} must be poppy's MultiHexagonAperture, MultiCircularAperture, one of their "
        f"segmented mirrors or a batched Pupil, not {type(aperture).__name__}."
    )


def numbering(numbers: Array) -> dict[str, str]:
    """Return table metadata that describes the segment numbers.

    astropy warns if the metadata of two joined tables differ, which exposes mismatched numbering.
    """
    is_count = np.array_equal(numbers, np.arange(len(numbers)))
    return {"segments": "counted from 0" if is_count else "numbered by their aperture"}


def disjoint(value: Any, name: str) -> Geometry:
    """Return the segments of a batched `Pupil` or poppy aperture. Raise for none or an overlap."""
    pupils, _, _ = segments(value, name)
    if not pupils.shape[0]:
        raise ValueError(f"{name} has no segments. Give it at least one.")
    if pair := first_overlap(pupils):
        raise ValueError(
            f"{name} {min(pair)} and {max(pair)} of the batch overlap, but an optic has only one "
            "OPD at each point. Make them smaller, or use them one at a time."
        )
    return pupils


def _centers(aperture: poppy.OpticalElement, kind: type, numbers: Array) -> Array:
    """Return the centers x + iy, in meters and in the aperture's own frame, of numbered segments.

    `kind` is poppy's class of which the aperture is an instance. poppy's method is slow, so it is
    called only if a subclass overrides it. A test checks that the arithmetic here matches poppy's
    exactly.
    """
    if overrides(aperture, kind, "_aper_center", "_aper_in_ring", "_n_aper_in_ring"):
        return np.array([complex(x, y) for y, x in map(aperture._aper_center, numbers)])  # noqa: SLF001
    # Ring r has 6r segments, clockwise from +y: six corners, each followed by r - 1 along a side.
    # The arithmetic rounds as poppy's does, so that a pixel on an edge falls on the same side.
    pitch = aperture._segment_spacing  # noqa: SLF001
    # Ring r starts at the number 3r(r - 1) + 1, which is solved here for r. The central segment 0
    # is treated as part of ring 1, and put at the origin in the last line.
    ring = np.maximum(1, (3 + np.sqrt(np.maximum(12 * numbers - 3, 0))) // 6).astype(int)
    side, along = np.divmod(numbers - 1 - 3 * ring * (ring - 1), ring)
    bearing = side * ring * (2 * np.pi / (6 * ring))  # 60° per side, rounded as in poppy
    corner = pitch * ring * np.sin(bearing) + 1j * (pitch * ring * np.cos(bearing))
    # The step from one segment to the next along each of the six sides.
    slant = complex(pitch * np.cos(np.pi / 6), -pitch * np.sin(np.pi / 6))
    strides = np.array(
        [slant, -1j * pitch, -slant.conjugate(), -slant, 1j * pitch, slant.conjugate()]
    )
    return np.where(numbers > 0, corner + strides[side] * along, 0)
