"""The position, size and orientation of a pupil in the plane.

- `Affine` maps the unit disk to the plane. The transforms work with this map. It takes p to
  shift + scale (rotation q + skew q*), where q is p* if `mirror` and otherwise p. If circles stay
  circles, `skew` is None and |rotation| = 1. `forward` applies the map, and `backward` its inverse.
- `Geometry` is the content of a `Pupil`: that map, the region within the disk, and the user's own
  numbers, so that they read back without rounding.
- `ShapeOptions` holds the flips and the shape, which all pupils of a batch share. An ellipse
  has the semi-axis `radius` in the direction `axis_angle`, and `axis_ratio` times that across it.
  Its `reach` is the longer of the two.
- `RelativeGeometry` is the output pupil in the coordinates of the input pupil, which is all that a
  transform depends on. Its `ellipse` is the output pupil's (axis ratio, axis angle) in that pupil's
  own axes, `ROUND` if neither pupil is an ellipse, or None if the input pupil is one.
- `PlacedRegion` positions one pupil with poppy's own arithmetic, so that a pixel on its edge falls
  on the same side as in poppy. To reach the region's own axes, a point is shifted, rotated, divided
  by a foreshortening along each axis, and rotated again. `holds` tests whether it is in the region.

Points are complex numbers x + iy, and * is the complex conjugate. A pupil's lengths are in meters
and its angles in degrees, unless stated otherwise. A `Batch` is one number, or an array with a
number for each pupil.
"""

import cmath
import math
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import cosdg, sindg

from ..arrays import Array, Batch, chunks
from .region import APOTHEM, DISK, Region


