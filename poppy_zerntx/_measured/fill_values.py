"""Warn when a value that probably marks missing data, such as 0 or -9999, was taken as data.

A fill value shows in one of two ways: it is an outlier, however rarely it occurs, or it repeats far
more often than measured values do. `outliers` and `_repeated` state the two rules.

Throughout, `used` is a boolean array in the shape of `data.values`, true for the samples that were
taken as data. "Levels" are the sorted distinct values of some samples. `_subsample` takes evenly
spaced entries, the same ones from all arrays of a shape, so that a large map is checked quickly.

`data` is a `Measurement`, of which these parts are used:

- `holding(value)` marks the samples that equal a value to within `margin(value)`, about six digits.
- `rounding` is the most by which interpolation may have changed a value. Smaller values count as 0.
- `illumination` is zero at masked samples, or is None if there is no mask.
- `phasors` are the complex data of which `values` is the phase, or None for real data.
- `user_fills` are the fill values that the user already passed, and `is_all_data` says that the
  user passed fill=False.
"""

import math
from typing import Any

import astropy.units as u
import numpy as np

from .._checks.warning import warn
from .._numerics.arrays import Array, chunks
from .measurement import SIX_DIGITS, Measurement

_SUBSAMPLE = 12_000  # about this many samples are enough to find the most common values
_FEW_LEVELS = 16  # data with fewer distinct values may be the pistons of some segments
_FAR_FROM_FEW = 100  # among so few, an outlier must be this many times their range away
_FLAT = 1e-13 * u.m  # values that differ by less than this are equal
_COMMON = 4  # a value repeats if it is this many times as common as the next above and below,
_CHANCE = 5  # plus this many samples
OUTLIER = "it is an outlier"


def warn_of_a_fill(
    data: Measurement, used: Array, residual: Array | None = None, other_fix: str = ""
) -> bool:
    """Warn if the samples that were `used` seem to include a fill value, and return whether so.

    `residual` is that of the fit, in the shape and the unit of the values, or None if there was no
    fit. `other_fix` continues the advice to pass fill=, as in " or an aperture=".

    An outlier is suspect, and so is a repeated value that occurs in adjacent samples that the fit
    does not reproduce. Only the first suspect is reported. Zero is exempt in data that have masked
    samples and are mostly zero, such as a segmented mirror with one segment moved.

    Data that have one level where they are used, but over `_FEW_LEVELS` in all, get a warning of an
    inverted mask instead.
    """
    # Boolean data are a mask, in which both values are meant to repeat.
    if data.is_all_data or data.values.dtype == bool:
        return False
    values, is_used = _subsample(data.values).astype(float), _subsample(used)
    is_valid = np.isfinite(values)
    levels, counts = _levels(values[is_used], data)

    # The subsample suggests an inverted mask, and all the used samples must confirm it.
    varies_elsewhere = len(levels) == 1 and len(_levels(values[is_valid], data)[0]) > _FEW_LEVELS
    if varies_elsewhere and data.holding(levels[0])[used].all():
        warn(
            f"{_exactly(data, levels[0])} at every sample that was used, and varies elsewhere, so "
            "its mask or aperture may be inverted. If it is not, pass fill=False."
        )
        return True

    # Repeats are counted outside the pupil too, so that a thin ring of them inside it is found.
    if data.illumination is not None:
        is_valid &= _subsample(np.broadcast_to(data.illumination, used.shape)) > 0
    all_used = np.array_equal(is_valid, is_used)
    suspects = dict.fromkeys(outliers(data, used, levels), OUTLIER)  # value: evidence
    valid_levels, valid_counts = (levels, counts) if all_used else _levels(values[is_valid], data)
    for value in _repeated(valid_levels, valid_counts):
        peak = np.abs(levels).max(initial=0)
        # A value may repeat in a subsample by chance, so `_is_a_spike` recounts all the samples.
        if _is_an_unfitted_patch(value, data, used, residual, peak) and _is_a_spike(value, data):
            suspects.setdefault(value, "measured values seldom repeat so often")

    # If other samples are masked and most of the valid ones are zero, that is a flat mirror.
    is_flat_mirror = not is_valid.all() and 2 * counts[levels == 0].sum() > counts.sum()
    if is_flat_mirror:  # exempt zero, and any value within 1e-13 m of it
        suspects = {value: why for value, why in suspects.items() if abs(value) > _flat_range(data)}
    return any(report(data, used, value, why, other_fix) for value, why in suspects.items())


