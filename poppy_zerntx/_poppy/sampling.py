"""Sample the OPD and the transmission of any poppy optic.

A copy of the optic is evaluated with `get_opd` and `get_transmission` on a square grid that
contains all of it, and the result is cropped to the pixels that are needed. An array optic is
sampled on its own pixels.

Throughout, `scale` is the size of a pixel in meters, a `wavelength` of None means poppy's default
of 1 µm, and `name` is what errors call the optic, such as "aperture".

The `parts` of an optic are itself and the optics nested in it. A `PlacedOptic` is one of this
package's own optics, which knows its pupil and can be evaluated on any grid. A `Window` is a
wavefront with given coordinates, which need not be centered. `overrides(optic, base, *methods)`
says whether the optic replaces any of those methods of `base`. `call` and `_sampled` turn any
failure of an optic into a ValueError, and `quietly` hides numpy's warnings and this package's.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from copy import copy, deepcopy
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
import poppy
from poppy.poppy_core import PlaneType

from .._checks import inputs
from .._checks.gpu import to_host
from .._checks.warning import quietly
from .._numerics.arrays import Array
from .._types import Number
from .classes import is_ours
from .grids import PointSamples, Window, axes, on_grid, overrides, pixel_size
from .placement import placement_of
from .state import PlacedOptic

_TRIAL = 96  # pixels across a small grid that probes how an optic behaves
_FINE = 1024  # pixels across the grid on which scattered points are interpolated
_PLAIN_PHASORS = poppy.OpticalElement.get_phasor, poppy.AnalyticOpticalElement.get_phasor
_SCREENS = poppy.StatisticalPSDWFE, poppy.PowerSpectrumWFE, poppy.KolmogorovWFE
# poppy's continuous mirror uses warnings.catch_warnings, which two threads must not enter at once.
_MIRROR_LOCK = threading.RLock()


def check(optic: Any, name: str) -> None:
    """Raise for a non-optic, an image-plane optic, or one that defines only `get_phasor`.

    The last would be sampled as blank, since its inherited OPD and transmission ignore its phasor.
    """
    if not isinstance(optic, poppy.OpticalElement):
        raise TypeError(f"{name} must be a poppy optic or an array, not {optic!r:.60}.")
    check_plane(optic, name)
    base = poppy.AnalyticOpticalElement if _is_analytic(optic) else poppy.OpticalElement
    # An OPD or a transmission comes from the optic's own methods, or from stored arrays.
    has_values = overrides(optic, base, "get_opd", "get_transmission") or own_pixels(optic, name)
    if overrides(optic, base, "get_phasor") and not has_values:
        raise ValueError(
            f"{name} ({type(optic).__name__}) defines only get_phasor, and has no OPD or "
            "transmission. Pass an optic with get_opd and get_transmission."
        )


def check_plane(optic: poppy.OpticalElement, name: str) -> None:
    """Raise for an optic of an image plane."""
    if optic.planetype in (PlaneType.image, PlaneType.detector):
        raise ValueError(
            f"{name} is an image-plane optic, whose pixel scale is an angle. If it belongs in a "
            "pupil plane, create it with planetype=poppy.poppy_core.PlaneType.pupil."
        )


class Pixels(NamedTuple):
    """The pixel grid of an array."""

    shape: tuple[int, ...]
    scale: float | None  # meters per pixel, if known
    scale_hint: str = ""  # advice for the user if the scale is unknown


def has_opd(optic: poppy.OpticalElement) -> bool:
    """Return False for an analytic optic that defines only a transmission."""
    return not _is_analytic(optic) or overrides(optic, poppy.AnalyticOpticalElement, "get_opd")


def has_own_phasor(optic: object) -> bool:
    """Return whether an optic's `get_phasor` may do more than combine its OPD and transmission."""
    method = getattr(optic, "get_phasor", None)
    if method is None or is_ours(method):
        return False
    return getattr(method, "__func__", None) not in _PLAIN_PHASORS


