"""All that knows poppy's insides. Start at `sources.py`, which says what an optic is."""
