"""What a `Pupil` holds: plain numbers, in metres and degrees."""

from typing import Any, NamedTuple

import numpy as np

from .affine import Affine, phasor, xy
from .arrays import Batch
from .region import Region


class Form(NamedTuple):
    """What the pupils of a batch share. The fields are `Pupil`'s keywords."""

    flip_x: bool = False
    flip_y: bool = False
    axis_ratio: float = 1.0
    axis_angle: float = 0.0
    obscuration: float = 0.0
    outline: Any = "circle"

    @classmethod
    def of(cls, region: Region) -> "Form":
        """A region that is neither flipped nor squeezed."""
        return cls(obscuration=region.obscuration, outline=region.outline)


CIRCLE = Form()


class Geometry(NamedTuple):
    """One pupil or a batch. `place` maps the unit disk, with `region` in it, onto the plane."""

    place: Affine
    region: Region
    angle: Batch
    form: Form

    @classmethod
    def of(
        cls, radius: Batch, center: Batch = 0j, angle: Batch = 0.0, form: Form = CIRCLE
    ) -> "Geometry":
        if not (type(radius) is type(angle) is float and type(center) is complex):
            radius, center, angle = np.broadcast_arrays(radius, center, angle)
            if not radius.ndim:
                radius, center, angle = float(radius), complex(center), float(angle)
        flip_x, flip_y, ratio, axis, hole, outline = form
        # Negating x is negating y, then half a turn.
        turn, skew = -phasor(angle) if flip_x else phasor(angle), None
        if ratio != 1:
            turn, skew = turn * (1 + ratio) / 2, turn * (1 - ratio) / 2 * phasor(2 * axis)
        place = Affine(center, radius, turn, skew, flip_x != flip_y)
        return cls(place, Region(hole, outline == "hexagon"), angle, form)

    @classmethod
    def unit(cls, region: Region) -> "Geometry":
        """A region at radius 1 on the axis."""
        return cls.of(1.0, form=Form.of(region))

    @property
    def radius(self) -> Batch:
        return self.place.scale

    @property
    def center(self) -> Batch:
        return self.place.shift

    @property
    def shape(self) -> tuple[int, ...]:
        return self.place.shape

    @property
    def reach(self) -> Batch:
        """The radius of the circle around each pupil."""
        return self.radius * max(1.0, self.form.axis_ratio)

    @property
    def area(self) -> Batch:
        return self.region.area * self.form.axis_ratio * self.radius**2

    @property
    def width(self) -> float:
        """The side of a square around the axis that holds all the pupils."""
        offset = np.maximum(abs(self.center.real), abs(self.center.imag))
        return 2 * float(np.max(offset + self.reach))

    @property
    def extent(self) -> float:
        """The side of the smallest square that holds all the pupils' circles."""
        along = self.center.real, self.center.imag
        return max(float(np.max(c + self.reach) - np.min(c - self.reach)) for c in along)

    def part(self, index: Any) -> "Geometry":
        """Some of a batch."""
        return Geometry.of(self.radius[index], self.center[index], self.angle[index], self.form)

    def flat(self) -> "Geometry":
        """The batch along one axis; a single pupil becomes a batch of one."""
        return Geometry(self.place.flat(), self.region, np.ravel(self.angle), self.form)

    def keywords(self) -> dict[str, Any]:
        """The arguments that make this `Pupil`."""
        placing = {"radius": self.radius, "center": xy(self.center), "angle": self.angle}
        return placing | self.form._asdict()

    def key(self) -> tuple[tuple[int, ...], Form, bytes]:
        """A hashable value that is equal for equal pupils."""
        numbers = np.array([self.center, self.radius, self.angle]) + 0  # which makes -0 into 0
        return self.shape, self.form, numbers.tobytes()

    @classmethod
    def from_key(cls, key: tuple[tuple[int, ...], Form, bytes]) -> "Geometry":
        shape, form, numbers = key
        center, radius, angle = np.frombuffer(numbers, complex).reshape(3, *shape)
        return cls.of(radius.real, center, angle.real, form)

    def __str__(self) -> str:
        radius, center = self.radius, self.center
        if self.shape:
            parts = [f"shape={self.shape}"]
            if radius.size:
                ends = dict.fromkeys(f"{end:g}" for end in (radius.min(), radius.max()))
                parts += [f"radius={' to '.join(ends)} m"]
        else:
            parts = [f"radius={radius:g} m"]
            parts += [f"center=({center.real:g}, {center.imag:g}) m"] if center else []
            parts += [f"angle={self.angle:g} deg"] if self.angle else []
        for name, value, default in zip(Form._fields, self.form, CIRCLE, strict=True):
            if value != default:
                text = f"{value:g}" if isinstance(value, float) else repr(value)
                parts += [f"{name}={text}{' deg' if name == 'axis_angle' else ''}"]
        return f"Pupil({', '.join(parts)})"
