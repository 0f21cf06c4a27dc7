"""The warning that a value which means "no data" was taken as data.

Such a value shows in two ways. It stands far apart from all the others, however seldom it occurs.
Or it repeats, as measured values hardly ever do. Repeating proves little where the data already
mark their dark surroundings, because a flat mirror repeats too. There, only a thin rim counts.
"""

import math

import astropy.units as u
import numpy as np

from .._checks.warning import warn
from .._numerics.arrays import Array, chunks
from .measurement import CORNERS, SIX_DIGITS, Measurement

_COUNTED = 12_000  # about as many samples are counted to find the commonest values
_FEW_LEVELS = 16  # data with fewer distinct values may be the pistons of some segments
_FAR_FROM_FEW = 100  # a value stands apart from those only by this many times their range
_NO_RANGE = 1e-13 * u.m  # values that differ by less are one flat level
_COMMON = 4  # a value repeats if it is this many times as common as the third commonest


def warn_of_a_fill(
    data: Measurement,
    used: Array,
    residual: Array | None = None,
    aperture: Array | None = None,
    other_cure: str = "",
) -> bool:
    """Warn if a value that may mean "no data" is among those `used`, and say whether one is.

    `residual` is that of a fit. `aperture` is the light of an analytic one, which is the user's
    choice and so says nothing of where the data are dark. `other_cure` joins the advice.
    """
    if data.is_all_data or data.values.dtype == bool:
        return False

    # Step 1: a spread of the samples is enough to tell what is common and what the range is.
    stride = _stride(data.values)
    values = _every(stride, data.values).astype(float)
    is_used = _every(stride, used)
    is_finite = np.isfinite(values)
    is_lit = is_finite.copy()
    for light in (data.light, aperture):
        if light is not None:
            is_lit &= _every(stride, np.broadcast_to(light, data.values.shape)) > 0
    has_dark = not is_lit.all()
    is_outlined = _marks_its_outline(data)
    used_levels, used_counts = _levels(values[is_used], data)

    # Step 2: one value throughout, while the data vary where they were not used.
    if len(used_levels) == 1:
        elsewhere = is_finite & ~(is_lit if is_outlined else is_used)
        value = float(used_levels[0])
        if len(_levels(values[elsewhere], data)[0]) >= _FEW_LEVELS and _is_only(value, data, used):
            warn(
                f"{_exactly(data, value)} at every sample that was used, and varies elsewhere. Is "
                "its mask or aperture the wrong way round? If not, pass fill=False."
            )
            return True

    # Step 3: the suspects, each with its evidence.
    suspects = dict.fromkeys(
        _standing_apart(data, used, used_levels), "that stands far apart from all the other values"
    )
    if not data.repeats_are_data:
        is_all_used = np.array_equal(is_lit, is_used)
        lit_levels = (used_levels, used_counts) if is_all_used else _levels(values[is_lit], data)
        for value in _repeating(*lit_levels):
            may_be_dark = not is_outlined or _lines_the_dark(value, data)
            if may_be_dark and _is_an_unfitted_patch(value, data, used, residual, used_levels):
                suspects.setdefault(value, "measured values seldom repeat so often")

    # Step 4: where something else marks the dark, a zero in most of the light is a mirror at rest.
    is_mostly_zero = 2 * used_counts[used_levels == 0].sum() > used_counts.sum()
    for value, evidence in suspects.items():
        if has_dark and is_mostly_zero and abs(value) <= _least_range(data):
            continue
        count = np.count_nonzero(data.holding(value) & used)
        warn(
            f"{_exactly(data, value)} at {count} samples that were taken as data, and {evidence}. "
            f"If they are dark, pass fill={_as_typed((*data.user_fills, value))}{other_cure}. If "
            f"they are data, {_confirmation(data)}."
        )
        return True
    return False


def _marks_its_outline(data: Measurement) -> bool:
    """Whether the data say where they are dark. A few drop-outs within a map do not."""
    frame = data.first_frame()
    if _is_scattered(frame.values):  # such points have no corners
        return not frame.lit().all()
    return not frame.lit(CORNERS).any()


def _is_scattered(samples: Array) -> bool:
    """Scattered points make one row."""
    return samples.shape[-2] == 1


