"""Least squares over a field of view: each pupil coefficient as a series in field position.

The series is one of Zernike polynomials, the field modes. Positions z (point,) are complex numbers
on the field's unit disk. The result is a table (field mode, pupil mode), in Noll's order along both
axes.

A fit also returns its noise gain, the largest factor by which the layout of the positions amplifies
noise in a coefficient. If the positions cannot tell the field modes apart, it raises
`Undetermined`, whose `determined` is the number of leading modes that they can.

For the design matrix A and the data b, `triangular_factor(blocks, width)` gives the R of the QR
decomposition of [A | b] from blocks of its rows. `_solve(r, columns of A)` takes that R to the
least-squares solution and its gain.
"""

import numpy as np

from ..arrays import Array, chunks
from ..geometry.region import DISK
from ..transform.concentric import rotate
from ..zernike.basis import modes_at
from ..zernike.modes import Modes, count, noll, noll_index, order_of
from .factors import Undetermined, invert, noise_gain, triangular_factor

_BLOCK = 1 << 25  # the most entries of the design matrix that are held at a time, or 256 MB


def fit(z: Array, coefficients: Array, nterms: int) -> tuple[Array, float]:
    """Fit `nterms` field modes to coefficients (point, pupil mode); return the table and gain."""
    order = order_of(nterms)
    # Factorize [A | b] a block of rows at a time, for the field modes A and the coefficients b.
    blocks = (
        np.hstack([modes_at(DISK, order, z[part])[:nterms].T, coefficients[part]])
        for part in chunks(len(z), cost=count(order) + coefficients.shape[1], budget=_BLOCK)
    )
    r = triangular_factor(blocks, nterms + coefficients.shape[1])
    # This scale leaves the solution alone, and gives a gain of 1 for evenly spread positions.
    return _solve(r / len(z) ** 0.5, nterms)


def fit_symmetric(
    z: Array, coefficients: Array, nterms: int, rotation: complex
) -> tuple[Array, float]:
    """Fit `nterms` field modes to the coefficients (point, pupil mode) of a symmetric system.

    `rotation` is the direction of the pupil's x axis, as a complex number of modulus 1. Let θ be
    the azimuth in the pupil and φ that in the field, both measured from that axis. Rotating the
    field point rotates the wavefront with it, so the angles occur only as

        cos m(θ - φ) = cos mθ cos mφ + sin mθ sin mφ.

    A pupil's cosine and sine therefore share one series in field radius, and use only the field
    modes of their own m. Return the table, with both modes of every pair, and the worst gain.
    """
    field_modes = noll(nterms)
    pupil_modes = noll(coefficients.shape[1])

    # Step 1: match each of the pupil's pairs (n, ±m) with the field's modes of the same |m|. `rows`
    # and `columns` are their zero-based Noll indices, and so their places in the table.
    pairs = []
    for n, m in set(zip(pupil_modes.n.tolist(), np.abs(pupil_modes.m).tolist(), strict=True)):
        field_orders = np.unique(field_modes.n[np.abs(field_modes.m) == m])
        if field_orders.size:  # otherwise this pair's columns of the table stay zero
            both_signs = np.unique([m, -m])  # only one for m = 0
            rows = noll_index(field_orders, both_signs[:, None])  # (sign, field order)
            columns = noll_index(np.array(n), both_signs)  # (sign,)
            is_given = columns < coefficients.shape[1]  # the data may end between a pair's modes
            pairs.append((rows, columns, is_given))

    # Step 2: factorize each pair's equations, with the sine's and the cosine's stacked. Each list
    # holds the triangular factor of the chunks so far, and starts empty.
    factors: list[list[Array]] = [[] for _ in pairs]
    for part in chunks(len(z), cost=count(field_modes.order), budget=_BLOCK):
        # The field's azimuth φ is measured from the pupil's x axis.
        modes = modes_at(DISK, field_modes.order, z[part] * rotation.conjugate())
        for pair_factor, (rows, columns, is_given) in zip(factors, pairs, strict=True):
            design = np.vstack([modes[indices].T for indices in rows[is_given]])
            values = coefficients[part, columns[is_given]].T.reshape(-1, 1)
            pair_factor[:] = [
                triangular_factor([np.hstack([design, values]), *pair_factor], rows.shape[1] + 1)
            ]

    # Step 3: solve for each pair's series, and give it to both the cosine and the sine. Dividing by
    # the root of the number of equations gives a gain of 1 for evenly spread positions.
    table = np.zeros((count(field_modes.order), count(pupil_modes.order)))
    gain = 0.0
    determined = nterms
    for (r,), (rows, columns, is_given) in zip(factors, pairs, strict=True):
        equations = len(z) * np.count_nonzero(is_given)
        try:
            series, pair_gain = _solve(r / equations**0.5, width=rows.shape[1])
        except Undetermined as error:
            # Convert this pair's first failing field order to a Noll index. The other pairs are
            # still solved, since one of them may fail at an earlier mode.
            determined = min(determined, int(rows[:, error.determined].min()))
            continue
        table[rows, columns[:, None]] = series[:, 0]
        gain = max(gain, pair_gain)
    if determined < nterms:
        raise Undetermined(determined)

    # Step 4: rotate the field's modes back to the axes of the plane. Then crop the table's
    # whole orders to the modes that were asked for, and the partner -m of each. `rotate` acts on
    # the last of three axes, hence the transposes and the axis of length 1.
    on_the_plane = rotate(table.T[None], rotation.conjugate())[0].T
    return on_the_plane[: _with_partners(field_modes), : _with_partners(pupil_modes)], gain


def _with_partners(modes: Modes) -> int:
    """Return the number of Noll modes that includes these and the partner -m of each."""
    return 1 + int(max(modes.index.max(), noll_index(modes.n, -modes.m).max()))


def _solve(r: Array, width: int) -> tuple[Array, float]:
    """Return the least-squares solution (field mode, right-hand side) and its noise gain.

    `r` is the triangular factor of [A | b], for a design matrix A with `width` columns and the
    right-hand sides b. Its first `width` rows are [R | Qᵀb], where A = QR, so the solution is
    R⁻¹Qᵀb.
    """
    inverse = invert(r[:width, :width])
    return inverse @ r[:width, width:], noise_gain(inverse)
