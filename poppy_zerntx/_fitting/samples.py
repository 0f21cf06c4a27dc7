"""A user's map and aperture, in whatever form, as values and weights at known places."""

import math
import warnings
from copy import deepcopy
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
import poppy

from .._checks import inputs, limits, units
from .._checks.containment import ROUNDING
from .._checks.warning import warn
from .._numerics.arrays import Array
from .._numerics.drawing import grid, segments
from .._numerics.drawing.grid import Tiling
from .._numerics.geometry.placement import Geometry, Pose
from .._poppy import sources
from .._poppy.grids import Probe, axes, on_grid
from .._poppy.sources import Reading
from .images import Image, image, pixel_size

_NPIX, _MOST_NPIX = 512, 4096  # by default: across the pupil, and across poppy's whole grid


class Samples(NamedTuple):
    """x and y are as in `mosaic`; scattered points make one row. Arrays may be the user's own."""

    values: Array  # NaN where there are no data
    unit: u.UnitBase
    weights: Array | None  # NaN counts as zero
    x: Array
    y: Array
    shape: tuple[int, ...]  # as the user sees them
    is_bare: bool = False  # whether they are a user's pixels, given with no aperture


def sample(
    opd: Any,
    pupils: Geometry,
    aperture: Any = None,
    pixelscale: Any = None,
    points: Any = None,
    npix: Any = None,
    wavelength: Any = None,
    unit: Any = None,
) -> Samples:
    """The arguments are those of `fit_wfe`. An analytic optic is sampled to cover `pupils`."""
    opd, aperture = sources.unwrapped(opd), sources.unwrapped(aperture)
    if wavelength is not None:
        wavelength = inputs.length_quantity(wavelength, "wavelength")
    data = None if isinstance(opd, Reading) else image(opd, "opd")
    lit = None if aperture is None else image(aperture, "aperture")
    if points is not None:
        inputs.refuse("scattered points", pixelscale=pixelscale, npix=npix)
        return _scattered(data, aperture, lit, points, wavelength, unit)

    shape, scale = _grid(data, lit, pupils, pixelscale, npix)
    is_drawn = data is None or (aperture is not None and lit is None)
    wave = on_grid(shape, scale, wavelength) if is_drawn else None
    is_bare = aperture is None and not is_drawn
    if data is None:
        inputs.refuse("an optic", unit=unit)
        data = _drawn(opd, wave, wavelength)
    values, its_unit = _lengths(data, unit, wavelength)
    weights = None if aperture is None else _weights(aperture, lit, wave, shape)
    if data.amplitude is not None:
        own = np.maximum(data.amplitude, 0)  # poppy's interpolation leaves slightly negative ones
        weights = own if weights is None else weights * own
    return Samples(values, its_unit, weights, *axes(shape, scale), shape, is_bare)


def _grid(
    data: Image | None, lit: Image | None, pupils: Geometry, pixelscale: Any, npix: Any
) -> tuple[tuple[int, ...], float]:
    """The shape and the pixel size: those of the map or the aperture, if either has pixels."""
    scales = {} if pixelscale is None else {"pixelscale": pixel_size(pixelscale)}
    images = {name: each for name, each in (("opd", data), ("aperture", lit)) if each}
    for name, each in images.items():
        if each.values.ndim != 2 or not each.values.size:
            raise ValueError(
                f"{name} must be a 2-D map, not of shape {each.values.shape}. Pass one plane of a "
                "cube, or points= with scattered values."
            )
        scales |= {name: each.scale} if each.scale else {}
    if scales and not math.isclose(min(scales.values()), max(scales.values()), rel_tol=1e-4):
        found = ", ".join(f"{name} {scale:g} m" for name, scale in scales.items())
        raise ValueError(f"These pixel sizes contradict each other: {found}. Resample or omit one.")
    scale = scales.get("opd") or next(iter(scales.values()), None)
    if scale or images:
        inputs.refuse("a map whose pixels are already set", npix=npix)
    if images:
        name, first = next(iter(images.items()))
        if scale is None:
            raise ValueError(f"{name} does not say how large its pixels are. Pass pixelscale=.")
        return first.values.shape, scale

    # Some of poppy's optics draw properly only on a grid that is centred on the axis.
    if scale is None:
        scale = pupils.extent / inputs.whole(_NPIX if npix is None else npix, "npix")
        scale = max(scale, pupils.width / _MOST_NPIX) if npix is None else scale
        if npix is None and (across := pupils.extent / scale) < _NPIX / 4:
            warn(
                f"The pupil is so far off the axis that poppy's grid has only {across:.0f} pixels "
                "across it. Pass npix= to confirm or change that."
            )
    size = math.ceil(pupils.width / scale - 1e-9)
    limits.check_size((size, size), "Use a smaller npix, or larger pixels.")
    return (size, size), scale


