"""Rows of text, before anything is known of their meaning."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from decimal import Decimal
from typing import NamedTuple

from theatreplan.etl.labels import tidy_cell


class HiddenCells(NamedTuple):
    """The rows and columns that a workbook does not show."""

    rows: set[int]
    """Row numbers, from 1."""
    columns: set[int]
    """Column positions, from 0."""


@dataclass(frozen=True)
class Sheet:
    """A sheet of a workbook, or a CSV file split at one of its possible separators."""

    read_rows: Callable[[], Iterator[list[str]]]
    name: str = ""
    """Empty for a CSV file."""
    hidden: bool = False
    notes: tuple[str, ...] = ()
    merged: Collection[tuple[int, int]] = ()
    """The row number and position of each cell that was filled from a merged cell. Set when the rows are read."""
    hidden_cells: HiddenCells | None = None
    counts_from_1904: bool = False
    struck: Collection[tuple[int, int]] = ()
    """The row number and position of each cell that is struck through."""
    code_formats: Mapping[int, Mapping[int, str]] = field(default_factory=dict)
    """By position and row number, the number formats that could show a code, such as `00.00`."""
    warnings: tuple[str, ...] = ()

    @property
    def is_csv(self) -> bool:
        return not self.name


def format_cell(value: object) -> str:
    """Return a typed value from a workbook or a database as text that can be read in only one way."""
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
            return tidy_cell(str(value))
