"""A wavefront's RMS and its largest coefficients, as maps over the field."""

from typing import Any

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import poppy
from matplotlib.axes import Axes

from .._checks.field_positions import Field
from .._conventions import mode_name
from .._numerics.arrays import Array
from .._numerics.geometry.placement import xy
from .._numerics.transform import moving
from .._numerics.zernike.modes import noll
from .maps import BACKGROUND

_NPIX = 161


def largest(table: Array, most: int) -> list[int]:
    """Return the indices of up to `most` modes with the largest RMS, leaving out piston.

    `table` has a column for each pupil mode, and a row for each field mode or wavelength. Modes
    that are only rounding errors are left out.
    """
    sizes = np.linalg.norm(table[:, 1:], axis=0)
    ranked = np.argsort(-sizes, kind="stable")[:most].tolist()
    return [1 + i for i in ranked if sizes[i] > 1e-9 * sizes.max()]


def draw(
    panels: list[Axes],
    table: Array,
    unit: u.UnitBase,
    indices: list[int],
    field: Field,
    position: complex,
) -> None:
    """Draw the RMS over the field on the first panel, and one pupil mode on each of the others.

    `table` has the coefficients (field mode, pupil mode) in `unit`. `indices` are the zero-based
    Noll indices of the pupil modes to draw. Any spare panels are hidden. `field` is the circle to
    map, and a cross marks `position`, which is x + iy in the unit of the field.
    """
    axis = field.radius * (2 * np.arange(_NPIX) + 1 - _NPIX) / _NPIX  # the centers of the pixels
    offsets = axis + 1j * axis[:, None]
    inside = abs(offsets) <= field.radius
    # The table is a Zernike series over the field, mapped to the unit disk. Evaluating it gives the
    # wavefront's Noll coefficients at each pixel inside, as (pixel, pupil mode).
    coefficients = moving.evaluate(table, field.on_disk(field.center + offsets[inside]))
    # The edges of the image: left, right, bottom and top.
    extent = np.repeat(xy(field.center), 2) + field.radius * np.array([-1, 1, -1, 1])
    in_unit = "" if field.unit == u.one else f" [{field.unit}]"

    def show(ax: Axes, values: Array, color_map: str, **limits: Any) -> None:
        """Draw the values at the points that are `inside` the field, with a color bar."""
        frame = np.full(inside.shape, np.nan)
        frame[inside] = values
        colors = plt.get_cmap(color_map).with_extremes(bad=BACKGROUND)
        image = ax.imshow(frame, colors, origin="lower", extent=tuple(extent), **limits)
        bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)))
        bar.ax.set_title(f"[{unit}]", fontsize="medium")  # a side label would crowd the next panel
        ax.set(xlabel=f"Field x{in_unit}", ylabel=f"Field y{in_unit}")

    show(panels[0], np.linalg.norm(coefficients[:, 1:], axis=1), "viridis")  # RMS without piston
    panels[0].plot(position.real, position.imag, "w+", markersize=10, scalex=False, scaley=False)
    modes = noll(table.shape[1])
    for ax, index in zip(panels[1:], indices, strict=False):
        peak = np.abs(coefficients[:, index]).max() or 1
        show(ax, coefficients[:, index], poppy.conf.cmap_diverging, vmin=-peak, vmax=peak)
        ax.set_title(f"{mode_name(modes.n[index], modes.m[index])}  Z{index + 1}")
    for ax in panels[1 + len(indices) :]:
        ax.set_axis_off()
