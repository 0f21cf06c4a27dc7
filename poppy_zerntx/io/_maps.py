"""Maps of a wavefront from files."""

from __future__ import annotations

import os
from typing import Any, Literal

import astropy.units as u
import numpy as np
import poppy

from .._checks import inputs
from .._checks.warning import warn
from .._files import maps, opening
from .._fitting.layouts import Request, map_layout
from .._measured.fill_values import warn_of_a_fill
from .._measured.measurement import Measurement, refuse_columns_of_points, refuse_infinity
from .._measured.optics import MapOptic
from .._types import FileName, Fill, Number, Unit


def read_map(
    path: FileName,
    *,
    unit: Unit | None = None,
    wavelength: Number | None = None,
    pixelscale: Number | None = None,
    radius: Number | None = None,
    fill: Fill | None = None,
    first_row: Literal["top", "bottom"] | None = None,
    hdu: int | str | None = None,
) -> poppy.ArrayOpticalElement:
    """Read a map as a poppy optic: a FITS image, Zemax's Wavefront Map, CODE V's GRD or bare text.

    Pass only what the file does not state.

    Parameters
    ----------
    path : str or path-like
        The file. Its format is told from its content, and it may be gzipped.
    unit : Unit or str, optional
        That of the values: a length, "waves", "rad" or "deg".
    wavelength : Quantity or float, optional
        The length of one wave.
    pixelscale : Quantity or float, optional
        The size of a pixel. Bare numbers are metres.
    radius : Quantity or float, optional
        Instead of `pixelscale`, the pupil's radius. Only Zemax's format says where the pupil lies
        on the pixels. Any other is taken to be as wide as the frame, with a warning.
    fill : float, Quantity, list or False, optional
        The value that means no data, in the file's unit, or several. False says that every value
        is data.
    first_row : {"top", "bottom"}, optional
        For a grid of bare text: whether its first row has the highest y or the lowest.
    hdu : int or str, optional
        For a FITS file: the number or name of the extension that holds the map. By default the
        first image is taken, with a warning if there are others.

    Returns
    -------
    poppy.ArrayOpticalElement
        With its OPD in metres, and a transmission of 0 where there are no data. The centre of the
        array is on the axis, and so is that of Zemax's pupil. The optic remembers the file's unit
        and wavelength, so a fit treats it as it would the file.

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
    with opening.about(path):
        data = maps.read(path, "the file", first_row, hdu)
        if data.values.ndim != 2:
            raise ValueError(
                f"its image has the shape {data.values.shape}, and an optic is one map. fit_wfe "
                "takes the file of a cube, or its HDU."
            )
        refuse_columns_of_points(data)
        data = data.with_unit(unit, wavelength, wrapped=False)
        data = data._replace(scale=_scale(data, pixelscale, radius))
        data = data.with_fill(fill)
        lit = data.lit()
        refuse_infinity(data.values, lit)
    warn_of_a_fill(data._replace(name=os.fspath(path)), lit)
    # The file's own numbers are let go here, so that a large map is not held twice.
    data = data._replace(values=data.values * np.float64(data.size.to_value(u.m)))
    return MapOptic(data.values, lit, data, opening.optic_name(path))


def _scale(data: Measurement, pixelscale: Any, radius: Any) -> float | None:
    """The size of a pixel, by the file or by one of the user's two arguments."""
    if radius is not None:
        if pixelscale is not None or data.scale:
            raise ValueError("radius is only for a map whose pixel size is unknown. Leave it out.")
        metres = inputs.length(radius, "radius")
        if data.radius:
            return metres / data.radius
        warn(
            "This format does not say where the pupil lies, so it was taken to be as wide as the "
            "frame. Pass pixelscale= instead of radius= to be sure of the scale."
        )
        return metres / (min(data.values.shape) / 2)
    if data.radius and pixelscale is None:
        message = "pass radius=, the pupil's, to give the map a scale."
        if data.exit_radius:
            message += f" That of its exit pupil is {data.exit_radius:g} m."
        raise ValueError(message)
    return map_layout(data, None, Request(data.name, pixelscale=pixelscale)).scale
