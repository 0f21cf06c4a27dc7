"""Functions that transform a poppy optic to a new pupil once, and return an independent optic."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, Unpack, cast

import numpy as np

from ._checks import inputs
from ._checks.containment import PupilOverflowError
from ._checks.warning import warn
from ._optics.base import optic_with
from ._optics.output_pupil import OutputPupilSpec, derived_name
from ._optics.truncation import warn_if_truncated
from ._poppy import input_optics
from ._poppy.classes import check_keywords
from ._poppy.placement import PLACEMENT, placement
from ._poppy.state import OpticState
from ._types import Number, Numbers, PoppyKeywords, Removed, Source
from .chromatic import ChromaticWFE
from .optics import FastZernikeWFE
from .pupil import Pupil

__all__ = ["rotate_pupil", "scale_pupil", "transform_wfe", "translate_pupil"]

if TYPE_CHECKING:
    # A type checker cannot tell a batch from one pupil, so the result is declared to be both.
    class _FastZernikeWFEOrList(FastZernikeWFE, Sequence["_FastZernikeWFEOrList"]):
        def __getitem__(self, index: Any) -> _FastZernikeWFEOrList: ...
        def __len__(self) -> int: ...

else:
    _FastZernikeWFEOrList = FastZernikeWFE | list


class _Options(PoppyKeywords, total=False):
    """The keywords that the three shortcut functions pass on to `transform_wfe`."""

    output_radius: Number | None
    recenter: bool
    extrapolate: bool
    aperture_stop: bool | None
    name: str | None
    wavelength: Number | None
    remove: Removed | None


class _ScaleOptions(_Options, total=False):
    center: Numbers | None
    angle: Numbers | None


class _TranslateOptions(_Options, total=False):
    scale: Numbers | None
    angle: Numbers | None


class _RotateOptions(_Options, total=False):
    scale: Numbers | None
    radius: Numbers | None
    center: Numbers | None


def transform_wfe(
    wfe: Source,
    pupil: Pupil | None = None,
    *,
    scale: Numbers | None = None,
    radius: Numbers | None = None,
    center: Numbers | None = None,
    angle: Numbers | None = None,
    output_radius: Number | None = None,
    recenter: bool = True,
    extrapolate: bool = False,
    aperture_stop: bool | None = None,
    name: str | None = None,
    wavelength: Number | None = None,
    remove: Removed | None = None,
    **poppy_kwargs: Unpack[PoppyKeywords],
) -> _FastZernikeWFEOrList:
    """Compute the Zernike coefficients of an optic over a scaled, decentered or rotated pupil.

    The result is a new optic that no longer depends on the input. Arrays of scales, radii, centers
    or angles broadcast, and give one optic for each pupil.

    Parameters
    ----------
    wfe : poppy.ZernikeWFE or similar
        The input optic, which is never modified. It may also be a `poppy.ParameterizedWFE`, a
        `poppy.ThinLens`, or an optic or fit from this package.
    pupil : Pupil, optional
        The output pupil or a batch of them, instead of `scale`, `radius`, `center` and `angle`. Use
        it for a flipped, elliptical, annular or hexagonal pupil.
    scale : float or array_like, optional
        Radius of the output pupil divided by the radius of the input optic, which is 1/β in
        Tatulli's paper. It is dimensionless, and may be a percentage. It cannot be combined with
        `radius`. The default is 1.
    radius : Quantity or array_like, optional
        Radius of the output pupil, in meters if no unit is given. The default is the radius of the
        input optic.
    center : Quantity or array_like of shape (..., 2), optional
        Position (x, y) of the output pupil's center on the input wavefront, measured from the
        optical axis, in meters if no unit is given. This selects which part of the wavefront is
        used, and so changes the coefficients. To displace the resulting optic in the beam instead,
        use `shift_x` and `shift_y`. The default is the center of the input optic.
    angle : Quantity or array_like, optional
        Rotation of the output pupil's axes, counterclockwise from +x toward +y, in degrees if no
        unit is given. The wavefront then appears rotated clockwise, and its coefficients change. To
        rotate the resulting optic in the beam instead, use `rotation`. The default is 0.
    output_radius : Quantity or float, optional
        Radius that the result has in the optical system, in meters if no unit is given. This
        magnifies the beam as a relay would, and leaves the coefficients unchanged. The default is
        the radius of the output pupil.
    recenter : bool, optional
        If True (the default), the result is centered on the optical axis, with the output pupil's
        axes along x and y. If False, it stays where the output pupil lies on the input optic.
    extrapolate : bool, optional
        Allow an output pupil that extends beyond the input pupil, by continuing the polynomials
        there. This amplifies any error in the coefficients. The default is False.
    aperture_stop : bool, optional
        Whether the result blocks the light outside the output pupil. Pass True unless another optic
        is the aperture of the system. The default is the input optic's setting.
    name : str, optional
        Name of the result. The default is derived from the name of the input optic.
    wavelength : Quantity or float, optional
        Wavelength at which to take the coefficients, in meters if no unit is given. It is needed
        only for an optic whose coefficients depend on wavelength.
    remove : int or sequence of int, optional
        Modes to set to zero in the result: either a number of leading Noll modes (3 is piston, tip
        and tilt) or a list of Noll indices. By default none is removed.
    **poppy_kwargs
        Keywords of poppy's analytic optics, such as `shift_x`, `shift_y` (meters) and `rotation`
        (degrees, counterclockwise). They position the optic in the beam, and do not change its
        coefficients.

    Returns
    -------
    FastZernikeWFE or list
        The optic with the transformed coefficients. A batch gives nested lists in its own shape,
        and a `FieldWFE` gives a `FieldWFE`. Without `wavelength`, a `ChromaticWFE` stays one too.

    Raises
    ------
    PupilOverflowError
        If the output pupil extends beyond the input pupil, unless `extrapolate` is True.

    Warns
    -----
    ZernikeWarning
        If `wfe` is a `WavefrontFit` whose residual exceeds the result on a smaller pupil.

    See Also
    --------
    ApertureTransform : The same geometry for a map, or any other optic without coefficients.
    ZernikeApertureTransform : An optic that follows later changes to the input and the pupil.
    transform_coefficients : Transform a plain array of coefficients.
    SegmentedWFE.from_wfe : Combine a batch of pupils in one optic.

    Notes
    -----
    Without `scale` or `radius`, the output pupil has the input's central obscuration or hexagonal
    outline. With either one it is a circle, and if that is concentric with an obscured input, the
    obscuration keeps its physical size. With no geometry at all, an inclined input keeps its own
    ellipse and angle.

    References
    ----------
    - E. Tatulli, "Transformation of Zernike coefficients: a Fourier based method for scaled,
      translated and rotated wavefront apertures", arXiv:1302.7106 (2013).

    Examples
    --------
    Defocus seen through a small, decentered pupil is mostly tilt:

    >>> mirror = poppy.ZernikeWFE(coefficients=[0, 0, 0, 90] * u.nm, radius=3 * u.m)
    >>> transform_wfe(mirror, scale=1 / 3, center=(2, 0) * u.m).coefficients.round(3)
    <Quantity [ 0.   , 69.282,  0.   , 10.   ,  0.   ,  0.   ] nm>
    """
    check_keywords(poppy_kwargs, transform_wfe)
    spec = OutputPupilSpec().updated(
        poppy_kwargs,
        pupil=pupil,
        scale=scale,
        radius=radius,
        center=center,
        angle=angle,
        output_radius=output_radius,
        recenter=recenter,
        extrapolate=extrapolate,
        remove=remove,
    )
    input_optics.refuse_map(wfe, "wfe", input_optics.FOR_A_TRANSFORM)
    if isinstance(wfe, ChromaticWFE) and wavelength is None:
        source, *others = input_optics.read_each_wavelength(wfe)
    else:
        source, others = input_optics.read_over_field(wfe, wavelength), []
    settings = _ResultSettings(
        name=derived_name(source.geometry.name) if name is None else name,
        aperture_stop=source.geometry.aperture_stop if aperture_stop is None else aperture_stop,
        poppy_kwargs=poppy_kwargs,
    )
    spec.warn_if_obscuration_is_lost(source.geometry)
    results = [_transform(state, spec, settings) for state in (source, *others)]
    return _by_wavelength(results, cast(ChromaticWFE, wfe), poppy_kwargs) if others else results[0]


def _by_wavelength(results: Sequence[Any], table: ChromaticWFE, keywords: PoppyKeywords) -> Any:
    """Combine the transforms of a `ChromaticWFE`'s entries, one for each of its wavelengths.

    `table` is the input optic, and `results` has its transformed optic at each wavelength. They
    become one new `ChromaticWFE`, with poppy's `keywords`, such as ``shift_x``. For a batch of
    pupils, each of the `results` is a nested list, and so is what this returns.
    """
    if isinstance(results[0], list):
        return [_by_wavelength(each, table, keywords) for each in zip(*results, strict=True)]
    name, extrapolate = results[0].name, table.extrapolate
    optic = ChromaticWFE(results, table.wavelengths, extrapolate=extrapolate, name=name, **keywords)
    # Pass on the output pupil, which the repr shows, and which is the same at every wavelength.
    vars(optic)["_transformed_to"] = vars(results[0])["_transformed_to"]
    return optic


class _ResultSettings(NamedTuple):
    """The arguments of `transform_wfe` that apply to every optic that it returns."""

    name: str
    aperture_stop: bool
    poppy_kwargs: PoppyKeywords


def _transform(source: OpticState, spec: OutputPupilSpec, settings: _ResultSettings) -> Any:
    """Transform the input `source` to the pupils that `spec` describes, and build the optics.

    `source` is a snapshot of the input's coefficients and geometry. `spec` holds the requested
    radius, center, angle and so on, which may be arrays for a batch of pupils. `settings` apply to
    every new optic. The result is one optic, or nested lists of them in the shape of the batch.
    """
    # Stopping down an obscured pupil gives each radius another obscuration ratio, but a batch can
    # have only one. Such a batch is split along its first axis. For any other, `parts` is empty.
    if parts := spec.split_by_obscuration(source.geometry):
        return [_transform(source, part, settings) for part in parts]

    pupils = spec.checked_pupil(source.geometry)  # raises outside the input, unless extrapolating
    coefficients = spec.transform(source, pupils)
    warn_if_truncated(source, pupils)  # if the input is a fit whose residual outweighs the result

    name, aperture_stop, poppy_kwargs = settings
    field = source.geometry.field  # the field of view, or None if the input has none
    # poppy's shifts, rotation and inclinations go into the geometry. Its other keywords, such as
    # oversample, become plain attributes.
    placed = placement(poppy_kwargs)
    attributes = {key: value for key, value in poppy_kwargs.items() if key not in PLACEMENT}
    optics = np.empty(pupils.shape, object)
    for index in np.ndindex(pupils.shape):
        pupil = pupils.part(index) if index else pupils  # the index is () for a single pupil
        geometry = spec.result_geometry(pupil, name, aperture_stop, placed, field)
        optic = optic_with(OpticState(geometry, coefficients[index], source.axes))
        vars(optic).update(attributes, _transformed_to=pupil)  # the repr shows that pupil
        optics[index] = optic
    return optics.tolist()  # which is the optic itself for the shape ()


_Function = TypeVar("_Function", bound=Callable[..., Any])


def _question_a_bare_number(function: _Function) -> _Function:
    """Decorate `scale_pupil`, where a plain number by position is easily taken for a ratio.

    ``scale_pupil(wfe, 0.5)`` means a radius of 0.5 m. The wrapper says so in a warning, or in the
    error if that radius does not fit in the input's pupil. Only a wrapper can tell whether an
    argument was passed by position or by keyword.
    """

    @wraps(function)
    def questioning(*arguments: Any, **keywords: Any) -> Any:
        """Call the function, and warn if its second argument was a plain number by position."""
        if len(arguments) != 2 or arguments[1] is None or inputs.has_unit(arguments[1]):
            return function(*arguments, **keywords)
        wfe, number = arguments
        # An optic without coefficients must get the function's usual error before it is read here.
        input_optics.refuse_map(wfe, "wfe", input_optics.FOR_A_TRANSFORM)
        input_radius = input_optics.read_geometry(wfe).radius_m
        if math.isclose(input_radius, 1):  # both readings agree
            return function(*arguments, **keywords)
        shown = textwrap.shorten(str(np.asarray(number, object).tolist()), 40, placeholder=" ...]")
        advice = (
            f"The second argument was taken as a radius in meters, and the input's is "
            f"{input_radius:g} m. For a ratio, pass scale={shown}. To confirm a length, pass "
            f"{shown} * u.m."
        )
        try:
            result = function(*arguments, **keywords)
        except PupilOverflowError as error:
            raise PupilOverflowError(f"{advice} {error}") from None
        warn(advice)
        return result

    return cast(_Function, questioning)


@_question_a_bare_number
def scale_pupil(
    wfe: Source,
    radius: Numbers | None = None,
    *,
    scale: Numbers | None = None,
    **options: Unpack[_ScaleOptions],
) -> _FastZernikeWFEOrList:
    """Rescale Zernike coefficients to a smaller concentric pupil.

    This stops the beam down. A central obscuration keeps its physical size.

    Parameters
    ----------
    wfe : poppy.ZernikeWFE or similar
        The input optic, which is never modified. It may also be a `poppy.ParameterizedWFE`, a
        `poppy.ThinLens`, or an optic or fit from this package.
    radius : Quantity or array_like, optional
        The new radius, in meters if no unit is given. This is a length and not a factor, so 0.8
        means 0.8 m. A plain number that is passed by position gives a warning to that effect.
    scale : float or array_like, optional
        The new radius divided by the old one, instead of `radius`. It is dimensionless, and may be
        a percentage.
    **options
        Any other keyword of `transform_wfe`, such as `aperture_stop` or `extrapolate`.

    Returns
    -------
    FastZernikeWFE or list
        A new optic with the transformed coefficients, or a list of them for an array of pupils.

    See Also
    --------
    transform_wfe : Scale, decenter and rotate at once.

    Examples
    --------
    >>> eye = poppy.ZernikeWFE(coefficients=[0, 0, 0, 0.9] * u.um, radius=3 * u.mm)
    >>> scale_pupil(eye, 2 * u.mm).rms().round(6)
    <Quantity 0.4 um>
    >>> scale_pupil(eye, scale=0.5).rms().round(6)
    <Quantity 0.225 um>
    """
    if radius is None and scale is None:
        raise TypeError("radius is missing. Pass radius=, a length, or scale=, a ratio of radii.")
    return transform_wfe(wfe, radius=radius, scale=scale, **options)


def translate_pupil(
    wfe: Source,
    center: Numbers,
    radius: Numbers | None = None,
    **options: Unpack[_TranslateOptions],
) -> _FastZernikeWFEOrList:
    """Compute Zernike coefficients over a decentered (translated) pupil.

    The output pupil must stay inside the input pupil, so pass a smaller `radius` or a `scale` too.
    To decenter a pupil of the same size, pass ``extrapolate=True``.

    Parameters
    ----------
    wfe : poppy.ZernikeWFE or similar
        The input optic, which is never modified. It may also be a `poppy.ParameterizedWFE`, a
        `poppy.ThinLens`, or an optic or fit from this package.
    center : Quantity or array_like of shape (..., 2)
        Position (x, y) of the output pupil's center on the input wavefront, measured from the
        optical axis, in meters if no unit is given. Decentering the pupil toward +x makes the
        wavefront appear displaced toward -x.
    radius : Quantity or array_like, optional
        Radius of a circular output pupil, in meters if no unit is given. By default the output
        pupil has the input's radius, central obscuration and outline.
    **options
        Any other keyword of `transform_wfe`, such as `scale` or `extrapolate`.

    Returns
    -------
    FastZernikeWFE or list
        A new optic with the transformed coefficients, or a list of them for an array of pupils.

    See Also
    --------
    transform_wfe : Scale, decenter and rotate at once.

    Examples
    --------
    Decentering the pupil on a tilted wavefront adds piston:

    >>> tilt = poppy.ZernikeWFE(coefficients=[0, 100] * u.nm, radius=2 * u.m)
    >>> translate_pupil(tilt, (1, 0) * u.m, scale=0.25).coefficients.round(6)
    <Quantity [100.,  25.,   0.] nm>
    """
    return transform_wfe(wfe, center=_required(center, "center"), radius=radius, **options)


def rotate_pupil(
    wfe: Source, angle: Numbers, **options: Unpack[_RotateOptions]
) -> _FastZernikeWFEOrList:
    """Compute Zernike coefficients over a rotated pupil.

    The pupil's axes rotate counterclockwise, so the wavefront appears rotated clockwise.

    Parameters
    ----------
    wfe : poppy.ZernikeWFE or similar
        The input optic, which is never modified. It may also be a `poppy.ParameterizedWFE`, a
        `poppy.ThinLens`, or an optic or fit from this package.
    angle : Quantity or array_like
        Direction of the output pupil's x axis, from +x toward +y, in degrees if no unit is given.
    **options
        Any other keyword of `transform_wfe`, such as `aperture_stop` or `extrapolate`.

    Returns
    -------
    FastZernikeWFE or list
        A new optic with the transformed coefficients, or a list of them for an array of pupils.

    See Also
    --------
    transform_wfe : Scale, decenter and rotate at once.

    Examples
    --------
    After a rotation by 90°, the pupil's x axis points along the old y axis:

    >>> tilt = poppy.ZernikeWFE(coefficients=[0, 0, 100] * u.nm, radius=1.2 * u.m)
    >>> rotate_pupil(tilt, 90 * u.deg).coefficients
    <Quantity [  0., 100.,   0.] nm>
    """
    return transform_wfe(wfe, angle=_required(angle, "angle"), **options)


def _required(value: Numbers | None, name: str) -> Numbers:
    if value is None:
        raise TypeError(f"{name} is missing. This function needs a value for it, not None.")
    return value