def own_pixels(optic: object, name: str) -> Pixels | None:
    """Return the grid of the first array optic that this optic is or contains, or else None.

    The grid is the array's shape and its `scale`, which is None if the optic has no pixel scale.
    """
    for part in parts(optic):
        if _is_analytic(part):  # any arrays that it has are left over from its last evaluation
            continue
        arrays = [part.amplitude]
        # Skip `opd` if the part has its own `get_opd` and no pixel scale, like a TipTiltStage. That
        # array is also left over from an evaluation, so its shape says nothing about the optic.
        if part.pixelscale is not None or not overrides(part, poppy.OpticalElement, "get_opd"):
            arrays.append(part.opd)
        for array in arrays:
            if np.ndim(array) != 2:  # not a map, such as poppy's default for a uniform optic
                continue
            if part.pixelscale is None:
                return Pixels(np.shape(array), None)
            return Pixels(np.shape(array), pixel_size(part.pixelscale, f"{name}.pixelscale"))
    return None


def width(optic: object) -> float:
    """Return the side in meters of a centered square that contains the optic, or 0 if unknown.

    Each part's size is its ``pupil_diam``, or else twice its radius. A rotated part may reach as
    far as the diagonal of its square.
    """
    sides = [0.0]
    for part in parts(optic):
        size = getattr(part, "pupil_diam", None)
        if isinstance(part, PlacedOptic):
            # Also count its true width, since the user may have assigned a smaller pupil_diam.
            sides.append(part._read_geometry().pupil.width)  # noqa: SLF001
        if size is None and getattr(part, "radius", None) is not None:
            size = 2 * part.radius
        if size is not None:
            # poppy's shifts in meters and rotation in degrees. A `PlacedOptic` needs none, because
            # its width already includes them.
            placed = {} if isinstance(part, PlacedOptic) else placement_of(part)
            shift = max(abs(placed.get(key, 0)) for key in ("shift_x", "shift_y"))
            diagonal = 2**0.5 if placed.get("rotation", 0) % 90 else 1
            sides.append(diagonal * inputs.real(size, "pupil_diam", u.m) + 2 * shift)
    return max(sides)


def sample(
    optic: poppy.OpticalElement,
    shape: tuple[int, ...],
    scale: float,
    wavelength: Number | None,
    name: str,
) -> tuple[Array, Array]:
    """Return the OPD in meters and the amplitude, on the centered grid of this `shape`."""
    wave = PointSamples(shape, scale, wavelength)
    optic = _copy(optic)
    return _sampled(optic, "get_opd", wave, name), _sampled(optic, "get_transmission", wave, name)


def sample_within(
    optic: poppy.OpticalElement,
    shape: tuple[int, ...],
    scale: float,
    span: float,
    wavelength: Number | None,
    name: str,
) -> tuple[Array, Array]:
    """Return the OPD in meters and the amplitude, on the centered grid of `shape` (rows, columns).

    They are cropped from a square grid at least `span` meters wide. Some of poppy's optics need a
    square grid that contains all of them, such as all the actuators of a mirror.
    """
    rows, columns = shape
    if (rows - columns) % 2:
        # One axis has a pixel at the center and the other does not, so only a square grid twice as
        # fine contains these pixels. Take the OPD from every other pixel of that. The amplitude's
        # gray edges depend on the pixel size, so it is evaluated separately at the true size.
        finer = (2 * rows - 1, 2 * columns - 1)
        fine_opd, _ = sample_within(optic, finer, scale / 2, span, wavelength, name)
        x, y = axes(shape, scale)
        return fine_opd[::2, ::2], transmission(optic, x, y, scale, wavelength, name)
    side = max(rows, columns, math.ceil(span / scale - 1e-9))  # rounding must not add a pixel
    side += (side - rows) % 2  # for equal margins, which keep the crop centered
    top, left = (side - rows) // 2, (side - columns) // 2
    opd, amplitude = sample(optic, (side, side), scale, wavelength, name)
    middle = np.s_[top : top + rows, left : left + columns]
    return opd[middle], amplitude[middle]


