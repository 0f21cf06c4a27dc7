"""Maps and tables as pandas and astropy save them, phases, and comments that say PV."""

import io
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from oracles import grid, random
from samples import saved

import poppy_zerntx as zt
from poppy_zerntx import ZernikeWarning

NOLL = {"unit": "nm", "convention": "noll"}
MAP = {"unit": "nm", "pixelscale": 0.1, "first_row": "bottom", "fill": False}
X, Y = grid((7, 9), 0.1)
OPD = np.where(np.hypot(X - 0.02, Y) < 0.37, 20 * random(X.shape), np.nan).round(3)
VALUES = np.array([1.5, -2.25, 3.5, 30.5, 0.75, -6.5])


def assert_map(text, expected=OPD, **options):
    optic = zt.read_map(saved(text), **MAP | options)
    assert_allclose(np.where(optic.amplitude, 1e9 * optic.opd, np.nan), expected)


def grid_text(values, top=None, side=None, corner=None, delimiter=","):
    rows = [[f"{value:g}" for value in row] for row in values]
    if side is not None:
        rows = [[str(label), *row] for label, row in zip(side, rows, strict=True)]
    if top is not None:
        rows.insert(0, [corner] * (side is not None) + list(map(str, top)))
    return "".join(delimiter.join(row) + "\n" for row in rows)


LABELS = {
    "none": {},
    "columns": {"top": range(9)},
    "rows": {"side": range(1, 8)},
    "cropped": {"top": range(-4, 5), "side": range(20, 27), "corner": "0"},
    "named": {"top": range(9), "side": range(7), "corner": "y\\x"},
    "coordinates": {"top": X[0].round(1), "side": Y[:, 0].round(1), "corner": "mm"},
    "rounded": {"top": (1.25 * X[0]).round(1), "side": (1.25 * Y[:, 0]).round(1), "corner": '""'},
}


@pytest.mark.parametrize("title", ["", "Flat 3\n", "Flat 3, at 633 nm\n\nMeasured on Monday\n"])
@pytest.mark.parametrize("delimiter", ",;\t ")
@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_a_title_and_labels_on_either_side_are_not_pixels(title, delimiter, labels):
    assert_map(title + grid_text(OPD, delimiter=delimiter, **labels))


def test_labeled_rows_may_have_empty_cells():
    assert np.isnan(OPD[:, 0]).all()
    assert_map(grid_text(OPD[:, ::-1], side=range(7)).replace("nan", ""), OPD[:, ::-1])


def test_one_sided_labels_that_run_the_other_way_warn():
    with pytest.warns(ZernikeWarning, match="Pass first_row='top'"):
        zt.read_map(saved(grid_text(OPD[::-1], side=range(7)[::-1])), **MAP)
    assert_map(Path("sample.txt").read_text(), first_row="top")
    with pytest.warns(ZernikeWarning, match="flip_x=True"):
        zt.read_map(saved(grid_text(OPD, top=range(9)[::-1])), **MAP)


def test_pixel_numbers_give_no_direction_but_coordinates_do():
    assert_map(grid_text(OPD[::-1], side=range(7)), first_row="top")
    with pytest.warns(ZernikeWarning, match="Pass first_row='bottom'"):
        zt.read_map(saved(grid_text(OPD, side=range(-3, 4))), **MAP | {"first_row": "top"})


@pytest.mark.parametrize("values", [[[1, 2], [3.5, 4]], [[0, 1, 2, 3]], [[1, 2, 3], [9, 4, 7]]])
def test_a_tiny_map_has_no_labels(values):
    assert_map(grid_text(values), values)


def test_an_empty_corner_among_pixels_is_refused_until_it_says_nan():
    text = ",1.5,2.5,4.5\n4.5,5.5,6.5,7.5\n8.5,9.5,7.5,1.5\n9.5,1.5,2.5,3.5\n"
    with pytest.raises(ValueError, match=r"not evenly spaced.*write nan in the corner"):
        zt.read_map(saved(text), **MAP)
    assert_map("nan" + text, np.genfromtxt(io.StringIO(text), delimiter=","))


