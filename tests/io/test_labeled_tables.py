"""Tables with an empty corner cell, as pandas and spreadsheets save them, and lists of points."""

import re
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import CCDData
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from oracles import grid, random

import poppy_zerntx as zt
from poppy_zerntx import ZernikeWarning

NOLL = {"unit": "nm", "convention": "noll"}
MAP = {"unit": "nm", "pixelscale": 0.1, "first_row": "bottom"}
X, Y = grid((7, 9), 0.1)
OPD = np.where(np.hypot(X, Y) < 0.39, random(X.shape), np.nan)
OPD[-1] = np.nan


def saved(top, side, values, delimiter=",", corner="", missing=""):
    rows = [[corner, *top], *([label, *row] for label, row in zip(side, values, strict=True))]
    text = "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
    Path("table.csv").write_text(text.replace("nan", missing))
    return "table.csv"


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("labels", [(0.0, 0.5), (-0.5, 0.5), ("center", "edge")])
@pytest.mark.parametrize("indices", [(1, 2, 3, 4), (4, 6, 5, 2)])
@pytest.mark.parametrize(
    "values", [[[0, 0, 0, 10.5], [0, 1, 0, 20.5]], [[3, 1, 7, 9], [2, 8, 0, 4]]]
)
def test_labels_are_never_coefficients(delimiter, labels, indices, values):
    expected = np.zeros((2, max(indices)))
    expected[:, np.array(indices) - 1] = values
    path = saved(indices, labels, values, delimiter)
    for options in ({}, {"columns": [1, 2, 3, 4]}):
        found = zt.read_coefficients(path, modes_along="columns", **NOLL, **options)
        assert_array_equal(found.value, expected)
    path = saved(labels, indices, np.transpose(values), delimiter)
    if "edge" not in labels or indices[0] == 1:  # named columns leave the rows to an index column
        assert_array_equal(zt.read_coefficients(path, modes_along="rows", **NOLL).value, expected)


def test_the_layout_is_inferred_only_if_one_set_of_labels_can_number_the_modes():
    values = random((2, 3))
    assert_allclose(zt.read_coefficients(saved((1, 2, 3), (0, 0.5), values), **NOLL).value, values)
    assert_allclose(
        zt.read_coefficients(saved((0, 0.5), (1, 2, 3), values.T), **NOLL).value, values
    )
    with pytest.raises(ValueError, match=r"not mode indices.*modes_along='rows'"):
        zt.read_coefficients("table.csv", modes_along="columns", **NOLL)
    with pytest.raises(ValueError, match="Pass modes_along="):
        zt.read_coefficients(saved((1, 2, 3), (1, 2), values), **NOLL)
    with pytest.raises(ValueError, match="row labels"):
        zt.read_coefficients("table.csv", columns=[0, 1], **NOLL)


AXES = {
    "coordinates": (X[0].round(1), Y[:, 0].round(1)),
    "pixel numbers": (range(9), range(7)),
    "names": ([f"V{i}" for i in range(9)], [f"r{i}" for i in range(7)]),
}


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("missing", ["", "nan"])
@pytest.mark.parametrize("axes", AXES.values(), ids=AXES)
def test_a_maps_labels_are_not_pixels(delimiter, missing, axes):
    optic = zt.read_map(saved(*axes, OPD, delimiter, missing=missing), **MAP)
    assert_allclose(1e9 * optic.opd, np.nan_to_num(OPD))
    assert_array_equal(optic.amplitude, np.isfinite(OPD))


def test_labels_that_run_the_other_way_warn():
    x, y = AXES["coordinates"]
    with pytest.warns(ZernikeWarning, match="Pass first_row='top'"):
        zt.read_map(saved(x, y[::-1], OPD[::-1]), **MAP)
    optic = zt.read_map("table.csv", **MAP | {"first_row": "top"})
    assert_allclose(1e9 * optic.opd, np.nan_to_num(OPD))
    with pytest.warns(ZernikeWarning, match="flip_x=True"):
        zt.read_map(saved(x[::-1], y, OPD[:, ::-1]), **MAP)
    with pytest.raises(ValueError, match="x labels are not in order"):
        zt.read_map(saved(random(9), y, OPD), **MAP)


