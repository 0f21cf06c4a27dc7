"""The derivatives of a transform, against central differences."""

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import random
from wavefronts import FORMS, at

from poppy_zerntx import (
    Convention,
    Pupil,
    transform_coefficients,
    transform_jacobian,
)


def differences(terms, source, where, form, **keywords):
    steps = 1e-5 * np.diag([1, 1, 1, 50])
    up, down = (
        [
            transform_coefficients(terms, source, at(where + s, **form), **keywords)
            for s in sign * steps
        ]
        for sign in (1, -1)
    )
    return np.moveaxis(np.subtract(up, down), 0, -1) / np.diag(2 * steps)


@pytest.mark.parametrize("old", FORMS, ids=str)
@pytest.mark.parametrize("new", FORMS, ids=str)
def test_the_jacobian_agrees_with_central_differences(old, new):
    source, terms = Pupil(3, (0.1, -0.2), 15, **old), random(3 * 33).reshape(3, 1, 33)
    where = np.array([(0.5, 1.7, 0.4, 50), (0.3, -1.5, -0.2, -100)])
    found = transform_jacobian(terms * u.nm, source, at(where, **new))
    assert found.shape == (3, 2, 36, 4)
    assert_allclose(found.to_value(u.nm), differences(terms, source, where, new), rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("convention", "nterms"),
    [("ansi", 14), ("fringe", 36), ("fringe", 1), (Convention("noll", False), 9), ("wss", 9)],
)
@pytest.mark.parametrize("where", [(0.6, 0, 0, 0), (0.5, 0.1, -0.2, 30)])
def test_the_jacobian_in_every_convention(convention, nterms, where):
    form = {"outline": "hexagon"} if convention == "wss" else {}
    arguments = random(nterms), Pupil(1, **form)
    found = transform_jacobian(*arguments, at(np.array(where), **form), convention=convention)
    expected = differences(*arguments, np.array(where), form, convention=convention)
    assert_allclose(found, expected, rtol=0, atol=1e-7)
