"""The two optics inside poppy."""

import copy
import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import astropy.units as u
import numpy as np
import poppy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import PointsWave, annular, basis, drawn_by_poppy, noll_modes, random, term, zernikes

from poppy_zerntx import (
    FastZernikeWFE,
    Pupil,
    PupilOverflowError,
    ZernikeApertureTransform,
    ZernikeWarning,
    convert_coefficients,
    transform_wfe,
)

TERMS = 20 * random(22) * u.nm


def grid(npix=64, diam=2.4):
    return poppy.Wavefront(npix=npix, diam=diam * u.m)


def source(**keywords):
    return poppy.ZernikeWFE(coefficients=TERMS.copy(), radius=2 * u.m, **keywords)


def psf(*optics, wavelengths=(1e-6, 1.5e-6), **keywords):
    system = poppy.OpticalSystem(npix=64, oversample=1, **keywords)
    for optic in optics:
        system.add_pupil(optic)
    system.add_detector(pixelscale=0.05, fov_pixels=24)
    return system.calc_psf(list(wavelengths), [1] * len(wavelengths))[0].data


def twin(optic, **keywords):
    """poppy's own optic with the same coefficients."""
    keywords = {"aperture_stop": optic.aperture_stop, **keywords}
    return poppy.ZernikeWFE(coefficients=optic.coefficients, radius=optic.radius, **keywords)


@pytest.fixture(params=[ZernikeApertureTransform, transform_wfe])
def optic(request):
    return request.param(source(aperture_stop=True), radius=1, center=(0.5, -0.2), angle=20)


@pytest.mark.parametrize("npix", [1, 2, 7, 64, 101])
@pytest.mark.parametrize(
    "placement",
    [
        {},
        {"shift_x": 0.6},
        {"shift_y": -20 * u.cm, "rotation": 0.7 * u.rad},
        {"rotation": 30, "shift_x": 0.1, "inclination_x": 40},
        {"rotation": 0, "inclination_y": -55},
        {"shift_x": 9.0},
    ],
)
def test_draws_what_poppy_draws(placement, npix):
    keywords = {"coefficients": TERMS, "radius": 100 * u.cm, "aperture_stop": True, **placement}
    ours, theirs, wave = FastZernikeWFE(**keywords), poppy.ZernikeWFE(**keywords), grid(npix)
    assert_allclose(ours.get_opd(wave), theirs.get_opd(wave), rtol=0, atol=1e-19)
    assert_array_equal(ours.get_transmission(wave), theirs.get_transmission(wave))
    assert_allclose(ours.get_phasor(wave), theirs.get_phasor(wave), rtol=0, atol=1e-12)


@pytest.mark.parametrize("diam", [2.1, 2.02, 4.04, 1.0])
def test_pixels_exactly_on_the_edge_fall_as_in_poppy(diam):
    keywords, wave = {"coefficients": [1e-7], "radius": 1}, grid(101 if diam != 2.1 else 21, diam)
    assert_array_equal(
        FastZernikeWFE(**keywords).get_opd(wave) != 0,
        poppy.ZernikeWFE(**keywords).get_opd(wave) != 0,
    )


