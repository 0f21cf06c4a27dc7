"""The implementation of `Convention`: its modes, their names, and conversion to and from Noll's.

A mode has radial order n and azimuthal frequency m, with m < 0 for a sine. `values` are
coefficients, with the modes on the last axis unless stated otherwise. `name` is the user's argument
to which an error message refers.

A convention's `ordering` is a name or a tuple of (n, m), and `normalized` is whether its modes have
unit RMS. `Modes` has the arrays `n` and `m`, their zero-based Noll `index`, and the highest n as
`order`. `count(order)` is the number of modes through a radial order, and `order_of` inverts it.
`padded` appends zeros, by default to the end of a radial order. `norms` are the Noll factors, such
as √3 for defocus, by which an orthonormal mode exceeds its unnormalized form.

The Fringe orderings sort the modes into groups g = (n + |m|) / 2, with (g + 1)² modes through
group g. The ordering "wss" is the eleven polynomials of JWST's wavefront sensing software on a
hexagon, each known by the (n, m) of its leading Zernike mode. They are not orthogonal, so they
convert by the matrix `wss.hexikes()`, of shape (hexike, polynomial). Hexikes are the orthonormal
modes of a hexagon, in Noll's order.
"""

from collections.abc import Sequence
from math import isqrt
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from ._checks import inputs, limits
from ._numerics.arrays import Array
from ._numerics.cache import tables
from ._numerics.geometry.region import Region
from ._numerics.zernike import wss
from ._numerics.zernike.modes import Modes, count, noll, order_of, padded, triangle

HOLD_ALL = "'noll', 'ansi' or 'fringe-extended'"  # these can represent every mode
_FRINGE_MODES = 37
_ROUNDING = 1e-14  # coefficients below this fraction of the largest are rounding errors

Ordering: TypeAlias = str | tuple[tuple[int, int], ...]


class _Convention(Protocol):
    """The attributes of the public `Convention`, whose module imports this one."""

    @property
    def ordering(self) -> Ordering: ...
    @property
    def normalized(self) -> bool: ...


ConventionLike: TypeAlias = str | _Convention | Sequence[Any] | Array


