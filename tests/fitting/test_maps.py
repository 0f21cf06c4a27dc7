"""Fits of maps, against numpy's least squares on bases that share no code with the package."""

import pickle
import re
from pathlib import Path

import astropy.units as u
import numpy as np
import poppy
import pytest
from astropy.io import fits
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose, assert_array_equal
from oracles import basis, grid, lstsq, random

from poppy_zerntx import (
    FastZernikeWFE,
    Pupil,
    SegmentedWFE,
    ZernikeWarning,
    fit_segments,
    fit_wfe,
    read_coefficients,
    read_wfe,
    segment_pupils,
    transform_wfe,
)

TERMS = [0, 0, 0, 35, -22, 41, 18, -27, 9, 12, 48] * u.nm
WFE = poppy.ZernikeWFE(coefficients=TERMS, radius=1)
STRUTS = poppy.SecondaryObscuration(secondary_radius=0.3, n_supports=3, support_width=0.05)
WAVE, SCALE = poppy.Wavefront(npix=64, diam=2 * u.m), 2 / 64
OPD = WFE.get_opd(WAVE)
LIT = poppy.CircularAperture(gray_pixel=False).get_transmission(WAVE) * STRUTS.get_transmission(
    WAVE
)
SPOILT = np.where(LIT, OPD, 1e-3)


FORMS = [
    {},
    {"obscuration": 0.4, "flip_x": True},
    {"outline": "hexagon", "flip_y": True, "axis_ratio": 0.8, "axis_angle": 20},
    {"flip_x": True, "flip_y": True, "axis_ratio": 1.1, "axis_angle": -35},
]


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("nterms", [1, 13, 120])
@pytest.mark.parametrize("scattered", [False, True])
def test_it_is_the_weighted_least_squares_fit(form, nterms, scattered):
    rng, pupil = np.random.default_rng(nterms), Pupil(0.8, (0.1, -0.05), 25, **form)
    values, weights = rng.normal(size=(101, 120)), rng.random((101, 120)) ** 3
    x, y = grid(values.shape, 0.02)
    values[rng.random(values.shape) < 0.1], weights[abs(x - 2 * y) < 0.1] = np.nan, 0
    values += 30 * np.sin(5 * x + y)
    where = {"pixelscale": 2 * u.cm / u.pixel}
    if scattered:
        values, weights, x, y = (each.ravel() for each in (values, weights, x, y))
        where = {"points": np.c_[x, y]}
    before = pickle.dumps((values, weights))
    fit = fit_wfe(values << u.nm, pupil, nterms, aperture=weights, **where)
    assert pickle.dumps((values, weights)) == before
    expected, used, design = lstsq(values, weights, x, y, pupil, nterms)
    assert_allclose(fit.wfe.orthonormal_coefficients.value, expected, rtol=0, atol=1e-10)
    assert_array_equal(np.isfinite(fit.residual), used)
    residual = values[used] - design @ expected
    assert_allclose(fit.residual.value[used], residual, rtol=0, atol=1e-9)
    assert fit.residual_rms.value**2 == pytest.approx(
        np.average(residual**2, weights=weights[used])
    )
    assert (fit.wfe.outline, fit.wfe.obscuration) == (pupil.outline, pupil.obscuration)


@pytest.mark.parametrize("cut", [-0.55, -0.48, -0.3])  # two by normal equations, one by QR
def test_a_poorly_determined_fit_warns_and_is_still_the_true_one(cut):
    x, y = grid((128, 128), 1 / 64)
    values = np.where(x > cut, np.sin(3 * x + y) + 0.01 * random(128**2).reshape(128, 128), np.nan)
    with pytest.warns(ZernikeWarning, match="poorly determined"):
        fit = fit_wfe(values * u.nm, Pupil(1), 55, pixelscale=1 / 64)
    expected, used, design = lstsq(values, 1, x, y, Pupil(1), 55)
    assert np.abs(fit.wfe.coefficients.value - expected).max() < 1e-10 * np.abs(expected).max()
    variances = fit.residual_rms.value**2 * np.sum(np.linalg.pinv(design) ** 2, axis=1)
    assert_allclose(np.diag(fit.covariance.value), variances / (1 - 55 / used.sum()), rtol=1e-6)


