"""A user's map and aperture, in whatever form, as values and weights at known places."""

from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
import poppy
from poppy.poppy_core import BaseWavefront

from .._checks import inputs, limits
from .._checks.containment import ROUNDING
from .._checks.warning import warn
from .._numerics.arrays import Array
from .._numerics.drawing import grid, segments
from .._numerics.geometry.placement import Geometry
from .._poppy import asking, sources
from .._poppy.grids import overrides
from .._poppy.sources import Reading
from . import layouts
from .images import Image, image, of_array
from .layouts import Layout, Request

_DUST = 1e-13  # an amplitude below this share of the largest is what interpolation leaves of a zero


class Samples(NamedTuple):
    """The arrays are ([frame,] y, x), and may be the user's own."""

    values: Array  # NaN where there are no data
    size: u.Quantity  # the length of one unit of the values
    weights: Array | None
    layout: Layout
    amplitude: Array | None = None  # the part of the weights that an optic or a wave gave
    measured: Image | None = None  # the user's data; None if an analytic optic was drawn
    wave: float | None = None  # one wave in the values' unit, if they are a phase or wrapped
    wrapped: bool = False

    def frame(self, index: int) -> "Samples":
        weights = self.weights
        if weights is not None and weights.ndim != 2:
            weights = weights[index]
        return self._replace(values=self.values[index], weights=weights)


def sample(opd: Any, pupils: Geometry, request: Request) -> Samples:
    """An analytic optic is sampled to cover `pupils`."""
    opd, name = sources.unwrapped(opd), request.name
    wavelength = request.wavelength
    if wavelength is not None:
        wavelength = inputs.length_quantity(wavelength, "wavelength")
    request = request._replace(aperture=sources.unwrapped(request.aperture), wavelength=wavelength)

    # Step 1: the values, and where they lie.
    data = None if isinstance(opd, Reading) else image(opd, name)
    mask = None if request.aperture is None else image(request.aperture, "aperture")
    is_measured = data is not None
    if request.points is not None:
        data, layout = _scattered(data, mask, request)
    elif data is None:
        inputs.refuse("an optic", unit=request.unit)
        data, layout, is_measured = _drawn(opd, mask, pupils, request)
    else:
        layout = layouts.map_layout(_filling(data, pupils, request), mask, request)

    # Step 2: their unit, and which of them are no data.
    size, phase = data.size(request.unit, wavelength, name)
    wavelength = data.settled(wavelength, name)
    if getattr(opd, "_opd_in_radians", False):
        phase = wavelength
    wrapped = inputs.flag(request.wrapped, "wrapped") or isinstance(opd, BaseWavefront)
    if wrapped and wavelength is None:
        raise ValueError("wrapped=True needs the length of a wave. Pass wavelength=.")
    wave = wavelength if wrapped else phase
    data = data.without(request.fill, size)

    # Step 3: the weights.
    own = None if data.amplitude is None else dusted(data.amplitude)
    given = weights_of(request.aperture, mask, layout, wavelength, name, data.values.shape)
    weights = _times(own, given)
    amplitude = weights if mask is None else own
    values = data.values
    if layout.scale is None:  # scattered points make one row
        frames = values.shape[: values.ndim - len(layout.shape)]
        values = values.reshape(*frames, 1, -1)
        if weights is not None:
            weights = np.broadcast_to(weights, data.values.shape).reshape(values.shape)
    return Samples(
        values,
        size,
        weights,
        layout,
        amplitude,
        data._replace(values=values, unit=data.unit or request.unit) if is_measured else None,
        None if wave is None else float((wave / size).to_value(u.one)),
        wrapped,
    )


def weights_of(
    aperture: Any,
    mask: Image | None,
    layout: Layout,
    wavelength: Any,
    name: str,
    shape: tuple[int, ...],
) -> Array | None:
    """The weights that `aperture` gives to values of this shape. `mask` is its image, if any."""
    if aperture is None:
        return None
    if mask is None:
        asking.check(aperture, "aperture")
        if not (pixels := asking.own_pixels(aperture, "aperture")):
            return dusted(_transmission(aperture, layout, wavelength))
        if layout.scale is None:
            raise ValueError("aperture has pixels, which points do not. Give a weight for each.")
        weights = dusted(asking.draw(aperture, pixels[0], layout.scale, wavelength, "aperture")[1])
    elif isinstance(aperture, BaseWavefront):
        weights = dusted(np.abs(aperture.wavefront))
    else:
        weights = (
            mask.values if mask.amplitude is None else np.where(mask.amplitude, mask.values, False)
        )
    if weights.shape not in (layout.shape, shape):
        raise ValueError(
            f"aperture has the shape {weights.shape} and {name} {shape}. Give one weight a sample."
        )
    if weights.dtype != bool:
        if (weights < 0).any() or np.isinf(weights).any():
            raise ValueError("aperture must hold finite weights that are not negative.")
        weights = np.where(weights > 0, weights, np.float64(0))  # NaN counts as zero
    return weights if layout.window is None else weights[layout.window]


