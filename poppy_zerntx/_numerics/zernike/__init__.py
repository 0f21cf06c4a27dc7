"""The polynomials: their numbering, their values and their derivatives."""
