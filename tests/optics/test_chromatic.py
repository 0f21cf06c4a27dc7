"""`ChromaticWFE` applies the right wavefront at each wavelength of a broadband PSF."""

import re
from pathlib import Path

import astropy.units as u
import numpy as np
import poppy
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from oracles import projection, random

import poppy_zerntx as zt
from poppy_zerntx import ChromaticWFE, FastZernikeWFE, FieldWFE, Pupil, ZernikeWarning

TABLE = [656, 450, 588, 700, 486] * u.nm
BAND = {"wavelengths": [450e-9, 523e-9, 640e-9, 0.7e-6], "weights": [0.1, 0.4, 0.3, 0.2]}
POWERS = 25 * random((4, 10))
DATA = Path(__file__).parent.parent / "io" / "data"


def exact(wavelength):
    """Coefficients that are cubic in 1/λ, which the spline must reproduce."""
    return (500 * u.nm / wavelength).to_value(u.one) ** np.arange(4) @ POWERS * u.nm


def lens(table=TABLE, **keywords):
    units = [u.nm, u.um, u.m]
    optics = [
        poppy.ZernikeWFE("", exact(each).to(units[i % 3]), [1.2 * u.m, 120 * u.cm][i % 2])
        for i, each in enumerate(table)
    ]
    return ChromaticWFE(optics, table, **keywords)


def in_a_system(optic, band):
    system = poppy.OpticalSystem(npix=40, oversample=1)
    system.add_pupil(poppy.CircularAperture(radius=0.7))
    system.add_pupil(optic)
    system.add_detector(0.05, fov_pixels=11)
    return system.calc_psf(source=band)[0].data


def in_a_fresnel_system(optic, band):
    system = poppy.FresnelOpticalSystem(pupil_diameter=1.4 * u.m, npix=24, beam_ratio=0.5)
    system.add_optic(poppy.CircularAperture(radius=0.7))
    system.add_optic(optic)
    system.add_optic(poppy.ScalarTransmission(), distance=50 * u.km)
    return system.calc_psf(source=band)[0].data


def in_a_compound(optic, band):
    return in_a_system(poppy.CompoundAnalyticOptic([poppy.ScalarTransmission(), optic]), band)


def in_an_instrument(optic, band):
    instrument = poppy.Instrument()
    instrument.pupil = poppy.CompoundAnalyticOptic([poppy.CircularAperture(radius=0.7), optic])
    instrument.pupil.pupil_diam = 1.4 * u.m
    return instrument.calc_psf(source=band, fov_pixels=7, oversample=1)[0].data


def in_parallel(optic, band):
    with poppy.conf.set_temp("use_multiprocessing", True), poppy.conf.set_temp("n_processes", 2):
        return in_a_system(optic, band)


SYSTEMS = [in_a_system, in_a_fresnel_system, in_a_compound, in_an_instrument]
MOVED = {"radius": 0.9, "center": (0.2, -0.1)}


@pytest.mark.parametrize(
    ("psf", "transform"),
    [(psf, t) for psf in SYSTEMS for t in (None, zt.ZernikeApertureTransform, zt.ApertureTransform)]
    + [(in_parallel, zt.ZernikeApertureTransform)],
)
def test_a_broadband_psf_is_the_sum_of_poppys_own(psf, transform):
    x, y = MOVED["center"] if transform else (0, 0)
    expected = 0
    for wavelength, weight in zip(*BAND.values(), strict=True):
        theirs = poppy.ZernikeWFE(
            "", exact(wavelength * u.m), 1.2, shift_x=-x, shift_y=-y, rotation=0
        )
        expected += weight * psf(theirs, {"wavelengths": [wavelength], "weights": [1]})
    found = psf(transform(lens(), **MOVED) if transform else lens(), BAND)
    assert_allclose(found, expected, atol=1e-9 * expected.max())


@pytest.mark.parametrize("count", [2, 3, 4])
def test_a_short_table_has_the_polynomial_in_the_wavenumber(count):
    optic = lens(TABLE[:count])
    values = [exact(each).value for each in TABLE[:count]]
    polynomial = np.polynomial.polynomial.polyfit(500 / TABLE[:count].value, values, count - 1)
    expected = np.polynomial.polynomial.polyval(500 / 510, polynomial)
    assert_allclose(optic.at(0.51 * u.um).coefficients.to_value(u.nm), expected, atol=1e-9)
    assert_array_equal(optic.wavelengths, np.sort(TABLE[:count]))


