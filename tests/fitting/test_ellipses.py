"""Elliptical pupils: found in a mask, fitted from coefficients, and left in place."""

import re

import astropy.units as u
import numpy as np
import poppy
import pytest
from numpy.testing import assert_allclose
from oracles import grid, linear_part, on_disk, random
from wavefronts import optic, seen

import poppy_zerntx as zt
from poppy_zerntx import Pupil

AFFINE = "radius", "center", "angle", "ellipse"
COEFFICIENTS = 30 * random(21)
REFERENCE = optic(COEFFICIENTS)


def keywords(pupil):
    ellipse = pupil.axis_ratio, pupil.axis_angle.value
    return np.r_[pupil.radius.value, pupil.center.value, pupil.angle.value, ellipse]


@pytest.mark.parametrize("axis_angle", [0, 25, 90, -58])
@pytest.mark.parametrize("axis_ratio", [0.25, 0.7, 1])
@pytest.mark.parametrize("obscuration", [0, 0.35])
def test_the_ellipse_of_a_mask(axis_angle, axis_ratio, obscuration):
    truth = Pupil(0.61, (0.043, -0.027), axis_ratio=axis_ratio, axis_angle=axis_angle)
    x, y = grid((141, 160), 0.01)
    rho = np.hypot(*on_disk(truth, x, y))
    mask = (rho <= 1) & (rho >= obscuration)
    if obscuration:  # and uneven spiders
        mask &= (abs(y + 0.027) > 0.015) & ((abs(x - 0.043 - 0.3 * y) > 0.03) | (y < 0))
    found = zt.pupil_from_mask(mask, pixelscale=1 * u.cm, elliptical=True, annular=obscuration > 0)
    assert_allclose(linear_part(found), linear_part(truth), atol=0.003)
    assert_allclose(found.center.value, truth.center.value, atol=0.003)
    assert found.obscuration == pytest.approx(obscuration, abs=0.01)
    assert (found.axis_ratio <= 1, found.angle.value) == (True, 0)
    assert np.hypot(*on_disk(found, x, y))[mask].max() <= 1


def test_an_elliptical_map_gets_the_rms_of_its_data_and_stays_in_place():
    x, y = grid((129, 129), 1 / 64)
    opd = np.where(np.hypot(x / 0.6, y) <= 1, 100 * x * x, np.nan) * u.nm
    pupil = zt.pupil_from_mask(opd, pixelscale=1, elliptical=True)
    fit = zt.fit_wfe(opd, pupil, 15, pixelscale=1, recenter=False)
    assert fit.wfe.rms().value == pytest.approx(np.nanstd(opd.value), rel=0.01)
    assert fit.wfe.opd_at((16, 5)).value == pytest.approx(6.25)


def test_pixels_on_a_line_have_no_ellipse():
    with pytest.raises(ValueError, match="mask lie on one line"):
        zt.pupil_from_mask(np.pad(np.eye(5), 1), pixelscale=1, elliptical=True)


@pytest.mark.parametrize(
    "truth",
    [
        Pupil(0.8, (0.05, -0.02), 130, axis_ratio=0.97, axis_angle=25),
        Pupil(0.7, (-0.03, 0.04), -20, axis_ratio=1.15, axis_angle=70, flip_y=True),
        Pupil(0.8, (0.02, 0), 3, axis_ratio=0.9, axis_angle=-40, obscuration=0.3),
        Pupil(0.8, (0.02, 0.01), 75),
    ],
    ids=str,
)
@pytest.mark.parametrize("vary", [AFFINE, AFFINE[1:]])
def test_an_affine_map_is_recovered(truth, vary):
    major = truth.radius * max(1, truth.axis_ratio)
    radius = 0.93 * major if "radius" in vary else major
    guess = Pupil(radius, flip_y=truth.flip_y, obscuration=truth.obscuration)
    fit = zt.fit_pupil(REFERENCE, seen(COEFFICIENTS, truth), guess=guess, vary=vary)
    assert_allclose(linear_part(fit.pupil), linear_part(truth), atol=1e-10)
    assert_allclose(fit.pupil.center.value, truth.center.value, atol=1e-10)
    assert fit.pupil.axis_ratio <= 1
    assert fit.covariance.shape == (6, 6)
    assert fit.covariance[5, 5] ** 0.5 == pytest.approx(52 * (truth.axis_ratio == 1), abs=0.1)


