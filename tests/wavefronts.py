"""Pupils and optics that several test files use. Measurements are made by projection."""

import astropy.units as u
import numpy as np
import poppy
from oracles import projection

from poppy_zerntx import (
    FastZernikeWFE,
    Pupil,
)

UNIT = Pupil(1)
FORMS = [
    {},
    {"flip_x": True},
    {"obscuration": 0.3, "axis_ratio": 0.8, "axis_angle": 25},
    {"outline": "hexagon", "flip_y": True, "axis_ratio": 1.1, "axis_angle": -40},
]


def at(numbers, **form):
    radius, x, y, angle = np.moveaxis(numbers, -1, 0)
    return Pupil(radius, np.stack([x, y], axis=-1), angle, **form)


def numbers(pupil):
    return np.r_[pupil.radius.value, pupil.center.value, pupil.angle.value]


def optic(terms, radius=1, **keywords):
    return FastZernikeWFE(orthonormal_coefficients=terms * u.nm, radius=radius, **keywords)


def seen(terms, pupil, noise=0, nterms=None):
    order = round((np.sqrt(8 * len(terms) + 1) - 3) / 2)
    values = (projection(order, UNIT, pupil) @ terms + noise)[:nterms]
    return optic(values, pupil.radius, obscuration=pupil.obscuration, outline=pupil.outline)


def as_map(scale, **arrays):
    return poppy.ArrayOpticalElement(pixelscale=scale * u.m / u.pixel, **arrays)


def rough_surface(size, power, seed=0):
    """10 nm RMS, in meters, with a power spectrum that goes as the frequency to this power."""
    frequency = np.hypot(np.fft.fftfreq(size)[:, None], np.fft.rfftfreq(size))
    frequency[0, 0] = 1
    noise = np.random.default_rng(seed).normal(size=(size, size))
    surface = np.fft.irfft2(np.fft.rfft2(noise) * frequency ** (power / 2))
    return 10e-9 * surface / surface.std()


def speckles(opd, npix=None):
    """The weak field from 16 to 32 λ/D of an OPD on a pupil of radius 1, or of an optic's."""
    if npix:
        opd = opd.sample(what="opd", npix=npix, grid_size=2)
    npix = len(opd)
    cycles = np.arange(-32, 32.1, 0.5)
    transform = np.exp(-2j * np.pi * np.outer(cycles, np.arange(npix) - (npix - 1) / 2) / npix)
    in_pupil = opd * poppy.CircularAperture(radius=1).sample(npix=npix, grid_size=2)
    distance = np.hypot(cycles, cycles[:, None])
    return (transform @ in_pupil @ transform.T)[(distance > 16) & (distance < 32)] / npix**2
