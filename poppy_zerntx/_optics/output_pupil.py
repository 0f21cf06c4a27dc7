"""The arguments that choose an output pupil, and the transform of an optic to that pupil.

An `OutputPupilSpec` has either a whole `pupil`, or the shorthand: `scale` or `radius`, `center` and
`angle`. Each is None if not given, and the shorthand may be arrays, for a batch of pupils. The
specification is "resized" if it has a scale or a radius. Lengths are in meters, angles are in
degrees, and a center is x + iy.

With `recenter`, the resulting optic is centered in the beam, and magnified to `output_radius` if
that is set. Otherwise it stays over the output pupil. `extrapolate` allows that pupil to extend
beyond the input's, and `remove` has the zero-based Noll indices of the modes to set to zero.

In the methods, `source` describes the input optic, and `target` is the output pupil on it. A pupil
is a `Geometry`, whose `shape` is that of the batch, or () for one pupil. Its `region` has the
outline and the obscuration ratio. A placement is a dict of poppy's ``shift_x`` and the like.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._checks import inputs
from .._checks.containment import ROUNDING, PupilOverflowError, relate
from .._checks.warning import warn
from .._numerics.arrays import Batch
from .._numerics.geometry.placement import CIRCLE, Geometry, ShapeOptions
from .._numerics.zernike.modes import without
from .._plan import transformed
from .._poppy import input_optics, names
from .._poppy.placement import placement, placement_over, pupil_of
from .._poppy.state import CoefficientAxes, FieldSettings, OpticGeometry, OpticState

# The function that validates each optional argument.
_OPTIONAL = {
    "pupil": inputs.pupil,
    "scale": inputs.ratio,
    "radius": lambda value, name: inputs.positive(value, name, u.m),
    "center": inputs.center,
    "angle": lambda value, name: inputs.real(value, name, u.deg),
    "output_radius": inputs.length,
}
_SHORTHAND = "scale", "radius", "center", "angle"


class OutputPupilSpec(NamedTuple):
    """The validated arguments that choose an output pupil.

    The input optic is not stored, so that `ZernikeApertureTransform` can apply the same arguments
    after that optic has changed. An argument that is None takes the input optic's value. In the
    methods, `source` is the input optic and `target` is the output pupil.
    """

    pupil: Geometry | None = None
    scale: Batch = None
    radius: Batch = None
    center: Batch = None
    angle: Batch = None
    output_radius: float | None = None
    recenter: bool = True
    extrapolate: bool = False
    remove: tuple[int, ...] = ()  # zero-based Noll indices

    def updated(
        self, poppy_kwargs: Mapping[str, Any] | None = None, **arguments: Any
    ) -> "OutputPupilSpec":
        """Validate keywords of `transform_wfe`, and return a copy that has their new values.

        `poppy_kwargs` may hold ``shift_x`` and the like. They are not stored, but must not be
        combined with ``recenter=False``.
        """
        # Validate the center first. In translate_pupil(wfe, 0.1, 0), the y that was meant for the
        # center becomes a radius of 0, and an error about the radius would mislead.
        for name in sorted(arguments, key=lambda name: name != "center"):
            value = arguments[name]
            if name == "remove":
                arguments[name] = inputs.removed(value)
            elif name not in _OPTIONAL:  # recenter or extrapolate
                arguments[name] = inputs.flag(value, name)
            elif value is not None:  # `_OPTIONAL` has a validator for each of the others
                arguments[name] = _OPTIONAL[name](value, name)
        shorthand = [name for name in _SHORTHAND if arguments.get(name) is not None]
        if arguments.get("pupil") and shorthand:
            raise TypeError(f"Pass either pupil or {' and '.join(shorthand)}, not both.")
        if "scale" in shorthand and "radius" in shorthand:
            raise TypeError(
                "Pass either scale or radius, not both. scale is the output radius divided by the "
                "input optic's radius."
            )
        spec = self._replace(**arguments)
        needs_recentering = list(placement(poppy_kwargs or {}))  # the names of those that are set
        if spec.output_radius:
            needs_recentering.append("output_radius")
        if needs_recentering and not spec.recenter:
            raise ValueError(
                "recenter=False keeps the result in place on the input optic, so "
                f"{' and '.join(needs_recentering)} cannot apply. Leave out one or the other."
            )
        return spec

    def output_pupil(self, source: OpticGeometry) -> Geometry:
        """Return the output pupil, without checking it against the input's outer edge.

        A resized pupil is a circle. If it is concentric with an obscured input, the obscuration
        keeps its size in meters. This raises if that hides the whole pupil, or gives the pupils of
        a batch different obscuration ratios.
        """
        if self.pupil:
            if self.scale is None:
                return self.pupil
            # Both are set only if a scale was assigned later. It replaces this pupil's radius.
            old = self.pupil
            return inputs.geometry(self._radius(source), old.center, old.angle, old.shape_options)
        # With no arguments, an input that poppy's inclination has foreshortened keeps that pupil,
        # which the shorthand cannot describe.
        if all(getattr(self, name) is None for name in _SHORTHAND) and _is_inclined(source):
            return source.pupil
        if not self._is_resized:  # the input's own region, decentered and rotated
            return self._shorthand(source, ShapeOptions.of(source.pupil.region))
        circle, obscurations = self._circles(source)  # unobscured, and the distinct ratios it needs
        if len(obscurations) > 1:
            raise ValueError(
                "The input has a central obscuration, so each radius gives another obscuration "
                "ratio, but a batch has only one. Pass one radius at a time."
            )
        obscuration = obscurations[0]
        if obscuration >= 1:
            raise PupilOverflowError(
                "The output pupil lies within the input's central obscuration, of radius "
                f"{source.pupil.region.obscuration * source.pupil.radius:g} m. Use a larger radius "
                "or scale, or a Pupil with extrapolate=True."
            )
        if obscuration:
            return self._shorthand(source, ShapeOptions(obscuration=obscuration))
        return circle

    def checked_pupil(self, source: OpticGeometry) -> Geometry:
        """Return the output pupil, and raise if it leaves the area where the input is defined."""
        target = self.output_pupil(source)
        if not self.extrapolate:
            relate(source.pupil, target, extrapolate=False)  # raises unless it is inside
            input_optics.check_mask(source, target)  # a poppy.ZernikeWFE also has its own mask
        return target

    def transform(self, source: OpticState, target: Geometry) -> u.Quantity:
        """Compute the coefficients on an output pupil, with the modes in `remove` set to zero.

        The shape is (*target.shape, mode), or (*target.shape, field mode, pupil mode) if `source`
        varies over a field of view. The caller checks that `target` lies inside the input.
        """
        values = source.coefficients.value
        if source.axes is CoefficientAxes.FIELD_MODE_AND_MODE:
            # `values` is (field mode, pupil mode). Insert an axis of length 1 for each batch axis,
            # so that every row meets every pupil, and then move the field axis behind the batch.
            rows = values.reshape(len(values), *[1] * len(target.shape), -1)
            result = np.moveaxis(transformed(rows, source.pupil, target), 0, -2)
        else:
            result = transformed(values, source.pupil, target)
        return u.Quantity(without(result, self.remove), source.coefficients.unit, copy=False)

    def result_geometry(
        self,
        target: Geometry,
        name: str,
        aperture_stop: bool = False,
        own_placement: dict[str, float] | None = None,
        field: FieldSettings | None = None,
        pupil_diam: float | None = None,
    ) -> OpticGeometry:
        """Return the geometry of the optic that applies the coefficients on one output pupil.

        `own_placement` holds the ``shift_x`` and the like that the user gave for that optic. With
        ``recenter=False``, the optic is placed over `target` instead. The other arguments are
        stored unchanged: the optic's `name`, whether it blocks light outside its pupil
        (`aperture_stop`), its `field` or None without field dependence, and its `pupil_diam` in
        meters or None unless the user assigned it.
        """
        placed = (own_placement or {}) if self.recenter else placement_over(target)
        # An ellipse has the semi-axes `radius` and `radius` × `axis_ratio`; `reach` is the longer.
        # Recentering makes it a circle of `radius`. In place, poppy forms it by tilting a circle,
        # which can only shorten an axis, so that circle needs `reach`. `output_radius` is set only
        # with `recenter`.
        radius = self.output_radius or (target.radius if self.recenter else target.reach)
        pupil = pupil_of(placed, radius, target.region)
        return OpticGeometry(
            pupil, u.Quantity(radius, u.m), placed, aperture_stop, name, pupil_diam, field=field
        )

    def split_by_obscuration(self, source: OpticGeometry) -> list["OutputPupilSpec"]:
        """Split a batch along its first axis if its obscuration ratios differ, or else return [].

        Stopping down an obscured pupil gives each radius another ratio, but a batch has only one.
        Each new specification has the radius, center and angle of one item on that axis.
        """
        if not self._is_resized or not source.pupil.region.obscuration:
            return []
        circles, obscurations = self._circles(source)
        if len(obscurations) == 1:
            return []
        each = map(circles.part, range(circles.shape[0]))
        return [
            self._replace(scale=None, radius=c.radius, center=c.center, angle=c.angle) for c in each
        ]

    def warn_if_obscuration_is_lost(self, source: OpticGeometry) -> None:
        """Warn if an off-center output pupil covers the input's central obscuration."""
        inner_radius = source.pupil.region.obscuration * source.pupil.radius
        # A pupil that is not resized keeps the input's obscuration. Without extrapolate, one that
        # covers the obscuration is refused elsewhere. Neither needs a warning.
        if not (self._is_resized and inner_radius and self.extrapolate):
            return
        circles = self._shorthand(source)
        offset = abs(circles.center - source.pupil.center)
        is_off_center = offset > ROUNDING * source.pupil.radius
        # The circle contains the obscuration's center, and is larger than the obscuration, so that
        # the ratio suggested below is under 1.
        covers = is_off_center & (offset < circles.radius) & (inner_radius < circles.radius)
        if not np.any(covers):
            return
        first = circles.flat().part(np.argmax(covers))  # the first such pupil of a batch
        warn(
            "The output pupil covers the input's central obscuration but is not concentric with "
            "it, so the result is unobscured and is extrapolated across the obscuration. To keep "
            f"the obscuration, pass pupil=Pupil({first.radius:.12g}, "
            f"center=({first.center.real:.12g}, {first.center.imag:.12g}), "
            f"angle={first.angle:.12g}, obscuration={inner_radius / first.radius:.12g})."
        )

    def describe(self, placed: Mapping[str, float]) -> str:
        """Describe one output pupil for a repr, keeping the transform apart from the placement.

        `placed` is the optic's placement in the beam. poppy asks for the repr at every propagation,
        so this does not read the input optic. An example of the result is "transformed with
        scale=0.5, placed in the beam with rotation=30 deg".
        """
        # `size` only selects the unit in which lengths are shown. Without an absolute radius,
        # assume a pupil ten times as large as the offsets, or else one of 1 m.
        offsets = abs(self.center or 0), placed.get("shift_x", 0), placed.get("shift_y", 0)
        guessed_size = 10 * max(map(abs, offsets)) or 1
        size = self.pupil.radius if self.pupil else (self.radius or guessed_size)
        arguments = [f"pupil={self.pupil}"] if self.pupil else []
        if self.scale is not None:
            arguments.append(f"scale={self.scale:g}")
        for name in ("radius", "center"):
            if getattr(self, name) is not None:
                arguments.append(f"{name}={names.show_length(getattr(self, name), size)}")
        if self.angle is not None:
            arguments.append(f"angle={self.angle:g} deg")
        if self.output_radius:
            shown = names.show_length(self.output_radius, self.output_radius)
            arguments.append(f"output_radius={shown}")
        if not self.recenter:
            arguments.append("recenter=False")
        text = f"transformed with {', '.join(arguments)}" if arguments else "on its own pupil"
        return text + names.show_placement(placed, size)

    @property
    def _is_resized(self) -> bool:
        return self.scale is not None or self.radius is not None

    def _radius(self, source: OpticGeometry) -> Batch:
        """Return the output radius in meters."""
        if self.scale is not None:
            return self.scale * source.radius_m
        return source.radius_m if self.radius is None else self.radius

    def _shorthand(self, source: OpticGeometry, shape_options: ShapeOptions = CIRCLE) -> Geometry:
        """Return the pupil that scale, radius, center and angle describe.

        `shape_options` has its obscuration and outline, by default those of a full circle. Its
        center defaults to the input's, so that stopping down stays concentric. Its angle is
        measured from the beam's x axis, not the input's, so a rotated input keeps its appearance.
        """
        return inputs.geometry(
            self._radius(source),
            source.pupil.center if self.center is None else self.center,
            0.0 if self.angle is None else self.angle,
            shape_options,
        )

    def _circles(self, source: OpticGeometry) -> tuple[Geometry, list[float]]:
        """Return the circles that scale, radius and center describe, and their obscuration ratios.

        The ratios are sorted and distinct, so there is just one if the whole batch can share it. A
        circle that is not concentric with the input has the ratio 0.
        """
        old = source.pupil
        circles = self._shorthand(source)
        is_an_empty_batch = 0 in circles.shape
        if not old.region.obscuration or is_an_empty_batch:
            return circles, [0.0]
        # Stopping down an obscured pupil on its axis does not change the obscuration's size.
        on_axis = abs(circles.center - old.center) <= ROUNDING * old.radius
        obscurations = np.where(
            on_axis, old.region.obscuration * (old.radius / circles.radius), 0.0
        )
        return circles, np.unique(obscurations).tolist()


def _is_inclined(source: OpticGeometry) -> bool:
    """Return whether poppy's inclination has foreshortened the input's pupil."""
    return source.pupil.shape_options.axis_ratio != 1 or source.pupil.radius != source.radius_m


def derived_name(input_name: str) -> str:
    """Return the default name of a transformed optic."""
    return names.derived(f"{input_name} on a new pupil")
