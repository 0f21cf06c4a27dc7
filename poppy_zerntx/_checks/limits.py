"""Limits on sizes, which are checked before anything is allocated.

Throughout, `order` is a radial order, `name` is the argument that an error blames, and `hexagon` is
whether the pupil is one.
"""

import math

import numpy as np

from .._numerics.evaluation.resampling import MOST_SAMPLES
from .._numerics.zernike.modes import Modes, count

MAX_ORDER = 200
MAX_HEXIKE_ORDER = 60  # beyond this the hexikes' recurrence is less accurate than 1e-10
MAX_FIT_ORDER = 60  # its normal equations have 1891² entries
MAX_FIELD_ORDER = 60  # its table has as many
MAX_GRID = 16384  # one array of this side takes MAX_BYTES
MAX_BYTES = 2 << 30


def check_order(order: int, name: str, hexagon: bool = False) -> None:
    """Raise for a radial order above the limit."""
    limit = MAX_HEXIKE_ORDER if hexagon else MAX_ORDER
    if order > limit:
        raise ValueError(
            f"{name} reaches radial order {order}, above the limit of "
            f"{limit}{' for a hexagon' if hexagon else ''}. Use fewer modes."
        )


def check_fit_order(order: int, name: str, hexagon: bool) -> None:
    """Raise for a fit of Noll modes above the limit."""
    _check_fit(order, name, hexagon, f"Use at most {count(_fit_limit(hexagon))} modes.")


def check_fit_modes(modes: Modes, hexagon: bool) -> None:
    """Raise for a fit of chosen modes above the limit."""
    within = int(np.argmax(modes.n > _fit_limit(hexagon)))
    _check_fit(
        modes.order, "convention", hexagon, (f"Only its first {within} modes are within the limit.")
    )


def _check_fit(order: int, name: str, hexagon: bool, advice: str) -> None:
    """Raise if a least-squares fit to data has too high a radial order. `advice` ends the error."""
    limit = _fit_limit(hexagon)
    if order > limit:
        where = " on a hexagon" if hexagon else ""
        raise ValueError(
            f"{name} reaches radial order {order}, above the limit of {limit} for a fit{where}. "
            f"{advice}"
        )


def _fit_limit(hexagon: bool) -> int:
    """Return the highest radial order of a fit, which needs the polynomials to twice that order."""
    return MAX_HEXIKE_ORDER // 2 if hexagon else MAX_FIT_ORDER


def check_field_order(order: int, name: str) -> None:
    """Raise if a Zernike series over the field of view has too high a radial order."""
    if order > MAX_FIELD_ORDER:
        raise ValueError(
            f"{name} reaches radial order {order}, above the limit of {MAX_FIELD_ORDER} for a "
            f"field. Use at most {count(MAX_FIELD_ORDER)} modes."
        )


def check_grid(rows: float, columns: float) -> None:
    """Raise before an optic is sampled on a grid with too many pixels.

    `rows` and `columns` may be quotients of lengths, so the limit on their product allows for
    rounding. Each side is also limited alone, because its float64 coordinates must fit in memory
    even if the other side is under a pixel.
    """
    if rows * columns > MAX_GRID**2 * (1 + 1e-9) or max(rows, columns) > MAX_BYTES // 8:
        raise ValueError(
            f"The optic would be sampled on {rows:.6g} × {columns:.6g} pixels, above the limit of "
            f"{MAX_GRID} × {MAX_GRID}. Use a smaller npix, or a larger pixelscale."
        )


def check_supersample(count: int, npix: int = 1) -> None:
    """Raise if `count` samples across each pixel are too many.

    The limit is `MOST_SAMPLES` across one pixel, and `MAX_GRID` across a grid of `npix` pixels on a
    side. One sample per pixel is always allowed.
    """
    most = max(1, min(MOST_SAMPLES, MAX_GRID // npix))
    if count > most:
        grid = f" on {npix} pixels" if npix > 1 else ""
        raise ValueError(
            f"supersample={count} is above the limit of {most}{grid}. Use a smaller one, or leave "
            "it out: a map is then averaged over all its pixels."
        )


def check_size(shape: tuple[int, ...], advice: str) -> None:
    """Raise if a float64 array of this shape would exceed `MAX_BYTES`. `advice` ends the error."""
    size = 8 * math.prod(shape)
    if size > MAX_BYTES:
        raise ValueError(
            f"An array of shape {shape} would need {size / 2**30:.3g} GiB, above the limit of "
            f"{MAX_BYTES >> 30} GiB. {advice}"
        )
