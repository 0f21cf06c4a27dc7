"""Choose the fastest exact algorithm for a transform, and apply it to batches in chunks.

`matrix` returns M in b = M a, the paper's Eq. (17), and `transform` returns b. Each calls one of
three routes, which are modules with functions of the same two names:

- `concentric`, for circles and annuli that share a center;
- `decentered`, for any other pair of circles;
- `projection`, for all other shapes.

There are two shortcuts. First, a fixed change of basis relates each shape to its circumscribed
circle, so a projection can be replaced by (circle to region) @ (circle to circle) @ (region to
circle), where that is faster and as accurate. Second, a large batch of equal circles uses the
series in `moving`.
"""

import math
from math import prod
from types import ModuleType

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array, anywhere, chunks
from ..cache import tables
from ..geometry.placement import ROUND, Geometry, RelativeGeometry, ShapeOptions
from ..geometry.region import APOTHEM, DISK, Region
from ..zernike.modes import Modes, count, noll, order_of, padded, trimmed
from . import concentric, decentered, moving, projection

# The approximate size of one work array, whatever the size of the batch.
_CHUNK = 1 << 17


def matrix(columns: Modes, relative: RelativeGeometry) -> Array:
    """Return the matrices (..., row, column) from these modes to all Noll modes of their order."""
    route = _route(relative)
    batch = relative.affine.shape
    order = columns.order
    rows = count(order)
    via_circles = route is projection and _prefer_circles(
        relative, order, prod(batch) * len(columns)
    )
    if not batch:
        if via_circles:
            return _matrix_via_circles(columns, relative)
        out = np.zeros((1, rows, len(columns)))
        route.matrix(columns, relative, out)
        return out[0]

    out = np.zeros((prod(batch), rows, len(columns)))
    flat = relative.affine.flat()
    cost = rows * rows if via_circles else rows * (order + 1)
    for part in chunks(len(out), cost, _CHUNK):
        some = relative._replace(affine=flat.part(part))
        if via_circles:
            out[part] = _matrix_via_circles(columns, some)
        else:
            route.matrix(columns, some, out[part])
    return out.reshape(*batch, rows, len(columns))


def transform(coefficients: Array, relative: RelativeGeometry) -> Array:
    """Transform Noll coefficients of complete orders. Leading axes broadcast with the batch."""
    batch = relative.affine.shape
    nterms = coefficients.shape[-1]
    if not batch and coefficients.ndim == 1:  # one vector on one pupil needs no rearranging
        return padded(_transform_groups(trimmed(coefficients)[None, None], relative)[0, 0], nterms)
    shape = np.broadcast_shapes(coefficients.shape[:-1], batch)
    if 0 in shape:
        return np.zeros((*shape, nterms))
    coefficients = trimmed(coefficients)
    used = coefficients.shape[-1]

    if coefficients.size == used and _prefer_series(relative, order_of(used)):
        return padded(
            _transform_by_series(coefficients.ravel(), relative).reshape(*shape, used), nterms
        )

    # Put the batch axes first, so that the vectors that share a pupil are adjacent.
    batch_axes = [len(shape) - len(batch) + axis for axis, size in enumerate(batch) if size > 1]
    axes = batch_axes + [axis for axis in range(len(shape) + 1) if axis not in batch_axes]
    arranged = np.broadcast_to(coefficients, (*shape, used)).transpose(axes)
    grouped = _transform_groups(arranged.reshape(prod(batch), -1, used), relative)
    result = grouped.reshape(arranged.shape).transpose(np.argsort(axes))
    return np.ascontiguousarray(padded(result, nterms))


