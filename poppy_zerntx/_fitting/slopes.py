"""The fit of slopes, at points or over lenslets, step by step.

A site is a point or a lenslet, and has two samples: its slopes along x and along y. The user's
slopes have the shape ([frame,] ..., 2), so in a flattened frame the samples alternate between x and
y. `frames_shape` is (frame,) for a series, and () for one frame.

`_Sites` holds the sites in use: the `design` matrix of their slopes, and `where`, the indices of
their samples in a flattened frame. Its `illumination` (site,) is the mean transmission of lenslets
behind an analytic aperture, and otherwise None. The design's columns are combinations of the modes
with orthonormal gradients.

A `Layout` has the positions of all the sites in meters, and their `shape`, which is the "..."
above. Its `margin` allows for rounded positions: a point may lie outside an edge by that fraction
of the edge's radius. A fill is a value, such as -9999, that stands for missing data.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._checks import inputs, limits
from .._measured.arrays import from_array
from .._measured.fill_values import warn_of_a_fill
from .._measured.measurement import Measurement
from .._numerics.arrays import Array, chunks
from .._numerics.evaluation.segments import members
from .._numerics.fitting import frames
from .._numerics.fitting.designs import Slopes
from .._numerics.fitting.factors import triangular_factor
from .._numerics.geometry.placement import Geometry
from .._numerics.zernike.modes import Modes, count
from .._poppy import input_optics
from . import checks, layouts, lenslets, results, solving
from .chosen_modes import ChosenModes
from .coverage import warn_if_misplaced
from .layouts import Layout, Request
from .parts import Part
from .results import FittedCoefficients, WavefrontFit
from .samples import Samples, mask_of, weighted, weights_of
from .solving import Fits, Task

_NO_SLOPE = 1e-15  # in radians: a slope that is only the rounding of a zero


class _Sites(NamedTuple):
    """The points or lenslets that are used. Each has two samples, along x and along y."""

    design: Slopes
    where: Array  # the samples' indices in a flattened frame of slopes
    illumination: Array | None = None  # an analytic aperture's mean transmission on each lenslet


def fit(
    slopes: Any,
    pupil: Geometry,
    chosen: ChosenModes,
    lenslet: Any,
    request: Request,
    optic: Callable[[u.Quantity], Any],
) -> WavefrontFit[Any]:
    """Fit the `chosen` modes to the user's `slopes` on one pupil.

    `lenslet` is the side length of a square lenslet, or None for slopes at points. `request` holds
    the other arguments of `fit_slopes`. `optic` builds the fitted optic from one frame's
    `chosen.length` Noll coefficients, which are zero for piston and for the modes not chosen.
    """
    # Step 1: the slopes, and the design of all the chosen modes but piston.
    data = _measurement(slopes, request)
    layout = _layout(request.points, data.values.shape, pupil)
    frames_shape = data.values.shape[: -1 - len(layout.shape)]
    # The covariance must fit in memory.
    limits.check_size((*frames_shape, chosen.length, chosen.length), "Fit fewer frames at a time.")
    has_slope = chosen.modes.n > 0
    if not has_slope.any():
        raise ValueError(
            "Slopes carry no information on piston, so nterms must be at least 2 if piston is the "
            "first mode."
        )
    sloped_modes = Modes(chosen.modes.n[has_slope], chosen.modes.m[has_slope])
    aperture = input_optics.optic_of(request.aperture)
    sites = _sites(layout, pupil, sloped_modes, lenslet, aperture)
    samples = _samples(data, layout, aperture, sites)

    # Step 2: fit them in their own unit, and check them.
    # `hidden_pistons` tells error messages that a chosen piston has no column.
    task = Task(
        np.arange(len(sloped_modes)), "slopes", chosen, hidden_pistons=int(not has_slope.all())
    )
    weights = _in_rows(samples.weights, data.values.shape, frames_shape)
    with np.errstate(over="ignore", invalid="ignore"):  # the checks raise for such a large value
        fits = _solved(data.values.reshape(*frames_shape, -1), weights, sites, task)
    solving.warn_if_poor(fits, (), task)
    _check(samples, pupil, fits, frames_shape)

    # Step 3: convert the design's columns to modes. Its slopes are per pupil radius, so the
    # coefficients scale with that radius.
    unit_length = pupil.radius * _rise_per_meter(data.unit)
    to_modes = sites.design.to_modes  # (mode, column)
    noll_coefficients = np.zeros((*frames_shape, chosen.length))
    noll_coefficients[..., sloped_modes.index] = fits.coefficients @ to_modes.T
    unseen = () if has_slope.all() else (0,)  # so that tables mark a chosen piston as not fitted
    fitted = FittedCoefficients(
        unit_length * noll_coefficients, chosen.indices, is_series=bool(frames_shape), unseen=unseen
    )
    # `WavefrontFit` calls each `partial` when its attribute is first read. By then the user may
    # have changed the array of weights, hence the copy.
    own_weights = None if weights is None else weights.copy()
    kept = fits.without_samples()  # all but `residual` and `used`
    return WavefrontFit(
        wfe=results.optics(optic, fitted),
        residual=fits.residual.reshape(data.values.shape) << data.unit,
        residual_rms=np.sqrt(fits.mean_squares) * data.unit,
        covariance=partial(
            results.covariance, kept, sloped_modes.index, chosen.length, unit_length, to_modes
        ),
        aperture_coefficients=partial(
            _aperture_coefficients, kept, fitted, sites, fits.used, own_weights
        ),
        _coefficients=fitted,
    )


def _measurement(slopes: Any, request: Request) -> Measurement:
    """Read the user's slopes ([frame,] ..., 2), with their unit and with fill values masked.

    The unit is that of the array or `request.unit`, and must be an angle or a ratio of lengths. The
    values stay in that unit, and `request.fill` is converted to it.
    """
    expected = "an array of real numbers"
    data = from_array(slopes, "slopes", expected)
    if data.phasors is not None:  # the array was complex
        raise TypeError(f"slopes must be {expected}, with x and y on its last axis, not complex.")
    unit = data.unit
    if request.unit is not None:
        unit = u.Unit(request.unit, parse_strict="silent")  # an unknown one is refused below
        if data.unit is not None and unit != data.unit:
            raise ValueError(
                f"unit={unit} contradicts slopes, which are in {data.unit}. Leave unit out."
            )
    if unit is None or not unit.is_equivalent((u.one, u.rad)):
        raise u.UnitsError(
            "slopes must have a unit such as u.nm / u.m, or one of angle such as u.urad. Give it "
            "with a Quantity or as unit=. Divide spot shifts by the focal length."
        )
    radians_per_unit = unit.to(u.rad, equivalencies=u.dimensionless_angles())
    fill = request.fill
    if isinstance(fill, u.Quantity):
        fill = fill.to_value(unit, u.dimensionless_angles())
    # A slope matches a fill to within `rounding`, so fill=0 also masks noise below `_NO_SLOPE`.
    return data._replace(unit=unit, rounding=_NO_SLOPE / radians_per_unit).with_fill(fill)


def _rise_per_meter(unit: u.UnitBase) -> u.Quantity:
    """Return the change in OPD over 1 m for a slope of 1 `unit`.

    The result keeps the length in the numerator, if there is one, so that the coefficients come out
    in the user's unit. Thus nm/mm gives 1000 nm, µrad gives 1e-6 m, and a pure number gives 1 m.
    """
    if unit.is_equivalent(u.rad):
        return unit.to(u.rad) * u.m
    numerator = [base for base, power in zip(unit.bases, unit.powers, strict=True) if power == 1]
    length = numerator[0] if numerator and numerator[0].is_equivalent(u.m) else u.m
    return (unit * u.m).to(length) * length


def _layout(points: Any, shape: tuple[int, ...], pupil: Geometry) -> Layout:
    """Return the layout of the user's `points` (..., 2), which must match the slopes' `shape`."""
    layout = layouts.of_points(points, pupil)
    if (*layout.shape, 2) not in (shape, shape[1:]) or not np.prod(shape):
        raise ValueError(
            f"slopes has the shape {shape}, and points {(*layout.shape, 2)}. They must both have "
            "one shape (..., 2), with x and y on the last axis. A series of slopes has a further "
            "first axis."
        )
    return layout


def _sites(layout: Layout, pupil: Geometry, modes: Modes, lenslet: Any, aperture: Any) -> _Sites:
    """Select the sites in the pupil, and build the design of `modes`, which exclude piston.

    `lenslet` is the side length of a square lenslet. Every lenslet that overlaps the pupil is then
    used, and measures the mean slope over its lit part. If it is None, the sites are the points
    inside the pupil. `aperture` matters here only if it is an analytic optic, which may vignette
    the lenslets.
    """
    # The modes are defined on the unit disk. Map steps of one radius along x and y onto it, as
    # complex numbers. The design's two slopes are along these steps, and so are per pupil radius.
    steps = pupil.affine.linear.backward(pupil.radius * np.array([1, 1j]))
    if lenslet is None:
        # The points inside the pupil: their flat indices, and their positions on the unit disk.
        inside = members(pupil, layout.x, layout.y, layout.margin)
        indices = inside.where
        illumination = None
        design = Slopes(pupil.region, inside.points, steps, modes)
    else:
        side = inputs.length(lenslet, "lenslet")
        centers = (layout.x + 1j * layout.y).ravel()
        illuminated = lenslets.illuminated_parts(centers, side, pupil, modes.order, aperture)
        indices = illuminated.indices
        illumination = illuminated.transmission
        # A slope is itself a series of the modes up to `modes.order`, so its mean follows from
        # `mean_modes` (mode, lenslet), their means over each lit part.
        design = Slopes(pupil.region, illuminated.centers, steps, modes, illuminated.mean_modes)
    where = (2 * indices[:, None] + [0, 1]).ravel()  # each site's x and y sample
    return _Sites(design, where, illumination)


def _samples(data: Measurement, layout: Layout, aperture: Any, sites: _Sites) -> Samples:
    """Return the slopes in their own shape, with weights from `aperture` that broadcast to it.

    For lenslets behind an analytic optic, the weight is the mean transmission that `sites` holds.
    Otherwise `aperture` is an optic, an array or a file that gives a weight for each site or each
    slope, or None. `data` holds the slopes, and its own mask is included in the weights.
    """
    shape = data.values.shape
    frame_shape = (*layout.shape, 2)
    if sites.illumination is not None:
        given: Any = np.zeros(frame_shape)
        given.ravel()[sites.where] = sites.illumination.repeat(2)
        return weighted(data, layout, aperture, given)
    # Besides one weight for each site, an array may have one for each frame and slope, for each
    # slope, or for each frame and site.
    shapes = shape, frame_shape, shape[:-1]
    given = weights_of(
        aperture, mask_of(aperture), layout, wavelength=None, name="slopes", shapes=shapes
    )
    if given is not None and given.shape not in (shape, frame_shape):
        given = given[..., None]  # one weight for both slopes of a point
    return weighted(data, layout, aperture, given)


def _in_rows(array: Array | None, shape: tuple[int, ...], frames_shape: tuple[int, ...]) -> Any:
    """Flatten an array that broadcasts to the slopes' `shape`, and pass None through.

    The result is (frame, sample) if the array has an axis of frames, and otherwise (sample,).
    """
    if array is None:
        return None
    if array.ndim == len(shape):
        return np.broadcast_to(array, shape).reshape(*frames_shape, -1)
    return np.broadcast_to(array, shape[len(frames_shape) :]).ravel()


def _solved(values: Array, weights: Array | None, sites: _Sites, task: Task) -> Fits:
    """Fit the slopes `values` ([frame,] sample), which include the sites outside the pupil.

    `weights` is (sample,) or (frame, sample), or None for equal weights. A series is fitted all at
    once through the normal equations, and the frames for which that is not accurate enough are
    fitted again on their own. `task` holds the columns to fit, and the advice for errors.
    """

    def fit_one(index: int | None) -> Fits:
        """Fit the frame with this index, or for None the only frame."""
        frame = values if index is None else values[index]
        frame_weights = weights[index] if weights is not None and weights.ndim == 2 else weights
        frame_weights = None if frame_weights is None else frame_weights[sites.where]
        part = Part.of(sites.design, sites.where, frame[sites.where], frame_weights)
        return solving.fit_frame([part], batch=(), shape=frame.shape, task=task, frame=index)

    if values.ndim == 1:
        return fit_one(None)
    points = frames.AtPoints(sites.design, sites.where, values.shape[1])
    return solving.fit_series(frames.fit(points, values, weights, task.columns), fit_one, task)


def _check(samples: Samples, pupil: Geometry, fits: Fits, frames_shape: tuple[int, ...]) -> None:
    """Raise if the fit of the slopes `samples` overflowed, and warn of fills or a misplaced pupil.

    `fits.residual` and the mask `fits.used` are ([frame,] sample). The check for fills expects a
    map, so it gets the x and y slopes separately, each as a map with one row.
    """
    shape = samples.values.shape
    checks.refuse_overflow("slopes", samples.values.reshape(fits.used.shape), fits)

    def along(axis: int, array: Array | None) -> Any:
        """Return the x (`axis` 0) or y (1) samples of an array, as ([frame,] 1, site)."""
        if array is None:
            return None
        # The fit's arrays come flattened. A smaller array, such as shared weights, broadcasts.
        whole = array.reshape(shape) if array.size == samples.values.size else array
        return _in_rows(whole, shape, frames_shape)[..., None, axis::2]

    x_slopes, y_slopes = (
        samples.data._replace(
            values=along(axis, samples.values), illumination=along(axis, samples.data.illumination)
        )
        for axis in (0, 1)
    )
    for axis, data in enumerate((x_slopes, y_slopes)):
        used, residual = along(axis, fits.used), along(axis, fits.residual)
        # An analytic aperture, `stop`, is in the weights but not in the data's mask. Add it, so
        # that the slopes that it blocks are not taken as evidence of a fill.
        if samples.stop is not None:
            data = data._replace(illumination=along(axis, samples.weights))
        if warn_of_a_fill(data, used, residual):
            break  # one warning is enough

    def valid(which: Any) -> Array:
        """Return whether the sites at the index `which` have either slope in the first frame."""
        return x_slopes.first_frame().valid(which) | y_slopes.first_frame().valid(which)

    warn_if_misplaced(valid, samples.layout, pupil, "slopes")


def _aperture_coefficients(
    fits: Fits, fitted: FittedCoefficients, sites: _Sites, used: Array, weights: Array | None
) -> u.Quantity:
    """Convert the fit to the basis that is orthonormal over the sites, as ([frame,] Noll mode).

    Let A (site, mode) hold piston and the fitted modes, and W the sites' weights, scaled to sum to
    1. If √W A = QR, then Q is that basis, and R converts coefficients to it. Frames with the same
    valid samples and weights form a group, and share R.

    `fitted` has the coefficients, `values`, and the indices of the fitted modes, `asked`. `fits`
    supplies only the groups of frames. The mask `used` is ([frame,] sample), and `weights`
    broadcasts to it, or is None for equal weights. A site's weight is the sum of its two samples'.
    """
    indices = np.union1d(fitted.asked, 0)  # zero-based Noll indices of A's columns
    values = np.atleast_2d(fitted.values.value)
    used = np.atleast_2d(used)
    weights = np.broadcast_to(1.0 if weights is None else weights, used.shape)
    result = np.zeros(values.shape)
    for factors, frames_of_group in fits.groups():
        first = frames_of_group[0]
        sample_weights = np.where(used[first], weights[first], 0)[sites.where]
        # `factors.total` is the sum of the group's weights.
        sqrt_weights = np.sqrt(sample_weights.reshape(-1, 2).sum(axis=1) / factors.total)
        # R is built from blocks of rows of √W A, so that A is never all in memory.
        parts = chunks(len(sqrt_weights), count(sites.design.order), 1 << 20)
        rows = (
            (sites.design.modes_at_sites(part)[indices] * sqrt_weights[part]).T for part in parts
        )
        r = triangular_factor(rows, len(indices))
        group = np.ix_(frames_of_group, indices)
        result[group] = values[group] @ r.T
    return result.reshape(fitted.values.shape) << fitted.values.unit
