"""The base class of the optics with Zernike coefficients: evaluation, statistics and arithmetic."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self, TypeVar

import astropy.units as u
import numpy as np
import poppy

from .._checks import inputs, units
from .._checks.gpu import to_device
from .._checks.warning import warn
from .._fitting import solving
from .._fitting.layouts import Request
from .._fitting.samples import sample
from .._numerics.arrays import Array
from .._numerics.zernike.modes import without
from .._poppy import input_optics
from .._poppy.grids import check_wave, overrides, phasor, precision
from .._poppy.operators import Arithmetic, Result
from .._poppy.state import CoefficientAxes, OpticGeometry, OpticState, ReadableOptic
from .._types import FileName, Number, Numbers, Optic, Removed
from . import arithmetic, measures
from .element import Element

_Class = TypeVar("_Class", bound=type)

NO_OTHER_MASK = (
    "To block the light outside the pupil, set aperture_stop = True. For any other mask, add that "
    "aperture to the optical system as a plane of its own."
)


class BaseWFE(ReadableOptic, Element, Arithmetic[Result]):
    """The base class of the optics with Zernike coefficients.

    A subclass reports its current geometry and coefficients through `_read_geometry` and
    `_read_state`, and evaluates them on pixels in `_evaluate` and `_mask`.
    """

    def get_opd(self, wave: poppy.Wavefront) -> Array:
        """Evaluate the optical path difference on the pixels of a wavefront.

        Parameters
        ----------
        wave : poppy.Wavefront or poppy.FresnelWavefront
            A wavefront in a pupil plane, which supplies the pixel grid and the wavelength.

        Returns
        -------
        ndarray
            The OPD in meters, which is zero outside the pupil.

        Examples
        --------
        >>> piston = FastZernikeWFE(coefficients=[50] * u.nm, radius=2)
        >>> float(piston.get_opd(poppy.Wavefront(npix=8, diam=4)).max().round(12))
        5e-08
        """
        check_wave(wave)
        return to_device(self._evaluate(input_optics.own_state(self, wave.wavelength), wave))

    def get_transmission(self, wave: poppy.Wavefront) -> Array:
        """Evaluate the amplitude transmission on the pixels of a wavefront.

        Parameters
        ----------
        wave : poppy.Wavefront or poppy.FresnelWavefront
            A wavefront in a pupil plane, which supplies the pixel grid and the wavelength.

        Returns
        -------
        ndarray
            One inside the pupil. Outside, it is zero if `aperture_stop` is set, and otherwise one.

        Examples
        --------
        >>> stop = FastZernikeWFE(coefficients=[0], radius=2, aperture_stop=True)
        >>> stop.get_transmission(poppy.Wavefront(npix=4, diam=4))[0]
        array([0., 1., 1., 0.])
        """
        geometry = self._read_geometry()
        if not geometry.aperture_stop:
            return to_device(np.ones(wave.shape, precision()))
        return to_device(self._mask(geometry, wave).astype(precision()))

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
        >>> quarter_wave = FastZernikeWFE(coefficients=[250] * u.nm, radius=2)
        >>> quarter_wave.get_phasor(poppy.Wavefront(1 * u.um, npix=1)).imag.round(6)
        array([[1.]])
        """
        if overrides(self, BaseWFE, "get_opd", "get_transmission"):
            return poppy.AnalyticOpticalElement.get_phasor(self, wave)  # which calls the overrides
        check_wave(wave)
        state = input_optics.own_state(self, wave.wavelength)
        transmission = self._mask(state.geometry, wave) if state.geometry.aperture_stop else None
        return phasor(self._evaluate(state, wave), transmission, wave)

    def rms(
        self,
        wavelength: Number | None = None,
        *,
        remove: Removed | None = None,
        aperture: Optic | Numbers | FileName | None = None,
        pixelscale: Number | None = None,
        npix: int | None = None,
    ) -> u.Quantity:
        """Compute the RMS wavefront error about the mean, so that piston never counts.

        Without `aperture`, the result follows exactly from the coefficients.

        Parameters
        ----------
        wavelength : Quantity or float, optional
            Wavelength at which to take the coefficients, in meters if no unit is given. It is
            needed only for an optic whose coefficients depend on wavelength.
        remove : int or sequence of int, optional
            Modes to leave out: either a number of leading Noll modes (3 is piston, tip and tilt) or
            a list of Noll indices. They are modes of the pupil's own basis, or of each segment's.
            By default none is left out.
        aperture : poppy optic, array_like or path, optional
            Compute the RMS over the pixels that this aperture transmits, weighted by its amplitude.
            The modes in `remove` are then fitted over those pixels. By default the whole pupil
            counts.
        pixelscale : Quantity or float, optional
            Pixel size of an `aperture` that is an array, in meters if no unit is given.
        npix : int, optional
            Number of pixels across the pupil, for an analytic `aperture`. The default is 512.

        Returns
        -------
        Quantity
            The RMS, in the unit of the coefficients.

        Examples
        --------
        >>> wfe = FastZernikeWFE(coefficients=[99, 30, 0, 40] * u.nm, radius=1.2)
        >>> wfe.rms(), wfe.rms(remove=3)
        (<Quantity 50. nm>, <Quantity 40. nm>)
        """
        state = self._state_for_statistics(wavelength, on_pixels=aperture is not None)
        removed = inputs.removed(remove)
        if aperture is None:
            inputs.refuse("the exact RMS without an aperture", pixelscale=pixelscale, npix=npix)
            kept = without(state.coefficients.value, removed)
            return measures.rms(kept, state.pupil) * state.coefficients.unit
        request = Request("the optic", aperture, pixelscale, npix=npix, wavelength=wavelength)
        samples = sample(state, state.pupil, request)
        return solving.rms(samples, state.pupil, removed) * samples.data.size

    def peaktovalley(
        self, wavelength: Number | None = None, *, remove: Removed | None = None
    ) -> u.Quantity:
        """Compute the peak-to-valley wavefront error over the pupil.

        The extremes are found by a search on the polynomial itself, so no pixel grid limits them.

        Parameters
        ----------
        wavelength : Quantity or float, optional
            Wavelength at which to take the coefficients, in meters if no unit is given. It is
            needed only for an optic whose coefficients depend on wavelength.
        remove : int or sequence of int, optional
            Modes to leave out: either a number of leading Noll modes (3 is piston, tip and tilt) or
            a list of Noll indices. They are modes of the pupil's own basis, or of each segment's.
            By default none is left out.

        Returns
        -------
        Quantity
            The highest value minus the lowest, in the unit of the coefficients.

        Examples
        --------
        >>> FastZernikeWFE(coefficients=[0, 30, 40] * u.nm, radius=1.2).peaktovalley().round(6)
        <Quantity 200. nm>
        """
        state = self._state_for_statistics(wavelength)
        coefficients = without(state.coefficients.value, inputs.removed(remove))
        return measures.peak_to_valley(coefficients, state.pupil) * state.coefficients.unit

    def opd_at(self, points: Numbers, wavelength: Number | None = None) -> u.Quantity:
        """Evaluate the optical path difference at arbitrary points.

        Parameters
        ----------
        points : Quantity or array_like of shape (..., 2)
            Positions (x, y), measured from the optical axis, in meters if no unit is given.
        wavelength : Quantity or float, optional
            Wavelength at which to take the coefficients, in meters if no unit is given. It is
            needed only for an optic whose coefficients depend on wavelength.

        Returns
        -------
        Quantity of shape (...)
            The OPD in the unit of the coefficients. It is zero outside the pupil.

        Examples
        --------
        >>> FastZernikeWFE(coefficients={2: 10 * u.nm}, radius=2).opd_at([(1, 0), (3, 0)])
        <Quantity [10.,  0.] nm>
        """
        return measures.opd_at(input_optics.read(self, wavelength, segmented=True), points)

    def slopes_at(self, points: Numbers, wavelength: Number | None = None) -> u.Quantity:
        """Evaluate the exact derivatives of the OPD along x and y at arbitrary points.

        Parameters
        ----------
        points : Quantity or array_like of shape (..., 2)
            Positions (x, y), measured from the optical axis, in meters if no unit is given.
        wavelength : Quantity or float, optional
            Wavelength at which to take the coefficients, in meters if no unit is given. It is
            needed only for an optic whose coefficients depend on wavelength.

        Returns
        -------
        Quantity of shape (..., 2)
            The slopes in the unit of the coefficients per meter, so nm/m are nanoradians. They are
            zero outside the pupil.

        Examples
        --------
        >>> FastZernikeWFE(coefficients=[0, 10, 5] * u.nm, radius=2).slopes_at((1, 0)).round(6)
        <Quantity [10.,  5.] nm / m>
        """
        return measures.slopes_at(input_optics.read(self, wavelength, segmented=True), points)

    def _describe_coefficients(self, state: OpticState) -> str:
        unit = units.readable(state.coefficients.unit)
        rms = measures.rms(state.coefficients.to_value(unit), state.pupil)
        return f"{state.coefficients.shape[-1]} coefficients, {rms:.4g} {unit} RMS"

    @classmethod
    def _from_state(cls, state: OpticState) -> Self:
        """Create an independent optic that has this state."""
        raise NotImplementedError

    def _evaluate(self, state: OpticState, wave: poppy.Wavefront) -> Array:
        """Return the OPD of `state` in meters, as a new array on the pixels of `wave`."""
        raise NotImplementedError

    def _mask(self, geometry: OpticGeometry, wave: poppy.Wavefront) -> Array:
        """Return which pixels of `wave` lie inside the pupil."""
        raise NotImplementedError

    def _total(self, left: Any, right: Any, sign: int) -> Result:
        first, second = arithmetic.operand(left), arithmetic.operand(right)
        return optic_with(arithmetic.total(first, second, sign))

    def _multiple(self, factor: float, divisor: float) -> Result:
        state = arithmetic.operand(self)
        return optic_with(state._replace(coefficients=state.coefficients * factor / divisor))

    def _state_for_statistics(self, wavelength: Any, on_pixels: bool = False) -> OpticState:
        """Return the optic's geometry and coefficients, for `rms` or `peaktovalley`.

        `wavelength` is a length, or None if not given, and is validated here. `on_pixels` is true
        if the statistic is taken over an aperture. A user's subclass may change the OPD:

        - If it has the "hook", a method `get_aberration_terms`, then that gives the coefficients.
        - Otherwise, if it overrides `get_opd` or `get_coordinates`, the stored coefficients may not
          describe its OPD. That raises with `on_pixels`, and only warns without.
        """
        measures.check_first_argument(wavelength)
        # `read` calls the hook and raises for an override, whereas `_read_state` does neither.
        if on_pixels or input_optics.has_hook(self):
            return input_optics.read(self, wavelength, segmented=True)
        if not input_optics.is_described_by_coefficients(self):
            warn(
                f"{type(self).__name__} overrides get_opd or get_coordinates, but this statistic "
                "is that of its coefficients. For that of its OPD, wrap it in an "
                "ApertureTransform. If the coefficients do describe the OPD, return them from a "
                "method get_aberration_terms(wavelength)."
            )
        input_optics.warn_of_own_phasor(self)
        return self._read_state(wavelength)


# The class for each kind of state. Each of these classes adds itself, since it imports this module.
_CLASSES: dict[CoefficientAxes, type[BaseWFE[Any]]] = {}


def holds(axes: CoefficientAxes) -> Callable[[_Class], _Class]:
    """Return a decorator that registers a class as the optic for coefficients with these axes.

    The axes are (mode), (segment, mode) or (field mode, mode). `optic_with` looks the class up in
    `_CLASSES` to turn a result into an optic, so this module need not import its own subclasses.
    """

    def register(kind: _Class) -> _Class:
        _CLASSES[axes] = kind
        return kind

    return register


def optic_with(state: OpticState) -> Any:
    """Create the `FastZernikeWFE`, `SegmentedWFE` or `FieldWFE` that has this state."""
    return _CLASSES[state.axes]._from_state(state)  # noqa: SLF001
