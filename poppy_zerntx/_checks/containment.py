"""Relate an output pupil to its input pupil, and raise if it extends beyond it.

A `Geometry` is one pupil or a batch, in meters; its `shape` is that of the batch, or () for one. A
`RelativeGeometry` holds the output pupils in units of the input's radius, centered on the input:

- `source` and `target` are the input and output regions, each with an `obscuration` ratio (0 for
  none) and a `hexagon` flag. A hexagon's radius is that of its vertices, and its sides are at
  `APOTHEM`, or √3/2, of that.
- `affine` maps the unit disk onto each output pupil. `shift` is its center as x + iy, `scale` its
  radius, `rotation` a complex factor, and `skew` its elliptical part, or None for a circle. An
  ellipse has the semi-axes radius and radius × `axis_ratio`, of which either may be the longer.

A pupil's "overhang" is how far it extends past the input's outer edge. Its "excess" is the larger
of that and how far it reaches into the input's obscuration. Both are in input radii, and count as
zero up to `ROUNDING`.
"""

import math

import astropy.units as u
import numpy as np

from .._numerics.arrays import Array, Batch, anywhere
from .._numerics.geometry import containment
from .._numerics.geometry.placement import Affine, Geometry, RelativeGeometry
from .._numerics.geometry.region import APOTHEM
from . import inputs

ROUNDING = 1e-12  # in input radii
_MILLIONTH = 1e-6  # bounds the error of six decimals, and the relative error of single precision
_WIDEST_MARGIN = 1e-3  # in radii
_SUBSAMPLE_SIZE = 64  # this many points are enough to tell how they were rounded


class PupilOverflowError(ValueError):
    """The output pupil extends beyond the input pupil, where the wavefront is unknown.

    This is a `ValueError`. Its message gives the size of the overflow and the largest radius that
    fits. Pass ``extrapolate=True`` to continue the polynomials beyond the input pupil.

    See Also
    --------
    ZernikeWarning : The warning for a result that may not be what was meant.

    Examples
    --------
    >>> transform_matrix(4, Pupil(2), Pupil(1.8, center=(0.3, 0)))
    Traceback (most recent call last):
    poppy_zerntx.PupilOverflowError: The output pupil extends beyond the input pupil by 0.1 m ...
    """

    __module__ = "poppy_zerntx"


