"""The search for the pupil whose coefficients are nearest to measured ones.

`Misfit` says how far a trial pupil is from the measurement, and `Search` finds its least value.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq

from ..arrays import Array
from ..cache import tables
from ..geometry.placement import Geometry, RelativeGeometry, ShapeOptions, unit_vector, xy
from ..transform import routes
from ..zernike import series
from ..zernike.modes import order_of

ROTATION = 3  # the index of the rotation among a step's numbers; see `Misfit`
ELLIPSE = np.s_[4:]
_DEGREES = 180 / np.pi
_FARTHEST = np.array([9, np.inf, np.inf, np.inf, 2, 2])  # a stray trial must not overflow
_NUDGE = 1e-5  # the step of a central difference, whose error is then about 1e-10


class Pair(NamedTuple):
    """A reference wavefront, and a measurement of it through the unknown pupil."""

    source: Geometry
    coefficients: Array  # of complete orders
    compare: Array  # (row, mode): selects the modes that are used, and weights them by noise
    measured: Array  # (row,), picked and weighted likewise


class Misfit:
    """The difference between a trial pupil's coefficients and the measured ones.

    The trial pupil is described by a step from the guess. The step's last axis holds four numbers
    of similar size: the log of the ratio of radii, the decenter in x and y in units of the guess's
    radius, and the rotation in radians. No step makes the radius negative.

    If the ellipse varies, two more numbers add to its `strain`, and they must be the same in a
    whole batch of steps. The guess's axis ratio must then be at most 1.
    """

    def __init__(self, pairs: Sequence[Pair], guess: Geometry, is_radius_free: bool) -> None:
        self.pairs = pairs
        self.guess = guess
        self.is_radius_free = is_radius_free
        self.measured = np.concatenate([pair.measured for pair in pairs])
        self._last: tuple[object, Geometry, list[Array]] | None = None

    def pupil(self, step: Array) -> Geometry:
        farthest = _FARTHEST[: step.shape[-1]]
        step = np.maximum(np.minimum(step, farthest), -farthest)
        grow, x, y, rotation, *stretch = step.tolist() if step.ndim == 1 else step.T
        guess = self.guess
        shape = guess.shape_options
        if stretch:
            old = strain(shape)
            new = old + complex(*step.reshape(-1, 6)[0, ELLIPSE])
            axis_angle = _DEGREES * cmath.phase(new) / 2
            shape = shape._replace(axis_ratio=math.exp(-2 * abs(new)), axis_angle=axis_angle)
            if self.is_radius_free:  # the area is smooth through a circle, but the major axis isn't
                grow = grow + abs(new) - abs(old)
        radius = guess.radius * np.e**grow
        center = guess.center + guess.radius * (x + 1j * y)
        return Geometry.of(radius, center, guess.angle + _DEGREES * rotation, shape)

    def residuals(self, step: Array) -> Array:
        """The differences (..., row) from the measurement, for steps (..., 4)."""
        _, seen = self._seen(step)
        rows = [
            coefficients @ pair.compare.T
            for pair, coefficients in zip(self.pairs, seen, strict=True)
        ]
        return np.concatenate(rows, axis=-1) - self.measured

    def cost(self, step: Array) -> Array:
        return np.sum(self.residuals(step) ** 2, axis=-1)

    def jacobian(self, step: Array) -> Array:
        """The derivatives (row, number) of the residuals at one step."""
        pupil, seen = self._seen(step)
        rows = []
        for pair, coefficients in zip(self.pairs, seen, strict=True):
            motions = _motions(coefficients, pupil.shape_options, is_shape_fixed=len(step) == 4)
            rows.append(pair.compare @ motions)
        motions_per_step = series.per_parameter(pupil.affine) * self._units(pupil)
        result = np.concatenate(rows) @ motions_per_step
        if len(step) == 4:
            return result

        # The ellipse's two columns are central differences at a constant area, which is smooth.
        around = Misfit(self.pairs, pupil, is_radius_free=True)
        nudges = _NUDGE * np.eye(6)[ELLIPSE]
        changes = [around.residuals(nudge) - around.residuals(-nudge) for nudge in nudges]
        stretches = np.transpose(changes) / (2 * _NUDGE)
        if not self.is_radius_free:  # a constant major axis instead shrinks the area
            stretches -= np.outer(result[:, 0], xy(np.sign(strain(pupil.shape_options))))
        return np.hstack([result, stretches])

    def in_keywords(self, step: Array, covariance: Array) -> Array:
        """Convert a step's covariance to radius, x, y and angle, and any axis ratio and angle."""
        pupil = self.pupil(step)
        derivatives = np.zeros(covariance.shape)  # (keyword, number of the step)
        derivatives[:4, :4] = np.diag(self._units(pupil))
        if len(step) == 4:
            return derivatives @ covariance @ derivatives.T

        # The strain's length sets the axis ratio and the major axis, and its direction their angle.
        ratio = pupil.shape_options.axis_ratio
        direction = unit_vector(2 * pupil.shape_options.axis_angle)
        along, across = xy(direction), xy(1j * direction)
        derivatives[0, ELLIPSE] = self.is_radius_free * pupil.radius * along
        derivatives[4, ELLIPSE] = -2 * ratio * along
        # Near a circle the axis is undefined, and its error is that of a uniformly random one.
        size = abs(strain(pupil.shape_options))
        blur = math.sqrt(max(across @ covariance[ELLIPSE, ELLIPSE] @ across, 0))
        is_defined = blur < size * np.pi / 3**0.5 and size > _ROUNDING
        if is_defined:
            derivatives[5, ELLIPSE] = _DEGREES * across / (2 * size)
        result = derivatives @ covariance @ derivatives.T
        result[5, 5] += 0 if is_defined else 180**2 / 12
        return result

    def _units(self, pupil: Geometry) -> Array:
        """The meters and degrees in one unit of each of a step's first four numbers."""
        return np.array([pupil.radius, self.guess.radius, self.guess.radius, _DEGREES])

    def _seen(self, step: Array) -> tuple[Geometry, list[Array]]:
        """Return the trial pupil, and the coefficients of each reference on it.

        The last result is cached, because the optimizer asks for the Jacobian at the same step.
        """
        key = step.shape, step.tobytes()
        if self._last is None or self._last[0] != key:
            pupil = self.pupil(step)
            seen = [
                routes.transform(p.coefficients, RelativeGeometry.of(p.source, pupil))
                for p in self.pairs
            ]
            self._last = key, pupil, seen
        return self._last[1:]


