"""Exact derivatives of a wavefront, as coefficients on the same region."""

import numpy as np

from .arrays import Array
from .basis import by_order
from .modes import order_of
from .region import Region, boundary


def gradient(coefficients: Array, region: Region) -> Array:
    """∂/∂x and ∂/∂y (2, vector, mode) of wavefronts (vector, mode) of whole orders.

    By Green's theorem, the mean of Z_i ∂Z_j/∂x is an integral of Z_i Z_j around the boundary, less
    the mean of Z_j ∂Z_i/∂x. If Z_j has the higher order the last is zero, since Z_j is orthogonal
    to all lower degrees. If it has not, the whole is zero, for the same reason.
    """
    order = order_of(coefficients.shape[-1])
    nodes, normals = boundary(region, order)

    # Step 1: each order's share of the wavefront on the boundary, (order, vector, node).
    shares = [coefficients[:, places] @ block for places, block in by_order(region, order, nodes)]

    # Step 2: for each order, the sum of all the higher ones.
    above = np.cumsum(shares[:0:-1], axis=0)[::-1]

    # Step 3: integrate that against the order's own modes.
    result = np.zeros((2, *coefficients.shape))
    for higher, (places, block) in zip(above, by_order(region, order, nodes), strict=False):
        result[..., places] = (higher * normals[:, None]) @ block.T
    return result
