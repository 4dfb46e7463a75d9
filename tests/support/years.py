"""Tiny hospitals with a week's horizon, whose patients come at a steady pace."""

from tests.support.problems import case, problem
from theatreplan.analytics.replay.result import Cohort, ReplayResult
from theatreplan.analytics.replay.year import Arrival, Year


def weekly(count, specialty, weeks=12, allowed=21, **given):
    """Return `count` arrivals of one hour in each week."""
    name = "-".join(map(str, (specialty, *given.values())))
    arrivals = []
    for number in range(count * weeks):
        day = number * 7 // count - 6
        dates = {"earliest_day": day, "due_day": day + allowed, "waited_days": -day}
        arrivals.append(Arrival(case(f"{name}-{number}", specialty=specialty, **dates, **given), day))
    return arrivals


def year(sessions, arrivals, beds=None, *, listed=(), weeks=11, **given):
    """Return a replay of `weeks` horizons of one week."""
    return Year(
        first=problem([entry for entry in listed if entry.pinned_session], sessions, beds, **given),
        listed=tuple(Arrival(entry, -7) for entry in listed),
        bucket_weights={"D0": 4, "D1": 3, "D2": 2, "D3": 0},
        table_order=tuple(session.id for session in sessions),
        arrivals=None if arrivals is None else tuple(arrivals),
        fortnights=weeks,
    )


def replay_result(late, very_late=0, protected_late=0, protected_days=0, cancelled=0, treated=1000):
    """Return the result of a year in which 1,000 patients fell due, of whom 800 were protected."""
    everyone = {"due": 1000, "on_time": 1 - late / 1000, "over_60_days_late": very_late}
    everyone |= {"treated": treated, "cancelled": cancelled}
    protected = {"due": 800, "on_time": 1 - protected_late / 800, "overdue_at_start": 0, "days_overdue": protected_days}
    return ReplayResult(Cohort(everyone, {}), {}, {}, {}, {}, [], Cohort(protected, {}))
