"""Choose the cheapest exact route for a change of pupil, and feed it batches in chunks.

A route is a module with `matrix` and `transform`. What would need `projection` goes through
circles instead, where that is quicker and loses no digits. A bridge is the fixed matrix between a
region and the circle around it, so that any change is `onto(target) @ circle @ out_of(source)`.
"""

import math
from math import prod
from types import ModuleType
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array, anywhere, chunks
from ..cache import tables
from ..geometry.placement import ROUND, Change, Form, Geometry
from ..geometry.region import APOTHEM, DISK, Region
from ..zernike.modes import Modes, count, noll, order_of, padded, trimmed
from . import concentric, decentred, moving, projection

# Roughly the numbers in one work array, whatever the size of the batch.
_CHUNK = 1 << 17


def matrix(columns: Modes, change: Change) -> Array:
    """The matrices (..., row, column) from these modes to all Noll modes up to their order."""
    route = _route(change)
    batch = change.place.shape
    order = columns.order
    rows = count(order)
    bridged = route is projection and _bridges_pay(change, order, prod(batch) * len(columns))
    if not batch:
        if bridged:
            return _bridged_matrix(columns, change)
        out = np.zeros((1, rows, len(columns)))
        route.matrix(columns, change, out)
        return out[0]

    out = np.zeros((prod(batch), rows, len(columns)))
    flat = change.place.flat()
    cost = rows * rows if bridged else rows * (order + 1)
    for part in chunks(len(out), cost, _CHUNK):
        some = change._replace(place=flat.part(part))
        if bridged:
            out[part] = _bridged_matrix(columns, some)
        else:
            route.matrix(columns, some, out[part])
    return out.reshape(*batch, rows, len(columns))


def transform(coefficients: Array, change: Change) -> Array:
    """Noll coefficients of whole orders on the targets; leading axes broadcast with the batch."""
    batch = change.place.shape
    nterms = coefficients.shape[-1]
    if not batch and coefficients.ndim == 1:  # one vector on one pupil needs no rearranging
        return padded(_transform_groups(trimmed(coefficients)[None, None], change)[0, 0], nterms)
    shape = np.broadcast_shapes(coefficients.shape[:-1], batch)
    if 0 in shape:
        return np.zeros((*shape, nterms))
    coefficients = trimmed(coefficients)
    used = coefficients.shape[-1]

    if coefficients.size == used and _series_pays(change, order_of(used)):
        return padded(_by_series(coefficients.ravel(), change).reshape(*shape, used), nterms)

    # With the batch's axes first, all the vectors that share a pupil are together.
    batch_axes = [len(shape) - len(batch) + axis for axis, size in enumerate(batch) if size > 1]
    axes = batch_axes + [axis for axis in range(len(shape) + 1) if axis not in batch_axes]
    arranged = np.broadcast_to(coefficients, (*shape, used)).transpose(axes)
    grouped = _transform_groups(arranged.reshape(prod(batch), -1, used), change)
    result = grouped.reshape(arranged.shape).transpose(np.argsort(axes))
    return np.ascontiguousarray(padded(result, nterms))


def _transform_groups(coefficients: Array, change: Change) -> Array:
    """Transform coefficients (pupil, vector, mode), each pupil's vectors onto that pupil."""
    pupils, vectors, nterms = coefficients.shape
    order = order_of(nterms)
    route = _route(change)
    if route is projection and _bridges_pay(change, order, pupils * vectors):
        return _bridged_transform(coefficients, change)
    dense = _matrix_pays(route, pupils, vectors, order)
    cost = nterms**2 if dense else (order + 1) ** 2 * 2
    result = np.empty(coefficients.shape)
    for some in chunks(pupils, cost if dense else cost * vectors, _CHUNK):
        each = change
        if change.place.shape:
            each = change._replace(place=change.place.flat().part(some))
        if dense:
            matrices = matrix(noll(nterms), each)
            np.matmul(coefficients[some], matrices.swapaxes(-1, -2), out=result[some])
        else:
            for part in chunks(vectors, cost, _CHUNK):
                result[some, part] = route.transform(coefficients[some, part], each)
    return result


def _by_series(coefficients: Array, change: Change) -> Array:
    """One wavefront's terms (pupil, mode) on a batch of one radius, by way of circles."""
    order = order_of(len(coefficients))
    if change.source != DISK:
        coefficients = coefficients @ _bridge_out_of(change.source, order)
    result = moving.transform(coefficients, change.circle.flat())
    if (change.target, change.ellipse) == (DISK, ROUND):
        return result
    return result @ _bridge_onto(change.target, change.ellipse or ROUND, order).T


def _series_pays(change: Change, order: int) -> bool:
    """Whether a series in the pupils' centre is quicker, and as exact. The bounds are measured."""
    scale, shift = change.circle.scale, change.circle.shift
    if order > 20 or np.size(scale) < max(32, 4 * order):
        return False
    if (scale != scale.flat[0]).any():  # the series is for one radius
        return False
    # Its rounding is that of the pupil furthest out, so none may be extrapolated far.
    reach = np.abs(shift).max()
    if reach < 1e-100 or order * math.acosh(max(1, reach + scale.flat[0])) > 2:
        return False
    return _route(change) is decentred or bridges_are_exact(change, order)


