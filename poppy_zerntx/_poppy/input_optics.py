"""Read the geometry and the Zernike coefficients of any poppy optic that has them.

An optic whose OPD may differ from what its coefficients describe raises an error.

An `OpticGeometry` has the optic's `pupil`, which is a batch with a nonempty `shape` if it has
segments, its placement (poppy's ``shift_x`` and the like), and its `field`, which is None without
field dependence. An `OpticState` adds the orthonormal Noll coefficients at one wavelength.

A `PlacedOptic` is any optic of this package, and a `ReadableOptic` is one that has coefficients. A
fit, or `FitResult`, stands for its optic, which `optic_of` returns. The "hook" is a method
``get_aberration_terms(wavelength)``, by which any optic may supply its coefficients, as stpsf's do.
`name` is the user's argument that holds the optic, for error messages.
"""

from functools import lru_cache, partial
from typing import Any

import astropy.units as u
import numpy as np
import poppy

from .._checks import inputs, units
from .._checks.containment import PupilOverflowError, relate
from .._checks.warning import warn
from .._conventions import resolve
from .._numerics.arrays import chunks
from .._numerics.geometry.placement import Geometry
from .._numerics.geometry.region import DISK, HEXAGON, Region
from .._types import Number
from . import sampling
from .classes import is_ours
from .grids import overrides
from .placement import placement_of, pupil_of
from .state import (
    CoefficientAxes,
    OpticGeometry,
    OpticState,
    PlacedOptic,
    ReadableOptic,
    WavelengthTable,
)

# Advice for `refuse_map`.
FOR_A_TRANSFORM = (
    "To see a map or any other optic through a new pupil, use ApertureTransform, which also takes "
    "another ApertureTransform as its input. For its coefficients there, use fit_wfe."
)
FOR_A_SUM = (
    "Put a map or any other optic on a pupil first, as in ApertureTransform(optic, radius=r) + "
    "wfe. For a sum of coefficients, add its fit from fit_wfe."
)
_FIT_IT = "Fit coefficients to a map or any other optic with fit_wfe, and pass that fit."


class FitResult:
    """The base class of `WavefrontFit`, which is accepted wherever its optic is."""

    wfe: Any
    residual_rms: Any

    def _unfitted(self) -> tuple[int, ...]:
        raise NotImplementedError


def optic_of(wfe: object) -> Any:
    """Return a fit's optic, or else the argument itself."""
    return wfe.wfe if isinstance(wfe, FitResult) else wfe


def optics_of(value: Any) -> list[Any] | tuple[Any, ...]:
    """List the optics in an argument that is one optic, a list, or the fit of a series."""
    if isinstance(optic_of(value), list | tuple):
        return optic_of(value)
    return [value]


_BASES = (
    (poppy.zernike.zernike_basis, DISK, "noll"),
    (poppy.zernike.hexike_basis, HEXAGON, "noll"),
    (poppy.zernike.hexike_basis_wss, HEXAGON, "wss"),
)


def read_geometry(wfe: object, name: str = "wfe", segmented: bool = False) -> OpticGeometry:
    """Read the geometry of the optic in the argument `name`.

    A `SegmentedWFE` is accepted only if `segmented` is true.
    """
    optic = _checked_optic(wfe, name)
    if not isinstance(optic, ReadableOptic):
        return _poppy_geometry(optic, name)
    geometry = optic._read_geometry()  # noqa: SLF001
    if not segmented:
        _check_single_pupil(geometry, name)
    return geometry


