"""What a file says is never dropped or overridden by position, and our advice is safe to follow."""

import bz2
import gzip
import json
import lzma
import re
import zipfile
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
import scipy.io
import yaml
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from samples import NOLL, TOLD, assert_terms, listing, saved

from poppy_zerntx import (
    Convention,
    ZernikeWarning,
    convert_coefficients,
    read_coefficients,
    read_wfe,
)

CASES = Path(__file__).parent / "data" / "cases"
ROWS, COLUMNS = {"modes_along": "rows"}, {"modes_along": "columns"}
UM, IS_NOLL = {"unit": "um"}, {"convention": "noll"}


def case(name, encoding="utf-16"):
    return (CASES / name).read_text(encoding)


THORLABS = {1: 300, 2: 110, 3: -20, 4: 80, 5: 5, 6: -30}


@pytest.mark.parametrize(
    ("name", "arguments", "nanometers"),
    [
        ("zemax_chinese_annular.txt", {"obscuration": 0.4}, [{1: 25, 4: 100, 6: -50}]),
        ("zemax_chinese_fringe.txt", {}, [{4: 86.603, 11: 22.361}]),
        ("code_v_fringe.int", {}, [{4: 86.603, 11: 22.361}]),
        ("zemax_vs_field.txt", {}, [{4: 50, 11: 10}, {4: 60, 6: -20, 11: 11}]),
        ("zemax_vs_field_chinese.txt", {}, [{4: 86.603}, {3: 25, 4: 103.923}]),
        ("zemax_pasted.txt", IS_NOLL | {"wavelength": 0.5 * u.um}, [{4: 250}]),
        ("thorlabs.csv", {}, [THORLABS]),
        (
            "from_z4.txt",
            IS_NOLL | COLUMNS,
            [{4: 500, 5: 100, 6: -200, 7: 50}, {4: 400, 6: -100, 7: 20}],
        ),
        ("from_z4_bare.txt", IS_NOLL | {"unit": "nm", "first_index": 4}, [{4: 12, 5: -3, 6: 4.5}]),
        ("nm_columns.csv", UM, [{4: 800, 5: 100, 6: -300}]),
        ("units_row.csv", IS_NOLL, [{4: 35.5, 11: -8}]),
    ],
)
@pytest.mark.parametrize("packed", [False, True])
def test_files_in_the_form_of_real_ones(name, arguments, nanometers, packed):
    path = saved(gzip.compress((CASES / name).read_bytes())) if packed else CASES / name
    assert_terms(read_coefficients(path, **arguments), nanometers, u.nm, atol=5e-4)


def test_vendors_give_the_region_and_the_radius():
    assert read_wfe(CASES / "zemax_chinese_annular.txt", radius=1).obscuration == 0.4
    assert read_wfe(CASES / "thorlabs.csv").radius == 2 * u.mm
    text = case("thorlabs.csv", "latin-1")
    german = re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";"))
    assert_terms(read_coefficients(saved(german)), [THORLABS], u.nm)
    assert_terms(read_coefficients(saved(text.replace("µm", "waves"))) / 633, [THORLABS], u.pm)
    cut_down = text[text.index("Index") : text.index("Fit Error")]
    assert_terms(read_coefficients(saved(cut_down), **UM), [THORLABS], u.nm)


def test_an_oval_thorlabs_pupil_is_advised_as_y_over_x():
    text = re.sub(r"(?i)(diameter y.*?)4(\.0*)", r"\g<1>3\2", case("thorlabs.csv", "latin-1"))
    with pytest.warns(ZernikeWarning, match=r"4 by 3 mm.*axis_ratio=0\.75,"):
        read_coefficients(saved(text))


Z456 = [{4: 0.5, 5: 1.5, 6: -2.5}]
TWO = [*Z456, {4: 1.5, 5: 2.5, 6: 3.5}]
DOWN, ACROSS = "{}0.5\n{}1.5\n{}-2.5\n".format, "0.5 1.5 -2.5\n1.5 2.5 3.5\n"
ACROSS_CSV = ACROSS.replace(" ", ",")


