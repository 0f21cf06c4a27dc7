"""From the data that a user gives a fit to its result. Start at `maps.py`."""
