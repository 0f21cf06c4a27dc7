"""Drawing, PSFs and high orders."""

import time

import astropy.units as u
import galsim
import numpy as np
import poppy
from peers import at_points
from scipy import ndimage
from timing import (
    COMPARISON,
    compare,
    count,
    duration,
    error,
    figure,
    first_call,
    geometry,
    mirror,
    peak_bytes,
    rng,
    segments,
    times,
    warm,
)

import poppy_zerntx as zt

SOURCE = zt.Pupil(1)


def draw(terms, wave, kind=zt.FastZernikeWFE, radius=1.0, **placement):
    return kind(coefficients=terms * u.m, radius=radius, **placement).get_opd(wave)


def drawing():
    """Evaluating the OPD on 1024² pixels"""
    yield COMPARISON
    wave = poppy.Wavefront(npix=1024, diam=2 * u.m)
    y, x = wave.coordinates()
    inside = np.hypot(x, y) <= 1

    def ours(terms):
        return draw(terms, wave)

    def by_poppy(terms):
        return draw(terms, wave, poppy.ZernikeWFE)

    def by_galsim(terms):
        return galsim.zernike.Zernike(np.r_[0, terms])(x, y) * inside

    def terms(size):
        return lambda: (rng.normal(size=size),)

    yield compare("231 modes", ours, "poppy", by_poppy, terms(231), rounds=2)
    yield compare("231 modes", ours, "GalSim", by_galsim, terms(231))
    poppy.zernike.cached_zernike1.cache_clear()
    yield compare("36 modes", ours, "poppy, cache warm", by_poppy, terms(36))
    poppy.zernike.cached_zernike1.cache_clear()
    yield compare(
        "36 modes, shifted, rotated and inclined each time",
        lambda terms, where: draw(terms, wave, **where),
        "poppy",
        lambda terms, where: draw(terms, wave, poppy.ZernikeWFE, **where),
        lambda: (
            rng.normal(size=36),
            {"shift_x": 0.1 * rng.random(), "rotation": 90 * rng.random(), "inclination_x": 20},
        ),
        rounds=3,
    )

    pupils = zt.segment_pupils(mirror())

    def segmented(terms, shift):
        moved = zt.Pupil(pupils.radius, pupils.center.value + shift, outline="hexagon")
        return zt.SegmentedWFE(moved, terms).get_opd(wave)

    def compound(terms, shift):
        optics = [
            zt.FastZernikeWFE(
                orthonormal_coefficients=row,
                radius=pupils.radius[0],
                outline="hexagon",
                shift_x=x,
                shift_y=y,
            )
            for row, (x, y) in zip(terms, pupils.center.value + shift, strict=True)
        ]
        return poppy.CompoundAnalyticOptic(optics).get_opd(wave)

    yield compare(
        "798 hexagons of 45 modes, displaced each time",
        segmented,
        "a compound of `FastZernikeWFE`s",
        compound,
        lambda: (rng.normal(size=(798, 45)), 0.01 * rng.random(2)),
        rounds=3,
    )


