"""The search for the pupil whose coefficients are nearest to measured ones.

`Misfit` says how far a trial pupil is from the measurement, and `Search` finds its least value. The
cost is the sum of the squared residuals of the compared coefficients.

A trial pupil is described by a step from the guess: an array of the log of the ratio of radii, the
decenter in x and y in units of the guess's radius, and the rotation in radians. If the ellipse
varies, the real and imaginary parts of the change in its strain follow, at the slice `ELLIPSE`, so
a step has 4 or 6 parameters. The strain is -log(axis ratio) / 2 × exp(2i × axis angle), and the
radius of a varying ellipse is its semi-major axis. If `is_radius_free`, the search may change the
radius, and a change of strain keeps the area constant. Otherwise it keeps the radius constant.

A `Misfit` has one or more `pairs` of a reference wavefront and its measurement. A pair holds the
reference's `coefficients` on its `reference_pupil`, and a matrix `compare` (row, mode) that selects
the compared modes and weights them by their noise. `measured` holds the rows of all the pairs.

In a `Search`, the boolean mask `free` (parameter,) marks the parameters that may change, and the
others stay zero. `order` is the highest radial order of any reference. A cost is "near" the least
one if its residual is at most about twice as large.

Points are complex numbers x + iy, which `xy` converts to pairs (x, y).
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

ROTATION = 3  # the index of the rotation among a step's parameters
ELLIPSE = np.s_[4:]
_DEGREES = 180 / np.pi
# Bounds on a step's parameters, far beyond any real pupil, so that a stray trial cannot overflow.
_MAX_STEP = np.array([9, np.inf, np.inf, np.inf, 2, 2])
# The error of a central difference is about the square of its step, or 1e-10.
_DIFFERENCE_STEP = 1e-5


class Pair(NamedTuple):
    """A reference wavefront, and a measurement of it through the unknown pupil."""

    reference_pupil: Geometry
    coefficients: Array  # (mode,) of the reference, padded to a complete radial order
    compare: Array  # (row, mode): selects the modes that are used, and weights them by noise
    measured: Array  # (row,), picked and weighted likewise


class Misfit:
    """The difference between a trial pupil's coefficients and the measured ones.

    A step's parameters are on its last axis. They are of similar size, and no step makes the radius
    negative. If the ellipse varies, its two parameters must be the same in a whole batch of steps,
    and the guess's axis ratio must be at most 1.

    `is_radius_free` says whether the radius varies. If so, a change of the ellipse keeps the area
    constant, and otherwise it keeps the major axis constant.
    """

    def __init__(self, pairs: Sequence[Pair], guess: Geometry, is_radius_free: bool) -> None:
        self.pairs = pairs
        self.guess = guess
        self.is_radius_free = is_radius_free
        self.measured = np.concatenate([pair.measured for pair in pairs])
        self._last: tuple[object, Geometry, list[Array]] | None = None

    def pupil(self, step: Array) -> Geometry:
        """Return the trial pupil for one step, or a batch for steps (step, parameter).

        The pupils of a batch share one axis ratio and axis angle, so all its steps must have the
        same change of strain. Only the first one's is read.
        """
        # Clip the step far beyond any real pupil, so that a stray trial cannot overflow.
        limit = _MAX_STEP[: step.shape[-1]]
        step = np.maximum(np.minimum(step, limit), -limit)
        # One step gives Python floats, which are faster than numpy's. A batch gives arrays (step,).
        log_scale, x, y, rotation, *strain_change = step.tolist() if step.ndim == 1 else step.T
        guess = self.guess
        shape = guess.shape_options
        if strain_change:  # an empty list unless the ellipse varies
            old_strain = strain(shape)
            new_strain = old_strain + complex(*step.reshape(-1, 6)[0, ELLIPSE])
            axis_angle = _DEGREES * cmath.phase(new_strain) / 2
            shape = shape._replace(axis_ratio=math.exp(-2 * abs(new_strain)), axis_angle=axis_angle)
            # Keep the area, π radius² exp(-2 |strain|), constant. At a constant major axis, the
            # cost would have a kink where the ellipse passes through a circle.
            if self.is_radius_free:
                log_scale = log_scale + abs(new_strain) - abs(old_strain)
        radius = guess.radius * np.e**log_scale
        center = guess.center + guess.radius * (x + 1j * y)
        return Geometry.of(radius, center, guess.angle + _DEGREES * rotation, shape)

    def residuals(self, step: Array) -> Array:
        """Return the differences (..., row) from the measurement, for steps (..., parameter)."""
        _, transformed = self._transformed(step)  # each reference's coefficients on the trial pupil
        rows = [
            coefficients @ pair.compare.T
            for pair, coefficients in zip(self.pairs, transformed, strict=True)
        ]
        return np.concatenate(rows, axis=-1) - self.measured

    def cost(self, step: Array) -> Array:
        """Return the sum of the squared residuals, for each of the steps (..., parameter)."""
        return np.sum(self.residuals(step) ** 2, axis=-1)

    def jacobian(self, step: Array) -> Array:
        """Return the derivatives (row, parameter) of the residuals at one step (parameter,).

        Those for the radius, center and rotation are exact, by the chain rule. `_motions` gives the
        derivatives (mode, motion) of the coefficients as the pupil grows, moves along its own x and
        y, and rotates.
        """
        is_shape_fixed = len(step) == 4  # the step has no strain
        pupil, transformed = self._transformed(step)  # the references' coefficients on that pupil
        rows = []
        for pair, coefficients in zip(self.pairs, transformed, strict=True):
            motions = _motions(coefficients, pupil.shape_options, is_shape_fixed)
            rows.append(pair.compare @ motions)
        # (motion, parameter): motions per meter or degree, times meters or degrees per unit step.
        motions_per_step = series.per_parameter(pupil.affine) * self._units(pupil)
        result = np.concatenate(rows) @ motions_per_step
        if is_shape_fixed:
            return result

        # The strain's two columns are central differences about the trial pupil. They are taken at
        # a constant area, since a constant radius puts a kink in the residuals at a circle.
        from_trial = Misfit(self.pairs, pupil, is_radius_free=True)
        deltas = _DIFFERENCE_STEP * np.eye(6)[ELLIPSE]
        changes = [from_trial.residuals(delta) - from_trial.residuals(-delta) for delta in deltas]
        by_strain = np.transpose(changes) / (2 * _DIFFERENCE_STEP)
        if not self.is_radius_free:
            # The constant area raised log(radius) by as much as |strain|. Subtract that effect: the
            # column of log(radius) times the gradient of |strain|, which is strain / |strain|.
            by_strain -= np.outer(result[:, 0], xy(np.sign(strain(pupil.shape_options))))
        return np.hstack([result, by_strain])

    def in_keywords(self, step: Array, covariance: Array) -> Array:
        """Propagate the covariance of a step's parameters to the keywords of `Pupil`.

        The result is J C Jᵀ, where C is `covariance` and J holds the derivatives at `step`. Its
        rows are the radius, x and y in meters and the angle in degrees, followed by the axis ratio
        and the axis angle in degrees if the ellipse varies.
        """
        pupil = self.pupil(step)
        derivatives = np.zeros(covariance.shape)  # (keyword, parameter of the step)
        derivatives[:4, :4] = np.diag(self._units(pupil))  # meters or degrees per unit step
        if len(step) == 4:  # the step has no strain
            return derivatives @ covariance @ derivatives.T

        # A change `along` the strain alters the radius (row 0) and the axis ratio (row 4), which is
        # exp(-2 |strain|). A change `across` it alters the axis angle (row 5).
        ratio = pupil.shape_options.axis_ratio
        direction = unit_vector(2 * pupil.shape_options.axis_angle)
        along, across = xy(direction), xy(1j * direction)
        # A free radius grows with the strain to keep the area constant, and a fixed one does not.
        derivatives[0, ELLIPSE] = self.is_radius_free * pupil.radius * along
        derivatives[4, ELLIPSE] = -2 * ratio * along
        # The axis angle has the standard deviation sigma_across / (2 |strain|) in radians. Near a
        # circle it is undefined, so cap that at π / √12, or 52°, as for a uniformly random axis.
        # Rounding can leave a variance just below zero, or give a circle a tiny strain.
        abs_strain = abs(strain(pupil.shape_options))
        sigma_across = math.sqrt(max(across @ covariance[ELLIPSE, ELLIPSE] @ across, 0))
        is_defined = sigma_across < abs_strain * np.pi / 3**0.5 and abs_strain > _ROUNDING
        if is_defined:
            derivatives[5, ELLIPSE] = _DEGREES * across / (2 * abs_strain)
        result = derivatives @ covariance @ derivatives.T
        result[5, 5] += 0 if is_defined else 180**2 / 12  # the cap, as a variance in degrees²
        return result

    def _units(self, pupil: Geometry) -> Array:
        """Return the meters or degrees per unit of a step's first four parameters, at `pupil`."""
        return np.array([pupil.radius, self.guess.radius, self.guess.radius, _DEGREES])

    def _transformed(self, step: Array) -> tuple[Geometry, list[Array]]:
        """Return the trial pupil, and the coefficients of each reference on it.

        The last result is cached, because the optimizer asks for the Jacobian at the same step.
        """
        key = step.shape, step.tobytes()
        if self._last is None or self._last[0] != key:
            pupil = self.pupil(step)
            transformed = [
                routes.transform(p.coefficients, RelativeGeometry.of(p.reference_pupil, pupil))
                for p in self.pairs
            ]
            self._last = key, pupil, transformed
        _, pupil, transformed = self._last
        return pupil, transformed


