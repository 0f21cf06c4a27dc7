"""The optic `ZernikeApertureTransform`, and its caches.

`_spec` holds the arguments that choose the output pupil. It is immutable, and is replaced at each
assignment, so the caches compare it by identity. The input optic may be edited in place, so they
compare the `key` of a snapshot of it, which is equal for equal contents. Each cache is a tuple
(specification, key, result), and starts as three Nones.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

import astropy.units as u

from .._checks import inputs
from .._numerics.arrays import Array
from .._numerics.geometry.placement import Geometry
from .._numerics.zernike.modes import without
from .._plan import plan
from .._poppy import input_optics, sampling
from .._poppy.classes import check_keywords
from .._poppy.placement import PLACEMENT, placement_over
from .._poppy.state import OpticGeometry, OpticState, WavelengthTable
from .._types import Number, Numbers, PoppyKeywords, Removed, Source
from ..pupil import Pupil
from . import truncation
from .fast import FastZernikeWFE
from .movable_pupil import MovablePupil
from .one_pupil import ZernikeOptic, to_circle
from .output_pupil import OutputPupilSpec, derived_name

_FOLLOWS_THE_INPUT = "It is computed from the input optic. To change it, assign source.{name}."
_BELONGS_TO_THE_INPUT = (
    "It belongs to the input optic, so assign source.{name} if that has a field."
)


class ZernikeApertureTransform(MovablePupil, ZernikeOptic[FastZernikeWFE]):
    """Zernike wavefront error seen through a scaled, decentered or rotated pupil.

    Zernike coefficients are valid only for the pupil on which they are defined. This optic takes
    another poppy optic, computes the exact coefficients of the same wavefront over a new pupil, and
    applies them in an optical system. It is recomputed whenever the input optic or the geometry
    changes. It is also available as ``poppy.ZernikeApertureTransform``.

    Parameters
    ----------
    wfe : poppy.ZernikeWFE or similar
        The input optic, which is never modified. It may also be a `poppy.ParameterizedWFE`, a
        `poppy.ThinLens`, or an optic or fit from this package.
    pupil : Pupil, optional
        The output pupil, instead of `scale`, `radius`, `center` and `angle`. Use it for a flipped,
        elliptical, annular or hexagonal pupil.
    scale : float, optional
        Radius of the output pupil divided by the radius of the input optic, which is 1/β in
        Tatulli's paper. It is dimensionless, and may be a percentage. The ratio is kept if the
        input's radius changes. It cannot be combined with `radius`. The default is 1.
    radius : Quantity or float, optional
        Radius of the output pupil, in meters if no unit is given. The default is the radius of the
        input optic.
    center : Quantity or (float, float), optional
        Position (x, y) of the output pupil's center on the input wavefront, measured from the
        optical axis, in meters if no unit is given. This selects which part of the wavefront is
        used, and so changes the coefficients. To displace the resulting optic in the beam instead,
        use `shift_x` and `shift_y`. The default is the center of the input optic.
    angle : Quantity or float, optional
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
    remove : int or sequence of int, optional
        Modes to set to zero in the result: either a number of leading Noll modes (3 is piston, tip
        and tilt) or a list of Noll indices. By default none is removed.
    **poppy_kwargs
        Keywords of poppy's analytic optics, such as `shift_x`, `shift_y` (meters) and `rotation`
        (degrees, counterclockwise). They position the optic in the beam, and do not change its
        coefficients.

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
    transform_wfe : Compute the same result once, as an independent optic.
    Pupil : Describe an output pupil of any supported shape.
    plot_transform : Plot the input, the output pupil and the result.

    Notes
    -----
    The input optic is stored as `source`. Every other parameter can be assigned later under its own
    name.

    Without `scale` or `radius`, the output pupil has the input's central obscuration or hexagonal
    outline. With either one it is a circle, and if that is concentric with an obscured input, the
    obscuration keeps its physical size.

    A `ChromaticWFE` is transformed separately at each wavelength. So is an input with a
    ``get_aberration_terms(wavelength)`` method, such as the Roman model of stpsf.

    References
    ----------
    - E. Tatulli, "Transformation of Zernike coefficients: a Fourier based method for scaled,
      translated and rotated wavefront apertures", arXiv:1302.7106 (2013).
    - R. J. Noll, "Zernike polynomials and atmospheric turbulence", J. Opt. Soc. Am. 66, 207 (1976).

    Examples
    --------
    Halving the radius of the pupil leaves a quarter of the defocus:

    >>> mirror = poppy.ZernikeWFE(coefficients=[0, 0, 0, 100] * u.nm, radius=1.2 * u.m)
    >>> beam = ZernikeApertureTransform(mirror, scale=0.5, aperture_stop=True)
    >>> beam.radius, beam.rms().round(6)
    (<Quantity 0.6 m>, <Quantity 25. nm>)

    Decentering the pupil adds tilt, which is Noll's Z2:

    >>> beam.center = (0.3, 0) * u.m
    >>> beam.coefficients[1].round(1)
    <Quantity 43.3 nm>

    The result is an ordinary plane of an optical system:

    >>> system = poppy.OpticalSystem(npix=128)
    >>> _ = system.add_pupil(beam)
    >>> _ = system.add_detector(pixelscale=0.02, fov_pixels=32)
    >>> system.calc_psf(1 * u.um)[0].data.shape
    (64, 64)
    """

    _refused_attributes = ZernikeOptic._refused_attributes | {  # noqa: SLF001
        "coefficients": _FOLLOWS_THE_INPUT,
        "orthonormal_coefficients": _FOLLOWS_THE_INPUT,
        "matrix": "It follows from the two pupils. To change it, assign pupil.",
        "obscuration": "Assign pupil = Pupil(..., obscuration=...).",
        "outline": "Assign pupil = Pupil(..., outline=...).",
        "wfe": "The input optic is stored as .source, so assign that.",
    }
    _ignored_attributes = MovablePupil._ignored_attributes | {  # noqa: SLF001
        "field_position": _BELONGS_TO_THE_INPUT,
        "field_coefficients": _BELONGS_TO_THE_INPUT,
    }
    _checked_attributes = PLACEMENT
    # Each cache holds the specification, a key for the input optic, and the result.
    _last_pupil: tuple[object, object, Geometry | None] = None, None, None
    _last_transform: tuple[object, object, u.Quantity] = None, None, None

    def __init__(
        self,
        wfe: Source,
        pupil: Pupil | None = None,
        *,
        scale: Number | None = None,
        radius: Number | None = None,
        center: Numbers | None = None,
        angle: Number | None = None,
        output_radius: Number | None = None,
        recenter: bool = True,
        extrapolate: bool = False,
        aperture_stop: bool | None = None,
        name: str | None = None,
        remove: Removed | None = None,
        **poppy_kwargs: Unpack[PoppyKeywords],
    ) -> None:
        check_keywords(poppy_kwargs, ZernikeApertureTransform)
        input_optics.refuse_map(wfe, "wfe", input_optics.FOR_A_TRANSFORM)
        self.source = input_optics.optic_of(wfe)
        self._fit = truncation.fit_state(wfe)
        self.aperture_stop = aperture_stop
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
        # Report invalid coefficients now rather than during a propagation.
        if input_optics.is_chromatic(wfe):
            source = input_optics.read_geometry(wfe)
        else:
            source = input_optics.read(wfe).geometry
        self._set_spec(spec, source)
        super().__init__(derived_name(source.name) if name is None else name, poppy_kwargs)

    @property
    def scale(self) -> float:
        """Radius of the output pupil divided by the input optic's radius. It may be assigned."""
        if self._spec.scale is not None:
            return self._spec.scale
        source = self._input_geometry()
        return self._spec.output_pupil(source).radius / source.radius_m

    @scale.setter
    def scale(self, value: Number | None) -> None:
        self._update(scale=value, radius=None)

    @property
    def recenter(self) -> bool:
        """Whether the result is centered on the optical axis. It may be assigned."""
        return self._spec.recenter

    @recenter.setter
    def recenter(self, value: bool) -> None:
        self._update(recenter=value)

    @property
    def remove(self) -> tuple[int, ...]:
        """Noll indices of the modes that are set to zero in the result. It may be assigned."""
        return tuple(index + 1 for index in self._spec.remove)

    @remove.setter
    def remove(self, value: Removed | None) -> None:
        self._update(remove=value)

    @property
    def extrapolate(self) -> bool:
        """Whether the output pupil may extend beyond the input pupil. It may be assigned."""
        return self._spec.extrapolate

    @extrapolate.setter
    def extrapolate(self, value: bool) -> None:
        self._update(extrapolate=value)

    @property
    def aperture_stop(self) -> bool:
        """Whether light outside the output pupil is blocked. Assign None to follow the input."""
        return self._input_geometry().aperture_stop if self._stop is None else self._stop

    @aperture_stop.setter
    def aperture_stop(self, value: bool | None) -> None:
        self._stop = None if value is None else inputs.flag(value, "aperture_stop")

    @property
    def coefficients(self) -> u.Quantity:
        """Copy of the Noll coefficients of the circle polynomials. To change it, edit `source`."""
        state = self._read_state(None)
        return to_circle(state.coefficients, state.pupil.region)

    @property
    def matrix(self) -> Array:
        """Copy of the matrix that takes the input's orthonormal coefficients to this optic's.

        Its shape is (output mode, input mode), and the output runs to the end of a radial order.
        """
        # Only the number of coefficients matters, so any valid wavelength will do.
        state = input_optics.read(self.source, _any_wavelength(self))
        transform = plan(
            nterms=len(state.coefficients),
            name="wfe",  # the constructor's argument, for an error about too many modes
            source=state.pupil,
            target=self._spec.checked_pupil(state.geometry),
            convention="noll",
            output_convention="noll",
            extrapolate=True,  # only to skip a second check of the pupil
        )
        matrix = transform.matrix()
        # Zero the rows of the removed modes. `without` acts on the last axis, hence the transposes.
        return without(matrix.T, self._spec.remove).T

    def _check_assignment(self, name: str, value: Any) -> None:
        """Raise or warn if assigning `value` to the attribute `name` would have no effect.

        The base class looks the name up in fixed tables. Two cases depend on this optic's state:
        ``shift_x`` and the like, which are in `PLACEMENT`, and `field_position`.
        """
        if name in PLACEMENT:
            # Only validate: this raises if recenter is False, since the optic then stays in place.
            self._spec.updated(poppy_kwargs={name: value})
            return
        # The base class only warns that field_position has no effect. If the input varies over a
        # field of view, the user surely meant to move within it, so raise. A subclass that defines
        # field_position is left to handle it.
        is_field_position = name == "field_position" and not hasattr(type(self), name)
        if is_field_position and self._input_geometry().field:
            advice = _BELONGS_TO_THE_INPUT.format(name=name)
            raise AttributeError(f"{name} cannot be assigned. {advice}")
        super()._check_assignment(name, value)

    def _check_source(self, optic: Any) -> None:
        input_optics.refuse_map(optic, "source", input_optics.FOR_A_TRANSFORM)
        input_optics.read_geometry(optic, "source")

    def _input_geometry(self) -> OpticGeometry:
        return input_optics.read_geometry(self.source)

    def _read_state(self, wavelength: u.Quantity | None) -> OpticState:
        source = input_optics.read(self.source, wavelength)
        target = self._checked_pupil(self._spec, source.geometry)
        coefficients = self._cached_coefficients(source, target)
        return OpticState(self._result_geometry(source.geometry, target), coefficients)

    def _read_field_table(self, wavelength: u.Quantity | None) -> u.Quantity:
        source = input_optics.read_over_field(self.source, wavelength)
        return self._spec.transform(source, self._checked_pupil(self._spec, source.geometry))

    def _checked_pupil(self, spec: OutputPupilSpec, source: OpticGeometry) -> Geometry:
        """Return the output pupil of `spec` on the input `source`, which it must lie inside.

        With `spec.extrapolate` it may extend beyond the input. A batch of pupils is refused. The
        last result is kept, because poppy reads the optic again at every wavelength.
        """
        key = source.key
        last_spec, last_key, target = self._last_pupil
        if target is None or spec is not last_spec or key != last_key:
            target = spec.checked_pupil(source)
            is_a_batch = bool(target.shape)
            if is_a_batch:
                raise ValueError(
                    f"pupil is a batch of shape {target.shape}, but this optic has a single output "
                    "pupil. Index the batch, or use transform_wfe, which returns a list."
                )
            self._last_pupil = spec, key, target
        elif not spec.extrapolate:
            # A poppy.ZernikeWFE's circular_aperture can be edited without changing the key, so
            # check again that it does not block part of the cached pupil.
            input_optics.check_mask(source, target)
        return target

    def _cached_coefficients(self, source: OpticState, target: Geometry) -> u.Quantity:
        """Return the coefficients of the input `source` on the output pupil `target`.

        They are computed again only if the input or the specification has changed.
        """
        spec = self._spec
        key = source.key
        last_spec, last_key, coefficients = self._last_transform
        if spec is not last_spec or key != last_key:
            coefficients = spec.transform(source, target)
            self._last_transform = spec, key, coefficients
        return coefficients

    if not TYPE_CHECKING:  # otherwise type checkers would accept any attribute

        def __getattr__(self, name: str) -> float:
            # poppy looks for shift_x and the like with hasattr. With recenter=False they follow the
            # output pupil.
            if name in PLACEMENT and not self._spec.recenter:
                placed = placement_over(self._spec.output_pupil(self._input_geometry()))
                if name in placed:
                    return placed[name]
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")


def _any_wavelength(optic: ZernikeApertureTransform) -> Number:
    """Return a wavelength at which the input can be read, to learn its number of coefficients."""
    tables = (part for part in sampling.with_inputs(optic) if isinstance(part, WavelengthTable))
    return next((table.wavelengths[0] for table in tables), 1 * u.um)
