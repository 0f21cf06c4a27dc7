"""The RMS and the peak-to-valley of an `ApertureTransform`, from its OPD at points.

By default those points are the pixels of the finest map in its input, however that map is rotated
or scaled. Interpolating between the pixels would smooth away part of their variance.

A `Request` holds the statistic's `wavelength`, `aperture`, `pixelscale` and `npix`, each None if
not given, and the optic's `name` for messages. Two types describe a grid. A `Layout` has axes x and
y, a shape and a pixel size, as a fit needs. A `Lattice` may also be rotated or skewed: it has the
pixels' centers x and y, and the steps to the next column and row, as x + iy. Its `inverse()` is the
affine transform from the plane to its indices, as (origin, image of an x step, image of a y step).
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._checks import inputs, limits
from .._fitting import from_optics, layouts, solving
from .._fitting.layouts import Layout, Request
from .._fitting.parts import parts_of
from .._fitting.samples import Samples, mask_of, weights_of
from .._measured.measurement import Measurement
from .._numerics.arrays import Array
from .._numerics.geometry.lattice import Lattice
from .._numerics.geometry.placement import Geometry
from .._numerics.zernike.modes import order_of
from .._poppy import input_optics, sampling
from .._poppy.classes import is_ours, is_poppys
from .._poppy.points import Points
from . import resampling
from .resampling import Resampler

_FEWEST = 128  # points across the pupil. With fewer, its jagged edge changes an RMS by over 0.3%.


class Statistics(NamedTuple):
    """The statistics of a wavefront in nanometers, after the removed modes are subtracted."""

    rms: float
    peak_to_valley: float
    removed: Array  # the Noll coefficients that were subtracted, on the optic's pupil


def measure(optic: Any, request: Request, removed: tuple[int, ...]) -> Statistics:
    """Measure an `ApertureTransform`, in nanometers, where its pupil transmits light.

    The modes in `removed`, which are zero-based Noll indices, are fitted and subtracted first. The
    result has the RMS, the peak-to-valley, and the Noll coefficients of those modes.
    """
    samples, pupil = _sample(optic, request)
    # Piston is always fitted, since the RMS is about the mean. It is reported only if removed.
    fitted = np.union1d(removed, 0).astype(int)
    nterms = fitted[-1] + 1
    order = order_of(nterms)
    limits.check_fit_order(order, "remove", pupil.region.hexagon)
    # The one pupil's samples. Its `valid` masks those inside with data and light, `size` counts
    # them, and `mean_square` averages over them with their weights.
    (part,) = parts_of(samples, pupil, order)
    if not part.size:
        raise ValueError(
            f"The optic has no data, or transmits nothing, within {optic.pupil}. Check the center "
            "and the size of its pupil, and of any aperture."
        )
    task = solving.Task(columns=fitted, name="the optic", advice="Remove fewer modes.")
    solution = solving.solve(part, task, "the pupil")
    coefficients = np.zeros(nterms)
    coefficients[fitted] = solution.coefficients * np.isin(fitted, removed)
    rms = math.sqrt(part.mean_square(solution.residual))
    return Statistics(rms, float(np.ptp(solution.residual[part.valid])), coefficients)


def wavelength_for(optic: Any, request: Request) -> u.Quantity:
    """Return the wavelength in `request`, or else poppy's default of 1 µm.

    Without a wavelength, this raises if the optic is known to depend on it, and warns if only
    sampling shows that.
    """
    if request.wavelength is not None:
        return inputs.length_quantity(request.wavelength, "wavelength")
    from_optics.require_wavelength(optic, request)
    # `is_chromatic` knows only poppy's and our own optics. If a part or an input has a user's
    # `get_opd`, then sample the optic over its width, as an analytic one (`shape=None`).
    methods = (part.get_opd for part in sampling.with_inputs(optic))
    if not all(is_ours(method) or is_poppys(method) for method in methods):
        from_optics.warn_if_chromatic(
            optic, shape=None, span=sampling.width(optic), request=request
        )
    return 1 * u.um


def _sample(optic: Any, request: Request) -> tuple[Samples, Geometry]:
    """Sample an `ApertureTransform` at points, for the arguments of `rms` in `request`.

    Return its OPD in nanometers with the weights, and its pupil. Both are in the plane of the beam,
    or else in the pixel indices of the finest map, if the points are that map's pixels.
    """
    wavelength = wavelength_for(optic, request)
    aperture = input_optics.optic_of(request.aperture)  # a fit stands for its optic
    request = request._replace(aperture=aperture)
    pupil = optic._read_geometry().pupil  # noqa: SLF001

    # Step 1: the points. The user chooses a grid in the beam with npix, pixelscale or an aperture
    # that has pixels. Failing that, use the finest map's pixels, or else a default grid.
    mask = mask_of(aperture)  # the data of an array or a file, and otherwise None
    layout = layouts.given_layout(pixels=None, mask=mask, request=request)  # the aperture's or None
    finest = min(_map_grids(optic), key=lambda grid: abs(grid.area), default=None)
    is_users_grid = bool(layout) or request.npix is not None or request.pixelscale is not None
    if finest and not is_users_grid:
        layout, pupil, pixels = _on_a_map(finest, pupil)
    else:
        # With a span of 0, the grid covers only the pupil, however wide the optic is.
        layout = layout or layouts.around_pupils(pupil, span=0, request=request)
        assert layout.scale  # only scattered points have none
        pixels = Lattice(layout.x[None], layout.y[:, None], layout.scale, 1j * layout.scale)

    # Step 2: the values at the pixels' centers, and their weights.
    points = Points(pixels, wavelength, supersample=1)
    opd, transmission = resampling.evaluate(optic, resampling.BOTH, points).values()
    weights = np.abs(transmission)
    if aperture is not None and is_users_grid:
        allowed_shapes = (layout.shape,)  # for an aperture that is an array
        weights *= weights_of(aperture, mask, layout, wavelength, request.name, allowed_shapes)
    elif aperture is not None:
        # The aperture is analytic. `layout` may be in a map's indices, so evaluate it on `points`.
        sampling.check(aperture, "aperture")
        (light,) = resampling.evaluate(aperture, ["get_transmission"], points).values()
        weights *= np.abs(light)
    return Samples(Measurement(request.name, 1e9 * opd, u.nm), layout, weights), pupil


def _map_grids(optic: Any) -> Iterator[Lattice]:
    """Yield pixel (0, 0) of each map in an optic or its input, in the plane of that optic.

    Each is a lattice of one pixel, in meters, whose steps determine the rest of the map's grid.
    """
    pixels = sampling.own_pixels(optic, "the optic")  # None unless it is or holds an array optic
    if pixels and pixels.scale:
        # The map is centered on the axis, so the first of n pixels lies at (1 - n) / 2 pixels. A
        # lattice needs 2-D coordinates, here of shape (1, 1).
        y, x = (1 - np.reshape(pixels.shape, (2, 1, 1))) / 2 * pixels.scale
        yield Lattice(x, y, pixels.scale, 1j * pixels.scale)
    for part in sampling.parts(optic):
        if isinstance(part, Resampler):  # an ApertureTransform, whose input is in another plane
            # Where a unit pixel of the beam lands on the input defines the affine transform between
            # the planes. Its inverse brings the input's grids into the beam.
            unit_pixel_on_input = part._on_input(Lattice.unit())  # noqa: SLF001
            to_beam = unit_pixel_on_input.inverse()
            for grid in _map_grids(input_optics.optic_of(part.source)):
                yield grid.mapped(*to_beam)


def _on_a_map(first_pixel: Lattice, pupil: Geometry) -> tuple[Layout, Geometry, Lattice]:
    """Choose a square of a map's pixels that covers the pupil.

    `first_pixel` is the map's pixel (0, 0), whose steps define the whole grid. Like `pupil`, it is
    in the plane of the beam. Return the square's layout and the pupil, both in the map's indices,
    and then the same square in the beam. A coarse map is subdivided despite the smoothing, because
    the pupil's jagged edge would bias the RMS.
    """
    origin, along_x, along_y = first_pixel.inverse()
    # The pupil's center and the ends of its x and y axes, as column + i row on the map.
    center, right, up = (
        origin + z.real * along_x + z.imag * along_y
        for z in pupil.affine.forward(np.array([0, 1, 1j])).tolist()
    )
    on_map = Geometry.of_affine(center, right - center, up - center, pupil.region)
    semi_major = on_map.radius  # `of_affine` always gives an `axis_ratio` of at most 1
    minor_axis = 2 * semi_major * on_map.shape_options.axis_ratio
    # Divide each pixel evenly, so that at least `_FEWEST` points span the minor axis.
    step = 1 / math.ceil(_FEWEST / minor_axis)
    half = math.ceil(semi_major / step) + 1  # one more, since the center is rounded below
    limits.check_grid(2 * half + 1, 2 * half + 1)
    x, y = (
        step * (round(c / step) + np.arange(-half, half + 1)) for c in (center.real, center.imag)
    )
    square_in_beam = first_pixel.part(x, y, step)  # the grid at these fractional indices
    return Layout(x, y, (len(y), len(x)), step), on_map, square_in_beam
