"""Plots of a wavefront, of a fit, and of a transform to a new pupil."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from ._checks import inputs, units
from ._figures import bars, fields, maps, wavelengths
from ._fitting.layouts import Request
from ._fitting.residuals import Origin
from ._fitting.results import FittedCoefficients, WavefrontFit, coefficients_of, origin_of
from ._numerics.arrays import Array
from ._numerics.evaluation import grid, segments
from ._numerics.geometry.containment import first_overlap
from ._numerics.geometry.placement import Geometry, PlacedRegion, ShapeOptions
from ._numerics.zernike.modes import padded, without
from ._optics import map_statistics, measures, resampling
from ._optics.output_pupil import OutputPupilSpec
from ._optics.truncation import warn_if_truncated
from ._poppy import input_optics, names, sampling
from ._poppy.grids import axes as grid_axes
from ._poppy.state import FieldSettings, OpticState
from ._types import Number, Numbers, Removed, Source
from .chromatic import ChromaticWFE
from .optics import ApertureTransform, ZernikeApertureTransform
from .pupil import Pupil

__all__ = ["plot_transform", "plot_wfe"]

_FAINT = 0.25  # a map weaker than this fraction of its neighbor gets its own color scale
_FIELD_PANELS = 5  # the default number of modes plotted over a field


def plot_transform(
    wfe: Source,
    pupil: Pupil | None = None,
    *,
    scale: Numbers | None = None,
    radius: Numbers | None = None,
    center: Numbers | None = None,
    angle: Numbers | None = None,
    extrapolate: bool = False,
    wavelength: Number | None = None,
    remove: Removed | None = 0,
    axes: Sequence[Axes] | None = None,
) -> tuple[Axes, ...]:
    """Plot an input wavefront with the output pupil on it, the result, and their coefficients.

    Parameters
    ----------
    wfe : poppy.ZernikeWFE or similar, or ApertureTransform
        The input optic. A `ZernikeApertureTransform` or an `ApertureTransform`, with no geometry
        given here, is shown with its own input and output pupil.
    pupil : Pupil, optional
        The output pupil or a batch of them, instead of `scale`, `radius`, `center` and `angle`.
    scale : float or array_like, optional
        Radius of the output pupil divided by the radius of the input optic, which is 1/β in
        Tatulli's paper. It is dimensionless, and may be a percentage. It cannot be combined with
        `radius`. The default is 1.
    radius : Quantity or array_like, optional
        Radius of the output pupil, in meters if no unit is given. The default is the radius of the
        input optic.
    center : Quantity or array_like of shape (..., 2), optional
        Position (x, y) of the output pupil's center, in meters if no unit is given. The default is
        the center of the input optic.
    angle : Quantity or array_like, optional
        Counterclockwise rotation of the output pupil's axes, in degrees if no unit is given. The
        default is 0.
    extrapolate : bool, optional
        Allow an output pupil that extends beyond the input pupil, by continuing the polynomials
        there. This amplifies any error in the coefficients. The default is False.
    wavelength : Quantity or float, optional
        Wavelength at which to take the coefficients, in meters if no unit is given. It is needed
        only for an optic whose coefficients depend on wavelength.
    remove : int or sequence of int, optional
        Modes to set to zero in the result: either a number of leading Noll modes (3 is piston, tip
        and tilt) or a list of Noll indices. By default none is removed.
    axes : sequence of matplotlib Axes, optional
        Where to draw. By default a new figure is created.

    Returns
    -------
    tuple of Axes
        The input map, the output map and the bar chart of coefficients. An `ApertureTransform` has
        only the two maps.

    See Also
    --------
    plot_wfe : Plot one wavefront or a fit.

    Notes
    -----
    A single result is shown in the output pupil's own axes, x′ and y′. The pupils of a batch are
    shown in place, or side by side if they overlap, and the bars show the RMS of each coefficient
    over the batch. The maps share a color scale unless one would be too faint on it. Coefficients
    that are zero get no bar.

    Examples
    --------
    >>> wfe = poppy.ZernikeWFE(coefficients=[0, 0, 0, 50, 0, 0, 30] * u.nm, radius=1.2)
    >>> before, after, bars = plot_transform(wfe, scale=0.5, center=(0.3, 0.2), angle=30)
    >>> after.get_xlabel()
    'x′ [m]'
    """
    is_alone = all(argument is None for argument in (pupil, scale, radius, center, angle))
    if isinstance(wfe, ApertureTransform):
        geometry = {"scale": scale, "radius": radius, "center": center, "angle": angle}
        kind = "an ApertureTransform, which has its own pupil and no coefficients"
        inputs.refuse(kind, pupil=pupil, **geometry, remove=inputs.removed(remove) or None)
        return _plot_resampled(wfe, wavelength, axes)
    if isinstance(wfe, ZernikeApertureTransform) and is_alone:
        input_optics.read(wfe, wavelength)  # the optic checks its own pupil
        extrapolate = True
        remove = [*wfe.remove, *(index + 1 for index in inputs.removed(remove))]
        pupil = wfe.pupil
        wfe = wfe.source
    input_optics.refuse_map(wfe, "wfe", "Plot ApertureTransform(wfe, pupil) instead.")
    spec = OutputPupilSpec().updated(
        pupil=pupil,
        scale=scale,
        radius=radius,
        center=center,
        angle=angle,
        extrapolate=extrapolate,
        remove=remove,
    )
    source = _in_readable_unit(input_optics.read(wfe, wavelength))
    target = spec.checked_pupil(source.geometry)
    if 0 in target.shape:
        raise ValueError("pupil is an empty batch, so there is nothing to plot.")
    spec.warn_if_obscuration_is_lost(source.geometry)
    warn_if_truncated(source, target)
    if target.shape:
        target = target.flat()
    unit = source.coefficients.unit
    before = padded(source.coefficients.value)
    after = spec.transform(source, target).value
    left, right, below = _axes(axes, ("input", "result", "coefficients"), _two_above_one)

    # Step 1: the two maps. The new pupils are shown in their places, or else in their own axes.
    whole = maps.View.around(source.pupil, target)
    shown = _as_shown(target)
    is_in_place = shown is target
    old = maps.paint(before, source.pupil, whole)
    new = maps.paint(after, shown, whole if is_in_place else maps.View.around(shown))
    if min(old.strength, new.strength) >= _FAINT * max(old.strength, new.strength):
        new_limit = max(old.peak, new.peak)
        maps.show(left, old, new_limit, None)  # one color bar serves both
    else:
        new_limit = max(new.peak, 1e-12 * old.peak)
        maps.show(left, old, old.peak, unit)
    maps.show(right, new, new_limit, unit, prime="" if is_in_place else "′")

    # Step 2: the new pupils' outlines.
    maps.outline(left, target, whole)
    if not target.shape:
        maps.arrows(left, target, whole)
    elif is_in_place:
        maps.outline(right, target, whole)
    else:
        right.set(xticks=[], yticks=[], xlabel="each in its own axes", ylabel="")
        maps.number(left, target, whole)
        maps.number(right, shown, new.view)

    # Step 3: the titles and the bars. In a batch, each pupil's own piston is left out of the RMS.
    old_rms = _figure(measures.rms(before, source.pupil), unit)
    new_rms = _figure(measures.rms(without(after, (0,)), target), unit)
    field = source.geometry.field
    old_title = f"Input at {field.shown_position}" if field else "Input"
    new_title = f"{len(after)} pupils" if target.shape else "Output"
    left.set_title(f"{old_title}: {old_rms} RMS")
    right.set_title(f"{new_title}{_removed_label(spec.remove)}: {new_rms} RMS")
    label = "RMS over the pupils" if target.shape else "output"
    bars.draw(below, {"input": before, label: bars.summary(after)}, unit)
    return left, right, below


def _plot_resampled(
    optic: ApertureTransform, wavelength: Number | None, axes: Sequence[Axes] | None
) -> tuple[Axes, ...]:
    """Plot an `ApertureTransform`'s input with the output pupil on it, and what that pupil sees.

    `wavelength` may be None unless the optic depends on it. `axes` are the two panels to draw on,
    or None for a new figure. A view is a square of the plane, and a picture is the OPD in nm on a
    view, with NaN where there is none.
    """
    wavelength = map_statistics.wavelength_for(optic, Request("wfe", wavelength=wavelength))
    source = input_optics.optic_of(optic.source)
    target = inputs.pupil(optic.pupil, "pupil")

    # The input's view contains the output pupil, and the input too unless its width is unknown (0).
    # An array optic is as wide as its pixels.
    pixels = sampling.own_pixels(source, "source")  # None for an analytic optic
    width = max(pixels.shape) * pixels.scale if pixels and pixels.scale else sampling.width(source)
    input_view = maps.View.around(target, Geometry.of(width / 2) if width else target)

    # The output is shown centered and upright, so the transform is rebuilt without its placement in
    # the beam. It keeps the factor by which its OPD was multiplied, as in `2 * optic`.
    shown = _as_shown(target)  # the output pupil, centered and upright
    upright = ApertureTransform(source, optic.pupil, interp_order=optic.interp_order)
    upright *= optic._factor  # noqa: SLF001
    old = maps.sample(source, input_view, wavelength)
    new = maps.sample(upright, maps.View.around(shown), wavelength)
    is_in_pupil = grid.mask(PlacedRegion.over(shown, margin=0), new.x, new.y)
    new.values[~is_in_pupil] = np.nan

    left, right = _axes(axes, ("input", "result"), _two_maps)
    for ax, picture, title, prime in ((left, old, "Input", ""), (right, new, "Output", "′")):
        maps.show(ax, picture, picture.peak, u.nm, prime)
        valid = picture.values[~np.isnan(picture.values)]
        ax.set_title(f"{title}: {_figure(valid.std(), u.nm)} RMS" if valid.size else "No data")
    maps.outline(left, target, input_view)
    maps.arrows(left, target, input_view)  # the output pupil's own axes, x′ and y′
    return left, right


def plot_wfe(
    wfe: Source | WavefrontFit[Any],
    *,
    remove: Removed | None = None,
    wavelength: Number | None = None,
    axes: Sequence[Axes] | None = None,
    frame: int | None = None,
) -> tuple[Axes, ...]:
    """Plot a wavefront and its coefficients, or the data, model and residual of a fit.

    A `FieldWFE` is plotted over its field instead: the RMS, with a cross at `field_position`, and
    the five largest coefficients after piston, or as many as `axes` has room for. A `ChromaticWFE`
    is plotted against wavelength, unless `wavelength` is given. A map or an `ApertureTransform` is
    plotted with its RMS and peak-to-valley (PV), and with missing data blank.

    Parameters
    ----------
    wfe : poppy.ZernikeWFE or similar, SegmentedWFE, WavefrontFit, ApertureTransform or map
        The optic or fit to plot. A fit that was not made from a map is plotted as its optic.
    remove : int or sequence of int, optional
        Modes to leave out: a number of leading Noll modes, or a list of Noll indices. For a fit,
        they are subtracted from the data too, and for a map they are fitted over its valid part. By
        default none is left out.
    wavelength : Quantity or float, optional
        Wavelength at which to take the coefficients, in meters if no unit is given. It is needed
        only for an optic whose coefficients depend on wavelength.
    axes : sequence of matplotlib Axes, optional
        Where to draw. By default a new figure is created.
    frame : int, optional
        Which frame to plot, for the fit of a cube. The default is 0.

    Returns
    -------
    tuple of Axes
        The map and the bar chart of an optic; the data, model and residual of a fit; the RMS and
        the coefficients over a field or over wavelength; or the one panel of a map.

    See Also
    --------
    plot_transform : Plot a transform to a new pupil.

    Examples
    --------
    >>> wfe = FastZernikeWFE("M1", {2: 80 * u.nm, 7: 30 * u.nm}, radius=1.2)
    >>> opd, bars = plot_wfe(wfe, remove=3)
    >>> opd.get_title()
    'M1 without Z1–Z3: 30 nm RMS'
    """
    removed = inputs.removed(remove)
    if isinstance(wfe, WavefrontFit):
        origin = origin_of(wfe)
        fitted = coefficients_of(wfe)
        if origin and fitted:
            return _plot_fit(origin, fitted, wfe.residual_rms, frame, removed, axes)
        if fitted and fitted.is_series:
            return plot_wfe(wfe.wfe[_frame_index(frame, len(wfe.wfe))], remove=remove, axes=axes)
    inputs.refuse("anything but the fit of a cube", frame=frame)
    if isinstance(wfe, ChromaticWFE) and wavelength is None:
        return _plot_wavelengths(wfe, removed, axes)
    if isinstance(wfe, ApertureTransform) or sampling.own_pixels(wfe, "wfe"):
        return _plot_map(wfe, removed, wavelength, axes)
    input_optics.refuse_map(wfe, "wfe", "Plot ApertureTransform(wfe, radius=...) instead.")
    state = _in_readable_unit(input_optics.read_over_field(wfe, wavelength, segmented=True))
    if state.geometry.field:
        return _plot_field(state, state.geometry.field, removed, axes)

    coefficients = without(state.coefficients.value, removed)
    unit = state.coefficients.unit
    left, right = _axes(axes, ("map", "coefficients"), _two_panels)
    picture = maps.paint(coefficients, state.pupil, maps.View.around(state.pupil))
    maps.show(left, picture, picture.peak, unit)
    maps.outline(left, state.pupil, picture.view)
    rms = _figure(measures.rms(coefficients, state.pupil), unit)
    _set_title(left, state.geometry.name, removed, f"{rms} RMS")
    label = "RMS over the pupils" if state.pupil.shape else ""
    bars.draw(right, {label: bars.summary(coefficients)}, unit)
    return left, right


def _plot_wavelengths(
    optic: ChromaticWFE, removed: tuple[int, ...], axes: Sequence[Axes] | None
) -> tuple[Axes, ...]:
    """Plot the RMS and the largest coefficients against wavelength.

    `removed` has the zero-based Noll indices to leave out. `axes` are the two panels to draw on, or
    None for a new figure. An optic with a field of view is plotted at its current position in it.
    """
    # The unit and the field position are the same at every wavelength, so read them at the first.
    first_entry = _in_readable_unit(input_optics.read(optic, optic.wavelengths[0]))
    unit = first_entry.coefficients.unit

    def coefficients_at(wavelength: u.Quantity) -> Array:
        return without(input_optics.read(optic, wavelength).coefficients.to_value(unit), removed)

    panels = _axes(axes, ("the RMS", "the coefficients"), _two_panels)
    # This draws both panels, and returns the RMS (point,) that it plotted across the band.
    rms = wavelengths.draw(panels, coefficients_at, optic.wavelengths, unit)
    field = first_entry.geometry.field
    name = f"{optic.name} at {field.shown_position}" if field else optic.name
    _set_title(panels[0], name, removed, f"up to {_figure(rms.max(), unit)} RMS")
    return tuple(panels)


def _plot_map(
    optic: Any, removed: tuple[int, ...], wavelength: Number | None, axes: Sequence[Axes] | None
) -> tuple[Axes, ...]:
    """Plot an `ApertureTransform` in the plane of the beam, or an array optic in its own plane.

    `removed` has the zero-based Noll indices to fit and subtract. `wavelength` is in meters unless
    it has a unit, and may be None if the optic does not depend on it. `axes` holds the one panel to
    draw on, or is None for a new figure.
    """
    # A `Request` holds options for sampling, and the `name` by which messages call the optic.
    wavelength = map_statistics.wavelength_for(optic, Request(name="wfe", wavelength=wavelength))
    if not isinstance(optic, ApertureTransform):
        # The fit needs a pupil, so wrap the array in a transform on a circle around its data.
        optic = _around_its_data(optic, wavelength)
    # `fitted` has the Noll coefficients of the removed modes, and the statistics are of what they
    # leave. These and the picture, an OPD map on a square around the pupil, are all in nanometers.
    request = Request(wavelength=wavelength)
    rms, peak_to_valley, fitted = map_statistics.measure(optic, request, removed)
    pupil = optic._read_geometry().pupil  # noqa: SLF001
    picture = maps.sample(optic, maps.View.around(pupil), wavelength)
    # Subtract the map of the removed modes. It is NaN outside the pupil, which blanks that area.
    picture.values[:] -= maps.paint(fitted, pupil, picture.view).values
    (ax,) = _axes(
        axes,
        contents=("map",),
        make=lambda: plt.subplots(figsize=(5.6, 4.4), layout="constrained")[1],
    )
    maps.show(ax, picture, limit=picture.peak, unit=u.nm)  # colors span ± the largest |OPD| left
    statistics = f"{_figure(rms, u.nm)} RMS, {_figure(peak_to_valley, u.nm)} PV"
    _set_title(ax, optic.name, removed, statistics)
    return (ax,)


def _around_its_data(optic: Any, wavelength: u.Quantity) -> ApertureTransform:
    """Wrap an array optic in a transform whose circular pupil contains all its valid pixels.

    A pixel is valid if it transmits and has a finite OPD. Raise if none is. The map is not moved.
    """
    resampling.check(optic, "wfe")
    pixels = sampling.own_pixels(optic, "wfe")
    assert pixels  # the caller passes only array optics
    assert pixels.scale  # meters per pixel; the check above raises if it is unknown
    opd, amplitude = sampling.sample(optic, pixels.shape, pixels.scale, wavelength, "wfe")
    x, y = grid_axes(pixels.shape, pixels.scale)
    rows, columns = np.nonzero(np.isfinite(opd) & (amplitude > 0))
    if not rows.size:
        raise ValueError("wfe has no data, or transmits nothing, so there is nothing to plot.")
    x, y = x[columns], y[rows]
    middle_x, middle_y = (x.min() + x.max()) / 2, (y.min() + y.max()) / 2
    radius = np.hypot(x - middle_x, y - middle_y).max() + pixels.scale / 2
    pupil = Pupil(radius, (middle_x, middle_y))
    # A transform centers its pupil on the optical axis, so shift it back.
    return ApertureTransform(optic, pupil, shift_x=middle_x, shift_y=middle_y, name=optic.name)


def _plot_fit(
    origin: Origin,
    fitted_coefficients: FittedCoefficients,
    rms: u.Quantity,
    frame: Any,
    removed: tuple[int, ...],
    axes: Sequence[Axes] | None,
) -> tuple[Axes, ...]:
    """Plot the data, the fit and the residual of a fit to a map.

    `origin` has the samples' positions and the residual ([frame,] y, x), which is NaN without data.
    The data are rebuilt as the fit plus the residual. `fitted_coefficients` has the `values`
    ([frame,] [pupil,] mode) and the indices of the modes `asked` for. `rms` ([frame]) is that of
    the residual, and its unit is that of both arrays.

    The axis of frames exists only for a cube (`is_series`). `frame` is then the index to plot, with
    None for 0. `removed` has the zero-based Noll indices to leave out. `axes` are the three panels
    to draw on, or None for a new figure.
    """
    x, y = origin.layout.x, origin.layout.y
    pupils = origin.pupils
    coefficients = fitted_coefficients.values.value
    residual = origin.residual
    title = "Data"
    if fitted_coefficients.is_series:
        index = _frame_index(frame, len(residual))
        title = f"Frame {index} of {len(residual)}"
        coefficients, residual, rms = coefficients[index], residual[index], rms[index]
    else:
        inputs.refuse("anything but the fit of a cube", frame=frame)
    panels = _axes(axes, ("data", "fit", "residual"), _three_maps)
    unit = units.readable(rms.unit)
    residual = residual * rms.unit.to(unit)
    # Evaluate the fit as a map (y, x) on the samples. The fit accepted samples up to `margin`
    # outside a pupil, so the same margin is needed to give each of them a value.
    model = segments.frame(without(coefficients, removed), pupils, x, y, origin.layout.margin)
    model *= rms.unit.to(unit)
    model[np.isnan(residual)] = np.nan
    view = maps.View.around(pupils)
    data, fitted, rest = (maps.Picture(v, x, y, view) for v in (model + residual, model, residual))
    limit = max(data.peak, fitted.peak)  # a common color scale, from the largest magnitude
    maps.show(panels[0], data, limit, unit=None)  # no color bar, since it shares the fit's
    maps.show(panels[1], fitted, limit, unit)
    maps.show(panels[2], rest, rest.peak, unit)
    titles = (
        f"{title}{_removed_label(removed)}",
        f"Fit of {len(fitted_coefficients.asked)} modes{_removed_label(removed)}",
        f"Residual: {_figure(rms.to_value(unit), unit)} RMS",
    )
    for ax, title in zip(panels, titles, strict=True):
        maps.outline(ax, pupils, view)
        ax.set_title(title)
    return tuple(panels)


def _frame_index(frame: Any, frames: int) -> int:
    index = inputs.whole(frame or 0, "frame", 0)
    if index >= frames:
        raise ValueError(f"frame must be from 0 to {frames - 1}, not {frame}.")
    return index


def _plot_field(
    state: OpticState, field: FieldSettings, removed: tuple[int, ...], axes: Sequence[Axes] | None
) -> tuple[Axes, ...]:
    """Plot the RMS and the largest coefficients over the field of view.

    `state` holds the table (field mode, pupil mode), and `field` the field of view and the current
    position in it. `removed` has the zero-based Noll indices to leave out. `axes` are the panels to
    draw on: four, for example, show the RMS and the three largest modes. None makes a new figure
    with up to `_FIELD_PANELS` modes.
    """
    unit = state.coefficients.unit
    table = without(state.coefficients.value, removed)

    # `largest` skips piston and negligible modes, so it may return fewer than were asked for.
    if axes is None:
        indices = fields.largest(table, _FIELD_PANELS)
        mode_panels = len(indices)
    else:
        mode_panels = max(0, np.size(np.array(axes, object)) - 1)
        indices = fields.largest(table, mode_panels)
    contents = ("the RMS", *["a coefficient"] * mode_panels)
    panels = _axes(axes, contents, lambda: _rows_of_three(len(contents)))
    fields.draw(panels, table, unit, indices, field.circle, field.position)
    # Both bases are orthonormal, so this norm is the RMS over pupil and field, without piston.
    rms = _figure(float(np.linalg.norm(table[:, 1:])), unit)
    _set_title(panels[0], state.geometry.name, removed, f"{rms} RMS", width=36)
    return tuple(panels)


def _as_shown(target: Geometry) -> Geometry:
    """Return where the output pupils are drawn on the map of the result.

    One pupil is centered and upright. A batch stays in place, or is laid out in rows if it
    overlaps.
    """
    if not target.shape:
        return Geometry.of(target.radius, shape_options=ShapeOptions.of(target.region))
    return maps.side_by_side(target) if first_overlap(target) else target


def _in_readable_unit(wfe: OpticState) -> OpticState:
    return wfe._replace(coefficients=wfe.coefficients.to(units.readable(wfe.coefficients.unit)))


def _figure(value: float, unit: u.UnitBase) -> str:
    """Format a value for a title, with three digits and without a needless exponent."""
    return f"{value:.0f} {unit}" if 100 <= value < 1e6 else f"{value:.3g} {unit}"


def _set_title(ax: Axes, name: str, removed: tuple[int, ...], text: str, width: int = 45) -> None:
    """Title a panel with an optic's name, the modes left out and `text`, in lines of `width`."""
    title = f"{names.readable(str(name))}{_removed_label(removed)}: {text}"
    ax.set_title(textwrap.fill(title, width), parse_math=False)


