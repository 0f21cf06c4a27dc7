"""Answers that share no code with the package: poppy's drawings and brute-force projection."""

import astropy.units as u
import numpy as np
import poppy
from scipy.special import eval_jacobi, roots_legendre


def noll_modes(order):
    return [poppy.zernike.noll_indices(j + 1) for j in range((order + 1) * (order + 2) // 2)]


def zernikes(modes, x, y):
    """Orthonormal circle Zernikes (point, mode), from scipy's Jacobi polynomials."""
    n, m = np.array(modes).T
    rho, theta = np.hypot(x, y).ravel()[:, None], np.arctan2(y, x).ravel()[:, None]
    radial = rho ** abs(m) * eval_jacobi((n - abs(m)) // 2, 0, abs(m), 2 * rho**2 - 1)
    angular = np.where(m < 0, np.sin(-m * theta), np.cos(m * theta))
    return np.sqrt((n + 1) * np.where(m == 0, 1, 2)) * radial * angular


def rule(order, obscuration=0.0, outline="circle"):
    """Points and weights that average exactly over the region: rings, or three rhombi."""
    t, w = roots_legendre(order + 2 if outline == "hexagon" else order // 2 + 2)
    t = (t + 1) / 2
    if outline == "hexagon":
        corners = np.exp(2j * np.pi * np.arange(4) / 3)
        z = np.array([t[:, None] * corners[k] + t * corners[k + 1] for k in range(3)])
        weights = np.broadcast_to(np.outer(w, w), z.shape)
    else:
        rho = np.sqrt(obscuration**2 + (1 - obscuration**2) * t)
        z = rho[:, None] * np.exp(2j * np.pi * (np.arange(2 * order + 1) + 0.3) / (2 * order + 1))
        weights = np.broadcast_to(w[:, None], z.shape)
    return z.real.ravel(), z.imag.ravel(), weights.ravel() / weights.sum()


def basis(order, x, y, obscuration=0.0, outline="circle"):
    """The region's orthonormal modes (point, mode), by Gram-Schmidt."""
    modes = noll_modes(order)
    if obscuration:
        return annular(modes, x, y, obscuration)
    if outline == "circle":
        return zernikes(modes, x, y)
    nodes_x, nodes_y, weights = rule(order, outline=outline)
    r = np.linalg.qr(zernikes(modes, nodes_x, nodes_y) * np.sqrt(weights)[:, None], mode="r")
    return zernikes(modes, x, y) @ np.linalg.inv(r * np.sign(np.diag(r))[:, None])


def annular(modes, x, y, obscuration):
    """Mahajan's polynomials, by Arnoldi's process on a radial rule for each |m|."""
    order = max(n for n, _ in modes)
    t, w = roots_legendre(order + 2)
    rho, theta = np.hypot(x, y).ravel(), np.arctan2(y, x).ravel()
    square = np.concatenate([obscuration**2 + (1 - obscuration**2) * (t + 1) / 2, rho**2])
    weights = np.concatenate([w / 2, 0 * rho])
    radial = {}
    for m in range(order + 1):
        done, new = np.empty((0, len(square))), square ** (m / 2)
        for n in range(m, order + 1, 2):
            for _ in range(2):
                new = new - (done @ (weights * new)) @ done
            done = np.vstack([done, new / np.sqrt(weights @ new**2)])
            radial[n, m], new = done[-1, len(t) :], square * done[-1]
    trig = lambda m: 2**0.5 * (np.cos(m * theta) if m > 0 else np.sin(-m * theta)) if m else 1  # noqa: E731
    return np.array([radial[n, abs(m)] * trig(m) for n, m in modes]).T


def turn(degrees):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[c, -s], [s, c]])


def linear_part(pupil):
    """radius R E F, as the documentation defines it."""
    axis = pupil.axis_angle.to_value(u.deg)
    squeeze = turn(axis) @ np.diag([1, pupil.axis_ratio]) @ turn(-axis)
    flip = np.diag([-1 if pupil.flip_x else 1, -1 if pupil.flip_y else 1])
    return pupil.radius.to_value(u.m) * turn(pupil.angle.to_value(u.deg)) @ squeeze @ flip


def on_plane(pupil, x, y):
    points = np.tensordot(linear_part(pupil), [x, y], axes=1)
    return (points.T + pupil.center.to_value(u.m)).T


def on_disk(pupil, x, y):
    offset = (np.array([x, y]).T - pupil.center.to_value(u.m)).T
    return np.tensordot(np.linalg.inv(linear_part(pupil)), offset, axes=1)


def projection(order, source, target):
    """The transformation matrix as plain overlap integrals."""
    region = target.obscuration, target.outline
    x, y, weights = rule(order, *region)
    old = basis(
        order, *on_disk(source, *on_plane(target, x, y)), source.obscuration, source.outline
    )
    return (basis(order, x, y, *region).T * weights) @ old


class PointsWave(poppy.Wavefront):
    """A wavefront whose pixels are wherever we say, to ask poppy for its OPD at those points."""

    def __init__(self, x, y):
        super().__init__(npix=len(x))
        self.points = x, y

    def coordinates(self):
        return self.points[1].copy(), self.points[0].copy()


def drawn_by_poppy(optic, x, y):
    """poppy's OPD at a square array of points. The optic needs a shift or rotation, even of 0."""
    return optic.get_opd(PointsWave(x, y))


def random(nterms, seed=0):
    return np.random.default_rng(seed).normal(size=nterms)


def term(j, nterms=None):
    return np.eye(nterms or j)[j - 1]


def grid(shape, scale):
    return np.meshgrid(*(scale * (np.arange(n) - (n - 1) / 2) for n in shape[::-1]))


def lstsq(values, weights, x, y, pupil, nterms):
    """The coefficients, the samples that count, and the design matrix."""
    px, py = on_disk(pupil, x, y)
    rho = np.hypot(px, py)
    inside = (rho <= 1 + 1e-12) & (rho >= pupil.obscuration)
    if pupil.outline == "hexagon":
        sides = np.radians(30 + 60 * np.arange(6))
        inside = (px[..., None] * np.cos(sides) + py[..., None] * np.sin(sides) <= 0.75**0.5).all(
            -1
        )
    used = inside & np.isfinite(values) & (weights > 0)
    order = int(np.ceil((np.sqrt(8 * nterms + 1) - 3) / 2))
    design = basis(order, px[used], py[used], pupil.obscuration, pupil.outline)[:, :nterms]
    roots = np.sqrt(np.broadcast_to(weights, used.shape)[used])
    return np.linalg.lstsq(design * roots[:, None], values[used] * roots)[0], used, design


def covariance_by_arte(nterms, one, other, r0, outer_scale, frequencies=1000):
    """arte's covariance in rad² at 500 nm without piston, for two unrotated circles."""
    from arte.atmo.cn2_profile import Cn2Profile
    from arte.atmo.von_karman_covariance_calculator import VonKarmanSpatioTemporalCovariance
    from arte.types.aperture import CircularOpticalAperture
    from arte.types.guide_source import GuideSource

    star = GuideSource((0, 0), np.inf)
    apertures = [
        CircularOpticalAperture(p.radius.value, [*p.center.value, 0]) for p in (one, other)
    ]
    layer = Cn2Profile.from_r0s([r0], [outer_scale], [0], [0], [0])
    nodes = np.geomspace(1e-4, 10, frequencies)
    calculator = VonKarmanSpatioTemporalCovariance(star, star, *apertures, layer, nodes)
    indices = list(range(2, nterms + 1))
    return calculator.getZernikeCovariance(indices, indices).value.real
