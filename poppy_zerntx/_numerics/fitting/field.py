"""Least squares over a field: each of a pupil's terms as a Zernike series in the field point."""

import numpy as np

from ..arrays import Array
from ..geometry.region import DISK
from ..transform.concentric import rotate
from ..zernike.basis import modes_at
from ..zernike.modes import Modes, count, noll, noll_index, order_of
from .factors import Undetermined, invert, noise_gain, triangular_factor


def fit(z: Array, terms: Array, nterms: int) -> tuple[Array, float]:
    """The table (field mode, pupil mode) for terms (point, pupil mode) at z, and its noise gain."""
    modes = modes_at(DISK, order_of(nterms), z)[:nterms].T
    return _solve(modes, terms)


def fit_round(z: Array, terms: Array, nterms: int, turn: complex) -> tuple[Array, float]:
    """As `fit`, for a round system. `turn` is the direction of the pupil's own x axis.

    Turning the field point then turns the wavefront with it, so only the products of equal |m|
    remain, as cos m(θ - φ). That is cos mθ cos mφ + sin mθ sin mφ: a pupil's cosine and its sine
    have one series in the field's radius between them. The table holds both of every pair.
    """
    field_modes = noll(nterms)
    pupil_modes = noll(terms.shape[1])
    modes = modes_at(DISK, field_modes.order, z * turn.conjugate())  # φ is from the pupil's x axis
    table = np.zeros((count(field_modes.order), count(pupil_modes.order)))
    gain = 0.0
    determined = nterms

    # Step 1: fit each of the pupil's pairs (n, ±m) to the field's modes of the same |m|.
    for n, m in set(zip(pupil_modes.n.tolist(), np.abs(pupil_modes.m).tolist(), strict=True)):
        field_orders = np.unique(field_modes.n[np.abs(field_modes.m) == m])
        if not field_orders.size:
            continue
        both_signs = np.unique([m, -m])
        rows = noll_index(field_orders, both_signs[:, None])  # (sign, field order)
        columns = noll_index(np.array(n), both_signs)  # (sign,)
        is_given = columns < terms.shape[1]  # a term beyond the last is unknown, not zero
        # The equations of the sine and those of the cosine stand one above the other.
        design = np.vstack([modes[own].T for own in rows[is_given]])
        values = terms[:, columns[is_given]].T.reshape(-1, 1)
        try:
            series, its_gain = _solve(design, values)
        except Undetermined as error:
            determined = min(determined, int(rows[:, error.determined].min()))
            continue
        table[rows, columns[:, None]] = series[:, 0]
        gain = max(gain, its_gain)
    if determined < nterms:
        raise Undetermined(determined)

    # Step 2: turn the field's modes back to the plane's axes.
    on_the_plane = rotate(table.T[None], turn.conjugate())[0].T
    return on_the_plane[: _with_partners(field_modes), : _with_partners(pupil_modes)], gain


def _with_partners(modes: Modes) -> int:
    """How many Noll terms hold these modes and the partner -m of each."""
    return 1 + int(max(modes.index.max(), noll_index(modes.n, -modes.m).max()))


def _solve(design: Array, values: Array) -> tuple[Array, float]:
    """The solution (column, value) and its noise gain, with the values as further columns."""
    rows, width = design.shape
    r = triangular_factor([np.hstack([design, values]) / rows**0.5], width + values.shape[1])
    inverse = invert(r[:width, :width])
    return inverse @ r[:width, width:], noise_gain(inverse)