@pytest.mark.parametrize(
    ("order", "npix", "hole", "terms"),
    [(60, 513, 0, "all"), (60, 512, 0, "last"), (60, 300, 0.5, "all"), (200, 128, 0, "all")],
)
def test_high_orders_hold_to_the_edge(order, npix, hole, terms):
    modes = (
        [(n, m) for n in range(order + 1) for m in range(-n, n + 1, 2)]
        if order > 60
        else noll_modes(order)
    )
    a = random(len(modes)) if terms == "all" else term(1831, len(modes))
    noll = convert_coefficients(a, "ansi", "noll") if order > 60 else a
    wave = grid(npix, 2)
    opd = FastZernikeWFE(orthonormal_coefficients=noll, radius=1, obscuration=hole).get_opd(wave)
    y, x = wave.coordinates()
    rho = np.hypot(x, y)
    edge = np.flatnonzero(
        (rho <= 1) & (rho >= hole) & ((rho > 1 - 2 / npix) | (rho < hole + 2 / npix))
    )
    edge = edge[:: 1 + len(edge) * len(modes) // 1_000_000]
    points = x.flat[edge], y.flat[edge]
    expected = (annular(modes, *points, hole) if hole else zernikes(modes, *points)) @ a
    assert np.abs(opd.flat[edge] - expected).max() < 1e-10 * np.abs(expected).max()


@pytest.mark.parametrize(
    ("region", "stop"),
    [
        ({"outline": "hexagon"}, lambda **kw: poppy.HexagonAperture(side=1, **kw)),
        (
            {"obscuration": 0.4},
            lambda **kw: poppy.CircularAperture(radius=1, gray_pixel=False, **kw),
        ),
    ],
)
def test_regions_are_drawn_and_masked(region, stop):
    placement, a, wave = {"shift_x": 0.1, "rotation": 20}, random(91), grid(150)
    optic = FastZernikeWFE(
        orthonormal_coefficients=a, radius=1, aperture_stop=True, **region, **placement
    )
    y, x = stop(**placement).get_coordinates(wave)
    inside = (stop(**placement).get_transmission(wave) > 0) & (np.hypot(x, y) >= optic.obscuration)
    assert_array_equal(optic.get_transmission(wave), inside)
    opd = optic.get_opd(wave)
    assert_allclose(opd[inside], basis(12, x[inside], y[inside], **region) @ a, rtol=0, atol=1e-10)
    assert not opd[~inside].any()
    assert_allclose(twin(optic, **placement).get_opd(wave)[inside], opd[inside], rtol=0, atol=1e-8)
    assert optic.rms().value == pytest.approx(opd[inside].std(), rel=0.03)


def test_draws_on_points_that_are_no_grid():
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 9, 9))
    optic = FastZernikeWFE(coefficients=TERMS, radius=1)
    expected = drawn_by_poppy(twin(optic, rotation=0), x, y)
    assert_allclose(optic.get_opd(PointsWave(x, y)), expected, rtol=0, atol=1e-19)


@pytest.mark.parametrize(
    ("terms", "region", "expected"),
    [
        (term(1), {}, 0),
        (term(4), {}, 2 * 3**0.5),
        (term(11), {}, 1.5 * 5**0.5),
        ([0, 3, 4], {}, 20),
        (term(4), {"obscuration": 0.5}, 2 * 3**0.5),
        (term(2), {"outline": "hexagon"}, 2 * 4.8**0.5),
        (term(3), {"outline": "hexagon"}, 3**0.5 * 4.8**0.5),
    ],
)
def test_peak_to_valley(terms, region, expected):
    optic = FastZernikeWFE(orthonormal_coefficients=terms * u.nm, radius=2, **region)
    assert optic.peaktovalley().to_value(u.nm) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_no_pixel_exceeds_the_peak_to_valley(seed):
    optic = FastZernikeWFE(coefficients=np.r_[0, random(65, seed)], radius=1)
    sampled = np.ptp(optic.get_opd(grid(1000, 2)))
    assert sampled <= optic.peaktovalley().value < 1.05 * sampled


def test_the_highest_peak_need_not_be_the_highest_on_the_search_grid():
    terms = random(15, seed=23)
    z = np.linspace(0, 1, 101)[:, None] * np.exp(1j * np.radians(np.arange(0, 360, 0.5)))
    sampled = np.ptp(zernikes(noll_modes(4), z.real, z.imag) @ terms)
    found = FastZernikeWFE(coefficients=terms, radius=1).peaktovalley().value
    assert sampled <= found < 1.001 * sampled


def test_equal_psfs(optic):
    assert isinstance(optic, poppy.ZernikeWFE)
    expected = psf(twin(optic), pupil_diameter=2)
    assert_allclose(psf(optic), expected, rtol=0, atol=1e-14)
    stop = poppy.CircularAperture(radius=1, gray_pixel=False, planetype=optic.planetype)
    assert_allclose(psf(poppy.CompoundAnalyticOptic([stop, optic])), expected, rtol=0, atol=1e-14)


def test_a_psf_through_a_decentered_stop():
    """Nothing here takes coefficients from the package: poppy shifts the source instead."""
    stop = poppy.CircularAperture(radius=1)
    expected = psf(stop, source(shift_x=-0.5, shift_y=0.2))
    wide = transform_wfe(source(), radius=1.1, center=(0.5, -0.2))
    assert_allclose(psf(stop, wide), expected, rtol=0, atol=1e-14)


def test_fresnel(optic):
    def propagate(element):
        system = poppy.FresnelOpticalSystem(pupil_diameter=2 * u.m, npix=32, beam_ratio=0.5)
        system.add_optic(element)
        system.add_optic(poppy.QuadraticLens(20 * u.m))
        system.add_optic(poppy.ScalarTransmission(), distance=20 * u.m)
        return system.calc_psf(1e-6)[0].data

    assert_allclose(propagate(optic), propagate(twin(optic, rotation=0)), rtol=0, atol=1e-14)


