"""The `Pupil`, which describes where a set of Zernike coefficients is defined."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import astropy.units as u

from ._checks import inputs
from ._numerics.geometry.placement import xy
from ._poppy.classes import explain_unknown_keywords
from ._types import Number, Numbers, Outline

__all__ = ["Pupil"]


class Pupil(inputs.HoldsGeometry):
    """Size, position, orientation and shape of a pupil on which Zernike polynomials are defined.

    A pupil is immutable. If `radius`, `center` or `angle` is an array, they broadcast into a batch
    of pupils, which has a shape and can be indexed and iterated.

    Parameters
    ----------
    radius : Quantity or array_like
        Outer radius, in meters if no unit is given. It is the semi-axis along `axis_angle` for an
        ellipse, and the circumradius for a hexagon.
    center : Quantity or array_like of shape (..., 2), optional
        Position (x, y) of the center, measured from the optical axis, in meters if no unit is
        given. The default is (0, 0).
    angle : Quantity or array_like, optional
        Rotation of the pupil's own axes, counterclockwise from +x toward +y, in degrees if no unit
        is given. The default is 0.
    flip_x : bool, optional
        Whether the pupil's own x axis is reversed, before the rotation. The default is False.
    flip_y : bool, optional
        Whether the pupil's own y axis is reversed, before the rotation. The default is False.
    axis_ratio : float, optional
        For an ellipse, the semi-axis perpendicular to `axis_angle` divided by `radius`. The default
        is 1.
    axis_angle : Quantity or float, optional
        For an ellipse, the direction of the semi-axis of length `radius` before the rotation by
        `angle`, counterclockwise from +x, in degrees if no unit is given. The default is 0.
    obscuration : float, optional
        Radius of the central obscuration divided by the outer radius. If it is above zero, the
        pupil's basis is Mahajan's annular Zernike polynomials. The default is 0.
    outline : {"circle", "hexagon"}, optional
        Shape of the pupil. A hexagon has its vertices on its own ±x axis, and the hexikes as its
        basis. The default is "circle".

    See Also
    --------
    segment_pupils : The pupils of a segmented mirror.
    beam_footprint : The pupil that a beam covers on a distant layer or mirror.
    pupil_from_mask : The pupil that encloses a measured map.

    Notes
    -----
    The point ``p`` of the unit disk lies at ``center + radius * R @ E @ F @ p``. The matrix ``F``
    applies the flips, ``E`` compresses the disk into the ellipse, and ``R`` rotates by `angle`.

    References
    ----------
    - V. N. Mahajan, "Zernike annular polynomials for imaging systems with annular pupils", J. Opt.
      Soc. Am. 71, 75 (1981).
    - V. N. Mahajan and G.-m. Dai, "Orthonormal polynomials in wavefront analysis: analytical
      solution", J. Opt. Soc. Am. A 24, 2994 (2007).

    Examples
    --------
    >>> Pupil(5 * u.mm, center=(1, 0) * u.mm, angle=30)
    Pupil(radius=5 mm, center=(1, 0) mm, angle=30 deg)
    >>> stops = Pupil([0.5, 0.7, 0.9], obscuration=0.2)
    >>> len(stops), stops[1]
    (3, Pupil(radius=0.7 m, obscuration=0.2))
    """

    __slots__ = ()

    @explain_unknown_keywords
    def __init__(
        self,
        radius: Numbers,
        center: Numbers = (0.0, 0.0),
        angle: Numbers = 0.0,
        *,
        flip_x: bool = False,
        flip_y: bool = False,
        axis_ratio: float = 1.0,
        axis_angle: Number = 0.0,
        obscuration: float = 0.0,
        outline: Outline = "circle",
    ) -> None:
        self._geometry = inputs.geometry(
            inputs.positive(radius, "radius", u.m),
            inputs.center(center, "center"),
            inputs.real(angle, "angle", u.deg),
            inputs.shape_options(flip_x, flip_y, axis_ratio, axis_angle, obscuration, outline),
        )

    @property
    def radius(self) -> u.Quantity:
        """Copy of the outer radius, in the shape of the batch."""
        return u.Quantity(self._geometry.radius, u.m)

    @property
    def center(self) -> u.Quantity:
        """Copy of the position of the center, with (x, y) on the last axis."""
        return xy(self._geometry.center) << u.m

    @property
    def angle(self) -> u.Quantity:
        """Copy of the counterclockwise rotation of the pupil's axes, in the shape of the batch."""
        return u.Quantity(self._geometry.angle, u.deg)

    @property
    def flip_x(self) -> bool:
        """Whether the pupil's own x axis is reversed."""
        return self._geometry.shape_options.flip_x

    @property
    def flip_y(self) -> bool:
        """Whether the pupil's own y axis is reversed."""
        return self._geometry.shape_options.flip_y

    @property
    def axis_ratio(self) -> float:
        """Semi-axis perpendicular to `axis_angle` divided by `radius`."""
        return self._geometry.shape_options.axis_ratio

    @property
    def axis_angle(self) -> u.Quantity:
        """Copy of the direction of the semi-axis `radius`, before the rotation by `angle`."""
        return self._geometry.shape_options.axis_angle * u.deg

    @property
    def obscuration(self) -> float:
        """Radius of the central obscuration divided by the outer radius."""
        return self._geometry.shape_options.obscuration

    @property
    def outline(self) -> Outline:
        """Shape of the pupil: "circle" or "hexagon"."""
        return self._geometry.shape_options.outline

    @property
    def shape(self) -> tuple[int, ...]:
        """Shape of the batch, which is empty for a single pupil."""
        return self._geometry.shape

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError(
                "This is a single Pupil, not a batch, so it has no length and cannot be indexed."
            )
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: Any) -> Pupil:
        len(self)  # raises for a single pupil
        return Pupil(**self._geometry.part(index).keywords())

    def __iter__(self) -> Iterator[Pupil]:
        return (self[i] for i in range(len(self)))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Pupil):
            return NotImplemented
        return self._geometry.key() == other._geometry.key()

    def __hash__(self) -> int:
        return hash(self._geometry.key())

    def __repr__(self) -> str:
        return str(self._geometry)
