"""The defining identity, for every kind of source."""

import pickle
from functools import partial

import astropy.units as u
import numpy as np
import poppy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import drawn_by_poppy, on_plane, random, term

from poppy_zerntx import (
    FastZernikeWFE,
    Pupil,
    PupilOverflowError,
    ZernikeApertureTransform,
    rotate_pupil,
    scale_pupil,
    transform_wfe,
    translate_pupil,
)

TERMS = 20 * random(17) * u.nm
WAVE = poppy.Wavefront(npix=41, diam=4 * u.m)
ZERNIKE = {"basis_factory": poppy.zernike.zernike_basis}


def zernike_wfe(terms=TERMS, radius=2, **keywords):
    return poppy.ZernikeWFE(coefficients=terms, radius=radius, **keywords)


def assert_identity(new, source, pupil, wavelength=1 * u.um):
    wave = poppy.Wavefront(wavelength, npix=21, diam=2 * new.radius)
    y, x = np.array(wave.coordinates()) / new.radius.to_value(u.m)
    opd = new.get_opd(wave)
    inside = opd != 0
    assert inside.sum() > 200
    expected = drawn_by_poppy(source, *on_plane(pupil, x, y))
    assert_allclose(opd[inside], expected[inside], rtol=0, atol=1e-19)


SOURCES = {
    "plain": zernike_wfe(rotation=0),
    "placed": zernike_wfe(shift_x=0.3, shift_y=-20 * u.cm, rotation=0.4 * u.rad),
    "other units": zernike_wfe(TERMS.to(u.imperial.inch), 2000 * u.mm, shift_x=0),
    "inclined about x": zernike_wfe(rotation=25, shift_y=0.1, inclination_x=35),
    "inclined about y": zernike_wfe(rotation=0, inclination_y=-40),
    "parameterized": poppy.ParameterizedWFE(coefficients=TERMS, radius=2, rotation=9, **ZERNIKE),
    "parameterized and inclined": poppy.ParameterizedWFE(
        coefficients=TERMS,
        radius=2,
        inclination_y=30,
        basis_factory=partial(poppy.zernike.zernike_basis, outside=0),
    ),
}
PUPILS = [
    Pupil(0.8, (0.4, -0.3), 50),
    Pupil(0.8, (0.2, 0.3), -20, flip_x=True, axis_ratio=0.6, axis_angle=30),
    Pupil(0.9, (0.2, 0), 10, obscuration=0.3, flip_y=True),
    Pupil(0.9, (0.2, 0), 10, outline="hexagon"),
]


@pytest.mark.parametrize("make", [transform_wfe, ZernikeApertureTransform])
@pytest.mark.parametrize("pupil", PUPILS, ids=repr)
@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_the_defining_identity(source, pupil, make):
    before = pickle.dumps(source)
    new = make(source, pupil)
    assert new.coefficients.unit == source.coefficients.unit
    assert pickle.dumps(source) == before
    assert_identity(new, source, pupil)
    assert_identity(make(source, pupil, output_radius=3.25), source, pupil)


def test_a_source_inclined_past_90_degrees_is_mirrored():
    with pytest.warns(UserWarning, match="Inclinations"):
        source = zernike_wfe(rotation=10, inclination_y=150)
    assert_identity(transform_wfe(source, PUPILS[0]), source, PUPILS[0])


def test_a_flip_with_a_small_shift():
    pupil, source = Pupil(0.98, (-0.0068, -0.0110), flip_y=True), zernike_wfe(radius=1, rotation=0)
    assert_identity(transform_wfe(source, pupil), source, pupil)


@pytest.mark.parametrize("make", [transform_wfe, ZernikeApertureTransform])
def test_a_result_is_a_source(make):
    source = SOURCES["placed"]
    first = make(source, Pupil(1.5, (0.3, 0), 40, outline="hexagon"), recenter=False)
    assert_identity(make(first, PUPILS[0]), source, PUPILS[0])


def test_astigmatism_rotated_by_45_degrees_has_poppys_sign():
    turned = rotate_pupil(zernike_wfe(term(6) * u.nm), 45)
    assert_allclose(turned.coefficients.value, -term(5, 6), atol=1e-15)
    expected = zernike_wfe(term(6) * u.nm, rotation=-45).get_opd(WAVE)
    assert_allclose(turned.get_opd(WAVE), expected, rtol=0, atol=1e-22)


def test_a_shifted_tilt_stays_a_whole_disk():
    new = transform_wfe(zernike_wfe([0, 9] * u.nm, shift_x=0.6, aperture_stop=True))
    expected = zernike_wfe([0, 9] * u.nm, aperture_stop=True)
    assert_allclose(new.get_phasor(WAVE), expected.get_phasor(WAVE), rtol=0, atol=1e-15)


