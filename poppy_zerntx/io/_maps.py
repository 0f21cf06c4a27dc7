"""Maps of a wavefront from files."""

import os
from pathlib import Path
from typing import Any, Literal

import astropy.units as u
import numpy as np
import poppy

from .._checks import inputs, limits
from .._checks.warning import warn
from .._fitting import doubts
from .._fitting.images import Image, MapOptic
from .._fitting.layouts import Request, map_layout
from .._types import FileName, Number, Unit
from ._formats import codev, delimited, detection, fits, zemax
from ._formats import text as _text


def read_map(
    path: FileName,
    *,
    unit: Unit | None = None,
    wavelength: Number | None = None,
    pixelscale: Number | None = None,
    radius: Number | None = None,
    fill: Number | bool | None = None,
    first_row: Literal["top", "bottom"] | None = None,
) -> poppy.ArrayOpticalElement:
    """Read a map as a poppy optic: a FITS image, Zemax's Wavefront Map, CODE V's GRD or bare text.

    Pass only what the file does not state.

    Parameters
    ----------
    path : str or path-like
        The file. Its format is told from its content, and it may be gzipped.
    unit : Unit or str, optional
        That of the values: a length, "waves" or "rad".
    wavelength : Quantity or float, optional
        The length of one wave.
    pixelscale : Quantity or float, optional
        The size of a pixel. Bare numbers are metres.
    radius : Quantity or float, optional
        Instead of `pixelscale`, the pupil's radius. Only Zemax's format says where the pupil lies
        on the pixels. Any other is taken to be as wide as the frame, with a warning.
    fill : float, Quantity or False, optional
        The value that means no data, in the file's unit. False says that every value is data.
    first_row : {"top", "bottom"}, optional
        For a grid of bare text: whether its first row has the highest y or the lowest.

    Returns
    -------
    poppy.ArrayOpticalElement
        With its OPD in metres, and a transmission of 0 where there are no data. The centre of the
        array is on the axis, and so is that of Zemax's pupil.

    Examples
    --------
    >>> _ = Path("map.txt").write_text("nan 30\\n10 20\\n")
    >>> optic = read_map("map.txt", unit="nm", pixelscale=1 * u.mm, first_row="top")
    >>> (optic.opd * 1e9).round(6).tolist(), optic.amplitude.tolist()
    ([[10.0, 20.0], [0.0, 30.0]], [[1.0, 1.0], [0.0, 1.0]])
    """
    if first_row not in (None, "top", "bottom"):
        raise ValueError(f"first_row must be 'top' or 'bottom', not {first_row!r:.40}.")
    if wavelength is not None:
        wavelength = inputs.length_quantity(wavelength, "wavelength")
    with detection.about(path):
        data = _read(path, first_row)
        if data.values.ndim != 2:
            raise ValueError(
                f"its image has the shape {data.values.shape}, and an optic is one map. fit_wfe "
                "takes the file of a cube."
            )
        size, _ = data.size(unit, wavelength, "the file")
        scale = _scale(data, pixelscale, radius)
        data = data.without(fill, size)
        lit = ~np.isnan(data.values) & (True if data.amplitude is None else data.amplitude)
        if np.isinf(data.values[lit]).any():
            raise ValueError("it has infinite values. If they mean no data, pass fill=np.inf.")
    if fill is None:
        doubts.warn_if_filled(data._replace(unit=data.unit or unit), os.fspath(path), lit=lit)
    # poppy puts an optic's name into FITS headers, which take only ASCII.
    name = Path(path).stem.encode("unicode_escape").decode()
    return MapOptic(data.values * np.float64(size.to_value(u.m)), lit, scale, name)


def load(value: Any, name: str) -> Image:
    """The map in the file or the HDUs that the argument `name` of a fit holds."""
    is_file = isinstance(value, str | os.PathLike)
    with detection.about(f"{name}, {os.fspath(value)}" if is_file else name):
        return _read(value, None) if is_file else fits.map_of(value)


def _read(path: Any, first_row: str | None) -> Image:
    data = detection.load(path, limits.MAX_BYTES)
    if fits.recognises(data):
        inputs.refuse("a FITS image, whose first row is the bottom", first_row=first_row)
        return fits.read_map(data)
    lines = _text.lines(data)
    for vendor in (zemax, codev):
        if vendor.is_map(lines):
            inputs.refuse(f"{vendor.MAP}, whose first row is the top", first_row=first_row)
            return vendor.read_map(lines)
    values = delimited.read_grid(lines)
    if first_row is None:
        raise ValueError(
            "a grid of bare text does not say which way is up. Read it with read_map, and pass "
            "first_row='top' or 'bottom'. For a file of coefficients use read_wfe."
        )
    return Image(values[::-1] if first_row == "top" else values)


def _scale(data: Image, pixelscale: Any, radius: Any) -> float:
    """The size of a pixel, by the file or by one of the user's two arguments."""
    if radius is not None:
        if pixelscale is not None or data.scale:
            raise ValueError("radius is only for a map whose pixel size is unknown. Leave it out.")
        if not data.radius:
            warn(
                "This format does not say where the pupil lies, so it was taken to be as wide as "
                "the frame. Pass pixelscale= instead of radius= to be sure of the scale."
            )
        return inputs.length(radius, "radius") / (data.radius or min(data.values.shape) / 2)
    if data.radius and pixelscale is None:
        exit_pupil = f" That of its exit pupil is {data.exit_radius:g} m." * bool(data.exit_radius)
        raise ValueError(f"pass radius=, the pupil's, to give the map a scale.{exit_pupil}")
    return map_layout(data, None, Request("the file", pixelscale=pixelscale)).scale or 0.0
