"""The content of a file, in the one form that every format's reader returns.

Beside its coefficients, a `Record` holds what the file says about settings such as the unit, in
three dictionaries by the setting's name. `facts` has the values that a header or a column's name
states. `needs` has the reason why the user must supply a value. `clues` has a `Clue` from a remark:
its `value`, a `quote` that cites the remark in messages, and whether it `is_stated` in a fixed form
or only suggested by prose.

`Notes` collects the warnings. Its `caution` and `report_guess` add one only if `may_guess`, which
is the user's guess=.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypedDict

import astropy.units as u

from .._conventions import ResolvedConvention
from .._numerics.arrays import Array


@dataclass
class Notes:
    """The warnings collected for a file, and whether its reader may guess."""

    may_guess: bool = True
    warnings: list[str] = field(default_factory=list)

    def report_guess(self, what: str) -> bool:
        """Warn of a guess, which `what` describes, and return whether guesses are allowed."""
        self.caution(f"{what}. That is a guess, which guess=False turns off.")
        return self.may_guess

    def caution(self, message: str) -> None:
        """Warn of a suspicion that leaves the result as it is, unless guesses are off."""
        if self.may_guess:
            self.warnings.append(message)


class Clue(NamedTuple):
    """A value that a remark states, or that prose or a name only suggests."""

    value: Any
    quote: str
    is_stated: bool = False
    checks_the_argument: bool = True  # whether to warn if the argument differs from it


class Start(NamedTuple):
    """A clue to the modes in an unlabeled list."""

    first: int | None  # None if all that it says is "no piston"
    last: int | None
    quote: str
    is_stated: bool = False


class Waves(NamedTuple):
    """A table's column or row of wavelengths."""

    name: str
    values: Array  # broadcasting with the record's
    unit: u.UnitBase | None
    check_cells: Callable[[], object]  # raises for one that is no number, and names its line
    reference: u.Quantity | None  # the one that all the values name, as in "Z4 [waves @ 633 nm]"


class StackHeader(TypedDict, total=False):
    """The header of a file of version 2 or 3, as `metadata.facts` has parsed and checked it."""

    kind: Literal["segments", "field", "wavelengths", "field and wavelengths"]
    count: int  # of segments or field modes
    nterms: int  # of pupil modes
    name: str
    aperture_stop: bool
    pupil_diam: float  # in meters; absent unless it was assigned
    obscuration: float
    outline: Literal["circle", "hexagon"]
    # Only for segments:
    flip_x: bool
    flip_y: bool
    axis_ratio: float
    axis_angle: float
    # Only for a field, along with any of poppy's placement keywords:
    radius: u.Quantity
    field: tuple[float, ...]  # its radius, then the x and y of its center and of the position
    field_unit: u.UnitBase
    extrapolate: bool
    # Only for a table of wavelengths:
    nwavelengths: int
    extrapolate_wavelength: bool


class Stack(NamedTuple):
    """A file of our own format version 2 or 3, which holds segments, a field or wavelengths."""

    columns: dict[str, Array]  # by name; each is a Quantity if the file gives it a unit
    header: StackHeader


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
    # These three are keyed by the names of the reader's arguments.
    facts: dict[str, Any] = field(default_factory=dict)  # what a header or a column's name states
    clues: dict[str, Clue] = field(default_factory=dict)  # what the remarks say
    needs: dict[str, str] = field(default_factory=dict)  # why the user must give it
    notes: Notes = field(default_factory=Notes)

    def settle(
        self, name: str, argument: Any, check: Callable[[Any, str], Any] | None = None
    ) -> Any:
        """Return the value of one setting, such as "unit", from the file and the user's argument.

        `argument` is None if the user left it out, and `check(argument, name)` validates and
        converts it. The file's `facts` come first, and an argument that contradicts them raises.
        The argument comes next, with a warning if a remark contradicts it. The remarks, in `clues`,
        come last. The result is None if nothing gives a value, but a setting in `needs` raises
        unless a fact or the argument gives it.
        """
        if check and argument is not None:
            argument = check(argument, name)
        fact = self.facts.get(name)
        if fact is not None and argument is not None and not _same(fact, argument):
            raise ValueError(
                f"{name}={_shown(argument)} contradicts the file, which says {_shown(fact)}. "
                f"Leave {name} out."
            )
        used = argument if fact is None else fact
        if used is None and name in self.needs:
            raise ValueError(f"{self.needs[name]}. Pass {name}=.")
        clue = self.clues.get(name)
        if clue is None:
            return used
        if used is None:
            return self._from_a_clue(name, clue)
        # The fact or the argument wins, with a warning if the clue differs. `checks_the_argument`
        # is False for a clue too weak for that, such as an "M" that may mean meters or a mirror.
        if clue.checks_the_argument and not _same(clue.value, used):
            message = f"{name}={_shown(used)} was used, but {clue.quote}."
            if clue.is_stated:  # no guess is involved, so warn even with guess=False
                self.notes.warnings.append(message)
            else:
                self.notes.caution(message)
        return used

    def _from_a_clue(self, name: str, clue: Clue) -> Any:
        """Return the value that a remark gives for the setting `name`, or None if it is unsure.

        A statement sets any value. Prose may give only the unit, as a guess with a warning.
        """
        if clue.is_stated:
            return clue.value
        if name == "unit" and self.notes.may_guess:
            self.notes.report_guess(f"{clue.quote}, so the unit was taken to be {clue.value}")
            return clue.value
        return None


def of_circle_polynomials(ordering: str) -> dict[str, Any]:
    """Return the `facts` of a format that always has the circle polynomials in this ordering."""
    return {"convention": ResolvedConvention.of(ordering), "obscuration": 0.0, "outline": "circle"}


def _same(fact: Any, argument: Any) -> bool:
    """Return whether a value from the file agrees with the user's argument, to within rounding.

    Any Quantity is a length.
    """
    if isinstance(fact, u.Quantity):
        return math.isclose(fact.to_value(u.m), argument.to_value(u.m))
    if isinstance(fact, float):
        return math.isclose(fact, argument)
    # A remark may name only an ordering, and its "fringe" agrees with "fringe-extended" too.
    if isinstance(fact, str) and isinstance(argument, ResolvedConvention):
        return str(argument.ordering).startswith(fact)
    return fact == argument


def _shown(value: Any) -> str:
    return f"{value!r:.80}" if isinstance(value, str) else str(value)
