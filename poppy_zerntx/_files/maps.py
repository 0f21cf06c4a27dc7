"""Detect the format of a map file from its content, and call its reader.

A `Measurement` holds a map's values (y, x), with the bottom row first, and what its file says of
them. `opening.about(prefix, advice)` puts the prefix before any error, and the advice after one
about an unreadable line. `inputs.refuse(kind, ...)` raises for an argument that is not None,
because it does not apply to that kind of file.
"""

import os
from itertools import chain
from typing import Any

from astropy.io import fits as astropy_fits

from .._checks import inputs, limits
from .._measured.measurement import Measurement
from . import opening
from . import text as _text
from .formats import codev, fits, fits_map, grids, zemax_map, zygo
from .text import Line

ADVICE_FOR_BAD_TEXT = "Correct that line. In a plain text grid, write nan where there are no data."
_HEAD = 40  # the lines in which a vendor's header is looked for


def is_file(value: Any) -> bool:
    """Return whether an argument is a file's name, or the HDUs of an open FITS file."""
    return isinstance(value, str | os.PathLike | astropy_fits.HDUList | fits_map.IMAGE_HDU)


def from_argument(value: Any, name: str) -> Measurement:
    """Return the map in `value`, a file's name or FITS HDUs. `name` is the argument's name."""
    if isinstance(value, str | os.PathLike):
        with opening.about(f"{name}, {os.fspath(value)}", ADVICE_FOR_BAD_TEXT):
            return read(value, name)
    with opening.about(name):
        return fits_map.from_hdus(value, name)


def read(
    path: Any, name: str, first_row: str | None = None, hdu: Any = None, is_read_map: bool = False
) -> Measurement:
    """Read the map in a file, which messages call `name`.

    `first_row` says whether a plain text grid begins at the "top" or the "bottom", and such a grid
    requires it. `hdu` is the name or number of a FITS image, or None for the first. Only `read_map`
    takes these two, so unless `is_read_map`, the messages refer the user to it.
    """
    advice = "Load the map as an array, and pass that to fit_wfe."
    data = opening.load(path, limits.MAX_BYTES, advice)
    if fits.recognizes(data):
        inputs.refuse("a FITS image, whose first row is the bottom", first_row=first_row)
        return fits_map.read(data, name, hdu, is_read_map)
    if zygo.recognizes(data):
        inputs.refuse(zygo.KIND, first_row=first_row, hdu=hdu)
        return zygo.read(data, name)
    inputs.refuse("a text file", hdu=hdu)

    # The lines come in blocks, so that a vendor's large map is never held as text. Take enough
    # of them to cover any header, and leave the rest in the iterator.
    later_blocks = _text.blocks(data)
    head: list[Line] = []
    for block in later_blocks:
        head += block
        if len(head) >= _HEAD:
            break
    if zemax_map.is_wavefront_map(head):
        inputs.refuse(f"{zemax_map.KIND}, whose first row is the top", first_row=first_row)
        return zemax_map.read(head, later_blocks, name)
    if codev.is_map(head):
        inputs.refuse(f"{codev.MAP}, whose first row is the top", first_row=first_row)
        return codev.read_map(head, later_blocks, name)
    lines = list(chain(head, *later_blocks))
    # Parse before demanding first_row, so that a file that is no grid is reported as such.
    values = grids.read(lines, _text.encoding(data), first_row)
    if first_row is None:
        advice = "Pass" if is_read_map else "Read it with read_map, and pass"
        raise ValueError(
            f"a plain text grid does not say which way is up. {advice} first_row='top' or "
            f"'bottom', with unit= and pixelscale=. {grids.FOR_COEFFICIENTS}"
        )
    is_flipped = first_row == "top"
    return Measurement(name, values[::-1] if is_flipped else values, is_flipped=is_flipped)
