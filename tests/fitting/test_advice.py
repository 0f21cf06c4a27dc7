"""Each warning and error about measured data, followed to the right answer."""

import re
from pathlib import Path

import astropy.units as u
import numpy as np
import poppy
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from oracles import basis, grid, lstsq, random, turn
from outcomes import nanometers

from poppy_zerntx import (
    FastZernikeWFE,
    Pupil,
    ZernikeWarning,
    fit_segments,
    fit_slopes,
    fit_wfe,
    pupil_from_mask,
    read_coefficients,
    read_map,
    segment_pupils,
)

SCALE, UNIT = 2 / 48, Pupil(1)
X, Y = grid((50, 53), SCALE)
TERMS = 20 * random(10)
SMOOTH = (basis(3, X, Y) @ TERMS).reshape(X.shape)
DISK = np.hypot(X, Y) < 0.95
TOLD = {"pixelscale": SCALE, "unit": "nm"}


def warned(match, call, *arguments, **keywords):
    """The text of the one warning that a call gives."""
    with pytest.warns(ZernikeWarning, match=match) as caught:
        call(*arguments, **keywords)
    (only,) = caught
    return str(only.message)


def refused(match, call, *arguments, **keywords):
    with pytest.raises((ValueError, u.UnitsError), match=match) as caught:
        call(*arguments, **keywords)
    return str(caught.value)


def advised_fills(text):
    """Also a list of values, or np.inf."""
    return eval(re.search(r"pass fill=(\[.*?\]|\S+?)\.?( |$)", text)[1])


@pytest.mark.parametrize(
    ("dtype", "fill"),
    [("i2", -9999), ("u2", 65535), ("f4", np.finfo("f4").max), ("f8", -1e38), (">f4", 5000)],
)
@pytest.mark.parametrize("where", ["rim", "one pixel"])
def test_a_value_that_is_an_outlier_warns_however_rarely_it_occurs(dtype, fill, where):
    whole = np.round(SMOOTH / 10 + 100)  # so that the real values repeat too
    is_dark = ~DISK if where == "rim" else (X[0, 20] == X) & (Y[31, 0] == Y)
    values = np.where(is_dark, fill, whole).astype(dtype)
    text = warned("outlier", fit_wfe, values, UNIT, 10, **TOLD)
    cured = fit_wfe(values, UNIT, 10, fill=advised_fills(text), **TOLD)
    assert_allclose(nanometers(cured), lstsq(whole, ~is_dark, X, Y, UNIT, 10)[0], atol=1e-10)
    assert_allclose(
        nanometers(fit_wfe(values, UNIT, 10, aperture=~is_dark, **TOLD)), nanometers(cured)
    )


def test_two_fill_values_are_found_in_turn():
    values = np.where(DISK, SMOOTH, -9999)
    values[20, 20] = 32767
    fill = None
    for _ in range(2):
        text = warned("taken as data", fit_wfe, values, UNIT, 10, fill=fill, **TOLD)
        fill = advised_fills(text)
    assert_allclose(nanometers(fit_wfe(values, UNIT, 10, fill=fill, **TOLD)), TERMS)
    # The other cure keeps the second as data, and the first dark.
    assert "set the missing samples to NaN, and pass fill=False" in text
    spike = np.where(DISK, values, np.nan)
    as_data = fit_wfe(spike, UNIT, 10, fill=False, **TOLD)
    assert_allclose(nanometers(as_data), lstsq(spike, 1, X, Y, UNIT, 10)[0])


@pytest.mark.parametrize("fill", [np.inf, -np.inf, np.finfo(float).max])
@pytest.mark.parametrize("frames", [(), (3,)])
def test_a_value_that_cannot_be_fitted(fill, frames):
    values = np.where(DISK, SMOOTH, fill) * np.ones((*frames, 1, 1))
    text = refused("fill=", fit_wfe, values, UNIT, 10, **TOLD)
    cured = fit_wfe(values, UNIT, 10, fill=advised_fills(text), **TOLD)
    assert_allclose(nanometers(cured), np.broadcast_to(TERMS, (*frames, 10)))


