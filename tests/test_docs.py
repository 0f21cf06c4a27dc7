"""The examples in the README and the pages run, and print what they show."""

import contextlib
import doctest
import re
import runpy
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import poppy
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose
from oracles import grid, random
from samples import listing
from scipy.spatial.transform import Rotation

import poppy_zerntx as zt

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(python|pycon)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(page.read_text("utf-8"))
]
PEERS = "galsim", "prysm", "hcipy", "batoid"


def run(page, peer=None):
    """Run a page's examples, but for those that import another peer, and return their names."""
    names, runner = {}, doctest.DocTestRunner()
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if any(other in code for other in PEERS if other != peer):
            continue
        if language == "python":
            exec(code, names)
        else:
            example = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), 0)
            assert not runner.run(example, clear_globs=False).failed
            names = example.globs
    return names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page):
    assert run(page)


@pytest.mark.parametrize("peer", PEERS[:3])
def test_the_recipe_for_a_peer(peer):
    pytest.importorskip(peer)
    page = ROOT / "docs" / "packages.md"
    assert run(page, peer).keys() > run(page).keys()


@pytest.fixture(scope="module")
def recipes(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("recipes")):
        return run(ROOT / "docs" / "recipes.md")


def tutorial(name, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: None)
    return runpy.run_path(str(ROOT / "tutorials" / f"{name}.py"))


@pytest.mark.parametrize("mirror", [(34.974, -1.003683, 4.68, 0.9), (1, -1, 0.2, 0.05)])
def test_an_off_axis_segment_has_the_astigmatism_of_its_principal_curvatures(recipes, mirror):
    curvature_radius, conic, distance, radius = mirror
    sagittal = np.sqrt(curvature_radius**2 - conic * distance**2)
    tangential = sagittal**3 / curvature_radius**2
    expected = radius**2 / 4 * (1 / tangential - 1 / sagittal)
    # The curvatures hold at the center, where the higher orders vanish.
    center = zt.transform_wfe(recipes["segment"](*mirror), scale=0.01)
    found = 6**0.5 * center.coefficients[5].to_value(u.m) / 0.01**2
    assert found == pytest.approx(expected, rel=1e-5)


def test_a_distorted_pupil_has_poppys_wavefront_at_the_mapped_points(recipes):
    z = np.array([0.1, 0.55, 0.9, 0.98]) * np.exp([0.3j, 2j, 4j, 5.5j])
    rho = abs(z) * (1 + 0.05 * abs(z) ** 2) / 1.2
    modes = poppy.zernike.zernike_basis(11, rho=rho[None], theta=np.angle(z)[None])[:, 0]
    found = recipes["distorted"].wfe.opd_at(np.c_[z.real, z.imag])
    assert_allclose(found.value, recipes["coefficients"].value @ modes, atol=0.01)


def test_the_spiders_and_the_wavefront_rotate_clockwise_together(recipes):
    first, _, last = recipes["exposures"]
    # With y increasing upward, numpy's rotation is clockwise.
    assert_allclose(last, np.rot90(first), atol=1e-9 * first.max())
    assert abs(last - np.rot90(first, -1)).max() > 0.01 * first.max()


def test_a_misregistered_mirror_moves_its_poke(recipes):
    def centroid(optic):
        opd = optic.sample(what="opd", npix=200, grid_size=3.0)
        x, y = grid(opd.shape, 3 / 200)
        return np.sum(opd**2 * (x + 1j * y)) / np.sum(opd**2)

    expected = 1.02 * np.exp(1j * np.radians(3)) * centroid(recipes["actuators"]) + 0.05 - 0.02j
    assert abs(centroid(recipes["misregistered"]) - expected) < 1e-4


def test_the_shops_figures_are_those_of_its_ripple(recipes):
    assert recipes["clear"].rms(remove=4).value == pytest.approx(5 / 2**0.5, rel=0.01)


def test_listings_and_a_formula_make_one_optic(recipes):
    for micron, waves in (("0.4000", 0.5), ("0.8000", -0.25)):
        text = listing(values=[0, 0, 0, waves]).replace("0.5000 µm", f"{micron} µm")
        Path(f"{micron}.txt").write_text(text, "utf-8")
    optic = recipes["from_listings"](["0.8000.txt", "0.4000.txt"], [800, 400] * u.nm, 0.01)
    assert optic.at(500 * u.nm).coefficients[3].to_value(u.nm) == pytest.approx(40)
    # A thin lens has the power (n - 1) / R, and its OPD at the edge is the power times r² / 2.
    blue, yellow = 1.5046 + 0.0042 / np.array([0.486, 0.588]) ** 2
    edge = (blue - yellow) / (0.2 * (yellow - 1)) * 0.005**2 / 2
    assert recipes["chromatic"].peaktovalley(486e-9).to_value(u.m) == pytest.approx(edge)


