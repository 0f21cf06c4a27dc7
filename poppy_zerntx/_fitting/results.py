"""What a fit of coefficients returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import astropy.units as u
import numpy as np

from .._numerics.arrays import Array
from .._numerics.fitting.factors import noise_covariance
from .._poppy.sources import Fitted, optic_of
from .._types import Number, Source
from . import residuals
from .residuals import Origin
from .solving import Fits

Result = TypeVar("Result", covariant=True)


class FittedTerms(NamedTuple):
    """A fit's terms, and which of them were fitted. The indices count Noll's terms from 0."""

    values: u.Quantity  # ([frame,] [pupil,] Noll term)
    asked: Array  # the indices of those that the user asked for; the others are zero
    is_series: bool = False  # whether there is an axis of frames
    unseen: tuple[int, ...] = ()  # those asked for that the data cannot show, which are zero too


@dataclass(frozen=True, eq=False, repr=False)
class WavefrontFit(Fitted, Generic[Result]):
    """The result of `fit_wfe`, `fit_slopes` or `stitch_wfe`.

    It stands for its `wfe` in every function of this package, and in sums and multiples. For a
    batch of pupils, the coefficients and their covariance have an axis over the pupils. For a cube
    or a series, every array has a first axis over the frames, and each optic becomes a list.

    Attributes
    ----------
    wfe : FastZernikeWFE or SegmentedWFE
        The fitted wavefront.
    residual : Quantity
        The data less the fit, in the data's shape, with NaN at the samples that did not count. For
        stitching it has a row of coefficients for each part.
    residual_rms : Quantity
        The weighted RMS of `residual`.
    covariance : Quantity, shape (terms, terms)
        That of `orthonormal_coefficients`, if the residual is independent noise whose variance is
        inversely proportional to the weights. It is zero for the terms that were not fitted.
    aperture_coefficients : Quantity
        The fit in the basis that Gram–Schmidt makes orthonormal over the lit samples, as
        `poppy.zernike.arbitrary_basis` does. The first is the mean, and the root sum square of the
        others is the fit's RMS over the aperture. Of chosen terms, that basis is made of piston
        and those terms alone, in Noll's order.

    Examples
    --------
    >>> corners, values = [(0, 0), (1, 0), (0, 1), (1, 1)], [0, 0, 0, 8] * u.nm
    >>> fit = fit_wfe(values, Pupil(1, (0.5, 0.5)), 3, points=corners)
    >>> fit.residual.round(6), fit.residual_rms.round(6)
    (<Quantity [ 2., -2., -2.,  2.] nm>, <Quantity 2. nm>)
    """

    __module__ = "poppy_zerntx"
    __array_ufunc__ = None  # so that a numpy number leaves a product to the fit

    wfe: Result
    residual: u.Quantity
    residual_rms: u.Quantity
    covariance: u.Quantity
    aperture_coefficients: u.Quantity
    _origin: Origin | None = None
    _terms: FittedTerms | None = None

    def __post_init__(self) -> None:
        # An attribute that was given as a `partial` is made only if it is read. The optics and
        # covariances of a long series would cost far more than its fit.
        attributes = vars(self)
        names = [name for name, value in attributes.items() if isinstance(value, partial)]
        attributes["_makers"] = {name: attributes.pop(name) for name in names}

    if not TYPE_CHECKING:  # or type checkers would allow any attribute

        def __getattr__(self, name: str) -> Any:
            attributes = vars(self)
            if make := attributes.get("_makers", {}).get(name):
                attributes.setdefault(name, make())
            return super().__getattribute__(name)

    @property
    def orthonormal_coefficients(self) -> u.Quantity:
        """A copy of the fitted terms, in the pupil's own basis and in Noll's order."""
        if self._terms and "wfe" not in vars(self):
            return self._terms.values.copy()
        wfe: Any = self.wfe
        if isinstance(wfe, list):
            return np.stack([each.orthonormal_coefficients for each in wfe])
        return wfe.orthonormal_coefficients

    @property
    def residual_optic(self) -> Any:
        """What the terms left, as a `poppy.ArrayOpticalElement` on the map's pixels.

        It is dark where a sample did not count. Elsewhere it has the amplitude of the optics or
        the wave that were fitted. In a `poppy.OpticalSystem` with `wfe`, it gives the map's own
        PSF. A Fresnel system draws every array optic of an even size half a pixel off its axis, so
        there `wfe` must be shifted by minus half a pixel in x and in y to match.
        """
        if not (self._origin and self._origin.layout.scale and self._terms):
            raise ValueError("residual_optic needs the fit of a map on pixels. Use residual.")
        return residuals.optics(self._origin, self._terms.values)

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
            return f"<WavefrontFit of {len(self.residual_rms)} frames, leaving {rms:.4g} RMS>"
        chosen = (
            f" of {len(self._terms.asked)} terms in" if self._terms and self._unfitted() else ""
        )
        return f"<WavefrontFit{chosen} {self.wfe!r}, leaving {self.residual_rms:.4g} RMS>"

    def _one_optic(self) -> Any:
        if self.residual_rms.ndim:
            raise TypeError(
                "The fit of a series has an optic for each frame. Take one with fit.wfe[i], or "
                "work on fit.orthonormal_coefficients."
            )
        return self.wfe

    def _unfitted(self) -> tuple[int, ...]:
        if self._terms is None:
            return ()
        every = np.arange(self._terms.values.shape[-1])
        return tuple(np.delete(every, self._terms.asked).tolist())


def origin_of(fit: WavefrontFit[object]) -> Origin | None:
    """For the plot of a fit; None if it was not made from a map."""
    return fit._origin  # noqa: SLF001


def terms_of(fit: WavefrontFit[object]) -> FittedTerms | None:
    """For the plot and the table of a fit; None if a user built it."""
    return fit._terms  # noqa: SLF001


def optics(optic: Callable[[u.Quantity], Any], terms: FittedTerms) -> Any:
    """A fit's `wfe`, from the function that makes the optic of one frame's terms."""
    return partial(_each, optic, terms.values) if terms.is_series else optic(terms.values)


def _each(optic: Callable[[u.Quantity], Any], frames: u.Quantity) -> list[Any]:
    return [optic(terms) for terms in frames]


def covariance(
    fits: Fits, indices: Array, length: int, size: u.Quantity, mixtures: Array | None = None
) -> u.Quantity:
    """The covariance (..., length, length) of the Noll terms with these indices.

    One unit of the fitted coefficients has the length `size`. If the design's columns are not the
    modes themselves, `mixtures` (mode, column) leads back to those.
    """
    result = np.zeros((fits.which.size, length, length))
    squares = size.value**2 * fits.mean_squares.ravel()
    for factors, members in fits.groups():
        inverse = factors.inverse if mixtures is None else mixtures @ factors.inverse
        freedom = factors.size - len(indices)
        for_unit_noise = np.zeros((length, length))
        for_unit_noise[np.ix_(indices, indices)] = noise_covariance(inverse, 1.0, freedom)
        for i in members:
            # Infinite variances stay so, even if nothing is left of the data.
            np.multiply(for_unit_noise, squares[i] if freedom > 0 else 1.0, out=result[i])
    return result.reshape(*fits.which.shape, length, length) << size.unit**2
