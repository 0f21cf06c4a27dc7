"""FITS images as maps. They are laid out as in poppy: x and y grow with the pixels' indices.

A `Measurement` holds a map's values (y, x), with NaN for no data, and what its file says of them.
`_SQUARE` is the relative tolerance within which pixels count as square and upright.
"""

import io
import math
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from ..._checks import inputs, units
from ..._checks.warning import warn
from ..._measured.measurement import Measurement
from ..._numerics.arrays import Array
from .hdus import choose, reading

IMAGE_HDU = fits.PrimaryHDU | fits.ImageHDU | fits.CompImageHDU
_SCALE_KEYWORDS = "PUPLSCAL", "PIXELSCL", "PIXUNIT"
_UNREADABLE = "this FITS file cannot be read as a map"
_SQUARE = 1e-4  # pixels that are this near to square and upright count as such


def read(data: bytes, name: str, hdu: Any, is_read_map: bool) -> Measurement:
    """Return the map in the bytes of a FITS file. The other arguments are as in `from_hdus`."""
    with reading(_UNREADABLE):
        hdus = fits.open(io.BytesIO(data), lazy_load_hdus=False)
    with hdus:
        return from_hdus(hdus, name, hdu, is_read_map)


def from_hdus(hdus: Any, name: str, hdu: Any = None, is_read_map: bool = False) -> Measurement:
    """Return the map in a list of HDUs, or in one HDU. Its unit is BUNIT, or else UNITS.

    `name` is what messages call the map, and `hdu` is the name or number of the image to read, or
    None for the first. `is_read_map` is whether the user called `read_map`, the only function that
    takes `hdu` for a map. It changes only the advice in a warning.
    """
    hdus = [hdus] if isinstance(hdus, IMAGE_HDU) else list(hdus)
    image = _chosen(hdus, hdu, is_read_map)
    values = _values(image)
    header = {**_inherited(hdus[0], image), **image.header}
    _warn_of_transformed_axes(header)

    scale, advice_if_no_scale = _pixel_scale(header)  # meters per pixel, or None
    unit = str(header.get("BUNIT") or header.get("UNITS") or "").strip()
    return Measurement(name, values, unit or None, scale=scale, scale_hint=advice_if_no_scale)


def _pixel_scale(header: dict[str, Any]) -> tuple[float | None, str]:
    """Return the pixel scale in meters or else None, and advice if the header leaves it in doubt.

    PUPLSCAL is always in meters, so it wins, with a warning if PIXELSCL differs. PIXELSCL alone
    counts only if PIXUNIT says meters, since poppy also uses it for arcseconds. Without that, the
    result is None and advice on what to pass. In every other case the advice is "".
    """
    pixelscl = header.get("PIXELSCL")
    if header.get("PUPLSCAL") is not None:
        scale = inputs.length(header["PUPLSCAL"], "PUPLSCAL")
        if isinstance(pixelscl, int | float) and not math.isclose(pixelscl, scale, rel_tol=1e-4):
            warn(
                f"The header has PUPLSCAL = {scale} and PIXELSCL = {pixelscl}. PUPLSCAL was used, "
                "but poppy's add_pupil would use PIXELSCL. Set both keywords to the true pixel "
                "scale in meters."
            )
        return scale, ""
    if pixelscl is None:
        return None, ""
    if units.spelled(str(header.get("PIXUNIT"))) is u.m:
        return inputs.length(pixelscl, "PIXELSCL"), ""
    return None, (
        f"Its header has PIXELSCL = {pixelscl}, but no PIXUNIT says that this is in meters. If it "
        f"is, pass pixelscale={pixelscl}. Otherwise pass the true scale in the pupil plane."
    )


def _chosen(hdus: list[Any], choice: Any, is_read_map: bool) -> Any:
    """Return the image HDU that the user chose, or else the first, with a warning of any others.

    `choice` is an HDU's name or number, or None. `is_read_map` is whether the user called
    `read_map`, and so can pass hdu= directly. It only selects the advice in that warning.
    """
    images = [
        i for i, each in enumerate(hdus) if isinstance(each, IMAGE_HDU) and len(each.shape) > 1
    ]
    if not images:
        raise ValueError(
            "it has no two-dimensional image. For a table of coefficients, use read_wfe."
        )
    how = "hdu=" if is_read_map else "read_map(path, hdu=...), or pass that HDU itself"
    # A MASK after the map is never applied, since it may mark either the good pixels or the bad.
    if any(hdus[i].name == "MASK" for i in images[1:]):
        how += (
            ". The MASK was not applied. If astropy's CCDData wrote it, keep it with "
            "data = CCDData.read(path), and pass that to fit_wfe, or save "
            "np.where(data.mask, np.nan, data.data) for read_map"
        )
    return choose(hdus, images, choice, "image", how)


def _values(image: Any) -> Array:
    """Return the data of an image HDU, with NaN where an integer equals its BLANK keyword."""
    with reading(_UNREADABLE):
        values = image.data
    blank = image.header.get("BLANK")
    if values.dtype.kind not in "iu" or not isinstance(blank, int):
        return values
    # astropy applies BLANK only as it reads a file, and not to unsigned numbers.
    # FITS stores unsigned numbers wider than a byte minus half of their range, and BLANK likewise.
    if values.dtype.kind == "u" and values.itemsize > 1:
        blank += 1 << (8 * values.itemsize - 1)
    return np.where(values == blank, np.nan, values)


