"""Finding the coefficients in a table of any format. Start at `layout.py`.

In this folder, a "term" is a label that names a mode, such as Z4 or z(2,0). A "count" is the
sequence 0, 1, 2, ... or 1, 2, 3, ..., which may only number the rows and say nothing of the modes.
A column's "role" is what its name says that it holds; see `headings.Heading`.
"""
