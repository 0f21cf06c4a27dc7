"""The edge of the package, where users' values are checked and lose their units."""
