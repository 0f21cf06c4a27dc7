"""Small files of our own, all holding one wavefront."""

from pathlib import Path

import astropy.units as u
import numpy as np
from numpy.testing import assert_allclose

NOLL = np.array([0.5, -0.25, 0.125, 1.75, 0.0, -0.0625])
MODES = [(0, 0), (1, 1), (1, -1), (2, 0), (2, -2), (2, 2)]
TOLD = {"unit": u.um, "convention": "noll"}


def listing(kind="Standard", values=NOLL, extra=""):
    formula = "" if kind == "Annular" else "\t:\t  (p) * COS (A)"
    terms = "".join(f"Z {j:3}\t{value:14.8f}{formula}\n" for j, value in enumerate(values, 1))
    return (
        f"Listing of Zernike {kind} Coefficient Data\n\n"
        "File : C:\\Optik\\Größe.ZMX\nTitle: Z 9 relay\n\n"
        f"{extra}"
        "Surface                      :\tImage\n"
        "Wavelength                   :\t0.5000 µm\n"
        f"RMS (to chief)               :\t    9.00000000 waves\n\n{terms}"
    )


def rows(header, cells, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in [*header, *cells])


BY_MODE = [(*mode, value) for mode, value in zip(MODES, NOLL, strict=True)]
# Each sample's text, and the arguments that it needs.
SAMPLES = {
    "zemax": (listing(values=2 * NOLL), {}),
    "zer": ("#ZER VER 3.04\n#RFIT 2.5\n#ORDER 6\n#Data\n" + rows([], BY_MODE, "\t"), {}),
    "indexed": (rows([("j", "value")], enumerate(NOLL, 1), "\t"), TOLD),
    "by mode": (rows([("n", "m", "value [µm]")], BY_MODE[::-1], "\t"), {}),
    "named": ("field\tZ06\tZ1\tZ2\tZ3\tZ4\n0.1\t-0.0625\t0.5\t-0.25\t0.125\t1.75\n", TOLD),
    "column": (rows([], NOLL[:, None]), TOLD),
    "row": (rows([], [NOLL], "\t"), TOLD),
    "matrix": (
        rows([], np.c_[NOLL + 1, NOLL], "\t"),
        TOLD | {"modes_along": "rows", "columns": [1]},
    ),
    "headless": (rows([], enumerate(NOLL, 1), "\t"), TOLD | {"names": ["j", "value"]}),
}


def saved(content, name="sample.txt"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def assert_terms(result, expected, unit=u.um, **tolerance):
    """`expected` has a dict of Noll index to value for each wavefront; all else is zero."""
    rows = np.atleast_2d(result.to_value(unit))
    for row, terms in zip(rows, expected, strict=True):
        assert max(terms) <= len(row)
        assert_allclose(row, [terms.get(j, 0) for j in range(1, len(row) + 1)], **tolerance)
