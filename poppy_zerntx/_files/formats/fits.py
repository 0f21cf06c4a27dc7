"""FITS files of coefficients, in a table or as the bare numbers of an image.

A `Table` has a parsed heading for each column, `values` (row, column), a function that gives the
place and text of cells for errors, the file's comments as `remarks`, and the settings that its
header states, such as the unit, as `facts`. `Notes` collects the warnings.
"""

import io
from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy import table
from astropy.io import fits

from ..._checks import units
from ..._numerics.arrays import Array
from .. import metadata
from .. import text as _text
from ..record import Notes
from ..tables import headings
from ..tables.guesses import looks_like_a_map
from ..tables.table import Table
from .hdus import choose, reading


def recognizes(data: bytes) -> bool:
    return data.startswith(b"SIMPLE  =")


def read(data: bytes, choice: Any, notes: Notes) -> Table:
    """Return a file's table or image of coefficients.

    `choice` is the name or number of the HDU to read, or None for the first that could hold them.
    """
    with reading("this FITS file cannot be read"):
        hdus = list(fits.open(io.BytesIO(data)))
        candidates = _candidates(hdus, is_chosen=choice is not None)
    hdu = choose(hdus, candidates, choice, "possible coefficient list", "hdu=")
    with reading("this FITS file cannot be read"):
        meta = _keywords_if_intact(hdus[0], hdu, len(data))
        # One heading and one array for each column. An image that is a map raises here.
        names, columns = _image(hdu, meta, notes) if hdu.is_image else _columns(hdu)
        remarks = [("a COMMENT", text) for text in hdu.header.get("COMMENT", [])]
        values = _numbers(columns)

    def cells(row: int, chosen: Sequence[int]) -> tuple[str, list[str]]:
        return f"row {row + 1}", [_text_of(columns[i][row]) for i in chosen]

    facts = metadata.facts(meta, len(values))
    # FITS defines BUNIT only for images, so there an invalid one raises. In a table it is only a
    # default for columns without a unit, and is ignored if unknown (`spelled` gives None).
    if hdu.is_image and meta.get("BUNIT"):
        facts["unit"] = units.checked(meta["BUNIT"], "BUNIT", phase=True)
    else:
        unit = units.spelled(str(hdu.header.get("BUNIT")))
        if unit and unit is not u.rad:  # radians may be an angle of tilt rather than a phase
            facts["unit"] = unit
    return Table(names, values, cells, remarks, facts, notes)


def to_bytes(coefficients: table.Table) -> bytes:
    """Return the content of a FITS file with the table as its extension ZERNIKE, and checksums.

    Each key of the table's `meta`, such as "obscuration", becomes its 8-character FITS keyword.
    """
    keywords = {metadata.FITS_KEYWORDS[name]: value for name, value in coefficients.meta.items()}
    hdu = fits.table_to_hdu(table.Table(coefficients.columns, meta=keywords))
    hdu.name = "ZERNIKE"
    data = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(data, checksum=True)
    return data.getvalue()


def _candidates(hdus: list[Any], is_chosen: bool) -> list[int]:
    """Return the positions of the HDUs that could hold coefficients, with the tables first.

    Images that look like maps are left out, unless the user chose an HDU (`is_chosen`) or there
    is nothing else. Reading a map then raises an error that says what it is.
    """
    tables = [i for i, hdu in enumerate(hdus) if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
    images = [i for i, hdu in enumerate(hdus) if hdu.size and i not in tables]
    if not (tables or images):
        raise ValueError("it has no table or image, or is cut off.")
    if is_chosen or len(tables + images) == 1:
        return tables + images
    not_maps = [i for i in images if not _is_a_map(hdus[i], {**hdus[0].header, **hdus[i].header})]
    return (tables + not_maps) or images[:1]


def _keywords_if_intact(primary: Any, hdu: Any, file_size: int) -> dict[str, Any]:
    """Check that `hdu` is intact, and return its keywords added to those of the `primary` HDU.

    `file_size` is in bytes. astropy's checksum methods return 0 for a mismatch.
    """
    if isinstance(hdu, fits.CompImageHDU):
        raise ValueError("its image is compressed. Unpack it first, or for a map use fit_wfe.")
    if hdu.fileinfo()["datLoc"] + hdu.size > file_size:
        raise ValueError("it is cut off.")
    if "DATASUM" in hdu.header and hdu.verify_datasum() == 0:
        raise ValueError("its data do not match their checksum.")
    meta = {**primary.header, **hdu.header}
    # Other programs leave stale header checksums behind, so only ours are held to them. Ours are
    # known by their FORMAT keyword or, should that be damaged, by the name of their extension.
    is_ours = metadata.check_version(meta) or hdu.name == "ZERNIKE"
    if is_ours and 0 in (primary.verify_checksum(), hdu.verify_checksum()):
        raise ValueError(
            "its header does not match its checksum, so it was damaged or edited. Write it again."
        )
    if not hdu.size:
        raise ValueError("its table has no rows of numbers.")
    return meta


def _is_a_map(image: Any, meta: dict[str, Any], may_guess: bool = True) -> bool:
    """Return whether an image HDU is a map, rather than a list of coefficients.

    It is one if it is a cube, or if it is two-dimensional and its keywords, `meta`, give a pixel
    scale. If `may_guess`, smooth values are enough.
    """
    dimensions = len(image.shape)
    has_scale = dimensions > 1 and {"PUPLSCAL", "PIXELSCL", "PIXSCALE"} & meta.keys()
    return bool(has_scale) or dimensions > 2 or (may_guess and looks_like_a_map(image.data))


def _image(
    hdu: Any, meta: dict[str, Any], notes: Notes
) -> tuple[list[headings.Heading], list[Any]]:
    """Return unnamed headings and the columns of an image HDU, and raise if it is a map.

    `meta` has its keywords. A one-dimensional image is one column.
    """
    if _is_a_map(hdu, meta, notes.may_guess):
        raise ValueError("its image is a map, not a list of coefficients. Use read_map or fit_wfe.")
    columns = list(hdu.data.reshape(len(hdu.data), -1).T)
    return [headings.Heading()] * len(columns), columns


def _columns(hdu: Any) -> tuple[list[headings.Heading], list[Any]]:
    """Return the parsed headings and the columns of a table HDU."""
    columns = list(table.Table.read(hdu, unit_parse_strict="silent").columns.values())
    return [headings.parse(column.name, column.unit) for column in columns], columns


def _numbers(columns: list[Any]) -> Array:
    """Return the columns as floats (row, column), with NaN where a cell is masked or no number.

    Text columns are parsed. A column of any other type, or with an array in each cell, is all NaN.
    """
    values = np.full((len(columns), len(columns[0])), np.nan)
    for out, column in zip(values, columns, strict=True):
        if column.ndim == 1 and column.dtype.kind in "iuf":
            out[:] = np.ma.getdata(column)
            out[np.ma.getmaskarray(column)] = np.nan
        elif column.ndim == 1 and column.dtype.kind in "SU":
            out[:] = [_text.number_or_nan(str(cell)) for cell in column.tolist()]
    return values.T


def _text_of(cell: Any) -> str:
    return "" if cell is np.ma.masked else str(cell).strip()