class ResolvedConvention(NamedTuple):
    """A validated ordering and normalization."""

    ordering: Ordering
    normalized: bool

    @classmethod
    def of(
        cls, ordering: Any, normalized: Any = None, name: str = "ordering"
    ) -> "ResolvedConvention":
        """Validate a user's ordering and normalization, as given to `Convention`.

        If `normalized` is None, use the usual choice: False for the Fringe orderings and "wss", and
        True for any other. "wss" cannot be normalized, and raises if that is asked.
        """
        checked = _checked_ordering(ordering, name)
        if normalized is None:
            normalized = checked not in ("fringe", "fringe-extended", "wss")
        if checked == "wss" and inputs.flag(normalized, "normalized"):
            raise ValueError(
                "The 'wss' polynomials have their own normalization. Leave normalized out."
            )
        return cls(checked, inputs.flag(normalized, "normalized"))

    def __str__(self) -> str:
        """Format the convention as a user would pass it."""
        if self == ResolvedConvention.of(self.ordering):
            return f"{self.ordering!r:.80}"
        return f"Convention({self.ordering!r:.80}, normalized={self.normalized})"

    @property
    def first_index(self) -> int:
        """The number by which this convention calls its first mode."""
        return 0 if self.ordering in ("ansi", "wss") else 1

    def check_region(self, region: Region, name: str) -> None:
        """Raise if this convention is not defined on the region."""
        if self.ordering == "wss" and not region.hexagon:
            raise ValueError(
                f"{name}='wss' is a basis on a hexagon, but this pupil is not hexagonal. Give the "
                f"pupil outline='hexagon', or pass another {name}, such as 'noll'."
            )

    def modes(self, nterms: int, name: str) -> Modes:
        """Return this convention's first `nterms` modes, and raise if it has fewer.

        An explicit list of (n, m) must have exactly that many. Too high a radial order raises too.
        """
        if not isinstance(self.ordering, str):
            if nterms != len(self.ordering):
                raise ValueError(
                    f"{name} specifies {nterms} modes but the convention lists "
                    f"{len(self.ordering)} modes. Give one (n, m) for each coefficient."
                )
            return Modes.of(self.ordering)
        if self.ordering == "fringe" and nterms > _FRINGE_MODES:
            raise ValueError(
                f"{name} specifies {nterms} modes but 'fringe' has only {_FRINGE_MODES}. Use "
                "'fringe-extended', in which mode 37 is (6, 6) rather than (12, 0)."
            )
        if self.ordering == "wss" and nterms > len(wss.MODES):
            raise ValueError(
                f"{name} specifies {nterms} modes but 'wss' has only {len(wss.MODES)}. Use 'noll' "
                "for more hexikes."
            )
        # The first check avoids listing a huge number of modes. The second is for the Fringe
        # orderings, which reach a higher order than as many Noll modes do.
        limits.check_order(order_of(nterms), name)
        modes = _NAMED_MODES[self.ordering](nterms)
        limits.check_order(modes.order, name)
        return modes

    def output_modes(self, given: Modes, preserves_circles: bool = True) -> Modes:
        """Return the modes that a transform of the modes `given` can produce, in this convention.

        They extend to the end of a radial order or Fringe group, or as far as the convention goes.
        An explicit list of modes is returned whole. `preserves_circles` is False if the transform
        stretches the pupil into an ellipse or involves a hexagon.
        """
        if not isinstance(self.ordering, str):
            return self.modes(len(self.ordering), "output_convention")
        if self.ordering in ("noll", "ansi"):
            return _NAMED_MODES[self.ordering](count(given.order))
        if self.ordering == "wss":
            # The first 1, 3 or 6 polynomials complete orders 0, 1 or 2. Order 3 ends with trefoil,
            # which comes last of all, so any higher order takes all eleven.
            return _wss(count(given.order) if given.order < 3 else len(wss.MODES))
        # Between circles, a transform never increases the Fringe group. Any other can produce every
        # mode of the highest order n, up to |m| = n, which is in group n.
        group = int((given.n + np.abs(given.m)).max()) // 2 if preserves_circles else given.order
        nterms = (group + 1) ** 2
        if self.ordering == "fringe":
            nterms = min(nterms, _FRINGE_MODES)
        return _NAMED_MODES[self.ordering](nterms)

    def to_noll(self, values: Array, modes: Modes) -> Array:
        """Convert the coefficients of `modes` to orthonormal Noll coefficients of complete orders.

        `values` are in this convention. The result may be `values` itself, not a copy.
        """
        if self.normalized and modes == noll(len(modes)):  # nothing to convert
            return padded(values)
        result = np.zeros((*values.shape[:-1], count(modes.order)))
        if self.ordering == "wss":
            # The matrix has 11 hexikes. A shorter result drops those of higher order than `modes`,
            # which are zero, and a longer one ends in zeros.
            columns = wss.positions(modes)  # where each of `modes` is among the 11 polynomials
            to_hexikes = wss.hexikes()[: result.shape[-1], columns]
            result[..., : len(to_hexikes)] = values @ to_hexikes.T
        else:
            result[..., modes.index] = values if self.normalized else values / norms(modes)
        return result

    def to_shortest_noll(self, values: Array, modes: Modes) -> Array:
        """Convert as `to_noll` does, but leave Noll coefficients at their given length."""
        result = self.to_noll(values, modes)
        return result[..., : modes.index.max() + 1] if self.ordering == "noll" else result

    def from_noll(
        self,
        values: Array,
        modes: Modes,
        axis: int = -1,
        noise: Any = None,
        advice: str = f"Pass output_convention={HOLD_ALL}.",
    ) -> Array:
        """Convert orthonormal Noll coefficients along `axis` to `modes` in this convention.

        If this convention is orthonormal Noll, `values` itself is returned and `modes` is ignored.

        Otherwise the modes that are not in `modes` are dropped, and `noise` is the largest
        coefficient that may be lost so: None for rounding errors, or infinity for any. It is in the
        unit of `values`, and broadcasts against them with the modes last. A larger loss raises a
        ValueError that ends with `advice`.
        """
        if self.ordering == "noll" and self.normalized:
            return values
        self._check_holds(np.moveaxis(values, axis, -1), modes, noise, advice)
        if self.ordering == "wss":
            # `modes` are the first WSS polynomials, which span as many of the first hexikes.
            hexikes = padded(np.moveaxis(values, axis, -1)[..., : len(modes)], len(modes))
            inverse = np.linalg.inv(wss.hexikes()[: len(modes), : len(modes)])
            return np.moveaxis(hexikes @ inverse.T, -1, axis)
        # `modes` may reach past the end of `values`. "clip" fills those with the last coefficient,
        # which the factor 0 then erases.
        result = values.take(modes.index, axis=axis, mode="clip")
        is_in_values = modes.index < values.shape[axis]
        if not (self.normalized and is_in_values.all()):  # or else every factor would be 1
            factors = np.where(is_in_values, 1.0 if self.normalized else norms(modes), 0.0)
            np.moveaxis(result, axis, -1)[...] *= factors  # in place, through a view
        return result

    def converted(self, values: Array, modes: Modes, name: str, truncate: Any) -> Array:
        """Return `from_noll` of the values, for a public function that has a `truncate` argument.

        `truncate` is the user's unchecked flag, which allows modes to be dropped. `name` is the
        argument with which the user chose this convention.
        """
        noise = np.inf if inputs.flag(truncate, "truncate") else None
        advice = f"Pass {name}={HOLD_ALL}, or truncate=True to drop such modes."
        return self.from_noll(values, modes, noise=noise, advice=advice)

    def _check_holds(self, values: Array, modes: Modes, noise: Any, advice: str) -> None:
        """Raise if the Noll coefficients `values` need a mode that is not in `modes`.

        A coefficient counts if it exceeds `noise`. None stands for the rounding error of each
        wavefront's largest coefficient. `advice` is the last sentence of the message.
        """
        every = noll(values.shape[-1])
        # The zero-based Noll indices that `values` has and `modes` lacks.
        left_out = np.delete(np.arange(len(every)), modes.index[modes.index < len(every)])
        if not (left_out.size and values.size):
            return
        if noise is None:
            # Hexikes come from a recurrence, so they have larger rounding errors than circle modes.
            fraction = 100 * _ROUNDING if self.ordering == "wss" else _ROUNDING
            noise = fraction * np.abs(values).max(axis=-1, keepdims=True)
        # For each mode that is left out, whether any wavefront in the batch needs it.
        lost = (np.abs(values[..., left_out]) > noise).reshape(-1, left_out.size).any(axis=0)
        if lost.any():
            first = left_out[lost][0]
            kind = repr(self.ordering) if isinstance(self.ordering, str) else "the list of modes"
            raise ValueError(
                f"The result contains the mode (n, m) = ({every.n[first]}, {every.m[first]}), "
                f"which {kind} does not include. {advice}"
            )