def read(
    wfe: object, wavelength: Number | None = None, name: str = "wfe", segmented: bool = False
) -> OpticState:
    """Read an optic's geometry and its coefficients, at its current field position if it has one.

    Only a chromatic optic needs a `wavelength`. A `SegmentedWFE` is accepted only if `segmented` is
    true. The state of a fit also has the modes that were not fitted, and the residual OPD.
    """
    optic = _checked_optic(wfe, name)
    warn_of_own_phasor(optic)
    if wavelength is not None:
        meters = inputs.length(wavelength, "wavelength")
        # An optic always gets a Quantity in meters. One that is already so is reused.
        if getattr(wavelength, "unit", None) is not u.m:
            wavelength = meters * u.m
    if isinstance(optic, ReadableOptic):
        state = own_state(optic, wavelength, name)  # from the hook, if a subclass has added it
        if not segmented:
            _check_single_pupil(state.geometry, name)
    else:
        state = OpticState(_poppy_geometry(optic, name), _coefficients(optic, wavelength, name))
    if isinstance(wfe, FitResult):
        is_an_opd = units.is_length(wfe.residual_rms.unit)  # and not a slope
        residual = wfe.residual_rms if is_an_opd else None
        return state._replace(unfitted=wfe._unfitted(), residual_rms=residual)  # noqa: SLF001
    return state


def own_state(optic: ReadableOptic, wavelength: u.Quantity | None, name: str = "wfe") -> OpticState:
    """Read one of this package's optics. A subclass's `get_aberration_terms` comes first."""
    if not has_hook(optic):
        return optic._read_state(wavelength)  # noqa: SLF001
    geometry = optic._read_geometry()._replace(field=None)  # noqa: SLF001
    return OpticState(geometry, _from_hook(optic, wavelength, name))


def warn_of_own_phasor(optic: object) -> None:
    """Warn that a subclass's `get_phasor` is left out of a result that uses only the OPD."""
    if sampling.has_own_phasor(optic):
        warn(
            f"{type(optic).__name__} overrides get_phasor, but only its OPD and transmission are "
            "used here. ApertureTransform applies the phasor itself, if it is a plane of its own."
        )


def has_hook(optic: object) -> bool:
    """Return whether an optic supplies its coefficients at each wavelength, as stpsf's do."""
    # The coefficients are those of one pupil, so they mean nothing without its radius.
    return hasattr(optic, "get_aberration_terms") and hasattr(optic, "radius")


def _from_hook(optic: Any, wavelength: u.Quantity | None, name: str) -> u.Quantity:
    """Return the coefficients from `get_aberration_terms`, in the basis of the optic's pupil."""
    if wavelength is None:
        raise ValueError(
            f"{type(optic).__name__} depends on wavelength. Pass wavelength=, as in "
            "transform_wfe(wfe, ..., wavelength=1 * u.um)."
        )
    coefficients = optic.get_aberration_terms(wavelength)
    return inputs.noll_vector(coefficients, f"{name}.get_aberration_terms()")


def read_over_field(
    wfe: object, wavelength: Number | None = None, name: str = "wfe", segmented: bool = False
) -> OpticState:
    """Read an optic's geometry and coefficients, over its whole field of view if it has one.

    The coefficients of a field-dependent optic are then a table (field mode, pupil mode), rather
    than the vector at its current field position. Only a chromatic optic needs a `wavelength`, and
    a `SegmentedWFE` is accepted only if `segmented` is true.
    """
    state = read(wfe, wavelength, name, segmented)
    if not state.geometry.field:
        return state
    table = optic_of(wfe)._read_field_table(wavelength)  # noqa: SLF001
    return state._replace(coefficients=table, axes=CoefficientAxes.FIELD_MODE_AND_MODE)


def read_each_wavelength(table: WavelengthTable) -> list[OpticState]:
    """Read a `ChromaticWFE` as `read_over_field` does, at each of its tabulated wavelengths."""
    return [read_over_field(table, wavelength) for wavelength in table.wavelengths]


def has_coefficients(wfe: object) -> bool:
    """Return whether an object is an optic or a fit whose Zernike coefficients can be read.

    An optic of the right kind with an invalid value, such as a negative radius, still raises.
    """
    try:
        read_geometry(wfe, segmented=True)
    except TypeError:
        return False
    return True


