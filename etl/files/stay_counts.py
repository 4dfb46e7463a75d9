"""Notice a theatre log whose stays count the nights, from a date of discharge that it has in an unused column."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from theatreplan.etl.cells import dates

SAMPLE_ROWS = 300
_FEWEST_ROWS = 3
_MOST_ROWS = 0.6
"""Not all rows agree, because a stay may be counted from an admission on the day before."""


def find_discharge_column(
    sample: Sequence[Sequence[str]], positions: Mapping[str, int], unused: Mapping[int, str]
) -> str | None:
    """Return the header of a column whose date is the day of surgery plus the stay, and so a day after the stay."""
    if not {"date", "actual_stay_days"} <= positions.keys():
        return None
    stays = [(row, int(cell)) for row in sample if (cell := row[positions["actual_stay_days"]][:9]).isdecimal()]
    overnight = [(row, days) for row, days in stays if days]
    for position, header in unused.items():
        agreeing = sum(days in _count_days(row[positions["date"]], row[position]) for row, days in overnight)
        if agreeing >= max(_FEWEST_ROWS, _MOST_ROWS * len(overnight)):
            return header
    return None


def _count_days(first: str, last: str) -> set[int]:
    """Return the days from one date to another, in each order of day and month that can be read."""
    counts = set()
    for order in ("dmy", "mdy"):
        with suppress(ValueError, OverflowError):
            counts.add((dates.parse_date(last, order) - dates.parse_date(first, order)).days)
    return counts
