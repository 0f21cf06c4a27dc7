"""Sampling a poppy optic to get the map for a fit.

An array optic, such as a `FITSOpticalElement`, has pixels of its own. An `OpticState` is an optic's
Zernike coefficients and its pupil. A `Layout` is a grid of pixels `scale` meters wide, and a
`Request` holds the user's arguments, with the `name` by which messages call the optic.
"""

from typing import Any

import astropy.units as u
import numpy as np
import poppy

from .._checks.containment import ROUNDING
from .._checks.warning import warn
from .._measured.measurement import Measurement, as_illumination
from .._measured.optics import from_array_optic
from .._numerics.arrays import Array
from .._numerics.evaluation import grid, segments
from .._numerics.geometry.placement import Geometry
from .._poppy import input_optics, sampling
from .._poppy.state import OpticState
from . import layouts
from .layouts import Layout, Request


def optic(
    input_optic: Any, mask: Measurement | None, pupils: Geometry, request: Request
) -> tuple[Measurement, Layout]:
    """Sample an optic's OPD over `pupils`, and return the map and the layout of its pixels.

    `input_optic` is a poppy optic or an `OpticState`, and `pupils` are those of the fit. `mask` has
    the weights that the user passed as ``aperture=``, or is None if that is absent or an optic.

    There are three cases. Zernike coefficients are evaluated directly, with NaN outside their own
    pupil. An array optic is sampled on its own pixels. Any other optic is sampled through poppy.
    The first and last use the aperture's pixels if it has any, or else a grid around the pupils.
    """
    name, wavelength = request.name, request.wavelength
    require_wavelength(input_optic, request)
    if isinstance(input_optic, poppy.OpticalElement):
        sampling.check(input_optic, name)  # raises unless it has an OPD in a pupil plane
    own_pixels = sampling.own_pixels(input_optic, name)  # None unless it is or has an array optic
    layout = layouts.given_layout(own_pixels, mask, request)  # None if neither has pixels

    # `wfe` is the optic's `OpticState`, or None unless coefficients describe its whole OPD.
    wfe = input_optic
    if not isinstance(input_optic, OpticState):
        wfe = input_optics.read_if_complete(input_optic, wavelength, name)
    if not wfe:  # warn that any custom `get_phasor` is ignored, as reading coefficients does
        input_optics.warn_of_own_phasor(input_optic)

    # Coefficients are evaluated directly, and only around the pupils. `is_exact` is False only for
    # poppy's hexikes, which poppy orthogonalizes on each grid, and so must sample itself.
    if wfe and input_optics.is_exact(input_optic):
        layout = layout or layouts.around_pupils(pupils, span=0, request=request, is_cropped=True)
        layout = layout.around(pupils)  # crops the aperture's pixels too
        return Measurement(name, _evaluate_on(wfe, layout), wfe.coefficients.unit), layout

    # An array optic is sampled on its own pixels.
    if own_pixels:
        assert layout
        assert layout.scale
        warn_if_chromatic(input_optic, own_pixels.shape, layout.scale * layout.shape[0], request)
        return from_array_optic(input_optic, layout.shape, layout.scale, wavelength, name), layout

    # Any other optic is sampled on a grid `span` meters wide, and then cropped to the layout.
    warn_if_chromatic(input_optic, None, max(sampling.width(input_optic), pupils.width), request)
    layout, span = layouts.for_sampling(input_optic, layout, pupils, request)
    assert layout.scale
    opd, amplitude = sampling.sample_within(
        input_optic, layout.shape, layout.scale, span, wavelength, name
    )
    if wfe:  # poppy's own hexikes, which have no data outside their hexagon either
        opd = np.where(np.isnan(_evaluate_on(wfe, layout)), np.nan, opd)
    return Measurement(name, opd, u.m, illumination=as_illumination(amplitude)), layout


def require_wavelength(input_optic: Any, request: Request) -> None:
    """Raise if the optic is known to depend on wavelength, and the user gave none."""
    if request.wavelength is None and input_optics.is_chromatic(input_optic):
        raise ValueError(
            f"{request.name} depends on wavelength. Pass wavelength=, such as 1 * u.um."
        )


def warn_if_chromatic(
    input_optic: Any, shape: tuple[int, ...] | None, span: float, request: Request
) -> None:
    """Warn if the optic's OPD depends on wavelength, and the user gave none.

    The optic is tested on a grid that is `span` meters wide. `shape` is that of an array optic's
    own pixels, or None for an analytic optic.
    """
    if request.wavelength is None and sampling.changes_with_wavelength(input_optic, shape, span):
        warn(f"{request.name} depends on wavelength, and was evaluated at 1 µm. Pass wavelength=.")


def _evaluate_on(wfe: OpticState, layout: Layout) -> Array:
    """Evaluate an optic's coefficients on the layout (y, x), with NaN outside its pupil."""
    if wfe.pupil.shape:
        return segments.frame(wfe.coefficients.value, wfe.pupil, layout.x, layout.y, ROUNDING)
    tiling = grid.Tiling.over(wfe.pupil, layout.x, layout.y, ROUNDING)
    return np.where(tiling.inside, tiling.evaluate(wfe.coefficients.value), np.nan)
