"""Wavefronts over a field."""

import astropy.units as u
import galsim
import numpy as np
from timing import COMPARISON, compare, count, duration, figure, peak_bytes, rng, times, warm

import poppy_zerntx as zt


def positions(number):
    z = np.sqrt(rng.random(number)) * np.exp(2j * np.pi * rng.random(number))
    return np.c_[z.real, z.imag]


def field():
    """Coefficients at 10,000 field positions"""
    yield COMPARISON
    for size in (66, 231):
        table = rng.normal(size=(size, size))
        ours, theirs = (
            zt.FieldWFE(table, zt.Pupil(1), 1),
            galsim.zernike.DoubleZernike(np.pad(table, (1, 0))),
        )
        yield compare(
            f"{size} × {size} terms",
            lambda at, ours=ours: ours.coefficients_at(at).value,
            "GalSim's `xycoef`",
            lambda at, theirs=theirs: theirs.xycoef(*at.T)[:, 1:],
            lambda: (positions(10_000),),
        )


def field_growth():
    """A field at ten times the work"""
    yield "Work", "Sizes", "Time at the larger", "Growth in time", "Peak memory at the larger"
    wfe = zt.FieldWFE(rng.normal(size=(66, 66)), zt.Pupil(1), 1)
    points = {number: positions(number) for number in (10_000, 100_000)}

    def summed(number, nterms):
        layers = [zt.FastZernikeWFE("", rng.normal(size=nterms), 8) for _ in range(number)]
        return zt.FieldWFE.from_surfaces(
            layers, rng.uniform(0, 1e4, number), zt.Pupil(4), 1 * u.arcmin
        )

    for work, sizes, job in (
        (
            "`coefficients_at`, 66 × 66 terms, positions",
            (10_000, 100_000),
            lambda n: wfe.coefficients_at(points[n]),
        ),
        ("`from_surfaces`, 231 terms, surfaces", (5, 50), lambda n: summed(n, 231)),
        ("`from_surfaces`, 1 surface, terms", (count(18), count(60)), lambda n: summed(1, n)),
    ):
        small, large = (warm([job], lambda size=size: (size,), 3)[0] for size in sizes)
        memory = f"{figure(peak_bytes(job, sizes[1]) / 1e6)} MB"
        yield work, "{:,} → {:,}".format(*sizes), duration(large), times(large / small), memory
