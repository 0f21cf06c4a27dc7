"""The references and measurements that `fit_pupil` is given, ready to be compared."""

from typing import Any

import astropy.units as u
import numpy as np

from .._checks import inputs, limits
from .._numerics.arrays import Array
from .._numerics.fitting.pupil_search import Pair
from .._numerics.zernike.modes import order_of, padded
from .._poppy import sources
from .._poppy.sources import Reading


def read_pairs(reference: Any, measured: Any, wavelength: Any) -> list[tuple[Reading, Reading]]:
    """Two optics, or two lists of them."""
    sides = sources.optics_of(reference), sources.optics_of(measured)
    if len(sides[0]) != len(sides[1]) or not sides[0]:
        raise ValueError(
            f"reference has {len(sides[0])} optics and measured {len(sides[1])}. Give one of each, "
            "or two lists of equal length."
        )
    return [
        (
            sources.read(a, wavelength, name="reference"),
            sources.read(b, wavelength, name="measured"),
        )
        for a, b in zip(*sides, strict=True)
    ]


def compared(
    readings: list[tuple[Reading, Reading]], removed: tuple[int, ...], covariance: Any
) -> list[Pair]:
    """The pairs, in the first measurement's unit and weighted by the user's `covariance`."""
    unit, pairs = readings[0][1].terms.unit, []
    is_list = isinstance(covariance, list | tuple) and all(np.ndim(c) == 2 for c in covariance)
    each = covariance if is_list or np.ndim(covariance) == 3 else [covariance] * len(readings)
    if len(each) != len(readings):
        raise ValueError(
            f"covariance must be one matrix, or one for each of the {len(readings)} pairs."
        )
    for (old, new), own in zip(readings, each, strict=True):
        terms, seen = padded(old.terms.to_value(unit)), new.terms.to_value(unit)
        limits.check_order(order_of(len(terms)), "reference", new.pupil.region.hexagon)
        kept = np.setdiff1d(np.arange(len(seen)), (*removed, *new.unfitted))
        limits.check_size((len(kept), len(terms)), "Measure fewer terms.")
        compare, seen = 1.0 * (kept[:, None] == np.arange(len(terms))), seen[kept]
        if own is not None:
            whiten = _whitener(own, len(new.terms), kept, unit)
            compare, seen = whiten @ compare, whiten @ seen
        pairs.append(Pair(old.pupil, terms, compare, seen))
    return pairs


def _whitener(covariance: Any, nterms: int, kept: Array, unit: u.UnitBase) -> Array:
    """The matrix that turns the noise of the kept terms into independent noise of variance 1."""
    values, its_unit = inputs.covariance(covariance)
    if its_unit is None or not its_unit.is_equivalent(u.m**2):
        raise u.UnitsError("covariance must have the unit of a length squared, such as u.nm**2.")
    if values.shape != (nterms, nterms):
        raise ValueError(
            f"covariance must have the shape {(nterms, nterms)}, as measured has {nterms} terms, "
            f"not {values.shape}."
        )
    try:
        return np.linalg.inv(np.linalg.cholesky(values[np.ix_(kept, kept)] * its_unit.to(unit**2)))
    except np.linalg.LinAlgError:
        raise ValueError(
            "covariance says that some of the terms have no noise. Give each a variance above "
            "zero, or leave those that were not measured out with remove=."
        ) from None