def test_multiprocessing(optic):
    with poppy.conf.set_temp("use_multiprocessing", True), poppy.conf.set_temp("n_processes", 2):
        parallel = psf(optic)
    assert_allclose(parallel, psf(optic), rtol=0, atol=1e-15)


def test_single_precision(optic):
    expected = psf(optic)
    with poppy.conf.set_temp("double_precision", False):
        assert optic.get_opd(grid()).dtype == np.float64  # as for poppy.ZernikeWFE
        assert optic.get_phasor(grid()).dtype == np.complex64
        assert_allclose(psf(optic), expected, rtol=0, atol=1e-6)


@pytest.mark.filterwarnings("ignore:Card is too long", "ignore:The set_bad")  # poppy's own
@pytest.mark.parametrize("make", [ZernikeApertureTransform, transform_wfe])
@pytest.mark.parametrize("placing", [{"shift_x": 10 * u.cm}, {"recenter": False}])
def test_display_sample_and_to_fits(make, placing):
    optic = make(source(), radius=1, center=(0.1, 0), **placing)
    _, ax = optic.display(what="both", npix=32)
    opd = optic.sample(what="opd", npix=32)
    assert_array_equal(ax.images[0].get_array(), opd)
    hdu = optic.to_fits("opd.fits", what="opd", npix=32)[0]
    assert_array_equal(hdu.data, opd)
    assert hdu.header["SHIFTX"] == 0.1


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_copies(optic, clone):
    expected = optic.get_opd(grid())
    assert_array_equal(clone(optic).get_opd(grid()), expected)
    assert len(pickle.dumps(optic)) < 10_000
    assert "radius=1 m" in repr(clone(optic))


def test_to_wavefront(optic):
    wave = optic.to_wavefront(2 * u.um, 32)
    expected = twin(optic).get_phasor(poppy.Wavefront(2 * u.um, npix=32, diam=2 * u.m))
    assert_allclose(wave.wavefront, expected, rtol=0, atol=1e-13)
    overlaid = transform_wfe(source(), radius=1, center=(0.5, -0.3), recenter=False)
    centered = transform_wfe(source(), radius=1, center=(0.5, -0.3))
    assert_array_equal(overlaid.to_wavefront(2e-6, 32).amplitude > 0, wave.amplitude > 0)
    assert_allclose(
        overlaid.to_wavefront(2e-6, 32).wavefront, centered.to_wavefront(2e-6, 32).wavefront
    )


def test_changing_a_returned_array_changes_nothing(optic):
    getters = [
        lambda: optic.get_opd(grid()),
        lambda: optic.get_transmission(grid()),
        lambda: optic.orthonormal_coefficients,
    ]
    if isinstance(optic, ZernikeApertureTransform):
        getters += [lambda: optic.matrix, lambda: optic.coefficients, lambda: optic.radius]
    for get in getters:
        expected, spoilt = get().copy(), get()
        spoilt *= 3
        assert_array_equal(get(), expected)


@pytest.mark.parametrize("region", [{}, {"obscuration": 0.3}, {"outline": "hexagon"}])
def test_edits_are_drawn(region):
    optic = FastZernikeWFE(coefficients=TERMS, radius=1, **region)
    before = optic.get_opd(grid())
    optic.coefficients[0] += 5 * u.nm
    assert_allclose(optic.get_opd(grid()), before + 5e-9 * (before != 0), rtol=0, atol=1e-19)
    optic.coefficients, optic.radius, optic.shift_x = [0, 1e-7], 0.5 * u.m, 0.2
    fresh = FastZernikeWFE(coefficients=[0, 1e-7], radius=0.5, shift_x=0.2, **region)
    assert_array_equal(optic.get_opd(grid()), fresh.get_opd(grid()))
    optic.coefficients[1] = np.nan
    with pytest.raises(ValueError, match="coefficients must be finite"):
        optic.get_opd(grid())


def test_attributes_that_code_written_for_poppy_uses():
    optic = FastZernikeWFE(coefficients=TERMS, radius=1, aperture_stop=True, shift_y=0.1)
    assert_array_equal(
        optic.circular_aperture.get_transmission(grid()), optic.get_transmission(grid())
    )
    optic.pupil_diam = 3 * u.m
    assert optic.to_wavefront(1e-6, 8).diam == 3 * u.m
    with pytest.raises(ValueError, match="wave must be"):
        optic.get_opd(1e-6)


