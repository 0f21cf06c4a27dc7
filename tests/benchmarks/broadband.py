"""Maps that are averaged over pixels, and PSFs of many wavelengths."""

import sys
from pathlib import Path

import astropy.units as u
import numpy as np
import poppy
from pixels import system_with
from scipy import ndimage
from timing import duration, figure, peak_bytes, rng, times, warm

import poppy_zerntx as zt

sys.path.append(str(Path(__file__).parent.parent))
from wavefronts import as_map, rough_surface, speckles

BAND = np.linspace(1e-6, 2e-6, 20), np.full(20, 1 / 20)
SIDE, WAVE = 2048, poppy.Wavefront(npix=256, diam=2 * u.m)


def new_center():
    return (rng.uniform(-0.002, 0.002, 2),)


def averaging():
    """A footprint that fills a 2048² map, on 256² pixels, against a Gaussian filter and a spline"""
    yield (
        *("Map", "New pupil", "Speed-up over scipy", "Speckle error", "scipy's error"),
        *("20 wavelengths over a ready array", "Peak memory"),
    )
    surface, scale = rough_surface(SIDE, -2.5), 2.01 / SIDE
    y, x = WAVE.coordinates()

    def peer(center):
        indices = np.array([y + center[1], x + center[0]]) / scale + (SIDE - 1) / 2
        # This width has the variance of a mean over one pixel of the system.
        return ndimage.map_coordinates(ndimage.gaussian_filter(surface, 8 / 12**0.5), indices)

    def row(label, opd):
        beam = zt.ApertureTransform(as_map(scale, opd=opd), radius=1)
        array = as_map(2 / 256, opd=peer((0, 0)))
        systems = [system_with(each, 256, radius=1) for each in (beam, array)]

        def ours(center):
            beam.center = center
            return beam.get_opd(WAVE)

        def moving(center):
            beam.center = center
            systems[0].calc_psf(*BAND)

        memory = peak_bytes(ours, (0, 0)) / 1e6
        truth = speckles(zt.ApertureTransform(as_map(scale, opd=surface), radius=1), SIDE)
        errors = [np.linalg.norm(speckles(f((0, 0))) - truth) for f in (ours, peer)]
        errors = [f"{each / np.linalg.norm(truth):.1%}" for each in errors]
        mine, theirs = warm([ours, peer], new_center, rounds=8)
        broad, ready = warm([moving, lambda _: systems[1].calc_psf(*BAND)], new_center, rounds=8)
        costs = f"{broad / ready:.2f}×", f"{figure(memory)} MB"
        return label, duration(mine), times(theirs / mine), *errors, *costs

    yield row("complete", surface)
    is_outside = np.hypot(*(np.indices(surface.shape) - (SIDE - 1) / 2)) > SIDE / 2
    yield row("with NaN outside a disk", np.where(is_outside, np.nan, surface))


def sums_of_maps():
    """A new sum of two 2048² maps and 37 modes on 256² pixels, against its three parts"""
    yield "Wavelengths", "Time", "Over the parts"
    maps = [as_map(2.01 / SIDE, opd=rough_surface(SIDE, -2.5, seed)) for seed in range(2)]
    wfe = zt.FastZernikeWFE(coefficients=rng.normal(size=37) * u.nm, radius=1)

    def row(count):
        def parts(center):
            return [*(zt.ApertureTransform(m, radius=1, center=center) for m in maps), wfe]

        def evaluate(optics):
            return [optic.get_phasor(WAVE) for optic in optics for _ in range(count)]

        whole, each = warm(
            [lambda c: evaluate([sum(parts(c))]), lambda c: evaluate(parts(c))], new_center
        )
        return str(count), duration(whole), f"{whole / each:.2f}×"

    yield from map(row, (1, 20))


def chromatic():
    """A PSF of 20 wavelengths on 512² pixels, with a `ChromaticWFE` of 37 modes that moves"""
    yield "Time", "Over an empty plane"
    table = np.linspace(1, 2, 5) * u.um
    optics = [zt.FastZernikeWFE("", 20 * rng.normal(size=37) * u.nm, 1.2) for _ in table]
    beam = zt.ZernikeApertureTransform(zt.ChromaticWFE(optics, table), radius=1)
    system, empty = (system_with(o, 512, radius=1) for o in (beam, poppy.ScalarTransmission()))

    def ours(center):
        beam.center = center
        system.calc_psf(*BAND)

    mine, floor = warm([ours, lambda _: empty.calc_psf(*BAND)], new_center, rounds=15)
    yield duration(mine), f"{mine / floor:.2f}×"
