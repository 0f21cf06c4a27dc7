"""Pupils and optics that several test files use. Measurements are made by projection."""

import astropy.units as u
import numpy as np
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