CLUES = {
    "header in the last comment line": (
        "# run 3\n# J,N, M ,A0\n" + DOWN("9,2,0,", "8,2,-2,", "7,2,2,"),
        UM,
        Z456,
    ),
    "chosen column beside j, n and m": (
        "# j n m a b c d\n4 2 0 0.5 1 1 1\n",
        UM | {"columns": ["a"]},
        [{4: 0.5}],
    ),
    "mode names among other columns": (
        "# t x y r s Z5 Z4\n1 2 3 4 5 1.5 0.5\n",
        TOLD,
        [{4: 0.5, 5: 1.5}],
    ),
    "order and frequency": (
        "Order,Frequency,Coefficient\n" + DOWN("2,0,", "2,-2,", "2,2,"),
        UM,
        Z456,
    ),
    "long names for n and m": (
        "radial order;azimuthal frequency m;value\n" + DOWN("2;0;", "2;-2;", "2;2;"),
        UM,
        Z456,
    ),
    "indices in a comment": ("# 4 5 6\n" + ACROSS, TOLD | COLUMNS, TWO),
    "indices along the header": ("term,4,5,6\nvalue,0.5,1.5,-2.5\n", TOLD, Z456),
    "pandas default labels": (
        ",0,1,2\n0,0.5,1.5,-2.5\n",
        TOLD | COLUMNS,
        [{1: 0.5, 2: 1.5, 3: -2.5}],
    ),
    "numbered columns": ("t,c4,c5,c6\n9,0.5,1.5,-2.5\n", TOLD | COLUMNS, Z456),
    "names with a prefix": ("M8_Z4,M8_Z5,M8_Z6\n" + ACROSS_CSV, TOLD, TWO),
    "chosen prefix": ("M1_Z4,M2_Z4\n9,0.5\n", TOLD | {"columns": ["M2_Z4"]}, [{4: 0.5}]),
    "names with descriptions": ("Z4 defocus,Z5 astigmatism,Z6 astig 0\n" + ACROSS_CSV, TOLD, TWO),
    "convention in the names": ("Noll 4,Noll 5,Noll 6\n" + ACROSS_CSV, UM, TWO),
    "n and m in the names": ("z(2,0),z(2,-2),z(2,2)\n" + ACROSS_CSV, UM, TWO),
    "LaTeX names": ("Z_2^0 Z_2^-2 Z_2^{2}\n" + ACROSS, UM, TWO),
    "row labels": (DOWN("Z4 ", "Z5 ", "Z6 "), TOLD, Z456),
    "row labels with colons": (DOWN("Z4: ", "Z5: ", "Z6: "), TOLD | {"columns": [1]}, Z456),
    "quoted n and m as row labels": (
        "name,value\n" + DOWN('"c(2,0)",', '"c(2,-2)",', '"c(2,2)",'),
        UM,
        Z456,
    ),
    "row count beside indices": ("No,Term,Value\n" + DOWN("1,4,", "2,5,", "3,6,"), TOLD, Z456),
    "row count beside labels": ("No,Name,Value\n" + DOWN("1,Z4,", "2,Z5,", "3,Z6,"), TOLD, Z456),
    "pandas index beside indices": (
        ",coefficient,value\n" + DOWN("0,4,", "1,5,", "2,6,"),
        TOLD,
        Z456,
    ),
    "pandas index and two wavefronts": (
        ",j,a,b\n0,4,0.5,1.5\n1,5,1.5,2.5\n2,6,-2.5,3.5\n",
        TOLD | ROWS,
        TWO,
    ),
    "range and unit in a title": (
        "Noll terms 4 to 6, units: microns\n" + DOWN("", "", ""),
        IS_NOLL,
        Z456,
    ),
    "range, unit and radius in a comment": (
        "# Z4..Z6 [um], radius: 3 mm\n" + ACROSS,
        IS_NOLL | COLUMNS,
        TWO,
    ),
    "range in a comment": ("# Z4 to Z6\n" + ACROSS, TOLD | COLUMNS, TWO),
    "code fence and full-width brackets": ("```\nz（2，0）\n0.5\n```\n", UM, [{4: 0.5}]),
    "astropy default names": (
        "col0,col1,col2\n9,0.5,1.5\n",
        TOLD | COLUMNS | {"columns": [1, 2]},
        [{1: 0.5, 2: 1.5}],
    ),
    "H1 and H2 as wavefront names": ("H1,H2\n0.5,1.5\n", TOLD | ROWS, [{1: 0.5}, {1: 1.5}]),
    "comment with unrelated numbers": (
        "# first try with 2 lenses, from z = 4 mm\n0.5\n",
        TOLD,
        [{1: 0.5}],
    ),
    "chosen columns without a header": (
        "0.0 1 2\n0.5 4 5\n",
        TOLD | COLUMNS | {"columns": [1, 2]},
        [{1: 1, 2: 2}, {1: 4, 2: 5}],
    ),
    "whole numbers in the first row": (
        "10 20\n10.5 21.5\n",
        TOLD | COLUMNS,
        [{1: 10, 2: 20}, {1: 10.5, 2: 21.5}],
    ),
    "first_index agrees with a comment": (
        "# from Z4 on\n" + DOWN("", "", ""),
        TOLD | {"first_index": 4},
        Z456,
    ),
    "first_index in ANSI order": (
        DOWN("", "", ""),
        UM | {"convention": "ansi", "first_index": 3},
        [{5: 0.5, 4: 1.5, 6: -2.5}],
    ),
    "first_index agrees with the names": (
        "Z4,Z5,Z6\n" + ACROSS_CSV,
        TOLD | {"first_index": 4},
        TWO,
    ),
    "row of units": ("t,Z4,Z5\ns,nm,(mm)\n1,500,0.0015\n", IS_NOLL, [{4: 0.5, 5: 1.5}]),
    "units in a comment": ("j value\n# - nm\n4 500\n", IS_NOLL, [{4: 0.5}]),
    "one unit in brackets": ("j value\n[nm]\n4 500\n", IS_NOLL, [{4: 0.5}]),
    "unit as the only heading": ("nm\n500\n", IS_NOLL, [{1: 0.5}]),
    "chosen column with a row of units": (
        "a,b\nnm,nm\n1.5,500\n",
        IS_NOLL | {"columns": ["b"]},
        [{1: 0.5}],
    ),
    "unit column": ("j,value,unit\n4,500,nm\n", IS_NOLL, [{4: 0.5}]),
    "unit in words": ("j,value in nm\n4,500\n", IS_NOLL, [{4: 0.5}]),
    "wavelength column": (
        "wavelength [nm],Z4\n500,1\n750,2\n",
        IS_NOLL | {"unit": "waves"},
        [{4: 0.5}, {4: 1.5}],
    ),
    "wavelength column agrees with the argument": (
        "lambda,Z4\n0.5,1\n",
        IS_NOLL | {"unit": "waves", "wavelength": 500 * u.nm},
        [{4: 0.5}],
    ),
    "unit of the wavelength column as an argument": (
        "j,wl,a\n4,50,0.01\n",
        IS_NOLL | {"unit": "waves", "wavelength": u.um},
        [{4: 0.5}],
    ),
    "power of ten with an exponent": ("j,value [1e-3 um]\n4,500\n", IS_NOLL, [{4: 0.5}]),
    "power of ten with a caret": ("j,value (x10^-3) [um]\n4,500\n", IS_NOLL, [{4: 0.5}]),
    "image size is not a factor": ("# data from 1000 x 1024 pixels\n0.5\n", TOLD, [{1: 0.5}]),
    "power of ten without a caret": ("j,value (10-3 um)\n4,500\n", IS_NOLL, [{4: 0.5}]),
    "unit after a slash": ("j,value/nm\n4,500\n", IS_NOLL, [{4: 0.5}]),
    "mode names with a slash": ("Z4/nm,Z5/nm\n500,1500\n", IS_NOLL, [{4: 0.5, 5: 1.5}]),
    "surface mentioned in passing": (
        "# wavefront from M1's surface error\n0.5\n",
        TOLD,
        [{1: 0.5}],
    ),
    "surfaces as wavefront names": (
        "j,surface 1,surface 2\n4,0.5,1.5\n",
        TOLD,
        [{4: 0.5}, {4: 1.5}],
    ),
    "last row is a sum by chance": (
        "Z4,Z5\n1,2\n2,4\n3,6\n",
        TOLD,
        [{4: k, 5: 2 * k} for k in (1, 2, 3)],
    ),
    "last row is a mean by chance": (
        "Z4,Z5\n1,5\n3,5\n2,5\n",
        TOLD,
        [{4: k, 5: 5} for k in (1, 3, 2)],
    ),
    "last row repeats values": (
        "Z4,Z5\n901,1\n902,2\n902,1\n",
        TOLD,
        [{4: 901, 5: 1}, {4: 902, 5: 2}, {4: 902, 5: 1}],
    ),
    "range that is not a factor": ("j,runs 10-20 [nm]\n4,500\n", IS_NOLL, [{4: 0.5}]),
    "superscript power in a row label": ("term,value\nZ4 (×10⁻⁶ m),0.5\n", IS_NOLL, [{4: 0.5}]),
    "power of ten of waves": (
        "j,value (10^-3 waves)\n4,250\n",
        IS_NOLL | {"wavelength": 2e-6},
        [{4: 0.5}],
    ),
    "milliwaves": ("wl [um],Z4 [mwaves]\n2,250\n", IS_NOLL, [{4: 0.5}]),
    "milliwaves with a wavelength": ("j,value [milli-waves @ 2 µm]\n4,250\n", IS_NOLL, [{4: 0.5}]),
    "unit spelled out": ("j,value [millimetres]\n4,0.0005\n", IS_NOLL, [{4: 0.5}]),
    "wavelength in each name": (
        "Z4 (500 nm) [waves],Z5 (500 nm) [waves]\n1,3\n",
        IS_NOLL,
        [{4: 0.5, 5: 1.5}],
    ),
    "wavelengths as headings": (
        "j,500 nm,750 nm\n4,1,2\n",
        IS_NOLL | {"unit": "waves"},
        [{4: 0.5}, {4: 1.5}],
    ),
    "wavelength is not the unit": ("j,WFE at 633 nm\n4,0.5\n", TOLD, [{4: 0.5}]),
    "pupil size is not the unit": ("j,value (6 mm pupil)\n4,0.5\n", TOLD, [{4: 0.5}]),
    "mode index is not a wavelength": (
        "Z 4 nm,Z 120 nm\n500,1500\n",
        IS_NOLL,
        [{4: 0.5, 120: 1.5}],
    ),
    "run number is not a wavelength": (
        "j,run 1 nm,run 2 nm\n4,500,1500\n",
        IS_NOLL,
        [{4: 0.5}, {4: 1.5}],
    ),
    "cosine and sine agree with m": (
        "n,m,kind,value\n" + DOWN("2,0,cos,", "2,-2,sin,", "2,2,cosine,"),
        UM,
        Z456,
    ),
    "angle column that does not rotate the modes": (
        "n,m,angle,value\n2,0,5,1\n2,2,5,2\n",
        UM,
        [{4: 1, 6: 2}],
    ),
    "not normalized agrees with Fringe": (
        "# not normalised\nj,value\n2,1\n",
        UM | {"convention": "fringe"},
        [{2: 0.5}],
    ),
    "zero obscuration": ("# obscuration: 0.0, RMS = 3\nj,value\n4,1\n", TOLD, [{4: 1}]),
    "normalized Zemax formula": (
        "Z   4 1.0 : 3^(1/2) (2p^2 - 1)\n",
        {"wavelength": 5e-7},
        [{4: 0.5}],
    ),
    "unnormalized Zemax formula": (
        "Z   4 1.0 : (2p^2 - 1)\n",
        {"wavelength": 3**0.5 * u.um},
        [{4: 1}],
    ),
}


