"""poppy's base classes, with the attributes that a type checker should know.

poppy has no types, and a checker accepts any attribute on a class whose base it cannot see.
"""

from typing import TYPE_CHECKING, Any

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
