"""What happens when an attribute of an optic is assigned or edited in place.

A statement either takes effect, or tells the user at once what to do instead. An attribute for
which every statement takes effect is a plain property. Each of the others has a `Rule` in the
table `_attribute_rules` of its class.
"""

import dis
import inspect
import sys
from collections.abc import Callable
from functools import lru_cache, wraps
from types import CodeType
from typing import Any, ClassVar, NamedTuple

from .._checks.warning import warn


class Rule(NamedTuple):
    """How to respond to the statements that cannot take effect."""

    on_assign: Callable[[Any, str, Any], None] | None = None  # gets the optic, name and value
    advice: str = ""  # what to do instead of an edit in place; {name} stands for the attribute
    edit_raises: bool = False  # never true for an edit that ran in a release


# For an attribute that may be assigned, but returns a copy.
COPIED = Rule(advice="Assign the whole attribute, as in optic.{name} = new_value.")


def refused(advice: str) -> Rule:
    """Return the rule for an attribute that no release allowed to be assigned."""

    def on_assign(optic: object, name: str, value: object) -> None:
        raise AttributeError(f"{name} cannot be assigned. {advice.format(name=name)}")

    return Rule(on_assign, advice)


def ignored(advice: str) -> Rule:
    """Return the rule for a name that has a meaning only on other optics, or as a keyword.

    The value is still stored, because a program may keep data of its own under that name.
    """

    def on_assign(optic: object, name: str, value: object) -> None:
        kind = type(optic)
        if kind.__module__.startswith("poppy_zerntx."):  # a user's subclass may act on the value
            warn(f"Assigning {name} has no effect on a {kind.__name__}. {advice.format(name=name)}")

    return Rule(on_assign)


class Guarded:
    """A base class that applies the `_attribute_rules` in the body of each subclass.

    A key lists names, separated by spaces. The rules become descriptors, which are inherited and
    overridden as usual. A `__setattr__` method would instead slow the creation of every optic.
    """

    _attribute_rules: ClassVar[dict[str, Rule]]

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        for names, rule in vars(cls).get("_attribute_rules", {}).items():
            for name in names.split():
                plain = getattr(cls, name, None)
                setattr(cls, name, _guarded(name, rule, plain) if plain else _Stored(name, rule))


def _guarded(name: str, rule: Rule, plain: Any) -> property:
    """Add a rule to the property `plain`, whose getter returns a copy."""
    getter = inspect.unwrap(plain.fget)  # without the rule of a base class

    @wraps(getter)
    def get(optic: object) -> Any:
        caller = sys._getframe(1)  # noqa: SLF001
        if caller.f_lasti in _edited_values(caller.f_code):
            message = f"{name} returns a copy, so its elements are read-only and the edit is lost. "
            message += rule.advice.format(name=name)
            if rule.edit_raises:
                raise ValueError(message)
            warn(message)
        return getter(optic)

    def assign(optic: object, value: Any) -> None:
        if rule.on_assign:
            rule.on_assign(optic, name, value)
        plain.fset(optic, value)

    return property(get, assign)


@lru_cache(maxsize=256)
def _edited_values(code: CodeType) -> frozenset[int]:
    """Return the offsets of the instructions whose result the same expression edits.

    ``optic.center[0] = x`` is a mistake, but ``c = optic.center; c[0] = x`` is the proper use of a
    copy. The array cannot tell the two apart, so this looks at the caller's code: in the mistake,
    ``optic.center`` starts at the same line and column as the longer target ``optic.center[0]``.
    """
    ends_by_start = {}
    for step in dis.get_instructions(code):
        is_store = step.opname in ("STORE_SUBSCR", "STORE_SLICE", "STORE_ATTR")
        is_method = step.opname in ("LOAD_ATTR", "LOAD_METHOD")
        if step.positions and (is_store or (is_method and step.argval in ("__setitem__", "fill"))):
            line, end_line, column, end_column = step.positions
            ends_by_start[line, column] = end_line, end_column
    return frozenset(
        2 * i  # an instruction has two bytes
        for i, (line, end_line, column, end_column) in enumerate(code.co_positions())
        if column is not None and (end_line, end_column) < ends_by_start.get((line, column), ())
    )


class _Stored:
    """An attribute that is absent until it is assigned, as poppy's ``shift_x`` is."""

    def __init__(self, name: str, rule: Rule) -> None:
        self._name = name
        self._on_assign = rule.on_assign

    def __get__(self, optic: object, owner: type) -> Any:
        if optic is None or self._name not in vars(optic):
            raise AttributeError(f"{owner.__name__!r} object has no attribute {self._name!r}")
        return vars(optic)[self._name]

    def __set__(self, optic: object, value: Any) -> None:
        if self._on_assign:
            self._on_assign(optic, self._name, value)
        vars(optic)[self._name] = value

    def __delete__(self, optic: object) -> None:
        self.__get__(optic, type(optic))  # raises if it is absent
        del vars(optic)[self._name]
