"""The optic `ApertureTransform`, which resamples any poppy optic over a new pupil."""

from __future__ import annotations

from typing import Any, Unpack

import astropy.units as u
import numpy as np
import poppy

from .._checks import inputs
from .._checks.gpu import to_device
from .._checks.warning import warn
from .._numerics.arrays import Array
from .._numerics.evaluation import grid
from .._numerics.geometry.placement import Geometry
from .._poppy import input_optics
from .._poppy.classes import check_keywords
from .._poppy.grids import overrides, phasor, pixel_size, pixels, precision
from .._poppy.state import OpticGeometry
from .._types import Fit, Number, Numbers, Optic, PoppyKeywords
from ..pupil import Pupil
from . import resampling, truncation
from .movable_pupil import MovablePupil
from .output_pupil import OutputPupilSpec, derived_name

# The input has no pupil of its own, so this supplies the defaults: a circle on the optical axis.
_ON_AXIS = OpticGeometry(Geometry.of(1.0), 1 * u.m, {}, False, "")


class ApertureTransform(MovablePupil):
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
    **poppy_kwargs
        Keywords of poppy's analytic optics. `shift_x`, `shift_y` (meters) and `rotation` (degrees)
        position the result in the beam. `interp_order` is the order of the spline that interpolates
        a map, from 0 to 5, and 3 by default.

    Warns
    -----
    ZernikeWarning
        When it is evaluated, if the input transmits nothing within the output pupil.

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

    Analytic optics are evaluated at those points, and maps are interpolated. Where a map has no
    data (NaN, zero transmission, or beyond the array), the transmission is zero, and those pixels
    do not affect the OPD of their neighbors. A cubic spline overshoots a step between segments by
    up to 11%, which ``interp_order=1`` avoids. The map is not averaged over larger pixels, so
    structure finer than two pixels of the system is aliased.

    Examples
    --------
    A ripple with a period of 4 mm, seen by a beam that then walks by half of that:

    >>> x = np.linspace(-20, 20, 201)
    >>> ripple = np.tile(30e-9 * np.sin(2 * np.pi * x / 4), (201, 1))
    >>> mirror = poppy.ArrayOpticalElement(opd=ripple, pixelscale=0.2 * u.mm / u.pixel)
    >>> beam = ApertureTransform(mirror, radius=5 * u.mm, center=(9, 3) * u.mm)
    >>> round(beam.sample(what="opd", npix=1).item() * 1e9, 1)
    30.0
    >>> beam.center = (11, 3) * u.mm
    >>> round(beam.sample(what="opd", npix=1).item() * 1e9, 1)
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
        "scale": "The input has no radius of its own, so assign radius.",
    }
    _checked_attributes = ("interp_order",)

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
        **poppy_kwargs: Unpack[PoppyKeywords],
    ) -> None:
        check_keywords(poppy_kwargs, ApertureTransform)
        self.source = input_optics.optic_of(optic)
        resampling.check(self.source, "optic")
        self._fit = truncation.fit_state(optic)
        self.aperture_stop = aperture_stop
        spec = OutputPupilSpec().updated(
            pupil=pupil, radius=radius, center=center, angle=angle, output_radius=output_radius
        )
        self._set_spec(spec, _ON_AXIS)
        _spline_order(poppy_kwargs.get("interp_order", 3))
        super().__init__(derived_name(self.source.name) if name is None else name, poppy_kwargs)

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
        if overrides(self, ApertureTransform, *resampling.BOTH):
            return poppy.AnalyticOpticalElement.get_phasor(self, wave)  # which calls the overrides
        opd, transmission = self._evaluate(wave, *resampling.BOTH)
        return phasor(opd, transmission, wave)

    def _points(self, wave: poppy.Wavefront) -> tuple[resampling.Points, Array]:
        """Map a wavefront's pixels onto the input, and find those inside the output pupil."""
        x, y = pixels(wave)
        pupil = self._spec.output_pupil(_ON_AXIS)
        in_beam = self._result_geometry(_ON_AXIS, pupil).placed_region
        inside = grid.mask(in_beam, x, y)
        # The map is affine, so the images of the origin and of two unit steps determine it.
        on_disk = in_beam.on_disk(np.array([0.0, 1, 0]), np.array([0.0, 0, 1]))
        origin, right, up = pupil.affine.forward(on_disk)
        right, up = right - origin, up - origin
        y = y.reshape(len(y), -1)  # a grid's axis becomes a column
        points = resampling.Points(
            x=origin.real + right.real * x + up.real * y,
            y=origin.imag + right.imag * x + up.imag * y,
            scale=pixel_size(np.min(wave.pixelscale)) * min(abs(right), abs(up)),
            wavelength=wave.wavelength,
            order=_spline_order(self.interp_order),
            wanted=inside if self.aperture_stop else None,
        )
        return points, inside

    def _evaluate(self, wave: poppy.Wavefront, *methods: resampling.Method) -> list[Array]:
        points, inside = self._points(wave)
        results = resampling.evaluate(input_optics.optic_of(self.source), methods, points)
        is_transmission = methods[-1] == "get_transmission"
        if is_transmission and inside.any() and not ((results[-1] != 0) & inside).any():
            warn(
                f"The input optic has no data, or transmits nothing, within {self.pupil}. Check "
                "the pupil's center and radius, which are in meters unless they have a unit."
            )
        if self.aperture_stop:
            for result in results:
                result *= inside
        return results

    def _check_assignment(self, name: str, value: Any) -> None:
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
        if spec.pupil is None and spec.radius is None:
            raise TypeError(
                "radius is missing. The input optic has no radius of its own, so pass radius=, or "
                "a Pupil."
            )
        target = spec.output_pupil(source)
        if target.shape:
            raise ValueError(
                f"pupil is a batch of shape {target.shape}, but this optic has a single output "
                "pupil. Use a loop, as in [ApertureTransform(optic, pupil) for pupil in pupils]."
            )
        return target


def _spline_order(order: Any) -> int:
    """Validate `interp_order`."""
    if inputs.whole(order, "interp_order", 0) > 5:
        raise ValueError(f"interp_order must be from 0 to 5, not {order}.")
    return int(order)
