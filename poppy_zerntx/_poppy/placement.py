"""Conversion between pupils and poppy's placement keywords, such as shift_x and rotation.

`PLACEMENT` maps those keywords to their units, meters or degrees, and a placement is a dict of
plain numbers in those units. poppy shifts an optic, rotates it, and then inclines it.

A `Geometry` is a pupil: a radius, a center x + iy, an angle, and `shape_options`. In those, an
ellipse has the pupil's radius along `axis_angle`, in degrees from the pupil's own x axis, and
`axis_ratio` times that across it. A `Region` is the outline (circle or hexagon) and obscuration.
"""

import math
from collections.abc import Mapping
from typing import Any

import astropy.units as u

from .._checks import inputs
from .._numerics.arrays import Batch
from .._numerics.geometry.placement import Geometry, PlacedRegion, ShapeOptions, unit_vector
from .._numerics.geometry.region import DISK, Region

# poppy shifts an optic, rotates it about its own center, and then inclines it.
PLACEMENT = {
    "shift_x": u.m,
    "shift_y": u.m,
    "rotation": u.deg,
    "inclination_x": u.deg,
    "inclination_y": u.deg,
}


def placement(attributes: Mapping[str, Any]) -> dict[str, float]:
    """Return those of ``shift_x`` and the like that are set, in meters and degrees.

    `attributes` are an optic's keywords or its `vars`, in which other names are ignored. Raise
    unless each value is one real number, and for an inclination that is edge-on.
    """
    # `as_printed` reads a float32 as its decimal, such as 1.2 rather than 1.20000005.
    found = {
        name: inputs.single(inputs.real(inputs.as_printed(attributes[name]), name, unit), name)
        for name, unit in PLACEMENT.items()
        if attributes.get(name) is not None
    }
    if not found:  # a shortcut for the most common case
        return found
    for name in ("inclination_x", "inclination_y"):
        if found.get(name, 0) % 180 == 90:
            raise ValueError(f"{name} puts the optic edge-on to the beam. Keep it within ±90°.")
    return found


def placement_of(optic: object) -> dict[str, float]:
    """Read an optic's placement. poppy sets these attributes only when they are given."""
    return placement({name: getattr(optic, name, None) for name in PLACEMENT})


def place_region(placed: dict[str, float], radius: float, region: Region) -> PlacedRegion:
    """Place a region on the plane as poppy would for an optic with this placement."""
    shift_x, shift_y, rotation, about_x, about_y = (placed.get(name, 0.0) for name in PLACEMENT)
    foreshortening = math.cos(math.radians(about_y)), math.cos(math.radians(about_x))
    return PlacedRegion(region, radius, shift_x, shift_y, math.radians(rotation), *foreshortening)


def pupil_of(
    placed: dict[str, float], radius: float, region: Region = DISK, at: Batch = 0j
) -> Geometry:
    """Return the pupil of an optic that poppy has shifted, rotated and inclined as in `placed`.

    `radius` is in meters, before any inclination. `at` is the pupil's center x + iy in the optic's
    own frame, or an array of them for its segments. An inclination shortens one axis by its cosine,
    and beyond 90° it also flips that axis.
    """
    if not placed and region == DISK:  # skip the arithmetic in the most common case
        return Geometry.of(radius, at + 0j)  # a center must be complex
    # The factors are the cosines by which the inclinations scale the optic's own x and y.
    in_beam = place_region(placed, radius, region)
    factor_x, factor_y = in_beam.foreshortening_x, in_beam.foreshortening_y
    shift = complex(in_beam.shift_x, in_beam.shift_y)
    angle = placed.get("rotation", 0.0)
    # Foreshorten `at`, and rotate it into the beam's axes by multiplying by exp(i angle).
    offset = (at.real * factor_x + 1j * at.imag * factor_y) * unit_vector(angle)
    minor, major = sorted([abs(factor_x), abs(factor_y)])
    shape_options = ShapeOptions(
        flip_x=factor_x < 0,
        flip_y=factor_y < 0,
        axis_ratio=minor / major,
        axis_angle=0.0 if major == abs(factor_x) else 90.0,
        obscuration=region.obscuration,
        outline=region.outline,
    )
    return Geometry.of(radius * major, shift + offset, angle, shape_options)


def placement_over(pupil: Geometry, name: str = "recenter=False") -> dict[str, float]:
    """Return the placement with which poppy puts an optic exactly over this pupil.

    The optic's radius must be the pupil's semi-major axis, because an inclination only shortens an
    axis. Raise for a mirrored pupil or an oblique ellipse, and blame the argument `name`.
    """
    # `major_angle` is measured from the pupil's own x axis. poppy inclines only about x or y.
    flip_x, flip_y, minor_over_major, major_angle, *_ = pupil.along_major_axis().shape_options
    is_ellipse = minor_over_major < 1
    if flip_x != flip_y or (is_ellipse and major_angle % 90):
        raise ValueError(f"{name}: {_why_not_placed(pupil, name)}")
    half_rotation = 180 if flip_x else 0  # two flips are a rotation by 180°
    found = {
        "shift_x": pupil.center.real,
        "shift_y": pupil.center.imag,
        "rotation": pupil.angle + half_rotation,
    }
    if is_ellipse:  # incline about the major axis, which keeps its length
        keyword = "inclination_y" if major_angle % 180 else "inclination_x"
        found[keyword] = math.degrees(math.acos(minor_over_major))
    return found


def _why_not_placed(pupil: Geometry, name: str) -> str:
    """Explain why poppy's keywords cannot express a pupil, which is flipped or an oblique ellipse.

    `name` is the argument to blame. If that is ``recenter=False``, the text also offers
    recentering.
    """
    shape = pupil.shape_options
    is_ellipse = shape.axis_ratio != 1
    if shape.flip_x != shape.flip_y:
        text = "poppy cannot place a flipped pupil. Without the flip, it covers the same area."
    else:
        text = "poppy can place an ellipse only if its axis_angle is a multiple of 90°."
        if not pupil.region.hexagon:  # another angle would also turn a hexagon's corners
            angle = pupil.angle + shape.axis_angle
            text += f" The same area has angle={angle:.12g} and axis_angle=0, with rotated axes."
    if name != "recenter=False":
        return text
    text += " recenter=True centers the result on the optical axis"
    return text + (
        ", and maps the ellipse onto a circle, which changes the PSF." if is_ellipse else "."
    )
