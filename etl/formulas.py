"""Keeps a spreadsheet from reading the text in a CSV file as a formula."""

import re

# A spreadsheet that splits at semicolons or tabs does not honour our quotes, so a cell can begin after any of them.
_CELL_START = r"(^|[;\t\r\n])"
_FORMULA = r'(?=[ "]*[-=+@])'
_UNESCAPED = re.compile(f"{_CELL_START}{_FORMULA}")
_ESCAPED = re.compile(f"{_CELL_START}'{_FORMULA}")


def escape_formulas(text: str) -> str:
    """Put an apostrophe wherever a formula could begin."""
    return _UNESCAPED.sub(r"\1'", text)


def unescape_formulas(text: str) -> str:
    """Remove the apostrophes that `escape_formulas` adds."""
    return _ESCAPED.sub(r"\1", text)
