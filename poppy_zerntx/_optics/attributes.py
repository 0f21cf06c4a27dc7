"""Messages for the assignments that cannot change an optic.

Python accepts ``optic.scale = 0.5`` on any optic, and silently stores the value. Each class
therefore lists the names that users may expect to work, with advice on what to do instead. In the
advice, ``{name}`` stands for the attribute.

A name in `_refused_attributes` raises. One in `_ignored_attributes` only warns, and its value is
stored. `is_ours` tells this package's classes from a user's subclasses.
"""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any, ClassVar

from .._checks.warning import warn
from .._poppy.classes import is_ours


class ExplainsAssignments:
    """A base class that raises or warns when one of the listed names is assigned."""

    _refused_attributes: ClassVar[dict[str, str]] = {}
    # These only warn, and the value is stored, because a program may keep its own data there.
    _ignored_attributes: ClassVar[dict[str, str]] = {}
    # A class that lists names here checks them in its own `_check_assignment`.
    _checked_attributes: ClassVar[Collection[str]] = ()

    if not TYPE_CHECKING:  # otherwise type checkers would accept any attribute

        def __setattr__(self, name: str, value: Any) -> None:
            is_listed = name in self._ignored_attributes or name in self._refused_attributes
            if is_listed or name in self._checked_attributes:
                self._check_assignment(name, value)
            super().__setattr__(name, value)

    def _check_assignment(self, name: str, value: Any) -> None:
        """Raise for a refused name, or warn for an ignored one, unless the class may act on it.

        `name` must be in one of the two lists. `value` is only for the overrides of this method.
        """
        kind = type(self)
        if name in self._refused_attributes:
            # Refuse, unless a user's subclass defines the name itself, for example as a property.
            if all(is_ours(base) for base in kind.__mro__ if name in vars(base)):
                advice = self._refused_attributes[name].format(name=name)
                raise AttributeError(f"{name} cannot be assigned. {advice}")
        # An ignored name may have an effect if the class defines it, or is a user's subclass.
        elif not hasattr(kind, name) and is_ours(kind):
            advice = self._ignored_attributes[name].format(name=name)
            article = "an" if kind.__name__.startswith("A") else "a"
            warn(f"Assigning {name} has no effect on {article} {kind.__name__}. {advice}")
