"""Containment and overlap of pupils.

This generalizes the paper's condition that the output pupil lies inside the input pupil, Eq. (9),
to every outline. Distances are in units of the input pupil's radius.

Points are complex numbers x + iy. `affine` maps the unit region of each output pupil into the input
pupil's coordinates, and `source` and `target` are the input and output regions. `batch` is such a
map with arrays of shape (pupil, 1), which broadcast against several points for each pupil.

An `Affine` takes p to shift + scale (rotation q + skew q*), where * is the conjugate, and q is p*
if `mirror` and otherwise p. `skew` is None if circles stay circles. `forward` applies the map, and
`backward` its inverse.

A `Region` is the unit `hexagon`, or else the unit disk with a central `obscuration` of that radius.
The "gauge" of a point is the factor by which the outline must be scaled to pass through it. For a
point z, Re(z × `_ONTO_X`) holds its components along the hexagon's six outward normals.
"""

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array, Batch, chunks
from .placement import Affine, Geometry, xy
from .region import APOTHEM, VERTICES, Region

_ONTO_X = (1j * VERTICES).conj()  # rotates the normal of each side of a hexagon onto +x


def overhang(affine: Affine, source: Region, target: Region) -> Batch:
    """Return how far each output pupil extends beyond the input's outline; negative if inside.

    If the input is round, that is the output's largest distance from the origin, less 1. It occurs
    at a vertex of a hexagon, or where the distance is stationary along an ellipse. If the input is
    a hexagon, it is the output's largest extent along the normal of any side, less the apothem.
    """
    if affine.skew is None and not (source.hexagon or target.hexagon):  # two circles
        return abs(affine.shift) + affine.scale - 1
    batch = affine.flat().part(np.s_[:, None])
    if not source.hexagon:
        extremes = batch.forward(VERTICES if target.hexagon else _stationary_points(batch))
        return np.abs(extremes).max(axis=-1) - 1
    if target.hexagon:
        along_normals = (batch.forward(VERTICES)[..., None] * _ONTO_X).real.max(axis=1)
    else:
        skew = 0 if batch.skew is None else batch.skew
        # A round output reaches from its center by `half_width` (pupil, normal) times its scale,
        # since the largest value of Re(a q + b q*) on the unit circle is |a + b*|.
        half_width = np.abs(batch.rotation * _ONTO_X + np.conj(skew * _ONTO_X))
        along_normals = (batch.shift * _ONTO_X).real + batch.scale * half_width
    return along_normals.max(axis=-1) - APOTHEM


def intrusion(affine: Affine, source: Region, target: Region) -> Array:
    """Return how far each output pupil extends into the input's obscuration; negative if clear.

    The result (pupil,) is the obscuration's radius, less the distance from the input's center to
    the nearest point of the output pupil.
    """
    batch = affine.flat().part(np.s_[:, None])
    # Locate the input's center in the output pupil. At a gauge above 1 it is outside, and
    # `_nearest` gives its distance to the outline. On the pupil itself the distance is zero.
    center_gauge = target.gauge(batch.backward(0j))[:, 0]
    distance = np.where(center_gauge > 1, _nearest(batch, target.hexagon), 0)
    if target.obscuration:
        # From within the obscuration, the nearest point of the pupil is on its inner edge.
        inner_edge = batch._replace(scale=batch.scale * target.obscuration)
        distance = np.where(
            center_gauge < target.obscuration, _nearest(inner_edge, hexagon=False), distance
        )
    return source.obscuration - distance


def clearance(affine: Affine, region: Region) -> Array:
    """Return the gap (pupil,) from a unit region to each copy of it; negative if they may overlap.

    `affine` positions the copies. For hexagons, the gap is measured along the normals of the unit
    region's sides only. If two pupils do not overlap, the gap is therefore positive as seen from at
    least one of them.
    """
    if not region.hexagon:
        # Treat the whole unit disk as an obscuration: the gap is how far a copy stays out of it.
        return -intrusion(affine, Region(obscuration=1.0), region)
    corners = affine.flat().part(np.s_[:, None]).forward(VERTICES)[..., None]
    # Of (pupil, corner, side), take each side's nearest corner, and then the side of widest gap.
    return (corners * _ONTO_X).real.min(axis=1).max(axis=-1) - APOTHEM


