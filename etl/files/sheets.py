"""Rows of text, before anything is known of their meaning."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from typing import NamedTuple

from theatreplan.etl.labels import tidy


class Hidden(NamedTuple):
    rows: set[int]
    """By number."""
    columns: set[int]
    """By position."""


@dataclass(frozen=True)
class Sheet:
    """One way to see a file: a sheet of a workbook, or a CSV file split at one separator."""

    rows: Callable[[], Iterator[list[str]]]
    name: str = ""
    """Empty for a CSV file."""
    hidden: bool = False
    notes: tuple[str, ...] = ()
    merged: Collection[tuple[int, int]] = ()
    """Once the rows are read: the row number and position of each cell that has its value from a merged one."""
    hidden_cells: Callable[[], Hidden] | None = None


def cell_text(value: object) -> str:
    """A typed cell of a workbook or a database, written so that it can be read in only one way."""
    match value:
        case None:
            return ""
        case float() | Decimal():
            text = str(value)
            if re.fullmatch(r"-?\d+\.\d{3}", text):
                text += "0"  # not a thousands point
            return re.sub(r"\.0+$", "", text)
        case timedelta():
            minutes, seconds = divmod(round(value.total_seconds()), 60)
            return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        case _:
            return tidy(str(value))
