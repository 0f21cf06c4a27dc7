"""Rotation, reflection and concentric scaling, for circular and annular pupils.

These couple only modes of equal |m|. Scaling a circle is the paper's Eq. (20), and rotation is its
Eq. (28).

Coefficients are orthonormal, in Noll's order, and fill complete radial orders. In the shape
(pupil, vector, mode), each output pupil of a flat batch has its own wavefronts, or vectors. A mode
has radial order n and azimuthal frequency m, with m < 0 for a sine. Primes mark the output.

`relative` holds the input and output regions, `source` and `target`, and the map `affine` of the
output pupils into the input's unit disk. Its `scale` is their radius in input radii, its
`rotation` is exp(iψ) for their angle ψ, and its `mirror` reverses their y.

The "partner" of the mode (n, m) is (n, -m), and its radial index is k = (n - |m|) / 2. The
"couplings" are the matrix elements of scaling alone. For two circles, `_couplings` gives a flat
table (pupil, entry), in which `bessel.position(order, n, n', μ)` finds the entry for μ = |m - m'|.
If either pupil is an annulus, `_annular` gives matrices (pupil, |m|, k', k).

`noll(count(order))` is the `Modes` up to a radial order, with the arrays `n` and `m`. `order_of`
is the radial order of a number of modes, and `@tables` caches a function's results.
"""

import numpy as np

from ..arrays import Array, Batch, anywhere
from ..cache import tables
from ..geometry.placement import Affine, RelativeGeometry
from ..zernike import basis
from ..zernike.modes import Modes, count, noll, noll_index, order_of
from . import bessel


def rotate(coefficients: Array, rotation: Batch, mirror: bool = False) -> Array:
    """Rotate the axes of coefficients (pupil, vector, mode), and then optionally reverse y.

    `rotation` is exp(iψ) for the counterclockwise angle ψ, as one number or one for each pupil.
    By Eq. (28), each new coefficient mixes the old ones of its own mode and of its partner.
    """
    order = order_of(coefficients.shape[-1])
    from_self, from_partner = _rotation(order, rotation, mirror)  # (pupil, mode), for all vectors
    result = coefficients.take(_partners(order), axis=-1) * from_partner[:, None]
    result += coefficients * from_self[:, None]
    return result


def transform(coefficients: Array, relative: RelativeGeometry) -> Array:
    """Transform coefficients (pupil, vector, mode) to concentric output pupils."""
    affine = relative.affine
    if _is_scaled(relative):  # the radius or the obscuration ratio changes, for any pupil
        scale = _scale_annular if _has_obscuration(relative) else _scale_circle
        coefficients = scale(coefficients, relative)
    return rotate(coefficients, affine.rotation, affine.mirror)


def _scale_circle(coefficients: Array, relative: RelativeGeometry) -> Array:
    """Return the coefficients (pupil, vector, mode) on a scaled concentric circle, by Eq. (20).

    The couplings do not depend on m, so one matrix (n', n) for each pupil serves every m.
    """
    order = order_of(coefficients.shape[-1])
    n = np.arange(order + 1)
    # Orders of opposite parity do not couple. A μ beyond the order selects the zero entry.
    mu = np.where((n + n[:, None]) % 2, order + 1, 0)
    table_index = bessel.position(order, n, n[:, None], mu, concentric=True)
    scaling = _couplings(order, relative.affine).take(table_index, axis=1)
    # The grid is (pupil, vector, n, m), and the new axis shares a matrix among the vectors.
    return from_grid(scaling[:, None] @ to_grid(coefficients))


