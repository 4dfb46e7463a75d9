"""Procedure names as hospitals write them: free text, in any letter case, often several in one cell."""

import re
import unicodedata

_JOINS = re.compile(r"[+;|&,\n]|\s/\s")
_WORD = re.compile(r"\w+(?:[.-]\d\w*)*")
"""A code such as `H33.1` or `5-423` is one word."""


def split_parts(name: str) -> tuple[str, ...]:
    """Return the procedures that a cell joins, sorted. The result is equal for `CABG + AVR` and `avr;cabg`."""
    plain = unicodedata.normalize("NFKC", name).casefold().replace("_", " ")
    parts = [" ".join(_WORD.findall(part)) for part in _JOINS.split(plain)]
    return tuple(sorted(part for part in parts if part))


def list_words(parts: tuple[str, ...]) -> tuple[str, ...]:
    """Return the different words of these procedures, sorted."""
    return tuple(sorted({word for part in parts for word in part.split()}))
