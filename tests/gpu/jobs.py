"""Run everything that crosses the boundary with poppy, and save the results.

Usage: python jobs.py {cpu,gpu} results.npz
"""

import sys
import warnings

import astropy.units as u
import fake_cupy
import numpy as np


def jobs():
    import poppy

    import poppy_zerntx as zt

    xp = poppy.accel_math.xp
    yield "uses CuPy", np.array(xp is not np)
    coefficients = [0, 9, -4, 35, -22, 41, 18, -27, 9, 12] * u.nm
    mirror = poppy.ZernikeWFE(coefficients=coefficients, radius=1.2, shift_x=0.05)
    hexagons = poppy.MultiHexagonAperture(rings=1, flattoflat=0.6)
    pupil = zt.Pupil(0.9, (0.1, -0.05), 20)

    class Mirrored(zt.FastZernikeWFE):
        def get_coordinates(self, wave):
            y, x = super().get_coordinates(wave)
            return y, -x

    optics = {
        "snapshot": zt.transform_wfe(mirror, pupil, aperture_stop=True),
        "transform": zt.ZernikeApertureTransform(mirror, scale=0.7, center=(0.1, 0.2), angle=30),
        "segments": zt.SegmentedWFE.from_wfe(mirror, hexagons, aperture_stop=True),
        "field": zt.FieldWFE([coefficients] * 2, zt.Pupil(1.1), 1, field_position=(0.3, 0)),
        "subclass": Mirrored(coefficients=coefficients, radius=1.1),
        "residual": zt.fit_wfe(mirror, pupil, 4, npix=40, recenter=False).residual_optic,
    }
    circle = poppy.CircularAperture(radius=0.8, gray_pixel=False)
    optics["compound"] = poppy.CompoundAnalyticOptic([circle, optics["transform"]])
    dm = poppy.HexSegmentedDeformableMirror(rings=1, flattoflat=0.6)
    dm.set_actuator(2, 1e-7, 1e-7, 0)
    optics["map"] = zt.ApertureTransform(optics["residual"], radius=0.5, center=(0.1, 0), angle=20)
    parts = poppy.CompoundAnalyticOptic([circle, dm, mirror])
    optics["resampled"] = zt.ApertureTransform(parts, pupil, aperture_stop=True)
    optics["sum"] = 2 * optics["map"] - mirror
    optics["supersampled"] = zt.ApertureTransform(parts, pupil, supersample=2)
    optics["chromatic"] = zt.ChromaticWFE([mirror, mirror], [0.5, 2] * u.um)
    yield "RMS of a sum", optics["sum"].rms(remove=3).value
    for name, optic in optics.items():
        system = poppy.OpticalSystem(npix=48, oversample=1)
        system.add_pupil(optic)
        system.add_detector(0.05, fov_pixels=9)
        yield f"PSF of {name}", system.calc_psf(1e-6)[0].data
        beam = poppy.FresnelWavefront(1.2 * u.m, npix=24, oversample=2)
        beam *= optic
        yield f"Fresnel beam after {name}", beam.wavefront
    for name in ("snapshot", "transform", "segments", "field"):
        yield f"FITS of {name}", optics[name].to_fits(what="opd", npix=16)[0].data

    wave = optics["transform"].to_wavefront(1 * u.um, npix=40)
    yield "to_wavefront", wave.wavefront
    spiders = poppy.SecondaryObscuration(secondary_radius=0.2, support_width=0.06)
    opd = mirror.sample(what="opd", npix=40, grid_size=2)
    weights = spiders.sample(npix=40, grid_size=2)
    y, x = poppy.Wavefront(npix=40, diam=2).coordinates()
    points = xp.stack([x, y], axis=-1)
    array_optic = poppy.ArrayOpticalElement(opd, weights, 0.05 * u.m / u.pixel)
    slopes = zt.transform_wfe(mirror, recenter=False).slopes_at(points)
    fits = {
        "a wave": zt.fit_wfe(wave, zt.Pupil(0.8), 6),
        "a Fresnel wave": zt.fit_wfe(beam, zt.Pupil(0.7), 6),
        "an analytic optic": zt.fit_wfe(optics["compound"], zt.Pupil(0.8), 6, npix=40),
        "an array optic": zt.fit_wfe(array_optic, pupil, 6),
        "arrays": zt.fit_wfe(opd, pupil, 6, unit="m", pixelscale=0.05, aperture=weights),
        "points": zt.fit_wfe(opd, pupil, 6, unit="m", points=points, aperture=spiders),
        "lenslets": zt.fit_slopes(slopes, points, pupil, 6, lenslet=0.05, aperture=spiders),
    }
    for name, fit in fits.items():
        yield f"fit of {name}", fit.orthonormal_coefficients.to_value(u.m)
    yield "rms", optics["snapshot"].rms(aperture=spiders, npix=40).value
    yield "pupil_from_mask", zt.pupil_from_mask(circle).radius.value
    yield "fit_segments", zt.fit_segments(array_optic, hexagons)["tip"].value


if __name__ == "__main__":
    if sys.argv[1] == "gpu":
        fake_cupy.install()
    warnings.simplefilter("ignore")
    results = {name: v.get() if isinstance(v, fake_cupy.ndarray) else v for name, v in jobs()}
    np.savez(sys.argv[2], **results)