def _transform_groups(coefficients: Array, relative: RelativeGeometry) -> Array:
    """Transform coefficients (pupil, vector, mode), where each pupil has its own vectors.

    Many vectors for each pupil repay a matrix, and a few are transformed directly. `cost` is the
    memory that one pupil or vector needs, which sets the size of the chunks.
    """
    pupils, vectors, nterms = coefficients.shape
    order = order_of(nterms)
    route = _route(relative)
    if route is projection and _prefer_circles(relative, order, pupils * vectors):
        return _transform_via_circles(coefficients, relative)
    dense = _prefer_matrix(route, pupils, vectors, order)
    cost = nterms**2 if dense else (order + 1) ** 2 * 2
    result = np.empty(coefficients.shape)
    for some in chunks(pupils, cost if dense else cost * vectors, _CHUNK):
        each = relative
        if relative.affine.shape:
            each = relative._replace(affine=relative.affine.flat().part(some))
        if dense:
            matrices = matrix(noll(nterms), each)
            np.matmul(coefficients[some], matrices.swapaxes(-1, -2), out=result[some])
        else:
            for part in chunks(vectors, cost, _CHUNK):
                result[some, part] = route.transform(coefficients[some, part], each)
    return result


def _transform_by_series(coefficients: Array, relative: RelativeGeometry) -> Array:
    """Transform one wavefront to a batch of equal radii with a series, giving (pupil, mode)."""
    order = order_of(len(coefficients))
    if relative.source != DISK:
        coefficients = coefficients @ _region_to_circle(relative.source, order)
    result = moving.transform(coefficients, relative.circle.flat())
    if (relative.target, relative.ellipse) == (DISK, ROUND):
        return result
    return result @ _circle_to_region(relative.target, relative.ellipse or ROUND, order).T


def _prefer_series(relative: RelativeGeometry, order: int) -> bool:
    """Return whether the series is faster and as accurate. The thresholds were measured."""
    scale, shift = relative.circle.scale, relative.circle.shift
    if order > 20 or np.size(scale) < max(32, 4 * order):
        return False
    if (scale != scale.flat[0]).any():  # the series assumes a single radius
        return False
    # The outermost pupil sets the rounding error of all, so none may be extrapolated far.
    reach = np.abs(shift).max()
    if reach < 1e-100 or order * math.acosh(max(1, reach + scale.flat[0])) > 2:
        return False
    return _route(relative) is decentered or is_accurate_via_circles(relative, order)


def _matrix_via_circles(columns: Modes, relative: RelativeGeometry) -> Array:
    """Build the matrix in three steps: input region to circle, circle to circle, circle to output.

    A step is skipped where the region is already a circle. docs/method.md has the details.
    """
    order = columns.order
    if relative.source == DISK:
        result = matrix(columns, RelativeGeometry(relative.circle))
    else:
        every = noll(count(order))
        transposed = matrix(every, RelativeGeometry(relative.circle)).swapaxes(-1, -2)
        transposed = _times(_region_to_circle(relative.source, order), transposed)
        if columns != every:
            transposed = transposed[..., columns.index, :]
        result = transposed.swapaxes(-1, -2)
    if (relative.target, relative.ellipse) == (DISK, ROUND):
        return np.ascontiguousarray(result)
    return _times(_circle_to_region(relative.target, relative.ellipse or ROUND, order), result)


def _transform_via_circles(coefficients: Array, relative: RelativeGeometry) -> Array:
    """Apply the three steps of `_matrix_via_circles` to coefficients, without their product."""
    shape = coefficients.shape
    order = order_of(shape[-1])
    if relative.source != DISK:
        coefficients = coefficients.reshape(-1, shape[-1]) @ _region_to_circle(
            relative.source, order
        )
    result = _transform_groups(coefficients.reshape(shape), RelativeGeometry(relative.circle))
    if (relative.target, relative.ellipse) == (DISK, ROUND):
        return result
    onto = _circle_to_region(relative.target, relative.ellipse or ROUND, order)
    return (onto @ result.reshape(-1, shape[-1]).T).T.reshape(shape)


def _prefer_circles(relative: RelativeGeometry, order: int, vectors: int) -> bool:
    """Return whether to go via circles. A few high-order vectors do not repay the basis change."""
    worthwhile = order <= 20 or (order <= 60 and vectors > 2 * order)
    return worthwhile and is_accurate_via_circles(relative, order)


