"""A type checker accepts ordinary use and catches slips."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """\
import astropy.units as u
import numpy as np
import poppy
import poppy_zerntx as zt

w = poppy.ZernikeWFE(coefficients=[0, 1] * u.nm, radius=1)
new: zt.FastZernikeWFE = zt.transform_wfe(w, zt.Pupil(0.5 * u.m, (0, 0.1)), shift_x=1)
print(new.rms(), new.name, new.display(), zt.scale_pupil(w, 1, extrapolate=True).coefficients)
print([each.rms() for each in zt.scale_pupil(w, np.ones(3))], zt.rotate_pupil(w, [1, 2])[0].radius)
zt.transform_matrix(3, zt.Pupil(1), zt.Pupil(1), convention=zt.Convention("ansi"))
zt.transform_wfe(w).rmss()  # wrong
zt.ZernikeApertureTransform(w).rmss()  # wrong
zt.scale_pupil(w, 1, extrapolat=True)  # wrong
zt.transform_wfe(w, centre=(0, 0))  # wrong
zt.transform_wfe([0, 1])  # wrong
zt.Pupil("1 m")  # wrong
zt.Pupil(1, outline="hexagonal")  # wrong
zt.FastZernikeWFE(radius=1, outline="hexagonal")  # wrong
zt.read_wfe("a.csv", modes_along="row")  # wrong
"""


def test_mypy_rejects_the_wrong_lines_and_no_others():
    pytest.importorskip("mypy")
    Path("program.py").write_text(PROGRAM)
    report = subprocess.run(
        [sys.executable, "-m", "mypy", "--ignore-missing-imports", "program.py"],
        env=os.environ | {"MYPYPATH": str(Path(__file__).parent.parent)},
        capture_output=True,
        text=True,
    ).stdout
    rejected = {int(line) for line in re.findall(r"(?m)^program\.py:(\d+): error", report)}
    wrong = {i for i, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")}
    assert rejected == wrong, report