def _scale_annular(coefficients: Array, relative: RelativeGeometry) -> Array:
    """Return the coefficients (pupil, vector, mode) after scaling, if either pupil is an annulus.

    The couplings depend on |m|, so each |m| has its own matrix (k', k). The cosines and sines
    share that matrix.
    """
    order = order_of(coefficients.shape[-1])
    modes = noll(count(order))
    abs_m = np.abs(modes.m)
    k = (modes.n - abs_m) // 2
    is_sine = (modes.m < 0).astype(int)
    # (pupil, vector, |m|, k, cosine or sine), with zeros where there is no mode.
    by_m = np.zeros((*coefficients.shape[:2], order + 1, order // 2 + 1, 2))
    by_m[:, :, abs_m, k, is_sine] = coefficients
    # No mode contributes to a higher order, so the entries with k' > k are only rounding error.
    scaling = np.triu(_annular(order, relative))
    return (scaling[:, None] @ by_m)[:, :, abs_m, k, is_sine]


def matrix(columns: Modes, relative: RelativeGeometry, out: Array) -> None:
    """Write the matrices (pupil, row, column) into `out`, which must be filled with zeros.

    `columns` are the input modes, and the rows are all the Noll modes up to their order. Scaling
    takes an input mode to rows of the same m, and rotation divides each between m and -m.
    """
    affine = relative.affine
    order = columns.order
    scaled = _is_scaled(relative)  # whether the radius or the obscuration ratio changes
    # For each entry that scaling fills: its row and column, and the index of its value in
    # `_couplings` and in the flattened `_annular`. Without scaling, a mode has one entry, of 1.
    row, column, in_bessel, in_annular = _entries(columns, scaled)
    scaling: Array | int = 1
    if scaled and _has_obscuration(relative):
        scaling = _annular(order, relative).reshape(len(out), -1).take(in_annular, axis=1)
    elif scaled:
        scaling = _couplings(order, affine).take(in_bessel, axis=1)
    partner = _partners(order)[row]
    # (pupil, mode): what each output mode takes from the same mode, and from its partner.
    from_self, from_partner = _rotation(order, affine.rotation, affine.mirror)
    # A mode with m = 0 is its own partner, so its own entry must be written last.
    out[:, partner, column] = from_partner[:, partner] * scaling
    out[:, row, column] = from_self[:, row] * scaling


def to_grid(coefficients: Array) -> Array:
    """Rearrange coefficients (..., mode) as (..., n, order + m), with zeros for absent modes."""
    order = order_of(coefficients.shape[-1])
    grid = np.zeros((*coefficients.shape[:-1], order + 1, 2 * order + 1))
    modes = noll(count(order))
    grid[..., modes.n, order + modes.m] = coefficients
    return grid


def from_grid(grid: Array) -> Array:
    """Return the coefficients (..., mode) of a grid (..., n, order + m), undoing `to_grid`."""
    order = grid.shape[-2] - 1
    modes = noll(count(order))
    return grid[..., modes.n, order + modes.m]


def _is_scaled(relative: RelativeGeometry) -> bool:
    """Return whether the radius or the obscuration ratio changes, for any pupil of the batch."""
    return relative.source != relative.target or anywhere(relative.affine.scale != 1)


def _has_obscuration(relative: RelativeGeometry) -> bool:
    """Return whether either pupil is an annulus."""
    return bool(relative.source.obscuration or relative.target.obscuration)


def _annular(order: int, relative: RelativeGeometry) -> Array:
    """Return the couplings (pupil, |m|, k', k) between annuli, where k = (n - |m|) / 2."""
    obscurations = relative.source.obscuration, relative.target.obscuration
    return basis.radial_couplings(order, relative.affine.scale, *obscurations)


def _couplings(order: int, affine: Affine) -> Array:
    """Return the table of `bessel.couplings` (pupil, entry) for circles with no decenter."""
    return bessel.couplings(order, 0 * affine.scale, affine.scale, concentric=True)


def _rotation(order: int, rotation: Batch, mirror: bool) -> tuple[Array, Array]:
    """Return the factors (pupil, mode) of each mode's own coefficient, and of its partner's.

    The partner of (n, m) is (n, -m). With `rotation` = exp(iψ), the coefficients c of cos(mθ) and s
    of sin(mθ) become, by Eq. (28),

        c' = c cos(mψ) + s sin(mψ),    s' = s cos(mψ) - c sin(mψ).

    `mirror` then reverses y, which changes the sign of s'.
    """
    m = noll(count(order)).m
    # Integer powers are exact at multiples of 90°, where exp(imψ) would leave rounding errors.
    powers = np.array(rotation).reshape(-1, 1) ** np.arange(order + 1)
    phase = powers.take(np.abs(m), axis=1)  # (pupil, mode)
    sign = np.where(m < 0, -1.0, 1.0)
    # A sine takes -sin(mψ) from its partner. A mirror multiplies both factors by `sign` again.
    return (phase.real * sign, phase.imag) if mirror else (phase.real, phase.imag * sign)


@tables
def _partners(order: int) -> Array:
    """Return the zero-based Noll index of (n, -m), for each mode (n, m) up to this order."""
    modes = noll(count(order))
    return noll_index(modes.n, -modes.m)


@tables
def _entries(columns: Modes, scaled: bool) -> tuple[Array, Array, Array, Array]:
    """List the matrix entries that connect the input modes `columns` to output modes of equal m.

    Return four integer arrays (entry,): the row, the column, the index into the table of
    `_couplings`, and the index into the flattened (|m|, k', k) of `_annular`. `scaled` says that
    the radius or the obscuration changes. Otherwise a mode connects only to itself.
    """
    # Scaling couples an input mode to the modes 0, 2, 4, ... orders lower, down to n = |m|.
    column_k = (columns.n - np.abs(columns.m)) // 2
    max_k_drop = column_k if scaled else np.zeros(len(columns), int)
    column, k_drop = np.nonzero(np.arange(max_k_drop.max() + 1) <= max_k_drop[:, None])
    n, m, k = columns.n[column], columns.m[column], column_k[column]
    row = noll_index(n - 2 * k_drop, m)
    in_bessel = bessel.position(columns.order, n, n - 2 * k_drop, 0, concentric=True)
    k_count = columns.order // 2 + 1
    in_annular = np.ravel_multi_index(
        (np.abs(m), k - k_drop, k), (columns.order + 1, k_count, k_count)
    )
    return row, column, in_bessel, in_annular
