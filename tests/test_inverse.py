"""Derivatives, finding a pupil, and stitching. Measurements are made by brute-force projection."""

import astropy.units as u
import numpy as np
import poppy
import pytest
from numpy.testing import assert_allclose
from oracles import projection, random

from poppy_zerntx import (
    Convention,
    FastZernikeWFE,
    Pupil,
    PupilOverflowError,
    SegmentedWFE,
    fit_pupil,
    fit_wfe,
    stitch_wfe,
    transform_coefficients,
    transform_jacobian,
    transform_wfe,
)

UNIT = Pupil(1)
FORMS = [
    {},
    {"flip_x": True},
    {"obscuration": 0.3, "axis_ratio": 0.8, "axis_angle": 25},
    {"outline": "hexagon", "flip_y": True, "axis_ratio": 1.1, "axis_angle": -40},
]


def at(numbers, **form):
    radius, x, y, angle = np.moveaxis(numbers, -1, 0)
    return Pupil(radius, np.stack([x, y], axis=-1), angle, **form)


def numbers(pupil):
    return np.r_[pupil.radius.value, pupil.center.value, pupil.angle.value]


def optic(terms, radius=1, **keywords):
    return FastZernikeWFE(orthonormal_coefficients=terms * u.nm, radius=radius, **keywords)


def seen(terms, pupil, noise=0, nterms=None):
    order = round((np.sqrt(8 * len(terms) + 1) - 3) / 2)
    values = (projection(order, UNIT, pupil) @ terms + noise)[:nterms]
    return optic(values, pupil.radius, obscuration=pupil.obscuration, outline=pupil.outline)


def differences(terms, source, where, form, **keywords):
    steps = 1e-5 * np.diag([1, 1, 1, 50])
    up, down = (
        [
            transform_coefficients(terms, source, at(where + s, **form), **keywords)
            for s in sign * steps
        ]
        for sign in (1, -1)
    )
    return np.moveaxis(np.subtract(up, down), 0, -1) / np.diag(2 * steps)


@pytest.mark.parametrize("old", FORMS, ids=str)
@pytest.mark.parametrize("new", FORMS, ids=str)
def test_the_jacobian_agrees_with_central_differences(old, new):
    source, terms = Pupil(3, (0.1, -0.2), 15, **old), random(3 * 33).reshape(3, 1, 33)
    where = np.array([(0.5, 1.7, 0.4, 50), (0.3, -1.5, -0.2, -100)])
    found = transform_jacobian(terms * u.nm, source, at(where, **new))
    assert found.shape == (3, 2, 36, 4)
    assert_allclose(found.to_value(u.nm), differences(terms, source, where, new), rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("convention", "nterms"),
    [("ansi", 14), ("fringe", 36), ("fringe", 1), (Convention("noll", False), 9), ("wss", 9)],
)
@pytest.mark.parametrize("where", [(0.6, 0, 0, 0), (0.5, 0.1, -0.2, 30)])
def test_the_jacobian_in_every_convention(convention, nterms, where):
    form = {"outline": "hexagon"} if convention == "wss" else {}
    arguments = random(nterms), Pupil(1, **form)
    found = transform_jacobian(*arguments, at(np.array(where), **form), convention=convention)
    expected = differences(*arguments, np.array(where), form, convention=convention)
    assert_allclose(found, expected, rtol=0, atol=1e-7)


def trial(rng):
    shear = 0.1 * np.sqrt(rng.random()) * np.exp(2j * np.pi * rng.random())
    return np.array(
        [0.75 * rng.uniform(0.85, 1.15), shear.real, shear.imag, rng.uniform(-180, 180)]
    )


