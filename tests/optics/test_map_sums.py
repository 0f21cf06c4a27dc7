"""Sums, multiples and statistics of resampled optics and of maps."""

import copy
import pickle
import re

import astropy.units as u
import numpy as np
import poppy
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from oracles import grid, lstsq, on_plane, random
from wavefronts import as_map

import poppy_zerntx as zt
from poppy_zerntx import ApertureTransform, FastZernikeWFE, Pupil, ZernikeWarning

WAVE = poppy.Wavefront(600 * u.nm, npix=41, diam=1.03)
X, Y = grid(WAVE.shape, 1.03 / 41)
FOLD = Pupil(0.7, (0.1, -0.05), 30, flip_x=True, axis_ratio=0.7, axis_angle=20)
NM = 20 * random(10) * u.nm


def ripple(x, y):
    return 40e-9 * np.sin(5 * x + 3 * y + 0.3)


def mirror():
    return as_map(0.01, opd=ripple(*grid((230, 241), 0.01)))


def beam(pupil=FOLD, **keywords):
    return ApertureTransform(mirror(), pupil, **{"output_radius": 0.5} | keywords)


def seen(pupil=FOLD):
    return ripple(*on_plane(pupil, 2 * X, 2 * Y))


def fixed():
    return FastZernikeWFE("M1", NM, 0.9, shift_x=0.05, rotation=20)


class Hooked:
    radius, shift_x, rotation = 0.9 * u.m, 0.05, 20

    def get_aberration_terms(self, wavelength):
        return NM * (wavelength / WAVE.wavelength)


OTHERS = {
    "fast": fixed,
    "poppy's": lambda: poppy.ZernikeWFE("", NM, 0.9, shift_x=0.05, rotation=20),
    "live": lambda: zt.ZernikeApertureTransform(fixed(), fixed().pupil, recenter=False),
    "fit": lambda: zt.fit_wfe(fixed(), fixed().pupil, 10, npix=12, recenter=False),
    "field": lambda: zt.FieldWFE([NM, NM], fixed().pupil, 1),
    "chromatic": lambda: zt.ChromaticWFE([fixed(), 2 * fixed()], [600, 700] * u.nm),
    "hook": Hooked,
    "resampled": lambda: ApertureTransform(fixed(), radius=0.8),
}


@pytest.mark.parametrize("kind", OTHERS)
def test_opds_add_in_either_order(kind):
    other = OTHERS[kind]()
    zernike = OTHERS["poppy's"]().get_opd(WAVE)
    factor = 2 * np.cos(45 * u.deg)
    for total, expected in (
        (factor * beam() + other, 2**0.5 * seen() + zernike),
        (other - beam() / np.float64(4), zernike - seen() / 4),
        (-(beam() - other) * 3, 3 * (zernike - seen())),
        (sum([beam(), other, beam()]), 2 * seen() + zernike),
    ):
        assert type(total) is ApertureTransform
        assert total.radius == 0.5 * u.m
        assert_allclose(total.get_opd(WAVE), expected, atol=1e-12)


def test_a_sum_is_its_compound_optic_on_the_inner_pupil():
    x, y = grid((230, 241), 0.01)
    spider = as_map(0.01, opd=ripple(y, x), transmission=0.8 * (abs(x - 0.1) > 0.01))
    first = ApertureTransform(spider, radius=0.6, angle=10)
    second = beam(Pupil(0.8, obscuration=0.2), output_radius=0.3, shift_x=0.1, aperture_stop=True)
    segments = zt.SegmentedWFE(Pupil(0.1, [(0, 0), (0.25, 0)]), {1: [30, -20] * u.nm})
    total = first + segments + second
    assert (total.radius, total.shift_x, total.aperture_stop) == (0.3 * u.m, 0.1, True)
    expected = poppy.CompoundAnalyticOptic([first, segments, second]).get_phasor(WAVE)
    for each in (total, pickle.loads(pickle.dumps(total))):
        assert_allclose(each.get_phasor(WAVE), expected, atol=1e-9)
    with pytest.raises(zt.PupilOverflowError, match="use ApertureTransform"):
        beam() + beam(shift_x=0.1)


