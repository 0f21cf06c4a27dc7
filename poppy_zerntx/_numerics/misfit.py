"""How far measured coefficients are from those that a trial pupil would see."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import derivatives, routes
from .arrays import Array
from .cache import tables
from .change import Change
from .geometry import Form, Geometry

_DEGREES = 180 / np.pi
_FARTHEST = np.array([9, np.inf, np.inf, np.inf])  # a stray trial's radius must not overflow


class Pair(NamedTuple):
    """A reference wavefront, and a measurement of it through the unknown pupil."""

    source: Geometry
    terms: Array  # of whole orders
    compare: Array  # (row, mode): picks the terms that count, and weights them by their noise
    measured: Array  # (row,), picked and weighted likewise


class Misfit:
    """A function of a step from the guess, whose last axis holds four numbers of like size.

    They are the log of the radius over the guess's, the shift in x and y in its radii, and the turn
    in radians. No step makes the radius negative.
    """

    def __init__(self, pairs: Sequence[Pair], guess: Geometry) -> None:
        self.pairs, self.guess = pairs, guess
        self.measured = np.concatenate([pair.measured for pair in pairs])
        self._last: tuple[object, Geometry, list[Array]] | None = None

    def pupil(self, step: Array) -> Geometry:
        step = np.maximum(np.minimum(step, _FARTHEST), -_FARTHEST)
        guess, (grow, x, y, turn) = self.guess, step.tolist() if step.ndim == 1 else step.T
        radius = guess.radius * np.e**grow
        center = guess.center + guess.radius * (x + 1j * y)
        return Geometry.of(radius, center, guess.angle + _DEGREES * turn, guess.form)

    def residuals(self, step: Array) -> Array:
        """(..., row) for steps (..., 4)."""
        seen = zip(self.pairs, self._seen(step)[1], strict=True)
        return np.concatenate([terms @ pair.compare.T for pair, terms in seen], -1) - self.measured

    def cost(self, step: Array) -> Array:
        return np.sum(self.residuals(step) ** 2, axis=-1)

    def jacobian(self, step: Array) -> Array:
        """(row, 4) for one step."""
        pupil, seen = self._seen(step)
        rows = [
            pair.compare @ _motions(b, pupil.form) for pair, b in zip(self.pairs, seen, strict=True)
        ]
        return np.concatenate(rows) @ (derivatives.per_parameter(pupil.place) * self.units(pupil))

    def units(self, pupil: Geometry) -> Array:
        """The metres and degrees in one unit of each of a step's numbers."""
        return np.array([pupil.radius, self.guess.radius, self.guess.radius, _DEGREES])

    def _seen(self, step: Array) -> tuple[Geometry, list[Array]]:
        """The last answer is kept, since the optimiser asks for the Jacobian at the same step."""
        key = step.shape, step.tobytes()
        if self._last is None or self._last[0] != key:
            pupil = self.pupil(step)
            seen = [routes.transform(p.terms, Change.of(p.source, pupil)) for p in self.pairs]
            self._last = key, pupil, seen
        return self._last[1:]


def _motions(terms: Array, form: Form) -> Array:
    if len(terms) > 500:  # where the operators would cost more to make than they save
        return derivatives.motions(terms[None], form)[0]
    return (terms @ _operators(len(terms), form)).reshape(-1, 4)


@tables
def _operators(nterms: int, form: Form) -> Array:
    return derivatives.motions(np.eye(nterms), form).reshape(nterms, -1)
