"""Find the geometry of a pupil, from a mask or from the coefficients that were measured on it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import astropy.units as u
import numpy as np
from scipy.spatial import QhullError
from scipy.special import chdtri

from ._checks import containment, inputs
from ._checks.warning import warn
from ._fitting.masks import illuminated_pixels
from ._fitting.pairs import compared, read_pairs
from ._numerics.arrays import Array
from ._numerics.fitting.pupil_search import (
    ELLIPSE,
    ROTATION,
    Minimum,
    Misfit,
    Search,
    wrap_rotation,
)
from ._numerics.geometry.enclosing import enclosing_center, enclosing_ellipse, row_ends
from ._numerics.geometry.placement import Geometry, ShapeOptions
from ._numerics.zernike.modes import noll, padded
from ._poppy import input_optics
from ._poppy.state import OpticGeometry, OpticState
from ._types import Fill, Map, Number, Numbers, Removed, Source
from .pupil import Pupil

__all__ = ["PupilFit", "fit_pupil", "pupil_from_mask"]

_Parameter: TypeAlias = Literal["radius", "center", "angle", "ellipse"]
# A step from the guess describes a trial pupil; see `pupil_search.py`. Its parameters are the log
# of the ratio of radii, the decenter in x and y in radii, the rotation in radians, and optionally
# two for the ellipse. These are their names in `vary`.
_NAMES = "radius", "center", "center", "angle", "ellipse", "ellipse"
_NO_EFFECT = 1e-8  # a unit step that changes the wavefront by less than this fraction has no effect
_WIDEST = 0.5  # in radii or radians: a larger standard deviation leaves a parameter undetermined
_SIGMAS = 4  # the overflow that is accepted, in standard deviations of the position of the edge


@dataclass(frozen=True, eq=False)
class PupilFit:
    """Result of `fit_pupil`.

    Attributes
    ----------
    pupil : Pupil
        The best-fitting pupil, whose angle is within 180° of the initial guess.
    covariance : ndarray of shape (4, 4) or (6, 6)
        Covariance of the radius, x and y in meters and the angle in degrees. If the ellipse was
        varied, `axis_ratio` and `axis_angle` in degrees follow. It is zero for a parameter that was
        held fixed. If no covariance of the measurement was given, the noise is estimated from the
        residual. The axis angle of a pupil that is circular within its errors is undefined, and
        has the standard deviation of a random axis, 52°.
    residual_rms : Quantity
        Root sum square of the residuals of the coefficients that were compared. For several pairs
        of wavefronts, it is the RMS over the pairs.

    See Also
    --------
    fit_pupil : Find the misregistration of a pupil.

    Examples
    --------
    >>> wfe = FastZernikeWFE(coefficients=np.arange(15) * u.nm, radius=1.2)
    >>> fit = fit_pupil(wfe, transform_wfe(wfe, radius=0.9, angle=70), vary="angle")
    >>> fit.pupil, np.sqrt(np.diag(fit.covariance)).round(6)
    (Pupil(radius=0.9 m, angle=70 deg), array([0., 0., 0., 0.]))
    """

    pupil: Pupil
    covariance: Array
    residual_rms: u.Quantity


def pupil_from_mask(
    mask: Map,
    *,
    pixelscale: Number | None = None,
    fill: Fill | None = None,
    annular: bool = False,
    elliptical: bool = False,
) -> Pupil:
    """Find the smallest circle or ellipse that encloses the valid pixels of a map or aperture.

    One stray valid pixel enlarges the pupil, so check the result on a plot of the fit.

    Parameters
    ----------
    mask : array_like, path, HDUList, poppy optic or poppy.Wavefront
        Any map or aperture that `fit_wfe` accepts. A pixel is invalid if it is NaN, masked or equal
        to `fill`, or transmits no light. In a cube, a pixel is valid if it is valid in any frame.
    pixelscale : Quantity or float, optional
        Size of one pixel, in meters if no unit is given. It is needed unless `mask` states it. By
        default an analytic optic is sampled with 1024 pixels across.
    fill : float, Quantity, list or False, optional
        Value or values that mark invalid pixels. False confirms that every value is valid. By
        default, numbers with no unit are taken as weights, and their zeros are invalid.
    annular : bool, optional
        Give the pupil the largest concentric obscuration that contains no valid pixel's center. The
        default is False.
    elliptical : bool, optional
        Find the ellipse of least area instead of a circle. Its `radius` is the semi-major axis, its
        `angle` is 0, and any obscuration has the same shape. The default is False.

    Returns
    -------
    Pupil
        The pupil through the outermost pixel centers. Its center is measured from the center of the
        array, as `fit_wfe` expects.

    Warns
    -----
    ZernikeWarning
        If a fill value seems to count as valid, or if all four corners of the array are valid.

    See Also
    --------
    fit_wfe : Fit Zernike coefficients on the pupil.

    Examples
    --------
    >>> y, x = np.indices((31, 31)) - 15
    >>> pupil_from_mask(np.hypot(x - 2, y + 1) <= 10, pixelscale=1 * u.cm)
    Pupil(radius=0.1 m, center=(0.02, -0.01) m)
    """
    annular = inputs.flag(annular, "annular")
    elliptical = inputs.flag(elliptical, "elliptical")
    valid, layout = illuminated_pixels(mask, pixelscale, fill)
    x, y = layout.x, layout.y
    if np.count_nonzero(valid) < 2:
        raise ValueError(
            "mask has fewer than two valid pixels. Check the mask and the value of fill."
        )
    ends = row_ends(valid, x, y)
    center, shape = _ellipse(ends) if elliptical else (enclosing_center(ends), ShapeOptions())
    to_circle = Geometry.of(1.0, center, 0.0, shape).affine.backward
    # A tiny margin keeps the pixels on the edges inside, however they are rounded later.
    radius = (1 + 1e-13) * np.abs(to_circle(ends)).max()
    if annular:
        rows, columns = np.nonzero(valid)
        inner = np.abs(to_circle(x[columns] + 1j * y[rows])).min()
        shape = shape._replace(obscuration=inner / radius)
    x0, y0 = (part if abs(part) > 1e-14 * radius else 0.0 for part in (center.real, center.imag))
    return Pupil(radius, (x0, y0), **shape._asdict())


def _ellipse(points: Array) -> tuple[complex, ShapeOptions]:
    """Return the center and shape of the least-area ellipse around complex `points`, in meters."""
    try:
        center, axis_ratio, axis_angle = enclosing_ellipse(points)
    except QhullError:  # the points have no convex hull with an area
        raise ValueError(
            "The valid pixels of mask lie on one line, which determines no ellipse. Check the mask "
            "and the value of fill."
        ) from None
    return center, ShapeOptions(axis_ratio=axis_ratio, axis_angle=axis_angle)


def fit_pupil(
    reference: Source | Sequence[Source],
    measured: Source | Sequence[Source],
    *,
    guess: Pupil | None = None,
    vary: _Parameter | Collection[_Parameter] = ("radius", "center", "angle"),
    remove: Removed | None = 1,
    covariance: Numbers | None = None,
    extrapolate: bool = False,
    wavelength: Number | None = None,
) -> PupilFit:
    """Find the magnification, decenter, rotation and anamorphosis of a pupil from coefficients.

    This inverts `transform_wfe`: it finds the pupil for which ``transform_wfe(reference, pupil)``
    best matches the measurement. The search covers all angles. The initial radius should be within
    15% of the true one, and so should the axis ratio. The initial center should be within a tenth
    of the reference's radius.

    Parameters
    ----------
    reference : poppy.ZernikeWFE or similar, or list
        The known wavefront, or a list of them.
    measured : poppy.ZernikeWFE or similar, or list
        The same wavefront as measured on the unknown pupil, or one for each reference. Only the
        modes that it has are compared, and its own position is ignored.
    guess : Pupil, optional
        The starting point, which also fixes the flips and every parameter that is not varied. By
        default it has the radius and shape of `measured`, the center of `reference`, and an angle
        of 0.
    vary : str or sequence of str, optional
        The parameters to fit: any of "radius", "center", "angle" and "ellipse". The default is the
        first three. "ellipse" varies `axis_ratio` and `axis_angle`, so that all four make a general
        affine map. The `radius` is then the semi-major axis, and `axis_ratio` is at most 1.
    remove : int or sequence of int, optional
        Modes that are not compared: a number of leading Noll modes, or a list of Noll indices. The
        default is 1, which is piston.
    covariance : Quantity of shape (nterms, nterms), optional
        Covariance of the measured coefficients, in a unit of length squared. For lists, pass one
        matrix for all or one for each. By default the noise is estimated from the residual.
    extrapolate : bool, optional
        Allow a result that extends beyond the pupil of the reference by more than four times the
        uncertainty of its edge. The default is False.
    wavelength : Quantity or float, optional
        Wavelength at which to take the coefficients, in meters if no unit is given. It is needed
        only for an optic whose coefficients depend on wavelength.

    Returns
    -------
    PupilFit
        The pupil, its covariance and the residual.

    Raises
    ------
    ValueError
        If the data do not determine a parameter. Defocus, for example, does not determine the
        angle.

    Warns
    -----
    ZernikeWarning
        If several pupils fit equally well, in which case the one nearest to `guess` is returned.
        Also if the fit is poor, or a flipped pupil fits far better.

    See Also
    --------
    transform_jacobian : The sensitivity of the coefficients to the pupil's geometry.

    Examples
    --------
    >>> mirror = FastZernikeWFE(coefficients=np.arange(15) * u.nm, radius=1.2)
    >>> measured = transform_wfe(mirror, Pupil(0.8, (0.05, -0.02), 130), output_radius=0.003)
    >>> fit_pupil(mirror, measured, guess=Pupil(0.9)).pupil
    Pupil(radius=0.8 m, center=(0.05, -0.02) m, angle=130 deg)
    """
    free = _free(vary)
    removed = inputs.removed(remove)
    extrapolate = inputs.flag(extrapolate, "extrapolate")
    states = read_pairs(reference, measured, wavelength)
    start = _start(guess, states)
    if free[ELLIPSE].any():
        start = start.along_major_axis()
    misfit = Misfit(compared(states, removed, covariance), start, is_radius_free=free[0])
    freedom = len(misfit.measured) - int(free.sum())
    if freedom < 0:
        # Raises, naming the parameters that so few modes leave undetermined.
        _unit_covariance(misfit, np.zeros(len(free)), free)

    # Step 1: the least misfit, and every other minimum that may be as good.
    search = Search(misfit, free)
    # A trial pupil may lie far outside the reference.
    with np.errstate(over="ignore", invalid="ignore"):
        minima = search.minima()
        unit_covariance = _unit_covariance(misfit, minima[0].step, free)
        _warn_if_poor(search, minima[0], states)
        minima += search.twins(minima[0])

    # Step 2: choose among those within 3σ of the best. A covariance makes the noise's variance 1.
    least = min(found.cost for found in minima)
    noise = 1.0 if covariance is not None else least / max(freedom, 1)
    _check_error_bars(np.sqrt(noise * np.diag(unit_covariance)), free)
    highest_cost = least + 3**2 * noise + search.floor
    step = _nearest([found.step for found in minima if found.cost <= highest_cost], misfit)
    pupil = misfit.pupil(step)
    step_covariance = noise * _unit_covariance(misfit, step, free)
    if not extrapolate:
        for old, _ in states:
            _check_inside(old.geometry, pupil, step_covariance)

    # Step 3: the error bars, in meters and degrees, and the residual without weights.
    errors = misfit.in_keywords(step, step_covariance)
    if covariance is None and not freedom:
        warn(
            "There are no more coefficients than parameters, so the noise cannot be estimated. "
            "Pass covariance=."
        )
        errors = np.diag(np.where(free, np.inf, 0))
    elif covariance is not None and least > chdtri(max(freedom, 1), 1e-9):
        # A correct covariance gives so large a chi-square once in a billion fits.
        warn(
            f"The residual is {(least / max(freedom, 1)) ** 0.5:.2g} times what covariance allows, "
            "so the error bars are too small. Check covariance, or leave it out."
        )
    if covariance is not None:
        misfit = Misfit(compared(states, removed, None), start, is_radius_free=free[0])
    residual = _residual(misfit, step)
    return PupilFit(Pupil(**pupil.keywords()), errors, residual * states[0][1].coefficients.unit)


def _check_inside(reference: OpticGeometry, pupil: Geometry, step_covariance: Array) -> None:
    """Raise if the fitted `pupil` extends beyond the reference by more than its errors explain.

    `step_covariance` (parameter, parameter) is that of the pupil's size, center, rotation and any
    ellipse, in radii and radians. The root of its trace, times the outer radius `reach`, estimates
    the standard deviation of the edge's position in meters. The pupil may overflow by `_SIGMAS`
    times that.
    """
    variances = step_covariance.diagonal().copy()  # the diagonal is a read-only view
    is_circle = pupil.affine.skew is None and not pupil.region.hexagon  # only an ellipse has a skew
    if is_circle:
        variances[ROTATION] = 0  # rotating a circle does not move its edge
    tolerance = _SIGMAS * pupil.reach * math.sqrt(variances.sum())
    if containment.overflow(reference.pupil, pupil) > tolerance:
        # This raises, unless the overflow is only rounding.
        containment.relate(reference.pupil, pupil, extrapolate=False)
    # A poppy.ZernikeWFE is also zero outside its own aperture, so raise if the pupil leaves that.
    input_optics.check_mask(reference, pupil)


def _residual(unweighted: Misfit, step: Array) -> float:
    """Return the root sum square of the coefficients' residuals, as an RMS over the pairs.

    A pair is a reference wavefront and its measurement. `unweighted` compares them without weights
    for noise, so the result is in the unit of the coefficients. `step` (parameter,) is the fitted
    pupil's offset from the guess. Warn if over half of the squared residual is in measured
    coefficients that are exactly zero, since those are probably padding.
    """
    measured = unweighted.measured  # the compared coefficients of all pairs, in one vector
    squares = unweighted.residuals(step) ** 2
    half = squares.sum() / 2
    # A residual below about 1e-9 of the measurement is an exact fit.
    is_more_than_rounding = half > 1e-18 * measured @ measured
    if is_more_than_rounding and squares[measured == 0].sum() > half:
        warn(
            "Most of the residual is in coefficients of measured that are exactly zero. If those "
            "modes were not measured, exclude them with remove=."
        )
    return float(squares.sum() / len(unweighted.pairs)) ** 0.5


def _free(vary: Any) -> Array:
    """Validate the user's `vary`, and return a mask of the parameters that the fit may change.

    `vary` is a name or a collection of names. The mask has entries for the radius, the center's x
    and y, and the angle, and two more only if the ellipse varies. `_NAMES` names each of the six.
    """
    names = list(vary) if np.iterable(vary) and not isinstance(vary, str) else [vary]
    if not names or not all(isinstance(name, str) and name in _NAMES for name in names):
        raise ValueError(
            f"vary must contain one or more of 'radius', 'center', 'angle' and 'ellipse', not "
            f"{vary!r:.60}."
        )
    return np.isin(_NAMES if "ellipse" in names else _NAMES[:4], names)


def _start(guess: Pupil | None, states: list[tuple[OpticState, OpticState]]) -> Geometry:
    """Return the pupil at which the search starts, for the (reference, measured) pairs `states`.

    That is `guess`, or if it is None, an upright pupil with the first measurement's radius,
    obscuration and outline, at its reference's center. Raise unless every measurement has the
    obscuration and outline of that pupil, since their coefficients would be in different bases.
    """
    reference, measured = states[0]
    start = Geometry.of(
        measured.geometry.radius_m,
        reference.pupil.center,
        shape_options=ShapeOptions.of(measured.pupil.region),
    )
    if guess is not None:
        start = inputs.one_pupil(guess, "guess")
    for _, measured in states:
        region = measured.pupil.region
        is_same_obscuration = abs(start.region.obscuration - region.obscuration) <= 1e-9
        if start.region.hexagon != region.hexagon or not is_same_obscuration:
            raise ValueError(
                f"measured has coefficients for obscuration={region.obscuration!r} and "
                f"outline={region.outline!r}. Give guess and every measurement the same "
                "obscuration and outline."
            )
    return start


def _unit_covariance(misfit: Misfit, step: Array, free: Array) -> Array:
    """Return the covariance (JᵀJ)⁻¹ of the parameters at `step`, for noise of variance 1.

    `misfit` has `pairs` of a known reference wavefront and its measurement through the unknown
    pupil. Its residuals are the references' coefficients on a trial pupil minus the measured ones,
    weighted by their noise. `step` (parameter,) is that pupil's offset from the initial guess, in
    radii and radians, in the order of `_NAMES`.

    J is the Jacobian of the residuals with respect to the parameters that the mask `free` selects.
    The other rows and columns of the result are zero. Raise an error that names each free parameter
    whose column of J depends linearly on the earlier ones, since the data cannot determine it.
    """
    # A row of zeros changes nothing, but gives J a rank even if there are no residuals.
    jacobian = np.vstack([misfit.jacobian(step), np.zeros(len(free))])
    # The rank needs a scale, since J may be all rounding error. Its tolerance is the fraction
    # `_NO_EFFECT` of the largest reference wavefront, weighted as the residuals are: `compare`
    # (residual, mode) selects and weights modes, and `coefficients` (mode,) are the reference's.
    # Piston is left out, because it says nothing about the pupil.
    size = max(
        np.linalg.norm(pair.compare) * np.linalg.norm(pair.coefficients[1:])
        for pair in misfit.pairs
    )
    determined: list[int] = []
    undetermined = []
    for column in np.flatnonzero(free).tolist():
        rank = np.linalg.matrix_rank(jacobian[:, [*determined, column]], tol=_NO_EFFECT * size)
        if rank > len(determined):
            determined.append(column)
        else:
            undetermined.append(_NAMES[column])
    _refuse(undetermined, free, "other values fit just as well")
    # J⁺J⁺ᵀ = (JᵀJ)⁻¹. The cutoff drops the fixed parameters' zeroed columns, and the second mask
    # clears the rounding errors in their rows.
    inverse = np.linalg.pinv(jacobian * free, rtol=1e-14) * free[:, None]
    return inverse @ inverse.T


def _check_error_bars(sigmas: Array, free: Array) -> None:
    """Raise if a standard deviation in `sigmas` (parameter,) is too large to be informative.

    They are in radii or radians. `free` is the mask of the parameters that were varied.
    """
    unknown = [name for name, sigma in zip(_NAMES, sigmas, strict=False) if sigma > _WIDEST]
    _refuse(unknown, free, "its effect is smaller than the residual or the noise")


def _refuse(unknown: list[str], free: Array, reason: str) -> None:
    """Raise an error for the undetermined parameters with the names `unknown`, if there are any.

    `reason` is the clause that says why. `free` is the mask of the parameters that were varied, and
    the advice to hold these fixed is given only if another would remain.
    """
    if not unknown:
        return
    # `_NAMES` names each entry of `free`. The center and the ellipse have two, so names may repeat.
    names = " and ".join(dict.fromkeys(unknown))
    others_remain = {*itertools.compress(_NAMES, free)} > {*unknown}
    advice = f"Leave {names} out of vary, or add" if others_remain else "Add"
    raise ValueError(
        f"The data do not determine the pupil's {names}: {reason}. {advice} a pair with another "
        "wavefront."
    )


def _nearest(steps: list[Array], misfit: Misfit) -> Array:
    """Return the step nearest to the guess, and warn if the others lead to different pupils.

    A step (parameter,) is a pupil's offset from the guess, in radii and radians, so the shortest is
    the nearest. `steps` are the minima of `misfit` that fit equally well within the noise. Several
    may be the same pupil, to within the precision of the search.
    """
    # Bring each rotation within ±π, so that whole turns do not count as distance.
    steps = [wrap_rotation(step) for step in steps]
    distinct: list[Array] = []
    for step in sorted(steps, key=lambda step: float(step @ step)):
        if not any(_is_one_pupil(step, other) for other in distinct):
            distinct.append(step)
    if len(distinct) > 1:
        warn(
            f"{len(distinct)} pupils fit equally well, and the one nearest the guess is returned. "
            f"Another is {misfit.pupil(distinct[1])}. Add a pair to tell them apart."
        )
    # Several steps may be that same pupil. Take the earliest, since `steps` starts with the best.
    return next(step for step in steps if _is_one_pupil(step, distinct[0]))


def _is_one_pupil(step: Array, other: Array) -> bool:
    """Return whether two steps agree to 1e-3 radii or radians, as descents to one minimum do."""
    return bool(np.abs(wrap_rotation(step - other)).max() <= 1e-3)


def _warn_if_poor(
    search: Search, best: Minimum, states: list[tuple[OpticState, OpticState]]
) -> None:
    """Warn if a flipped pupil fits far better than `best`, or else if the residual is large.

    `best` is the lowest minimum of `search`. A minimum has a `step`, the pupil's offset from the
    guess, and a `cost`, the sum of the squared weighted residuals. `states` holds the (reference,
    measured) pairs. A flip is advised if it more than halves the residual. Otherwise a residual
    over 30% of the measurement suggests a wrong sign, unit or guess.
    """
    misfit = search.misfit
    guess = misfit.guess
    unit = states[0][1].coefficients.unit  # the first measurement's, in which the costs are
    # A flip shows in the measured modes above tilt with m ≠ 0, so their sum of squares is the scale
    # for a good fit. The matrix `pair.compare` weights them as in the cost. It has a column for
    # each of the reference's `pair.coefficients`, so they are cut or padded to that length.
    asymmetric_square = 0.0
    for pair, (_, measured) in zip(misfit.pairs, states, strict=True):
        modes = noll(len(pair.coefficients))
        coefficients = padded(measured.coefficients.to_value(unit)[: len(modes)], len(modes))
        is_asymmetric = (modes.n > 1) & (modes.m != 0)
        asymmetric_square += np.sum((pair.compare @ np.where(is_asymmetric, coefficients, 0)) ** 2)
    # A residual under 1% of those modes is a good fit, and not worth a second search. The search's
    # `floor` is the cost of rounding errors alone.
    if best.cost <= 1e-4 * asymmetric_square + search.floor:
        return
    # Search again from a flipped guess. If the angle may vary, flipping x covers flipping y, which
    # differs only by a rotation of 180°.
    is_angle_free = search.free[ROTATION]
    flips = ["flip_x"] if is_angle_free else ["flip_x", "flip_y"]
    for flip in flips:
        flipped: dict[str, Any] = {flip: not getattr(guess.shape_options, flip)}
        shape_options = guess.shape_options._replace(**flipped)
        start = Geometry.of(guess.radius, guess.center, guess.angle, shape_options)
        mirrored = Misfit(misfit.pairs, start, misfit.is_radius_free)
        other = Search(mirrored, search.free).minima()[0]
        if other.cost < best.cost / 4:  # half the residual, since a cost is its square
            better = mirrored.pupil(wrap_rotation(other.step))
            warn(
                f"The fit is poor, and the flipped {better} fits far better. Give guess "
                f"{flip}={getattr(shape_options, flip)}."
            )
            return
    ratio = (best.cost / (misfit.measured @ misfit.measured)) ** 0.5
    if ratio > 0.3:
        warn(
            f"The fit is poor: the residual is {ratio:.0%} of the measurement. Check its sign and "
            "unit, and that guess has about the right radius and center."
        )