def test_a_result_has_its_own_geometry_and_shares_the_maps():
    one = beam()
    twice, total = 2 * one, one + beam()
    one.center = 0, 0
    one.source.opd *= 3
    assert_allclose(twice.get_opd(WAVE), 6 * seen(), atol=1e-11)
    assert_allclose(total.get_opd(WAVE), 4 * seen(), atol=1e-11)
    total.angle = 90
    assert_allclose(
        (total + one).get_opd(WAVE), np.rot90(4 * seen()) + one.get_opd(WAVE), atol=1e-11
    )
    assert_allclose(copy.copy(twice).get_opd(WAVE), 6 * seen(), atol=1e-11)


def test_a_long_sum_does_not_nest():
    plate = ApertureTransform(poppy.ScalarOpticalPathDifference(opd=1 * u.nm), radius=1)
    total = sum([plate] * 30)
    assert len(total.source.opticslist) == 30
    assert_allclose(total.get_opd(WAVE), 30e-9)


def test_a_multiple_includes_what_a_subclass_adds():
    class WithPiston(ApertureTransform):
        def get_opd(self, wave):
            return super().get_opd(wave) + 1e-7

    optic = WithPiston(mirror(), FOLD, output_radius=0.5)
    assert_allclose((beam() - 2 * optic).get_opd(WAVE), -seen() - 2e-7, atol=1e-12)


def test_an_ellipse_without_an_output_radius_warns_in_a_sum():
    with pytest.warns(ZernikeWarning, match="long axis.*output_radius"):
        assert (beam(output_radius=None) + fixed()).radius == 0.7 * u.m


def test_the_negative_of_a_wrapped_lens_converges_as_the_warning_says():
    def peak(lens):
        wave = poppy.FresnelWavefront(5 * u.mm, npix=128, oversample=2)
        wave *= poppy.CircularAperture(radius=5 * u.mm)
        wave *= lens
        wave.propagate_fresnel(8 * u.m)
        return wave.intensity.max() / wave.intensity.sum() / wave.pixelscale.value**2

    lens = poppy.QuadraticLens(8 * u.m)
    with pytest.warns(ZernikeWarning, match=r"diverges.*-ApertureTransform"):
        assert peak(ApertureTransform(lens, radius=5 * u.mm)) < 0.1 * peak(lens)
    assert peak(-ApertureTransform(lens, radius=5 * u.mm)) == pytest.approx(peak(lens), rel=0.03)


@pytest.mark.parametrize("remove", [None, 3, 4])
def test_statistics_are_those_of_the_maps_own_valid_pixels(remove):
    x, y = grid((330, 341), 0.005)
    opd = ripple(x, y) + 1e-8 * random(x.shape)
    light = (0.7 + 0.3 * x) * (abs(y - 0.1) > 0.02)
    optic = 2 * ApertureTransform(as_map(0.005, opd=opd, transmission=light), FOLD, shift_y=1)
    coefficients, used, design = lstsq(opd, light, x, y, FOLD, remove or 1)
    residual = 2e9 * (opd[used] - design @ coefficients) * u.nm
    expected = np.sqrt(np.average(residual**2, weights=light[used]))
    assert_allclose(optic.rms(remove=remove), expected, rtol=1e-6)
    assert_allclose(optic.peaktovalley(remove=remove), np.ptp(residual), rtol=1e-6)


def test_statistics_agree_with_those_of_coefficients_for_every_argument():
    wfe = FastZernikeWFE("M1", NM, 1.1)
    exact = zt.transform_wfe(wfe, FOLD, output_radius=0.5)
    coarse = as_map(0.05, opd=wfe.opd_at(np.dstack(grid((45, 45), 0.05))).to_value(u.m))
    spiders = poppy.SecondaryObscuration(secondary_radius=0.2, support_width=0.1)
    weights = {"aperture": 1 + X / 2, "pixelscale": 1.03 / 41}
    for source, tolerance in ((wfe, 1e-3), (coarse, 1e-2)):
        optic = ApertureTransform(source, FOLD, output_radius=0.5)
        for keywords in ({}, {"remove": [2, 5]}, {"aperture": spiders}, weights):
            assert_allclose(optic.rms(**keywords), exact.rms(**keywords), rtol=tolerance)
        keywords = {"aperture": spiders, "npix": 30}
        assert_allclose(optic.rms(**keywords), exact.rms(**keywords), rtol=tolerance)
        assert_allclose(optic.peaktovalley(remove=3), exact.peaktovalley(remove=3), rtol=0.03)


