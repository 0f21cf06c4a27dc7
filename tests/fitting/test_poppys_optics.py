"""A fit to a poppy optic fits what poppy draws, against least squares on poppy's own drawing."""

import copy
import io
import pickle
import tracemalloc
import warnings
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import astropy.units as u
import numpy as np
import poppy
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from oracles import grid, lstsq, random

from poppy_zerntx import (
    ApertureTransform,
    FastZernikeWFE,
    Pupil,
    SegmentedWFE,
    ZernikeWarning,
    fit_segments,
    fit_wfe,
    transform_wfe,
)

pytestmark = pytest.mark.filterwarnings("ignore:filled_circle_aa")  # poppy's, of turned circles
SIDE, LIGHT, PUPIL = 2.4, 2 * u.um, Pupil(0.7, (0.1, -0.15), 20)
TERMS = [5, -8, 3, 35, -22, 41, 18] * u.nm


def image(data, **cards):
    return fits.HDUList([fits.PrimaryHDU(data, fits.Header(cards))])


def state(optic):
    """All that an optic holds. Units go by name, because astropy keeps caches in them."""

    class Pickler(pickle.Pickler):
        def persistent_id(self, value):
            return str(value) if isinstance(value, u.UnitBase) else None

    Pickler(file := io.BytesIO()).dump(vars(optic))
    return file.getvalue()


def mirror(**keywords):
    dm = poppy.ContinuousDeformableMirror((6, 6), 0.3 * u.m, radius=0.9 * u.m, **keywords)
    dm.set_surface(50e-9 * random((6, 6)))
    return dm


def influence():
    x, y = grid((41, 41), 0.1)
    return image(np.exp(-1.9 * (x * x + y * y)), SAMPLING=10)


def poked(dm):
    for number in dm.segmentlist:
        dm.set_actuator(number, *1e-7 * random(3, number))
    return dm


def staged(optic):
    stage = poppy.TipTiltStage(optic, radius=1.2 * u.m)
    stage.set_tip_tilt(0.05 * u.arcsec, -0.02 * u.arcsec)
    return stage


def array(n):
    light = np.random.default_rng(1).random((n, n))
    return poppy.ArrayOpticalElement(1e-8 * random((n, n)), light, SIDE / n * u.m / u.pixel)


def from_fits(n):
    light = image(np.random.default_rng(1).random((n, n)), PUPLSCAL=SIDE / n)
    return poppy.FITSOpticalElement("", light, image(0.1 * random((n, n)), BUNIT="radians"))


