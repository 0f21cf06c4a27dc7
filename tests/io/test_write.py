"""Our own files, and tables."""

import os
from pathlib import Path

import astropy.units as u
import numpy as np
import poppy
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from oracles import random, term

from poppy_zerntx import (
    Convention,
    FastZernikeWFE,
    FieldWFE,
    Pupil,
    SegmentedWFE,
    ZernikeApertureTransform,
    read_coefficients,
    read_wfe,
    to_table,
    write_wfe,
)

WAVE = poppy.Wavefront(npix=24, diam=3 * u.m)
PLAIN = FastZernikeWFE(coefficients=random(11) * u.nm, radius=1)
NAMES = ["", "M1 'a' \"b\"\n\n# c: [d\n", "望遠鏡 %41 \\ &" * 12, " T ", "1e3", "=1+1", "\ud800"]


@pytest.fixture(params=["wfe.ecsv", "wfe.fits"])
def path(request):
    return Path(request.param)


@pytest.mark.parametrize("seed", range(14))
def test_round_trips_hold_to_the_last_bit(path, seed):
    rng = np.random.default_rng(seed)
    unit = [u.nm, u.m, u.micron, u.AA, u.imperial.inch, u.Unit(632.8123456 * u.nm)][seed % 6]
    region = [{}, {"obscuration": rng.random() / 1e5 ** (seed % 2)}, {"outline": "hexagon"}][
        seed % 3
    ]
    keys = "shift_x", "shift_y", "rotation", ("inclination_x", "inclination_y")[seed % 2]
    placement = {key: rng.normal() / 7 for key in keys if rng.random() < 0.6}
    wfe = FastZernikeWFE(
        NAMES[seed % len(NAMES)],
        radius=(rng.uniform(0.5, 1) * u.m).to([u.m, u.mm, u.imperial.ft][seed % 3]),
        aperture_stop=seed % 2,
        orthonormal_coefficients=rng.normal(size=rng.integers(1, 60)) * unit,
        **region,
        **placement,
    )
    write_wfe(wfe, path)
    back = read_wfe(path)
    for attribute in ("name", "aperture_stop", "obscuration", "outline", *keys):
        assert getattr(back, attribute, None) == getattr(wfe, attribute, None)
    assert_array_equal(back.get_phasor(WAVE), wfe.get_phasor(WAVE))
    if seed % 6 < 4:
        assert back.orthonormal_coefficients.unit == unit
        assert_array_equal(back.orthonormal_coefficients, wfe.orthonormal_coefficients)


def test_other_optics_are_written(path):
    source = poppy.ZernikeWFE(coefficients=random(9) * u.nm, radius=1, shift_x=5 * u.cm)
    live = ZernikeApertureTransform(source, Pupil(0.7, (0.1, 0), axis_ratio=0.8), recenter=False)
    for wfe in (source, live):
        write_wfe(wfe, path, overwrite=True)
        assert_allclose(read_wfe(path).get_opd(WAVE), wfe.get_opd(WAVE), rtol=0, atol=1e-22)


def test_version_1_files_open(path):
    wfe = read_wfe(Path(__file__).parent / "data" / f"version1{path.suffix}")
    assert (wfe.name, wfe.radius, wfe.obscuration) == ('M1 "étoile"\n', 1200 * u.mm, 0.3)
    assert (wfe.shift_x, wfe.shift_y, wfe.rotation, wfe.inclination_x) == (0.1, -0.2, 30, 10)
    assert wfe.aperture_stop
    assert_array_equal(wfe.orthonormal_coefficients, np.arange(1, 8) / 3 * u.nm)


def test_a_newer_version_is_refused(path):
    write_wfe(PLAIN, path)
    if path.suffix == ".fits":
        fits.setval(path, "FORMVERS", value=4, ext=1)
    else:
        path.write_text(path.read_text().replace("format_version: 1", "format_version: 4"))
    with pytest.raises(ValueError, match="format version 4.*Upgrade"):
        read_wfe(path)


def test_no_cut_off_file_passes_for_a_whole_one(path):
    write_wfe(PLAIN, path)
    data = path.read_bytes()
    end = len(data.rstrip(b"\n")) if path.suffix == ".ecsv" else 2 * 2880 + 32 * 11
    for size in [*range(0, end, 97), *range(end - 40, end)]:
        path.write_bytes(data[:size])
        with pytest.raises(ValueError, match=path.name):
            read_wfe(path)