def _nearest(batch: Affine, hexagon: bool) -> Array:
    """Return the distance (pupil,) from the origin to the nearest point of each pupil's outline.

    The outline is the image under `batch` of the unit hexagon, or else of the unit circle.
    """
    if hexagon:
        corners = batch.forward(VERTICES)
        sides = np.roll(corners, 1, axis=-1) - corners
        # The foot of the perpendicular from the origin to each side, limited to that side.
        points = corners + sides * np.clip((-corners / sides).real, 0, 1)
    else:
        points = batch.forward(_stationary_points(batch))
    return np.abs(points).min(axis=-1)


def _stationary_points(batch: Affine) -> Array:
    """Return points of the unit circle that include those mapped nearest to and farthest from 0.

    The result is (pupil, candidate). On |q| = 1, expanding |shift + scale (rotation q + skew q*)|²
    gives a constant plus 2 × scale × Re(c1 q + c2 q²), with the c1 and c2 below. Its derivative
    along the circle is zero where

        2 c2 q⁴ + c1 q³ - c1* q - 2 c2* = 0.

    A circle has c2 = 0, and its two solutions lie along ±c1*. Every candidate is projected onto the
    unit circle, so a spurious one does no harm.
    """
    skew = 0 * batch.rotation if batch.skew is None else batch.skew
    c1 = batch.shift.conj() * batch.rotation + batch.shift * skew.conj()
    c2 = batch.scale * batch.rotation * skew.conj()
    candidates = np.hstack([c1.conj(), -c1.conj()])
    if batch.skew is not None:
        # The roots are the eigenvalues of the quartic's companion matrix. If c2 is lost in the
        # rounding of c1, the circle's solutions suffice, so dividing by 1 only adds spurious roots.
        leading = np.where(np.abs(c2) > 1e-15 * np.abs(c1), 2 * c2, 1)
        companion = np.zeros((len(c1), 4, 4), complex) + np.eye(4, k=-1)
        companion[:, 0] = np.hstack([-c1, 0 * c1, c1.conj(), 2 * c2.conj()]) / leading
        candidates = np.hstack([candidates, np.linalg.eigvals(companion)])
    # The candidates are values of q. The points to return are p, which is q* under a mirror.
    return np.exp((-1j if batch.mirror else 1j) * np.angle(candidates))


_TOUCHING = 1e-9  # in radii: the overlap that is taken for rounding between pupils that touch


def first_overlap(pupils: Geometry) -> tuple[int, int] | None:
    """Return the indices of two pupils of a flat batch that share more than an edge, or None.

    `pupils.reach` is the radius of each circumscribed circle. `_is_clear` looks for a gap along the
    sides of its first pupil only, so a pair is apart if it finds one in either order.
    """
    tree = KDTree(xy(pupils.center))
    # Overlapping pupils have their centers within twice the larger reach, so the larger one finds
    # the pair. Neighbors are listed in chunks, so that a pile of overlapping pupils is detected
    # before all its pairs are listed.
    for part in chunks(tree.n, cost=tree.n, budget=1 << 18):
        neighbors = tree.query_ball_point(tree.data[part], 2 * pupils.reach[part])
        # Each candidate pair is the pupils one[i] and other[i].
        one = np.repeat(np.arange(part.start, part.stop), list(map(len, neighbors)))
        other = np.concatenate(neighbors).astype(int)
        are_apart = _is_clear(pupils, one, other) | _is_clear(pupils, other, one)
        do_overlap = ~are_apart & (one != other)  # each pupil is its own neighbor
        if do_overlap.any():
            return int(one[do_overlap][0]), int(other[do_overlap][0])
    return None


def _is_clear(pupils: Geometry, one: Array, other: Array) -> Array:
    """Return whether each pupil `other` is clear of the pupil `one`, as seen from the latter.

    `one` and `other` are equally long arrays of indices into the flat batch `pupils`. False does
    not prove an overlap unless the reverse test is also False; see `clearance`.
    """
    affine = pupils.affine.part(other).seen_from(pupils.affine.part(one))
    return clearance(affine, pupils.region) >= -_TOUCHING


def nearest(pupils: Geometry, others: Geometry) -> Array:
    """For each pupil of a flat batch, return the index of the nearest center in `others`."""
    return KDTree(xy(others.center)).query(xy(pupils.center))[1]
