"""Statistics of the Zernike coefficients of a turbulent layer, by integrals over its spectrum.

docs/method.md derives the formulas. Lengths may be in any unit, and a variance is in rad² for an r0
of one such unit. The spatial frequency κ is in radians per unit, and x = κR on a pupil of radius R.
`outer_scale` is von Kármán's L0, which is infinite for Kolmogorov turbulence. Each pupil is a
single circle or annulus.

H(x) is the radial factor of a mode's Fourier transform: the mean, over the pupil, of the mode's
radial polynomial times Jₘ(xρ). Primes mark the second of two pupils. A "band" is a pair of a length
and a highest κ. Up to that κ, an integrand oscillates no faster than cos(κ × length).

`_transforms` gives H as (mode, x), except that it gives H - 1 for piston. The weights of
`_quadrature` include the spectrum, whose variance above κ is `_STRENGTH` (κ² + κ0²)^(-5/6), with
κ0 = 2π / L0. A pupil's modes have faded away beyond the κ of `_highest_frequency`.

A `_Pair` of pupils has the `distance` d between their centers, and the `coupled_band` over which
H H′ matters. Its `taper` is a factor that falls from 1 to 0 to cut off structure too fine to be
correlated across the gap between them. Its `phases` are exp(iδ) for modes that vary as
cos(|m|θ - δ), with θ measured from the line of centers.

`Modes` has the arrays `n` and `m` of the radial orders and azimuthal frequencies, with m < 0 for a
sine, and the highest n as `order`.
"""

import math

import numpy as np
from scipy import special

from .arrays import Array, chunks
from .geometry.placement import Geometry, xy
from .geometry.region import Region, gauss_legendre
from .zernike.basis import modes_at
from .zernike.modes import Modes, noll_index

# The constant 0.0229 of the phase spectrum (Noll 1976).
_SPECTRUM = (
    math.gamma(11 / 6) ** 2 * (24 / 5 * math.gamma(6 / 5)) ** (5 / 6) / 2 / np.pi ** (11 / 3)
)
# The variance in the frequencies above κ is _STRENGTH × (κ² + κ0²)^(-5/6), where κ0 = 2π / L0.
_STRENGTH = 6 * np.pi / 5 * _SPECTRUM * math.tau ** (5 / 3)
_NODES = 32  # in each panel of the quadrature
_PANEL = 50  # radians of the fastest oscillation that one panel integrates to about 1e-12
_TAPER = 5.5  # erfc(t) / 2 is within 1e-14 of 1 at t = -_TAPER, and of 0 at t = _TAPER


def covariance(modes: Modes, one: Geometry, other: Geometry, outer_scale: float) -> Array:
    """Return the covariance (mode on `one`, mode on `other`), which is zero for piston.

    For modes that vary as N cos(mθ - δ), on pupils a distance d apart, an entry is

        N N′ / 2 ∫ w H H′ [cos(δ - δ′) J_{m′-m}(κd) + (-1)^m cos(δ + δ′) J_{m′+m}(κd)] dκ,

    where w(κ) is the variance per unit κ, and N is √2, or 1 if m = 0.
    """
    # Step 1: the quadrature. The larger pupil's transform is the first to fade away.
    pair = _Pair(one, other, modes.order, outer_scale)
    kappa, weights, _ = _quadrature([pair.coupled_band], outer_scale)
    weights *= pair.taper(kappa)

    # Step 2: the radial factors (radial mode, κ), which a cosine and its sine share.
    radial_modes, radial_index = np.unique(
        np.c_[abs(modes.m), modes.n], axis=0, return_inverse=True
    )
    m, n = radial_modes.T  # from here on, as in the formula, m ≥ 0
    h_one = _transforms(one.region, n, m, kappa * one.radius)
    is_alike = (one.region, one.radius) == (other.region, other.radius)
    h_other = h_one if is_alike else _transforms(other.region, n, m, kappa * other.radius)
    bessel = _bessel_table(2 * m.max(), kappa * pair.distance) * weights  # w J(κd), (order, κ)

    # Step 3: the integrals with J_{m′-m} and with (-1)^m J_{m′+m}, for each pair of radial modes.
    differences, sums = np.empty((2, len(m), len(m)))
    for row_m in np.unique(m):
        rows = m == row_m
        signs = np.where(m < row_m, (-1.0) ** (m - row_m), 1)  # J of a negative order
        differences[rows] = h_one[rows] @ (h_other * bessel[abs(m - row_m)]).T * signs
        sums[rows] = h_one[rows] @ (h_other * bessel[m + row_m]).T * (-1.0) ** row_m

    # Step 4: the directions of the modes. Those with m = 0 lack the factor √2 of the others, and
    # piston is zeroed. The real parts of the products are cos(δ - δ′) and cos(δ + δ′).
    norms = np.where(modes.m == 0, 0.5**0.5, 1) * (modes.n > 0)
    phase_one, phase_other = (norms * pair.phases(modes, pupil) for pupil in (one, other))
    entries = np.ix_(radial_index.ravel(), radial_index.ravel())
    result = np.outer(phase_one, phase_other.conj()).real * differences[entries]
    result += np.outer(phase_one, phase_other).real * sums[entries]
    return result + 0.0  # which turns -0 into 0


