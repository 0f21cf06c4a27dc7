"""The means of the modes over the illuminated parts of square lenslets.

On the pupil's unit disk a lenslet is a parallelogram. If it lies entirely in the region, Gaussian
quadrature gives the means exactly. If an edge crosses it, it is the signed sum of the four
triangles between the center of the disk and its sides. A ray from that center meets each edge once,
so the illuminated part of a triangle is one interval of each ray, and Gaussian quadrature along and
across the rays applies again.

Points are complex numbers on the unit disk. The region is the part of it that the pupil occupies: a
circle, an annulus or a hexagon. The modes are all those up to the radial order `order`.

`region.obscuration` is the radius of an annulus's hole, or 0. `region.gauge(z)` is the factor by
which the outline must be scaled to pass through z, so it is at most 1 inside the outer edge.
"""

import numpy as np

from ..arrays import Array, chunks
from ..geometry.region import APOTHEM, VERTICES, Region, gauss_legendre
from ..zernike.basis import modes_at
from ..zernike.modes import count

_CORNERS = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]) / 2  # of a square of side 1
_MIN_FRACTION = 1e-9  # a lenslet with less of its area in the region is not illuminated
_ARC_NODES = 10  # the extra nodes across the rays that a curved edge needs


def exact_means(region: Region, order: int, centers: Array, sides: Array) -> tuple[Array, Array]:
    """Return the means (mode, lenslet), and the fraction of each lenslet inside the region.

    `centers` (lenslet,) are the lenslets' centers, and `sides` (2,) are the vectors along two
    adjacent sides of a lenslet. A lenslet outside the region has zeros in both results.
    """
    # `offsets` maps points of a centered unit square to offsets from a lenslet's center.
    corners = centers[:, None] + offsets(_CORNERS, sides)  # (lenslet, 4)
    half_diagonal = np.abs(corners - centers[:, None]).max(initial=0)
    is_whole = (region.gauge(corners) <= 1).all(axis=1)  # since the outline is convex
    if region.obscuration:
        is_whole &= np.abs(centers) >= region.obscuration + half_diagonal
    # Both tests by `half_diagonal` may count too many lenslets as on an edge. That only costs time,
    # since the method for edges is right for any lenslet.
    is_on_edge = ~is_whole & (np.abs(centers) < 1 + half_diagonal)

    means = np.zeros((count(order), len(centers)))
    fractions = np.where(is_whole, 1.0, 0.0)
    # The whole lenslets. A Gauss–Legendre rule of k nodes on [-1, 1] is exact up to degree 2k - 1.
    nodes, weights = gauss_legendre(order // 2 + 1)
    square = offsets((nodes[:, None] + 1j * nodes).ravel() / 2, sides)
    square_weights = np.outer(weights, weights).ravel() / 4
    means[:, is_whole] = weighted_sums(
        region, order, centers[is_whole, None] + square, square_weights
    )

    # The lenslets on an edge, in units of a lenslet's area. A wedge is the triangle between the
    # disk's center and a piece of a side, and its `points` and weights are one row of each array.
    area = (sides[0].conjugate() * sides[1]).imag  # negative on a mirrored pupil, as the sums are
    lenslet_of_wedge, points, point_weights = _quadrature_for_edge_lenslets(
        region, order, corners[is_on_edge]
    )
    sums = np.zeros((np.count_nonzero(is_on_edge), count(order)))
    np.add.at(sums, lenslet_of_wedge, weighted_sums(region, order, points, point_weights / area).T)
    # The first mode is 1, so its sum is the illuminated fraction. Where the signed wedges cancel,
    # they leave a rounding error, which must count as no light.
    valid_fractions = np.where(sums[:, 0] > _MIN_FRACTION, sums[:, 0], 0)
    fractions[is_on_edge] = valid_fractions
    means[:, is_on_edge] = np.divide(
        sums.T, valid_fractions, out=np.zeros(sums.T.shape), where=valid_fractions > 0
    )
    return means, fractions


def offsets(points: Array, sides: Array) -> Array:
    """Map `points` of a centered unit square to offsets in a lenslet with the vectors `sides`."""
    return points.real * sides[0] + points.imag * sides[1]


def weighted_sums(region: Region, order: int, points: Array, weights: Array) -> Array:
    """Sum each mode times `weights` over each row of `points` (patch, node), as (mode, patch).

    The weights must broadcast to the points.
    """
    weights = np.broadcast_to(weights, points.shape)
    sums = np.empty((count(order), len(points)))
    for some in chunks(len(points), cost=points.shape[1] * count(order), budget=1 << 19):
        modes = modes_at(region, order, points[some].ravel()).reshape(-1, *points[some].shape)
        sums[:, some] = np.vecdot(modes, weights[some])
    return sums


def _quadrature_for_edge_lenslets(
    region: Region, order: int, corners: Array
) -> tuple[Array, Array, Array]:
    """Return a quadrature over the illuminated parts of lenslets with `corners` (lenslet, 4).

    Each side is split into pieces, and a wedge is the triangle between the center of the disk and
    one piece. If the piece runs from a to b, the wedge's points are s (a + t (b - a)) for s and t
    in [0, 1], and its signed area element is s Im(a* b) ds dt.

    Return the lenslet of each wedge (wedge,), and the points and weights (wedge, node). A lenslet's
    weights sum to its illuminated area, which is negative if its corners run clockwise.
    """
    # Step 1: split each side where it crosses an edge, so that the integrand is smooth on each
    # piece. `splits` (side, split) are fractions of a side. A crossing beyond the side is clipped
    # to its end, and leaves a piece of no length, which `nonzero` drops.
    starts = corners.ravel()
    steps = (np.roll(corners, -1, axis=1) - corners).ravel()
    ends = np.broadcast_to([0.0, 1.0], (len(starts), 2))
    splits = np.sort(np.c_[ends, _crossings(region, starts, steps).clip(0, 1)], axis=1)
    side, piece = np.nonzero(np.diff(splits, axis=1))
    first = starts[side] + splits[side, piece] * steps[side]
    last = starts[side] + splits[side, piece + 1] * steps[side]

    # Step 2: the rays (wedge, ray) from the center to the Gaussian nodes t, or `across`, on each
    # piece. At a curved edge the integrand is not a polynomial in t, so the rule has extra nodes.
    across, across_weights = _on_unit_interval(order // 2 + _ARC_NODES)
    tips = first[:, None] + across * (last - first)[:, None]
    twice_the_area = (first.conjugate() * last).imag

    # Step 3: each ray is illuminated from the inner edge to the outer edge or its own tip, as
    # fractions of its length.
    tiny = 1e-300  # a ray of no length belongs to a wedge of no area
    inner = np.minimum(region.obscuration / np.maximum(np.abs(tips), tiny), 1)[..., None]
    outer = 1 / np.maximum(region.gauge(tips), 1)[..., None]
    along, along_weights = _on_unit_interval((order + 1) // 2 + 1)  # exact for a mode times s
    s = inner + along * (outer - inner)  # (wedge, ray, node)
    weights = s * (outer - inner) * np.outer(across_weights, along_weights)
    weights *= twice_the_area[:, None, None]
    points = s * tips[..., None]
    shape = len(side), len(across) * len(along)
    lenslet_of_wedge = side // 4
    return lenslet_of_wedge, points.reshape(shape), weights.reshape(shape)


def _crossings(region: Region, starts: Array, steps: Array) -> Array:
    """Return the t (side, crossing) at which the line start + t × step meets an edge.

    `starts` and `steps` (side,) are the first corner of each lenslet side and the vector along it.
    On a hexagon, the rays through the vertices count as edges too, since the distance to the
    outline has a kink there. A side that misses an edge gets an arbitrary t, since an extra split
    does no harm.
    """
    if region.hexagon:
        # Each line is Re(z × normal*) = distance: the hexagon's six sides, and its three long
        # diagonals. A lenslet's side that is parallel to a line has a rate of 0, and gets t = 0.
        normals = 1j * np.r_[VERTICES, VERTICES[:3]]
        distances = np.r_[np.full(6, APOTHEM), np.zeros(3)]
        gaps = distances - (starts[:, None] * normals.conjugate()).real
        rates = (steps[:, None] * normals.conjugate()).real
        return np.divide(gaps, rates, out=np.zeros(gaps.shape), where=rates != 0)
    # Dividing by the step turns a side into the horizontal line `relative` + t, and a circle into
    # one of radius / |step|. They meet where relative.real + t is plus or minus half the chord.
    relative = (starts / steps)[:, None]
    radii = np.array([1, region.obscuration] if region.obscuration else [1])
    half_chords = np.sqrt(np.maximum((radii / np.abs(steps)[:, None]) ** 2 - relative.imag**2, 0))
    return np.c_[-relative.real - half_chords, -relative.real + half_chords]


def _on_unit_interval(size: int) -> tuple[Array, Array]:
    """Return the `size` nodes and weights of Gauss–Legendre quadrature on [0, 1]."""
    nodes, weights = gauss_legendre(size)
    return (nodes + 1) / 2, weights / 2
