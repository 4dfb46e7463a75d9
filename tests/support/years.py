"""Tiny hospitals with a week's horizon, whose patients come at a steady pace."""

from tests.support.problems import case, problem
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
