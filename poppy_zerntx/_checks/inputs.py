"""Validation of users' numbers, flags, coefficients and pupils.

Throughout, `value` is what the user passed, and `name` is what an error calls that argument. A
`Batch` is a Python number or an array. A `Region` is a pupil's obscuration ratio and whether it is
a hexagon, `ShapeOptions` holds its flips and shape, and a `Geometry` is the whole pupil or a batch.
"""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import astropy.units as u
import numpy as np

from .._numerics.arrays import Array, Batch, anywhere
from .._numerics.geometry.placement import CIRCLE, Geometry, ShapeOptions
from .._numerics.geometry.region import Region
from .._numerics.zernike.modes import count, order_of
from .gpu import to_host
from .limits import MAX_ORDER, check_order
from .units import is_length


class HoldsGeometry:
    """The base class of `Pupil`. Its plain numbers are read only through `pupil` below."""

    __slots__ = ("_geometry",)
    _geometry: Geometry


def real(value: Any, name: str, unit: u.UnitBase | None = None, finite: bool = True) -> Batch:
    """Return real numbers in `unit` as a float or a new array, without the unit.

    Plain numbers are taken to be in `unit` already, and None means dimensionless. NaN and infinity
    raise unless `finite` is False.
    """
    # Shortcuts for one number, with or without a unit. A huge integer is left to the checks below,
    # since float() could overflow.
    if type(value) is u.Quantity:
        value = _strip(value, name, unit)
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    if type(value) is int and abs(value) < 1 << 63:
        return float(value)
    # Anything but a plain ndarray may still hold units, a mask or GPU data, which `_strip` handles.
    stripped = value if type(value) is np.ndarray else _strip(value, name, unit)
    try:
        array = np.asarray(stripped)
    except ValueError:
        raise ValueError(f"{name} has rows of unequal length; make it rectangular.") from None
    if array.dtype.kind not in "iuf":
        found = "complex ones" if array.dtype.kind == "c" else f"{value!r:.60}"
        raise TypeError(f"{name} must be given as real numbers, not {found}.")
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite; replace each NaN and infinity in it.")
    return array.astype(float) if array.ndim else float(array)


def as_printed(value: Any) -> Any:
    """Widen single-precision sizes and positions to the decimals that they stand for.

    As a double, ``np.float32(1.2)`` is 1.20000005, which would not fit in a pupil of radius 1.2.
    Lists are converted item by item, a unit is kept, and any other value is returned unchanged.
    """
    if type(value) is float:
        return value
    if type(value) in (tuple, list):
        return [as_printed(item) for item in value]
    is_single = getattr(getattr(value, "dtype", None), "type", None) is np.float32
    # Masked entries keep their mask, so that `real` refuses them.
    if not is_single or np.any(getattr(value, "mask", False)):
        return value
    # numpy prints the shortest decimal that rounds to the same float32.
    numbers = np.asarray(to_host(value)).astype(str).astype(float)
    unit = getattr(value, "unit", None)
    return numbers if unit is None else numbers << unit


def positive(value: Any, name: str, unit: u.UnitBase | None = None) -> Batch:
    """Validate as `real` does, and require values above zero."""
    number = real(as_printed(value), name, unit)
    if anywhere(number <= 0):
        raise ValueError(f"{name} must be greater than zero, not {np.min(number):g}.")
    return number


def ratio(value: Any, name: str) -> Batch:
    """Validate the positive ratio of radii `scale`, for which a length is a likely mistake."""
    if any(unit is not None and is_length(unit) for unit in _units_in(value)):
        raise u.UnitsError(
            f"{name} is the output radius divided by the input radius, so it has no unit. Pass a "
            "length as radius=."
        )
    return positive(value, name)


def single(number: Batch, name: str) -> float:
    """Return a result of `real` if it is one number, and raise if it is an array."""
    if not isinstance(number, float):
        raise ValueError(f"{name} must be one number, not an array of shape {number.shape}.")
    return number


def length(value: Any, name: str) -> float:
    """Return one positive length in meters, which is also the unit of a plain number."""
    return single(positive(value, name, u.m), name)


def length_quantity(value: Any, name: str) -> u.Quantity:
    """Return one positive length as a new Quantity, in the user's unit or else in meters."""
    meters = length(value, name)
    if isinstance(value, u.Quantity):
        return as_printed(value).astype(float)
    return u.Quantity(meters, u.m)  # quicker than a product, and every new optic needs it


