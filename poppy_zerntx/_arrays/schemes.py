"""The machinery of a `Convention`: its modes, and the way to and from Noll's."""

from collections.abc import Sequence
from math import isqrt
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from .._checks import inputs, limits
from .._numerics.arrays import Array
from .._numerics.cache import tables
from .._numerics.modes import Modes, count, noll, order_of, padded, triangle

_FRINGE_TERMS = 37
_ROUNDING = 1e-14  # a share of the largest coefficient that is noise, not a term

Ordering: TypeAlias = str | tuple[tuple[int, int], ...]


class _Convention(Protocol):
    @property
    def ordering(self) -> Ordering: ...
    @property
    def normalized(self) -> bool: ...


ConventionLike: TypeAlias = str | _Convention | Sequence[Any] | Array


class Scheme(NamedTuple):
    """A checked ordering and normalisation."""

    ordering: Ordering
    normalized: bool

    @classmethod
    def of(cls, ordering: Any, normalized: Any = None, name: str = "ordering") -> "Scheme":
        checked = _checked_ordering(ordering, name)
        if normalized is None:
            normalized = checked not in ("fringe", "fringe-extended")
        return cls(checked, inputs.flag(normalized, "normalized"))

    def __str__(self) -> str:
        """As a user would pass it."""
        if self == Scheme.of(self.ordering):
            return f"{self.ordering!r:.80}"
        return f"Convention({self.ordering!r:.80}, normalized={self.normalized})"

    @property
    def first_index(self) -> int:
        return 0 if self.ordering == "ansi" else 1

    def modes(self, nterms: int, name: str) -> Modes:
        """The modes of this many coefficients, which the argument `name` holds."""
        if not isinstance(self.ordering, str):
            if nterms != len(self.ordering):
                raise ValueError(
                    f"{name} has {nterms} terms but the convention lists {len(self.ordering)} "
                    "modes. Give one (n, m) for each term."
                )
            return Modes.of(self.ordering)
        if self.ordering == "fringe" and nterms > _FRINGE_TERMS:
            raise ValueError(
                f"{name} has {nterms} terms but 'fringe' has only {_FRINGE_TERMS}. "
                "Use 'fringe-extended', in which term 37 is (6, 6) rather than (12, 0)."
            )
        # Checked before the modes are listed, and again for the order that they really reach.
        limits.check_order(order_of(nterms), name)
        modes = _NAMED_MODES[self.ordering](nterms)
        limits.check_order(modes.order, name)
        return modes

    def output_modes(self, given: Modes, is_round: bool = True) -> Modes:
        """The modes that hold the result of transforming `given`, as far as this convention can."""
        if not isinstance(self.ordering, str):
            return self.modes(len(self.ordering), "output_convention")
        if self.ordering in ("noll", "ansi"):
            return _NAMED_MODES[self.ordering](count(given.order))
        group = int((given.n + np.abs(given.m)).max()) // 2 if is_round else given.order
        nterms = (group + 1) ** 2
        return _NAMED_MODES[self.ordering](
            min(nterms, _FRINGE_TERMS) if self.ordering == "fringe" else nterms
        )

    def to_noll(self, values: Array, modes: Modes) -> Array:
        """Orthonormal Noll coefficients of whole orders; not always a copy."""
        if self.normalized and modes == noll(len(modes)):
            return padded(values)
        result = np.zeros((*values.shape[:-1], count(modes.order)))
        result[..., modes.index] = values if self.normalized else values / norms(modes)
        return result

    def from_noll(self, values: Array, modes: Modes, axis: int = -1) -> Array:
        """These modes' share of Noll coefficients, refusing to leave a term behind."""
        if self.ordering == "noll" and self.normalized:
            return values
        values = np.moveaxis(values, axis, -1)
        every = noll(values.shape[-1])
        held = modes.index < len(every)
        left_out = np.delete(np.arange(len(every)), modes.index[held])
        if left_out.size and values.size:
            peak = np.abs(values).max(axis=-1, keepdims=True)
            lost = (np.abs(values[..., left_out]) > _ROUNDING * peak).reshape(-1, left_out.size)
            if lost.any():
                first = left_out[lost.any(axis=0)][0]
                kind = (
                    repr(self.ordering) if isinstance(self.ordering, str) else "the list of modes"
                )
                raise ValueError(
                    f"The result has a term (n, m) = ({every.n[first]}, {every.m[first]}) that "
                    f"{kind} cannot hold. Pass output_convention='noll', 'ansi' or "
                    "'fringe-extended'."
                )
        result = np.moveaxis(values, -1, axis).take(modes.index, axis=axis, mode="clip")
        if not (self.normalized and held.all()):
            np.moveaxis(result, axis, -1)[...] *= held if self.normalized else held * norms(modes)
        return result


def resolve(convention: Any, name: str) -> Scheme:
    """What the argument `name` means: a `Convention`, or an ordering with its usual norm."""
    if isinstance(convention, str) and convention in _USUAL:
        return _USUAL[convention]
    if hasattr(convention, "normalized"):
        return Scheme(convention.ordering, convention.normalized)
    return Scheme.of(convention, name=name)


def _checked_ordering(ordering: Any, name: str) -> str | tuple[tuple[int, int], ...]:
    choices = f"Use {', '.join(map(repr, _NAMED_MODES))} or a sequence of (n, m)."
    if isinstance(ordering, str):
        if ordering.lower() not in _NAMED_MODES:
            raise ValueError(f"Unknown {name} {ordering!r:.60}. {choices}")
        return ordering.lower()
    if not isinstance(ordering, Sequence | np.ndarray):
        raise TypeError(f"{name} cannot be {ordering!r:.60}. {choices}")
    pairs = inputs.real(list(ordering), name)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(f"{name} cannot be {ordering!r:.60}. {choices}")
    modes: dict[tuple[int, int], None] = {}
    for n, m in pairs.tolist():
        mode = inputs.mode(n, m, name)
        if mode in modes:
            raise ValueError(f"{name} has the mode {mode} twice. List each mode once.")
        modes[mode] = None
    return tuple(modes)


def norms(modes: Modes) -> Array:
    """The peak of each orthonormal circle mode."""
    return np.sqrt((modes.n + 1) * np.where(modes.m == 0, 1, 2))


@tables
def _ansi(nterms: int) -> Modes:
    n, column = triangle(nterms)
    return Modes(n, 2 * column - n)


@tables
def _extended_fringe(nterms: int) -> Modes:
    """Group g = (n + |m|) / 2 has 2g + 1 terms, by falling |m| with the cosine first."""
    groups = np.arange(isqrt(nterms) + 1)
    group = np.repeat(groups, 2 * groups + 1)[:nterms]
    within = np.arange(nterms) - group**2
    size = group - within // 2
    return Modes(2 * group - size, np.where(within % 2, -size, size))


@tables
def _fringe(nterms: int) -> Modes:
    regular = _extended_fringe(_FRINGE_TERMS - 1)
    return Modes(np.append(regular.n, 12)[:nterms], np.append(regular.m, 0)[:nterms])


_NAMED_MODES = {"noll": noll, "ansi": _ansi, "fringe": _fringe, "fringe-extended": _extended_fringe}
_USUAL = {name: Scheme.of(name) for name in _NAMED_MODES}
NOLL = _USUAL["noll"]