class Affine(NamedTuple):
    """The map p → shift + scale (rotation q + skew q*), with q = p* if `mirror` and else q = p.

    A map that preserves circles has `skew` None and a `rotation` of modulus 1. In a batch, all the
    numbers are arrays of the same shape.
    """

    shift: Batch
    scale: Batch
    rotation: Batch
    skew: Batch = None
    mirror: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the batch, which is () for a single map."""
        return getattr(self.scale, "shape", ())

    @property
    def linear(self) -> "Affine":
        """The map without its shift, which applies to displacements."""
        return self._replace(shift=0 * self.shift)

    def forward(self, p: Batch) -> Batch:
        """Map the points p of the unit disk to the plane."""
        q = p.conjugate() if self.mirror else p
        z = self.scale * self.rotation * q + self.shift
        return z if self.skew is None else z + self.scale * self.skew * q.conjugate()

    def backward(self, z: Batch) -> Batch:
        """Map the points z of the plane to the coordinates of the unit disk, undoing `forward`."""
        a, b = self.undo((z - self.shift) / self.scale, 0j)
        q = a + b
        return q.conjugate() if self.mirror else q

    def seen_from(self, source: "Affine") -> "Affine":
        """Return this map followed by the inverse of `source`.

        The result takes this pupil's unit disk to the unit-disk coordinates of the pupil `source`.
        """
        # `undo` applies the inverse of the source's rotation and skew to this map's a q + b q*,
        # where a is `rotation` and b is `skew`.
        rotation, skew = source.undo(self.rotation, 0j if self.skew is None else self.skew)
        # Undoing a mirror conjugates a q + b q*. That conjugates a and b, and swaps q with q*.
        if source.mirror:
            rotation, skew = rotation.conjugate(), skew.conjugate()
        return Affine(
            source.backward(self.shift),
            self.scale / source.scale,
            rotation,
            None if self.skew is None and source.skew is None else skew,
            self.mirror != source.mirror,
        )

    def undo(self, a: Batch, b: Batch) -> tuple[Batch, Batch]:
        """Compose the map q → a q + b q* with the inverse of q → rotation q + skew q*.

        The inverse is applied last. The result has the same form, and its a and b are returned.
        """
        conjugate = self.rotation.conjugate()
        if self.skew is None:  # a pure rotation, whose inverse is its conjugate
            return conjugate * a, conjugate * b
        determinant = abs(self.rotation) ** 2 - abs(self.skew) ** 2
        return (
            (conjugate * a - self.skew * b.conjugate()) / determinant,
            (conjugate * b - self.skew * a.conjugate()) / determinant,
        )

    def flat(self) -> "Affine":
        """Flatten the batch. A single map becomes a batch of one."""
        shift, scale, rotation, skew = (None if x is None else np.ravel(x) for x in self[:4])
        return Affine(shift, scale, rotation, skew, self.mirror)

    def part(self, index: int | slice | Array | tuple[slice, None]) -> "Affine":
        """Index the batch. ``np.s_[:, None]`` adds an axis, to broadcast against several points."""
        shift, scale, rotation, skew = (None if x is None else x[index] for x in self[:4])
        return Affine(shift, scale, rotation, skew, self.mirror)


def unit_vector(degrees: Batch) -> Batch:
    """Return the direction at this angle as exp(iθ), which is exact at multiples of 90°."""
    degrees = degrees % 360
    if isinstance(degrees, float):
        return complex(cosdg(degrees), sindg(degrees)) if degrees else 1 + 0j
    return cosdg(degrees) + 1j * sindg(degrees)


def xy(points: Batch) -> Array:
    """Convert complex points to pairs (x, y) on a new last axis."""
    return np.asarray(points, complex, order="C")[..., None].view(float).copy()


def readable_unit(radius: float) -> tuple[float, str]:
    """Choose the unit in which to show a pupil's lengths: the factor from meters, and its name.

    `radius` is in meters. The unit is the largest in which it is at least 0.1, down to microns.
    """
    if radius >= 0.1:
        return 1.0, "m"
    return (1e3, "mm") if radius >= 1e-4 else (1e6, "um")


class ShapeOptions(NamedTuple):
    """The keywords of `Pupil` that all pupils of a batch share."""

    flip_x: bool = False
    flip_y: bool = False
    axis_ratio: float = 1.0
    axis_angle: float = 0.0
    obscuration: float = 0.0
    outline: Literal["circle", "hexagon"] = "circle"

    @classmethod
    def of(cls, region: Region) -> "ShapeOptions":
        """Return the options for a region that is neither flipped nor elliptical."""
        return cls(obscuration=region.obscuration, outline=region.outline)


CIRCLE = ShapeOptions()


class Geometry(NamedTuple):
    """One pupil or a batch. `affine` maps the unit disk, with `region` in it, to the plane."""

    affine: Affine
    region: Region
    angle: Batch
    shape_options: ShapeOptions

    @classmethod
    def of(
        cls,
        radius: Batch,
        center: Batch = 0j,
        angle: Batch = 0.0,
        shape_options: ShapeOptions = CIRCLE,
    ) -> "Geometry":
        """Return the geometry for the validated arguments of a `Pupil`, which broadcast together.

        `center` is x + iy, and `angle` is counterclockwise. One pupil is stored as Python numbers,
        which are faster than 0-D arrays.
        """
        is_python_numbers = type(radius) is type(angle) is float and type(center) is complex
        if not is_python_numbers:
            radius, center, angle = np.broadcast_arrays(radius, center, angle)
            if not radius.ndim:
                radius, center, angle = float(radius), complex(center), float(angle)
        flip_x, flip_y, ratio, axis, obscuration, outline = shape_options
        # Reversing x is the same as reversing y and then rotating by 180°.
        rotation = -unit_vector(angle) if flip_x else unit_vector(angle)
        skew = None
        if ratio != 1:
            # Scaling by `ratio` across the direction φ = `axis` takes q to
            # (1 + ratio) / 2 × q + (1 - ratio) / 2 × exp(2iφ) q*.
            skew = rotation * (1 - ratio) / 2 * unit_vector(2 * axis)
            rotation = rotation * (1 + ratio) / 2
        mirror = flip_x != flip_y  # two flips make a rotation
        affine = Affine(center, radius, rotation, skew, mirror)
        return cls(affine, Region(obscuration, outline == "hexagon"), angle, shape_options)

    @classmethod
    def of_affine(
        cls, center: complex, along_x: complex, along_y: complex, region: Region
    ) -> "Geometry":
        """Return the pupil that puts the disk's point (x, y) at center + x along_x + y along_y.

        With q = x + iy, or -x + iy if the map is mirrored, that point is center + a q + b q*
        and |a| > |b|. The semi-axes are then |a| ± |b|, the rotation is the argument of a, and the
        long axis lies at half the argument of b / a.
        """
        a, b = (along_x - 1j * along_y) / 2, (along_x + 1j * along_y) / 2  # for q = x + iy
        is_mirrored = abs(b) > abs(a)
        if is_mirrored:
            a, b = -b, -a  # the mirror is stored as `flip_x`, which replaces q by -q*
        radius, ratio = abs(a) + abs(b), (abs(a) - abs(b)) / (abs(a) + abs(b))
        # Rounding keeps errors of 1e-15 degrees out of the repr of an upright pupil, and adding 0.0
        # turns -0 into 0.
        angle = round(math.degrees(cmath.phase(a)), 12) + 0.0
        axis = round(math.degrees(cmath.phase(b / a)) / 2, 12) + 0.0
        if 1 - ratio <= 1e-12:  # a circle, but for rounding
            radius, ratio, axis = abs(a), 1.0, 0.0
        flip_x, flip_y = is_mirrored, False
        shape = ShapeOptions(flip_x, flip_y, ratio, axis, region.obscuration, region.outline)
        return cls.of(radius, center, angle, shape)

    @classmethod
    def unit(cls, region: Region) -> "Geometry":
        """Return a centered region of radius 1."""
        return cls.of(1.0, shape_options=ShapeOptions.of(region))

    @property
    def radius(self) -> Batch:
        return self.affine.scale

    @property
    def center(self) -> Batch:
        return self.affine.shift

    @property
    def shape(self) -> tuple[int, ...]:
        return self.affine.shape

    @property
    def reach(self) -> Batch:
        """Radius of each pupil's circumscribed circle."""
        return self.radius * max(1.0, self.shape_options.axis_ratio)

    @property
    def area(self) -> Batch:
        """Area of each pupil, without its obscuration."""
        return self.region.area * self.shape_options.axis_ratio * self.radius**2

    @property
    def width(self) -> float:
        """Side of a square, centered on the axis, that contains all the pupils."""
        offset = np.maximum(abs(self.center.real), abs(self.center.imag))
        return 2 * float(np.max(offset + self.reach))

    @property
    def bounding_box(self) -> list[float]:
        """Height and width of the rectangle that contains all the circumscribed circles."""
        along = self.center.imag, self.center.real
        return [float(np.max(c + self.reach) - np.min(c - self.reach)) for c in along]

    @property
    def extent(self) -> float:
        """Side of the smallest square that contains all the circumscribed circles."""
        return max(self.bounding_box)

    def along_major_axis(self) -> "Geometry":
        """Describe the same pupil with the longer semi-axis as its radius."""
        shape = self.shape_options
        if shape.axis_ratio <= 1:
            return self
        shape = shape._replace(axis_ratio=1 / shape.axis_ratio, axis_angle=shape.axis_angle + 90)
        return Geometry.of(self.reach, self.center, self.angle, shape)

    def part(self, index: Any) -> "Geometry":
        """Index the batch."""
        return Geometry.of(
            self.radius[index], self.center[index], self.angle[index], self.shape_options
        )

    def flat(self) -> "Geometry":
        """Flatten the batch. A single pupil becomes a batch of one."""
        return Geometry(self.affine.flat(), self.region, np.ravel(self.angle), self.shape_options)

    def keywords(self) -> dict[str, Any]:
        """Return the arguments of the `Pupil` with this geometry."""
        placing = {"radius": self.radius, "center": xy(self.center), "angle": self.angle}
        return placing | self.shape_options._asdict()

    def key(self) -> tuple[tuple[int, ...], ShapeOptions, bytes]:
        """Return a hashable value that is equal for equal pupils.

        It holds the batch's shape, the options, and the bytes of the centers, radii and angles.
        """
        numbers = np.array([self.center, self.radius, self.angle]) + 0  # adding 0 turns -0 into 0
        return self.shape, self.shape_options, numbers.tobytes()

    @classmethod
    def from_key(cls, key: tuple[tuple[int, ...], ShapeOptions, bytes]) -> "Geometry":
        """Rebuild the geometry from the result of its `key` method."""
        shape, shape_options, numbers = key
        center, radius, angle = np.frombuffer(numbers, complex).reshape(3, *shape)
        return cls.of(radius.real, center, angle.real, shape_options)

    def __str__(self) -> str:
        """Format as a call of `Pupil` without its defaults, or summarize the radii of a batch."""
        factor, unit = readable_unit(self.radius.max(initial=0) if self.shape else self.radius)
        radius, center = factor * self.radius, factor * self.center
        if self.shape:
            parts = [f"shape={self.shape}"]
            if radius.size:
                ends = dict.fromkeys(f"{end:g}" for end in (radius.min(), radius.max()))
                parts += [f"radius={' to '.join(ends)} {unit}"]
        else:
            parts = [f"radius={radius:g} {unit}"]
            if center:
                parts.append(f"center=({center.real:g}, {center.imag:g}) {unit}")
            if self.angle:
                parts.append(f"angle={self.angle:g} deg")
        for name, value, default in zip(
            ShapeOptions._fields, self.shape_options, CIRCLE, strict=True
        ):
            if value != default:
                text = f"{value:g}" if isinstance(value, float) else repr(value)
                parts += [f"{name}={text}{' deg' if name == 'axis_angle' else ''}"]
        return f"Pupil({', '.join(parts)})"


