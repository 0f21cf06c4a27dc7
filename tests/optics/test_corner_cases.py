"""The less usual operands, assignments and arguments of the optics."""

import astropy.units as u
import numpy as np
import poppy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import grid, projection, random

import poppy_zerntx as zt
from poppy_zerntx import ApertureTransform, Pupil, ZernikeApertureTransform, ZernikeWarning

NM = 20 * random(10) * u.nm
TABLE = random((3, 10), 1) * u.nm
WAVE = poppy.Wavefront(npix=12, diam=1.2)
X, Y = grid(WAVE.shape, 0.1)
TWO = Pupil(0.3, [(0.4, 0.1), (-0.4, 0.05)])


def mirror(radius=1.2, **keywords):
    return zt.FastZernikeWFE("M1", NM, radius, **keywords)


def ring(**keywords):
    return zt.FastZernikeWFE(
        "M1", None, 2, orthonormal_coefficients=NM, obscuration=0.2, **keywords
    )


def field(pupil=Pupil(1.2), **keywords):  # noqa: B008
    return zt.FieldWFE(TABLE, pupil, 30 * u.mm, **keywords)


def segments(pupils=TWO):
    return zt.SegmentedWFE(pupils, [NM] * len(pupils))


def as_map(opd, **keywords):
    return poppy.ArrayOpticalElement(opd=opd, pixelscale=0.1 * u.m / u.pixel, **keywords)


def moved_after_creation():
    wfe = poppy.ZernikeWFE(coefficients=NM, radius=1.2)
    wfe.shift_x = 0.5
    return wfe


class Chromatic(zt.FastZernikeWFE):
    def get_aberration_terms(self, wavelength):
        return NM


class OwnOPD(zt.FastZernikeWFE):
    def get_opd(self, wave):
        return 2 * super().get_opd(wave)


class Complex(poppy.AnalyticOpticalElement):
    def get_transmission(self, wave):
        return self.get_coordinates(wave)[0] + 1j


def with_other_shapes():
    optic = as_map(X)
    optic.amplitude = np.ones((5, 5))
    return optic


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Chromatic("", NM, 1) + mirror(), "keeps that in a sum"),
        (lambda: mirror() + 1, "each operand of a sum"),
        (lambda: mirror() + 0.0, "each operand of a sum"),
        (lambda: segments() + field(), "no field dependence"),
        (lambda: field() + segments(), "no field dependence"),
        (lambda: segments() + segments(Pupil(0.1, [(0, 0), (1, 0), (0, 1)])), "Neither contains"),
        (lambda: mirror(0.5, shift_x=1.1) + moved_after_creation(), "still masks"),
        (lambda: zt.FastZernikeWFE("", NM, 1, orthonormal_coefficients=NM), "not both"),
        (lambda: zt.FastZernikeWFE("", NM, 1, convention="wss"), "hexagon"),
        (lambda: zt.FastZernikeWFE("", NM.value * u.s, 1, convention="ansi"), "the unit of"),
        (lambda: ring(unit="um"), "contradicts orthonormal_coefficients"),
        (lambda: zt.FastZernikeWFE(NM, radius=1), "name must be a string"),
        (lambda: zt.rotate_pupil(mirror(), None), "angle is missing"),
        (lambda: zt.scale_pupil(mirror(), None), "radius"),
        (lambda: zt.to_table(NM, wavelength=-1), "wavelength"),
        (lambda: mirror().rms(npix=9), "npix does not apply"),
        (lambda: mirror().rms(pixelscale=0.1), "pixelscale does not apply"),
        (lambda: mirror().get_phasor(500 * u.nm), "[Ww]avefront"),
        (lambda: mirror().to_wavefront(1e-6, npix=10**6), "smaller npix"),
        (lambda: OwnOPD("", NM, 1).rms(aperture=poppy.CircularAperture()), "get_opd"),
        (lambda: setattr(ZernikeApertureTransform(mirror()), "pupil", None), "Pupil"),
        (lambda: ZernikeApertureTransform(ring(), scale=[0.5, 0.6]), "one radius at a time"),
        (lambda: zt.transform_wfe(ring(), radius=0.1), "obscuration, of radius 0.4 m"),
        (lambda: ApertureTransform(mirror(), radius=1, scale=2), "no radius of its own"),
        (lambda: ApertureTransform(mirror(), radius=1, interp_order=6), "from 0 to 5"),
        (lambda: ApertureTransform(Complex(), radius=1).get_transmission(WAVE), "complex"),
        (
            lambda: ApertureTransform(as_map(X + 1j, transmission=X**2), radius=1).get_opd(WAVE),
            "complex",
        ),
        (lambda: ApertureTransform(with_other_shapes(), radius=1).get_opd(WAVE), "shapes"),
        (lambda: zt.FieldWFE.from_surfaces([mirror()], [1], TWO, 1), "pupil.*batch"),
        (lambda: zt.FieldWFE.fit([(0, 0)], [NM], Pupil(1), 5000), "nterms.*limit"),
        (lambda: zt.FieldWFE(np.zeros((0, 3)), Pupil(1), 1), "shape|empty"),
        (lambda: zt.FieldWFE(np.zeros((1, 2000)), Pupil(1, outline="hexagon"), 1), "limit"),
        (lambda: zt.SegmentedWFE(Pupil([1], outline="hexagon"), np.ones((1, 2000))), "limit"),
        (lambda: field().coefficients_at((40, 0) * u.mm), "extrapolate=True"),
        (
            lambda: zt.FieldWFE(np.ones((66, 1)), Pupil(1), 1, extrapolate=True).at((1e99, 0)),
            "overflows",
        ),
    ],
)
def test_a_mistake_is_refused(call, message):
    with pytest.raises((TypeError, ValueError, u.UnitsError), match=message):
        call()


