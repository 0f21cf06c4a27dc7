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
from .._poppy.classes import PUPIL_KEYWORDS, WavefrontError
from .._poppy.placement import placement, placement_of
from .._poppy.state import PlacedOptic
from .._types import Number
from .attributes import Guarded, Rule, ignored

# The attributes with which a transform chooses its output pupil.
OF_A_TRANSFORM = "pupil scale radius center angle output_radius recenter remove extrapolate"


class Element(PlacedOptic, Guarded, WavefrontError):
    """The base class of this package's optics: name, placement, grid and copies."""

    # These apply unless a subclass gives the name a meaning.
    _attribute_rules: ClassVar[dict[str, Rule]] = {
        OF_A_TRANSFORM: ignored(
            "Create a ZernikeApertureTransform(optic), and assign {name} on that."
        ),
        PUPIL_KEYWORDS: ignored("Pass Pupil(..., {name}=...) to transform_wfe."),
        "field_position field_coefficients": ignored("Only a FieldWFE has a field of view."),
        "convention": ignored("Pass it to the constructor of FastZernikeWFE, or to to_table."),
    }
    _view: u.Quantity | None = None
    _stop: bool | None = None
    _diameter: float | None = None  # pupil_diam in meters, if the user assigned it

    def __init__(self, name: str, poppy_kwargs: Mapping[str, Any]) -> None:
        if not isinstance(name, str):
            raise TypeError(f"name must be a string, not {name!r:.60}; pass arguments by keyword.")
        # ZernikeWFE's constructor is skipped because it would create a fixed mask.
        keywords = {**poppy_kwargs, **placement(poppy_kwargs)}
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
        """Width of poppy's grid when this optic is the first plane. It may be assigned."""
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
        twin = object.__new__(type(self))
        for name, value in vars(self).items():
            vars(twin)[name] = value.copy() if isinstance(value, u.Quantity) else value
        return twin

    def __str__(self) -> str:
        return names.printable(repr(self))  # poppy writes this into the PSF's FITS header
