"""Least-squares fits of Zernike coefficients to OPD maps and wavefront slopes."""

from __future__ import annotations

from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ._checks import inputs
from ._conventions import ConventionLike
from ._fitting import maps
from ._fitting import slopes as _slopes
from ._fitting.chosen_modes import ChosenModes
from ._fitting.layouts import Request
from ._fitting.results import WavefrontFit
from ._fitting.solving import Task
from ._numerics.geometry.placement import Geometry
from ._numerics.zernike.basis import modes_at
from ._optics.base import optic_with
from ._optics.output_pupil import OutputPupilSpec
from ._poppy import input_optics, names
from ._poppy.segments import disjoint, numbering, segments
from ._poppy.state import OpticGeometry, OpticState
from ._types import FileName, Fill, Map, Number, Numbers, Optic, Unit
from .optics import FastZernikeWFE
from .pupil import Pupil
from .segmented import SegmentedWFE

__all__ = ["WavefrontFit", "fit_segments", "fit_slopes", "fit_wfe"]

_FINER_MAP = "Each segment needs more samples: pass a finer map, or a larger npix."


def fit_wfe(
    opd: Map,
    pupil: Pupil,
    nterms: int,
    *,
    convention: ConventionLike = "noll",
    aperture: Optic | Numbers | FileName | None = None,
    pixelscale: Number | None = None,
    points: Numbers | None = None,
    npix: int | None = None,
    wavelength: Number | None = None,
    unit: Unit | None = None,
    recenter: bool = True,
    fill: Fill | None = None,
    wrapped: bool = False,
) -> WavefrontFit[Any]:
    """Fit Zernike coefficients to an OPD map, a poppy optic or a poppy wavefront.

    The fit is weighted least squares over the valid samples inside the pupil, so the aperture may
    have a central obscuration, spiders, gaps or vignetting.

    Parameters
    ----------
    opd : Quantity, array_like, path, HDUList, poppy optic or poppy.Wavefront
        The data. An array is indexed ``[y, x]`` or ``[frame, y, x]``, with its center on the
        optical axis. NaN and masked values are ignored. A file may be a FITS image, a Zygo .dat
        file, a Zemax Wavefront Map or a CODE V GRD file; read plain text with `read_map` first.
    pupil : Pupil
        The pupil whose polynomials are fitted. Only samples inside it or on its edge are used. For
        a batch of pupils that do not overlap, each is fitted separately.
    nterms : int
        Number of modes to fit. The limit is radial order 60 (1891 Noll modes), or order 30 (496
        modes) on a hexagon.
    convention : str, Convention or sequence of (n, m), optional
        Ordering in which `nterms` counts. For example, 37 with "fringe" fits the 37 Fringe modes,
        and a list of (n, m) fits only those. The result is always in Noll's order, with zeros for
        the other modes; ``to_table(fit, convention=...)`` lists the fitted ones. The default is
        "noll".
    aperture : poppy optic, array_like or path, optional
        Weight of each sample's squared residual: the amplitude transmission of an optic, or an
        array or FITS image with the shape of the map. By default the weights are equal.
    pixelscale : Quantity or float, optional
        Size of one pixel, in meters if no unit is given. It is needed unless the input states it.
    points : Quantity or array_like of shape (..., 2), optional
        Positions (x, y) of scattered values that are not on a pixel grid, in meters if no unit is
        given.
    npix : int, optional
        Number of pixels across the pupil at which an analytic optic is sampled. The default is 512.
        For a random phase screen it counts pixels across the whole screen. With `pixelscale`, the
        optic is sampled on exactly `npix` by `npix` pixels around the optical axis.
    wavelength : Quantity or float, optional
        Wavelength, in meters if no unit is given. It is needed for data in waves or radians, for a
        wrapped phase, and for an optic that depends on it.
    unit : Unit or str, optional
        Unit of values that do not state one: a length, "waves", "rad" or "deg".
    recenter : bool, optional
        If True (the default), the fitted optic is centered on the optical axis. If False, it lies
        where `pupil` does, as the segments of a batch always do.
    fill : float, Quantity, list or False, optional
        Value or values that mark missing data, in the unit of the data if no unit is given. False
        confirms that every value is data. By default a suspected fill value gives a warning.
    wrapped : bool, optional
        Whether the values are a wrapped phase, known only modulo one wave. The fitted piston is
        then ambiguous by whole waves too. The default is False.

    Returns
    -------
    WavefrontFit
        The result. Its `wfe` is a `FastZernikeWFE`, a `SegmentedWFE` for a batch of pupils, or a
        list for a cube.

    Raises
    ------
    ValueError
        If the samples do not determine `nterms` modes. The message says how many they do determine.

    Warns
    -----
    ZernikeWarning
        If the fit is poorly determined, the data seem to contain a fill value, the pupil seems to
        miss the data, or a phase seems to be wrapped or undersampled.

    See Also
    --------
    fit_slopes : Fit wavefront slopes.
    pupil_from_mask : Find the pupil of a map.
    read_map : Read a map as a poppy optic.

    Notes
    -----
    The transmission of an optic multiplies the weights, and an optic with Zernike coefficients has
    no data outside its own pupil. A poppy wavefront or a complex array is a complex amplitude: its
    phase is treated as wrapped, its amplitude is the weight, and `fill` refers to its complex
    values.

    Examples
    --------
    >>> wfe = poppy.ZernikeWFE(coefficients=[0, 0, 0, 35, -22, 41] * u.nm, radius=1.2)
    >>> opd = wfe.sample(what="opd", npix=120, grid_size=2.4) * u.m
    >>> spiders = poppy.SecondaryObscuration(secondary_radius=0.3, support_width=0.05)
    >>> fit = fit_wfe(opd.to(u.nm), Pupil(1.2), 6, aperture=spiders, pixelscale=2 * u.cm)
    >>> fit.wfe.coefficients[3:].round(6)
    <Quantity [ 35., -22.,  41.] nm>
    """
    pupils = inputs.pupil(pupil, "pupil")
    chosen = ChosenModes.of(nterms, convention, pupils.region)
    request = Request("opd", aperture, pixelscale, points, npix, wavelength, unit, fill, wrapped)
    return _fit_map(opd, pupil, chosen, recenter, request, Task(chosen.indices, "opd", chosen))


