"""Natural calls at the edge with poppy give the right answer or an error, never a plausible one."""

import re

import astropy.units as u
import numpy as np
import poppy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import drawn_by_poppy, on_plane, projection, random, rule

from poppy_zerntx import (
    FastZernikeWFE,
    Pupil,
    PupilOverflowError,
    ZernikeApertureTransform,
    ZernikeWarning,
    read_wfe,
    rotate_pupil,
    scale_pupil,
    transform_wfe,
    translate_pupil,
    write_wfe,
)

TERMS = [0, 0, 0, 35, -22, 41] * u.nm
WAVE = poppy.Wavefront(npix=48, diam=2.2 * u.m)
BOTH = pytest.mark.parametrize("make", [transform_wfe, ZernikeApertureTransform])


def plain(**keywords):
    return poppy.ZernikeWFE(coefficients=TERMS, radius=1, **keywords)


def fast(**keywords):
    return FastZernikeWFE(orthonormal_coefficients=random(15) * u.nm, radius=1, **keywords)


@BOTH
@pytest.mark.parametrize(("radius", "center"), [(0.3, (0.65, 0)), (0.4, (0.1, -0.4))])
def test_the_grid_holds_a_shifted_pupil(make, radius, center):
    optic = make(plain(), radius=radius, center=center, recenter=False, aperture_stop=True)
    system = poppy.OpticalSystem(npix=256)
    system.add_pupil(optic)
    wave = system.input_wavefront()
    lit = optic.get_transmission(wave).sum() * wave.pixelscale.value**2
    assert lit == pytest.approx(np.pi * radius**2, rel=0.005)
    sampled, scale = optic.sample(npix=256, return_scale=True)
    assert sampled.sum() * scale.value**2 == pytest.approx(np.pi * radius**2, rel=0.005)
    assert optic.to_wavefront(1e-6, 8).diam == 2 * radius * u.m


@pytest.mark.parametrize("start", [{"radius": 0.5}, {"pupil": Pupil(0.5, flip_x=True)}])
def test_assigning_radius_center_and_angle_moves_the_pupil(start):
    live = ZernikeApertureTransform(plain(), **start)
    live.center, live.angle, live.radius = (20, -10) * u.cm, 30, 0.6
    pupil = Pupil(0.6, (0.2, -0.1), 30, flip_x="pupil" in start)
    assert (live.pupil, live.angle, live.radius) == (pupil, 30 * u.deg, 0.6 * u.m)
    assert_array_equal(live.center, pupil.center)
    assert_allclose(live.coefficients, projection(2, Pupil(1), pupil) @ TERMS, atol=1e-12)
    with pytest.raises(PupilOverflowError):
        live.center = (0.9, 0)
    assert live.pupil == pupil


LIVE = {"radius": 0.5, "center": (0.2, 0.1)}
FAST = {"coefficients": TERMS, "radius": 1}
SHARED = {"radius": 0.6, "aperture_stop": True, "shift_x": 0.2, "rotation": 9, "inclination_y": 30}


@pytest.mark.parametrize(
    ("name", "value"),
    {**SHARED, "center": (0, 0.3), "angle": 40, "output_radius": 0.9, "recenter": False}.items(),
)
def test_assigning_to_an_aperture_transform_is_as_building_it_so(name, value):
    live = ZernikeApertureTransform(plain(), **LIVE)
    before = live.get_phasor(WAVE)
    setattr(live, name, value)
    built = ZernikeApertureTransform(plain(), **LIVE | {name: value})
    assert_array_equal(live.get_phasor(WAVE), built.get_phasor(WAVE))
    assert not np.allclose(live.get_phasor(WAVE), before)


@pytest.mark.parametrize(("name", "value"), {**SHARED, "coefficients": [0, 1e-7]}.items())
def test_assigning_to_the_fast_optic_is_as_building_it_so(name, value):
    optic = FastZernikeWFE(**FAST)
    setattr(optic, name, value)
    built = FastZernikeWFE(**FAST | {name: value})
    assert_array_equal(optic.get_phasor(WAVE), built.get_phasor(WAVE))