ROUND = 1.0, 0.0  # the axis ratio and axis angle of a pupil that is not elliptical


class RelativeGeometry(NamedTuple):
    """The output pupil in the input pupil's unit-disk coordinates, as in the paper's Eq. (8).

    `affine.scale` is the paper's 1/β. `source` and `target` are the input and output regions.
    """

    affine: Affine
    source: Region = DISK
    target: Region = DISK
    # The output pupil's axis ratio and the angle of that axis in its own frame, or None if the
    # input is an ellipse. `affine` implies them only to within rounding, and a cache key must be
    # exact.
    ellipse: tuple[float, float] | None = ROUND

    @classmethod
    def of(cls, source: Geometry, target: Geometry) -> "RelativeGeometry":
        """Return the output pupil `target` in the coordinates of the input pupil `source`."""
        ellipse: tuple[float, float] | None = ROUND
        if source.affine.skew is not None:  # an elliptical input distorts the output's shape
            ellipse = None
        elif target.affine.skew is not None:  # only the output is an ellipse
            angle = target.shape_options.axis_angle
            if target.affine.mirror:  # a flipped pupil's own angles run the other way
                angle = -angle
            ellipse = target.shape_options.axis_ratio, angle
        return cls(target.affine.seen_from(source.affine), source.region, target.region, ellipse)

    @property
    def preserves_circles(self) -> bool:
        """Whether circles map to circles, so that the transform never raises (n + |m|) / 2."""
        return self.affine.skew is None and not (self.source.hexagon or self.target.hexagon)

    @property
    def circle(self) -> Affine:
        """The map of the output pupil's circumscribed circle, with that pupil's own axes.

        This is `affine` without the output's ellipticity. It is `affine` unchanged if neither pupil
        is an ellipse, and also if the input is one, whose coordinates would distort the circle.
        """
        if self.ellipse is None or self.ellipse == ROUND:
            return self.affine
        shift, scale, rotation, _, mirror = self.affine
        ratio, _ = self.ellipse
        major_axis = scale * max(1.0, ratio)  # the semi-axes are `scale` and `ratio` times that
        # An ellipse's `rotation` has the modulus (1 + ratio) / 2, and a circle's must have 1.
        return Affine(shift, major_axis, rotation * (2 / (1 + ratio)), skew=None, mirror=mirror)


