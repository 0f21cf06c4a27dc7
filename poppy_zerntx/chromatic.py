"""Wavefront error that varies with wavelength."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack

import astropy.units as u
import numpy as np
from scipy.interpolate import make_interp_spline

from ._checks import inputs
from ._checks.warning import warn
from ._numerics.transform import moving
from ._optics import entries
from ._optics.base import optic_with
from ._optics.one_pupil import ZernikeOptic
from ._poppy import input_optics, names
from ._poppy.classes import check_keywords
from ._poppy.placement import placement_of, pupil_of
from ._poppy.state import CoefficientAxes, OpticGeometry, OpticState, WavelengthTable
from ._types import Number, Numbers, PoppyKeywords, Source
from .optics import FastZernikeWFE

__all__ = ["ChromaticWFE"]


class ChromaticWFE(WavelengthTable, ZernikeOptic["ChromaticWFE"]):
    """Zernike wavefront error that varies with wavelength.

    It is made from the wavefronts at a few wavelengths. In an optical system, it applies the
    wavefront for each wavelength that arrives, so a broadband PSF includes the chromatic errors.

    Parameters
    ----------
    optics : list of poppy.ZernikeWFE or similar
        Two or more optics on the same pupil, one for each wavelength. They may differ in unit and
        in their number of coefficients, and are copied. They may be `FieldWFE` on the same field.
    wavelengths : Quantity or array_like
        The wavelength of each optic, in any order, in meters if no unit is given.
    extrapolate : bool, optional
        Allow wavelengths outside the table, by continuing the spline there. The default is False.
    name : str, optional
        Name of the optic. The default is "Chromatic WFE".
    **poppy_kwargs
        Keywords of poppy's analytic optics, such as `shift_x`, `shift_y` (meters) and `rotation`
        (degrees, counterclockwise). Each replaces the value that the `optics` have.

    See Also
    --------
    read_wfe : Read a table with a wavefront for each wavelength.
    FieldWFE : Wavefront error that varies over the field of view.

    Notes
    -----
    The coefficients are interpolated as lengths, by a spline in 1/λ that passes through the table.
    It is cubic, or as high in order as the table allows. A refractive index is close to a
    polynomial in 1/λ, so three wavelengths across the visible band give a glass lens to 0.2% of its
    change. A table with an entry for each of several filters is not smooth, so do not interpolate
    between those entries.

    Sums, multiples, `transform_wfe`, `to_table`, `plot_wfe` and `write_wfe` keep all the
    wavelengths. Other operations need ``wavelength=``.

    Examples
    --------
    >>> colors = [FastZernikeWFE(coefficients={4: z4 * u.nm}, radius=0.01) for z4 in (-80, 0, 35)]
    >>> lens = ChromaticWFE(colors, [486, 588, 656] * u.nm)
    >>> lens.at(550 * u.nm).coefficients[3].round(1)
    <Quantity -25. nm>
    >>> scale_pupil(lens, scale=0.5).rms(486 * u.nm).round(6)
    <Quantity 20. nm>
    """

    _refused_attributes = ZernikeOptic._refused_attributes | {  # noqa: SLF001
        **dict.fromkeys(
            ("coefficients", "orthonormal_coefficients", "wavelengths"),
            "Create a new ChromaticWFE. Its method at gives the optic for each wavelength.",
        ),
        **dict.fromkeys(
            ("radius", "pupil"), "Use transform_wfe to compute the coefficients on another pupil."
        ),
    }
    _ignored_attributes = ZernikeOptic._ignored_attributes | {  # noqa: SLF001
        "wavelength": "It takes the wavelength from each wavefront. For a single one, use at.",
        "field_coefficients": "Create a new ChromaticWFE from FieldWFEs.",
    }
    _rank = 1

    def __init__(
        self,
        optics: Sequence[Source],
        wavelengths: Numbers,
        *,
        extrapolate: bool = False,
        name: str | None = None,
        **poppy_kwargs: Unpack[PoppyKeywords],
    ) -> None:
        check_keywords(poppy_kwargs, ChromaticWFE)
        self._wavelengths, geometry, self._table = entries.tabulate(optics, wavelengths)
        given = {key: value for key, value in poppy_kwargs.items() if value is not None}
        super().__init__("Chromatic WFE" if name is None else name, geometry.placement | given)
        self._radius, self._region = geometry.radius, geometry.pupil.region
        self._field, self._diameter = geometry.field, geometry.pupil_diam
        self.aperture_stop = geometry.aperture_stop
        self.extrapolate = extrapolate
        self._meters = self._wavelengths.to_value(u.m)
        degree = min(3, len(self._meters) - 1)
        # The abscissa must increase, so it is -1/λ.
        self._spline = make_interp_spline(-1 / self._meters, self._table.value, degree)

    @property
    def wavelengths(self) -> u.Quantity:
        """Copy of the table's wavelengths, in increasing order."""
        return self._wavelengths.copy()

    @property
    def extrapolate(self) -> bool:
        """Whether wavelengths may lie outside the table. It may be assigned."""
        return self._extrapolate

    @extrapolate.setter
    def extrapolate(self, value: bool) -> None:
        self._extrapolate = inputs.flag(value, "extrapolate")

    @property
    def field_position(self) -> u.Quantity | None:
        """Copy of the position (x, y) in the field, or None without one. It may be assigned."""
        return self._field.circle.pair(self._field.position) if self._field else None

    @field_position.setter
    def field_position(self, value: Numbers) -> None:
        if self._field:
            self._field = self._field.moved_to(value, "field_position")
        elif value is not None:
            warn("Assigning field_position has no effect, since the optics were not FieldWFEs.")

    @property
    def radius(self) -> u.Quantity:
        """Copy of the outer radius of the pupil."""
        return self._radius.copy()

    @property
    def coefficients(self) -> u.Quantity:
        """Not available, since they depend on wavelength. Use ``at(wavelength).coefficients``."""
        return self._coefficients_at(None)

    def at(self, wavelength: Number, *, extrapolate: bool = False) -> FastZernikeWFE | Any:
        """Get the wavefront at one wavelength as an independent optic.

        Parameters
        ----------
        wavelength : Quantity or float
            The wavelength, in meters if no unit is given.
        extrapolate : bool, optional
            Allow a wavelength outside the table, even if the optic does not. The default is False.

        Returns
        -------
        FastZernikeWFE or FieldWFE
            The wavefront, whose OPD is then the same at every wavelength.

        Examples
        --------
        >>> pistons = [FastZernikeWFE(coefficients=[z1] * u.nm, radius=2) for z1 in (10, 40)]
        >>> ChromaticWFE(pistons, [1, 3] * u.um).at(1.5 * u.um).coefficients.round(6)
        <Quantity [25.] nm>
        """
        wavelength = inputs.length_quantity(wavelength, "wavelength")
        coefficients = self._coefficients_at(wavelength, inputs.flag(extrapolate, "extrapolate"))
        name = names.derived(f"{self.name} at {wavelength:g}")
        axes = CoefficientAxes.FIELD_MODE_AND_MODE if self._field else CoefficientAxes.MODE
        return optic_with(OpticState(self._read_geometry()._replace(name=name), coefficients, axes))

    def _coefficients_at(self, wavelength: Number | None, extrapolate: bool = False) -> u.Quantity:
        """Interpolate the table to the coefficients ([field mode,] mode) at one wavelength.

        The table has an entry for each of the increasing wavelengths `_meters`, which
        `_wavelengths` holds in the user's unit. Raise if `wavelength` is None, or if it is outside
        the table and neither `extrapolate` nor the optic's own setting allows that. The result may
        be a view, so it must not be modified.
        """
        if wavelength is None:
            raise ValueError(
                f"{self.name!r} depends on wavelength. Pass wavelength=, or take one wavelength "
                f"of the ChromaticWFE with its method at({self._wavelengths[0].value:g} * "
                f"u.{self._wavelengths.unit})."
            )
        meters = inputs.length(wavelength, "wavelength")
        mismatch = np.abs(self._meters / meters - 1)
        # Match an entry to within rounding, so that the table's ends are inside it in any unit.
        if mismatch.min() <= entries.SAME:
            return self._table[mismatch.argmin()]
        if not (extrapolate or self._extrapolate or self._meters[0] < meters < self._meters[-1]):
            advice = "Stay in that range, or set extrapolate=True to continue the spline."
            # A miss by a factor of ten is a wrong unit, which extrapolation would only hide.
            if not self._meters[0] / 10 < meters < 10 * self._meters[-1]:
                advice = "Check the units of both, which are meters if none is given."
            raise ValueError(
                f"The wavelength {(meters * u.m).to(self._wavelengths.unit):g} is outside the "
                f"table of {self.name!r}, which runs from {self._band}. {advice}"
            )
        # The spline is a function of wavenumber, negated so that it increases along the table.
        return self._spline(-1 / meters) << self._table.unit

    @property
    def _band(self) -> str:
        return f"{self._wavelengths[0].value:g} to {self._wavelengths[-1]:g}"

    def _read_geometry(self) -> OpticGeometry:
        placed = placement_of(self)
        pupil = pupil_of(placed, inputs.length(self._radius, "radius"), self._region)
        settings = self.aperture_stop, self.name, self._diameter
        return OpticGeometry(pupil, self.radius, placed, *settings, field=self._field)

    def _read_state(self, wavelength: u.Quantity | None) -> OpticState:
        """Return the wavefront at this wavelength, and at `field_position` if there is a field."""
        coefficients = self._coefficients_at(wavelength)
        if self._field:  # None unless the wavefront varies over a field of view
            # The coefficients (field mode, mode) are then a Zernike series over the field's
            # `circle`, scaled to the unit disk. `evaluate` sums it at points x + iy (point,) to
            # give (point, mode), and here there is only one point.
            points = self._field.circle.on_disk(self._field.position).ravel()
            coefficients = moving.evaluate(coefficients.value, points)[0] << coefficients.unit
        return OpticState(self._read_geometry(), coefficients)

    def _read_field_table(self, wavelength: u.Quantity | None) -> u.Quantity:
        return self._coefficients_at(wavelength)

    def _multiple(self, factor: float, divisor: float) -> ChromaticWFE:
        states = input_optics.read_each_wavelength(self)
        optics = [optic_with(state) * factor / divisor for state in states]
        return ChromaticWFE(optics, self.wavelengths, extrapolate=self.extrapolate, name=self.name)

    def _total(self, left: Any, right: Any, sign: int) -> ChromaticWFE:
        optics = [optic_with(state) for state in entries.totals(left, right, sign)]
        extrapolate = all(each.extrapolate for each in entries.tables_among(left, right))
        return ChromaticWFE(optics, self.wavelengths, extrapolate=extrapolate, name=optics[0].name)

    def __repr__(self) -> str:
        summary = f"{self._table.shape[-1]} coefficients at {len(self._meters)} wavelengths"
        summary += f" from {self._band}"
        if self._field:
            summary += f", at {self._field.shown_position} in {self._field.circle}"
        pupil = self._describe_pupil(self._read_geometry())
        return f"<{type(self).__name__} {self.name!r}: {summary}, {pupil}>"
