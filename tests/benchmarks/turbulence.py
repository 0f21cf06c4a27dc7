"""The statistics of turbulence."""

import sys
from pathlib import Path

import astropy.units as u
import numpy as np
from timing import duration, error, figure, geometry, peak_bytes, rng, times, warm

import poppy_zerntx as zt

sys.path.append(str(Path(__file__).parent.parent))
from oracles import covariance_by_arte

TELESCOPE = zt.Pupil(4)


def turbulence():
    """The covariance of turbulence between two footprints, for an outer scale of 25 m"""
    yield "Work", "Time", "Peak memory", "Speed-up over arte", "Difference"

    def pair():
        return TELESCOPE, zt.Pupil(3.5, np.multiply(8, geometry()[1]))

    def layers_and_stars():
        stars = rng.uniform(-30, 30, (6, 2)) * u.arcsec
        heights = np.linspace(0.1, 18, 10)[:, None] * u.km
        beams = zt.beam_footprint(TELESCOPE, heights, stars, source_height=90 * u.km)
        return beams[:, :, None], beams[:, None]

    def theirs(*pupils):
        return covariance_by_arte(36, *pupils, 0.5, 25)

    for work, nterms, fresh in (
        ("36 modes", 36, pair),
        ("231 modes", 231, pair),
        ("861 modes", 861, pair),
        ("36 modes, 10 layers by 6 × 6 guide stars", 36, layers_and_stars),
    ):

        def ours(*pupils, nterms=nterms):
            options = {"r0": 0.5, "outer_scale": 25, "wavelength": 2 * np.pi * u.nm}
            return zt.turbulence_covariance(nterms, *pupils, **options).value  # in rad²

        pupils = fresh()
        memory = f"{figure(peak_bytes(ours, *pupils) / 1e6)} MB"
        if work == "36 modes":
            difference = error(ours(*pupils)[1:, 1:], theirs(*pupils))
            mine, peers = warm([ours, theirs], fresh)
            yield work, duration(mine), memory, times(peers / mine), difference
        else:
            yield work, duration(warm([ours], fresh)[0]), memory, "", ""
