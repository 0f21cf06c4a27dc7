"""Which samples count as data, the advice when a fit is undetermined, and very large inputs."""

import re
import tracemalloc
import warnings

import astropy.units as u
import numpy as np
import poppy
import pytest
from numpy.testing import assert_allclose
from oracles import basis, grid, lstsq, random
from outcomes import advised_fill, nanometers

import poppy_zerntx as zt
from poppy_zerntx import Pupil, ZernikeWarning
from poppy_zerntx._numerics.fitting import field

UNIT, SCALE = Pupil(1), 2 / 48
X, Y = grid((50, 53), SCALE)
R = np.hypot(X, Y)
COEFFICIENTS = 20 * random(10)
SMOOTH = (basis(3, X, Y) @ COEFFICIENTS).reshape(X.shape)
ZEROS = {"obscuration": (R < 0.3) | (abs(X - Y) < 0.03), "edge": R > 0.85}


@pytest.mark.parametrize("zeros", ZEROS.values(), ids=ZEROS)
@pytest.mark.parametrize("outline", ["NaN", "aperture", "weights of one"])
def test_zeros_warn_however_the_data_mark_their_outline(zeros, outline):
    opd = np.where((R > 1) & (outline == "NaN"), np.nan, np.where(zeros, 0, SMOOTH)) * u.nm
    aperture = {"aperture": R <= 1, "weights of one": np.ones(R.shape)}.get(outline)
    with pytest.warns(ZernikeWarning, match="taken as data") as caught:
        zt.fit_wfe(opd, UNIT, 10, pixelscale=SCALE, aperture=aperture)
    fill = advised_fill(caught[0].message)
    fit = zt.fit_wfe(opd, UNIT, 10, pixelscale=SCALE, aperture=aperture, fill=fill)
    assert_allclose(nanometers(fit), COEFFICIENTS)


def test_one_nan_lenslet_does_not_hide_the_zeros():
    points = np.dstack(grid((10, 10), 0.2))
    slopes = zt.FastZernikeWFE("", {4: 50 * u.nm}, 2).slopes_at(points) * 4
    slopes[np.linalg.norm(points, axis=-1) > 0.85] = 0
    slopes[4, 2] = np.nan
    with pytest.warns(ZernikeWarning, match="pass fill=0"):
        zt.fit_slopes(slopes, points, UNIT, 11, lenslet=0.2)
    fit = zt.fit_slopes(slopes, points, UNIT, 11, lenslet=0.2, fill=0)
    assert nanometers(fit)[3] == pytest.approx(50)


WAVE = {"pixelscale": SCALE, "wavelength": 1 * u.um}


def test_fill_zero_keeps_the_flat_part_of_a_complex_field():
    opd = 300 * np.clip(X - 0.3, 0, None) ** 2
    fit = zt.fit_wfe((R <= 1) * np.exp(2j * np.pi * opd / 1000), UNIT, 6, fill=0, **WAVE)
    assert_allclose(nanometers(fit), lstsq(opd, 1, X, Y, UNIT, 6)[0], atol=1e-10)


@pytest.mark.parametrize("fill", [1, -9999, 0.6 + 0.8j])
def test_the_advised_fill_of_a_complex_field_is_its_complex_value(fill):
    values = np.where(R > 0.3, np.exp(2j * np.pi * SMOOTH / 1000), fill)
    with pytest.warns(ZernikeWarning) as caught:
        zt.fit_wfe(values, UNIT, 10, **WAVE)
    advised = eval(re.search(r"pass fill=(\S+) ", str(caught[-1].message))[1])
    assert advised == pytest.approx(fill)
    assert_allclose(nanometers(zt.fit_wfe(values, UNIT, 10, fill=advised, **WAVE)), COEFFICIENTS)
    with pytest.raises(TypeError, match="is complex, so fill"):
        zt.fit_wfe(values, UNIT, 10, fill=0 * u.rad, **WAVE)


