"""A field fitted to real tables, summed at high orders, and held against a ray tracer."""

import re

import astropy.units as u
import numpy as np
import poppy
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from oracles import basis, on_plane, random, rule

from poppy_zerntx import (
    FastZernikeWFE,
    FieldWFE,
    Pupil,
    PupilOverflowError,
    SegmentedWFE,
    ZernikeApertureTransform,
    ZernikeWarning,
    read_wfe,
    transform_wfe,
    write_wfe,
)

UNIT = Pupil(1)
PIXELS = np.dstack(np.meshgrid(np.linspace(500, 950, 10), np.linspace(320, 770, 11)))
CENTER = np.array([725, 545])


def bowl():
    """A table (11, 10, 4) whose defocus is 15 nm in the middle of the pixels."""
    table = np.zeros((*PIXELS.shape[:2], 4))
    table[..., 3] = 15 + 80 * (((PIXELS - CENTER) / 225) ** 2).sum(axis=-1)
    return table


def advised_center(message):
    return eval(re.search(r"field_center=(\(.*?\)( \* u\.\w+)?)", str(message))[1])


@pytest.mark.parametrize("unit", [1, u.pixel, u.um, u.mas])
def test_positions_far_from_the_center(unit):
    with pytest.warns(ZernikeWarning, match="far from the middle") as caught:
        default = FieldWFE.fit(PIXELS * unit, bowl() * u.nm, UNIT, 6)
    with pytest.warns(ZernikeWarning, match="poorly determined.*field_center=") as poor:
        FieldWFE.fit(PIXELS * unit, bowl() * u.nm, UNIT, 28)
    with pytest.raises(ValueError, match="field_center=") as refused:
        FieldWFE.fit(PIXELS * unit, bowl() * u.nm, UNIT, 45)
    assert np.all(advised_center(refused.value) == advised_center(poor[0].message))
    for nterms, message in ((6, caught[0].message), (28, poor[0].message)):
        center = advised_center(message)
        cured = FieldWFE.fit(PIXELS * unit, bowl() * u.nm, UNIT, nterms, field_center=center)
        assert cured.coefficients[3].value == pytest.approx(15)
    confirmed = FieldWFE.fit(PIXELS * unit, bowl() * u.nm, UNIT, 6, field_center=(0, 0))
    assert_array_equal(confirmed.field_coefficients, default.field_coefficients)


def test_a_symmetric_systems_axis_is_never_advised_to_move():
    scan, coma = np.linspace(0.4, 0.5, 8)[:, None] * [0, 1], np.zeros((8, 8)) * u.nm
    coma[:, 6] = 100 * scan[:, 1] * u.nm
    fit = FieldWFE.fit(scan, coma, UNIT, 6, symmetric=True)
    assert fit.coefficients_at((0.45, 0))[7].value == pytest.approx(45)
    with pytest.warns(ZernikeWarning, match="poorly determined") as caught:
        FieldWFE.fit(scan, coma, UNIT, 45, symmetric=True)
    assert "field_center" not in str(caught[0].message)
    with pytest.warns(ZernikeWarning, match="Leave field_center out"):
        FieldWFE.fit(scan, coma, UNIT, 6, symmetric=True, field_center=(0, 0.45))


@pytest.mark.parametrize("dark", ["nan", "masked", "position", "fill", "zero"])
def test_missing_rows_are_left_out(dark):
    table, positions, told = bowl(), PIXELS.copy(), {"field_center": CENTER}
    table[..., 1] = random(table.shape[:2])
    is_dark = np.arange(110).reshape(11, 10) % 9 == 0
    x, y = (PIXELS - CENTER)[~is_dark].T
    design = basis(2, x / 400, y / 400)
    residual = table[~is_dark] - design @ np.linalg.lstsq(design, table[~is_dark])[0]

    table[is_dark] = {"fill": -99, "zero": 0, "masked": 1e6}.get(dark, np.nan)
    if dark == "masked":
        table = np.ma.masked_equal(table, 1e6)
    elif dark == "position":
        positions[is_dark] = np.nan
    elif dark == "fill":
        told["fill"] = -99
    elif dark == "zero":
        with pytest.warns(ZernikeWarning, match="13 of the 110 rows.*fill=0.*fill=False"):
            FieldWFE.fit(positions, table, UNIT, 6, **told)
        assert np.isfinite(
            FieldWFE.fit(positions, table, UNIT, 6, fill=False, **told).residual
        ).all()
        told["fill"] = 0
    fit = FieldWFE.fit(positions, table, UNIT, 6, **told)
    assert np.isnan(fit.residual[is_dark]).all()
    assert_allclose(fit.residual[~is_dark].value, residual, atol=1e-11)
    assert fit.residual_rms.value == pytest.approx(np.linalg.norm(residual) / 97**0.5)