def transmission(
    optic: poppy.OpticalElement,
    x: Array,
    y: Array,
    scale: float,
    wavelength: Number | None,
    name: str,
) -> Array:
    """Return the amplitude (row, column) on the grid with the axes `x` and `y`, in meters.

    Its pixels must lie a whole or half number of pixels from the optical axis, as poppy's own do.
    """
    # Step 1: find a centered square grid that contains these pixels and the whole optic, as some of
    # poppy's optics need. All numbers here are in pixels. The first pixel's position is rounded to
    # a half, and `left` and `top` are its column and row in the square. The 1e-6 keeps rounding
    # errors from adding a pixel.
    first_x, first_y = (round(2 * axis[0] / scale) / 2 for axis in (x, y))
    reach = max(np.abs(x).max(), np.abs(y).max()) / scale
    side = math.ceil(max(2 * reach + 1, width(optic) / scale) - 1e-6)
    side += int(2 * first_x + side - 1) % 2  # odd for whole positions, and even for halves
    left, top = (math.floor(first + (side - 1) / 2) for first in (first_x, first_y))

    # Step 2: if that grid is costly (over `_FINE` pixels across) and most of it would be discarded,
    # settle for an off-center square around the pixels, which may cover only part of the optic.
    if side > max(_FINE, 2 * len(x), 2 * len(y)):
        side = max(len(x), len(y))
        left, top = (side - len(x)) // 2, (side - len(y)) // 2

    # Step 3: evaluate the optic on the square, and crop.
    square_x = scale * (np.arange(side) + (first_x - left))
    square_y = scale * (np.arange(side) + (first_y - top))
    wave = Window(square_x, square_y, scale, wavelength)
    amplitude = _sampled(uncached(optic, name), "get_transmission", wave, name)
    return amplitude[top : top + len(y), left : left + len(x)]


def transmission_at(
    optic: poppy.OpticalElement, z: Array, wavelength: Number | None, name: str
) -> Array:
    """Return the amplitude (point,) at the scattered points `z` (point,), as x + iy in meters.

    The result at a point does not depend on the order of the points.
    """
    if not z.size:
        return np.zeros(z.shape)

    # Step 1: sample a grid `_FINE` pixels across, and interpolate bilinearly at each point.
    extent = max(np.ptp(z.real), np.ptp(z.imag)) or 1e-3  # a single point still needs a grid
    scale = extent / _FINE
    # The grid's axis in pixels, the index just below each point, and the fraction beyond that.
    x, column, right = _fine_axis(z.real / scale)
    y, row, up = _fine_axis(z.imag / scale)
    fine = transmission(optic, scale * x, scale * y, scale, wavelength, name)
    around = np.array([fine[row + i, column + j] for i in (0, 1) for j in (0, 1)])  # (4, point)
    shares = np.array([a * b for a in (1 - up, up) for b in (1 - right, right)])
    low, high = around.min(axis=0), around.max(axis=0)
    result = np.sum(around * shares, axis=0)

    # Step 2: interpolation fails next to an edge, so evaluate those points on tiny pixels. A smooth
    # apodizer changes by less than 1% from one of the fine pixels to the next. An opaque pixel next
    # to a lit one is an edge, however faint.
    is_beside_an_edge = (high - low > 0.01 * fine.max()) | ((low == 0) & (high > 0))
    fresh = uncached(optic, name)
    tiny = 1e-6 * scale
    steps = tiny * np.arange(2)  # a 2 × 2 grid, since poppy takes the pixel size from neighbors
    for i in np.flatnonzero(is_beside_an_edge):
        wave = Window(z[i].real + steps, z[i].imag + steps, tiny, wavelength)
        # The fine grid has already given any warnings. A copy keeps each point's cache to itself.
        with quietly():
            result[i] = _sampled(_copy(fresh), "get_transmission", wave, name)[0, 0]
    # Stay within the four surrounding pixels, so that a uniform area keeps its exact value.
    return np.clip(result, low, high)


