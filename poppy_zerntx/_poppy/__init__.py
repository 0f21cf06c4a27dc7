"""How poppy's optics and waves are read and asked. Start at `sources.py`."""
