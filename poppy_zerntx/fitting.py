"""From a map of the optical path difference, or from its slopes, to coefficients."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import QTable

from ._checks import inputs, limits
from ._checks.containment import ROUNDING
from ._fitting import doubts, phase, solving
from ._fitting.images import image, of_array
from ._fitting.layouts import Request, scattered
from ._fitting.results import Origin, WavefrontFit
from ._fitting.samples import sample, weights_of
from ._fitting.solving import Cures, Part
from ._numerics.arrays import Array
from ._numerics.drawing.segments import members
from ._numerics.fitting import least_squares
from ._numerics.geometry.placement import Geometry
from ._numerics.zernike.basis import modes_at
from ._numerics.zernike.modes import order_of
from ._optics.cut import Cut
from ._poppy import sources
from ._poppy.segments import disjoint, numbering, segments
from ._poppy.sources import NO_TERMS
from ._types import FileName, Map, Number, Numbers, Optic, Unit
from .optics import FastZernikeWFE
from .pupil import Pupil
from .segmented import SegmentedWFE

__all__ = ["WavefrontFit", "fit_segments", "fit_slopes", "fit_wfe"]

_OF_SEGMENTS = Cures(*["Each segment needs more samples: pass a finer map, or a larger npix."] * 2)


def fit_wfe(
    opd: Map | fits.HDUList,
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
    fill: Number | bool | None = None,
    wrapped: bool = False,
) -> WavefrontFit[Any]:
    """The weighted least-squares fit of a pupil's first Noll terms to a map, on any aperture.

    Parameters
    ----------
    opd : poppy optic or Wavefront, str, path-like, HDUList or Quantity
        An optic is asked what it draws, and its transmission counts as an aperture. A wavefront's
        phase is taken as wrapped, with its amplitude as the weight. A file is one that `read_map`
        reads. An array is indexed ``[y, x]`` with its centre on the axis, or ``[frame, y, x]``.
        NaN and masked values are no data, and so is all outside a Zernike source's region.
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
        For analytic optics, the number of pixels across the pupil; 512 by default. For a random
        screen it is the number across the screen, and with `pixelscale` that across the whole grid.
    wavelength : Quantity or float, optional
        Needed for a phase, in waves or radians or wrapped, and for an optic that depends on it.
    unit : Unit or str, optional
        That of values that have none: a length, "waves" or "rad".
    recenter : bool
        Draw the result on the optical axis. If False it lies over the map, as a batch always does.
    fill : float, Quantity or False, optional
        The value that means no data, in the map's unit. False says that every value is data.
    wrapped : bool
        Whether the values are known only up to whole waves. The piston is then, too.

    Returns
    -------
    WavefrontFit
        Its ``wfe`` is a `FastZernikeWFE`, or a `SegmentedWFE` for a batch, or a list for a cube.

    Raises
    ------
    ValueError
        If the samples cannot determine the terms. The message says how many they can.

    Warns
    -----
    ZernikeWarning
        If a term is over 100 times as uncertain as with the same samples spread over the pupil. If
        a fill value seems to be fitted, the pupil seems to miss the data, or a phase looks wrapped
        or is too steep for its pixels.

    Examples
    --------
    >>> wfe = poppy.ZernikeWFE(coefficients=[0, 0, 0, 35, -22, 41] * u.nm, radius=1)
    >>> struts = poppy.SecondaryObscuration(secondary_radius=0.3, support_width=0.05)
    >>> opd = wfe.sample(what="opd", npix=128, grid_size=2) * u.m
    >>> fit = fit_wfe(opd.to(u.nm), Pupil(1), 6, aperture=struts, pixelscale=2 / 128 * u.m)
    >>> fit.wfe.coefficients[3:].round(6)
    <Quantity [ 35., -22.,  41.] nm>
    """
    request = Request("opd", aperture, pixelscale, points, npix, wavelength, unit, fill, wrapped)
    return _fit_map(sources.unwrapped(opd), pupil, nterms, recenter, request, Cures())


def fit_slopes(
    slopes: u.Quantity,
    points: Numbers,
    pupil: Pupil,
    nterms: int,
    *,
    aperture: Optic | Numbers | None = None,
    recenter: bool = True,
) -> WavefrontFit[FastZernikeWFE]:
    """The weighted least-squares fit of a pupil's first Noll terms to a wavefront's slopes.

    Parameters
    ----------
    slopes : Quantity, shape (..., 2)
        The derivatives along the plane's x and y, as ``slopes_at`` gives them: in a unit such as
        nm/m, or as small angles. NaN and masked values are no data. Each is the slope at its point,
        not the mean over a lenslet.
    points : Quantity or array_like, shape (..., 2)
        The (x, y) of each pair of slopes. Only those in the pupil count.
    pupil : Pupil
        One pupil, with any region.
    nterms : int
        At least 2, and within the limits of `fit_wfe`. Slopes do not show piston, which is zero.
    aperture : poppy optic or array_like, optional
        The weights: an optic's amplitude transmission, or a number for each point or each slope.
    recenter : bool
        Draw the result on the optical axis. If False it lies over the points.

    Returns
    -------
    WavefrontFit
        Its terms are in nm for slopes in nm/m, and so on; for angles they are in metres. Its
        residual is in the shape and unit of `slopes`.

    Raises
    ------
    ValueError
        If the slopes cannot determine the terms. The message says how many they can.

    Examples
    --------
    >>> wfe = FastZernikeWFE(coefficients=[0, 0, 0, 35, -22, 41] * u.nm, radius=1)
    >>> lenslets = np.dstack(np.mgrid[-0.9:0.9:10j, -0.9:0.9:10j])
    >>> fit_slopes(wfe.slopes_at(lenslets), lenslets, Pupil(1), 6).wfe.coefficients[3:].round(6)
    <Quantity [ 35., -22.,  41.] nm>
    """
    nterms, where = inputs.whole(nterms, "nterms", 2), inputs.one_pupil(pupil, "pupil")
    limits.check_fit_order(order_of(nterms), "nterms", where.region.hexagon)
    layout = Cut().given(recenter=recenter).result(where, NO_TERMS, False, "Fit to slopes", {})
    data = of_array(slopes, "slopes")
    size = _length_of_a_slope(data.unit)
    part = _slopes_in(where, order_of(nterms), data, points, aperture)
    found, residual = solving.fit_parts([part], (), data.values.shape, nterms - 1, Cures())
    solving.warn_if_poor(found.gain, (), Cures())

    # The design's columns are mixtures of the modes. This matrix leads back to the modes' terms.
    design: Any = part.design
    to_terms = design.mixtures[:nterms, : nterms - 1] * (where.radius * size.value)
    terms = to_terms @ found.terms
    covariance = np.diag(np.r_[0, np.full(nterms - 1, np.inf)])
    if np.isfinite(found.gain):
        covariance = to_terms @ found.covariance @ to_terms.T
    at_points = least_squares.Scatter(where.region, design.points, design.order)
    rows = (
        modes[:nterms] * np.sqrt(part.weights[some] / part.total)
        for some, modes in at_points.blocks()
    )
    on_aperture = least_squares.triangular_factor((block.T for block in rows), nterms) @ terms
    return WavefrontFit(
        FastZernikeWFE(**layout._replace(terms=terms << size.unit).keywords()),
        residual << data.unit,
        np.sqrt(found.square) * data.unit,
        covariance << size.unit**2,
        on_aperture << size.unit,
    )


def fit_segments(
    wfe: Map,
    aperture: Pupil | Optic,
    *,
    extrapolate: bool = False,
    wavelength: Number | None = None,
    pixelscale: Number | None = None,
    points: Numbers | None = None,
    npix: int | None = None,
    unit: Unit | None = None,
    fill: Number | bool | None = None,
    wrapped: bool = False,
) -> QTable:
    """Each segment's piston, tip and tilt that best match a global wavefront.

    Parameters
    ----------
    wfe : poppy optic, str, path-like or Quantity
        The global wavefront. A source that `transform_wfe` takes is fitted exactly, and any other
        optic or map on each segment's own samples.
    aperture : poppy aperture or Pupil
        One that `segment_pupils` takes; a mirror's ``include_factor_of_two`` is allowed for. Or a
        batch of pupils, which are numbered from 0 and tilt along their own axes.
    extrapolate, wavelength
        As for `transform_wfe`.
    pixelscale, points, npix, unit, fill, wrapped
        For a map, as for `fit_wfe`.

    Returns
    -------
    astropy.table.QTable
        Columns ``segment``, ``piston``, ``tip`` and ``tilt``: the arguments of ``set_actuator``
        with which the mirror draws the least-squares fit. Negate them to correct the wavefront.

    Examples
    --------
    >>> wfe = poppy.ZernikeWFE(coefficients=[0, 0, 0, 200] * u.nm, radius=2 * u.m)
    >>> mirror = poppy.dms.HexSegmentedDeformableMirror(rings=1)
    >>> for segment, piston, tip, tilt in fit_segments(wfe, mirror):
    ...     mirror.set_actuator(segment, -piston, -tip, -tilt)
    """
    pupils, radius, numbers = segments(aperture)
    cut = Cut(pupils).given(extrapolate=extrapolate)
    wfe = sources.unwrapped(wfe)
    source = (
        sources.read(wfe, wavelength, segmented=True).aligned(pupils)
        if sources.has_terms(wfe)
        else None
    )
    if source and (not source.pupil.shape or source.pupil.key() == pupils.key()):
        sampling = {
            "pixelscale": pixelscale,
            "points": points,
            "npix": npix,
            "unit": unit,
            "fill": fill,
        }
        inputs.refuse("a wavefront with Zernike terms", **sampling, wrapped=wrapped or None)
        terms = cut.terms(source, cut.checked_target(source))
    else:
        request = Request("wfe", None, pixelscale, points, npix, wavelength, unit, fill, wrapped)
        terms = _fit_map(
            wfe, Pupil(**pupils.keywords()), 3, True, request, _OF_SEGMENTS
        ).orthonormal_coefficients
        if terms.ndim > 2:
            raise ValueError("wfe is a cube, and a mirror takes one frame. Pass one at a time.")
    fit: u.Quantity = np.pad(terms, ((0, 0), (0, 2)))[:, :3]  # piston alone has no slopes
    if getattr(aperture, "include_factor_of_two", False):
        fit = fit / 2
    # The second mode is a multiple of x, so its value at x = 1 is its slope on the unit disk.
    steepness = modes_at(pupils.region, 1, np.ones(1, complex))[1] / np.reshape(radius, (-1, 1))
    slopes = fit[:, 1:].to_value(u.m) * steepness * u.rad
    return QTable(
        [numbers, fit[:, 0], *slopes.T.to(u.urad)],
        names=["segment", "piston", "tip", "tilt"],
        meta=numbering(numbers),
    )


def _fit_map(
    opd: Any, pupil: Any, nterms: Any, recenter: Any, request: Request, cures: Cures
) -> WavefrontFit[Any]:
    nterms, cut = inputs.whole(nterms, "nterms"), Cut().given(recenter=recenter)
    pupils = inputs.pupil(pupil, "pupil")
    limits.check_fit_order(order_of(nterms), "nterms", pupils.region.hexagon)
    limits.check_size((*pupils.shape, nterms, nterms), "Fit fewer terms or pupils at a time.")
    name = sources.short(
        f"Fit to {getattr(opd, 'name', 'a map') if hasattr(opd, 'get_opd') else 'a map'}"
    )
    drawn = None if pupils.shape else cut.result(pupils, NO_TERMS, False, name, {})
    if pupils.shape:
        disjoint(pupil, "pupil")

    samples = sample(opd, pupils, request)
    smooth = (
        phase.unwrapped(samples, pupils, order_of(nterms), request.name)
        if samples.wrapped
        else samples
    )
    found, residual = solving.fit(smooth, pupils, nterms, cures)
    doubts.check(samples, pupils, residual, request)

    def optic(terms: u.Quantity) -> FastZernikeWFE | SegmentedWFE:
        if drawn:
            return FastZernikeWFE(**drawn._replace(terms=terms).keywords())
        return SegmentedWFE(pupil, terms, name=name)

    # The fit was made in the values' own unit, which may be waves.
    factor, unit, frames = samples.size.value, samples.size.unit, residual.shape[:-2]
    terms = factor * found.terms << unit
    if factor != 1:
        residual *= factor
    square = np.average(found.square.reshape(*frames, -1), -1, found.total.reshape(*frames, -1))
    layout = samples.layout
    is_moved = bool(drawn) and cut.recenter and pupils.place != Geometry.of(pupils.radius).place
    return WavefrontFit(
        list(map(optic, terms)) if frames else optic(terms),
        None if layout.window else residual.reshape(frames + layout.shape) << unit,
        u.Quantity(factor * np.sqrt(square), unit),
        factor**2 * found.covariance << unit**2,
        factor * found.on_aperture << unit,
        Origin(layout, pupils, terms.value, residual, samples.amplitude, is_moved),
    )


def _length_of_a_slope(unit: Any) -> u.Quantity:
    """By how much a slope of one of this unit rises in a metre."""
    if unit is None or not unit.is_equivalent((u.one, u.rad)):
        raise u.UnitsError(
            "slopes must have a unit such as u.nm / u.m, or one of angle such as u.urad."
        )
    if unit.is_equivalent(u.rad):
        return unit.to(u.rad) * u.m
    rise = [base for base, power in zip(unit.bases, unit.powers, strict=True) if power == 1]
    return (unit * u.m).to(
        length := rise[0] if rise and rise[0].is_equivalent(u.m) else u.m
    ) * length


def _slopes_in(pupil: Geometry, order: int, data: Any, points: Any, aperture: Any) -> Part:
    """The slopes in the pupil as samples, two for each point."""
    shape = data.values.shape
    if shape[-1] != 2 or np.shape(inputs.pair(points, "points", u.m)) != shape[:-1]:
        raise ValueError(
            f"slopes has the shape {shape}. It and points must both have one shape (..., 2), with "
            "x and y on the last axis."
        )
    layout = scattered(points, shape[:-1], "slopes")
    mask = None if aperture is None else image(aperture, "aperture")
    weights = np.ones(shape) if data.amplitude is None else 1.0 * data.amplitude
    if (given := weights_of(aperture, mask, layout, None, "slopes", shape)) is not None:
        weights *= given if given.shape == shape else given[..., None]
    found = members(pupil, layout.x, layout.y, ROUNDING)
    where: Array = (2 * found.where[:, None] + [0, 1]).ravel()
    # Where one radius along the plane's x, and along its y, leads on the unit disk.
    steps = np.tile(pupil.place.linear.backward(pupil.radius * np.array([1, 1j])), len(found.where))
    design = least_squares.Slopes(pupil.region, found.points.repeat(2), steps, order)
    return Part.of(design, where, data.values.ravel()[where], weights.ravel()[where], True)
