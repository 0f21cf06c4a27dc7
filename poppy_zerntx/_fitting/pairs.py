"""The references and measurements that `fit_pupil` is given, ready to be compared.

An `OpticState` holds an optic's Noll `coefficients`, its `pupil`, and the indices of any `unfitted`
modes. A `Pair` holds a reference's pupil and coefficients, a matrix `compare`, and measured values.
The search looks for the pupil on which `compare` times the reference's coefficients gives those
values.
"""

from typing import Any

import astropy.units as u
import numpy as np

from .._checks import inputs, limits
from .._numerics.arrays import Array
from .._numerics.fitting.pupil_search import Pair
from .._numerics.zernike.modes import order_of, padded
from .._poppy import input_optics
from .._poppy.state import OpticState


def read_pairs(
    reference: Any, measured: Any, wavelength: Any
) -> list[tuple[OpticState, OpticState]]:
    """Read two optics, or two lists of them, as a list of (reference, measured) states.

    The optics are evaluated at `wavelength`, which may be None unless one depends on it.
    """
    references = input_optics.optics_of(reference)
    measurements = input_optics.optics_of(measured)
    if len(references) != len(measurements) or not references:
        raise ValueError(
            f"reference has {len(references)} optics and measured has {len(measurements)}. Pass "
            "one of each, or two lists of equal length."
        )
    states = []
    for one_reference, one_measurement in zip(references, measurements, strict=True):
        reference_state = input_optics.read(one_reference, wavelength, name="reference")
        measured_state = input_optics.read(one_measurement, wavelength, name="measured")
        states.append((reference_state, measured_state))
    return states


def compared(
    states: list[tuple[OpticState, OpticState]], removed: tuple[int, ...], covariance: Any
) -> list[Pair]:
    """Convert the (reference, measured) `states` to pairs in the first measurement's unit.

    The modes with the zero-based Noll indices `removed` are not compared, nor are those that a
    measurement's fit left out. `covariance` is that of the measured coefficients: one matrix for
    all pairs, one for each, or None for equal weights. With a covariance, `compare` and the values
    are whitened, so that plain least squares weights them correctly. Raise if a reference's order
    or a matrix is too large.
    """
    unit = states[0][1].coefficients.unit
    # A list of matrices, which may differ in size, as opposed to one matrix as nested lists.
    is_list = isinstance(covariance, list | tuple) and all(np.ndim(c) == 2 for c in covariance)
    is_one_per_pair = is_list or np.ndim(covariance) == 3
    covariances = covariance if is_one_per_pair else [covariance] * len(states)
    if len(covariances) != len(states):
        raise ValueError(
            f"covariance must be one matrix, or one for each of the {len(states)} pairs."
        )
    pairs = []
    for (reference, measured), pair_covariance in zip(states, covariances, strict=True):
        coefficients = padded(reference.coefficients.to_value(unit))  # to a complete radial order
        is_hexagon = measured.pupil.region.hexagon  # which has its own limit on the order
        limits.check_order(order_of(len(coefficients)), "reference", is_hexagon)
        kept = np.setdiff1d(np.arange(len(measured.coefficients)), (*removed, *measured.unfitted))
        limits.check_size((len(kept), len(coefficients)), "Pass a measurement with fewer modes.")
        values = measured.coefficients.to_value(unit)[kept]
        # (kept, reference mode): selects the kept modes, with 0 for any that the reference lacks.
        compare = (kept[:, None] == np.arange(len(coefficients))).astype(float)
        if pair_covariance is not None:
            whiten = _whitener(pair_covariance, len(measured.coefficients), kept, unit)
            compare, values = whiten @ compare, whiten @ values
        pairs.append(Pair(reference.pupil, coefficients, compare, values))
    return pairs


def _whitener(covariance: Any, nterms: int, kept: Array, unit: u.UnitBase) -> Array:
    """Return the matrix (kept, kept) that makes the noise independent, with variance 1.

    `covariance` (nterms, nterms) is the user's, and `kept` holds the indices of the compared modes.
    If their covariance has the Cholesky decomposition LLᵀ, the matrix is L⁻¹. It applies to
    coefficients in `unit`.
    """
    values, its_unit = inputs.covariance(covariance)
    if its_unit is None or not its_unit.is_equivalent(u.m**2):
        raise u.UnitsError("covariance must have the unit of a length squared, such as u.nm**2.")
    if values.shape != (nterms, nterms):
        raise ValueError(
            f"covariance must have the shape {(nterms, nterms)}, because measured has {nterms} "
            f"coefficients, not {values.shape}."
        )
    of_the_kept = values[np.ix_(kept, kept)] * its_unit.to(unit**2)
    try:
        return np.linalg.inv(np.linalg.cholesky(of_the_kept))
    except np.linalg.LinAlgError:
        raise ValueError(
            "covariance implies that some coefficients have no noise. Give each a variance above "
            "zero, or exclude the modes that were not measured with remove=."
        ) from None