def test_only_the_ellipse_may_vary_from_a_guess_of_either_form():
    truth = Pupil(0.8, (0.1, 0), 30, axis_ratio=0.6, axis_angle=80)
    guess = Pupil(0.5, (0.1, 0), 30, axis_ratio=1.6)
    fit = zt.fit_pupil(REFERENCE, seen(COEFFICIENTS, truth), guess=guess, vary="ellipse")
    assert_allclose(keywords(fit.pupil), keywords(truth), atol=1e-9)
    assert not fit.covariance[:4].any()
    assert zt.fit_pupil(REFERENCE, seen(COEFFICIENTS, truth), guess=truth).covariance.shape == (
        4,
        4,
    )


def test_defocus_and_astigmatism_do_not_determine_an_affine_map():
    quadratic = optic(COEFFICIENTS[:6])
    with pytest.raises(ValueError, match="Leave ellipse out of vary"):
        zt.fit_pupil(quadratic, zt.transform_wfe(quadratic, radius=0.8), vary=AFFINE)


@pytest.mark.parametrize("vary", [AFFINE, AFFINE[1:]])
def test_the_covariance_of_an_ellipse_matches_the_scatter(vary):
    truth = Pupil(0.8, (0.05, -0.02), 30, axis_ratio=0.85, axis_angle=25)
    exact = seen(COEFFICIENTS[:15], truth).coefficients.value
    options = {"guess": truth, "vary": vary, "covariance": 0.01 * np.eye(15) * u.nm**2}
    reference = optic(COEFFICIENTS[:15])

    def fitted(noise):
        return zt.fit_pupil(reference, optic(exact + noise, 0.8), **options)

    # Trials that span the noise evenly have a scatter with no sampling error.
    trials = 0.1 * np.linalg.qr(random((15, 15)))[0]
    errors = np.array([keywords(fitted(noise).pupil) - keywords(truth) for noise in trials])
    covariance = fitted(0).covariance
    sigmas = np.sqrt(covariance.diagonal()) + 1e-12
    assert_allclose((errors.T @ errors - covariance) / np.outer(sigmas, sigmas), 0, atol=0.02)


def test_an_overflow_within_the_uncertainty_is_accepted():
    for seed in range(10):
        noisy = seen(COEFFICIENTS, Pupil(1, angle=43), 0.1 * random(21, seed))
        assert zt.fit_pupil(REFERENCE, noisy).pupil.angle.value == pytest.approx(43, abs=0.1)
    with pytest.raises(zt.PupilOverflowError):
        zt.fit_pupil(REFERENCE, seen(COEFFICIENTS, Pupil(1, (0.005, 0), 43), 0.1 * random(21)))


@pytest.mark.parametrize("axis_angle", [0, 90, -90])
def test_either_semi_axis_may_be_the_radius_of_a_pupil_left_in_place(axis_angle):
    pupil = Pupil(0.5, (0.1, -0.05), 20, axis_ratio=1.6, axis_angle=axis_angle)
    wave = poppy.Wavefront(npix=40, diam=2)
    inside = np.hypot(*on_disk(pupil, *grid(wave.shape, 0.05))) <= 1
    coefficients = zt.transform_wfe(REFERENCE, pupil).coefficients
    for result in (
        zt.transform_wfe(REFERENCE, pupil, recenter=False),
        zt.ZernikeApertureTransform(REFERENCE, pupil, recenter=False),
        zt.fit_wfe(REFERENCE, pupil, 21, recenter=False, npix=40).wfe,
        zt.FieldWFE([coefficients], pupil, 1),
    ):
        assert_allclose(result.get_opd(wave), inside * REFERENCE.get_opd(wave), atol=1e-18)


def test_the_advice_for_an_oblique_ellipse_keeps_it_in_place():
    pupil = Pupil(0.8, (0.1, 0), 10, axis_ratio=0.6, axis_angle=25)
    with pytest.raises(ValueError, match="recenter=True.*maps the ellipse onto a circle") as caught:
        zt.transform_wfe(REFERENCE, pupil, recenter=False)
    angle = float(re.search(r"has angle=(\S+) and axis_angle=0", str(caught.value))[1])
    result = zt.transform_wfe(
        REFERENCE, Pupil(0.8, (0.1, 0), angle, axis_ratio=0.6), recenter=False
    )
    wave = poppy.Wavefront(npix=40, diam=2)
    inside = np.hypot(*on_disk(pupil, *grid(wave.shape, 0.05))) <= 1
    assert_allclose(result.get_opd(wave), inside * REFERENCE.get_opd(wave), atol=1e-18)
