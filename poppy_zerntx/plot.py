"""A change of pupil in one picture."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import poppy
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from ._arrays.names import mode_name
from ._arrays.plan import transformed
from ._checks import inputs
from ._numerics.affine import xy
from ._numerics.arrays import Array
from ._numerics.basis import evaluate
from ._numerics.geometry import Geometry
from ._numerics.modes import noll, padded
from ._poppy import sources
from ._poppy.cut import Cut
from ._types import Number, Numbers, Source
from .optics import ZernikeApertureTransform
from .pupil import Pupil

__all__ = ["plot_transform"]

_NPIX = 400
_MOST_BARS = 45  # as many as can be named
_HALO = [withStroke(linewidth=2.5, foreground="white")]


class _View(NamedTuple):
    """A square of the plane, in metres."""

    center: complex
    half: float

    @classmethod
    def around(cls, *outlines: Array) -> "_View":
        z = np.concatenate([outline.ravel() for outline in outlines])
        low, high = complex(z.real.min(), z.imag.min()), complex(z.real.max(), z.imag.max())
        return cls((low + high) / 2, 0.53 * max((high - low).real, (high - low).imag))

    @property
    def unit(self) -> u.UnitBase:
        return u.m if self.half >= 0.1 else u.mm if self.half >= 1e-4 else u.um

    def xy(self, z: Any) -> Array:
        return xy(z) * u.m.to(self.unit)


def plot_transform(
    wfe: Source,
    pupil: Pupil | None = None,
    *,
    radius: Numbers | None = None,
    center: Numbers | None = None,
    angle: Numbers | None = None,
    extrapolate: bool = False,
    wavelength: Number | None = None,
    remove: int = 0,
    axes: Sequence[Axes] | None = None,
) -> tuple[Axes, Axes, Axes]:
    """Draw the source with the new pupil on it, the result, and the coefficients of both.

    The two maps share one colour scale. One result is shown in its own axes; a batch is shown as
    a map, each pupil in its place, with the RMS of each coefficient over the batch.

    Parameters
    ----------
    wfe : poppy.ZernikeWFE or poppy.ParameterizedWFE
        The source. A `ZernikeApertureTransform` given alone shows its own source and pupil.
    pupil, radius, center, angle, extrapolate, wavelength
        As for `transform_wfe`.
    remove : int
        Leave this many of the first Noll terms out of each result: 1 for piston, 3 for what
        segments with piston, tip and tilt cannot correct.
    axes : sequence of three Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    tuple of three Axes
        Source, result and coefficients.

    Examples
    --------
    >>> wfe = poppy.ZernikeWFE(coefficients=[0, 0, 0, 50, 0, 0, 30] * u.nm, radius=1)
    >>> source, result, bars = plot_transform(wfe, radius=0.5, center=(0.3, 0.2), angle=30)
    >>> result.get_xlabel()
    'x′ [m]'
    """
    if isinstance(wfe, ZernikeApertureTransform) and all(
        x is None for x in (pupil, radius, center, angle)
    ):
        sources.read(wfe, wavelength)  # the optic checks its own pupil
        pupil, extrapolate, wfe = wfe.pupil, True, wfe.source
    cut = Cut().given(
        pupil=pupil, radius=radius, center=center, angle=angle, extrapolate=extrapolate
    )
    reading = sources.read(wfe, wavelength)
    cut.warn_of_a_lost_hole(reading, stacklevel=2)
    source, target = reading.pupil, cut.checked_target(reading)
    if 0 in target.shape:
        raise ValueError("pupil is an empty batch, so there is nothing to draw.")
    terms = reading.terms
    terms = terms.to(u.nm) if terms.unit == u.m else terms
    before = padded(terms.value)
    after = transformed(before, source, target).reshape(-1, len(before))
    after[:, : inputs.whole(remove, "remove", 0)] = 0
    left, right, bars = _three_axes(axes)

    whole = _View.around(_edges(source), _edges(target))
    shown, view = target, whole
    if not target.shape:
        shown = Geometry.of(target.radius, form=Geometry.unit(target.region).form)
        view = _View.around(_edges(shown))
    maps = _paint(before[None], source, whole), _paint(after, shown, view)
    limit = max(np.nanmax(np.abs(opd), initial=0) for opd in maps) or 1
    _show(left, maps[0], whole, limit, "")
    image = _show(right, maps[1], view, limit, "" if target.shape else "′")
    right.figure.colorbar(
        image, cax=right.inset_axes((1.04, 0, 0.05, 1)), label=f"OPD [{terms.unit}]"
    )
    _outline(left, target, whole)
    if target.shape:
        _outline(right, target, whole)
    else:
        _arrows(left, target, whole)

    title = f"{len(after)} pupils" if target.shape else "New pupil"
    title += f" less {'Z1' if remove == 1 else f'Z1–Z{remove}'}" if remove else ""
    left.set_title(f"Source: {_rms(before[None]):.3g} {terms.unit} RMS")
    right.set_title(f"{title}: {_rms(after):.3g} {terms.unit} RMS")
    _bars(bars, before, after, bool(target.shape), terms.unit)
    return left, right, bars


def _three_axes(axes: Sequence[Axes] | None) -> tuple[Axes, Axes, Axes]:
    if axes is None:
        figure = plt.figure(figsize=(9.5, 7.5), layout="constrained")
        top, bottom = np.ravel(np.array(figure.subfigures(2, height_ratios=(4, 3.3))))
        axes = [*top.subplots(1, 2), bottom.subplots()]
    given = list(np.ravel(np.array(axes, object)))
    if len(given) != 3 or not all(isinstance(ax, Axes) for ax in given):
        raise ValueError("axes must be three matplotlib Axes: source, result and coefficients.")
    return given[0], given[1], given[2]


def _edges(pupils: Geometry) -> Array:
    """Closed curves (curve, point): every outline, then every hole."""
    region, each = pupils.region, pupils.place.flat().part(np.s_[:, None])
    angles = np.linspace(0, 2 * np.pi, 121)  # the hexagon's vertices are among them
    depths = (1, 0) if region.obscuration else (1,)
    return np.vstack([each.forward(region.point(np.array(depth), angles)) for depth in depths])


def _paint(coefficients: Array, pupils: Geometry, view: _View) -> Array:
    """Each pupil's wavefront in its place, the later over the earlier, and NaN elsewhere."""
    axis = view.half * (2 * np.arange(_NPIX) + 1 - _NPIX) / _NPIX
    x, y = view.center.real + axis, view.center.imag + axis
    frame, places = np.full((_NPIX, _NPIX), np.nan), pupils.place.flat()
    for i, edge in enumerate(_edges(pupils)[: len(coefficients)]):
        columns = slice(*np.searchsorted(x, [edge.real.min(), edge.real.max()]))
        rows = slice(*np.searchsorted(y, [edge.imag.min(), edge.imag.max()]))
        p = places.part(i).backward(x[columns] + 1j * y[rows, None])
        inside = pupils.region.holds(p.real, p.imag, 1)
        frame[rows, columns][inside] = evaluate(coefficients[i], pupils.region, p[inside])
    return frame