def test_assignments_that_cannot_work_raise():
    live, optic = ZernikeApertureTransform(plain(), **LIVE, recenter=False), fast()
    for target, name, value, error in (
        (live, "wfe", plain(), AttributeError),
        (live, "shift_x", 1, ValueError),
        (live, "output_radius", 1, ValueError),
        (live, "extrapolate", "no", TypeError),
        (live, "coefficients", TERMS, AttributeError),
        (optic, "obscuration", 0.3, AttributeError),
        (optic, "outline", "hexagon", AttributeError),
        (optic, "aperture_stop", "False", TypeError),
        (optic, "radius", -1, ValueError),
    ):
        with pytest.raises(error):
            setattr(target, name, value)
    live.extrapolate, live.radius = True, 2
    with pytest.raises(PupilOverflowError):
        live.extrapolate = False
    assert live.extrapolate


def test_an_aperture_transform_reads_its_source_once_for_each_use():
    class Counting:
        radius, reads = 1 * u.m, 0

        @property
        def shift_x(self):
            self.reads += 1
            return 0.0

        def get_aberration_terms(self, wavelength):
            return TERMS

    source = Counting()
    live = ZernikeApertureTransform(source, **LIVE, recenter=False, aperture_stop=True)
    for use in (live.get_opd, live.get_transmission, live.get_phasor):
        source.reads = 0
        use(WAVE)
        assert source.reads == 1


@BOTH
def test_without_a_radius_the_pupil_keeps_the_region(make):
    ring, hexagon = fast(obscuration=0.6), fast(outline="hexagon")
    moved = make(ring, center=(0.02, 0), extrapolate=True)
    matrix = projection(4, Pupil(1, obscuration=0.6), Pupil(1, (0.02, 0), obscuration=0.6))
    assert moved.obscuration == 0.6
    assert_allclose(moved.orthonormal_coefficients.value, matrix @ random(15), atol=1e-12)
    turned = make(hexagon, angle=60)
    assert turned.outline == "hexagon"
    assert turned.rms().value == pytest.approx(hexagon.rms().value, rel=1e-13)
    assert make(hexagon, radius=0.5).outline == "circle"


def test_a_real_annulus_moved_by_a_micron(shared):
    rubin = read_wfe(shared("files/zemax_annular_lsst.txt"), radius=4.18)
    for optic in translate_pupil(rubin, [(0, 0), (1e-6, 0)], extrapolate=True):
        assert optic.orthonormal_coefficients[3].to_value(u.nm) == pytest.approx(80.35, abs=0.01)
    assert rotate_pupil(rubin, 60).obscuration == 0.612


@BOTH
def test_a_circle_over_the_obscuration_off_center_warns_of_the_pupil_that_keeps_it(make):
    ring = fast(obscuration=0.4)
    with pytest.warns(ZernikeWarning, match="covers the input's central obscuration") as caught:
        assert make(ring, radius=0.8, center=(0.01, 0), extrapolate=True).obscuration == 0
    advice = eval(re.search(r"pupil=(Pupil.*)\.$", str(caught[0].message))[1])
    assert advice == Pupil(0.8, (0.01, 0), obscuration=0.5)
    assert caught[0].filename == __file__
    assert make(ring, radius=0.8, extrapolate=True).obscuration == 0.5
    assert make(ring, radius=0.2, center=(0.9, 0), extrapolate=True).obscuration == 0


@pytest.mark.parametrize("region", [{}, {"obscuration": 0.5}, {"outline": "hexagon"}])
def test_orthonormal_coefficients_can_be_assigned(region):
    optic = fast(**region)
    assert len(optic.coefficients) == 15  # the circle's must not go stale
    terms = optic.orthonormal_coefficients
    terms[:3] = 0
    assert optic.orthonormal_coefficients[1] != 0
    optic.orthonormal_coefficients = terms
    x, y, weights = (np.tile(a, (len(a), 1)) for a in rule(4, **region))
    opd = drawn_by_poppy(poppy.ZernikeWFE("", optic.coefficients, 1, rotation=0), x, y)
    assert_allclose([np.sum(opd * weights * p) for p in (1, x, y)], 0, atol=1e-20)