def read_if_complete(optic: object, wavelength: Number | None, name: str) -> OpticState | None:
    """Return an optic's state if its coefficients describe its whole OPD, and otherwise None.

    They do not if it has none, overrides how its OPD is computed, or has a mask that hides part of
    its pupil. Only a chromatic optic needs a `wavelength`.
    """
    try:
        geometry = read_geometry(optic, segmented=True)
        check_mask(geometry, geometry.pupil)
    except (TypeError, ValueError):
        return None
    return read(optic, wavelength, name, segmented=True)


def is_exact(optic: object) -> bool:
    """Return False for poppy's hexikes, which poppy orthogonalizes on each pixel grid."""
    factory = getattr(optic, "basis_factory", None)
    return getattr(factory, "func", factory) is not poppy.zernike.hexike_basis


def is_chromatic(wfe: Any) -> bool:
    """Return whether an optic, its input optic or one of its parts depends on wavelength."""
    wfe = optic_of(wfe)
    # A ChromaticWFE, a map in radians, or an optic that gives coefficients for each wavelength.
    if isinstance(wfe, WavelengthTable) or stores_phase(wfe) or has_hook(wfe):
        return True
    if isinstance(wfe, PlacedOptic) and hasattr(wfe, "source"):  # a transform
        return is_chromatic(wfe.source)
    return any(map(is_chromatic, getattr(wfe, "opticslist", [])))  # those of a compound optic


def stores_phase(optic: object) -> bool:
    """Return whether an optic stores radians, as a FITSOpticalElement may."""
    return bool(getattr(optic, "_opd_in_radians", False))


def check_mask(source: OpticGeometry, target: Geometry) -> None:
    """Raise if the output pupil `target` includes an area where the input's OPD is masked.

    A `poppy.ZernikeWFE` is zero outside its ``circular_aperture``, which need not match its radius
    and position, if those were assigned later or the mask was replaced.
    """
    mask = source.mask
    if mask is None:  # any other kind of optic
        return
    if not _is_circle(mask):  # only a plain CircularAperture can be tested without sampling it
        if not _transmits_everywhere(mask, target):
            raise PupilOverflowError(
                f"wfe.circular_aperture is a {type(mask).__name__}, which blocks part of the "
                "output pupil. Continue the polynomials over the whole pupil with "
                "transform_wfe(wfe, extrapolate=True), or use fit_wfe with that aperture."
            )
        return
    radius = inputs.length(mask.radius, "wfe.circular_aperture.radius")
    opening = pupil_of(placement_of(mask), radius)
    if opening == source.pupil:  # the caller already checks that `target` lies inside this
        return
    try:
        relate(opening, target, extrapolate=False)  # raises unless `target` is inside
    except PupilOverflowError:
        raise PupilOverflowError(
            "wfe was shifted or resized after it was created, but poppy still masks it to "
            f"{opening}, and the output pupil extends beyond that mask. Create a new "
            "ZernikeWFE, or use FastZernikeWFE."
        ) from None


def _is_circle(mask: poppy.OpticalElement) -> bool:
    return isinstance(mask, poppy.CircularAperture) and not overrides(
        mask, poppy.CircularAperture, "get_transmission", "get_coordinates"
    )


def _transmits_everywhere(mask: poppy.OpticalElement, target: Geometry) -> bool:
    """Return whether the aperture `mask` transmits over the whole of each pupil in `target`.

    It is tested on 64 rings of 360 points. Their `depth` runs from the center or the inner edge, at
    0, to the outer edge, at 1. It stops just short of both, where the mask's own edge may lie.
    """
    depth = np.linspace(1e-9, 1 - 1e-9, 64)[:, None]
    angle = np.radians(np.arange(360))
    on_the_disk = target.region.point(depth, angle).ravel()
    pupils = target.affine.flat()  # the maps from the unit disk to x + iy in meters, as a 1-D batch
    npupils = len(pupils.scale)
    for some in chunks(npupils, cost=len(on_the_disk), budget=1 << 20):  # to limit the memory
        z = pupils.part(np.s_[some, None]).forward(on_the_disk).ravel()  # every point of each pupil
        light = sampling.transmission_at(mask, z, wavelength=None, name="wfe.circular_aperture")
        if not light.all():
            return False
    return True


