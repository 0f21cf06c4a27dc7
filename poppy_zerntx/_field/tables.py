"""The least-squares fit of a series over the field to coefficients at some positions.

A "row" is the Noll coefficients, or pupil modes, at one field position. `Rows` holds those that
have data: `positions` (row,) as x + iy, `coefficients` (row, pupil mode), the circular `field`, and
the mask `is_valid` of the user's rows that were kept. A "fill" value marks missing data.
The result is a "table" (field mode, pupil mode), whose field modes are Zernike polynomials too.

For a field of angles the series is in their tangents. `Field.on_disk` maps those to the unit disk,
whereas `on_plain_disk` maps the angles themselves. Tangents bend a ring or a line of positions a
little, which can make it seem to determine more modes than it does.

A `_Solver` fits `nterms` field modes to fixed coefficients. Its `rotation` is the direction of the
pupil's x axis if the system is rotationally symmetric, and otherwise None. `solve` returns the
table and its "gain", the factor by which the positions amplify noise, or raises `Undetermined` with
the number of leading modes that are `determined`.
"""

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

    `positions` has the shape (..., 2) and `coefficients` (..., pupil mode). `radius` and `center`
    are those of the field; None gives the smallest radius that holds the positions, and (0, 0).
    `fill` is a value or a list, None for none, or False to confirm that every value is data.

    A row is left out if it has a NaN, a masked value or a nonzero `fill` value. Zero is a common
    coefficient, so it marks only whole rows: `fill=[0, -999]` leaves out the rows [0, 0] and
    [5, -999], but keeps [5, 0].
    """
    # `from_array` splits an argument into plain `values`, a `unit` or None, and a mask, `valid()`.
    points = from_array(positions, "positions", "an array of pairs (x, y)")
    if points.values.ndim < 2 or points.values.shape[-1] != 2:
        raise ValueError("positions must have the shape (N, 2), with a pair (x, y) for each row.")
    data = from_array(coefficients, "coefficients", "an array of real numbers")
    if data.is_wrapped or points.is_wrapped:  # `from_array` reads complex numbers as wrapped phase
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

    data = data._replace(unit=unit)  # so that `fill_values` can convert a fill that has a unit
    fills = [] if isinstance(fill, bool | np.bool_) else data.fill_values(fill)
    is_zero_a_fill = 0 in fills
    nonzero_fills = [value for value in fills if value]
    # Mask the nonzero fills, and list those that occur in `data.user_fills`. If there are no fills,
    # pass `fill` itself, which masks nothing but raises for True.
    data = data.with_fill(nonzero_fills if fills else fill)
    has_value = data.valid()
    is_valid: Any = has_value.all(axis=-1) & points.valid().all(axis=-1)
    if not is_valid.all():  # warn if a row that is left out has some nonzero data
        _check_gaps(has_value & (data.values != 0), is_valid)
    if is_zero_a_fill:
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
    applied_fills = (*data.user_fills, 0) if is_zero_a_fill else data.user_fills
    return Rows(z, values << unit, is_valid, field, applied_fills)


def fit(
    rows: Rows, nterms: int, pupil: Geometry, symmetric: bool, is_center_given: bool, fill: Any
) -> FittedTable:
    """Fit `nterms` field modes to the rows, and warn of suspect data.

    `symmetric` is whether the system is rotationally symmetric about the field's center; only then
    does `pupil`, that of the coefficients, matter. `is_center_given` is whether the user passed
    `field_center`, which confirms one that is far from the positions. `fill` matters only if it is
    False, which confirms that every value is data. Too few positions raise, and a gain over
    `POOR_GAIN` gives a warning.
    """
    if symmetric and (pupil.region.hexagon or pupil.shape_options.axis_ratio != 1):
        raise ValueError(
            "symmetric=True is for a rotationally symmetric system, but pupil is not a circle or "
            "an annulus. Leave symmetric out."
        )
    solver = _Solver(rows.coefficients.value, nterms, pupil.affine.rotation if symmetric else None)
    disk = rows.field.on_disk(rows.positions)
    # Advice to move the field's center to the positions, or "". None is given for a symmetric
    # system, whose center must be its axis, or for one field mode, which is constant.
    off_center = "" if symmetric or nterms == 1 else _advice_if_off_center(rows)
    try:
        table, gain = solver.solve(disk)
        # Tangents can make poor positions look better than they are, so solve in plain angles too
        # and keep the worse gain. Up to `_EVEN_GAIN`, the positions clearly fill the field.
        if rows.field.is_angle and gain > _EVEN_GAIN:
            _, plain_gain = solver.solve(rows.field.on_plain_disk(rows.positions))
            gain = max(gain, plain_gain)
    except Undetermined as error:
        determined = error.determined
        if rows.field.is_angle:  # advise only as many modes as pass both solutions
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
    # An outlier or rows of zeros may be undeclared fill values. Warn of at most one of the two.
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
        """Return how many of the `nterms` field modes the positions determine, without tangents."""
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

    `has_value` (..., pupil mode) is true for the valid nonzero coefficients, so that a row of only
    NaNs and zeros counts as empty and is left out silently. `is_whole` (...) is true for the rows
    that have their position and every value. If there are partial rows but no whole one, raise.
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

    `center` is a pair (x, y), or None for (0, 0). `radius` is one size, or None for the smallest
    that contains the positions. Each may be a Quantity or plain numbers.
    """
    unit = getattr(positions, "unit", None)
    if radius is not None:
        if unit is not None and not isinstance(radius, u.Quantity):
            radius = radius * bare_unit(unit)  # degrees beside angles, and meters beside lengths
        field = Field.of(radius, center)
        return field, field.points(positions, "positions")
    field = Field.of(1 * (unit or u.one), center)  # a provisional radius, which sets the unit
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
    # Write the center as Python code, to four digits of the radius. Adding 0.0 turns -0.0 into 0.0.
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

    `off_center` is the advice to move the field's center nearer the positions, or "" if it is near.
    """
    finding = (
        f"The {len(rows.positions)} positions determine only {determined} of the {solver.nterms} "
        "field modes."
    )
    fewer = f"nterms={determined} or less, or add positions."
    disk = rows.field.on_plain_disk(rows.positions)
    # A rank below 2 means that the positions lie on one line through the center, to six digits.
    is_symmetric = solver.rotation is not None
    if not is_symmetric and np.linalg.matrix_rank([disk.real, disk.imag], rtol=1e-6) < 2:
        return (
            f"{finding} They lie along one radius. If the system is rotationally symmetric, pass "
            f"symmetric=True. Otherwise pass {fewer}"
        )
    if off_center:
        return f"{finding} {off_center} If that is not enough, pass {fewer}"
    return f"{finding} Pass {fewer}"


def _warn_of_an_outlier(rows: Rows, residual: Array) -> bool:
    """Warn of an outlier among the coefficients, and return whether there was one.

    An outlier is a lowest or highest value far from all the others, such as -999, which may be a
    fill value. Zero is exempt, because real coefficients are often 0. So is a value that the fit
    reproduces to a millionth, such as a large constant defocus. `residual` (row, pupil mode) is in
    the coefficients' unit.
    """
    # `outliers` and `report` take the values, their unit and the user's fills as a `Measurement`.
    data = Measurement(
        "coefficients", rows.coefficients.value, rows.coefficients.unit, user_fills=rows.fills
    )
    used = np.ones(data.values.shape, bool)  # every value in these rows was fitted
    for value in outliers(data, used):
        has_this_value = data.holding(value)  # (row, pupil mode)
        if value and np.abs(residual[has_this_value]).max() > 1e-6 * abs(value):
            # Always True here. The warning quotes `OUTLIER` and advises adding `value` to fill=.
            return report(data, used, value, evidence=OUTLIER)
    return False


def _warn_of_missing_rows(coefficients: u.Quantity, residual: Array) -> None:
    """Warn of `_MANY_ZEROS` or more rows of zeros, which may stand for missing data.

    A real system can have a few field points with no aberration, and the fit then reproduces them.
    So there is no warning if the residual in those rows is below a millionth of the largest
    coefficient. Both arrays have the shape (row, pupil mode).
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
    # Try the axis at (0, 0), unless it is there already or all the positions are, which would give
    # that field no radius. `rms_at` refits at other points of the unit disk.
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
