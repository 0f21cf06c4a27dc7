"""The common representation of an array, a file, an array optic and a poppy wavefront.

The fields of a `Measurement` that its methods share are:

- `values` ([frame,] y, x) and their `unit`: a length, a phase, a file's unparsed word, or None.
  `size` is the length of one such unit, which for a phase depends on the `wavelength`.
- `illumination`, an amplitude or a mask that broadcasts to the values and is zero where there are
  no data, or None. `masked` multiplies it by another, so it takes True for the samples to keep.
- `phasors`, the complex data of which `values` is the phase, or None for real data.
- `is_optic`, which says that the data came from a poppy optic, whose OPD is in meters.

A fill value is a number that marks missing data. `format_fill` is the one that the file's format
defines, or None, and `user_fills` records the user's for later messages. A sample equals a fill
value if it is within its `margin`, which is six digits plus any error of interpolation.
"""

from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._checks import inputs, units
from .._numerics.arrays import Array

CORNERS = np.s_[..., [0, 0, -1, -1], [0, -1, 0, -1]]  # the index of a frame's four
SIX_DIGITS = 5e-6  # a fill value is matched to the digits in which people quote it
# Interpolation changes a zero by less than this fraction of the largest value.
INTERPOLATION_ERROR = 1e-13


class Measurement(NamedTuple):
    """Measured values, with everything that their origin or the user says about them.

    The arrays may be the user's own, so they are never modified.
    """

    name: str  # what messages call the data: an argument's name, or a file's
    values: Array  # ([frame,] y, x), of any real type, with NaN where there are none

    # What the values mean.
    unit: Any = None  # a unit, or a file's word for one
    wavelength: u.Quantity | None = None
    is_phase: bool = False  # whether they were a phase before poppy made lengths of them
    is_wrapped: bool = False  # whether they are known only up to whole waves
    phasors: Array | None = None  # the complex values, if `values` is their phase
    sphere: float | None = None  # in meters, the radius of a Fresnel wave's reference sphere

    # Where they lie.
    scale: float | None = None  # meters a pixel
    scale_hint: str = ""  # what to tell the user if the file only suggests a scale
    center: complex = 0j  # of the array, in meters
    is_flipped: bool = False  # whether the rows are in the reverse order of a text file's
    radius: float | None = None  # of the pupil in pixels, if the format fixes it
    exit_radius: float = 0.0  # in meters, if such a file names its exit pupil

    # Which of them are missing, and who says so.
    # An amplitude or a mask, which is zero where there are no data.
    illumination: Array | None = None
    format_fill: float | None = None  # the value that the format writes for no data
    user_fills: tuple[complex, ...] = ()  # those that the user named, and that occur
    is_all_data: bool = False  # whether the user said that no value marks missing data

    is_optic: bool = False  # whether a poppy optic held them, in meters
    rounding: float = 0.0  # by how much such an optic's interpolation may have changed a value

    @property
    def size(self) -> u.Quantity:
        """The length that one unit of the values stands for. Call `with_unit` first."""
        return units.size(self.unit, self.wavelength)

    @property
    def wave(self) -> float | None:
        """One wave in the values' unit, or None if they are no phase. Call `with_unit` first."""
        if self.is_wrapped or self.is_phase or not units.is_length(self.unit):
            return float((self.wavelength / self.size).to_value(u.one))
        return None

    @property
    def has_unit(self) -> bool:
        """Whether the unit is known as a length: it is one, or is a phase with a wavelength."""
        if not isinstance(self.unit, u.UnitBase):
            return False
        if units.is_length(self.unit):
            return True
        return self.wavelength is not None and units.is_phase(self.unit)

    def with_unit(self, unit: Any, wavelength: u.Quantity | None, wrapped: bool) -> "Measurement":
        """Apply the user's unit, wavelength and wrapping, which must agree with the data's.

        `unit` and `wavelength` are None if the user left them out. The result has a parsed unit,
        and a wavelength if it needs one. `wrapped` says that the values are known only up to whole
        waves. Raise if a unit or a wavelength is needed and missing, or contradicts the data's.
        """
        is_wrapped = wrapped or self.is_wrapped
        unit = self._settled_unit(unit)
        if self.wavelength is not None:
            # An optic's OPD is the same at any wavelength, so another one is no contradiction,
            # unless it is needed for unwrapping. The data's own still wins: an optic that was read
            # from a file in waves has its `values` in waves of that wavelength.
            allows_any_wavelength = self.is_optic and not is_wrapped
            if (
                wavelength is not None
                and not allows_any_wavelength
                and not u.isclose(wavelength, self.wavelength)
            ):
                raise ValueError(
                    f"wavelength contradicts {self.name}, which is at {self.wavelength}. "
                    "Leave it out."
                )
            wavelength = self.wavelength
        units.size(unit, wavelength)  # raises for a phase without a wavelength
        if is_wrapped and wavelength is None:
            raise ValueError("wrapped=True needs a wavelength. Pass wavelength=.")
        return self._replace(unit=unit, wavelength=wavelength, is_wrapped=is_wrapped)

    def with_fill(self, fill: Any) -> "Measurement":
        """Mask the samples that equal the format's fill value or the user's `fill`.

        `fill` is a value or a list of them, None if the user gave none, or False to confirm that
        every value is data. False masks nothing, not even the format's fill value, and sets
        `is_all_data`, which silences the warnings about fill values.
        """
        if isinstance(fill, bool | np.bool_):
            if fill:
                raise TypeError("fill must be the value that means no data, or False, not True.")
            return self._replace(is_all_data=True)
        if self.phasors is not None:
            return self if fill is None else self._without_complex_values(fill)
        data = self
        if self.format_fill is not None:
            data = data.masked(~self.holding(self.format_fill))
        for value in self.fill_values(fill):
            is_fill = self.holding(value)
            if is_fill.any():
                data = data.masked(~is_fill)
                data = data._replace(user_fills=(*data.user_fills, value))
        return data

    def masked(self, illumination: Array) -> "Measurement":
        """Return the data with a further mask or amplitude, which is zero for missing samples."""
        if self.illumination is not None:
            illumination = self.illumination * illumination
        return self._replace(illumination=illumination)

    def with_readable_unit(self) -> "Measurement":
        """Parse a file's word for the unit if possible, for a use that does not need the unit.

        A word that cannot be parsed stays a string, so that `has_unit` is false.
        """
        if not isinstance(self.unit, str):
            return self
        try:
            return self._replace(unit=units.checked(self.unit, phase=True))
        except u.UnitsError:
            return self

    def first_frame(self) -> "Measurement":
        """Return the first frame of a cube, or a single map unchanged."""
        if self.values.ndim < 3:
            return self
        illumination = self.illumination
        if illumination is not None and illumination.ndim >= 3:
            illumination = illumination[0]
        return self._replace(values=self.values[0], illumination=illumination)

    def valid(self, which: Any = ...) -> Array:
        """Return which samples at the index `which` are neither NaN nor masked."""
        is_valid = ~np.isnan(self.values[which])
        if self.illumination is not None:
            is_valid &= np.broadcast_to(self.illumination, self.values.shape)[which] > 0
        return is_valid

    def holding(self, value: float) -> Array:
        """Return which samples equal this value. An infinity matches both signs."""
        if np.isinf(value):
            return np.isinf(self.values)
        # As float64, so that numpy does not round the bounds to the values' own type.
        low, high = np.float64(value - self.margin(value)), np.float64(value + self.margin(value))
        return (self.values >= low) & (self.values <= high)

    def margin(self, value: float) -> float:
        """Return the tolerance within which a sample equals this value."""
        return SIX_DIGITS * abs(value) + self.rounding

    def _settled_unit(self, argument: Any) -> u.UnitBase:
        """Return the unit from the data or the user's `argument`, and raise if they differ.

        `argument` is a unit of length or phase, or its name, or None if the user left it out. It
        overrides a file's word that cannot be parsed. Raise too if neither gives a unit.
        """
        passed = None if argument is None else units.checked(argument, "unit", phase=True)
        stated = None
        if self.unit:
            try:
                stated = units.checked(self.unit, f"the unit of {self.name}", phase=True)
            except u.UnitsError as error:
                if not isinstance(self.unit, str):  # a real unit of another kind, such as kg
                    raise
                if passed is None:
                    raise u.UnitsError(f"{error} Pass unit= to override it.") from None
        if stated is None and passed is None:
            raise u.UnitsError(f"{self.name} has no unit. Pass unit=, such as u.nm.")
        if stated is not None and passed is not None and stated != passed:
            raise ValueError(
                f"unit={passed} contradicts {self.name}, which is in {stated}. Leave unit out."
            )
        return stated or passed

    def _without_complex_values(self, fill: Any) -> "Measurement":
        """Mask the phasors that equal one of the user's fill values, to six digits.

        `fill` is a plain number or a list of them. The illumination is rebuilt from the phasors'
        amplitude, with zeros at those values.
        """
        assert self.phasors is not None
        values = np.ravel(fill)
        if inputs.has_unit(fill) or values.dtype.kind not in "iufc":
            raise TypeError(
                f"{self.name} is complex, so fill must be a plain real or complex number, "
                f"not {fill!r:.60}."
            )
        amplitude = np.abs(self.phasors)
        for value in values.tolist():
            amplitude[np.isclose(self.phasors, value, rtol=SIX_DIGITS, atol=0)] = 0
        return self._replace(
            illumination=as_illumination(amplitude), user_fills=tuple(values.tolist())
        )

    def fill_values(self, fill: Any) -> list[float]:
        """Return the user's `fill` as a list of numbers in the unit of the data, or [] for None.

        `fill` is a number, a Quantity or a list of them. An optic from `read_map` keeps its file's
        unit here, but shows its `opd` in meters, so a nonzero bare number may mean either and gives
        two entries. For a file in nm, fill=2 gives [2, 2e9].
        """
        if fill is None:
            return []
        # A fill in the data's own unit, which may be a phase, needs no conversion. Any other
        # Quantity is converted to `unit`, the length of one unit of the data.
        if isinstance(fill, u.Quantity) and fill.unit == self.unit:
            fill = fill.value
        unit = u.Unit(self.size) if self.has_unit else None
        values = np.ravel(inputs.real(fill, "fill", unit, finite=False)).tolist()
        if self.is_optic and unit is not None and unit != u.m and not inputs.has_unit(fill):
            values += [value / unit.to(u.m) for value in values if value]
        return values


def refuse_infinity(values: Array, used: Any) -> None:
    """Raise for an infinite value among those that are `used`."""
    if (np.isinf(values) & used).any():
        raise ValueError("The data have infinite values. If they mean no data, pass fill=np.inf.")


def as_illumination(amplitude: Array) -> Array:
    """Return an amplitude with zeros in place of NaNs and of interpolation noise around zero."""
    if amplitude.dtype == bool:
        return amplitude
    brightest = np.fmax.reduce(amplitude, None, initial=0)
    return np.where(amplitude > INTERPOLATION_ERROR * brightest, amplitude, np.float64(0))
