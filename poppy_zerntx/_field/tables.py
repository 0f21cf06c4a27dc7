"""The least-squares fit of a series over the field to coefficients at some positions."""

from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._checks import units
from .._checks.field_positions import Field, bare_unit
from .._checks.warning import warn
from .._measured.arrays import from_array
from .._measured.fill_values import OUTLIER, outliers, report
from .._measured.measurement import Measurement
from .._numerics.arrays import Array
from .._numerics.fitting import field as series_fit
from .._numerics.fitting.factors import POOR_GAIN, Undetermined
from .._numerics.geometry.placement import Geometry
from .._numerics.transform import moving

_OFF_CENTER = 0.75  # the field's center may lie this many radii from the middle of the positions
_MANY_ZEROS = 3  # rows; a symmetric system has one on its axis, and a misaligned one has two nodes
_EVEN_GAIN = 2  # positions with no more noise gain than this fill the field in any unit


class Rows(NamedTuple):
    """The rows of a user's table that have data."""

    positions: Array  # (row,), as complex numbers in the field's unit
    coefficients: u.Quantity  # (row, pupil mode)
    is_valid: Array  # which of the user's rows these are, in the shape of those
    field: Field
    fills: tuple[complex, ...]  # the user's fill values that occur


class FittedTable(NamedTuple):
    table: u.Quantity  # (field mode, pupil mode)
    residual: u.Quantity  # in the shape of the user's coefficients
    residual_rms: u.Quantity


def read(positions: Any, coefficients: Any, radius: Any, center: Any, fill: Any) -> Rows:
    """Validate the arguments of `FieldWFE.fit`, and select the rows that have data.

    `radius` and `center` are its `field_radius` and `field_center`, and are None if left out. A row
    is left out if it has a NaN, a masked value or a nonzero `fill` value. `fill=0` leaves out the
    rows that are entirely zero.
    """
    points = from_array(positions, "positions", "an array of pairs (x, y)")
    if points.values.ndim < 2 or points.values.shape[-1] != 2:
        raise ValueError("positions must have the shape (N, 2), with a pair (x, y) for each row.")
    data = from_array(coefficients, "coefficients", "an array of real numbers")
    if data.is_wrapped or points.is_wrapped:
        raise TypeError("positions and coefficients must be real numbers, not complex ones.")
    unit = data.unit or u.m
    if not units.is_length(unit):
        raise u.UnitsError(
            f"coefficients must have units of length, not '{unit}'. Multiply waves by the "
            "wavelength."
        )
    shape = points.values.shape[:-1]
    if data.values.shape[:-1] != shape or not data.values.size:
        raise ValueError(
            f"coefficients must have a row for each of the {np.prod(shape)} positions, not the "
            f"shape {data.values.shape}."
        )

    # A row is left out if it lacks its position or any value. Zero is a common coefficient, so as a
    # fill value it applies only to whole rows.
    data = data._replace(unit=unit)
    fills = [] if isinstance(fill, bool | np.bool_) else data.fill_values(fill)
    data = data.with_fill([value for value in fills if value] if fills else fill)
    has_value = data.valid()
    is_valid: Any = has_value.all(axis=-1) & points.valid().all(axis=-1)
    if not is_valid.all():
        _check_gaps(has_value & (data.values != 0), is_valid)
    if 0 in fills:
        is_valid &= data.values.any(axis=-1)
    if not is_valid.any():
        raise ValueError(
            "coefficients has no row with data. Check the table and the value of fill."
        )
    values = data.values[is_valid].astype(float)
    if np.isinf(values).any():
        raise ValueError("coefficients has infinite values. Set the rows with no data to NaN.")

    pairs = points.values[is_valid].astype(float)
    field, z = _field_around(pairs if points.unit is None else pairs << points.unit, radius, center)
    return Rows(z, values << unit, is_valid, field, (*data.user_fills, *[0] * (0 in fills)))


