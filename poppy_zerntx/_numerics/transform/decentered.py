"""Scaling, translation and rotation of a circular pupil: Tatulli's matrix, and its products.

This implements Eq. (23), scaling with translation, followed by the rotation of Eq. (28) in the
order of Eq. (24). Let the output pupil be decentered in the direction α, with its axes rotated by
ψ. The complex input mode (n, m) then contributes

    coupling(n, n', |m - m'|) exp(imα) exp(im'(ψ - α))

to the output mode (n', m'). `bessel.py` computes the couplings, as a flat table for each pupil.
A real mode combines ±m, so an entry of the real matrix has two terms:

    coupling(n, n', ||m| - |m'||) Re(uv) + coupling(n, n', |m| + |m'|) Re(uv*).

Up to constant factors, u = exp(i|m|α) is the phase of the column, and v = exp(i|m'|(ψ - α)) that of
the row. Re(uv) is the dot product of (Re u, Im u) with (Re v*, Im v*), and Re(uv*) is that with
(Re v, Im v), so both v* and v are needed.

Coefficients are orthonormal, in Noll's order, and fill complete radial orders. A matrix has a
column for each input mode in `columns`, and a row for every Noll mode up to their order. The cosine
and sine of one (n', |m'|) share their couplings, and are handled together as a pair of rows.
`_row_pairs` lists their zero-based Noll indices as (pair, 2), where m' = 0 fills both places.

`relative.affine` places the output pupils in the input's unit disk. Its `shift` is their center
x + iy, `scale` their radius and `rotation` exp(iψ), and `mirror` reverses their y. A "vector" is
the coefficients of one wavefront. `bessel.position(order, n, n', μ)` is the index of a coupling in
the table, or of a zero if the modes do not couple.

`noll(count(order))` is the `Modes` up to a radial order, with the arrays `n` and `m`. `order_of`
is the radial order of a number of modes, and `@tables` caches a function's results.
`chunks(items, cost, budget)` slices the items so that each slice's cost, in array elements, fits
the budget.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Batch, chunks
from ..cache import tables
from ..geometry.placement import Affine, RelativeGeometry
from ..zernike.modes import Modes, count, noll, noll_index, order_of
from . import bessel
from .concentric import from_grid, rotate, to_grid

# Couplings looked up at a time: few enough that the work arrays stay in the processor's cache.
_BAND = 12_000


class _Phases(NamedTuple):
    """The constants of `_phase_parts`, which computes each phase as a factor times a power.

    The phases are listed as u for each column, then v* and v for each row of `_row_pairs`.
    """

    exponents: Array  # 0 to the radial order
    power_index: Array  # (phase,): into the powers of exp(iα), exp(-i(ψ - α)) and exp(i(ψ - α))
    factor: Array  # (phase,)


def matrix(columns: Modes, relative: RelativeGeometry, out: Array) -> None:
    """Write the matrices (pupil, row, column) into `out`, which must be filled with zeros.

    An entry is a sum of four products: each of its two couplings, times the real or imaginary part
    of the column's phase u, times the matching part of the row's v* or v. A small matrix product
    forms that sum.
    """
    affine = relative.affine

    # Step 1: the couplings, (pupil, entry). They depend on the decenter's length only.
    distance, direction = _polar(affine.shift)
    table = np.ascontiguousarray(bessel.couplings(columns.order, distance, affine.scale))

    # Step 2: the phases, which contain all the dependence on angles.
    u, v = _phase_parts(columns, affine, direction)

    # Step 3: fill the matrix in bands of consecutive pairs of rows. About `_BAND` couplings at a
    # time stay in the processor's cache. The columns before `first_column` have a lower order than
    # the band's rows, and stay zero. `table_index` locates the two couplings of each other entry.
    first_pair = 0
    with np.errstate():  # restores the buffer size
        np.setbufsize(256)  # otherwise numpy buffers the broadcast rows, which triples the cost
        while first_pair < v.shape[1]:
            rows, first_column, table_index = _band(columns, first_pair)
            band = slice(first_pair, first_pair + len(rows))
            for some in chunks(len(out), table_index.size, _BAND):
                # (pupil, pair, the two terms, real or imaginary, column). No index is out of range,
                # but "wrap" is faster than the default mode.
                terms = (
                    table[some].take(table_index, axis=1, mode="wrap") * u[some, ..., first_column:]
                )
                four_products = terms.reshape(len(terms), len(rows), 4, -1)
                out[some, rows, first_column:] = v[some, band] @ four_products
            first_pair = band.stop


def _phase_parts(columns: Modes, affine: Affine, direction: Batch) -> tuple[Array, Array]:
    """Return the real and imaginary parts of the columns' phases u and the rows' phases v.

    `direction` is exp(iα) and `affine.rotation` is exp(iψ), for one pupil or for each of a batch.

    u has the shape (pupil, 1, 1, 2, column), with Re u and Im u on the axis of length 2. v has the
    shape (pupil, pair, row of the pair, 4), with Re v*, Im v*, Re v and Im v on the last axis.
    """
    constants = _phases(columns, affine.mirror)
    row_phase = affine.rotation * direction.conjugate()
    bases = np.array([direction, row_phase.conjugate(), row_phase]).T.reshape(-1, 3, 1)
    pupils = len(bases)
    ncolumns = len(columns)
    # `phases` lists u for each column, and then v* and v for each row of each pair. Each is a power
    # |m| of one of the three bases, times a `factor` that tells sines from cosines. Compute the
    # powers from 0 to the order once, and let `power_index` copy them to the modes that need them.
    phases = (bases**constants.exponents).reshape(pupils, -1).take(constants.power_index, axis=1)
    phases *= constants.factor
    parts = phases.view(float).reshape(pupils, -1, 2)  # (pupil, phase, real or imaginary)
    u = np.ascontiguousarray(parts[:, None, None, :ncolumns].swapaxes(3, 4))
    return u, parts[:, ncolumns:].reshape(pupils, -1, 2, 4)


def transform(coefficients: Array, relative: RelativeGeometry) -> Array:
    """Transform coefficients (pupil, vector, mode) without building the matrix.

    In axes aligned with the decenter, the couplings depend only on m - m'. The transform is then a
    convolution over m, which becomes a plain product at each of a ring of angles.

    `to_grid` arranges the modes by (n, m), the matrix `synthesis` takes m to those angles, and
    `analysis` takes them back. For each n - n', `kernels` has the table indices (n', μ) of the
    couplings, and the cosines (μ, angle) that sum them over μ = |m - m'|. ``rotate(c, exp(iθ))``
    turns the axes of the coefficients c by θ, and `_times` is a faster ``@``.
    """
    order = order_of(coefficients.shape[-1])
    affine = relative.affine
    distance, direction = _polar(affine.shift)
    table = bessel.couplings(order, distance, affine.scale)
    synthesis, analysis, kernels = _ring(order)

    # Step 1: align the axes with the decenter, and go from m to angles: (pupil, vector, n, angle).
    input_on_ring = _times(to_grid(rotate(coefficients, direction)), synthesis)

    # Step 2: add each order n to the order n' = n - order_drop, by a product at each angle.
    output_on_ring = np.zeros_like(input_on_ring)
    for order_drop, (table_index, cosines) in enumerate(kernels):
        kernel = _times(table.take(table_index, axis=1), cosines)
        output_on_ring[:, :, : order + 1 - order_drop] += (
            kernel[:, None] * input_on_ring[:, :, order_drop:]
        )

    # Step 3: go back from angles to m, and rotate to the axes of the output pupil.
    aligned_output = from_grid(_times(output_on_ring, analysis))
    return rotate(aligned_output, affine.rotation * direction.conjugate(), affine.mirror)


def _polar(shift: Batch) -> tuple[Batch, Batch]:
    """Return the length a and the direction exp(iα) of the decenter `shift`, which is x + iy."""
    distance = abs(shift)
    # Dividing by a length near the underflow limit of 1e-308 is unsafe. Any direction is correct
    # for such a decenter, and adding the boolean makes it +x.
    centered = distance < 1e-290
    return distance, (shift + centered) / (distance + centered)


def _times(stack: Array, factor: Array) -> Array:
    """Return ``stack @ factor`` for a 2-D `factor`, as one large product, which is faster."""
    return (stack.reshape(-1, len(factor)) @ factor).reshape(*stack.shape[:-1], -1)


@tables
def _row_pairs(order: int) -> Array:
    """Return the zero-based Noll indices (pair, 2) of each cosine and its sine, up to this order.

    A mode with m = 0 fills both places of its pair.
    """
    modes = noll(count(order))
    n, m = modes.n[modes.m >= 0], modes.m[modes.m >= 0]
    return np.stack([noll_index(n, m), noll_index(n, -m)], axis=1)


@tables
def _phases(columns: Modes, mirror: bool) -> _Phases:
    """Tabulate the parts of the phases u and v that do not depend on the pupil's angles.

    The phases are listed as u for each column, and then v* and v for each row of each pair. Each is
    a constant factor times the power |m| of a base: exp(iα) for u, exp(-i(ψ - α)) for v*, and
    exp(i(ψ - α)) for v. Return:

    - `exponents`, from 0 to the order, to which the caller raises each of the three bases;
    - `power_index` (phase,), which points into those three lists of powers, laid end to end;
    - `factor` (phase,), which is 1 for a cosine. For a sine it is -i in u, since
      sin(mθ) = Re(-i exp(imθ)), and i in v, since projecting on an output mode conjugates it.

    `mirror` reverses the output's y, which changes the sign of its sines.
    """
    npowers = columns.order + 1
    row_m = noll(count(columns.order)).m[_row_pairs(columns.order), None]  # (pair, row, 1)
    # A mode with m = 0 lacks the √2 in the norm of the others, so its factor is 1 / √2. That is
    # written in two ways, so that a column's times a row's rounds to exactly 1/2.
    u_factor = np.select([columns.m > 0, columns.m < 0], [1, -1j], 0.5**0.5)
    v_factor = np.select([row_m > 0, row_m < 0], [1, -1j if mirror else 1j], 0.5 / 0.5**0.5)
    row_starts = np.array([npowers, 2 * npowers])  # where the powers for v* and for v begin
    # `append` flattens the rows' arrays, which are (pair, row, v* or v).
    power_index = np.append(np.abs(columns.m), np.abs(row_m) + row_starts)
    factor = np.append(u_factor, np.dstack([v_factor.conj(), v_factor]))
    exponents = np.arange(npowers) + 0j  # complex, like the bases
    return _Phases(exponents, power_index, factor)


@tables
def _band(columns: Modes, first_pair: int) -> tuple[Array, int, Array]:
    """Describe the band of rows that begins at the index `first_pair` of `_row_pairs`.

    `matrix` fills one band at a time, so that its work arrays stay in the processor's cache. A band
    has as many pairs of rows as need about `_BAND` couplings, at two for each column. Return:

    - the Noll indices of its rows, as (pair, 2);
    - the first column that can be nonzero, since no mode contributes to a higher order;
    - the table indices of the two couplings of each entry from that column on, as
      (pair, 2, 1, column). The first is for μ = ||m| - |m'||, and the second for μ = |m| + |m'|.
      The axis of length 1 broadcasts against the real and imaginary parts of a column's phase.
    """
    modes = noll(count(columns.order))
    rows = _row_pairs(columns.order)[first_pair:]
    first_column = int(np.argmax(columns.n >= modes.n[rows[0, 0]]))
    n = columns.n[first_column:]
    m = np.abs(columns.m[first_column:])
    # Copy, because a cached view would keep the whole array of pairs alive.
    rows = rows[: max(1, _BAND // (2 * len(n)))].copy()
    cosine_rows = rows[:, :1, None]  # (pair, 1, 1); a cosine has m' ≥ 0
    row_n, row_m = modes.n[cosine_rows], modes.m[cosine_rows]
    mu = np.abs(m + row_m * np.array([[-1], [1]]))  # the difference, and the sum
    return rows, first_column, bessel.position(columns.order, n, row_n, mu)[:, :, None]


@tables
def _ring(order: int) -> tuple[Array, Array, list[tuple[Array, Array]]]:
    """Return the constants that turn the convolution over m into a product at each of some angles.

    The angles are φ = πj / (order + 1), for j = 0 to `order`. Half a circle is enough, because m
    changes in steps of two within a radial order. Return:

    - the synthesis matrix (order + m, angle), which holds √2 sin(|m|φ), 1 or √2 cos(mφ) for
      negative, zero or positive m;
    - the analysis matrix (angle, order + m), which inverts it for the m of any one radial order;
    - for each n - n', the table indices (n', μ) of the couplings and their factors (μ, angle). A
      factor is 2 cos(μφ), for m - m' = ±μ together, or 1 if μ = 0.
    """
    nangles = order + 1
    # mφ as (m, angle), for m ≥ 0. Reducing the integer product first keeps the angles exact.
    angles = np.outer(np.arange(nangles), np.arange(nangles)) % (2 * nangles) * (np.pi / nangles)
    cosines = 2 * np.cos(angles)
    cosines[0] = 1
    synthesis = np.vstack([2**0.5 * np.sin(angles[:0:-1]), cosines[:1], cosines[1:] / 2**0.5])
    kernels = []
    for order_drop in range(nangles):
        # ν is the output order n'. Only a μ up to n - n', and of the same parity, couples.
        nu = np.arange(nangles - order_drop)[:, None]
        mu = np.arange(order_drop % 2, order_drop + 1, 2)
        kernels.append((bessel.position(order, nu + order_drop, nu, mu), cosines[mu]))
    return synthesis, synthesis.T / nangles, kernels
