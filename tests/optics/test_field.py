"""A wavefront over the field, against direct evaluation, least squares and GalSim."""

import copy
import pickle
import re
from pathlib import Path

import astropy.units as u
import numpy as np
import poppy
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from oracles import basis, linear_part, on_disk, on_plane, projection, random, rule

from poppy_zerntx import (
    FastZernikeWFE,
    FieldWFE,
    Pupil,
    PupilOverflowError,
    SegmentedWFE,
    ZernikeApertureTransform,
    ZernikeWarning,
    fit_wfe,
    meta_pupil,
    plot_wfe,
    read_coefficients,
    to_table,
    transform_wfe,
)

TABLE = random(6 * 11).reshape(6, 11) * 20
PUPIL, WAVE = Pupil(1, (0.1, -0.2), 30, obscuration=0.3), poppy.Wavefront(npix=32, diam=3 * u.m)
HERE, THERE = (12, -7) * u.mm, (-3, 9) * u.mm


def field(table=TABLE * u.nm, pupil=PUPIL, **keywords):
    return FieldWFE(
        table, pupil, 2 * u.cm, **{"field_center": (1, 2) * u.mm, "field_position": HERE} | keywords
    )


def terms_at(position, table=TABLE):
    x, y = np.moveaxis(position.to_value(u.mm) - [1, 2], -1, 0) / 20
    return (basis(3, x, y)[:, : len(table)] @ table).reshape(*position.shape[:-1], -1)


def test_it_draws_the_double_series_at_its_position():
    wfe = field(aperture_stop=True)
    y, x = WAVE.coordinates()
    rho = np.hypot(*on_disk(PUPIL, x, y))
    lit = (rho <= 1) & (rho >= 0.3)
    for position in (HERE, THERE):
        wfe.field_position = position
        expected = (basis(4, *on_disk(PUPIL, x, y), 0.3)[:, :11] @ terms_at(position)).reshape(
            x.shape
        )
        for optic in (
            wfe,
            pickle.loads(pickle.dumps(wfe)),
            copy.deepcopy(wfe),
            field(aperture_stop=True).at(position),
        ):
            assert_allclose(1e9 * optic.get_opd(WAVE), expected * lit, atol=1e-11)
            assert_array_equal(optic.get_transmission(WAVE), lit)
    assert isinstance(wfe, poppy.ZernikeWFE)
    assert (wfe.pupil, wfe.radius, wfe.field_radius) == (PUPIL, 1 * u.m, 2 * u.cm)
    assert_allclose(wfe.coefficients, wfe.at(THERE).coefficients)
    many = random(24).reshape(3, 4, 2) * 3 * u.mm
    assert_allclose(wfe.coefficients_at(many).to_value(u.nm), terms_at(many), atol=1e-12)
    assert_allclose(wfe.coefficients_at(many.to_value(u.m)), wfe.coefficients_at(many))


@pytest.mark.parametrize("fresnel", [False, True])
def test_the_psf_is_that_of_poppys_own_optic(fresnel):
    def psf(optic):
        if fresnel:
            system = poppy.FresnelOpticalSystem(pupil_diameter=2 * u.m, npix=32)
            system.add_optic(optic)
            system.add_optic(poppy.QuadraticLens(10 * u.m))
            system.add_optic(poppy.ScalarTransmission(), distance=10 * u.m)
        else:
            system = poppy.OpticalSystem(npix=32, pupil_diameter=2 * u.m)
            system.add_pupil(optic)
            system.add_detector(pixelscale=0.05, fov_pixels=16)
        return system.calc_psf(1 * u.um)[0].data

    plain = poppy.ZernikeWFE("", terms_at(HERE) * u.nm, 0.97, aperture_stop=True, rotation=0)
    assert_allclose(
        psf(field(pupil=Pupil(0.97), aperture_stop=True)), psf(plain), rtol=0, atol=1e-14
    )