def residual_variance(removed: Modes | None, pupil: Geometry, outer_scale: float) -> float:
    """Return the mean square of the wavefront on a pupil, without the `removed` modes.

    `removed` is in Noll's order, and None removes nothing. The result is the integral of the
    spectrum times 1 - Σ H², summed over those modes.
    """
    order = removed.order if removed else 0
    band = 2 * pupil.radius, _highest_frequency(pupil, order, outer_scale)
    kappa, weights, variance_beyond = _quadrature([band], outer_scale)
    # The squared transforms of all the modes add up to 1, so this is the fraction that is left.
    fraction = np.ones(len(kappa))
    if removed:
        transforms = _transforms(pupil.region, removed.n, abs(removed.m), kappa * pupil.radius)
        # Piston can only be first. Its 1 - H² follows from H - 1 without loss of digits.
        if removed.n[0] == 0:
            fraction = -transforms[0] * (2 + transforms[0])
        fraction -= np.sum(transforms[removed.n > 0] ** 2, axis=0)
    # Beyond the band the modes remove nothing, so all the variance there is left.
    return float(weights @ fraction + variance_beyond)


def difference_variance(
    removed: Modes | None, one: Geometry, other: Geometry, outer_scale: float
) -> float:
    """Return the mean square difference at corresponding points, without the `removed` modes.

    Corresponding points have the same coordinates on each pupil's unit disk. `removed` may be None,
    for no modes. The result is the mean structure function, less the variance of the difference of
    each removed mode's two coefficients.
    """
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
    is_piston = (n == 0)[:, None]  # piston is stored as H - 1, so it fades to -1, not to 0
    h_one, h_other = np.zeros((2, len(n), len(kappa))) - is_piston
    for factors, pupil, (_, highest) in zip((h_one, h_other), (one, other), bands, strict=True):
        within = kappa < highest
        factors[:, within] = _transforms(pupil.region, n, m, kappa[within] * pupil.radius)

    # A mode's two coefficients differ with the variance (H - H′)² + 2 H H′ (1 - c), integrated over
    # the spectrum. Their correlation at one κ is
    #     c = taper × [cos(δ - δ′) J₀(κd) + (-1)^m cos(δ + δ′) J₂ₘ(κd)],
    # without the last term if m = 0. `decorrelation` is 1 - c, as terms that each vanish for equal
    # pupils, so that nearly equal ones lose no digits. It uses
    #     1 - cos(δ - δ′) = |exp(iδ) - exp(iδ′)|² / 2.
    kappa_d, taper = kappa * pair.distance, pair.taper(kappa)
    bessel = _bessel_table(2 * m.max(), kappa_d) * taper
    phase_one, phase_other = (pair.phases(removed, pupil)[:, None] for pupil in (one, other))
    decorrelation = (
        (1 - taper)
        + taper * _one_minus_j0(kappa_d)
        + abs(phase_one - phase_other) ** 2 / 2 * bessel[0]
    )
    decorrelation -= (
        ((m > 0) * (-1.0) ** m)[:, None] * (phase_one * phase_other).real * bessel[2 * m]
    )
    twice_product = 2 * (h_one + is_piston) * (h_other + is_piston)  # with piston's 1 restored
    integrands = (h_one - h_other) ** 2 + twice_product * decorrelation
    # If the modes account for nearly everything, numerical error can leave a negative difference.
    return max(0.0, total - float(integrands.sum(axis=0) @ weights))


