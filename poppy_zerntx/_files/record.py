"""What a file says, in the one form that every format's reader returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import astropy.units as u

from .._numerics.arrays import Array
from .._schemes import Scheme


@dataclass
class Notes:
    """The warnings that a file has earned, and whether its reader may guess."""

    may_guess: bool = True
    warnings: list[str] = field(default_factory=list)

    def guess(self, what: str) -> bool:
        """Whether a guess may be acted on. If so, the user is told `what` was made of what."""
        self.doubt(f"{what}. That is a guess, which guess=False turns off.")
        return self.may_guess

    def doubt(self, message: str) -> None:
        """Warn of something that leaves the result as it is, unless guesses are off."""
        if self.may_guess:
            self.warnings.append(message)


class Clue(NamedTuple):
    """A value that a remark states, or that prose or a name only suggests."""

    value: Any
    quote: str
    is_stated: bool = False
    checks: bool = True  # whether an argument that differs from it earns a warning


class Start(NamedTuple):
    """A clue to the terms that a bare list holds. `first` is None if all it says is "no piston"."""

    first: int | None
    last: int | None
    quote: str
    is_stated: bool = False


class Waves(NamedTuple):
    """A table's column of wavelengths."""

    name: str
    values: Array  # broadcasting with the record's
    unit: u.UnitBase | None


class Stack(NamedTuple):
    """A file of our own format version 2, which holds segments or a field."""

    columns: dict[str, Array]  # by name; each is a Quantity if the file gives it a unit
    facts: dict[str, Any]  # the header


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
    # By the names of the reader's arguments: what the format, a header or a column's name states,
    # what the remarks say, and what the user must give, with the reason.
    facts: dict[str, Any] = field(default_factory=dict)
    clues: dict[str, Clue] = field(default_factory=dict)
    needs: dict[str, str] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)

    def settle(
        self, name: str, argument: Any, check: Callable[[Any, str], Any] | None = None
    ) -> Any:
        """What the file says or else the argument, which is checked and must not contradict it."""
        argument = check(argument, name) if check and argument is not None else argument
        fact = self.facts.get(name)
        if fact is not None and argument is not None and not _same(fact, argument):
            raise ValueError(
                f"{name}={_shown(argument)} contradicts the file, which says {_shown(fact)}. "
                f"Leave {name} out."
            )
        used = argument if fact is None else fact
        if used is None and name in self.needs:
            raise ValueError(f"{self.needs[name]}. Pass {name}=.")
        if (clue := self.clues.get(name)) is None:
            return used
        if used is None:  # prose may give a unit; of all else it only checks the argument
            what = f"{clue.quote}, so the unit was taken to be {clue.value}"
            return (
                clue.value
                if clue.is_stated or (name == "unit" and self.notes.guess(what))
                else None
            )
        if clue.checks and not _same(clue.value, used):
            tell = self.notes.warnings.append if clue.is_stated else self.notes.doubt
            tell(f"{name}={_shown(used)} was used, but {clue.quote}.")
        return used


def _same(fact: Any, argument: Any) -> bool:
    if isinstance(fact, u.Quantity):
        fact, argument = fact.to_value(u.m), argument.to_value(u.m)
    if isinstance(fact, str) and isinstance(argument, Scheme):  # prose names no norm
        return str(argument.ordering).startswith(fact)
    return math.isclose(fact, argument) if isinstance(fact, float) else fact == argument


def _shown(value: Any) -> str:
    return f"{value!r:.80}" if isinstance(value, str) else str(value)
