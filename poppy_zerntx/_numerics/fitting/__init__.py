"""From samples to coefficients, and from coefficients to a pupil."""
