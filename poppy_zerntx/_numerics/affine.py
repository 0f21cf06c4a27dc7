"""Maps from the unit disk to a plane."""

from typing import NamedTuple

import numpy as np
from scipy.special import cosdg, sindg

from .arrays import Array, Batch


class Affine(NamedTuple):
    """The map p → shift + scale (turn q + skew q*), where q is p* if `mirror` and p otherwise.

    A map that keeps circles round has `skew` None and a `turn` of modulus 1. In a batch, all of
    the numbers are arrays of one shape.
    """

    shift: Batch
    scale: Batch
    turn: Batch
    skew: Batch = None
    mirror: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return getattr(self.scale, "shape", ())

    @property
    def linear(self) -> "Affine":
        """The map without its shift, which is how it carries a step."""
        return self._replace(shift=0 * self.shift)

    def forward(self, p: Batch) -> Batch:
        q = p.conjugate() if self.mirror else p
        z = self.scale * self.turn * q + self.shift
        return z if self.skew is None else z + self.scale * self.skew * q.conjugate()

    def backward(self, z: Batch) -> Batch:
        a, b = self.undo((z - self.shift) / self.scale, 0j)
        q = a + b
        return q.conjugate() if self.mirror else q

    def seen_from(self, source: "Affine") -> "Affine":
        """This map in the unit-disk coordinates of `source`."""
        turn, skew = source.undo(self.turn, 0j if self.skew is None else self.skew)
        if source.mirror:
            turn, skew = turn.conjugate(), skew.conjugate()
        return Affine(
            source.backward(self.shift),
            self.scale / source.scale,
            turn,
            None if self.skew is None and source.skew is None else skew,
            self.mirror != source.mirror,
        )

    def undo(self, a: Batch, b: Batch) -> tuple[Batch, Batch]:
        """The factors of q and q* that `turn` and `skew` would take to a q + b q*."""
        back = self.turn.conjugate()
        if self.skew is None:
            return back * a, back * b
        area = abs(self.turn) ** 2 - abs(self.skew) ** 2
        return (
            (back * a - self.skew * b.conjugate()) / area,
            (back * b - self.skew * a.conjugate()) / area,
        )

    def flat(self) -> "Affine":
        """The batch along one axis; a single map becomes a batch of one."""
        shift, scale, turn, skew = (None if x is None else np.ravel(x) for x in self[:4])
        return Affine(shift, scale, turn, skew, self.mirror)

    def part(self, index: int | slice | Array | tuple[slice, None]) -> "Affine":
        """Some of a batch."""
        shift, scale, turn, skew = (None if x is None else x[index] for x in self[:4])
        return Affine(shift, scale, turn, skew, self.mirror)


def phasor(degrees: Batch) -> Batch:
    """exp(iθ), exact at multiples of 90°."""
    degrees = degrees % 360
    if isinstance(degrees, float):
        return complex(cosdg(degrees), sindg(degrees)) if degrees else 1 + 0j
    return cosdg(degrees) + 1j * sindg(degrees)


def xy(points: Batch) -> Array:
    """Complex points as pairs (x, y) on a new last axis."""
    return np.asarray(points, complex, order="C")[..., None].view(float).copy()