def pair(value: Any, name: str, unit: u.UnitBase | None) -> Batch:
    """Return points (..., 2) as x + iy in `unit`: a complex number for one, or else an array.

    Plain numbers are taken to be in `unit` already, and None means dimensionless.
    """
    # A shortcut for one (x, y). A list of two points goes on to the general case.
    if type(value) in (tuple, list) and len(value) == 2:
        x, y = real(value[0], name, unit), real(value[1], name, unit)
        if type(x) is float and type(y) is float:
            return complex(x, y)
    array = real(value, name, unit)
    if np.shape(array)[-1:] != (2,):
        raise ValueError(
            f"{name} must hold both coordinates, as in {name}=(x, y), or be an array of shape "
            f"(..., 2). It has shape {np.shape(array)}."
        )
    return complex(*array) if array.ndim == 1 else array[..., 0] + 1j * array[..., 1]


def center(value: Any, name: str) -> Batch:
    """Return the centers of pupils (..., 2) as x + iy, in meters."""
    return pair(as_printed(value), name, u.m)


def point_array(value: Any, name: str) -> Array:
    """Return points (..., 2) as a Quantity in their own unit, or as an array in meters.

    Callers judge from the digits how the points were rounded, so the unit and the precision are
    kept. An array is therefore returned as it is, and the caller validates it with `pair`. A list
    takes the unit of its first Quantity: [1 mm, 0] gives [1, 0] mm. Any nonzero plain number is in
    meters, and makes the whole result so: [1 mm, 2] gives [0.001, 2].
    """
    if isinstance(value, np.ndarray) and value.shape[-1:] == (2,):
        return value
    pair(value, name, u.m)  # raises unless these are points
    units = [unit for unit in _units_in(value) if unit is not None]
    has_plain_numbers = None in _units_in(value)  # which yields None for each nonzero one
    if units and not has_plain_numbers:
        return real(value, name, units[0]) << units[0]
    return real(value, name, u.m)


def has_unit(value: Any) -> bool:
    """Return whether a value, or any item of a nested list, has a unit."""
    return any(unit is not None for unit in _units_in(value))


def flag(value: Any, name: str) -> bool:
    """Return True or False, for which 1 and 0 may stand. Anything else, such as "False", raises."""
    if value is True or value is False:
        return value
    if isinstance(value, Integral | np.bool_) and value in (0, 1):
        return bool(value)
    raise TypeError(f"{name} must be True or False, not {value!r:.60}.")


def whole(value: Any, name: str, least: int = 1) -> int:
    """Return an integer of at least `least`. A float or a bool raises."""
    if type(value) is not int and (isinstance(value, bool) or not isinstance(value, Integral)):
        raise TypeError(f"{name} must be a whole number, not {value!r:.60}.")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def coefficients(value: Any, name: str, finite: bool = True) -> tuple[Array, u.UnitBase | None]:
    """Return a plain array (..., mode), and its unit, or None if it has none.

    NaN and infinity raise unless `finite` is False.
    """
    unit = _common_unit(value, name)
    array = real(value, name, unit, finite)
    if not np.ndim(array) or not array.shape[-1]:
        raise ValueError(f"{name} must be a sequence with a value for each mode, not {value!r}.")
    return array, unit


def lengths(value: Any, name: str, batch: tuple[int, ...] = ()) -> u.Quantity:
    """Return coefficients (..., mode) as a new Quantity. Plain numbers are meters, as in poppy.

    `value` may also be a dict such as {4: 50 * u.nm}, keyed by Noll index. Only a dict uses
    `batch`, and gives the shape (*batch, mode). None raises, as does a unit that is not a length.
    """
    if value is None:
        raise ValueError(
            f"{name} is missing. Pass one length for each Noll mode, starting with piston."
        )
    if isinstance(value, Mapping):
        values, unit = by_index(value, name, batch)
    else:
        values, unit = coefficients(value, name)
    if unit is not None and not is_length(unit):
        raise u.UnitsError(
            f"{name} must have units of length, not '{unit}'. Multiply waves by the wavelength."
        )
    return u.Quantity(values, unit or u.m, copy=False)


def by_index(
    value: Mapping[Any, Any],
    name: str,
    batch: tuple[int, ...] = (),
    first: int = 1,
    ordering: str = "Noll ",
) -> tuple[Array, u.UnitBase | None]:
    """Convert a dict {index: coefficient} to an array (*batch, mode), and its unit or else None.

    The keys count from `first`, and missing modes are zero: {3: 5.0} gives [0, 0, 5] by default.
    Each coefficient is one number, or has the shape `batch`, which is () or (segments,).
    `ordering` is the text before "index" in an error, with its trailing space, or "".
    """
    indices = [whole(index, f"each {ordering}index in {name}", first) for index in value]
    nterms = max(indices, default=first) - first + 1
    check_order(order_of(nterms), name)
    unit = _common_unit([*value.values()], name)
    values = np.zeros((*batch, nterms))
    for index, entry in zip(indices, value.values(), strict=True):
        number = real(entry, name, unit)
        if np.shape(number) not in ((), batch):
            each = f", or {batch[0]} of them" if batch else ""
            raise ValueError(f"{name}[{index}] must be one length{each}.")
        values[..., index - first] = number
    return values, unit