def _checked_optic(wfe: object, name: str) -> poppy.OpticalElement:
    """Return the optic that an argument stands for, which must have Zernike coefficients."""
    if isinstance(wfe, FitResult):
        if isinstance(wfe.wfe, list):
            raise TypeError(
                f"{name} is the fit of a series. Pass one frame's optic, as fit.wfe[0]."
            )
        return _checked_optic(wfe.wfe, name)
    _check_kind(wfe, name)
    return wfe


def _check_single_pupil(geometry: OpticGeometry, name: str) -> None:
    """Raise if the optic in the argument `name` has segments."""
    if geometry.pupil.shape:
        raise TypeError(
            f"{name} is a SegmentedWFE, but a wavefront on a single pupil is needed here. "
            "stitch_wfe gives coefficients over the whole mirror, to_table lists those of each "
            "segment, and ApertureTransform resamples it over a new pupil."
        )


def _check_kind(wfe: Any, name: str) -> None:
    """Raise unless the argument `name` is an optic whose coefficients describe its OPD."""
    if is_described_by_coefficients(wfe):
        return
    # The rest only chooses the error.
    refuse_map(wfe, name, advice=_FIT_IT)  # raises for a poppy optic without coefficients
    inherits_a_zernike_optic = _known_base(wfe.__class__) is not None
    if not inherits_a_zernike_optic:  # such as an array
        advice = "For an array of coefficients, use FastZernikeWFE or transform_coefficients."
        raise _not_zernike(wfe, name, f"{advice} For a map, use fit_wfe.")
    raise TypeError(
        f"{name} ({type(wfe).__name__}) overrides get_opd or get_coordinates, so its "
        "coefficients may not describe its OPD. Give it a get_aberration_terms(wavelength) "
        "method, or pass a plain ZernikeWFE. ApertureTransform accepts any optic."
    )


def refuse_map(wfe: Any, name: str, advice: str) -> None:
    """Raise, with advice that suits the caller, for a poppy optic that has no coefficients."""
    if isinstance(wfe, poppy.OpticalElement) and not (_known_base(wfe.__class__) or has_hook(wfe)):
        raise _not_zernike(wfe, name, advice)


def _not_zernike(wfe: object, name: str, advice: str) -> TypeError:
    return TypeError(
        f"{name} must be a poppy.ZernikeWFE, ParameterizedWFE or ThinLens, not "
        f"{type(wfe).__name__}. {advice}"
    )


def is_described_by_coefficients(optic: Any) -> bool:
    """Return whether an object's OPD is known to be the Zernike series that `read` returns."""
    if has_hook(optic):
        return True
    base = _known_base(optic.__class__)
    return base is not None and not overrides(optic, base, "get_opd", "get_coordinates")


@lru_cache(maxsize=64)
def _known_base(cls: type) -> type | None:
    """Return the base class of `cls` whose `get_opd` evaluates its coefficients, or else None.

    This package's classes come first, since most of them also inherit from `poppy.ZernikeWFE`.
    """
    readable = (base for base in cls.__mro__ if issubclass(base, ReadableOptic))
    ours = [base for base in readable if is_ours(base) and hasattr(base, "get_opd")]
    poppys = poppy.ZernikeWFE, poppy.ParameterizedWFE, poppy.ThinLens
    return next((base for base in (*ours, *poppys) if issubclass(cls, base)), None)


