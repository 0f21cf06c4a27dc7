"""What a fit of coefficients returns."""

from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import astropy.units as u

from .._numerics.arrays import Array
from .._numerics.geometry.placement import Geometry
from .._poppy.sources import Fitted

Result = TypeVar("Result", covariant=True)


class Origin(NamedTuple):
    """Where a fitted map lay, and the terms found there. x and y are as in `mosaic`."""

    x: Array
    y: Array
    pupils: Geometry
    terms: Array


@dataclass(frozen=True, eq=False, repr=False)
class WavefrontFit(Fitted, Generic[Result]):
    """The result of `fit_wfe` or `stitch_wfe`. It is accepted wherever its `wfe` is.

    For a batch of pupils, `covariance` and `aperture_coefficients` have a first axis over them.

    Attributes
    ----------
    wfe : FastZernikeWFE or SegmentedWFE
        The fitted wavefront.
    residual : Quantity
        The data less the fit. For a map it has the map's shape, with NaN at the samples that did
        not count. For stitching it has a row of coefficients for each part.
    residual_rms : Quantity
        Its weighted RMS.
    covariance : Quantity, shape (nterms, nterms)
        That of ``wfe.orthonormal_coefficients``, if the residual is independent noise whose
        variance is inversely proportional to the weights.
    aperture_coefficients : Quantity
        The fit in the basis that Gram–Schmidt makes orthonormal over the lit samples, as
        `poppy.zernike.arbitrary_basis` does. The first is the mean, and the root sum square of the
        others is the fit's RMS over the aperture.

    Examples
    --------
    >>> corners, values = [(0, 0), (1, 0), (0, 1), (1, 1)], [0, 0, 0, 8] * u.nm
    >>> fit = fit_wfe(values, Pupil(1, (0.5, 0.5)), 3, points=corners)
    >>> fit.residual.round(6), fit.residual_rms.round(6)
    (<Quantity [ 2., -2., -2.,  2.] nm>, <Quantity 2. nm>)
    """

    __module__ = "poppy_zerntx"

    wfe: Result
    residual: u.Quantity
    residual_rms: u.Quantity
    covariance: u.Quantity
    aperture_coefficients: u.Quantity
    _origin: Origin | None = None

    def __repr__(self) -> str:
        return f"<WavefrontFit {self.wfe!r}, leaving {self.residual_rms:.4g} RMS>"


def origin_of(fit: WavefrontFit[object]) -> Origin | None:
    """For the plot of a fit; None if it was not made from a map."""
    return fit._origin  # noqa: SLF001
