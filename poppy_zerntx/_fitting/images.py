"""Values that come on pixels of their own: arrays, FITS images and poppy's array optics."""

import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
import poppy
from astropy.io import fits
from poppy.poppy_core import PlaneType

from .._checks import inputs, units
from .._numerics.arrays import Array

_HDUS = fits.PrimaryHDU | fits.ImageHDU | fits.CompImageHDU


class Image(NamedTuple):
    """Values with NaN for no data, which may be the user's own array, and what is said of them."""

    values: Array
    unit: Any = None
    scale: float | None = None  # metres a pixel
    amplitude: Array | None = None


def image(value: Any, name: str) -> Image | None:
    """What the argument `name` holds, or None if that is an optic that draws on any pixels."""
    if isinstance(value, str | os.PathLike):
        return _file(Path(value).expanduser(), name)
    if isinstance(value, fits.HDUList | _HDUS):
        return _hdus(value if isinstance(value, fits.HDUList) else [value], name)
    if isinstance(value, poppy.OpticalElement):
        if value.planetype in (PlaneType.image, PlaneType.detector):
            raise ValueError(
                f"{name} is an image-plane optic, whose pixels are angles. If it is a pupil, build "
                "it with planetype=poppy.poppy_core.PlaneType.pupil."
            )
        if (
            isinstance(value, poppy.AnalyticOpticalElement)
            or np.ndim(getattr(value, "opd", 0)) != 2
        ):
            return None
        values, unit = _filled(value.opd, name)
        scale = (
            None if value.pixelscale is None else pixel_size(value.pixelscale, f"{name}.pixelscale")
        )
        unit = u.rad if getattr(value, "_opd_in_radians", False) else unit or u.m
        return Image(values, unit, scale, _filled(value.amplitude, name)[0])
    if hasattr(value, "get_aberration_terms"):
        return None
    return Image(*_filled(value, name))


def pixel_size(value: Any, name: str = "pixelscale") -> float:
    """A length, or a length per pixel as poppy writes it, in metres."""
    if isinstance(value, u.Quantity) and value.unit.is_equivalent(u.m / u.pixel):
        value = value * u.pixel
    return inputs.length(value, name)


def _filled(value: Any, name: str) -> tuple[Array, Any]:
    """Floats with NaN in place of masked values, and their unit."""
    if isinstance(value, list | tuple):
        return inputs.coefficients(value, name, finite=False)
    mask = np.asarray(getattr(value, "mask", False))
    bare = value.data if isinstance(value, np.ma.MaskedArray) else getattr(value, "unmasked", value)
    unit = getattr(value, "unit", None) or getattr(bare, "unit", None)
    array = np.asarray(bare)
    if array.dtype.kind not in "biuf" or not array.ndim:
        raise TypeError(
            f"{name} must be a poppy optic, a FITS file's name or an array of real numbers, not "
            f"{value!r:.60}."
        )
    if array.dtype != bool or name != "aperture":  # a mask is far quicker to use as it is
        array = array.astype(float, copy=False)
    return np.where(mask, np.nan, array) if mask.any() else array, unit


def _file(path: Path, name: str) -> Image:
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            with fits.open(file, memmap=False) as hdus:
                return _hdus(hdus, name)
        except (OSError, TypeError, ValueError) as error:
            raise ValueError(
                f"{name}: {path} cannot be read as a FITS image ({error}). For a map in another "
                "format pass its array, and for a file of coefficients use read_wfe."
            ) from None


def _hdus(hdus: Any, name: str) -> Image:
    """The first image. poppy's own files give the scale as PUPLSCAL, or as PIXELSCL in metres."""
    hdu = next((hdu for hdu in hdus if isinstance(hdu, _HDUS) and hdu.data is not None), None)
    if hdu is None:
        raise ValueError(f"{name} has no image.")
    header = {**hdus[0].header, **hdu.header}
    in_metres = units.spelled(str(header.get("PIXUNIT"))) is u.m
    scale = header.get("PUPLSCAL", header.get("PIXELSCL") if in_metres else None)
    return Image(
        _filled(hdu.data, name)[0],
        str(header.get("BUNIT") or "").strip() or None,
        None if scale is None else inputs.length(scale, f"PUPLSCAL of {name}"),
    )