@pytest.mark.parametrize("is_first", [False, True])
def test_a_sum_takes_the_stop_the_grid_and_the_field_from_either_optic(is_first):
    special, plain = field(aperture_stop=True, name="F"), mirror(0.3)
    pair = (special, plain) if is_first else (plain, special)
    total = pair[0] + pair[1]
    assert total.aperture_stop
    assert total.field_radius == 30 * u.mm
    assert total.pupil_diam == 0.6 * u.m
    assert total.name == ("F + M1" if is_first else "M1 + F")
    special.pupil_diam = 0.8
    assert (pair[0] - pair[1]).pupil_diam == 0.8 * u.m


def test_zero_is_the_neutral_element_of_a_sum():
    wfe = mirror()
    for result, sign in ((wfe + 0, 1), (0 + wfe, 1), (wfe - 0, 1), (0 - wfe, -1)):
        assert_array_equal(result.coefficients, sign * NM)


def test_field_positions_of_a_sum_are_compared_in_field_radii():
    with pytest.warns(ZernikeWarning, match="different field positions"):
        field() + field(field_position=(0, 1) * u.um)
    wide = zt.FieldWFE(TABLE, Pupil(1), 1e6, field_position=(1e5, 0))
    other = zt.FieldWFE(TABLE, Pupil(1), 1e6, field_position=(1e5 + 1e-9, 0))
    assert (wide + other).field_position[0] == 1e5


def test_none_returns_an_attribute_to_its_default():
    beam = ZernikeApertureTransform(mirror(), radius=0.5, output_radius=3)
    beam.scale = 0.7
    assert beam.scale == 0.7
    beam.scale = None
    assert beam.pupil.radius == 1.2 * u.m
    beam.radius = None  # without the warning about output_radius
    wfe = mirror(aperture_stop=True)
    wfe.aperture_stop = None
    assert wfe.aperture_stop is False


def test_scale_pupil_takes_none_for_its_radius():
    assert zt.scale_pupil(mirror(), None, scale=0.5).radius == 0.6 * u.m


def test_a_mask_that_is_edited_later_is_checked_again():
    wfe = poppy.ZernikeWFE(coefficients=NM, radius=1.2)
    beam = ZernikeApertureTransform(wfe, scale=0.8)
    beam.get_opd(WAVE)
    wfe.circular_aperture.radius = 0.5 * u.m
    with pytest.raises(zt.PupilOverflowError, match="still masks"):
        beam.get_opd(WAVE)


def test_coefficients_of_an_annulus_can_be_edited_back_or_cleared():
    wfe = ring()
    circle = wfe.coefficients
    before = circle[3].copy()
    for value in (0 * u.nm, before):
        circle[3] = value
        expected = projection(3, Pupil(1), Pupil(1, obscuration=0.2)) @ circle
        assert_allclose(wfe.orthonormal_coefficients.value, expected.value, atol=1e-11)
    wfe.coefficients = None
    circle[3] = 0
    with pytest.raises((TypeError, ValueError), match="coefficients"):
        wfe.rms()