def hdus(data, **cards):
    return fits.HDUList([fits.PrimaryHDU(data, fits.Header(cards))])


def written(data, name="map.fits", **cards):
    hdus(data, **cards).writeto(name)
    return Path(name)


def exported():
    WFE.to_fits("poppy.fits", what="opd", npix=64, grid_size=2)
    return "poppy.fits"


HOLED, ON_PIXELS = np.where(LIT, OPD, np.nan), {"pixelscale": SCALE}
INPUTS = {
    "NaN": lambda: (HOLED * u.m, ON_PIXELS),
    "lists": lambda: (HOLED.tolist(), ON_PIXELS | {"unit": "m"}),
    "numpy's mask": lambda: (np.ma.array(SPOILT * 1e6, mask=LIT == 0), ON_PIXELS | {"unit": u.um}),
    "a masked Quantity": lambda: (np.ma.array(SPOILT * u.m, mask=LIT == 0), ON_PIXELS),
    "astropy's mask": lambda: (Masked(SPOILT * u.m, mask=LIT == 0), ON_PIXELS),
    "a boolean aperture": lambda: (SPOILT * u.m, ON_PIXELS | {"aperture": LIT > 0}),
    "an analytic aperture": lambda: (SPOILT * u.m, ON_PIXELS | {"aperture": STRUTS}),
    "an aperture's file": lambda: (SPOILT * u.m, {"aperture": written(LIT, PUPLSCAL=SCALE)}),
    "an array optic": lambda: (poppy.ArrayOpticalElement(SPOILT, LIT, SCALE * u.m / u.pixel), {}),
    "a FITS optic in radians": lambda: (
        poppy.FITSOpticalElement(
            "", hdus(LIT, PUPLSCAL=SCALE), hdus(SPOILT * 1e6 * np.pi, BUNIT="radians")
        ),
        {"wavelength": 2 * u.um},
    ),
    "a file": lambda: (written(HOLED * 1e9, BUNIT="nm", PUPLSCAL=SCALE), {}),
    "a packed file": lambda: (written(HOLED, "a.fits.gz", BUNIT="meter", PUPLSCAL=SCALE), {}),
    "waves": lambda: (hdus(HOLED * 2e6, BUNIT="waves"), ON_PIXELS | {"wavelength": 5e-7}),
    "poppy's export": lambda: (exported(), {}),
    "a compound": lambda: (poppy.CompoundAnalyticOptic([WFE, STRUTS]), {"npix": 50}),
    "Zernikes behind struts": lambda: (WFE, {"aperture": STRUTS}),
    "Zernikes on a keystone": lambda: (
        WFE,
        {"aperture": poppy.KeystoneSegmentedCircularAperture(radius=1), "npix": 64},
    ),
    "points behind struts": lambda: (
        SPOILT.ravel() * u.m,
        {"points": np.reshape(grid((64, 64), SCALE), (2, -1)).T * u.m, "aperture": STRUTS},
    ),
}


@pytest.mark.filterwarnings("ignore:Card is too long")  # poppy's own
@pytest.mark.parametrize("make", INPUTS.values(), ids=INPUTS)
def test_every_kind_of_map_gives_poppys_terms_back(make):
    opd, keywords = make()
    fit = fit_wfe(opd, Pupil(1), 11, **keywords)
    assert_allclose(fit.wfe.coefficients.to_value(u.nm), TERMS.value, rtol=0, atol=1e-10)
    assert pickle.loads(pickle.dumps(fit)).residual_rms < 1e-10 * u.nm


@pytest.mark.parametrize("recenter", [True, False])
def test_the_result_is_placed_as_a_transform_is(recenter):
    pupil = Pupil(0.2, (0.6, -0.3), 40, outline="hexagon")
    compound = poppy.CompoundAnalyticOptic([WFE])
    fit = fit_wfe(compound, pupil, 15, recenter=recenter, npix=40)
    expected = transform_wfe(WFE, pupil, recenter=recenter).get_opd(WAVE)
    assert_allclose(fit.wfe.get_opd(WAVE), expected, rtol=0, atol=1e-19)