def fit(
    rows: Rows, nterms: int, pupil: Geometry, symmetric: bool, is_center_given: bool, fill: Any
) -> FittedTable:
    """Fit `nterms` field modes to the rows, and warn of suspect data.

    `symmetric` and `fill` are the user's arguments. `pupil` is that of the coefficients, and
    matters only for a symmetric system. `is_center_given` is whether the user passed
    `field_center`, which confirms one that is far from the positions. The fit is called poorly
    determined if it amplifies noise in a coefficient over `POOR_GAIN` times.
    """
    if symmetric and (pupil.region.hexagon or pupil.shape_options.axis_ratio != 1):
        raise ValueError(
            "symmetric=True is for a rotationally symmetric system, but pupil is not a circle or "
            "an annulus. Leave symmetric out."
        )
    solver = _Solver(rows.coefficients.value, nterms, pupil.affine.rotation if symmetric else None)
    disk = rows.field.on_disk(rows.positions)
    # The center of a symmetric system is its axis, which must not move. A single mode has no
    # center.
    off_center = "" if symmetric or nterms == 1 else _advice_if_off_center(rows)
    try:
        table, gain = solver.solve(disk)
        if rows.field.is_angle and gain > _EVEN_GAIN:
            # Tangents bend a ring or a line a little, which must not pass for a second dimension.
            gain = max(gain, solver.solve(rows.field.on_plain_disk(rows.positions))[1])
    except Undetermined as error:
        determined = error.determined
        if rows.field.is_angle:
            determined = solver._replace(nterms=determined).count_determined(rows)
        raise ValueError(_too_few(rows, determined, solver, off_center)) from None

    residual = solver.residual(table, disk)
    if gain > POOR_GAIN:
        more = "add positions nearer the axis" if symmetric else "add positions between them"
        warn(
            "The fit is poorly determined: the positions cover the field so unevenly that noise is "
            f"amplified {gain:.2g} times in a coefficient. "
            f"{off_center or f'Fit fewer modes, or {more}.'}"
        )
    elif off_center and not is_center_given:
        warn(
            f"{off_center} Otherwise the optic applies the fit extrapolated to that center. If "
            "that is intended, pass field_center=(0, 0) to confirm it."
        )
    if fill is not False and not _warn_of_an_outlier(rows, residual):
        _warn_of_missing_rows(rows.coefficients, residual)
    if symmetric:
        _warn_of_another_axis(rows, solver, _rms(residual))

    in_the_users_shape = np.full((*rows.is_valid.shape, residual.shape[1]), np.nan)
    in_the_users_shape[rows.is_valid] = residual
    unit = rows.coefficients.unit
    return FittedTable(table << unit, in_the_users_shape << unit, _rms(residual) * unit)


class _Solver(NamedTuple):
    """The fit of fixed coefficients, for any mapping of their positions to the unit disk."""

    coefficients: Array  # (row, pupil mode)
    nterms: int  # the number of field modes
    rotation: complex | None  # the direction of the pupil's x axis, if the system is symmetric

    def solve(self, disk: Array) -> tuple[Array, float]:
        """Return the table (field mode, pupil mode) and its noise gain, or raise `Undetermined`.

        `disk` (row,) holds the positions on the unit disk, as x + iy.
        """
        if self.rotation is None:
            return series_fit.fit(disk, self.coefficients, self.nterms)
        return series_fit.fit_symmetric(disk, self.coefficients, self.nterms, self.rotation)

    def count_determined(self, rows: Rows) -> int:
        """Return how many of the modes the positions determine, without the help of tangents."""
        try:
            self.solve(rows.field.on_plain_disk(rows.positions))
        except Undetermined as error:
            return error.determined
        return self.nterms

    def residual(self, table: Array, disk: Array) -> Array:
        """Return the coefficients (row, pupil mode) minus the series at the points `disk`."""
        return self.coefficients - moving.evaluate(table, disk)[:, : self.coefficients.shape[1]]

    def rms_at(self, disk: Array) -> float:
        """Return the residual RMS of a fit at these other positions, or infinity if it fails."""
        try:
            return _rms(self.residual(self.solve(disk)[0], disk))
        except Undetermined:
            return np.inf


def _rms(residual: Array) -> float:
    """Return the RMS over the pupil and the positions of a residual (row, pupil mode)."""
    return float(np.linalg.norm(residual) / len(residual) ** 0.5)


def _check_gaps(has_value: Array, is_whole: Array) -> None:
    """Warn of rows with only some NaNs, which are left out although they contain data.

    `has_value` (..., pupil mode) is true for the valid nonzero coefficients. `is_whole` (...) is
    true for the rows that have their position and every value. If no row does, raise.
    """
    is_partial = has_value.any(axis=-1) & ~is_whole
    if not is_partial.any():
        return
    advice = "If a mode is missing from every row, remove its column or set it to 0."
    if not is_whole.any():
        raise ValueError(f"Every row of coefficients lacks a value or its position. {advice}")
    warn(
        f"{np.count_nonzero(is_partial)} rows of coefficients lack some values or their position, "
        "and were left out entirely. To confirm that, set all their coefficients to NaN."
    )


def _field_around(positions: Array, radius: Any, center: Any) -> tuple[Field, Array]:
    """Return the field of a fit, and the positions (row, 2) as x + iy in its unit.

    `radius` and `center` are the user's. A center of None is (0, 0), and a radius of None is the
    smallest that contains the positions.
    """
    unit = getattr(positions, "unit", None)
    if radius is not None:
        if unit is not None and not isinstance(radius, u.Quantity):
            radius = radius * bare_unit(unit)
        field = Field.of(radius, center)
        return field, field.points(positions, "positions")
    field = Field.of(1 * (unit or u.one), center)
    z = field.points(positions, "positions")
    farthest = float(np.abs(z - field.center).max())
    if not farthest:
        raise ValueError("All positions lie at the center of the field. Pass field_radius=.")
    return field._replace(radius=farthest), z