def test_romans_table_over_field_and_wavelength(recipes, shared):
    path = shared("files/roman_wavelengths.csv")
    optic = recipes["over_field_and_band"](path, zt.Pupil(1.18, obscuration=0.3))
    for rows in Table.read(path).group_by("wavelength").groups:
        micron = rows["wavelength"][0]
        nm = 1e3 * micron * np.array([rows[f"Z{j}"] for j in range(1, 23)]).T
        plane = np.linalg.lstsq(np.c_[np.ones(5), rows["local_x"], rows["local_y"]], nm)[0]
        optic.field_position = (5, -12) * u.mm
        found = optic.at(micron * u.um).orthonormal_coefficients.to_value(u.nm)
        assert_allclose(found[:22], [1, 5, -12] @ plane, atol=1e-8)


@pytest.mark.parametrize("nanometers", [450, 523, 690])
def test_a_dispersed_beam_and_a_fixed_phase(recipes, nanometers):
    wave = poppy.Wavefront(nanometers * u.nm, npix=200, diam=2)
    y, x = wave.coordinates()
    inside = np.hypot(x, y) < 1
    shift = 0.02 * ((600 / nanometers) ** 2 - 1)
    expected = poppy.ZernikeWFE("", recipes["coefficients"], 1.2, shift_y=-shift).get_opd(wave)
    assert_allclose(recipes["dispersed"].get_opd(wave), expected * inside, atol=1e-12)
    phasor = np.exp(2e9j * np.pi * (expected + 20e-9 * 2**0.5 * np.sin(30 * x)) / nanometers)
    for optic in (
        recipes["dispersed_map"],
        poppy.CompoundAnalyticOptic([recipes["dispersed_map"]]),
    ):
        assert_allclose(optic.get_phasor(wave)[inside], phasor[inside], atol=1e-4)
        recipes["dispersed_map"].center = 0.1, 0.1  # the result must not depend on the last call
    design = poppy.ZernikeWFE("", recipes["coefficients"], 1.2)
    expected = design.get_phasor(poppy.Wavefront(550 * u.nm, npix=200, diam=2))
    assert_allclose(recipes["plate"].get_phasor(wave), expected, atol=5e-4)


def test_a_profile_gives_the_isoplanatic_angle_and_tylers_diameter(recipes):
    integrals, heights, k = (
        recipes["integrals"],
        recipes["heights"].to_value(u.m),
        2e9 * np.pi / 500,
    )
    tiny = (1e-4 * u.arcsec).to(u.rad)  # for which piston takes little of Fried's variance
    fried = 2.914 * k**2 * tiny.value ** (5 / 3) * integrals @ heights ** (5 / 3)
    found = recipes["error"](field_angle=(1, 0) * tiny).to_value(u.m)
    assert (k * found) ** 2 == pytest.approx(fried, rel=0.03)
    fractions = heights / 90e3
    series = 0.500 * fractions ** (5 / 3) - 0.452 * fractions**2  # without piston
    found = recipes["error"](source_height=90 * u.km).to_value(u.m)
    assert (k * found) ** 2 > k**2 * 8 ** (5 / 3) * integrals @ series
    assert (k * found) ** 2 < k**2 * 8 ** (5 / 3) * integrals @ (0.5 * fractions ** (5 / 3))


def test_the_eyes_spectrum_is_where_the_chief_rays_land(monkeypatch):
    names = tutorial("broadband_eye", monkeypatch)
    x = 6 / 206265 * (np.arange(121) - 60)
    color, plain = (image.sum(axis=0) @ x / image.sum() for image in names["psfs"].values())
    error = 0.63346 / (0.55 - 0.2141) - 0.63346 / (1e6 * names["band"] - 0.2141)
    assert color - plain == pytest.approx(1.5e-3 * error.mean(), rel=0.1)
    assert names["ratio"] > 3


def test_two_folds_against_a_peers_trace_of_the_deformed_mirrors(monkeypatch):
    batoid = pytest.importorskip("batoid")
    names = tutorial("beam_walk", monkeypatch)
    assert names["along"][3] == pytest.approx(0.925, rel=0.01)
    wave = poppy.Wavefront(npix=160, diam=0.02)
    y, x = wave.coordinates()
    inside = np.hypot(x, y) < 0.01
    axis = 0.125e-3 * (np.arange(800) - 399.5)

    def path(arcmin, height):
        """The optical path to a plane wavefront behind the folds. The star is toward +z."""
        direction = -np.r_[np.tan(np.radians(np.divide(arcmin, 60))), 1]
        direction /= np.linalg.norm(direction)
        rays = batoid.RayVector(x[inside], y[inside], 0, *direction, wavelength=5e-7)
        frame, origin, last = np.eye(3), np.zeros(3), 0  # the beam's own axes, as columns
        for mirror, distance, azimuth in names["folds"]:
            origin, last = origin + (distance - last) * frame[:, 2], distance
            hinge = np.array([-np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth)), 0])
            tilted = frame @ Rotation.from_rotvec(45 * hinge, degrees=True).as_matrix()
            hand = round(np.linalg.det(tilted))  # batoid's axes must be right-handed
            surface = batoid.Bicubic(axis, axis, height * mirror.opd[:, ::hand])
            axes = batoid.CoordSys(origin, tilted * [hand, 1, 1])
            batoid.Plane().intersect(rays, axes)  # the search for the surface must start on the map
            batoid.Mirror(surface, coordSys=axes).trace(rays)
            reflection = np.eye(3) - 2 * np.outer(tilted[:, 2], tilted[:, 2])
            frame, direction = reflection @ frame, reflection @ direction
        rays = rays.toCoordSys(batoid.globalCoordSys)
        return rays.t - rays.r @ direction

    for optic, arcmin in ((names["on_axis"], (0, 0)), (names["off_axis"], (2, -1))):
        theirs = path(arcmin, 0) - path(arcmin, 1)  # a shorter path is a positive OPD
        assert np.std(optic.get_opd(wave)[inside] - theirs) < 0.01 * np.std(theirs)