def report(data: Measurement, used: Array, value: Any, evidence: str, other_fix: str = "") -> bool:
    """Warn that `value` may be a fill value, and return whether the warning was given.

    `evidence` is the reason, such as `OUTLIER`, and `other_fix` is added to the advice. For
    phasors, `value` is a phase, and there is no warning unless all those with that phase are equal.
    """
    has_it = data.holding(value) & used
    if data.phasors is not None:
        # A fill is one complex number, to single precision. Real data can share a phase too, but
        # with different amplitudes.
        value, *others = np.unique(data.phasors[has_it].astype(np.complex64)).tolist()
        if others:
            return False
    fills = [_as_typed(each) for each in (*data.user_fills, value)]
    fill = fills[0] if len(fills) == 1 else f"[{', '.join(fills)}]"
    # fill=False alone would turn the user's other fill values into data too.
    confirm = "set the missing samples to NaN, and pass" if data.user_fills else "pass"
    warn(
        f"{_exactly(data, value)} at {np.count_nonzero(has_it)} samples that were taken as data, "
        f"and {evidence}. If it marks missing data, pass fill={fill}{other_fix}. If the samples "
        f"are real, {confirm} fill=False."
    )
    return True


def outliers(data: Measurement, used: Array, levels: Array | None = None) -> list[float]:
    """Return the lowest and the highest used value, each only if it is an outlier.

    An outlier's gap to the next value is wider than the range of all the values between the two
    extremes. For example, if those span 0 to 10, then -11 is an outlier and -9 is not. If they have
    fewer than `_FEW_LEVELS` levels, the gap must be `_FAR_FROM_FEW` times wider.

    `levels` are those of a subsample of the used values, for a quick test. None computes them.
    """
    if levels is None:
        levels, _ = _levels(_subsample(data.values)[_subsample(used)], data)
    # A quick test: the second lowest and second highest levels lie between the true extremes, so an
    # outlier must be far from them too. It takes four levels for those two to span an interval.
    if len(levels) > 3 and not _any_far_from(levels[1], levels[-2], data.values, used):
        return []
    values = data.values[used].astype(float)
    lowest, highest = float(values.min(initial=np.inf)), float(values.max(initial=-np.inf))
    others = values[
        (values > lowest + data.margin(lowest)) & (values < highest - data.margin(highest))
    ]
    low, high = float(others.min(initial=np.inf)), float(others.max(initial=-np.inf))
    if not high - low > max(_flat_range(data), SIX_DIGITS * abs(high)):
        return []  # there are no other values, or they are equal to within 1e-13 m or six digits
    # A few levels may be the pistons of segments, of which one can really be far from the rest.
    are_few = len(_levels(_subsample(others), data)[0]) < _FEW_LEVELS
    least_gap = (high - low) * (_FAR_FROM_FEW if are_few else 1)
    gaps = {lowest: low - lowest, highest: highest - high}
    # Interpolation noise around zero is reported as 0, and adding 0.0 changes -0.0 to 0.0.
    return [value * (abs(value) > data.rounding) + 0.0 for value in gaps if gaps[value] > least_gap]


def _any_far_from(low: float, high: float, values: Array, used: Array) -> bool:
    """Return whether a used value lies below `low` or above `high` by more than `high` - `low`."""
    # As float64, so that numpy does not round the bounds to the values' own type.
    floor, ceiling = np.float64(low) - (high - low), np.float64(high) + (high - low)
    for part in chunks(len(used), used[0].size, 1 << 16):  # each stays in the processor's cache
        some = np.ascontiguousarray(values[part])
        is_far = some < floor
        is_far |= some > ceiling
        if is_far.any() and (is_far & used[part]).any():
            return True
    return False