def test_angles_enter_by_their_tangents():
    wfe = FieldWFE([[0], [1], [10]], Pupil(1), 40 * u.deg, field_center=(5, 0) * u.deg)
    tan = np.tan(np.radians([30, 5, 20, 40]))
    expected = 2 * (tan[0] - tan[1] + 10 * tan[2]) / tan[3]
    for position in ((30, 20), (1800, 1200) * u.arcmin):
        assert wfe.coefficients_at(position)[0].value == pytest.approx(expected)
    wfe.field_position = (45, 0)  # on the rim in angle, though beyond it in tangent


def test_outside_the_field():
    wfe, far = field(), (30, 0) * u.mm
    for call in (wfe.at, wfe.coefficients_at, lambda at: setattr(wfe, "field_position", at)):
        with pytest.raises(ValueError, match=r"\(3, 0\) cm.*1.453 radii.*extrapolate=True"):
            call(far)
    assert_allclose(wfe.field_position, HERE)
    assert_allclose(wfe.at(far, extrapolate=True).orthonormal_coefficients.value, terms_at(far))
    wfe.extrapolate, wfe.field_position = True, far
    assert_allclose((2 * wfe).orthonormal_coefficients.value, 2 * terms_at(far))
    with pytest.raises(ValueError, match="field_position"):
        wfe.extrapolate = False