def test_poppy_keywords_place_the_result():
    placement = {"shift_x": 0.3, "rotation": 20}
    new = translate_pupil(zernike_wfe(), (0.5, 0), 1, name="patch", **placement)
    expected = zernike_wfe(new.coefficients, 1, **placement).get_opd(WAVE)
    assert_allclose(new.get_opd(WAVE), expected, rtol=0, atol=1e-19)
    assert new.name == "patch"


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"outline": "hexagon"},
        {"obscuration": 0.4},
        {"axis_ratio": 0.6},
        {"axis_ratio": 0.6, "axis_angle": -90},
        {"flip_x": True, "flip_y": True},
    ],
)
def test_recenter_false_overlays_the_source(form):
    source, pupil = SOURCES["placed"], Pupil(1, (0.5, -0.3), 35, **form)
    opd = transform_wfe(source, pupil, recenter=False).get_opd(WAVE)
    assert_allclose(opd[opd != 0], source.get_opd(WAVE)[opd != 0], rtol=0, atol=1e-19)
    share = 0.827 if pupil.outline == "hexagon" else pupil.axis_ratio * (1 - pupil.obscuration**2)
    assert np.mean(opd != 0) == pytest.approx(share * np.pi / 16, rel=0.05)


def test_a_batch_gives_nested_lists():
    source, pupils = SOURCES["placed"], Pupil([[0.5], [0.7]], [(0, 0), (0.4, 0), (0, 0.4)], 30)
    results = transform_wfe(source, pupils)
    assert [len(row) for row in results] == [3, 3]
    for i, j in np.ndindex(2, 3):
        assert_identity(results[i][j], source, pupils[i, j])
    assert transform_wfe(source, pupils[1], recenter=False)[2].shift_y == 0.4
    assert scale_pupil(source, radius=[]) == []


def test_stopping_down_keeps_the_obscuration():
    ring = FastZernikeWFE(orthonormal_coefficients=TERMS, radius=2, obscuration=0.3, shift_x=0.1)
    new = scale_pupil(ring, radius=1.8, recenter=False)
    assert new.obscuration == pytest.approx(1 / 3)
    opd = new.get_opd(WAVE)
    assert_allclose(opd[opd != 0], ring.get_opd(WAVE)[opd != 0], rtol=0, atol=1e-19)
    assert rotate_pupil(ring, [10, 20])[1].obscuration == 0.3
    assert translate_pupil(ring, (1.3, 0), 0.5).obscuration == 0
    assert [new.obscuration for new in scale_pupil(ring, radius=[1.2, 1.5])] == pytest.approx(
        [0.5, 0.4]
    )
    with pytest.raises(PupilOverflowError, match="within the input's central obscuration"):
        scale_pupil(ring, radius=0.5)


def test_a_source_on_poppys_hexikes():
    basis = poppy.zernike.hexike_basis
    source = poppy.ParameterizedWFE(coefficients=TERMS, radius=2, basis_factory=basis, rotation=15)
    for npix in (50, 200, 800):
        wave = poppy.Wavefront(npix=npix, diam=4 * u.m)
        opd = transform_wfe(source, radius=1.5, recenter=False).get_opd(wave)
        # poppy orthogonalizes on a hexagon whose edges are off by up to a pixel: 2 / npix radii.
        assert (opd - source.get_opd(wave))[opd != 0].std() < 2 / npix * opd[opd != 0].std()
    with pytest.raises(PupilOverflowError, match=r"1\.73205 m"):
        transform_wfe(source, radius=2)
    with pytest.raises(PupilOverflowError, match="hexagon has angle=15"):
        transform_wfe(source)


class Chromatic(poppy.ZernikeWFE):
    """Built as stpsf's Roman model is."""

    def get_aberration_terms(self, wavelength):
        return TERMS.to_value(u.m) * wavelength.to_value(u.um)

    def get_opd(self, wave):
        self.coefficients = self.get_aberration_terms(wave.wavelength) * u.m
        return super().get_opd(wave)


def test_a_chromatic_source_is_followed():
    source = Chromatic(radius=2)
    live = ZernikeApertureTransform(source, PUPILS[0])
    chained = ZernikeApertureTransform(live)
    for microns in (1, 2):
        same = zernike_wfe(TERMS * microns, rotation=0)
        for optic in (live, chained, transform_wfe(source, PUPILS[0], wavelength=microns * u.um)):
            assert_identity(optic, same, PUPILS[0], microns * u.um)
    assert source.coefficients is None
    assert live.rms(2e-6).value == pytest.approx(2 * live.rms(1e-6).value)
    assert live.matrix.shape == (21, 17)
    for call in (
        lambda: scale_pupil(source, radius=1),
        lambda: scale_pupil(live, radius=0.5),
        live.rms,
    ):
        with pytest.raises(ValueError, match="wavelength="):
            call()


