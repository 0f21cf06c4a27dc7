"""The parts of which the public plots are made."""
