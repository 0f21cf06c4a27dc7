"""An assignment takes effect or says what to do instead, and arrays are returned as copies."""

import copy
import re
import tracemalloc

import astropy.units as u
import numpy as np
import poppy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import projection, random

import poppy_zerntx as zt
from poppy_zerntx import Pupil, ZernikeWarning

COEFFICIENTS = 20 * random(10) * u.nm
WAVE = poppy.Wavefront(npix=16, diam=2.4)


def mirror(radius=1.2, **keywords):
    return zt.FastZernikeWFE("M1", COEFFICIENTS, radius, **keywords)


OPTICS = {
    "fast": mirror,
    "transform": lambda: zt.ZernikeApertureTransform(mirror(), scale=0.5),
    "field": lambda: zt.FieldWFE([COEFFICIENTS], Pupil(1.2), 1 * u.deg),
    "segments": lambda: zt.SegmentedWFE(Pupil([1.2]), [COEFFICIENTS]),
    "map": lambda: zt.ApertureTransform(mirror(), radius=0.6),
}


@pytest.mark.parametrize(
    ("kind", "statement", "advice"),
    [
        ("map", "optic.opd = 0", "source.opd"),
        ("map", "optic.amplitude = 0", "source.amplitude"),
        ("map", "optic.flip_y = True", "pupil = Pupil(..., flip_y="),
        ("fast", "optic.opd = 0", "ArrayOpticalElement"),
        ("transform", "optic.flip_x = True", "pupil = Pupil(..., flip_x="),
        ("transform", "optic.field_position = 0, 1", "source.field_position"),
        ("transform", "optic.field_coefficients = 0", "source.field_coefficients"),
        ("fast", "optic.axis_ratio = 0.5", "Pupil(..., axis_ratio=...) to transform_wfe"),
        ("fast", "optic.extrapolate = True", "ZernikeApertureTransform(optic)"),
        ("fast", "optic.field_position = 0, 1", "Only a FieldWFE"),
        ("field", "optic.convention = 'ansi'", "constructor"),
        ("segments", "optic.obscuration = 0.3", "SegmentedWFE on Pupil(..., obscuration="),
    ],
)
def test_a_statement_without_effect_warns_on_its_own_line(kind, statement, advice):
    optic = OPTICS[kind]()
    before = optic.get_phasor(WAVE)
    script = compile(f"\n{statement}", "script.py", "exec")
    with pytest.warns(ZernikeWarning, match=re.escape(advice)) as caught:
        exec(script, {"optic": optic, "u": u})
    assert [(each.filename, each.lineno) for each in caught] == [("script.py", 2)]
    assert_array_equal(optic.get_phasor(WAVE), before)


@pytest.mark.parametrize("kind", OPTICS)
def test_every_listed_name_exists_and_every_array_is_a_documented_copy(kind):
    optic = OPTICS[kind]()
    before = optic.get_phasor(WAVE)
    assert [name for name in dir(type(optic)) if not hasattr(type(optic), name)] == []
    for name in dir(optic):
        value, definition = getattr(optic, name), getattr(type(optic), name, None)
        is_public_array = name[0] != "_" and isinstance(value, np.ndarray)
        if is_public_array and definition and (kind, name) != ("fast", "coefficients"):
            assert definition.__doc__.startswith("Copy of"), name
            np.asarray(value)[...] = 7
            assert not np.array_equal(getattr(optic, name), value), name
    assert_array_equal(optic.get_phasor(WAVE), before)


def test_a_refused_step_changes_nothing():
    optic = mirror()
    with pytest.raises(ValueError, match="radius must be greater"):
        optic.radius *= -1
    assert optic.radius == 1.2 * u.m


@pytest.mark.parametrize("base", [zt.ZernikeApertureTransform, zt.ApertureTransform])
def test_a_subclass_may_declare_or_adjust_its_source(base):
    class Declared(base):
        source = wfe = None

    class Doubled(base):
        def __setattr__(self, name, value):
            super().__setattr__(name, 2 * value if name == "source" else value)

    plain = base(mirror(), radius=0.6)
    assert vars(plain)["source"] is plain.source
    declared = Declared(mirror(), radius=0.6)
    declared.wfe = declared.opd = declared.flip_x = "its own"
    assert_allclose(declared.get_opd(WAVE), plain.get_opd(WAVE))
    assert_allclose(Doubled(mirror(), radius=0.6).get_opd(WAVE), 2 * plain.get_opd(WAVE))


