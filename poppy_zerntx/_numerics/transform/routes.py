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

Coefficients are orthonormal and in Noll's order. A "vector" is the coefficients of one wavefront.
`count(order)` is the number of modes up to a radial order, and `order_of` is its inverse.
`chunks(items, cost, budget)` slices the items so that each slice's cost, in array elements, fits
the budget.

`relative` describes the output pupil, or a batch of them, in the coordinates of the input pupil:

- `source` and `target` are the input and output regions: the `DISK`, an annulus or a hexagon.
- `affine` maps the output's unit disk into the input's. Its `shift` is the center x + iy, its
  `scale` is the radius, and its `shape` is that of the batch, or () for a single pupil.
- `circle` is the same kind of map for the output's circumscribed circle.
- `ellipse` is the output's (axis ratio, axis angle), `ROUND` if neither pupil is an ellipse, or
  None if the input is one. The shortcuts are never taken for None, so ``ellipse or ROUND`` only
  narrows the type.

`_region_to_circle` and `_circle_to_region` are the changes of basis. Both are stored as (region's
mode, circle's mode), so the first is the transpose of its matrix M.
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

# The approximate number of elements in one work array, whatever the size of the batch.
_CHUNK = 1 << 17


def matrix(columns: Modes, relative: RelativeGeometry) -> Array:
    """Return the matrices (..., row, column), with the leading axes of the batch of pupils.

    `columns` are the input modes, and the rows are all the Noll modes up to their order.
    """
    route = _route(relative)
    batch = relative.affine.shape
    order = columns.order
    rows = count(order)
    via_circles = route is projection and _prefer_circles(
        relative, order, vectors=prod(batch) * len(columns)
    )
    if not batch:  # a single pupil, which a route fills as a batch of one
        if via_circles:
            return _matrix_via_circles(columns, relative)
        out = np.zeros((1, rows, len(columns)))
        route.matrix(columns, relative, out)
        return out[0]

    out = np.zeros((prod(batch), rows, len(columns)))
    flat = relative.affine.flat()
    # Estimate the work arrays. Going via circles may need the whole square matrix.
    elements_per_pupil = rows * rows if via_circles else rows * (order + 1)
    for part in chunks(len(out), elements_per_pupil, _CHUNK):
        of_chunk = relative._replace(affine=flat.part(part))
        if via_circles:
            out[part] = _matrix_via_circles(columns, of_chunk)
        else:
            route.matrix(columns, of_chunk, out[part])
    return out.reshape(*batch, rows, len(columns))


def transform(coefficients: Array, relative: RelativeGeometry) -> Array:
    """Return the coefficients (..., mode) on the output pupils, for inputs of complete orders.

    The leading axes of `coefficients` broadcast with the batch of pupils. To save work, `trimmed`
    drops trailing orders that are zero, and `padded` restores them to the result.
    """
    batch = relative.affine.shape
    nterms = coefficients.shape[-1]
    if not batch and coefficients.ndim == 1:  # one vector on one pupil needs no rearranging
        return padded(_transform_groups(trimmed(coefficients)[None, None], relative)[0, 0], nterms)
    shape = np.broadcast_shapes(coefficients.shape[:-1], batch)
    if 0 in shape:
        return np.zeros((*shape, nterms))
    coefficients = trimmed(coefficients)
    used_nterms = coefficients.shape[-1]

    is_one_vector = coefficients.size == used_nterms
    if is_one_vector and _prefer_series(relative, order_of(used_nterms)):
        return padded(
            _transform_by_series(coefficients.ravel(), relative).reshape(*shape, used_nterms),
            nterms,
        )

    # Group the vectors by pupil, as (pupil, vector, mode), by moving the axes along which the pupil
    # varies to the front. For example, coefficients (3, 1, mode) on a batch (5,) broadcast to
    # (3, 5, mode), and are arranged as (5, 3, mode). `argsort` moves the axes back afterward.
    batch_axes = [len(shape) - len(batch) + axis for axis, size in enumerate(batch) if size > 1]
    axes = batch_axes + [axis for axis in range(len(shape) + 1) if axis not in batch_axes]
    arranged = np.broadcast_to(coefficients, (*shape, used_nterms)).transpose(axes)
    grouped = _transform_groups(arranged.reshape(prod(batch), -1, used_nterms), relative)
    result = grouped.reshape(arranged.shape).transpose(np.argsort(axes))
    return np.ascontiguousarray(padded(result, nterms))


def _transform_groups(coefficients: Array, relative: RelativeGeometry) -> Array:
    """Transform coefficients (pupil, vector, mode), where each pupil has its own vectors.

    The first axis runs over the flattened batch, and the result has the same shape. Many vectors
    for each pupil repay the building of a matrix, and a few are transformed directly.
    """
    pupils, vectors, nterms = coefficients.shape
    order = order_of(nterms)
    route = _route(relative)
    if route is projection and _prefer_circles(relative, order, pupils * vectors):
        return _transform_via_circles(coefficients, relative)
    use_matrix = _prefer_matrix(route, pupils, vectors, order)
    # Estimate the work arrays: a pupil needs one matrix, or else a grid (n, m) for each vector.
    elements_per_vector = (order + 1) ** 2 * 2
    elements_per_pupil = nterms**2 if use_matrix else elements_per_vector * vectors
    result = np.empty(coefficients.shape)
    for some in chunks(pupils, elements_per_pupil, _CHUNK):
        of_chunk = relative
        if relative.affine.shape:  # a single pupil has no batch to slice
            of_chunk = relative._replace(affine=relative.affine.flat().part(some))
        if use_matrix:
            matrices = matrix(noll(nterms), of_chunk)
            np.matmul(coefficients[some], matrices.swapaxes(-1, -2), out=result[some])
        else:
            for part in chunks(vectors, elements_per_vector, _CHUNK):
                result[some, part] = route.transform(coefficients[some, part], of_chunk)
    return result


def _transform_by_series(coefficients: Array, relative: RelativeGeometry) -> Array:
    """Transform one wavefront (mode,) to a batch of equal radii, and return (pupil, mode).

    The series in `moving` relates circles, so any other shape is converted from or to its
    circumscribed circle.
    """
    order = order_of(len(coefficients))
    if relative.source != DISK:
        coefficients = coefficients @ _region_to_circle(relative.source, order)
    result = moving.transform(coefficients, relative.circle.flat())
    if (relative.target, relative.ellipse) == (DISK, ROUND):  # the output is already a circle
        return result
    return result @ _circle_to_region(relative.target, relative.ellipse or ROUND, order).T


def _prefer_series(relative: RelativeGeometry, order: int) -> bool:
    """Return whether the series in `moving` applies to this batch, and is faster and as accurate.

    Building the series has a fixed cost that grows with the radial `order`, so only a large batch
    at a low order repays it. The thresholds for that were measured.
    """
    scale, shift = relative.circle.scale, relative.circle.shift
    pupils = np.size(scale)
    if order > 20 or pupils < max(32, 4 * order):
        return False
    if (scale != scale.flat[0]).any():  # the series assumes a single radius
        return False
    # The series divides by the largest decenter, which must not vanish. The outermost pupil also
    # sets the rounding error of all. At a radius ρ > 1 that error grows by exp(order × acosh ρ),
    # which is limited here to e², or less than one digit.
    max_decenter = np.abs(shift).max()
    if max_decenter < 1e-100 or order * math.acosh(max(1, max_decenter + scale.flat[0])) > 2:
        return False
    # Two plain circles need no change of basis. Any other pair goes via its circumscribed circles.
    return _route(relative) is decentered or is_accurate_via_circles(relative, order)


def _matrix_via_circles(columns: Modes, relative: RelativeGeometry) -> Array:
    """Return the matrices of `matrix` as a product of three, by way of circumscribed circles.

    The factors take the input region to its circle, that circle to the one around the output pupil,
    and the latter to the output region. The first or last is skipped for a circular pupil.
    """
    order = columns.order
    if relative.source == DISK:
        result = matrix(columns, RelativeGeometry(relative.circle))
    else:
        # A mode of the region is a mixture of circle modes, so start from all of those. The product
        # is formed transposed, as the change of basis is stored, and then cut down to `columns`.
        all_modes = noll(count(order))
        transposed = matrix(all_modes, RelativeGeometry(relative.circle)).swapaxes(-1, -2)
        transposed = _times(_region_to_circle(relative.source, order), transposed)
        if columns != all_modes:
            transposed = transposed[..., columns.index, :]
        result = transposed.swapaxes(-1, -2)
    if (relative.target, relative.ellipse) == (DISK, ROUND):  # the output is already a circle
        return np.ascontiguousarray(result)
    return _times(_circle_to_region(relative.target, relative.ellipse or ROUND, order), result)


def _transform_via_circles(coefficients: Array, relative: RelativeGeometry) -> Array:
    """Transform coefficients (pupil, vector, mode) by way of the circumscribed circles.

    The three factors of `_matrix_via_circles` are applied in turn, without forming their product.
    """
    shape = coefficients.shape
    order = order_of(shape[-1])
    if relative.source != DISK:
        coefficients = coefficients.reshape(-1, shape[-1]) @ _region_to_circle(
            relative.source, order
        )
    result = _transform_groups(coefficients.reshape(shape), RelativeGeometry(relative.circle))
    if (relative.target, relative.ellipse) == (DISK, ROUND):  # the output is already a circle
        return result
    to_output_region = _circle_to_region(relative.target, relative.ellipse or ROUND, order)
    return (to_output_region @ result.reshape(-1, shape[-1]).T).T.reshape(shape)


def _prefer_circles(relative: RelativeGeometry, order: int, vectors: int) -> bool:
    """Return whether to replace a projection by a transform via circumscribed circles.

    `vectors` counts the wavefronts or matrix columns of all the pupils. The cost of building the
    two changes of basis grows steeply with the order, so at a high order only many vectors repay
    it.
    """
    worthwhile = order <= 20 or (order <= 60 and vectors > 2 * order)
    return worthwhile and is_accurate_via_circles(relative, order)


def _prefer_matrix(route: ModuleType, pupils: int, vectors: int, order: int) -> bool:
    """Return whether building the matrix and multiplying is faster than `route.transform`.

    Each of the `pupils` has `vectors` wavefronts of this radial order. A matrix is built once for
    each pupil, at a cost that grows steeply with the order, so it pays at a low order with many
    vectors. The thresholds were measured.
    """
    if route is decentered and pupils == 1 and order <= 20:
        return True
    if route is concentric:
        return order <= 20 and vectors > count(order)
    return order <= 60 and vectors > 2 * order + 1


def _route(relative: RelativeGeometry) -> ModuleType:
    """Return the module with the fastest algorithm that applies directly to this geometry.

    `preserves_circles` means that each pupil is a circle or an annulus, not an ellipse or a
    hexagon. A batch takes one route, so it is concentric only if all its pupils are.
    """
    if relative.preserves_circles and not anywhere(relative.affine.shift != 0):
        return concentric
    if relative.preserves_circles and relative.source == relative.target == DISK:
        return decentered
    return projection


# The log of the largest acceptable amplification of rounding errors. exp(9.5) is about 1e4, which
# takes errors of 1e-16 to 1e-12.
_MAX_LOSS = 9.5


def is_accurate_via_circles(relative: RelativeGeometry, order: int) -> bool:
    """Return whether a transform via circumscribed circles is accurate to about 1e-12.

    That method extends the input polynomial into its obscuration or past its sides, and out to the
    circle around the output pupil. There the polynomial, and so its rounding error, grows as a
    Chebyshev polynomial does outside its interval. The log of the growth per radial order is
    acosh(ρ) at a radius ρ > 1, acosh(1 / apothem) from a hexagon to its circle, and atanh(ε) at the
    center of an annulus with obscuration ratio ε.

    The estimated amplification is that growth over `order` orders, times order + 1. Its log may be
    at most `_MAX_LOSS`, which allows about four digits.
    """
    if relative.ellipse is None:  # the input pupil is an ellipse
        return False
    source = relative.source
    circle = relative.circle
    outer_radii = abs(circle.shift) + circle.scale
    # A single pupil has a float, and a batch has an array, which may be empty.
    farthest = outer_radii if isinstance(outer_radii, float) else outer_radii.max(initial=1)
    growth = math.acosh(max(1, farthest))
    growth += math.acosh(1 / APOTHEM) if source.hexagon else math.atanh(source.obscuration)
    return order * growth + math.log(order + 1) <= _MAX_LOSS


@tables
def _region_to_circle(source: Region, order: int) -> Array | csr_array:
    """Return the transposed matrix from a region's basis to that of its circumscribed circle.

    The shape is (region's mode, circle's mode), so ``coefficients @ result`` converts them.
    """
    return _basis_change(source, Geometry.unit(DISK), order, transpose=True)


@tables
def _circle_to_region(
    target: Region, ellipse: tuple[float, float], order: int
) -> Array | csr_array:
    """Return the matrix from a circle's basis to that of a region inscribed in it.

    The shape is (region's mode, circle's mode). `ellipse` is the region's axis ratio and axis angle
    in degrees, as in `RelativeGeometry`. Its longer semi-axis is the circle's radius.
    """
    shape_options = ShapeOptions(False, False, *ellipse, target.obscuration, target.outline)
    return _basis_change(
        DISK, Geometry.of(1 / max(1.0, ellipse[0]), shape_options=shape_options), order
    )


def _times(basis_change: Array | csr_array, stack: Array) -> Array:
    """Return ``basis_change @ stack`` for a dense or sparse matrix and a stack of matrices."""
    if isinstance(basis_change, np.ndarray) or stack.ndim == 2:
        return basis_change @ stack
    columns = np.moveaxis(stack, -2, 0)
    product = basis_change @ columns.reshape(len(columns), -1)  # a sparse matrix is 2-D
    return np.moveaxis(product.reshape(columns.shape), 0, -2)


def _basis_change(
    source: Region, target: Geometry, order: int, transpose: bool = False
) -> Array | csr_array:
    """Return the matrix (output mode, input mode) between the bases of two concentric regions.

    `source` is the input region, of unit radius, and `target` is the output pupil in its
    coordinates. An annulus couples only equal m, and a hexagon few others, so their matrices are
    sparse arrays above order 12, where that is faster. The matrix of an ellipse is always dense.
    With `transpose`, the result is (input mode, output mode).
    """
    modes = noll(count(order))
    relative = RelativeGeometry(target.affine, source, target.region)
    out = np.zeros((1, len(modes), len(modes)))
    if relative.preserves_circles:  # only circles and annuli
        concentric.matrix(modes, relative, out)
    else:
        projection.matrix(modes, relative, out)
    matrix = out[0].T if transpose else out[0]
    is_ellipse = target.affine.skew is not None  # `skew` is the part that distorts a circle
    if is_ellipse:
        return matrix
    if not relative.preserves_circles:  # with ellipses excluded, one region is a hexagon
        # A hexagon is symmetric in y and under rotation by 60°. It therefore couples only cosines
        # to cosines and sines to sines, where m ± m' is a multiple of 6. The rest is rounding.
        row_m, column_m = modes.m[:, None], modes.m
        have_same_symmetry_in_y = (row_m < 0) == (column_m < 0)
        is_multiple_of_six = ((row_m - column_m) % 6 == 0) | ((row_m + column_m) % 6 == 0)
        matrix *= have_same_symmetry_in_y & is_multiple_of_six
    return csr_array(matrix) if order > 12 else matrix