def test_the_range_includes_its_ends_and_extrapolation_is_asked_for():
    optic = lens()
    for end in (0.45 * u.um, 7000 * u.AA, 7e-7, np.float32(0.45) * u.um):
        assert_allclose(optic.at(end).coefficients, exact(u.Quantity(end, u.m)), atol=1e-4)
    with pytest.raises(ValueError, match="800 nm is outside.*450 to 700 nm.*extrapolate=True"):
        optic.rms(0.8 * u.um)
    assert_allclose(optic.at(800e-9, extrapolate=True).coefficients, exact(800 * u.nm))
    optic.extrapolate = True
    assert_allclose((2 * optic).at(800e-9).coefficients, 2 * exact(800 * u.nm))
    with pytest.raises(ValueError, match="outside"):
        (optic + lens()).at(800e-9)


def test_one_wavefront_needs_a_wavelength_and_the_advice_gives_it():
    optic, beam = lens(), zt.ZernikeApertureTransform(lens(), **MOVED)
    for call in (optic.rms, lambda: optic.opd_at((0, 0)), beam.rms, lambda: zt.transform_wfe(beam)):
        with pytest.raises(ValueError, match="Pass wavelength="):
            call()
    with pytest.raises(ValueError, match="Pass wavelength="):
        zt.fit_wfe(poppy.CompoundAnalyticOptic([beam]), Pupil(1), 3)
    with pytest.raises(ValueError, match="with its method at") as caught:
        _ = optic.coefficients
    advice = re.search(r"its method (.*)\.$", str(caught.value))[1]
    assert_allclose(eval("optic." + advice).coefficients, exact(450 * u.nm))
    matrix = projection(3, Pupil(1.2), Pupil(**MOVED))
    assert_allclose(beam.matrix, matrix, atol=1e-12)
    fit = zt.fit_wfe(beam, Pupil(0.9), 10, wavelength=500 * u.nm, npix=20)
    assert_allclose(fit.wfe.coefficients, matrix @ exact(500 * u.nm), atol=1e-9)


@pytest.mark.parametrize("region", [{}, {"obscuration": 0.3}, {"outline": "hexagon"}])
def test_transforms_sums_and_multiples_act_on_every_entry(region):
    pupils, at = Pupil([0.5, 0.8], (0.2, -0.1), 30, **region), 523 * u.nm
    plain = FastZernikeWFE("", 10 * random(6) * u.nm, 1.5)
    fit = zt.fit_wfe(plain, Pupil(1.5), 6, npix=12)
    inner = projection(3, Pupil(1.5), Pupil(1.2))[:, :6] @ plain.coefficients
    optic = sum([lens() / 2, 3 * lens(TABLE.to(u.um)[::-1]), -lens()]) - plain
    optic = (poppy.ZernikeWFE("", plain.coefficients, 1.5) - optic) + fit
    results = zt.transform_wfe(optic, pupils, aperture_stop=True, shift_x=0.1)
    for result, pupil in zip(results, pupils, strict=True):
        expected = projection(3, Pupil(1.2), pupil) @ (3 * inner - 2.5 * exact(at))
        assert (type(result), result.aperture_stop, result.shift_x) == (ChromaticWFE, True, 0.1)
        assert_allclose(result.at(at).orthonormal_coefficients, expected, atol=1e-9)
        single = zt.transform_wfe(optic, pupil, wavelength=at)
        assert_allclose(single.orthonormal_coefficients, expected, atol=1e-9)


def over_a_field(**keywords):
    fields = [
        FieldWFE([exact(each), exact(each) / 4], Pupil(1.2), 20 * u.mm, **keywords)
        for each in TABLE
    ]
    return ChromaticWFE(fields, TABLE)


