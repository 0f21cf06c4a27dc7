"""Exact derivatives of a wavefront, as coefficients on the same region."""

import numpy as np

from .affine import Affine
from .arrays import Array, chunks
from .basis import by_order
from .geometry import Form, Geometry
from .modes import order_of
from .region import Region, boundary, whole_quadrature
from .series import evaluate, moments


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


def motions(coefficients: Array, form: Form) -> Array:
    """How wavefronts (vector, mode) on a pupil change as the pupil moves: (vector, mode, 4).

    The pupil grows by its own size, steps one radius along its own x or y, or turns by a radian.
    Each motion carries the point p of the unit disk along a field v(p), and so adds v·∇ of it.
    """
    pupil, order = Geometry.of(1.0, form=form), order_of(coefficients.shape[-1])
    p, weights = whole_quadrature(pupil.region, order)
    turning = pupil.place.backward(1j * pupil.place.forward(p))  # ip, unless squeezed or mirrored
    fields = weights * np.array([p, turning])[:, None]  # (2, 1, node)
    result = np.empty((4, *coefficients.shape))
    for part in chunks(len(coefficients), len(p), 1 << 19):
        result[1:3, part] = slopes = gradient(coefficients[part], pupil.region)
        along_x, along_y = evaluate(slopes, pupil.region, p)
        flows = fields.real * along_x + fields.imag * along_y
        result[::3, part] = moments(flows, pupil.region, order, p)
    return np.moveaxis(result, 0, -1)


def per_parameter(place: Affine) -> Array:
    """The matrix (..., motion, parameter) from `motions` to radius, x, y and angle in degrees."""
    matrix = np.zeros((*place.shape, 4, 4))
    matrix[..., 0, 0], matrix[..., 3, 3] = 1 / place.scale, np.pi / 180
    for column, metre in ((1, 1 + 0j), (2, 1j)):
        step = place.linear.backward(metre)
        matrix[..., 1, column], matrix[..., 2, column] = step.real, step.imag
    return matrix
