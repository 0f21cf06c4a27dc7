"""Evaluation of coefficients on a grid of pixels, and its transpose, the moments of an image.

On a rectangle of pixels the wavefront is a polynomial in x and y, so its values at Chebyshev nodes
and two matrix products fill the rectangle. Rounding errors grow with the polynomial outside its
region, so the rectangles, or tiles, follow the region's edge more closely at higher orders.

`evaluate` and `mask` cache their results, so that an unchanged optic is evaluated once for all
wavelengths. Their x and y are the two axes of a grid, or 2-D arrays of pixel coordinates.

Coordinates are in meters. The region is the circle, annulus or hexagon on which the modes are
defined, and an order is a radial order.

A `PlacedRegion` is a region with its position in the plane: `holds` says which points lie in it,
and `on_disk` maps them to complex points on the unit disk. A `Tiling` has a grid's axes `x` and
`y`, and the mask `inside` (y, x) of the region's pixels. Each of its tiles has slices `rows` and
`columns`, nodes `x` and `y`, and their grid `points` on the unit disk. The matrices `down` and
`across` (node, pixel) interpolate along y and x. `@evaluations` caches a function's results, which
must then not be modified.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..arrays import Array
from ..cache import evaluations
from ..geometry.placement import Geometry, PlacedRegion
from ..zernike import series
from ..zernike.basis import modes_at
from ..zernike.modes import count, order_of, trimmed

# The log of the factor by which rounding errors may grow: about 400, which costs under 3 digits.
_MAX_GROWTH = 6.0
_KEPT_ORDER = 24  # up to this order, a tile's interpolation matrices are cached with it
_KEPT_MODES_ORDER = 12  # up to this order, the modes at its nodes are cached as well


# A tile's rows and columns, its interpolation matrices (node, pixel) along y and x, and the modes
# (mode, node) at its nodes.
_Factors: TypeAlias = tuple[slice, slice, Array, Array, Array]


class _Tile(NamedTuple):
    """A rectangle of pixels, and the nodes from which they are interpolated."""

    rows: slice
    columns: slice
    x: Array  # the nodes along each axis, in meters
    y: Array
    points: Array  # the nodes' grid (y, x), as complex points on the unit disk
    interpolations: tuple[Array, Array] | None = None  # along y and x; None if too large to keep


class Tiling:
    """A grid with the axes x and y, divided into tiles that cover the pixels `inside` a region."""

    def __init__(self, placed_region: PlacedRegion, x: Array, y: Array, inside: Array) -> None:
        self.placed_region = placed_region
        self.x, self.y = x, y
        self.inside = inside
        # The tiles are cached, because new coefficients or a new map usually use the same grid.
        self._key = placed_region, x.tobytes(), y.tobytes()
        self.nbytes = inside.nbytes

    @classmethod
    def over(cls, pupil: Geometry, x: Array, y: Array, margin: float) -> "Tiling":
        """Tile one pupil, with its edges widened by the fraction `margin`."""
        placed_region = PlacedRegion.over(pupil, margin)
        return cls(placed_region, x, y, mask(placed_region, x, y))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tiling) and self._key == other._key

    def evaluate(self, coefficients: Array) -> Array:
        """Return the wavefront (y, x) for `coefficients` (mode,), with zero outside the region.

        Each tile is evaluated at its Chebyshev nodes, and interpolated to its pixels by one matrix
        down the rows and one across the columns. At low orders, those matrices and the modes are
        cached.
        """
        coefficients = trimmed(coefficients)  # to whole orders, without trailing ones that are zero
        frame = np.zeros(self.inside.shape)
        order = order_of(len(coefficients))
        # The cached matrices and modes (mode, node) of each tile, or None if too large to keep.
        factors = self._kept_factors(order) if order <= _KEPT_MODES_ORDER else None
        if factors is not None:
            for rows, columns, down, across, modes in factors:
                at_nodes = (coefficients @ modes).reshape(len(down), len(across))
                np.matmul(down.T @ at_nodes, across, out=frame[rows, columns])
            np.copyto(frame, 0, where=~self.inside)
            return frame

        # Otherwise sum the series without storing the modes, for a group of tiles at a time.
        # `points` holds the nodes of the whole group, one tile after another.
        for group, points in self._groups(order):
            values = series.evaluate(coefficients, self.placed_region.region, points)
            ends = np.cumsum([tile.points.size for tile in group])
            for tile, at_nodes in zip(group, np.split(values, ends[:-1]), strict=True):
                box = tile.rows, tile.columns
                down, across = self._interpolations(tile)
                np.matmul(down.T @ at_nodes.reshape(tile.points.shape), across, out=frame[box])
                np.copyto(frame[box], 0, where=~self.inside[box])
        return frame

    def moments(self, frame: Array, order: int) -> Array:
        """Return the sums (mode,) over the pixels of `frame` (y, x) times each mode up to `order`.

        `frame` must be zero outside the region. This is the transpose of `evaluate`: the
        interpolation matrices carry the pixels to the nodes, and the modes are summed there.
        """
        sums = np.zeros(count(order))
        for group, points in self._groups(order):
            at_nodes = []
            for tile in group:
                down, across = self._interpolations(tile)
                at_nodes.append((down @ (frame[tile.rows, tile.columns] @ across.T)).ravel())
            sums += series.moments(
                np.concatenate(at_nodes), self.placed_region.region, order, points
            )
        return sums

    def factors(self, order: int) -> list[_Factors] | None:
        """Return each tile's rows, columns, two interpolation matrices, and modes (mode, node).

        Return None if the modes would take more than 16 MB, which is too much to cache.
        """
        tiles = self._tiles(order)
        if count(order) * sum(tile.points.size for tile in tiles) > 1 << 21:
            return None
        factors = []
        for group, points in self._groups(order):
            modes = modes_at(self.placed_region.region, order, points)
            start = 0
            for tile in group:
                own = modes[:, start : start + tile.points.size]
                factors.append((tile.rows, tile.columns, *self._interpolations(tile), own))
                start += tile.points.size
        return factors

    _kept_factors = evaluations(factors)

    def _interpolations(self, tile: _Tile) -> tuple[Array, Array]:
        """Return the interpolation matrices (node, pixel) along the tile's y and x."""
        if tile.interpolations:  # stored with the tile at low orders, and otherwise None
            return tile.interpolations
        down = _interpolation(tile.y, self.y[tile.rows])
        across = _interpolation(tile.x, self.x[tile.columns])
        return down, across

    def _groups(self, order: int) -> Iterator[tuple[list[_Tile], Array]]:
        """Yield groups of tiles, each with all its nodes on the unit disk as one flat array.

        Small tiles then share one evaluation of the modes, which spreads numpy's overhead.
        """
        group = []
        size = 0
        for tile in self._tiles(order):
            group.append(tile)
            size += tile.points.size
            if size > 1 << 13:  # enough nodes to make that overhead small
                yield group, np.hstack([each.points.ravel() for each in group])
                group = []
                size = 0
        if group:
            yield group, np.hstack([each.points.ravel() for each in group])

    @evaluations
    def _tiles(self, order: int) -> list[_Tile]:
        """Cover the region with tiles for polynomials up to `order`.

        A tile's corners may lie outside the region, where a polynomial and its rounding errors grow
        exponentially with the order. Its rows are halved until the log of that growth is at most
        `_MAX_GROWTH`, or only one row is left.
        """
        placed_region = self.placed_region
        tiles = []
        pending = [(slice(0, len(self.y)), slice(0, len(self.x)))]
        while pending:
            # Crop to the region's pixels. `gap` is a column between them that has none, if any.
            rows, columns, gap = self._shrunk(*pending.pop())
            if rows.start == rows.stop:  # the rectangle misses the region
                continue
            if gap is not None:  # the obscuration cuts the rectangle in two
                pending.append((rows, slice(columns.start, gap)))
                pending.append((rows, slice(gap, columns.stop)))
                continue

            x = _nodes(self.x[columns], order)
            y = _nodes(self.y[rows], order)
            # Without an obscuration, the growth is largest at a corner. With one, it may be largest
            # in the hole, so every node is tested. `region.growth` is the log for one degree.
            tested: Any = slice(None) if placed_region.region.obscuration else [0, -1]
            growth = order * placed_region.region.growth(
                placed_region.on_disk(x[tested], y[tested, None])
            )
            middle = (rows.start + rows.stop) // 2
            if middle > rows.start and growth > _MAX_GROWTH:
                pending.append((slice(rows.start, middle), columns))
                pending.append((slice(middle, rows.stop), columns))
                continue

            tile = _Tile(rows, columns, x, y, placed_region.on_disk(x, y[:, None]))
            if order <= _KEPT_ORDER:  # the matrices are small enough to cache with the tile
                tile = tile._replace(interpolations=self._interpolations(tile))
            tiles.append(tile)
        return tiles

    def _shrunk(self, rows: slice, columns: slice) -> tuple[slice, slice, int | None]:
        """Shrink a rectangle to the bounding box of the region's pixels in it.

        Return its rows and columns, and the index in the grid of the first of those columns that
        has no such pixel, or None. Both slices are empty if the rectangle misses the region.
        """
        # `span` is the slice from the first true entry to the last, shifted by its second argument.
        box = self.inside[rows, columns]
        is_filled: Any = box.any(axis=0)
        rows = span(box.any(axis=1), rows.start)
        columns = span(is_filled, columns.start)
        gaps = columns.start + np.flatnonzero(~is_filled[span(is_filled)])
        return rows, columns, int(gaps[0]) if gaps.size else None