def test_a_count_with_decimal_points_is_kept_with_a_warning():
    values = np.r_[[np.arange(9)], OPD]
    np.savetxt("map.txt", values, "%.3f")
    with pytest.warns(ZernikeWarning, match="first row counts like pixel numbers"):
        assert_map(Path("map.txt").read_text(), values)


@pytest.mark.parametrize(("labels", "advice"), [("columns", np.s_[1:]), ("rows", np.s_[:, 1:])])
def test_a_count_among_integers_is_kept_with_a_warning(labels, advice):
    path = saved(grid_text(OPD.round(), **LABELS[labels]))
    with pytest.warns(ZernikeWarning, match="counts like pixel numbers") as caught:
        optic = zt.read_map(path, **MAP)
    assert ("[:, 1:]" in str(caught[0].message)) == (labels == "rows")
    assert_allclose(1e9 * optic.opd[advice], np.nan_to_num(OPD.round()))


def test_a_ramp_of_integers_is_data_without_a_warning():
    ramp = np.add.outer(3 * np.arange(7), np.arange(9))
    assert_map(grid_text(ramp), ramp)


def again(frame):
    """Save a data frame and read it again, which turns its index into "Unnamed: 0"."""
    return pytest.importorskip("pandas").read_csv(io.StringIO(frame.to_csv()))