def _bridged_matrix(columns: Modes, change: Change) -> Array:
    order = columns.order
    if change.source == DISK:
        result = matrix(columns, Change(change.circle))
    else:
        every = noll(count(order))
        transposed = matrix(every, Change(change.circle)).swapaxes(-1, -2)
        transposed = _times(_bridge_out_of(change.source, order), transposed)
        if columns != every:
            transposed = transposed[..., columns.index, :]
        result = transposed.swapaxes(-1, -2)
    if (change.target, change.ellipse) == (DISK, ROUND):
        return np.ascontiguousarray(result)
    return _times(_bridge_onto(change.target, change.ellipse or ROUND, order), result)


def _bridged_transform(coefficients: Array, change: Change) -> Array:
    shape = coefficients.shape
    order = order_of(shape[-1])
    if change.source != DISK:
        coefficients = coefficients.reshape(-1, shape[-1]) @ _bridge_out_of(change.source, order)
    result = _transform_groups(coefficients.reshape(shape), Change(change.circle))
    if (change.target, change.ellipse) == (DISK, ROUND):
        return result
    onto = _bridge_onto(change.target, change.ellipse or ROUND, order)
    return (onto @ result.reshape(-1, shape[-1]).T).T.reshape(shape)


def _bridges_pay(change: Change, order: int, vectors: int) -> bool:
    """A bridge costs a matrix by projection, which a few vectors of high order do not repay."""
    worthwhile = order <= 20 or (order <= 60 and vectors > 2 * order)
    return worthwhile and bridges_are_exact(change, order)


def _matrix_pays(route: ModuleType, pupils: int, vectors: int, order: int) -> bool:
    """Whether building the matrix and multiplying is quicker. The bounds are from timings."""
    if route is decentred and pupils == 1 and order <= 20:
        return True
    if route is concentric:
        return order <= 20 and vectors > count(order)
    return order <= 60 and vectors > 2 * order + 1


def _route(change: Change) -> ModuleType:
    if change.is_round and not anywhere(change.place.shift != 0):
        return concentric
    return decentred if change.is_round and change.source == change.target == DISK else projection


# The log of the factor by which rounding may grow. It keeps the error below 1e-12.
_MAX_LOSS = 9.5


def bridges_are_exact(change: Change, order: int) -> bool:
    """Whether the way through circles keeps its digits.

    It continues the source's polynomial into its hole or past its sides, and out to the circle
    around the target. There it grows by a known factor for each order, and rounding with it.
    """
    if change.ellipse is None:
        return False
    source = change.source
    circle = change.circle
    reach = abs(circle.shift) + circle.scale
    furthest = reach if isinstance(reach, float) else reach.max(initial=1)
    growth = math.acosh(max(1, furthest))
    growth += math.acosh(1 / APOTHEM) if source.hexagon else math.atanh(source.obscuration)
    return order * growth + math.log(order + 1) <= _MAX_LOSS


@tables
def _bridge_out_of(source: Region, order: int) -> Any:
    """The transpose of the matrix from a region's coefficients to its circle's."""
    return _bridge(source, Geometry.unit(DISK), order, transpose=True)


@tables
def _bridge_onto(target: Region, ellipse: tuple[float, float], order: int) -> Any:
    """The matrix from a circle's coefficients to those of a region that just fits in it."""
    form = Form(False, False, *ellipse, target.obscuration, target.outline)
    return _bridge(DISK, Geometry.of(1 / max(1.0, ellipse[0]), form=form), order)


def _times(bridge: Any, stack: Array) -> Array:
    """`bridge @ stack`, for a stack of matrices."""
    if isinstance(bridge, np.ndarray) or stack.ndim == 2:
        return bridge @ stack
    columns = np.moveaxis(stack, -2, 0)
    product = bridge @ columns.reshape(len(columns), -1)  # a sparse matrix takes only two axes
    return np.moveaxis(product.reshape(columns.shape), 0, -2)


def _bridge(source: Region, target: Geometry, order: int, transpose: bool = False) -> Any:
    """The matrix between two concentric regions.

    It is sparse where that is quicker, for an annulus couples only equal m, and a hexagon few more.
    """
    modes = noll(count(order))
    change = Change(target.place, source, target.region)
    out = np.zeros((1, len(modes), len(modes)))
    if change.is_round:
        concentric.matrix(modes, change, out)
    else:
        projection.matrix(modes, change, out)
    matrix = out[0].T if transpose else out[0]
    if target.place.skew is not None:
        return matrix
    if not change.is_round:  # all else is rounding, by the hexagon's symmetry
        row_m, column_m = modes.m[:, None], modes.m
        are_both_sines_or_not = (row_m < 0) == (column_m < 0)
        differ_by_sixes = ((row_m - column_m) % 6 == 0) | ((row_m + column_m) % 6 == 0)
        matrix *= are_both_sines_or_not & differ_by_sixes
    return csr_array(matrix) if order > 12 else matrix