PSD = [[1.55, 6e-22 * u.m**2.45, 0.3 * u.m, 0, 0 * u.m**4]]
# Each makes an optic, given the number of pixels across the grid.
OPTICS = {
    "ArrayOpticalElement": array,
    "FITSOpticalElement": from_fits,
    "ScalarTransmission": lambda n: poppy.ScalarTransmission(transmission=0.4),
    "ScalarOpticalPathDifference": lambda n: poppy.ScalarOpticalPathDifference(opd=30 * u.nm),
    "InverseTransmission": lambda n: poppy.InverseTransmission(array(n)),
    "FQPM_FFT_aligner": lambda n: poppy.FQPM_FFT_aligner(),
    "ParityTestAperture": lambda n: poppy.optics.ParityTestAperture(),
    "LetterFAperture": lambda n: poppy.LetterFAperture(),
    "LetterFOpticalPathDifference": lambda n: poppy.optics.LetterFOpticalPathDifference(),
    "CircularAperture": lambda n: poppy.CircularAperture(radius=0.6, shift_x=0.2),
    "KeystoneSegmentedCircularAperture": lambda n: poppy.KeystoneSegmentedCircularAperture(),
    "KeystoneSegmentedDeformableMirror": lambda n: poked(
        poppy.dms.KeystoneSegmentedDeformableMirror()
    ),
    "ThinLens": lambda n: poppy.ThinLens(nwaves=0.1, radius=1.1),
    "ConicLens": lambda n: poppy.fresnel.ConicLens(radius=0.7 * u.m),
    "HexagonAperture": lambda n: poppy.HexagonAperture(side=0.7, rotation=10),
    "MultiHexagonAperture": lambda n: poppy.MultiHexagonAperture(flattoflat=0.6),
    "HexSegmentedDeformableMirror": lambda n: poked(
        poppy.HexSegmentedDeformableMirror(1, 0.6, rotation=7)
    ),
    "MultiCircularAperture": lambda n: poppy.MultiCircularAperture(segment_radius=0.3),
    "CircularSegmentedDeformableMirror": lambda n: poked(
        poppy.dms.CircularSegmentedDeformableMirror(1, 0.3 * u.m)
    ),
    "NgonAperture": lambda n: poppy.NgonAperture(nsides=5, radius=0.8),
    "RectangleAperture": lambda n: poppy.RectangleAperture(width=0.9, height=1.4, rotation=30),
    "SquareAperture": lambda n: poppy.SquareAperture(size=1.11),
    "SecondaryObscuration": lambda n: poppy.SecondaryObscuration(
        secondary_radius=0.2, support_width=0.1
    ),
    "AsymmetricSecondaryObscuration": lambda n: poppy.AsymmetricSecondaryObscuration(
        secondary_radius=0.2, support_width=0.1
    ),
    "GaussianAperture": lambda n: poppy.GaussianAperture(fwhm=0.7, shift_y=0.1),
    "TiltOpticalPathDifference": lambda n: poppy.TiltOpticalPathDifference(rotation=40),
    "KnifeEdge": lambda n: poppy.KnifeEdge(rotation=20, shift_x=0.4),
    "CompoundAnalyticOptic": lambda n: poppy.CompoundAnalyticOptic(
        [mirror(), poked(poppy.HexSegmentedDeformableMirror(1, 0.6))]
    ),
    "QuadPhase": lambda n: poppy.QuadPhase(z=1e6 * u.m),
    "QuadraticLens": lambda n: poppy.QuadraticLens(1e6 * u.m),
    "ParameterizedWFE": lambda n: poppy.ParameterizedWFE(
        "", TERMS, 1.15 * u.m, poppy.zernike.hexike_basis
    ),
    "ZernikeWFE": lambda n: poppy.ZernikeWFE("", TERMS, 1.1, shift_x=0.05),
    "SineWaveWFE": lambda n: poppy.SineWaveWFE(rotation=25),
    "StatisticalPSDWFE": lambda n: poppy.StatisticalPSDWFE(seed=3),
    "PowerSpectrumWFE": lambda n: poppy.PowerSpectrumWFE(
        psd_parameters=PSD, psd_weight=[1], seed=3
    ),
    "KolmogorovWFE": lambda n: poppy.KolmogorovWFE(r0=0.3 * u.m, dz=1 * u.km, seed=3),
    "ContinuousDeformableMirror": lambda n: mirror(shift_x=0.1, influence_func=influence()),
    "TipTiltStage": lambda n: staged(poppy.CircularAperture(radius=0.7)),
}
REFUSED = {
    "Rotation": (lambda: poppy.Rotation(30), "defines only get_phasor"),
    "CoordinateInversion": (
        lambda: poppy.poppy_core.CoordinateInversion(),
        "defines only get_phasor",
    ),
    "Detector": (lambda: poppy.Detector(0.1, 8), "image-plane"),
    "WavefrontError": (lambda: poppy.WavefrontError(), "get_opd raised"),
    "ThermalBloomingWFE": (
        lambda: poppy.ThermalBloomingWFE(1e-6 / u.m, 1 * u.km, v0x=1 * u.m / u.s),
        "get_opd raised.*PhysicalFresnelWavefront",
    ),
}


def subclasses(kind):
    return {kind}.union(*map(subclasses, kind.__subclasses__()))