@pytest.mark.parametrize("constant", [0, 0.3, -0.45])
@pytest.mark.parametrize("frames", [(), (2,)])
def test_the_constant_of_a_wrapped_phase_stays_out_of_the_chosen_modes(constant, frames):
    opd, weights = SMOOTH + random(X.shape), (X < 0.5) * (1.5 + Y)
    values = weights * np.exp(2j * np.pi * (constant + opd / 1000)) * np.ones((*frames, 1, 1))
    modes = [(1, 1), (1, -1), (2, 0)]
    fit = zt.fit_wfe(values, UNIT, 3, convention=modes, **WAVE)
    with_piston = zt.fit_wfe(opd * u.nm, UNIT, 4, aperture=weights, pixelscale=SCALE)
    expected = np.r_[0, lstsq(opd, weights, X, Y, UNIT, 4)[0][1:]]
    assert_allclose(np.reshape(nanometers(fit), (-1, 6))[0, :4], expected, atol=1e-9)
    covariance = fit.covariance.to(u.nm**2).reshape(-1, 6, 6)[0]
    assert_allclose(covariance[1:4, 1:4], with_piston.covariance[1:, 1:], atol=1e-12)
    over_aperture = fit.aperture_coefficients.to(u.nm).reshape(-1, 6)[0]
    assert_allclose(over_aperture[1:4], with_piston.aperture_coefficients[1:])


@pytest.mark.parametrize(("decimals", "start"), [(4, -np.pi), (3, -np.pi), (1, 0)])
def test_a_rounded_phase_still_looks_wrapped(decimals, start):
    x, y = grid((400, 400), 0.005)
    phase = 2 * np.pi * (basis(2, x, y) @ [0, 0.1, 0.05, 0.4, 0, 0]).reshape(x.shape)
    saved = ((phase - start) % (2 * np.pi) + start).round(decimals) * u.rad
    options = {"pixelscale": 0.005, "wavelength": 1 * u.um}
    with pytest.warns(ZernikeWarning, match="looks wrapped"):
        zt.fit_wfe(saved, UNIT, 6, **options)
    fit = zt.fit_wfe(saved, UNIT, 6, wrapped=True, **options)
    assert nanometers(fit)[3] == pytest.approx(400, abs=0.1)


POSITIONS = np.dstack(grid((7, 9), 0.3)).reshape(-1, 2)


def table_from_z4(missing):
    rows = np.tile([0, 0, 0, 50.0, 5, 7], (len(POSITIONS), 1))
    rows[np.hypot(*POSITIONS.T) > 1.1, 3:] = missing
    return rows * u.nm


@pytest.mark.parametrize("fill", [-9999, [0, -9999], -9.999 * u.um])
def test_a_fields_fill_value_is_treated_as_nan(fill):
    with pytest.warns(ZernikeWarning, match="outlier.*pass fill=-9999"):
        zt.FieldWFE.fit(POSITIONS, table_from_z4(-9999), UNIT, 6)
    filled = zt.FieldWFE.fit(POSITIONS, table_from_z4(-9999), UNIT, 6, fill=fill)
    with_nan = zt.FieldWFE.fit(POSITIONS, table_from_z4(np.nan), UNIT, 6)
    assert_allclose(filled.coefficients.value, [0, 0, 0, 50, 5, 7], atol=1e-10)
    assert filled.field_radius == with_nan.field_radius
    assert_allclose(filled.residual, with_nan.residual)


def test_a_large_constant_coefficient_is_not_an_outlier():
    rows = np.c_[POSITIONS, POSITIONS**2, np.full(len(POSITIONS), 900)] * u.nm
    assert zt.FieldWFE.fit(POSITIONS, rows, UNIT, 6).coefficients[4].value == pytest.approx(900)


@pytest.mark.parametrize("nterms", [6, 15])
@pytest.mark.parametrize("corner", [(2048, 2048), (2000, 1500)])
def test_pixels_counted_from_a_corner_need_field_center(nterms, corner):
    pixels = np.dstack(grid((7, 9), 500)).reshape(-1, 2)
    rows = np.outer(50 + 20 * np.sum((pixels / 2000) ** 2, axis=1), [0, 0, 0, 1]) * u.nm
    with pytest.warns(ZernikeWarning, match="Pass field_center=") as caught:
        zt.FieldWFE.fit(pixels + corner, rows, UNIT, nterms)
    center = eval(re.search(r"Pass field_center=(\(.*?\))", str(caught[0].message))[1])
    fit = zt.FieldWFE.fit(pixels + corner, rows, UNIT, nterms, field_center=center)
    assert fit.coefficients[3].value == pytest.approx(50)


RING = np.c_[np.cos(np.arange(12) * np.pi / 6), np.sin(np.arange(12) * np.pi / 6)]


def rows_of(count):
    """A map with data in only a few rows."""
    return np.where(abs(np.arange(50) - 24)[:, None] * 2 < count, random(X.shape), np.nan)


def map_fit(opd, pupil=UNIT, **options):
    return lambda nterms: zt.fit_wfe(opd, pupil, nterms, pixelscale=SCALE, **options)


