"""The examples in the README and the pages run, and print what they show."""

import doctest
import re
import runpy
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import poppy
import pytest
from numpy.testing import assert_allclose
from oracles import grid, random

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
def recipes():
    return run(ROOT / "docs" / "recipes.md")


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


def test_a_field_is_mirrored_or_rotated_about_its_center():
    with_field_axes = run(ROOT / "docs" / "field.md")["with_field_axes"]
    wfe = zt.FieldWFE(random((8, 7)) * u.nm, zt.Pupil(2), 30 * u.mm, field_center=(5, -3) * u.mm)
    for axes, seen in ((zt.Pupil(1, flip_x=True), (-7, 11)), (zt.Pupil(1, angle=90), (-11, 7))):
        found = with_field_axes(wfe, axes).coefficients_at((12, 8) * u.mm)
        assert_allclose(found, wfe.coefficients_at(np.add(seen, (5, -3)) * u.mm))


def test_the_tolerance_budget_is_that_of_poppys_wavefront(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: None)
    names = runpy.run_path(str(ROOT / "tutorials" / "pupil_shear.py"))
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