def strain(shape: ShapeOptions) -> complex:
    """Describe an ellipse by a number that, unlike its axis angle, is smooth through a circle.

    Its length is half the log of the ratio of the axes, and its phase is twice the axis angle.
    """
    return -math.log(shape.axis_ratio) / 2 * unit_vector(2 * shape.axis_angle)


def _motions(coefficients: Array, shape_options: ShapeOptions, is_shape_fixed: bool) -> Array:
    """Return the derivatives (mode, 4) of `coefficients` (mode,) as their pupil changes.

    The four changes are those of `series.motions`: scaling, decenter along the pupil's own x and y,
    and rotation. `is_shape_fixed` says that later calls will have the same `shape_options`.
    """
    # The operators of a shape are worth caching only if they are small, and will be used again.
    # For 500 modes they take 8 MB.
    if len(coefficients) > 500 or not is_shape_fixed:
        return series.motions(coefficients[None], shape_options)[0]
    return (coefficients @ _operators(len(coefficients), shape_options)).reshape(-1, 4)


@tables
def _operators(nterms: int, shape_options: ShapeOptions) -> Array:
    """Return the matrix (mode, mode × 4) that takes coefficients to their flattened `_motions`."""
    return series.motions(np.eye(nterms), shape_options).reshape(nterms, -1)


