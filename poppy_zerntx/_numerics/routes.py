"""Choose the cheapest exact route for a change of pupil, and feed it batches in chunks."""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from . import concentric, decentred, projection
from .affine import Affine
from .arrays import Array, anywhere, chunks
from .geometry import Geometry
from .modes import Modes, count, noll, order_of, padded, trimmed
from .region import DISK, Region

# Roughly the numbers in one work array, whatever the size of the batch.
_CHUNK = 1 << 17


class Change(NamedTuple):
    """A change of pupil, with the target placed in the source's unit-disk coordinates."""

    place: Affine
    source: Region = DISK
    target: Region = DISK

    @classmethod
    def of(cls, source: Geometry, target: Geometry) -> "Change":
        return cls(target.place.seen_from(source.place), source.region, target.region)

    @property
    def is_round(self) -> bool:
        """Whether circles go to circles, so that no mode gains in (n + |m|) / 2."""
        return self.place.skew is None and not (self.source.hexagon or self.target.hexagon)


class _Route(NamedTuple):
    matrix: Callable[..., None]
    transform: Callable[[Array, Affine], Array]


_CONCENTRIC = _Route(concentric.matrix, concentric.transform)
_DECENTRED = _Route(decentred.matrix, decentred.transform)


def matrix(columns: Modes, change: Change) -> Array:
    """The matrices (..., row, column) from these modes to all Noll modes up to their order."""
    route, place = _route(change), change.place
    size = (count(columns.order), len(columns))
    out = np.zeros((prod(place.shape), *size))
    if not place.shape:
        route.matrix(columns, place, out=out)
    else:
        flat = place.flat()
        for part in chunks(len(out), size[0] * (columns.order + 1), _CHUNK):
            route.matrix(columns, flat.part(part), out=out[part])
    return out.reshape(place.shape + size)


def transform(coefficients: Array, change: Change) -> Array:
    """Noll coefficients of whole orders on the targets; leading axes broadcast with the batch."""
    batch, nterms = change.place.shape, coefficients.shape[-1]
    shape = np.broadcast_shapes(coefficients.shape[:-1], batch)
    if 0 in shape:
        return np.zeros((*shape, nterms))
    coefficients = trimmed(coefficients)
    used = coefficients.shape[-1]

    # With the batch's axes first, all the vectors that share a pupil are together.
    own = [len(shape) - len(batch) + axis for axis, size in enumerate(batch) if size > 1]
    axes = own + [axis for axis in range(len(shape) + 1) if axis not in own]
    arranged = np.broadcast_to(coefficients, (*shape, used)).transpose(axes)
    grouped = _transform_groups(arranged.reshape(prod(batch), -1, used), change)
    result = grouped.reshape(arranged.shape).transpose([axes.index(i) for i in range(len(axes))])
    return np.ascontiguousarray(padded(result, nterms))


def _transform_groups(coefficients: Array, change: Change) -> Array:
    pupils, vectors, nterms = coefficients.shape
    order, route = order_of(nterms), _route(change)
    dense = _matrix_pays(route, pupils, vectors, order)
    cost = nterms**2 if dense else (order + 1) ** 2 * 2
    result = np.empty(coefficients.shape)
    flat = change.place.flat()
    for some in chunks(pupils, cost if dense else cost * vectors, _CHUNK):
        place = flat.part(some) if change.place.shape else change.place
        if dense:
            matrices = matrix(noll(nterms), change._replace(place=place))
            np.matmul(coefficients[some], matrices.swapaxes(-1, -2), out=result[some])
        else:
            for part in chunks(vectors, cost, _CHUNK):
                result[some, part] = route.transform(coefficients[some, part], place)
    return result


def _matrix_pays(route: _Route, pupils: int, vectors: int, order: int) -> bool:
    """Whether building the matrix and multiplying is quicker. The bounds are from timings."""
    if route is _DECENTRED and pupils == 1 and order <= 20:
        return True
    if route is _CONCENTRIC:
        return order <= 20 and vectors > count(order)
    return order <= 60 and vectors > 2 * order + 1


def _route(change: Change) -> _Route:
    place, source, target = change
    if change.is_round and source == target:
        centred = not anywhere(place.shift != 0)
        if source == DISK:
            return _CONCENTRIC if centred else _DECENTRED
        if centred and not anywhere(place.scale != 1):
            return _CONCENTRIC  # annular Zernikes turn as the circle's do
    return _Route(
        partial(projection.matrix, source=source, target=target),
        partial(projection.transform, source=source, target=target),
    )