def resolve(convention: Any, name: str) -> ResolvedConvention:
    """Validate the argument `name`, a `Convention` or an ordering with its usual normalization."""
    if isinstance(convention, str) and convention in _USUAL:  # resolved once, for speed
        return _USUAL[convention]
    if hasattr(convention, "normalized"):  # a `Convention`, which cannot be imported here
        return ResolvedConvention(convention.ordering, convention.normalized)
    return ResolvedConvention.of(convention, name=name)


def _checked_ordering(ordering: Any, name: str) -> str | tuple[tuple[int, int], ...]:
    """Validate a user's ordering, and return its lowercase name or a tuple of distinct (n, m)."""
    choices = f"Use {', '.join(map(repr, _NAMED_MODES))} or a sequence of (n, m)."
    if isinstance(ordering, str):
        if ordering.lower() == "osa":
            return "ansi"
        if ordering.lower() not in _NAMED_MODES:
            raise ValueError(f"Unknown {name} {ordering!r:.60}. {choices}")
        return ordering.lower()
    if not isinstance(ordering, Sequence | np.ndarray):
        raise TypeError(f"{name} cannot be {ordering!r:.60}. {choices}")
    pairs = inputs.real(list(ordering), name)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(f"{name} cannot be {ordering!r:.60}. {choices}")
    modes: dict[tuple[int, int], None] = {}  # an ordered set
    for n, m in pairs.tolist():
        mode = inputs.mode(n, m, name)
        if mode in modes:
            raise ValueError(f"{name} has the mode {mode} twice. List each mode once.")
        modes[mode] = None
    return tuple(modes)


