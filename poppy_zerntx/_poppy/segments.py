"""The segments of poppy's apertures."""

from typing import Any

import numpy as np
import poppy

from .._checks import inputs
from .._numerics.arrays import Array
from .._numerics.geometry import Geometry
from .._numerics.region import DISK, HEXAGON
from .pixels import overrides
from .placement import placement_of, pupil_of


def segments(aperture: Any) -> tuple[Geometry, float, Array]:
    """Where poppy draws an aperture's segments, their radius uninclined, and their numbers."""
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
        "aperture must be poppy's MultiHexagonAperture, MultiCircularAperture or one of their "
        f"segmented mirrors, not {type(aperture).__name__}. For others, build a batched Pupil."
    )
