"""Wavefronts as colored maps, with pupils outlined on them.

Points are complex numbers x + iy in meters. A `Geometry` is one pupil or a batch: its `affine` maps
the unit disk to the plane, and its `region` is the disk, annulus or hexagon within that disk. A
`View` is the square that a panel shows, with a `center` and a `half` width; its `xy` converts
points to pairs (x, y) in the `unit` of the panel's axes. A `Picture` is values in a view, with NaN
for none. Its x and y are a grid's 1-D axes, or 2-D arrays with the position of each sample.
"""

import math
from typing import Any, NamedTuple

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import poppy
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from .._numerics.arrays import Array
from .._numerics.evaluation import segments
from .._numerics.geometry.lattice import Lattice
from .._numerics.geometry.placement import Geometry, ShapeOptions, readable_unit, xy
from .._optics import resampling
from .._poppy.points import Points

_NPIX = 400
_HALO = [withStroke(linewidth=2.5, foreground="white")]
BACKGROUND = "0.3"


class View(NamedTuple):
    """A square of the plane, in meters."""

    center: complex
    half: float

    @classmethod
    def around(cls, *pupils: Geometry) -> "View":
        """Return the square that contains all these pupils, with a margin of 3% on each side."""
        z = np.concatenate([edges(each).ravel() for each in pupils])
        low, high = complex(z.real.min(), z.imag.min()), complex(z.real.max(), z.imag.max())
        return cls((low + high) / 2, 0.53 * max((high - low).real, (high - low).imag))

    @property
    def unit(self) -> u.UnitBase:
        return u.Unit(readable_unit(self.half)[1])

    @property
    def axes(self) -> tuple[Array, Array]:
        """The x and y of the pixels on which a map is drawn."""
        axis = self.half * (2 * np.arange(_NPIX) + 1 - _NPIX) / _NPIX
        return self.center.real + axis, self.center.imag + axis

    def xy(self, z: Any) -> Array:
        return xy(z) * u.m.to(self.unit)


def edges(pupils: Geometry) -> Array:
    """Return closed curves (curve, point): every outer edge, then every obscuration."""
    region = pupils.region
    each = pupils.affine.flat().part(np.s_[:, None])  # (pupil, 1), to broadcast with the angles
    angles = np.linspace(0, 2 * np.pi, 121)  # the hexagon's vertices are among them
    depths = (1, 0) if region.obscuration else (1,)  # 1 is the outer edge, and 0 the inner
    return np.vstack([each.forward(region.point(np.array(depth), angles)) for depth in depths])


def outline(ax: Axes, pupils: Geometry, view: View) -> None:
    """Draw the edges of the pupils, thinner and without a white halo if there are many."""
    curves = list(view.xy(edges(pupils)))
    lines = LineCollection(curves, colors="black", linewidths=min(1.2, 6 / len(curves) ** 0.5))
    if len(curves) <= 10:
        lines.set_path_effects([*_HALO])
    ax.add_collection(lines, autolim=False)


def number(ax: Axes, pupils: Geometry, view: View) -> None:
    """Label each pupil of a flat batch with its index, unless there are too many to read."""
    if pupils.shape[0] > 25:
        return
    for i, (x, y) in enumerate(view.xy(pupils.center)):
        ax.text(x, y, str(i), ha="center", va="center", path_effects=_HALO)


