"""Where regions lie on the plane, and whether one holds another."""