def test_statistics_ask_for_a_wavelength_and_for_data():
    total = beam() + OTHERS["chromatic"]()
    with pytest.raises(ValueError, match="Pass wavelength="):
        total.rms()
    assert_allclose(total.rms(700 * u.nm), (beam() + 2 * fixed()).rms())
    with pytest.warns(ZernikeWarning, match="remove=3"):
        beam().rms(3)
    with pytest.raises(ValueError, match="no data"):
        beam(Pupil(0.5, (9, 0))).peaktovalley()


def test_a_clear_aperture_of_a_real_measurement(shared):
    measured = zt.read_map(shared("files/zygo.dat"))
    whole = zt.pupil_from_mask(measured)
    clear = Pupil(0.9 * whole.radius, whole.center)
    expected = zt.fit_wfe(measured, clear, 4).residual_rms
    assert_allclose(ApertureTransform(measured, clear).rms(remove=4), expected, rtol=1e-6)


def read(values, unit="nm", pixelscale=0.01):
    fits.writeto("map.fits", values, overwrite=True)
    return zt.read_map("map.fits", unit=unit, pixelscale=pixelscale, wavelength=500 * u.nm)


def test_maps_add_where_both_are_valid():
    one, other = random((20, 23)), random((20, 23), 1)
    one[3, 4] = other[10, 2] = np.nan
    first, second = read(one), read(other / 500, "waves", 1 * u.cm)
    expected = 3 * one - other / 2
    for total in (np.float64(3) * first - second / 2, sum([-second * 0.5, first, 2 * first])):
        assert_array_equal(total.amplitude, np.isfinite(expected))
        assert_allclose(1e9 * total.opd, np.nan_to_num(expected), atol=1e-12)
        theirs = zt.fit_wfe(expected * u.nm, Pupil(0.1), 6, pixelscale=0.01)
        assert_allclose(zt.fit_wfe(total, Pupil(0.1), 6).wfe.coefficients, theirs.wfe.coefficients)
    assert_allclose(1e9 * first.opd, np.nan_to_num(one))
    for mismatched in (read(other[1:]), read(other, pixelscale=0.0101)):
        with pytest.raises(ValueError, match=r"do not match.*ApertureTransform\(a, radius=r\)"):
            first - mismatched


def test_any_other_sum_with_a_map_shows_the_transform():
    measured = read(1e9 * mirror().opd + 1e-3 * random((230, 241)))
    for a, b in ((measured, fixed()), (measured, beam()), (mirror(), beam()), (measured, mirror())):
        for left, right in ((a, b), (b, a)):
            with pytest.raises(TypeError) as caught:
                left + right
            advice = re.search(r"as in (.*wfe)\. ", str(caught.value))[1]
    total = eval(advice, vars(zt) | {"optic": measured, "r": 0.5, "wfe": fixed()})
    assert_allclose(total.get_opd(WAVE), ripple(X, Y) + fixed().get_opd(WAVE), atol=1e-11)


APERTURE = poppy.MultiHexagonAperture(rings=1, flattoflat=0.2)
# Each function's call, and a call that follows the advice in its error.
REFUSALS = {
    "use ApertureTransform": (zt.transform_wfe, lambda m: ApertureTransform(m, radius=0.3).rms()),
    r"fit_wfe\(map, segment_pupils": (
        lambda m: zt.SegmentedWFE.from_wfe(m, APERTURE),
        lambda m: zt.fit_wfe(m, zt.segment_pupils(APERTURE), 3).wfe.rms(),
    ),
    r"to_fits\(what='opd'": (
        lambda m: zt.write_wfe(m, "a.fits"),
        lambda m: beam().to_fits(what="opd", npix=4)[0].data.std(),
    ),
    "pass that fit": (zt.to_table, lambda m: len(zt.to_table(zt.fit_wfe(m, Pupil(0.3), 6)))),
}


