"""`ApertureTransform` resamples any optic through the geometry of the Zernike transform."""

import copy
import pickle
import re
import tracemalloc

import astropy.units as u
import numpy as np
import poppy
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from oracles import grid, on_plane, random
from scipy import ndimage

import poppy_zerntx as zt
from poppy_zerntx import ApertureTransform, Pupil, ZernikeWarning

PIXEL = 0.01
WAVE = poppy.Wavefront(npix=48, diam=0.5)
X, Y = grid(WAVE.shape, 0.5 / 48)
BEAM = Pupil(0.2, (0.13, -0.07), 35, flip_x=True, axis_ratio=0.8, axis_angle=20)
PUPILS = [
    Pupil(1.2, (0.05, 0), 50),  # the input's whole pupil
    Pupil(0.5, (0.3, -0.2), 30, flip_y=True),
    Pupil(0.6, (-0.2, 0.1), -70, axis_ratio=0.6, axis_angle=25, obscuration=0.3),
    Pupil(0.4, (0.1, 0.5), 10, flip_x=True, outline="hexagon"),
]


def ripple(x, y):
    """A wave of 12 pixels per period, in meters."""
    return 40e-9 * np.sin(2 * np.pi * (0.6 * x + 0.8 * y) / (12 * PIXEL) + 0.3)


def as_optic(opd, transmission=None):
    return poppy.ArrayOpticalElement(opd, transmission, PIXEL * u.m / u.pixel, name="M3")


def mapped(pupil, output_radius=None):
    radius = output_radius or pupil.radius.value
    return on_plane(pupil, X / radius, Y / radius)


def psf(optic, **options):
    system = poppy.OpticalSystem(npix=64, oversample=1)
    system.add_pupil(optic)
    system.add_detector(0.05, fov_pixels=15)
    return system.calc_psf(**{"wavelength": 1e-6} | options)[0].data


@pytest.mark.parametrize("pupil", PUPILS)
@pytest.mark.parametrize("placement", [{}, {"output_radius": 0.9, "shift_y": 0.2, "rotation": 15}])
def test_it_agrees_with_the_zernike_transform(pupil, placement):
    wfe = poppy.ZernikeWFE("M1", 30 * random(21) * u.nm, 1.2, shift_x=0.05)
    options = {"aperture_stop": True, **placement}
    ours = poppy.ApertureTransform(wfe, pupil, **options)
    exact = zt.ZernikeApertureTransform(wfe, pupil, **options)
    assert_allclose(ours.sample(what="opd", npix=50), exact.sample(what="opd", npix=50), atol=1e-18)
    assert_allclose(psf(ours), psf(exact), atol=1e-13)

    axes = grid((281, 281), PIXEL)
    wider = zt.transform_wfe(wfe, radius=2.2, recenter=False, extrapolate=True)
    ours.source = as_optic(wider.opd_at(np.dstack(axes)).to_value(u.m))
    expected = exact.sample(what="opd", npix=50)
    for ours.supersample, tolerance in ((1, 1e-5), (None, 1e-4)):
        found = ours.sample(what="opd", npix=50)
        assert_allclose(found, expected, atol=tolerance * abs(expected).max())


@pytest.mark.parametrize("shape", [(121, 121), (120, 120), (101, 140)])
def test_a_map_with_twelve_pixels_per_period(shape):
    x, y = grid(shape, PIXEL)
    beam = ApertureTransform(as_optic(ripple(x, y), 0.6 + 1e7 * ripple(y, x)), BEAM, supersample=1)
    x, y = mapped(BEAM)
    assert_allclose(beam.get_opd(WAVE), ripple(x, y), atol=40e-12)
    assert_allclose(beam.get_transmission(WAVE), 0.6 + 1e7 * ripple(y, x), atol=4e-4)
    expected = beam.get_transmission(WAVE) * np.exp(2j * np.pi * beam.get_opd(WAVE) / 1e-6)
    assert_allclose(beam.get_phasor(WAVE), expected, atol=1e-14)