@pytest.mark.parametrize(("text", "arguments", "expected"), CLUES.values(), ids=CLUES)
def test_clues_are_followed(text, arguments, expected):
    assert_terms(read_coefficients(saved(text), **arguments), expected)


SUB_APERTURE = "Dezentrierung Sx : 0.25\nDezentrierung Sy : 0\nRadius Sr : 0.5\n"
SURFACE = case("code_v_fringe.int", "ascii").replace("WFR", "SUR")
WAVES = IS_NOLL | {"unit": "waves"}
PARTS = [{4: 1, 5: 2}, {4: 4, 5: 1}]


DOUBTS = {
    "total row": (
        case("total_row.csv", "ascii"),
        TOLD,
        "line 4, 'Total'",
        [{4: 10, 5: 1}, {4: 20, 5: 2}],
    ),
    "RMS row": ("j,value\n4,0.5\nRMS,0.5\n", TOLD, "line 3, 'RMS'", [{4: 0.5}]),
    "total row with a unit": (
        "id,Z4\nmax field,1\nTotal RMS [um],2\n",
        TOLD,
        "Total RMS.*left out",
        [{4: 1}],
    ),
    "standard deviation row": ("id,Z4\na,1\nStd. Dev.,2\n", TOLD, "Std. Dev.*left out", [{4: 1}]),
    "total row with empty cells": (
        "x,y,id,Z4\n0,0,a,1\n,,Total,2\n",
        TOLD,
        "Total.*left out",
        [{4: 1}],
    ),
    "sum row": ("id,norm,Z4\na,RMS,1\nSum,RMS,2\n", TOLD, "Sum.*left out", [{4: 1}]),
    "mean row in a long table": (
        "id,Z4\nMean,2\n" + "a,1\n" * 2500,
        TOLD,
        "line 2, 'Mean'",
        [{4: 1}] * 2500,
    ),
    "max in a note": ("j,value,note\n4,1,\n5,2,max\n", TOLD, "line 3, 'max'.*kept", [{4: 1, 5: 2}]),
    "min and max rows": (
        "id,Z4\na,1\nmin,2\nmax,3\n",
        TOLD,
        "'min'.*kept.*2 such rows",
        [{4: 1}, {4: 2}, {4: 3}],
    ),
    "unlabeled sum row": (
        "Z4,Z5\n1,2\n4,1\n5,3\n",
        TOLD,
        "last wavefront is the sum.*kept",
        [*PARTS, {4: 5, 5: 3}],
    ),
    "mean row in another language": (
        "id,Z4,Z5\na,1,2\nb,4,1\n平均,2.5,1.5\n",
        TOLD,
        "the mean",
        [*PARTS, {4: 2.5, 5: 1.5}],
    ),
    "sum column in another language": (
        "j,a,b,Summe\n4,1,4,5\n5,2,1,3\n",
        TOLD | ROWS,
        "the sum",
        [*PARTS, {4: 5, 5: 3}],
    ),
    "sum row with an empty label": (
        "t,Z4,Z5\n0,1,1\n1,2,2\n,3,3\n",
        TOLD,
        "the sum",
        [{4: k, 5: k} for k in (1, 2, 3)],
    ),
    "unit per angle": ("j,value [nm/arcsec]\n4,500\n", IS_NOLL, "nm/arcsec.*a rate", [{4: 0.5}]),
    "unit per length": ("Z4 (um per mm)\n1\n", IS_NOLL, "um per mm.*a rate", [{4: 1}]),
    "surface figure in a comment": (
        "# M1 surface figure\n1\n",
        TOLD,
        "surface figure.*not a wavefront",
        [{1: 1}],
    ),
    "surface in a heading": (
        "j,surface [um]\n4,1\n",
        IS_NOLL,
        "surface.*not a wavefront",
        [{4: 1}],
    ),
    "consecutive unnamed indices": (DOWN("4 ", "5 ", "6 "), TOLD | ROWS, "runs 4, 5, 6", Z456),
    "rising unnamed indices": (
        DOWN("4 ", "5 ", "11 "),
        TOLD | {"columns": [1]},
        "4, 5, 11",
        [{4: 0.5, 5: 1.5, 11: -2.5}],
    ),
    "unnamed count from zero": (
        DOWN("0 ", "1 ", "2 "),
        TOLD | ROWS,
        "runs 0, 1, 2",
        [{1: 0.5, 2: 1.5, 3: -2.5}],
    ),
    "first row only counts": (
        "1 2 3\n0.5 1.5 2.5\n",
        TOLD | {"columns": [2]},
        "line 1 only counts",
        [{1: 2.5}],
    ),
    "chosen numbered columns": (
        "c1,c2,c3\n9,1,2\n",
        TOLD | COLUMNS | {"columns": [1, 2]},
        "runs 2, 3",
        [{2: 1, 3: 2}],
    ),
    "count from one in ANSI order": (
        ",coefficient,value\n0,1,0.5\n1,2,1.5\n",
        UM | {"convention": "ansi"},
        "runs 1, 2",
        [{1: 0.5, 3: 1.5}],
    ),
    "hexikes from zero": (
        "H0,H1\n1,2\n",
        UM | {"convention": "ansi", "outline": "hexagon"},
        "likely 'wss'",
        [{1: 1, 3: 2}],
    ),
    "range from one in ANSI order": (
        "# Z1-Z2\n1\n2\n",
        UM | {"convention": "ansi"},
        "Z1-Z2",
        [{1: 1, 3: 2}],
    ),
    "range longer than the data": ("# Z1-Z3\n1\n2\n", TOLD, "Z1-Z3.*the 2 numbers", [{1: 1, 2: 2}]),
    "without piston": ("# without piston\n1\n", TOLD, "without piston.*first_index=", [{1: 1}]),
    "comment contradicts unit": (
        "# all terms in nm\n1\n",
        TOLD,
        "unit=um was used.*terms in nm",
        [{1: 1}],
    ),
    "comment contradicts convention": (
        "# Fringe terms\n1\n",
        TOLD,
        "convention='noll' was used.*Fringe",
        [{1: 1}],
    ),
    "comment contradicts wavelength": (
        "# wavelength: 633 nm\n1\n",
        WAVES | {"wavelength": 1e-6},
        "633 nm",
        [{1: 1}],
    ),
    "comment contradicts the heading's unit": (
        "# unit: nm\nj,value [um]\n4,1\n",
        IS_NOLL,
        "unit=um was used.*unit: nm",
        [{4: 1}],
    ),
    "comment contradicts the heading's convention": (
        "# Fringe terms\nNoll,value\n4,1\n",
        UM,
        "'noll' was used.*Fringe",
        [{4: 1}],
    ),
    "not normalized": (
        "# not normalized\nn,m,value\n2,0,1\n",
        UM,
        "unit RMS.*normalized=False",
        [{4: 1}],
    ),
    "zero-to-peak": ("j,zero-to-peak\n4,1\n", TOLD, "unit RMS.*zero-to-peak", [{4: 1}]),
    "peak-to-valley": ("n,m,P-V [um]\n2,0,1\n", {}, "P-V.*peak-to-valley", [{4: 1}]),
    "obscuration in a comment": (
        "# obscuration: 0.6\n1\n",
        TOLD,
        "circle polynomials.*obscuration: 0.6",
        [{1: 1}],
    ),
    "factor in a heading": ("j,value [um] x1000\n4,1\n", IS_NOLL, "x1000.*not applied", [{4: 1}]),
    "factor in a comment": (
        "# values multiplied by 1e3\n1\n",
        TOLD,
        "by 1e3.*not applied",
        [{1: 1}],
    ),
    "garbled power of ten": ("j,Value [1E 3 Um]\n4,1\n", IS_NOLL, "1E 3 Um.*not applied", [{4: 1}]),
    "positive power of ten": ("j,value [10^3 um]\n4,1\n", IS_NOLL, "3 um.*not applied", [{4: 1}]),
    "annular in a comment": (
        "# annular Zernikes\n1\n",
        TOLD,
        "circle polynomials.*annular",
        [{1: 1}],
    ),
    "Zemax rows without a title": (
        "Z   4 1.0\n",
        IS_NOLL | {"wavelength": 1e-6},
        "Annular listing",
        [{4: 1}],
    ),
    "wavelength column without a unit": (
        "wavelength,Z4\n0.5,1\n0.75,2\n",
        WAVES,
        "wavelength=u.um",
        [{4: 0.5}, {4: 1.5}],
    ),
    "hexikes on a circle": ("H3,H4\n1,2\n", TOLD, "outline='hexagon'", [{3: 1, 4: 2}]),
    "Zemax sub-aperture": (
        listing(values=[2], extra=SUB_APERTURE),
        {},
        r"sub-aperture at \(0.25, 0\)",
        [{1: 1}],
    ),
    "Zemax RMS disagrees": (listing(values=[0, 20]), {}, "rays have an RMS of 9 waves", [{2: 10}]),
    "CODE V surface": (SURFACE, {}, "SUR.*surface", [{4: 0.15 / 3**0.5, 11: 0.05 / 5**0.5}]),
}


