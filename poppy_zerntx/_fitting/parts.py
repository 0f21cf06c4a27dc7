"""Each pupil's own samples of one frame, ready for least squares.

A part is one pupil's samples, together with their design matrix, which has a column for each mode.

A part's `values`, `weights` and mask `valid` have one shape. `size` is the number of valid samples,
and `total` the sum of their weights. If the weights are equal, `weights` is the mask itself.

`pupils` is one pupil, or a batch such as a mirror's segments. To allow for rounding, a sample may
lie outside a pupil by the fraction `margin` of its radius. `Members` lists the samples of each
pupil in turn. An entry has a flat index in the frame, `where`, and a position on its pupil's unit
disk, `points`. Pupil i has the entries from `starts[i]` to `starts[i + 1]`.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._checks.containment import ROUNDING
from .._measured.measurement import refuse_infinity
from .._numerics.arrays import Array
from .._numerics.evaluation import segments
from .._numerics.evaluation.grid import Tiling
from .._numerics.evaluation.segments import Members
from .._numerics.fitting import least_squares
from .._numerics.fitting.designs import Design, Grid, Scatter
from .._numerics.fitting.factors import Undetermined
from .._numerics.geometry.placement import Geometry
from .._numerics.geometry.region import Region
from .samples import Samples

# Ranks that decide which segment gets a shared sample; the lowest wins. The segment may contain the
# sample exactly, or only within the rounding margin.
_EXACT, _WITHIN_MARGIN = 0.0, 1.0
_UNPREDICTED = 2.0  # is added, unless the segment's other samples predict the value


class Part(NamedTuple):
    """One pupil's samples. Where there are no data, value and weight are both zero."""

    design: Design
    where: Array | None  # their indices in the flattened frame; None for the whole grid
    valid: Array
    values: Array
    weights: Array  # `valid` itself if all are equal
    total: float  # their sum
    size: int  # the number of valid samples

    @classmethod
    def of(
        cls,
        design: Design,
        where: Array | None,
        values: Array,
        weights: Array | None,
        inside: Any = True,
    ) -> "Part":
        """Build the part from the samples that are `inside` the pupil, and have data and weight.

        `where` gives the flat indices of `values` in the map, or is None if they are the whole map.
        `weights` and the mask `inside` broadcast to the values, and None means equal weights.
        Invalid samples keep their place with zero value and weight, so that the design needs no
        copy. An infinite value raises, unless it is outside or has no weight.
        """
        if weights is not None:
            inside = inside & (weights if weights.dtype == bool else weights > 0)
        valid = np.isfinite(values) & inside
        size = int(np.count_nonzero(valid))
        if size < np.count_nonzero(np.broadcast_to(inside, valid.shape)):  # some are NaN or inf
            refuse_infinity(values, inside)
        valid_values = np.where(valid, values, np.float64(0))  # also promotes to float64
        if weights is None or weights.dtype == bool:
            return cls(
                design, where, valid, valid_values, weights=valid, total=float(size), size=size
            )
        valid_weights = np.where(valid, weights, 0.0)
        total = float(valid_weights.sum())
        return cls(design, where, valid, valid_values, valid_weights, total, size)

    def fit(self, columns: Array) -> least_squares.Solution:
        """Fit the design's columns with these indices."""
        return least_squares.fit(
            self.design, self.values, self.weights, self.total, self.size, columns
        )

    def mean_square(self, residual: Array) -> float:
        """Return the weighted mean square of a residual. This may zero its invalid samples."""
        flat = residual.ravel()
        if self.weights.dtype == bool:
            np.copyto(residual, 0, where=~self.valid)  # `flat` is a view, so it changes too
            return float(flat @ flat) / self.total
        return float(np.einsum("i,i,i", self.weights.ravel(), flat, flat)) / self.total