def _show(ax: Axes, opd: Array, view: _View, limit: float, prime: str) -> Any:
    (left, bottom), (right, top) = view.xy(view.center + view.half * np.array([-1 - 1j, 1 + 1j]))
    colours = plt.get_cmap(poppy.conf.cmap_diverging).with_extremes(bad="0.3")
    ax.set(xlabel=f"x{prime} [{view.unit}]", ylabel=f"y{prime} [{view.unit}]")
    extent = left, right, bottom, top
    return ax.imshow(opd, cmap=colours, vmin=-limit, vmax=limit, origin="lower", extent=extent)


def _outline(ax: Axes, pupils: Geometry, view: _View) -> None:
    curves = list(view.xy(_edges(pupils)))
    lines = LineCollection(curves, colors="black", linewidths=min(1.2, 6 / len(curves) ** 0.5))
    if len(curves) <= 10:
        lines.set_path_effects([*_HALO])
    ax.add_collection(lines, autolim=False)


def _arrows(ax: Axes, pupil: Geometry, view: _View) -> None:
    """The new pupil's own axes, which show its angle and any flip."""
    for direction, label in ((1, "x′"), (1j, "y′")):
        center = pupil.place.shift
        axis = pupil.place.forward(direction) - center
        length = max(0.6 * abs(axis), 0.22 * view.half)  # legible on a small pupil too
        steps = np.array([0, length, length + 0.08 * view.half])
        start, end, beside = view.xy(center + steps * axis / abs(axis))
        style = {"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0, "path_effects": _HALO}
        ax.annotate("", tuple(end), tuple(start), arrowprops=style, annotation_clip=False)
        ax.text(beside[0], beside[1], label, ha="center", va="center", path_effects=_HALO)


def _bars(ax: Axes, before: Array, after: Array, is_batch: bool, unit: u.UnitBase) -> None:
    new = np.sqrt(np.mean(after**2, axis=0)) if is_batch else after[0]
    shown = np.sort(np.argsort(-np.maximum(np.abs(before), np.abs(new)))[:_MOST_BARS])
    modes, x = noll(len(before)), np.arange(len(shown))
    label = "RMS over the pupils" if is_batch else "new pupil"
    ax.bar(x - 0.2, before[shown], 0.4, color="0.6", label="source")
    ax.bar(x + 0.2, new[shown], 0.4, color="C0", label=label)
    ax.axhline(0, color="black", linewidth=0.5)
    names = [f"{mode_name(modes.n[i], modes.m[i])}  Z{i + 1}" for i in shown]
    ax.set_xticks(x, names, rotation=55, ha="right", rotation_mode="anchor", fontsize="small")
    ax.set(ylabel=f"Coefficient [{unit}]", xlim=(-0.7, len(x) - 0.3))
    if len(shown) < len(before):
        ax.set_title(f"The {len(shown)} largest of {len(before)} terms", fontsize="medium")
    ax.legend(fontsize="small")


def _rms(coefficients: Array) -> float:
    """Without each pupil's piston."""
    return float(np.sqrt(np.sum(coefficients[:, 1:] ** 2) / len(coefficients)))
