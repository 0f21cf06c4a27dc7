"""Conversion of a map and an aperture of any type to values and weights at known positions.

`aperture` is the user's argument of that name: an optic, an array, a file or None. A `Layout` gives
the positions, and its `scale` is the pixel size, or None for scattered points. An array optic
stores its own pixels, whereas an analytic optic can be sampled anywhere.

A `Measurement` holds an input's `values`, and its `illumination`: an amplitude or a mask that is
zero where there are no data, or None. `Samples` adds the layout and the fit's `weights`, which
include that illumination and are None if equal. Its `amplitude` is the transmission that the
residual optic will have, and its `stop` is the transmission of an analytic aperture, or None.
"""

from typing import Any, NamedTuple

import numpy as np
import poppy
from poppy.poppy_core import BaseWavefront

from .._checks import inputs
from .._checks.warning import warn
from .._files import maps
from .._measured.arrays import from_array, from_wavefront
from .._measured.measurement import Measurement, as_illumination
from .._measured.not_a_map import check_is_a_map
from .._measured.optics import MapOptic, from_map_optic
from .._numerics.arrays import Array
from .._numerics.geometry.placement import Geometry
from .._poppy import input_optics, sampling
from .._poppy.state import OpticState
from . import from_optics, layouts
from .layouts import Layout, Request


class Samples(NamedTuple):
    """Values and weights as arrays ([frame,] y, x), with scattered points in one row.

    The arrays may be the user's own, so they must not be modified.
    """

    data: Measurement  # its illumination includes an aperture that was given as an array
    layout: Layout
    weights: Array | None  # of the squared residuals; None if all are equal
    amplitude: Array | None = None  # the part of the weights that an optic or a wave gave
    stop: Array | None = None  # the transmission of an analytic aperture
    is_measured: bool = True  # False for a sampled analytic optic, which needs no checks

    @property
    def values(self) -> Array:
        return self.data.values

    def frame(self, index: int) -> "Samples":
        """Return the values and weights of one frame of a cube."""
        weights = self.weights
        if weights is not None and weights.ndim == self.values.ndim:  # else frames share them
            weights = weights[index]
        return Samples(
            self.data._replace(values=self.values[index], illumination=None), self.layout, weights
        )


def measurement(value: Any, name: str) -> Measurement | None:
    """Return the data in the argument `name`, or None for an optic, which must be sampled."""
    if maps.is_file(value):
        return maps.from_argument(value, name)
    if isinstance(value, BaseWavefront):
        return from_wavefront(value, name)
    if isinstance(value, MapOptic):  # an optic from `read_map`, which remembers its data
        return from_map_optic(value, name)
    # The last two are optics too: coefficients on a pupil, and an object that can supply them.
    if isinstance(value, poppy.OpticalElement | OpticState) or input_optics.has_hook(value):
        return None
    return from_array(value, name)


def sample(opd: Any, pupils: Geometry, request: Request) -> Samples:
    """Convert `opd`, which is any input of `fit_wfe`, to samples.

    `opd` is a map or a cube, a file, a wavefront, an optic, a fit, or values at `request.points`.
    `request` holds the other arguments of `fit_wfe`, and the `name` that messages give `opd`. An
    analytic optic is sampled so as to cover `pupils`, the pupil or pupils to be fitted.
    """
    opd = input_optics.optic_of(opd)  # a fit stands for its optic
    request = request._replace(aperture=input_optics.optic_of(request.aperture))
    if request.wavelength is not None:
        request = request._replace(
            wavelength=inputs.length_quantity(request.wavelength, "wavelength")
        )

    # Step 1: the values, and where they lie.
    data = measurement(opd, request.name)  # None for an optic
    mask = mask_of(request.aperture)  # None unless the aperture is an array or a file
    is_measured = True  # if so, the fit is later checked for fill values, wrapping and misplacement
    if request.points is not None:
        data = _checked_for_points(data, mask, request)
        layout = layouts.scattered(request.points, data.values.shape, pupils, request.name)
    elif data is None:
        inputs.refuse("an optic", unit=request.unit)  # raises if a unit was passed
        data, layout = from_optics.optic(opd, mask, pupils, request)
        is_measured = data.is_optic  # true of an array optic, and false of an analytic one
        _warn_of_a_misleading_optic(opd, request.name)
    else:
        check_is_a_map(data)
        layout = layouts.map_layout(_scaled_to_fill_pupil(data, pupils, request), mask, request)

    # Step 2: their unit, and which of them are missing.
    wrapped = inputs.flag(request.wrapped, "wrapped")
    data = data.with_unit(request.unit, request.wavelength, wrapped)
    data = data.with_fill(request.fill)

    # Step 3: the weights.
    wavelength = data.wavelength if request.wavelength is None else request.wavelength
    given = weights_of(
        request.aperture, mask, layout, wavelength, data.name, shapes=(data.values.shape,)
    )
    samples = weighted(data, layout, request.aperture, given)._replace(is_measured=is_measured)
    return samples if layout.scale else in_one_row(samples)


