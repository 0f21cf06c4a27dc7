"""The optic `FastZernikeWFE`, which holds fixed coefficients on one pupil.

The pupil's `_region` is the whole `DISK`, an annulus or a hexagon. `_coefficients` is in the basis
that is orthonormal on that region, or is None until coefficients are given. `_store` replaces it.

The public `coefficients` are those of the circle polynomials, which are the same only on the disk.
On another region they are a second array, `_circle`, which is None until it is read or assigned.
The user may edit it in place, as in poppy, so a copy, `_unedited_circle`, is kept to detect that.
"""

from __future__ import annotations

from typing import Any, Self, Unpack, cast

import astropy.units as u
import numpy as np

from .._checks import inputs
from .._conventions import ConventionLike, resolve
from .._numerics.geometry.region import DISK
from .._poppy.classes import check_keywords
from .._poppy.placement import placement_of, pupil_of
from .._poppy.state import CoefficientAxes, OpticGeometry, OpticState
from .._types import Number, Outline, PoppyKeywords, Terms, Unit
from . import given_coefficients
from .base import holds
from .one_pupil import ZernikeOptic, from_circle, to_circle


@holds(CoefficientAxes.MODE)
class FastZernikeWFE(ZernikeOptic["FastZernikeWFE"]):
    """Zernike wavefront error on a circular, annular or hexagonal pupil.

    This is a `poppy.ZernikeWFE` that is much faster to evaluate and stays accurate at high order.
    `transform_wfe`, the fits and the file readers return it. Two such optics can be added or
    subtracted, and one can be multiplied by a number. The OPD is zero outside the pupil.

    Parameters
    ----------
    name : str, optional
        Name of the optic. The default is "Zernike WFE".
    coefficients : Quantity, array_like or dict, optional
        Coefficients of the Zernike circle polynomials over `radius`, starting with piston, in
        meters if no unit is given. A dict maps indices to values. If omitted, they must be assigned
        before the optic is used.
    radius : Quantity or float
        Outer radius of the pupil, or the circumradius of a hexagon, in meters if no unit is given.
    aperture_stop : bool, optional
        Whether the optic blocks the light outside its pupil. The default is False.
    orthonormal_coefficients : Quantity, array_like or dict, optional
        Coefficients of the annular Zernikes or hexikes of this pupil, instead of `coefficients`.
    obscuration : float, optional
        Radius of the central obscuration divided by the outer radius. If it is above zero, the
        pupil's basis is Mahajan's annular Zernike polynomials. The default is 0.
    outline : {"circle", "hexagon"}, optional
        Shape of the pupil. A hexagon has its vertices on its own ±x axis, and the hexikes as its
        basis. The default is "circle".
    convention : str, Convention or sequence of (n, m), optional
        Ordering and normalization of the coefficients passed here, and of a dict's keys; see
        `Convention`. The optic's attributes always use Noll's, which is the default.
    unit : Unit or str, optional
        Unit of coefficients that are plain numbers: a length, or a phase in "waves", "rad" or
        "deg". A phase is converted to a fixed OPD. The default is meters.
    wavelength : Quantity or float, optional
        Length of one wave, in meters if no unit is given. It is needed for a phase.
    **poppy_kwargs
        Keywords of poppy's analytic optics, such as `shift_x`, `shift_y` (meters) and `rotation`
        (degrees, counterclockwise). They position the optic in the beam, and do not change its
        coefficients.

    See Also
    --------
    ZernikeApertureTransform : Apply an optic's wavefront error over a new pupil.
    read_wfe : Read an optic from a file of coefficients.

    Notes
    -----
    The sum of two optics is defined on whichever pupil lies inside the other.

    References
    ----------
    - R. J. Noll, "Zernike polynomials and atmospheric turbulence", J. Opt. Soc. Am. 66, 207 (1976).
    - V. N. Mahajan, "Zernike annular polynomials for imaging systems with annular pupils", J. Opt.
      Soc. Am. 71, 75 (1981).
    - V. N. Mahajan and G.-m. Dai, "Orthonormal polynomials in wavefront analysis: analytical
      solution", J. Opt. Soc. Am. A 24, 2994 (2007).

    Examples
    --------
    >>> FastZernikeWFE(coefficients={4: 50 * u.nm}, radius=1.2 * u.m)
    <FastZernikeWFE 'Zernike WFE': 4 coefficients, 50 nm RMS, on Pupil(radius=1.2 m)>

    Annular defocus corresponds to a larger coefficient of the circle polynomial:

    >>> annular = [0, 0, 0, 75] * u.nm
    >>> ring = FastZernikeWFE(orthonormal_coefficients=annular, radius=1.2, obscuration=0.5)
    >>> ring.coefficients[3].round(6)
    <Quantity 100. nm>

    Spherical aberration has the OSA/ANSI index 12, and the Noll index 11:

    >>> in_waves = {"unit": "waves", "wavelength": 500 * u.nm}
    >>> FastZernikeWFE("Eye", {12: 0.1}, 3 * u.mm, convention="ansi", **in_waves).coefficients[10]
    <Quantity 50. nm>
    """

    _refused_attributes = ZernikeOptic._refused_attributes | {  # noqa: SLF001
        "pupil": (
            "Use transform_wfe to compute the coefficients on another pupil, or assign radius, "
            "shift_x, shift_y or rotation to position the optic in the beam."
        ),
    }
    _coefficients: u.Quantity | None = None  # in the basis of the pupil
    # On an annulus or a hexagon: the circle coefficients that were last returned or assigned, and a
    # copy of them that reveals any edit in place.
    _circle: u.Quantity | None = None
    _unedited_circle: Any = None

    def __init__(
        self,
        name: str | None = "Zernike WFE",
        coefficients: Terms | None = None,
        radius: Number | None = None,
        aperture_stop: bool = False,
        *,
        orthonormal_coefficients: Terms | None = None,
        obscuration: float = 0.0,
        outline: Outline = "circle",
        convention: ConventionLike = "noll",
        unit: Unit | None = None,
        wavelength: Number | None = None,
        **poppy_kwargs: Unpack[PoppyKeywords],
    ) -> None:
        check_keywords(poppy_kwargs, FastZernikeWFE)
        super().__init__("Zernike WFE" if name is None else name, poppy_kwargs)
        self.radius = radius
        self.aperture_stop = aperture_stop
        self._region = inputs.region(obscuration, outline)
        if coefficients is not None and orthonormal_coefficients is not None:
            raise TypeError("Pass either coefficients or orthonormal_coefficients, not both.")
        is_own_basis = orthonormal_coefficients is not None
        values: Any = orthonormal_coefficients if is_own_basis else coefficients

        is_noll = isinstance(convention, str) and convention == "noll"
        if not is_noll or unit is not None or wavelength is not None:
            if values is None:
                raise ValueError(
                    "convention, unit and wavelength apply only to coefficients that are passed "
                    "with them. Pass the coefficients here, or assign them later as lengths in "
                    "Noll's order."
                )
            resolved = resolve(convention, "convention")
            resolved.check_region(self._region, "convention")
            argument = "orthonormal_coefficients" if is_own_basis else "coefficients"
            values, _ = given_coefficients.to_noll(values, argument, resolved, unit, wavelength)
            is_own_basis = is_own_basis or resolved.ordering == "wss"  # WSS converts to hexikes
        if is_own_basis:
            self.orthonormal_coefficients = values
        else:
            self.coefficients = values

    @property
    def radius(self) -> u.Quantity:
        """Copy of the outer radius. Assigning it stretches the wavefront."""
        return self._radius.copy()

    @radius.setter
    def radius(self, value: Number | None) -> None:
        if value is None:
            raise ValueError(
                "radius is missing. Pass the radius of the pupil on which the coefficients are "
                "defined."
            )
        self._radius = inputs.length_quantity(value, "radius")

    @property
    def coefficients(self) -> u.Quantity:
        """Noll coefficients of the circle polynomials, which may be assigned or edited in place.

        On an annulus or a hexagon these polynomials are not orthogonal, so setting the first three
        to zero does not remove piston and tilt. Assign `orthonormal_coefficients` to do that.
        """
        if self._region == DISK or self._coefficients is None:
            return self._coefficients
        if self._circle is None:
            self._circle = to_circle(self._coefficients, self._region)
            self._unedited_circle = self._circle.copy()
        return self._circle

    @coefficients.setter
    def coefficients(self, value: Terms | None) -> None:
        circle = None if value is None else inputs.noll_vector(value, "coefficients")
        if self._region == DISK or circle is None:
            self._store(circle)
        else:
            self._store(from_circle(circle, self._region))
            self._circle, self._unedited_circle = circle, circle.copy()

    @property
    def orthonormal_coefficients(self) -> u.Quantity:
        """Copy of the coefficients in the pupil's own basis. Assign it back after editing."""
        return self._current_coefficients()

    @orthonormal_coefficients.setter
    def orthonormal_coefficients(self, value: Terms) -> None:
        self._store(inputs.noll_vector(value, "orthonormal_coefficients", self._region.hexagon))

    def _store(self, orthonormal: u.Quantity | None) -> None:
        """Replace the coefficients, and forget what was known about the old ones."""
        vars(self).update(_coefficients=orthonormal, _circle=None, _transformed_to=None)

    @classmethod
    def _from_state(cls, state: OpticState) -> Self:
        """Create an optic with the geometry and the coefficients of a state on one pupil."""
        geometry = state.geometry
        optic = cls(
            geometry.name,
            radius=geometry.radius,
            aperture_stop=geometry.aperture_stop,
            orthonormal_coefficients=state.coefficients,
            obscuration=geometry.pupil.region.obscuration,
            outline=geometry.pupil.region.outline,
            **cast(PoppyKeywords, geometry.placement),
        )
        optic._diameter = geometry.pupil_diam  # backs pupil_diam; None keeps its default
        return optic

    def _read_geometry(self) -> OpticGeometry:
        radius = inputs.length_quantity(self.radius, "radius")
        placed = placement_of(self)
        pupil = pupil_of(placed, inputs.length(radius, "radius"), self._region)
        return OpticGeometry(pupil, radius, placed, self.aperture_stop, self.name, self._diameter)

    def _read_state(self, wavelength: u.Quantity | None) -> OpticState:
        return OpticState(self._read_geometry(), self._current_coefficients())

    def _current_coefficients(self) -> u.Quantity:
        """Return a copy of the coefficients in the pupil's own basis, including any edit in place.

        The user may have edited the array that `coefficients` returned, so it is validated again.
        On an annulus or a hexagon that array is `_circle`, and an edit to it is converted first.
        This raises if the optic has no coefficients yet.
        """
        if self._circle is not None and not np.array_equal(self._circle, self._unedited_circle):
            edited = inputs.noll_vector(self._circle, "coefficients")
            self._coefficients = from_circle(edited, self._region)
            self._unedited_circle = edited
        return inputs.noll_vector(self._coefficients, "coefficients")

    def __repr__(self) -> str:
        try:
            state = self._read_state(None)
            summary = (
                f"{self._describe_coefficients(state)}, {self._describe_pupil(state.geometry)}"
            )
        except (TypeError, ValueError, u.UnitsError) as error:
            summary = str(error)
        return f"<{type(self).__name__} {self.name!r}: {summary}>"
