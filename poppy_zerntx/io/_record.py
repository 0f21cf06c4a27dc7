"""What a file says, in the one form that every format's reader returns."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import astropy.units as u

from .._numerics.arrays import Array
from .._schemes import Scheme


class Start(NamedTuple):
    """A clue to the terms that a bare list holds. `first` is None if all it says is "no piston"."""

    first: int | None
    last: int | None
    quote: str


class Waves(NamedTuple):
    """A table's column of wavelengths."""

    name: str
    values: Array  # broadcasting with the record's
    unit: u.UnitBase | None


@dataclass
class Record:
    """Coefficients as a file lists them: by `indices`, by `modes`, by both, or by position."""

    values: Array  # the modes are on the last axis
    places: list[str] = field(default_factory=list)  # where each mode is in the file
    indices: list[float] | None = None
    modes: list[tuple[float, float]] | None = None
    names: list[str] = field(default_factory=list)  # what the file calls each mode
    start: Start | None = None
    waves: Waves | None = None
    # Under the names of the reader's arguments: what the file states, what its remarks suggest
    # (with the quote), and what the user must give (with the reason).
    facts: dict[str, Any] = field(default_factory=dict)
    hints: dict[str, tuple[Any, str]] = field(default_factory=dict)
    needs: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def settle(self, name: str, argument: Any) -> Any:
        """What the file says or else the argument, which must not contradict it."""
        fact = self.facts.get(name)
        if fact is not None and argument is not None and not _same(fact, argument):
            raise ValueError(
                f"{name}={_shown(argument)} contradicts the file, which says {_shown(fact)}. "
                f"Leave {name} out."
            )
        used = argument if fact is None else fact
        if used is None and name in self.needs:
            raise ValueError(f"{self.needs[name]}. Pass {name}=.")
        hint, quote = self.hints.get(name, (None, ""))
        if hint is not None and used is not None and not _same(hint, used):
            self.warnings.append(f"{name}={_shown(used)} was used, but {quote}.")
        return used

    def warn_of_surface(self, quote: str) -> None:
        self.warnings.append(
            f"{quote}, so take these as heights of a surface, not as a wavefront. A mirror at "
            "normal incidence doubles them, and a lens multiplies them by its step in index."
        )


def _same(fact: Any, argument: Any) -> bool:
    if isinstance(fact, u.Quantity):
        fact, argument = fact.to_value(u.m), argument.to_value(u.m)
    if isinstance(fact, str) and isinstance(argument, Scheme):  # a remark names no norm
        return str(argument.ordering).startswith(fact)
    return math.isclose(fact, argument) if isinstance(fact, float) else fact == argument


def _shown(value: Any) -> str:
    return f"{value!r:.80}" if isinstance(value, str) else str(value)
