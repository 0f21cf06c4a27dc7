"""All that knows poppy's insides. Start at `reading.py`, which says what an optic is."""