@pytest.mark.parametrize("marked_by", ["NaN", "transmission", "mask"])
def test_missing_pixels_transmit_nothing_and_do_not_ring(marked_by):
    def plane(x, y):
        return 5e-6 + 2e-6 * x - 1e-6 * y

    def is_missing(x, y):
        return (np.hypot(x - 0.1, y + 0.05) < 0.063) | (abs(x - 0.2) < 0.012)

    x, y = grid((45, 61), PIXEL)
    junk = np.where(is_missing(x, y), np.nan if marked_by == "NaN" else -9999, plane(x, y))
    if marked_by == "mask":
        junk = np.ma.masked_array(1e9 * junk * u.nm, is_missing(x, y))
    light = ~is_missing(x, y) if marked_by == "transmission" else np.ones(x.shape)
    beam = ApertureTransform(as_optic(junk, light), BEAM, supersample=1)

    x, y = mapped(BEAM)
    nearest = np.round(x / PIXEL) * PIXEL, np.round(y / PIXEL) * PIXEL
    has_data = ~is_missing(*nearest) & (abs(x) < 0.305) & (abs(y) < 0.225)
    assert 0.5 < has_data.mean() < 0.8
    assert_array_equal(beam.get_transmission(WAVE), has_data)
    assert_allclose(beam.get_opd(WAVE), has_data * plane(x, y), rtol=0, atol=1e-11)

    beam.supersample = None  # a gray pixel has the OPD of its valid part, half a pixel away at most
    light = beam.get_transmission(WAVE)
    assert_allclose(beam.get_opd(WAVE), (light > 0) * plane(x, y), rtol=0, atol=1.2e-8)
    assert_allclose(beam.get_opd(WAVE)[light == 1], plane(x, y)[light == 1], rtol=0, atol=5e-11)


@pytest.mark.parametrize("order", range(6))
def test_the_interpolation_is_scipys_spline(order):
    opd = random((120, 131))
    x, y = mapped(BEAM)
    expected = ndimage.map_coordinates(opd, [y / PIXEL + 59.5, x / PIXEL + 65], order=order)
    beam = ApertureTransform(as_optic(opd), BEAM, interp_order=order, supersample=1)
    assert_allclose(beam.get_opd(WAVE), expected, atol=1e-6 if order <= 3 else 2e-4)


def test_a_step_overshoots_unless_the_interpolation_is_linear():
    step = as_optic(1e-6 * (grid((90, 90), PIXEL)[0] > 0.1))
    beam = ApertureTransform(step, BEAM, supersample=1)
    assert 1.09e-6 < beam.get_opd(WAVE).max() < 1.11e-6
    beam.interp_order = 1
    assert beam.get_opd(WAVE).max() == pytest.approx(1e-6)


def test_the_stop_blocks_what_the_mapping_otherwise_continues():
    beam = ApertureTransform(poppy.SineWaveWFE(spatialfreq=3, rotation=25), radius=0.2, angle=10)
    expected = poppy.SineWaveWFE(spatialfreq=3, rotation=15).get_opd(WAVE)
    assert_allclose(beam.get_opd(WAVE), expected, atol=1e-19)
    beam.aperture_stop = True
    assert_array_equal(beam.get_transmission(WAVE), np.hypot(X, Y) <= 0.2)
    assert_allclose(beam.get_opd(WAVE), expected * (np.hypot(X, Y) <= 0.2), atol=1e-19)


