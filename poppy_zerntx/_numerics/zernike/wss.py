"""The eleven polynomials with which JWST's wavefront sensing software describes a segment.

They are neither normalized nor orthogonal, but they span the first eleven hexikes. Their
constants and their sequence are those of `poppy.zernike.hexike_basis_wss`.
"""

import numpy as np

from ..arrays import Array
from ..cache import tables
from ..geometry.region import HEXAGON, whole_quadrature
from .basis import modes_at
from .modes import Modes

# Each polynomial's leading Zernike.
MODES = Modes(
    np.array([0, 1, 1, 2, 2, 2, 3, 3, 4, 3, 3]), np.array([0, -1, 1, -2, 0, 2, 1, -1, 0, -3, 3])
)


@tables
def hexikes() -> Array:
    """Return the matrix (hexike, polynomial) from WSS coefficients to those of the first hexikes.

    An entry is the mean, over the unit hexagon, of an orthonormal hexike times a WSS polynomial.
    """
    z, weights = whole_quadrature(HEXAGON, 4)  # exact for two polynomials of degree 4
    x, y = z.real, z.imag
    r2 = np.abs(z) ** 2
    coma = (25 * r2 - 14) / 11
    trefoil = 10 / 7 * z**3
    spherical = 860 / 231 * r2**2 - 5140 / 1617 * r2 + 67 / 147
    low = [np.ones(len(z)), y, x, 2 * x * y, r2 - 1 / 2, x * x - y * y]
    values = np.array([*low, coma * x, coma * y, spherical, trefoil.imag, trefoil.real])
    matrix = (modes_at(HEXAGON, 4, z)[:11] * weights) @ values.T
    return np.where(np.abs(matrix) > 1e-14, matrix, 0)  # smaller entries are rounding error


def positions(modes: Modes) -> Array:
    """Return the indices of these modes within `MODES`."""
    return np.argsort(MODES.index)[modes.index]