def test_lossy_circle_coefficients_warn():
    optic = FastZernikeWFE(orthonormal_coefficients=random(1891), radius=1, obscuration=0.5)
    before = optic.get_opd(grid(16))
    with pytest.warns(ZernikeWarning, match="about 14 of their 16 digits"):
        assert np.abs(optic.coefficients.value).max() > 1e10
    assert_array_equal(optic.get_opd(grid(16)), before)


def test_an_aperture_transform_follows_and_the_snapshot_does_not():
    wfe = source()
    live, snapshot = ZernikeApertureTransform(wfe, radius=1), transform_wfe(wfe, radius=1)
    before = live.get_opd(grid())
    wfe.coefficients *= 2
    assert_allclose(live.get_opd(grid()), 2 * before)
    assert_array_equal(snapshot.get_opd(grid()), before)

    wfe.coefficients, wfe.radius, wfe.aperture_stop = [0, 4] * u.nm, 4 * u.m, True
    assert_allclose(live.coefficients.to_value(u.nm), [0, 1, 0])
    assert live.aperture_stop
    live.pupil = Pupil(0.5, angle=90, obscuration=0.2)
    assert_allclose(live.coefficients.to_value(u.nm), [0, 0, -0.5], atol=1e-15)
    assert_allclose(live.matrix @ wfe.coefficients, live.orthonormal_coefficients, atol=1e-15)
    assert live.pupil_diam == 1 * u.m


def test_an_overlay_moves_with_its_pupil():
    wfe = source(rotation=10)
    live = ZernikeApertureTransform(wfe, radius=0.5, recenter=False)
    live.pupil = Pupil(0.6, (0.4, -0.3), 70)
    opd = live.get_opd(grid())
    assert_allclose(opd[opd != 0], wfe.get_opd(grid())[opd != 0], rtol=0, atol=1e-19)
    assert (live.shift_x, live.shift_y, live.rotation) == (0.4, -0.3, 70)


def test_a_refused_pupil_changes_nothing():
    live = ZernikeApertureTransform(source(), radius=1)
    for bad, error in ((Pupil(3), PupilOverflowError), (Pupil([1, 1]), ValueError), (1, TypeError)):
        with pytest.raises(error):
            live.pupil = bad
    assert live.pupil == Pupil(1)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"radius": None}, ValueError, "radius is missing"),
        ({"radius": [1, 2]}, ValueError, "radius must be one number"),
        ({"coefficients": [1, 2] * u.rad}, u.UnitsError, "coefficients"),
        ({"coefficients": np.ones((2, 3))}, ValueError, "one-dimensional"),
        ({"orthonormal_coefficients": [1]}, TypeError, "not both"),
        ({"shift_x": np.nan}, ValueError, "shift_x"),
        ({"rotation": 1 * u.m}, u.UnitsError, "rotation"),
        ({"inclination_x": 90}, ValueError, "edge-on"),
        ({"name": [1, 2]}, TypeError, "name"),
    ],
)
def test_bad_optics(keywords, error, message):
    with pytest.raises(error, match=message):
        FastZernikeWFE(**{"coefficients": [1], "radius": 1} | keywords)


def test_a_sweep_of_radii_leaves_memory_flat():
    wfe, wave, held = source(), grid(128), []
    tracemalloc.start()
    for radii in np.split(np.linspace(1.3, 2, 1000), 10):
        for radius in radii:
            FastZernikeWFE(coefficients=wfe.coefficients[:3], radius=radius).get_opd(wave)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] < held[0] + 1e6


def test_threads_agree():
    def job(i):
        return transform_wfe(source(), radius=0.5 + i % 40 / 100, center=(0.1, 0)).get_opd(grid(32))

    with ThreadPoolExecutor(8) as pool:
        assert_array_equal(list(pool.map(job, range(160))), [job(i) for i in range(40)] * 4)


def test_import_adds_two_names_to_poppy_and_replaces_none():
    assert poppy.ZernikeApertureTransform is ZernikeApertureTransform
    script = """
import importlib, poppy
before = dict(vars(poppy))
import poppy_zerntx
print([name for name, value in vars(poppy).items() if before.get(name, before) is not value])
poppy.ZernikeApertureTransform = "theirs"
importlib.reload(poppy_zerntx)
print(poppy.ZernikeApertureTransform)
"""
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert output.split() == ["['ZernikeApertureTransform',", "'ApertureTransform']", "theirs"]
