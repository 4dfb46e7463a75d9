"""Arrivals are judged from lists whose true arrivals are known."""

from datetime import timedelta
from random import Random

import numpy as np
import pytest

from tests.support.problems import MONDAY, case, problem, session
from theatreplan.analytics.replay.demand import daily_rates, with_arrivals, with_past_arrivals
from theatreplan.analytics.replay.year import Arrival, Year

WAITS = {
    "in random order": lambda random, mean: random.expovariate(1 / mean),
    "in turn": lambda random, mean: random.gauss(mean, mean / 10),
    "in between": lambda random, mean: random.gammavariate(3, mean / 3),
}
MEAN_DAYS = {("A", "ENT"): 15, ("C", "ENT"): 60, ("A", "Eyes"): 30, ("C", "Eyes"): 120}


def steady_list(wait, daily=10):
    """Each class and specialty arrives equally often. The list is drawn seven days before the horizon."""
    random, cases = Random(1), []
    for (priority, specialty), mean in MEAN_DAYS.items():
        for at in range(daily * 1000):
            if (ago := random.uniform(0, 1000)) < wait(random, mean):
                days = int(ago) + 7
                dates = {"waited_days": days, "earliest_day": -days, "due_day": mean - days}
                cases.append(case(f"{priority}{specialty}{at}", priority=priority, specialty=specialty, **dates))
    return tuple(Arrival(it, -7) for it in cases)


@pytest.mark.parametrize("order", WAITS)
def test_those_who_wait_long_are_not_taken_to_arrive_more_often(order):
    listed = steady_list(WAITS[order])
    rates = daily_rates(listed)
    assert rates.sum() == pytest.approx(40, rel=0.1)
    for kind in MEAN_DAYS:
        assert rates[[(it.case.priority, it.case.specialty) == kind for it in listed]].sum() == pytest.approx(
            10, rel=0.2
        )


def test_a_seed_draws_the_same_new_patients_with_their_classs_time():
    listed = steady_list(WAITS["in turn"], daily=2)
    year = Year(first=problem([], [session("s")], days=14), listed=listed, bucket_weights={}, table_order=("s",))
    one, again, other = (with_arrivals(year, seed).arrivals for seed in (0, 0, 1))
    assert one == again != other
    assert len(one) == pytest.approx(8 * 370, rel=0.2)
    assert len({it.case.id for it in (*listed, *one)}) == len(listed) + len(one)
    assert all(it.case.due_day - it.listed_day == MEAN_DAYS[it.case.priority, it.case.specialty] for it in one)


def test_a_list_without_dates_is_taken_to_wait_half_its_time():
    assert np.allclose(daily_rates([Arrival(case("a", due_day=60), -7)] * 30), 1 / 30)


def test_successive_lists_show_their_arrivals_and_unrelated_ones_do_not():
    def listed(fortnight, *names):
        cases = [case(name, earliest_day=-10, due_day=20, waited_days=10) for name in names]
        return problem(cases, [], days=14, start=MONDAY + timedelta(days=14 * fortnight))

    year = Year(first=listed(2), listed=(), bucket_weights={}, table_order=(), fortnights=4)
    found = with_past_arrivals(year, [listed(0, "a", "b"), listed(1, "b", "c"), listed(2, "c", "d", "e")]).arrivals
    assert [it.listed_day for it in found if it.listed_day < year.end] == [5, 19, 19, 33, 47, 47]
    assert {it.case.due_day - it.listed_day for it in found} == {30}
    assert with_past_arrivals(year, [listed(0, "a"), listed(2, "z")]).arrivals is None
