"""Statistics of the Zernike coefficients of a turbulent layer, by integrals over its spectrum.

docs/method.md derives the formulas. Lengths may be in any unit, and a variance is in rad² for an r0
of one such unit. The spatial frequency κ is in radians per unit, and x = κR on a pupil of radius R.
"""

import math

import numpy as np
from scipy import special

from .arrays import Array, chunks
from .geometry.placement import Geometry, xy
from .geometry.region import Region, gauss_legendre
from .zernike.basis import modes_at
from .zernike.modes import Modes, noll_index

# The variance in the frequencies above κ is _STRENGTH × (κ² + κ0²)^(-5/6), where κ0 = 2π / L0.
_SPECTRUM = (
    math.gamma(11 / 6) ** 2 * (24 / 5 * math.gamma(6 / 5)) ** (5 / 6) / 2 / np.pi ** (11 / 3)
)
_STRENGTH = 6 * np.pi / 5 * _SPECTRUM * math.tau ** (5 / 3)
_NODES = 32  # in each panel of the quadrature
_PANEL = 50  # radians of the fastest oscillation that one panel integrates to about 1e-12
_TAPER = 5.5  # erfc is 1e-14 here, and 2 less that much at the negative


def covariance(modes: Modes, one: Geometry, other: Geometry, outer_scale: float) -> Array:
    """Return the covariance (mode, mode) between two pupils. It is zero for piston."""
    # Step 1: the quadrature. The larger pupil's transform is the first to fade away.
    pair = _Pair(one, other, modes.order, outer_scale)
    kappa, weights, _ = _quadrature([pair.coupled_band], outer_scale)
    weights *= pair.taper(kappa)

    # Step 2: the radial factors (radial mode, κ), which a cosine and its sine share.
    pairs, which = np.unique(np.c_[abs(modes.m), modes.n], axis=0, return_inverse=True)
    m, n = pairs.T
    left = _transforms(one.region, n, m, kappa * one.radius)
    is_alike = (one.region, one.radius) == (other.region, other.radius)
    right = left if is_alike else _transforms(other.region, n, m, kappa * other.radius)
    bessel = _bessel_table(2 * m.max(), kappa * pair.distance) * weights

    # Step 3: the integrals with the third Bessel function of order m′ - m, and of order m′ + m.
    differences, sums = np.empty((2, len(m), len(m)))
    for own in np.unique(m):
        rows = m == own
        signs = np.where(m < own, (-1.0) ** (m - own), 1)  # J of a negative order
        differences[rows] = left[rows] @ (right * bessel[abs(m - own)]).T * signs
        sums[rows] = left[rows] @ (right * bessel[m + own]).T * (-1.0) ** own

    # Step 4: the directions of the modes. Those with m = 0 lack the factor √2 of the others.
    norms = np.where(modes.m == 0, 0.5**0.5, 1) * (modes.n > 0)
    first, second = (norms * pair.phases(modes, pupil) for pupil in (one, other))
    entries = np.ix_(which.ravel(), which.ravel())
    result = np.outer(first, second.conj()).real * differences[entries]
    result += np.outer(first, second).real * sums[entries]
    return result + 0.0  # which turns -0 into 0


def residual_variance(removed: Modes | None, pupil: Geometry, outer_scale: float) -> float:
    """Return the mean square of the wavefront on a pupil, without the `removed` modes."""
    order = removed.order if removed else 0
    band = 2 * pupil.radius, _highest_frequency(pupil, order, outer_scale)
    kappa, weights, beyond = _quadrature([band], outer_scale)
    # The squared transforms of all the modes add up to 1, so this is the share that is left.
    share = np.ones(len(kappa))
    if removed:
        transforms = _transforms(pupil.region, removed.n, abs(removed.m), kappa * pupil.radius)
        if removed.n[0] == 0:  # 1 - H², from H - 1
            share = -transforms[0] * (2 + transforms[0])
        share -= np.sum(transforms[removed.n > 0] ** 2, axis=0)
    return float(weights @ share + beyond)