def _inherited(first: Any, image: Any) -> dict[str, Any]:
    """Return the keywords of the `first` HDU that apply to the HDU `image` too.

    All of them do if the first HDU has no image of its own.
    """
    if not isinstance(first, IMAGE_HDU) or not first.shape:
        return dict(first.header)
    # Another image has its own unit, but if it has the same pixels then it has their size too.
    if first.shape == image.shape:
        return {key: first.header[key] for key in _SCALE_KEYWORDS if key in first.header}
    return {}


def _warn_of_transformed_axes(header: dict[str, Any]) -> None:
    """Warn if the header's world coordinates are flipped, rotated or stretched.

    The map is never reoriented. The warning gives the `Pupil` keywords for a fit along those axes.
    """
    # The columns of `steps` (2, 2) are the world (x, y) of a step of one pixel along the image's x
    # and y. `keywords` names the header's entries that gave them, such as CDELT1 or CD1_2.
    steps, keywords = _steps(header)
    lengths = np.linalg.norm(steps, axis=0)
    if not lengths.all():
        return  # a step of zero is only a placeholder
    directions = steps / lengths
    is_square = abs(lengths[0] / lengths[1] - 1) < _SQUARE
    if is_square and np.abs(directions - np.eye(2)).max() < _SQUARE:
        return

    problem = (
        f"The header's {', '.join(keywords)} flip or rotate the axes or make the pixels "
        "rectangular, but x and y were assumed to increase with the pixel indices in equal steps, "
        "as in poppy."
    )
    # The common case of a negative CDELT gets a more specific description.
    for number, axis in ((2, "y"), (1, "x")):
        if is_square and f"CDELT{number}" in keywords and header[f"CDELT{number}"] < 0:
            problem = (
                f"CDELT{number} is negative, but {axis} was assumed to increase with the pixel "
                "index, as in poppy."
            )
    if abs(directions[:, 0] @ directions[:, 1]) > _SQUARE:
        warn(f"{problem} Its pixels are skewed, so pass their positions to fit_wfe as points=.")
        return
    warn(
        f"{problem} For coefficients along the header's own axes, fit on a Pupil with "
        f"{_pupil_keywords(directions, lengths)}."
    )


def _steps(header: dict[str, Any]) -> tuple[Array, list[str]]:
    """Return the header's world coordinate matrix, and the keywords from which it came.

    The matrix has the shape (world axis, pixel axis): column j is the change in world (x, y) for a
    step of one pixel along axis j. It is the identity if the header has no such keywords.
    """
    numbers = {key: value for key, value in header.items() if isinstance(value, int | float)}

    def matrix(prefix: str, diagonal: float) -> tuple[Array, list[str]]:
        """Return the 2 × 2 matrix of keywords such as CD1_2, and those of them that are present.

        A missing entry is `diagonal` on the diagonal, and 0 elsewhere.
        """
        keys = [f"{prefix}{row}_{column}" for row in (1, 2) for column in (1, 2)]
        defaults = [diagonal, 0, 0, diagonal]
        entries = [numbers.get(key, default) for key, default in zip(keys, defaults, strict=True)]
        return np.reshape(entries, (2, 2)), [key for key in keys if key in numbers]

    # The standard has three forms: CD alone, CDELT with PC, and CDELT with the older CROTA2.
    # A size that only one axis states is taken to hold for both.
    is_rotated = "CD1_2" in numbers or "CD2_1" in numbers
    # Beside off-diagonal entries, a missing CD1_1 or CD2_2 is 0, as in a turn by 90°.
    size = 0 if is_rotated else abs(numbers.get("CD1_1", numbers.get("CD2_2", 1)))
    steps, keywords = matrix("CD", size)
    if keywords:
        return steps, keywords
    size = abs(numbers.get("CDELT1", numbers.get("CDELT2", 1)))
    sizes = np.diag([numbers.get("CDELT1", size), numbers.get("CDELT2", size)])
    stated = [key for key in ("CDELT1", "CDELT2") if key in numbers]
    rotation, keywords = matrix("PC", 1)
    if keywords or "CROTA2" not in numbers:
        return sizes @ rotation, stated + keywords
    angle = math.radians(numbers["CROTA2"])
    rotation = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    return rotation @ sizes, [*stated, "CROTA2"]


def _pupil_keywords(directions: Array, lengths: Array) -> str:
    """Return the `Pupil` keywords of a circle that is upright in world coordinates.

    The columns of `directions` (2, 2) are perpendicular unit vectors: the array's x and y axes in
    world coordinates. `lengths` (2,) are a pixel's width and height in those coordinates. The
    result is text for a warning, such as "flip_x=True, angle=30".
    """
    world_x, world_y = directions  # each world axis's direction on the array
    keywords = []
    if np.linalg.det(directions) < 0:
        # Either flip would do. The one that leaves the smaller rotation is easier to read.
        if world_x[0] < world_y[1]:
            keywords.append("flip_x=True")
            world_x = -world_x
        else:
            keywords.append("flip_y=True")
    # Adding 0.0 turns -0.0 into 0.0, so that a half turn is 180 rather than -180.
    angle = math.degrees(math.atan2(world_x[1] + 0.0, world_x[0]))
    if abs(angle) > 1e-9:
        keywords.append(f"angle={angle:.9g}")
    ratio = lengths[0] / lengths[1]
    if abs(ratio - 1) >= _SQUARE:
        # On rectangular pixels the circle is an ellipse along the array's axes, so `axis_angle`
        # undoes the rotation by `angle`.
        keywords.append(f"axis_ratio={ratio:.9g}")
        if abs(angle) > 1e-9:
            keywords.append(f"axis_angle={-angle:.9g}")
        return f"{', '.join(keywords)}, and use the width of a pixel along its row as pixelscale"
    return ", ".join(keywords)
