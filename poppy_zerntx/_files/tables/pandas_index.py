"""Recognition of the index that pandas saves before a table's columns. It holds no data.

pandas writes its index with no name. That name becomes "Unnamed: 0" when the file is read and saved
again, "index" when the index is reset, and "level_0" when it is reset twice.
"""

import re
from collections.abc import Sequence
from itertools import pairwise, takewhile

from ..text import Line

_NAME = r"Unnamed: 0(\.\d+)?|level_0"


def is_name(name: str, may_be_reset: bool = False) -> bool:
    """Return whether a column has a name that pandas gives to its index.

    "index" counts only if `may_be_reset`, since such a column may also number the modes.
    """
    return bool(re.fullmatch(_NAME, name)) or (may_be_reset and name == "index")


def count(names: Sequence[str], may_be_reset: bool = False) -> int:
    """Return how many of the first columns are pandas' index. The last column never is.

    The first counts if it has no name while the last has one. `may_be_reset` is as in `is_name`.
    """
    blank = int(not names[0] and bool(names[-1]))
    return blank + len(list(takewhile(lambda name: is_name(name, may_be_reset), names[blank:-1])))


def with_empty_corner(lines: list[Line], head: int) -> list[Line]:
    """Return the lines with the header's name for pandas' index replaced by an empty cell.

    This gives "Unnamed: 0,Z4" and the output of `DataFrame.to_string()` the form that `to_csv`
    writes, ",Z4". Each line is a place, such as "line 7", and its text. The header is looked for in
    the first `head` lines. `_NAME` matches "Unnamed: 0" and "level_0".
    """
    for i, ((place, text), (_, below)) in enumerate(pairwise(lines[:head])):
        # `to_string` aligns its columns, so its header is as long as the row below, and blank above
        # that row's first word, the index: "    Z4" above "0  0.1".
        index = re.match(r"\w+ ", below)
        if index and len(text) == len(below) and text[: index.end()].isspace():
            # Add the empty cell, and quote any "Unnamed: 0" so that its space does not split it.
            text = '"" ' + re.sub(_NAME, r'"\g<0>"', text)
        elif re.match(rf"({_NAME})[,;\t]", text):  # a delimited header that begins with that name
            text = re.sub(_NAME, "", text, count=1)
        else:
            continue
        return [*lines[:i], (place, text), *lines[i + 1 :]]
    return lines
