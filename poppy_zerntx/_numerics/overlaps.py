"""Whether the pupils of a batch keep clear of each other."""

import numpy as np
from scipy.spatial import KDTree

from . import outlines
from .affine import xy
from .arrays import Array, chunks
from .geometry import Geometry

_TOUCHING = 1e-9  # in radii


def first_overlap(pupils: Geometry) -> tuple[int, int] | None:
    """Two pupils of a flat batch that share more than an edge, if there are any."""
    tree = KDTree(xy(pupils.center))
    # Centres further apart than two reaches cannot meet. The lists are made a few at a time, so
    # that a heap of pupils is found out before all its pairs are listed.
    for part in chunks(tree.n, tree.n, 1 << 18):
        near = tree.query_ball_point(tree.data[part], 2 * pupils.reach[part])
        one = np.repeat(np.arange(part.start, part.stop), list(map(len, near)))
        other = np.concatenate(near).astype(int)
        meet = ~(_is_clear(pupils, one, other) | _is_clear(pupils, other, one)) & (one != other)
        if meet.any():
            return int(one[meet][0]), int(other[meet][0])
    return None


def _is_clear(pupils: Geometry, one: Array, other: Array) -> Array:
    place = pupils.place.part(other).seen_from(pupils.place.part(one))
    return outlines.clearance(place, pupils.region) >= -_TOUCHING