def test_a_copy_respects_slots_and_a_subclass_s_own_state():
    class Slotted(zt.FastZernikeWFE):
        __slots__ = ("serial",)

    class Forgetful(zt.FastZernikeWFE):
        def __getstate__(self):
            return vars(self) | {"serial": None}

    class Wrapping(zt.FastZernikeWFE):
        def __getstate__(self):
            return [vars(self)]

        def __setstate__(self, state):
            vars(self).update(state[0], serial=8)

    for kind, serial in ((Slotted, 7), (Forgetful, None), (Wrapping, 8)):
        optic = kind("M1", COEFFICIENTS, 1)
        optic.serial = 7
        twin = copy.copy(optic)
        twin.coefficients[3] = 0
        assert (type(twin), twin.serial, optic.coefficients[3]) == (kind, serial, COEFFICIENTS[3])


def test_a_subclass_s_hook_gives_its_wavefront_wherever_there_is_a_wavelength():
    class Singlet(zt.FastZernikeWFE):
        def get_aberration_terms(self, wavelength):
            return self.coefficients * wavelength.to_value(u.um)

    lens, wave = Singlet("L1", COEFFICIENTS, 1.2), poppy.Wavefront(2e-6, npix=16, diam=2.4)
    expected = poppy.ZernikeWFE("L1", 2 * COEFFICIENTS, 1.2, aperture_stop=True)
    assert_allclose(lens.get_opd(wave), expected.get_opd(wave), atol=1e-20)
    assert_allclose(lens.to_wavefront(2e-6, 16).wavefront, expected.get_phasor(wave), atol=1e-12)
    lens.aperture_stop = True
    assert_allclose(lens.get_phasor(wave), expected.get_phasor(wave), atol=1e-12)
    assert_allclose(lens.rms(2 * u.um), 2 * mirror().rms())
    assert_array_equal(lens.coefficients, COEFFICIENTS)
    assert repr(lens) == repr(mirror()).replace("FastZernikeWFE 'M1'", "Singlet 'L1'")


@pytest.mark.parametrize("method", ["rms", "peaktovalley"])
def test_a_statistic_warns_if_the_subclass_computes_its_own_opd(method):
    class Doubled(zt.FastZernikeWFE):
        def get_opd(self, wave):
            return 2 * super().get_opd(wave)

    with pytest.warns(ZernikeWarning, match="overrides get_opd.*ApertureTransform"):
        assert getattr(Doubled("M1", COEFFICIENTS, 1.2), method)() == getattr(mirror(), method)()


def test_the_proper_uses_of_a_copy_do_not_warn():
    optic, saved = OPTICS["transform"](), {}
    for step in range(3):
        center = optic.center
        center[0] += 5 * u.cm
        optic.center = center
        optic.center += (0, 2) * u.cm
        saved[step] = optic.center
        saved[float(optic.center.value[0])] = optic.radius
    assert type(saved[0]) is u.Quantity
    expected = projection(3, Pupil(1.2), Pupil(0.6, (0.15, 0.06))) @ COEFFICIENTS
    assert_allclose(optic.coefficients, expected, atol=1e-12)


@pytest.mark.parametrize("kind", OPTICS)
def test_every_attribute_that_cannot_be_assigned_says_what_to_do(kind):
    optic = OPTICS[kind]()
    for name in dir(type(optic)):
        if name[0] == "_" or name == "shape":
            continue
        if isinstance(getattr(type(optic), name, None), property):
            try:
                setattr(optic, name, getattr(optic, name))
            except AttributeError as error:
                assert re.match(f"{name} cannot be assigned. .{{30}}", str(error))  # noqa: PT017


@pytest.mark.parametrize("region", [{}, {"obscuration": 0.3}])
@pytest.mark.parametrize("is_read_first", [False, True])
def test_a_shallow_copy_has_its_own_coefficients(region, is_read_first):
    optic = zt.transform_wfe(mirror(), Pupil(1, **region))
    before = optic.orthonormal_coefficients
    assert not is_read_first or optic.coefficients[3] != 0
    twin = copy.copy(optic)
    twin.coefficients[3] = 0
    assert twin.coefficients[3] == 0
    assert_array_equal(optic.orthonormal_coefficients, before)


def test_a_transform_cannot_depend_on_itself():
    first = OPTICS["transform"]()
    second = zt.ZernikeApertureTransform(first, scale=0.5)
    for loop in (first, second, poppy.CompoundAnalyticOptic([second])):
        with pytest.raises(ValueError, match="create another ZernikeApertureTransform"):
            first.source = loop
    assert_allclose(second.rms(), zt.scale_pupil(mirror(), scale=0.25).rms())
    with pytest.warns(ZernikeWarning, match="until source is replaced. source must be"):
        first.source = COEFFICIENTS


@pytest.mark.parametrize("kind", ["fast", "transform", "field", "segments"])
@pytest.mark.parametrize("method", ["rms", "peaktovalley"])
def test_the_wavelength_of_a_statistic_is_validated(kind, method):
    statistic = getattr(OPTICS[kind](), method)
    for aperture in (poppy.CircularAperture(radius=0.5), np.ones((4, 4)), "mask.fits"):
        with pytest.raises(TypeError, match="aperture="):
            statistic(aperture)
    for wavelength in (-1e-6, np.nan, 3 * u.s):
        with pytest.raises((ValueError, u.UnitsError), match=r"^wavelength must"):
            statistic(wavelength)
    assert statistic(1 * u.um) == statistic()


