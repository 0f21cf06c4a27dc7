"""The modes that a fit includes.

A fit's result is a vector in Noll's order, `length` long, with zeros for the modes not chosen.
`count(order)` is the number of modes up to a radial order, and `order_of(nterms)` is the radial
order that the first `nterms` Noll modes reach.
"""

from typing import Any, NamedTuple

import numpy as np

from .._checks import inputs, limits
from .._conventions import resolve
from .._numerics.arrays import Array
from .._numerics.geometry.region import Region
from .._numerics.zernike.modes import Modes, count, order_of


class ChosenModes(NamedTuple):
    """The modes to fit, in their convention's order. The result is always in Noll's order."""

    modes: Modes
    length: int  # of the result, which has zeros for the other modes
    is_listed: bool  # whether the user listed them as (n, m)

    @classmethod
    def of(cls, nterms: Any, convention: Any, region: Region) -> "ChosenModes":
        """Validate the user's arguments, and return the first `nterms` modes of `convention`.

        `convention` names an ordering, such as "noll", or lists modes as (n, m). `region` is the
        pupil's shape. The convention must suit it, and a hexagon has its own limit on the order.
        """
        nterms = inputs.whole(nterms, "nterms")
        resolved = resolve(convention, "convention")
        resolved.check_region(region, "convention")
        # Noll and ANSI fill one radial order after another, so a huge `nterms` can be refused
        # before its modes are listed.
        if resolved.ordering in ("noll", "ansi"):
            limits.check_fit_order(order_of(nterms), "nterms", region.hexagon)
        modes = resolved.modes(nterms, "nterms")
        limits.check_fit_modes(modes, region.hexagon)
        # The result is in Noll's order. Other conventions scatter their modes over it, so they get
        # room for all the modes up to their highest radial order.
        length = nterms if resolved.ordering == "noll" else count(modes.order)
        is_listed = not isinstance(resolved.ordering, str)  # given as (n, m), and not by a name
        return cls(modes, length, is_listed)

    @property
    def indices(self) -> Array:
        """The zero-based Noll indices of the modes."""
        return self.modes.index

    def in_noll_order(self, values: Array) -> Array:
        """Scatter values (..., chosen mode) to their Noll indices."""
        result = np.zeros((*values.shape[:-1], self.length))
        result[..., self.indices] = values
        return result

    def keeping(self, number: int) -> str:
        """Return the advice, for an error message, to fit only the first `number` modes."""
        if self.is_listed:
            return f"Pass nterms={number} and only the first {number} modes of convention"
        return f"Pass nterms={number} or less"
