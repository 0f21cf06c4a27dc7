"""Coefficients from files, to files and to tables."""

from ._listing import to_table
from ._read import read_coefficients, read_wfe
from ._write import write_wfe

__all__ = ["read_coefficients", "read_wfe", "to_table", "write_wfe"]
