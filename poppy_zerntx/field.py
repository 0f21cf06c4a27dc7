"""Wavefront error that varies over the field of view."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import astropy.units as u
import numpy as np

from ._checks import inputs, limits
from ._checks.field_positions import Field
from ._field import surfaces as _surfaces
from ._field import tables
from ._numerics.transform import moving
from ._numerics.zernike.modes import order_of
from ._optics.base import holds, optic_with
from ._optics.one_pupil import ZernikeOptic, to_circle
from ._poppy import names
from ._poppy.placement import placement_of, placement_over, pupil_of
from ._poppy.state import CoefficientAxes, FieldSettings, OpticGeometry, OpticState
from ._types import Fill, Number, Numbers, Source
from .optics import FastZernikeWFE
from .pupil import Pupil

__all__ = ["FieldWFE"]


@holds(CoefficientAxes.FIELD_MODE_AND_MODE)
class FieldWFE(ZernikeOptic["FieldWFE"]):
    """Wavefront error that varies over a circular field of view, as a double Zernike series.

    Each Zernike coefficient of the pupil is itself a Zernike series in the field position. In an
    optical system, the optic applies the wavefront at `field_position`. Most users build one with
    `from_surfaces` or `fit`.

    Parameters
    ----------
    coefficients : Quantity or array_like of shape (field modes, pupil modes)
        The coefficients, in Noll's order along both axes, in meters if no unit is given. The pupil
        modes are those of the pupil's own basis.
    pupil : Pupil
        The pupil on which the wavefront is defined.
    field_radius : Quantity or float
        Radius of the field: an angle, a length, or a plain number such as a count of pixels. Angles
        enter the series through their tangents.
    field_center : Quantity or (float, float), optional
        Position (x, y) of the field's center. In a field of angles or lengths, plain numbers are
        degrees or meters. The default is (0, 0).
    field_position : Quantity or (float, float), optional
        Position (x, y) in the field at which the optic applies its wavefront, with units as for
        `field_center`. The default is the center of the field.
    aperture_stop : bool, optional
        Whether the optic blocks the light outside its pupil. The default is False.
    name : str, optional
        Name of the optic. The default is "Field WFE".
    extrapolate : bool, optional
        Allow positions outside the field, by continuing the series there. The default is False.

    Attributes
    ----------
    residual : Quantity or None
        For a result of `fit`, the given coefficients minus the fitted ones, with NaN in the rows
        that were left out.
    residual_rms : Quantity or None
        For a result of `fit`, the RMS of the residual wavefront over the pupil and the positions.

    See Also
    --------
    beam_footprint : The footprint of one beam on a layer or mirror.

    Notes
    -----
    Sums, multiples, `transform_wfe` and `write_wfe` keep the whole field. Other operations use the
    wavefront at `field_position`.

    Examples
    --------
    Defocus that grows along the x axis of the field:

    >>> table = [[0, 0, 0, 0], [0, 0, 0, 10]] * u.nm
    >>> wfe = FieldWFE(table, Pupil(1.2), 20 * u.mm, field_position=(15, 0) * u.mm)
    >>> wfe.coefficients.round(6)
    <Quantity [ 0.,  0.,  0., 15.] nm>
    """

    _refused_attributes = ZernikeOptic._refused_attributes | {  # noqa: SLF001
        **dict.fromkeys(
            ("coefficients", "orthonormal_coefficients"),
            "They follow from field_position. Assign field_coefficients, which is the whole table.",
        ),
        **dict.fromkeys(
            ("radius", "pupil"), "Use transform_wfe to compute the coefficients on another pupil."
        ),
        **dict.fromkeys(
            ("field_radius", "field_center"),
            "Create a new FieldWFE, or fit one to coefficients_at over the new field.",
        ),
    }
    residual: u.Quantity | None = None
    residual_rms: u.Quantity | None = None
    _last: tuple[Any, Any, Any] = None, None, None  # a table, a position, and their coefficients

    def __init__(
        self,
        coefficients: Numbers,
        pupil: Pupil,
        field_radius: Number,
        *,
        field_center: Numbers | None = None,
        field_position: Numbers | None = None,
        aperture_stop: bool = False,
        name: str | None = "Field WFE",
        extrapolate: bool = False,
    ) -> None:
        where = inputs.one_pupil(pupil, "pupil")
        placed = placement_over(where, "pupil")
        super().__init__(
            "Field WFE" if name is None else name,
            {key: value for key, value in placed.items() if value},
        )
        self._radius = where.reach * u.m
        self._region = where.region
        self._field = Field.of(field_radius, field_center)
        self._extrapolate = inputs.flag(extrapolate, "extrapolate")
        self._position = self._field.center
        self.aperture_stop = aperture_stop
        self._table = self._checked(coefficients, "coefficients")
        if field_position is not None:
            self.field_position = field_position

    @classmethod
    def from_surfaces(
        cls,
        surfaces: Source | Sequence[Source],
        distances: Numbers,
        pupil: Pupil,
        field_radius: Number,
        *,
        source_height: Number | None = None,
        footprints: Sequence[Pupil | None] | Pupil | None = None,
        extrapolate: bool = False,
        aperture_stop: bool = False,
        name: str | None = "Field WFE",
        wavelength: Number | None = None,
    ) -> FieldWFE:
        """Sum the wavefront error of several mirrors or layers over a field of view.

        The beam's footprint moves across each surface as the field angle changes. The result is
        exact if the footprint keeps its shape and moves in proportion to the tangent of the field
        angle. That is true of atmospheric layers, and true to first order of real mirrors: in a
        fast, wide-field telescope, expect a ray trace to differ by several percent.

        Parameters
        ----------
        surfaces : list of poppy.ZernikeWFE or similar
            The OPD of each surface (not its height), up to radial order 60.
        distances : Quantity or array_like
            Distance of each surface from the pupil, positive toward the star, in meters if no unit
            is given.
        pupil : Pupil
            The telescope's aperture, on which the result is defined.
        field_radius : Quantity or float
            Largest angle from the optical axis, in degrees if no unit is given.
        source_height : Quantity or float, optional
            Distance of laser guide stars, in meters if no unit is given. The default is infinity.
        footprints : list of Pupil or None, optional
            For real mirrors, the footprint of the on-axis beam on each surface. It takes the
            obscuration or outline of `pupil`. `distances` then refer to the images of the mirrors
            in the space of `pupil`. By default each footprint comes from `beam_footprint`.
        extrapolate : bool, optional
            Allow a beam that leaves a surface, and positions outside the field. The default is
            False.
        aperture_stop : bool, optional
            Whether the optic blocks the light outside its pupil. The default is False.
        name : str, optional
            Name of the optic. The default is "Field WFE".
        wavelength : Quantity or float, optional
            Wavelength at which to take the coefficients, in meters if no unit is given. It is
            needed only for an optic whose coefficients depend on wavelength.

        Returns
        -------
        FieldWFE
            The sum, with as many field modes as pupil modes, in the unit of the first surface.

        Raises
        ------
        PupilOverflowError
            If the beam leaves a surface. The message names the surface and the largest field that
            fits.

        Examples
        --------
        A beam that moves across a defocused layer gains tilt:

        >>> layer = poppy.ZernikeWFE(coefficients=[0, 0, 0, 900] * u.nm, radius=6)
        >>> wfe = FieldWFE.from_surfaces([layer], [10] * u.km, Pupil(4), 40 * u.arcsec)
        >>> wfe.coefficients_at((30, 0) * u.arcsec)[1:4].round(1) + 0
        <Quantity [503.8,   0. , 400. ] nm>
        """
        inputs.one_pupil(pupil, "pupil")
        angle: Any = field_radius
        if not isinstance(angle, u.Quantity):
            angle = inputs.real(field_radius, "field_radius") * u.deg
        inputs.real(angle, "field_radius", u.deg)  # raises for a length
        field = Field.of(angle, None)
        extrapolate = inputs.flag(extrapolate, "extrapolate")
        table = _surfaces.table(
            surfaces, distances, pupil, field, source_height, footprints, extrapolate, wavelength
        )
        return cls(
            table, pupil, angle, aperture_stop=aperture_stop, name=name, extrapolate=extrapolate
        )

    @classmethod
    def fit(
        cls,
        positions: Numbers,
        coefficients: Numbers,
        pupil: Pupil,
        nterms: int,
        *,
        field_radius: Number | None = None,
        field_center: Numbers | None = None,
        symmetric: bool = False,
        fill: Fill | None = None,
        extrapolate: bool = False,
        aperture_stop: bool = False,
        name: str | None = "Field WFE",
    ) -> FieldWFE:
        """Fit a double Zernike series to a table of coefficients at several field positions.

        Parameters
        ----------
        positions : Quantity or array_like of shape (..., 2)
            The field positions (x, y): angles, lengths, or plain numbers such as pixels.
        coefficients : Quantity or array_like of shape (..., pupil modes)
            The orthonormal Noll coefficients at each position, as `read_coefficients` returns them,
            in meters if no unit is given. A row with NaN or masked values is left out.
        pupil : Pupil
            The pupil on which the coefficients are defined.
        nterms : int
            Number of Noll modes to fit over the field.
        field_radius : Quantity or float, optional
            Radius of the field. If the positions are angles or lengths, a plain number is in
            degrees or meters. The default is the smallest radius that contains the positions.
        field_center : Quantity or (float, float), optional
            Position (x, y) of the field's center, with units as for `field_radius`. Pass it if the
            positions do not surround the default, (0, 0).
        symmetric : bool, optional
            Whether the system is rotationally symmetric about `field_center`. Positions along one
            radius then determine the whole field. The default is False.
        fill : float, Quantity, list or False, optional
            Value that marks missing data. A nonzero value is treated as NaN, and 0 leaves out the
            rows that are entirely zero. False confirms that every value is data. By default a
            suspected fill value gives a warning.
        extrapolate : bool, optional
            Allow positions outside the field, by continuing the series there. The default is False.
        aperture_stop : bool, optional
            Whether the optic blocks the light outside its pupil. The default is False.
        name : str, optional
            Name of the optic. The default is "Field WFE".

        Returns
        -------
        FieldWFE
            The least-squares fit. Its `residual` and `residual_rms` show how well it matches.

        Raises
        ------
        ValueError
            If the positions do not determine `nterms` modes. The message says how many they do
            determine.

        Warns
        -----
        ZernikeWarning
            If the positions cover the field poorly or lie far from its center, if the table seems
            to contain a fill value, or if a symmetric system fits far better about another axis.

        Examples
        --------
        In a symmetric system, coma that was measured along y gives the coma along x:

        >>> along_y, coma = [(0, 0), (0, 5), (0, 10)] * u.mm, np.zeros((3, 8))
        >>> coma[:, 6] = 0, 20, 40
        >>> wfe = FieldWFE.fit(along_y, coma * u.nm, Pupil(1.2), 3, symmetric=True)
        >>> wfe.coefficients_at((10, 0) * u.mm)[6:].round(6) + 0
        <Quantity [ 0., 40.] nm>
        """
        nterms = inputs.whole(nterms, "nterms")
        limits.check_field_order(order_of(nterms), "nterms")
        where = inputs.one_pupil(pupil, "pupil")
        symmetric = inputs.flag(symmetric, "symmetric")
        rows = tables.read(positions, coefficients, field_radius, field_center, fill)
        field = rows.field
        if not inputs.flag(extrapolate, "extrapolate"):
            field.check_inside(rows.positions, "positions", is_bare=not inputs.has_unit(positions))
        fitted = tables.fit(rows, nterms, where, symmetric, field_center is not None, fill)
        wfe = cls(
            fitted.table,
            pupil,
            field.radius * field.unit,
            field_center=field.pair(field.center),
            aperture_stop=aperture_stop,
            name=name,
            extrapolate=extrapolate,
        )
        wfe.residual = fitted.residual
        wfe.residual_rms = fitted.residual_rms
        return wfe

    @property
    def field_position(self) -> u.Quantity:
        """Copy of the position (x, y) at which the wavefront is applied. It may be assigned."""
        return self._field.pair(self._position)

    @field_position.setter
    def field_position(self, value: Numbers) -> None:
        self._position = self._located(value, "field_position")

    @property
    def field_radius(self) -> u.Quantity:
        """Copy of the radius of the field of view."""
        return self._field.quantity(self._field.radius)

    @property
    def field_center(self) -> u.Quantity:
        """Copy of the position (x, y) of the center of the field of view."""
        return self._field.pair(self._field.center)

    @property
    def field_coefficients(self) -> u.Quantity:
        """Copy of the coefficients, of shape (field modes, pupil modes). It may be assigned."""
        return self._table.copy()

    @field_coefficients.setter
    def field_coefficients(self, value: Numbers) -> None:
        self._table = self._checked(value, "field_coefficients")
        self.residual = self.residual_rms = None

    @property
    def extrapolate(self) -> bool:
        """Whether positions may lie outside the field. It may be assigned."""
        return self._extrapolate

    @extrapolate.setter
    def extrapolate(self, value: bool) -> None:
        if not inputs.flag(value, "extrapolate"):
            self._field.check_inside(self._position, "field_position")
        self._extrapolate = bool(value)

    @property
    def radius(self) -> u.Quantity:
        """Copy of the outer radius of the pupil."""
        return self._radius.copy()

    @property
    def coefficients(self) -> u.Quantity:
        """Copy of the Noll coefficients of the circle polynomials at `field_position`."""
        return to_circle(self._read_state(None).coefficients, self._region)

    def coefficients_at(self, positions: Numbers, *, extrapolate: bool = False) -> u.Quantity:
        """Evaluate the pupil's Zernike coefficients at many field positions.

        Parameters
        ----------
        positions : Quantity or array_like of shape (..., 2)
            The field positions (x, y). In a field of angles or lengths, plain numbers are degrees
            or meters.
        extrapolate : bool, optional
            Allow positions outside the field, even if the optic does not. The default is False.

        Returns
        -------
        Quantity of shape (..., pupil modes)
            The orthonormal Noll coefficients, in the pupil's own basis.

        Examples
        --------
        >>> FieldWFE([[1], [2]] * u.nm, Pupil(2), 100).coefficients_at([(0, 0), (50, 0)]).round(6)
        <Quantity [[1.],
                   [3.]] nm>
        """
        z = self._field.points(positions, "positions")
        if not (inputs.flag(extrapolate, "extrapolate") or self._extrapolate):
            self._field.check_inside(z, "positions", is_bare=not inputs.has_unit(positions))
        return self._coefficients_at(z, "positions")

    def at(self, position: Numbers, *, extrapolate: bool = False) -> FastZernikeWFE:
        """Get the wavefront at one field position as an independent optic.

        Parameters
        ----------
        position : Quantity or (float, float)
            The field position (x, y). In a field of angles or lengths, plain numbers are degrees or
            meters.
        extrapolate : bool, optional
            Allow a position outside the field, even if the optic does not. The default is False.

        Returns
        -------
        FastZernikeWFE
            The wavefront at that position, with no field dependence.

        Examples
        --------
        >>> FieldWFE([[0, 1], [0, 2]] * u.nm, Pupil(2), 100, name="M2").at((50, 0))
        <FastZernikeWFE 'M2 at (50, 0)': 2 coefficients, 3 nm RMS, on Pupil(radius=2 m)>
        """
        z = self._located(position, "position", inputs.flag(extrapolate, "extrapolate"))
        coefficients = self._coefficients_at(z, "position")
        name = names.derived(f"{self.name} at {self._field.show(z)}")
        return optic_with(OpticState(self._read_geometry()._replace(name=name), coefficients))

    def _located(self, value: Any, name: str, extrapolate: bool = False) -> complex:
        """Validate a position, which must lie in the field unless it may be extrapolated."""
        settings = FieldSettings(self._field, self._position, extrapolate or self._extrapolate)
        return settings.moved_to(value, name).position

    def _coefficients_at(self, z: Any, name: str) -> u.Quantity:
        """Return the pupil's coefficients (..., mode) at the field positions x + iy in `z`.

        The positions are in the unit of the field, and `name` is what errors call them. The table
        (field mode, pupil mode) is a Zernike series over the field, scaled to the unit disk. Raise
        if the result would be too large for memory, or overflows.
        """
        disk = self._field.on_disk(z)
        limits.check_size((disk.size, self._table.shape[1]), "Evaluate fewer positions at a time.")
        with np.errstate(over="ignore", invalid="ignore"):
            coefficients = moving.evaluate(self._table.value, disk.ravel())  # (position, mode)
        # The polynomials overflow only far outside the field, so only then is the result scanned.
        is_far_outside = np.abs(disk).max(initial=0) > 2  # in field radii
        if is_far_outside and not np.isfinite(coefficients).all():
            raise ValueError(
                f"{name} is so far outside the field that the result overflows. Check its unit."
            )
        return coefficients.reshape(*disk.shape, coefficients.shape[1]) << self._table.unit

    def _current_coefficients(self) -> u.Quantity:
        """Return the coefficients at `field_position`, cached until that or the table changes."""
        cached_table, cached_position, coefficients = self._last  # all None before the first call
        # The table is replaced but never edited, so its identity shows whether it has changed.
        if cached_table is not self._table or cached_position != self._position:
            coefficients = self._coefficients_at(self._position, "field_position")
            self._last = self._table, self._position, coefficients
        return coefficients

    def _checked(self, value: Any, name: str) -> u.Quantity:
        """Return a copy of `value`, a table of lengths (field mode, pupil mode), as a Quantity.

        Both axes are in Noll's order. Raise for another shape, or if either reaches a radial order
        above its limit, which is lower on a hexagon. `name` is what errors call the table.
        """
        table = inputs.lengths(value, name)
        if table.ndim != 2 or not table.size:
            raise ValueError(
                f"{name} must have the shape (field modes, pupil modes), not {table.shape}."
            )
        limits.check_field_order(order_of(len(table)), f"{name}, over the field,")
        limits.check_order(order_of(table.shape[1]), name, self._region.hexagon)
        return table

    def _read_geometry(self) -> OpticGeometry:
        """Return a snapshot of everything but the coefficients: the pupil, field and settings.

        The pupil is rebuilt on each call, because poppy's placement attributes, such as ``shift_x``
        and ``rotation``, may be assigned at any time. `_region` is its outline and obscuration, and
        `_diameter` is ``pupil_diam`` in meters, or None unless the user assigned it.
        """
        placed = placement_of(self)
        pupil = pupil_of(placed, inputs.length(self._radius, "radius"), self._region)
        field = FieldSettings(self._field, self._position, self._extrapolate)
        return OpticGeometry(
            pupil, self.radius, placed, self.aperture_stop, self.name, self._diameter, field=field
        )

    def _read_state(self, wavelength: u.Quantity | None) -> OpticState:
        return OpticState(self._read_geometry(), self._current_coefficients())

    def _read_field_table(self, wavelength: u.Quantity | None) -> u.Quantity:
        return self._table

    @classmethod
    def _from_state(cls, state: OpticState) -> Self:
        """Create an optic from a snapshot whose coefficients are a table (field mode, pupil mode).

        It is built on a centered pupil, and then given the snapshot's ``shift_x`` and the like as
        attributes, which is how poppy places an optic.
        """
        geometry = state.geometry
        assert geometry.field  # a snapshot with such a table always has one
        # `circle` is the field of view, and `position` the current point x + iy in it. The circle's
        # `pair` turns such a point into a Quantity (x, y).
        circle, position, extrapolate = geometry.field
        shape = geometry.pupil.shape_options
        optic = cls(
            state.coefficients,
            Pupil(geometry.radius_m, obscuration=shape.obscuration, outline=shape.outline),
            circle.radius * circle.unit,
            field_center=circle.pair(circle.center),
            field_position=circle.pair(position),
            aperture_stop=geometry.aperture_stop,
            name=geometry.name,
            extrapolate=extrapolate,
        )
        optic._radius = geometry.radius.copy()  # in the user's unit, which `radius_m` has lost
        optic._diameter = geometry.pupil_diam  # in meters, or None unless the user assigned it
        vars(optic).update(geometry.placement)
        return optic

    def __repr__(self) -> str:
        rows, columns = self._table.shape
        at = self._field.show(self._position)
        pupil = self._describe_pupil(self._read_geometry())
        summary = f"{rows} x {columns} coefficients at {at} in {self._field}, {pupil}"
        return f"<{type(self).__name__} {self.name!r}: {summary}>"
