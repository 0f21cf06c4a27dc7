"""From a map of the optical path difference to coefficients."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from ._checks import inputs, limits
from ._checks.warning import warn
from ._fitting import solving
from ._fitting.results import Origin, WavefrontFit
from ._fitting.samples import Samples, sample
from ._numerics.arrays import Array
from ._numerics.fitting import least_squares
from ._numerics.zernike.modes import order_of
from ._optics.cut import Cut
from ._poppy.segments import disjoint
from ._poppy.sources import NO_TERMS
from ._types import FileName, Number, Numbers, Optic, Source, Unit
from .optics import FastZernikeWFE
from .pupil import Pupil
from .segmented import SegmentedWFE

__all__ = ["WavefrontFit", "fit_wfe"]

_GAIN_WORTH_A_WARNING = 100


def fit_wfe(
    opd: Source | Numbers | FileName | fits.HDUList,
    pupil: Pupil,
    nterms: int,
    *,
    aperture: Optic | Numbers | FileName | None = None,
    pixelscale: Number | None = None,
    points: Numbers | None = None,
    npix: int | None = None,
    wavelength: Number | None = None,
    unit: Unit | None = None,
    recenter: bool = True,
) -> WavefrontFit[Any]:
    """The weighted least-squares fit of a pupil's first Noll terms to a map, on any aperture.

    Parameters
    ----------
    opd : poppy optic, str, path-like, HDUList or Quantity
        An array optic is taken on its own pixels, and any other optic is sampled; its transmission
        counts as an aperture. A FITS image gives ``BUNIT`` and ``PUPLSCAL``. A 2-D array is indexed
        ``[y, x]``, with its centre on the axis. NaN and masked values are no data, and so is all
        outside the region of a source that has Zernike terms.
    pupil : Pupil
        The terms are in its own basis, and only samples inside it or on its rim count. A batch of
        pupils that do not overlap is fitted one by one.
    nterms : int
        At most 1891, which is radial order 60, or 496 on a hexagon.
    aperture : poppy optic, array_like, str or path-like, optional
        The weight of each sample's squared residual: an optic's amplitude transmission, or an array
        or FITS image of the map's shape.
    pixelscale : Quantity or float, optional
        The size of a pixel, if neither `opd` nor `aperture` gives it. Bare numbers are metres.
    points : Quantity or array_like, shape (N, 2), optional
        The (x, y) of scattered values, instead of pixels.
    npix : int, optional
        The number of pixels across the pupil when there are only analytic optics; 512 by default.
    wavelength : Quantity or float, optional
        Needed for a map in waves or radians, and for an optic that depends on it.
    unit : Unit or str, optional
        That of values that have none: a length, "waves" or "rad".
    recenter : bool
        Draw the result on the optical axis. If False it lies over the map, as a batch always does.

    Returns
    -------
    WavefrontFit
        Its ``wfe`` is a `FastZernikeWFE`, or a `SegmentedWFE` for a batch.

    Raises
    ------
    ValueError
        If the samples cannot determine the terms. The message says how many they can.

    Warns
    -----
    ZernikeWarning
        If a term is over 100 times as uncertain as with the same samples spread over the pupil.
        Also if a map with no aperture has patches of one value, such as 0, that may mean no data.

    Examples
    --------
    >>> wfe = poppy.ZernikeWFE(coefficients=[0, 0, 0, 35, -22, 41] * u.nm, radius=1)
    >>> struts = poppy.SecondaryObscuration(secondary_radius=0.3, support_width=0.05)
    >>> opd = wfe.sample(what="opd", npix=128, grid_size=2) * u.m
    >>> fit = fit_wfe(opd.to(u.nm), Pupil(1), 6, aperture=struts, pixelscale=2 / 128 * u.m)
    >>> fit.wfe.coefficients[3:].round(6)
    <Quantity [ 35., -22.,  41.] nm>
    """
    nterms, cut = inputs.whole(nterms, "nterms"), Cut().given(recenter=recenter)
    pupils = inputs.pupil(pupil, "pupil")
    limits.check_fit_order(order_of(nterms), "nterms", pupils.region.hexagon)
    limits.check_size((*pupils.shape, nterms, nterms), "Fit fewer terms or pupils at a time.")
    name = f"Fit to {getattr(opd, 'name', 'a map')}" if hasattr(opd, "get_opd") else "Fit to a map"
    layout = None if pupils.shape else cut.result(pupils, NO_TERMS, False, name, {})
    if pupils.shape:
        disjoint(pupil, "pupil")
    samples = sample(opd, pupils, aperture, pixelscale, points, npix, wavelength, unit)

    # Fit each pupil. One alone on a grid leaves a whole frame of residuals, which needs no copy.
    places, rows = np.arange(nterms), []
    residual: Any = None
    for i, part in enumerate(solving.parts(samples, pupils, places, "nterms")):
        who = f"pupil {i} of the batch" if pupils.shape else "the pupil"
        fit = solving.solve(part, places, who, "Pass nterms={} or less, or a pupil that they fill.")
        square = part.mean_square(fit.residual)
        np.copyto(fit.residual, np.nan, where=~part.lit)
        if part.where is None:
            residual = fit.residual
        else:
            residual = np.full(samples.values.size, np.nan) if i == 0 else residual
            residual[part.where] = fit.residual
        covariance = least_squares.noise_covariance(fit.inverse, square, part.size - nterms)
        gain = least_squares.noise_gain(fit.inverse) if part.size > nterms else np.inf
        rows.append(
            (fit.coefficients, fit.factor @ fit.coefficients, covariance, square, part.total, gain)
        )
    terms, on_aperture, covariance, squares, totals, gains = (
        np.reshape(column, pupils.shape + np.shape(column[0])) for column in zip(*rows, strict=True)
    )
    _warn_if_poor(np.max(gains), f"pupil {np.argmax(gains)}" if pupils.shape else "the pupil")
    residual = residual.reshape(samples.shape)
    _warn_if_filled(samples, residual)

    length = samples.unit
    wfe: FastZernikeWFE | SegmentedWFE
    if layout:
        wfe = FastZernikeWFE(**layout._replace(terms=terms << length).keywords())
    else:
        wfe = SegmentedWFE(pupil, terms << length, name=name)
    return WavefrontFit(
        wfe,
        residual << length,
        u.Quantity(np.sqrt(np.average(squares, weights=totals)), length),
        covariance << length**2,
        on_aperture << length,
        Origin(samples.x, samples.y, pupils, terms),
    )


def _warn_if_poor(gain: float, who: str) -> None:
    if gain == np.inf:
        problem = f"There are only as many samples in {who} as terms, so the noise is unknown"
    elif gain > _GAIN_WORTH_A_WARNING:
        problem = f"The samples fill {who} so unevenly that noise grows {gain:.2g}-fold in a term"
    else:
        return
    warn(
        f"The fit is poorly determined. {problem}; see .covariance. Fit fewer terms, or use a "
        "pupil that the samples fill, such as one with an obscuration."
    )


def _warn_if_filled(samples: Samples, residual: Array) -> None:
    """Many programs write 0 or -9999 where there is no light, and a fit takes that for data."""
    values, weights = samples.values, samples.weights
    if not samples.is_bare or (weights is not None and not weights.all()):
        return  # an aperture, or the optic's own amplitude, says what is dark
    corners = values[[0, 0, -1, -1], [0, -1, 0, -1]]
    fill = corners[0] if (corners == corners[0]).all() else 0.0
    counted = ~np.isnan(residual)
    count = np.count_nonzero(counted & (values == fill))
    if count in (0, np.count_nonzero(counted)):
        return
    # Count the level squares of 2 × 2 pixels. A line of zeros has none, and a map of rounded
    # numbers has more at its other values.
    first, level = values[:-1, :-1], counted[:-1, :-1].copy()
    for other in (np.s_[1:, :-1], np.s_[:-1, 1:], np.s_[1:, 1:]):
        level &= counted[other] & (values[other] == first)
    if 2 * np.count_nonzero(first[level] == fill) > np.count_nonzero(level):
        warn(
            f"opd is exactly {fill:g} {samples.unit} at {count} pixels in the pupil, and they were "
            "fitted as data. If they are dark, set them to NaN or give fit_wfe the aperture=. If "
            "they are data, an aperture of ones confirms it."
        )