def test_a_field_moves_and_survives_transforms():
    optic, at = over_a_field(), 523 * u.nm
    beam = zt.ZernikeApertureTransform(optic, **MOVED)
    optic.field_position = (1, 0.5) * u.cm  # where the second field mode is 1
    expected = projection(3, Pupil(1.2), Pupil(**MOVED)) @ (1.25 * exact(at))
    snapshot = zt.transform_wfe(optic + 0 * lens(), **MOVED)
    for result in (snapshot.at(at), zt.transform_wfe(beam, wavelength=at)):
        assert_allclose(result.coefficients, expected, atol=1e-9)
        assert_allclose(result.at((0, 0)).coefficients, expected / 1.25, atol=1e-9)
    assert_allclose(beam.rms(at), np.linalg.norm(expected[1:]))
    optic.extrapolate = True  # which concerns only the wavelength
    with pytest.raises(ValueError, match="field_position includes"):
        optic.field_position = (3, 0) * u.cm


def test_a_wavelength_that_was_left_out_of_romans_table(shared):
    path = shared("files/roman_wavelengths.csv")
    rows = Table.read(path)
    rows[rows["field_point"] == 2].write("point.csv")
    whole = zt.read_wfe(
        "point.csv", radius=1.18, unit="waves", wavelength=u.um, convention="noll", obscuration=0.3
    )
    for row in rows[rows["field_point"] == 2][1:-1]:
        others = whole.wavelengths[whole.wavelengths.value != row["wavelength"]]
        without = ChromaticWFE([whole.at(each) for each in others], others)
        found = without.at(row["wavelength"] * u.um).orthonormal_coefficients.to_value(u.nm)
        expected = [1e3 * row["wavelength"] * row[f"Z{j}"] for j in range(1, 23)]
        assert_allclose(found[:22], expected, atol=0.2)


ONE = FastZernikeWFE("", [0, 1e-8], 1)
FIELD = FieldWFE([[0, 1e-8]], Pupil(1), 2)
MISTAKES = {
    "one optic": (lambda: ChromaticWFE(ONE, [1e-6]), "two or more"),
    "counts": (lambda: ChromaticWFE([ONE, ONE], [1, 2, 3] * u.um), "2 optics and 3 wavelengths"),
    "repeated": (
        lambda: ChromaticWFE([ONE] * 3, [1 * u.um, 2 * u.um, 1e3 * u.nm]),
        r"s\[2\] repeats",
    ),
    "negative": (lambda: ChromaticWFE([ONE, ONE], [-1, 2]), "wavelengths must be greater"),
    "pupils": (
        lambda: ChromaticWFE([ONE, lens().at(5e-7)], [1, 2]),
        r"optics\[1\] lies.*transform_wfe",
    ),
    "segments": (
        lambda: ChromaticWFE([ONE, zt.SegmentedWFE(Pupil([1]), [[0]])], [1, 2]),
        r"optics\[1\] is a SegmentedWFE.*stitch_wfe",
    ),
    "field": (lambda: ChromaticWFE([FIELD, ONE], [1, 2]), r"optics\[1\] has no field.*\.at"),
    "map": (lambda: ChromaticWFE([ONE, poppy.SineWaveWFE()], [1, 2]), r"optics\[1\].*fit_wfe"),
    "other table": (lambda: lens() + lens(TABLE[:3]), "tabulate the coarser"),
    "live": (lambda: lens() + zt.ZernikeApertureTransform(lens()), "depends on wavelength"),
    "sum of segments": (lambda: zt.SegmentedWFE(Pupil([1]), [[0]]) - lens(), "as planes"),
    "assignment": (lambda: setattr(lens(), "wavelengths", TABLE), "Create a new ChromaticWFE"),
}


