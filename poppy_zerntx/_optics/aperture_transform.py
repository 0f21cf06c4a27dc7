"""The optic `ApertureTransform`, which resamples any poppy optic over a new pupil.

The input optic, `source`, lies in one plane, where `_spec` chooses the output pupil. The result
lies in another, that of the beam, where `_read_geometry()` gives its pupil and its placement
(poppy's ``shift_x`` and the like). Points and steps in a plane are complex numbers x + iy.
`source` may also be a fit, from which `optic_of` takes the optic.

In a multiple such as ``2 * optic`` or ``-optic``, `_factor` multiplies the input's OPD. It is
otherwise 1.

A `Points` says where and how to evaluate an optic. It has `pixels` in meters, the spline's `order`,
the number of samples `supersample` across a pixel (None for the default), and a mask `wanted` of
the pixels that matter (None for all). `_inside(points)` masks those in the output pupil. A "method"
is one of the names "get_opd", "get_transmission" and "get_phasor".
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from typing import Any, Self, Unpack, cast

import astropy.units as u
import numpy as np
import poppy

from .._checks import inputs, limits
from .._checks.gpu import to_device
from .._checks.warning import warn
from .._fitting.layouts import Request
from .._numerics.arrays import Array
from .._numerics.evaluation import grid
from .._numerics.geometry.lattice import Lattice
from .._numerics.geometry.placement import Geometry
from .._poppy import input_optics, sampling
from .._poppy.classes import check_keywords, is_ours
from .._poppy.grids import overrides, phasor, precision
from .._poppy.operators import Arithmetic
from .._poppy.points import Points
from .._poppy.state import OpticGeometry
from .._types import FileName, Fit, Number, Numbers, Optic, PoppyKeywords, Removed
from ..pupil import Pupil
from . import arithmetic, map_statistics, map_sums, measures, resampling, truncation
from .array_optics import Cache
from .movable_pupil import MovablePupil
from .output_pupil import OutputPupilSpec, derived_name
from .resampling import BOTH, Method, Resampler, Results

# The input has no pupil of its own, so this supplies the defaults: a circle on the optical axis.
_ON_AXIS = OpticGeometry(Geometry.of(1.0), 1 * u.m, {}, False, "")


class ApertureTransform(MovablePupil, Resampler, Arithmetic["ApertureTransform"]):
    """Any poppy optic seen through a scaled, decentered or rotated pupil.

    This is `ZernikeApertureTransform` for an optic that has no Zernike coefficients, such as a
    measured map, a deformable mirror or an aperture with spiders. It resamples both the OPD and the
    transmission on the pixels of the optical system, so it keeps the fine structure that a fit
    leaves out. It follows later changes to its input. It is also available as
    ``poppy.ApertureTransform``.

    Parameters
    ----------
    optic : poppy optic
        The input: any optic of a pupil plane, such as the result of `read_map`. Its own shift and
        rotation count. It is never modified.
    pupil : Pupil, optional
        The output pupil, instead of `radius`, `center` and `angle`. Use it for a flipped,
        elliptical, annular or hexagonal pupil.
    radius : Quantity or float, optional
        Radius of the output pupil, in meters if no unit is given. It is required without `pupil`.
    center : Quantity or (float, float), optional
        Position (x, y) of the output pupil's center on the input, measured from the optical axis,
        in meters if no unit is given. The default is (0, 0).
    angle : Quantity or float, optional
        Rotation of the output pupil's axes, counterclockwise from +x toward +y, in degrees if no
        unit is given. The input then appears rotated clockwise. The default is 0.
    output_radius : Quantity or float, optional
        Radius that the result has in the optical system, in meters if no unit is given. The default
        is the radius of the output pupil.
    aperture_stop : bool, optional
        Whether to block the light outside the output pupil. The default is False, and the mapping
        then continues beyond that pupil.
    name : str, optional
        Name of the result. The default is derived from the name of the input optic.
    supersample : int, optional
        Number of samples across each pixel of the system, over which the input is averaged. By
        default a map is averaged over the whole pixel, and an analytic optic is evaluated at its
        center, as in poppy. 1 takes the center for a map too, so a mask stays hard, and 8 gives
        analytic spiders gray edges.
    **poppy_kwargs
        Keywords of poppy's analytic optics. `shift_x`, `shift_y` (meters) and `rotation` (degrees)
        position the result in the beam. `interp_order` is the order of the spline that interpolates
        a map, from 0 to 5, and 3 by default.

    Warns
    -----
    ZernikeWarning
        When it is evaluated, if the input transmits nothing within the output pupil, or if
        averaging across steps in the OPD, as in a wrapped map, changes the Strehl ratio by 1%.

    See Also
    --------
    ZernikeApertureTransform : Transform Zernike coefficients exactly.
    fit_wfe : Fit Zernike coefficients to the result.
    plot_transform : Plot the input with the output pupil on it, and the result.

    Notes
    -----
    If the output pupil maps the point p of the unit disk to P(p), then the result at
    ``output_radius * p`` has the input's OPD and transmission at P(p). The input optic is stored as
    `source`, and every other parameter can be assigned later under its own name.

    Each pixel of the system has the input's mean transmission over its area, so an edge is gray and
    moves smoothly with the pupil. NaN and the plane beyond a map count as zero. The OPD is averaged
    with the transmission's magnitude as its weight, and corrected so that a smooth wavefront keeps
    its value at the pixel's center. A map that is no finer than the system is only interpolated. A
    cubic spline overshoots a step between segments by up to 11%, which ``interp_order=1`` avoids.

    Averaging removes structure that is finer than the system's grid, which would otherwise appear
    as false speckles. `rms`, `peaktovalley` and `fit_wfe` keep it, unless `supersample` is set.

    It can be multiplied by a number, and added to another, or to a Zernike optic or a fit. OPDs add
    and transmissions multiply, as in a compound optic, on whichever pupil lies inside the other.
    The result's `source` holds a ``copy.copy`` of each operand, so it follows their inputs but not
    their later moves, and its own `pupil` lies in the beam.

    If the input overrides ``get_phasor``, then `get_phasor` applies that at the pixels' centers,
    and the other methods warn that they leave it out.

    Examples
    --------
    A ripple with a period of 4 mm, seen by a beam that then walks by half of that:

    >>> x = np.linspace(-20, 20, 201)
    >>> ripple = np.tile(30e-9 * np.sin(2 * np.pi * x / 4), (201, 1))
    >>> mirror = poppy.ArrayOpticalElement(opd=ripple, pixelscale=0.2 * u.mm / u.pixel)
    >>> beam = ApertureTransform(mirror, radius=5 * u.mm, center=(9, 3) * u.mm)
    >>> round(beam.sample(what="opd", npix=101).item(50, 50) * 1e9, 1)
    30.0
    >>> beam.center = (11, 3) * u.mm
    >>> round(beam.sample(what="opd", npix=101).item(50, 50) * 1e9, 1)
    -30.0
    """

    _ignored_attributes = MovablePupil._ignored_attributes | {  # noqa: SLF001
        **dict.fromkeys(("optic", "wfe"), "The input optic is stored as .source, so assign that."),
        **dict.fromkeys(("opd", "amplitude"), "If the input is a map, assign source.{name}."),
        **dict.fromkeys(
            ("recenter", "extrapolate"), "The result is always recentered, and never extrapolated."
        ),
        **dict.fromkeys(
            ("coefficients", "orthonormal_coefficients", "remove"),
            "It has no coefficients. Edit source, or fit them with fit_wfe.",
        ),
        **dict.fromkeys(
            ("field_position", "field_coefficients"),
            "Assign it on the FieldWFE. If that is a term of a sum, then add the terms again.",
        ),
        "scale": "The input has no radius of its own, so assign radius.",
    }
    _checked_attributes = ("interp_order",)
    _factor = 1.0  # by which the input's OPD is multiplied
    _as_summed: tuple[Any, ...] = ()  # the `_settings` that it had, if + or - created it
    _rank = 2

    def __init__(
        self,
        optic: Optic | Fit,
        pupil: Pupil | None = None,
        *,
        radius: Number | None = None,
        center: Numbers | None = None,
        angle: Number | None = None,
        output_radius: Number | None = None,
        aperture_stop: bool = False,
        name: str | None = None,
        supersample: int | None = None,
        **poppy_kwargs: Unpack[PoppyKeywords],
    ) -> None:
        check_keywords(poppy_kwargs, ApertureTransform)
        self.source = input_optics.optic_of(optic)
        resampling.check(self.source, "optic")
        self._fit = truncation.fit_state(optic)
        self.aperture_stop = aperture_stop
        self._supersample = _supersample(supersample)
        self._cache = Cache()
        spec = OutputPupilSpec().updated(
            pupil=pupil, radius=radius, center=center, angle=angle, output_radius=output_radius
        )
        self._set_spec(spec, _ON_AXIS)
        _spline_order(poppy_kwargs.get("interp_order", 3))
        super().__init__(derived_name(self.source.name) if name is None else name, poppy_kwargs)

    @property
    def supersample(self) -> int | None:
        """Number of samples across each pixel, or None for the default. It may be assigned."""
        return self._supersample

    @supersample.setter
    def supersample(self, value: int | None) -> None:
        self._supersample = _supersample(value)

    def get_opd(self, wave: poppy.Wavefront) -> Array:
        """Evaluate the optical path difference on the pixels of a wavefront.

        Parameters
        ----------
        wave : poppy.Wavefront or poppy.FresnelWavefront
            A wavefront in a pupil plane, which supplies the pixel grid and the wavelength.

        Returns
        -------
        ndarray
            The OPD in meters. It is zero where a map has no data, and behind the aperture stop.

        Examples
        --------
        >>> plate = ApertureTransform(poppy.ScalarOpticalPathDifference(opd=50 * u.nm), radius=2)
        >>> float(plate.get_opd(poppy.Wavefront(npix=8, diam=4)).max().round(12))
        5e-08
        """
        return to_device(self._evaluate(wave, "get_opd")[0])

    def get_transmission(self, wave: poppy.Wavefront) -> Array:
        """Evaluate the amplitude transmission on the pixels of a wavefront.

        Parameters
        ----------
        wave : poppy.Wavefront or poppy.FresnelWavefront
            A wavefront in a pupil plane, which supplies the pixel grid and the wavelength.

        Returns
        -------
        ndarray
            The transmission. It is zero where a map has no data, and behind the aperture stop.

        Examples
        --------
        >>> window = ApertureTransform(poppy.SquareAperture(size=2), radius=2, center=(1, 0))
        >>> window.get_transmission(poppy.Wavefront(npix=4, diam=4))[1]
        array([1., 1., 0., 0.])
        """
        (transmission,) = self._evaluate(wave, "get_transmission")
        return to_device(transmission.astype(precision(), copy=False))

    def get_phasor(self, wave: poppy.Wavefront) -> Array:
        """Evaluate the complex factor by which the optic multiplies a wavefront.

        Parameters
        ----------
        wave : poppy.Wavefront or poppy.FresnelWavefront
            A wavefront in a pupil plane, which supplies the pixel grid and the wavelength.

        Returns
        -------
        ndarray
            The transmission times exp(2πi OPD / λ), where λ is the wavelength of `wave`.

        Examples
        --------
        >>> plate = ApertureTransform(poppy.ScalarOpticalPathDifference(opd=250 * u.nm), radius=2)
        >>> plate.get_phasor(poppy.Wavefront(1 * u.um, npix=1)).imag.round(6)
        array([[1.]])
        """
        if overrides(self, ApertureTransform, *BOTH):
            return poppy.AnalyticOpticalElement.get_phasor(self, wave)  # which calls the overrides
        if self._applies_own_phasor():
            (own,) = self._evaluate(wave, "get_phasor")
            return to_device(own.astype(np.result_type(precision(), np.complex64)))
        opd, transmission = self._evaluate(wave, *BOTH)
        return phasor(opd, transmission, wave)

    def rms(
        self,
        wavelength: Number | None = None,
        *,
        remove: Removed | None = None,
        aperture: Optic | Numbers | FileName | None = None,
        pixelscale: Number | None = None,
        npix: int | None = None,
    ) -> u.Quantity:
        """Compute the RMS wavefront error about the mean, over the valid part of the output pupil.

        The OPD is taken at points, and weighted by the amplitude there. By default the points are
        the pixels of the finest map in the input, or 512 across the pupil if there is no map.

        Parameters
        ----------
        wavelength : Quantity or float, optional
            Wavelength, in meters if no unit is given. It is needed only if the input depends on it.
        remove : int or sequence of int, optional
            Modes to fit over the valid part and subtract: either a number of leading Noll modes (3
            is piston, tip and tilt) or a list of Noll indices. By default none is subtracted.
        aperture : poppy optic, array_like or path, optional
            A further mask or weight, in the plane of the beam. An array also sets the points.
        pixelscale : Quantity or float, optional
            Distance between the points in the beam, in meters if no unit is given.
        npix : int, optional
            Number of points across the pupil.

        Returns
        -------
        Quantity
            The RMS, in nanometers.

        Examples
        --------
        >>> ripple = poppy.SineWaveWFE(spatialfreq=20, amplitude=30 * u.nm)
        >>> ApertureTransform(ripple, radius=1).rms(remove=3).round(1)
        <Quantity 21.2 nm>
        """
        measures.check_first_argument(wavelength)
        request = Request("the optic", aperture, pixelscale, npix=npix, wavelength=wavelength)
        return map_statistics.measure(self, request, inputs.removed(remove)).rms * u.nm

    def peaktovalley(
        self, wavelength: Number | None = None, *, remove: Removed | None = None
    ) -> u.Quantity:
        """Compute the peak-to-valley wavefront error over the valid part of the output pupil.

        The OPD is taken at the same points as for `rms`.

        Parameters
        ----------
        wavelength : Quantity or float, optional
            Wavelength, in meters if no unit is given. It is needed only if the input depends on it.
        remove : int or sequence of int, optional
            Modes to fit over the valid part and subtract: either a number of leading Noll modes (3
            is piston, tip and tilt) or a list of Noll indices. By default none is subtracted.

        Returns
        -------
        Quantity
            The highest value minus the lowest, in nanometers.

        Examples
        --------
        >>> ripple = poppy.SineWaveWFE(spatialfreq=3, amplitude=30 * u.nm)
        >>> ApertureTransform(ripple, radius=1).peaktovalley().round(1)
        <Quantity 60. nm>
        """
        measures.check_first_argument(wavelength)
        request = Request("the optic", wavelength=wavelength)
        return map_statistics.measure(self, request, inputs.removed(remove)).peak_to_valley * u.nm

    def _multiple(self, factor: float, divisor: float) -> ApertureTransform:
        """Return a copy whose OPD is multiplied by factor / divisor."""
        # A user's subclass may add an OPD of its own, which the factor must include.
        is_plain = is_ours(self.get_opd)
        result = copy(self) if is_plain else _in_place(copy(self), self._read_geometry())
        result._factor *= factor / divisor  # noqa: SLF001
        return result

    def _total(self, left: Any, right: Any, sign: int) -> ApertureTransform:
        """Return left + sign × right, where one operand is this optic, and `sign` is 1 or -1.

        The other operand is any optic with a pupil, or a fit. The result is a compound optic of
        copies of both, wrapped in a transform that leaves it in place, on the inner of their
        pupils. An operand that is itself an unchanged sum is unpacked, so (a + b) + c has three
        terms.
        """
        first, second = map_sums.term(left), map_sums.term(right)  # copies, which may be modified
        one, other = (term._read_geometry() for term in (first, second))  # noqa: SLF001
        geometry = arithmetic.geometry_of_a_sum(one, other, sign)
        # The inner pupil may be a batch of segments, but a transform needs a single pupil. Use this
        # optic's, which is then the outer one.
        is_segmented = bool(geometry.pupil.shape)
        if is_segmented:
            geometry = self._read_geometry()._replace(name=geometry.name)
        # The sum's aperture stop replaces those of its terms, so that the user can switch it off on
        # the sum. Segments keep theirs, because a single pupil cannot stand in for them.
        for term, own in ((first, one), (second, other)):
            has_segments = bool(own.pupil.shape)
            if not has_segments:
                term.aperture_stop = False
        if sign < 0:  # not every optic supports negation, but a transform around it does
            second = -(second if isinstance(second, ApertureTransform) else _in_place(second))
        terms = map_sums.unpacked(first) + map_sums.unpacked(second)
        result = _in_place(poppy.CompoundAnalyticOptic(terms, name=geometry.name), geometry)
        # A later sum unpacks the result only if it still has these settings, so no edit is lost.
        result._as_summed = result._settings()  # noqa: SLF001
        return result

    def _is_a_plain_sum(self) -> bool:
        return self._as_summed == self._settings()

    def _settings(self) -> tuple[Any, ...]:
        """Return the settings that a sum would lose if it were replaced by its terms."""
        placement = self._read_geometry().placement
        return self.source, self._spec, placement, self._factor, self.supersample, self.interp_order

    def _evaluate(self, wave: poppy.Wavefront, *methods: Method) -> list[Array]:
        """Return an array (row, column) for each named method, on the pixels of a wavefront.

        This warns if the whole output pupil is dark, which usually means a wrong unit.
        """
        points = Points.of(wave)
        results = self._resample(methods, points)
        light = results.get("get_transmission", results.get("get_phasor"))
        if light is not None:  # the OPD alone does not show whether the pupil is dark
            inside = self._inside(points)
            if inside.any() and not light.any(where=inside):
                warn(
                    f"The input optic has no data, or transmits nothing, within {self.pupil}. "
                    "Check the pupil's center and radius, which are in meters unless they have a "
                    "unit."
                )
        return [results[method] for method in methods]

    def _resample(self, methods: Sequence[Method], points: Points) -> Results:
        """Evaluate the named methods on `points`, which are in the plane of the beam.

        The points are mapped onto the input optic, which is evaluated there. Then `_factor` and the
        aperture stop are applied. The result has an array (row, column) under each method's name.
        "get_phasor" is requested only if `_applies_own_phasor()`, which implies a `_factor` of 1.
        """
        source = input_optics.optic_of(self.source)
        if "get_phasor" not in methods:  # the OPD and transmission omit any custom phasor
            input_optics.warn_of_own_phasor(source)
        # `is_fresnel` means that the result is for a FresnelWavefront. A negative factor means that
        # the user has already negated the lens, as advised here.
        if points.is_fresnel and isinstance(source, poppy.QuadraticLens) and self._factor > 0:
            warn(
                "The input optic is a QuadraticLens, which poppy's Fresnel propagation treats as a "
                "special case. There, the same OPD on any other optic has the opposite effect, so "
                "a converging lens diverges the beam. Use -ApertureTransform(lens, ...), or add "
                "the lens itself to the system."
            )
        if self.supersample:  # refuse a grid of samples that would be too large
            limits.check_supersample(self.supersample, max(points.pixels.shape))
        wanted = points.wanted
        if self.aperture_stop:
            wanted = self._inside(points) if wanted is None else self._inside(points) & wanted
        # If this optic is the input of another transform, then `points` has that one's settings.
        # They apply where this one has the defaults: a supersample of None, and a cubic spline.
        order = _spline_order(self.interp_order)
        on_input = points._replace(
            pixels=self._on_input(points.pixels),
            supersample=self.supersample or points.supersample,
            order=points.order if order == 3 else order,
            wanted=wanted,
        )
        # The cache keeps the last result for an array optic.
        results = resampling.evaluate(source, methods, on_input, self._cache)
        if "get_opd" in results:
            results["get_opd"] *= self._factor
        if self.aperture_stop:
            for result in results.values():
                result *= wanted
        return results

    def _inside(self, points: Points) -> Array:
        """Return which of these pixels of the beam have their centers in the output pupil."""
        return grid.mask(self._read_geometry().placed_region, *points.pixels.coordinates)

    def _on_input(self, pixels: Lattice) -> Lattice:
        """Map pixels from the plane of the beam to that of the input optic, both in meters.

        This undoes the optic's placement in the beam, and then applies the output pupil's affine
        map, rescaled to take the optic's radius in the beam to the pupil's radius on the input.
        """
        pupil = self._spec.output_pupil(_ON_AXIS)  # whose default center is on the optical axis
        # `in_beam.on_disk(x, y)` takes points of the beam to x + iy on the unit disk: it undoes the
        # shift, rotation and inclination, and divides by the radius.
        in_beam = self._read_geometry().placed_region
        # Move that division into the second map. Equal radii then give a scale of exactly 1, so no
        # rounding error carries a pixel across a hard edge.
        to_input = pupil.affine._replace(scale=pupil.radius / in_beam.radius)
        unplaced = in_beam._replace(radius=1.0)
        # The whole map is affine, so the images of the origin and of unit steps along x and y
        # determine it. A step is a difference of points, so both maps' shifts are left out for it.
        origin = to_input.forward(unplaced.on_disk(np.zeros(1), np.zeros(1))).item()
        steps = unplaced._replace(shift_x=0.0, shift_y=0.0).on_disk(*np.eye(2))
        along_x, along_y = to_input.linear.forward(steps).tolist()
        return pixels.mapped(origin, along_x, along_y)

    def _applies_own_phasor(self) -> bool:
        """Return whether to resample the input's phasor, instead of its OPD and transmission.

        That is needed if the input overrides `get_phasor`, or is a transform that passes on such a
        phasor. A multiple never does it, because its factor can be applied only to an OPD.
        """
        source = input_optics.optic_of(self.source)
        if self._factor != 1:
            return False
        is_a_transform = isinstance(source, ApertureTransform)
        is_inherited = is_a_transform and source._applies_own_phasor()  # noqa: SLF001
        return is_inherited or sampling.has_own_phasor(source)

    def __copy__(self) -> Self:
        twin = super().__copy__()
        vars(twin)["_cache"] = Cache()  # copies on two pupils would evict each other's result
        return twin

    def _check_assignment(self, name: str, value: Any) -> None:
        """Warn of an invalid `interp_order`, and check other names as every optic does."""
        if name != "interp_order":
            super()._check_assignment(name, value)
            return
        try:
            _spline_order(value)
        except (TypeError, ValueError) as error:  # it may be replaced again before it is used
            warn(f"This optic cannot be used until interp_order is replaced. {error}")

    def _check_source(self, optic: Any) -> None:
        resampling.check(input_optics.optic_of(optic), "source")

    def _input_geometry(self) -> OpticGeometry:
        return _ON_AXIS

    def _checked_pupil(self, spec: OutputPupilSpec, source: OpticGeometry) -> Geometry:
        """Return the output pupil that `spec` describes, which must be single and have a size.

        `spec` holds the user's `pupil`, or else `radius`, `center` and `angle`, with None for any
        that was not given. This class ignores any pupil that the input optic has, so there is no
        default radius and the output pupil may lie anywhere. `source` is always `_ON_AXIS`, which
        puts the default center on the optical axis.
        """
        if spec.pupil is None and spec.radius is None:
            raise TypeError(
                "radius is missing. The input optic has no radius of its own, so pass radius=, or "
                "a Pupil."
            )
        target = spec.output_pupil(source)
        is_a_batch = bool(target.shape)
        if is_a_batch:
            raise ValueError(
                f"pupil is a batch of shape {target.shape}, but this optic has a single output "
                "pupil. Use a loop, as in [ApertureTransform(optic, pupil) for pupil in pupils]."
            )
        return target


def _in_place(optic: Any, geometry: OpticGeometry = _ON_AXIS) -> ApertureTransform:
    """Wrap a poppy optic in a transform that neither moves nor magnifies it.

    The transform takes the pupil, placement, aperture stop and name of `geometry`, by default a
    circle of radius 1 m with no stop. The same pupil is used on the input and in the beam, so the
    two mappings cancel.
    """
    # An optic that is inclined about both axes has a pupil smaller than its own radius. Only then
    # would the default output_radius, which is the pupil's, be wrong.
    is_foreshortened = geometry.pupil.radius != geometry.radius_m
    result = ApertureTransform(
        optic,
        Pupil(**geometry.pupil.keywords()),
        output_radius=geometry.radius if is_foreshortened else None,
        aperture_stop=geometry.aperture_stop,
        name=geometry.name,
        **cast(PoppyKeywords, geometry.placement),
    )
    # Carry over the pupil_diam that the user assigned, in meters, or None if there is none. This
    # writes the attribute behind that property, because its setter refuses None.
    vars(result)["_diameter"] = geometry.pupil_diam
    return result


def _supersample(value: Any) -> int | None:
    """Return `supersample` as a positive int, or None for the default. Raise if it is too large."""
    if value is None:
        return None
    count = inputs.whole(value, "supersample")
    limits.check_supersample(count)
    return count


def _spline_order(order: Any) -> int:
    """Return `interp_order` as an int, or raise unless it is a whole number from 0 to 5."""
    if inputs.whole(order, "interp_order", 0) > 5:
        raise ValueError(f"interp_order must be from 0 to 5, not {order}.")
    return int(order)
