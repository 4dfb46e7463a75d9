"""Tiny hospitals with a week's horizon, whose patients come at a steady pace."""

from tests.support.problems import case, problem
from theatreplan.analytics.replay.result import Cohort, ReplayResult
from theatreplan.analytics.replay.year import Arrival, Year


def weekly(count, specialty, weeks=12, allowed=21, **given):
    """So many cases of an hour in each week."""
    days = [at * 7 // count - 6 for at in range(count * weeks)]
    name = "-".join(map(str, (specialty, *given.values())))
    dates = ({"earliest_day": day, "due_day": day + allowed, "waited_days": -day} for day in days)
    return [
        Arrival(case(f"{name}-{at}", specialty=specialty, **it, **given), it["earliest_day"])
        for at, it in enumerate(dates)
    ]


def year(sessions, arrivals, beds=None, *, listed=(), weeks=11, **given):
    return Year(
        first=problem([it for it in listed if it.pinned_session], sessions, beds, **given),
        listed=tuple(Arrival(it, -7) for it in listed),
        bucket_weights={"D0": 4, "D1": 3, "D2": 2, "D3": 0},
        table_order=tuple(it.id for it in sessions),
        arrivals=None if arrivals is None else tuple(arrivals),
        fortnights=weeks,
    )


def outcome(late, very_late=0, protected_late=0, protected_days=0):
    """Return a year in which 1,000 patients fell due, of whom 800 were protected."""
    everyone = {"due": 1000, "on_time": 1 - late / 1000, "over_60_days_late": very_late}
    protected = {"due": 800, "on_time": 1 - protected_late / 800, "overdue_at_start": 0, "days_overdue": protected_days}
    return ReplayResult(Cohort(everyone, {}), {}, {}, {}, {}, [], Cohort(protected, {}))