def _transmission(aperture: Any, layout: Layout, wavelength: Any) -> Array:
    if layout.scale:
        return asking.transmission(
            aperture, layout.x, layout.y, layout.scale, wavelength, "aperture"
        )
    z = (layout.x + 1j * layout.y).ravel()
    return asking.transmission_at(aperture, z, wavelength, "aperture").reshape(layout.shape)


def _scattered(data: Image | None, mask: Image | None, request: Request) -> tuple[Image, Layout]:
    inputs.refuse("scattered points", pixelscale=request.pixelscale, npix=request.npix)
    if data is None or data.scale or (mask and mask.scale):
        raise ValueError("points goes with an array of values, not with pixels. Leave points out.")
    if request.wrapped:
        raise ValueError("wrapped=True needs pixels, to know which values are neighbours.")
    return data, layouts.scattered(request.points, data.values.shape, request.name)


def _filling(data: Image, pupils: Geometry, request: Request) -> Image:
    """A map whose format fixes its pupil gets the scale at which it fills a round, centred one."""
    is_round = (
        not (pupils.shape or pupils.center or pupils.region.hexagon) and pupils.form.axis_ratio == 1
    )
    if not (data.radius and is_round and request.pixelscale is None):
        return data
    if pupils.radius < 0.999 * data.exit_radius:
        warn(
            f"{request.name} was taken to fill the pupil, though its exit pupil has a radius of "
            f"{data.exit_radius:g} m. Say which is meant with read_map(path, radius=...)."
        )
    return data._replace(scale=pupils.radius / data.radius)


def _drawn(
    optic: Any, mask: Image | None, pupils: Geometry, request: Request
) -> tuple[Image, Layout, bool]:
    """An optic's OPD, its layout, and whether the optic is an array of data."""
    name, wavelength = request.name, request.wavelength
    if wavelength is None and sources.is_chromatic(optic):
        raise ValueError(f"{name} depends on wavelength. Pass wavelength=, such as 1 * u.um.")
    if isinstance(optic, poppy.OpticalElement):
        asking.check(optic, name)
    own = asking.own_pixels(optic, name)
    layout = layouts.given_layout({name: own} if own else {}, mask, request)
    wfe = optic if isinstance(optic, Reading) else sources.drawn_terms(optic, wavelength, name)
    if wfe and sources.is_exact(optic):
        layout = (layout or layouts.around_pupils(pupils, 0, request)).around(pupils)
        limits.check_size((len(layout.y), len(layout.x)), layouts.FEWER_PIXELS)
        return Image(_terms_on(wfe, layout), wfe.terms.unit), layout, False

    trial = layout.scale * layout.shape[0] if own else max(asking.width(optic), pupils.width)
    if wavelength is None and asking.changes_with_wavelength(optic, own and own[0], trial):
        warn(f"{name} depends on wavelength, and was drawn at 1 µm. Pass wavelength=.")
    if own:
        return _array_optic(optic, layout, request), layout, True
    layout, span = layouts.for_drawing(optic, layout, pupils, request)
    limits.check_size(layout.shape, layouts.FEWER_PIXELS)
    opd, amplitude = asking.draw_within(
        optic, layout.shape, layout.scale or 0, span, wavelength, name
    )
    if wfe:
        opd = np.where(np.isnan(_terms_on(wfe, layout)), np.nan, opd)
    return Image(opd, u.m, amplitude=amplitude), layout, False


def _array_optic(optic: Any, layout: Layout, request: Request) -> Image:
    assert layout.scale
    opd, amplitude = asking.draw(
        optic, layout.shape, layout.scale, request.wavelength, request.name
    )
    unit = u.m
    if not overrides(optic, poppy.OpticalElement, "get_opd"):  # which drops a unit and a mask
        stored = of_array(optic.opd, request.name)
        unit, amplitude = (
            stored.unit or unit,
            amplitude if stored.amplitude is None else amplitude * stored.amplitude,
        )
    dust = _DUST * float(np.abs(opd).max(where=np.isfinite(opd), initial=0))
    return Image(opd, unit, amplitude=amplitude, dust=dust)


def _terms_on(wfe: Reading, layout: Layout) -> Array:
    """Zernike terms are drawn by us, and are no data outside their region."""
    x, y = layout.x, layout.y
    if wfe.pupil.shape:
        return segments.frame(wfe.terms.value, wfe.pupil, x, y, ROUNDING)
    tiling = grid.Tiling.over(wfe.pupil, x, y, ROUNDING)
    return np.where(tiling.inside, tiling.draw(wfe.terms.value), np.nan)


def dusted(weights: Array) -> Array:
    """An optic's or a wave's amplitude, with zeros in place of interpolation's dust."""
    if weights.dtype == bool:
        return weights
    return np.where(
        weights > _DUST * np.fmax.reduce(weights, None, initial=0), weights, np.float64(0)
    )


def _times(one: Array | None, other: Array | None) -> Array | None:
    return one if other is None else other if one is None else one * other