def strain(shape: ShapeOptions) -> complex:
    """Describe an ellipse by a number that, unlike its axis angle, is smooth through a circle.

    Its length is half the log of the ratio of the axes, and its phase is twice the axis angle.
    """
    return -math.log(shape.axis_ratio) / 2 * unit_vector(2 * shape.axis_angle)


def _motions(coefficients: Array, shape_options: ShapeOptions, is_shape_fixed: bool) -> Array:
    # The operators of a shape are worth caching only if they are small, and will be used again.
    if len(coefficients) > 500 or not is_shape_fixed:
        return series.motions(coefficients[None], shape_options)[0]
    return (coefficients @ _operators(len(coefficients), shape_options)).reshape(-1, 4)


@tables
def _operators(nterms: int, shape_options: ShapeOptions) -> Array:
    return series.motions(np.eye(nterms), shape_options).reshape(nterms, -1)


# The scan's radii and centers: the guess, two other sizes, and four shifts.
_TRIALS = np.array(
    [(0, 0, 0), (-0.1, 0, 0), (0.1, 0, 0), (0, 0.08, 0), (0, -0.08, 0), (0, 0, 0.08), (0, 0, -0.08)]
)
_STARTS = 4
_ROUNDING = 1e-10  # a misfit below this fraction of the measurement counts as zero


class Minimum(NamedTuple):
    cost: float
    step: Array


