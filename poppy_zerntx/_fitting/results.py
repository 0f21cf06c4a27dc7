"""What a fit of coefficients returns.

A `WavefrontFit` holds the fitted optic `wfe`, or for a series of frames a list of them. It may
store an attribute as a `partial`, which is called when it is first read. Its `_coefficients` hold
the fitted `values`, and are None if a user built it. Its `_origin` holds the map's residual and
layout, whose pixel `scale` is None for scattered points. Slopes and stitching have no `_origin`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import astropy.units as u
import numpy as np

from .._numerics.arrays import Array
from .._numerics.fitting.factors import noise_covariance
from .._poppy.input_optics import FitResult, optic_of
from .._types import Number, Source
from . import residuals
from .residuals import Origin
from .solving import Fits

Result = TypeVar("Result", covariant=True)


class FittedCoefficients(NamedTuple):
    """A fit's coefficients, and which of them were fitted. Indices are zero-based Noll indices."""

    values: u.Quantity  # ([frame,] [pupil,] Noll mode)
    asked: Array  # the indices of those that the user asked for; the others are zero
    is_series: bool = False  # whether there is an axis of frames
    unseen: tuple[int, ...] = ()  # those asked for that the data cannot show, which are zero too


class _LazyAttribute:
    """A dataclass attribute that may be a `functools.partial`, which is called on first access.

    The optics and covariances of a long series would cost far more than its fit. This is the
    counterpart of `functools.cached_property` for a value that the constructor also accepts.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        if instance is None:  # this tells dataclass that the attribute has no default
            raise AttributeError(self._name)
        values = vars(instance)
        value = values[self._name]
        if isinstance(value, partial):
            value = values[self._name] = value()
        return value

    def __set__(self, instance: object, value: object) -> None:
        vars(instance)[self._name] = value


def _lazy() -> Any:
    """Declare a `_LazyAttribute` in a way that leaves its annotation to type checkers."""
    return _LazyAttribute()


@dataclass(frozen=True, eq=False, repr=False)
class WavefrontFit(FitResult, Generic[Result]):
    """Result of `fit_wfe`, `fit_slopes` or `stitch_wfe`.

    A fit can be passed in place of its `wfe` to every function of this package, and used in sums
    and multiples. poppy's own functions need ``fit.wfe``.

    Attributes
    ----------
    wfe : FastZernikeWFE or SegmentedWFE
        The fitted wavefront.
    residual : Quantity
        The data minus the fit, in the shape of the data, with NaN at the samples that were not
        used. For stitching, it has a row of coefficients for each sub-aperture.
    residual_rms : Quantity
        The weighted RMS of `residual`.
    covariance : Quantity of shape (nterms, nterms)
        Covariance of `orthonormal_coefficients`, assuming that the residual is independent noise
        whose variance is inversely proportional to the weights. It is zero for modes that were not
        fitted.
    aperture_coefficients : Quantity
        The fit in a basis that is orthonormal over the valid samples, as
        `poppy.zernike.arbitrary_basis` makes by Gram–Schmidt. The first coefficient is the mean,
        and the root sum square of the others is the RMS over the aperture. The basis is built from
        piston and the fitted modes, in Noll's order.

    See Also
    --------
    plot_wfe : Plot the data, the fit and the residual.
    to_table : List the fitted coefficients.

    Notes
    -----
    For a batch of pupils, the coefficients and their covariance have an axis over the pupils. For a
    cube or a series, every array has a leading axis over the frames, and each optic becomes a list.

    Examples
    --------
    >>> corners, values = [(0, 0), (1, 0), (0, 1), (1, 1)], [0, 0, 0, 8] * u.nm
    >>> fit = fit_wfe(values, Pupil(1, (0.5, 0.5)), 3, points=corners)
    >>> fit.residual.round(6), fit.residual_rms.round(6)
    (<Quantity [ 2., -2., -2.,  2.] nm>, <Quantity 2. nm>)
    """

    __module__ = "poppy_zerntx"
    __array_ufunc__ = None  # makes a numpy scalar defer to the fit's operators

    wfe: Result = _lazy()  # noqa: RUF009
    residual: u.Quantity = _lazy()  # noqa: RUF009
    residual_rms: u.Quantity = _lazy()  # noqa: RUF009
    covariance: u.Quantity = _lazy()  # noqa: RUF009
    aperture_coefficients: u.Quantity = _lazy()  # noqa: RUF009
    _origin: Origin | None = None
    _coefficients: FittedCoefficients | None = None

    @property
    def orthonormal_coefficients(self) -> u.Quantity:
        """Copy of the fitted coefficients, in the pupil's own basis and in Noll's order."""
        # Reading `self.wfe` would build every optic of a series, so use the stored values until
        # then. Afterward the optics must be asked, since the user may have edited them.
        is_unbuilt = isinstance(vars(self)["wfe"], partial)
        if self._coefficients and is_unbuilt:
            return self._coefficients.values.copy()
        wfe: Any = self.wfe
        if isinstance(wfe, list):
            return np.stack([each.orthonormal_coefficients for each in wfe])
        return wfe.orthonormal_coefficients

    @property
    def residual_optic(self) -> Any:
        """The residual as a `poppy.ArrayOpticalElement` on the pixels of the map.

        Its transmission is zero where a sample was not used. Elsewhere it is the amplitude of the
        optics or wavefront that were fitted. Together with `wfe` in a `poppy.OpticalSystem`, it
        reproduces the PSF of the map. A Fresnel system places an array optic of even size half a
        pixel off its axis, so there `wfe` must be shifted by minus half a pixel in x and y to
        match. The fit of a series gives a list, with an optic for each frame.
        """
        if not (self._origin and self._origin.layout.scale and self._coefficients):
            raise ValueError(
                "residual_optic is available only for the fit of a map on pixels. Use residual."
            )
        # The coefficients supply the unit, and the fit's OPD at edge pixels that `wfe` masks, which
        # this optic must carry instead.
        return residuals.optics(self._origin, self._coefficients.values)

    def __add__(self, other: Source | int) -> Result:
        return self._one_optic() + optic_of(other)

    def __radd__(self, other: Source | int) -> Result:
        return other + self._one_optic()

    def __sub__(self, other: Source) -> Result:
        return self._one_optic() - optic_of(other)

    def __rsub__(self, other: Source) -> Result:
        return other - self._one_optic()

    def __mul__(self, factor: Number) -> Result:
        return self._one_optic() * factor

    def __rmul__(self, factor: Number) -> Result:
        return factor * self._one_optic()

    def __truediv__(self, divisor: Number) -> Result:
        return self._one_optic() / divisor

    def __neg__(self) -> Result:
        return -self._one_optic()

    def __repr__(self) -> str:
        if self.residual_rms.ndim:
            rms = np.sqrt(np.mean(self.residual_rms**2))
            return f"<WavefrontFit of {len(self.residual_rms)} frames, residual {rms:.4g} RMS>"
        chosen = (
            f" of {len(self._coefficients.asked)} modes in"
            if self._coefficients and self._unfitted()
            else ""
        )
        return f"<WavefrontFit{chosen} {self.wfe!r}, residual {self.residual_rms:.4g} RMS>"

    def _one_optic(self) -> Any:
        """Return `wfe` for use in arithmetic, or raise if this is the fit of a series."""
        if self.residual_rms.ndim:  # a series has one RMS for each frame
            raise TypeError(
                "The fit of a series has an optic for each frame. Take one with fit.wfe[i], or "
                "work on fit.orthonormal_coefficients."
            )
        return self.wfe

    def _unfitted(self) -> tuple[int, ...]:
        """Return the zero-based Noll indices of the modes that are zero for not being fitted."""
        if self._coefficients is None:
            return ()
        every = np.arange(self._coefficients.values.shape[-1])
        return tuple(np.delete(every, self._coefficients.asked).tolist())


def origin_of(fit: WavefrontFit[object]) -> Origin | None:
    """Return the layout and residual for plotting, or None if the fit was not of a map."""
    return fit._origin  # noqa: SLF001


def coefficients_of(fit: WavefrontFit[object]) -> FittedCoefficients | None:
    """Return what was fitted, for plots and tables, or None if a user built the result."""
    return fit._coefficients  # noqa: SLF001


def optics(optic: Callable[[u.Quantity], Any], coefficients: FittedCoefficients) -> Any:
    """Return a fit's `wfe`, given the function that builds the optic for one frame.

    For a series, return a `partial` that builds the list of optics when `wfe` is first read.
    """
    if coefficients.is_series:
        return partial(_each, optic, coefficients.values)
    return optic(coefficients.values)


def _each(optic: Callable[[u.Quantity], Any], frames: u.Quantity) -> list[Any]:
    return [optic(coefficients) for coefficients in frames]


def covariance(
    fits: Fits, indices: Array, length: int, unit_length: u.Quantity, to_modes: Array | None = None
) -> u.Quantity:
    """Return the covariance ([frame,] [pupil,] length, length) of `length` Noll coefficients.

    `indices` are the zero-based Noll indices of the fitted modes, and the other entries are zero.
    `unit_length` is the OPD that a coefficient of 1 in `fits` stands for. `to_modes` (mode, column)
    converts the coefficients of the design's columns to those of the modes, and is None if they are
    the same.

    Fits with the same samples and weights form a group, and share the R of their design's QR
    decomposition, for weights that sum to 1. `factors.inverse` is R⁻¹. Each covariance is R⁻¹R⁻ᵀ
    times the fit's mean square residual, divided by its degrees of freedom.
    """
    frames_and_pupils = fits.which.shape
    result = np.zeros((fits.which.size, length, length))
    mean_squares = unit_length.value**2 * fits.mean_squares.ravel()
    for factors, members in fits.groups():
        inverse = factors.inverse if to_modes is None else to_modes @ factors.inverse
        freedom = factors.size - len(indices)  # valid samples minus fitted modes
        for_unit_noise = np.zeros((length, length))  # the covariance for a mean square of 1
        for_unit_noise[np.ix_(indices, indices)] = noise_covariance(inverse, 1.0, freedom)
        for i in members:
            # With no freedom the variances are infinite, and a zero residual must not make NaN.
            np.multiply(for_unit_noise, mean_squares[i] if freedom > 0 else 1.0, out=result[i])
    return result.reshape(*frames_and_pupils, length, length) << unit_length.unit**2