def _poppy_geometry(wfe: poppy.OpticalElement, name: str) -> OpticGeometry:
    """Read the geometry of a `ZernikeWFE`, `ParameterizedWFE` or `ThinLens`, or a similar object.

    A similar object is one with a radius and the hook. `name` is the argument that holds it.
    """
    placement = placement_of(wfe)
    region = DISK
    opd_mask = None
    if isinstance(wfe, poppy.ZernikeWFE):
        # This class alone ignores an inclination in its polynomials unless it also has a shift or a
        # rotation. Raise in that case, since its OPD would not match the pupil returned here.
        _check_inclination(placement, name)
        # Its OPD is zero outside this aperture optic, even if `aperture_stop` lets the light pass.
        # The aperture is kept so that an output pupil can be checked against it.
        opd_mask = wfe.circular_aperture
    elif isinstance(wfe, poppy.ParameterizedWFE):
        region, _ = _basis(wfe.basis_factory, name)
    radius = inputs.length_quantity(wfe.radius, f"{name}.radius")
    # pupil_diam sets the width of poppy's grid. Keep one that the user assigned, but not the
    # default that poppy gives a lens, so that a derived optic's default follows its own pupil.
    assigned = None if isinstance(wfe, poppy.ThinLens) else getattr(wfe, "pupil_diam", None)
    diameter = None if assigned is None else inputs.length(assigned, f"{name}.pupil_diam")
    return OpticGeometry(
        pupil=pupil_of(placement, inputs.length(radius, "radius"), region),
        radius=radius,
        placement=placement,
        # A ThinLens has no such attribute, but as a CircularAperture it is always a stop.
        aperture_stop=bool(getattr(wfe, "aperture_stop", isinstance(wfe, poppy.ThinLens))),
        name=getattr(wfe, "name", "Zernike WFE"),
        pupil_diam=diameter,
        mask=opd_mask,
    )


def _coefficients(
    wfe: poppy.OpticalElement, wavelength: u.Quantity | None, name: str
) -> u.Quantity:
    """Return the orthonormal Noll coefficients of an optic that is not from this package."""
    if has_hook(wfe):
        return _from_hook(wfe, wavelength, name)
    if isinstance(wfe, poppy.ThinLens):  # nwaves is center to edge, and Z4 spans 2√3
        defocus = wfe.nwaves * wfe.reference_wavelength / 12**0.5
        return inputs.noll_vector([0, 0, 0, defocus], f"{name}.nwaves")
    coefficients = inputs.noll_vector(wfe.coefficients, f"{name}.coefficients")
    if isinstance(wfe, poppy.ParameterizedWFE):
        # Its basis may be the WSS hexikes, which have their own order and normalization.
        _, convention = _basis(wfe.basis_factory, name)
        resolved = resolve(convention, "convention")
        modes = resolved.modes(len(coefficients), f"{name}.coefficients")
        return resolved.to_shortest_noll(coefficients.value, modes) << coefficients.unit
    return coefficients


def _check_inclination(placement: dict[str, float], name: str) -> None:
    """Raise for a `poppy.ZernikeWFE` whose placement poppy applies only to its mask."""
    # `placement` has only the keywords that were set. poppy moves the polynomials only if a shift
    # or a rotation is among them, even one of zero.
    has_only_inclinations = all(key.startswith("inclination") for key in placement)
    if has_only_inclinations and any(placement.values()):
        raise ValueError(
            f"{name} has an inclination but no shift or rotation, so poppy inclines its mask but "
            "not its polynomials. Create it with rotation=0 as well."
        )


def _basis(factory: object, name: str) -> tuple[Region, str]:
    """Return the region and the convention of a `ParameterizedWFE`'s ``basis_factory``."""
    # Unwrap a partial that sets only these two keywords. poppy overrides them when it evaluates the
    # basis, so they have no effect.
    if (
        isinstance(factory, partial)
        and not factory.args
        and {*factory.keywords} <= {"npix", "outside"}
    ):
        factory = factory.func
    for basis, region, convention in _BASES:  # the three that the error below names
        if factory is basis:
            return region, convention
    raise TypeError(
        f"{name}.basis_factory must be poppy.zernike.zernike_basis, hexike_basis or "
        f"hexike_basis_wss, not {getattr(factory, '__name__', factory)!r:.80}. For any other "
        "basis, use ApertureTransform or fit_wfe."
    )
