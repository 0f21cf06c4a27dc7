"""The calls that a poppy user tries first give the right answer, or advice that leads to it."""

import re

import astropy.units as u
import numpy as np
import poppy
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from oracles import projection, random

import poppy_zerntx as zt
from poppy_zerntx import Pupil, ZernikeApertureTransform, ZernikeWarning

COEFFICIENTS = 20 * random(15) * u.nm
BOTH = pytest.mark.parametrize("make", [zt.transform_wfe, ZernikeApertureTransform])


def mirror(**keywords):
    return poppy.ZernikeWFE("M1", COEFFICIENTS, 120 * u.cm, **keywords)


def expected_on(pupil, source=None):
    return projection(4, source or Pupil(1.2), pupil) @ COEFFICIENTS


def psf(*optics):
    system = poppy.OpticalSystem(npix=64)
    for optic in optics:
        system.add_pupil(optic)
    system.add_detector(0.05, fov_pixels=9, oversample=1)
    return system.calc_psf(1e-6)[0].data


@BOTH
@pytest.mark.parametrize("scale", [0.6, 60 * u.percent])
def test_scale_is_a_ratio_of_radii(make, scale):
    result = make(mirror(shift_x=0.1), scale=scale, center=(0.3, -0.1), angle=25)
    expected = expected_on(Pupil(0.72, (0.3, -0.1), 25), Pupil(1.2, (0.1, 0)))
    assert_allclose(result.coefficients, expected, atol=1e-12)
    assert result.radius.to_value(u.m) == pytest.approx(0.72)


def test_every_helper_takes_scale():
    for result, pupil in (
        (zt.scale_pupil(mirror(), scale=0.8), Pupil(0.96)),
        (zt.scale_pupil(mirror(), radius=0.8), Pupil(0.8)),
        (zt.translate_pupil(mirror(), (0.1, 0.2), scale=0.5), Pupil(0.6, (0.1, 0.2))),
        (zt.rotate_pupil(mirror(), 40, scale=0.5), Pupil(0.6, angle=40)),
    ):
        assert_allclose(result.coefficients, expected_on(pupil), atol=1e-12)
    titles = [
        zt.plot_transform(mirror(), **size)[1].get_title()
        for size in ({"scale": 0.5}, {"radius": 0.6})
    ]
    assert titles[0] == titles[1]


def test_an_array_of_scales_keeps_the_physical_obscuration():
    annulus = Pupil(1.2, obscuration=0.3)
    source = zt.FastZernikeWFE(orthonormal_coefficients=COEFFICIENTS, radius=1.2, obscuration=0.3)
    for scale, result in zip((0.5, 0.9), zt.scale_pupil(source, scale=[0.5, 0.9]), strict=True):
        expected = expected_on(Pupil(1.2 * scale, obscuration=0.3 / scale), annulus)
        assert_allclose(result.orthonormal_coefficients, expected, atol=1e-11)


@pytest.mark.parametrize("start", [{"radius": 0.3}, {"pupil": Pupil(0.3, flip_x=True)}])
def test_an_assigned_scale_follows_the_input_radius(start):
    source = zt.FastZernikeWFE("M1", COEFFICIENTS, 1.2)
    optic = ZernikeApertureTransform(source, **start)
    assert optic.scale == pytest.approx(0.25)
    optic.scale = 0.5
    optic.center = (0.2, -0.1)
    for radius in (1.2, 2):
        source.radius = radius
        pupil = Pupil(radius / 2, (0.2, -0.1), flip_x="pupil" in start)
        assert (optic.pupil, optic.scale) == (pupil, 0.5)
        assert_allclose(optic.coefficients, expected_on(pupil, Pupil(radius)), atol=1e-12)
    optic.radius = 0.8
    source.radius = 1.6
    assert (optic.radius, optic.scale) == (0.8 * u.m, 0.5)


def test_the_transform_notices_a_moved_input_or_mask():
    source = mirror(shift_x=0)
    optic = ZernikeApertureTransform(source, scale=0.5, center=(0.5, 0))
    assert_allclose(optic.coefficients, expected_on(optic.pupil), atol=1e-12)
    source.shift_x = 0.1
    expected = expected_on(optic.pupil, Pupil(1.2, (0.1, 0)))
    assert_allclose(optic.coefficients, expected, atol=1e-12)
    source.circular_aperture = poppy.CircularAperture(radius=0.7)
    with pytest.raises(zt.PupilOverflowError):
        optic.rms()