WRITERS = {
    "once": lambda frame: frame.to_csv(),
    "twice": lambda frame: again(frame).to_csv(),
    "twice, without the index": lambda frame: again(frame).to_csv(index=False),
    "three times": lambda frame: again(again(frame)).to_csv(sep="\t"),
    "printed": lambda frame: frame.to_string(),
    "printed after reading": lambda frame: "My data\n" + again(frame).to_string(),
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_a_map_that_a_peer_saved(write):
    assert_map(write(pytest.importorskip("pandas").DataFrame(OPD)))


def test_the_advice_for_a_masked_map_that_a_peer_saved_without_its_index():
    frame = pytest.importorskip("pandas").DataFrame(OPD)
    with pytest.raises(ValueError, match=r"a cell is empty.*na_rep='nan'"):
        zt.read_map(saved(frame.to_csv(index=False)), **MAP)
    assert_map(frame.to_csv(index=False, na_rep="nan"))


TABLES = {
    "Noll": {"Noll": range(1, 7), "value [nm]": VALUES},
    "j": {"j": range(1, 7), "opd": VALUES},
    "labels": {"term": [f"Z{j}" for j in range(1, 7)], "value": VALUES},
    "coefficient": {"coefficient": range(1, 7), "value": VALUES},
    "n and m": {"n": [0, 1, 1, 2, 2, 2], "m": [0, 1, -1, 0, -2, 2], "value": VALUES},
    "wide": {f"Z{j}": [value] * 6 for j, value in enumerate(VALUES, 1)},
}


@pytest.mark.parametrize("index", [range(6), range(10, 22, 2), [4, 0, 2, 1, 5, 3]], ids=str)
@pytest.mark.parametrize("columns", TABLES.values(), ids=TABLES)
def test_the_row_counters_of_a_peer_are_ignored(columns, index):
    frame = pytest.importorskip("pandas").DataFrame(columns, index=index)
    texts = [write(frame) for write in WRITERS.values()]
    if "n" not in columns and 0 in index:  # otherwise a column called "index" may be the modes'
        texts += [frame.reset_index().to_csv(index=False)]
    for text in texts:
        assert (zt.read_coefficients(saved(text), **NOLL).value == VALUES).all()


@pytest.mark.parametrize(
    "text",
    [
        ",value\n6,2.5\n4,30\n",
        "Unnamed: 0,value\n4,30\n6,2.5\n",
        ",Unnamed: 0,value\n0,4,30\n1,6,2.5\n",
        "   value\n4   30.0\n6    2.5\n",
        "   j  value\n0  4   30.0\n1  6    2.5\n",
        "index,j,value\n1,4,30\n3,6,2.5\n",
    ],
)
def test_an_index_numbers_the_modes_only_if_nothing_else_does(text):
    assert_array_equal(zt.read_coefficients(saved(text), **NOLL).value, [0, 0, 0, 30, 0, 2.5])


def test_an_index_that_may_or_may_not_number_the_modes_warns():
    with pytest.warns(ZernikeWarning, match="runs 4, 2, … and was taken to be the mode indices"):
        assert zt.read_coefficients(saved(",opd\n4,30.0\n2,1.5\n"), **NOLL)[3].value == 30
    assert_array_equal(zt.read_coefficients("sample.txt", guess=False, **NOLL).value, [30, 1.5])
    with pytest.warns(ZernikeWarning, match="was ignored.*rename it"):
        found = zt.read_coefficients(saved("index,j,value\n37,1,30\n38,2,1.5\n"), **NOLL)
    assert_array_equal(found.value, [30, 1.5])
    assert zt.read_coefficients(saved("j,mode,value\n37,1,30\n38,2,1.5\n"), **NOLL)[36].value == 30


def test_the_accents_in_a_files_name_are_escaped_and_shown_in_plots():
    optic = zt.read_wfe(saved("j,value\n4,1\n", "mirór.csv"), radius=1, **NOLL)
    assert optic.name == r"mir\xf3r"
    assert zt.plot_wfe(optic)[0].get_title().startswith("mirór: ")


def test_a_bare_zero_above_decimals_may_be_a_header():
    with pytest.warns(ZernikeWarning, match=r"line 1 is a bare 0.*delete it.*names=\['value'\]"):
        zt.read_coefficients(saved("0\n1.5\n0.0\n3.5\n"), **NOLL)
    assert zt.read_coefficients("sample.txt", names=["value"], **NOLL)[3].value == 3.5
    for text in ("0\n0\n0\n3.5\n", "0.0\n1.5\n0.0\n3.5\n", "value\n0\n1.5\n0.0\n3.5\n"):
        assert zt.read_coefficients(saved(text), **NOLL)[3].value == 3.5


def test_hdu_chooses_among_the_extensions_that_could_hold_coefficients():
    table = fits.BinTableHDU(Table({"frequency": [1.02]}), name="TIMING")
    fits.HDUList([fits.PrimaryHDU(VALUES), table, fits.ImageHDU(-VALUES)]).writeto("a.fits")
    with pytest.warns(ZernikeWarning, match=r"0 \(PRIMARY\), 1 \(TIMING\), 2, and 1 .* hdu="):
        zt.read_coefficients("a.fits", **NOLL)
    for hdu, sign in ((0, 1), ("primary", 1), (-1, -1)):
        assert_array_equal(zt.read_coefficients("a.fits", hdu=hdu, **NOLL).value, sign * VALUES)
    assert_allclose(zt.read_wfe("a.fits", radius=1, hdu=2, **NOLL).coefficients.value, -VALUES)
    with pytest.raises(ValueError, match=r"hdu=3 does not name .* 1 \(TIMING\)"):
        zt.read_coefficients("a.fits", hdu=3, **NOLL)
    for wrong in (True, 1.0):
        with pytest.raises(TypeError, match="name or number"):
            zt.read_coefficients("a.fits", hdu=wrong, **NOLL)
    with pytest.raises(ValueError, match="hdu does not apply to a text file"):
        zt.read_coefficients(saved("1\n2\n"), hdu=0, **NOLL)


def test_a_map_beside_the_coefficients_is_no_candidate():
    x, y = grid((20, 20), 0.1)
    for other in (fits.BinTableHDU(Table({"value": VALUES})), fits.ImageHDU(VALUES)):
        fits.HDUList([fits.PrimaryHDU(5 + x * y), other]).writeto("a.fits", overwrite=True)
        assert_array_equal(zt.read_coefficients("a.fits", **NOLL).value, VALUES)
    with pytest.raises(ValueError, match="Use read_map"):
        zt.read_coefficients("a.fits", hdu=0, **NOLL)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        (f"noll_index,coefficient_rad\n4,{np.pi / 2}\n", None),
        (f"Noll,value\n-,radians\n4,{np.pi / 2}\n", None),
        ("Noll,value [deg]\n4,90\n", None),
        ("Noll,value (Degrees)\n4,90\n", "deg"),
        ("Noll,value,unit\n4,90,deg\n", None),
        ("Z4_deg\n90\n", None),
        ("Noll,value\n4,90\n", u.deg),
        ("Z4,Z5 (astigmatism 45 deg)\n133,0\n", "nm"),
    ],
)
def test_a_quarter_wave_of_phase(text, unit):
    options = {"unit": unit, "convention": "noll", "wavelength": 532 * u.nm}
    found = zt.read_coefficients(saved(text), **options).ravel()[3]
    assert found.to_value(u.nm) == pytest.approx(133)