def test_a_row_that_lacks_some_terms():
    table = bowl()
    table[2, 3, 1] = np.nan
    with pytest.warns(ZernikeWarning, match="1 rows.*set all their coefficients to NaN"):
        warned = FieldWFE.fit(PIXELS, table, UNIT, 6, field_center=CENTER)
    table[2, 3] = np.nan
    assert_array_equal(
        FieldWFE.fit(PIXELS, table, UNIT, 6, field_center=CENTER).residual, warned.residual
    )
    table[..., 0] = np.nan
    with pytest.raises(ValueError, match="set it to 0"):
        FieldWFE.fit(PIXELS, table, UNIT, 6, field_center=CENTER)


def test_rubins_table(shared):
    table = fits.getdata(shared("files/rubin_field.fits"))
    positions = np.dstack(np.meshgrid(*[np.linspace(-1, 1, 32)] * 2))
    fit = FieldWFE.fit(positions, table, UNIT, 45)
    assert np.isnan(fit.residual[..., 0]).sum() == 411
    assert fit.residual_rms.value == pytest.approx(0.000805, rel=1e-3)


@pytest.mark.parametrize("unit", [1, u.mm, u.deg, u.arcsec, u.rad])
def test_one_ring_is_refused_in_any_unit(unit):
    angle = np.arange(12) * np.pi / 6 + 0.1
    ring = 0.1 * np.c_[np.cos(angle), np.sin(angle)] * unit
    with pytest.raises(ValueError, match="only 3 of the 4"):
        FieldWFE.fit(ring, random((12, 4)), UNIT, 4)


@pytest.mark.parametrize("flag", [False, True])
@pytest.mark.parametrize("maker", ["table", "fit", "surfaces"])
def test_each_way_to_make_a_field_takes_its_keywords(maker, flag):
    told = {"aperture_stop": flag, "extrapolate": not flag, "name": "M2"}
    if maker == "table":
        wfe = FieldWFE([[1, 2]], UNIT, 1, **told)
    elif maker == "fit":
        wfe = FieldWFE.fit(PIXELS - CENTER, bowl(), UNIT, 3, **told)
    else:
        wfe = FieldWFE.from_surfaces([FastZernikeWFE("", [1, 2], 2)], [5], UNIT, 1, **told)
    write_wfe(wfe, "field.fits")
    for each in (wfe, 2 * wfe, transform_wfe(wfe, name="M2"), read_wfe("field.fits")):
        assert {name: getattr(each, name) for name in told} == told
    wave = poppy.Wavefront(npix=16, diam=3 * u.m)
    lit = np.hypot(*wave.coordinates()) <= 1
    assert_array_equal(wfe.get_transmission(wave), lit | (not flag))


def test_a_surface_is_taken_at_the_wavelength():
    class Glass(poppy.ZernikeWFE):
        def get_aberration_terms(self, wavelength):
            return [0, wavelength / 10]

    glass = Glass(coefficients=[0], radius=1)
    wfe = FieldWFE.from_surfaces([glass], [0], UNIT, 1, wavelength=700 * u.nm)
    assert wfe.coefficients[1].to_value(u.nm) == pytest.approx(70)


@pytest.mark.parametrize("unit", [1, u.arcsec])
def test_the_position_steps_and_is_returned_as_a_copy(unit):
    wfe = FieldWFE([[1], [2]] * u.nm, UNIT, 20 * unit)
    before = wfe.field_position
    wfe.field_position += np.array([10, 2]) * unit
    wfe.field_position /= 2
    assert_array_equal(wfe.field_position, np.array([5, 1]) * unit)
    assert wfe.coefficients[0].value == pytest.approx(2)
    assert not np.any(np.asarray(before))
    wfe.field_position[0] = 3 * unit
    assert_array_equal(wfe.field_position, np.array([5, 1]) * unit)
    for own in (wfe.field_position.copy(), 1 * wfe.field_position):
        own[0] = 3 * unit
        own += np.ones(2) * unit
        assert_array_equal(own, np.array([4, 2]) * unit)


def test_errors_say_what_to_do_instead():
    wfe = FieldWFE([[1], [2]] * u.nm, UNIT, 20 * u.arcsec)
    with pytest.raises(ValueError, match=r"Plain numbers are degrees.*u\.arcsec"):
        wfe.at((10, 0))
    assert wfe.at((10, 0) * u.arcsec).coefficients[0].value == pytest.approx(3)
    with pytest.raises(AttributeError, match="field_coefficients"):
        wfe.coefficients = [5] * u.nm
    wfe.field_coefficients = [[5]] * u.nm
    assert wfe.coefficients == 5 * u.nm


def test_a_mirror_just_behind_the_stop():
    mirror, pupil = FastZernikeWFE("M1", {6: 1 * u.nm}, 4.18), Pupil(4.18)
    with pytest.raises(PupilOverflowError, match="the distance 0") as caught:
        FieldWFE.from_surfaces([mirror], [0.14], pupil, 1.75)
    assert "field_radius" not in str(caught.value)
    cured = FieldWFE.from_surfaces([mirror], [0], pupil, 1.75)
    assert cured.coefficients_at((1, 1))[5].value == pytest.approx(1)


