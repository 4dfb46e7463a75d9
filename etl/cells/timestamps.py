"""Parse when a patient came into the room or left it, and count the minutes in between."""

import re
from collections.abc import Callable
from datetime import date
from typing import NamedTuple

from theatreplan.etl.cells.times import DAY_MINUTES, Clock, parse_clock, split_timestamp
from theatreplan.etl.cells.zones import convert_time

_LONGEST_OVERNIGHT = 16 * 60
"""Without dates, a longer span across midnight is more likely two times in the wrong order."""
_EXCEL_STAMP = re.compile(r"(\d{5})[.,](\d+)")
_FIRST_REAL_YEAR = 1971
"""A time without a date is exported on the first day of the system's calendar."""


class Moment(NamedTuple):
    """A time of day as in `Clock`, with an optional date."""

    day: int | None
    """The date's ordinal, where the cell has one."""
    seconds: int
    offset: int | None


def parse_moment(text: str, read_date: Callable[[str], date]) -> Moment:
    """Parse a timestamp, or a time of day alone. Raise ValueError if it is neither."""
    day, time_text = split_timestamp(text)
    if time_text:
        clock = parse_clock(time_text)
    elif serial := _EXCEL_STAMP.fullmatch(day):
        day, clock = serial[1], Clock(round(float(f"0.{serial[2]}") * 86_400))
    elif re.fullmatch(r"\d{4}-\d\d-\d\d", day):
        clock = Clock(0)  # a workbook gives midnight as a bare date
    else:
        return Moment(None, *parse_clock(day))
    parsed = read_date(day)
    return Moment(parsed.toordinal() if parsed.year >= _FIRST_REAL_YEAR else None, *clock)


def convert_to_minutes(moment: Moment, day: str | None, zone: str | None) -> int:
    """Return the minutes after midnight. A moment that names its zone is converted to the hospital's on that day."""
    if moment.offset is not None and zone and day and "0002" < day < "9999":
        return convert_time(date.fromisoformat(day), Clock(moment.seconds, moment.offset), zone)
    return moment.seconds // 60 % DAY_MINUTES


def count_minutes_between(first: Moment, last: Moment) -> float:
    """Return the minutes from `first` to `last`. They are negative if the order is wrong."""
    minutes = (last.seconds - first.seconds) / 60
    if first.offset is not None and last.offset is not None:
        minutes -= last.offset - first.offset
    if first.day is not None and last.day is not None:
        minutes += DAY_MINUTES * (last.day - first.day)
    elif minutes < 0 and minutes + DAY_MINUTES <= _LONGEST_OVERNIGHT:
        minutes += DAY_MINUTES
    return int(minutes) if float(minutes).is_integer() else round(minutes, 2)