@pytest.mark.parametrize("corner", ["nan", "0"])
def test_axes_with_a_filled_corner_warn(corner):
    path = saved(*AXES["coordinates"], OPD, corner=corner, missing="nan")
    with pytest.warns(ZernikeWarning, match="look like its axes"):
        zt.read_map(path, **MAP)
    with pytest.warns(ZernikeWarning, match=r"array\[1:, 1:\]"):
        zt.pupil_from_mask(np.loadtxt(path, delimiter=",") * u.nm, pixelscale=0.1, fill=False)


@pytest.mark.parametrize("opd", [3 * X - Y, X * Y + X + Y], ids=["tilt", "saddle"])
def test_a_map_with_evenly_spaced_edges_has_no_axes(opd):
    np.savetxt("map.txt", opd)
    assert_allclose(1e9 * zt.read_map("map.txt", fill=False, **MAP).opd, opd, atol=1e-15)


@pytest.mark.parametrize("shape", [(500, 4), (40, 7)])
def test_a_long_list_of_points_warns_and_is_still_read(shape):
    np.savetxt("points.csv", random(shape), delimiter=",")
    with pytest.warns(ZernikeWarning, match="like a list of points.*points="):
        assert zt.read_map("points.csv", **MAP).opd.shape == shape


@pytest.mark.parametrize("text", ["1,2\nn/a,4\n", "1,2\n3\n", "1,2\n3,\x01\n", "1,2\n3,4\n"])
def test_read_map_does_not_advise_itself(text):
    Path("grid.csv").write_text(text)
    with pytest.raises(ValueError, match=r"write nan|Pass first_row") as caught:
        zt.read_map("grid.csv", unit="nm", pixelscale=1)
    assert "read_map" not in str(caught.value)


@pytest.mark.parametrize("first_row", ["top", "bottom"])
@pytest.mark.parametrize("sides", ["row", "column", "row and column"])
def test_coordinates_on_any_side_of_a_grid_warn(first_row, sides):
    values = 40 + random((8, 10))
    if "row" in sides:
        values[0] = np.linspace(-1.8, 1.8, 10)
    if "column" in sides:
        values[:, 0] = np.linspace(-1.4, 1.4, 8)
    if "and" in sides:
        values[0, 0] = 0
    np.savetxt("map.txt", values, "%.2f")
    with pytest.warns(ZernikeWarning, match=f"first {sides} (counts|of)") as caught:
        zt.read_map("map.txt", fill=False, **MAP | {"first_row": first_row})
    kept = eval(re.search(r"array\[.*\]", str(caught[0].message))[0], {"array": values})
    assert kept.min() > 30
    assert kept.size == (values > 30).sum()


def test_an_array_in_each_row_is_not_called_damaged():
    Table({"wavelength": [450.0, 650] * u.nm, "values": random((2, 3)) * u.nm}).write("a.ecsv")
    with pytest.raises(ValueError, match="holds an array in each row.*QTable.read"):
        zt.read_coefficients("a.ecsv", convention="noll")


def test_the_mask_that_astropy_saved_is_kept_by_following_the_warning():
    CCDData(np.nan_to_num(OPD, nan=7), unit="nm", mask=np.isnan(OPD)).write("ccd.fits")
    with pytest.warns(ZernikeWarning, match=r"MASK was not applied.*CCDData.read\(path\)"):
        zt.read_map("ccd.fits", pixelscale=0.1, fill=False)
    fit = zt.fit_wfe(CCDData.read("ccd.fits"), zt.Pupil(0.4), 1, pixelscale=0.1)
    assert fit.wfe.coefficients[0].value == pytest.approx(np.nanmean(OPD))


def test_a_value_that_repeats_only_in_a_subsample_is_no_fill(shared):
    path = shared("files/code_v_grid.int")
    with pytest.warns(ZernikeWarning, match="surface heights") as caught:
        zt.read_map(path, pixelscale=1)
    assert len(caught) == 1