@pytest.mark.parametrize("advice", REFUSALS)
@pytest.mark.parametrize("optic", [mirror, beam])
def test_each_function_refuses_a_map_with_advice_that_works(advice, optic):
    refused, followed = REFUSALS[advice]
    with pytest.raises(TypeError, match=advice):
        refused(optic())
    assert followed(optic()) > 0


def test_the_advice_for_maps_as_surfaces_gives_the_field():
    smooth = [FastZernikeWFE("", NM * (1 + i), 1.2) for i in range(2)]
    points = np.dstack(grid((241, 241), 0.01))
    names = {"distances": [3, -5], "pupil": Pupil(0.5), "field_angle": (2, -1)}
    names["surfaces"] = [as_map(0.01, opd=each.opd_at(points).to_value(u.m)) for each in smooth]
    with pytest.raises(TypeError, match=r"surfaces\[0\]") as caught:
        zt.FieldWFE.from_surfaces(names["surfaces"], names["distances"], names["pupil"], 3)
    total = eval(re.search(r": (sum.*\))\. ", str(caught.value))[1], vars(zt) | names)
    expected = zt.FieldWFE.from_surfaces(smooth, [3, -5], Pupil(0.5), 3).at((2, -1)).get_opd(WAVE)
    assert_allclose(total.get_opd(WAVE) * (expected != 0), expected, atol=1e-12)


def test_a_plot_shows_the_opd_with_missing_data_blank_and_its_statistics():
    x, y = grid((200, 260), 0.01)
    opd = np.where(
        (np.hypot(x - 0.3, y) < 0.9) & (abs(y) > 0.1), 1e-7 * x + 1e-8 * np.sin(30 * y), np.nan
    )
    optic = as_map(0.01, opd=opd)
    optic.name = "M3"
    (ax,) = zt.plot_wfe(optic)
    assert (
        ax.get_title()
        == f"M3: {1e9 * np.nanstd(opd):.3g} nm RMS, {1e9 * np.ptp(opd[opd < 1]):.0f} nm PV"
    )
    assert np.mean(ax.get_xlim()) == pytest.approx(0.3)
    (ax,) = zt.plot_wfe(
        2 * ApertureTransform(optic, radius=0.8, center=(0.3, 0), name="B"), remove=3
    )
    assert re.fullmatch(r"B without Z1–Z3: 14.\d nm RMS, 4\d.?\d? nm PV", ax.get_title())
    image = ax.images[0].get_array()
    assert image.mask[200].all()
    assert image.mask[0].all()
    assert abs(image).max() == pytest.approx(20, abs=2)


@pytest.mark.parametrize(
    ("name", "value"),
    [("aperture_stop", False), ("radius", 0.4), ("interp_order", 0), ("supersample", 2)],
)
def test_assigning_to_a_sum_does_what_it_does_to_an_operand(name, value):
    one = ApertureTransform(mirror(), radius=0.5, aperture_stop=True)
    one.source.pixelscale = 0.03 * u.m / u.pixel  # coarse, so that the spline matters
    total = one + FastZernikeWFE("", [0, 0, 0, 0] * u.nm, 0.6, aperture_stop=True)
    before = total.get_phasor(WAVE)
    for optic in (one, total):
        setattr(optic, name, value)
    assert abs(total.get_phasor(WAVE) - before).max() > 1e-9
    assert_allclose(total.get_phasor(WAVE), one.get_phasor(WAVE), atol=1e-12)


@pytest.mark.filterwarnings("ignore:It is physically inconsistent")
@pytest.mark.parametrize(("x", "y"), [(30, 0), (0, 25), (30, 25)])
def test_a_sum_on_an_inclined_pupil_is_not_magnified(x, y):
    inclined = FastZernikeWFE("", NM, 0.4, rotation=15, inclination_x=x, inclination_y=y)
    expected = seen() + inclined.get_opd(WAVE)
    assert_allclose((beam() + inclined).get_opd(WAVE), expected, atol=1e-11)
