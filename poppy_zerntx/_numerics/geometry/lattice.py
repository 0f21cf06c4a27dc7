"""A grid of pixels that may lie anywhere in a plane, at any angle, scale and skew.

A `Lattice` has the coordinates `x` and `y` of the pixel centers, which broadcast to (row, column).
Unless the grid is rotated, x is one row and y is one column. `right` and `up` are the steps to the
next column and the next row. Steps and points are complex numbers x + iy.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array


class Lattice(NamedTuple):
    """The centers of the pixels, and the steps x + iy from one pixel to its neighbors.

    `x` and `y` broadcast to (row, column). Unless the grid is rotated, x is one row and y is one
    column, which takes less memory and time.
    """

    x: Array
    y: Array
    right: complex  # to the next column
    up: complex  # to the next row

    @classmethod
    def unit(cls) -> "Lattice":
        """Return one pixel of size 1 at the origin."""
        return cls(np.zeros((1, 1)), np.zeros((1, 1)), 1, 1j)

    @property
    def area(self) -> float:
        """The area of a pixel, which is negative if the grid is mirrored."""
        return (self.right.conjugate() * self.up).imag

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return len(self.y), self.x.shape[1]

    @property
    def coordinates(self) -> tuple[Array, Array]:
        """The x and y as 1-D axes if the grid is aligned with them, and otherwise as 2-D arrays."""
        if len(self.x) == 1 and self.y.shape[1] == 1:
            return self.x[0], self.y[:, 0]
        return self.x, self.y

    def mapped(self, origin: complex, along_x: complex, along_y: complex) -> "Lattice":
        """Return the grid with each point (x, y) moved to origin + x along_x + y along_y."""
        x = origin.real + along_x.real * self.x
        y = origin.imag + along_y.imag * self.y
        if along_x.imag or along_y.real:  # only a map that mixes x and y needs full arrays
            x, y = x + along_y.real * self.y, y + along_x.imag * self.x
        right, up = (step.real * along_x + step.imag * along_y for step in (self.right, self.up))
        return Lattice(x, y, right, up)

    def inverse(self) -> tuple[complex, complex, complex]:
        """Return the map from a point of the plane to its fractional index, column + i row.

        The map is given as the arguments (origin, along_x, along_y) of `mapped`.
        """
        along_x = complex(self.up.imag, -self.right.imag) / self.area
        along_y = complex(-self.up.real, self.right.real) / self.area
        return complex(-self.x[0, 0] * along_x - self.y[0, 0] * along_y), along_x, along_y

    def part(self, columns: Array, rows: Array, step: float = 1.0) -> "Lattice":
        """Return the grid at these 1-D column and row indices, which may be fractional.

        `step` is the spacing of the indices, and so the size of a new pixel in old pixels.
        """
        indices = Lattice(columns[None], rows[:, None], step, 1j * step)
        return indices.mapped(complex(self.x[0, 0], self.y[0, 0]), self.right, self.up)

    def bordered(self) -> "Lattice":
        """Return the grid with one more pixel on each side."""
        rows, columns = self.shape
        return self.part(np.arange(-1, columns + 1), np.arange(-1, rows + 1))

    def offsets(self, count: int) -> Array:
        """Return the offsets x + iy, from a pixel's center, of `count` × `count` even samples."""
        fractions = (np.arange(count) + 0.5) / count - 0.5
        return fractions * self.right + fractions[:, None] * self.up

    def equals(self, other: "Lattice") -> bool:
        """Return whether the two grids have exactly the same pixel centers and steps."""
        has_same_steps = (self.right, self.up) == (other.right, other.up)
        return has_same_steps and all(map(np.array_equal, (self.x, self.y), (other.x, other.y)))
