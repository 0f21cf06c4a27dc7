"""One optic for the wavefront error of all the segments of a mirror."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import astropy.units as u
import numpy as np

from ._checks import inputs, limits
from ._checks.warning import warn
from ._conventions import NOLL, ConventionLike, resolve
from ._numerics.arrays import Array
from ._numerics.evaluation import segments
from ._numerics.geometry.placement import Geometry, xy
from ._optics.base import NO_OTHER_MASK, BaseWFE, holds
from ._optics.element import OF_A_TRANSFORM
from ._optics.output_pupil import OutputPupilSpec
from ._optics.truncation import warn_if_truncated
from ._poppy import input_optics, names
from ._poppy.classes import PUPIL_KEYWORDS
from ._poppy.grids import pixels
from ._poppy.placement import PLACEMENT
from ._poppy.segments import disjoint
from ._poppy.state import CoefficientAxes, OpticGeometry, OpticState
from ._types import Number, Optic, Removed, Source, Terms
from .pupil import Pupil

__all__ = ["SegmentedWFE"]


@holds(CoefficientAxes.SEGMENT_AND_MODE)
class SegmentedWFE(BaseWFE["SegmentedWFE"]):
    """Wavefront error with its own Zernike coefficients on each segment of a mirror.

    The OPD between the segments is zero. Adding another segmented optic, or a wavefront that covers
    all the segments, works segment by segment.

    Parameters
    ----------
    pupils : Pupil or poppy aperture
        The segments: a one-dimensional batch of pupils, or an aperture that `segment_pupils`
        accepts. They may touch but not overlap. The optic takes over an aperture's
        `pupil_diam` if that contains all the segments.
    coefficients : Quantity, array_like of shape (segments, nterms) or dict
        Coefficients in each segment's own basis, such as the hexikes, in meters if no unit is
        given. A dict maps a Noll index to one value for all the segments, or to one value for each.
    convention : str, Convention or sequence of (n, m), optional
        Ordering and normalization of `coefficients`; see `Convention`. The default is "noll".
    aperture_stop : bool, optional
        Whether the optic blocks the light outside the segments. The default is False.
    name : str, optional
        Name of the optic. The default is "Segmented WFE".

    See Also
    --------
    fit_wfe : Fit each segment of a map.
    stitch_wfe : Convert the segments to coefficients over the whole mirror.

    References
    ----------
    - V. N. Mahajan and G.-m. Dai, "Orthonormal polynomials in wavefront analysis: analytical
      solution", J. Opt. Soc. Am. A 24, 2994 (2007).

    Examples
    --------
    >>> aperture = poppy.MultiHexagonAperture(rings=1)
    >>> SegmentedWFE(aperture, {1: [30, -30] * 3 * u.nm, 4: 40 * u.nm}).rms().round(6)
    <Quantity 50. nm>
    """

    _refused_attributes: ClassVar[dict[str, str]] = {
        **dict.fromkeys(
            ("coefficients", "convention"),
            "It would have no effect. Assign orthonormal_coefficients.",
        ),
        **dict.fromkeys(
            ("pupils", *PLACEMENT),
            "It would have no effect. Create a new SegmentedWFE on other pupils.",
        ),
        "circular_aperture": NO_OTHER_MASK,
    }
    _ignored_attributes = BaseWFE._ignored_attributes | {  # noqa: SLF001
        **dict.fromkeys(PUPIL_KEYWORDS, "Create a new SegmentedWFE on Pupil(..., {name}=...)."),
        **dict.fromkeys(
            OF_A_TRANSFORM,
            "Create a ZernikeApertureTransform(stitch_wfe(optic, whole_pupil, nterms)), and assign "
            "{name} on that.",
        ),
    }

    def __init__(
        self,
        pupils: Pupil | Optic,
        coefficients: Terms,
        *,
        convention: ConventionLike = "noll",
        aperture_stop: bool = False,
        name: str | None = "Segmented WFE",
    ) -> None:
        super().__init__("Segmented WFE" if name is None else name, {})
        self._pupils = disjoint(pupils, "pupils")
        self.aperture_stop = aperture_stop
        self._coefficients = self._checked(coefficients, "coefficients", convention)
        if hasattr(pupils, "pupil_diam"):
            # poppy's grid for an aperture ignores its shift and rotation, and so may crop it.
            diameter = inputs.length(pupils.pupil_diam, "pupils.pupil_diam")
            if _least_grid(self._pupils) <= diameter * (1 + 1e-9):
                self._diameter = diameter

    @classmethod
    def from_wfe(
        cls,
        wfe: Source,
        pupils: Pupil | Optic,
        *,
        remove: Removed | None = None,
        extrapolate: bool = False,
        aperture_stop: bool | None = None,
        name: str | None = None,
        wavelength: Number | None = None,
    ) -> SegmentedWFE:
        """Compute the coefficients of a global wavefront over each segment.

        Parameters
        ----------
        wfe : poppy.ZernikeWFE or similar
            The input optic, which is never modified. It may also be a `poppy.ParameterizedWFE`, a
            `poppy.ThinLens`, or an optic or fit from this package.
        pupils : Pupil or poppy aperture
            The segments: a one-dimensional batch of pupils, or an aperture that `segment_pupils`
            accepts.
        remove : int or sequence of int, optional
            Modes to set to zero on each segment: a number of leading Noll modes, or a list of Noll
            indices. 3 leaves what piston, tip and tilt cannot correct. By default none is removed.
        extrapolate : bool, optional
            Allow segments that extend beyond the input pupil. The default is False.
        aperture_stop : bool, optional
            Whether the result blocks the light outside the segments. The default is the input
            optic's setting.
        name : str, optional
            Name of the result. The default is derived from the name of the input optic.
        wavelength : Quantity or float, optional
            Wavelength at which to take the coefficients, in meters if no unit is given. It is
            needed only for an optic whose coefficients depend on wavelength.

        Returns
        -------
        SegmentedWFE
            A new optic that no longer depends on the input.

        Examples
        --------
        >>> focus = poppy.ZernikeWFE(coefficients=[0, 0, 0, 160] * u.nm, radius=4)
        >>> mirror = poppy.MultiCircularAperture(rings=1, segment_radius=1)
        >>> SegmentedWFE.from_wfe(focus, mirror, remove=3).rms().round(6)
        <Quantity 10. nm>
        """
        spec = OutputPupilSpec(disjoint(pupils, "pupils")).updated(
            remove=remove, extrapolate=extrapolate
        )
        advice = "For a map, use fit_wfe(map, segment_pupils(aperture), nterms).wfe."
        input_optics.refuse_map(wfe, "wfe", advice)
        state = input_optics.read(wfe, wavelength)
        source = state.geometry
        target = spec.checked_pupil(source)
        warn_if_truncated(state, target)
        if source.field:
            warn(
                "A SegmentedWFE has no field dependence, so the result is the wavefront at "
                f"{source.field.shown_position} only. Pass wfe.at(position) to confirm that."
            )
        return cls(
            pupils,
            spec.transform(state, target),
            aperture_stop=source.aperture_stop if aperture_stop is None else aperture_stop,
            name=names.derived(f"{source.name} on segments") if name is None else name,
        )

    @property
    def pupils(self) -> Pupil:
        """The segments, as a batch of pupils."""
        return Pupil(**self._pupils.keywords())

    @property
    def orthonormal_coefficients(self) -> u.Quantity:
        """Copy of the Noll coefficients, of shape (segments, nterms). It may be assigned."""
        return self._coefficients.copy()

    @orthonormal_coefficients.setter
    def orthonormal_coefficients(self, value: Terms) -> None:
        self._coefficients = self._checked(value, "orthonormal_coefficients", "noll")

    def _checked(self, value: Any, name: str, convention: ConventionLike) -> u.Quantity:
        """Validate the coefficients in the argument `name`, and convert them from `convention`.

        Return orthonormal Noll coefficients (segment, mode). `value` has lengths (segment, mode),
        or is a dict from Noll index to one length for all segments or one for each. Raise if the
        convention does not suit the segments' outline, or if the radial order is above the limit.
        """
        resolved = resolve(convention, "convention")
        (count,) = self._pupils.shape
        region = self._pupils.region
        if isinstance(value, Mapping) and resolved != NOLL:
            raise ValueError(
                f"The keys of a dict of {name} are Noll indices. Leave convention out."
            )
        given = inputs.lengths(value, name, batch=(count,))
        if given.shape[:-1] != (count,):
            raise ValueError(
                f"{name} must have a row for each of the {count} pupils, not shape {given.shape}."
            )
        resolved.check_region(region, "convention")
        modes = resolved.modes(given.shape[-1], name)
        limits.check_order(modes.order, name, region.hexagon)
        # Noll input keeps its length, rather than being padded to a complete radial order.
        return resolved.to_shortest_noll(given.value, modes) << given.unit

    def _read_geometry(self) -> OpticGeometry:
        return OpticGeometry(self._pupils, None, {}, self.aperture_stop, self.name, self._diameter)

    def _read_state(self, wavelength: u.Quantity | None) -> OpticState:
        return OpticState(
            self._read_geometry(), self._coefficients, CoefficientAxes.SEGMENT_AND_MODE
        )

    @classmethod
    def _from_state(cls, state: OpticState) -> Self:
        """Create an optic with the segments and the coefficients (segment, mode) of a state."""
        geometry = state.geometry
        pupils = Pupil(**geometry.pupil.keywords())
        stop = geometry.aperture_stop
        optic = cls(pupils, state.coefficients, aperture_stop=stop, name=geometry.name)
        optic._diameter = geometry.pupil_diam  # in meters, or None to derive it from the segments
        return optic

    def _evaluate(self, state: OpticState, wave: Any) -> Array:
        return segments.evaluate(
            np.asarray(state.coefficients.to_value(u.m)), state.pupil, *pixels(wave)
        )

    def _mask(self, geometry: OpticGeometry, wave: Any) -> Array:
        return segments.mask(geometry.pupil, *pixels(wave))

    def __repr__(self) -> str:
        summary = f"{self._describe_coefficients(self._read_state(None))}, on {self._pupils}"
        return f"<{type(self).__name__} {self.name!r}: {summary}>"


def _least_grid(pupils: Geometry) -> float:
    """Return the side in meters of the smallest square around the axis that holds the segments.

    Their edges are sampled every 2°, which includes the vertices of a hexagon.
    """
    outline = pupils.region.point(np.array(1), np.radians(np.arange(0, 360, 2)))
    points = pupils.affine.part(np.s_[:, None]).forward(outline)
    return 2 * float(np.abs(xy(points)).max())
