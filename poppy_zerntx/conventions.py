"""Orderings and normalisations of Zernike coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ._checks import inputs, limits
from ._numerics.arrays import Array
from ._numerics.zernike.modes import count
from ._schemes import ConventionLike, Scheme, resolve
from ._types import ArrayOrQuantity, Numbers

__all__ = ["Convention", "convert_coefficients"]


@dataclass(frozen=True, init=False)
class Convention:
    """An ordering of the modes together with a normalisation.

    Wherever a convention is asked for, an `ordering` alone stands for it with its usual
    normalisation, so this class is needed only for the unusual one.

    Parameters
    ----------
    ordering : str or sequence of (n, m)
        "noll" (poppy's), "ansi" (OSA), "fringe" (the 37 terms of Zemax and CODE V, ending with
        n = 12, m = 0), "fringe-extended" (any length), "wss" (JWST's 11 segment polynomials, on a
        hexagon only), or the modes themselves, with m > 0 for cos(mθ) and m < 0 for sin(-mθ).
    normalized : bool, optional
        True for modes of unit RMS, False for unit peak. By default only the Fringe orderings have
        unit peak, and "wss" has sizes of its own.

    Examples
    --------
    >>> convert_coefficients([0, 1, 0], Convention("noll", normalized=False), "noll")
    array([0. , 0.5, 0. ])
    """

    ordering: str | tuple[tuple[int, int], ...]
    normalized: bool

    def __init__(
        self, ordering: str | Sequence[Any] | Array, normalized: bool | None = None
    ) -> None:
        for name, value in Scheme.of(ordering, normalized)._asdict().items():
            object.__setattr__(self, name, value)


def convert_coefficients(
    coefficients: Numbers,
    convention: ConventionLike,
    output_convention: ConventionLike,
    *,
    truncate: bool = False,
) -> ArrayOrQuantity:
    """Express the same wavefront, on the same pupil, in another convention.

    Parameters
    ----------
    coefficients : Quantity or array_like
        With the modes on the last axis.
    convention, output_convention : str, Convention or sequence of (n, m)
        See `Convention`. Beside "wss", the other one counts hexikes.
    truncate : bool
        Drop the terms that `output_convention` cannot hold, as those beyond the 37 of "fringe".

    Returns
    -------
    Quantity or ndarray
        Filled with zeros to the end of its last radial order, or Fringe group. A term that
        `output_convention` cannot hold raises a `ValueError`, unless it is zero or truncated.

    Examples
    --------
    Fringe term 9 is Noll's Z11, but for the norm √5:

    >>> convert_coefficients([0, 0, 0, 0, 0, 0, 0, 0, 1], "fringe", "noll")[10].round(6)
    np.float64(0.447214)
    """
    values, unit = inputs.coefficients(coefficients, "coefficients")
    given = resolve(convention, "convention")
    wanted = resolve(output_convention, "output_convention")
    modes = given.modes(values.shape[-1], "coefficients")
    output = wanted.output_modes(modes)
    size = max(len(output), count(modes.order))
    limits.check_size((*values.shape[:-1], size), "Convert the coefficients in parts.")
    result = wanted.converted(given.to_noll(values, modes), output, "output_convention", truncate)
    return result if unit is None else result << unit
