"""What holds across the whole API: fits stand for their optics, and advice can be followed."""

import inspect
import re
import socket
import typing

import astropy.units as u
import numpy as np
import poppy
import pytest
from astropy.table import join
from astropy.utils.metadata import MergeConflictWarning
from numpy.testing import assert_allclose, assert_array_equal
from oracles import grid, random

import poppy_zerntx as zt
from poppy_zerntx import Pupil

WFE = zt.FastZernikeWFE(coefficients=30 * random(45) * u.nm, radius=2)
MIRROR = poppy.HexSegmentedDeformableMirror(rings=1, center=False)
POINTS = np.dstack(grid((21, 21), 0.2))


def written(wfe):
    zt.write_wfe(wfe, "a.ecsv", overwrite=True)
    return zt.read_wfe("a.ecsv").coefficients


USES = {
    "to_table": lambda wfe: zt.to_table(wfe)["value"],
    "write_wfe": written,
    "transform_wfe": lambda wfe: zt.scale_pupil(wfe, radius=1).coefficients,
    "the live optic": lambda wfe: zt.ZernikeApertureTransform(wfe, radius=1).source.coefficients,
    "from_wfe": lambda wfe: zt.SegmentedWFE.from_wfe(wfe, MIRROR).orthonormal_coefficients,
    "a sum": lambda wfe: (2 * WFE - wfe).coefficients + (wfe + WFE).coefficients,
    "fit_wfe": lambda wfe: zt.fit_wfe(wfe, Pupil(1), 6, npix=30).wfe.coefficients,
    "fit_segments": lambda wfe: zt.fit_segments(wfe, MIRROR)["tip"],
    "fit_pupil": lambda wfe: zt.fit_pupil(wfe, wfe, vary="angle").covariance,
    "stitch_wfe": lambda wfe: zt.stitch_wfe([wfe], Pupil(2), 6).wfe.coefficients,
    "plot_transform": lambda wfe: zt.plot_transform(wfe, radius=1)[1].get_title(),
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_a_fit_stands_for_its_optic(use):
    fit = zt.fit_wfe(WFE.opd_at(POINTS), Pupil(2), 45, points=POINTS)
    assert_array_equal(use(fit), use(fit.wfe))


def test_the_network_is_blocked():
    with socket.create_server(("127.0.0.1", 0)) as server, socket.socket() as client:
        for attempt in (client.connect, socket.create_connection):
            with pytest.raises(OSError, match="must not use the network"):
                attempt(server.getsockname())


def test_the_fast_optic_gives_its_pupil():
    pupil = Pupil(0.7, (0.3, -0.2), 40, obscuration=0.25, axis_ratio=0.5, axis_angle=90)
    cut = zt.transform_wfe(WFE, pupil, recenter=False)
    assert_allclose(zt.transform_matrix(10, pupil, cut.pupil), np.eye(10), atol=1e-13)
    assert zt.transform_wfe(WFE, pupil).pupil == Pupil(0.7, obscuration=0.25)
    with pytest.raises(AttributeError, match="transform_wfe"):
        cut.pupil = pupil


def test_our_warnings_are_user_warnings_that_point_at_the_users_line():
    with pytest.warns(UserWarning, match="remove=3") as caught:
        WFE.rms(3)
    assert (caught[0].category, caught[0].filename) == (zt.ZernikeWarning, __file__)


def test_the_two_tables_of_a_mirror_join():
    backwards = zt.SegmentedWFE.from_wfe(WFE, zt.segment_pupils(MIRROR)[::-1])
    settings = zt.fit_segments(WFE, MIRROR)
    both = join(settings, zt.to_table(backwards, aperture=MIRROR))
    pistons = both[both["index"] == 1]
    assert list(pistons["segment"]) == [1, 2, 3, 4, 5, 6]
    assert_allclose(pistons["value"], pistons["piston"])
    with pytest.warns(MergeConflictWarning, match="segments"):
        join(settings, zt.to_table(backwards))
    with pytest.raises(ValueError, match="aperture has no segment"):
        zt.to_table(backwards, aperture=poppy.MultiHexagonAperture(gap=0.1))
    with pytest.raises(ValueError, match="aperture does not apply"):
        zt.to_table(WFE, aperture=MIRROR)


def test_a_table_is_cut_to_37_fringe_terms_only_on_purpose():
    whole = zt.to_table(WFE, convention="fringe-extended")["value"]
    cut = zt.to_table(WFE, convention="fringe", truncate=True)["value"]
    assert_array_equal(cut, np.r_[whole[:36], 0 * u.nm])
    assert_array_equal(
        zt.convert_coefficients(WFE.coefficients, "noll", "fringe", truncate=True), cut
    )


CALLS = {
    "to_table": (zt.to_table, {"wfe": WFE, "convention": "fringe"}),
    "convert": (
        zt.convert_coefficients,
        {"coefficients": random(45), "convention": "noll", "output_convention": "fringe"},
    ),
    "tatulli": (zt.tatulli_matrix, {"nterms": 37, "beta": 2, "t": 0.1, "convention": "fringe"}),
    "overflow": (zt.fit_segments, {"wfe": zt.scale_pupil(WFE, radius=1), "aperture": MIRROR}),
    "stitch": (zt.stitch_wfe, {"parts": [WFE], "pupil": Pupil(2), "nterms": 50}),
}


@pytest.mark.parametrize(("function", "arguments"), CALLS.values(), ids=CALLS)
def test_each_argument_that_an_error_advises_fixes_it(function, arguments):
    with pytest.raises(ValueError, match="=") as caught:
        function(**arguments)
    cures = re.findall(r"(\w+)=('[\w-]+'|True|\d+)", str(caught.value))
    assert cures
    for name, value in cures:
        function(**arguments | {name: eval(value)})


def test_fit_pupil_never_advises_to_vary_nothing():
    focus = zt.FastZernikeWFE(coefficients={4: 1 * u.nm}, radius=1)
    with pytest.raises(ValueError, match=r"angle: other values fit just as well\. Add a pair"):
        zt.fit_pupil(focus, focus, vary="angle")


def public_callables():
    for name in zt.__all__:
        value = getattr(zt, name)
        if not inspect.isclass(value):
            yield value
            continue
        for method, function in inspect.getmembers(value, inspect.isroutine):
            is_ours = str(getattr(function, "__module__", "")).startswith("poppy_zerntx")
            if is_ours and (method == "__init__" or not method.startswith("_")):
                yield function


@pytest.mark.parametrize("function", list(public_callables()), ids=lambda each: each.__qualname__)
def test_a_signature_reads_well(function):
    for parameter in inspect.signature(function).parameters.values():
        assert len(str(parameter)) < 80
        assert not re.search(r"numpy\.|typing\.", str(parameter))
    assert typing.get_type_hints(function)  # the short names still lead to their types
