"""A change of pupil."""

from typing import NamedTuple

from .affine import Affine
from .geometry import Geometry
from .region import DISK, Region

ROUND = 1.0, 0.0


class Change(NamedTuple):
    """The target, placed in the source's unit-disk coordinates."""

    place: Affine
    source: Region = DISK
    target: Region = DISK
    # The target's axis ratio and the angle of that axis in its own frame; None if the source is
    # an ellipse. `place` implies them, but only to rounding, and they must key a cache.
    ellipse: tuple[float, float] | None = ROUND

    @classmethod
    def of(cls, source: Geometry, target: Geometry) -> "Change":
        ellipse: tuple[float, float] | None = ROUND
        if source.place.skew is not None:
            ellipse = None
        elif target.place.skew is not None:
            ellipse = target.form.axis_ratio, target.form.axis_angle * (-1) ** target.place.mirror
        return cls(target.place.seen_from(source.place), source.region, target.region, ellipse)

    @property
    def is_round(self) -> bool:
        """Whether circles go to circles, so that no mode gains in (n + |m|) / 2."""
        return self.place.skew is None and not (self.source.hexagon or self.target.hexagon)

    @property
    def circle(self) -> Affine:
        """The circle around the target, with the target's axes, if the source is no ellipse."""
        if self.ellipse is None or self.ellipse == ROUND:
            return self.place
        (shift, scale, turn, _, mirror), ratio = self.place, self.ellipse[0]
        return Affine(shift, scale * max(1.0, ratio), turn * (2 / (1 + ratio)), None, mirror)
