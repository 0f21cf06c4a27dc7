"""The statistics of turbulence, against the structure function in the pupil plane."""

from itertools import pairwise

import astropy.units as u
import numpy as np
import poppy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import basis, covariance_by_arte, noll_modes, on_plane, rule
from scipy import integrate, special

import poppy_zerntx as zt
from poppy_zerntx import Pupil

IN_RADIANS = {"wavelength": 2 * np.pi * u.nm}  # then 1 nm is 1 rad
KOLMOGOROV = 2 * (24 / 5 * special.gamma(6 / 5)) ** (5 / 6)


def covariance(*arguments, r0=1, **options):
    return zt.turbulence_covariance(*arguments, r0=r0, **options, **IN_RADIANS).to_value(u.nm**2)


def variance(*arguments, r0=1, **options):
    return zt.turbulence_rms(*arguments, r0=r0, **options, **IN_RADIANS).to_value(u.nm) ** 2


def structure(r, outer_scale):
    if outer_scale == np.inf:
        return KOLMOGOROV * r ** (5 / 3)
    s = np.maximum(2 * np.pi * r / outer_scale, 1e-30)
    plateau = KOLMOGOROV * special.gamma(11 / 6) * special.gamma(5 / 6) / 2 / np.pi ** (8 / 3)
    correlation = 2 ** (1 / 6) / special.gamma(5 / 6) * s ** (5 / 6) * special.kv(5 / 6, s)
    return plateau * outer_scale ** (5 / 3) * (1 - correlation)


def in_the_pupil_plane(order, one, other, outer_scale, fineness=44):
    """-½ ΣΣ w w′ Z Z′ D over two quadratures, which differ so that no two points coincide."""
    points, weighted = [], []
    for pupil, size in ((one, fineness), (other, fineness + 3)):
        x, y, weights = rule(size, pupil.obscuration)
        points.append([1, 1j] @ on_plane(pupil, x, y))
        weighted.append(basis(order, x, y, pupil.obscuration).T * weights)
    distances = abs(points[0][:, None] - points[1])
    table = np.linspace(0, distances.max() ** (1 / 3), 200_001)  # kv is slow on millions of points
    values = np.interp(np.cbrt(distances), table, structure(table**3, outer_scale))
    return -weighted[0] @ values @ weighted[1].T / 2


PAIRS = {
    "overlapping": (Pupil(4, (0.3, 0.1), 20), Pupil(3.5, (1.2, -0.7), -50, flip_x=True), 25),
    "annuli": (
        Pupil(1, flip_y=True, obscuration=0.7),
        Pupil(0.8, (-0.4, 0.3), 9, obscuration=0.3),
        np.inf,
    ),
    "a twentieth": (Pupil(0.05, (0.5, -0.6), 70), Pupil(1, angle=-10), np.inf),
    "nearly touching": (Pupil(1, obscuration=0.3), Pupil(0.9, (-1.3, 1.5), 100), 3),
    "apart": (Pupil(1, angle=30, flip_x=True, flip_y=True), Pupil(0.5, (3, -4)), np.inf),
    "100 diameters": (Pupil(1, obscuration=0.5), Pupil(1, (120, 160), 15), np.inf),
}


@pytest.mark.parametrize(("one", "other", "outer_scale"), PAIRS.values(), ids=PAIRS)
def test_the_covariance_is_that_of_the_structure_function(one, other, outer_scale):
    expected = in_the_pupil_plane(5, one, other, outer_scale)
    ours = covariance(21, one, other, outer_scale=outer_scale)
    largest = max(covariance(3, each, outer_scale=outer_scale).max() for each in (one, other))
    assert_allclose(ours[1:, 1:], expected[1:, 1:], rtol=0, atol=1e-6 * largest)
    assert not ours[0].any()
    assert not ours[:, 0].any()
    assert_allclose(
        covariance(21, other, one, outer_scale=outer_scale), ours.T, atol=1e-12 * largest
    )


def test_order_40_between_annuli_that_do_not_overlap():
    one, other = Pupil(1, obscuration=0.7), Pupil(0.6, (0.03, -0.04), 20, obscuration=0.61)
    expected = in_the_pupil_plane(40, one, other, np.inf, fineness=52)
    assert_allclose(covariance(861, one, other)[1:, 1:], expected[1:, 1:], rtol=0, atol=1e-8)


