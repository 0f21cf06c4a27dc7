"""From a table of any format to its terms. Start at `layout.py`."""
