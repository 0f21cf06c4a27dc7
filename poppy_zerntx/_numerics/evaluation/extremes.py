"""The minimum and maximum of some wavefronts over their region.

A point of the region is given by its angle and by s, from 0 at the inner edge or center to π at the
outer edge. It lies the fraction (1 - cos s) / 2 of the way out, so even steps in s are denser near
the edges, as a polynomial's oscillations are. `_point` converts s and angle to the complex x + iy.

The region is the part of the unit disk that the pupil occupies. A wavefront is a row of
coefficients. It is sampled on a polar grid, and the highest samples are then refined.
"""

import numpy as np
from scipy.ndimage import maximum_filter

from ..arrays import Array, chunks
from ..geometry.region import Region
from ..zernike.basis import modes_at
from ..zernike.modes import order_of, trimmed
from ..zernike.series import evaluate

_CANDIDATES = 24  # the number of peaks of each wavefront that are refined
# The error in a peak's height is quadratic in the stencil's size, so this reduces it by 2⁻⁵².
_HALVINGS = 26
# The offsets (s or angle, 1, 25) at which to sample around a peak, in units of the grid's spacing.
_STENCIL = np.mgrid[-1:1:5j, -1:1:5j].reshape(2, 1, -1)


def extremes(coefficients: Array, region: Region) -> tuple[float, float]:
    """Return the minimum and the maximum of all the wavefronts (wavefront, mode)."""
    # Repeated wavefronts, and trailing radial orders that are all zero, would only add work.
    rows = np.unique(trimmed(coefficients), axis=0)
    order = order_of(rows.shape[1])
    # The grid has over four samples per period of the highest order in s, and over six in angle.
    rings = 2 * order + 4
    azimuths = 6 * (order + 2)
    s = np.linspace(0, np.pi, rings + 1)
    angle = np.arange(azimuths) * (2 * np.pi / azimuths)
    highest = {1: -np.inf, -1: -np.inf}  # of the wavefronts, and of their negatives
    for some in chunks(len(rows), s.size * angle.size, 1 << 20):
        grids = evaluate(rows[some], region, _point(region, s[:, None], angle))
        for sign, best in highest.items():
            highest[sign] = _highest(sign * rows[some], region, sign * grids, s, angle, best)
    return -highest[-1], highest[1]


def _highest(
    rows: Array, region: Region, grids: Array, s: Array, angle: Array, best: float
) -> float:
    """Return the maximum of the wavefronts `rows` (wavefront, mode), or `best` if that is larger.

    `grids` (wavefront, s, angle) holds their values on the evenly spaced axes `s` and `angle`.
    `best` is the maximum found so far, and peaks that cannot exceed it are not refined.
    """
    # Step 1: drop the wavefronts that cannot exceed the best between their samples. The grid has at
    # least 4 samples per period of the highest order in s, and 6 in angle, so a peak is within
    # 45° + 30° of phase of a sample. Over 75°, a sinusoid falls by just under 0.4 of its range.
    tops = grids.max(axis=(1, 2))
    max_rise = 0.4 * (tops - grids.min(axis=(1, 2)))
    best = max(best, float(tops.max()))
    is_candidate = tops + max_rise > best
    rows, grids, max_rise = rows[is_candidate], grids[is_candidate], max_rise[is_candidate]

    # Step 2: the local maxima of each grid, whose angle wraps around. `owner` is the index of each
    # peak's wavefront.
    is_peak = grids == maximum_filter(grids, (1, 3, 3), mode=("nearest", "nearest", "wrap"))
    owner, ring, azimuth = np.nonzero(is_peak)
    heights = grids[is_peak]
    # Keep the `_CANDIDATES` highest of each. `owner` is already sorted, so sorting by height within
    # each owner leaves its peaks in the same span, which starts where `searchsorted` finds it.
    by_height = np.lexsort((-heights, owner))
    rank_in_its_grid = np.arange(len(owner)) - np.searchsorted(owner, owner)
    kept = by_height[rank_in_its_grid < _CANDIDATES]
    owner = owner[kept]
    heights = heights[kept]
    points = np.array([s[ring[kept]], angle[azimuth[kept]]])  # (s or angle, peak)

    # Step 3: refine each peak, and drop those that can no longer exceed the best. Each pass moves a
    # peak to the highest of 5 × 5 points around it, `_STENCIL`, and halves their spacing. Near a
    # maximum the height is quadratic, so the rise that is still possible falls as `shrink` squared.
    spacing = np.array([s[1], angle[1]])[:, None, None]
    for shrink in 0.5 ** np.arange(_HALVINGS):
        may_exceed = heights + max_rise[owner] * shrink**2 > best
        if not may_exceed.any():
            break
        owner = owner[may_exceed]
        around = points[:, may_exceed, None] + shrink * _STENCIL * spacing  # (s or angle, peak, 25)
        values = _each(rows, owner, region, _point(region, *around))
        points = around[:, np.arange(len(owner)), values.argmax(axis=1)]
        heights = values.max(axis=1)
        best = max(best, float(heights.max()))
    return best


def _point(region: Region, s: Array, angle: Array) -> Array:
    """Return the complex points on the unit disk for `s` and `angle`, both in radians."""
    return region.point((1 - np.cos(s)) / 2, angle)


def _each(rows: Array, owner: Array, region: Region, z: Array) -> Array:
    """Evaluate each peak's own wavefront at the complex points z (peak, point), in that shape.

    `owner` (peak,) is the index of each peak's wavefront in `rows` (wavefront, mode).
    """
    if len(rows) == 1:
        return evaluate(rows[0], region, z)
    nterms = rows.shape[1]
    values = np.empty(z.shape)
    for some in chunks(len(z), z.shape[1] * nterms, 1 << 18):
        modes = modes_at(region, order_of(nterms), z[some].ravel()).reshape(nterms, *z[some].shape)
        values[some] = np.einsum("km,mkp->kp", rows[owner[some]], modes)
    return values