def test_one_moved_segment_is_no_fill_value():
    mirror = poppy.dms.HexSegmentedDeformableMirror(rings=1, flattoflat=0.6)
    mirror.set_actuator(2, 100 * u.nm, 0, 0)
    wave = poppy.Wavefront(1e-6, npix=64, diam=2)
    wave *= mirror
    values = np.where(wave.amplitude > 0, wave.phase / 2 / np.pi * 1000, np.nan)
    expected = lstsq(values, 1, *grid((64, 64), 1 / 32), UNIT, 11)[0]
    for opd, keywords in ((wave, {}), (values * u.nm, {"pixelscale": 1 / 32})):
        assert_allclose(nanometers(fit_wfe(opd, UNIT, 11, **keywords)), expected, atol=1e-10)


def test_a_mask_that_is_inverted():
    values = np.where(DISK & (X > -0.5), SMOOTH, 0)
    warned("may be inverted", fit_wfe, values, UNIT, 3, aperture=values == 0, **TOLD)
    assert_allclose(nanometers(fit_wfe(values, UNIT, 10, aperture=values != 0, **TOLD)), TERMS)
    flat = fit_wfe(values, UNIT, 3, aperture=values == 0, fill=False, **TOLD)
    assert_array_equal(nanometers(flat), 0)


def rays():
    rings = [k / 6 * np.exp(1j * np.pi * np.arange(6 * k) / 3 / k) for k in range(1, 7)]
    z = np.concatenate([[0], *rings])
    return np.c_[z.real, z.imag]


