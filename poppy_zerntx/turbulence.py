"""Exact statistics of atmospheric turbulence, on one pupil or between two."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np

from ._checks import inputs, limits
from ._conventions import ConventionLike, norms, resolve
from ._numerics import turbulence as _kernel
from ._numerics.arrays import Array, anywhere
from ._numerics.geometry.placement import Geometry
from ._numerics.zernike.modes import Modes, noll, order_of
from ._types import Number, Numbers, Removed
from .pupil import Pupil

__all__ = ["turbulence_covariance", "turbulence_rms"]

# The accuracy has been verified within these limits.
_MAX_ORDER = 60
_MAX_OBSCURATION = 0.9
_MAX_RADIUS = 50  # in outer scales
_MAX_SEPARATION = 1e4  # in radii of the larger pupil, for the RMS of a difference


def turbulence_covariance(
    nterms: int,
    pupil: Pupil,
    other: Pupil | None = None,
    *,
    r0: Numbers,
    outer_scale: Numbers = np.inf,
    wavelength: Number = 500 * u.nm,
    convention: ConventionLike = "noll",
) -> u.Quantity:
    """Compute the covariance of the Zernike coefficients of a turbulent layer.

    For one pupil this is Noll's matrix, for any outer scale and central obscuration. For two, it
    relates the coefficients of two beams, such as those of a guide star and a target. It is an
    integral over the whole spectrum of the turbulence, so no series is truncated.

    Parameters
    ----------
    nterms : int
        Number of modes. The limit is radial order 60, which is 1891 Noll modes.
    pupil : Pupil
        A beam's footprint on the layer: a circle or an annulus, or a batch of them.
    other : Pupil, optional
        The footprint of a second beam. The default is `pupil`.
    r0 : Quantity or array_like
        Fried parameter of the layer at `wavelength`, in meters if no unit is given. Infinity gives
        zero. A single value for several layers gives each of them that whole strength.
    outer_scale : Quantity or array_like, optional
        Outer scale L0 of the von Kármán spectrum, in meters if no unit is given. It must be at
        least 1/50 of the radius. The default is infinity, which gives Kolmogorov's spectrum.
    wavelength : Quantity or float, optional
        Wavelength at which `r0` is stated, in meters if no unit is given. The default is 500 nm.
    convention : str, Convention or sequence of (n, m), optional
        Ordering and normalization of the modes; see `Convention`. The default is "noll".

    Returns
    -------
    Quantity of shape (..., nterms, nterms)
        The mean of aᵢ bⱼ in nm², where a and b are the coefficients of the OPD on `pupil` and on
        `other`, each in that pupil's own basis and axes. Piston's row and column are zero, because
        its variance is unbounded. The pupils, `r0` and `outer_scale` broadcast to the leading axes.

    See Also
    --------
    turbulence_rms : The RMS of the wavefront or of a difference, with all of its modes.
    beam_footprint : The footprint of a natural or a laser guide star on a layer.

    Notes
    -----
    The phase spectrum is 0.0229 r0^(-5/3) (k² + 1/L0²)^(-11/6), with k in cycles per meter. The
    covariances of independent layers add. The error is below 1e-6 of the largest variance, for
    obscuration ratios up to the limit of 0.9.

    References
    ----------
    - R. J. Noll, "Zernike polynomials and atmospheric turbulence", J. Opt. Soc. Am. 66, 207 (1976).
    - E. Tatulli, "Transformation of Zernike coefficients: a Fourier based method for scaled,
      translated and rotated wavefront apertures", arXiv:1302.7106 (2013).

    Examples
    --------
    The standard deviations of piston, tip, tilt and defocus on an 8 m telescope:

    >>> covariance = turbulence_covariance(37, Pupil(4), r0=15 * u.cm, outer_scale=25 * u.m)
    >>> np.sqrt(covariance.diagonal()[:4]).round()
    <Quantity [  0., 550., 550., 273.] nm>

    To draw a random wavefront, factor the matrix without piston:

    >>> factor = np.linalg.cholesky(covariance[1:, 1:].value)
    >>> coefficients = np.r_[0, factor @ np.random.default_rng(1).normal(size=36)] * u.nm
    """
    resolved = resolve(convention, "convention")
    nterms = inputs.whole(nterms, "nterms")
    _check_order(order_of(nterms), "nterms")
    modes = resolved.modes(nterms, "nterms")
    _check_order(modes.order, "convention")
    one = _round_pupil(pupil, "pupil")
    two = one if other is None else _round_pupil(other, "other")
    resolved.check_region(one.region, "convention")

    def of_a_pair(first: Geometry, second: Geometry, outer: float) -> Array:
        matrix = _kernel.covariance(modes, first, second, outer)
        return (matrix + matrix.T) / 2 if first == second else matrix  # symmetric to the last bit

    result = _over_the_batch(of_a_pair, (nterms, nterms), [one, two], r0, outer_scale, wavelength)
    if not resolved.normalized:
        result *= np.outer(norms(modes), norms(modes))
    return result << u.nm**2


def turbulence_rms(
    pupil: Pupil,
    other: Pupil | None = None,
    *,
    r0: Numbers,
    outer_scale: Numbers = np.inf,
    wavelength: Number = 500 * u.nm,
    remove: Removed | None = 1,
) -> u.Quantity:
    """Compute the RMS wavefront error of a turbulent layer, or of the difference of two beams.

    All modes count except those in `remove`, up to infinite order. For one pupil, this is the
    error that is left after those modes are corrected. For two, it is the error of correcting one
    beam with the wavefront of the other, as in anisoplanatism and the cone effect.

    Parameters
    ----------
    pupil : Pupil
        A beam's footprint on the layer: a circle or an annulus, or a batch of them.
    other : Pupil, optional
        The footprint of a second beam, with the same obscuration ratio. Its wavefront is subtracted
        at corresponding points, so in effect it is scaled and rotated to match `pupil`.
    r0 : Quantity or array_like
        Fried parameter of the layer at `wavelength`, in meters if no unit is given. Infinity gives
        zero. A single value for several layers gives each of them that whole strength.
    outer_scale : Quantity or array_like, optional
        Outer scale L0 of the von Kármán spectrum, in meters if no unit is given. It must be at
        least 1/50 of the radius. The default is infinity, which gives Kolmogorov's spectrum.
    wavelength : Quantity or float, optional
        Wavelength at which `r0` is stated, in meters if no unit is given. The default is 500 nm.
    remove : int or sequence of int, optional
        Modes to leave out: either a number of leading Noll modes (3 is piston, tip and tilt) or a
        list of Noll indices, up to radial order 60. The default is 1, which is piston.

    Returns
    -------
    Quantity
        The RMS of the OPD over the pupil and the ensemble, in nm. The pupils, `r0` and
        `outer_scale` broadcast to its shape. For independent layers, add the squares.

    See Also
    --------
    turbulence_covariance : The covariance of the coefficients.
    beam_footprint : The footprint of a natural or a laser guide star on a layer.

    References
    ----------
    - R. J. Noll, "Zernike polynomials and atmospheric turbulence", J. Opt. Soc. Am. 66, 207 (1976).

    Examples
    --------
    The cone effect of a laser guide star at 90 km, for a layer at 10 km:

    >>> laser = beam_footprint(Pupil(4), 10 * u.km, source_height=90 * u.km)
    >>> turbulence_rms(Pupil(4), laser, r0=0.5, remove=3).round(1)
    <Quantity 105.8 nm>
    """
    indices = list(inputs.removed(remove))
    removed = None
    if indices:
        _check_order(order_of(indices[-1] + 1), "remove")
        every = noll(indices[-1] + 1)
        removed = Modes(every.n[indices], every.m[indices])
    pupils = [_round_pupil(pupil, "pupil")]
    variance: Callable[..., float] = partial(_kernel.residual_variance, removed)
    if other is not None:
        pupils.append(_round_pupil(other, "other"))
        _check_pair(*pupils)
        variance = partial(_kernel.difference_variance, removed)
    elif 0 not in indices and anywhere(np.isinf(_outer_scale(outer_scale))):
        raise ValueError(
            "remove must include piston, whose variance is infinite in Kolmogorov turbulence. Add "
            "the Noll index 1 to it, or pass a finite outer_scale."
        )
    return np.sqrt(_over_the_batch(variance, (), pupils, r0, outer_scale, wavelength)) * u.nm


def _over_the_batch(
    variance: Callable[..., Any],
    entry_shape: tuple[int, ...],
    pupils: list[Geometry],
    r0: Any,
    outer_scale: Any,
    wavelength: Any,
) -> Array:
    """Call ``variance(*pupils, outer_scale)`` for each member of a batch, and convert it to nm².

    `variance` takes single pupils and an outer scale in meters. It returns a phase variance of
    shape `entry_shape`, in rad² for an r0 of 1 m. `pupils` holds one or two validated batches.

    `r0` is the Fried parameter at the single `wavelength`. These and `outer_scale` are lengths, in
    meters unless they have a unit, and are validated here. The result has the broadcast shape of
    the pupils, `r0` and `outer_scale`, followed by `entry_shape`.
    """
    # `as_printed` reads a float32 as its decimal, such as 1.2 rather than 1.20000005.
    fried = inputs.real(inputs.as_printed(r0), "r0", u.m, finite=False)
    if not np.all(fried > 0):
        raise ValueError(
            f"r0 must be greater than zero, not {np.min(fried):g}. For a layer without turbulence, "
            "pass np.inf."
        )
    outer = _outer_scale(outer_scale)
    wavelength_nm = 1e9 * inputs.length(wavelength, "wavelength")
    # The keys are the arguments that an error would name. There may be no "other".
    shapes = dict(zip(("pupil", "other"), (each.shape for each in pupils), strict=False))
    full_shape = inputs.batch_shape(**shapes, outer_scale=np.shape(outer), r0=np.shape(fried))
    limits.check_size(
        (*full_shape, *entry_shape), "Use fewer modes, or compute the batch in parts."
    )
    for each in pupils:  # the integrals have been verified only up to `_MAX_RADIUS` outer scales
        if anywhere(each.radius > _MAX_RADIUS * outer):
            raise ValueError(
                f"outer_scale must be at least 1/{_MAX_RADIUS} of each pupil's radius, not "
                f"{np.min(outer):g} m. Check the units of both."
            )

    # r0 only scales the result, so its axes need no integrals.
    shape = np.broadcast_shapes(*shapes.values(), np.shape(outer))
    outer = np.broadcast_to(outer, shape)
    # Broadcasting a pupil's radius broadcasts the whole pupil, so that one index serves them all.
    pupils = [
        Geometry.of(p.radius + np.zeros(shape), p.center, p.angle, p.shape_options) for p in pupils
    ]
    result = np.empty((*shape, *entry_shape))
    for index in np.ndindex(shape):
        # Without a batch, the index is () and each pupil is already a single one.
        members = [each.part(index) if index else each for each in pupils]
        result[index] = variance(*members, float(outer[index]))
    # A radian of phase is λ / 2π of OPD, and the variance is proportional to r0^(-5/3).
    factor = (wavelength_nm / math.tau) ** 2 * np.power(fried, -5 / 3)
    return result * np.reshape(factor, np.shape(factor) + (1,) * len(entry_shape))


def _outer_scale(value: Any) -> Any:
    """Validate the user's `outer_scale`, and return it in meters. It may be infinite."""
    meters = inputs.real(value, "outer_scale", u.m, finite=False)
    if not np.all(meters > 0):
        raise ValueError(
            f"outer_scale must be greater than zero, not {np.min(meters):g}. For Kolmogorov "
            "turbulence, leave it out."
        )
    return meters