def arrows(ax: Axes, pupil: Geometry, view: View) -> None:
    """Draw arrows along a pupil's own axes x′ and y′, which show its angle and any flip."""
    for direction, label in ((1, "x′"), (1j, "y′")):
        center = pupil.affine.shift
        axis = pupil.affine.forward(direction) - center
        length = max(0.6 * abs(axis), 0.22 * view.half)  # legible on a small pupil too
        # The distances from the center to the arrow's tail, its tip and its label.
        steps = np.array([0, length, length + 0.08 * view.half])
        start, end, beside = view.xy(center + steps * axis / abs(axis))
        style = {"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0, "path_effects": _HALO}
        ax.annotate("", tuple(end), tuple(start), arrowprops=style, annotation_clip=False)
        ax.text(beside[0], beside[1], label, ha="center", va="center", path_effects=_HALO)


class Picture(NamedTuple):
    """Values in a view, with NaN where there are none.

    x and y are in meters: a grid's two axes, or 2-D arrays that hold each sample's own.
    """

    values: Array
    x: Array
    y: Array
    view: View

    @property
    def peak(self) -> float:
        return float(np.nanmax(np.abs(self.values), initial=0))

    @property
    def strength(self) -> float:
        """The root mean square, which is what the eye sees of it."""
        seen = self.values[~np.isnan(self.values)]
        return float(np.linalg.norm(seen)) / math.sqrt(seen.size or 1)


def paint(coefficients: Array, pupils: Geometry, view: View) -> Picture:
    """Return the picture of Noll coefficients ([pupil,] mode), each on its own pupil."""
    x, y = view.axes
    return Picture(segments.frame(coefficients, pupils, x, y), x, y, view)


def sample(optic: Any, view: View, wavelength: u.Quantity) -> Picture:
    """Return the picture of any poppy optic's OPD in nanometers, wherever it transmits."""
    x, y = view.axes  # the 1-D coordinates of the centers of the view's pixels, in meters
    pixel = x[1] - x[0]
    pixels = Lattice(x[None], y[:, None], right=pixel, up=1j * pixel)
    # Take one sample per pixel. If the optic is a finer map, averaging would lower its RMS.
    points = Points(pixels, wavelength, supersample=1)
    opd, transmission = resampling.evaluate(optic, ("get_opd", "get_transmission"), points).values()
    return Picture(np.where(transmission != 0, 1e9 * opd, np.nan), x, y, view)


def side_by_side(pupils: Geometry) -> Geometry:
    """Return the pupils of a flat batch moved into rows, so that none overlap, and set upright."""
    row, column = np.divmod(np.arange(pupils.shape[0]), math.ceil(pupils.shape[0] ** 0.5))
    centers = 2.2 * pupils.radius.max() * (column - 1j * row)
    return Geometry.of(pupils.radius, centers, shape_options=ShapeOptions.of(pupils.region))


def show(
    ax: Axes, picture: Picture, limit: float, unit: u.UnitBase | None, prime: str = ""
) -> None:
    """Draw a picture on a color scale of ±`limit`, as an image or else as scattered dots.

    `limit` and the picture's values are in `unit`, and a limit of 0 is drawn as 1. With `unit` None
    there is no color bar. `prime` is "′" to label the axes x′ and y′, as for an output pupil.
    """
    values, x, y, view = picture
    colors = plt.get_cmap(poppy.conf.cmap_diverging).with_extremes(bad=BACKGROUND)
    style: dict[str, Any] = {"cmap": colors, "vmin": -(limit or 1), "vmax": limit or 1}
    scale = u.m.to(view.unit)
    drawn: Any
    if x.ndim == 1:  # a grid
        half = np.ptp(x) / max(1, len(x) - 1) / 2  # of a pixel
        extent = scale * np.array([x[0] - half, x[-1] + half, y[0] - half, y[-1] + half])
        drawn = ax.imshow(values, origin="lower", extent=tuple(extent), **style)
    else:
        size = min(30, 3e4 / values.size)  # a dot's area in points², smaller if there are many
        drawn = ax.scatter(scale * x, scale * y, size, values, linewidths=0, **style)
    low, high = view.xy(view.center + view.half * np.array([-1 - 1j, 1 + 1j]))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=1, facecolor=BACKGROUND)
    ax.set(xlabel=f"x{prime} [{view.unit}]", ylabel=f"y{prime} [{view.unit}]")
    if unit is not None:
        ax.figure.colorbar(drawn, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=f"OPD [{unit}]")