def test_a_pupil_that_poppys_grid_hardly_resolves_warns():
    with pytest.warns(ZernikeWarning, match="only 41 pixels across") as caught:
        fit_wfe(WFE, Pupil(0.005, (0.495, 0)), 1)
    assert caught[0].filename == __file__


def test_a_zernike_source_has_no_data_outside_its_region():
    ring = FastZernikeWFE(coefficients=TERMS, radius=1, obscuration=0.3)
    assert_allclose(fit_wfe(ring, Pupil(1), 11).wfe.coefficients.value, TERMS.value, atol=1e-10)


def test_aperture_coefficients_are_poppys():
    y, x = WAVE.coordinates()
    modes = poppy.zernike.arbitrary_basis(LIT, 11, np.hypot(x, y), np.arctan2(y, x), outside=0)
    fit = fit_wfe(HOLED * u.m, Pupil(1), 11, pixelscale=SCALE)
    expected = np.sum(modes * OPD, axis=(1, 2)) / LIT.sum()
    assert_allclose(fit.aperture_coefficients.value, expected, rtol=0, atol=1e-19)


def test_the_rms_over_a_real_aperture():
    optic, band = transform_wfe(WFE), poppy.RectangleAperture(width=3, height=1.4)
    assert optic.rms().value == pytest.approx(83.50, abs=0.005)
    assert optic.rms(aperture=band).value == pytest.approx(84.01, abs=0.005)
    # On finer pixels it tends to the integral, which a Gaussian quadrature gives as 84.0189.
    assert optic.rms(aperture=band, npix=2000).value == pytest.approx(84.0189, abs=0.005)
    (x, y), weights = grid((64, 64), SCALE), LIT * random(64**2).reshape(64, 64) ** 2
    weights[:20] = 0
    for remove, places in ((None, [0]), (3, [0, 1, 2]), ([4], [0, 3])):
        modes = basis(2, x, y)[:, places] * np.sqrt(weights).reshape(-1, 1)
        square = np.linalg.lstsq(modes, (1e9 * OPD * np.sqrt(weights)).ravel())[1][0]
        found = optic.rms(aperture=weights, pixelscale=SCALE, remove=remove)
        assert found.value == pytest.approx(np.sqrt(square / weights.sum()), rel=1e-12)


def test_the_rms_of_segments_behind_an_aperture():
    optic = SegmentedWFE(Pupil(1, [(-2, 0), (0, 0), (2, 0)]), {1: [9, 3, -3], 2: 4})
    right = poppy.RectangleAperture(width=4, height=4, shift_x=1)
    assert optic.rms(aperture=right).value == pytest.approx(5, rel=1e-3)
    assert optic.rms(aperture=right, remove=1).value == pytest.approx(4, rel=1e-3)


def test_the_covariance_is_the_scatter_of_noisy_fits():
    rng, (x, y) = np.random.default_rng(3), grid((12, 12), 1 / 6)
    weights = np.where(x + y < 0.7, 0.2 + rng.random(x.shape), 0)
    noise = rng.normal(size=(600, 12, 12)) / np.sqrt(weights + 1e-9) * u.nm
    results = [fit_wfe(each, Pupil(1), 10, aperture=weights, pixelscale=1 / 6) for each in noise]
    scatter = np.cov([fit.wfe.coefficients.value for fit in results], rowvar=False)
    stated = np.mean([fit.covariance.to_value(u.nm**2) for fit in results], axis=0)
    sigma = np.sqrt(np.diag(stated))
    assert np.abs((scatter - stated) / np.outer(sigma, sigma)).max() < 0.17  # 3σ of 600 trials


