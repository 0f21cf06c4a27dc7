"""Rotation, mirroring and concentric scaling, which couple only equal |m|, holes or not."""

from typing import Any

import numpy as np

from ..arrays import Array, Batch, anywhere
from ..cache import tables
from ..geometry.placement import Affine, Change
from ..zernike import basis
from ..zernike.modes import Modes, count, noll, noll_index, order_of
from . import bessel


def rotate(coefficients: Array, turn: Batch, mirror: bool = False) -> Array:
    """Coefficients (pupil, vector, mode) on axes turned by `turn`, then mirrored in y."""
    order = order_of(coefficients.shape[-1])
    own, other = _rotation(order, turn, mirror)
    result = coefficients.take(_partners(order), axis=-1) * other[:, None]
    result += coefficients * own[:, None]
    return result


def transform(coefficients: Array, change: Change) -> Array:
    """Coefficients (pupil, vector, mode) on concentric targets."""
    place, order = change.place, order_of(coefficients.shape[-1])
    if _is_scaled(change) and _has_hole(change):
        modes = noll(count(order))
        size = np.abs(modes.m)
        cell = size, (modes.n - size) // 2, 1 * (modes.m < 0)
        parts = np.zeros((*coefficients.shape[:2], order + 1, order // 2 + 1, 2))  # m, k, sine
        parts[:, :, *cell] = coefficients
        coefficients = (np.triu(_annular(order, change))[:, None] @ parts)[:, :, *cell]
    elif _is_scaled(change):
        n = np.arange(order + 1)
        parity_differs = (n + n[:, None]) % 2
        where = bessel.position(order, n, n[:, None], parity_differs * (order + 1), concentric=True)
        # One matrix over radial orders serves every m.
        scaling = _couplings(order, place).take(where, axis=1)
        coefficients = from_grid(scaling[:, None] @ to_grid(coefficients))
    return rotate(coefficients, place.turn, place.mirror)


def matrix(columns: Modes, change: Change, out: Array) -> None:
    """Write the non-zero entries of the matrices into `out`, which holds zeros."""
    place, order, scaled = change.place, columns.order, _is_scaled(change)
    row, column, in_bessel, in_annular = _entries(columns, scaled)
    scaling: Any = 1
    if scaled and _has_hole(change):
        scaling = _annular(order, change).reshape(len(out), -1).take(in_annular, axis=1)
    elif scaled:
        scaling = _couplings(order, place).take(in_bessel, axis=1)
    partner = _partners(order)[row]
    own, other = _rotation(order, place.turn, place.mirror)
    # A mode with m = 0 is its own partner, so its own entry must be written last.
    out[:, partner, column] = other[:, partner] * scaling
    out[:, row, column] = own[:, row] * scaling


def to_grid(coefficients: Array) -> Array:
    """Spread the last axis over (n, order + m), with zeros where there is no mode."""
    order = order_of(coefficients.shape[-1])
    grid = np.zeros((*coefficients.shape[:-1], order + 1, 2 * order + 1))
    modes = noll(count(order))
    grid[..., modes.n, order + modes.m] = coefficients
    return grid


def from_grid(grid: Array) -> Array:
    """The inverse of `to_grid`."""
    order = grid.shape[-2] - 1
    modes = noll(count(order))
    return grid[..., modes.n, order + modes.m]


def _is_scaled(change: Change) -> bool:
    return change.source != change.target or anywhere(change.place.scale != 1)


def _has_hole(change: Change) -> bool:
    return bool(change.source.obscuration or change.target.obscuration)


def _annular(order: int, change: Change) -> Array:
    holes = change.source.obscuration, change.target.obscuration
    return basis.radial_couplings(order, change.place.scale, *holes)


def _couplings(order: int, place: Affine) -> Array:
    return bessel.couplings(order, 0 * place.scale, place.scale, concentric=True)


def _rotation(order: int, turn: Batch, mirror: bool) -> tuple[Array, Array]:
    """How much of itself and of its partner -m each mode takes."""
    m = noll(count(order)).m
    # Whole powers are exact at quarter turns, where exp(imψ) would leave specks.
    phase = (np.array(turn).reshape(-1, 1) ** np.arange(order + 1)).take(np.abs(m), axis=1)
    sign = np.where(m < 0, -1.0, 1.0)
    return (phase.real * sign, phase.imag) if mirror else (phase.real, phase.imag * sign)


@tables
def _partners(order: int) -> Array:
    modes = noll(count(order))
    return noll_index(modes.n, -modes.m)


@tables
def _entries(columns: Modes, scaled: bool) -> tuple[Array, Array, Array, Array]:
    """For each entry between modes of one m: its row, its column, and its places in the tables
    of the circle's couplings and of the annulus's."""
    depth = (columns.n - np.abs(columns.m)) // 2 * scaled
    column, k = np.nonzero(np.arange(depth.max() + 1) <= depth[:, None])
    n, m = columns.n[column], columns.m[column]
    where = bessel.position(columns.order, n, n - 2 * k, 0, concentric=True)
    side, own = columns.order // 2 + 1, (n - np.abs(m)) // 2
    return noll_index(n - 2 * k, m), column, where, (np.abs(m) * side + own - k) * side + own
