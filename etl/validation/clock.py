"""Read times on a twelve-hour clock that do not say am or pm: a list from 1:30 to 5:30 is in the afternoon."""

import re
from collections.abc import Iterable

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.cells.timestamps import Moment
from theatreplan.etl.snapshot import format_rows

_HALF_A_DAY = 12 * 60
_SMALL_HOURS = range(60, 6 * 60)
"""Planned surgery does not start at these minutes after midnight."""
_SESSION_TIMES = ("start_time", "end_time", "break_start")
_SAYS_WHICH_HALF = re.compile(r"\d ?(?:[ap]\.?m?\.?|z|utc|gmt)$|:\d\d ?[+-]\d", re.IGNORECASE)


def move_sessions_to_afternoon(grid: CleanTable) -> None:
    """Add twelve hours to the times that can only be in the afternoon. If that is not certain, warn of them."""
    times = [row[name] for row in grid.records.values() for name in _SESSION_TIMES]
    starts = grid.get_filled_cells("start_time")
    early = [number for number in starts if grid.records[number]["start_time"] in _SMALL_HOURS]
    is_typed = any(not starts[number].startswith("0") and len(starts[number]) < 6 for number in early)
    has_morning = any(time is not None and time >= _SMALL_HOURS.stop for time in times)
    if not _has_twelve_hours(grid, times, *_SESSION_TIMES) or not (is_typed or has_morning):
        if rows := [number for number in early if not _SAYS_WHICH_HALF.search(starts[number])]:
            grid.warnings.append(
                f"start_time is at night in {format_rows(rows)}; use the 24-hour clock, or write am or pm"
            )
        return
    moved = []
    for number, row in grid.records.items():
        start, end, _ = written = [row[name] for name in _SESSION_TIMES]
        if number in early:
            row["start_time"] += _HALF_A_DAY
        if start is not None and end is not None and end < row["start_time"] < end + _HALF_A_DAY:
            row["end_time"] = min(end + _HALF_A_DAY, 2 * _HALF_A_DAY)
        if start is not None and row["break_start"] is not None and row["break_start"] < row["start_time"]:
            row["break_start"] = (row["break_start"] + _HALF_A_DAY) % (2 * _HALF_A_DAY)
        if written != [row[name] for name in _SESSION_TIMES]:
            moved.append(number)
    _note(grid, moved)


def move_exits_to_afternoon(log: CleanTable) -> None:
    """Add twelve hours to each time out that is before its time in, as 1:20 is before 11:30."""
    moments: list[Moment] = [row[name] for row in log.records.values() for name in ("in_time", "out_time") if row[name]]
    if not _has_twelve_hours(log, (moment.seconds // 60 for moment in moments), "in_time", "out_time"):
        return
    moved = []
    for number, row in log.records.items():
        entered, left = row["in_time"], row["out_time"]
        if not entered or not left or entered.day != left.day:
            continue
        if entered.seconds // 60 in _SMALL_HOURS:
            row["in_time"] = entered = entered._replace(seconds=entered.seconds + 60 * _HALF_A_DAY)
        if left.seconds < entered.seconds and (left.seconds // 3600 < 9 or entered.seconds // 3600 > 12):
            row["out_time"] = left._replace(seconds=left.seconds + 60 * _HALF_A_DAY)
            moved.append(number)
    _note(log, moved)


def _has_twelve_hours(cleaned: CleanTable, minutes: Iterable[int | None], *columns: str) -> bool:
    """Return whether every time is from 1:00 to 12:59, and none says in which half of the day it is."""
    if not all(time is None or 60 <= time < _HALF_A_DAY + 60 for time in minutes):
        return False
    cells = {cell for name in columns for cell in cleaned.get_filled_cells(name).values()}
    return not any(map(_SAYS_WHICH_HALF.search, cells))


def _note(cleaned: CleanTable, moved: list[int]) -> None:
    if moved:
        cleaned.notes.append(f"no time is after 12:59, so early ones are read as the afternoon: {format_rows(moved)}")
