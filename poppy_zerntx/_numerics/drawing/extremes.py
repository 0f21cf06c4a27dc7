"""The lowest and highest values of a wavefront over its region."""

import numpy as np
from scipy.ndimage import maximum_filter

from ..arrays import Array
from ..geometry.region import Region
from ..zernike.modes import order_of, trimmed
from ..zernike.series import evaluate

_CANDIDATES = 24


def extremes(coefficients: Array, region: Region) -> tuple[float, float]:
    """Search a grid finer than any ripple, then close in on its best peaks and valleys."""
    order = order_of(len(trimmed(coefficients)))
    # Ripples crowd towards the edges, and so does the depth (1 - cos s) / 2.
    rings, spokes = 2 * order + 4, 6 * (order + 2)
    s, angle = np.linspace(0, np.pi, rings + 1), np.arange(spokes) * (2 * np.pi / spokes)

    def height(s: Array, angle: Array) -> Array:
        return evaluate(coefficients, region, region.point((1 - np.cos(s)) / 2, angle))

    def summit(grid: Array, sign: int) -> float:
        ring, spoke = np.nonzero(grid == maximum_filter(grid, 3, mode=("nearest", "wrap")))
        best = np.argsort(grid[ring, spoke])[-_CANDIDATES:]
        points = np.array([s[ring[best]], angle[spoke[best]]])
        stencil = np.mgrid[-1:1:7j, -1:1:7j].reshape(2, 1, -1) * [[[s[1]]], [[angle[1]]]]
        for shrink in 0.5 ** np.arange(24):
            around = points[..., None] + shrink * stencil
            values = sign * height(*around)
            points = around[:, np.arange(len(best)), values.argmax(axis=1)]
        return float(values.max())

    grid = height(s[:, None], angle)
    return -summit(-grid, -1), summit(grid, 1)
