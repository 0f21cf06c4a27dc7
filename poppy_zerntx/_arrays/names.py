"""What opticians call the modes."""

_LOW = {(0, 0): "piston", (1, 1): "tilt x", (1, -1): "tilt y", (2, 0): "defocus"}
_FAMILIES = ["spherical", "coma", "astigmatism", "trefoil", "tetrafoil", "pentafoil", "hexafoil"]
_ORIENTATIONS = {0: "", 1: " x", -1: " y", 2: " 0", -2: " 45"}


def mode_name(n: int, m: int) -> str:
    """For instance "coma x" or "2nd astigmatism 45". ASCII only, so that FITS can hold it."""
    if (n, m) in _LOW:
        return _LOW[n, m]
    family = _FAMILIES[abs(m)] if abs(m) < len(_FAMILIES) else f"{abs(m)}-foil"
    orientation = _ORIENTATIONS.get(m, " cos" if m > 0 else " sin")
    # Defocus and tilt come first in their families, and have names of their own.
    rank = (n - abs(m)) // 2 + {0: -1, 1: 0}.get(abs(m), 1)
    ending = "th" if rank // 10 == 1 else {1: "st", 2: "nd", 3: "rd"}.get(rank % 10, "th")
    return f"{rank}{ending} {family}{orientation}" if rank > 1 else family + orientation