def fit_slopes(
    slopes: Numbers,
    points: Numbers,
    pupil: Pupil,
    nterms: int,
    *,
    convention: ConventionLike = "noll",
    lenslet: Number | None = None,
    unit: Unit | None = None,
    aperture: Optic | Numbers | None = None,
    recenter: bool = True,
    fill: Fill | None = None,
) -> WavefrontFit[Any]:
    """Fit Zernike coefficients to wavefront slopes, such as those of a Shack–Hartmann sensor.

    The fit is weighted least squares. Slopes carry no information on piston, so it is zero in the
    result.

    Parameters
    ----------
    slopes : Quantity or array_like of shape (..., 2)
        Derivatives of the OPD along x and y, in a unit such as nm/m or as small angles. NaN and
        masked values are ignored. An extra leading axis makes a series of frames.
    points : Quantity or array_like of shape (..., 2)
        Position (x, y) of each pair of slopes, in meters if no unit is given.
    pupil : Pupil
        The pupil whose polynomials are fitted.
    nterms : int
        Number of modes to fit. The limit is radial order 60 (1891 Noll modes), or order 30 (496
        modes) on a hexagon.
    convention : str, Convention or sequence of (n, m), optional
        Ordering in which `nterms` counts. For example, 37 with "fringe" fits the 37 Fringe modes,
        and a list of (n, m) fits only those. The result is always in Noll's order, with zeros for
        the other modes; ``to_table(fit, convention=...)`` lists the fitted ones. The default is
        "noll".
    lenslet : Quantity or float, optional
        Side of one square lenslet, in meters if no unit is given. Each slope is then the mean over
        the illuminated part of its lenslet, and every lenslet that overlaps the pupil is used. By
        default each slope is the value at its point, and only points inside the pupil are used.
    unit : Unit or str, optional
        Unit of slopes that are plain numbers, such as "urad" or "nm / m".
    aperture : poppy optic or array_like, optional
        The weights: the amplitude transmission of an optic, or a number for each point or each
        slope. An optic also masks the parts of lenslets that it covers. By default the weights are
        equal.
    recenter : bool, optional
        If True (the default), the fitted optic is centered on the optical axis. If False, it lies
        where `pupil` does.
    fill : float, Quantity, list or False, optional
        Value or values that mark missing data, in the unit of the data if no unit is given. False
        confirms that every value is data. By default a suspected fill value gives a warning.

    Returns
    -------
    WavefrontFit
        The result. Its coefficients are in nm for slopes in nm/m, and in meters for angles. Its
        residual has the shape and unit of `slopes`.

    Raises
    ------
    ValueError
        If the slopes do not determine `nterms` modes. The message says how many they do determine.

    Warns
    -----
    ZernikeWarning
        If the fit is poorly determined, the data seem to contain a fill value, or the pupil seems
        to miss the points.

    See Also
    --------
    fit_wfe : Fit an OPD map.
    FastZernikeWFE.slopes_at : Compute the slopes of an optic.

    Examples
    --------
    >>> wfe = FastZernikeWFE(coefficients=[0, 0, 0, 35, -22, 41] * u.nm, radius=2)
    >>> points = np.dstack(np.mgrid[-1.8:1.8:10j, -1.8:1.8:10j])
    >>> fit_slopes(wfe.slopes_at(points), points, Pupil(2), 6).wfe.coefficients[3:].round(6)
    <Quantity [ 35., -22.,  41.] nm>
    """
    where = inputs.one_pupil(pupil, "pupil")
    chosen = ChosenModes.of(nterms, convention, where.region)
    request = Request("slopes", aperture, points=points, unit=unit, fill=fill)
    optic = partial(_on_one_pupil, _result_geometry(where, recenter, "Fit to slopes"))
    return _slopes.fit(slopes, where, chosen, lenslet, request, optic)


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
    fill: Fill | None = None,
    wrapped: bool = False,
) -> QTable:
    """Compute the piston, tip and tilt of each mirror segment that best match a wavefront.

    The results are the arguments of ``set_actuator`` with which a poppy segmented mirror reproduces
    the wavefront. Negate them to correct it.

    Parameters
    ----------
    wfe : poppy optic, Quantity, array_like or path
        The wavefront. An optic with Zernike coefficients is transformed exactly. Any other input of
        `fit_wfe` is fitted on the samples of each segment.
    aperture : poppy aperture or Pupil
        An aperture or mirror that `segment_pupils` accepts; a mirror's ``include_factor_of_two`` is
        taken into account. The pupils of a batch are numbered from 0, and tilt along their own
        axes.
    extrapolate : bool, optional
        Allow segments that extend beyond the pupil of `wfe`. The default is False.
    wavelength : Quantity or float, optional
        Wavelength, in meters if no unit is given. It is needed for a phase, and for an optic that
        depends on it.
    pixelscale : Quantity or float, optional
        Size of one pixel, in meters if no unit is given. It is needed unless the input states it.
    points : Quantity or array_like of shape (..., 2), optional
        Positions (x, y) of scattered values that are not on a pixel grid, in meters if no unit is
        given.
    npix : int, optional
        Number of pixels across the mirror at which an analytic optic is sampled. The default is
        512.
    unit : Unit or str, optional
        Unit of values that do not state one: a length, "waves", "rad" or "deg".
    fill : float, Quantity, list or False, optional
        Value or values that mark missing data, in the unit of the data if no unit is given. False
        confirms that every value is data. By default a suspected fill value gives a warning.
    wrapped : bool, optional
        Whether the values are a wrapped phase, known only modulo one wave. The fitted piston is
        then ambiguous by whole waves too. The default is False.

    Returns
    -------
    astropy.table.QTable
        One row for each segment, with the columns ``segment``, ``piston``, ``tip`` and ``tilt``.

    See Also
    --------
    SegmentedWFE.from_wfe : The wavefront error that remains on each segment.

    Examples
    --------
    >>> wfe = poppy.ZernikeWFE(coefficients=[0, 0, 0, 200] * u.nm, radius=2 * u.m)
    >>> mirror = poppy.dms.HexSegmentedDeformableMirror(rings=1)
    >>> for segment, piston, tip, tilt in fit_segments(wfe, mirror):
    ...     mirror.set_actuator(segment, -piston, -tip, -tilt)
    """
    pupils, radius, numbers = segments(aperture)
    spec = OutputPupilSpec(pupils).updated(extrapolate=extrapolate)
    request = Request("wfe", None, pixelscale, points, npix, wavelength, unit, fill, wrapped)
    coefficients = _coefficients_on_segments(input_optics.optic_of(wfe), pupils, spec, request)
    # An input with only piston has no tilt coefficients.
    coefficients = np.pad(coefficients, ((0, 0), (0, 2)))[:, :3]
    if getattr(aperture, "include_factor_of_two", False):
        coefficients = coefficients / 2

    # The second mode is a multiple of x, so its value at x = 1 is its slope on the unit disk.
    slope_of_tilt = modes_at(pupils.region, 1, np.ones(1, complex))[1]
    radians_per_meter = slope_of_tilt / np.reshape(radius, (-1, 1))
    angles = coefficients[:, 1:].to_value(u.m) * radians_per_meter * u.rad
    tip, tilt = angles.T.to(u.urad)
    return QTable(
        [numbers, coefficients[:, 0], tip, tilt],
        names=["segment", "piston", "tip", "tilt"],
        meta=numbering(numbers),
    )


