"""Reading the extensions of a FITS file and choosing one, for maps and for coefficients."""

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any

from ..._checks.warning import warn, without_astropy_warnings


@contextmanager
def reading(failure: str) -> Iterator[None]:
    """Raise any of astropy's many kinds of errors as a ValueError that begins with `failure`.

    Its warnings are silenced. They report a missing end or a wrong checksum, and the readers raise
    for those that affect their data.
    """
    try:
        with without_astropy_warnings():
            yield
    except Exception as error:
        raise ValueError(f"{failure}: {error}") from error


def choose(hdus: list[Any], candidates: list[int], choice: Any, what: str, how: str) -> Any:
    """Return the HDU that the user chose, or else the first candidate, and warn of any others.

    `candidates` are positions in `hdus`, best first. `choice` is an HDU's name or number, which
    must match exactly one of them, or None. In the messages, `what` is the thing that the caller is
    looking for, such as "image", and `how` says how to choose, such as "hdu=".
    """
    labels = {i: f"{i} ({hdus[i].name})" if hdus[i].name else str(i) for i in sorted(candidates)}
    listed = ", ".join(labels.values())
    if choice is None:
        if len(candidates) > 1:
            warn(
                f"The file has {what}s in the HDUs {listed}, and {labels[candidates[0]]} was used. "
                f"Choose one with {how}."
            )
        return hdus[candidates[0]]

    if isinstance(choice, str):
        matches = [i for i in candidates if hdus[i].name.upper() == choice.strip().upper()]
    elif isinstance(choice, Integral) and not isinstance(choice, bool):
        # A negative number counts from the end.
        matches = [i for i in candidates if choice in (i, i - len(hdus))]
    else:
        raise TypeError(f"hdu must be an extension's name or number, not {choice!r:.60}.")
    if len(matches) != 1:
        raise ValueError(
            f"hdu={choice!r:.40} does not name one {what}. Pass the number of one of {listed}."
        )
    return hdus[matches[0]]