def test_the_global_minimum_is_found_and_the_error_bars_are_its_scatter():
    rng, pulls = np.random.default_rng(1), []
    for _ in range(100):
        truth, terms = trial(rng), rng.normal(size=36)
        measured = seen(terms, at(truth), 1e-3 * rng.normal(size=36))
        fit = fit_pupil(optic(terms), measured, guess=Pupil(0.75))
        pulls.append((numbers(fit.pupil) - truth) / np.sqrt(np.diag(fit.covariance)))
    assert np.abs(pulls).max() < 5
    assert_allclose(np.std(pulls, axis=0), 1.03, atol=0.2)  # Student's t, within 3σ of 100 trials


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("nterms", [None, 13])
def test_exact_data_give_the_pupil(form, nterms):
    truth, terms = trial(np.random.default_rng(5)), random(28)
    measured = seen(terms, at(truth, **form), 99 * np.eye(28)[0], nterms)  # with any piston
    fit = fit_pupil(optic(terms), measured, guess=Pupil(0.75, **form))
    assert_allclose(numbers(fit.pupil), truth, rtol=0, atol=1e-9)
    assert fit.pupil == at(numbers(fit.pupil), **form)
    assert fit.residual_rms < 1e-11 * u.nm


def test_a_placed_reference_in_other_units_with_some_parameters_fixed():
    reference = poppy.ZernikeWFE("", random(15) * u.um, 4 * u.mm, shift_x=1e-3, rotation=40)
    truth = Pupil(3e-3, (1.2e-3, 1e-4), 200)
    measured = transform_wfe(reference, truth)
    measured.coefficients = measured.coefficients.to(u.m)
    fit = fit_pupil(reference, measured, vary=["center", "angle"])
    assert_allclose(numbers(fit.pupil), [3e-3, 1.2e-3, 1e-4, -160], rtol=1e-11)
    assert not fit.covariance[0].any()


def test_a_covariance_weights_the_terms_and_sets_the_error_bars():
    rng, truth, terms = np.random.default_rng(2), np.array([0.8, 0.05, 0, 30]), random(15)
    root = 1e-3 * rng.normal(size=(15, 15)) * np.logspace(-1, 1, 15)[:, None]
    exact, errors = projection(4, UNIT, at(truth)) @ terms, []
    for noise in rng.normal(size=(100, 15)):
        covariance = (root @ root.T * u.nm**2).to(u.um**2)
        fit = fit_pupil(optic(terms), optic(exact + root @ noise, 0.8), covariance=covariance)
        errors.append(numbers(fit.pupil) - truth)
    assert_allclose(np.std(errors, axis=0) / np.sqrt(np.diag(fit.covariance)), 1, atol=0.21)


DEFOCUS, ASTIGMATISM, COMA = (np.eye(10)[j - 1] for j in (4, 6, 8))
TRUTH = np.array([0.8, 0.05, -0.03, 120])


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_defocus_has_no_angle_until_a_pair_gives_it_one(noise):
    references = [optic(DEFOCUS), optic(COMA)]
    measured = [seen(terms, at(TRUTH), noise * random(10)) for terms in (DEFOCUS, COMA)]
    with pytest.raises(ValueError, match="pupil's angle:.*out of vary, or add a pair"):
        fit_pupil(references[0], measured[0])
    with pytest.raises(ValueError, match="pupil's center and angle:"):
        fit_pupil(references[0], measured[0], remove=3)
    fixed = fit_pupil(
        references[0], measured[0], vary=("radius", "center"), guess=Pupil(0.7, angle=120)
    )
    for fit in (fixed, fit_pupil(references, measured)):
        assert_allclose(numbers(fit.pupil), TRUTH, rtol=0, atol=1e-9 + 200 * noise)


def test_an_angle_that_is_lost_in_the_noise_is_refused():
    terms = DEFOCUS + 1e-6 * COMA
    with pytest.raises(ValueError, match="angle: its effect is lost"):
        fit_pupil(optic(terms), seen(terms, Pupil(0.8), 1e-3 * random(10)))


