"""Many pupils in one plane: which samples belong to each, and their wavefronts there.

The samples' x and y are in meters, and are either the two axes of a grid, or 2-D arrays of
coordinates. `pupils` is one pupil or a batch, and a pupil's members are the samples in it. A
`margin` widens its edges by that fraction of their radius. `pupils.shape` is the shape of the
batch, or () for one pupil.

`Members` lists its entries one pupil after another. `where` is each entry's index in the flattened
samples, and `points` is its complex position on its pupil's unit disk. Pupil i has the entries from
`starts[i]` up to `starts[i + 1]`.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, chunks
from ..cache import evaluations
from ..geometry.placement import Geometry
from ..zernike import series
from ..zernike.basis import modes_at
from ..zernike.modes import order_of, trimmed


class Members(NamedTuple):
    """The samples in a batch of pupils, listed one pupil after another."""

    where: Array  # indices in the flattened samples
    points: Array  # complex, on their pupil's unit disk
    starts: Array  # the offset of each pupil's entries, followed by their total number

    def best(self, ranks: Array) -> "Members":
        """Keep, for each sample, only its entry of lowest rank, or none if that is infinite.

        `ranks` has a number for each entry of `where`. Among equal ranks the last entry wins, as
        the last segment does in poppy's mirrors.
        """
        kept = np.isfinite(ranks)
        # Sort the entries of shared samples by sample, then by rank, then from last to first, and
        # keep each sample's first.
        (shared,) = np.nonzero(np.bincount(self.where)[self.where] > 1)
        shared = shared[np.lexsort((-shared, ranks[shared], self.where[shared]))]
        follows_a_better = np.diff(self.where[shared]) == 0
        kept[shared[1:][follows_a_better]] = False
        if kept.all():
            return self
        kept_before = np.r_[0, np.cumsum(kept)]  # each old offset's value in the shortened list
        return Members(self.where[kept], self.points[kept], kept_before[self.starts])


def members(pupils: Geometry, x: Array, y: Array, margin: float = 0.0) -> Members:
    """Find the samples in each pupil, with its edges widened by the fraction `margin`.

    A sample on a shared edge belongs to one pupil only: the one that contains it exactly, or else
    the last one that contains it within the margin.
    """
    found, is_inside_exactly = overlapping_members(pupils, x, y, margin)
    return found.best(~is_inside_exactly) if pupils.shape else found


def overlapping_members(
    pupils: Geometry, x: Array, y: Array, margin: float
) -> tuple[Members, Array]:
    """Find the samples in each pupil, listing a sample on a shared edge for every such pupil.

    The second result (entry,) marks the entries that are inside even without the margin, so that
    the caller can choose among the pupils that share a sample. One pupil leaves no choice, so there
    the test is skipped and the result is all True.
    """
    # The maps from the unit disk to each pupil, as a 1-D batch. Their `scale` is the radius.
    flat = pupils.affine.flat()
    index, local_points = [], []
    # Work in meters along each pupil's own axes, so that a sample on an edge rounds as in poppy.
    # `along_x` and `along_y` (pupil,) are the plane's unit steps in those axes, as complex numbers.
    along_x, along_y = (flat.linear._replace(scale=1.0).backward(step) for step in (1, 1j))
    # `near` indexes the samples around pupil i, and dx and dy are their offsets from its center.
    for i, (near, dx, dy) in enumerate(_nearby(pupils, x, y)):
        local = dx * along_x[i] + dy * along_y[i]
        inside = pupils.region.holds(local.real, local.imag, flat.scale[i], margin)
        index.append(near[inside])
        local_points.append(local[inside])
    sizes = list(map(len, index))
    points = np.concatenate(local_points)
    del local_points  # free the pieces before more arrays of this size are made
    radii: Any = np.repeat(flat.scale, sizes) if pupils.shape else flat.scale[0]
    is_inside_exactly = np.ones(len(points), bool)
    if margin and pupils.shape:
        is_inside_exactly = pupils.region.holds(points.real, points.imag, radii)
    points *= 1 / radii  # from meters to the unit disk
    return Members(np.concatenate(index), points, np.cumsum([0, *sizes])), is_inside_exactly


def values(coefficients: Array, pupils: Geometry, found: Members) -> Array:
    """Evaluate the wavefronts (pupil, ..., mode) at their members `found`, as (..., member)."""
    if len(coefficients) == 1:  # all the members belong to one pupil
        return series.evaluate(coefficients[0], pupils.region, found.points)
    coefficients = trimmed(coefficients)  # to whole orders, without trailing ones that are zero
    nterms = coefficients.shape[-1]
    starts = found.starts
    result = np.empty((*coefficients.shape[1:-1], len(found.points)))
    # The modes are evaluated for several small pupils at once, which spreads numpy's overhead.
    # A chunk has budget / cost points, so the cap on the cost keeps at least 256 in it.
    for part in chunks(len(found.points), cost=min(nterms, 512), budget=1 << 17):
        modes = modes_at(pupils.region, order_of(nterms), found.points[part])
        # The pupils that have entries in this chunk. `own` is one pupil's slice of the chunk.
        first, last = np.searchsorted(starts, [part.start, part.stop - 1], "right") - 1
        for i in range(first, last + 1):
            own = slice(max(starts[i] - part.start, 0), starts[i + 1] - part.start)
            result[..., part][..., own] = coefficients[i] @ modes[:, own]
    return result


def frame(coefficients: Array, pupils: Geometry, x: Array, y: Array, margin: float = 0.0) -> Array:
    """Evaluate `coefficients` ([pupil,] mode) as a map (y, x), with NaN outside the pupils."""
    found = members(pupils, x, y, margin)
    result = np.full((len(y), x.shape[-1]), np.nan)
    result.ravel()[found.where] = values(np.atleast_2d(coefficients), pupils, found)
    return result


def evaluate(coefficients: Array, pupils: Geometry, x: Array, y: Array) -> Array:
    """Evaluate each pupil's wavefront (pupil, mode) on its own pixels, with zero between them."""
    found = _members(pupils, x, y)  # assigns a pixel on a shared edge to one pupil only
    result = np.zeros((len(y), x.shape[-1]))
    if x.ndim == 1:  # a grid: `_values` is `values` with a cache, which needs hashable arguments
        sampled = _values(coefficients.tobytes(), pupils.key(), x.tobytes(), y.tobytes())
    else:
        sampled = values(coefficients, pupils, found)
    result.ravel()[found.where] = sampled
    return result