def surface(order, radius, unit=u.nm, seed=0, **keywords):
    terms = random((order + 1) * (order + 2) // 2, seed)
    return FastZernikeWFE(
        f"M{seed}", radius=radius, orthonormal_coefficients=(terms * u.nm).to(unit), **keywords
    )


def value(optic, x, y):
    terms = optic.orthonormal_coefficients.to_value(u.nm)
    order = round((np.sqrt(8 * len(terms) + 1) - 3) / 2)
    return basis(order, *on_disk(optic.pupil, x, y), optic.obscuration, optic.outline) @ terms


@pytest.mark.parametrize(
    ("pupil", "order"),
    [
        (Pupil(2), 20),
        (Pupil(2, (0.1, 0.2), 25, obscuration=0.4), 20),
        (Pupil(2, angle=10, outline="hexagon"), 9),
        (Pupil(2, axis_ratio=0.6), 5),
    ],
    ids=str,
)
@pytest.mark.parametrize("height", [np.inf, 90e3])
def test_surfaces_add_up_as_the_rays_cross_them(pupil, order, height):
    surfaces = [
        surface(order, 3.4),
        surface(4, 4.5, u.um, 1, shift_x=0.3, rotation=40, outline="hexagon"),
        surface(6, 2.5, u.m, 2),
    ]
    distances = [5e3, -4e3, 0]
    cone = {} if height == np.inf else {"source_height": height}
    wfe = FieldWFE.from_surfaces(surfaces, distances, pupil, 40 * u.arcsec, **cone)
    top = max(order, 6)
    x, y, weights = rule(top, pupil.obscuration, pupil.outline)
    ray, modes = on_plane(pupil, x, y), basis(top, x, y, pupil.obscuration, pupil.outline)
    for angle in [(0, 0), (24, -32), (-11, 5)] * u.arcsec:
        slope = np.tan(angle).value[:, None]
        total = sum(
            value(s, *(ray * (1 - d / height) + d * slope))
            for s, d in zip(surfaces, distances, strict=True)
        )
        assert_allclose(
            wfe.coefficients_at(angle).to_value(u.nm), (weights * total) @ modes, rtol=0, atol=1e-12
        )


def test_a_real_mirror_has_a_footprint_of_its_own_size_and_shape():
    pupil, mirror = Pupil(2, (0.1, 0), 20, obscuration=0.3), surface(8, 0.5)
    axial = Pupil(0.2, (0.05, -0.03), -35, flip_x=True, axis_ratio=1.4, axis_angle=15)
    wfe = FieldWFE.from_surfaces(
        [mirror, surface(2, 3)], [-300, 10], pupil, 0.1, footprints=[axial, None], source_height=5e3
    )
    angle, (x, y, weights) = np.array([0.06, -0.05]), rule(8, 0.3)
    slope = np.tan(np.radians(angle))
    walk = np.linalg.solve(linear_part(pupil) * (1 + 300 / 5e3), -300 * slope)
    total = value(mirror, *on_plane(axial, x + walk[0], y + walk[1]))
    total += value(surface(2, 3), *(on_plane(pupil, x, y) * (1 - 10 / 5e3) + 10 * slope[:, None]))
    assert_allclose(
        wfe.coefficients_at(angle).value,
        (weights * total) @ basis(8, x, y, 0.3),
        rtol=0,
        atol=1e-12,
    )


@pytest.mark.parametrize(
    ("keywords", "pupil", "room"),
    [
        ({"shift_x": 0.2, "shift_y": 0.123}, Pupil(1), 2 - np.hypot(0.2, 0.123)),
        ({"outline": "hexagon", "rotation": 7}, Pupil(1), 1.5 * 3**0.5 - 1),
        ({"obscuration": 0.1}, Pupil(1, obscuration=0.5), 0.2),
        ({"obscuration": 0.01, "shift_x": 0.3}, Pupil(0.02), 0.25),  # crossed within the field
    ],
    ids=str,
)
def test_a_beam_that_leaves_a_surface_is_told_the_field_that_fits(keywords, pupil, room):
    surfaces, field_radius = (
        [surface(2, 3.3), surface(3, 3, seed=1, **keywords)],
        (0.5 if "shift_x" in keywords and room < 1 else 9),
    )
    with pytest.raises(PupilOverflowError, match=r"surfaces\[1\], 'M1'") as caught:
        FieldWFE.from_surfaces(surfaces, [1e3, 1e3], pupil, (field_radius * u.mrad).to(u.arcmin))
    advice = u.Quantity(re.search(r"fits is (\S+ \w+)", str(caught.value))[1])
    assert advice.to_value(u.mrad) == pytest.approx(room, rel=1e-4)
    assert advice.to_value(u.mrad) <= room
    FieldWFE.from_surfaces(surfaces, [1e3, 1e3], pupil, advice)
    FieldWFE.from_surfaces(surfaces, [1e3, 1e3], pupil, 9 * u.mrad, extrapolate=True)


def test_a_thin_ring_of_light_that_crosses_an_obscuration_within_the_field():
    # The hole lies inside the ring on the axis, and outside it all along the field's rim.
    mirror, ring = surface(2, 10, obscuration=0.001, shift_x=0.3), Pupil(1, obscuration=0.9)
    with pytest.raises(PupilOverflowError, match="largest field_radius that fits"):
        FieldWFE.from_surfaces(mirror, 1e3, ring, 2 * u.mrad)
    # Here the ring comes near the hole, and never reaches it.
    FieldWFE.from_surfaces(mirror, 1e3, ring, 0.58 * u.mrad)


def test_the_meta_pupil_just_holds_the_field():
    geometry = Pupil(4), 10 * u.km, 1 * u.arcmin
    layer = surface(3, meta_pupil(*geometry, source_height=90 * u.km).radius)
    assert (
        FieldWFE.from_surfaces(layer, *geometry[1::-1], geometry[2], source_height=9e4).field_radius
        == 1 * u.arcmin
    )
    with pytest.raises(PupilOverflowError, match="even on the optical axis"):
        FieldWFE.from_surfaces(layer, 0, Pupil(9), 1)


def test_a_fit_is_least_squares():
    rng = np.random.default_rng(0)
    positions, values = rng.uniform(-1, 3, (40, 2)) * u.mm, rng.normal(size=(40, 7))
    wfe = FieldWFE.fit(positions, values * u.um, PUPIL, 8, field_center=(0.1, 0.12) * u.cm)
    offsets = positions.value - [1, 1.2]
    radius = np.hypot(*offsets.T).max()
    assert wfe.field_radius.to_value(u.mm) == pytest.approx(radius)
    table, squares, *_ = np.linalg.lstsq(basis(3, *offsets.T / radius)[:, :8], values)
    assert_allclose(wfe.field_coefficients.to_value(u.um), table, atol=1e-13)
    assert wfe.residual_rms.to_value(u.um) == pytest.approx((squares.sum() / 40) ** 0.5)


@pytest.mark.parametrize("pupil", [Pupil(1), Pupil(1, angle=25, obscuration=0.3)])
@pytest.mark.parametrize("nterms", [15, 12])
def test_one_radius_gives_a_symmetric_systems_whole_field(pupil, nterms):
    # A round surface away from the pupil is a round system.
    mirror = FastZernikeWFE(coefficients={4: 50 * u.nm, 11: 80 * u.nm}, radius=2)
    truth = FieldWFE.from_surfaces(mirror, 100, pupil, 1200 * u.arcsec)
    along = np.arctan(np.tan(1200 * u.arcsec) * np.linspace(0, 1, 7)[:, None] * [0.6, 0.8])
    told = along, truth.coefficients_at(along)[:, :9], pupil, nterms
    wfe = FieldWFE.fit(*told, symmetric=True, field_radius=1200 * u.arcsec)
    anywhere = random(10).reshape(5, 2) * 400 * u.arcsec
    assert_allclose(
        wfe.coefficients_at(anywhere).value,
        truth.coefficients_at(anywhere).value[:, :10],
        atol=1e-10,
    )
    assert wfe.residual_rms < 1e-11 * u.nm
    with pytest.raises(ValueError, match="only 2 of the.*symmetric=True"):
        FieldWFE.fit(*told)
    with pytest.raises(ValueError, match=r"only 10 of the.*Pass nterms=10"):
        FieldWFE.fit(along[[3, 6]], told[1][[3, 6]], pupil, nterms, symmetric=True)


def test_a_scan_along_y_that_is_placed_along_x_warns():
    radii, terms = np.linspace(0, 1, 5)[:, None], np.zeros((5, 8))
    terms[:, 3:7] = radii ** [0, 0, 2, 1] * [900, 0, -20, 30]  # defocus, astigmatism and coma y
    wfe = FieldWFE.fit(radii * [0, 1], terms, Pupil(1), 6, symmetric=True)
    assert_allclose(wfe.coefficients_at((1, 0)).value[3:], [900, 0, 20, 0, 30], atol=1e-11)
    with pytest.warns(ZernikeWarning, match="rotated by 90°"):
        FieldWFE.fit(radii * [1, 0], terms, Pupil(1), 6, symmetric=True)


@pytest.mark.parametrize(("unit", "radius"), [(u.arcmin, 3 * u.deg), (u.cm, 3 * u.m)])
def test_a_fits_bare_field_radius_is_degrees_or_meters(unit, radius):
    wfe = FieldWFE.fit([(0, 20)] * unit, [[5e-9]], Pupil(1), 1, field_radius=3)
    assert wfe.field_radius == radius


def test_positions_that_determine_few_terms():
    corners, values = (
        np.array([(0, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)]),
        random(15).reshape(5, 3),
    )
    assert_allclose(
        FieldWFE.fit(corners, values, Pupil(1), 5).coefficients_at(corners).value, values
    )
    with pytest.raises(
        ValueError, match="5 positions determine only 5 of the 6.*nterms=5"
    ) as caught:
        FieldWFE.fit(corners, values, Pupil(1), 6)
    assert "symmetric" not in str(caught.value)
    with pytest.warns(ZernikeWarning, match="noise is amplified.*field_center"):
        FieldWFE.fit(corners + 30, values, Pupil(1), 5)


def test_zemaxs_scan_of_the_field_gives_the_whole_field():
    terms = read_coefficients(Path(__file__).parents[1] / "io/data/cases/zemax_vs_field.txt")
    wfe = FieldWFE.fit([(0, 0), (0, 1)] * u.deg, terms, Pupil(1), 6, symmetric=True)
    # The file has Z4 = 60, Z6 = -20 and Z11 = 11 nm at 1° along y.
    found = wfe.coefficients_at([(1, 0), (0.5**0.5, 0.5**0.5)] * u.deg).to_value(u.nm)
    assert_allclose(found[:, [3, 4, 5, 10]], [[60, 0, 20, 11], [60, 20, 0, 11]], atol=0.01)


def test_real_tables(shared):
    path = shared("files/decam_field.fits")
    rows, terms = Table.read(path), read_coefficients(path, unit="nm", convention="noll")
    for nterms, left in ((15, 0.0754), (28, 0.0245), (45, 0.00343)):
        wfe = FieldWFE.fit(np.c_[rows["xfp"], rows["yfp"]] * u.mm, terms, Pupil(2), nterms)
        assert wfe.residual_rms.value == pytest.approx(left, rel=2e-3)
    roman = np.loadtxt(shared("files/roman_sca01.txt"))
    assert_allclose(
        FieldWFE.fit(roman[:, 1:3], roman[:, 5:], Pupil(1), 5).coefficients_at(roman[:, 1:3]).value,
        roman[:, 5:],
        atol=1e-14,
    )
    path = shared("files/mmt_field.tab")
    terms, along_y = (
        read_coefficients(path, unit="um", convention="noll"),
        np.loadtxt(path, skiprows=1)[:, :1] * [0, 1],
    )
    mmt = FieldWFE.fit(along_y * u.deg, terms, Pupil(3.25), 66, symmetric=True)
    assert mmt.residual_rms < 0.01 * u.um
    assert_allclose(
        mmt.coefficients_at((0.5, 0))[[5, 7]].value, terms[-1, [5, 6]].value * [-1, 1], atol=0.01
    )


def test_sums_and_multiples_keep_the_field():
    small, plain = (
        Pupil(0.8, (0.1, -0.2), -10, obscuration=0.5),
        FastZernikeWFE("", random(15) * u.um, 2),
    )
    other = FieldWFE(
        random(40, 1).reshape(10, 4) * u.um,
        small,
        20 * u.mm,
        field_center=(1, 2) * u.mm,
        field_position=HERE,
    )
    live = ZernikeApertureTransform(field(), small, recenter=False, remove=1)
    for formula in (
        lambda a, b: a - 2 * b,
        lambda a, b: plain - a / 4,
        lambda a, b: sum([b, -a, plain]),
    ):
        total = formula(field(), other)
        assert_allclose(total.field_position, HERE)
        assert_allclose(
            total.at(THERE).get_opd(WAVE),
            formula(field().at(THERE), other.at(THERE)).get_opd(WAVE),
            atol=1e-19,
        )
    expected = transform_wfe(field().at(THERE), small, remove=1).orthonormal_coefficients
    assert_allclose((3 * live).coefficients_at(THERE), 3 * expected, atol=1e-11)
    with pytest.warns(ZernikeWarning, match="different field positions"):
        field() + field(field_position=THERE)
    for unlike, message in (
        (field(field_center=(0, 0)), "Define both on the same field"),
        (SegmentedWFE(Pupil(0.1, [(0.7, 0)]), {1: 1}), r"\.at\(\)"),
    ):
        with pytest.raises(ValueError, match=message):
            field() + unlike


def test_as_a_source():
    wfe, pupils = field(), Pupil([0.2, 0.25], (0.75, -0.2), 10)
    for pupil, cut in zip(
        pupils, transform_wfe(wfe, pupils, shift_x=0.5, oversample=3), strict=True
    ):
        expected = projection(4, PUPIL, pupil)[:, :11] @ terms_at(THERE)
        assert_allclose(cut.coefficients_at(THERE).value, expected, atol=1e-11)
        assert (cut.pupil, cut.oversample) == (Pupil(pupil.radius, (0.5, 0)), 3)
    live = ZernikeApertureTransform(wfe, pupils[1])
    wfe.field_position = THERE
    assert_allclose(live.orthonormal_coefficients.value, expected, atol=1e-11)
    assert_allclose(
        fit_wfe(wfe, PUPIL, 11, npix=32).orthonormal_coefficients.value, terms_at(THERE)
    )
    assert to_table(wfe).meta["position"] == "(-0.3, 0.9) cm"
    with pytest.warns(ZernikeWarning, match="has no field"):
        SegmentedWFE.from_wfe(wfe, pupils[:1])
    with pytest.raises(AttributeError, match="source.field_position"):
        live.field_position = HERE


def test_the_plot():
    rms, *maps = plot_wfe(field(), remove=3)
    largest = 3 + np.argsort(-np.linalg.norm(TABLE[:, 3:], axis=0))[:5]
    assert [ax.get_title().rpartition("Z")[2] for ax in maps] == [str(j + 1) for j in largest]
    left, right, bottom, top = rms.images[0].get_extent()
    assert_allclose([left, right, bottom, top], [-1.9, 2.1, -1.8, 2.2])
    position = np.array([left + 4 * 100.5 / 161, bottom + 4 * 40.5 / 161]) * u.cm
    assert rms.images[0].get_array()[40, 100] == pytest.approx(
        np.linalg.norm(terms_at(position)[3:])
    )
    assert maps[0].images[0].get_array()[40, 100] == pytest.approx(terms_at(position)[largest[0]])
    assert_allclose(rms.lines[0].get_xydata(), [[1.2, -0.7]])


def test_galsims_double_zernike():
    galsim = pytest.importorskip("galsim")
    theirs = galsim.zernike.DoubleZernike(
        np.pad(TABLE, ((1, 0), (1, 0))), uv_outer=1.5, xy_outer=4, xy_inner=1.2
    )
    ours, uv = FieldWFE(TABLE, Pupil(4, obscuration=0.3), 1.5), random(10).reshape(5, 2) / 2
    assert_allclose(ours.coefficients_at(uv).value, theirs.xycoef(*uv.T)[:, 1:], atol=1e-11)
    assert ours.at(uv[0]).opd_at((2, -1)).value == pytest.approx(theirs(*uv[0], 2.0, -1.0))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: field(TABLE[0]), ValueError, "field modes, pupil modes"),
        (lambda: field(np.ones((1892, 1))), ValueError, "limit of 60"),
        (lambda: field(pupil=Pupil([1, 2])), ValueError, "one Pupil"),
        (lambda: field(pupil=Pupil(1, flip_x=True)), ValueError, "^pupil: poppy cannot"),
        (lambda: field(field_position=(1, 1) * u.deg), u.UnitsError, "field_position"),
        (lambda: field(field_position=np.zeros((3, 2))), ValueError, "one pair"),
        (lambda: FieldWFE(TABLE, PUPIL, 9).at(HERE), u.UnitsError, "no unit"),
        (lambda: FieldWFE(TABLE, PUPIL, 0), ValueError, "field_radius"),
        (lambda: FieldWFE.from_surfaces([field()], [0], Pupil(0.1), 1), TypeError, "varies over"),
        (
            lambda: FieldWFE.from_surfaces([surface(1, 2)], [0, 1], PUPIL, 1),
            ValueError,
            "distances",
        ),
        (
            lambda: FieldWFE.from_surfaces([surface(1, 2)], [0], PUPIL, 1 * u.m),
            u.UnitsError,
            "angle",
        ),
        (lambda: FieldWFE.fit([(0, 1), (1, 0)], TABLE, PUPIL, 1), ValueError, "a row for each"),
        (lambda: FieldWFE.fit([0, 1], TABLE[:2], PUPIL, 1), ValueError, r"\(N, 2\)"),
        (
            lambda: FieldWFE.fit([(0, 2)], TABLE[:1], PUPIL, 1, field_radius=1),
            ValueError,
            "positions includes",
        ),
        (
            lambda: FieldWFE.fit(
                [(0, 1)], TABLE[:1], Pupil(1, outline="hexagon"), 1, symmetric=True
            ),
            ValueError,
            "rotationally symmetric",
        ),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