def _drawn(optic: Any, wave: Any, wavelength: Any) -> Image:
    """Zernike terms are drawn by us, and are no data outside their region. poppy draws the rest."""
    if wavelength is None and sources.is_chromatic(optic):
        raise ValueError("opd depends on wavelength. Pass wavelength=, such as 1 * u.um.")
    wfe = optic if isinstance(optic, Reading) else _reading(optic, wavelength)
    if wfe is None:
        values = np.broadcast_to(optic.get_opd(wave), wave.shape).astype(float)
        return Image(values, u.m, None, np.abs(optic.get_transmission(wave)) + np.zeros(wave.shape))
    x, y = axes(wave.shape, pixel_size(wave.pixelscale))
    if wfe.pupil.shape:
        values = segments.frame(wfe.terms.value, wfe.pupil, x, y, ROUNDING)
    else:
        pose = Pose.over(wfe.pupil, ROUNDING)
        tiling = Tiling(pose, x, y, grid.mask(pose, x, y))
        values = np.where(tiling.inside, tiling.draw(wfe.terms.value), np.nan)
    return Image(values, wfe.terms.unit)


def _reading(optic: Any, wavelength: Any) -> Reading | None:
    """An optic's terms, if they describe all that it draws."""
    try:
        layout = sources.read(optic, with_terms=False, segmented=True)
        sources.check_mask(layout, layout.pupil)
    except (TypeError, ValueError):
        return None
    return sources.read(optic, wavelength, name="opd", segmented=True)


def _scattered(
    data: Image | None, aperture: Any, lit: Image | None, points: Any, wavelength: Any, unit: Any
) -> Samples:
    if data is None or data.scale or (lit and lit.scale):
        raise ValueError("points goes with an array of values, not with pixels. Leave points out.")
    z, shape = np.asarray(inputs.pair(points, "points", u.m)), data.values.shape
    if z.shape != shape:
        raise ValueError(
            f"points must have the shape {(*shape, 2)}, a pair (x, y) for each value of opd, not "
            f"{(*z.shape, 2)}."
        )
    values, its_unit = _lengths(data, unit, wavelength)
    z, weights = z.reshape(1, -1), None
    if lit:
        weights = _weights(aperture, lit, None, shape).reshape(1, -1)
    elif aperture is not None:
        side = math.isqrt(z.size) + 2  # poppy's optics expect a square
        with warnings.catch_warnings(action="ignore"):  # poppy's, about grey pixels off a grid
            probe = Probe(np.resize(z, (side, side)), 1e-6 * (np.abs(z).max(initial=0) or 1))
            weights = _weights(aperture, None, probe, probe.shape).reshape(1, -1)[:, : z.size]
    return Samples(values.reshape(1, -1), its_unit, weights, z.real, z.imag, shape)


def _lengths(data: Image, unit: Any, wavelength: Any) -> tuple[Array, u.UnitBase]:
    """The values and their unit of length."""
    own, told = (
        None if x is None else units.checked(x, name, phase=True)
        for x, name in ((data.unit, "the unit of opd"), (unit, "unit"))
    )
    if own is None and told is None:
        raise u.UnitsError("opd has no unit. Multiply it by one, or pass unit=, such as u.nm.")
    if own is not None and told is not None and own != told:
        raise ValueError(f"unit={told} contradicts opd, which is in {own}. Leave unit out.")
    size = units.size(own or told, wavelength)
    return data.values if size.value == 1 else data.values * size.value, size.unit


def _weights(aperture: Any, lit: Image | None, wave: Any, shape: tuple[int, ...]) -> Array:
    if lit is None:
        if not isinstance(aperture, poppy.OpticalElement):
            raise TypeError(f"aperture must be a poppy optic or an array, not {aperture!r:.60}.")
        # poppy's optics keep what they last drew, and a mirror would use it again.
        return np.abs(deepcopy(aperture).get_transmission(wave)) + np.zeros(shape)
    weights = lit.values if lit.amplitude is None else np.maximum(lit.amplitude, 0)
    if weights.shape != shape:
        raise ValueError(
            f"aperture has the shape {weights.shape} and opd {shape}. Give one weight a sample."
        )
    if weights.dtype != bool and ((weights < 0).any() or np.isinf(weights).any()):
        raise ValueError("aperture must hold finite weights that are not negative.")
    return weights
