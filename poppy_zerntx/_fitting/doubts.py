"""Warnings for the usual slips with a measured map: a fill value, a misplaced pupil, a wrap."""

import math
from typing import Any

import numpy as np
import poppy

from .._checks.containment import ROUNDING
from .._checks.warning import warn
from .._numerics.arrays import Array
from .._numerics.drawing import grid
from .._numerics.geometry.containment import row_ends
from .._numerics.geometry.placement import Geometry, Pose
from .._poppy.asking import own_pixels
from .images import Image
from .layouts import Request
from .samples import Samples

_COUNTED = 12_000  # about as many pixels are counted to find the commonest values
_DIRECTIONS = np.exp(2j * np.pi * np.arange(24) / 24)


def check(samples: Samples, pupils: Geometry, residual: Array, request: Request) -> None:
    """Give every warning that the fit of a user's own data earns."""
    if samples.measured is None:
        return
    aperture = request.aperture
    is_confirmed = (
        isinstance(aperture, np.ndarray) and aperture.flat[0] == 1 and np.all(aperture == 1)
    )
    if request.fill is None and not is_confirmed:
        warn_if_filled(samples.measured, request.name, residual)
    if samples.layout.scale and not pupils.shape:
        # An analytic aperture is the user's own choice, and says nothing of where the data lie.
        is_chosen = isinstance(aperture, poppy.OpticalElement) and not own_pixels(aperture, "")
        data = samples._replace(weights=samples.measured.amplitude) if is_chosen else samples
        _warn_if_misplaced(data, pupils, request.name)
    if samples.layout.scale and samples.wave and not samples.wrapped:
        _warn_if_wrapped(samples, residual, request.name)


def warn_if_filled(
    data: Image, name: str, residual: Array | None = None, lit: Array | None = None
) -> None:
    """Warn if a value that may mean "no data" was used.

    Measured values hardly ever repeat, so the suspects are those that are far commoner in the frame
    than others. The pixels that were used are `lit`, or those where `residual` is a number.
    """
    suspects, peak = _commonest(data)
    if not suspects:
        return
    used = ~np.isnan(residual) if residual is not None else lit
    assert used is not None
    for value in suspects:
        same = data.holding(value)
        taken = same & used
        if not taken.any():
            continue
        exactly = f"{name} is exactly {value:.7g} {data.unit or ''}".strip()
        if np.count_nonzero(taken) == np.count_nonzero(used):
            warn(
                f"{exactly} at every sample that was used, and varies elsewhere. Is its mask or "
                "aperture the wrong way round? If not, pass fill=False."
            )
            return
        # A lone pixel may hold the value by chance, and a mode is zero along its nodal lines.
        is_fitted = residual is not None and np.abs(residual[taken]).max() <= 1e-6 * peak
        if not is_fitted and (taken & _beside(same)).any():
            other = " or an aperture=" * (name == "opd")  # which only fit_wfe takes
            warn(
                f"{exactly} at {np.count_nonzero(taken)} samples that were taken as data, and "
                f"measured values seldom repeat so often. If they are dark, pass fill={value:.7g}"
                f"{other}. If they are data, pass fill=False."
            )
            return


def _warn_if_misplaced(samples: Samples, pupil: Geometry, name: str) -> None:
    """Warn if one pupil does not match the frame, or the data in it."""
    x, y, _, scale, _ = samples.layout
    assert scale
    rim = pupil.place.forward(pupil.region.point(np.array(1), np.angle(_DIRECTIONS)))

    past = max(
        rim.real.max() - x[-1], x[0] - rim.real.min(), rim.imag.max() - y[-1], y[0] - rim.imag.min()
    )
    if past - scale > 0.15 * pupil.reach:
        warn(
            f"{pupil} reaches {past:.3g} m past the frame of {name}, which is {len(x) * scale:.4g} "
            f"by {len(y) * scale:.4g} m. Is its radius a diameter, or the pixel size wrong?"
        )
        return
    if samples.values.ndim == 3:
        samples = samples.frame(0)

    def data_in(rows: Any) -> Array:
        lit = np.isfinite(samples.values[rows])
        return lit if samples.weights is None else lit & (samples.weights[rows] > 0)

    if data_in([0, -1])[:, [0, -1]].any():
        return  # data that run into the frame's corners have no outline for a pupil to match
    some = np.s_[:: 1 + len(y) // 200]  # rows enough to tell a share
    lit, inside = data_in(some), grid.mask(Pose.over(pupil, ROUNDING), x, y)[some]
    outside = np.count_nonzero(lit & ~inside) / (np.count_nonzero(lit) or 1)
    if outside < 0.05:
        return
    # How far the rim reaches beyond the data, in the direction in which that is furthest.
    reaches = [
        (z[:, None] * _DIRECTIONS.conj()).real.max(axis=0)
        for z in (rim, row_ends(data_in(...), x, y))
    ]
    if np.max(reaches[0] - reaches[1]) > 0.05 * pupil.reach + scale:
        warn(
            f"{pupil} leaves {outside:.0%} of the data of {name} outside, while it reaches where "
            "there are none. Check its centre and radius; pupil_from_mask finds them."
        )


def _warn_if_wrapped(samples: Samples, residual: Array, name: str) -> None:
    """A phase looks wrapped if it spans no more than a wave, and jumps by nearly that."""
    assert samples.wave
    for frame, left in zip(
        *(a.reshape(-1, *a.shape[-2:]) for a in (samples.values, residual)), strict=True
    ):
        waves = np.where(np.isnan(left), np.nan, frame / samples.wave)
        if np.nanmax(waves) - np.nanmin(waves) > 1 + 1e-6:
            return
        if any((np.abs(np.diff(waves, axis=axis)) > 0.75).any() for axis in (0, 1)):
            warn(
                f"{name} looks wrapped: it spans at most one wave, and jumps by nearly one between "
                "neighbouring pixels. Pass wrapped=True. If the jumps are real, give it as a "
                "length."
            )
            return


def _commonest(data: Image) -> tuple[list[float], float]:
    """The values over four times as common as the third commonest, and the largest value."""
    step = 1 + data.values.size // _COUNTED
    while math.gcd(step, data.values.shape[-1]) > 1:  # or only some columns would be seen
        step += 1
    some = data.values.flat[::step].astype(float)
    some = some[np.abs(some) < np.finfo(np.float32).max]
    # Single precision joins the values that interpolation has changed in their last digits.
    values, counts = np.unique(
        np.where(np.abs(some) > data.dust, some, 0).astype(np.float32), return_counts=True
    )
    repeated = np.r_[np.flatnonzero(counts > 1), np.flatnonzero(counts == 1)[:3]]
    top = repeated[np.argsort(-counts[repeated])[:3]]
    suspects = [float(values[i]) for i in top if counts[i] > 4 * counts[top[-1]]]
    return suspects, float(np.abs(some).max(initial=0))


def _beside(same: Array) -> Array:
    """Which pixels have a neighbour in `same`. Scattered points, in one row, all have."""
    if same.shape[-2] == 1:
        return same
    found = np.zeros(same.shape, bool)
    for one, other in ((np.s_[..., 1:], np.s_[..., :-1]), (np.s_[..., 1:, :], np.s_[..., :-1, :])):
        found[one] |= same[other]
        found[other] |= same[one]
    return found