@pytest.mark.parametrize(("text", "arguments", "quote", "expected"), DOUBTS.values(), ids=DOUBTS)
def test_a_doubt_is_quoted_in_a_warning(text, arguments, quote, expected):
    with pytest.warns(ZernikeWarning, match=f"^sample.txt: .*{quote}") as caught:
        assert_terms(read_coefficients(saved(text), **arguments), expected)
    assert caught[0].filename == __file__


FRENCH = listing("Annular", [0, 0, 0, 1], "Obturation :\t0.3000\n").replace("Wavelength", "Onde")
FRENCH = FRENCH.replace("Listing of Zernike Annular Coefficient Data", "Annular de Zernike")


AMBIGUITIES = {
    "range longer than the data": (
        "# Z4-Z28 in um\n1\n2\n",
        TOLD,
        "'# Z4-Z28 in um'.*first_index=",
    ),
    "later first mode": ("starting at Z4\n1\n2\n", TOLD, "starting at Z4.*first_index="),
    "list of modes in a comment": ("# Z4, Z5, Z11\n1\n2\n3\n", TOLD, "Z4, Z5, Z11"),
    "first_index contradicts a comment": (
        "# Z4-Z5\n1\n2\n",
        TOLD | {"first_index": 2},
        "first_index=2 contradicts",
    ),
    "first_index contradicts the names": (
        "Z4\n1\n",
        TOLD | {"first_index": 2},
        "first_index is for an unnumbered",
    ),
    "first_index out of range": (
        "1\n",
        TOLD | {"first_index": 0},
        "first_index: 0 is not an index",
    ),
    "aberration names as headings": (
        "defocus,coma\n1.5,2\n",
        TOLD | COLUMNS,
        "calls a mode 'defocus'.*first_index=",
    ),
    "aberration names in a comment": (
        "# defocus coma\n1.5 2\n",
        TOLD | COLUMNS,
        "calls a mode 'defocus'",
    ),
    "name contradicts the index": (
        "j,name,value\n9,spherical,1\n",
        TOLD,
        "'spherical'.*own convention",
    ),
    "name contradicts the hexike": ("H3 (45-astig),H4 (Focus)\n1,2\n", TOLD, "45-astig"),
    "hexikes without a convention": ("Hexike_3,Hexike_4\n1,2\n", UM, "convention='wss'"),
    "wavelength but no unit": (
        "j,value at 633 nm\n4,1\n",
        IS_NOLL,
        "does not give its values' unit",
    ),
    "squared unit": ("j,value [nm^2]\n4,1\n", IS_NOLL, "does not give its values' unit"),
    "waves contradict milliwaves": (
        "j,value [mwaves]\n4,1\n",
        WAVES,
        "contradicts the file, which says 0.001 waves",
    ),
    "wavelength contradicts the heading": (
        "j,value [waves @ 633 nm]\n4,1\n",
        IS_NOLL | {"wavelength": 1e-6},
        "contradicts.*633",
    ),
    "sine with positive m": ("n,m,kind,value\n2,2,sin,1\n", UM, "'sin'.*sines have m < 0"),
    "cosine formula for a sine": ("j,form,value\n5,r^2 cos(2t),1\n", TOLD, "cos.*sines have m < 0"),
    "cosine and sine columns": (
        "n,m,cos,sin\n2,2,1,2\n",
        UM | {"columns": ["sin"]},
        "'sin'.*its own row",
    ),
    "amplitude and angle": ("n,m,amplitude,angle\n2,0,1,0\n2,2,1,30\n", UM, "'angle'.*its own row"),
    "RMS or percent": ("j,RMS,percent\n4,1.5,90\n", TOLD, "which of.*columns="),
    "mean or single runs": ("j,mean,run1,run2\n4,1.5,1,2\n", TOLD, "which of.*columns="),
    "two prefixes": ("M1_Z4,M2_Z5\n1,2\n", TOLD, "several sets.*columns="),
    "missing value in the first row": ("n/a,5,6\n" + ACROSS_CSV, TOLD | COLUMNS, "line 1: 'n/a'"),
    "names with and without a prefix": ("Z4,M2_Z5\n1,2\n", TOLD, "'M2_Z5' a coefficient"),
    "column that counts the rows": (
        "0 0.5 1\n1 0.5 1\n2 0.5 1\n",
        TOLD | COLUMNS,
        "only counts the rows",
    ),
    "row of units contradicts unit": ("j,value\n-,nm\n4,1\n", TOLD, "unit=um contradicts"),
    "radians without a wavelength": ("j,value\n-,rad\n4,1\n", IS_NOLL, "Pass wavelength="),
    "row labels in two units": ("term,value\nZ4 [nm],1\nZ5 [um],2\n", TOLD, "labels' units differ"),
    "last row label without a unit": (
        "term,value\nZ4 [um],1\nZ5,2\n",
        TOLD,
        "labels' units differ",
    ),
    "first row label without a unit": (
        "term,value\nZ4,1\nZ5 [um],2\n",
        TOLD,
        "labels' units differ",
    ),
    "row label contradicts the heading": (
        "term,value [nm]\nZ4 [um],1\n",
        IS_NOLL,
        "both um and nm",
    ),
    "row label contradicts the unit column": (
        "term,value,unit\nZ4 [um],1,nm\n",
        IS_NOLL,
        "both um and nm",
    ),
    "heading contradicts the unit column": (
        "j,value [nm],unit\n4,1,um\n",
        IS_NOLL,
        "both nm and um",
    ),
    "wavelength contradicts its column": (
        "wavelength,Z4\n0.5,1\n0.6,1\n",
        WAVES | {"wavelength": 5e-7},
        "0.5 to 0.6",
    ),
    "wavelength column without a unit": (
        "wavelength,Z4\n50,1\n",
        WAVES,
        "has no unit.*wavelength=u.um",
    ),
    "French listing without obscuration": (FRENCH, {}, "Pass obscuration="),
    "French listing without wavelength": (FRENCH, {"obscuration": 0.3}, "Pass wavelength="),
    "pasted Zemax rows": (
        case("zemax_pasted.txt", "ascii"),
        {"wavelength": 1e-6},
        "Pass convention=",
    ),
    "truncated Zemax field table": (
        case("zemax_vs_field.txt")[:-14],
        {},
        "line 9: expected the field and 3 coefficients",
    ),
    "truncated Thorlabs file": (
        case("thorlabs.csv", "latin-1").partition("   6,")[0],
        {},
        "5 of 6",
    ),
    "CODE V ZRN": (SURFACE.replace("ZFR", "ZRN"), {}, "CODE V ZRN"),
    "CODE V grid": (SURFACE.replace("ZFR 9", "GRD 3 3"), {}, "CODE V GRD.*fit_wfe"),
    "truncated CODE V file": (
        SURFACE.replace(" 100\n", "\n"),
        {},
        "announces 9 coefficients but 8",
    ),
    "truncated gzip": (gzip.compress(b"1\n" * 999, mtime=0)[:-9], TOLD, "gzip file is cut off"),
    "XML": ("<?xml version='1.0'?>\n<z>1</z>\n", TOLD, "XML"),
    "INI file": ("[setup]\nterms = 1 2\nname\n", TOLD, "another format"),
}