def is_random(optic: poppy.OpticalElement) -> bool:
    """Return whether an optic is or contains one of poppy's random screens."""
    return any(isinstance(part, _SCREENS) for part in parts(optic))


def _fine_axis(positions: Array) -> tuple[Array, Array, Array]:
    """Return an axis of integers that spans `positions`, for linear interpolation.

    Also return the index on that axis just below each position, and the fraction beyond it.
    """
    axis = np.arange(np.floor(positions.min()), np.floor(positions.max()) + 2)
    below, fraction = np.divmod(positions - axis[0], 1)
    return axis, np.minimum(below, len(axis) - 2).astype(int), fraction


def changes_with_grid(optic: poppy.OpticalElement, span: float, wavelength: Number | None) -> bool:
    """Return whether an optic's OPD depends on the grid, as poppy's random screens do.

    It is sampled on a small grid that is `span` meters wide, and again with a border of one pixel.
    """
    if is_random(optic):
        return True
    narrow, wide = (_trial(optic, (n, n), span / _TRIAL, wavelength) for n in (_TRIAL, _TRIAL + 2))
    return wide is not None and _differ(narrow, wide[1:-1, 1:-1])


def changes_with_wavelength(
    optic: poppy.OpticalElement, shape: tuple[int, ...] | None, span: float
) -> bool:
    """Return whether an optic's OPD differs between 1 and 1.1 µm, over `span` meters.

    `shape` is that of the optic's own pixels, or None for an analytic optic, which is tried on a
    small grid. An optic that fails on that grid gives False.
    """
    if not overrides(optic, poppy.OpticalElement, "get_opd"):
        return False  # the base method only returns a stored array
    shape = shape or (_TRIAL, _TRIAL)
    scale = span / shape[0]
    # `_trial` gives the OPD map, or None on failure, and None never counts as differing.
    at_1_um, at_longer = (_trial(optic, shape, scale, w * u.um) for w in (1, 1.1))
    if not _differ(at_1_um, at_longer):
        return False
    # A random screen without a seed differs at each evaluation, so 1 µm must also repeat itself.
    at_1_um_again = _trial(optic, shape, scale, wavelength=None)
    return not _differ(at_1_um, at_1_um_again)


def _sampled(optic: poppy.OpticalElement, method: str, wave: poppy.Wavefront, name: str) -> Array:
    """Call `get_opd`, or `get_transmission` for an amplitude that is real and not negative."""
    sampled = call(optic, method, wave, name)
    if method == "get_opd":
        return sampled
    if np.iscomplexobj(sampled):
        return np.abs(sampled)
    # poppy's splines undershoot a mask's edge by less than 0.25, and those pixels are dark. A lower
    # amplitude is light with a phase of π.
    amplitude = np.maximum(sampled, 0.0, dtype=float)
    return np.abs(sampled, out=amplitude, where=sampled < -0.25)


def call(optic: poppy.OpticalElement, method: str, wave: poppy.Wavefront, name: str) -> Array:
    """Call the optic's `method`, such as "get_opd", and return a numpy array in the wave's shape.

    The array is a read-only view, and is in main memory even if poppy computes on a GPU.
    """
    # poppy's continuous mirror uses warnings.catch_warnings, which is not thread-safe.
    has_a_mirror = any(isinstance(each, poppy.ContinuousDeformableMirror) for each in parts(optic))
    try:
        with _MIRROR_LOCK if has_a_mirror else nullcontext():
            values = getattr(optic, method)(wave)
        return np.broadcast_to(np.asarray(to_host(values)), wave.shape)
    except Warning:  # one that the user's filter has made an error keeps its type
        raise
    except Exception as error:  # poppy raises many types
        raise ValueError(
            f"{name} ({type(optic).__name__}) cannot be evaluated on {wave.shape[0]} × "
            f"{wave.shape[1]} pixels of {pixel_size(wave.pixelscale):g} m. Its {method} raised "
            f"{error!r:.200}. Evaluate it on a wavefront that it accepts, and pass that array."
        ) from error