MISTAKES = {
    "scale and radius": (lambda: zt.scale_pupil(mirror(), 1, scale=1), "either scale or radius"),
    "scale and pupil": (lambda: zt.transform_wfe(mirror(), Pupil(1), scale=1), "pupil or scale"),
    "a length as scale": (lambda: zt.scale_pupil(mirror(), scale=1 * u.m), "length as radius="),
    "a negative scale": (lambda: zt.scale_pupil(mirror(), scale=-1), "^scale must be greater"),
    "no size": (lambda: zt.scale_pupil(mirror()), "radius=, a length, or scale="),
    "scale of a new optic": (lambda: zt.FastZernikeWFE(scale=0.8), r"transform_wfe\(wfe, scale="),
    "x and y apart": (lambda: zt.translate_pupil(mirror(), 0.1, 0), r"center=\(x, y\)"),
    "x and y of a Pupil": (lambda: Pupil(1, 0.1, 0.2), r"center=\(x, y\)"),
    "a diameter": (lambda: Pupil(diameter=6 * u.mm), "half of it as radius="),
    "a wavelength for a wave": (lambda: zt.transform_wfe(mirror()).get_opd(6e-7), "not 6e-07"),
    "an optic's convention": (lambda: zt.to_table(mirror(), input_convention="ansi"), "Leave it"),
}