def test_every_optic_that_poppy_ships_is_listed():
    skipped = subclasses(poppy.optics.AnalyticImagePlaneElement) | subclasses(
        poppy.FixedSamplingImagePlaneElement
    )
    kinds = subclasses(poppy.OpticalElement) - skipped
    names = {
        k.__name__ for k in kinds if k.__module__.startswith("poppy.") and k.__name__[0] != "_"
    }
    bases = {
        "OpticalElement",
        "AnalyticOpticalElement",
        "CoordinateTransform",
        "MultiSegmentAperture",
    }
    assert names - bases <= {*OPTICS, *REFUSED}


def drawing(optic, n):
    wave, optic = poppy.Wavefront(LIGHT, npix=n, diam=SIDE * u.m), copy.deepcopy(optic)
    return (np.broadcast_to(draw(wave), (n, n)) for draw in (optic.get_opd, optic.get_transmission))


@pytest.mark.parametrize("n", [60, 61])
@pytest.mark.parametrize("name", OPTICS)
def test_as_the_map(name, n):
    optic = OPTICS[name](n)
    if name == "KolmogorovWFE" and n % 2:  # poppy's own limit
        with pytest.raises(ValueError, match="cannot be evaluated on 61 × 61"):
            fit_wfe(optic, PUPIL, 6, npix=n, pixelscale=SIDE / n, wavelength=LIGHT)
        return
    opd, light = drawing(optic, n)
    expected = lstsq(opd, light, *grid((n, n), SIDE / n), PUPIL, 6)[0]
    before = state(optic)
    is_aperture = type(optic).get_opd is poppy.AnalyticOpticalElement.get_opd
    warns = is_aperture or name == "QuadraticLens"
    with pytest.warns(ZernikeWarning, match="no OPD|diverges") if warns else nullcontext():
        fit = fit_wfe(
            optic, PUPIL, 6, aperture=np.ones((n, n)), pixelscale=SIDE / n, wavelength=LIGHT
        )
    assert_allclose(
        fit.wfe.coefficients.to_value(u.m), expected, rtol=0, atol=1e-10 * abs(opd).max()
    )
    assert state(optic) == before


@pytest.mark.parametrize("shape", [(60, 60), (61, 61), (44, 60), (45, 60), (61, 48)])
@pytest.mark.parametrize("name", OPTICS)
def test_as_the_aperture(name, shape):
    n = max(shape)
    optic, (x, y), values = OPTICS[name](n), grid(shape, SIDE / n), random(shape)
    if optic.shape not in (None, (1,), shape):
        with pytest.raises(ValueError, match="aperture has the shape"):
            fit_wfe(values * u.nm, PUPIL, 6, aperture=optic)
        return
    # poppy's mirrors draw only on squares, so the oblong is given rows or columns to spare.
    wave = poppy.Wavefront(LIGHT, npix=n, diam=SIDE * u.m)
    square = np.meshgrid(*(SIDE / n * (np.arange(n) - (k - 1) / 2) for k in shape), indexing="ij")
    wave.coordinates = lambda: (square[0].copy(), square[1].copy())
    light = np.broadcast_to(copy.deepcopy(optic).get_transmission(wave), (n, n))
    expected = lstsq(values, light[: shape[0], : shape[1]], x, y, PUPIL, 6)[0]
    before = state(optic)
    fit = fit_wfe(values * u.nm, PUPIL, 6, aperture=optic, pixelscale=SIDE / n, wavelength=LIGHT)
    assert_allclose(fit.wfe.coefficients.value, expected, rtol=0, atol=1e-10)
    assert state(optic) == before


@pytest.mark.parametrize(("make", "message"), REFUSED.values(), ids=REFUSED)
def test_what_cannot_work_says_why(make, message):
    with pytest.raises(ValueError, match=f"^opd .*{message}"):
        fit_wfe(make(), PUPIL, 6, npix=16)


@pytest.mark.parametrize("wrap", [lambda dm: dm, lambda dm: poppy.CompoundAnalyticOptic([dm])])
@pytest.mark.parametrize(
    "keywords",
    [
        {"shift_x": 0.1, "shift_y": -0.2},
        {"rotation": 35},
        {"rotation": 35, "influence_func": influence()},
    ],
    ids=list,
)
def test_any_part_of_a_continuous_mirror(keywords, wrap):
    part, wave = Pupil(0.25, (0.2, -0.1)), poppy.Wavefront(npix=260, diam=3.25 * u.m)
    drawn = mirror(**keywords).get_opd(wave)
    expected = lstsq(drawn, 1, *grid(wave.shape, 0.0125), part, 6)[0]
    found = fit_wfe(wrap(mirror(**keywords)), part, 6, npix=40).wfe.coefficients
    assert_allclose(found.to_value(u.m), expected, rtol=0, atol=1e-18)


