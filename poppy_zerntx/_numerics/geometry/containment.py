"""Containment and overlap of pupils.

This generalizes the paper's condition that the output pupil lies inside the input pupil, Eq. (9),
to every outline. Distances are in units of the input pupil's radius.
"""

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array, Batch, chunks
from .placement import Affine, Geometry, xy
from .region import APOTHEM, VERTICES, Region

_ONTO_X = (1j * VERTICES).conj()  # rotates the normal of each side of a hexagon onto +x


def overhang(place: Affine, source: Region, target: Region) -> Batch:
    """Return how far each output pupil extends beyond the input's outline; negative if inside.

    `place` maps the output's unit region into the input's. A convex outline reaches farthest at a
    vertex or a stationary point, and is tested against a hexagon along the normal of each side.
    """
    if place.skew is None and not (source.hexagon or target.hexagon):
        return abs(place.shift) + place.scale - 1
    each = place.flat().part(np.s_[:, None])
    if not source.hexagon:
        extremes = each.forward(VERTICES if target.hexagon else _stationary_points(each))
        return np.abs(extremes).max(axis=-1) - 1
    if target.hexagon:
        reach = (each.forward(VERTICES)[..., None] * _ONTO_X).real.max(axis=1)
    else:
        skew = 0 if each.skew is None else each.skew
        width = np.abs(each.rotation * _ONTO_X + np.conj(skew * _ONTO_X))
        reach = (each.shift * _ONTO_X).real + each.scale * width
    return reach.max(axis=-1) - APOTHEM


def intrusion(place: Affine, source: Region, target: Region) -> Array:
    """Return how far each output pupil extends into the input's obscuration; negative if clear."""
    each = place.flat().part(np.s_[:, None])
    # The input's center may be outside the output pupil, in its obscuration, or on it.
    center = target.gauge(each.backward(0j))[:, 0]
    clearance = np.where(center > 1, _nearest(each, target.hexagon), 0)
    if target.obscuration:
        inner_edge = each._replace(scale=each.scale * target.obscuration)
        clearance = np.where(center < target.obscuration, _nearest(inner_edge, False), clearance)
    return source.obscuration - clearance


def clearance(place: Affine, region: Region) -> Array:
    """Return the gap from a region to each copy of it; negative if they may overlap.

    If two pupils do not overlap, the gap is positive as seen from at least one of them.
    """
    if not region.hexagon:
        # A disk, treated as an obscuration.
        return -intrusion(place, Region(obscuration=1.0), region)
    corners = place.flat().part(np.s_[:, None]).forward(VERTICES)[..., None]
    return (corners * _ONTO_X).real.min(axis=1).max(axis=-1) - APOTHEM


def _nearest(each: Affine, hexagon: bool) -> Array:
    """Return the distance from the origin to each outline."""
    if hexagon:
        corners = each.forward(VERTICES)
        sides = np.roll(corners, 1, axis=-1) - corners
        points = corners + sides * np.clip((-corners / sides).real, 0, 1)
    else:
        points = each.forward(_stationary_points(each))
    return np.abs(points).min(axis=-1)


def _stationary_points(each: Affine) -> Array:
    """Return points on the unit circle that include the nearest to and farthest from the origin.

    On |q| = 1, the squared distance is a constant plus 2 Re(first q + second q²) times the scale.
    """
    skew = 0 * each.rotation if each.skew is None else each.skew
    first = each.shift.conj() * each.rotation + each.shift * skew.conj()
    second = each.scale * each.rotation * skew.conj()
    candidates = np.hstack([first.conj(), -first.conj()])
    if each.skew is not None:
        # Its derivative in the angle is zero at the roots of a quartic in q, which are the
        # eigenvalues of that quartic's companion matrix.
        lead = np.where(np.abs(second) > 1e-15 * np.abs(first), 2 * second, 1)
        companion = np.zeros((len(first), 4, 4), complex) + np.eye(4, k=-1)
        companion[:, 0] = np.hstack([-first, 0 * first, first.conj(), 2 * second.conj()]) / lead
        candidates = np.hstack([candidates, np.linalg.eigvals(companion)])
    return np.exp((-1j if each.mirror else 1j) * np.angle(candidates))


_TOUCHING = 1e-9  # in radii


def first_overlap(pupils: Geometry) -> tuple[int, int] | None:
    """Return two pupils of a flat batch that share more than an edge, if there are any."""
    tree = KDTree(xy(pupils.center))
    # Pupils whose circumscribed circles are apart cannot overlap. Neighbors are listed in chunks,
    # so that a pile of overlapping pupils is detected before all its pairs are listed.
    for part in chunks(tree.n, tree.n, 1 << 18):
        near = tree.query_ball_point(tree.data[part], 2 * pupils.reach[part])
        one = np.repeat(np.arange(part.start, part.stop), list(map(len, near)))
        other = np.concatenate(near).astype(int)
        are_apart = _is_clear(pupils, one, other) | _is_clear(pupils, other, one)
        meet = ~are_apart & (one != other)
        if meet.any():
            return int(one[meet][0]), int(other[meet][0])
    return None


def _is_clear(pupils: Geometry, one: Array, other: Array) -> Array:
    place = pupils.affine.part(other).seen_from(pupils.affine.part(one))
    return clearance(place, pupils.region) >= -_TOUCHING


def nearest(pupils: Geometry, others: Geometry) -> Array:
    """For each pupil of a flat batch, return the index of the nearest center in `others`."""
    return KDTree(xy(others.center)).query(xy(pupils.center))[1]