def resampling():
    """`supersample=1` on 512² points, against `map_coordinates` on the footprint alone"""
    yield "Map", "`get_opd`", "Over scipy", "`get_phasor` over scipy", "Peak memory"
    wave = poppy.Wavefront(npix=512, diam=2 * u.m)
    y, x = wave.coordinates()
    radius = 170  # in pixels of the map, so that the rotated grid fits on the smaller map

    def row(side, has_gaps):
        opd = 1e-8 * rng.normal(size=(side, side))
        if has_gaps:
            spiders = poppy.SecondaryObscuration(secondary_radius=50, support_width=6)
            opd[spiders.sample(npix=side, grid_size=side) == 0] = np.nan
        mirror = poppy.ArrayOpticalElement(opd=opd, pixelscale=1 * u.m / u.pixel)
        beam = zt.ApertureTransform(mirror, radius=radius, output_radius=1, supersample=1)
        filled = np.nan_to_num(opd)

        def fresh():
            center, angle = rng.uniform(-2, 2, 2), rng.uniform(20, 70)
            z = complex(*center) + radius * np.exp(1j * np.radians(angle)) * (x + 1j * y)
            indices = np.array([z.imag, z.real]) + (side - 1) / 2
            low, high = int(indices.min()), int(indices.max()) + 2
            return zt.Pupil(radius, center, angle), filled[low:high, low:high], indices - low

        def ours(pupil, *_, method=beam.get_opd):
            beam.pupil = pupil
            return method(wave)

        def phasor(pupil, *_):
            return ours(pupil, method=beam.get_phasor)

        def peer(_, footprint, indices):
            return ndimage.map_coordinates(footprint, indices)

        mine, both, theirs = warm([ours, phasor, peer], fresh, rounds=8)
        memory = f"{figure(peak_bytes(ours, *fresh()) / 1e6)} MB"
        label = f"{side}²" + ", with spiders" * has_gaps
        return label, duration(mine), f"{mine / theirs:.2f}×", f"{both / theirs:.2f}×", memory

    yield from (row(side, has_gaps) for has_gaps in (False, True) for side in (512, 4096))


def psf():
    """A PSF at 10 wavelengths, 231 modes, 512² pupil, 128² detector"""

    def through(kind):
        def calculate(terms):
            system = poppy.OpticalSystem(npix=512, oversample=2)
            system.add_pupil(poppy.CircularAperture(radius=1))
            if kind:
                system.add_pupil(kind(coefficients=terms * u.nm, radius=1))
            system.add_detector(pixelscale=0.05, fov_pixels=64)
            return system.calc_psf(np.linspace(1e-6, 2e-6, 10), np.full(10, 0.1))[0].data

        return calculate

    def fresh():
        return (5 * rng.normal(size=231),)

    yield "Wavefront error optic", "Time", "Over no optic", "Difference from poppy"
    bare, ours = warm([through(None), through(zt.FastZernikeWFE)], fresh, rounds=15)
    (terms,) = fresh()
    start = time.perf_counter()
    reference = through(poppy.ZernikeWFE)(terms)
    theirs = time.perf_counter() - start
    poppy.zernike.cached_zernike1.cache_clear()
    difference = error(through(zt.FastZernikeWFE)(terms), reference)
    yield "none", duration(bare), "1×", ""
    yield "`FastZernikeWFE`", duration(ours), times(ours / bare), difference
    yield (
        "`poppy.ZernikeWFE`",
        duration(theirs),
        times(theirs / bare),
        "",
    )


def high_order():
    """High orders"""
    yield "Work", "First call", "Warm", "Peak memory", "Error"
    terms = rng.normal(size=count(200))
    points = np.r_[np.sqrt(rng.random(60)), np.ones(20)] * np.exp(2j * np.pi * rng.random(80))

    def ours(*where):
        return zt.transform_coefficients(terms, SOURCE, zt.Pupil(*where))

    for work, fresh in (
        ("one vector, order 200", geometry),
        ("the same, scaling only", lambda: (rng.uniform(0.5, 1), (0, 0), 0)),
        ("the same, rotation only", lambda: (1, (0, 0), rng.uniform(0, 360))),
    ):
        radius, center, angle = where = fresh()
        truth = at_points(
            terms, complex(*center) + radius * np.exp(1j * np.radians(angle)) * points
        )
        memory = f"{figure(peak_bytes(ours, *where) / 1e6)} MB"
        spent = first_call(ours, *where), *warm([ours], fresh)
        yield work, *map(duration, spent), memory, error(at_points(ours(*where), points), truth)

    wave = poppy.Wavefront(npix=1024, diam=2 * u.m)
    y, x = wave.coordinates()
    rho = np.hypot(x, y)
    checked = (rho <= 1) & ((rho > 1 - 1 / 512) | (rng.random(rho.shape) < 0.002))
    terms = rng.normal(size=count(60))
    memory = f"{peak_bytes(draw, terms, wave) / rho.nbytes:.1f} frames"
    spent = (
        first_call(draw, terms, wave),
        *warm([draw], lambda: (rng.normal(size=len(terms)), wave)),
    )
    wrong = error(draw(terms, wave)[checked], at_points(terms, (x + 1j * y)[checked]))
    yield (
        "evaluate order 60 on 1024², every edge pixel checked",
        *map(duration, spent),
        memory,
        wrong,
    )