def noll_vector(value: Any, name: str, hexagon: bool = False) -> u.Quantity:
    """Validate the Noll coefficients of one wavefront, as `lengths` does.

    They must be 1-D and within the limit on the radial order, which is stricter if the pupil is a
    `hexagon`.
    """
    values = lengths(value, name)
    if values.ndim != 1:
        raise ValueError(
            f"{name} must be one-dimensional, not of shape {values.shape}. For several wavefronts "
            "at once, use transform_coefficients."
        )
    check_order(order_of(len(values)), name, hexagon)
    return values


def removed(value: Any, name: str = "remove") -> tuple[int, ...]:
    """Return the sorted zero-based indices of the modes that the user asks to remove.

    `value` is a number of leading Noll modes, a sequence of Noll indices, or None for no modes.
    """
    if value is None:
        return ()
    if isinstance(value, str | bytes | Mapping) or not np.iterable(value):
        if isinstance(value, bool) or not isinstance(value, Integral):
            raise TypeError(
                f"{name} must be a number of leading Noll modes, such as 3, or a list of Noll "
                f"indices, such as [1, 4], not {value!r:.60}."
            )
        # No wavefront has modes beyond `MAX_ORDER`, so a huge number need not be listed in full.
        return tuple(range(min(whole(value, name, 0), count(MAX_ORDER))))
    return tuple(sorted({whole(index, f"each Noll index in {name}") - 1 for index in value}))


def covariance(value: Any) -> tuple[Array, u.UnitBase | None]:
    """Return covariance matrices (..., mode, mode), and their unit, or None if they have none.

    They must be symmetric with no negative variance, to within a millionth of the largest entry,
    which allows for single precision.
    """
    values, unit = coefficients(value, "covariance")
    if values.ndim < 2 or values.shape[-1] != values.shape[-2]:
        raise ValueError(
            f"covariance must be square on its last two axes, not of shape {values.shape}. "
            "For independent errors, pass np.diag(sigma**2)."
        )
    tolerance = 1e-6 * np.abs(values).max(axis=(-1, -2), keepdims=True)
    asymmetry = np.abs(values - values.swapaxes(-1, -2))
    variances = np.diagonal(values, axis1=-2, axis2=-1)[..., None]  # broadcasts with tolerance
    if anywhere(asymmetry > tolerance) or anywhere(variances < -tolerance):
        raise ValueError("covariance must be symmetric, with no negative variance on its diagonal.")
    return values, unit


def mode(n: float, m: float, name: str) -> tuple[int, int]:
    """Return (n, m) as integers, and raise unless it is a Zernike mode within the order limit."""
    if n % 1 or abs(m) > n or (n - m) % 2:
        raise ValueError(
            f"{name} has (n, m) = ({n:g}, {m:g}), which is not a Zernike mode: "
            "they must be whole numbers with |m| <= n and n - m even."
        )
    check_order(int(n), name)
    return int(n), int(m)


def obscuration(value: Any) -> float:
    """Validate the ratio of the inner radius to the outer, which is at least 0 and less than 1."""
    obscuration = single(real(as_printed(value), "obscuration"), "obscuration")
    if not 0 <= obscuration < 1:
        raise ValueError(
            "obscuration is the inner radius divided by the outer radius, so it must be at least 0 "
            f"and less than 1, not {obscuration:g}."
        )
    return obscuration


def region(fraction: Any, outline: Any) -> Region:
    """Validate an obscuration ratio `fraction` and an `outline`, "circle" or "hexagon".

    Return them as a region. An obscured hexagon raises.
    """
    fraction = obscuration(fraction)
    if not isinstance(outline, str) or outline not in ("circle", "hexagon"):
        raise ValueError(f"outline must be 'circle' or 'hexagon', not {outline!r:.60}.")
    if fraction and outline == "hexagon":
        raise ValueError(
            "There is no basis for a hexagon with a central obscuration. Use obscuration=0 or "
            "outline='circle'."
        )
    return Region(fraction, outline == "hexagon")