def test_stpsfs_roman_model():
    roman = pytest.importorskip("stpsf.roman")
    source = roman.FieldDependentAberration(4096, 4096, radius=1.18)
    table = roman.WavelengthDependenceInterpolator(2, 210)
    for seed, wavelength in enumerate((1e-6, 2e-6)):
        table.set_aberration_terms(wavelength, 1e-9 * random(210, seed))
    source.add_field_point(2048, 2048, table)
    live = ZernikeApertureTransform(source, radius=0.6, center=(0.3, 0.2), angle=20, recenter=False)
    for wavelength in (1.2, 1.7) * u.um:
        wave = poppy.Wavefront(wavelength.to(u.m), npix=32, diam=2.4 * u.m)
        opd = live.get_opd(wave)
        assert opd.any()
        # poppy's factorial sums are good to 1e-9 of the peak at this order.
        assert_allclose(opd[opd != 0], source.get_opd(wave)[opd != 0], rtol=0, atol=1e-17)


class Doubled(poppy.ZernikeWFE):
    def get_opd(self, wave):
        return 2 * super().get_opd(wave)


def moved_after_building():
    wfe = zernike_wfe()
    wfe.radius = 3 * u.m
    return wfe


@pytest.mark.parametrize("make", [transform_wfe, ZernikeApertureTransform])
@pytest.mark.parametrize(
    ("source", "error", "message"),
    [
        (TERMS, TypeError, "transform_coefficients"),
        (poppy.SineWaveWFE(), TypeError, "SineWaveWFE"),
        (Doubled(coefficients=TERMS, radius=1), TypeError, "overrides get_opd"),
        (zernike_wfe(None), ValueError, "coefficients is missing"),
        (zernike_wfe([0, np.nan]), ValueError, "coefficients must be finite"),
        (zernike_wfe([0, 1j] * u.nm), TypeError, "complex"),
        (zernike_wfe(inclination_x=30), ValueError, "rotation=0"),
        (moved_after_building(), PupilOverflowError, "still masks"),
        *(
            (
                poppy.ParameterizedWFE(coefficients=TERMS, basis_factory=basis),
                TypeError,
                "basis_factory",
            )
            for basis in (
                partial(poppy.zernike.hexike_basis_wss, vertical=True),
                partial(poppy.zernike.hexike_basis, vertical=True),
                partial(poppy.zernike.zernike_basis, noll_normalize=False),
            )
        ),
    ],
)
def test_sources_that_would_be_misread(source, error, message, make):
    with pytest.raises(error, match=message):
        make(source)


@pytest.mark.parametrize("make", [transform_wfe, ZernikeApertureTransform])
@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"radius": 3}, PupilOverflowError, "extrapolate=True"),
        ({"center": (0.1, 0)}, PupilOverflowError, r"1\.9 m"),
        ({"pupil": 0.5}, TypeError, "pupil must be a Pupil"),
        ({"pupil": Pupil(1), "angle": 0}, TypeError, "not both"),
        ({"obscuration": 0.2}, TypeError, "obscuration belongs to the Pupil"),
        ({"output_radius": 0}, ValueError, "output_radius"),
        ({"recenter": False, "output_radius": 1}, ValueError, "output_radius"),
        ({"recenter": False, "shift_x": 1}, ValueError, "shift_x"),
        ({"recenter": False, "pupil": Pupil(1, flip_x=True)}, ValueError, "flipped"),
        (
            {"recenter": False, "pupil": Pupil(1, axis_ratio=0.5, axis_angle=9)},
            ValueError,
            "ellipse",
        ),
        ({"extrapolate": "no"}, TypeError, "extrapolate"),
        ({"centre": (0, 0)}, TypeError, "centre"),
    ],
)
def test_bad_requests(keywords, error, message, make):
    with pytest.raises(error, match=message):
        make(zernike_wfe(), **keywords)


def test_a_snapshot_shares_nothing_with_its_source():
    source = FastZernikeWFE(coefficients=TERMS, radius=1)
    new = transform_wfe(source)
    new.coefficients *= 2
    new.radius *= 2
    assert_array_equal(source.coefficients, TERMS)
    assert source.radius == 1 * u.m
