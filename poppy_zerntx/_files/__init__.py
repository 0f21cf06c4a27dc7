"""From a file's bytes to what it says. Start at `coefficients.py` or `maps.py`."""
