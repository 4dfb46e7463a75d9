"""Take a sheet's empty rows and columns out before it is loaded, and put them back afterwards.

calamine loads a sheet as one full rectangle, so one stray cell in the last row would cost hundreds of megabytes.
"""

import re
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple

_REFERENCE = re.compile(rb"""(<(?:\w+:)?(?:c|row)\s(?:[^<>]{0,200}?\s)?r=["'])([A-Za-z]{0,3})(\d{1,9})""")
_SMALL_SHEET = 200_000
"""A rectangle of so many cells is cheap, however empty it is."""


class UsedRange(NamedTuple):
    """The numbers of the rows and of the columns that hold a value, in order and counted from 1."""

    rows: Sequence[int]
    columns: Sequence[int]

    @property
    def cell_count(self) -> int:
        """The size of the rectangle from A1 to the last row and column."""
        return self.rows[-1] * self.columns[-1] if self.rows else 0

    @property
    def is_mostly_gaps(self) -> bool:
        return self.cell_count > max(_SMALL_SHEET, 2 * len(self.rows) * len(self.columns))

    def close_gaps(self, xml: bytes) -> bytes:
        """Return the sheet's XML with its rows and columns numbered without gaps."""
        letters = {format_column(old): format_column(new) for new, old in enumerate(self.columns, 1)}

        def renumber(match: re.Match[bytes]) -> bytes:
            column = letters.get(match[2].decode().upper(), "A") if match[2] else ""
            return match[1] + f"{column}{bisect_left(self.rows, int(match[3])) + 1}".encode()

        return _REFERENCE.sub(renumber, xml)

    def reopen_gaps(self, cells: list[list[Any]]) -> list[list[Any]]:
        """Return the cells in their real places. A row ends with its last value, and all empty rows are one list."""
        if len(cells) > len(self.rows) or (cells and len(cells[0]) > len(self.columns)):
            raise ValueError("a cell was not renumbered")
        rows: list[list[Any]] = [[]] * self.rows[-1]
        for number, packed in zip(self.rows, cells, strict=False):
            values = {column: value for column, value in zip(self.columns, packed, strict=False) if value != ""}
            rows[number - 1] = [values.get(column, "") for column in range(1, max(values, default=0) + 1)]
        return rows


def format_column(number: int) -> str:
    """Return a column's letters: 1 is A, and 27 is AA."""
    before, last = divmod(number - 1, 26)
    return (format_column(before) if before else "") + chr(ord("A") + last)
