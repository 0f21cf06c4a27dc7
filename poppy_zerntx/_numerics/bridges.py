"""The fixed matrices between other regions and the circles around them.

With them, any change of pupil is a change between circles, for which there is a closed form:
`onto(target) @ circle @ out_of(source)`.
"""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from . import concentric, projection
from .arrays import Array
from .cache import tables
from .change import Change
from .geometry import Form, Geometry
from .modes import count, noll
from .region import APOTHEM, DISK, Region

# The log of the factor by which rounding may grow. It keeps the error below 1e-12.
_MAX_LOSS = 9.5


def are_exact(change: Change, order: int) -> bool:
    """Whether the way through circles keeps its digits.

    It continues the source's polynomial into its hole or past its sides, and out to the circle
    around the target. There it grows by a known factor for each order, and rounding with it.
    """
    if change.ellipse is None:
        return False
    source, circle = change.source, change.circle
    reach = abs(circle.shift) + circle.scale
    growth = math.acosh(max(1, reach if isinstance(reach, float) else reach.max(initial=1)))
    growth += math.acosh(1 / APOTHEM) if source.hexagon else math.atanh(source.obscuration)
    return order * growth + math.log(order + 1) <= _MAX_LOSS


@tables
def out_of(source: Region, order: int) -> Any:
    """The transpose of the matrix from a region's coefficients to its circle's."""
    return _matrix(source, Geometry.unit(DISK), order, transpose=True)


@tables
def onto(target: Region, ellipse: tuple[float, float], order: int) -> Any:
    """The matrix from a circle's coefficients to those of a region that just fits in it."""
    form = Form(False, False, *ellipse, target.obscuration, target.outline)
    return _matrix(DISK, Geometry.of(1 / max(1.0, ellipse[0]), form=form), order)


def times(bridge: Any, stack: Array) -> Array:
    """`bridge @ stack`, for a stack of matrices."""
    if isinstance(bridge, np.ndarray) or stack.ndim == 2:
        return bridge @ stack
    columns = np.moveaxis(stack, -2, 0)
    return np.moveaxis((bridge @ columns.reshape(len(columns), -1)).reshape(columns.shape), 0, -2)


def _matrix(source: Region, target: Geometry, order: int, transpose: bool = False) -> Any:
    """Sparse where that is quicker: an annulus couples only equal m, and a hexagon few more."""
    modes, change = noll(count(order)), Change(target.place, source, target.region)
    out = np.zeros((1, len(modes), len(modes)))
    if change.is_round:
        concentric.matrix(modes, change, out)
    else:
        projection.matrix(modes, change, out)
    matrix = out[0].T if transpose else out[0]
    if target.place.skew is not None:
        return matrix
    if not change.is_round:  # all else is rounding, by the hexagon's symmetry
        row, column = modes.m[:, None], modes.m
        matrix *= ((row < 0) == (column < 0)) & (
            ((row - column) % 6 == 0) | ((row + column) % 6 == 0)
        )
    return csr_array(matrix) if order > 12 else matrix
