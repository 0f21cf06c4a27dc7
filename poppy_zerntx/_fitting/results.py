"""What a fit of coefficients returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import astropy.units as u
import numpy as np

from .._checks import limits
from .._checks.containment import ROUNDING
from .._checks.warning import warn
from .._numerics.arrays import Array
from .._numerics.drawing import grid, segments
from .._numerics.geometry.placement import Geometry, Pose
from .._poppy.sources import Fitted
from .images import MapOptic
from .layouts import Layout

Result = TypeVar("Result", covariant=True)


class Origin(NamedTuple):
    """Where a fitted map lay, and what was found there, in the unit of the residual."""

    layout: Layout
    pupils: Geometry
    terms: Array
    residual: Array  # ([frame,] y, x), at the layout's x and y
    amplitude: Array | None
    is_moved: bool  # whether the fitted optic is drawn elsewhere than over the map


@dataclass(frozen=True, eq=False, repr=False)
class WavefrontFit(Fitted, Generic[Result]):
    """The result of `fit_wfe`, `fit_slopes` or `stitch_wfe`. It is accepted wherever its `wfe` is.

    For a batch of pupils, the coefficients and their covariance have an axis over the pupils. For a
    cube, every array has a first axis over the frames, and each optic becomes a list.

    Attributes
    ----------
    wfe : FastZernikeWFE or SegmentedWFE
        The fitted wavefront.
    residual : Quantity
        The data less the fit, in the data's shape, with NaN at the samples that did not count. For
        stitching it has a row of coefficients for each part.
    residual_rms : Quantity
        The weighted RMS of `residual`.
    covariance : Quantity, shape (nterms, nterms)
        That of `orthonormal_coefficients`, if the residual is independent noise whose variance is
        inversely proportional to the weights.
    aperture_coefficients : Quantity
        The fit in the basis that Gram–Schmidt makes orthonormal over the lit samples, as
        `poppy.zernike.arbitrary_basis` does. The first is the mean, and the root sum square of the
        others is the fit's RMS over the aperture.

    Examples
    --------
    >>> corners, values = [(0, 0), (1, 0), (0, 1), (1, 1)], [0, 0, 0, 8] * u.nm
    >>> fit = fit_wfe(values, Pupil(1, (0.5, 0.5)), 3, points=corners)
    >>> fit.residual.round(6), fit.residual_rms.round(6)
    (<Quantity [ 2., -2., -2.,  2.] nm>, <Quantity 2. nm>)
    """

    __module__ = "poppy_zerntx"

    wfe: Result
    residual: u.Quantity
    residual_rms: u.Quantity
    covariance: u.Quantity
    aperture_coefficients: u.Quantity
    _origin: Origin | None = None

    def __post_init__(self) -> None:
        # Far off the axis the frame is huge and nearly empty, so it is built only if it is read.
        if self.residual is None:
            del vars(self)["residual"]

    if not TYPE_CHECKING:  # or type checkers would allow any attribute

        def __getattr__(self, name: str) -> Any:
            if name == "residual":
                frame = _in_frame(self._origin.residual, self._origin.layout, np.nan)
                vars(self)[name] = frame << self.residual_rms.unit
            return super().__getattribute__(name)

    @property
    def orthonormal_coefficients(self) -> u.Quantity:
        """A copy of the fitted terms, in the pupil's own basis and in Noll's order."""
        wfe: Any = self.wfe
        if isinstance(wfe, list):
            return np.stack([each.orthonormal_coefficients for each in wfe])
        return wfe.orthonormal_coefficients

    @property
    def residual_optic(self) -> Any:
        """What the terms left, as a `poppy.ArrayOpticalElement` on the map's pixels.

        It is dark where a sample did not count. Elsewhere it has the amplitude of the optics or
        the wave that were fitted. In a system with `wfe`, it gives the map's own PSF.
        """
        if self._origin is None or (scale := self._origin.layout.scale) is None:
            raise ValueError("residual_optic needs the fit of a map on pixels. Use residual.")
        origin, unit = self._origin, self.residual_rms.unit
        if origin.is_moved:
            warn(
                "The fitted optic is drawn on the axis, and residual_optic where the map lay. To "
                "use them together, fit with recenter=False."
            )
        light = np.broadcast_to(
            1.0 if origin.amplitude is None else origin.amplitude, origin.residual.shape
        )

        def optic(terms: Array, residual: Array, amplitude: Array) -> MapOptic:
            metres = (residual + _undrawn(terms, origin)) * unit.to(u.m)
            opd, amplitude = (_in_frame(each, origin.layout, 0) for each in (metres, amplitude))
            return MapOptic(opd, amplitude, scale, "Residual")

        if origin.residual.ndim == 3:
            return list(map(optic, origin.terms, origin.residual, light))
        return optic(origin.terms, origin.residual, light)

    def __repr__(self) -> str:
        if isinstance(self.wfe, list):
            rms = np.sqrt(np.mean(self.residual_rms**2))
            return f"<WavefrontFit of {len(self.wfe)} frames, leaving {rms:.4g} RMS>"
        return f"<WavefrontFit {self.wfe!r}, leaving {self.residual_rms:.4g} RMS>"


def origin_of(fit: WavefrontFit[object]) -> Origin | None:
    """For the plot of a fit; None if it was not made from a map."""
    return fit._origin  # noqa: SLF001


def _in_frame(window: Array, layout: Layout, elsewhere: float) -> Array:
    if layout.window is None:
        return window
    limits.check_size(layout.shape, "Fit with a smaller npix, or larger pixels.")
    frame = np.full(layout.shape, elsewhere, float)
    frame[layout.window] = window
    return frame


def _undrawn(terms: Array, origin: Origin) -> Array | float:
    """The fit at pixels on the very rim, which count in it but which rounding leaves undrawn."""
    pupil, (x, y, shape, scale, _) = origin.pupils, origin.layout
    if pupil.shape or not scale:
        return 0.0
    # poppy finds its pixels' size from the grid's width, which may round it differently.
    own_x, own_y = (
        np.round(2 * axis / scale) / 2 * (max(shape) * scale / max(shape)) for axis in (x, y)
    )
    is_drawn = grid.mask(Pose.over(pupil, 0.0), own_x, own_y)
    rim = grid.mask(Pose.over(pupil, ROUNDING), x, y) & ~is_drawn
    return np.where(rim, segments.frame(terms, pupil, x, y, ROUNDING), 0) if rim.any() else 0.0