class Stack:
    """The operations of a `Tiling` for a stack of frames (frame, y, x), up to one radial order.

    Each tile's interpolation matrices and modes are computed once for all the frames. At high
    orders they would be too large, so the frames are processed one at a time instead.
    """

    def __init__(self, tiling: Tiling, order: int) -> None:
        self.tiling = tiling
        self.order = order
        self._factors = tiling.factors(order)

    def moments(self, frames: Array) -> Array:
        """Return the sums (frame, mode) over the pixels of `frames` (frame, y, x) times each mode.

        The frames must be zero outside the region. Each tile's pixels are carried to its nodes by
        the transpose of the interpolation, and multiplied by the modes there.
        """
        if self._factors is None:  # the tiles' modes (mode, node) were too large to store
            return np.array([self.tiling.moments(frame, self.order) for frame in frames])
        sums = np.zeros((len(frames), count(self.order)))
        for rows, columns, down, across, modes in self._factors:
            at_nodes = down @ frames[:, rows, columns] @ across.T
            sums += at_nodes.reshape(len(frames), -1) @ modes.T
        return sums

    def subtract(self, coefficients: Array, frames: Array) -> None:
        """Subtract the wavefronts `coefficients` (frame, mode) from `frames`, in place.

        `frames` is (frame, y, x). Whole tiles are subtracted, so pixels outside the region are left
        with meaningless values.
        """
        if self._factors is None:  # the tiles' modes (mode, node) were too large to store
            for row, frame in zip(coefficients, frames, strict=True):
                frame -= self.tiling.evaluate(row)
            return
        for rows, columns, down, across, modes in self._factors:
            at_nodes = (coefficients @ modes).reshape(len(frames), len(down), len(across))
            frames[:, rows, columns] -= down.T @ (at_nodes @ across)