class Search:
    """The search for a misfit's minima. `free` says which of a step's numbers may change."""

    def __init__(self, misfit: Misfit, free: Array) -> None:
        self.misfit = misfit
        self.free = free
        self.order = max(order_of(len(pair.coefficients)) for pair in misfit.pairs)
        self.floor = _ROUNDING**2 * float(misfit.measured @ misfit.measured)

    def minima(self) -> list[Minimum]:
        """The best minimum first, then any that come near it."""
        rough = [self._descend(start, 1e-2) for start in self._starts()]
        least = min(found.cost for found in rough)
        near = [
            self._descend(found.step, 1e-14) for found in rough if self._is_near(found.cost, least)
        ]
        return sorted(near, key=lambda found: found.cost)

    def twins(self, best: Minimum) -> list[Minimum]:
        """Return the minima that a symmetry of the reference gives, by rotating `best`."""
        if not self.free[ROTATION] or self.order < 2:
            return []
        # A wavefront of order n can repeat up to n times in 360°.
        shares = {j / fold for fold in range(2, self.order + 1) for j in range(1, fold)}
        angles = 2 * np.pi * np.array(sorted(shares))
        guess = self.misfit.guess
        _, x, y, rotation = best.step[:4]
        pivot = (self.misfit.pairs[0].source.center - guess.center) / guess.radius
        centers = pivot + (complex(x, y) - pivot) * np.exp(1j * angles)
        steps = np.tile(best.step, (len(angles), 1))
        steps[:, 1:4] = np.c_[centers.real, centers.imag, rotation + angles]
        steps *= self.free
        near = self._is_near(self.misfit.cost(steps), best.cost)
        return [self._descend(step, 1e-14) for step in steps[near]]

    def _starts(self) -> list[Array]:
        """The steps from which to descend: the best few of a scan over the angle's many minima."""
        # Step 1: the cost (angle, trial) of each trial size and center, at each angle.
        angles = max(24, 6 * self.order) if self.free[ROTATION] else 1
        trials = np.unique(_TRIALS * self.free[:3], axis=0)
        steps = np.zeros((angles, len(trials), len(self.free)))
        steps[..., :3] = trials
        steps[..., 3] = 2 * np.pi / angles * np.arange(angles)[:, None]
        costs = self.misfit.cost(steps.reshape(-1, len(self.free))).reshape(angles, -1)
        if angles == 1:
            return list(steps[0, np.argsort(costs[0])[:_STARTS]])

        # Step 2: the deepest dips in the angle, each with its best trial.
        profile = costs.min(axis=1)
        (dips,) = np.nonzero((profile <= np.roll(profile, 1)) & (profile <= np.roll(profile, -1)))
        dips = dips[np.argsort(profile[dips])[:_STARTS]]
        return list(steps[dips, costs[dips].argmin(axis=1)])

    def _descend(self, start: Array, tolerance: float) -> Minimum:
        """Levenberg–Marquardt, by scipy's MINPACK."""
        embed = np.eye(len(start))[:, self.free]  # takes the free numbers to a whole step
        # MINPACK's first stride is in proportion to its start, so it is started from ones.
        origin = start - embed.sum(axis=1)
        found, _, report, *_ = leastsq(
            lambda x: self.misfit.residuals(origin + embed @ x),
            np.ones(embed.shape[1]),
            Dfun=lambda x: self.misfit.jacobian(origin + embed @ x) @ embed,
            full_output=True,
            ftol=tolerance,
            xtol=tolerance / 10,
            maxfev=200,
            factor=0.15,
            diag=np.ones(embed.shape[1]),
        )
        return Minimum(float(report["fvec"] @ report["fvec"]), origin + embed @ found)

    def _is_near(self, cost: float | Array, least: float) -> bool | Array:
        """Whether a misfit is within twice the least, or under 1e-4 of the measurement."""
        return cost <= 2**2 * least + (1e-4 / _ROUNDING) ** 2 * self.floor


def wrap_rotation(step: Array) -> Array:
    """Wrap a step's rotation to within ±180°."""
    return np.r_[step[:3], (step[3] + np.pi) % (2 * np.pi) - np.pi, step[ELLIPSE]]
