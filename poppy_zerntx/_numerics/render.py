"""A wavefront on pixels, remembered so that an unchanged optic is drawn once for all wavelengths.

x and y are a grid's two axes, or 2-D arrays with every pixel's coordinates.
"""

from typing import Any

import numpy as np

from .arrays import Array
from .cache import drawings
from .pose import Pose
from .series import evaluate
from .tiles import Tiling, span


def mask(pose: Pose, x: Array, y: Array) -> Array:
    """Which pixels are in the region. The result is shared: do not change it."""
    return _mask(pose, x.tobytes(), y.tobytes()) if x.ndim == 1 else pose.holds(x, y)


def draw(coefficients: Array, pose: Pose, x: Array, y: Array) -> Array:
    """The wavefront at each pixel, and zero outside the region."""
    if x.ndim == 1:
        window, values = _draw(coefficients.tobytes(), pose, x.tobytes(), y.tobytes())
    else:
        window = pose.holds(x, y)
        values = evaluate(coefficients, pose.region, pose.on_disk(x[window], y[window]))
    frame = np.zeros((len(y), x.shape[-1]))
    frame[window] = values
    return frame


@drawings
def _mask(pose: Pose, x_bytes: bytes, y_bytes: bytes) -> Array:
    return pose.mask(np.frombuffer(x_bytes), np.frombuffer(y_bytes))


@drawings
def _draw(
    coefficient_bytes: bytes, pose: Pose, x_bytes: bytes, y_bytes: bytes
) -> tuple[Any, Array]:
    """Only the window that holds the region is kept, since Fresnel grids are mostly padding."""
    inside = _mask(pose, x_bytes, y_bytes)
    window = span(inside.any(axis=1)), span(inside.any(axis=0))
    y, x = np.frombuffer(y_bytes)[window[0]], np.frombuffer(x_bytes)[window[1]]
    return window, Tiling(pose, x, y, inside[window]).draw(np.frombuffer(coefficient_bytes))