def _standing_apart(data: Measurement, used: Array, some_levels: Array) -> list[float]:
    """The lowest and the highest value, if the gap to the next is wider than the others' range."""
    if len(some_levels) > 3 and not _any_far_from(some_levels[1], some_levels[-2], data, used):
        return []
    values = data.values[used].astype(float)
    if not values.size:
        return []
    lowest, highest = float(values.min()), float(values.max())
    is_between = (values > lowest + data.margin(lowest)) & (values < highest - data.margin(highest))
    others = values[is_between]
    if not others.size:
        return []
    low, high = float(others.min()), float(others.max())
    wide_gap = high - low
    if wide_gap <= max(_least_range(data), SIX_DIGITS * abs(high)):
        return []  # the others are one flat level, which has no range to compare with
    if len(_levels(others[:: 1 + len(others) // _COUNTED], data)[0]) < _FEW_LEVELS:
        wide_gap *= _FAR_FROM_FEW
    gaps = {lowest: low - lowest, highest: highest - high}
    apart = [value for value, gap in gaps.items() if gap > wide_gap]
    # What interpolation has left of a zero is named as zero.
    return [value if abs(value) > data.rounding else 0.0 for value in apart]


def _any_far_from(low: float, high: float, data: Measurement, used: Array) -> bool:
    """Whether a used value lies beyond this interval by more than its length. Mostly none does."""
    floor = np.float64(low) - (high - low)
    ceiling = np.float64(high) + (high - low)
    for part in chunks(len(used), used[0].size, 1 << 16):  # each stays in the processor's cache
        values = np.ascontiguousarray(data.values[part])  # which is quicker to compare
        is_far = values < floor
        is_far |= values > ceiling
        if is_far.any() and (is_far & used[part]).any():
            return True
    return False


def _repeating(levels: Array, counts: Array) -> list[float]:
    """The values that are far commoner than the third commonest."""
    if counts.max(initial=0) <= _COMMON:
        return []
    # Ranking only the repeated values, and three others, saves sorting them all.
    candidates = np.r_[np.flatnonzero(counts > 1), np.flatnonzero(counts == 1)[:3]]
    commonest = candidates[np.argsort(-counts[candidates])[:3]]
    return [float(levels[i]) for i in commonest if counts[i] > _COMMON * counts[commonest[-1]]]


def _is_an_unfitted_patch(
    value: float, data: Measurement, used: Array, residual: Array | None, levels: Array
) -> bool:
    """A lone pixel may hold a value by chance, and a mode is zero along its nodal lines."""
    holds_it = data.holding(value)
    taken = holds_it & used
    if not taken.any():
        return False
    if residual is not None:
        peak = np.abs(levels).max(initial=abs(value))
        if np.abs(residual[taken]).max() <= 1e-6 * peak:
            return False
    return bool((taken & _beside(holds_it)).any())


def _lines_the_dark(value: float, data: Measurement) -> bool:
    """Whether most pixels of this value touch a dark one, as where a mask is a pixel too wide."""
    frame = data.first_frame()
    if _is_scattered(frame.values):
        return False
    lit = frame.lit()
    patch = frame.holding(value) & lit
    return bool(2 * np.count_nonzero(patch & _beside(~lit)) > np.count_nonzero(patch))


def _is_only(value: float, data: Measurement, used: Array) -> bool:
    return not (used & ~data.holding(value)).any()


def _beside(patch: Array) -> Array:
    """Which pixels have a neighbour in the patch. Scattered points, in one row, all have."""
    if _is_scattered(patch):
        return patch
    found = np.zeros(patch.shape, bool)
    found[..., 1:] |= patch[..., :-1]
    found[..., :-1] |= patch[..., 1:]
    found[..., 1:, :] |= patch[..., :-1, :]
    found[..., :-1, :] |= patch[..., 1:, :]
    return found


def _levels(values: Array, data: Measurement) -> tuple[Array, Array]:
    """The distinct values, rising, and how often each occurs."""
    values = np.where(np.abs(values) > data.rounding, values, 0)
    # Single precision joins the values that interpolation has changed in their last digits.
    largest = np.finfo(np.float32).max
    levels, counts = np.unique(
        values.clip(-largest, largest).astype(np.float32), return_counts=True
    )
    return levels.astype(float), counts


def _stride(values: Array) -> int:
    stride = 1 + values.size // _COUNTED
    while math.gcd(stride, values.shape[-1]) > 1:  # or only some columns would be seen
        stride += 1
    return stride


def _every(stride: int, array: Array) -> Array:
    """Entries at this stride through the flattened array, without a copy of the whole."""
    return array.ravel()[::stride] if array.flags.c_contiguous else array.flat[::stride]


def _least_range(data: Measurement) -> float:
    """`_NO_RANGE` in the unit of the values."""
    return float((_NO_RANGE / data.size).to_value(u.one)) if data.has_unit else 0.0


def _exactly(data: Measurement, value: float) -> str:
    # A scaled unit, such as CODE V's, would read as a second number.
    is_plain = data.unit and getattr(data.unit, "scale", 1) == 1
    return f"{data.name} is exactly {value:.7g} {data.unit if is_plain else ''}".strip()


def _as_typed(fills: tuple[float, ...]) -> str:
    listed = ", ".join(f"{value:.7g}".replace("inf", "np.inf") for value in fills)
    return listed if len(fills) == 1 else f"[{listed}]"


def _confirmation(data: Measurement) -> str:
    if data.user_fills:  # fill=False alone would turn those into data too
        return "set the dark samples to NaN, and pass fill=False"
    return "pass fill=False"
