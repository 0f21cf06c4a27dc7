"""A region placed on the plane as poppy places an optic, and the pixels that it holds."""

import math
from typing import NamedTuple

import numpy as np

from .arrays import Array, chunks
from .geometry import Geometry
from .region import APOTHEM, Region

_BLOCK = 16  # pixels on a side


class Pose(NamedTuple):
    """Coordinates are shifted, turned, then foreshortened, in poppy's order and rounding."""

    region: Region
    radius: float
    shift_x: float = 0.0
    shift_y: float = 0.0
    rotation: float = 0.0  # radians
    squeeze_x: float = 1.0
    squeeze_y: float = 1.0
    twist: float = 0.0  # a last turn, for the ellipses that poppy cannot place
    margin: float = 0.0  # as in `Region.holds`

    @classmethod
    def over(cls, pupil: Geometry, margin: float) -> "Pose":
        flip_x, flip_y, ratio, axis, *_ = pupil.form
        return cls(
            pupil.region,
            pupil.radius,
            pupil.center.real,
            pupil.center.imag,
            math.radians(pupil.angle + axis),
            -1.0 if flip_x else 1.0,
            -ratio if flip_y else ratio,
            math.radians(axis if pupil.place.mirror else -axis),
            margin,
        )

    def holds(self, x: Array, y: Array) -> Array:
        return self.region.holds(*self._local(x, y), self.radius, self.margin)

    def on_disk(self, x: Array, y: Array) -> Array:
        x, y = self._local(x, y)
        return x / self.radius + 1j * (y / self.radius)

    def mask(self, x: Array, y: Array) -> Array:
        """`holds` on the grid with these axes, asking pixel by pixel only in blocks near a rim."""
        across, down = (
            np.r_[a, a[-1:].repeat(-len(a) % _BLOCK)].reshape(-1, _BLOCK) for a in (x, y)
        )
        size = self.region.gauge(self.on_disk(across.mean(axis=1), down.mean(axis=1)[:, None]))
        # The most by which a pixel's `size` can differ from its block's.
        diagonal = math.hypot(np.ptp(across, axis=1).max(), np.ptp(down, axis=1).max())
        narrowest = APOTHEM * self.radius * min(abs(self.squeeze_x), abs(self.squeeze_y))
        slack = diagonal / narrowest + 1e-9
        hole = self.region.obscuration or -math.inf
        inside = ((size < 1) & (size > hole)).repeat(_BLOCK, axis=1).repeat(_BLOCK, axis=0)
        blocks = inside.reshape(len(down), _BLOCK, len(across), _BLOCK)
        rows, columns = np.nonzero((abs(size - 1) <= slack) | (abs(size - hole) <= slack))
        for some in chunks(len(rows), _BLOCK**2, 1 << 14):
            i, j = rows[some], columns[some]
            blocks[i, :, j] = self.holds(across[j, None], down[i, :, None])
        return inside[: len(y), : len(x)]

    def _local(self, x: Array, y: Array) -> tuple[Array, Array]:
        x, y = _turned(x - self.shift_x, y - self.shift_y, self.rotation)
        return _turned(x / self.squeeze_x, y / self.squeeze_y, self.twist)


def _turned(x: Array, y: Array, angle: float) -> tuple[Array, Array]:
    """Coordinates along axes that are turned by this angle."""
    if not angle:
        return x, y
    cos, sin = np.cos(angle), np.sin(angle)
    return cos * x + sin * y, cos * y - sin * x