class _Pair:
    """Two pupils, and the frequencies that couple them.

    `distance` separates their centers, and `coupled_band` is the band over which the product of
    their transforms must be integrated.
    """

    def __init__(self, one: Geometry, other: Geometry, order: int, outer_scale: float) -> None:
        """Find the coupled band for the modes up to the radial order `order`."""
        offset = one.center - other.center
        self.distance = abs(offset)
        self._direction = offset / self.distance if offset else 1
        larger = max(one, other, key=lambda pupil: pupil.radius)
        highest = max(_highest_frequency(p, order, outer_scale) * p.radius for p in (one, other))
        highest /= larger.radius
        # Structure much finer than the gap between two pupils is uncorrelated across it. Tapering
        # it off smoothly therefore changes nothing, and bounds the work at any separation. The
        # taper ends at κ = 4 _TAPER² / gap. It is used only if that shortens the band, and a `_gap`
        # of 0 disables it.
        gap = self.distance - one.radius - other.radius
        self._gap = gap if gap * highest > 4 * _TAPER**2 else 0
        if self._gap:
            highest = 4 * _TAPER**2 / gap
        self.coupled_band = self.distance + one.radius + other.radius, highest

    def taper(self, kappa: Array) -> Array:
        """Return a factor for each κ, which falls smoothly from exactly 1 to 0 across the band.

        It is an erfc of width 2 _TAPER / gap. In the pupil plane, that spreads correlations by a
        Gaussian which has fallen to exp(-_TAPER²) at the distance of the gap.
        """
        scaled = kappa * self._gap / (2 * _TAPER)
        # Near κ = 0 the spectrum is huge, and would amplify even erfc's tiny departure from 2.
        return np.where(scaled < 0.1, 1, special.erfc(scaled - _TAPER) / 2)

    def phases(self, modes: Modes, pupil: Geometry) -> Array:
        """Return exp(iδ) for each mode, where it varies as cos(|m|θ - δ) on this pupil.

        θ is measured from the line of centers, so δ includes the pupil's rotation and flips.
        """
        rotation = pupil.affine.rotation / self._direction
        to_sine = -1j if pupil.affine.mirror else 1j
        return rotation ** abs(modes.m) * np.where(modes.m < 0, to_sine, 1)


def _highest_frequency(pupil: Geometry, order: int, outer_scale: float) -> float:
    """Return the κ beyond which a pupil's modes have less than about 1e-8 of the variance.

    The first term covers the modes up to `order`. A mode's spectrum peaks near x = order, or
    farther out on a narrow annulus, and the variance beyond x then falls as x^(-14/3). The second
    term allows for a small outer scale, which flattens the turbulence's spectrum below x0 = 2πR /
    L0, so that its tail counts for more. The constants are margins, not exact values.
    """
    width = 1 - pupil.region.obscuration
    x0 = math.tau * pupil.radius / outer_scale
    return ((100 + 8 * order) / width + 45 * x0**0.8 / width**0.4) / pupil.radius


def _quadrature(bands: list[tuple[float, float]], outer_scale: float) -> tuple[Array, Array, float]:
    """Return a quadrature over the turbulence's spectrum that resolves all of these bands.

    Return the nodes κ, their weights, and the variance at the frequencies beyond the highest band.
    The weights include the spectrum, so ``weights @ f(κ)`` is the variance that passes the filter
    f. The rule is Gauss–Legendre in log κ, on panels whose edges are those of all the bands.
    A panel has `_NODES` nodes, and spans at most `_PANEL` radians of a band's oscillation.
    """
    edges: list[float] = []
    for length, highest in bands:
        even_edges = np.linspace(0, highest, 1 + math.ceil(highest * length / _PANEL))[1:]
        # Below the first even edge, the integrand grows as κ^(-2/3), which is smooth in log κ, so
        # the panels there are 1 wide in log κ at first, and then 7 wide. The integral up to κ goes
        # as κ^(1/3), so stopping at a factor exp(-94) leaves out about 1e-14.
        log_drops = np.r_[1, 2, 3:95:7]  # 1, 2, 3, 10, 17, ..., 94
        edges += [*even_edges, *even_edges[0] * np.exp(-log_drops)]
    log_edges = np.unique(np.log(edges))
    nodes, weights = gauss_legendre(_NODES)
    half_widths = np.diff(log_edges)[:, None] / 2
    kappa = np.exp(log_edges[:-1, None] + half_widths * (nodes + 1)).ravel()
    kappa0 = math.tau / outer_scale
    variance_per_log = 5 / 3 * _STRENGTH * kappa**2 * (kappa**2 + kappa0**2) ** (-11 / 6)
    variance_beyond = _STRENGTH * (max(edges) ** 2 + kappa0**2) ** (-5 / 6)
    return kappa, (half_widths * weights).ravel() * variance_per_log, variance_beyond


