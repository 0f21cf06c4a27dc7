"""The general algorithm, for ellipses, annuli and hexagons.

It evaluates the paper's overlap integral, Eqs. (12) and (13), directly. The integrand is a
polynomial, so Gaussian quadrature is exact.

The nodes cover half of the output region, and their reflections through its center cover the other
half. A mode of order n is multiplied by (-1)^n under that reflection, so the output modes are
evaluated on one half only. Coefficients are orthonormal, in Noll's order, and fill complete radial
orders.

`relative` holds the input and output regions, `source` and `target`, and the map `affine` of the
output pupils into the input's unit disk. A "vector" is the coefficients of one wavefront, and
`count(order)` is the number of modes up to a radial order.

`_both_halves` maps the nodes and their reflections into the input pupil, as (pupil, half, node).
`_even_and_odd` forms half the sum and half the difference of the two halves, times the weights. For
each radial order, `by_order` yields its modes' zero-based Noll indices, and the "block" of their
values (mode, point).
`chunks(items, cost, budget)` slices the items so that each slice's cost, in array elements, fits
the budget.
"""

import numpy as np

from ..arrays import Array, chunks
from ..geometry.placement import Affine, RelativeGeometry
from ..geometry.region import quadrature
from ..zernike.basis import POINT_BUDGET, by_order, modes_at
from ..zernike.modes import Modes, count, order_of


def matrix(columns: Modes, relative: RelativeGeometry, out: Array) -> None:
    """Add the matrices (pupil, row, column) to `out`, which must be filled with zeros.

    `columns` are the input modes, and the rows are all the Noll modes up to their order. An entry
    is the mean, over the output pupil, of its input mode times its output mode.
    """
    affine, source, target, _ = relative
    order = columns.order
    nodes, weights = quadrature(target, order)
    # For each order n, the first column that reaches it. The columns need not be sorted by order,
    # so later ones of a lower order are masked below.
    first_columns = [int(np.argmax(columns.n >= n)) for n in range(order + 1)]
    for part in chunks(len(nodes), len(out) * count(order), 1 << 22):
        # Step 1: evaluate the input modes at the output pupil's nodes: (pupil, half, node, column).
        points = _both_halves(affine, nodes[part])
        # `modes_at` gives all the Noll modes, among which `columns.index` finds the columns.
        modes = modes_at(source, order, points.ravel())[columns.index]
        halves = np.moveaxis(modes.reshape(len(columns), *points.shape), 0, -1)

        # Step 2: integrate them against the output modes. Each output order sees only the part of
        # its own parity, and no column contributes to a row of higher order.
        by_parity = _even_and_odd(halves[:, 0], halves[:, 1], weights[part, None])
        for n, (rows, block) in enumerate(by_order(target, order, nodes[part])):
            first_column = first_columns[n]
            overlaps = block @ by_parity[n % 2][..., first_column:]
            out[:, rows, first_column:] += overlaps * (columns.n[first_column:] >= n)


def transform(coefficients: Array, relative: RelativeGeometry) -> Array:
    """Transform coefficients (pupil, vector, mode) without building the matrix.

    An output coefficient is the mean, over the output pupil, of the wavefront times its mode. Nodes
    and pupils are taken in chunks, so that a block of up to order + 1 modes, on both halves, has
    about `POINT_BUDGET` elements and stays in the processor's cache.
    """
    affine, source, target, _ = relative
    pupils, vectors, nterms = coefficients.shape
    order = order_of(nterms)
    nodes, weights = quadrature(target, order)
    result = np.zeros((pupils * vectors, nterms))
    for part in chunks(len(nodes), 2 * (order + 1), POINT_BUDGET):
        # Step 1: evaluate the wavefronts at the nodes, as (pupil, vector, node of either half).
        points = _both_halves(affine, nodes[part])
        npoints = points[0].size
        values = np.zeros((pupils, vectors, npoints))
        for some in chunks(pupils, npoints * (order + 1), POINT_BUDGET):
            for indices, block in by_order(source, order, points[some].ravel()):
                of_each_pupil = block.reshape(len(block), -1, npoints).swapaxes(0, 1)
                values[some] += coefficients[some].take(indices, axis=-1) @ of_each_pupil

        # Step 2: integrate them against the output modes. Each order sees only its own parity.
        halves = values.reshape(pupils * vectors, 2, -1)
        by_parity = _even_and_odd(halves[:, 0], halves[:, 1], weights[part])
        for n, (indices, block) in enumerate(by_order(target, order, nodes[part])):
            result[:, indices] += by_parity[n % 2] @ block.T
    return result.reshape(coefficients.shape)


def _both_halves(affine: Affine, nodes: Array) -> Array:
    """Return the nodes p (node,) and their reflections -p in the input pupil's coordinates.

    `affine` maps each output pupil into the input pupil. The result is (pupil, half, node).
    """
    points = affine.flat().part(np.s_[:, None]).forward(np.concatenate([nodes, -nodes]))
    return np.reshape(points, (-1, 2, len(nodes)))


def _even_and_odd(upper: Array, lower: Array, weights: Array) -> tuple[Array, Array]:
    """Return the even and odd parts of values at p (`upper`) and -p (`lower`), times `weights`."""
    return (upper + lower) * (weights / 2), (upper - lower) * (weights / 2)
