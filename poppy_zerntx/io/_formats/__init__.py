"""One module for each format, from bytes to a table, a record or a map. Start at `detection.py`."""