def shape_options(
    flip_x: Any, flip_y: Any, ratio: Any, axis: Any, obscuration: Any, outline: Any
) -> ShapeOptions:
    """Validate the flip and shape keywords of a `Pupil`.

    `axis` is the keyword `axis_angle`: the direction of an ellipse's semi-axis of length `radius`,
    in degrees if it has no unit. `ratio` is `axis_ratio`: the other semi-axis divided by that one.
    `obscuration` is the inner radius divided by the outer, and `outline` is "circle" or "hexagon".
    """
    # The defaults need no checks, which would slow a loop over new pupils. The types are tested
    # first, since == is not a plain bool for an array.
    is_unflipped = flip_x is False and flip_y is False
    are_floats = type(ratio) is type(axis) is type(obscuration) is float
    if is_unflipped and are_floats and (ratio, axis, obscuration, outline) == (1, 0, 0, "circle"):
        return CIRCLE
    return ShapeOptions(
        flag(flip_x, "flip_x"),
        flag(flip_y, "flip_y"),
        single(positive(ratio, "axis_ratio"), "axis_ratio"),
        single(real(axis, "axis_angle", u.deg), "axis_angle"),
        region(obscuration, outline).obscuration,  # this validates the outline too
        outline,
    )


def pupil(value: Any, name: str) -> Geometry:
    """Return the geometry of a `Pupil`, which holds its plain numbers. Any other type raises."""
    if not isinstance(value, HoldsGeometry):
        raise TypeError(f"{name} must be a Pupil, such as Pupil(radius), not {value!r:.60}.")
    return value._geometry  # noqa: SLF001


def one_pupil(value: Any, name: str) -> Geometry:
    """Return the geometry of a `Pupil` that must not be a batch."""
    where = pupil(value, name)
    if where.shape:
        raise ValueError(f"{name} must be one Pupil, not a batch of shape {where.shape}.")
    return where


def geometry(
    radius: Batch, center: Batch, angle: Batch, shape_options: ShapeOptions = CIRCLE
) -> Geometry:
    """Return the pupils at these validated numbers, and raise unless their shapes broadcast.

    `radius` is in meters, `center` is x + iy in meters, and `angle` is in degrees.
    """
    try:
        return Geometry.of(radius, center, angle, shape_options)
    except ValueError:
        # If the shapes are at fault, this raises a clearer error, which names them.
        batch_shape(radius=np.shape(radius), center=np.shape(center), angle=np.shape(angle))
        raise


def refuse(kind: str, **arguments: Any) -> None:
    """Raise for any of these arguments that is not None, because it would be ignored.

    `kind` is what they do not apply to, such as "a FITS file".
    """
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(f"{name} does not apply to {kind}. Leave it out.")


def batch_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape to which the arguments' shapes broadcast, or raise an error naming each."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        found = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(
            f"These batch shapes do not broadcast: {found}. "
            "Give them equal lengths, or an axis of length 1 to get every combination."
        ) from None


def _strip(value: Any, name: str, unit: u.UnitBase | None) -> Any:
    """Return a value, or a nested list of them, as plain numbers in `unit` and off the GPU.

    Call this before `np.asarray`, which would silently drop units and masks, even inside a list.
    A `unit` of None means dimensionless. An incompatible unit or a masked entry raises.
    """
    # A shortcut for a plain Quantity. A subclass may have a mask, which must be checked first.
    if type(value) is u.Quantity and value.unit is unit:
        return value.value
    if isinstance(value, list | tuple):
        return [x if type(x) is float else _strip(x, name, unit) for x in value]
    if isinstance(value, np.ndarray) and hasattr(value, "mask") and np.any(value.mask):
        raise ValueError(f"{name} has masked entries; fill them first.")
    given = getattr(value, "unit", None)
    if given is None:
        return to_host(value)
    if given is unit:
        return value.value
    try:
        # Convert in double precision, but keep complex values complex for the caller to refuse.
        return u.Quantity(value, dtype=np.result_type(value.dtype, float)).to_value(unit or u.one)
    except (u.UnitsError, ValueError):
        wanted = f"have units of {unit.physical_type}, such as {unit}" if unit else "have no unit"
        raise u.UnitsError(f"{name} must {wanted}, not '{given}'.") from None


def _units_in(value: Any) -> list[u.UnitBase | None]:
    """Return the unit of each item in nested lists, with None for a plain number.

    A plain zero suits any unit, so it has no entry.
    """
    if isinstance(value, list | tuple):
        return [unit for item in value for unit in _units_in(item)]
    if isinstance(value, int | float) and value == 0:
        return []
    return [getattr(value, "unit", None)]


def _common_unit(value: Any, name: str) -> u.UnitBase | None:
    """Return the first unit in a value or nested list, or None if it has only plain numbers.

    A mix of units and nonzero plain numbers raises.
    """
    units = _units_in(value)
    unit = next(filter(None, units), None)
    if unit is not None and any(each is None for each in units):
        raise u.UnitsError(
            f"{name} mixes plain numbers with {unit}. Give every nonzero value a unit."
        )
    return unit