def _removed_label(removed: tuple[int, ...]) -> str:
    """Return a title's " without Z1–Z3" or the like, for sorted, zero-based Noll indices."""
    if not removed:
        return ""
    modes = [f"Z{index + 1}" for index in removed]
    is_a_range = len(removed) > 1 and removed[-1] - removed[0] == len(removed) - 1
    return f" without {modes[0]}–{modes[-1]}" if is_a_range else f" without {', '.join(modes)}"


def _axes(
    axes: Sequence[Axes] | None, contents: tuple[str, ...], make: Callable[[], Any]
) -> list[Axes]:
    """Return the user's `axes`, or if that is None then the new ones that `make` creates.

    `contents` names what each panel shows, for the error if there are too few or too many.
    """
    given = list(np.ravel(np.array(make() if axes is None else axes, object)))
    if len(given) != len(contents) or not all(isinstance(ax, Axes) for ax in given):
        listed = " and ".join(filter(None, [", ".join(contents[:-1]), contents[-1]]))
        raise ValueError(f"axes must be {len(contents)} matplotlib Axes: {listed}.")
    return given


def _two_above_one() -> list[Axes]:
    figure = plt.figure(figsize=(9.5, 7.2), layout="constrained")
    top, bottom = np.ravel(np.array(figure.subfigures(2, height_ratios=(3.9, 3.3))))
    return [*top.subplots(1, 2), bottom.subplots()]


def _two_panels() -> list[Axes]:
    figure = plt.figure(figsize=(10.5, 4.2), layout="constrained")
    return [part.subplots() for part in np.ravel(np.array(figure.subfigures(1, 2)))]


def _rows_of_three(count: int) -> list[Axes]:
    rows = math.ceil(count / 3)
    columns = min(count, 3)
    figure = plt.figure(figsize=(4.2 * columns, 3.4 * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _two_maps() -> Any:
    return plt.subplots(1, 2, figsize=(10.5, 4.2), layout="constrained")[1]


def _three_maps() -> Any:
    return plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")[1]