def growth():
    """Ten times the work"""
    yield "Work", "Sizes", "Growth in time", "Peak memory at the larger", "Growth in memory"
    waves = {npix: poppy.Wavefront(npix=npix, diam=2 * u.m) for npix in (1024, 3238)}
    points = {n: rng.uniform(-0.7, 0.7, (n, 2)) for n in (10**6, 10**7)}
    optic = zt.FastZernikeWFE(coefficients=rng.normal(size=36), radius=1)

    def onto(nterms, where):
        return zt.transform_coefficients(rng.normal(size=nterms), SOURCE, zt.Pupil(*where))

    for work, sizes, job in (
        (
            "matrix, modes",
            (231, 2346),
            lambda n: zt.transform_matrix(n, SOURCE, zt.Pupil(*geometry())),
        ),
        ("one vector, modes", (231, 2346), lambda n: onto(n, geometry())),
        ("66 modes, pupils", (798, 7980), lambda n: onto(66, segments(n))),
        ("evaluate 1024², modes", (231, 2346), lambda n: draw(rng.normal(size=n), waves[1024])),
        ("evaluate 231 modes, side", (1024, 3238), lambda n: draw(rng.normal(size=231), waves[n])),
        ("`slopes_at`, points", (10**6, 10**7), lambda n: optic.slopes_at(points[n])),
    ):
        memory = [peak_bytes(job, size) / 1e6 for size in sizes]
        small, large = (warm([job], lambda size=size: (size,))[0] for size in sizes)
        label = "{:,} → {:,}".format(*sizes)
        yield (
            work,
            label,
            times(large / small),
            f"{figure(memory[1])} MB",
            times(memory[1] / memory[0]),
        )


def system_with(optic, npix, radius=0.96):
    system = poppy.OpticalSystem(npix=npix, oversample=2)
    system.add_pupil(poppy.CircularAperture(radius=radius))
    system.add_pupil(optic)
    system.add_detector(pixelscale=0.05, fov_pixels=64)
    return system


def sweep():
    """Decentering the pupil and computing a PSF, with 37 coefficients"""
    yield "Pupil grid", "Time per step", "Over the floor", "Speed-up over `ZernikeWFE`"
    coefficients = 20 * rng.normal(size=37) * u.nm
    telescope = poppy.ZernikeWFE(coefficients=coefficients, radius=1.2)

    def row(npix):
        transform = zt.ZernikeApertureTransform(telescope, scale=0.8)
        system, empty = system_with(transform, npix), system_with(poppy.ScalarTransmission(), npix)

        def ours(x, y):
            transform.center = x, y
            return system.calc_psf(1e-6)[0].data

        def floor(x, y):
            return empty.calc_psf(1e-6)[0].data

        def by_poppy(x, y):
            shifted = poppy.ZernikeWFE("", coefficients, 1.2, shift_x=-x, shift_y=-y)
            return system_with(shifted, npix).calc_psf(1e-6)[0].data

        def fresh():
            return rng.uniform(-0.15, 0.15, 2).tolist()

        # The two differ little, so they take turns at every call.
        mine, least = warm([ours, floor], fresh, rounds=51200 // npix, seconds=1e-3)
        (theirs,) = warm([by_poppy], fresh, rounds=3)
        return f"{npix}²", duration(mine), f"{mine / least:.2f}×", times(theirs / mine)

    yield from map(row, (128, 512, 1024))