def edge_margin(rows: Array, pupils: Geometry) -> float:
    """Return the fraction of the radius by which points (point, 2) may lie outside an edge.

    Rays at the edge of a pupil are often saved in single precision or to six decimals, which moves
    some of them outward. The margin covers the larger of those errors, up to `_WIDEST_MARGIN`.
    `rows` are the points, as a Quantity or in meters.
    """
    # Single precision moves a coordinate by well under a millionth of itself. Both are in meters.
    largest_coordinate = pupils.width / 2  # of the square about the axis that holds all the pupils
    error = _MILLIONTH * largest_coordinate
    # Six decimals have a fixed error, in the points' own unit: under 1 nm for 12.345678 mm. They
    # show as whole numbers of millionths, with 1e-4 allowed for floating-point error. An unrounded
    # coordinate passes that test only once in 5000, so a subsample is enough.
    subsample = rows[:: 1 + len(rows) // _SUBSAMPLE_SIZE]
    inputs.real(subsample, "points", u.m)  # raises unless they are lengths
    millionths = 1e6 * np.asarray(subsample, float)
    has_six_decimals = np.abs(millionths - millionths.round()).max(initial=0) < 1e-4
    if has_six_decimals:
        unit = getattr(rows, "unit", None) or u.m
        error = max(error, _MILLIONTH * unit.to(u.m))
    # One fraction serves every edge, so it must cover the error on the smallest: the obscuration,
    # or else a hexagon's side. For a circle, that makes the margin slightly generous.
    smallest_radius = np.min(pupils.radius) * min(1, pupils.shape_options.axis_ratio)
    smallest_radius *= pupils.region.obscuration or APOTHEM
    return float(min(error / smallest_radius, _WIDEST_MARGIN))


def relate(source: Geometry, target: Geometry, extrapolate: bool) -> RelativeGeometry:
    """Express the output pupil in the input's coordinates, and check that it lies inside.

    `source` is the input pupil and `target` the output pupil; either may be a batch. An output
    pupil that does not fit raises `PupilOverflowError`, unless `extrapolate` is true.
    """
    if source.shape and target.shape:  # two batches, which must broadcast
        inputs.batch_shape(source=source.shape, target=target.shape)
    relative = RelativeGeometry.of(source, target)
    if not inputs.flag(extrapolate, "extrapolate") and not holds(relative):
        _refuse(relative, source)
    return relative


def overflow(source: Geometry, target: Geometry) -> float:
    """Return how far one output pupil extends past the input's outer or inner edge, in meters."""
    return float(np.max(_excess(RelativeGeometry.of(source, target)))) * source.radius


def holds(relative: RelativeGeometry) -> bool:
    """Return whether every output pupil lies inside the input pupil."""
    return not (_may_leave(relative) and anywhere(_excess(relative) > ROUNDING))


def _may_leave(relative: RelativeGeometry) -> bool:
    """Return False if circles alone show that every pupil fits, which is a much faster test.

    A pupil fits if the circle around it lies inside the input's inscribed circle, and either clears
    the input's central obscuration or hides it behind its own. True means only that the exact test
    is needed.
    """
    # `ellipse` is the output's axis ratio (1 if round) and axis angle. It is None if the input is
    # elliptical, whose coordinates distort circles, so that this test does not apply.
    if relative.ellipse is None:
        return True
    axis_ratio, _ = relative.ellipse
    source = relative.source
    offset = abs(relative.affine.shift)
    radius = relative.circle.scale  # of the circle around the output pupil
    inscribed_radius = APOTHEM if source.hexagon else 1
    outside = offset + radius > inscribed_radius + ROUNDING
    if source.obscuration:
        # The output's own obscuration is sure to hide only the circle of its shorter semi-axis.
        own_obscuration = relative.target.obscuration * relative.affine.scale * min(1, axis_ratio)
        obscuration = source.obscuration - ROUNDING
        may_overlap = offset - radius < obscuration
        may_expose = own_obscuration - offset < obscuration
        outside |= may_overlap & may_expose
    return anywhere(outside)


def _overhang(relative: RelativeGeometry) -> Batch:
    """Return how far each output pupil extends past the input's outer edge, in input radii."""
    return containment.overhang(relative.affine, relative.source, relative.target)


def _excess(relative: RelativeGeometry) -> Batch:
    """Return how far each pupil extends past the input's outer or inner edge, in input radii."""
    if not relative.source.obscuration:
        return _overhang(relative)
    intrusion = containment.intrusion(relative.affine, relative.source, relative.target)
    return np.maximum(np.ravel(_overhang(relative)), intrusion)


def _refuse(relative: RelativeGeometry, source: Geometry) -> None:
    """Raise for the pupil that extends farthest outside, unless that is only rounding.

    `source` is the input pupil, which gives the sizes in meters. The error names the largest radius
    that would fit.
    """
    shape = relative.affine.shape  # of the batch, or () for one pupil
    # A center is rounded to about 1e-15 of its distance from the origin, here in input radii. For
    # a small pupil far off axis that exceeds `ROUNDING`, so discount it.
    distance = np.broadcast_to(abs(source.affine.shift) / source.affine.scale, shape).ravel()
    excess = np.ravel(_excess(relative)) - 1e-15 * distance
    if excess.max() <= ROUNDING:
        return
    worst = int(excess.argmax())
    worst_affine = relative.affine.flat().part(np.s_[worst : worst + 1])  # a batch of one
    source_radius = np.broadcast_to(source.radius, shape).flat[worst]
    # If the outer edge does not account for the excess, the obscuration does.
    is_obscured = _overhang(relative._replace(affine=worst_affine))[0] < excess[worst]

    who = "The output pupil"
    if shape:
        index = ", ".join(str(i) for i in np.unravel_index(worst, shape))
        outside = np.count_nonzero(excess > ROUNDING)
        who = f"{outside} of {excess.size} output pupils do not fit. The worst, [{index}],"
    what = "extends beyond the input pupil"
    if is_obscured:
        what = (
            "overlaps the input pupil's central obscuration (ratio "
            f"{source.region.obscuration:.6g})"
        )
    largest = _largest_scale(relative, worst_affine) * source_radius
    if largest:
        advice = f"The largest radius that fits at this center is {rounded_down(largest)} m."
    elif is_obscured:
        advice = "Change its center, or give it an obscuration that covers that of the input."
    else:
        advice = "No radius fits at this center."
    # Two hexagons line up only at multiples of 60°, where the rotation's sixth power is 1.
    if (
        relative.source.hexagon
        and relative.target.hexagon
        and abs(worst_affine.rotation[0] ** 6 - 1) > 1e-9
    ):
        rotated = np.broadcast_to(source.angle, shape).flat[worst]
        advice += (
            f" The input hexagon has angle={rotated:g}, and the output hexagon is rotated from it."
        )
    raise PupilOverflowError(
        f"{who} {what} by {excess[worst] * source_radius:.6g} m ({100 * excess[worst]:.3g}% of the "
        f"input radius). {advice} Pass extrapolate=True to continue the polynomials beyond the "
        "input pupil, which amplifies errors in the coefficients."
    )


def _largest_scale(relative: RelativeGeometry, place: Affine) -> float:
    """Return the largest radius at which one output pupil fits, in input radii, or 0 if none does.

    `place` is that pupil's entry of `relative.affine`, as a batch of one. Only its scale varies.
    """

    def sized(scale: float) -> RelativeGeometry:
        return relative._replace(affine=place._replace(scale=np.array([scale])))

    def fits(scale: float) -> bool:
        # Bisection needs a test that small sizes pass and large ones fail. An annulus centered
        # within the input's obscuration overlaps it less as it grows, so test only the outer edge.
        surrounds = (
            relative.target.obscuration and abs(place.shift[0]) < relative.source.obscuration
        )
        excess = _overhang(sized(scale)) if surrounds else _excess(sized(scale))
        return bool(excess[0] <= ROUNDING)

    # Bisect, up to the size at which the output's longer semi-axis is the input's diameter. At a
    # scale of 1, that semi-axis is |rotation| + |skew|.
    longer_axis = abs(place.rotation[0]) + (0 if place.skew is None else abs(place.skew[0]))
    low, high = 0.0, 2 / longer_axis
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    # A size near the rounding tolerance fits only because of that tolerance. Test the obscuration
    # too, which `fits` may have ignored.
    return low if low > 1e3 * ROUNDING and _excess(sized(low))[0] <= ROUNDING else 0.0


def rounded_down(value: float) -> str:
    """Format a positive size to six digits, rounded down so that the advised size really fits."""
    step = 10.0 ** (math.floor(math.log10(value)) - 5)
    return f"{math.floor(value / step) * step:.6g}"
