"""Segments and beams."""

import re

import astropy.units as u
import numpy as np
import poppy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import linear_part, on_plane, random, turn
from scipy.spatial.transform import Rotation

from poppy_zerntx import (
    Pupil,
    PupilOverflowError,
    ZernikeWarning,
    beam_footprint,
    fit_segments,
    meta_pupil,
    segment_pupils,
    transform_matrix,
    transform_wfe,
    turbulence_covariance,
    turbulence_rms,
)

WFE = poppy.ZernikeWFE(coefficients=50 * random(15) * u.nm, radius=3.2, rotation=0)
PLACEMENTS = [
    {},
    {"shift_x": 0.11, "shift_y": -7 * u.cm, "rotation": 17},
    {"rotation": 40, "inclination_y": 30},
]


@pytest.mark.parametrize("placement", PLACEMENTS)
@pytest.mark.parametrize(
    ("kind", "size"),
    [
        (poppy.MultiHexagonAperture, {"flattoflat": 90 * u.cm}),
        (poppy.MultiCircularAperture, {"segment_radius": 0.45, "gray_pixel": False}),
    ],
)
def test_segments_are_where_poppy_draws_them(kind, size, placement):
    wave, numbers = poppy.Wavefront(npix=96, diam=6 * u.m), [14, 2, 0, 7]
    pupils = segment_pupils(kind(rings=2, segmentlist=numbers, **size, **placement))
    pieces = transform_wfe(WFE, pupils, recenter=False, aperture_stop=True)
    for number, piece in zip(numbers, pieces, strict=True):
        alone = kind(rings=2, segmentlist=[number], **size, **placement)
        assert_array_equal(piece.get_transmission(wave), alone.get_transmission(wave))


@pytest.mark.parametrize("placement", PLACEMENTS)
@pytest.mark.parametrize(
    ("kind", "keywords"),
    [
        (poppy.dms.HexSegmentedDeformableMirror, {}),
        (poppy.dms.HexSegmentedDeformableMirror, {"include_factor_of_two": True}),
        (poppy.dms.CircularSegmentedDeformableMirror, {"segment_radius": 0.5 * u.m}),
    ],
)
def test_a_fitted_mirror_leaves_the_predicted_residual(kind, keywords, placement):
    mirror, wave = kind(rings=1, **keywords, **placement), poppy.Wavefront(npix=400, diam=3.6 * u.m)
    for row in fit_segments(WFE, mirror):
        mirror.set_actuator(*row)
    residual = (WFE.get_opd(wave) - mirror.get_opd(wave))[mirror.get_transmission(wave) > 0]
    higher = [
        piece.orthonormal_coefficients[3:] for piece in transform_wfe(WFE, segment_pupils(mirror))
    ]
    predicted = np.sqrt(np.sum(u.Quantity(higher).to_value(u.m) ** 2) / 7)
    assert np.sqrt(np.mean(residual**2)) == pytest.approx(predicted, rel=5e-3)


def test_jwsts_segments_fit_its_circumscribed_circle():
    segments = segment_pupils(poppy.MultiHexagonAperture(rings=2, flattoflat=1.28, gap=0.007))
    primary = Pupil(6.603464 / 2)
    assert transform_matrix(3, primary, segments).shape == (18, 3, 3)
    with pytest.raises(PupilOverflowError, match="6 of 18"):
        transform_matrix(3, primary, Pupil(segments.radius, segments.center))


def test_piston_alone_is_fitted():
    table = fit_segments(
        poppy.ZernikeWFE(coefficients=[5] * u.nm, radius=3), poppy.MultiHexagonAperture()
    )
    assert_allclose(table["piston"].to_value(u.nm), 5)
    assert not table["tip"].value.any()


@pytest.mark.parametrize(
    "aperture", [poppy.CircularAperture(), poppy.KeystoneSegmentedCircularAperture(), None]
)
def test_unsupported_apertures(aperture):
    with pytest.raises(TypeError, match="aperture must be"):
        segment_pupils(aperture)


