"""Warnings for common mistakes with measured data, shared by all input types.

`Samples` holds the `data`, their `layout` and their `weights`. `layout.scale` is the pixel size, or
None for scattered points. `data.illumination` is zero where samples are masked, and `data.wave` is
one wave in the values' unit. In `Fits`, `used` marks the fitted samples, and `mean_squares` are
those of the residuals. A fill is a value, such as -9999, that stands for missing data.
"""

import numpy as np

from .._checks.warning import warn
from .._measured.fill_values import warn_of_a_fill
from .._measured.measurement import Measurement
from .._numerics.arrays import Array
from .._numerics.geometry.placement import Geometry
from .coverage import warn_if_misplaced
from .samples import Samples
from .solving import Fits

_NEARLY_A_WAVE = 0.75  # in waves: wrapping makes such a jump of any step under a quarter wave
_ONE_WAVE = 1.01  # rounding can widen the range of a wrapped phase, as from 2π to 6.3


def check(samples: Samples, pupils: Geometry, fits: Fits) -> None:
    """Issue every warning that applies to `fits`, the fits of `samples` on `pupils`.

    `samples.is_measured` is False for a sampled analytic optic, which is checked only for overflow.
    """
    data = samples.data
    refuse_overflow(data.name, data.values, fits)
    if not samples.is_measured:
        return
    # `data.name` is the user's argument. Only "opd", that of fit_wfe, comes with an aperture=.
    other_advice = " or an aperture=" if data.name == "opd" else ""
    # The search for a fill skips samples with no illumination. An analytic aperture, the `stop`, is
    # only in the weights, so use those in order to skip what it blocks too.
    masked = data if samples.stop is None else data._replace(illumination=samples.weights)
    warn_of_a_fill(masked, fits.used, fits.residual, other_advice)
    if not pupils.shape:  # one pupil, not a batch
        warn_if_misplaced(data.first_frame().valid, samples.layout, pupils, data.name)
    # Only pixels have neighbors to compare, and `is_wrapped` data have been unwrapped for the fit.
    if samples.layout.scale and not data.is_wrapped:
        _warn_if_wrapped(data, fits.used)
    if data.sphere is not None:  # the radius of a reference sphere, in meters
        warn(
            f"{data.name} is a Fresnel wavefront from which poppy has removed a reference sphere, "
            "so the fit is relative to that sphere. Relative to a plane, the OPD at a distance r "
            f"from the axis is larger by r² / (2R), with R = {data.sphere:.9g} m. Add that defocus "
            "to the fit."
        )


def refuse_overflow(name: str, values: Array, fits: Fits) -> None:
    """Raise for a value whose square overflows, as some fill values do.

    `values` are the data of the argument `name`, in the shape of `fits.used`.
    """
    if not np.isfinite(fits.mean_squares).all():
        used = values[fits.used]
        largest = used[np.argmax(np.abs(used))]
        raise ValueError(
            f"{name} contains {largest:.7g}, which is too large to fit. If it marks missing data, "
            f"pass fill={largest:.7g}."
        )


def _warn_if_wrapped(data: Measurement, used: Array) -> None:
    """Warn if a phase spans at most one wave, and jumps by nearly that between neighbors.

    `used` ([frame,] y, x) marks the fitted samples. The frames are examined in order, and the first
    that spans more than a wave shows that the data are not wrapped.
    """
    wave = data.wave
    if wave is None:  # the values are lengths, not a phase
        return
    shape = data.values.shape[-2:]
    for frame, is_used in zip(
        data.values.reshape(-1, *shape), used.reshape(-1, *shape), strict=True
    ):
        waves = np.where(is_used, frame / wave, np.nan)
        if np.nanmax(waves) - np.nanmin(waves) > _ONE_WAVE:
            return
        if any((np.abs(np.diff(waves, axis=axis)) > _NEARLY_A_WAVE).any() for axis in (0, 1)):
            warn(
                f"{data.name} looks wrapped: it spans at most one wave, and jumps by nearly one "
                "wave between neighboring pixels. Pass wrapped=True. If the jumps are real, pass "
                "the values as an array of lengths."
            )
            return