def test_spiders_rotate_and_a_gray_edge_keeps_its_area():
    spiders = {"secondary_radius": 0.04, "support_angle": (10, 130, 260), "support_width": 0.02}
    parts = [poppy.CircularAperture(radius=0.2), poppy.AsymmetricSecondaryObscuration(**spiders)]
    rotated = ApertureTransform(poppy.CompoundAnalyticOptic(parts), radius=0.2, angle=-50)
    expected = poppy.AsymmetricSecondaryObscuration(**spiders, rotation=50).get_transmission(WAVE)
    assert_allclose(
        rotated.get_transmission(WAVE), expected * parts[0].get_transmission(WAVE), atol=0.06
    )
    rotated.source = parts[0]
    assert rotated.get_transmission(WAVE).mean() == pytest.approx(np.pi * 0.16, rel=1e-3)


@pytest.mark.parametrize("is_from_a_file", [False, True])
def test_it_follows_a_deformable_mirror(is_from_a_file):
    x, y = grid((121, 121), 0.05)
    image = fits.PrimaryHDU(0.15 ** (x * x + y * y), fits.Header({"SAMPLING": 20}))
    influence = {"influence_func": fits.HDUList([image])} if is_from_a_file else {}
    dm = poppy.ContinuousDeformableMirror((6, 6), 0.2 * u.m, radius=0.5 * u.m, **influence)
    beam = ApertureTransform(dm, BEAM)
    assert not beam.get_opd(WAVE).any()
    dm.set_actuator(3, 2, 100 * u.nm)  # at (0.1, -0.1) m
    x, y = mapped(BEAM)
    expected = 1e-7 * 0.15 ** (((x - 0.1) ** 2 + (y + 0.1) ** 2) / 0.2**2)
    assert_allclose(beam.get_opd(WAVE), expected, atol=3e-9 if is_from_a_file else 1e-20)


def test_a_segmented_mirror_does_not_reuse_the_pixels_of_another_pupil():
    dm = poppy.HexSegmentedDeformableMirror(rings=1, flattoflat=0.15)
    dm.set_actuator(2, 1e-7, 2e-6, 0)
    dm.get_opd(poppy.Wavefront(npix=49, diam=49 * 0.5 / 48))
    beam = ApertureTransform(dm, radius=0.2)
    for x in (0.031, -0.05):
        beam.center = x, 0.02
        shifted = poppy.HexSegmentedDeformableMirror(1, 0.15, shift_x=-x, shift_y=-0.02)
        shifted.set_actuator(2, 1e-7, 2e-6, 0)
        assert_allclose(beam.get_opd(WAVE), shifted.get_opd(WAVE), atol=1e-20)


def test_a_users_optic_may_make_its_own_grid_and_have_gaps():
    class OnItsOwnGrid(poppy.AnalyticOpticalElement):
        def get_opd(self, wave):
            x, y = grid(wave.shape, wave.pixelscale.value)
            return np.where(x < 0.2, ripple(x, y), np.nan)

    class AtEachPoint(poppy.AnalyticOpticalElement):
        def get_opd(self, wave):
            y, x = wave.coordinates()
            return np.where(x < 0.2, ripple(x, y), np.nan)

    x, y = mapped(BEAM)
    for kind in (OnItsOwnGrid, AtEachPoint):
        beam = ApertureTransform(kind(), BEAM)
        assert_allclose(beam.get_opd(WAVE)[x < 0.15], ripple(x, y)[x < 0.15], atol=1e-10)
        assert not beam.get_phasor(WAVE)[x > 0.21].any()


def test_a_random_screen_warns_and_stays_fixed_as_the_pupil_moves():
    screen = poppy.KolmogorovWFE(r0=0.1 * u.m, dz=1 * u.km, seed=3)
    beam = ApertureTransform(screen, radius=0.2, center=(5 * 0.5 / 48, 0))
    with pytest.warns(ZernikeWarning, match="random screen.*ArrayOpticalElement"):
        phasor = beam.get_phasor(WAVE)
    assert_allclose(phasor[:, :-5], screen.get_phasor(WAVE)[:, 5:], atol=1e-9)
    assert not phasor[:, -5:].any()