@pytest.mark.parametrize("height", [9e4, 1e18])
def test_footprints_follow_the_rays(height):
    pupil = Pupil(4, (0.5, -1), 20, obscuration=0.3, axis_ratio=0.9, flip_x=True)
    angles, layers = [(30, -10), (0, 45)] * u.arcsec, [[-2e3], [0], [1.2e4]]
    prints = beam_footprint(pupil, layers, angles, source_height=np.inf if height > 1e9 else height)
    assert prints.shape == (3, 2)
    for i, j in np.ndindex(3, 2):
        start, star = on_plane(pupil, 0.6, 0.8), height * np.tan(angles[j]).value
        expected = start + (star - start) * layers[i][0] / height
        assert_allclose(on_plane(prints[i, j], 0.6, 0.8), expected, rtol=1e-12)
        assert prints[i, j].obscuration == 0.3


@pytest.mark.parametrize("height", [None, 90 * u.km])
@pytest.mark.parametrize("distance", [10, -3] * u.km)
def test_the_meta_pupil_just_holds_the_field(distance, height):
    pupil, around = Pupil(4, (0.3, 0)), np.radians(np.arange(0, 360, 15))
    field = np.c_[np.cos(around), np.sin(around)] * u.arcmin
    prints = beam_footprint(pupil, distance, field, source_height=height)
    meta = meta_pupil(pupil, distance, 1 * u.arcmin, source_height=height)
    assert transform_matrix(1, meta, prints).shape == (24, 1, 1)
    with pytest.raises(PupilOverflowError):
        transform_matrix(1, Pupil(meta.radius * (1 - 1e-9), meta.center), prints)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: beam_footprint(Pupil(1), 9e4, source_height=9e4), ValueError, "guide star"),
        (lambda: meta_pupil(Pupil(1), [1, 3], 0, source_height=2), ValueError, "guide star"),
        (lambda: beam_footprint(Pupil(1), -2, source_height=-1), ValueError, "source_height"),
        (lambda: beam_footprint(Pupil(1), 1, (120, 0)), ValueError, "field_angle.*degrees"),
        (lambda: beam_footprint(Pupil(1), 1, 3 * u.arcsec), ValueError, "field_angle=.x, y."),
        (lambda: beam_footprint(Pupil(1), 1 * u.s), u.UnitsError, "distance"),
        (lambda: beam_footprint(Pupil(1), [1, 2], np.zeros((3, 2))), ValueError, "broadcast"),
        (lambda: beam_footprint(4, 1), TypeError, "pupil must be a Pupil"),
        (lambda: meta_pupil(Pupil(1), 1, -1), ValueError, "field_radius"),
    ],
)
def test_impossible_beams(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("kind", [poppy.MultiHexagonAperture, poppy.MultiCircularAperture])
def test_centers_are_poppys_to_the_last_bit(kind):
    aperture = kind(rings=17, gap=0.013, center=True)
    centers = [aperture._aper_center(number)[::-1] for number in aperture.segmentlist]
    assert_array_equal(segment_pupils(aperture).center.value, centers)
    aperture._aper_center = lambda number: (number, 0.5)
    assert_array_equal(segment_pupils(aperture)[7].center.value, (0.5, 7))


@pytest.mark.parametrize("shape", [{}, {"flip_x": True}, {"flip_y": True, "axis_ratio": 1.3}])
@pytest.mark.parametrize(("incidence", "azimuth"), [(45, 0), (60, 110), (-20, -35)])
def test_a_footprint_on_a_fold_is_where_rays_meet_the_tilted_plane(shape, incidence, azimuth):
    pupil = Pupil(0.01, (0.002, -0.001), 25, axis_angle=10, obscuration=0.2, **shape)
    toward = np.array([np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth)), 0])
    axes = Rotation.from_rotvec(incidence * np.cross([0, 0, 1], toward), degrees=True).as_matrix()
    points = random((2, 7)) / 3
    starts = np.c_[on_plane(pupil, *points).T, np.zeros(7)]
    # Rays off the axis also meet the plane at other depths, which is of second order.
    angles = np.array([(0, 0), (0.01, -0.02)])
    batch = beam_footprint(pupil, 2, angles, incidence=incidence * u.deg, azimuth=azimuth)
    for footprint, angle, tolerance in zip(batch, angles, (1e-14, 1.5e-5), strict=True):
        direction = np.r_[np.tan(np.radians(angle)), 1]
        offsets = starts - (0, 0, 2)
        hits = offsets - np.outer(offsets @ axes[:, 2] / (direction @ axes[:, 2]), direction)
        assert_allclose(on_plane(footprint, *points).T, hits @ axes[:, :2], atol=tolerance, rtol=0)
        assert footprint.obscuration == 0.2