def _warn_of_a_misleading_optic(optic: Any, name: str) -> None:
    """Warn if the OPD of the optic in the argument `name` is not what it does to a beam."""
    if isinstance(optic, poppy.QuadraticLens):
        warn(
            f"{name} is a QuadraticLens, which poppy's Fresnel propagation treats as a special "
            "case. There, the same OPD on any other optic has the opposite effect, so the fit of a "
            "converging lens diverges the beam. In a FresnelOpticalSystem, use -fit.wfe."
        )
    elif not sampling.has_opd(optic):
        warn(
            f"{name} ({type(optic).__name__}) has no OPD in poppy, only a transmission, so all "
            "its coefficients are zero. To use it as a mask, pass it as aperture= beside the "
            "wavefront to fit."
        )


def mask_of(aperture: Any) -> Measurement | None:
    """Return the data of an aperture that is an array or a file, or None for an optic or None."""
    if aperture is None or isinstance(aperture, poppy.OpticalElement):
        return None
    return measurement(aperture, "aperture")


def weights_of(
    aperture: Any,
    mask: Measurement | None,
    layout: Layout,
    wavelength: Any,
    name: str,
    shapes: tuple[tuple[int, ...], ...],
) -> Array | None:
    """Return the nonnegative weights that `aperture` gives the samples, or None if it is None.

    `mask` is the aperture's data if it is an array or a file, and None if it is an optic. An optic
    is sampled at `wavelength`, which may be None. An array must have the layout's shape or one of
    `shapes`, of which the first is that of the data in the argument `name`. If the layout is a crop
    of the frame, the weights are cropped to its `window`. A boolean mask stays boolean, NaN counts
    as zero, and a negative or infinite weight raises.
    """
    if aperture is None:
        return None
    if mask is None:
        sampling.check(aperture, "aperture")
        pixels = sampling.own_pixels(aperture, "aperture")
        if not pixels:  # an analytic optic
            return as_illumination(_transmission(aperture, layout, wavelength))
        if layout.scale is None:
            raise ValueError(
                "aperture is a pixel grid, but the data are at scattered points. Pass a weight for "
                "each point."
            )
        _, amplitude = sampling.sample(aperture, pixels.shape, layout.scale, wavelength, "aperture")
        weights = as_illumination(amplitude)
    elif mask.is_wrapped and mask.illumination is not None:
        # A complex array or a wavefront: `values` is its phase, and `illumination` its amplitude.
        weights = mask.illumination
    elif mask.illumination is not None:  # masked entries get no weight; False keeps the dtype
        weights = np.where(mask.illumination, mask.values, False)
    else:
        weights = mask.values

    if weights.shape not in (layout.shape, *shapes):
        raise ValueError(
            f"aperture has the shape {weights.shape}, but {name} has {shapes[0]}. Pass one weight "
            "for each sample."
        )
    if weights.dtype != bool:
        if (weights < 0).any() or np.isinf(weights).any():
            raise ValueError("aperture must contain finite weights that are not negative.")
        weights = np.where(weights > 0, weights, np.float64(0))  # also promotes to float64
    return weights if layout.window is None else weights[layout.window]


