"""`ApertureTransform` averages over each pixel, so masks move smoothly and maps do not alias."""

import time
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import astropy.units as u
import numpy as np
import poppy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import grid, on_disk, on_plane, random
from scipy import ndimage
from wavefronts import as_map, rough_surface, speckles

import poppy_zerntx as zt
from poppy_zerntx import ApertureTransform, Pupil, ZernikeWarning

MASKS = {
    "square": lambda x, y: 1.0 * (np.maximum(abs(x), abs(y)) < 30),
    "disk": lambda x, y: np.hypot(x - 2, y) < 30,
    "gray": lambda x, y: np.clip(31 - np.hypot(x, y), 0, 1) * (0.6 + x / 200),
}
# Each has pixels of 1 m.
WAVES = {
    "even": lambda n: poppy.Wavefront(npix=2 * n, diam=2 * n),
    "odd": lambda n: poppy.Wavefront(npix=2 * n + 1, diam=2 * n + 1),
    "Fresnel": lambda n: poppy.FresnelWavefront(n / 2 * u.m, npix=n, oversample=2),
}


def centroid(light, x, y):
    return np.array([np.sum(light * x), np.sum(light * y)]) / light.sum()


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.parametrize("kind", WAVES)
def test_a_mask_keeps_its_centroid_and_its_light(mask, kind):
    rng = np.random.default_rng(3)
    for case, angle in enumerate([0, 0, 0.5, 45, 17, 200, -71, 0]):
        x, y = grid((90 + case % 2, 101), 1)
        light = MASKS[mask](x, y)
        scale = 1 if case < 3 else np.exp(rng.uniform(-0.7, 1.2))
        pupil = Pupil(scale, rng.uniform(-1.5, 1.5, 2), angle, flip_y=case == 5)
        wave = WAVES[kind](2 * int(27 / scale))
        beam = ApertureTransform(as_map(1, transmission=light), pupil, output_radius=1)
        found = beam.get_transmission(wave)
        expected = on_disk(pupil, *centroid(light, x, y))
        tolerances = (1e-9, 1e-9) if case < 2 else (0.02, 1e-3)
        assert_allclose(centroid(found, *wave.coordinates()[::-1]), expected, atol=tolerances[0])
        assert found.sum() * scale**2 == pytest.approx(light.sum(), rel=tolerances[1])


def test_a_mask_changes_little_if_its_scale_or_angle_changes_little():
    light = MASKS["disk"](*grid((80, 80), 1))
    for change in ({"radius": 1.0005}, {"radius": 0.9995}, {"radius": 1, "angle": 0.02}):
        beam = ApertureTransform(as_map(1, transmission=light), output_radius=1, **change)
        assert 1e-3 < abs(beam.get_transmission(WAVES["even"](40)) - light).max() < 0.04