def test_nolls_closed_form_to_order_40():
    n, m = np.array(noll_modes(40))[1:].T
    total, gap = n + n[:, None], n - n[:, None]
    gamma = special.gamma
    expected = (m == m[:, None]) * (-1.0) ** (total // 2 - abs(m)) * np.sqrt(np.outer(n + 1, n + 1))
    expected *= gamma((total - 5 / 3) / 2) / gamma((total + 23 / 3) / 2)
    expected /= gamma((gap + 17 / 3) / 2) * gamma((17 / 3 - gap) / 2)
    expected *= KOLMOGOROV / 2 * gamma(11 / 6) ** 2 * gamma(14 / 3) / np.pi / 2 ** (8 / 3)
    ours = covariance(861, Pupil(0.5))[1:, 1:]
    assert_allclose(ours, expected, rtol=0, atol=1e-9)
    assert_allclose(ours.diagonal(), expected.diagonal(), rtol=1e-5)


@pytest.mark.parametrize(("remove", "noll"), [(1, 1.0299), (3, 0.134), (10, 0.0401), (21, 0.0208)])
def test_nolls_table(remove, noll):
    # Noll rounded the constant of the spectrum, so his figures are a little low.
    assert variance(Pupil(0.5), remove=remove) == pytest.approx(noll, rel=0.006)


@pytest.mark.parametrize("outer_scale", [np.inf, 3, 0.05])
def test_the_variance_on_one_pupil(outer_scale):
    def integrand(s):  # the distance between two points of a disk is 2s radii
        density = 16 / np.pi * s * (np.arccos(s) - s * np.sqrt(1 - s * s))
        return density * structure(2.6 * s, outer_scale) / 2

    pupil = Pupil(1.3, (5, 1), 30)
    expected = sum(integrate.quad(integrand, *ends)[0] for ends in pairwise([0, 0.01, 0.1, 1]))
    assert variance(pupil, outer_scale=outer_scale) == pytest.approx(expected, rel=1e-7)
    expected -= covariance(11, pupil, outer_scale=outer_scale).diagonal()[[2, 10]].sum()
    assert variance(pupil, outer_scale=outer_scale, remove=[1, 3, 11]) == pytest.approx(expected)


def test_a_finite_outer_scale_bounds_piston_and_an_annulus_has_its_own():
    assert variance(Pupil(1), outer_scale=9, remove=0) == pytest.approx(structure(1e4, 9) / 2)
    ring = Pupil(1, obscuration=0.6)
    assert variance(ring) == pytest.approx(
        -in_the_pupil_plane(0, ring, ring, np.inf)[0, 0], rel=1e-5
    )


@pytest.mark.parametrize("pupil", [Pupil(4, (1, 2), 33, flip_x=True), Pupil(4, obscuration=0.7)])
def test_a_pupils_own_covariance_can_be_factored(pupil):
    matrix = covariance(861, pupil, outer_scale=20)
    assert_array_equal(matrix, matrix.T)
    assert np.linalg.cholesky(matrix[1:, 1:]).diagonal().min() > 0


@pytest.mark.parametrize(
    ("other", "outer_scale"),
    [
        ({"radius": 0.89}, np.inf),
        ({"radius": 0.05, "center": (0.3, 0.2)}, np.inf),
        ({"radius": 0.9, "center": (0.2, -0.1), "angle": 40}, 4),
        ({"radius": 1, "center": (0.2, -0.1), "angle": 25, "flip_x": True}, np.inf),
        ({"radius": 1, "center": (3, -2), "angle": 5}, np.inf),
    ],
    ids=str,
)
@pytest.mark.parametrize("obscuration", [0, 0.4])
def test_the_variance_of_a_difference(other, outer_scale, obscuration):
    one, other = (
        Pupil(1, angle=-10, obscuration=obscuration),
        Pupil(**other, obscuration=obscuration),
    )
    x, y, weights = rule(400, obscuration)
    total = weights @ structure(np.hypot(*on_plane(one, x, y) - on_plane(other, x, y)), outer_scale)
    terms = [
        in_the_pupil_plane(2, *pair, outer_scale, 30)
        for pair in ((one, one), (other, other), (one, other))
    ]
    each = (terms[0] + terms[1] - 2 * terms[2]).diagonal()
    for remove in ([], [1], [2, 5], [1, 2, 3, 4, 6]):
        expected = total - each[np.array(remove, int) - 1].sum()
        ours = variance(one, other, outer_scale=outer_scale, remove=remove)
        assert ours == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize("distance", [1e-3, 1e-9])
def test_a_tiny_separation_keeps_its_digits(distance):
    # The difference is then the gradient times the distance, and its piston is the mean gradient,
    # whose variance is Tatarskii's G-tilt: 0.170 λ² D^(-1/3) r0^(-5/3) in rad² of angle.
    gamma = special.gamma
    g_tilt = KOLMOGOROV * 5 / 6 * gamma(8 / 3) / gamma(17 / 6) / gamma(11 / 6)
    assert g_tilt / (2 * np.pi) ** 2 * 2 ** (1 / 3) == pytest.approx(0.170, abs=5e-4)
    expected = KOLMOGOROV * distance ** (5 / 3) - g_tilt * distance**2
    ours = variance(Pupil(1), Pupil(1, (0.6 * distance, -0.8 * distance)))
    assert ours == pytest.approx(expected, rel=1e-6, abs=0)


def test_equal_pupils_differ_by_nothing():
    pupil = Pupil(2, (0.3, 0.4), 17, flip_y=True, obscuration=0.2)
    assert variance(pupil, pupil, remove=10) == 0


def test_against_the_peer_arte():
    pytest.importorskip("arte")
    one, other = Pupil(4), Pupil(3.5, (1.2, -0.7))
    theirs = covariance_by_arte(15, one, other, 0.5, 25)
    ours = covariance(15, one, other, r0=0.5, outer_scale=25)[1:, 1:]
    assert_allclose(ours, theirs, rtol=0, atol=5e-5 * theirs.max())


def test_r0_and_the_outer_scale_of_poppys_screens():
    wave = poppy.Wavefront(700 * u.nm, npix=16, diam=4)
    options = {"r0": 0.2 * u.m, "dz": 1000 * u.m, "inner_scale": 1e-9 * u.m, "kind": "von Karman"}
    screen = poppy.KolmogorovWFE(outer_scale=25 * u.m / (2 * np.pi), **options)
    theirs = 2 * np.pi * 1000 * screen.power_spectrum(wave, "von Karman")[0, 1:]  # per (rad/m)²
    k = np.fft.fftfreq(16, 0.25)[1:]
    phase = 0.0228956 * 0.2 ** (-5 / 3) * (k**2 + 25.0**-2) ** (-11 / 6)
    assert_allclose(theirs * (2 * np.pi) ** 2, phase * (700e-9 / (2 * np.pi)) ** 2, rtol=0.005)


def test_conventions():
    one, other, _ = PAIRS["overlapping"]
    noll = covariance(91, one, other)
    for convention, nterms in (("ansi", 12), ("fringe", 37), ([(3, -1), (0, 0), (2, 2)], 3)):
        to_noll = zt.convert_coefficients(np.eye(nterms), convention, "noll")
        from_noll = np.linalg.pinv(np.pad(to_noll, ((0, 0), (0, 91 - to_noll.shape[1]))))
        ours = covariance(nterms, one, other, convention=convention)
        assert_allclose(ours, from_noll.T @ noll @ from_noll, atol=1e-6)


def test_batches_and_units():
    stars = Pupil(350 * u.cm, [(1, 0), (0, 2), (-1, -1)], [0, 20, 40])
    r0, outer = [[[20]], [[50]]] * u.cm, [[np.inf], [0.03]] * u.km
    options = {"r0": r0, "outer_scale": outer, "wavelength": 2 * u.um}
    matrices = zt.turbulence_covariance(6, Pupil(4), stars, **options)
    errors = zt.turbulence_rms(Pupil(4), stars, **options)
    assert (matrices.shape, errors.shape) == ((2, 2, 3, 6, 6), (2, 2, 3))
    one = {"r0": 0.5, "outer_scale": 30}
    radian = 2 * u.um / (2 * np.pi)
    assert_allclose(matrices[1, 1, 2], covariance(6, Pupil(4), stars[2], **one) * radian**2)
    assert_allclose(errors[1, 1, 2] ** 2, variance(Pupil(4), stars[2], **one) * radian**2)
    assert_allclose(errors[0] / errors[1], 2.5 ** (5 / 6))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"r0": 0}, "^r0 must be greater than zero"),
        ({"r0": 1 * u.arcsec}, "^r0 must have units of length"),
        ({"outer_scale": -1}, "^outer_scale must be greater.*leave it out"),
        ({"outer_scale": np.nan}, "^outer_scale must be greater"),
        ({"outer_scale": 1 * u.cm}, "^outer_scale must be at least 1/50"),
        ({"wavelength": 1 * u.s}, "^wavelength must have units of length"),
        ({"pupil": Pupil(1, outline="hexagon")}, "^pupil is a hexagon.*circle or an annulus"),
        ({"other": Pupil(1, axis_ratio=0.9)}, "^other is an ellipse"),
        ({"pupil": Pupil(1, obscuration=0.95)}, "^pupil has an obscuration.*limit of 0.9"),
        ({"pupil": 4}, "^pupil must be a Pupil"),
        ({"pupil": Pupil([1, 2]), "r0": [1, 2, 3]}, r"pupil \(2,\).*r0 \(3,\)"),
    ],
)
def test_bad_input_to_both(arguments, message):
    for function, own in ((zt.turbulence_covariance, {"nterms": 3}), (zt.turbulence_rms, {})):
        with pytest.raises((TypeError, ValueError, u.UnitsError), match=message):
            function(**{"pupil": Pupil(1), "r0": 1} | own | arguments)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: covariance(1892, Pupil(1)), "^nterms.*limit of 60"),
        (lambda: covariance(1, Pupil(1), convention=[(62, 0)]), "^convention.*limit of 60"),
        (lambda: covariance(1891, Pupil(np.ones(100))), "GiB.*in parts"),
        (lambda: variance(Pupil(1), remove=10**9), "^remove.*limit of 60"),
        (lambda: variance(Pupil(1), remove=[2, 3]), "^remove must include piston"),
        (lambda: variance(Pupil(1, obscuration=0.3), Pupil(1)), "obscuration=0.3"),
        (lambda: variance(Pupil(1), Pupil(1, (1e5, 0))), "10,000 radii"),
    ],
)
def test_limits(call, message):
    with pytest.raises(ValueError, match=message):
        call()
