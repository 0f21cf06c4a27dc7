"""What a file says, in the one form that every format's reader returns."""

import math
from dataclasses import dataclass, field
from typing import Any

import astropy.units as u

from .._arrays.schemes import Scheme
from .._checks import inputs, limits
from .._numerics.arrays import Array
from .._numerics.modes import Modes


@dataclass
class Record:
    """Coefficients as a file lists them: by `indices`, by `modes`, by both, or by position."""

    values: Array  # the modes are on the last axis
    places: list[str] = field(default_factory=list)  # where each mode is in the file
    indices: list[float] | None = None
    modes: list[tuple[float, float]] | None = None
    facts: dict[str, Any] = field(default_factory=dict)

    def settle(self, name: str, argument: Any) -> Any:
        """What the file says or else the argument, which must not contradict it."""
        fact = self.facts.get(name)
        if fact is None or argument is None:
            return argument if fact is None else fact
        if not _same(fact, argument):
            raise ValueError(
                f"{name}={_shown(argument)} contradicts the file, which says {_shown(fact)}. "
                f"Leave {name} out."
            )
        return fact

    def to_noll(self, convention: Scheme | None) -> Array:
        """Orthonormal Noll coefficients, with zeros in the gaps."""
        convention = self.settle("convention", convention)
        if self.modes is not None:
            modes = self._listed_modes()
            convention = self._checked_against(modes, convention)
        elif convention is None:
            raise ValueError(
                "the file does not say how its terms are numbered. Pass convention='noll', "
                "'ansi', 'fringe' or 'fringe-extended'."
            )
        elif self.indices is None:
            modes = convention.modes(self.values.shape[-1], "the file")
        else:
            modes = self._indexed_modes(convention)
        limits.check_size((*self.values.shape[:-1], (modes.order + 2) ** 2 // 2), "Split the file.")
        return convention.to_shortest_noll(self.values, modes)

    def _listed_modes(self) -> Modes:
        pairs = [
            inputs.mode(*mode, at) for mode, at in zip(self.modes or [], self.places, strict=True)
        ]
        self._check_unique(pairs, "(n, m) =")
        return Modes.of(pairs)

    def _indexed_modes(self, convention: Scheme) -> Modes:
        indices, first = self.indices or [], convention.first_index
        for index, place in zip(indices, self.places, strict=True):
            if index % 1 or index < first:
                raise ValueError(
                    f"{place}: {index:g} is not an index in convention={_shown(convention)}, "
                    f"which counts in whole numbers from {first}."
                )
        self._check_unique([int(index) for index in indices], "index")
        place = self.places[indices.index(max(indices))]
        every = convention.modes(int(max(indices)) - first + 1, f"{place}: index {max(indices):g}")
        positions = [int(index) - first for index in indices]
        return Modes(every.n[positions], every.m[positions])

    def _checked_against(self, modes: Modes, convention: Scheme | None) -> Scheme:
        """(n, m) need a convention only for their norm, but an index beside them must agree."""
        if convention is None:
            if self._first_mismatch(modes, Scheme.of("noll")) and not all(
                self._first_mismatch(modes, Scheme.of(name))
                for name in ("fringe", "fringe-extended")
            ):
                raise ValueError(
                    "the indices are in Fringe order, so the modes may have unit peak. "
                    "Pass convention='fringe' or Convention('fringe', normalized=True)."
                )
            return Scheme.of("ansi", self.facts.get("normalized", True))
        if mismatch := self._first_mismatch(modes, convention):
            raise ValueError(mismatch)
        return convention

    def _first_mismatch(self, modes: Modes, convention: Scheme) -> str | None:
        if self.indices is None:
            return None
        try:
            differs = self._indexed_modes(convention).index != modes.index
        except ValueError as error:
            return str(error)
        if not differs.any():
            return None
        place = self.places[differs.argmax()]
        return f"{place}: the index and (n, m) disagree in convention={_shown(convention)}."

    def _check_unique(self, labels: list[Any], kind: str) -> None:
        seen: dict[Any, str] = {}
        for label, place in zip(labels, self.places, strict=True):
            if label in seen:
                raise ValueError(
                    f"{place}: {kind} {label} is repeated from {seen[label]}. List each term once."
                )
            seen[label] = place


def _same(fact: Any, argument: Any) -> bool:
    if isinstance(fact, u.Quantity):
        fact, argument = fact.to_value(u.m), argument.to_value(u.m)
    return math.isclose(fact, argument) if isinstance(fact, float) else fact == argument


def _shown(value: Any) -> str:
    return f"{value!r:.80}" if isinstance(value, str) else str(value)