def norms(modes: Modes) -> Array:
    """Return the peak value of each orthonormal circle polynomial."""
    return np.sqrt((modes.n + 1) * np.where(modes.m == 0, 1, 2))


@tables
def _ansi(nterms: int) -> Modes:
    """Return the first `nterms` OSA/ANSI modes, sorted by n and then by m from -n to n."""
    n, column = triangle(nterms)
    return Modes(n, 2 * column - n)


@tables  # caches the result
def _extended_fringe(nterms: int) -> Modes:
    """Return the first `nterms` Fringe modes, continued beyond the standard set.

    They are sorted by group g = (n + |m|) / 2, then by decreasing |m|, with the cosine first. Group
    g has 2g + 1 modes, and so starts at the index g².
    """
    groups = np.arange(isqrt(nterms) + 1)
    group = np.repeat(groups, 2 * groups + 1)[:nterms]
    index_in_group = np.arange(nterms) - group**2
    abs_m = group - index_in_group // 2
    return Modes(2 * group - abs_m, np.where(index_in_group % 2, -abs_m, abs_m))


@tables
def _fringe(nterms: int) -> Modes:
    """Return the first `nterms` of the 37 standard Fringe modes, of which the last is (12, 0)."""
    regular = _extended_fringe(_FRINGE_MODES - 1)
    return Modes(np.append(regular.n, 12)[:nterms], np.append(regular.m, 0)[:nterms])


def _wss(nterms: int) -> Modes:
    """Return the leading Zernike mode of each of the first `nterms` JWST WSS polynomials."""
    return Modes(wss.MODES.n[:nterms], wss.MODES.m[:nterms])


_NAMED_MODES = {
    "noll": noll,
    "ansi": _ansi,
    "fringe": _fringe,
    "fringe-extended": _extended_fringe,
    "wss": _wss,
}
_USUAL = {name: ResolvedConvention.of(name) for name in _NAMED_MODES}
NOLL = _USUAL["noll"]


_LOW = {(0, 0): "piston", (1, 1): "tilt x", (1, -1): "tilt y", (2, 0): "defocus"}
_FAMILIES = ["spherical", "coma", "astigmatism", "trefoil", "tetrafoil", "pentafoil", "hexafoil"]
_ORIENTATIONS = {0: "", 1: " x", -1: " y", 2: " 0", -2: " 45"}


def mode_name(n: int, m: int) -> str:
    """Return a name such as "coma x" or "2nd astigmatism 45", in ASCII for the sake of FITS."""
    if (n, m) in _LOW:  # piston, tilt and defocus
        return _LOW[n, m]
    family = _FAMILIES[abs(m)] if abs(m) < len(_FAMILIES) else f"{abs(m)}-foil"
    orientation = _ORIENTATIONS.get(m, " cos" if m > 0 else " sin")
    # A family starts at n = |m|, except that spherical starts at 4 and coma at 3: the modes below
    # those have names of their own.
    first_order = {0: 4, 1: 3}.get(abs(m), abs(m))
    rank = 1 + (n - first_order) // 2
    ending = "th" if rank // 10 == 1 else {1: "st", 2: "nd", 3: "rd"}.get(rank % 10, "th")
    return f"{rank}{ending} {family}{orientation}" if rank > 1 else family + orientation