def difference_variance(
    removed: Modes | None, one: Geometry, other: Geometry, outer_scale: float
) -> float:
    """Return the mean square difference at corresponding points, without the `removed` modes."""
    total = _mean_structure(one, other, outer_scale)
    if not removed:
        return total
    pair = _Pair(one, other, removed.order, outer_scale)
    bands = [
        (2 * p.radius, _highest_frequency(p, removed.order, outer_scale)) for p in (one, other)
    ]
    kappa, weights, _ = _quadrature([pair.coupled_band, *bands], outer_scale)

    # The radial factors H and H′ (mode, κ). Beyond its own band, a pupil's have faded away.
    n, m = removed.n, abs(removed.m)
    limits = (n == 0)[:, None]  # piston's H tends to 1, and is stored without that
    left, right = np.zeros((2, len(n), len(kappa))) - limits
    for factors, pupil, (_, highest) in zip((left, right), (one, other), bands, strict=True):
        within = kappa < highest
        factors[:, within] = _transforms(pupil.region, n, m, kappa[within] * pupil.radius)

    # Each mode's variance is the integral of (H - H′)² + 2 H H′ (1 - correlation). Every term here
    # vanishes for equal pupils, so that nearly equal ones lose no digits.
    z, taper = kappa * pair.distance, pair.taper(kappa)
    bessel = _bessel_table(2 * m.max(), z) * taper
    first, second = (pair.phases(removed, pupil)[:, None] for pupil in (one, other))
    decorrelation = (
        (1 - taper) + taper * _one_minus_j0(z) + abs(first - second) ** 2 / 2 * bessel[0]
    )
    decorrelation -= ((m > 0) * (-1.0) ** m)[:, None] * (first * second).real * bessel[2 * m]
    shares = (left - right) ** 2 + 2 * (left + limits) * (right + limits) * decorrelation
    return max(0.0, total - float(shares.sum(axis=0) @ weights))


class _Pair:
    """Two pupils, and the frequencies that couple them."""

    def __init__(self, one: Geometry, other: Geometry, order: int, outer_scale: float) -> None:
        offset = one.center - other.center
        self.distance = abs(offset)
        self._direction = offset / self.distance if offset else 1
        larger = max(one, other, key=lambda pupil: pupil.radius)
        highest = max(_highest_frequency(p, order, outer_scale) * p.radius for p in (one, other))
        highest /= larger.radius
        # Structure much finer than the gap between two pupils is uncorrelated across it. Tapering
        # it off smoothly therefore changes nothing, and bounds the work at any separation.
        gap = self.distance - one.radius - other.radius
        self._gap = gap if gap * highest > 4 * _TAPER**2 else 0
        if self._gap:
            highest = 4 * _TAPER**2 / gap
        self.coupled_band = self.distance + one.radius + other.radius, highest

    def taper(self, kappa: Array) -> Array:
        """Return a factor that falls smoothly from exactly 1 to 0 across the coupled band."""
        steps = kappa * self._gap / (2 * _TAPER)
        return np.where(steps < 0.1, 1, special.erfc(steps - _TAPER) / 2)

    def phases(self, modes: Modes, pupil: Geometry) -> Array:
        """Return exp(iδ) for modes that vary as cos(|m|ψ - δ), with ψ from the line of centers."""
        rotation = pupil.affine.rotation / self._direction
        to_sine = -1j if pupil.affine.mirror else 1j
        return rotation ** abs(modes.m) * np.where(modes.m < 0, to_sine, 1)