class Ramp(poppy.AnalyticOpticalElement):
    """An aperture that is right only on a grid that holds all of it."""

    pupil_diam = 2 * u.m

    def get_transmission(self, wave):
        x = wave.coordinates()[1]
        return (x + 1) * (x.max() > 0.95) / 2


def test_an_aperture_is_sampled_whole_for_a_small_map():
    x, y = grid((20, 24), 0.02)
    values = random(x.shape)
    fit = fit_wfe(values * u.nm, Pupil(0.2), 6, aperture=Ramp(), pixelscale=0.02)
    expected = lstsq(values, x + 1, x, y, Pupil(0.2), 6)[0]
    assert_allclose(fit.wfe.coefficients.value, expected, atol=1e-12)


def test_a_speck_of_a_wide_optic_warns_that_it_was_cropped():
    with pytest.warns(ZernikeWarning, match="only near the pupil"):
        fit = fit_wfe(
            poppy.CompoundAnalyticOptic([poppy.ZernikeWFE("", [7e-9], 1)]), Pupil(1e-3), 1, npix=8
        )
    assert fit.wfe.coefficients[0].value == pytest.approx(7e-9)


def test_an_optic_on_an_oblong_aperture_of_odd_and_even_sides():
    optic = poppy.CompoundAnalyticOptic([poppy.ZernikeWFE("", TERMS, 1.2)])
    weights = np.random.default_rng(0).random((41, 50))
    fit = fit_wfe(optic, Pupil(1.2), 7, aperture=weights, pixelscale=0.04)
    assert_allclose(fit.wfe.coefficients.to_value(u.nm), TERMS.value, atol=1e-10)


class Screen(poppy.AnalyticOpticalElement):
    """A user's own, which does not say that it is random."""

    pupil_diam = 2 * u.m

    def get_opd(self, wave):
        return 1e-8 * random(wave.shape)


@pytest.mark.parametrize("screen", [poppy.StatisticalPSDWFE(seed=1, radius=1 * u.m), Screen()])
def test_every_pupil_sees_the_same_screen(screen):
    drawn = copy.deepcopy(screen).get_opd(poppy.Wavefront(npix=64, diam=2 * u.m))
    for pupil in (Pupil(1), PUPIL):
        expected = lstsq(drawn, 1, *grid((64, 64), 2 / 64), pupil, 6)[0]
        assert_allclose(
            fit_wfe(screen, pupil, 6, npix=64).wfe.coefficients.value, expected, atol=1e-20
        )
    with pytest.warns(ZernikeWarning, match="changes with its grid.*Pass npix="):
        fit_wfe(screen, PUPIL, 6)
    with pytest.warns(ZernikeWarning, match="both npix= and pixelscale="):
        fit_wfe(screen, Pupil(2), 6, npix=64)
    drawn = copy.deepcopy(screen).get_opd(poppy.Wavefront(npix=50, diam=5 * u.m))
    found = fit_wfe(screen, Pupil(2), 6, npix=50, pixelscale=0.1).wfe.coefficients.value
    assert_allclose(found, lstsq(drawn, 1, *grid((50, 50), 0.1), Pupil(2), 6)[0], atol=1e-20)


def test_an_array_optic_is_asked_at_the_wavelength():
    class Chromatic(poppy.ArrayOpticalElement):
        def get_opd(self, wave):
            return self.opd * wave.wavelength.to_value(u.um)

    x, _ = grid((20, 20), 0.1)
    optic = Chromatic(2e-9 * x, pixelscale=0.1 * u.m / u.pixel)
    assert fit_wfe(optic, Pupil(1), 3, wavelength=4 * u.um).wfe.coefficients[
        1
    ].value == pytest.approx(4e-9)
    with pytest.warns(ZernikeWarning, match="evaluated at 1 µm.*wavelength="):
        fit_wfe(optic, Pupil(1), 3)


