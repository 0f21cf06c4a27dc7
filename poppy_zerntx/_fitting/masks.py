"""The illuminated pixels of a map or an aperture.

A fill is a value, such as -9999, that stands for missing data. The user's `fill=False` says that
there is none, and sets `is_all_data` in the `Measurement` that holds the values.
"""

from typing import Any

import astropy.units as u
import numpy as np

from .._checks.warning import warn
from .._measured.fill_values import OUTLIER, outliers, report, warn_of_a_fill
from .._measured.measurement import CORNERS, Measurement
from .._measured.not_a_map import check_is_a_map
from .._numerics.arrays import Array
from .._numerics.geometry.placement import Geometry
from .._poppy import input_optics, sampling
from . import from_optics
from .layouts import Layout, Request, map_layout
from .samples import measurement

_NPIX = 1024  # across an analytic optic


def illuminated_pixels(mask: Any, pixelscale: Any, fill: Any) -> tuple[Array, Layout]:
    """Return a boolean map (y, x) of the illuminated pixels, and their positions as a `Layout`.

    `mask` is an array, a file, a wavefront, an optic or a fit. `pixelscale` is the pixel size and
    `fill` the value of missing pixels, each None if not given. A pixel is illuminated if it is
    finite, unmasked and not a fill, in any frame. Raise for an analytic optic (one with no pixels
    of its own) that has no outer edge.
    """
    mask = input_optics.optic_of(mask)  # a fit stands for its optic
    request = Request("mask", pixelscale=pixelscale)
    data = measurement(mask, "mask")  # None for an optic, which must be sampled
    is_analytic = data is None and not sampling.own_pixels(mask, "mask")
    if data is None:
        data, layout = _of_an_optic(mask, is_analytic, request)
    else:
        check_is_a_map(data)
        layout = map_layout(data, None, request)  # with no separate aperture

    if fill is None and not data.unit:  # numbers with no unit are weights, so 0 is dark
        fill = 0  # as if the user had passed it, so that advice on further fills lists it too
    # The unit is needed only to convert a fill that is a Quantity, so an unknown one is no error.
    data = data.with_readable_unit().with_fill(fill)
    valid = data.valid() & ~np.isinf(data.values)  # `valid()` excludes NaN, but not infinity
    if is_analytic:
        _refuse_unbounded(valid, mask)
    elif not _warn_of_a_fill(data, valid):  # one warning is enough
        _warn_if_nothing_is_masked(data, valid)
    return np.asarray(valid.any(axis=0)) if valid.ndim == 3 else valid, layout


def _of_an_optic(optic: Any, is_analytic: bool, request: Request) -> tuple[Measurement, Layout]:
    """Sample all of an optic for its transmission, and return the data and their layout.

    `is_analytic` says that it has no pixels of its own. Only the outline is needed, so the
    wavelength is arbitrary, and an optic that states no size is taken as 1 m wide.
    """
    npix = _NPIX if is_analytic and request.pixelscale is None else None
    # A margin of 10% leaves a masked border, unless the optic is wider than it says.
    around = Geometry.of(0.55 * (sampling.width(optic) or 1))
    return from_optics.optic(optic, None, around, request._replace(npix=npix, wavelength=1 * u.um))


def _refuse_unbounded(valid: Array, optic: Any) -> None:
    """Raise if the sampled optic's mask `valid` (y, x) reaches the border of its grid."""
    if valid[[0, -1]].any() or valid[:, [0, -1]].any():
        raise ValueError(
            f"mask ({type(optic).__name__}) has no outer edge. Combine it with an aperture in a "
            "CompoundAnalyticOptic."
        )


def _warn_of_a_fill(data: Measurement, valid: Array) -> bool:
    """Warn if the `valid` samples seem to include a fill value, and return whether they do.

    In a map, both an outlier and a value that repeats are suspect. Weights repeat wherever the
    aperture is open, so among them only outliers count.
    """
    are_weights = not data.unit and 0 in data.user_fills and data.values.dtype != bool
    if not are_weights:
        return warn_of_a_fill(data, valid)
    return any(report(data, valid, value, OUTLIER) for value in outliers(data, valid))


def _warn_if_nothing_is_masked(data: Measurement, valid: Array) -> None:
    """Warn if all four corners of `valid` ([frame,] y, x) are True, unless `fill` was False.

    A round pupil leaves the corners empty, so such a map was probably never masked.
    """
    if data.is_all_data or not valid[CORNERS].all():
        return
    finding = "has no masked pixel" if valid.all() else "has no masked pixel in its corners"
    warn(
        f"mask {finding}, so the pupil is the circle around the whole array. Pass the value that "
        "marks missing data as fill=, or pass image > threshold for an intensity image. If every "
        "pixel is valid, pass fill=False."
    )