def _transforms(region: Region, n: Array, m: Array, x: Array) -> Array:
    """Return H (mode, x) for the modes with radial orders `n` and frequencies `m` ≥ 0, both 1-D.

    For piston, return H - 1. That keeps its digits at small x, where the spectrum is huge.
    """
    order = int(n.max())
    if not region.obscuration:  # the paper's Eq. (7)
        # H = (-1)^((n - m) / 2) × 2 √(n + 1) Jₙ₊₁(x) / x, and piston needs J₂ as well.
        bessel = _bessel_table(max(order + 1, 2), x)
        result = ((-1.0) ** ((n - m) // 2) * 2 * np.sqrt(n + 1))[:, None] * bessel[n + 1] / x
        result[n == 0] = bessel[2] - _one_minus_j0(x)  # since 2 J₁ / x = J₀ + J₂
        return result

    # An annulus has no such formula. Subtracting an inner disk would lose all digits at high order.
    inner = region.obscuration
    # Gaussian quadrature needs a node for every 4 radians of Jₘ(xρ) across the annulus, so 0.3 per
    # radian leaves a margin, and the radial polynomial adds `order` more. Rounding up to a multiple
    # of 16, with 16 to spare, lets calls share the cached rules.
    needed_nodes = 0.3 * (1 - inner) * x.max() + order
    nodes, weights = gauss_legendre(16 * math.ceil(needed_nodes / 16 + 1))
    rho = inner + (1 - inner) * (nodes + 1) / 2
    radial = modes_at(region, order, rho + 0j)[noll_index(n, m)]  # the cosines, along θ = 0
    # Remove the cosines' factor √2, and apply the weights of a mean over the area.
    radial *= np.where(m > 0, 0.5**0.5, 1)[:, None] * weights * rho / (weights @ rho)
    result = np.empty((len(n), len(x)))
    for some in chunks(len(x), len(rho), 1 << 13):
        arguments = np.outer(rho, x[some])
        bessel = _bessel_table(int(m.max()), arguments)
        # Using J₀ - 1 gives H - 1 for piston. The other modes are orthogonal to the constant.
        bessel[0] = -_one_minus_j0(arguments)
        for row_m in np.unique(m):
            result[m == row_m, some] = radial[m == row_m] @ bessel[row_m]
    return result


def _bessel_table(order: int, x: Array) -> Array:
    """Return J₀(x) to J_order(x) on a new first axis, many times faster than `special.jv`.

    The upward recurrence Jₙ = 2 (n - 1) / x × Jₙ₋₁ - Jₙ₋₂ is stable for n ≤ x. For larger n, Jₙ is
    Jₙ₋₁ times the ratio rₙ = x / (2n - x rₙ₊₁), whose downward recurrence is stable. J₁ is included
    even if `order` is 0.
    """
    table = np.zeros((max(order, 1) + 1, *x.shape))
    table[0], table[1] = special.j0(x), special.j1(x)
    is_small = x < order
    small_x = x[is_small]
    ratios = {}
    ratio = np.zeros(small_x.shape)
    # The error of starting from a ratio of 0 dies out over a range of n that grows as x^(1/3).
    for n in range(order + 6 + int(7 * order ** (1 / 3)), 1, -1):
        # An x larger than n does not use the ratio, and might divide by zero.
        clipped = np.minimum(small_x, n)
        ratios[n] = ratio = clipped / (2 * n - clipped * ratio)
    two_over_x = 2 / np.maximum(x, 1)  # avoids overflow at a small x, which uses the ratios
    for n in range(2, order + 1):
        table[n] = (n - 1) * two_over_x * table[n - 1] - table[n - 2]
        downward = ratios[n] * table[n - 1][is_small]
        table[n][is_small] = np.where(small_x < n, downward, table[n][is_small])
    return table


def _one_minus_j0(x: Array) -> Array:
    """Return 1 - J₀(x), from its series where the subtraction would lose digits.

    The series is t - t²/4 + t³/36 - t⁴/576, with t = x²/4. Below x = 0.1, the next term is less
    than 3e-15 of the sum.
    """
    t = np.minimum(x, 0.1) ** 2 / 4
    return np.where(x < 0.1, t * (1 - t / 4 * (1 - t / 9 * (1 - t / 16))), 1 - special.j0(x))


def _mean_structure(one: Geometry, other: Geometry, outer_scale: float) -> float:
    """Return the mean of the structure function between corresponding points of two pupils.

    Corresponding points have the same coordinates p on each pupil's unit disk, so this is the mean
    square difference of the two wavefronts. The pupils must have the same obscuration ratio.
    """
    # The vector between the points is the difference of the centers, plus `matrix` times p. The
    # singular value decomposition gives p new coordinates (u, v), in which the pupil is still a
    # disk, and the vector is offset + stretch × (u, v) along `axes`. `affine.linear` takes p to its
    # displacement from a pupil's center, and `xy` converts complex points to pairs.
    unit_vectors = np.array([1, 1j])
    matrix = xy(
        one.affine.linear.forward(unit_vectors) - other.affine.linear.forward(unit_vectors)
    ).T
    axes, stretch, _ = np.linalg.svd(matrix)
    offset = xy(one.center - other.center) @ axes
    # The structure function has a cusp where that vector vanishes, so the panels end there. With
    # no stretch there is no cusp, and the tiny divisor only avoids a division by zero.
    cusp = -offset / np.maximum(stretch, 1e-30)

    def over_a_disk(radius: float) -> float:
        """Integrate the structure function over the concentric disk |p| ≤ `radius`."""
        # Integrate along chords. Spacing them by angle removes the square root at the disk's edge.
        # `_split_rule(h, c)` gives nodes and weights on [-h, h], in two panels that meet at c.
        angle, angle_weights = _split_rule(
            np.array(np.pi / 2), math.asin(np.clip(cusp[1] / radius, -1, 1))
        )
        half_chord = radius * np.cos(angle)
        u, chord_weights = _split_rule(half_chord, cusp[0])
        v = radius * np.sin(angle)[:, None]
        distance = np.hypot(offset[0] + stretch[0] * u, offset[1] + stretch[1] * v)
        return float(
            (angle_weights * half_chord)
            @ np.sum(chord_weights * _structure(distance, outer_scale), 1)
        )

    inner = one.region.obscuration
    # An annulus is the unit disk less its obscuration, and `area` is at unit radius.
    return (over_a_disk(1) - (over_a_disk(inner) if inner else 0)) / one.region.area


def _split_rule(half_length: Array, cusp: float) -> tuple[Array, Array]:
    """Return nodes and weights (..., node) for integrals from -`half_length` to `half_length`.

    `half_length` (...) holds one value for each integral. Two Gauss–Legendre panels meet at the
    position `cusp`, so that the integrand is smooth within each. If the cusp is outside an
    interval, one of its panels has zero length.
    """
    nodes, weights = gauss_legendre(2 * _NODES)
    split = np.clip(cusp, -half_length, half_length)[..., None]
    # The signed distances (..., panel, 1) from the split to the two ends.
    lengths = np.stack([-half_length[..., None] - split, half_length[..., None] - split], axis=-2)
    points = split[..., None] + lengths * (nodes + 1) / 2
    shape = (*half_length.shape, -1)  # joins the two panels
    return points.reshape(shape), (abs(lengths) * weights / 2).reshape(shape)


def _structure(distance: Array, outer_scale: float) -> Array:
    """Return the phase structure function, the mean square difference at each `distance`.

    With s = 2π × distance / L0 and the modified Bessel function K, von Kármán's function is

        2 _STRENGTH (L0 / 2π)^(5/3) [1 - 2 / Γ(5/6) × (s / 2)^(5/6) K_{5/6}(s)].

    For an infinite outer scale, it tends to Kolmogorov's 6.88 distance^(5/3).
    """
    gamma_ratio = math.gamma(1 / 6) / math.gamma(11 / 6)
    s = math.tau * distance / outer_scale
    # For s < 1, the bracket is a small difference, so use its series in t = (s / 2)²:
    #     Γ(1/6) Σ [t^(k + 5/6) / (k! Γ(k + 11/6)) - t^(k + 1) / ((k + 1)! Γ(k + 7/6))].
    # At t ≤ 1/4, ten terms reach full precision. Factoring out t^(5/6) cancels L0^(5/3), so an
    # infinite outer scale is simply t = 0. Values at s > 1 are clipped here, and replaced below.
    t = np.minimum(s, 1) ** 2 / 4
    k = np.arange(10)
    fractional_powers = np.polyval((1 / special.factorial(k) / special.poch(11 / 6, k))[::-1], t)
    whole_powers = np.polyval((1 / special.factorial(k + 1) / special.poch(1 / 6, k + 1))[::-1], t)
    result = (
        2
        * _STRENGTH
        * (distance / 2) ** (5 / 3)
        * (gamma_ratio * fractional_powers - t ** (1 / 6) * whole_powers)
    )
    if (far := s > 1).any():
        correlation = 2 / math.gamma(5 / 6) * (s[far] / 2) ** (5 / 6) * special.kv(5 / 6, s[far])
        result[far] = 2 * _STRENGTH * (outer_scale / math.tau) ** (5 / 3) * (1 - correlation)
    return result