def span(used: Any, offset: int = 0) -> slice:
    """Return the slice from the first true entry of `used` to the last, plus `offset`.

    The slice is empty if no entry is true.
    """
    index = np.flatnonzero(used)
    return slice(offset + int(index[0]), offset + int(index[-1]) + 1) if index.size else slice(0, 0)


def _nodes(pixels: Array, order: int) -> Array:
    """Return the coordinates along one axis that determine a polynomial of degree `order`.

    These are `order` + 1 Chebyshev nodes across the coordinates `pixels`, or the pixels themselves
    if there are no more of them than that.
    """
    if len(pixels) <= order + 1:
        return pixels
    middle = (pixels[-1] + pixels[0]) / 2
    half = (pixels[-1] - pixels[0]) / 2
    return middle + half * np.cos(series.node_angles(order + 1))


def _interpolation(nodes: Array, pixels: Array) -> Array:
    """Return the matrix (node, pixel) that interpolates a polynomial from `_nodes` to pixels.

    Both are coordinates along one axis. By the barycentric formula, the entry for the node x_j and
    the pixel x is w_j / (x - x_j), divided by its sum over j. For the Chebyshev nodes cos θ_j, the
    weights are w_j = (-1)^j sin θ_j.
    """
    if len(nodes) == len(pixels):  # so few pixels are their own nodes
        return np.eye(len(nodes))
    weights = np.sin(series.node_angles(len(nodes)))
    weights[1::2] *= -1
    terms = pixels - nodes[:, None]
    terms += 1e-200  # changes only a zero: a pixel on a node takes that node's value
    np.divide(weights[:, None], terms, out=terms)
    terms *= 1 / terms.sum(axis=0)
    return terms