@pytest.mark.parametrize(("call", "advice"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_gets_its_fix(call, advice):
    with pytest.raises((TypeError, ValueError, u.UnitsError), match=advice):
        call()


@BOTH
def test_the_repr_tells_a_transform_from_a_placement(make):
    eye = poppy.ZernikeWFE("eye", COEFFICIENTS.to(u.m), 3 * u.mm)
    decentered = repr(make(eye, radius=2 * u.mm, center=(0.4, 0) * u.mm, angle=30))
    shifted = repr(make(eye, radius=2 * u.mm, shift_x=0.4 * u.mm, rotation=30))
    assert re.search(r"transformed .*radius=2 mm, center=\(0.4, 0\) mm, angle=30 deg", decentered)
    assert not re.search("shift_x|rotation|placed", decentered)
    assert "placed in the beam with shift_x=0.4 mm, rotation=30 deg" in shifted
    assert not re.search("center|angle", shifted)


def test_the_repr_forgets_the_transform_when_coefficients_are_assigned():
    optic = zt.transform_wfe(mirror(), scale=0.5, center=(0.1, 0), name="beam")
    optic.coefficients = [0, 5e-8]
    expected = "<FastZernikeWFE 'beam': 2 coefficients, 50 nm RMS, on Pupil(radius=0.6 m)>"
    assert repr(optic) == expected


@pytest.mark.parametrize(
    ("convention", "size"), [("ansi", 6), ("OSA", 6), ("fringe", 9), ("fringe", 37)]
)
def test_a_plain_array_is_listed_in_its_own_convention(convention, size):
    values = random(size) * u.um
    with pytest.warns(ZernikeWarning, match="taken to be in Noll's") as caught:
        zt.to_table(values, convention=convention, truncate=True)
    advised = re.search(r"input_convention='(\w+)'", str(caught[0].message))[1]
    table = zt.to_table(values, convention=convention, input_convention=advised)
    assert_allclose(table["value"], values)


def test_input_convention_converts_arrays_and_dicts():
    for defocus in ([0, 0, 0, 0, 0.4, 0] * u.um, {4: 0.4 * u.um}):
        table = zt.to_table(defocus, input_convention="osa")
        assert (table["name"][3], table["value"][3]) == ("defocus", 0.4 * u.um)
    table = zt.to_table({4: 0.4 * u.um}, convention="ansi", input_convention="noll")
    assert (table["name"][4], table["value"][4]) == ("defocus", 0.4 * u.um)


def test_two_decentered_optics_are_added_on_one_pupil():
    cornea = zt.FastZernikeWFE(coefficients={11: 300 * u.nm}, radius=3 * u.mm)
    lens = zt.FastZernikeWFE(coefficients={11: -300 * u.nm}, radius=3 * u.mm, shift_x=0.4 * u.mm)
    with pytest.raises(zt.PupilOverflowError, match="same Pupil to both") as caught:
        cornea + lens
    advice = re.search(r"both: (.*?\))\. ", str(caught.value))[1]
    total = eval(advice, vars(zt) | {"a": cornea, "b": lens, "pupil": Pupil(2.5 * u.mm)})
    assert total.rms().to_value(u.nm) == pytest.approx(163.3, abs=0.05)


DERIVED = {
    "transform": lambda wfe: ZernikeApertureTransform(wfe, scale=0.5),
    "named transform": lambda wfe: ZernikeApertureTransform(wfe, scale=0.5, name="beam"),
    "snapshot": lambda wfe: zt.transform_wfe(wfe, scale=0.5),
    "sum": lambda wfe: zt.transform_wfe(wfe) + wfe,
    "fit": lambda wfe: zt.fit_wfe(wfe, Pupil(1), 6, npix=32).wfe,
    "segments": lambda wfe: zt.SegmentedWFE.from_wfe(wfe, Pupil(0.4, [(0.5, 0), (-0.5, 0.1)])),
}


@pytest.mark.parametrize("derive", DERIVED.values(), ids=DERIVED)
def test_a_name_that_is_not_ascii_reaches_no_fits_header(derive):
    optic = derive(poppy.ZernikeWFE("M1 (λ/20)\n", COEFFICIENTS, 1.2))
    assert_array_equal(psf(optic), psf(derive(mirror())))
    assert optic.to_fits(npix=8)[0].header["OPTIC"] == optic.name
    assert optic.name == "beam" or "M1 (λ/20)" in zt.plot_wfe(optic)[0].get_title()
    for wrapper in (poppy.TipTiltStage, poppy.InverseTransmission):
        wrapped, reference = wrapper(optic), wrapper(derive(mirror()))
        wrapped.pupil_diam = reference.pupil_diam = 3 * u.m
        assert_array_equal(psf(wrapped), psf(reference))
    assert_array_equal(in_a_fresnel_system(optic), in_a_fresnel_system(derive(mirror())))
    assert_array_equal(in_an_instrument(optic), in_an_instrument(derive(mirror())))
    optic.name = "Spiegel für M1"
    assert_array_equal(psf(optic), psf(derive(mirror())))


@pytest.mark.parametrize(
    "aperture",
    [poppy.MultiHexagonAperture(rings=2), poppy.MultiCircularAperture(rings=1)],
)
def test_segments_keep_their_apertures_grid(aperture):
    flat = zt.FastZernikeWFE(coefficients=[0], radius=9)
    for optic in (zt.SegmentedWFE(aperture, {1: 0}), 2 * zt.SegmentedWFE.from_wfe(flat, aperture)):
        assert_array_equal(psf(poppy.CompoundAnalyticOptic([aperture, optic])), psf(aperture))
        assert zt.pupil_from_mask(optic).center[0].value == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("aperture_stop", [False, True])
def test_single_precision_keeps_the_phase_beside_a_large_piston(aperture_stop):
    thick = {"coefficients": [1e-2, 0, 0, 50e-9], "radius": 0.9, "aperture_stop": aperture_stop}
    wave = poppy.Wavefront(npix=64, diam=2)
    theirs = poppy.ZernikeWFE(**thick)
    phasor, opd = theirs.get_phasor(wave), theirs.get_opd(wave)
    with poppy.conf.set_temp("double_precision", False):
        ours = zt.FastZernikeWFE(**thick)
        assert ours.get_phasor(wave).dtype == np.complex64
        assert np.abs(ours.get_phasor(wave) - phasor).max() < 1e-6
        assert np.abs(ours.get_opd(wave) - opd).max() < 1e-15


def test_assigning_circular_aperture_says_what_to_do():
    for optic in (
        zt.transform_wfe(mirror()),
        ZernikeApertureTransform(mirror()),
        zt.FieldWFE([COEFFICIENTS], Pupil(1.2), 1),
        zt.SegmentedWFE(Pupil([1.2]), [COEFFICIENTS]),
    ):
        with pytest.raises(AttributeError, match="aperture_stop = True"):
            optic.circular_aperture = poppy.CircularAperture(radius=1.2)
        optic.aperture_stop = True
        stop = poppy.CircularAperture(radius=1.2, gray_pixel=False)
        assert_allclose(psf(optic), psf(stop, mirror()), atol=1e-15)


FIXED_PUPIL = {
    "FastZernikeWFE": lambda: zt.transform_wfe(mirror()),
    "FieldWFE": lambda: zt.FieldWFE([COEFFICIENTS], Pupil(1.2), 1),
    "SegmentedWFE": lambda: zt.SegmentedWFE(Pupil([1.2]), [COEFFICIENTS]),
}


@pytest.mark.parametrize("kind", FIXED_PUPIL)
def test_assigning_an_attribute_of_the_transform_warns_and_the_advice_works(kind):
    optic = FIXED_PUPIL[kind]()
    chosen = {"scale": 0.5, "center": (0.3, -0.1), "angle": 25}
    others = {"output_radius": 2, "recenter": False, "remove": [1]}
    if kind == "SegmentedWFE":
        others |= {"radius": 0.5, "pupil": Pupil(0.5)}
    for name, value in (chosen | others).items():
        with pytest.warns(ZernikeWarning, match=f"{name} has no effect on a {kind}") as caught:
            setattr(optic, name, value)
        assert getattr(optic, name) == value
        delattr(optic, name)
        assert not hasattr(optic, name)

    advice = re.search(r"Create a (.*), and assign", str(caught[0].message))[1]
    transform = eval(advice, vars(zt) | {"optic": optic, "whole_pupil": Pupil(1.2), "nterms": 15})
    for name, value in chosen.items():
        setattr(transform, name, value)
    assert_allclose(transform.coefficients, expected_on(Pupil(0.6, (0.3, -0.1), 25)), atol=1e-10)


@pytest.mark.filterwarnings("error")
def test_a_subclass_may_have_a_scale_of_its_own():
    class Scaled(zt.FastZernikeWFE):
        pass

    optic = Scaled(coefficients=COEFFICIENTS, radius=1.2)
    optic.scale = 2
    assert optic.scale == 2


def write_map(**cards):
    opd = mirror().sample(what="opd", npix=48, grid_size=2.4)
    fits.writeto("map.fits", opd, fits.Header({"BUNIT": "m", **cards}), overwrite=True)


def test_a_map_with_only_pixelscl_names_it():
    write_map(PIXELSCL=0.05)
    for call in (zt.read_map, zt.pupil_from_mask, lambda path: zt.fit_wfe(path, Pupil(1.2), 15)):
        with pytest.raises(ValueError, match=r"PIXELSCL = 0.05.*pass pixelscale=0.05"):
            call("map.fits")
    fit = zt.fit_wfe("map.fits", Pupil(1.2), 15, pixelscale=0.05)
    assert_allclose(fit.wfe.coefficients.to(u.nm), COEFFICIENTS)


def test_two_pixel_scales_that_disagree_warn():
    write_map(PIXELSCL=0.1, PUPLSCAL=0.05)
    assert poppy.OpticalSystem().add_pupil(opd="map.fits").pixelscale.value == 0.1
    with pytest.warns(ZernikeWarning, match="PUPLSCAL = 0.05 and PIXELSCL = 0.1.*add_pupil"):
        assert zt.read_map("map.fits", fill=0).pixelscale.value == 0.05
    write_map(PIXELSCL=0.05, PUPLSCAL=0.05)
    assert_allclose(zt.fit_wfe("map.fits", Pupil(1.2), 15).wfe.coefficients.to(u.nm), COEFFICIENTS)


def test_an_optic_without_an_opd_says_so():
    with pytest.warns(ZernikeWarning, match=r"\(ConicLens\) has no OPD in poppy") as caught:
        zt.fit_wfe(poppy.fresnel.ConicLens(0.5 * u.m), Pupil(1e-3), 4, npix=32)
    assert len(caught) == 1


def in_an_optical_system(optic):
    return psf(poppy.CircularAperture(radius=0.9), optic)


def in_a_fresnel_system(optic):
    system = poppy.FresnelOpticalSystem(pupil_diameter=1.8 * u.m, npix=64, beam_ratio=0.5)
    system.add_optic(poppy.CircularAperture(radius=0.9))
    system.add_optic(optic)
    system.add_optic(poppy.QuadraticLens(20 * u.m))
    system.add_optic(poppy.ScalarTransmission(), distance=20 * u.m)
    return system.calc_psf(1e-6)[0].data


def in_an_instrument(optic):
    instrument = poppy.Instrument()
    instrument.pupil = poppy.CompoundAnalyticOptic([poppy.CircularAperture(radius=0.9), optic])
    return instrument.calc_psf(monochromatic=1e-6, fov_pixels=9, oversample=1)[0].data


@pytest.mark.parametrize("propagate", [in_an_optical_system, in_a_fresnel_system, in_an_instrument])
@pytest.mark.parametrize("listing", [None, "files/zemax_des.txt"])
def test_the_transform_gives_the_psf_of_poppys_own_optic(propagate, listing, shared):
    source = zt.read_wfe(shared(listing), radius=1.2) if listing else mirror()
    optic = ZernikeApertureTransform(source, scale=0.8, center=(0.2, -0.1), angle=30)
    # poppy moves the wavefront instead of the pupil, so its shift and rotation are the inverse.
    shift = -complex(0.2, -0.1) * np.exp(-1j * np.radians(30))
    placement = {"shift_x": shift.real, "shift_y": shift.imag, "rotation": -30}
    theirs = poppy.ZernikeWFE("", source.coefficients, 1.2, **placement)
    if propagate is in_an_instrument:
        optic.pupil_diam = 1.8  # a compound optic takes the widest grid of its parts
    expected = propagate(theirs)
    assert np.abs(propagate(optic) - expected).max() < 1e-11 * expected.max()
