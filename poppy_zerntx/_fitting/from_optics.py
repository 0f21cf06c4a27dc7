"""Sampling a poppy optic to get the map for a fit."""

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
    source: Any, mask: Measurement | None, pupils: Geometry, request: Request
) -> tuple[Measurement, Layout]:
    """Return an optic's OPD and its layout. `mask` is the aperture's data, if any."""
    name, wavelength = request.name, request.wavelength
    if wavelength is None and input_optics.is_chromatic(source):
        raise ValueError(f"{name} depends on wavelength. Pass wavelength=, such as 1 * u.um.")
    if isinstance(source, poppy.OpticalElement):
        sampling.check(source, name)
    own_pixels = sampling.own_pixels(source, name)
    layout = layouts.given_layout(own_pixels, mask, request)

    # An optic with Zernike coefficients is evaluated directly, and only around the pupils.
    wfe = source
    if not isinstance(source, OpticState):
        wfe = input_optics.read_if_complete(source, wavelength, name)
    if not wfe:  # `read` has warned otherwise
        input_optics.warn_of_own_phasor(source)
    if wfe and input_optics.is_exact(source):
        layout = layout or layouts.around_pupils(pupils, 0, request, is_cropped=True)
        layout = layout.around(pupils)
        return Measurement(name, _evaluate_on(wfe, layout), wfe.coefficients.unit), layout

    # An array optic is sampled on its own pixels.
    if own_pixels:
        assert layout
        assert layout.scale
        warn_if_chromatic(source, own_pixels.shape, layout.scale * layout.shape[0], request)
        return from_array_optic(source, layout.shape, layout.scale, wavelength, name), layout

    # Any other optic is sampled on a grid that contains all of it.
    warn_if_chromatic(source, None, max(sampling.width(source), pupils.width), request)
    layout, span = layouts.for_sampling(source, layout, pupils, request)
    assert layout.scale
    opd, amplitude = sampling.sample_within(
        source, layout.shape, layout.scale, span, wavelength, name
    )
    if wfe:  # poppy's own hexikes, which have no data outside their hexagon either
        opd = np.where(np.isnan(_evaluate_on(wfe, layout)), np.nan, opd)
    return Measurement(name, opd, u.m, illumination=as_illumination(amplitude)), layout


def warn_if_chromatic(
    source: Any, shape: tuple[int, ...] | None, span: float, request: Request
) -> None:
    if request.wavelength is None and sampling.changes_with_wavelength(source, shape, span):
        warn(f"{request.name} depends on wavelength, and was evaluated at 1 µm. Pass wavelength=.")


def _evaluate_on(wfe: OpticState, layout: Layout) -> Array:
    """Evaluate an optic's coefficients, with NaN outside their region."""
    if wfe.pupil.shape:
        return segments.frame(wfe.coefficients.value, wfe.pupil, layout.x, layout.y, ROUNDING)
    tiling = grid.Tiling.over(wfe.pupil, layout.x, layout.y, ROUNDING)
    return np.where(tiling.inside, tiling.evaluate(wfe.coefficients.value), np.nan)