def test_wss_coefficients_are_the_same_under_either_keyword():
    options = {"radius": 1, "outline": "hexagon", "convention": "wss"}
    own = zt.FastZernikeWFE(orthonormal_coefficients=NM, **options)
    plain = zt.FastZernikeWFE(coefficients=NM, **options)
    assert_array_equal(plain.orthonormal_coefficients, own.orthonormal_coefficients)


def test_a_unit_may_repeat_that_of_the_coefficients_or_be_an_angle():
    assert_array_equal(mirror(unit="nm").coefficients, NM)
    wfe = zt.FastZernikeWFE("", [0, 90], 1, unit="deg", wavelength=4 * u.um)
    assert wfe.rms() == 1 * u.um


@pytest.mark.filterwarnings("ignore:It is physically inconsistent")
def test_the_default_pupil_has_the_planes_axes_unless_the_input_is_inclined():
    assert ZernikeApertureTransform(mirror(rotation=30)).angle == 0
    for inclination in ({"inclination_x": 60}, {"inclination_x": 60, "inclination_y": 60}):
        tilted = mirror(rotation=30, **inclination)
        assert_allclose(zt.transform_wfe(tilted).coefficients, NM)
        assert ZernikeApertureTransform(tilted, scale=0.3).pupil.radius.value == pytest.approx(0.36)


def test_a_batch_of_radii_on_an_annulus_keeps_its_centers_and_angles():
    wfe, radii, centers, angles = ring(), [1, 1.5, 0.4], [(0, 0), (0, 0), (1, 0.3)], [25, 0, 70]
    results = zt.transform_wfe(wfe, radius=radii, center=centers, angle=angles)
    for i, inner in enumerate([0.4, 0.4, 0]):
        pupil = Pupil(radii[i], centers[i], angles[i], obscuration=inner / radii[i])
        expected = projection(3, wfe.pupil, pupil) @ NM.value
        assert_allclose(results[i].orthonormal_coefficients.value, expected, atol=1e-11)
    assert zt.transform_wfe(wfe, radius=[]) == []
    assert len(zt.transform_wfe(field(), Pupil([[0.5, 0.6]]))[0]) == 2


def test_the_warning_of_a_lost_obscuration_needs_an_offset_from_the_input():
    shifted = ring(shift_x=0.3)
    assert zt.transform_wfe(shifted, radius=1, extrapolate=True).obscuration == pytest.approx(0.4)
    with pytest.warns(ZernikeWarning, match=r"obscuration=0\.4\)"):
        zt.transform_wfe(shifted, radius=1, center=(0.4, 0), extrapolate=True)
    beam = ZernikeApertureTransform(shifted, Pupil(1, (0.4, 0)), extrapolate=True)
    beam.scale = 0.6  # an explicit Pupil says that there is no obscuration
    assert beam.obscuration == 0


def test_reprs_show_the_geometry():
    beam = ZernikeApertureTransform(mirror(), scale=0.5, center=(0.1, 0), angle=5, output_radius=2)
    assert "with scale=0.5, center=(0.1, 0) m, angle=5 deg, output_radius=2 m>" in repr(beam)
    beam.output_radius = None
    beam.radius, beam.recenter = 0.5, False
    beam.pupil = Pupil(0.4)
    assert repr(beam).endswith("with pupil=Pupil(radius=0.4 m), recenter=False>")
    result = zt.transform_wfe(mirror(), scale=0.5, output_radius=2)
    assert "transformed to Pupil(radius=0.6 m), output_radius=2 m" in repr(result)
    result.orthonormal_coefficients = NM
    assert "on Pupil(radius=2 m)" in repr(result)
    assert "obscuration=0.2" in repr(ring())


def test_what_poppy_asks_of_an_optic():
    wfe = mirror(2)
    assert wfe.circular_aperture.radius == 2 * u.m
    assert wfe.sample(npix=4, return_scale=True)[1] == 1.5 * u.m / u.pixel
    assert wfe.to_wavefront(1e-6, npix=4).location == "after M1"
    with pytest.raises(AttributeError, match="scale"):
        del wfe.scale


