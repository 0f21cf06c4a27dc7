"""The fit of a map, a cube or scattered values, step by step.

`pupils.shape` is () for one pupil, and (pupil,) for a batch. `chosen.indices` are the zero-based
Noll indices of the modes to fit, and `chosen.length` is the length of the Noll vector that holds
them. `Fits` has a least-squares fit for each frame and pupil, in the unit of the values. Its
`factors` describe the QR decomposition of the weighted design matrix.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np

from .._checks import limits
from .._numerics.fitting.least_squares import to_aperture_basis
from .._numerics.geometry.placement import Geometry
from . import checks, results, solving
from .chosen_modes import ChosenModes
from .layouts import Request
from .phase import unwrap_phase
from .residuals import Origin, in_frame
from .results import FittedCoefficients, WavefrontFit
from .samples import sample
from .solving import Fits, Task


def fit(
    opd: Any,
    pupils: Geometry,
    chosen: ChosenModes,
    request: Request,
    task: Task,
    optic: Callable[[u.Quantity], Any],
    is_moved: bool,
) -> WavefrontFit[Any]:
    """Fit the `chosen` modes to `opd`, which is any input of `fit_wfe`, on one pupil or a batch.

    `request` holds the user's arguments on sampling. `task` has the `columns` of the design matrix
    to fit, and the advice for errors. `optic` builds the fitted optic from one frame's
    coefficients. `is_moved` is True if that optic is recentered, and so no longer lies on the map.
    """
    # Step 1: read the data, whatever their type.
    samples = sample(opd, pupils, request)
    frames = samples.values.shape[:-2]  # (frame,) for a cube, and otherwise ()
    advice = "Fit fewer frames at a time." if frames else "Fit fewer modes or pupils at a time."
    # The covariance must fit in memory.
    limits.check_size((*frames, *pupils.shape, chosen.length, chosen.length), advice)

    # Step 2: fit them in their own unit, which may be waves, and check them.
    order = chosen.modes.order
    unwrapped = unwrap_phase(samples, pupils, order) if samples.data.is_wrapped else samples
    # A wrapped phase has an arbitrary constant, which would leak into the chosen modes. If they
    # lack piston, fit one too, and drop it afterward.
    adds_piston = samples.data.is_wrapped and 0 not in task.columns  # column 0 is piston
    if adds_piston:
        # The -1 tells error messages that one of the columns is not among the chosen modes.
        task = task._replace(columns=np.r_[0, task.columns], hidden_pistons=-1)
    with np.errstate(over="ignore", invalid="ignore"):  # the checks raise for such a large value
        fits = solving.fit(unwrapped, pupils, order, task)
    solving.warn_if_poor(fits, pupils.shape, task)
    checks.check(samples, pupils, fits)
    if adds_piston:
        fits = fits.without_piston()

    # Step 3: the result, in lengths.
    unit_length = samples.data.size  # of one unit of the values, such as 633 nm for waves
    layout = samples.layout
    residual = fits.residual
    if unit_length.value != 1:  # skip a needless pass over a large array
        residual *= unit_length.value
    fitted = FittedCoefficients(
        unit_length * chosen.in_noll_order(fits.coefficients), chosen.indices, bool(frames)
    )
    # `WavefrontFit` calls each `partial` when its attribute is first read.
    if layout.window:  # only a crop was sampled, and the whole frame may be huge
        in_data_shape: Any = partial(_whole_residual, residual, layout, unit_length.unit)
    else:
        in_data_shape = residual.reshape(frames + layout.shape) << unit_length.unit
    fits = fits.without_samples()  # so that the partials do not keep the large arrays
    return WavefrontFit(
        wfe=results.optics(optic, fitted),
        residual=in_data_shape,
        residual_rms=unit_length * _rms(fits, frames),
        covariance=partial(results.covariance, fits, chosen.indices, chosen.length, unit_length),
        aperture_coefficients=partial(_aperture_coefficients, fits, chosen, unit_length),
        _origin=Origin(layout, pupils, residual, samples.amplitude, is_moved),
        _coefficients=fitted,
    )


def _whole_residual(residual: Any, layout: Any, unit: u.UnitBase) -> u.Quantity:
    """Return the residual within `layout.window` as a whole frame, with NaN around the window."""
    return in_frame(residual, layout, np.nan) << unit


def _rms(fits: Fits, frames: tuple[int, ...]) -> Any:
    """Return each frame's weighted RMS residual over all the pupils, in the unit of the values.

    `frames` is the shape of the result: (frame,) for a cube, and () for a map.
    """
    totals = fits.of_each(lambda factors: factors.total).reshape(*frames, -1)
    mean_squares = fits.mean_squares.reshape(*frames, -1)
    return np.sqrt(np.vecdot(mean_squares, totals) / totals.sum(axis=-1))


def _aperture_coefficients(fits: Fits, chosen: ChosenModes, size: u.Quantity) -> u.Quantity:
    """Convert each fit to the basis that is orthonormal over its own valid samples.

    The result is ([frame,] [pupil,] Noll mode). Fits with the same samples and weights form a
    group, and share one matrix. `size` is the length of one unit of the values.
    """
    frames_and_pupils = fits.which.shape  # `which` has each fit's group
    result = np.empty((*frames_and_pupils, chosen.length))
    # `fits.rows` is the coefficients (fit, chosen mode), and `members` indexes a group's rows.
    for factors, members in fits.groups():
        matrix = to_aperture_basis(factors, chosen.indices, chosen.length)  # (Noll, chosen mode)
        result.reshape(-1, chosen.length)[members] = fits.rows[members] @ matrix.T
    return size * result