@pytest.mark.parametrize(("text", "arguments", "message"), AMBIGUITIES.values(), ids=AMBIGUITIES)
def test_what_cannot_be_settled_is_refused(text, arguments, message):
    with pytest.raises((ValueError, u.UnitsError), match=f"^sample.txt: .*{message}") as caught:
        read_coefficients(saved(text), **arguments)
    assert "mend" not in str(caught.value).lower()


def test_a_unit_may_be_stated_in_several_places_that_agree():
    text = "term,value [um],unit\nZ2 [um],1,microns\nZ3 [um],2,microns\n"
    assert read_coefficients(saved(text), **IS_NOLL).to_value(u.um).tolist() == [0, 1, 2]


@pytest.mark.parametrize("remark", ["pupil diameter: 6 mm", "Radius = 0.003 m"])
def test_a_remark_on_the_pupils_size_checks_the_radius(remark):
    path = saved(f"# {remark}\nj,value\n4,1\n")
    assert read_wfe(path, radius=3 * u.mm, **TOLD).radius == 3 * u.mm
    with pytest.warns(ZernikeWarning, match=f"radius=6.0 mm was used.*{remark}"):
        read_wfe(path, radius=6 * u.mm, **TOLD)


def test_the_advice_on_unit_peak_gives_the_right_terms():
    path = saved("# unnormalized\nn,m,value\n1,1,1\n")
    with pytest.warns(ZernikeWarning, match="unit peak") as caught:
        read_coefficients(path, **UM)
    advice = eval(str(caught[0].message).rpartition("convention=")[2].rstrip("."))
    assert advice == Convention("ansi", normalized=False)
    assert_terms(read_coefficients(path, convention=advice, **UM), [{2: 0.5}])


