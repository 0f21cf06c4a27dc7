"""Unwrapping of a phase, which is known only up to whole waves.

A smooth phase needs no path along which to unwrap it. Its steps between neighboring pixels are
under half a wave, so wrapping them gives the true steps, and the steps of the modes can be fitted
to those. The modes also span the gaps between islands, unless the islands have their own pistons.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._checks.warning import warn
from .._numerics.arrays import Array
from .._numerics.fitting.factors import Undetermined
from .._numerics.geometry.placement import Geometry
from .._numerics.zernike.basis import modes_at
from .._numerics.zernike.modes import count
from .layouts import Layout
from .parts import Part, parts_of
from .samples import Samples

_HIGHER_ORDERS = 10, 20  # tried in order if the fit's own modes cannot follow the phase
_ENOUGH = 20_000  # steps or pixels for a first estimate, which fits to all the pixels then refine
_STEEP = 0.45  # a step, in waves, that may as well be one of over half a wave the other way
_STEEP_SHARE = 1e-4  # of the steps, by weight, that may be steep without a warning
_ISLAND_STEP = 0.25  # in waves: islands whose pistons differ by more may be a wave out
_ISLAND_SHARE = 1e-3  # of the weight: a smaller island is a stray pixel or two


class _Unwrapped(NamedTuple):
    """One pupil's phase at its valid pixels, and measures of its reliability."""

    waves: Array
    steep_share: float  # of its steps between neighbors
    island_step: float  # the range, in waves, of its islands' pistons about a smooth surface

    @property
    def faults(self) -> tuple[float, bool]:
        """The failed checks. Of two attempts, the one with the lower value is better."""
        return self.steep_share, self.island_step > _ISLAND_STEP


def unwrap_phase(samples: Samples, pupils: Geometry, order: int) -> Samples:
    """The samples, with whole waves added to each so that the phase is smooth in every pupil."""
    wave = samples.data.wave
    assert wave
    values = samples.values.astype(float, order="C")
    steep_share = island_step = 0.0
    for i, frame in enumerate(values.reshape(-1, *values.shape[-2:])):
        one_frame = samples.frame(i) if values.ndim == 3 else samples
        for k, part in enumerate(parts_of(one_frame, pupils, max(order, 1))):
            if not part.size:
                continue
            pupil = pupils.part(k) if pupils.shape else pupils
            pixels = np.flatnonzero(part.valid) if part.where is None else part.where[part.valid]
            found = _in_one_pupil(part, pixels, pupil, samples.layout, wave)
            frame.ravel()[pixels] = found.waves * wave
            steep_share = max(steep_share, found.steep_share)
            island_step = max(island_step, found.island_step)
    _warn_if_unsure(samples.data.name, steep_share, island_step)
    return samples._replace(data=samples.data._replace(values=values))


def _warn_if_unsure(name: str, steep_share: float, island_step: float) -> None:
    if steep_share > _STEEP_SHARE:
        warn(
            f"{name} is too steep or too rough for its pixels: {100 * steep_share:.2g}% of the "
            "steps between neighboring pixels are near half a wave or more, so it may be unwrapped "
            "incorrectly. Use smaller pixels, or subtract a known part of the phase first."
        )
    elif island_step > _ISLAND_STEP:
        warn(
            f"{name} is wrapped, and lies on separate islands whose pistons differ from a smooth "
            f"surface by {island_step:.2g} waves, so each may be off by whole waves. Fit the optic "
            "or its OPD instead of the phase. Alternatively, pass segment_pupils(mirror) as the "
            "pupil: each segment is then fitted separately, with its piston within half a wave of "
            "zero."
        )


