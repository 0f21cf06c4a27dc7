"""Zygo MetroPro's binary .dat files: a header, any intensity frames, and then the phase.

Everything is big-endian. The phase is one 32-bit count for each pixel, from the top row down.
"""

import struct

import astropy.units as u
import numpy as np

from ..._measured.measurement import Measurement

KIND = "a Zygo .dat file"

# The first four bytes of each version of the format, and the size of its header.
_HEADER_BYTES = {b"\x88\x1b\x03\x6f": 834, b"\x88\x1b\x03\x70": 834, b"\x88\x1b\x03\x71": 4096}
_COUNTS_PER_WAVE = {0: 4096, 1: 32768, 2: 131072}  # for each phase resolution
_NO_DATA = 0x7FFFFFF8  # and every larger count


def recognizes(data: bytes) -> bool:
    return data[:4] in _HEADER_BYTES


def read(data: bytes, name: str) -> Measurement:
    """Return the phase in nanometers, as MetroPro shows it. `name` is what messages call the map.

    Each count is S × O × λ / R, where S is the interferometric scale factor, O the obliquity
    factor, and R the number of counts per fringe. The file does not record which test was made, so
    nothing converts heights to a wavefront. The layout agrees with the readers of Gwyddion and
    prysm, but has not been checked against Zygo's manual.
    """
    # Step 1: the header's entries, at their offsets in bytes. The lengths are in meters.
    header_bytes = _HEADER_BYTES[data[:4]]  # the first four bytes give the format's version
    _require(len(data) >= header_bytes, "it ends within its header")
    (stated_header_bytes,) = struct.unpack_from(">I", data, 6)
    (intensity_bytes,) = struct.unpack_from(">I", data, 60)
    width, height, phase_bytes = struct.unpack_from(">HHI", data, 68)
    scale_factor, wavelength = struct.unpack_from(">ff", data, 164)
    (obliquity,) = struct.unpack_from(">f", data, 176)
    (pixel,) = struct.unpack_from(">f", data, 184)  # 0 if the instrument was not calibrated
    (resolution,) = struct.unpack_from(">h", data, 218)  # a code for R: 0, 1 or 2
    # Gwyddion and SurfaceTopography negate the phase if this flag is set. prysm ignores it.
    (is_negated,) = struct.unpack_from(">h", data, 232)

    # Step 2: the sizes must agree with each other and with the file before anything is allocated.
    start = header_bytes + intensity_bytes
    end = start + phase_bytes
    _require(stated_header_bytes == header_bytes, "its header has the wrong size")
    _require(phase_bytes == 4 * width * height, f"its phase is not {width} × {height} pixels")
    _require(len(data) >= end, f"it has {len(data)} of {end} bytes")
    _require(resolution in _COUNTS_PER_WAVE, f"its phase resolution is {resolution}")
    nm_per_wave = 1e9 * scale_factor * obliquity * wavelength * (-1 if is_negated else 1)
    # These bounds are far from any real instrument, and only catch a damaged header.
    _require(1 < abs(nm_per_wave) < 1e7, f"one fringe would be {nm_per_wave:g} nm")
    _require(0 <= pixel < 10, f"one pixel would be {pixel:g} m")
    if not phase_bytes:
        raise ValueError("this Zygo file has no phase. Save it again with its phase data.")

    # Step 3: the values, with the bottom row first.
    counts = np.frombuffer(data, ">i4", width * height, start).reshape(height, width)[::-1]
    values = counts * (nm_per_wave / _COUNTS_PER_WAVE[resolution])
    values[counts >= _NO_DATA] = np.nan  # the largest counts are reserved for missing pixels
    return Measurement(name, values, u.nm, scale=pixel or None)


def _require(is_true: bool, fault: str) -> None:
    """Raise the error for a damaged file, with `fault` as its reason, unless `is_true`."""
    if not is_true:
        raise ValueError(f"this Zygo file is cut off or damaged: {fault}. Save or copy it again.")
