"""Recognise a table that is laid out for people to read: with days or rooms across the top."""

import re
from collections import Counter
from collections.abc import Sequence

from theatreplan.etl.cells import dates
from theatreplan.etl.cells.weekdays import is_weekday_name
from theatreplan.etl.labels import label_key
from theatreplan.etl.snapshot import RawTable
from theatreplan.etl.tables import SESSIONS, Table

_FEWEST_DAYS = 3
_DAY_AND_MONTH = re.compile(r"(?:[^\W\d]+\.? )?\d{1,2}(?:[-/. ][^\W\d]{3,}|[-/.]\d{1,2})?\.?")


def describe_shape(header: Sequence[str], table: Table, raw: RawTable) -> str:
    """Return what is wrong with such a table's shape, or "". It is said only if a needed column is missing."""
    days = [cell for cell in header if _names_a_day(cell)]
    if len(days) >= max(_FEWEST_DAYS, sum(map(bool, header)) / 3) and table is not SESSIONS:
        return "It has a column for each day. Unpivot it, so that each day has a row of its own, with its date."
    if len(days) >= _FEWEST_DAYS and table is SESSIONS:
        return "It has a column for each day. Unpivot it, so that each session has a row, with its date or weekday."
    if table is SESSIONS and "specialty" not in raw.columns and _are_alike(raw):
        return "It seems to have a column for each room. Unpivot it, so that each session has a row, with its room."
    return ""


def _names_a_day(cell: str) -> bool:
    first_word = cell.split()[0] if cell.split() else ""
    return dates.looks_like_date(cell) or is_weekday_name(first_word) or bool(_DAY_AND_MONTH.fullmatch(cell))


def _are_alike(raw: RawTable) -> bool:
    """Return whether several unused columns hold the same values, or have headers such as `Sala 1` and `Sala 2`."""
    stems = Counter(re.sub(r"\d+|\b\w\b", "", label_key(column.header)) for column in raw.unused)
    values = Counter(value for column in raw.unused for value in column.codes if len(value) > 1)
    return any(count > 1 for count in (*stems.values(), *values.values()))
