"""The checked arguments of a transform, shared by matrices, vectors and covariances.

A `Plan` takes the input `modes`, in the convention `given`, to the modes `output`, in the
convention `wanted`. A convention is an ordering and a normalization. The transform itself, in
`routes`, gives orthonormal Noll coefficients. It needs only `relative`, the output pupil in the
input pupil's coordinates, whose `affine.shape` is that of the batch of pupils. `rows` is the most
output modes held at any stage, which determines the memory that is needed. `extrapolate` is true if
the output pupil may extend beyond the input pupil, where the polynomials can overflow.

``count(order)`` is the number of modes through a radial order, and ``noll(n)`` is the first n modes
in Noll's sequence.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from ._checks import inputs, limits
from ._checks.containment import relate
from ._conventions import NOLL, ConventionLike, ResolvedConvention, norms, resolve
from ._numerics.arrays import Array
from ._numerics.geometry.placement import Geometry, RelativeGeometry
from ._numerics.transform import routes
from ._numerics.zernike.modes import Modes, count, noll, order_of, padded

_T = TypeVar("_T")


class Plan(NamedTuple):
    """A validated transform between two pupils and two conventions."""

    relative: RelativeGeometry  # the output pupil in the input pupil's coordinates
    given: ResolvedConvention  # of the input coefficients
    modes: Modes  # of the input coefficients, in their own sequence
    wanted: ResolvedConvention  # of the result
    output: Modes  # the modes of the result
    extrapolate: bool  # whether the output pupil may extend beyond the input pupil

    @property
    def rows(self) -> int:
        """The most output modes held at any stage, in Noll's convention or the wanted one."""
        return max(len(self.output), count(self.modes.order))

    def matrix(self) -> Array:
        """Return the matrices (..., output mode, input mode) between the two conventions.

        The leading axes are those of the batch of pupils.
        """
        limits.check_size(
            (*self.relative.affine.shape, self.rows, len(self.modes)),
            "Use transform_coefficients, which needs no matrix, or fewer modes or pupils.",
        )
        # A mode of the "wss" ordering (JWST's hexagonal basis) is a combination of orthonormal Noll
        # modes, so it needs the columns of them all. Any other is a rescaled Noll mode.
        is_wss = self.given.ordering == "wss"
        columns = noll(count(self.modes.order)) if is_wss else self.modes
        # Inside the input pupil no entry can overflow, so skip the cost of checking them all.
        if self.extrapolate:
            matrix = self.finite(routes.matrix, columns)
        else:
            matrix = routes.matrix(columns, self.relative)
        # Convert the columns to the given convention, and then the rows to the wanted one.
        if is_wss:
            wss_to_noll = self.given.to_noll(np.eye(len(self.modes)), self.modes).T
            matrix = matrix @ wss_to_noll
        elif not self.given.normalized:  # each mode is the orthonormal one divided by its norm
            matrix /= norms(self.modes)
        return self.wanted.from_noll(matrix, self.output, axis=-2)

    def apply(self, values: Array) -> Array:
        """Return the orthonormal Noll coefficients (..., mode) on the output pupil.

        `values` (..., mode) are in the given convention, and broadcast with the batch of pupils.
        The caller converts the result to the wanted convention.
        """
        shape = self.relative.affine.shape
        if values.ndim > 1:  # several wavefronts, so broadcast the two batches, or raise
            shape = inputs.batch_shape(coefficients=values.shape[:-1], pupils=shape)
        limits.check_size((*shape, self.rows), "Transform the batch in parts.")
        return self.finite(routes.transform, self.given.to_noll(values, self.modes))

    def finite(self, compute: Callable[[_T, RelativeGeometry], Array], argument: _T) -> Array:
        """Return ``compute(argument, self.relative)``, and raise a ValueError if it overflows."""
        with np.errstate(over="ignore", invalid="ignore"):
            result = compute(argument, self.relative)
        if not np.isfinite(result).all():
            raise ValueError(
                "The result is too large for floating point. Use an output pupil that is closer to "
                "the input pupil, fewer modes or smaller coefficients."
            )
        return result


def plan(
    nterms: int,
    name: str,
    source: Geometry,
    target: Geometry,
    convention: ConventionLike,
    output_convention: ConventionLike | None,
    extrapolate: bool,
) -> Plan:
    """Validate a transform of `nterms` coefficients, and return its plan.

    `name` is the user's argument that set `nterms`, for error messages. `source` and `target` are
    the input and output pupils. `convention` is that of the input, as a name or a `Convention`, and
    an `output_convention` of None means the same. Unless `extrapolate` is true, this raises if the
    output pupil extends beyond the input pupil.
    """
    given = wanted = resolve(convention, "convention")
    if output_convention is not None:
        wanted = resolve(output_convention, "output_convention")
    modes = given.modes(nterms, name)
    given.check_region(source.region, "convention")
    wanted.check_region(target.region, "output_convention")
    relative = relate(source, target, extrapolate)
    # A hexagon has its own limit on the radial order.
    limits.check_order(modes.order, name, relative.source.hexagon or relative.target.hexagon)
    # The result may have more modes than the input, and still more with an ellipse or a hexagon,
    # for which `preserves_circles` is false.
    output = wanted.output_modes(modes, relative.preserves_circles)
    return Plan(relative, given, modes, wanted, output, extrapolate)


def transformed(coefficients: Array, source: Geometry, target: Geometry) -> Array:
    """Transform orthonormal Noll coefficients (..., mode) from the pupil `source` to `target`.

    This is b = M a, Eq. (17) of Tatulli's paper. The result is a new array of complete radial
    orders. The caller checks that the output pupil lies inside the input pupil.
    """
    # This is `plan` without resolving conventions, which costs as much as a small transform.
    relative = relate(source, target, extrapolate=True)
    order = order_of(coefficients.shape[-1])
    limits.check_order(order, "coefficients", source.region.hexagon or target.region.hexagon)
    modes = noll(count(order))
    return Plan(relative, NOLL, modes, NOLL, modes, extrapolate=True).apply(padded(coefficients))
