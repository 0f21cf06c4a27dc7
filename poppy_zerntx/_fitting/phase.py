"""Values that are known only up to whole waves.

A smooth phase needs no path along which to unwrap it. Its steps between neighbouring pixels are
under half a wave, so wrapping them gives the true steps, and the modes' own steps can be fitted to
those. Islands between struts do no harm, because the modes span them.
"""

import numpy as np

from .._checks.warning import warn
from .._numerics.arrays import Array
from .._numerics.fitting import least_squares
from .._numerics.geometry.placement import Geometry
from .._numerics.zernike.basis import modes_at
from .._numerics.zernike.modes import count
from .layouts import Layout
from .samples import Samples
from .solving import Part, parts

_HIGHER_ORDERS = 10, 20  # tried in turn if the fit's own terms cannot follow the phase
_STEEP = 0.45  # a step, in waves, that may as well be one of over half a wave the other way
_SHARE = 1e-4  # of the steps, by weight, that may be steep without a warning


def unwrapped(samples: Samples, pupils: Geometry, order: int, name: str) -> Samples:
    """The samples, with whole waves added to each so that the phase is smooth in every pupil."""
    assert samples.wave
    values, worst = samples.values.astype(float), 0.0
    for i, frame in enumerate(values.reshape(-1, *values.shape[-2:])):
        one = samples.frame(i) if values.ndim == 3 else samples
        for k, part in enumerate(parts(one, pupils, max(order, 1))):
            if part.size:
                pupil = pupils.part(k) if pupils.shape else pupils
                index = np.flatnonzero(part.lit) if part.where is None else part.where[part.lit]
                waves, share = _in_one_pupil(part, index, pupil, samples.layout, samples.wave)
                frame.ravel()[index], worst = waves * samples.wave, max(worst, share)
    if worst > _SHARE:
        warn(
            f"{name} is too steep or too rough for its pixels: {100 * worst:.2g}% of its steps "
            "between neighbours are near half a wave or more, so whole waves may be miscounted. "
            "Use smaller pixels, or take a known part of the phase out first."
        )
    return samples._replace(values=values)


def _in_one_pupil(
    part: Part, index: Array, pupil: Geometry, layout: Layout, wave: float
) -> tuple[Array, float]:
    """The unwrapped phase in waves at the lit pixels, and the share of its steps that are steep."""
    waves, weights = part.values[part.lit] / wave, 1.0 * part.weights[part.lit]
    one, other = _neighbours(index, len(layout.x))
    if not len(one):
        return waves, 1.0
    trust = np.minimum(weights[one], weights[other])
    row, column = np.divmod(index, len(layout.x))
    points = pupil.place.backward(layout.x[column] + 1j * layout.y[row])

    best = waves, np.inf
    first = part.design.order
    for order in (first, *(n for n in _HIGHER_ORDERS if n > first and 10 * count(n) < len(index))):
        # Step 1: fit the wrapped steps. A sample of them is enough for a start.
        some = np.s_[:: 1 + len(one) // max(20_000, 20 * count(order))]
        a, b, roots = one[some], other[some], np.sqrt(trust[some])
        steps = modes_at(pupil.region, order, points[b]) - modes_at(pupil.region, order, points[a])
        terms = np.linalg.lstsq((steps * roots).T, _wrap(waves[b] - waves[a]) * roots)[0]

        # Step 2: steps do not show piston, so take it from the mean phasor of what is left.
        design = part.design.of_order(order)
        model = design.draw(terms)[part.lit]
        model += np.angle(weights @ np.exp(2j * np.pi * (waves - model))) / (2 * np.pi)

        # Step 3: move each value to within half a wave of the model, fit again, and repeat.
        smooth, frame = waves + np.round(model - waves), np.zeros(part.values.shape)
        for _ in range(10):
            frame[part.lit] = smooth
            try:
                fit = least_squares.fit(
                    design, frame, part.weights, part.total, np.arange(len(terms))
                )
            except least_squares.Undetermined:
                break
            if not (miscount := np.round(fit.residual[part.lit])).any():
                break
            smooth = smooth - miscount
        share = float(trust @ (np.abs(smooth[other] - smooth[one]) > _STEEP) / trust.sum())
        best = min(best, (smooth, share), key=lambda found: found[1])
        if not share:
            break
    smooth, share = best
    return smooth - np.round(np.average(smooth, weights=weights)), share


def _neighbours(index: Array, columns: int) -> tuple[Array, Array]:
    """The pairs of pixels that lie side by side or one above the other, as places in `index`."""
    (left,) = np.nonzero((np.diff(index) == 1) & (index[1:] % columns != 0))
    above = np.minimum(np.searchsorted(index, index + columns), len(index) - 1)
    (below,) = np.nonzero(index[above] == index + columns)
    return np.concatenate([left, below]), np.concatenate([left + 1, above[below]])


def _wrap(waves: Array) -> Array:
    return waves - np.round(waves)