def test_nothing_is_lost(path, monkeypatch):
    path.write_text("precious")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        write_wfe(PLAIN, path)
    with pytest.raises(ValueError, match=r"\.ecsv or \.fits"):
        write_wfe(PLAIN, "wfe.txt")

    def full_disk(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        write_wfe(PLAIN, path, overwrite=True)
    assert path.read_text() == "precious"
    assert list(Path().iterdir()) == [path]


def test_a_table_in_fringe_waves():
    wfe = poppy.ZernikeWFE(coefficients=100 * term(11) * u.nm, radius=1)
    table = to_table(wfe, convention="fringe", unit="waves", wavelength=0.5 * u.um)
    assert table.colnames == ["index", "n", "m", "name", "value"]
    assert tuple(table[8])[:4] == (9, 4, 0, "spherical")
    assert_allclose(table["value"].value, 0.2 * 5**0.5 * term(9, len(table)))
    assert "waves" in table._repr_html_()
    assert to_table(wfe, convention="ansi", unit=u.um)["index"][0] == 0
    with pytest.raises(ValueError, match="wavelength="):
        to_table(wfe, unit="waves")


def test_every_mode_has_its_own_name():
    names = list(to_table(FastZernikeWFE(coefficients=np.ones(2000), radius=1))["name"])
    assert len(set(names)) == 2000
    assert [names[j - 1] for j in (5, 7, 12, 16, 22)] == [
        "astigmatism 45",
        "coma y",
        "2nd astigmatism 0",
        "2nd coma x",
        "2nd spherical",
    ]


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")  # FITS's limits
@pytest.mark.parametrize("convention", ["ansi", "fringe", Convention("noll", normalized=False)])
@pytest.mark.parametrize("unit", ["um", "waves"])
def test_a_saved_table_reads_back(path, convention, unit):
    to_table(PLAIN, convention=convention, unit=unit, wavelength=633 * u.nm).write(path)
    assert_allclose(
        read_wfe(path, unit=unit).get_opd(WAVE), PLAIN.get_opd(WAVE), rtol=0, atol=1e-22
    )


@pytest.mark.parametrize(
    ("old", "new"), [(b"1200.0 mm", b"1300.0 mm"), (b"'0.3 ", b"'0.4 "), (b"poppy_z", b"poppy_y")]
)
def test_a_changed_fits_header_is_refused(old, new):
    data = (Path(__file__).parent / "data" / "version1.fits").read_bytes()
    assert old in data
    Path("edited.fits").write_bytes(data.replace(old, new))
    with pytest.raises(ValueError, match="header does not match its checksum"):
        read_wfe("edited.fits")


def test_of_two_writers_of_a_new_file_one_is_refused(path, monkeypatch):
    def rival_finishes_first(_):
        path.write_text("the rival's")

    monkeypatch.setattr(os, "fsync", rival_finishes_first)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        write_wfe(PLAIN, path)
    assert path.read_text() == "the rival's"
    assert list(Path().iterdir()) == [path]


def stack(kind):
    terms = np.arange(1, 22).reshape(3, 7) / 3 * u.nm
    if kind == "segments":
        form = {"outline": "hexagon", "flip_x": True, "axis_ratio": 0.9, "axis_angle": 1 / 3}
        pupils = Pupil(
            [0.3, 0.2, 1 / 7], [(0, 0), (1, 1 / 3), (-0.7, 0.1)], [0, 10 / 3, -20], **form
        )
        return SegmentedWFE(pupils, terms, aperture_stop=True, name=NAMES[1])
    unit = {"angles": u.arcsec, "pixels": 1, "lengths": u.mm}[kind]
    pupil = Pupil(1.1, (0.1, -0.2), 30, obscuration=0.3, axis_ratio=0.8)
    where = {
        "field_center": np.array([1 / 3, 2]) * unit,
        "field_position": np.array([-70 / 3, 1 / 7]) * unit,
    }
    return FieldWFE(terms, pupil, 20 / 3 * unit, **where, extrapolate=True, name=NAMES[2])


def assert_same(back, wfe):
    assert (type(back), repr(back), back.aperture_stop) == (type(wfe), repr(wfe), wfe.aperture_stop)
    assert_array_equal(back.get_phasor(WAVE), wfe.get_phasor(WAVE))
    for name in (
        "pupils",
        "pupil",
        "field_radius",
        "field_center",
        "field_position",
        "field_coefficients",
    ):
        assert np.all(getattr(back, name, None) == getattr(wfe, name, None))


@pytest.mark.parametrize("kind", ["segments", "angles", "pixels", "lengths"])
def test_segments_and_fields_read_back_to_the_last_bit(path, kind):
    write_wfe(stack(kind), path)
    assert_same(read_wfe(path), stack(kind))
    with pytest.raises(ValueError, match="Use read_wfe"):
        read_coefficients(path)
    with pytest.raises(ValueError, match="radius does not apply"):
        read_wfe(path, radius=1)
    data = path.read_bytes()
    end = len(data.rstrip(b"\n")) if path.suffix == ".ecsv" else len(data) - 2880
    for size in [*range(0, end, 397), *range(end - 20, end)]:
        path.write_bytes(data[:size])
        with pytest.raises(ValueError, match=path.name):
            read_wfe(path)


@pytest.mark.parametrize("kind", ["segments", "angles"])
def test_version_2_files_open(path, kind):
    assert_same(
        read_wfe(Path(__file__).parent / "data" / f"version2_{kind}{path.suffix}"), stack(kind)
    )


@pytest.mark.parametrize(("kind", "word"), [("segments", "segments"), ("angles", "field")])
def test_version_2_of_an_unknown_kind_is_refused(kind, word):
    write_wfe(stack(kind), "a.ecsv")
    Path("a.ecsv").write_text(Path("a.ecsv").read_text().replace(f"kind: {word}", "kind: other"))
    with pytest.raises(ValueError, match="header's kind is missing or damaged"):
        read_wfe("a.ecsv")


def test_rows_of_version_2_that_were_moved_are_refused():
    write_wfe(stack("segments"), "a.ecsv")
    *head, one, other = Path("a.ecsv").read_text().splitlines(keepends=True)
    Path("a.ecsv").write_text("".join([*head, other, one]))
    with pytest.raises(ValueError, match="'index' is out of order"):
        read_wfe("a.ecsv")


def test_a_plain_optic_is_still_written_in_version_1():
    path = Path(__file__).parent / "data" / "version1.ecsv"
    write_wfe(read_wfe(path), "a.ecsv")
    released, now = Table.read(path), Table.read("a.ecsv")
    assert dict(now.meta) == dict(released.meta)
    assert now["value"].unit == released["value"].unit
    assert_array_equal(now.as_array(), released.as_array())
