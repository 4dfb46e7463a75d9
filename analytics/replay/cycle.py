"""A grid that is judged by its whole cycle, and still planned one horizon at a time."""

from dataclasses import replace
from math import lcm

from theatreplan.analytics.replay.year import Year
from theatreplan.optimizer.problem import Session


def widen_to_cycle(year: Year, sessions: tuple[Session, ...], days: int) -> Year:
    """Return the year with a first horizon of one whole cycle, which has these sessions and repeats."""
    first = year.first
    further_days = range(first.days, days)
    further = {(unit, day): beds for unit in year.units for day in further_days if (beds := year.get_beds(unit, day))}
    cycle = replace(
        first, days=days, sessions=sessions, later_sessions=(), beds=first.beds and {**first.beds, **further}
    )
    return replace(year, first=cycle, fortnights=max(1, round(year.end / days)))


def split_into_horizons(year: Year, days: int) -> Year:
    """Return such a year with horizons of so many days again. Each has its part of the cycle."""
    cycle = year.first
    if days == cycle.days:
        return year
    grids = []
    for start in range(0, lcm(days, cycle.days), days):
        moved = (replace(session, day=(session.day - start) % cycle.days) for session in cycle.sessions)
        grids.append(tuple(sorted((session for session in moved if session.day < days), key=lambda each: each.day)))
    first = replace(cycle, days=days, sessions=grids[0], later_sessions=(*grids[1:], grids[0]))
    return replace(year, first=first, fortnights=year.end // days)