def test_it_follows_edits_and_assignments_and_survives_copies():
    mirror = as_optic(ripple(*grid((120, 131), PIXEL)))
    beam = ApertureTransform(mirror, radius=10 * u.cm, output_radius=0.22)
    beam.get_opd(WAVE)
    mirror.opd *= 2
    beam.center, beam.angle = (50, -30) * u.mm, 70
    with pytest.warns(ZernikeWarning, match="While output_radius"):
        beam.radius = 0.15
    for pupil in (Pupil(0.15, (0.05, -0.03), 70), BEAM):
        for each in (beam, copy.copy(beam), pickle.loads(pickle.dumps(beam))):
            assert_allclose(each.get_opd(WAVE), 2 * ripple(*mapped(pupil, 0.22)), atol=8e-11)
        beam.pupil = BEAM
    assert beam.source is mirror
    assert repr(beam).startswith("<ApertureTransform 'M3 on a new pupil': 'M3' transformed with")


def test_two_transforms_compose_with_one_interpolation():
    mirror = as_optic(1e-8 * random((120, 131)))
    first = ApertureTransform(mirror, radius=0.4, center=(0.1, 0), angle=90)
    second = ApertureTransform(first, radius=0.2, center=(0.05, 0), angle=10)
    direct = ApertureTransform(mirror, radius=0.2, center=(0.1, 0.05), angle=100)
    assert_allclose(second.get_opd(WAVE), direct.get_opd(WAVE), atol=1e-15)


def test_a_phase_map_keeps_its_dependence_on_wavelength():
    radians = 1e7 * ripple(*grid((120, 120), PIXEL))
    header = fits.Header({"BUNIT": "radians", "PUPLSCAL": PIXEL})
    plate = poppy.FITSOpticalElement(opd=fits.HDUList([fits.PrimaryHDU(radians, header)]))
    beam = ApertureTransform(plate, BEAM)
    for wavelength in (0.5e-6, 2e-6):
        phasor = beam.get_phasor(poppy.Wavefront(wavelength, npix=48, diam=0.5))
        assert_allclose(np.angle(phasor), 1e7 * ripple(*mapped(BEAM)), atol=4e-4)
    for call in (zt.plot_transform, lambda optic: zt.fit_wfe(optic, Pupil(0.2), 4)):
        with pytest.raises(ValueError, match="Pass wavelength="):
            call(beam)


def test_in_fresnel_and_compound_systems_and_with_multiprocessing():
    def fresnel(optic):
        system = poppy.FresnelOpticalSystem(pupil_diameter=1 * u.m, npix=32, beam_ratio=0.5)
        system.add_optic(optic)
        system.add_optic(poppy.ScalarTransmission(), distance=20 * u.km)
        return system.calc_psf(1e-6)[0].data

    wfe = zt.FastZernikeWFE("M1", 30 * random(6) * u.nm, 2)
    mirror = as_optic(wfe.opd_at(np.dstack(grid((240, 250), PIXEL))).to_value(u.m))
    ours = ApertureTransform(mirror, PUPILS[1], aperture_stop=True)
    exact = zt.ZernikeApertureTransform(wfe, PUPILS[1], aperture_stop=True)
    assert_allclose(fresnel(ours), fresnel(exact), atol=1e-11)
    assert_allclose(psf(poppy.CompoundAnalyticOptic([ours])), psf(exact), atol=1e-10)
    band = {"wavelength": [1e-6, 2e-6], "weight": [0.5, 0.5]}
    with poppy.conf.set_temp("use_multiprocessing", True), poppy.conf.set_temp("n_processes", 2):
        parallel = psf(ours, **band)
    assert_allclose(parallel, psf(exact, **band), atol=1e-10)