@pytest.mark.parametrize(("call", "advice"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_names_its_entry_and_its_fix(call, advice):
    with pytest.raises((TypeError, ValueError, AttributeError), match=advice):
        call()


def test_entries_are_copied_and_padded_and_their_positions_must_agree():
    longer = FastZernikeWFE("", [0, 0, 0, 40] * u.nm, 1, aperture_stop=True)
    optic = ChromaticWFE([ONE, longer], [1, 3] * u.um)
    longer.coefficients[3] = 0
    assert_allclose(optic.at(1.5 * u.um).coefficients.to_value(u.nm), [0, 5, 0, 20])
    assert optic.aperture_stop
    with pytest.warns(ZernikeWarning, match="no effect"):
        optic.field_position = 0, 1
    with pytest.warns(ZernikeWarning, match=r"optics\[1\] is at another field position"):
        ChromaticWFE([FIELD, FieldWFE([[0]], Pupil(1), 2, field_position=(1, 0))], [1, 2])


def test_the_table_and_the_plot_have_every_wavelength():
    table = zt.to_table(lens(), unit="waves")
    rows = table[table["index"] == 4]
    assert_array_equal(rows["wavelength"], np.sort(TABLE))
    assert_allclose(rows["value"].value, [(exact(w)[3] / w).value for w in np.sort(TABLE)])
    assert "wavelength" not in zt.to_table(lens(), wavelength=5e-7).colnames
    left, right = zt.plot_wfe(lens(), remove=3)
    band, rms = left.lines[0].get_data()
    assert_allclose(rms, [np.linalg.norm(exact(w * u.nm)[3:].value) for w in band])
    assert len(right.lines) == 6


def saved(kind):
    """The optics in the files of version 3, from numbers that no library version can change."""
    table = np.arange(24).reshape(3, 2, 4) / 7 * u.nm
    pupil = Pupil(1.2, (0.1, 0), 20, obscuration=0.25)
    optics = [
        FieldWFE(each, pupil, 3 * u.arcmin, field_position=(1, -2) * u.arcmin) for each in table
    ]
    if kind == "wavelengths":
        optics = [FastZernikeWFE("", each[1].to(u.um), 12 * u.mm, True) for each in table]
    wavelengths = np.array([1.5, 2, 1]) / 3 * u.um
    return ChromaticWFE(optics, wavelengths, extrapolate=kind == "field", name="Lens 'é'")


@pytest.mark.parametrize("kind", ["wavelengths", "field"])
@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
def test_files_of_version_3_hold_to_the_last_bit(kind, suffix):
    optic = saved(kind)
    zt.write_wfe(optic, f"a.{suffix}")
    for path in (f"a.{suffix}", DATA / f"version3_{kind}.{suffix}"):
        back = zt.read_wfe(path)
        assert (repr(back), back.extrapolate) == (repr(optic), optic.extrapolate)
        assert_array_equal(back.wavelengths, optic.wavelengths, strict=True)
        for wavelength in (*optic.wavelengths, 0.4 * u.um):
            wave = poppy.Wavefront(wavelength, npix=9, diam=optic.pupil_diam)
            assert_array_equal(back.get_phasor(wave), optic.get_phasor(wave))
    with pytest.raises(ValueError, match="ChromaticWFE.*Use read_wfe"):
        zt.read_coefficients(f"a.{suffix}")
    zt.write_wfe(optic, "one.ecsv", wavelength=0.4 * u.um)
    assert Table.read("one.ecsv").meta["format_version"] == (2 if kind == "field" else 1)


def test_an_edited_or_cut_file_of_version_3_is_refused():
    zt.write_wfe(saved("wavelengths"), "a.ecsv")
    *head, last = Path("a.ecsv").read_text().splitlines(keepends=True)
    for lines, fault in ((head, "cut off"), ([*head, "9" + last], "'wavelength' is out of order")):
        Path("a.ecsv").write_text("".join(lines))
        with pytest.raises(ValueError, match=fault):
            zt.read_wfe("a.ecsv")


def test_a_wavelength_in_a_wrong_unit_is_not_told_to_extrapolate():
    pair = [zt.FastZernikeWFE("", [1] * u.nm, 1)] * 2
    for table, wavelength in (([500, 700] * u.nm, 550), ([500, 700], 550 * u.nm)):
        with pytest.raises(ValueError, match="Check the units") as caught:
            zt.ChromaticWFE(pair, table).at(wavelength)
        assert "extrapolate" not in str(caught.value)


def test_the_advice_for_adding_a_live_transform_keeps_every_wavelength():
    live = zt.ZernikeApertureTransform(lens(), scale=0.5)
    with pytest.raises(ValueError, match=r"ChromaticWFE\(\[wfe\] \* len"):
        2 * live
    double = 2 * zt.ChromaticWFE([live] * len(TABLE), TABLE)
    for wavelength in TABLE:
        assert_allclose(double.rms(wavelength), 2 * live.rms(wavelength))