def _advice_if_off_center(rows: Rows) -> str:
    """Return the advice to move a field center that is far from the positions, or else "".

    It is far if it lies over `_OFF_CENTER` of their radius from the middle of their bounding box,
    as it does for detector pixels that are counted from a corner.
    """
    z, field = rows.positions, rows.field
    center = complex(z.real.max() + z.real.min(), z.imag.max() + z.imag.min()) / 2
    radius = np.abs(z - center).max()
    if not radius or abs(field.center - center) <= _OFF_CENTER * radius:
        return ""
    # Four digits of the radius are plenty.
    decimals = 3 - int(np.floor(np.log10(radius)))
    x, y = (round(part, decimals) + 0.0 for part in (center.real, center.imag))
    typed = f"({x:.15g}, {y:.15g})"
    if field.unit != u.one:
        named = isinstance(field.unit, u.NamedUnit)
        typed += f" * u.{field.unit}" if named else f" * u.Unit('{field.unit}')"
    return (
        f"The center of the field, {field.show(field.center)}, is far from the middle of the "
        f"positions. Pass field_center={typed}."
    )


def _too_few(rows: Rows, determined: int, solver: _Solver, off_center: str) -> str:
    """Return the error for positions that determine only `determined` of the field modes.

    `off_center` is the advice from `_advice_if_off_center`, which may be empty.
    """
    finding = (
        f"The {len(rows.positions)} positions determine only {determined} of the {solver.nterms} "
        "field modes."
    )
    fewer = f"nterms={determined} or less, or add positions."
    disk = rows.field.on_plain_disk(rows.positions)
    if solver.rotation is None and np.linalg.matrix_rank([disk.real, disk.imag], rtol=1e-6) < 2:
        return (
            f"{finding} They lie along one radius. If the system is rotationally symmetric, pass "
            f"symmetric=True. Otherwise pass {fewer}"
        )
    if off_center:
        return f"{finding} {off_center} If that is not enough, pass {fewer}"
    return f"{finding} Pass {fewer}"


def _warn_of_an_outlier(rows: Rows, residual: Array) -> bool:
    """Warn of an outlier among the coefficients, and return whether there was one.

    A value is exempt if the fit reproduces it to a millionth, as it does a large constant defocus.
    `residual` has the shape (row, pupil mode).
    """
    data = Measurement(
        "coefficients", rows.coefficients.value, rows.coefficients.unit, user_fills=rows.fills
    )
    used = np.ones(data.values.shape, bool)
    for value in outliers(data, used):
        if value and np.abs(residual[data.holding(value)]).max() > 1e-6 * abs(value):
            return report(data, used, value, OUTLIER)
    return False


def _warn_of_missing_rows(coefficients: u.Quantity, residual: Array) -> None:
    """Warn of `_MANY_ZEROS` or more rows of zeros, unless the fit reproduces them as nodes.

    Both arrays have the shape (row, pupil mode). A residual below a millionth of the largest
    coefficient counts as zero.
    """
    is_zero = ~coefficients.value.any(axis=1)
    if np.count_nonzero(is_zero) < _MANY_ZEROS or is_zero.all():
        return
    if np.abs(residual[is_zero]).max() > 1e-6 * np.abs(coefficients.value).max():
        warn(
            f"{np.count_nonzero(is_zero)} of the {len(coefficients)} rows of coefficients are "
            "all zero, and were taken as data. If those positions have no data, pass fill=0. If "
            "the zeros are data, pass fill=False."
        )


def _warn_of_another_axis(rows: Rows, solver: _Solver, rms: float) -> None:
    """Warn if a symmetric system fits much better with other positions or another axis.

    `rms` is the residual of the user's fit, and "much better" is less than half of that. The
    alternatives are an axis at (0, 0), and positions rotated by 90°, as when a scan along y was
    given along x. A fit that is exact to rounding is not checked.
    """
    if rms <= 1e-9 * np.abs(solver.coefficients).max():
        return
    field = rows.field
    if field.center and rows.positions.any():
        about_the_origin = field._replace(center=0j, radius=float(np.abs(rows.positions).max()))
        disk = about_the_origin.on_disk(rows.positions)
        if solver.rms_at(disk) < rms / 2:
            warn(
                "With symmetric=True, field_center is the system's axis, and the coefficients fit "
                "far better with that axis at (0, 0). Leave field_center out."
            )
            return
    if solver.rms_at(1j * field.on_disk(rows.positions)) < rms / 2:
        warn(
            "The coefficients fit a rotationally symmetric system far better if the positions are "
            "rotated by 90°. Check which axis they lie along: a scan along y has the positions (0, "
            "r)."
        )
