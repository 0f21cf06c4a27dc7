"""One module for each format, from bytes or lines to a table, a record or a map."""