# The first three parameters of the scan's steps: the guess, two other radii, and four decenters.
# They sample the range that `fit_pupil` allows the guess: 15% in radius, and 0.1 radii in position.
_TRIALS = np.array(
    [(0, 0, 0), (-0.1, 0, 0), (0.1, 0, 0), (0, 0.08, 0), (0, -0.08, 0), (0, 0, 0.08), (0, 0, -0.08)]
)
_STARTS = 4  # the most points of the scan from which to descend
_ROUNDING = 1e-10  # a misfit below this fraction of the measurement counts as zero


class Minimum(NamedTuple):
    """A local minimum of the cost, and the step (parameter,) at which it lies."""

    cost: float
    step: Array


class Search:
    """The search for a misfit's minima.

    `free` (parameter,) says which of a step's parameters may change. `order` is the highest radial
    order of any reference, and a cost below `floor` is only rounding error.
    """

    def __init__(self, misfit: Misfit, free: Array) -> None:
        self.misfit = misfit
        self.free = free
        self.order = max(order_of(len(pair.coefficients)) for pair in misfit.pairs)
        self.floor = _ROUNDING**2 * float(misfit.measured @ misfit.measured)

    def minima(self) -> list[Minimum]:
        """Return the best minimum first, then any that come near it.

        Every start is descended to a loose tolerance, and only the promising ones to full
        precision.
        """
        rough = [self._descend(start, 1e-2) for start in self._starts()]
        least = min(found.cost for found in rough)
        near = [
            self._descend(found.step, 1e-14) for found in rough if self._is_near(found.cost, least)
        ]
        return sorted(near, key=lambda found: found.cost)

    def twins(self, best: Minimum) -> list[Minimum]:
        """Return the minima that a symmetry of the reference makes about as good as `best`.

        The candidates are the best pupil rotated about the reference's center by each fraction of
        360° after which the wavefront could repeat. There are none if the rotation is fixed,
        or if the reference has only piston and tilt.
        """
        if not self.free[ROTATION] or self.order < 2:
            return []
        # A wavefront of order n can repeat up to n times in 360°.
        fractions = {j / fold for fold in range(2, self.order + 1) for j in range(1, fold)}
        angles = 2 * np.pi * np.array(sorted(fractions))
        guess = self.misfit.guess
        _, x, y, rotation = best.step[:4]
        # The center of the first reference, as the x + iy of a step.
        pivot = (self.misfit.pairs[0].reference_pupil.center - guess.center) / guess.radius
        centers = pivot + (complex(x, y) - pivot) * np.exp(1j * angles)
        steps = np.tile(best.step, (len(angles), 1))
        steps[:, 1:4] = np.c_[centers.real, centers.imag, rotation + angles]
        steps *= self.free  # a fixed center must stay at the guess
        near = self._is_near(self.misfit.cost(steps), best.cost)
        return [self._descend(step, 1e-14) for step in steps[near]]

    def _starts(self) -> list[Array]:
        """Return the steps from which to descend: the best few of a coarse scan.

        The cost has many local minima in the angle, so the scan covers all angles if they are free.
        At each angle it tries the `_TRIALS`, which are the first three parameters of a step: the
        guess itself, and small changes of its radius or center. At most `_STARTS` are returned.
        """
        # Step 1: the cost (angle, trial) of each trial size and center, at each angle. A mode of
        # order n repeats at most n times in 360°, so this takes at least six angles per period.
        angle_count = max(24, 6 * self.order) if self.free[ROTATION] else 1
        # Zeroing the fixed parameters makes some trials equal.
        trials = np.unique(_TRIALS * self.free[:3], axis=0)
        steps = np.zeros((angle_count, len(trials), len(self.free)))
        steps[..., :3] = trials
        steps[..., ROTATION] = 2 * np.pi / angle_count * np.arange(angle_count)[:, None]
        costs = self.misfit.cost(steps.reshape(-1, len(self.free))).reshape(angle_count, -1)
        if angle_count == 1:
            return list(steps[0, np.argsort(costs[0])[:_STARTS]])

        # Step 2: the lowest local minima over the angle, each with its best trial.
        profile = costs.min(axis=1)
        (local_minima,) = np.nonzero(
            (profile <= np.roll(profile, 1)) & (profile <= np.roll(profile, -1))
        )
        local_minima = local_minima[np.argsort(profile[local_minima])[:_STARTS]]
        return list(steps[local_minima, costs[local_minima].argmin(axis=1)])

    def _descend(self, start: Array, tolerance: float) -> Minimum:
        """Return the local minimum that Levenberg–Marquardt reaches from the step `start`.

        Only the free parameters change. `tolerance` is the relative change of the cost at which
        scipy's MINPACK stops.
        """
        embed = np.eye(len(start))[:, self.free]  # takes the free parameters to a whole step
        # MINPACK bounds its first move by `factor` times the norm of its starting vector. Offset
        # the variables to start from ones, so that the bound is about the spacing of the scan.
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
            diag=np.ones(embed.shape[1]),  # no rescaling: the parameters are of similar size
        )
        residuals = report["fvec"]
        return Minimum(cost=float(residuals @ residuals), step=origin + embed @ found)

    def _is_near(self, cost: float | Array, least: float) -> bool | Array:
        """Return whether each `cost` is close enough to the `least` one to be worth refining.

        Its residual may be twice as large, plus 1e-4 of the measurement in quadrature. The second
        term keeps rivals of an almost exact fit, whose own cost is nearly zero.
        """
        return cost <= 2**2 * least + (1e-4 / _ROUNDING) ** 2 * self.floor


def wrap_rotation(step: Array) -> Array:
    """Wrap a step's rotation to within ±180°."""
    return np.r_[step[:3], (step[3] + np.pi) % (2 * np.pi) - np.pi, step[ELLIPSE]]