def test_a_chromatic_aperture_is_sampled_at_the_wavelength():
    class Iris(poppy.AnalyticOpticalElement):
        def get_transmission(self, wave):
            y, x = self.get_coordinates(wave)
            return 1.0 * (np.hypot(x, y) < 4e5 * wave.wavelength.to_value(u.m))

    expected = zt.transform_wfe(mirror(), radius=0.8).rms()
    assert u.isclose(mirror().rms(2 * u.um, aperture=Iris(), npix=256), expected, rtol=5e-3)


def test_a_field_keeps_its_settings():
    assert_array_equal(
        field().coefficients_at((40, 0) * u.mm, extrapolate=True),
        field(extrapolate=True).coefficients_at((40, 0) * u.mm),
    )
    assert field().coefficients_at(np.empty((0, 2))).shape == (0, 10)
    doubled = 2 * field(Pupil(120 * u.cm, outline="hexagon"))
    assert doubled.outline == "hexagon"
    assert (2 * ZernikeApertureTransform(field(), scale=0.5)).field_radius == 30 * u.mm

    positions = [(10, 21), (12, 20), (9, 18), (11, 19.5)]
    rows = field().coefficients_at(positions * u.mm)
    fit = zt.FieldWFE.fit(positions, rows, Pupil(1), 3, field_center=(10, 20))
    assert_allclose(fit.coefficients_at(positions), rows)
    fit.field_coefficients = TABLE
    assert fit.residual is fit.residual_rms is None


def test_segments_may_extend_beyond_the_input():
    found = zt.SegmentedWFE.from_wfe(mirror(0.6), TWO, extrapolate=True).orthonormal_coefficients
    assert_allclose(found[0].value, projection(3, Pupil(0.6), TWO[0]) @ NM.value, atol=1e-11)


def test_an_aperture_transform_respects_the_overrides_of_subclasses():
    class Doubled(ApertureTransform):
        def get_opd(self, wave):
            return 2 * super().get_opd(wave)

    class Negated(poppy.CompoundAnalyticOptic):
        def get_opd(self, wave):
            return 1e-7 * self.get_coordinates(wave)[1] - super().get_opd(wave)

    phasor = Doubled(as_map(1e-7 * X), radius=0.5).get_phasor(WAVE)
    assert_allclose(np.angle(phasor), 0.4 * np.pi * X, atol=1e-6)
    negated = Negated([poppy.ScalarOpticalPathDifference(opd=5 * u.nm)])
    found = ApertureTransform(negated, radius=0.5, center=(0.2, 0)).get_opd(WAVE)
    assert_allclose(found, 1e-7 * (X + 0.2) - 5e-9, atol=1e-13)


def test_an_optic_with_its_own_grid_is_sampled_as_far_as_the_pupil_lies():
    class OwnGrid(poppy.AnalyticOpticalElement):
        def get_opd(self, wave):
            x, y = grid(wave.shape, wave.pixelscale.value)
            return 1e-7 * (x + 2 * y) + 1e-7 * np.cos(np.pi * x / 0.1) ** 2

    # The last term vanishes at the pixels of an even grid, so it reveals an odd one.
    for x, y in ((3, 0.2), (0.2, -3), (0.3, 0)):
        found = ApertureTransform(OwnGrid(), radius=0.5, center=(x, y)).get_opd(WAVE)
        assert_allclose(found, 1e-7 * (X + x + 2 * (Y + y)), atol=1e-13)


@pytest.mark.filterwarnings("ignore:The input optic is a random screen")
def test_analytic_parts_are_not_interpolated():
    wfe = poppy.ZernikeWFE(coefficients=NM, radius=0.5)
    expected = mirror(0.5).opd_at(np.dstack([X + 0.13, Y - 0.04])).to_value(u.m)
    faint = poppy.StatisticalPSDWFE(wfe=1e-12 * u.nm, radius=1 * u.m, seed=1)
    for optic in (wfe, poppy.CompoundAnalyticOptic([faint, wfe])):
        found = ApertureTransform(optic, radius=0.5, center=(0.13, -0.04)).get_opd(WAVE)
        assert_allclose(found, expected, atol=1e-18)