def test_it_can_be_fitted_and_be_an_aperture():
    wfe = zt.FastZernikeWFE("M1", 30 * random(15) * u.nm, 1)
    x, y = grid((120, 131), PIXEL)
    opd = np.where(abs(x - 0.1) > 0.02, wfe.opd_at(np.dstack([x, y])).to_value(u.m), np.nan)
    beam = ApertureTransform(as_optic(opd), BEAM)
    exact = zt.transform_wfe(wfe, BEAM)
    fit = zt.fit_wfe(beam, Pupil(0.2), 15, npix=48)
    assert_allclose(
        fit.orthonormal_coefficients.to(u.nm).value, exact.coefficients.value, atol=0.01
    )
    lit = beam.sample(npix=48, grid_size=0.4)
    expected = exact.rms(aperture=lit, pixelscale=0.4 / 48)
    assert_allclose(exact.rms(aperture=beam, npix=48), expected)
    assert abs(expected / exact.rms() - 1) > 0.01


def test_memory_follows_the_footprint():
    huge = as_optic(np.zeros((3000, 3000)))
    beam = ApertureTransform(huge, BEAM)
    tracemalloc.start()
    beam.get_phasor(WAVE)
    zt.fit_wfe(beam, Pupil(0.2), 3, npix=48)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < huge.opd.nbytes / 15


def test_the_plot_shows_the_input_with_the_footprint_and_the_result():
    x, _ = grid((80, 100), PIXEL)
    left, right = zt.plot_transform(ApertureTransform(as_optic(1e-7 * x), radius=0.2, angle=90))
    assert (left.get_title(), right.get_title()) == ("Input: 28.9 nm RMS", "Output: 10 nm RMS")
    assert np.abs(left.collections[0].get_segments()[0]).max() == pytest.approx(0.2)
    result = right.images[0].get_array()
    assert result[100, 200] > 0 > result[300, 200]  # the input's +x is now -y
    with pytest.raises(ValueError, match="radius does not apply"):
        zt.plot_transform(ApertureTransform(as_optic(x), BEAM), radius=0.1)


MAP = as_optic(np.zeros((9, 9)))
MISTAKES = {
    "image plane": (
        lambda: ApertureTransform(poppy.CircularOcculter(), BEAM),
        "^optic is an image",
    ),
    "no scale": (
        lambda: ApertureTransform(poppy.ArrayOpticalElement(MAP.opd), BEAM),
        "^optic is a map with no pixel scale.*pixelscale=",
    ),
    "array": (lambda: ApertureTransform(MAP.opd, BEAM), "^optic must.*ArrayOpticalElement"),
    "file": (lambda: ApertureTransform("map.fits", BEAM), "read_map"),
    "no radius": (lambda: ApertureTransform(MAP, center=(0, 1)), "^radius is missing"),
    "scale": (lambda: ApertureTransform(MAP, scale=0.5), "no radius of its own.*radius="),
    "batch": (lambda: ApertureTransform(MAP, radius=[1, 2]), "for pupil in pupils"),
    "order": (lambda: ApertureTransform(MAP, BEAM, interp_order=7), "^interp_order"),
    "complex": (
        lambda: ApertureTransform(as_optic(MAP.opd, MAP.opd + 1j), BEAM).get_opd(WAVE),
        "phase as an OPD",
    ),
    "map": (lambda: zt.ZernikeApertureTransform(MAP), "use ApertureTransform"),
    "mirror": (lambda: zt.scale_pupil(poppy.HexSegmentedDeformableMirror(), 1), " ApertureTra"),
    "compound": (
        lambda: zt.transform_wfe(poppy.CompoundAnalyticOptic([poppy.ThinLens()])),
        "use ApertureTransform",
    ),
}


