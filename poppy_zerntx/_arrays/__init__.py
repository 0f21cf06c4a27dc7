"""What the array functions share: conventions, the names of modes, and a checked transform."""
