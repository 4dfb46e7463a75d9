"""Procedure names as hospitals write them: free text, in any letter case, often several in one cell."""

import re
import unicodedata

_JOINS = re.compile(r"[+;|&,\n]|\s/\s")
_WORD = re.compile(r"\w+(?:[.-]\d\w*)*")
"""A code such as `H33.1` or `5-423` is one word."""


def parts(name: str) -> tuple[str, ...]:
    """The procedures that a cell joins. Equal for `CABG + AVR` and `avr;cabg`."""
    plain = unicodedata.normalize("NFKC", name).casefold().replace("_", " ")
    return tuple(sorted(filter(None, (" ".join(_WORD.findall(part)) for part in _JOINS.split(plain)))))


def words(joined: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sorted({word for part in joined for word in part.split()}))
