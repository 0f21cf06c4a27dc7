"""What the optics of this package share. Start at `base.py`."""
