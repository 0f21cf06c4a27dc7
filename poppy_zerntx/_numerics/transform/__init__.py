"""Coefficients on one pupil from those on another. Start at `routes.py`."""