@pytest.mark.parametrize(
    "make",
    [
        lambda: FieldWFE([[1]] * u.nm, UNIT, 1, name=None),
        lambda: FastZernikeWFE(None, [1] * u.nm, 1),
        lambda: SegmentedWFE(Pupil(0.3, [(0.5, 0), (-0.5, 0)]), [[1], [1]] * u.nm, name=None),
        lambda: ZernikeApertureTransform(FastZernikeWFE(None, [1] * u.nm, 1), name=None),
    ],
)
def test_an_optic_with_no_name_gives_a_psf(make):
    system = poppy.OpticalSystem(npix=16)
    system.add_pupil(make())
    system.add_detector(0.05, fov_pixels=4)
    assert system.calc_psf(1e-6)[0].data.sum() > 0


def test_a_saved_files_columns_keep_their_units():
    wfe = SegmentedWFE(Pupil(0.3, [(0.5, 0), (-0.5, 0.1)], [0, 30]), random((2, 4)) * u.nm)
    write_wfe(wfe, "two.ecsv")
    rows = Table.read("two.ecsv")
    for column, unit in {
        "radius": u.mm,
        "x": u.cm,
        "y": u.um,
        "angle": u.rad,
        "value": u.um,
    }.items():
        rows[column].convert_unit_to(unit)
    rows.write("two.ecsv", overwrite=True)
    again = read_wfe("two.ecsv")
    for name in ("radius", "center", "angle"):
        assert_allclose(getattr(again.pupils, name), getattr(wfe.pupils, name))
    assert_allclose(again.orthonormal_coefficients.to(u.nm), wfe.orthonormal_coefficients)


@pytest.mark.parametrize(
    ("order", "pupil"), [(40, Pupil(1, (0.1, 0), 25)), (30, Pupil(1, obscuration=0.3))]
)
def test_surfaces_of_high_order(order, pupil):
    terms = random((order + 1) * (order + 2) // 2) / order
    wfe = FieldWFE.from_surfaces([FastZernikeWFE("", terms, 2)], [-40], pupil, 1.2)
    x, y, weights = rule(order, pupil.obscuration)
    angle = np.array([0.5, -1.0])
    on_the_surface = on_plane(pupil, x, y) - 40 * np.tan(np.radians(angle))[:, None]
    values = basis(order, *on_the_surface / 2) @ terms
    expected = (weights * values) @ basis(order, x, y, pupil.obscuration)
    assert_allclose(wfe.coefficients_at(angle).value, expected, rtol=0, atol=1e-12)


# The inner and outer radii of Rubin's mirrors, and the sign of the z that faces the light.
RUBIN = {"M1": (2.558, 4.18, 1), "M2": (0.9, 1.71, -1), "M3": (0.55, 2.508, 1)}


def test_rubins_mirrors_against_a_peers_ray_trace():
    batoid = pytest.importorskip("batoid")
    telescope, wavelength = batoid.Optic.fromYaml("LSST_r.yaml"), 622e-9
    pupil, height = Pupil(4.18, obscuration=0.612), 10e-9

    def meets(mirror, tangent):
        # batoid's angles are those of the rays, and ours are those of the source.
        direction = batoid.utils.gnomonicToDirCos(0, -tangent)
        ray = batoid.RayVector.fromStop(
            0.83 * 4.18, 0, optic=telescope, wavelength=wavelength, dirCos=direction
        )
        found = telescope.traceFull(ray)[mirror]["out"]
        return found.x.item(), found.y.item()

    def traced(optic, angle):
        x, y = -np.tan(np.radians(angle))
        told = {"projection": "gnomonic", "jmax": 28, "eps": 0.612, "rings": 8}
        return wavelength * batoid.zernikeGQ(optic, x, y, wavelength, **told)[4:]

    errors = []
    for mirror, (inner, outer, facing) in RUBIN.items():
        magnification = meets(mirror, 0)[0] / (0.83 * 4.18)
        distance = meets(mirror, 1e-4)[1] / (magnification * 1e-4)
        told = {"footprints": [Pupil(magnification * 4.18)], "extrapolate": True}
        for j in (6, 11, 16, 22):
            heights = height * np.eye(23)[j]
            figure = batoid.Zernike(heights, R_outer=outer, R_inner=inner)
            bent = telescope.withPerturbedSurface(mirror, figure)
            opd = FastZernikeWFE(
                orthonormal_coefficients=2 * facing * np.pad(heights[1:], (0, 6)),
                radius=outer,
                obscuration=inner / outer,
            )
            wfe = FieldWFE.from_surfaces([opd], [distance], pupil, 1.75, **told)
            for angle in [(0, 0), (0.7, -0.6), (0, 1.6), (-1.1, 1.1)]:
                theirs = traced(bent, angle) - traced(telescope, angle)
                ours = wfe.coefficients_at(angle).value[3:]
                errors.append(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))
    assert 0.014 < min(errors) < max(errors) < 0.05