def _prefer_matrix(route: ModuleType, pupils: int, vectors: int, order: int) -> bool:
    """Return whether building the matrix and multiplying is faster, by measured thresholds."""
    if route is decentered and pupils == 1 and order <= 20:
        return True
    if route is concentric:
        return order <= 20 and vectors > count(order)
    return order <= 60 and vectors > 2 * order + 1


def _route(relative: RelativeGeometry) -> ModuleType:
    """Return the module with the fastest algorithm that applies directly to this geometry."""
    if relative.preserves_circles and not anywhere(relative.affine.shift != 0):
        return concentric
    if relative.preserves_circles and relative.source == relative.target == DISK:
        return decentered
    return projection


# The log of the largest acceptable amplification of rounding errors, for a result good to 1e-12.
_MAX_LOSS = 9.5


def is_accurate_via_circles(relative: RelativeGeometry, order: int) -> bool:
    """Return whether a transform via circumscribed circles keeps its precision.

    That method extends the input polynomial into its obscuration or past its sides, and out to the
    circle around the output pupil. There the polynomial, and so its rounding error, grows by a
    known factor for each radial order.
    """
    if relative.ellipse is None:
        return False
    source = relative.source
    circle = relative.circle
    reach = abs(circle.shift) + circle.scale
    furthest = reach if isinstance(reach, float) else reach.max(initial=1)
    growth = math.acosh(max(1, furthest))
    growth += math.acosh(1 / APOTHEM) if source.hexagon else math.atanh(source.obscuration)
    return order * growth + math.log(order + 1) <= _MAX_LOSS


@tables
def _region_to_circle(source: Region, order: int) -> Array | csr_array:
    """Return the transposed matrix from a region's basis to that of its circumscribed circle."""
    return _basis_change(source, Geometry.unit(DISK), order, transpose=True)


@tables
def _circle_to_region(
    target: Region, ellipse: tuple[float, float], order: int
) -> Array | csr_array:
    """Return the matrix from a circle's basis to that of a region inscribed in it."""
    shape_options = ShapeOptions(False, False, *ellipse, target.obscuration, target.outline)
    return _basis_change(
        DISK, Geometry.of(1 / max(1.0, ellipse[0]), shape_options=shape_options), order
    )


def _times(basis_change: Array | csr_array, stack: Array) -> Array:
    """Compute ``basis_change @ stack`` for a stack of matrices."""
    if isinstance(basis_change, np.ndarray) or stack.ndim == 2:
        return basis_change @ stack
    columns = np.moveaxis(stack, -2, 0)
    product = basis_change @ columns.reshape(len(columns), -1)  # a sparse matrix is 2-D
    return np.moveaxis(product.reshape(columns.shape), 0, -2)


def _basis_change(
    source: Region, target: Geometry, order: int, transpose: bool = False
) -> Array | csr_array:
    """Return the matrix between the bases of two concentric regions.

    It is sparse where that is faster: an annulus couples only equal m, and a hexagon few others.
    """
    modes = noll(count(order))
    relative = RelativeGeometry(target.affine, source, target.region)
    out = np.zeros((1, len(modes), len(modes)))
    if relative.preserves_circles:
        concentric.matrix(modes, relative, out)
    else:
        projection.matrix(modes, relative, out)
    matrix = out[0].T if transpose else out[0]
    if target.affine.skew is not None:
        return matrix
    if not relative.preserves_circles:  # by the hexagon's symmetry, all other entries are zero
        row_m, column_m = modes.m[:, None], modes.m
        are_both_sines_or_not = (row_m < 0) == (column_m < 0)
        differ_by_sixes = ((row_m - column_m) % 6 == 0) | ((row_m + column_m) % 6 == 0)
        matrix *= are_both_sines_or_not & differ_by_sixes
    return csr_array(matrix) if order > 12 else matrix
