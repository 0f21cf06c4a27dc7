"""A wavefront's RMS and its largest terms, as maps over the field."""

from typing import Any

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import poppy
from matplotlib.axes import Axes

from .._field.positions import Field
from .._numerics.arrays import Array
from .._numerics.transform import moving
from .._numerics.zernike.modes import noll
from .._schemes import mode_name
from .maps import BACKGROUND

_NPIX = 161


def largest(table: Array, most: int) -> list[int]:
    """The places of the pupil's terms with the largest RMS over the field, but for piston."""
    sizes = np.linalg.norm(table[:, 1:], axis=0)
    return [
        1 + i
        for i in np.argsort(-sizes, kind="stable")[:most].tolist()
        if sizes[i] > 1e-9 * sizes.max()
    ]


def draw(
    panels: list[Axes],
    table: Array,
    unit: u.UnitBase,
    places: list[int],
    field: Field,
    position: complex,
) -> None:
    """The RMS on the first panel, with a cross at `position`, and a term on each of the others."""
    axis = field.radius * (2 * np.arange(_NPIX) + 1 - _NPIX) / _NPIX
    offsets = axis + 1j * axis[:, None]
    inside = abs(offsets) <= field.radius
    terms = moving.evaluate(table, field.on_disk(field.center + offsets[inside]))
    center = field.center
    extent = np.repeat([center.real, center.imag], 2) + field.radius * np.array([-1, 1, -1, 1])
    modes, of_field = noll(table.shape[1]), f" [{field.unit}]" * (field.unit != u.one)
    for ax, place in zip(panels, [None, *places], strict=False):
        frame = np.full(inside.shape, np.nan)
        frame[inside] = np.linalg.norm(terms[:, 1:], axis=1) if place is None else terms[:, place]
        peak = np.nanmax(abs(frame)) or 1
        colours = plt.get_cmap("viridis" if place is None else poppy.conf.cmap_diverging)
        limits: Any = {} if place is None else {"vmin": -peak, "vmax": peak}
        image = ax.imshow(
            frame,
            colours.with_extremes(bad=BACKGROUND),
            origin="lower",
            extent=tuple(extent),
            **limits,
        )
        bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)))
        bar.ax.set_title(f"[{unit}]", fontsize="medium")  # beside it, it would crowd the next panel
        ax.set(xlabel=f"Field x{of_field}", ylabel=f"Field y{of_field}")
        if place is not None:
            ax.set_title(f"{mode_name(modes.n[place], modes.m[place])}  Z{place + 1}")
    panels[0].plot(position.real, position.imag, "w+", markersize=10, scalex=False, scaley=False)
    for ax in panels[1 + len(places) :]:
        ax.set_axis_off()