@pytest.mark.parametrize("number", [0.8, [0.5, 0.8], np.array([0.5, 0.8])])
def test_a_bare_number_by_position_is_a_length_and_warns(number):
    with pytest.warns(ZernikeWarning, match="taken as a radius") as caught:
        results = [zt.scale_pupil(mirror(), number)]
    ratio, length = re.search(
        r"pass (scale=.*)\. To .* pass (.*)\.", str(caught[0].message)
    ).groups()
    names = {"zt": zt, "u": u, "wfe": mirror()}
    results += [eval(f"zt.scale_pupil(wfe, {advice})", names) for advice in (length, ratio)]
    results += [zt.scale_pupil(mirror(), radius=number), zt.scale_pupil(mirror(100 * u.cm), number)]
    radii = [np.ravel(result)[-1].radius.value for result in results]
    assert_allclose(radii, [0.8, 0.8, 0.96, 0.8, 0.8])


def test_the_overflow_of_a_bare_number_names_scale_first():
    with pytest.raises(zt.PupilOverflowError, match=r"^[^=]*scale=1.05.*extrapolate="):
        zt.scale_pupil(mirror(0.01), 1.05)


@pytest.mark.parametrize("dtype", ["f4", ">f4"])
def test_single_precision_geometry_means_its_decimals(dtype):
    outer, inner, offset, ratio, small = numbers = np.array([1.2, 0.8, 0.4, 0.3, 0.7], dtype)
    assert zt.transform_wfe(mirror(), radius=outer).radius == 1.2 * u.m
    assert zt.transform_wfe(mirror(small * u.m), radius=0.7).radius == 0.7 * u.m
    assert zt.transform_wfe(mirror(), radius=numbers * u.m)[0].radius == 1.2 * u.m
    touching = zt.ZernikeApertureTransform(mirror(), radius=inner, center=(offset, 0))
    assert touching.pupil == Pupil(0.8, (0.4, 0)) == Pupil(inner, (offset, 0))
    assert mirror(obscuration=ratio, shift_y=offset).pupil == Pupil(1.2, (0, 0.4), obscuration=0.3)


def test_to_fits_takes_an_assigned_placement_with_units():
    optic = OPTICS["transform"]()
    optic.shift_x, optic.shift_y, optic.rotation = 5 * u.cm, -20 * u.mm, 0.5 * np.pi * u.rad
    header = optic.to_fits(npix=8)[0].header
    assert_allclose([header[key] for key in ("SHIFTX", "SHIFTY", "ROTATION")], [0.05, -0.02, 90])
    assert optic.shift_x == 5 * u.cm


@pytest.mark.parametrize("placement", [{"shift_x": 0.6}, {"shift_y": -0.3}, {"rotation": 11}, {}])
def test_the_grid_of_segments_holds_them_all_and_survives_a_file(placement):
    aperture = poppy.MultiHexagonAperture(rings=1, flattoflat=1.0, **placement)
    optic = zt.SegmentedWFE.from_wfe(mirror(5), aperture, aperture_stop=True)
    width = optic.pupil_diam.to_value(u.m)
    transmission = optic.sample(npix=700, grid_size=width)
    assert transmission.mean() * width**2 == pytest.approx(6 * 3**0.5 / 2, rel=0.004)
    assert (optic.pupil_diam == aperture.pupil_diam) == (not placement)
    center = placement.get("shift_x", 0), placement.get("shift_y", 0)
    assert_allclose(zt.pupil_from_mask(optic).center.value, center, atol=0.01)
    for name in ("segments.fits", "segments.ecsv"):
        zt.write_wfe(optic, name)
        assert zt.read_wfe(name).pupil_diam == optic.pupil_diam


def test_a_fit_samples_more_than_6144_pixels_across():
    row = Pupil(0.01, [(-0.99, 0), (0.99, 0)])  # only a strip of the grid is evaluated
    fit = zt.fit_wfe(mirror(), row, 10, npix=16384)
    expected = projection(3, Pupil(1.2), row[1]) @ COEFFICIENTS
    assert_allclose(fit.orthonormal_coefficients[1], expected, atol=1e-9)


@pytest.mark.parametrize("optic", [mirror(), poppy.SineWaveWFE()], ids=["Zernike", "analytic"])
@pytest.mark.parametrize(
    "grid", [{"npix": 16385}, {"pixelscale": 1e-8}, {"pixelscale": 1e-320}, {"npix": 10**30}]
)
def test_a_grid_beyond_the_limit_is_refused_before_it_is_allocated(optic, grid):
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"limit of 16384 × 16384. Use a smaller npix"):
        zt.fit_wfe(optic, Pupil(1), 3, **grid)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6
