"""FITS files: the first table, or else the first image as bare numbers."""

import io
import warnings
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from .._checks import units
from . import _headings, _metadata
from ._layout import Cells


def recognises(data: bytes) -> bool:
    return data.startswith(b"SIMPLE  =")


def read(data: bytes) -> Cells:
    try:
        # astropy merely warns of a wrong checksum or a missing end; both are checked here.
        with warnings.catch_warnings(action="ignore"), fits.open(io.BytesIO(data)) as hdus:
            headings, rows, meta = _load(hdus, data)
    except Exception as error:  # astropy raises many kinds
        raise ValueError(f"this FITS file cannot be read: {error}") from error
    places = [f"row {number}" for number in range(1, len(rows) + 1)]
    return Cells(headings, rows, places, _metadata.facts(meta, len(rows)) | _image_unit(meta))


def to_bytes(table: Table) -> bytes:
    keywords = {_metadata.FITS_KEYWORDS[name]: value for name, value in table.meta.items()}
    hdu = fits.table_to_hdu(Table(table.columns, meta=keywords))
    hdu.name = "ZERNIKE"
    data = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(data, checksum=True)
    return data.getvalue()


def _load(hdus: fits.HDUList, data: bytes) -> tuple[list[Any], list[Any], dict[str, Any]]:
    tables = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
    candidates = tables or [hdu for hdu in hdus if hdu.size]
    if not candidates:
        raise ValueError("it has no table or image, or is cut off.")
    hdu = candidates[0]
    if isinstance(hdu, fits.CompImageHDU):
        raise ValueError("its image is compressed. Unpack it first.")
    if hdu.fileinfo()["datLoc"] + hdu.size > len(data):
        raise ValueError("it is cut off.")
    if hdu.verify_datasum() == 0:
        raise ValueError("its data do not match their checksum.")
    meta = {**hdus[0].header, **hdu.header}
    # Other programs leave stale header checksums behind, so only ours are held to them.
    if _metadata.check_version(meta) or hdu.name == "ZERNIKE":
        for part in (hdus[0], hdu):
            _check_header(part, data)
    if not tables:
        if hdu.data.ndim > 2:
            raise ValueError(f"its image has {hdu.data.ndim} axes; coefficients have one or two.")
        return [], [_strings(row) for row in hdu.data.reshape(len(hdu.data), -1)], meta
    meta.pop("BUNIT", None)
    columns = Table.read(hdu, unit_parse_strict="silent").columns.values()
    headings = [_headings.parse(column.name, column.unit) for column in columns]
    return headings, list(zip(*map(_strings, columns), strict=True)), meta


def _strings(values: Any) -> list[str]:
    """Python prints floats so that they read back exactly. A null becomes an empty cell."""
    return ["" if value is None else str(value).strip() for value in values.tolist()]


def _image_unit(meta: dict[str, Any]) -> dict[str, u.UnitBase]:
    return {"unit": units.checked(meta["BUNIT"], "BUNIT")} if meta.get("BUNIT") else {}


def _check_header(hdu: Any, data: bytes) -> None:
    """With a CHECKSUM card, an intact HDU's 32-bit words add up to -0 in ones' complement."""
    where = hdu.fileinfo()
    raw = data[where["hdrLoc"] : where["datLoc"] + where["datSpan"]]
    total = np.frombuffer(raw + bytes(-len(raw) % 4), ">u4").sum(dtype=np.uint64)
    if "CHECKSUM" in hdu.header and total % 0xFFFFFFFF:
        raise ValueError(
            "its header does not match its checksum, so it was damaged or edited. Write it again."
        )