def mask(pupils: Geometry, x: Array, y: Array) -> Array:
    """Return which pixels are in any pupil."""
    result = np.zeros((len(y), x.shape[-1]), bool)
    result.ravel()[_members(pupils, x, y).where] = True
    return result


def _members(pupils: Geometry, x: Array, y: Array) -> Members:
    """Call `members`, and cache the result if the samples form a grid."""
    if x.ndim == 1:
        return _on_grid(pupils.key(), x.tobytes(), y.tobytes())
    return members(pupils, x, y)


@evaluations
def _on_grid(key: Any, x_bytes: bytes, y_bytes: bytes) -> Members:
    """Return the cached `members` of a grid.

    The arguments are hashable: `key` is from `Geometry.key`, and the axes are the bytes of float64
    arrays.
    """
    return members(Geometry.from_key(key), np.frombuffer(x_bytes), np.frombuffer(y_bytes))


@evaluations
def _values(coefficient_bytes: bytes, key: Any, x_bytes: bytes, y_bytes: bytes) -> Array:
    """Return the cached `values` (member,) of the pupils' wavefronts on a grid.

    The arguments are hashable: `key` is from `Geometry.key`, and the coefficients (pupil, mode) and
    the axes are the bytes of float64 arrays.
    """
    pupils = Geometry.from_key(key)
    coefficients = np.frombuffer(coefficient_bytes).reshape(*pupils.shape, -1)
    return values(coefficients, pupils, _on_grid(key, x_bytes, y_bytes))


def _nearby(pupils: Geometry, x: Array, y: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield the samples in a square around each pupil: flat indices, and offsets in x and y.

    The offsets are in meters from the pupil's center, and broadcast to the indices. The square only
    narrows the caller's search, so samples beyond it may be included.
    """
    # A center is x + iy, and a reach is the radius of the circumscribed circle. The extra
    # thousandth covers the widest margin that an edge is given.
    squares = zip(np.ravel(pupils.center).tolist(), np.ravel(pupils.reach) * 1.001, strict=True)
    if x.ndim == 1:  # the axes of a grid
        for center, reach in squares:
            dx, dy = x - center.real, y - center.imag
            (columns,) = (abs(dx) <= reach).nonzero()
            (rows,) = (abs(dy) <= reach).nonzero()
            yield rows[:, None] * len(x) + columns, dx[columns], dy[rows, None]
    elif not pupils.shape:  # scattered points and one pupil, which gets all of them
        yield np.arange(x.size), (x - pupils.center.real).ravel(), (y - pupils.center.imag).ravel()
    else:  # scattered points and a batch: sort once, so that each pupil can bisect for its strip
        by_x = np.argsort(x, axis=None)
        x, y = x.ravel()[by_x], y.ravel()[by_x]
        for center, reach in squares:
            start, stop = np.searchsorted(x, [center.real - reach, center.real + reach])
            near = start + np.flatnonzero(abs(y[start:stop] - center.imag) <= reach)
            yield by_x[near], x[near] - center.real, y[near] - center.imag
