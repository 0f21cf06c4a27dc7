"""The examples in the README and the pages run, and print what they show."""

import doctest
import re
from pathlib import Path

import numpy as np
import pytest

import poppy_zerntx

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(python|pycon)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(page.read_text("utf-8"))
]
PEERS = "galsim", "prysm", "hcipy"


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


@pytest.mark.parametrize("peer", PEERS)
def test_the_recipe_for_a_peer(peer):
    pytest.importorskip(peer)
    assert run(ROOT / "docs" / "recipes.md", peer).keys() > run(ROOT / "docs" / "recipes.md").keys()


def test_the_recipe_for_zygo_files(monkeypatch):
    io = pytest.importorskip("prysm.io")
    y, x = np.mgrid[1:-1:41j, -1:1:41j]  # the first row is the top
    phase = np.where(np.hypot(x, y) < 1.0001, 200 * y + 60 * x + 10 * np.pi * (x * y + 1), np.nan)
    zygo = {"phase": phase, "meta": {"lateral_resolution": 1e-3}}
    monkeypatch.setattr(io, "read_zygo_dat", lambda path: zygo)
    wfe = run(ROOT / "docs" / "recipes.md", "prysm")["fit_zygo"]("flat.dat", 6).wfe
    assert wfe.coefficients[1:3].value == pytest.approx([30, 100])
    assert wfe.radius.value == pytest.approx(0.02)


def test_the_readmes_beam_is_a_round_aperture():
    assert run(ROOT / "README.md")["beam"].sample(grid_size=1).mean() == pytest.approx(0.785, 0.01)


def test_the_api_lists_every_name():
    listed = re.findall(r"(?m)^   (\w+)$", (ROOT / "docs" / "api.md").read_text("utf-8"))
    assert sorted(listed) == sorted(poppy_zerntx.__all__)
