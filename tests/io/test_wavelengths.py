"""Tables with a wavefront for each wavelength, and labels that outrank a row's position."""

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import assert_terms, saved

import poppy_zerntx as zt
from poppy_zerntx import ZernikeWarning

NOLL = {"convention": "noll", "unit": "nm"}
BLUE, RED = {4: 4.5, 6: 2.5}, {4: 4.6, 6: 2.6}
TABLES = {
    "columns": ("wavelength [nm],Z4,Z6\n650,4.6,2.6\n450,4.5,2.5\n", {}),
    "no unit": ("wavelength,Z4,Z6\n0.45,4.5,2.5\n0.65,4.6,2.6\n", {"wavelength": u.um}),
    "names": ("j,450 nm,650 nm\n4,4.5,4.6\n6,2.5,2.6\n", {}),
    "transposed": (",0,1\nwavelength_nm,450.0,650.0\nZ4,4.5,4.6\nZ6,2.5,2.6\n", {}),
    "told": (",0,1\nZ6,2.5,2.6\nZ4,4.5,4.6\nlambda_um,0.45,0.65\n", {"modes_along": "rows"}),
    "first row": ("wavelength_nm,450,650\nZ4,4.5,4.6\nZ6,2.5,2.6\n", {}),
    "tabs": ("wavelength [nm]\t450\t650\nZ4\t4.5\t4.6\nZ6\t2.5\t2.6\n", {}),
    "reference": (
        "wavelength [nm],Z4 [waves @ 500 nm],Z6 [waves @ 500 nm]\n450,.009,.005\n650,.0092,.0052\n",
        {"unit": "waves"},
    ),
    "other rows": (
        "wavelength_nm;450;650\nfield;0;1\nZ4;4,5;4,6\nZ6;2,5;2,6\nStrehl;0,9;0,8\n",
        {},
    ),
    "waves": (
        f"wavelength_nm,450,650\nZ4,{4.5 / 450},{4.6 / 650}\nZ6,{2.5 / 450},{2.6 / 650}\n",
        {"unit": "waves"},
    ),
}


@pytest.mark.parametrize(("text", "keywords"), TABLES.values(), ids=TABLES)
def test_a_wavefront_for_each_wavelength_gives_a_chromatic_optic(text, keywords):
    optic = zt.read_wfe(saved(text), radius=1, **NOLL | keywords)
    assert_allclose(optic.wavelengths.to_value(u.nm), [450, 650])
    both = u.Quantity([optic.at(each).coefficients for each in optic.wavelengths])
    assert_terms(both, [BLUE, RED], u.nm)
    assert type(zt.read_wfe("sample.txt", radius=1, row=1, **NOLL | keywords)) is zt.FastZernikeWFE


def test_a_guessed_unit_warns_once_and_repeated_wavelengths_point_to_the_recipe():
    with pytest.warns(ZernikeWarning, match="wavelength=u.um") as caught:
        zt.read_wfe(saved(TABLES["no unit"][0]), radius=1, convention="noll", unit="waves")
    assert len(caught) == 1
    with pytest.raises(ValueError, match="3 wavefronts at 2 wavelengths.*FieldWFE.fit.*recipe"):
        zt.read_wfe(saved(TABLES["columns"][0] + "450,1.5,2.5\n"), radius=1, **NOLL)
    with pytest.raises(ValueError, match="2 wavefronts. Pass row="):
        zt.read_wfe(saved("wavelength_nm,Z4\n450,1.5\n450,2.5\n"), radius=1, **NOLL)


@pytest.mark.parametrize(
    ("text", "keywords", "expected"),
    [
        ("Noll,0.45,0.55\n4,4.5,4.6\n6,2.5,2.6\n", {"columns": slice(1, None)}, [BLUE, RED]),
        ("Noll,450,550\n6,2,3\n4,4,5\n", {}, [{4: 4, 6: 2}, {4: 5, 6: 3}]),
        ("mode,0.45,0.55\nZ4,4.5,4.6\nZ6,2.5,2.6\n", {}, [BLUE, RED]),
        ("angle,0.5\nZ1,4.5\nZ2,2.5\nStrehl,0.9\n", {}, [{1: 4.5, 2: 2.5}]),
        (
            "bias,1.5\ntx,2.5\nty,3.5\nZ4,4.5\n",
            {"columns": [1]},
            [{1: 1.5, 2: 2.5, 3: 3.5, 4: 4.5}],
        ),
        ("focus,1.5\nZ5,2.5\nZ6,3.5\n", {"columns": [1]}, [{4: 1.5, 5: 2.5, 6: 3.5}]),
        ("name,j,value\nx,2,1.5\nZ4,4,2.5\n", {}, [{2: 1.5, 4: 2.5}]),
    ],
)
def test_labels_outrank_position(text, keywords, expected):
    found = zt.read_coefficients(saved(text), modes_along="rows", **NOLL, **keywords)
    assert_terms(found, expected, u.nm)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("focus,1.5\nZ7,2.5\nZ11,3.5\n", "which mode is 'focus'"),
        ("piston,1.5\nZ4,2.5\nZ5,3.5\n", "calls a mode 'piston'"),
        ("wavelength_nm,450,n/a\nZ4,1.5,2.5\n", "line 1: 'n/a'"),
    ],
)
def test_rows_whose_labels_disagree_are_refused(text, fault):
    columns = list(range(1, text.partition("\n")[0].count(",") + 1))
    with pytest.raises(ValueError, match=fault):
        zt.read_wfe(saved(text), radius=1, modes_along="rows", columns=columns, **NOLL)


def test_a_bad_wavelength_gets_its_line_only_where_it_matters():
    path = saved("wavelength [nm],Z4\n450,1.5\nn/a,1.6\n550,1.7\n")
    with pytest.raises(ValueError, match="line 3: 'n/a'"):
        zt.read_coefficients(path, convention="noll", unit="waves")
    assert_allclose(zt.read_coefficients(path, **NOLL)[:, 3].value, [1.5, 1.6, 1.7])
    one = zt.read_wfe(path, radius=1, convention="noll", unit="waves", row=0)
    assert one.coefficients[3].value == np.float64(675)


def test_a_second_wavelength_for_the_phases_warns():
    table = "wavelength [nm],Z4 [waves]\n500,0.1\n600,0.2\n"
    with pytest.warns(ZernikeWarning, match="also states 633 nm"):
        stated = zt.read_coefficients(saved("# wavelength: 633 nm\n" + table), convention="noll")
    plain = zt.read_coefficients(saved(table), convention="noll")
    for coefficients in (stated, plain):
        assert_allclose(coefficients[:, 3], [50, 120] * u.nm)


def test_an_argument_may_not_contradict_the_reference_wavelength():
    path = saved(TABLES["reference"][0])
    with pytest.raises(ValueError, match="contradicts the file, which says 500"):
        zt.read_coefficients(path, convention="noll", wavelength=600 * u.nm)


def test_labels_of_two_forms_are_refused():
    with pytest.raises(ValueError, match="Use one form"):
        zt.read_coefficients(saved('mode,value\nZ4,1.5\n"z(2,2)",2.5\n'), **NOLL)
    coefficients = zt.read_coefficients(saved("mode,value\nZ4,1.5\nZ6,2.5\n"), **NOLL)
    assert_allclose(coefficients, [0, 0, 0, 1.5, 0, 2.5] * u.nm)