def _coefficients_on_segments(
    wfe: Any, pupils: Geometry, spec: OutputPupilSpec, request: Request
) -> u.Quantity:
    """Return the coefficients (segment, mode) of `wfe` on the batch of segments `pupils`.

    An optic with Zernike coefficients, on one pupil or on these same segments, is transformed
    exactly by `spec`, which holds `pupils` and whether to extrapolate. Any other map or optic is
    sampled, and piston, tip and tilt are fitted on each segment. A cube of maps raises.

    `request` holds the wavelength and the user's options for sampling, such as `pixelscale`. The
    exact transform would ignore those options, so it raises if one is given.
    """
    if input_optics.has_coefficients(wfe):
        # Put any segments in the order of `pupils`, so that equal sets compare equal by `key`.
        state = input_optics.read(wfe, request.wavelength, segmented=True).aligned(pupils)
        is_segmented = bool(state.pupil.shape)  # the shape of a batch, which is () for one pupil
        if not is_segmented or state.pupil.key() == pupils.key():
            inputs.refuse(
                "an optic with Zernike coefficients",
                pixelscale=request.pixelscale,
                points=request.points,
                npix=request.npix,
                unit=request.unit,
                fill=request.fill,
                wrapped=request.wrapped or None,  # only None counts as left out
            )
            return spec.transform(state, spec.checked_pupil(state.geometry))
    piston_and_tilts = ChosenModes.of(3, "noll", pupils.region)
    task = Task(piston_and_tilts.indices, name="wfe", advice=_FINER_MAP)  # advice for a poor fit
    batch = Pupil(**pupils.keywords())
    # `recenter` has no effect on a batch.
    fit = _fit_map(wfe, batch, piston_and_tilts, recenter=True, request=request, task=task)
    if fit.residual_rms.ndim:  # an RMS for each frame
        raise ValueError(
            "wfe is a cube, but a mirror can match only one frame. Pass one frame at a time."
        )
    return fit.orthonormal_coefficients