def _in_one_pupil(
    part: Part, pixels: Array, pupil: Geometry, layout: Layout, wave: float
) -> _Unwrapped:
    """Unwrap the phase at the valid pixels, which have these increasing flat indices."""
    waves = part.values[part.valid] / wave
    weights = 1.0 * part.weights[part.valid]
    one, other = _neighbors(pixels, len(layout.x))
    if not len(one):
        return _Unwrapped(waves, 1.0, 0.0)
    step_weights = np.minimum(weights[one], weights[other])
    rows, columns = np.divmod(pixels, len(layout.x))
    islands = _islands(rows, columns)

    def modes_at_pixels(which: Array, order: int) -> Array:
        on_the_plane = layout.x[columns[which]] + 1j * layout.y[rows[which]]
        return modes_at(pupil.region, order, pupil.affine.backward(on_the_plane))

    attempts = []
    for order in _orders(part.design.order, len(pixels)):
        # Step 1: fit the wrapped steps. A sample of them is enough for a start.
        some = np.s_[:: 1 + len(one) // max(_ENOUGH, 20 * count(order))]
        start, end = one[some], other[some]
        roots = np.sqrt(step_weights[some])
        mode_steps = modes_at_pixels(end, order)
        mode_steps -= modes_at_pixels(start, order)
        steps = _wrap(waves[end] - waves[start])
        coefficients = np.linalg.lstsq((mode_steps * roots).T, steps * roots)[0]

        # Step 2: steps do not show piston, so take it from the mean phasor of what is left.
        design = part.design.of_order(order)
        model = design.evaluate(coefficients)[part.valid]
        few = np.s_[:: 1 + len(waves) // _ENOUGH]
        mean_phasor = weights[few] @ np.exp(2j * np.pi * (waves[few] - model[few]))
        model += np.angle(mean_phasor) / (2 * np.pi)

        # Step 3: move each value to within half a wave of the model, and let fits improve on that.
        smooth = _refined(waves + np.round(model - waves), part._replace(design=design))

        # Step 4: judge the result by its steps, and by its islands' pistons about the model.
        is_steep = np.abs(smooth[other] - smooth[one]) > _STEEP
        steep_share = float(step_weights @ is_steep / step_weights.sum())
        attempts.append(
            _Unwrapped(smooth, steep_share, _range_of_means(smooth - model, islands, weights))
        )
        if not any(attempts[-1].faults):
            break
    best = min(attempts, key=lambda attempt: attempt.faults)
    whole_waves = np.round(np.average(best.waves, weights=weights))
    return best._replace(waves=best.waves - whole_waves)


def _orders(first: int, pixels: int) -> list[int]:
    """The radial orders to try. A higher one needs ten pixels for each of its modes."""
    return [first, *(n for n in _HIGHER_ORDERS if n > first and 10 * count(n) < pixels)]


def _refined(smooth: Array, part: Part) -> Array:
    """Fit the values, move those that are over half a wave from the fit, and repeat.

    `smooth` is the phase in waves at the valid samples, after a first estimate of its whole waves.
    """
    part = part._replace(values=np.zeros(part.values.shape))
    for _ in range(10):
        part.values[part.valid] = smooth
        try:
            residual = part.fit(np.arange(part.design.width)).residual
        except Undetermined:
            break
        miscount = np.round(residual[part.valid])
        if not miscount.any():
            break
        smooth = smooth - miscount
    return smooth


def _neighbors(pixels: Array, columns: int) -> tuple[Array, Array]:
    """The pairs of pixels that lie side by side or one above the other, as indices of `pixels`."""
    (left,) = np.nonzero((np.diff(pixels) == 1) & (pixels[1:] % columns != 0))
    above = np.minimum(np.searchsorted(pixels, pixels + columns), len(pixels) - 1)
    (below,) = np.nonzero(pixels[above] == pixels + columns)
    return np.concatenate([left, below]), np.concatenate([left + 1, above[below]])


def _islands(rows: Array, columns: Array) -> Array:
    """Label each pixel with the connected component to which it belongs."""
    rows, columns = rows - rows.min(), columns - columns.min()
    valid = np.zeros((rows.max() + 1, columns.max() + 1), bool)
    valid[rows, columns] = True
    return ndimage.label(valid)[0][rows, columns]


def _range_of_means(values: Array, islands: Array, weights: Array) -> float:
    """Return the range of the islands' mean values."""
    if islands.max() == 1:
        return 0.0
    totals = np.bincount(islands, weights)
    is_large = totals > _ISLAND_SHARE * totals.sum()
    means = np.bincount(islands, weights * values)[is_large] / totals[is_large]
    return float(np.ptp(means)) if means.size else 0.0


def _wrap(waves: Array) -> Array:
    return waves - np.round(waves)