def _round_pupil(value: Any, name: str) -> Geometry:
    """Return the geometry of the `Pupil` `value`, which errors call `name`.

    Raise unless it is a circle, or an annulus within the limit of verified accuracy.
    """
    pupil = inputs.pupil(value, name)
    if pupil.region.hexagon or pupil.shape_options.axis_ratio != 1:
        shape = "a hexagon" if pupil.region.hexagon else "an ellipse"
        raise ValueError(
            f"{name} is {shape}, but the statistics of turbulence need a circle or an annulus. "
            "Pass one of those, such as a circle of the same area if an approximation will do."
        )
    if pupil.region.obscuration > _MAX_OBSCURATION:
        raise ValueError(
            f"{name} has an obscuration of {pupil.region.obscuration:g}, above the limit of "
            f"{_MAX_OBSCURATION}. Use a wider annulus."
        )
    return pupil


def _check_pair(one: Geometry, other: Geometry) -> None:
    """Raise unless the difference of the wavefronts on two pupils, or batches, can be computed.

    They must have the same obscuration ratio, and broadcast together. Their centers must be within
    `_MAX_SEPARATION` radii of the larger pupil, which is as far as the accuracy has been verified.
    """
    if not math.isclose(one.region.obscuration, other.region.obscuration):
        raise ValueError(
            "other must have the same obscuration ratio as pupil, so that their points correspond. "
            f"Give it obscuration={one.region.obscuration:g}."
        )
    inputs.batch_shape(pupil=one.shape, other=other.shape)
    if anywhere(
        abs(one.center - other.center) > _MAX_SEPARATION * np.maximum(one.radius, other.radius)
    ):
        raise ValueError(
            f"other is more than {_MAX_SEPARATION:,.0f} radii from pupil, which is the limit. "
            "Check the units of the centers, and of any field angle."
        )


def _check_order(order: int, name: str) -> None:
    """Raise if the radial order that the user's argument `name` implies is above the limit."""
    if order > _MAX_ORDER:
        raise ValueError(
            f"{name} reaches radial order {order}, above the limit of {_MAX_ORDER} for turbulence. "
            "Use fewer modes."
        )
