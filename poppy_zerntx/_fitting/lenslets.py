"""The illuminated part of each Shack–Hartmann lenslet, inside both the pupil and the aperture.

Lenslets are squares along the x and y axes. Their centers, `positions` (lenslet,), are complex
numbers x + iy, and both those and their `side` are in meters.

The modes are defined on the pupil's unit disk. `pupil.affine.backward` maps positions there, and
`pupil.affine.linear.backward` maps displacements. `pupil.region` is the pupil's shape on that disk,
and `pupil.reach` is the radius in meters of the circle around it. `chunks(n, cost, budget)` slices
n items of `cost` array elements each, so that a slice has at most `budget` elements.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import poppy

from .._checks import limits
from .._checks.warning import warn
from .._measured.measurement import as_illumination
from .._numerics.arrays import Array, chunks
from .._numerics.fitting import lenslets
from .._numerics.geometry.placement import Geometry
from .._numerics.zernike.modes import count
from .._poppy import sampling

_ACROSS = 32  # samples across a lenslet that an aperture vignettes unevenly
_MOST_PIXELS = 4096  # across the grid on which the aperture is sampled
_SQUARE = (np.arange(_ACROSS) + 0.5) / _ACROSS - 0.5
_SAMPLES = (_SQUARE + 1j * _SQUARE[:, None]).ravel()  # in a square of side 1


class IlluminatedLenslets(NamedTuple):
    """The lenslets that reach into the pupil."""

    indices: Array  # among all the lenslets
    centers: Array  # on the pupil's unit disk
    mean_modes: Array  # (mode, lenslet), over the illuminated parts
    # An analytic aperture's mean amplitude on their parts in the pupil; None for any other
    # aperture.
    transmission: Array | None


def illuminated_parts(
    positions: Array, side: float, pupil: Geometry, order: int, aperture: Any
) -> IlluminatedLenslets:
    """Find the lenslets that overlap the pupil, and the means of the modes up to `order` on each.

    `aperture` is an optic, an array, a file or None. Only an analytic optic changes the means,
    because only it can be sampled within a lenslet. The result then has each lenslet's mean
    amplitude `transmission` inside the pupil, which is otherwise None. Its other fields are those
    lenslets' indices, their `centers` on the unit disk, and `mean_modes` (mode, lenslet).
    """
    _check_side(side, positions, pupil)
    # The means must fit in memory. `count(order)` is the number of modes.
    limits.check_size((count(order), len(positions)), "Fit fewer modes, or leave lenslet out.")
    centers = pupil.affine.backward(positions)
    sides = pupil.affine.linear.backward(side * np.array([1, 1j]))  # as two vectors on the disk
    indices, means = _illuminated_means(pupil, order, centers, sides)
    illuminated = IlluminatedLenslets(indices, centers[indices], means, transmission=None)
    is_optic = isinstance(aperture, poppy.OpticalElement)
    is_analytic = is_optic and not sampling.own_pixels(aperture, name="")
    if not is_analytic or not indices.size:
        return illuminated

    # Where the aperture vignettes a lenslet unevenly, its spot follows the transmitted light, so
    # the means are taken again on samples that are weighted by intensity.
    sampling.check(aperture, "aperture")  # raises unless it has a transmission in a pupil plane
    amplitude_at = _sample_finely(aperture, positions[indices], side)
    transmission = np.empty(len(indices))
    for some in chunks(len(indices), len(_SAMPLES), 1 << 18):
        # `_SAMPLES` is a fine grid of points in a square of side 1.
        on_the_plane = positions[indices[some], None] + side * _SAMPLES  # (lenslet, sample)
        amplitude = amplitude_at(on_the_plane)
        # The same samples on the unit disk.
        points = illuminated.centers[some, None] + lenslets.offsets(_SAMPLES, sides)
        inside = pupil.region.holds(points.real, points.imag, radius=1.0)
        amplitude = np.where(inside, amplitude, 0)
        # A lenslet with only a sliver of the pupil may have no sample inside, and then gets 0.
        transmission[some] = amplitude.sum(axis=1) / np.maximum(inside.sum(axis=1), 1)

        # A lenslet whose amplitude is constant inside the pupil keeps its exact means.
        is_uneven = amplitude.max(axis=1) > np.where(inside, amplitude, np.inf).min(axis=1)
        intensity = amplitude[is_uneven] ** 2
        sums = lenslets.weighted_sums(pupil.region, order, points[is_uneven], intensity)
        # `some` is a slice, so this writes through a view.
        illuminated.mean_modes[:, some][:, is_uneven] = sums / intensity.sum(axis=1)
    return illuminated._replace(transmission=transmission)


def _illuminated_means(
    pupil: Geometry, order: int, centers: Array, sides: Array
) -> tuple[Array, Array]:
    """Return the indices of the lenslets that overlap the pupil, and the means (mode, lenslet).

    `centers` (lenslet,) and the two vectors `sides` along a lenslet's sides are on the pupil's unit
    disk. The modes are those up to the radial order `order`. The lenslets are taken in chunks, so
    that only the result grows with their number.
    """
    means = np.empty((count(order), len(centers)))
    indices = []
    filled = 0
    for some in chunks(len(centers), count(order), 1 << 21):
        chunk_means, fractions = lenslets.exact_means(pupil.region, order, centers[some], sides)
        (overlapping,) = np.nonzero(fractions)  # those with some of their area inside the pupil
        means[:, filled : filled + len(overlapping)] = chunk_means[:, overlapping]
        indices.append(some.start + overlapping)
        filled += len(overlapping)
    return np.concatenate(indices), means[:, :filled]


def _check_side(side: float, positions: Array, pupil: Geometry) -> None:
    """Raise if a lenslet is wider than the pupil, and warn if the lenslets would overlap.

    Either means that `side` is most likely in the wrong unit.
    """
    if side > 2 * pupil.reach * (1 + 1e-9):
        raise ValueError(
            f"lenslet is {side:g} m, which is wider than {pupil}. Plain numbers are meters, so "
            "pass a Quantity such as 150 * u.um, on the same scale as points."
        )
    # Estimate the pitch from one lenslet's nearest neighbor, along x or y. That is too low by up to
    # √2 on a rotated array, so only a side over 1.5 times the estimate counts as an overlap.
    offsets = positions - positions[len(positions) // 2]
    gaps = np.maximum(np.abs(offsets.real), np.abs(offsets.imag))
    pitch = gaps[gaps > 0].min(initial=np.inf)
    if side > 1.5 * pitch:
        warn(
            f"lenslet is {side:g} m, but the points are only {pitch:g} m apart, so the lenslets "
            "would overlap. Pass the side of one lenslet, on the same scale as points."
        )


def _sample_finely(aperture: Any, positions: Array, side: float) -> Callable[[Array], Array]:
    """Sample an analytic aperture over the lenslets, and return a function that looks it up.

    The function takes complex points within the lenslets, in meters, and returns the amplitude
    transmission at the nearest pixel, in their shape.
    """
    width = max(np.ptp(positions.real), np.ptp(positions.imag)) + side
    # Use `_ACROSS` pixels per lenslet, unless that makes the grid too large.
    scale = max(side / _ACROSS, width / _MOST_PIXELS)
    # Pixel i reaches from i × scale to (i + 1) × scale. The + 1 covers the lenslets' far edge.
    columns, rows = (
        np.arange(np.floor((along.min() - side / 2) / scale), (along.max() + side / 2) / scale + 1)
        for along in (positions.real, positions.imag)
    )
    x, y = scale * (columns + 0.5), scale * (rows + 0.5)  # the pixels' centers
    amplitude = sampling.transmission(aperture, x, y, scale, wavelength=None, name="aperture")
    sampled = as_illumination(amplitude)  # NaN and noise around zero become 0, which means dark

    def amplitude_at(points: Array) -> Array:
        row = (points.imag / scale - rows[0]).astype(int)
        column = (points.real / scale - columns[0]).astype(int)
        return sampled[row, column]

    return amplitude_at
