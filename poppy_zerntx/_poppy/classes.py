"""The attributes and keywords that this package's optics inherit from poppy.

poppy has no annotations, and a type checker accepts any attribute on a class whose base it cannot
see, so the attributes are declared here. The keywords are checked here so that a misspelled one
gets a helpful error.
"""

import difflib
import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast

import poppy

if TYPE_CHECKING:

    class WavefrontError:
        name: str
        verbose: bool
        planetype: Any
        oversample: int
        interp_order: int
        ispadded: bool
        pixelscale: Any
        shape: None
        amplitude: Any
        opd: Any
        wavefront_display_hint: str
        shift_x: Any
        shift_y: Any
        rotation: Any
        inclination_x: Any
        inclination_y: Any

        def __init__(self, **keywords: Any) -> None: ...
        def get_coordinates(self, wave: Any) -> Any: ...
        def display(self, *args: Any, **keywords: Any) -> Any: ...
        def sample(self, *args: Any, **keywords: Any) -> Any: ...
        def to_fits(self, *args: Any, **keywords: Any) -> Any: ...

    class ZernikeWFE(WavefrontError): ...

else:
    from poppy import WavefrontError, ZernikeWFE

__all__ = ["WavefrontError", "ZernikeWFE"]


_Init = TypeVar("_Init", bound=Callable[..., None])

_POPPYS = {
    name
    for kind in (poppy.AnalyticOpticalElement, poppy.OpticalElement)
    for name in inspect.signature(kind).parameters
} - {"kwargs"}

# Real keywords, and the names that users mistakenly pass for them. The error suggests the first of
# the real ones that the function accepts.
_SYNONYMS = {
    ("radius", "center"): ("r", "size"),
    ("center", "shift_x"): (
        *("centre", "center", "offset", "shift"),
        *("origin", "position", "decenter", "decentre"),
    ),
    ("angle", "rotation"): ("angle", "theta", "rotate", "roll", "clocking"),
    ("coefficients",): ("coeffs", "coefs", "terms", "zernikes"),
    ("aperture_stop",): ("stop", "mask"),
}
PUPIL_KEYWORDS = "obscuration", "outline", "flip_x", "flip_y", "axis_ratio", "axis_angle"


def is_ours(definition: Any) -> bool:
    """Return whether a class or a function is defined in this package."""
    return str(getattr(definition, "__module__", "")).startswith("poppy_zerntx.")


def is_poppys(definition: Any) -> bool:
    """Return whether a class or a function is defined in poppy."""
    return str(getattr(definition, "__module__", "")).startswith("poppy.")


def check_keywords(given: Mapping[str, Any], function: Callable[..., Any]) -> None:
    """Raise for a keyword that neither `function` nor poppy accepts.

    `given` is the ``**poppy_kwargs`` of `function`, so it has none of that function's own
    parameters. `_POPPYS` has the keywords of poppy's base classes for optics.
    """
    for name in given:
        if name not in _POPPYS:
            parameters = inspect.signature(function).parameters
            known = _POPPYS | parameters.keys() - {"poppy_kwargs"}
            raise TypeError(f"{function.__name__} has no keyword {name!r}. {_advice(name, known)}")


def explain_unknown_keywords(init: _Init) -> _Init:
    """Decorate a constructor, so that the error for an unknown keyword says what to pass."""
    known = inspect.signature(init).parameters.keys() - {"self"}
    owner = init.__qualname__.partition(".")[0]

    @wraps(init)
    def checked(*arguments: Any, **keywords: Any) -> None:
        for name in keywords:
            if name not in known:
                raise TypeError(f"{owner} has no keyword {name!r}. {_advice(name, known)}")
        init(*arguments, **keywords)

    return cast(_Init, checked)


def _advice(name: str, known: set[str]) -> str:
    """Return a sentence that suggests what was meant by the unknown keyword `name`.

    `known` has the keywords that the function does take, which also show what kind it is: only
    `ApertureTransform` takes ``optic``, and only the optics take ``name``.
    """
    if name in PUPIL_KEYWORDS and "pupil" in known:  # an option of its shape, such as obscuration
        return f"{name} belongs to the Pupil: pass pupil=Pupil(...)."
    if "diam" in name or name == "d":
        return "Pass half of it as radius=."
    if name == "scale" and "optic" in known:
        return "The input optic has no radius of its own to scale, so pass radius=, a length."
    if name == "scale":
        return "radius= takes a length. To scale by a factor, use transform_wfe(wfe, scale=...)."
    if name == "wavelength" and "name" in known:
        return "The optic takes the wavelength from each wavefront that passes through it."
    # Try the real keywords for which this name is a common mistake, and then the closest spelling.
    candidates: list[str] = []
    for real_keywords, mistakes in _SYNONYMS.items():  # such as ("coefficients",) for "coeffs"
        if name in mistakes:
            candidates += real_keywords
    candidates += difflib.get_close_matches(name.lower(), sorted(known), n=1)
    for meant in candidates:
        if meant in known:
            return f"Did you mean {meant}=?"
    return f"It takes {', '.join(sorted(known))}."
