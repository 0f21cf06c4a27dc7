"""Least squares over a field: each of a pupil's terms as a Zernike series in the field point."""

import numpy as np

from ..arrays import Array
from ..geometry.region import DISK
from ..transform.concentric import rotate
from ..zernike.basis import modes_at
from ..zernike.modes import count, noll, noll_index, order_of
from .factors import Undetermined, invert, noise_gain, triangular_factor


def fit(z: Array, terms: Array, nterms: int) -> tuple[Array, float]:
    """The table (field mode, pupil mode) for terms (point, pupil mode) at z, and its noise gain."""
    modes = modes_at(DISK, order_of(nterms), z)[:nterms].T
    return _solve(modes / len(z) ** 0.5, terms / len(z) ** 0.5)


def fit_round(z: Array, terms: Array, nterms: int, turn: complex) -> tuple[Array, float]:
    """As `fit`, for a round system. `turn` is the direction of the pupil's own x axis.

    Turning the field point then turns the wavefront with it, so only the products of equal |m|
    remain, as cos m(θ - φ). That is cos mθ cos mφ + sin mθ sin mφ: a pupil's cosine and its sine
    have one series in the field's radius between them. The table holds both of every pair.
    """
    field, pupil = noll(nterms), noll(terms.shape[1])
    modes = modes_at(DISK, field.order, z * turn.conjugate())  # with φ from the pupil's x axis
    table, gain = np.zeros((count(field.order), count(pupil.order))), 0.0
    determined = nterms
    for n, m in {*zip(pupil.n.tolist(), np.abs(pupil.m).tolist(), strict=True)}:
        orders = np.unique(field.n[np.abs(field.m) == m])
        if not orders.size:
            continue
        signs = np.unique([m, -m])
        rows, columns = noll_index(orders, signs[:, None]), noll_index(np.array(n), signs)
        given = columns < terms.shape[1]  # a term beyond the last is unknown, not zero
        design, values = (
            np.hstack([*modes[rows[given]]]).T,
            terms[:, columns[given]].T.reshape(-1, 1),
        )
        try:
            series, own = _solve(design / len(values) ** 0.5, values / len(values) ** 0.5)
        except Undetermined as error:
            determined = min(determined, int(rows[:, error.determined].min()))
            continue
        table[rows, columns[:, None]], gain = series[:, 0], max(gain, own)
    if determined < nterms:
        raise Undetermined(determined)
    height, width = (
        1 + noll_index(each.n, np.array([each.m, -each.m])).max() for each in (field, pupil)
    )
    from_plane = rotate(table.T[None], turn.conjugate())[0].T
    return from_plane[:height, :width], gain


def _solve(design: Array, values: Array) -> tuple[Array, float]:
    width = design.shape[1]
    r = triangular_factor([np.hstack([design, values])], width + values.shape[1])
    inverse = invert(r[:width, :width])
    return inverse @ r[:width, width:], noise_gain(inverse)