def mask(placed_region: PlacedRegion, x: Array, y: Array) -> Array:
    """Return which pixels are in the region. The result is cached, so do not modify it."""
    if x.ndim == 1:
        return _mask(placed_region, x.tobytes(), y.tobytes())
    return placed_region.holds(x, y)


def evaluate(coefficients: Array, placed_region: PlacedRegion, x: Array, y: Array) -> Array:
    """Return the wavefront at each pixel, and zero outside the region.

    `coefficients` is (mode,). If x and y are 1-D, they are the axes of a grid, which is filled by
    tiles and cached. If they are 2-D, they are the pixels' coordinates, evaluated point by point.
    """
    if x.ndim == 1:
        # `window` is the slices of the region's bounding box. Unlike arrays, bytes are cache keys.
        window, values = _evaluate(coefficients.tobytes(), placed_region, x.tobytes(), y.tobytes())
        if values.shape == (len(y), len(x)):  # the box is the whole grid
            return values.copy()  # the caller must not get the cached array
    else:
        window = placed_region.holds(x, y)  # a boolean mask
        values = series.evaluate(
            coefficients, placed_region.region, placed_region.on_disk(x[window], y[window])
        )
    frame = np.zeros((len(y), x.shape[-1]))
    frame[window] = values
    return frame


@evaluations
def _mask(placed_region: PlacedRegion, x_bytes: bytes, y_bytes: bytes) -> Array:
    """Return the cached mask (y, x). The float64 axes are passed as bytes, to be cache keys."""
    return placed_region.mask(np.frombuffer(x_bytes), np.frombuffer(y_bytes))


@evaluations
def _evaluate(
    coefficient_bytes: bytes, placed_region: PlacedRegion, x_bytes: bytes, y_bytes: bytes
) -> tuple[Any, Array]:
    """Return the window (rows, columns) around the region, and the wavefront within it.

    Only that window is evaluated, because Fresnel grids are mostly padding. The coefficients and
    the axes are float64 arrays, passed as bytes to be cache keys.
    """
    window, tiling = _cropped_tiling(placed_region, x_bytes, y_bytes)
    return window, tiling.evaluate(np.frombuffer(coefficient_bytes))


@evaluations
def _cropped_tiling(
    placed_region: PlacedRegion, x_bytes: bytes, y_bytes: bytes
) -> tuple[Any, Tiling]:
    """Return the window around the region, and its tiling. The axes are bytes, to be cache keys.

    The window is the slices (rows, columns) of the region's bounding box, and the tiling covers
    only that box. The bytes are those of float64 arrays.
    """
    inside = _mask(placed_region, x_bytes, y_bytes)
    rows = span(inside.any(axis=1))
    columns = span(inside.any(axis=0))
    x = np.frombuffer(x_bytes)[columns]
    y = np.frombuffer(y_bytes)[rows]
    # A view would keep the whole mask in memory, where the cache would not count it.
    return (rows, columns), Tiling(placed_region, x, y, inside[rows, columns].copy())