def _highest_frequency(pupil: Geometry, order: int, outer_scale: float) -> float:
    """Return the κ beyond which a pupil's modes have less than about 1e-8 of the variance.

    A mode's spectrum peaks near x = order, or farther out on a narrow annulus. A small outer scale
    flattens the turbulence's spectrum, so that its tail counts for more.
    """
    width = 1 - pupil.region.obscuration
    knee = math.tau * pupil.radius / outer_scale
    return ((100 + 8 * order) / width + 45 * knee**0.8 / width**0.4) / pupil.radius


def _quadrature(bands: list[tuple[float, float]], outer_scale: float) -> tuple[Array, Array, float]:
    """Return the nodes κ, their shares of the variance, and the variance beyond the last.

    Each band is a length and a frequency. Up to that κ, the integrand varies as cos(κ × length).
    """
    edges: list[float] = []
    for length, highest in bands:
        even = np.linspace(0, highest, 1 + math.ceil(highest * length / _PANEL))[1:]
        # Toward zero, the integrand grows as κ^(-2/3), which is smooth in log κ.
        edges += [*even, *even[0] * np.exp(-np.r_[1, 2, 3:95:7])]
    logs = np.unique(np.log(edges))
    nodes, weights = gauss_legendre(_NODES)
    halves = np.diff(logs)[:, None] / 2
    kappa = np.exp(logs[:-1, None] + halves * (nodes + 1)).ravel()
    knee = math.tau / outer_scale
    per_log = 5 / 3 * _STRENGTH * kappa**2 * (kappa**2 + knee**2) ** (-11 / 6)
    beyond = _STRENGTH * (max(edges) ** 2 + knee**2) ** (-5 / 6)
    return kappa, (halves * weights).ravel() * per_log, beyond