@pytest.mark.parametrize(
    ("terms", "fold"), [(ASTIGMATISM[:6], 2), (ASTIGMATISM, 2), (np.eye(36)[35] + np.eye(36)[3], 7)]
)
@pytest.mark.parametrize("angle", [100, -50])
def test_of_equally_good_answers_the_nearest_is_returned(terms, fold, angle):
    measured = seen(terms, at(TRUTH), 1e-5 * random(len(terms)))
    with pytest.warns(UserWarning, match=f"{fold} pupils fit equally well"):
        fit = fit_pupil(optic(terms), measured, guess=Pupil(0.8, angle=angle))
    turns = round((angle - 120) * fold / 360)
    assert fit.pupil.angle.value == pytest.approx(120 + 360 / fold * turns, abs=0.02)


@pytest.mark.filterwarnings("ignore:.*fit equally well")  # as all do when none fits
def test_a_poor_fit_says_so_and_whether_a_mirror_would_mend_it():
    reference = optic(random(36))
    with pytest.warns(UserWarning, match=r"mirrored Pupil\(radius=0.8 m.*angle=120.*flip_x=True"):
        fit_pupil(reference, seen(random(36), at(TRUTH, flip_x=True)), extrapolate=True)
    with pytest.warns(UserWarning, match="fit is poor: it leaves"):
        fit_pupil(reference, optic(random(36, 1), 0.9), vary="angle")
    with pytest.warns(UserWarning, match="exactly zero.*remove="):
        fit_pupil(reference, transform_wfe(reference, at(TRUTH), remove=[36]))


def test_equal_answers_are_found_when_the_symmetry_is_off_the_references_centre():
    terms = projection(3, UNIT, Pupil(1, (0.1, 0))) @ (ASTIGMATISM + DEFOCUS / 2)
    with pytest.warns(UserWarning, match="2 pupils"):
        fit_pupil(optic(terms), seen(terms, Pupil(0.6, angle=20)))


def test_a_lone_twin_of_an_exact_fit():
    reference = optic(np.array([0, 0, 0, 35, -22, 41]))
    with pytest.warns(UserWarning, match="2 pupils"):
        fit = fit_pupil(reference, transform_wfe(reference, radius=0.8, angle=100))
    assert_allclose(numbers(fit.pupil), [0.8, 0, 0, -80], atol=1e-9)


def test_a_covariance_that_the_misfit_belies_warns():
    measured = seen(random(21), at(TRUTH), 1e-3 * random(21, 1))
    with pytest.warns(UserWarning, match="error bars are too small"):
        fit_pupil(optic(random(21)), measured, covariance=np.eye(21) * (1e-4 * u.nm) ** 2)


def test_a_result_beyond_the_rim_needs_extrapolate():
    truth = np.array([1, 0.05, 0, 10])
    arguments = optic(random(21)), seen(random(21), at(truth))
    with pytest.raises(PupilOverflowError, match="extrapolate=True"):
        fit_pupil(*arguments)
    assert_allclose(numbers(fit_pupil(*arguments, extrapolate=True).pupil), truth, atol=1e-9)
    assert (
        fit_pupil(arguments[0], seen(random(21), Pupil(1, angle=33))).pupil.angle.round(9).value
        == 33
    )


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"vary": "centre"}, ValueError, "vary"),
        ({"vary": []}, ValueError, "vary"),
        ({"guess": Pupil([1, 1])}, ValueError, "one Pupil"),
        ({"guess": Pupil(1, obscuration=0.2)}, ValueError, "same region"),
        ({"measured": [optic(COMA)] * 2}, ValueError, "equal length"),
        ({"measured": optic(COMA[:4])}, ValueError, "do not determine the pupil's"),
        ({"measured": COMA}, TypeError, "measured must be"),
        ({"reference": optic(0 * COMA)}, ValueError, "do not determine"),
        ({"covariance": np.eye(10)}, u.UnitsError, "covariance"),
        ({"covariance": np.eye(9) * u.nm**2}, ValueError, "shape"),
        ({"covariance": np.zeros((10, 10)) * u.nm**2}, ValueError, "no noise"),
    ],
)
def test_bad_registrations(keywords, error, message):
    with pytest.raises(error, match=message):
        fit_pupil(**{"reference": optic(COMA), "measured": optic(COMA)} | keywords)