def _copy(optic: poppy.OpticalElement) -> poppy.OpticalElement:
    """Copy an optic before sampling it, because poppy's optics store what they compute."""
    if not overrides(optic, poppy.OpticalElement, "get_opd", "get_transmission", "get_phasor"):
        return optic  # the base methods only return stored arrays
    # A transform of this package never modifies the optic in its `source`, which may be a huge map.
    # Entering shallow copies of our optics in deepcopy's memo keeps it from copying that map.
    shallow = {id(part): copy(part) for part in parts(optic) if isinstance(part, PlacedOptic)}
    try:
        return deepcopy(optic, shallow)
    except TypeError:
        # It contains an open file or a lock. Its nested optics are then shared, and may be left
        # holding the arrays of this grid, as they would after any PSF.
        return copy(optic)


def uncached(optic: poppy.OpticalElement, name: str) -> poppy.OpticalElement:
    """Return an equivalent optic that has no cache of an earlier grid, and leave this one as it is.

    poppy's segmented mirrors cache their pixels under the grid's size and scale, but not its
    position. Evaluating a copy on a tiny grid with a scale that nobody uses evicts that cache.
    """
    if isinstance(optic, PlacedOptic):  # ours take the grid's position into account
        return optic
    optic = _copy(optic)
    # An optic may reject so odd a grid. Errors and warnings are left to the real evaluation.
    with suppress(ValueError), quietly():
        _sampled(optic, "get_transmission", on_grid((3, 3), math.pi, None), name)
    return optic


def _trial(
    optic: poppy.OpticalElement, shape: tuple[int, ...], scale: float, wavelength: Number | None
) -> Array | None:
    """Return the OPD on a centered grid, and zero where it is dark, or None after an error.

    Errors and warnings are left to the real evaluation.
    """
    with suppress(ValueError), quietly():
        opd, amplitude = sample(optic, shape, scale, wavelength, "")
        return np.where((amplitude > 0) & np.isfinite(opd), opd, 0)
    return None


def _differ(one: Array | None, other: Array | None) -> bool:
    """Return whether two results of `_trial` exist, and differ by more than single precision."""
    if one is None or other is None:
        return False
    return bool(np.abs(one - other).max() > 1e-6 * np.abs(one).max())


def parts(optic: Any, holders: tuple[int, ...] = ()) -> Iterator[poppy.OpticalElement]:
    """Yield the optic and, recursively, those in its attributes. Yield nothing for a non-optic.

    poppy's CompoundAnalyticOptic, TipTiltStage and InverseTransmission hold other optics. `holders`
    has the ids of the optics that hold this one, in case it refers back to them.
    """
    if not isinstance(optic, poppy.OpticalElement) or id(optic) in holders:
        return
    yield optic
    if isinstance(optic, PlacedOptic):  # it may hold an input optic, but that is not on this grid
        return
    for held in vars(optic).values():
        for each in held if isinstance(held, list | tuple) else [held]:
            yield from parts(each, (*holders, id(optic)))


def with_inputs(optic: Any) -> Iterator[Any]:
    """Yield the `parts` of an optic, and those of the input of each transform among them."""
    # The input of a Zernike transform need not be a poppy optic, and then has no parts.
    for part in list(parts(optic)) or [optic]:
        yield part
        if isinstance(part, PlacedOptic) and hasattr(part, "source"):
            yield from with_inputs(part.source)


def _is_analytic(optic: object) -> bool:
    return isinstance(optic, poppy.AnalyticOpticalElement)