@pytest.mark.parametrize(("call", "advice"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_gets_its_fix(call, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        call()


def test_the_advice_for_a_bare_array_works():
    with pytest.raises(TypeError) as caught:
        ApertureTransform(MAP.opd, BEAM)
    advice = re.search(r"as (poppy.*)\.$", str(caught.value))[1]
    names = {"array_in_meters": ripple(*grid((99, 99), PIXEL)), "pixel_size": 1 * u.cm}
    beam = ApertureTransform(eval(advice, globals() | names), BEAM)
    assert_allclose(beam.get_opd(WAVE), ripple(*mapped(BEAM)), atol=40e-12)


def test_a_pupil_without_data_and_an_attribute_without_effect_warn():
    beam = ApertureTransform(MAP, radius=0.2, center=(15, 10))
    with pytest.warns(ZernikeWarning, match=r"no data.*center=\(15, 10\) m"):
        assert not beam.get_phasor(WAVE).any()
    with pytest.warns(ZernikeWarning, match="assign radius"):
        beam.scale = 0.5
    with pytest.warns(ZernikeWarning, match="interp_order must be from 0 to 5"):
        beam.interp_order = 9
    with pytest.raises(ValueError, match="interp_order"):
        beam.get_opd(WAVE)


ROUGH = as_optic(ripple(*grid((100, 100), PIXEL)) + 2e-7 * grid((100, 100), PIXEL)[0] ** 2)
SMALLER = {
    "transform_wfe": lambda wfe: zt.transform_wfe(wfe, BEAM),
    "scale_pupil": lambda wfe: zt.scale_pupil(wfe, scale=[1, 0.5]),
    "the optic": lambda wfe: zt.ZernikeApertureTransform(wfe, BEAM).rms(),
    "an assigned pupil": lambda wfe: setattr(zt.ZernikeApertureTransform(wfe), "scale", 0.3),
    "an assigned source": lambda wfe: setattr(ApertureTransform(ROUGH, BEAM), "source", wfe),
    "segments": lambda wfe: zt.SegmentedWFE.from_wfe(wfe, Pupil(0.1, [(0, 0), (0.3, 0)])),
    "a field": lambda wfe: zt.FieldWFE.from_surfaces([wfe], [1], Pupil(0.2), 1),
    "plot": lambda wfe: zt.plot_transform(wfe, BEAM),
}


@pytest.mark.parametrize("use", SMALLER.values(), ids=SMALLER)
def test_a_fit_that_leaves_out_most_of_the_data_warns_once(use):
    fit = zt.fit_wfe(ROUGH, Pupil(0.5), 15)
    with pytest.warns(ZernikeWarning, match=r"residual is 28.\d nm.*ApertureTransform") as caught:
        use(fit)
    assert len(caught) == 1
    use(fit.wfe)


def test_the_warning_gives_the_results_rms_and_its_advice_recovers_the_data():
    fit = zt.fit_wfe(ROUGH, Pupil(0.5), 15)
    kept = zt.transform_wfe(fit.wfe, BEAM).rms(remove=3).to(u.nm)
    with pytest.warns(ZernikeWarning, match=f"only {kept:.3g} RMS"):
        zt.transform_wfe(fit, BEAM)
    resampled = zt.fit_wfe(ApertureTransform(ROUGH, BEAM), Pupil(0.2), 3, npix=64)
    for recovered in (resampled, zt.fit_wfe(ROUGH, BEAM, 3)):
        assert recovered.residual_rms.to_value(u.nm) == pytest.approx(40 / 2**0.5, rel=0.03)


def test_no_warning_for_the_same_size_a_good_fit_slopes_or_rounding():
    zt.rotate_pupil(zt.fit_wfe(ROUGH, Pupil(0.5), 3), 30)
    x, y = grid((100, 100), PIXEL)
    zt.transform_wfe(zt.fit_wfe(as_optic(ROUGH.opd + 1e-5 * y * y), Pupil(0.5), 15), BEAM)
    for dtype in ("f4", "f8"):
        zt.transform_wfe(zt.fit_wfe(as_optic((1e-6 * (1 + x)).astype(dtype)), Pupil(0.5), 3), BEAM)
    slopes = zt.fit_slopes(random((100, 100, 2)) * u.urad, np.dstack([x, y]), Pupil(0.5), 6)
    zt.transform_wfe(slopes, BEAM)