def parts_of(samples: Samples, pupils: Geometry, order: int) -> Iterator[Part]:
    """Yield each pupil's part of one frame, with a design of the modes up to the radial `order`.

    A sample that lies in several pupils of a batch is given to at most one of them.
    """
    layout = samples.layout
    is_batch = bool(pupils.shape)
    is_grid = bool(layout.scale)  # scattered points have no pixel scale
    if is_grid and not is_batch:  # the part is the whole frame, masked outside the pupil
        design = on_pixels(pupils, layout.x, layout.y, order)
        is_in_pupil = design.tiling.inside  # (y, x)
        yield Part.of(
            design, where=None, values=samples.values, weights=samples.weights, inside=is_in_pupil
        )
        return
    values = samples.values.ravel()
    weights = None if samples.weights is None else samples.weights.ravel()
    frame = _FlatFrame(values, weights, pupils.region, order)
    members, is_inside_exactly = segments.overlapping_members(
        pupils, layout.x, layout.y, layout.margin
    )
    if is_batch:  # keep each sample only in the pupil that ranks best for it
        members = members.best(_ranks(members, is_inside_exactly, frame, layout.margin))
    for own in map(slice, members.starts, members.starts[1:]):
        yield frame.part(members, own)


def on_pixels(pupil: Geometry, x: Array, y: Array, order: int) -> Grid:
    """Return the design of one pupil on the grid with the axes x and y, in meters."""
    return Grid(Tiling.over(pupil, x, y, ROUNDING), order)


class _FlatFrame(NamedTuple):
    """One frame's values and weights (sample,), and the region and radial order of its designs."""

    values: Array
    weights: Array | None
    region: Region
    order: int

    def part(self, members: Members, own: slice, inside: Any = True) -> Part:
        """Build the part of the pupil whose entries in `members` are the slice `own`.

        `inside` is an optional mask of those entries, and the others become invalid.
        """
        where = members.where[own]
        design = Scatter(self.region, members.points[own], self.order)
        weights = None if self.weights is None else self.weights.take(where)
        return Part.of(design, where, self.values.take(where), weights, inside)


def _ranks(members: Members, is_inside_exactly: Array, frame: _FlatFrame, margin: float) -> Array:
    """Rank each pair of a segment and a sample, to decide who gets shared samples; lower wins.

    Rounding decides which segment contains a sample on an edge, and the map may have been rounded
    differently. Such a sample therefore goes to the segment whose other samples predict its value.
    If none does, it goes to the segment that contains it by our rounding. But if its value is 0,
    the map's rounding probably put it in a gap, and no segment gets it.

    The result and `is_inside_exactly` have a value for each entry of `members`. An infinite rank
    means that the segment must not get the sample. A sample is on an edge if it is within the
    fraction `margin` of the radius, and is inside exactly if it needs no such margin. `frame` holds
    the map's flat values and weights.
    """
    # From best to worst: predicted and inside exactly (0), predicted and within the margin (1), and
    # the same two unpredicted (2 and 3). Every entry starts as unpredicted.
    ranks = np.where(is_inside_exactly, _EXACT, _WITHIN_MARGIN) + _UNPREDICTED
    on_edge = frame.region.gauge(members.points) > 1 - margin  # the gauge is 1 on the outer edge
    segment_of_edge_entry = np.searchsorted(members.starts, np.flatnonzero(on_edge), "right") - 1
    for segment in np.unique(segment_of_edge_entry):
        own = slice(members.starts[segment], members.starts[segment + 1])
        inner = frame.part(members, own, inside=~on_edge[own])
        if not inner.size:
            continue
        with suppress(Undetermined):  # too few samples, which the real fit reports
            residual = inner.fit(np.arange(inner.design.width)).residual  # with all the modes
            model = inner.values - residual  # at the samples on the edge too
            values = frame.values.take(members.where[own])
            # Allow 5 times the RMS residual, plus rounding error in case the fit is exact.
            tolerance = 5 * inner.mean_square(residual) ** 0.5 + 1e-9 * np.abs(inner.values).max()
            is_predicted = np.abs(values - model) <= tolerance
            is_in_a_gap = on_edge[own] & (values == 0) & ~is_predicted
            ranks[own][is_predicted] -= _UNPREDICTED
            ranks[own][is_in_a_gap] = np.inf
    return ranks