def _fit_map(
    opd: Any, pupil: Pupil, chosen: ChosenModes, recenter: Any, request: Request, task: Task
) -> WavefrontFit[Any]:
    """Fit the `chosen` modes to `opd` on one pupil or a batch of segments.

    `opd` is a map, a file, an optic or a wavefront, and `request` says how to sample it (pixel
    scale, aperture and so on). `task` has the modes' indices and the advice for errors.

    For one pupil, the fitted optic is a `FastZernikeWFE`, which lies on the optical axis if the
    flag `recenter` is true. For a batch, it is a `SegmentedWFE`, which is never recentered.
    """
    opd = input_optics.optic_of(opd)  # an earlier fit stands for its optic
    subject = getattr(opd, "name", "a map") if hasattr(opd, "get_opd") else "a map"
    name = names.derived(f"Fit to {subject}")
    pupils = inputs.pupil(pupil, "pupil")
    recenter = inputs.flag(recenter, "recenter")
    is_batch = bool(pupils.shape)
    if is_batch:
        disjoint(pupil, "pupil")  # raises if the segments overlap
        make_segmented = partial(SegmentedWFE, pupil, name=name)
        return maps.fit(opd, pupils, chosen, request, task, make_segmented, is_moved=False)
    # Like `make_segmented`, this builds the fitted optic from one frame's coefficients.
    make_optic = partial(_on_one_pupil, _result_geometry(pupils, recenter, name))
    # Recentering moves the optic off the map, unless the pupil is already centered, upright and
    # undistorted. The result then warns that its `residual_optic` stays where the map is.
    centered = Geometry.of(pupils.radius)
    is_moved = recenter and pupils.affine != centered.affine  # the maps from the unit disk
    return maps.fit(opd, pupils, chosen, request, task, make_optic, is_moved)


def _result_geometry(pupil: Geometry, recenter: Any, name: str) -> OpticGeometry:
    """Return the fitted optic's geometry. This comes before the fit, since it may raise."""
    return OutputPupilSpec().updated(recenter=recenter).result_geometry(pupil, name)


def _on_one_pupil(geometry: OpticGeometry, coefficients: u.Quantity) -> FastZernikeWFE:
    """Build the fitted optic from one frame's orthonormal coefficients (mode,)."""
    return optic_with(OpticState(geometry, coefficients))