def test_a_field_is_mirrored_or_rotated_about_its_center():
    with_field_axes = run(ROOT / "docs" / "field.md")["with_field_axes"]
    wfe = zt.FieldWFE(random((8, 7)) * u.nm, zt.Pupil(2), 30 * u.mm, field_center=(5, -3) * u.mm)
    for axes, seen in ((zt.Pupil(1, flip_x=True), (-7, 11)), (zt.Pupil(1, angle=90), (-11, 7))):
        found = with_field_axes(wfe, axes).coefficients_at((12, 8) * u.mm)
        assert_allclose(found, wfe.coefficients_at(np.add(seen, (5, -3)) * u.mm))


def test_the_tolerance_budget_is_that_of_poppys_wavefront(monkeypatch):
    names = tutorial("pupil_shear", monkeypatch)
    averaged, hard = (np.array(names["leaks"][key]) for key in (None, 1))
    assert_allclose(averaged[[0, -1]], hard[[0, -1]])
    assert np.diff(averaged).max() < 0.3 * np.ptp(averaged) < np.diff(hard).max() / 3
    x, y = grid((200, 200), 0.011)
    z = (x + 1j * y)[np.hypot(x, y) < 1.1]

    def opd(points):
        rho, theta = abs(points[None]) / 1.2, np.angle(points[None])
        modes = poppy.zernike.zernike_basis(14, rho=rho, theta=theta)[:, 0]
        return names["coefficients"].value @ modes

    plane = np.c_[np.ones(len(z)), z.real, z.imag]
    steps = 0.005 * z, 0.005, 0.008j, 1j * np.radians(0.5) * z
    for step, budget in zip(steps, names["budget"].value, strict=True):
        squares = np.linalg.lstsq(plane, (opd(z + step) - opd(z - step)) / 2)[1]
        assert budget == pytest.approx(np.sqrt(squares[0] / len(z)), rel=3e-3)
    assert names["monte_carlo"].value == pytest.approx(np.hypot.reduce(names["budget"].value), 0.02)


def test_the_recipe_for_traced_rays_against_a_peers_perturbed_telescope():
    batoid = pytest.importorskip("batoid")
    names = run(ROOT / "docs" / "field.md", "batoid")
    telescope = names["telescope"]

    def traced(optic, angle):
        x, y = -np.tan(np.radians(angle))
        options = {"projection": "gnomonic", "jmax": 28, "eps": 0.612, "rings": 8}
        return 622e-9 * batoid.zernikeGQ(optic, x, y, 622e-9, **options)[4:]

    for mirror, inner, outer in (("M1", 2.558, 4.18), ("M2", 0.9, 1.71), ("M3", 0.55, 2.508)):
        for j in (6, 11, 16, 22):
            heights = 10e-9 * np.eye(23)[j]
            figure = batoid.Zernike(heights, R_outer=outer, R_inner=inner)
            perturbed = telescope.withPerturbedSurface(mirror, figure)
            optic = zt.FastZernikeWFE(
                orthonormal_coefficients=heights[1:], radius=outer, obscuration=inner / outer
            )
            for angle in [(0, 0), (0.7, -0.6), (0, 1.6), (-1.1, 1.1)]:
                theirs = traced(perturbed, angle) - traced(telescope, angle)
                ours = names["figure_error"](optic, mirror, angle * u.deg).value[3:28]
                assert np.linalg.norm(ours - theirs) < 3e-4 * np.linalg.norm(theirs)
    assert names["rubin"].residual_rms < 0.01 * names["rubin"].rms()


def test_the_readme_can_be_run_twice_and_its_beam_is_a_circular_aperture():
    for _ in range(2):
        beam = run(ROOT / "README.md")["beam"]
        assert beam.sample(grid_size=0.96).mean() == pytest.approx(0.785, 0.01)


def test_the_api_lists_every_name():
    listed = re.findall(r"(?m)^   (\w+)$", (ROOT / "docs" / "api.md").read_text("utf-8"))
    assert sorted(listed) == sorted(zt.__all__)
