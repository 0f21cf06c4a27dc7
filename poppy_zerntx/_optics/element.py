"""What every optic of this package needs in order to be a plane of a poppy system."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from typing import Any, ClassVar, Self

import astropy.units as u
import numpy as np
from astropy.io import fits

from .._checks import inputs
from .._poppy import names
from .._poppy.classes import PUPIL_KEYWORDS, WavefrontError, is_ours
from .._poppy.placement import placement, placement_of
from .._poppy.state import PlacedOptic
from .._types import Number
from .attributes import ExplainsAssignments

# The attributes with which a transform chooses its output pupil.
OF_A_TRANSFORM = (
    *("pupil", "scale", "radius", "center", "angle"),
    *("output_radius", "recenter", "remove", "extrapolate"),
)


class Element(PlacedOptic, ExplainsAssignments, WavefrontError):
    """The base class of this package's optics: name, placement, grid and copies."""

    _ignored_attributes: ClassVar[dict[str, str]] = {
        **dict.fromkeys(
            OF_A_TRANSFORM, "Create a ZernikeApertureTransform(optic), and assign {name} on that."
        ),
        **dict.fromkeys(PUPIL_KEYWORDS, "Pass Pupil(..., {name}=...) to transform_wfe."),
        "field_position": "Only a FieldWFE has a field of view.",
        "field_coefficients": "Only a FieldWFE has a field of view.",
        "convention": "Pass it to the constructor of FastZernikeWFE, or to to_table.",
        "opd": "The OPD follows from the coefficients. For a map, use poppy.ArrayOpticalElement.",
        "amplitude": "Set aperture_stop, or add a mask to the system as a plane of its own.",
    }
    _view: u.Quantity | None = None
    _stop: bool | None = None
    _diameter: float | None = None  # pupil_diam in meters, if the user assigned it

    def __init__(self, name: str, poppy_kwargs: Mapping[str, Any]) -> None:
        """Set up poppy's attributes, with any shift and rotation as plain meters and degrees."""
        if not isinstance(name, str):
            raise TypeError(f"name must be a string, not {name!r:.60}; pass arguments by keyword.")
        # ZernikeWFE's constructor is skipped because it would create a fixed mask.
        keywords = {**poppy_kwargs, **placement(poppy_kwargs)}
        if is_ours(type(self)):  # poppy's own assignments, such as opd, need no checks or warnings
            vars(self).update(vars(WavefrontError(name=name, **keywords)))
        else:
            WavefrontError.__init__(self, name=name, **keywords)

    @property
    def aperture_stop(self) -> bool:
        """Whether the optic blocks the light outside its pupil. It may be assigned."""
        return bool(self._stop)

    @aperture_stop.setter
    def aperture_stop(self, value: bool | None) -> None:
        self._stop = value is not None and inputs.flag(value, "aperture_stop")

    @property
    def pupil_diam(self) -> u.Quantity:
        """Copy of the width of poppy's grid, if this is the first plane. It may be assigned."""
        return (self._diameter or self._read_geometry().pupil.width) * u.m

    @pupil_diam.setter
    def pupil_diam(self, diameter: Number) -> None:
        self._diameter = inputs.length(diameter, "pupil_diam")

    @property
    def _default_display_size(self) -> u.Quantity:
        """Width of the area shown by poppy's `display` and `sample`."""
        if self._view is not None:
            return self._view
        pupil = self._read_geometry().pupil
        return max(3 * float(np.max(pupil.reach)), pupil.width) * u.m

    @_default_display_size.setter
    def _default_display_size(self, size: u.Quantity) -> None:
        self._view = size

    def to_fits(self, *arguments: Any, **keywords: Any) -> fits.HDUList:
        """Sample the optic as a FITS image, as poppy's analytic optics do.

        Parameters
        ----------
        *arguments, **keywords
            The arguments of `poppy.AnalyticOpticalElement.to_fits`, such as ``outname``, ``what``
            and ``npix``.

        Returns
        -------
        astropy.io.fits.HDUList
            The image. In its header, the name has escape sequences in place of characters that are
            not ASCII.

        Examples
        --------
        >>> FastZernikeWFE("M1", [50] * u.nm, 2).to_fits(what="opd", npix=8)[0].data.shape
        (8, 8)
        """
        # poppy copies these attributes to the header, which holds only ASCII and plain numbers.
        plain = copy(self)
        placed = {key: value for key, value in placement_of(self).items() if key in vars(self)}
        vars(plain).update(placed, name=names.printable(self.name))
        return super(Element, plain).to_fits(*arguments, **keywords)

    def __copy__(self) -> Self:
        """Return a copy that shares any input optic, but no array that can be edited in place."""
        # These are the steps of the default copy, so a subclass's slots and __getstate__ count.
        recipe: Any = self.__reduce_ex__(4)
        constructor, arguments, *rest = recipe
        twin = constructor(*arguments)
        state = rest[0] if rest else None
        if state is not None and hasattr(twin, "__setstate__"):
            twin.__setstate__(state)
        elif state is not None:
            attributes, slots = state if isinstance(state, tuple) else (state, {})
            vars(twin).update(attributes or {})
            for name, value in slots.items():
                setattr(twin, name, value)
        for name, value in vars(twin).items():
            if isinstance(value, u.Quantity):
                vars(twin)[name] = value.copy()
        return twin

    def __str__(self) -> str:
        return names.printable(repr(self))  # poppy writes this into the PSF's FITS header