@pytest.mark.parametrize(
    ("call", "cure"),
    [
        (lambda: transform_wfe(plain(), centre=(0, 0)), "center="),
        (lambda: scale_pupil(plain(), [], extrapolat=True), "extrapolate="),
        (lambda: rotate_pupil(plain(), 1, diameter=1), "half of it as radius="),
        (lambda: ZernikeApertureTransform(plain(), recentre=False), "recenter="),
        (lambda: ZernikeApertureTransform(plain(), flip_x=True), "belongs to the Pupil"),
        (lambda: FastZernikeWFE(radius=1, coeffs=[1]), "coefficients="),
        (lambda: FastZernikeWFE(diameter=1), "radius="),
        (lambda: FastZernikeWFE(radius=1, center=(0, 1)), "shift_x="),
        (lambda: FastZernikeWFE(radius=1, angle=1), "rotation="),
        (lambda: FastZernikeWFE(radius=1, xyzzy=1), "It takes aperture_stop"),
    ],
)
def test_a_misspelt_keyword_is_named(call, cure):
    with pytest.raises(TypeError, match=cure):
        call()


@pytest.mark.parametrize(
    "mask",
    [
        poppy.NgonAperture(nsides=3, radius=1),
        poppy.HexagonAperture(side=0.8),
        poppy.CompoundAnalyticOptic([poppy.CircularAperture(), poppy.SquareAperture(size=1.2)]),
    ],
)
def test_a_mask_of_another_shape(mask):
    source, pupil = plain(rotation=0), Pupil(0.3, (0.1, 0))
    source.circular_aperture = mask
    assert_allclose(transform_wfe(source, pupil).coefficients, expected_on(pupil), atol=1e-12)
    for call in (lambda: scale_pupil(source, radius=0.9), lambda: write_wfe(source, "a.ecsv")):
        with pytest.raises(PupilOverflowError, match=type(mask).__name__):
            call()


def expected_on(pupil):
    return projection(2, Pupil(1), pupil) @ TERMS


@BOTH
def test_a_thin_lens_is_a_source(make):
    lens = poppy.ThinLens(
        nwaves=-3, reference_wavelength=2 * u.um, shift_x=0.1, inclination_x=20, gray_pixel=False
    )
    pupil, new = Pupil(0.5, (0.2, 0.1), 30), make(lens, Pupil(0.5, (0.2, 0.1), 30))
    y, x = WAVE.coordinates()
    opd = new.get_opd(WAVE)
    expected = drawn_by_poppy(lens, *on_plane(pupil, x / 0.5, y / 0.5))
    assert_allclose(opd[opd != 0], expected[opd != 0], rtol=0, atol=1e-19)
    assert new.aperture_stop


class Mirrored:
    def get_coordinates(self, wave):
        y, x = super().get_coordinates(wave)
        return y + 0.1, -x


class Retarded:
    def get_transmission(self, wave):
        return super().get_transmission(wave) * (0.6 + 0.3j)


class FilledLater:
    def __init__(self, coefficients, **keywords):
        self.pupil_diam = 2
        super().__init__(name=None, verbose=True, oversample=1, interp_order=3, **keywords)
        self._default_display_size = 5 * u.m

    def get_opd(self, wave):
        self.coefficients = TERMS * wave.wavelength.to_value(u.um)
        return super().get_opd(wave)


@pytest.mark.parametrize("habit", [Mirrored, Retarded, FilledLater])
def test_subclasses_behave_as_poppys_do(habit):
    ours, theirs = (
        type("Optic", (habit, base), {})(**FAST, aperture_stop=True, rotation=10)
        for base in (FastZernikeWFE, poppy.ZernikeWFE)
    )
    assert_allclose(ours.get_phasor(WAVE), theirs.get_phasor(WAVE), rtol=0, atol=1e-14)
    assert_allclose(ours.sample(what="opd", npix=9), theirs.sample(what="opd", npix=9), atol=1e-21)


def test_an_optic_without_coefficients_says_so_when_it_is_used():
    optic = FastZernikeWFE(radius=1, obscuration=0.2)
    assert optic.coefficients is None
    assert "coefficients is missing" in str(optic)
    with pytest.raises(ValueError, match="coefficients is missing"):
        optic.get_opd(WAVE)


@BOTH
def test_print_shows_the_pupil(make):
    assert "radius=0.5 m, center=(0.2, 0.1) m" in str(make(plain(), **LIVE))
