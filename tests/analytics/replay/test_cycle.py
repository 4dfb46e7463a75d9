"""A cycle that is longer than the horizon gives each horizon its own part."""

from dataclasses import replace

from tests.support.problems import session
from tests.support.years import year
from theatreplan.analytics.replay.cycle import split_into_horizons, widen_to_cycle


def test_a_cycle_of_three_weeks_in_horizons_of_two():
    fortnightly = year([], [], weeks=6)
    fortnightly = replace(fortnightly, first=replace(fortnightly.first, days=14))
    cycle = widen_to_cycle(fortnightly, (session("a", 1), session("b", 16)), 21)
    assert (cycle.first.days, cycle.end) == (21, 84)

    split = split_into_horizons(cycle, 14)
    days = [(each.id, 14 * number + each.day) for number in range(6) for each in split.first.get_sessions(number)]
    assert days == [(name, start + day) for start in range(0, 84, 21) for name, day in (("a", 1), ("b", 16))]
    assert split.end == 84
