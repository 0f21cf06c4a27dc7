"""Unwrapping of a phase, which is known only up to whole waves.

A smooth phase needs no path along which to unwrap it. Its steps between neighboring pixels are
under half a wave, so wrapping them gives the true steps, and the steps of the modes can be fitted
to those. The modes also span the gaps between islands, unless the islands have their own pistons.

A step is the difference in phase between two neighboring pixels, and an island is a connected set
of valid pixels. A step is steep if it exceeds `_STEEP`, which is so near half a wave that it may be
an alias. An order is a radial order.

A `Part` is one pupil's samples of a frame: `values`, `weights` and the mask `valid`, all of one
shape, and the `design` matrix of its modes. Its `where` holds their flat indices in the frame, or
is None if they are the whole frame. A `Layout` has the axes `x` and `y` of the pixels, in meters.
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
# This many steps or pixels suffice for a first estimate, which fits to all the pixels then refine.
_SUBSAMPLE = 20_000
# In waves: a larger step is so near half a wave that it may be an alias of one in the other
# direction.
_STEEP = 0.45
_STEEP_FRACTION = 1e-4  # of the steps, by weight, that may be steep without a warning
# In waves: islands whose pistons differ by more may be off by a whole wave.
_MAX_PISTON_RANGE = 0.25
_ISLAND_FRACTION = 1e-3  # of the weight: a smaller island is a stray pixel or two


class _Unwrapped(NamedTuple):
    """One pupil's phase at its valid pixels, and measures of its reliability."""

    waves: Array
    steep_fraction: float  # of its steps, by weight, that exceed _STEEP
    piston_range: float  # the range, in waves, of its islands' pistons about a smooth surface

    @property
    def faults(self) -> tuple[float, bool]:
        """The failed checks. Of two attempts, the one with the lower value is better."""
        return self.steep_fraction, self.piston_range > _MAX_PISTON_RANGE


def unwrap_phase(samples: Samples, pupils: Geometry, order: int) -> Samples:
    """Return the samples with whole waves added, so that the phase is smooth in every pupil.

    The values keep their unit. `order` is that of the fit, and is the first to be tried for the
    smooth surface. Warn if the result is unreliable in any frame or pupil.
    """
    wave = samples.data.wave  # one wave in the values' unit
    assert wave  # for the type checker: a wrapped phase always has a wavelength
    values = samples.values.astype(float, order="C")  # a copy, which ravel() can write through
    steep_fraction = piston_range = 0.0
    for i, frame in enumerate(values.reshape(-1, *values.shape[-2:])):
        one_frame = samples.frame(i) if values.ndim == 3 else samples
        # Piston has no steps, so the surface needs at least the tilts.
        for k, part in enumerate(parts_of(one_frame, pupils, max(order, 1))):
            if not part.size:  # it has no valid sample
                continue
            pupil = pupils.part(k) if pupils.shape else pupils  # one of a batch, or the only one
            pixels = np.flatnonzero(part.valid) if part.where is None else part.where[part.valid]
            found = _in_one_pupil(part, pixels, pupil, samples.layout, wave)
            frame.ravel()[pixels] = found.waves * wave
            steep_fraction = max(steep_fraction, found.steep_fraction)
            piston_range = max(piston_range, found.piston_range)
    _warn_if_unsure(samples.data.name, steep_fraction, piston_range)
    return samples._replace(data=samples.data._replace(values=values))


def _warn_if_unsure(name: str, steep_fraction: float, piston_range: float) -> None:
    """Warn if the phase in the argument `name` may have been unwrapped incorrectly.

    `steep_fraction` is the weighted fraction of the steps that are steep. `piston_range` is the
    range, in waves, of the islands' mean offsets from the smooth surface. Each is the worst of any
    frame and pupil. If both exceed their limits, only the steepness is reported.
    """
    if steep_fraction > _STEEP_FRACTION:
        warn(
            f"{name} is too steep or too rough for its pixels: {100 * steep_fraction:.2g}% of the "
            "steps between neighboring pixels are near half a wave or more, so it may be unwrapped "
            "incorrectly. Use smaller pixels, or subtract a known part of the phase first."
        )
    elif piston_range > _MAX_PISTON_RANGE:
        warn(
            f"{name} is wrapped, and lies on separate islands whose pistons differ from a smooth "
            f"surface by {piston_range:.2g} waves, so each may be off by whole waves. Fit the "
            "optic or its OPD instead of the phase. Alternatively, pass segment_pupils(mirror) as "
            "the pupil: each segment is then fitted separately, with its piston within half a wave "
            "of zero."
        )