def test_each_segment_is_fitted_on_its_own_pixels():
    mirror = poppy.dms.HexSegmentedDeformableMirror(rings=1, rotation=10)
    settings = 1e-7 * random(21).reshape(7, 3)
    for number, row in enumerate(settings):
        mirror.set_actuator(number, *row)
    wave = poppy.Wavefront(npix=90, diam=3.2 * u.m)
    opd, pupils = mirror.get_opd(wave).copy(), segment_pupils(mirror)
    for source, keywords in ((mirror, {"npix": 70}), (opd * u.m, {"pixelscale": 3.2 / 90})):
        table = fit_segments(source, mirror, **keywords)
        assert_allclose(np.transpose([table[c].si.value for c in table.colnames[1:]]), settings)
    opd += 1e-8 * random(90 * 90).reshape(90, 90)
    fit = fit_wfe(opd * u.m, pupils, 6, pixelscale=3.2 / 90)
    for pupil, terms in zip(pupils, fit.wfe.orthonormal_coefficients.value, strict=True):
        expected = lstsq(opd, 1, *grid((90, 90), 3.2 / 90), pupil, 6)[0]
        assert_allclose(terms, expected, rtol=0, atol=1e-19)
    assert fit.covariance.shape == (7, 6, 6)
    assert fit.residual_rms.value == pytest.approx(np.sqrt(np.nanmean(fit.residual.value**2)))
    assert_allclose(fit_segments(fit.wfe, pupils)["piston"], fit.wfe.orthonormal_coefficients[:, 0])


def only(lit):
    return {"opd": np.where(lit(*grid((64, 64), SCALE)), OPD, np.nan) * u.m}


def scattered(points):
    return {"opd": np.ones(len(points)) * u.m, "points": points, "pixelscale": None}


@pytest.mark.parametrize(
    ("keywords", "determined"),
    [
        (only(lambda x, y: x == y), 2),
        (only(lambda x, y: abs(y) < SCALE), 5),
        (scattered([(0, 0), (0.5, 0.1), (-0.2, 0.3), (0.1, -0.8)]), 4),
        (scattered(np.c_[np.cos(range(99)), np.sin(range(99))]), 3),
        ({"pupil": Pupil(1, (5, 0))}, 0),
        ({"pupil": Pupil(0.5, [(0, 0), (5, 0)])}, 0),
    ],
)
def test_undetermined_terms_are_counted(keywords, determined):
    arguments = {"opd": OPD * u.m, "pupil": Pupil(1), "nterms": 11, "pixelscale": SCALE} | keywords
    with pytest.raises(ValueError, match=f"only {determined} of the 11 modes") as caught:
        fit_wfe(**arguments)
    if determined in (2, 3, 5):  # the advice works
        nterms = int(re.search(r"nterms=(\d+)", str(caught.value))[1])
        assert len(fit_wfe(**arguments | {"nterms": nterms}).wfe.coefficients) == determined


def test_a_fit_with_no_sample_to_spare_has_no_error_bars():
    with pytest.warns(ZernikeWarning, match="as many samples"):
        fit = fit_wfe([1, 2, 3] * u.nm, Pupil(1), 3, points=[(0, 0), (0.5, 0), (0, 0.5)])
    assert_allclose(fit.wfe.coefficients.value, [1, 1, 2])
    assert np.isinf(np.diag(fit.covariance)).all()


class Chromatic(poppy.ZernikeWFE):
    def get_aberration_terms(self, wavelength):
        return [wavelength]


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"opd": OPD}, u.UnitsError, "no unit.*unit="),
        ({"opd": hdus(OPD)}, u.UnitsError, "no unit"),
        ({"opd": OPD * u.s}, u.UnitsError, "unit of opd"),
        ({"opd": OPD * u.rad}, ValueError, "wavelength="),
        ({"unit": "nm"}, ValueError, "contradicts"),
        ({"pixelscale": None}, ValueError, "Pass pixelscale="),
        ({"opd": poppy.ArrayOpticalElement(OPD), "pixelscale": None}, ValueError, "pixelscale="),
        ({"opd": hdus(OPD, BUNIT="m", PUPLSCAL=1)}, ValueError, "contradict"),
        ({"pixelscale": 1 * u.arcsec}, u.UnitsError, "pixelscale"),
        ({"opd": np.ones((2, 2, 3, 3)) * u.m}, ValueError, "must be a map"),
        ({"opd": OPD * 1j * u.m}, TypeError, "real numbers"),
        ({"opd": (OPD + np.inf) * u.m}, ValueError, "infinite"),
        ({"opd": __file__}, ValueError, "FITS image"),
        ({"opd": poppy.CircularOcculter()}, ValueError, "image-plane"),
        ({"opd": poppy.CompoundAnalyticOptic([Chromatic(radius=1)])}, ValueError, "wavelength="),
        ({"aperture": LIT[1:]}, ValueError, "aperture has the shape"),
        ({"aperture": -LIT}, ValueError, "not negative"),
        ({"aperture": Pupil(1)}, TypeError, "aperture must be"),
        ({"npix": 9}, ValueError, "npix does not apply"),
        ({"points": np.zeros((5, 2)), "pixelscale": None}, ValueError, "points must have"),
        ({"nterms": 1892}, ValueError, "at most 1891"),
        ({"nterms": 497, "pupil": Pupil(1, outline="hexagon")}, ValueError, "at most 496"),
        ({"pupil": 1}, TypeError, "Pupil"),
        ({"pupil": Pupil([1, 0.5])}, ValueError, "overlap"),
        ({"pupil": Pupil(1, flip_x=True), "recenter": False}, ValueError, "flipped"),
    ],
)
def test_bad_input(keywords, error, message):
    with pytest.raises(error, match=message):
        fit_wfe(
            **{"opd": OPD * u.m, "pupil": Pupil(1), "nterms": 4, "pixelscale": SCALE} | keywords
        )