def test_an_array_optics_unit_and_mask_count():
    x, _ = grid((20, 20), 0.1)
    for opd in (2 * x * u.nm, np.ma.array(2e-9 * x + (x > 0.8), mask=x > 0.8)):
        optic = poppy.ArrayOpticalElement(opd, np.ones(x.shape), 0.1 * u.m / u.pixel)
        assert fit_wfe(optic, Pupil(1), 3).wfe.coefficients[1].to_value(u.nm) == pytest.approx(1)


def test_an_opd_left_from_an_earlier_drawing_does_not_count():
    stage = staged(poppy.CircularAperture(radius=1))
    stage.get_opd(poppy.Wavefront(npix=16))
    stage.set_tip_tilt(0 * u.arcsec, 0.1 * u.arcsec)
    found = fit_wfe(stage, Pupil(1), 3, npix=32).wfe.coefficients.to_value(u.nm)
    assert_allclose(found, [0, 0, -242.4068], atol=1e-4)


@pytest.mark.parametrize(
    "name", ["CircularAperture", "HexSegmentedDeformableMirror", "GaussianAperture"]
)
def test_an_aperture_at_points_in_any_order(name):
    rng, optic = np.random.default_rng(2), OPTICS[name](0)
    (x, y), values = rng.uniform(-0.9, 0.9, (2, 3600)), rng.normal(size=3600)
    wave = poppy.Wavefront(npix=60)
    wave.coordinates = lambda: (y.reshape(60, 60).copy(), x.reshape(60, 60).copy())
    if name == "CircularAperture":
        light = 1.0 * (np.hypot(x - 0.2, y) < 0.6)
    else:
        light = copy.deepcopy(optic).get_transmission(wave).ravel()
    expected, used, _ = lstsq(values, light, x, y, PUPIL, 6)
    for order in (np.arange(3600), np.argsort(x)):
        fit = fit_wfe(values[order] * u.nm, PUPIL, 6, points=np.c_[x, y][order], aperture=optic)
        assert_array_equal(np.isfinite(fit.residual), used[order])
        assert_allclose(
            fit.wfe.coefficients.value, expected, atol=1e-6 if "Gauss" in name else 1e-12
        )


def test_interpolations_dust_is_no_sample():
    lit = poppy.MultiCircularAperture(segment_radius=0.22, gap=0.3, gray_pixel=False).sample(
        npix=64, grid_size=SIDE
    )
    opd, light = (image(a, PUPLSCAL=SIDE / 64, BUNIT="nm") for a in (random(lit.shape) * lit, lit))
    still = fit_wfe(poppy.FITSOpticalElement("", light, opd), Pupil(1), 6)
    shifted = poppy.FITSOpticalElement("", light, opd, shift_x=2.01 * SIDE / 64)
    moved = fit_wfe(shifted, Pupil(1, (2 * SIDE / 64, 0)), 6)
    assert_allclose(np.diag(moved.covariance), np.diag(still.covariance), rtol=1e-10)


@pytest.mark.parametrize("rotation", [0, 30, 60, 90, 45])
@pytest.mark.parametrize("npix", [101, 100])
def test_a_pixel_on_an_edge_belongs_to_the_segment_that_draws_it(rotation, npix):
    dm = poked(poppy.HexSegmentedDeformableMirror(2, gap=0 * u.m, rotation=rotation))
    wave = poppy.Wavefront(npix=npix, diam=npix * 0.05 * u.m)
    ours = SegmentedWFE(dm, random((19, 6)) * 100 * u.nm)
    assert (
        fit_wfe(ours.get_opd(wave) * u.m, ours.pupils, 6, pixelscale=0.05).residual_rms
        < 1e-19 * u.m
    )
    for source in (dm, dm.get_opd(wave) * u.m):
        table = fit_segments(source, dm, pixelscale=0.05)
        assert_allclose(
            np.transpose([table[c].si.value for c in table.colnames[1:]]), dm.surface, atol=1e-18
        )


