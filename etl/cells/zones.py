"""Convert timestamps that name their time zone to the hospital's own time."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from theatreplan.etl.cells.times import Clock, parse_clock, split_timestamp

_SAME_DAY_NEARLY_EVERYWHERE = range(8 * 3600, 14 * 3600)


def find_zoned_clocks(cells: Iterable[str], *, allow_time_alone: bool) -> dict[str, Clock]:
    """Return the time of each cell that names a zone, by the cell's text."""
    clocks = {}
    for cell in cells:
        before, time_text = split_timestamp(cell)
        try:
            clock = parse_clock(time_text or before) if time_text or allow_time_alone else None
        except ValueError:
            continue
        if clock and clock.offset is not None:
            clocks[cell] = clock
    return clocks


def are_plain_dates(clocks: Iterable[Clock]) -> bool:
    """Return whether all the times are midnight in UTC.

    Many exports write a plain date like that. West of London, converting it would give the day before.
    """
    return set(clocks) <= {Clock(0, 0)}


def is_midnight_utc(clock: Clock) -> bool:
    """Return whether this is midnight in UTC, in whatever zone it is written."""
    return (clock.seconds - 60 * (clock.offset or 0)) % (24 * 3600) == 0


def may_change_day(clock: Clock) -> bool:
    """Return whether this is a time in UTC at which the hospital may have another date."""
    return clock.offset == 0 and clock.seconds not in _SAME_DAY_NEARLY_EVERYWHERE


def convert_date(day: date, clock: Clock, zone: str) -> str:
    """Return the timestamp's date in the zone, as ISO text."""
    return _convert_to_zone(day, clock, zone).date().isoformat()


def convert_time(day: date, clock: Clock, zone: str) -> int:
    """Return the minutes after midnight on this local day.

    In the clock's own zone, it may be the day before or the day after.
    """
    moments = [_convert_to_zone(day + timedelta(days=shift), clock, zone) for shift in (0, -1, 1)]
    moment = next((candidate for candidate in moments if candidate.date() == day), moments[0])
    return 60 * moment.hour + moment.minute


def _convert_to_zone(day: date, clock: Clock, zone: str) -> datetime:
    midnight = datetime.combine(day, time(), UTC) - timedelta(minutes=clock.offset or 0)
    return (midnight + timedelta(seconds=clock.seconds)).astimezone(ZoneInfo(zone))