RING = 0.62 * np.c_[np.cos(np.arange(7) * 0.9), np.sin(np.arange(7) * 0.9)]


@pytest.mark.parametrize(
    "whole", [UNIT, Pupil(1.2, (0.05, 0), 20, **FORMS[3]), Pupil(1, obscuration=0.2)]
)
@pytest.mark.parametrize("remove", [0, 3])
def test_parts_with_their_own_piston_and_tilt_give_the_whole(whole, remove):
    terms, parts = random(28), []
    for i, (x, y) in enumerate(RING):
        region = [{}, {"obscuration": 0.4}, {"outline": "hexagon"}][i % 3]
        ratio, radius = np.cos(np.radians(5 * i)), 0.2 + 0.02 * i
        part = (
            projection(6, whole, Pupil(radius, (x, y), 30 * i, axis_ratio=ratio, **region)) @ terms
        )
        part[:remove] = 100 * random(remove, i)
        placed = {"shift_x": x, "shift_y": y, "rotation": 30 * i, "inclination_x": 5 * i}
        parts.append(optic(part[: 28 - 2 * i], radius, **region, **placed))
    fit = stitch_wfe(parts, whole, 28, remove=remove)
    terms[:remove] = 0
    assert_allclose(fit.wfe.orthonormal_coefficients.value, terms, rtol=0, atol=1e-9)
    assert fit.residual.shape == (7, 28)
    assert fit.residual_rms < 1e-12 * u.nm


def test_stitched_segments_are_the_fit_of_their_map():
    aperture = poppy.MultiHexagonAperture(rings=1, center=True)
    segments = SegmentedWFE(aperture, random(70).reshape(7, 10) * u.nm)
    fit, sampled = stitch_wfe(segments, Pupil(1.7), 10), fit_wfe(segments, Pupil(1.7), 10, npix=999)
    assert_allclose(fit.wfe.coefficients.value, sampled.wfe.coefficients.value, atol=0.01)
    assert_allclose(fit.aperture_coefficients.value, sampled.aperture_coefficients.value, atol=0.01)
    assert fit.residual_rms.value == pytest.approx(sampled.residual_rms.value, rel=3e-3)
    assert_allclose(fit.residual, (segments - fit.wfe).orthonormal_coefficients, atol=1e-13)


def test_the_stitched_covariance_is_the_scatter():
    pupils, noise = Pupil(0.25, RING[:5]), random(300 * 30).reshape(300, 5, 6) * u.nm
    results = [stitch_wfe(SegmentedWFE(pupils, each), UNIT, 8, remove=3) for each in noise]
    stated = np.mean([np.diag(fit.covariance.value) for fit in results], axis=0)
    assert_allclose(
        np.var([fit.wfe.coefficients.value for fit in results], axis=0), stated, rtol=0.25
    )


def test_bad_stitches():
    part = optic(random(6), 0.5)
    for arguments, error, message in (
        (([part], UNIT, 7), ValueError, "do not determine Z7.*nterms=6"),
        (([part], Pupil(0.4), 6), PupilOverflowError, r"parts\[0\]"),
        (([], UNIT, 6), ValueError, "empty"),
        (([part, 5], UNIT, 6), TypeError, r"parts\[1\]"),
        (([part], Pupil([1, 2]), 6), ValueError, "one Pupil"),
        (([part], UNIT, 10**6), ValueError, "limit"),
    ):
        with pytest.raises(error, match=message):
            stitch_wfe(*arguments)
    with pytest.warns(UserWarning, match="recenter=False"):
        stitch_wfe(transform_wfe(optic(random(6)), Pupil(0.3, RING)), UNIT, 6)