_BLOCK = 16  # pixels on a side of the square blocks that `PlacedRegion.mask` classifies at once


class PlacedRegion(NamedTuple):
    """A region positioned as poppy positions an optic: shifted, rotated, then foreshortened."""

    region: Region
    radius: float
    shift_x: float = 0.0
    shift_y: float = 0.0
    rotation: float = 0.0  # radians
    foreshortening_x: float = 1.0  # the cosine of an inclination; negative for a flip
    foreshortening_y: float = 1.0
    final_rotation: float = 0.0  # radians, for the ellipses that poppy's keywords cannot express
    margin: float = 0.0  # as in `Region.holds`

    @classmethod
    def over(cls, pupil: Geometry, margin: float) -> "PlacedRegion":
        """Return the placed region that coincides with a pupil.

        The first rotation aligns the axes with those of the ellipse, the foreshortening includes
        any flips, and the last rotation returns to the pupil's own axes. `margin` widens the region
        at each edge, by that fraction of the edge's radius.
        """
        flip_x, flip_y, ratio, axis, *_ = pupil.shape_options
        return cls(
            region=pupil.region,
            radius=pupil.radius,
            shift_x=pupil.center.real,
            shift_y=pupil.center.imag,
            rotation=math.radians(pupil.angle + axis),
            foreshortening_x=-1.0 if flip_x else 1.0,
            foreshortening_y=-ratio if flip_y else ratio,
            # This undoes the rotation by `axis`, whose sense a mirror has reversed.
            final_rotation=math.radians(axis if pupil.affine.mirror else -axis),
            margin=margin,
        )

    def holds(self, x: Array, y: Array) -> Array:
        """Return which points (x, y) of the plane lie in the region."""
        return self.region.holds(*self._local(x, y), self.radius, self.margin)

    def on_disk(self, x: Array, y: Array) -> Array:
        """Return the points (x, y) of the plane as complex coordinates on the unit disk."""
        x, y = self._local(x, y)
        return x / self.radius + 1j * (y / self.radius)

    def mask(self, x: Array, y: Array) -> Array:
        """Return which pixels (row, column) lie in the region, for the 1-D axes x and y in meters.

        A square block of `_BLOCK` pixels on a side takes the value at its center if it is far from
        every edge. Only the blocks near an edge are tested pixel by pixel. A point's "gauge" is 0
        at the center, the obscuration ratio on the inner edge, and 1 on the outer edge.
        """
        # Step 1: split the axes into (block, pixel), and find how far out each block's center lies.
        x_blocks = _in_blocks(x)
        y_blocks = _in_blocks(y)
        gauge = self.region.gauge(
            self.on_disk(x_blocks.mean(axis=1), y_blocks.mean(axis=1)[:, None])
        )
        obscuration = self.region.obscuration or -math.inf  # a full pupil has no inner edge
        inside = ((gauge < 1) & (gauge > obscuration)).repeat(_BLOCK, axis=1).repeat(_BLOCK, axis=0)

        # Step 2: bound the difference between a pixel's gauge and its block's. The gauge changes
        # fastest across the region's narrowest half-width. A hexagon's `APOTHEM` is a safe bound on
        # that for a circle too, and 1e-9 allows for rounding.
        diagonal = math.hypot(np.ptp(x_blocks, axis=1).max(), np.ptp(y_blocks, axis=1).max())
        foreshortening = min(abs(self.foreshortening_x), abs(self.foreshortening_y))
        narrowest = APOTHEM * self.radius * foreshortening
        max_difference = diagonal / narrowest + 1e-9

        # Step 3: test each pixel in the blocks that are within that distance of an edge.
        rows, columns = np.nonzero(
            (abs(gauge - 1) <= max_difference) | (abs(gauge - obscuration) <= max_difference)
        )
        blocks = inside.reshape(len(y_blocks), _BLOCK, len(x_blocks), _BLOCK)  # a view
        for some in chunks(len(rows), cost=_BLOCK**2, budget=1 << 14):
            i, j = rows[some], columns[some]
            blocks[i, :, j] = self.holds(x_blocks[j, None], y_blocks[i, :, None])
        return inside[: len(y), : len(x)]  # without the padding that filled the last blocks

    def _local(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return the points (x, y) in the region's own axes, still in meters."""
        x, y = _rotated(x - self.shift_x, y - self.shift_y, self.rotation)
        return _rotated(x / self.foreshortening_x, y / self.foreshortening_y, self.final_rotation)


def _in_blocks(axis: Array) -> Array:
    """Reshape an axis to (block, pixel), repeating its last pixel to fill the last block."""
    filling = axis[-1:].repeat(-len(axis) % _BLOCK)
    return np.concatenate([axis, filling]).reshape(-1, _BLOCK)


def _rotated(x: Array, y: Array, angle: float) -> tuple[Array, Array]:
    """Return the coordinates along axes that are rotated counterclockwise by `angle` radians."""
    if not angle:
        return x, y
    cos, sin = np.cos(angle), np.sin(angle)
    return cos * x + sin * y, cos * y - sin * x