def _repeated(levels: Array, counts: Array) -> list[float]:
    """Return the three most common of the values that are far more common than their neighbors.

    `counts` says how often each of the `levels` occurs. A value's count must exceed `_COMMON` times
    that of the next level above and of the next below, plus `_CHANCE` samples to allow for chance.
    A fill value with few samples, or among coarsely rounded data, can therefore go unnoticed.
    """
    # A histogram of measured values is smooth, even if they were rounded. A fill value is a spike.
    if len(levels) < 2:
        return []
    padded = np.pad(counts, 1)
    neighbors = np.maximum(padded[:-2], padded[2:])
    spikes = np.flatnonzero(counts > _COMMON * neighbors + _CHANCE)
    return levels[spikes[np.argsort(-counts[spikes])[:3]]].tolist()


def _is_a_spike(value: float, data: Measurement) -> bool:
    """Confirm on all the valid samples that a value repeats. A subsample has spikes by chance."""
    levels, counts = _levels(data.values[data.valid() & np.isfinite(data.values)], data)
    at = int(np.searchsorted(levels, value))
    around = np.s_[max(0, at - 1) : at + 2]
    return value in _repeated(levels[around], counts[around])


def _is_an_unfitted_patch(
    value: float, data: Measurement, used: Array, residual: Array | None, peak: float
) -> bool:
    """Return whether adjacent samples have this value, and the fit does not reproduce it.

    This rules out a value that single pixels have by chance, or that the wavefront has on a nodal
    line. `residual` has the shape of the data, or is None if there was no fit. The fit reproduces
    the value if its residuals there are at most a millionth of `peak`, the largest magnitude in
    the data.
    """
    has_it = data.holding(value)
    taken = has_it & used
    if not taken.any() or (residual is not None and np.abs(residual[taken]).max() <= 1e-6 * peak):
        return False
    if has_it.shape[-2] == 1:  # scattered points form one row, and have no neighbors
        return True
    # Slices i and i ^ 1 pair each sample with its neighbor on one of the four sides.
    sides = np.s_[..., 1:], np.s_[..., :-1], np.s_[..., :-1, :], np.s_[..., 1:, :]
    return any((taken[sides[i]] & has_it[sides[i ^ 1]]).any() for i in range(4))


def _levels(values: Array, data: Measurement) -> tuple[Array, Array]:
    """Return the sorted distinct values, and how often each occurs."""
    values = np.where(np.abs(values) > data.rounding, values, 0)
    # Single precision merges values that interpolation has changed in their last digits.
    largest = np.finfo(np.float32).max  # a larger value would overflow in the cast
    levels, counts = np.unique(values.clip(-largest, largest).astype("f4"), return_counts=True)
    return levels.astype(float), counts


def _subsample(array: Array) -> Array:
    """Return evenly spaced entries of the flattened array, without copying all of it."""
    stride = 1 + array.size // _SUBSAMPLE
    while math.gcd(stride, array.shape[-1]) > 1:  # or some columns would never be sampled
        stride += 1
    return array.ravel()[::stride] if array.flags.c_contiguous else array.flat[::stride]


def _flat_range(data: Measurement) -> float:
    """Return `_FLAT` in the unit of the data, or 0 if that unit is unknown."""
    return float((_FLAT / data.size).to_value(u.one)) if data.has_unit else 0.0


def _exactly(data: Measurement, value: complex) -> str:
    """Return the start of a warning, as in "the file is exactly -9999 nm"."""
    # A scaled unit, such as CODE V's, would read as a second number.
    has_unit = data.unit and getattr(data.unit, "scale", 1) == 1 and not isinstance(value, complex)
    return f"{data.name} is exactly {_as_typed(value)} {data.unit if has_unit else ''}".strip()


def _as_typed(value: complex) -> str:
    """Format a value as the user would type it in `fill=`."""
    return f"{value if value.imag else value.real:.7g}".replace("inf", "np.inf")