def _in_one_pupil(
    part: Part, pixels: Array, pupil: Geometry, layout: Layout, wave: float
) -> _Unwrapped:
    """Unwrap the phase of one pupil's `part`, and return it in waves at the valid samples.

    `pixels` holds the increasing flat indices of the part's valid samples in `layout`. `wave` is
    one wave in the unit of the values.

    The smooth model first has the order of the part's design. Higher orders are tried until no step
    is steep and the islands' pistons agree. The best attempt is returned, shifted by whole waves to
    a mean near zero. If no two pixels are neighbors, the phase is returned as it is, with every
    step reported as steep so that the caller warns.
    """
    waves = part.values[part.valid] / wave
    weights = 1.0 * part.weights[part.valid]  # as floats, since equal weights are a boolean mask
    one, other = _neighbors(pixels, len(layout.x))  # each step's two ends, as indices in `waves`
    if not len(one):
        return _Unwrapped(waves, steep_fraction=1.0, piston_range=0.0)
    step_weights = np.minimum(weights[one], weights[other])
    rows, columns = np.divmod(pixels, len(layout.x))
    islands = _islands(rows, columns)

    def modes_at_pixels(which: Array, order: int) -> Array:
        """Return the modes (mode, pixel) at the samples with the indices `which` in `waves`."""
        on_the_plane = layout.x[columns[which]] + 1j * layout.y[rows[which]]
        on_the_unit_disk = pupil.affine.backward(on_the_plane)
        return modes_at(pupil.region, order, on_the_unit_disk)

    attempts = []
    for order in _orders(part.design.order, len(pixels)):
        # Step 1: fit the wrapped steps. A subsample suffices, if it has about 20 for each mode.
        some = np.s_[:: 1 + len(one) // max(_SUBSAMPLE, 20 * count(order))]
        start, end = one[some], other[some]
        sqrt_weights = np.sqrt(step_weights[some])
        mode_steps = modes_at_pixels(end, order)
        mode_steps -= modes_at_pixels(start, order)
        steps = _wrap(waves[end] - waves[start])
        coefficients = np.linalg.lstsq((mode_steps * sqrt_weights).T, steps * sqrt_weights)[0]

        # Step 2: steps do not show piston, so take it from the mean phasor of the residual.
        design = part.design.of_order(order)
        model = design.evaluate(coefficients)[part.valid]
        few = np.s_[:: 1 + len(waves) // _SUBSAMPLE]
        mean_phasor = weights[few] @ np.exp(2j * np.pi * (waves[few] - model[few]))
        model += np.angle(mean_phasor) / (2 * np.pi)

        # Step 3: move each value to within half a wave of the model, and let fits improve on that.
        unwrapped = _refined(waves + np.round(model - waves), part._replace(design=design))

        # Step 4: judge the result by its steps, and by its islands' pistons about the model.
        is_steep = np.abs(unwrapped[other] - unwrapped[one]) > _STEEP
        steep_fraction = float(step_weights @ is_steep / step_weights.sum())
        piston_range = _range_of_means(unwrapped - model, islands, weights)
        attempts.append(_Unwrapped(unwrapped, steep_fraction, piston_range))
        # `faults` is (steep_fraction, whether piston_range is too large), and lower is better.
        if not any(attempts[-1].faults):
            break
    best = min(attempts, key=lambda attempt: attempt.faults)
    whole_waves = np.round(np.average(best.waves, weights=weights))
    return best._replace(waves=best.waves - whole_waves)


def _orders(first: int, pixels: int) -> list[int]:
    """Return the radial orders to try: `first`, and then those of `_HIGHER_ORDERS` above it.

    A higher order needs over ten of the `pixels` for each mode, so that it cannot simply follow a
    wrongly unwrapped phase.
    """
    return [first, *(n for n in _HIGHER_ORDERS if n > first and 10 * count(n) < pixels)]


def _refined(unwrapped: Array, part: Part) -> Array:
    """Return the phase after correcting the samples that are whole waves away from a smooth fit.

    `unwrapped` (valid sample,) is a first estimate, in waves. `part` supplies the design and the
    weights. Each pass fits the phase and moves every value to within half a wave of the fit, until
    none moves. The limit on the passes guards against a phase that does not settle.
    """
    part = part._replace(values=np.zeros(part.values.shape))  # to leave the caller's values alone
    for _ in range(10):
        part.values[part.valid] = unwrapped
        try:
            residual = part.fit(np.arange(part.design.width)).residual
        except Undetermined:  # too few samples for these modes, so keep the estimate
            break
        miscount = np.round(residual[part.valid])
        if not miscount.any():
            break
        unwrapped = unwrapped - miscount
    return unwrapped


def _neighbors(pixels: Array, columns: int) -> tuple[Array, Array]:
    """Return the pairs of pixels that lie side by side or one above the other.

    `pixels` holds increasing flat indices in a frame that is `columns` wide. The two results
    (pair,) are the positions in `pixels` of each pair's first and second pixel.
    """
    (left,) = np.nonzero((np.diff(pixels) == 1) & (pixels[1:] % columns != 0))
    above = np.minimum(np.searchsorted(pixels, pixels + columns), len(pixels) - 1)
    (below,) = np.nonzero(pixels[above] == pixels + columns)
    return np.concatenate([left, below]), np.concatenate([left + 1, above[below]])


def _islands(rows: Array, columns: Array) -> Array:
    """Return the number of the island, counted from 1, of each pixel at these rows and columns."""
    rows, columns = rows - rows.min(), columns - columns.min()
    valid = np.zeros((rows.max() + 1, columns.max() + 1), bool)
    valid[rows, columns] = True
    return ndimage.label(valid)[0][rows, columns]


def _range_of_means(values: Array, islands: Array, weights: Array) -> float:
    """Return the range of the islands' weighted mean values, ignoring the tiny islands.

    All three arrays are (pixel,), and `islands` numbers each pixel's island, from 1. An island
    is tiny if it has at most `_ISLAND_FRACTION` of the weight, as a stray pixel does. The range is
    0 unless at least two islands count.
    """
    if islands.max() == 1:
        return 0.0
    totals = np.bincount(islands, weights)
    is_large = totals > _ISLAND_FRACTION * totals.sum()
    means = np.bincount(islands, weights * values)[is_large] / totals[is_large]
    return float(np.ptp(means)) if means.size else 0.0


def _wrap(waves: Array) -> Array:
    """Wrap a phase in waves to within ±0.5."""
    return waves - np.round(waves)
