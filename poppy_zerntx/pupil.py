"""The `Pupil`, which describes where a set of Zernike coefficients is defined."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import astropy.units as u
import numpy as np

from ._checks import inputs
from ._checks.warning import warn
from ._numerics.geometry.placement import Geometry, xy
from ._poppy.classes import explain_unknown_keywords
from ._types import Number, Numbers, Outline

__all__ = ["Pupil"]

_IN_A_LINE = 1e-9  # points count as a line if their spread across it is this fraction of its length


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

    @classmethod
    def from_points(
        cls,
        points: Numbers,
        positions: Numbers,
        *,
        obscuration: float = 0.0,
        outline: Outline = "circle",
    ) -> Pupil:
        """Find the footprint of a beam from the positions at which a few rays meet a surface.

        Parameters
        ----------
        points : array_like of shape (..., 2)
            Three or more points (x, y) of the unit disk that are not in a line, such as a ray
            tracer's normalized pupil coordinates.
        positions : Quantity or array_like of shape (..., 2)
            Where the ray through each point meets the surface, in the surface's own axes, in meters
            if no unit is given.
        obscuration : float, optional
            Radius of the central obscuration divided by the outer radius. The default is 0.
        outline : {"circle", "hexagon"}, optional
            Shape of the pupil. The default is "circle".

        Returns
        -------
        Pupil
            The affine least-squares fit. Its `radius` is the longer semi-axis, and it has `flip_x`
            if the footprint is mirrored.

        Warns
        -----
        ZernikeWarning
            If the fit misses a ray by more than 1% of the radius.

        Examples
        --------
        >>> Pupil.from_points([(0, 0), (1, 0), (0, 1)], [(1, 2), (15, 2), (1, 9)] * u.mm)
        Pupil(radius=14 mm, center=(1, 2) mm, axis_ratio=0.5)
        """
        region = inputs.region(obscuration, outline)
        on_disk = np.ravel(inputs.pair(points, "points", None))
        on_surface = np.ravel(inputs.center(positions, "positions"))
        if len(on_disk) < 3 or len(on_surface) != len(on_disk):
            raise ValueError(
                f"There are {len(on_disk)} points and {len(on_surface)} positions. Pass three or "
                "more points, and one position for each."
            )
        if np.abs(xy(on_disk)).max() > 1 + 1e-6:
            raise ValueError("points must lie on the unit disk. Divide them by the beam's radius.")
        for name, z in (("points", on_disk), ("positions", on_surface)):
            longest, shortest = np.linalg.svd(xy(z - z.mean()), compute_uv=False)
            if shortest <= _IN_A_LINE * longest:
                raise ValueError(
                    f"The {name} lie in a line, so they do not determine a pupil. Trace rays along "
                    "both axes, such as those through (0, 0), (1, 0) and (0, 1)."
                )

        # Subtracting the means keeps the digits of a small footprint that is far off the axis.
        offsets = xy(on_disk - on_disk.mean())
        along_x, along_y = np.linalg.lstsq(offsets, on_surface - on_surface.mean())[0].tolist()
        center = on_surface.mean() - on_disk.real.mean() * along_x - on_disk.imag.mean() * along_y
        geometry = Geometry.of_affine(complex(center), along_x, along_y, region)
        miss = np.abs(geometry.affine.forward(on_disk) - on_surface).max() / geometry.radius
        if miss > 0.01:
            warn(
                f"The best affine map misses a ray by {miss:.1%} of the radius. Check that points "
                "and positions are in the same order, and leave out any vignetted rays. If the "
                "pupil is distorted, a transform to it is only approximate."
            )
        return cls(**geometry.keywords())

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