def test_other_doors_point_a_map_here():
    for opd in (OPD * u.m, poppy.ArrayOpticalElement(OPD), "map.fits"):
        with pytest.raises(TypeError, match="fit_wfe"):
            transform_wfe(opd)
    for name, cards in (("a.fits", {"PUPLSCAL": SCALE}), ("b.fits", {})):
        with pytest.raises(ValueError, match="fit_wfe"):
            read_wfe(written(OPD, name, BUNIT="m", **cards), radius=1, convention="noll")
    with pytest.raises(ValueError, match="fit_wfe"):
        read_wfe("a.fits", radius=1, convention="noll", modes_along="columns", row=30)


def test_zemaxs_map_gives_zemaxs_terms(shared):
    fit = fit_wfe(shared("files/zemax_map_hsc.fits"), Pupil(4.1), 37)
    with pytest.warns(ZernikeWarning, match="rays"):
        listed = read_coefficients(shared("files/zemax_standard_hsc.txt"))
    wave = 0.75 * u.um
    assert np.abs((fit.wfe.coefficients - listed)[3:]).max() < 1e-6 * wave
    assert (fit.residual_rms / wave).to_value(u.one) == pytest.approx(0.00859, abs=5e-6)
    rms = np.hypot(np.linalg.norm(fit.aperture_coefficients[1:]), fit.residual_rms)
    assert (rms / wave).to_value(u.one) == pytest.approx(0.2036, abs=5e-5)