def test_a_phase_in_an_image_a_column_of_wavelengths_or_an_optic():
    fits.writeto("a.fits", np.array([0, 0, 0, 90.0]), fits.Header({"BUNIT": "deg"}))
    with pytest.raises(ValueError, match="Pass wavelength="):
        zt.read_coefficients("a.fits", convention="noll")
    assert zt.read_coefficients("a.fits", convention="noll", wavelength=4)[3] == 1 * u.m
    path = saved("wavelength [nm],Z1 [deg]\n400,90\n800,90\n")
    assert_allclose(zt.read_coefficients(path, convention="noll").to_value(u.nm), [[100], [200]])
    optic = zt.FastZernikeWFE("", [0, np.pi] * u.rad, 1, wavelength=500 * u.nm)
    assert optic.rms().to_value(u.nm) == pytest.approx(250)


@pytest.mark.parametrize(
    "comment",
    ["PV = 120 nm, RMS = 30 nm", "Zernike fit PV (nm): 120", "Zernike fit 0.2 waves PV", "see PV"],
)
def test_pv_as_a_measurement_does_not_warn(comment):
    assert zt.read_coefficients(saved(f"# {comment}\nNoll,value [nm]\n4,30\n"))[3].value == 30


@pytest.mark.parametrize(
    "comment", ["PV Zernike normalization", "coefficients are PV", "RMS = 3; PV normalized to 1"]
)
def test_pv_as_the_normalization_warns_unless_the_convention_is_given(comment):
    path = saved(f"# {comment}\nNoll,value [nm]\n4,30\n")
    with pytest.warns(ZernikeWarning, match=r"unit peak, pass convention=Convention\('noll'"):
        zt.read_coefficients(path)
    found = zt.read_coefficients(path, convention=zt.Convention("noll", normalized=False))
    assert found[3].value == pytest.approx(30 / 3**0.5)
    assert zt.read_coefficients(path, convention="noll")[3].value == 30


def test_zeros_in_a_map_of_whole_numbers_are_reported():
    rho = np.hypot(*grid((128, 128), 1 / 60))
    values = np.round(60 + 20 * 3**0.5 * (2 * rho**2 - 1) + random(rho.shape))
    values[rho > 1] = np.nan
    arguments = {"pupil": zt.Pupil(60), "nterms": 11, "pixelscale": 1, "unit": "nm"}
    zt.fit_wfe(values, **arguments)  # rounding alone gives no warning
    values[rho < 0.2] = 0
    with pytest.warns(ZernikeWarning, match="pass fill=0"):
        zt.fit_wfe(values, **arguments)
    fit = zt.fit_wfe(values, fill=0, **arguments)
    assert fit.orthonormal_coefficients[3].value == pytest.approx(20, abs=0.05)


def test_quoted_whole_numbers_are_cells():
    path = saved('"4","5"\n"6","7"\n')
    coefficients = zt.read_coefficients(path, names=["j", "value"], unit="nm", convention="noll")
    assert_allclose(coefficients, [0, 0, 0, 5, 0, 7] * u.nm)