@pytest.mark.parametrize(
    ("keywords", "fault"),
    [
        ({"incidence": 90}, "less than 90"),
        ({"incidence": -2 * u.rad}, "less than 90"),
        ({"incidence": [10, 20]}, "incidence must be one number"),
        ({"azimuth": [10, 20]}, "azimuth must be one number"),
        ({"pupil": Pupil(1, angle=[0, 10]), "incidence": 45}, "one angle at a time"),
    ],
)
def test_a_bad_tilt_is_refused(keywords, fault):
    with pytest.raises(ValueError, match=fault):
        beam_footprint(**{"pupil": Pupil(1), "distance": 1} | keywords)


@pytest.mark.parametrize("seed", range(12))
def test_a_pupil_from_points_is_any_affine_map(seed):
    matrix, center, points = random((2, 2), seed), random(2, seed + 1), random((3 + seed, 2)) / 4
    if seed < 2:  # a circle, mirrored or not
        matrix = 0.7 * turn(33) @ np.diag([1, (-1) ** seed])
    pupil = Pupil.from_points(points, 100 * (points @ matrix.T + center) * u.cm, outline="hexagon")
    assert_allclose(linear_part(pupil), matrix, atol=1e-12)
    assert_allclose(pupil.center.value, center, atol=1e-12)
    assert (pupil.flip_x, pupil.flip_y) == (np.linalg.det(matrix) < 0, False)
    assert pupil.outline == "hexagon"
    assert pupil.axis_ratio == 1 if seed < 2 else pupil.axis_ratio < 1


def test_points_that_give_no_pupil_are_refused_and_a_missed_ray_warns():
    cross = np.array([(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)])
    for points, positions, fault in (
        (cross[:2], cross[:2], "three or more"),
        (cross, cross[:4], "one position for each"),
        (cross[[0, 1, 3]], cross[:3], "points lie in a line"),
        (cross, cross * (1, 0), "positions lie in a line"),
        (5 * cross, cross, "Divide them"),
    ):
        with pytest.raises(ValueError, match=fault):
            Pupil.from_points(points, positions)
    offset = np.outer([1, 0, 0, 0, 0], [1, 0])
    assert Pupil.from_points(cross, cross + 0.01 * offset).center[0].value == pytest.approx(0.002)
    with pytest.warns(ZernikeWarning, match="misses a ray by 1.6%"):
        Pupil.from_points(cross, cross + 0.02 * offset)


def test_the_advice_for_stars_and_for_a_layer_above_the_laser():
    stars = [(30, -40), (0, 10)] * u.arcsec
    with pytest.raises(ValueError, match="negative") as caught:
        meta_pupil(Pupil(4), 9e3, stars)
    radius = eval(re.search(r"pass (.*)\.$", str(caught.value))[1], {"np": np, "stars": stars})
    assert radius == 50 * u.arcsec
    with pytest.raises(ValueError, match="whole variance remains") as caught:
        beam_footprint(Pupil(4), 15e3, source_height=12e3)
    names = {"turbulence_rms": turbulence_rms, "pupil": Pupil(4), "r0": 8, "remove": 3}
    variance = eval(re.search(r"add (.*) for", str(caught.value))[1], names)
    assert variance.value == pytest.approx(0.134 * (500 / 2 / np.pi) ** 2, rel=0.01)  # Noll's


def test_an_empty_bin_of_a_profile_has_no_turbulence():
    assert_allclose(turbulence_rms(Pupil(4), r0=[0.2, np.inf] * u.m)[1].value, 0)
    assert not turbulence_covariance(6, Pupil(4), r0=np.inf).value.any()
    with pytest.raises(ValueError, match="r0 must be greater than zero.*np.inf"):
        turbulence_rms(Pupil(4), r0=[0.2, np.nan])