def test_an_interferometers_map(shared):
    data, header = fits.getdata(shared("files/zygo_surface.fits"), header=True)
    pupil = Pupil(71 * header["PUPLSCAL"])
    expected = lstsq(data.astype(float), 1, *grid(data.shape, header["PUPLSCAL"]), pupil, 37)[0]
    fit = fit_wfe(shared("files/zygo_surface.fits"), pupil, 37)
    assert_allclose(fit.wfe.coefficients.to_value(u.nm), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("fill", [0, -9999])
def test_masked_pixels_that_hold_a_number_warn(fill):
    filled = np.where(LIT, OPD, fill)
    optic = poppy.ArrayOpticalElement(opd=filled, pixelscale=SCALE * u.m / u.pixel)
    for opd in (filled * u.m, optic):
        with pytest.warns(ZernikeWarning, match=f"exactly {fill} m at .* aperture=") as caught:
            fit_wfe(opd, Pupil(1), 11, pixelscale=SCALE)
        assert caught[0].filename == __file__
        cured = fit_wfe(opd, Pupil(1), 11, pixelscale=SCALE, aperture=LIT)
        assert_allclose(cured.wfe.coefficients.to_value(u.nm), TERMS.value, atol=1e-9)


@pytest.mark.parametrize("rim", [1, 2])
def test_an_obscuration_of_zeros_is_noticed_whatever_the_corners_hold(rim):
    x, y = grid((64, 64), SCALE)
    values = np.where(np.hypot(x, y) > rim, np.nan, (x + 3) * (np.hypot(x, y) > 0.3))
    with pytest.warns(ZernikeWarning, match="exactly 0 nm"):
        fit_wfe(values * u.nm, Pupil(1), 3, pixelscale=SCALE)


def test_zeros_that_are_data_do_not_warn():
    x, y = grid((65, 65), SCALE)
    poked, ones = np.maximum(x, 0), np.ones_like(x)
    for values in (x, np.round(5 * x), 0 * x, poked):
        fill = False if values is poked else None
        fit = fit_wfe(values * u.nm, Pupil(1), 3, pixelscale=SCALE, fill=fill)
        expected = lstsq(values, ones, x, y, Pupil(1), 3)[0]
        assert_allclose(fit.wfe.coefficients.value, expected, atol=1e-12)


def test_a_batch_of_unequal_pupils_with_gray_weights():
    pupils = Pupil([0.5, 0.2, 0.3], [(-0.5, 0.1), (0.3, -0.4), (0.5, 0.3)], [10, 80, -40])
    rng, (x, y) = np.random.default_rng(4), grid((61, 80), 0.03)
    values, weights = rng.normal(size=x.shape) * (2 + x), rng.random(x.shape) * (1.3 + x) ** 4
    fit = fit_wfe(values * u.um, pupils, 7, aperture=weights, pixelscale=3 * u.cm)
    squares, total = 0, 0
    for i, pupil in enumerate(pupils):
        expected, used, design = lstsq(values, weights, x, y, pupil, 7)
        square = weights[used] @ (values[used] - design @ expected) ** 2
        spread = np.linalg.inv(design.T * weights[used] @ design) * square / (used.sum() - 7)
        assert_allclose(fit.wfe.orthonormal_coefficients[i].to_value(u.um), expected, atol=1e-12)
        assert_allclose(fit.covariance[i].to_value(u.um**2), spread, atol=1e-12)
        mean = np.average(values[used], weights=weights[used])
        assert fit.aperture_coefficients[i, 0].to_value(u.um) == pytest.approx(mean)
        squares, total = squares + square, total + weights[used].sum()
    assert fit.residual_rms.to_value(u.um) == pytest.approx((squares / total) ** 0.5, rel=1e-12)


def test_a_batch_is_judged_by_its_worst_pupil():
    x, _ = grid((64, 128), SCALE)
    values = np.where(x > 0.6, np.nan, random(x.size).reshape(x.shape))
    with pytest.warns(ZernikeWarning, match="poorly determined.*pupil 1 "):
        fit_wfe(values * u.nm, Pupil(0.9, [(-1, 0), (1, 0)]), 15, pixelscale=SCALE)


def test_an_optics_amplitude_and_a_gray_aperture_multiply():
    rng, (x, y) = np.random.default_rng(5), grid((64, 64), SCALE)
    values, amplitude = 1e-8 * rng.normal(size=x.shape), rng.random(x.shape)
    optic = poppy.ArrayOpticalElement(values, amplitude, SCALE * u.m / u.pixel)
    beam, pupil = poppy.GaussianAperture(fwhm=0.8, shift_x=0.2), Pupil(0.9, (0.05, 0))
    expected = lstsq(values, amplitude * beam.get_transmission(WAVE), x, y, pupil, 8)[0]
    for aperture in (beam, beam.get_transmission(WAVE)):
        found = fit_wfe(optic, pupil, 8, aperture=aperture).wfe.coefficients
        assert_allclose(found.to_value(u.m), expected, rtol=0, atol=1e-20)


def test_a_negative_amplitude_has_the_weight_of_its_magnitude():
    y, x = (np.indices((60, 60)) - 29.5) / 30
    light = np.where(y > 0.8, -0.1, np.sign(x))  # a phase mask, and the ringing of a spline
    mask = poppy.ArrayOpticalElement(1e-8 * x, light, pixelscale=u.m / u.pixel / 30)
    is_lit = (np.hypot(x, y) <= 1) & (y <= 0.8)
    assert_allclose(fit_wfe(mask, Pupil(1), 1).residual_rms, 1e-8 * x[is_lit].std() * u.m)