def weighted(data: Measurement, layout: Layout, aperture: Any, given: Array | None) -> Samples:
    """Return the samples whose weights are the data's own illumination times the aperture's.

    `given` holds the aperture's weights, or is None if there is no aperture. The type of `aperture`
    decides what else they affect:

    - An array or a file masks the data. Its weights are no transmission, so `amplitude` omits them.
    - An array optic masks the data, and counts toward `amplitude`.
    - An analytic optic counts toward `amplitude`, and is kept apart as `stop`. The data thus keep
      their own outline, against which the pupil's position is checked later.
    """
    if given is None:
        return Samples(data, layout, data.illumination, amplitude=data.illumination)
    masked = data.masked(given)  # its illumination is the product
    if isinstance(aperture, poppy.OpticalElement):
        if sampling.own_pixels(aperture, "aperture"):  # an array optic
            return Samples(masked, layout, masked.illumination, amplitude=masked.illumination)
        return Samples(data, layout, masked.illumination, amplitude=masked.illumination, stop=given)
    return Samples(masked, layout, masked.illumination, amplitude=data.illumination)


def in_one_row(samples: Samples) -> Samples:
    """Reshape samples at scattered points to ([frame,] 1, point), like a map with one row."""
    shape = samples.values.shape
    frame_axes = len(samples.layout.shape)  # the number of axes within one frame

    def as_row(array: Array | None) -> Any:
        if array is None:
            return None
        if array.ndim <= frame_axes:  # it is the same in every frame
            return np.broadcast_to(array, shape[-frame_axes:]).reshape(1, -1)
        return np.broadcast_to(array, shape).reshape(len(array), 1, -1)

    data = samples.data._replace(
        values=as_row(samples.values), illumination=as_row(samples.data.illumination)
    )
    # The amplitude is dropped, since points have no residual optic.
    return samples._replace(
        data=data, weights=as_row(samples.weights), amplitude=None, stop=as_row(samples.stop)
    )


def _transmission(aperture: Any, layout: Layout, wavelength: Any) -> Array:
    """Return an analytic aperture's amplitude on the layout's pixels or at its points."""
    x, y = layout.x, layout.y
    if layout.scale:
        return sampling.transmission(aperture, x, y, layout.scale, wavelength, "aperture")
    points = (x + 1j * y).ravel()
    return sampling.transmission_at(aperture, points, wavelength, "aperture").reshape(layout.shape)


def _checked_for_points(
    data: Measurement | None, mask: Measurement | None, request: Request
) -> Measurement:
    """Return `data`, or raise if they cannot be combined with the argument `points`.

    `data` is None if the input is an optic. `mask` is the aperture's data if it is an array or a
    file, and otherwise None. Raise for whatever implies or needs a pixel grid: the arguments
    `pixelscale` and `npix`, an optic, a pixel `scale` in either input, or a wrapped phase.
    """
    inputs.refuse("scattered points", pixelscale=request.pixelscale, npix=request.npix)
    if data is None or data.scale or (mask and mask.scale):
        raise ValueError(
            "points applies to an array of values, not to an optic or a map with a pixel scale. "
            "Leave points out."
        )
    if request.wrapped or data.is_wrapped:
        raise ValueError(
            "A wrapped phase or a complex amplitude needs a pixel grid, which shows which values "
            "are neighbors. Pass a map with pixelscale=, or unwrap the phase first."
        )
    return data


def _scaled_to_fill_pupil(data: Measurement, pupils: Geometry, request: Request) -> Measurement:
    """Return `data` with the pixel scale at which the file's pupil fills the one to be fitted.

    This applies only if the format states its pupil's radius in pixels, `data.radius`, the user
    gave no pixel scale, and `pupils` is one centered circle. Otherwise the data are unchanged.
    `data.exit_radius` is the radius in meters of the file's exit pupil, or 0 if it names none.
    """
    if not data.radius or request.pixelscale is not None:
        return data
    if (
        pupils.shape  # a batch
        or pupils.center  # off the axis
        or pupils.region.hexagon
        or pupils.shape_options.axis_ratio != 1  # an ellipse
    ):
        return data
    # A smaller pupil may have been meant as a sub-aperture. The 0.1% allows for a rounded radius.
    if pupils.radius < 0.999 * data.exit_radius:
        warn(
            f"{data.name} was assumed to fill the pupil, although its exit pupil has a radius of "
            f"{data.exit_radius:g} m. Choose the scale with read_map(path, radius=...)."
        )
    return data._replace(scale=pupils.radius / data.radius)