def test_what_a_foreign_listing_asks_for_is_enough():
    wfe = read_wfe(saved(FRENCH), radius=1, obscuration=0.3, wavelength=0.5 * u.um)
    assert (wfe.obscuration, wfe.orthonormal_coefficients[3]) == (0.3, 0.5 * u.um)


def test_a_packed_file_is_held_to_the_limit_once_unpacked():
    with pytest.raises(ValueError, match="100 MB once unpacked"):
        read_coefficients(saved(gzip.compress(bytes(10**7)) * 11))


BY_INDEX = dict(enumerate(NOLL.tolist(), 1))
WRITERS = {
    "JSON": lambda: saved(json.dumps(dict(reversed(BY_INDEX.items())), indent=1)),
    "JSON list": lambda: saved(json.dumps(NOLL.tolist())),
    "JSON with names": lambda: saved(json.dumps({f"Z{j}": v for j, v in BY_INDEX.items()})),
    "YAML": lambda: saved(yaml.dump(BY_INDEX, explicit_start=True)),
    "YAML list": lambda: saved(yaml.dump(NOLL.tolist()), "a.yml"),
    "NumPy array": lambda: np.save("a.npy", NOLL) or "a.npy",
    "NumPy archive": lambda: np.savez("a.npz", terms=NOLL) or "a.npz",
    "MATLAB": lambda: scipy.io.savemat("a.mat", {"terms": NOLL}) or "a.mat",
    "bzip2": lambda: saved(bz2.compress(listing(values=2 * NOLL).encode())),
    "xz": lambda: saved(lzma.compress(listing(values=2 * NOLL).encode())),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_foreign_format_is_refused_by_name(kind):
    with pytest.raises(ValueError, match=f"this is .*{kind.split()[0]}.*not supported.*CSV"):
        read_coefficients(WRITERS[kind](), **TOLD)


def test_a_spreadsheet_is_refused_by_name():
    with zipfile.ZipFile("a.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    with pytest.raises(ValueError, match="spreadsheet.*CSV"):
        read_coefficients("a.xlsx")


def test_a_map_in_text_warns_and_a_stack_of_terms_in_fits_does_not():
    np.savetxt("map.txt", np.sin(np.add.outer(np.arange(40), np.arange(40)) / 20))
    with pytest.warns(ZernikeWarning, match="fit_wfe"):
        read_coefficients("map.txt", **TOLD, **COLUMNS)
    stack = np.random.default_rng(0).normal(size=(36, 36))
    fits.writeto("stack.fits", stack)
    assert_array_equal(read_coefficients("stack.fits", **TOLD, **COLUMNS).value, stack)


@pytest.mark.parametrize("name", ["series.csv", "series.ecsv", "series.fits"])
def test_a_long_table_reads_to_the_bit_and_names_its_bad_row(name):
    values = np.random.default_rng(0).normal(size=(30_000, 4))
    table = Table(values, names=["Z1", "Z2", "Z3", "Z4"], masked=True)
    table.add_column([f"frame {i}" for i in range(len(table))], 0, "label")
    table.write(name)
    assert_array_equal(read_coefficients(name, **TOLD).value, values)
    table["Z3"].mask[29_000] = True
    table.write(name, overwrite=True)
    with pytest.raises(ValueError, match=r"(row|line) 290[01]\d: a cell is empty"):
        read_coefficients(name, **TOLD)


def test_real_listings_in_other_encodings(shared):
    for name, waves, microns in (("des", 0.11243538, 0.8), ("wfirst", -0.09332355, 1.293)):
        terms = read_coefficients(shared(f"files/zemax_{name}.txt"))
        assert terms[3].to_value(u.um) == pytest.approx(waves * microns, rel=1e-14)


def test_real_tables_with_clues(shared):
    eyes = read_coefficients(shared("files/nine_eyes.txt"), convention="ansi", **UM, **ROWS)
    assert (len(eyes), eyes[0, 4].value) == (9, -0.065724089)
    ariel = read_coefficients(shared("files/ariel_realisations.csv"), unit="nm")
    assert (len(ariel), ariel[0, 3:6].value.tolist()) == (6, [70, -3.6, 77.2])
    eye = read_coefficients(shared("files/eye_pandas.csv"), **TOLD)
    assert (eye.shape, eye[3].value) == ((45,), 0.2994435347700001)
    path = shared("files/roman_field.csv")
    roman = read_coefficients(path, wavelength=u.um, **WAVES)
    assert_allclose(roman[[0, 5], 6].to_value(u.nm), 27.81, atol=0.006)
    one = read_wfe(path, radius=1.18, row=5, wavelength=620 * u.nm, **WAVES)
    assert_allclose(one.coefficients, roman[5])


def test_jwsts_real_tables(shared):
    hexikes = read_coefficients(shared("files/jwst_hexikes.csv"), convention="wss", **UM)
    assert convert_coefficients(hexikes, "noll", "wss")[1, 4].value == pytest.approx(-0.093556458)
    path = shared("files/jwst_influence.fits")
    wfe = read_wfe(path, radius=0.76, row=7, convention="wss", **UM)
    listed = [fits.getdata(path)[f"Hexike_{i}"][7] for i in range(9)]
    assert wfe.outline == "hexagon"
    found = convert_coefficients(wfe.orthonormal_coefficients, "noll", "wss")[:9]
    assert_allclose(found.value, listed, atol=1e-15)