UNDETERMINED = {
    f"a ring in {unit}": lambda n, unit=unit: zt.FieldWFE.fit(
        RING * unit, np.ones((12, 4)), UNIT, n
    )
    for unit in (u.mm, u.deg, u.arcsec, u.rad)
} | {
    "a later frame is worse": map_fit([rows_of(3), rows_of(1), rows_of(1)] * u.nm),
    "a later segment is worse": map_fit(
        np.where(X < 0, rows_of(3), rows_of(1)) * u.nm, Pupil(0.4, [(-0.5, 0), (0.5, 0)])
    ),
    "a wrapped phase": map_fit(np.exp(0.1j * rows_of(3)), wavelength=1e-6),
}


@pytest.mark.filterwarnings("ignore::poppy_zerntx.ZernikeWarning")
@pytest.mark.parametrize("fit", UNDETERMINED.values(), ids=UNDETERMINED)
def test_the_advised_number_of_modes_is_the_most_that_works(fit):
    with pytest.raises(ValueError, match="determine only") as caught:
        fit(15)
    nterms = int(re.search(r"nterms=(\d+)", str(caught.value))[1])
    fit(nterms)
    with pytest.raises(ValueError, match="determine only"):
        fit(nterms + 1)


def test_slopes_are_never_advised_to_fit_piston_alone():
    slopes = np.c_[np.full(12, np.nan), random(12)] * u.urad
    with pytest.raises(ValueError, match="only 0 of the 6") as caught:
        zt.fit_slopes(slopes, RING / 2, UNIT, 6)
    assert "nterms=" not in str(caught.value)


@pytest.mark.parametrize("symmetric", [False, True])
def test_a_field_fitted_in_chunks_is_the_same(monkeypatch, symmetric):
    rows = random((len(POSITIONS), 7)) * u.nm
    arguments = POSITIONS, rows, UNIT, 10
    with warnings.catch_warnings(action="ignore", category=ZernikeWarning):
        whole = zt.FieldWFE.fit(*arguments, symmetric=symmetric)
        monkeypatch.setattr(field, "_BLOCK", 100)
        chunked = zt.FieldWFE.fit(*arguments, symmetric=symmetric)
    assert_allclose(chunked.field_coefficients, whole.field_coefficients, atol=1e-12)


def test_many_lenslets_need_little_memory_beyond_their_means():
    points = np.dstack(grid((300, 300), 1 / 150))
    slopes = zt.FastZernikeWFE("", {4: 200 * u.nm}, 2).slopes_at(points)
    tracemalloc.start()
    fit = zt.fit_slopes(slopes, points, UNIT, 120, lenslet=1 / 150)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert nanometers(fit)[3] == pytest.approx(50, rel=1e-4)
    assert peak < 2 * 8 * 120 * 300**2


@pytest.mark.parametrize("optic", [zt.FastZernikeWFE("", [0, 1e-9], 1), poppy.SineWaveWFE()])
def test_a_huge_grid_is_refused(optic):
    with pytest.raises(ValueError, match=r"17000 × 17000 pixels.*smaller npix"):
        zt.fit_wfe(optic, UNIT, 11, npix=17000)


def gray_aperture():
    """An annulus whose edge pixels are the mean of 4 × 4 samples."""
    x, y = grid((200, 212), SCALE / 4)
    r = np.hypot(x - 0.1, y + 0.05)
    return ((r > 0.3) & (r < 0.8)).reshape(50, 4, 53, 4).mean(axis=(1, 3))


def assert_is_the_gray_aperture(pupil):
    assert_allclose([*pupil.center.value, pupil.radius.value], [0.1, -0.05, 0.8], atol=SCALE / 2)


@pytest.mark.parametrize("fill", [None, 0])
@pytest.mark.parametrize(("peak", "dtype"), [(1, float), (0.3, "f4"), (255, "u1")])
def test_the_repeated_weights_of_a_gray_mask_are_no_fill_value(peak, dtype, fill):
    mask = (peak * gray_aperture()).astype(dtype)
    with warnings.catch_warnings(action="error"):
        assert_is_the_gray_aperture(zt.pupil_from_mask(mask, pixelscale=SCALE, fill=fill))


def test_the_advice_for_an_outlier_among_weights_keeps_their_zeros_masked():
    mask = gray_aperture()
    mask[2:4, 5] = -9999
    advice = r"fill=\[0, -9999\].*set the missing samples to NaN, and pass fill=False"
    with pytest.warns(ZernikeWarning, match=advice):
        zt.pupil_from_mask(mask, pixelscale=SCALE)
    assert_is_the_gray_aperture(zt.pupil_from_mask(mask, pixelscale=SCALE, fill=[0, -9999]))
