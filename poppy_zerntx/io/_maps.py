"""Maps of a wavefront from files."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, Literal

import astropy.units as u
import numpy as np
import poppy

from .._checks import inputs
from .._checks.warning import warn
from .._files import maps, opening
from .._fitting.layouts import Request, map_layout
from .._measured.fill_values import warn_of_a_fill
from .._measured.measurement import Measurement, refuse_infinity
from .._measured.not_a_map import check_is_a_map
from .._measured.optics import MapOptic
from .._poppy import names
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
    """Read an OPD map as a poppy optic.

    The file may be a FITS image, a Zygo MetroPro .dat file, a Zemax Wavefront Map, a CODE V GRD
    file or a grid of numbers in plain text. Pass only what the file does not state.

    Parameters
    ----------
    path : str or path-like
        The file, which may be gzipped. Its format is recognized from its content.
    unit : Unit or str, optional
        Unit of values that do not state one: a length, "waves", "rad" or "deg".
    wavelength : Quantity or float, optional
        Length of one wave, in meters if no unit is given. It is needed for a phase.
    pixelscale : Quantity or float, optional
        Size of one pixel, in meters if no unit is given. It is needed unless the input states it.
    radius : Quantity or float, optional
        Radius of the pupil instead of `pixelscale`, in meters if no unit is given. Only Zemax's
        format says where the pupil lies. In any other, it is assumed to span the array, with a
        warning.
    fill : float, Quantity, list or False, optional
        Value or values that mark missing data, in the unit of the data if no unit is given. False
        confirms that every value is data. By default a suspected fill value gives a warning.
    first_row : {"top", "bottom"}, optional
        Whether the first row of a plain text grid has the highest y or the lowest. It is required
        for such a file.
    hdu : int or str, optional
        Number or name of the FITS extension that holds the map. The default is the first image,
        with a warning if there are others.

    Returns
    -------
    poppy.ArrayOpticalElement
        The map, with its OPD in meters and zero transmission where there are no data. The center of
        the array, or of Zemax's pupil, is on the optical axis. The optic remembers the file's unit
        and wavelength, so fitting it is the same as fitting the file. It can be multiplied by a
        number, and added to or subtracted from another such map with the same pixels.

    See Also
    --------
    fit_wfe : Fit Zernike coefficients to the map.
    read_wfe : Read a file of coefficients.

    Notes
    -----
    A Zygo file gives the values that MetroPro displays. With the usual interferometric scale factor
    of 0.5, those are *surface heights* for a mirror tested at normal incidence, and half of its
    reflected wavefront. For a window or lens tested in double pass, they are the wavefront of one
    pass. The file does not say which test was made, so no further factor is applied.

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
    with opening.about(path, maps.ADVICE_FOR_BAD_TEXT):
        data = maps.read(path, "the file", first_row, hdu, is_read_map=True)
        if data.values.ndim != 2:
            raise ValueError(
                f"its image has the shape {data.values.shape}, but an optic needs a "
                "two-dimensional map. To fit a cube, pass the file or its HDU to fit_wfe."
            )
        check_is_a_map(data)
        data = data.with_unit(unit, wavelength, wrapped=False)
        data = data._replace(scale=_scale(data, pixelscale, radius))
        data = data.with_fill(fill)
        valid = data.valid()
        refuse_infinity(data.values, valid)
    warn_of_a_fill(data._replace(name=os.fspath(path)), valid)
    # The file's own numbers are let go here, so that a large map is not held twice.
    data = data._replace(values=data.values * np.float64(data.size.to_value(u.m)))
    name = names.printable(Path(path).stem)  # poppy puts the name of an array optic in FITS headers
    return MapOptic(data.values, valid, data, name)


def _scale(data: Measurement, pixelscale: Any, radius: Any) -> float | None:
    """Return the size of a pixel in meters, and raise if it is unknown or given inconsistently.

    The user may give the size as `pixelscale`, or the pupil's `radius` as a length. The file may
    give the size as `data.scale`. Only Zemax's format gives the pupil's radius in pixels, as
    `data.radius`, and perhaps the exit pupil's in meters, as `data.exit_radius`. Each is None or 0
    if not given.
    """
    if radius is not None:
        if pixelscale is not None or data.scale:
            raise ValueError("radius is only for a map whose pixel size is unknown. Leave it out.")
        meters = inputs.length(radius, "radius")
        if data.radius:
            return meters / data.radius
        warn(
            "This format does not say where the pupil lies, so the pupil was assumed to span the "
            "array. Pass pixelscale= instead of radius= to be sure of the scale."
        )
        return meters / (min(data.values.shape) / 2)
    if data.radius and pixelscale is None:
        message = "the map has no pixel scale, so pass radius=, the radius of its pupil."
        if data.exit_radius:
            message += f" Its exit pupil has a radius of {data.exit_radius:g} m."
        raise ValueError(message)
    # As for a fit, this raises unless the file or the user gives a size, or if the two disagree.
    return map_layout(data, None, Request(data.name, pixelscale=pixelscale)).scale