@pytest.mark.parametrize("radius", [0.02, 4])
def test_every_pixel_of_a_pupil_off_the_axis_counts(radius):
    wfe = FastZernikeWFE("", TERMS, radius, shift_x=1.5 * radius, shift_y=-0.5 * radius)
    fit = fit_wfe(wfe, wfe.pupil, 3, npix=32)
    x, y = grid(fit.residual.shape, radius / 16)
    assert (np.isfinite(fit.residual) == (np.hypot(x / radius - 1.5, y / radius + 0.5) < 1)).all()


def test_a_fit_far_off_the_axis_needs_no_more_memory():
    wfe, stop = (
        FastZernikeWFE("", TERMS, 0.7, shift_x=19),
        poppy.CircularAperture(radius=0.6, shift_x=19.05),
    )
    tracemalloc.start()
    fit = fit_wfe(wfe, wfe.pupil, 7, npix=64, aperture=stop)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3e6
    assert_allclose(fit.wfe.coefficients.value, TERMS.value, atol=1e-9)
    x, y = grid(fit.residual.shape, 1.4 / 64)
    assert fit.residual.shape == (1802, 1802)
    assert np.isfinite(fit.residual[np.hypot(x - 19.05, y) < 0.58]).all()
    assert np.isnan(fit.residual[np.hypot(x - 19.05, y) > 0.62]).all()
    assert fit.residual.unit == TERMS.unit
    assert replace(fit, residual=3 * u.nm).residual == 3 * u.nm


def test_an_array_inside_an_inverse_brings_its_pixels():
    dark = poppy.ArrayOpticalElement(
        transmission=np.zeros((128, 128)), pixelscale=2 / 128 * u.m / u.pixel
    )
    found = FastZernikeWFE("", TERMS, 1).rms(
        aperture=poppy.CompoundAnalyticOptic([poppy.InverseTransmission(dark)])
    )
    assert found.value == pytest.approx(np.linalg.norm(TERMS.value[1:]), rel=3e-3)


def test_data_from_pandas():
    pandas = pytest.importorskip("pandas")
    x, y = grid((9, 9), 0.2)
    rows = pandas.DataFrame({"x": x.ravel(), "y": y.ravel(), "opd": 2 * x.ravel(), "unit": 1.0})
    for fit in (
        fit_wfe(
            rows["opd"], Pupil(1), 3, points=rows[["x", "y"]], aperture=rows["unit"], unit="nm"
        ),
        fit_wfe(pandas.DataFrame(2 * x), Pupil(1), 3, pixelscale=0.2, unit="nm"),
    ):
        assert_allclose(fit.wfe.coefficients.value, [0, 1, 0], atol=1e-14)


@pytest.mark.filterwarnings("ignore:The input optic is a random screen")
@pytest.mark.parametrize("name", OPTICS)
@pytest.mark.parametrize("n", [60, 61])
def test_an_aperture_transform_rotates_poppys_own_pixels(name, n):
    n += n % 2 * (name == "KolmogorovWFE")  # poppy needs an even grid for it
    optic, wave = OPTICS[name](n), poppy.Wavefront(LIGHT, npix=n, diam=SIDE * u.m)
    twin = copy.deepcopy(optic)
    opd, amplitude = np.broadcast_arrays(twin.get_opd(wave), twin.get_transmission(wave))
    before = state(optic)
    rotated = ApertureTransform(optic, radius=1, angle=90)
    # The output's +x axis is the input's +y axis, and the first row has the lowest y.
    assert_allclose(rotated.get_transmission(wave), np.rot90(amplitude), atol=1e-9)
    weighted = np.rot90(opd * amplitude)
    assert_allclose(rotated.get_opd(wave) * np.rot90(amplitude), weighted, rtol=1e-9, atol=1e-17)
    assert state(optic) == before


