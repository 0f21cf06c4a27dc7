"""Zygo's MetroPro files, written here from the format's layout, and one real file."""

import gzip
import struct
import tracemalloc
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import grid

import poppy_zerntx as zt

PIXEL, WAVELENGTH = 2.0**-12, 2.0**-20  # exact in single precision
X, Y = grid((41, 46), PIXEL)
RADIUS, CENTER = 15.3 * PIXEL, (4 * PIXEL, -3 * PIXEL)
U, V = (X - CENTER[0]) / RADIUS, (Y - CENTER[1]) / RADIUS
# Z2 = 45, Z3 = -70 and Z5 = 25 nm, each of which a flip would change.
NM = np.where(np.hypot(U, V) <= 1, 90 * U - 140 * V + 25 * 24**0.5 * U * V, np.nan)


def saved(version=0x6F, resolution=1, factor=0.5, obliquity=1.0, pixel=PIXEL, frames=0):
    size = 4096 if version == 0x71 else 834
    nm_per_count = 1e9 * WAVELENGTH * factor * obliquity / (4096, 32768, 131072)[resolution]
    counts = np.nan_to_num(np.round(NM[::-1] / nm_per_count), nan=2147483640).astype(">i4")
    intensity = np.arange(35 * frames, dtype=">u2").tobytes()
    header = bytearray(size)
    struct.pack_into(">IHI", header, 0, 0x881B0300 + version, version - 0x6E, size)
    struct.pack_into(">HHHHI", header, 52, 7, 5 if frames else 0, frames, 1023, len(intensity))
    struct.pack_into(">HHI", header, 68, 46, 41, counts.nbytes)
    struct.pack_into(">ffffff", header, 164, factor, WAVELENGTH, 0, obliquity, 0, pixel)
    struct.pack_into(">h", header, 218, resolution)
    Path("flat.dat").write_bytes(header + intensity + counts.tobytes())
    return "flat.dat"


VARIETIES = [
    {},
    {"version": 0x70, "resolution": 0, "frames": 2},
    {"version": 0x71, "resolution": 2, "factor": 1.0, "obliquity": 1.25, "frames": 1},
]


@pytest.mark.parametrize("options", VARIETIES)
def test_a_file_gives_its_pupil_and_its_coefficients(options):
    path = saved(**options)
    optic = zt.read_map(path)
    assert_array_equal(optic.amplitude, np.isfinite(NM))
    assert_allclose(1e9 * optic.opd, np.nan_to_num(NM), atol=0.06)  # half of the coarsest count
    assert_allclose(zt.pupil_from_mask(path).center.to_value(u.m), CENTER, atol=PIXEL / 10)
    fit = zt.fit_wfe(path, zt.Pupil(RADIUS, CENTER), 6)
    assert_allclose(fit.orthonormal_coefficients.to_value(u.nm), [0, 45, -70, 0, 25, 0], atol=0.01)


def test_an_uncalibrated_file_needs_a_pixel_scale():
    with pytest.raises(ValueError, match="Pass pixelscale="):
        zt.read_map(saved(pixel=0))
    Path("flat.gz").write_bytes(gzip.compress(Path("flat.dat").read_bytes()))
    assert zt.read_map("flat.gz", pixelscale=2 * u.mm).pupil_diam == 92 * u.mm


def test_arguments_for_other_files_are_refused():
    with pytest.raises(ValueError, match="first_row does not apply to a Zygo"):
        zt.read_map(saved(), first_row="bottom")
    with pytest.raises(ValueError, match="Zygo.*Use read_map"):
        zt.read_wfe("flat.dat")


@pytest.mark.parametrize(
    ("offset", "scrap", "message"),
    [
        (500, None, "ends within its header"),
        (-1, None, "8377 of 8378 bytes"),
        (6, b"\0\0\x10\0", "wrong size"),
        (60, b"\xff" * 4, "8378 of 4294975673 bytes"),
        (68, b"\xff" * 4, "not 65535 × 65535 pixels"),
        (68, b"\x7f\xff\x7f\xff\xff\xfc\x00\x04", "8378 of 4294705990 bytes"),
        (68, bytes(8), "no phase"),
        (164, bytes(4), "fringe would be 0 nm"),
        (168, b"\xff" * 4, "fringe would be nan nm"),
        (184, b"\xbf\x80\0\0", "pixel would be -1 m"),
        (218, b"\0\3", "resolution is 3"),
    ],
)
def test_a_damaged_file_is_refused_before_its_map_is_allocated(offset, scrap, message):
    data = Path(saved()).read_bytes()
    damaged = data[:offset] + (scrap + data[offset + len(scrap) :] if scrap else b"")
    Path("flat.dat").write_bytes(damaged)
    tracemalloc.start()
    with pytest.raises(ValueError, match=f"^flat.dat: this Zygo file .*{message}"):
        zt.read_map("flat.dat")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_mangled_files_raise_only_our_errors():
    data, rng, refusals = Path(saved(frames=1)).read_bytes(), np.random.default_rng(41), []
    fields = np.r_[:10, 60:76, 164:188, 218:220, 834:1000]
    for _ in range(400):
        mangled = bytearray(data[: rng.integers(2 * len(data))])
        for offset in rng.choice(fields, rng.integers(4)):
            mangled[offset : offset + 1] = rng.bytes(1)
        Path("flat.dat").write_bytes(mangled)
        try:
            optic = zt.read_map("flat.dat", fill=False)
        except ValueError as error:
            refusals.append(str(error))
        else:
            assert optic.opd.shape == NM.shape
            assert np.isfinite(optic.opd).all()
    assert 100 < len(refusals) < 350
    assert all(message.startswith("flat.dat: ") for message in refusals)


def test_a_real_file(shared):
    optic = zt.read_map(shared("files/zygo.dat"))
    assert optic.opd.shape == (432, 425)
    assert optic.pixelscale.to_value(u.mm / u.pixel) == pytest.approx(0.1179, abs=5e-5)
    assert 1e9 * optic.opd[optic.amplitude > 0].std() == pytest.approx(44.59, abs=0.005)


@pytest.mark.parametrize("options", [*VARIETIES[:2], None])
def test_the_values_are_those_of_a_peer(shared, options):
    io = pytest.importorskip("prysm.io")
    path = shared("files/zygo.dat") if options is None else saved(**options)
    top_row_first = io.read_zygo_dat(path)["phase"]  # as prysm 0.21 leaves it
    optic = zt.read_map(path)
    assert_allclose(np.where(optic.amplitude, 1e9 * optic.opd, np.nan), top_row_first[::-1])


def test_the_sign_flag_negates_the_phase():
    content = bytearray(Path(saved()).read_bytes())
    struct.pack_into(">h", content, 232, 1)
    Path("flat.dat").write_bytes(content)
    assert_allclose(1e9 * zt.read_map("flat.dat").opd, -np.nan_to_num(NM), atol=0.01)


@pytest.mark.parametrize("read", [zt.read_map, zt.read_coefficients])
@pytest.mark.parametrize("title", ["Zygo ASCII Data File - Format 2", "Zygo XYZ Data File"])
def test_a_text_export_is_named_and_the_binary_file_advised(read, title):
    Path("flat.asc").write_text(f'{title}\n0 6 4 0 "Thu"\n0 0 0 0 0 0\n#\n1 2 3 4\n#\n')
    with pytest.raises(ValueError, match=r"text export of Zygo's.*Save the \.dat file"):
        read("flat.asc")