@pytest.mark.parametrize(("size", "npix"), [(200, 100), (200, 143), (1024, 127), (2047, 128)])
@pytest.mark.parametrize("angle", [0, 45, 26.565, 10])
def test_a_spider_thinner_than_a_pixel_keeps_its_width(size, npix, angle):
    light = np.ones((size, size))
    light[:, size // 2 + 3] = 0
    beam = ApertureTransform(as_map(2 / size, transmission=light), radius=0.7, angle=angle)
    _, along = on_plane(Pupil(1, angle=angle), *grid((npix, npix), 1.4 / npix))
    shadow = (1 - beam.sample(npix=npix, grid_size=1.4)) * np.exp(-((along / 0.2) ** 2))
    assert shadow.sum() * (1.4 / npix) ** 2 / (0.2 * np.pi**0.5) == pytest.approx(2 / size, 0.01)


def test_a_map_that_fills_the_grid_has_no_dark_border_and_keeps_its_sign():
    x, _ = grid((1031, 1031), 1)
    signs = ApertureTransform(as_map(2 / 1031, transmission=np.sign(x + 0.5)), radius=1)
    assert_allclose(signs.sample(npix=4, grid_size=2), [[-1, -1, 1, 1]] * 4, atol=0.01)
    clear = ApertureTransform(as_map(2 / 1031, opd=0 * x), radius=1)
    assert_allclose(clear.sample(npix=127, grid_size=2), 1, atol=1e-9)


@pytest.mark.parametrize(("size", "npix"), [(100, 100), (100, 290), (100, 37), (700, 100)])
def test_an_apodizer_is_averaged_over_the_area(size, npix):
    def gaussian(x, y):
        return np.exp(-4.5 * (x * x + y * y))

    pupil = Pupil(1, (0.013, 0.02), 17)
    apodizer = as_map(2 / size, transmission=gaussian(*grid((3 * size // 2,) * 2, 2 / size)))
    fine = gaussian(*on_plane(pupil, *grid((6 * npix,) * 2, 2 / 6 / npix)))
    found = ApertureTransform(apodizer, pupil).sample(npix=npix, grid_size=2)
    assert_allclose(found, fine.reshape(npix, 6, npix, 6).mean(axis=(1, 3)), atol=1e-3)


def test_the_speckles_of_a_polished_mirror_are_those_of_a_fine_grid():
    mirror, pupil = as_map(3 / 2048, opd=rough_surface(2048, -2.5)), Pupil(1, angle=17)
    expected = speckles(ApertureTransform(mirror, pupil, supersample=1), 1366)
    for npix, supersample, low, high in [
        (128, None, 0, 0.06),
        (256, None, 0, 0.015),
        (128, 1, 0.2, 1),
    ]:
        found = speckles(ApertureTransform(mirror, pupil, supersample=supersample), npix)
        assert low < np.linalg.norm(found - expected) / np.linalg.norm(expected) < high


@pytest.mark.parametrize(("size", "npix"), [(1201, 200), (1500, 96), (400, 101)])
def test_a_polynomial_keeps_its_value_at_the_centers_beside_missing_data(size, npix):
    wfe = zt.FastZernikeWFE("M1", 30 * random(22) * u.nm, 1)
    opd = wfe.sample(what="opd", npix=size, grid_size=2)
    x, y = grid(opd.shape, 2 / size)
    light = (np.hypot(x, y) < 1) & (np.hypot(x - 0.2, y + 0.1) > 0.15)
    pupil = Pupil(0.95, (0.03, -0.02), 17, flip_x=True, axis_ratio=0.7, axis_angle=30)
    mirror = as_map(2 / size, opd=np.where(light, opd, -9999), transmission=light)
    found = ApertureTransform(mirror, pupil).sample(what="opd", npix=npix, grid_size=1.9)
    exact = zt.ZernikeApertureTransform(wfe, pupil).sample(what="opd", npix=npix, grid_size=1.9)
    x, y = on_plane(pupil, *grid(found.shape, 2 / npix))
    is_inside = (exact != 0) & (np.hypot(x, y) < 1 - 3.8 / npix)
    is_inside &= np.hypot(x - 0.2, y + 0.1) > 0.15 + 3.8 / npix
    assert_allclose(found[is_inside], exact[is_inside], atol=2e-5 * abs(exact).max())


def test_the_opd_of_a_gray_pixel_is_weighted_by_the_magnitude():
    light, opd = np.tile([-0.2, 0.6], (2, 1)), np.tile([10e-9, 50e-9], (2, 1))
    beam = ApertureTransform(as_map(1, opd=opd, transmission=light), radius=1)
    assert_allclose(beam.sample(what="opd", npix=1, grid_size=2), 40e-9)
    assert_allclose(beam.sample(npix=1, grid_size=2), 0.2)


@pytest.mark.parametrize("npix", [40, 301])  # the second takes several tiles
def test_supersample_gives_an_analytic_optic_gray_edges_and_the_stop_stays_hard(npix):
    def optic(**placement):
        dm = poppy.HexSegmentedDeformableMirror(1, 0.6, **placement)
        return poppy.CompoundAnalyticOptic([dm, poppy.SineWaveWFE(spatialfreq=0.3, **placement)])

    wave = poppy.Wavefront(npix=npix, diam=2)
    beam = ApertureTransform(optic(), radius=0.8, center=(0.1, -0.05))
    moved = optic(shift_x=-0.1, shift_y=0.05)
    assert_array_equal(beam.get_transmission(wave), moved.get_transmission(wave))
    beam.supersample, beam.aperture_stop = 7, True
    fine = moved.sample(npix=7 * npix, grid_size=2).reshape(npix, 7, npix, 7).mean(axis=(1, 3))
    expected = fine * (np.hypot(*wave.coordinates()) <= 0.8)
    found = beam.get_phasor(wave)
    assert_allclose(abs(found), expected, atol=1e-12)
    is_clear = ndimage.binary_erosion(expected == 1)
    assert_allclose(found[is_clear], moved.get_phasor(wave)[is_clear], atol=2e-4)


def test_the_three_methods_agree_in_every_wrapper_and_in_a_file():
    light = MASKS["gray"](*grid((400, 420), 0.2))
    mirror = as_map(0.2, opd=1e-8 * random(light.shape), transmission=light)
    beam = ApertureTransform(mirror, Pupil(35, (1, 2), 20), aperture_stop=True)
    wave = WAVES["odd"](36)
    expected = beam.get_phasor(wave)

    class Holder(poppy.AnalyticOpticalElement):
        def get_opd(self, wave):
            return beam.get_opd(wave)

        def get_transmission(self, wave):
            return beam.get_transmission(wave)

    for holder in (poppy.CompoundAnalyticOptic([beam]), poppy.TipTiltStage(beam), Holder()):
        for optic in (holder, ApertureTransform(holder, radius=1)):
            assert_allclose(optic.get_phasor(wave), expected, atol=1e-7)
    saved = [
        beam.to_fits(what=each, npix=73, grid_size=73)[0].data for each in ("amplitude", "opd")
    ]
    assert_allclose(saved[0] * np.exp(2e6j * np.pi * saved[1]), expected, atol=1e-12)


def test_a_fit_keeps_the_variance_that_the_grid_cannot_show():
    x, _ = grid((1024, 1024), 2 / 1024)
    beam = ApertureTransform(as_map(2 / 1024, opd=20e-9 * np.sin(371 * x)), radius=0.9, angle=17)
    assert beam.sample(what="opd", npix=100, grid_size=1.2).std() < 9e-9
    for optic in (beam, poppy.CompoundAnalyticOptic([beam])):
        residual = zt.fit_wfe(optic, Pupil(0.9), 4, npix=100).residual_rms
        assert residual.to_value(u.nm) == pytest.approx(20 / 2**0.5, rel=0.01)


def test_a_wrapped_map_warns_and_the_advice_gives_its_psf():
    opd = zt.FastZernikeWFE("", [0, 900, 0, 500] * u.nm, 2).sample(
        what="opd", npix=512, grid_size=2
    )
    wave = poppy.Wavefront(1 * u.um, npix=64, diam=1.9)
    expected = ApertureTransform(as_map(2 / 512, opd=opd), radius=1).get_phasor(wave)
    beam = ApertureTransform(as_map(2 / 512, opd=opd % 1e-6), radius=1)
    with pytest.warns(ZernikeWarning, match="wrapped.*supersample=1 and interp_order=0"):
        assert abs(np.mean(beam.get_phasor(wave) / expected)) ** 2 < 0.99
    beam.supersample, beam.interp_order = 1, 0
    assert abs(np.mean(beam.get_phasor(wave) / expected)) ** 2 > 0.999


@pytest.mark.parametrize("supersample", [None, 1])
@pytest.mark.parametrize("unit", [1, u.m])
def test_the_kept_result_follows_every_edit(supersample, unit):
    opd = np.ma.masked_array(1e-8 * random((60, 64)) * unit, np.zeros((60, 64), bool))
    opd.data[5, 5] = np.nan
    mirror = as_map(1, opd=opd, transmission=np.ones(opd.shape))
    beam = ApertureTransform(mirror, radius=30, angle=3, supersample=supersample)
    wave = poppy.Wavefront(npix=48, diam=60)
    names = {"mirror": mirror, "beam": beam, "wave": wave, "u": u, "unit": unit}
    for edit in (
        "mirror.opd.data[30, 31] = 2e-8 * unit",
        "mirror.amplitude[20, 22] = 0.5",
        "mirror.opd.mask[40, 41] = True",
        "mirror.opd = -mirror.opd.data",
        "mirror.pixelscale = 1.1 * u.m / u.pixel",
        "beam.center = 0.2, 0",
        "beam.interp_order = 1",
        "beam.aperture_stop = True",
        "beam.supersample = 3",
        "wave.wavelength = 2 * u.um",
    ):
        before = beam.get_phasor(wave)
        beam.get_opd(wave)[:] = beam.get_transmission(wave)[:] = 0  # these are the caller's own
        assert_array_equal(beam.get_phasor(wave), before)
        exec(edit, names)
        settings = ("supersample", "interp_order", "aperture_stop")
        fresh = ApertureTransform(mirror, beam.pupil, **{n: getattr(beam, n) for n in settings})
        assert_array_equal(beam.get_phasor(wave), fresh.get_phasor(wave))
        assert not np.array_equal(beam.get_phasor(wave), before), edit


def test_a_bad_or_huge_supersample_is_refused_before_it_allocates():
    beam = ApertureTransform(poppy.CircularAperture(), radius=1, supersample=2)
    for value in (0, 2.5, True, "4", 10**9):
        with pytest.raises((TypeError, ValueError), match="supersample"):
            beam.supersample = value
    assert beam.supersample == 2
    beam.supersample, wave = 200, poppy.Wavefront(npix=256)
    tracemalloc.start()
    with pytest.raises(ValueError, match="supersample=200 is above the limit of 64 on 256 pixels"):
        beam.get_phasor(wave)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


def test_an_optic_on_its_own_grid_moves_and_a_seed_alone_is_not_random():
    class OwnCoordinates(poppy.AnalyticOpticalElement):
        seed = 1

        def get_transmission(self, wave):
            return 1.0 * (np.hypot(*grid(wave.shape, wave.pixelscale.value)) < 30)

    wave = WAVES["even"](64)
    light = ApertureTransform(OwnCoordinates(), radius=1, center=(20.3, -4)).get_transmission(wave)
    assert_allclose(centroid(light, *wave.coordinates()[::-1]), (-20.3, 4), atol=1e-9)


@pytest.mark.parametrize("holder", [poppy.InverseTransmission, poppy.TipTiltStage])
def test_the_parts_of_a_stage_or_an_inverse_are_not_interpolated(holder):
    wave = poppy.Wavefront(npix=100, diam=2.2)
    beam = ApertureTransform(
        holder(poppy.CircularAperture(radius=0.7)), radius=1, center=(0.1, 0.05)
    )
    expected = holder(poppy.CircularAperture(radius=0.7, shift_x=-0.1, shift_y=-0.05))
    assert_allclose(beam.get_phasor(wave), expected.get_phasor(wave), atol=1e-9)


def mirror_with_an_influence_function():
    bump = poppy.GaussianAperture(fwhm=0.3).to_fits(npix=65, grid_size=1.3)
    bump[0].header["SAMPLING"] = 10
    dm = poppy.ContinuousDeformableMirror((8, 8), 0.25 * u.m, influence_func=bump, radius=1 * u.m)
    dm.set_actuator(4, 4, 1e-7)
    return dm


def test_a_small_part_of_a_mirror_needs_no_huge_grid():
    dm = mirror_with_an_influence_function()
    tracemalloc.start()
    whole = dm.sample(what="opd", npix=1024, grid_size=2)
    allowed = 2 * tracemalloc.get_traced_memory()[1]
    tracemalloc.reset_peak()
    beam = ApertureTransform(dm, radius=1 / 32, center=(0.25, 0))
    part = beam.sample(what="opd", npix=288, grid_size=1 / 16)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < allowed
    assert_allclose(part[4::9, 4::9], whole[496:528, 624:656], atol=1e-12)


def test_threads_leave_the_warning_filters_alone():
    class Slow(poppy.CircularAperture):
        def get_transmission(self, wave):
            time.sleep(1e-3)  # lets the other threads in
            return super().get_transmission(wave)

    wfe = zt.FastZernikeWFE("M1", [0, 1e-8], 1)
    zt.write_wfe(wfe, "a.fits")
    zt.write_wfe(wfe, "a.ecsv")
    wave, dm = poppy.Wavefront(npix=32, diam=2.4), mirror_with_an_influence_function()

    def job(angle):
        for optic in (Slow(), dm):
            ApertureTransform(optic, radius=1, angle=angle).get_phasor(wave)
        zt.fit_wfe(wfe, Pupil(1), 3, aperture=Slow(), npix=16)
        return zt.read_wfe("a.fits"), zt.read_wfe("a.ecsv")

    job(0)  # an import may add a filter
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(job, range(12)))
    assert warnings.filters == before


def test_a_strehl_ratio_against_the_same_mask_is_that_of_the_fine_grid():
    def peak(optic, npix):
        system = poppy.OpticalSystem(npix=npix, oversample=1, pupil_diameter=2.56 * u.m)
        system.add_pupil(optic)
        system.add_detector(pixelscale=0.03, fov_pixels=5)
        return system.calc_psf(1 * u.um)[0].data.max()

    x, y = grid((256, 256), 0.01)
    light = 1.0 * (abs(np.hypot(x, y) - 0.75) < 0.45) * (abs(x - 0.1) > 0.01)
    mirror = as_map(0.01, opd=2e-7 * x * y, transmission=light)
    perfect = peak(as_map(0.01, opd=0 * x, transmission=light), 256)
    part = ApertureTransform(mirror, radius=1.28)
    assert peak(0 * part, 64) / perfect == pytest.approx(1.02, abs=0.005)
    assert peak(0 * part, 128) / perfect == pytest.approx(1.01, abs=0.005)
    strehl = peak(part, 64) / peak(0 * part, 64)
    assert strehl == pytest.approx(peak(mirror, 256) / perfect, rel=2e-3)