def _transforms(region: Region, n: Array, m: Array, x: Array) -> Array:
    """Return H (mode, x), the mean over the region of each radial polynomial times Jₘ(xρ).

    For piston it returns H - 1. That keeps its digits at small x, where the spectrum is huge.
    """
    order = int(n.max())
    if not region.obscuration:  # the paper's Eq. (7)
        bessel = _bessel_table(max(order + 1, 2), x)
        result = ((-1.0) ** ((n - m) // 2) * 2 * np.sqrt(n + 1))[:, None] * bessel[n + 1] / x
        result[n == 0] = bessel[2] - _one_minus_j0(x)  # since 2 J₁ / x = J₀ + J₂
        return result

    # An annulus has no such formula. Subtracting an inner disk would lose all digits at high order.
    inner = region.obscuration
    nodes, weights = gauss_legendre(16 * math.ceil((0.3 * (1 - inner) * x.max() + order) / 16 + 1))
    rho = inner + (1 - inner) * (nodes + 1) / 2
    radial = modes_at(region, order, rho + 0j)[noll_index(n, m)]  # the cosines, along θ = 0
    radial *= np.where(m > 0, 0.5**0.5, 1)[:, None] * weights * rho / (weights @ rho)
    result = np.empty((len(n), len(x)))
    for some in chunks(len(x), len(rho), 1 << 13):
        arguments = np.outer(rho, x[some])
        bessel = _bessel_table(int(m.max()), arguments)
        bessel[0] = -_one_minus_j0(arguments)  # all but piston are orthogonal to the constant
        for own in np.unique(m):
            result[m == own, some] = radial[m == own] @ bessel[own]
    return result


def _bessel_table(order: int, x: Array) -> Array:
    """Return J₀(x) to J_order(x) on a new first axis, many times faster than `special.jv`.

    The upward recurrence is stable while the order is below x. Above that, each value follows from
    the previous one by their ratio, for which the downward recurrence is stable.
    """
    table = np.zeros((max(order, 1) + 1, *x.shape))
    table[0], table[1] = special.j0(x), special.j1(x)
    is_small = x < order
    small = x[is_small]
    ratios = {}
    ratio = np.zeros(small.shape)
    for n in range(order + 6 + int(7 * order ** (1 / 3)), 1, -1):  # high enough to forget the start
        below = np.minimum(small, n)  # a larger x does not use the ratio, and might divide by zero
        ratios[n] = ratio = below / (2 * n - below * ratio)
    inverse = 2 / np.maximum(x, 1)
    for n in range(2, order + 1):
        table[n] = (n - 1) * inverse * table[n - 1] - table[n - 2]
        downward = ratios[n] * table[n - 1][is_small]
        table[n][is_small] = np.where(small < n, downward, table[n][is_small])
    return table


def _one_minus_j0(x: Array) -> Array:
    """Return 1 - J₀(x), from its series where the subtraction would lose digits."""
    t = np.minimum(x, 0.1) ** 2 / 4
    return np.where(x < 0.1, t * (1 - t / 4 * (1 - t / 9 * (1 - t / 16))), 1 - special.j0(x))


def _mean_structure(one: Geometry, other: Geometry, outer_scale: float) -> float:
    """Return the mean of the structure function between corresponding points of two pupils."""
    # The vector between the points is linear in p. In the axes (u, v) of its singular values, it is
    # offset + stretch × (u, v), and the pupil is still a disk.
    steps = np.array([1, 1j])
    matrix = xy(one.affine.linear.forward(steps) - other.affine.linear.forward(steps)).T
    axes, stretch, _ = np.linalg.svd(matrix)
    offset = xy(one.center - other.center) @ axes
    # The structure function has a cusp where that vector vanishes, so the panels end there.
    cusp = -offset / np.maximum(stretch, 1e-30)

    def over_a_disk(radius: float) -> float:
        # Integrate along chords. Spacing them by angle removes the square root at the disk's edge.
        angle, across = _split_rule(
            np.array(np.pi / 2), math.asin(np.clip(cusp[1] / radius, -1, 1))
        )
        half_chord = radius * np.cos(angle)
        u, along = _split_rule(half_chord, cusp[0])
        v = radius * np.sin(angle)[:, None]
        distance = np.hypot(offset[0] + stretch[0] * u, offset[1] + stretch[1] * v)
        return float((across * half_chord) @ np.sum(along * _structure(distance, outer_scale), 1))

    inner = one.region.obscuration
    return (over_a_disk(1) - (over_a_disk(inner) if inner else 0)) / one.region.area


def _split_rule(half: Array, cusp: float) -> tuple[Array, Array]:
    """Return nodes and weights (..., node) over ±`half`, in two panels that meet at the cusp."""
    nodes, weights = gauss_legendre(2 * _NODES)
    middle = np.clip(cusp, -half, half)[..., None]
    lengths = np.stack([-half[..., None] - middle, half[..., None] - middle], axis=-2)
    points = middle[..., None] + lengths * (nodes + 1) / 2
    return points.reshape(*half.shape, -1), (abs(lengths) * weights / 2).reshape(*half.shape, -1)


def _structure(distance: Array, outer_scale: float) -> Array:
    """Return von Kármán's structure function, which is Kolmogorov's for an infinite outer scale."""
    ratio = math.gamma(1 / 6) / math.gamma(11 / 6)
    s = math.tau * distance / outer_scale
    # For s < 1, the closed form is a small difference, so use the series of its Bessel function.
    t = np.minimum(s, 1) ** 2 / 4
    k = np.arange(10)
    first = np.polyval((1 / special.factorial(k) / special.poch(11 / 6, k))[::-1], t)
    second = np.polyval((1 / special.factorial(k + 1) / special.poch(1 / 6, k + 1))[::-1], t)
    result = 2 * _STRENGTH * (distance / 2) ** (5 / 3) * (ratio * first - t ** (1 / 6) * second)
    if (far := s > 1).any():
        correlation = 2 / math.gamma(5 / 6) * (s[far] / 2) ** (5 / 6) * special.kv(5 / 6, s[far])
        result[far] = 2 * _STRENGTH * (outer_scale / math.tau) ** (5 / 3) * (1 - correlation)
    return result
