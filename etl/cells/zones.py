"""Timestamps that name their zone, in the hospital's own time."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from theatreplan.etl.cells.times import Clock, parse_clock, split_timestamp

_SAME_DAY_NEARLY_EVERYWHERE = range(8 * 3600, 14 * 3600)


def zoned_clocks(cells: Iterable[str], *, alone: bool) -> dict[str, Clock]:
    """The time of each cell that has a zone. With `alone`, a cell may be a time without a date."""
    clocks = {}
    for cell in cells:
        before, written = split_timestamp(cell)
        try:
            clock = parse_clock(written or before) if written or alone else None
        except ValueError:
            continue
        if clock and clock.offset is not None:
            clocks[cell] = clock
    return clocks


def are_plain_dates(clocks: Iterable[Clock]) -> bool:
    """Many exports write a date as its midnight in UTC. Converting that would give the day before, west of London."""
    return set(clocks) <= {Clock(0, 0)}


def may_change_day(clock: Clock) -> bool:
    return clock.offset == 0 and clock.seconds not in _SAME_DAY_NEARLY_EVERYWHERE


def local_date(written: date, clock: Clock, zone: str) -> str:
    return _local(written, clock, zone).date().isoformat()


def local_minutes(day: date, clock: Clock, zone: str) -> int:
    """The time after midnight on this local day. The clock's own day may be the one before or after it."""
    moments = [_local(day + timedelta(days=shift), clock, zone) for shift in (0, -1, 1)]
    moment = next((it for it in moments if it.date() == day), moments[0])
    return 60 * moment.hour + moment.minute


def _local(day: date, clock: Clock, zone: str) -> datetime:
    midnight = datetime.combine(day, time(), UTC) - timedelta(minutes=clock.offset or 0)
    return (midnight + timedelta(seconds=clock.seconds)).astimezone(ZoneInfo(zone))
