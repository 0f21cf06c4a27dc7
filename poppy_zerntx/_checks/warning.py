"""The package's warning class, and the function that issues it."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from astropy.utils.exceptions import AstropyWarning

_IS_QUIET = ContextVar("is_quiet", default=False)
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class ZernikeWarning(UserWarning):
    """A result was returned, but it may not be what was meant.

    Every warning of this package has this category, and its message says how to fix or confirm the
    call.

    See Also
    --------
    PupilOverflowError : The error for an output pupil that extends beyond the input pupil.

    Examples
    --------
    Make every such warning an error:

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=ZernikeWarning):
    ...     fit_wfe([1] * u.nm, Pupil(1), 1, points=[(0, 0)])
    Traceback (most recent call last):
    poppy_zerntx.ZernikeWarning: The fit is poorly determined. ...
    """

    __module__ = "poppy_zerntx"


def warn(message: str) -> None:
    """Give a `ZernikeWarning` that points at the user's line, however deep the call is."""
    if _IS_QUIET.get():  # true inside a `with quietly()` block
        return
    frame = sys._getframe()  # noqa: SLF001
    level = 1  # counts the frames up to the first one outside the package's directory
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, ZernikeWarning, stacklevel=level)


@contextmanager
def quietly() -> Iterator[None]:
    """Silence this package's warnings and numpy's during a trial evaluation, in this thread only.

    `warnings.catch_warnings` acts on every thread, and two threads that use it at once can leave
    all warnings switched off.
    """
    token = _IS_QUIET.set(True)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _IS_QUIET.reset(token)


@contextmanager
def without_astropy_warnings() -> Iterator[None]:
    """Silence astropy while it reads a file.

    `warnings.catch_warnings` restores the whole list of filters, which can undo another thread's
    changes. This adds one filter and removes that same one, so threads may finish in any order.
    """
    ignore = "ignore", None, AstropyWarning, None, 0  # action, message, category, module, line
    filters: Any = warnings.filters
    filters.insert(0, ignore)
    try:
        yield
    finally:
        filters.remove(ignore)