def test_a_map_in_another_unit_or_without_data_at_the_pupil():
    assert_allclose(
        ApertureTransform(as_map(X * u.nm), radius=1).get_opd(WAVE), 1e-9 * X, atol=1e-15
    )
    for optic, center in ((as_map(X), (9, 0)), (as_map(X), (0, -9)), (as_map(X * np.nan), (0, 0))):
        with pytest.warns(ZernikeWarning, match="no data"):
            assert not ApertureTransform(optic, radius=1, center=center).get_phasor(WAVE).any()
    # A pupil that lies between the pixels of the system says nothing about the data.
    assert ApertureTransform(as_map(X), radius=0.01).get_transmission(WAVE).all()
    beam = ApertureTransform(as_map(X), radius=1, interp_order=5)
    with pytest.warns(ZernikeWarning, match="until source is replaced"):
        beam.source = X


def test_the_truncation_warning_is_given_once_and_for_the_smoothest_pupil():
    x, y = grid((60, 60), 0.04)
    opd = (10 * np.sin(40 * x) + 300 * np.maximum(x, 0) ** 3) * u.nm
    fit = zt.fit_wfe(opd, Pupil(1.15), 66, pixelscale=0.04, fill=False)
    rough, smooth = (0.6, 0), (-0.6, 0)
    zt.transform_wfe(fit, radius=0.5, center=rough)
    with pytest.warns(ZernikeWarning, match="leaves out most"):
        zt.transform_wfe(fit, radius=0.5, center=[rough, smooth])
    for kind in (ZernikeApertureTransform, ApertureTransform):
        beam = kind(fit, radius=1.15)  # neither a pupil of full size nor a rough one warns
        beam.pupil = Pupil(0.5, rough)
        with pytest.warns(ZernikeWarning, match="leaves out most"):
            beam.center = smooth
        beam.center = -0.55, 0
    of_segments = zt.fit_wfe(opd + y * u.nm, TWO, 3, pixelscale=0.04, fill=False)
    found = ApertureTransform(of_segments, radius=0.6).get_opd(WAVE)
    assert_allclose(found, of_segments.wfe.get_opd(WAVE), atol=1e-18)


@pytest.mark.parametrize("transform", [zt.transform_wfe, ZernikeApertureTransform])
def test_a_recentered_ellipse_becomes_a_circle_of_its_radius_even_if_that_is_the_minor_axis(
    transform,
):
    beam = transform(mirror(), Pupil(0.5, (0.1, -0.2), axis_ratio=1.6))
    assert beam.radius == 0.5 * u.m
    points = np.array([(0.3, -0.2), (-0.1, 0.4)])
    assert_allclose(beam.opd_at(points), mirror().opd_at(points * (1, 1.6) + (0.1, -0.2)))


def test_a_transformed_field_keeps_its_center_and_position():
    original = field(field_center=(2, -1) * u.mm, field_position=(7, 3) * u.mm)
    result = zt.transform_wfe(original, Pupil(0.5, (0.1, -0.2)))
    assert u.allclose(result.field_center, (2, -1) * u.mm)
    assert u.allclose(result.field_position, (7, 3) * u.mm)


def test_a_sum_with_a_field_keeps_the_unit_of_the_first_radius():
    assert str((mirror(1200 * u.mm) + field()).radius) == "1200.0 mm"


def test_field_positions_without_their_unit_are_told_to_have_one():
    positions = [(10, 0), (-5, 8), (-4, -9)]
    advice = r"Plain numbers are meters.*u\.mm"
    with pytest.raises(ValueError, match=advice):
        zt.FieldWFE.fit(positions, TABLE, Pupil(1), 3, field_radius=30 * u.mm)
    fitted = zt.FieldWFE.fit(positions * u.mm, TABLE, Pupil(1), 3, field_radius=30 * u.mm)
    with pytest.raises(ValueError, match=advice):
        fitted.coefficients_at(positions)
    assert u.allclose(fitted.coefficients_at(positions * u.mm), TABLE)


def test_a_name_of_none_is_the_default():
    assert zt.FastZernikeWFE(None, NM, 1).name == poppy.ZernikeWFE(coefficients=NM, radius=1).name


def test_too_many_field_positions_are_refused_before_they_are_evaluated():
    wide = zt.FieldWFE(np.ones((1, 1891)) * u.nm, Pupil(1), 1)
    positions = np.zeros((150_000, 2))
    with pytest.raises(ValueError, match="Evaluate fewer positions at a time"):
        wide.coefficients_at(positions)
    assert_allclose(wide.coefficients_at(positions[:2]).to_value(u.nm), 1)
