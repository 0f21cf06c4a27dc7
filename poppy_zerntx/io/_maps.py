"""Maps of a wavefront from files."""

import os
from pathlib import Path
from typing import Any

from .._fitting.images import Image
from ._formats import fits


def load(value: Any, name: str) -> Image:
    if isinstance(value, str | os.PathLike):
        return fits.read_map(Path(value).expanduser().read_bytes())
    return fits.map_of(value)
