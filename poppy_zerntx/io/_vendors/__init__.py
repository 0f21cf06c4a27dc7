"""One module for each maker's format. Each has `KIND`, `recognises(lines)` and `read(lines)`."""