def with_its_own(method, base, uses_coordinates):
    """A subclass that changes one method's result, differently at each pixel."""

    def changed(self, wave):
        x, y = grid(wave.shape, wave.pixelscale.value)
        if uses_coordinates:
            y, x = wave.coordinates()
        factor = np.exp(3j * x * y) if method == "get_phasor" else np.cos(3 * x + y)
        return factor * getattr(base, method)(self, wave)

    return type("Subclass", (base,), {method: changed})


def subclass(method, kind, uses_coordinates, n):
    base, arguments = {
        "map": (poppy.ArrayOpticalElement, (array(n).opd, array(n).amplitude, array(n).pixelscale)),
        "lens": (poppy.ThinLens, ("", 0.3, 1 * u.um, 0.9 * u.m)),
        "Zernike": (poppy.ZernikeWFE, ("", TERMS, 1.1)),
        "fast": (FastZernikeWFE, ("", TERMS, 1.1, True)),
        "transform": (ApertureTransform, (mirror(), Pupil(0.8, (0.1, 0), 30))),
    }[kind]
    return with_its_own(method, base, uses_coordinates)(*arguments)


SUBCLASSES = {
    f"{kind} with {method}{' and coordinates' * uses}": partial(subclass, method, kind, uses)
    for kind in ("map", "lens", "Zernike", "fast", "transform")
    for method in ("get_opd", "get_transmission", "get_phasor")
    for uses in (False, True)
}
SIGNED = {
    "a mask with a phase of π": lambda n: poppy.ArrayOpticalElement(
        array(n).opd, np.round(2 * array(n).amplitude) - 1, array(n).pixelscale
    ),
    "an inverted aperture": lambda n: poppy.InverseTransmission(poppy.CircularAperture(radius=0.7)),
}


@pytest.mark.parametrize("name", OPTICS | SUBCLASSES | SIGNED)
@pytest.mark.parametrize(("n", "width"), [(40, SIDE), (33, SIDE), (30, 1.7), (27, 3.1)])
def test_the_identity_gives_an_optics_own_phasor_or_a_message(name, n, width):
    optic = (OPTICS | SUBCLASSES | SIGNED)[name](n)
    if optic.pixelscale is not None:
        width = SIDE  # a map is tested on its own pixels
    if name in ("ContinuousDeformableMirror", "KolmogorovWFE"):  # poppy needs these
        n, width = n + n % 2, max(width, SIDE)
    wave = poppy.Wavefront(LIGHT, npix=n, diam=width * u.m)
    expected = np.broadcast_to(copy.deepcopy(optic).get_phasor(wave), wave.shape)
    identity = ApertureTransform(optic, radius=1.37)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ZernikeWarning)
        found = identity.get_phasor(wave), ApertureTransform(identity, radius=2).get_phasor(wave)
    caught = [each for each in caught if each.category is ZernikeWarning]  # not poppy's own
    is_a_screen = name.startswith(("Statistical", "Power", "Kolmogorov", "FQPM"))
    assert is_a_screen or name == "ParameterizedWFE" or not caught
    if not caught:
        assert_allclose(found, [expected] * 2, atol=1e-9)


@pytest.mark.parametrize("kind", ["map", "lens", "Zernike", "fast", "transform"])
@pytest.mark.parametrize("uses_coordinates", [False, True])
def test_a_subclasss_phasor_moves_and_is_never_left_out_in_silence(kind, uses_coordinates):
    optic = subclass("get_phasor", kind, uses_coordinates, 40)
    wave = poppy.Wavefront(LIGHT, npix=40, diam=SIDE * u.m)
    rotated = ApertureTransform(optic, radius=1, angle=90)
    assert_allclose(rotated.get_phasor(wave), np.rot90(optic.get_phasor(wave)), atol=1e-9)
    calls = [
        partial(rotated.get_opd, wave),
        partial(rotated.get_transmission, wave),
        partial(fit_wfe, optic, PUPIL, 4),
    ]
    if kind in ("lens", "Zernike", "fast"):
        calls.append(partial(transform_wfe, optic, scale=0.5))
    for call in calls:
        with pytest.warns(ZernikeWarning, match="overrides get_phasor"):
            call()