SAVED = {
    "six decimals": lambda points: points.round(6),
    "single precision": lambda points: points.astype("f4"),
    "six decimals of a millimetre": lambda points: (1000 * points).round(6) * u.mm,
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
@pytest.mark.parametrize("pupil", [UNIT, Pupil(0.0127), Pupil(4.18, (9, -2), obscuration=0.5)])
def test_saved_rays_on_an_edge_count(save, pupil):
    exact = rays() * pupil.radius.value + pupil.center.value
    is_inside = np.hypot(*rays().T) > pupil.obscuration - 1e-9
    wfe = FastZernikeWFE(
        orthonormal_coefficients=TERMS * u.nm,
        radius=pupil.radius,
        obscuration=pupil.obscuration,
        shift_x=pupil.center[0],
        shift_y=pupil.center[1],
    )
    fit = fit_wfe(wfe.opd_at(exact), pupil, 10, points=save(exact))
    assert_array_equal(np.isfinite(fit.residual), is_inside)
    slopes = fit_slopes(wfe.slopes_at(exact), save(exact), pupil, 10)
    assert_array_equal(np.isfinite(slopes.residual[:, 0]), is_inside)
    assert_array_equal(wfe.opd_at(save(exact)) != 0, is_inside)


def test_a_ray_well_past_the_edge_does_not_count():
    points = np.r_[rays(), [[1.0001, 0]]].round(6)
    assert np.isnan(fit_wfe(random(len(points)) * u.nm, UNIT, 3, points=points).residual[-1])


@pytest.mark.parametrize(
    ("pupil", "match"), [(Pupil(2), "not a diameter"), (Pupil(1, (0.2, -0.15)), "its center")]
)
def test_points_and_slopes_on_a_misplaced_pupil(pupil, match):
    points, wfe = np.c_[X[DISK], Y[DISK]], FastZernikeWFE("", TERMS * u.nm, 1)
    warned(match, fit_wfe, wfe.opd_at(points), pupil, 3, points=points)
    warned(match, fit_slopes, wfe.slopes_at(points), points, pupil, 3)
    assert_allclose(nanometers(fit_wfe(wfe.opd_at(points), UNIT, 10, points=points)), TERMS)
    assert_allclose(nanometers(fit_slopes(wfe.slopes_at(points), points, UNIT, 10))[1:], TERMS[1:])


@pytest.mark.parametrize("fill", [0, -999])
def test_a_fill_value_among_slopes(fill):
    points = np.dstack([X, Y])
    slopes = FastZernikeWFE("", TERMS * u.nm, 1).slopes_at(points) / 10
    slopes[~DISK] = fill * slopes.unit
    text = warned("taken as data", fit_slopes, slopes, points, UNIT, 10)
    cured = fit_slopes(slopes, points, UNIT, 10, fill=advised_fills(text))
    assert_allclose(nanometers(cured)[1:], TERMS[1:] / 10)


def test_dead_frames_are_left_out():
    opd = SMOOTH * np.arange(1.0, 6)[:, None, None]
    opd[[0, 3]] = np.nan
    text = refused("Leave out the frames", fit_wfe, opd, UNIT, 10, **TOLD)
    cured = eval(re.search(r"np\.delete\(.*\)", text)[0], {"np": np, "opd": opd})
    assert_allclose(nanometers(fit_wfe(cured, UNIT, 10, **TOLD)), np.outer([2, 3, 5], TERMS))


def cards(prefix, matrix):
    return {f"{prefix}{i + 1}_{j + 1}": value for (i, j), value in np.ndenumerate(matrix)}


# Each has a header's cards, and the matrix from a pixel's offsets to its place in the world.
AXES = {
    "CD flips x": ({"CD1_1": -SCALE, "CD2_2": SCALE}, np.diag([-1, 1])),
    "PC flips y": ({"PC2_2": -1.0}, np.diag([1, -1])),
    "CDELT flips x": ({"CDELT1": -SCALE, "CDELT2": SCALE}, np.diag([-1, 1])),
    "CDELT flips both": ({"CDELT1": -2.0, "CDELT2": -2.0}, -np.eye(2)),
    "CD turns": (cards("CD", SCALE * turn(25)), turn(25)),
    "CD swaps": ({"CD1_2": 1.0, "CD2_1": 1.0}, np.array([[0, 1], [1, 0]])),
    "PC turns and flips": (cards("PC", turn(-70) * [-1, 1]), turn(-70) * [-1, 1]),
    "CROTA2": ({"CROTA2": 110.0}, turn(110)),
    "oblong": ({"CDELT1": SCALE, "CDELT2": 1.5 * SCALE}, np.diag([1, 1.5])),
    "oblong and turned": (cards("CD", turn(40) * [1, 1.2]), turn(40) * [1, 1.2]),
    "oblong, turned and flipped": (cards("CD", turn(40) * [1, -1.2]), turn(40) * [1, -1.2]),
    "the same, the other way": (cards("CD", turn(-20) * [-1, 1.3]), turn(-20) * [-1, 1.3]),
}


@pytest.mark.parametrize(("header", "matrix"), AXES.values(), ids=AXES)
def test_a_header_with_other_axes(header, matrix):
    values = (basis(3, *np.tensordot(matrix, [X, Y], 1)) @ TERMS).reshape(X.shape)
    fits.writeto("map.fits", values, fits.Header(header))
    text = warned("as in poppy", read_map, "map.fits", **TOLD)
    assert warned("as in poppy", fit_wfe, "map.fits", UNIT, 10, **TOLD) == text
    keywords = {name: eval(value) for name, value in re.findall(r"(\w+)=([-\w.]*\w)", text)}
    with pytest.warns(ZernikeWarning, match="as in poppy"):
        cured = fit_wfe("map.fits", Pupil(1, **keywords), 10, **TOLD)
    assert_allclose(nanometers(cured), TERMS, atol=1e-5)


def test_skewed_pixels_are_passed_as_points():
    matrix = np.array([[1, 0.3], [0, 1]])
    x, y = np.tensordot(matrix, [X, Y], 1)
    values = (basis(3, x, y) @ TERMS).reshape(X.shape)
    fits.writeto("map.fits", values, fits.Header(cards("PC", matrix)))
    warned("skewed.*points=", read_map, "map.fits", **TOLD)
    assert_allclose(nanometers(fit_wfe(values * u.nm, UNIT, 10, points=np.dstack([x, y]))), TERMS)


@pytest.mark.parametrize("header", [cards("CD", 3 * np.eye(2)), {"CDELT1": 2.0}, {"CROTA2": 0}])
def test_upright_axes_are_no_reason_to_warn(header):
    fits.writeto("map.fits", SMOOTH, fits.Header(header))
    assert_allclose(nanometers(fit_wfe("map.fits", UNIT, 10, **TOLD)), TERMS)


def test_several_images():
    mask = fits.PrimaryHDU(1.0 * DISK, fits.Header({"PUPLSCAL": SCALE}))
    hdus = fits.HDUList([mask, fits.ImageHDU(SMOOTH, fits.Header({"BUNIT": "nm"}), "OPD")])
    hdus.writeto("two.fits")
    names = r"0 \(PRIMARY\), 1 \(OPD\), and 0 \(PRIMARY\) was used"
    warned(names, read_map, "two.fits", unit="nm", fill=False)
    warned(names, fit_wfe, hdus, UNIT, 10, unit="nm", fill=False)
    for opd in (*(read_map("two.fits", hdu=hdu) for hdu in (1, -1, "opd")), hdus["OPD"]):
        assert_allclose(nanometers(fit_wfe(opd, UNIT, 10, pixelscale=SCALE)), TERMS)
    for hdu in (2, "WFE"):
        refused(r"hdu=.*one of 0 \(PRIMARY\), 1 \(OPD\)", read_map, "two.fits", hdu=hdu)


def test_wrapped_islands_with_pistons_of_their_own():
    mirror = poppy.dms.HexSegmentedDeformableMirror(rings=2, flattoflat=0.36, gap=0.04)
    pistons = np.random.default_rng(0).uniform(-400, 400, 19)
    for i, piston in enumerate(pistons):
        mirror.set_actuator(i, piston * u.nm, 0, 0)
    wave = poppy.Wavefront(1e-6, npix=128, diam=2)
    opd, lit = mirror.get_opd(wave), mirror.get_transmission(wave)
    wave *= mirror
    warned("islands.*Fit the optic.*segment_pupils", fit_wfe, wave, UNIT, 11)
    expected = lstsq(1e9 * opd, lit, *grid((128, 128), 1 / 64), UNIT, 11)[0]
    of_the_optic = fit_wfe(mirror, UNIT, 11, npix=128, pixelscale=1 / 64)
    assert_allclose(nanometers(of_the_optic), expected, atol=1e-9)
    assert_allclose(nanometers(fit_wfe(wave, segment_pupils(mirror), 3))[:, 0], pistons)


@pytest.mark.parametrize("piston", np.linspace(-0.45, 0.45, 19))
def test_a_wrapped_phase_of_any_piston(piston):
    """With the piston's sign wrong, a quarter of a wave puts every value on the brink."""
    waves = (basis(3, X, Y) @ np.r_[piston, random(9) / 5]).reshape(X.shape)
    waves += 0.12 * np.sin(9 * X) * np.cos(7 * Y)  # which the terms cannot follow
    fit = fit_wfe(np.exp(2j * np.pi * waves), UNIT, 10, pixelscale=SCALE, wavelength=1 * u.um)
    assert_allclose(nanometers(fit), 1000 * lstsq(waves, 1, X, Y, UNIT, 10)[0], atol=1e-9)


def test_a_phase_that_is_too_steep_is_taken_on_smaller_pixels():
    def fit(npix):
        x, y = grid((npix, npix), 2 / npix)
        field = np.exp(2j * np.pi * 4 * 3**0.5 * (2 * (x * x + y * y) - 1))
        return fit_wfe(field, UNIT, 4, pixelscale=2 / npix, wavelength=1 * u.um)

    warned("too steep.*smaller pixels", fit, 64)
    assert_allclose(nanometers(fit(200))[1:], [0, 0, 4000], atol=1e-8)


@pytest.mark.parametrize("focal_length", [20, -35])
def test_a_fresnel_waves_reference_sphere_is_added_back(focal_length):
    wave = poppy.FresnelWavefront(5 * u.mm, wavelength=1e-6, npix=64, oversample=2)
    wave *= poppy.CircularAperture(radius=5 * u.mm)
    wave *= poppy.QuadraticLens(focal_length * u.m)
    with pytest.warns(ZernikeWarning, match="reference sphere") as caught:
        defocus = fit_wfe(wave, Pupil(5 * u.mm), 6).orthonormal_coefficients[3]
    sphere = float(re.search(r"R = (\S+) m", str(caught[0].message))[1])
    # The path r² / (2R) has the defocus a² / (4√3 R) on a pupil of radius a.
    against_a_plane = defocus.to_value(u.m) + 0.005**2 / (4 * 3**0.5 * sphere)
    assert against_a_plane == pytest.approx(-(0.005**2) / (4 * 3**0.5 * focal_length), rel=1e-6)


def test_a_fit_and_its_residual_rebuild_the_map_in_a_fresnel_system():
    x, y = grid((64, 64), 1 / 32)
    values = (basis(3, x, y) @ TERMS).reshape(x.shape) + 30 * np.sin(9 * x)
    fits.writeto("map.fits", np.where(np.hypot(x, y) < 0.95, values, np.nan))
    measured = read_map("map.fits", unit="nm", pixelscale=1 / 32)
    fit = fit_wfe(measured, UNIT, 10, recenter=False)
    fit.wfe.shift_x = fit.wfe.shift_y = -1 / 64  # minus half a pixel
    one, two = (poppy.FresnelWavefront(1 * u.m, wavelength=1e-6, npix=64) for _ in range(2))
    one *= measured
    two *= fit.residual_optic
    two *= fit.wfe
    assert_allclose(two.wavefront, one.wavefront, atol=1e-12)


def test_each_frames_residual_optic_has_its_own_light():
    amplitudes = np.array([DISK * (1.5 + X), DISK * (X > -0.4) * (2 - Y)])
    cube = amplitudes * np.exp(2j * np.pi * (SMOOTH + random(X.shape)) / 1000)
    fit = fit_wfe(cube, UNIT, 10, pixelscale=SCALE, wavelength=1 * u.um)
    for optic, amplitude, residual in zip(
        fit.residual_optic, amplitudes, fit.residual, strict=True
    ):
        assert_allclose(optic.amplitude, amplitude, atol=1e-14)
        assert_allclose(optic.opd, np.nan_to_num(residual.to_value(u.m)), atol=1e-20)


def loaded_as_advised(path, **keywords):
    text = refused("np.loadtxt", read_map, path, **keywords)
    assert refused("np.loadtxt", fit_wfe, path, UNIT, 3).endswith(text.partition(": ")[2])
    call = re.search(r"np\.loadtxt\(.*encoding='[\w-]+'\)", text)[0]
    return eval(call, {"np": np, "path": path}), text


def listing(head, values, between="\t", end="", mark="."):
    rows = (between.join(f"{value:.12E}".replace(".", mark) for value in row) for row in values)
    return head + "".join(f"{row}{end}\n" for row in rows)


GRIDS = {
    "Foucault": "Listing of Foucault Data\n\n0.6000 µm\n\nPupil grid size: 53 by 53\n"
    "Center point is: 27, 27\n\n",
    "Foucault in Chinese": "傅科数据列表\n\n0.6000 μm\n\n"
    "光瞳网格尺寸: 53 by 53\n中心点是: 27, 27\n\n",
    "sag": "Listing of Surface Sag Data\n\nSurface 2.\nUnits are Millimeters.\n"
    "Pupil grid size: 53 by 53\nCenter point is: 27, 27\nPoint spacing = 0.5 Millimeters.\n\n",
    "any title": "Flat number 3\n1 2 3\nHeights\n",
}


@pytest.mark.parametrize("head", GRIDS.values(), ids=GRIDS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("style", [("\t",), (",", ","), (";", "", ",")])
def test_a_grid_under_a_title_takes_one_message(head, encoding, style):
    Path("grid.txt").write_text(listing(head, SMOOTH[::-1], *style), encoding)
    values, _ = loaded_as_advised("grid.txt")
    assert_allclose(nanometers(fit_wfe(values[::-1], UNIT, 10, **TOLD)), TERMS)


@pytest.mark.parametrize(("head", "row"), [("", 0), ("", 7), ("Flat\n", 0), ("Flat\n", 7)])
def test_a_damaged_row_is_named_and_never_skipped(head, row):
    lines = listing("", SMOOTH).splitlines()
    lines[row] = "n/a\t" + lines[row].partition("\t")[2]
    Path("grid.txt").write_text(head + "\n".join(lines))
    text = refused(rf"line {1 + row + bool(head)}\b", read_map, "grid.txt", first_row="top", **TOLD)
    assert "loadtxt" not in text


@pytest.mark.parametrize("head", ["", "x y z\n", "# x y z\n"])
def test_columns_of_x_y_and_z_are_passed_as_points(head):
    columns = np.c_[X[DISK], Y[DISK], SMOOTH[DISK]]
    Path("xyz.txt").write_text(listing(head, columns))
    values, text = loaded_as_advised("xyz.txt", first_row="top", **TOLD)
    assert "points=" in text
    assert_allclose(
        nanometers(fit_wfe(values[:, 2], UNIT, 10, points=values[:, :2], unit="nm")), TERMS
    )
    fits.writeto("xyz.fits", columns)
    refused("x, y and z.*points=", read_map, "xyz.fits", **TOLD)
    refused("x, y and z.*points=", fit_wfe, columns, UNIT, 3, **TOLD)
    refused("x, y and z", pupil_from_mask, columns, pixelscale=1)


def test_bare_text_goes_through_read_map():
    np.savetxt("bare.txt", SMOOTH[::-1])
    refused("read_map.*first_row='top'", fit_wfe, "bare.txt", UNIT, 10, **TOLD)
    assert_allclose(
        nanometers(fit_wfe(read_map("bare.txt", first_row="top", **TOLD), UNIT, 10)), TERMS
    )


def test_slopes_are_not_offered_a_file():
    with pytest.raises(TypeError, match="slopes must be an array of real numbers, not"):
        fit_slopes("slopes.txt", [(0, 0)], UNIT, 3)


@pytest.mark.parametrize(("read", "limit"), [(read_map, 2 << 30), (read_coefficients, 10**8)])
def test_a_file_past_the_limit_is_refused_unread(read, limit, monkeypatch):
    with open("huge.txt", "wb") as file:
        file.truncate(limit + 1)  # which takes no room on the disk
    monkeypatch.setattr("poppy_zerntx._files.opening._pieces", lambda *_: pytest.fail("was read"))
    refused("over the limit", read, "huge.txt")


# Each has a call's faults, a pattern of its error, and the keywords that follow the advice.
SLIPS = {
    "no unit": ({"unit": None}, "Pass unit=", {"unit": u.nm}),
    "no scale": ({"pixelscale": None}, "Pass pixelscale=", {"pixelscale": SCALE}),
    "two units": ({"opd": SMOOTH * u.nm, "unit": "um"}, "Leave unit out", {"unit": None}),
    "waves": ({"unit": "waves"}, "Pass wavelength=", {"wavelength": 1 * u.nm}),
    "wrapped": ({"wrapped": True}, "Pass wavelength=", {"wavelength": 1 * u.um}),
    "npix": ({"npix": 64}, "npix does not apply", {"npix": None}),
    "a row of values": (
        {"opd": SMOOTH.ravel(), "pixelscale": None},
        "points=",
        {"points": np.c_[X.ravel(), Y.ravel()]},
    ),
    "points and pixels": ({"points": np.dstack([X, Y])}, "pixelscale does", {"pixelscale": None}),
    "a field at points": (
        {"opd": np.exp(2e-3j * np.pi * SMOOTH), "unit": None, "wavelength": 1e-6}
        | {"points": np.dstack([X, Y]), "pixelscale": None},
        "Pass a map with pixelscale=",
        {"points": None, "pixelscale": SCALE},
    ),
    "weights": ({"aperture": DISK.T}, "one weight for each sample", {"aperture": DISK}),
}


@pytest.mark.parametrize(("slip", "match", "cure"), SLIPS.values(), ids=SLIPS)
def test_a_slip_in_the_arguments(slip, match, cure):
    arguments = {"opd": SMOOTH, "pupil": UNIT, "nterms": 10} | TOLD | slip
    refused(match, fit_wfe, **arguments)
    assert_allclose(nanometers(fit_wfe(**arguments | cure)), TERMS)


def test_a_poor_fit_is_mended_by_a_pupil_that_the_samples_fill():
    ring, annulus = np.hypot(X, Y) > 0.85, Pupil(1, obscuration=0.85)
    warned("with an obscuration", fit_wfe, SMOOTH, UNIT, 45, aperture=ring, **TOLD)
    cured = fit_wfe(SMOOTH, annulus, 45, aperture=ring, **TOLD)
    assert_allclose(nanometers(cured), lstsq(SMOOTH, ring, X, Y, annulus, 45)[0], atol=1e-9)


def test_a_few_levels_have_no_range_for_outliers():
    """Three segments at rest but for nanometers, and one that was moved."""
    values = np.where(DISK, np.select([X > 0.5, X > 0, Y > 0], [90, 3, 1], 2), np.nan)
    assert_allclose(
        nanometers(fit_wfe(values, UNIT, 3, **TOLD)), lstsq(values, 1, X, Y, UNIT, 3)[0]
    )


def test_a_mirror_at_rest_behind_an_analytic_aperture():
    poked = np.where(np.hypot(X - 0.3, Y) < 0.2, 50 + SMOOTH / 10, 0)
    stop = poppy.CircularAperture(radius=0.95, gray_pixel=False)
    fit = fit_wfe(poked, UNIT, 3, aperture=stop, **TOLD)
    assert_allclose(nanometers(fit), lstsq(poked, DISK, X, Y, UNIT, 3)[0])


def test_a_fill_value_may_be_named_as_the_optic_shows_it():
    fits.writeto("map.fits", np.where(DISK, SMOOTH, -9999))
    with pytest.warns(ZernikeWarning, match="fill=-9999"):
        optic = read_map("map.fits", **TOLD)
    for fill in (-9999, optic.opd.min()):
        assert_allclose(nanometers(fit_wfe(optic, UNIT, 10, fill=fill)), TERMS)


@pytest.mark.parametrize("center", [(2, 0.1), (0.1, -2)])
def test_an_aperture_far_off_the_axis_is_sampled_whole(center):
    stop = poppy.CircularAperture(radius=0.3, shift_x=center[0], shift_y=center[1])
    found = pupil_from_mask(stop)
    assert_allclose(np.r_[found.radius, found.center].value, [0.3, *center], atol=5e-3)


def test_a_noisy_wrapped_phase_is_refined():
    """So much noise biases the wrapped steps, and only the fits that follow mend that."""
    x, y = grid((24, 25), 1 / 12)
    waves = 2.6 * x + 0.12 * random(x.shape, 3)
    with pytest.warns(ZernikeWarning, match="too rough"):
        fit = fit_wfe(np.exp(2j * np.pi * waves), UNIT, 3, pixelscale=1 / 12, wavelength=1 * u.nm)
    assert_allclose(nanometers(fit), lstsq(waves, 1, x, y, UNIT, 3)[0], atol=1e-12)


def test_wrapped_frames_and_segments_keep_their_own_light():
    lit = np.array([DISK & (X < 0.6), DISK & (X > -0.6)])
    cube = lit * np.exp(2j * np.pi * SMOOTH / 100)
    fit = fit_wfe(cube, UNIT, 10, pixelscale=SCALE, wavelength=100 * u.nm)
    assert_allclose(nanometers(fit)[:, 1:], [TERMS[1:]] * 2)
    pupils = Pupil(0.45, [(-0.5, 0), (0.5, 0)])
    told = {"pixelscale": SCALE, "unit": "waves", "wavelength": 100 * u.nm, "wrapped": True}
    tips = fit_segments(5 * X % 1, pupils, **told)["tip"]
    assert_allclose(tips.to_value(u.nrad), 500)


def test_each_frames_residual_optic_makes_up_its_own_edge():
    """Pixels that lie on the rim count in a fit, though rounding may leave them undrawn."""
    x, y = grid((21, 21), 0.1)
    cube = np.array([7 + x, 3 * y * y - 5]) * u.nm
    fit = fit_wfe(cube, Pupil(1 - 1e-13), 3, pixelscale=0.1, fill=False)
    wave = poppy.Wavefront(npix=21, diam=2.1 * u.m)
    for frame, wfe, residual in zip(cube, fit.wfe, fit.residual_optic, strict=True):
        expected = frame.to_value(u.m) * residual.amplitude
        assert_allclose(wfe.get_opd(wave) + residual.opd, expected, atol=1e-22)


def test_a_poorly_filled_cube_keeps_its_digits():
    lit = X > -0.1
    exact = random((3, 21))
    cube = (exact @ basis(5, X, Y).T).reshape(3, *X.shape)
    with pytest.warns(ZernikeWarning, match="poorly determined"):
        fit = fit_wfe(cube, UNIT, 21, aperture=lit, **TOLD)
    assert_allclose(nanometers(fit), exact, rtol=0, atol=1e-11)
