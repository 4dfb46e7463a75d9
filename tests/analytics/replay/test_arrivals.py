"""The arrivals of a replay, from lists and tables whose true arrivals are known."""

from datetime import timedelta
from random import Random
from statistics import fmean, variance

import numpy as np
import pytest

from tests.support.problems import MONDAY, case, problem, session
from tests.support.years import weekly, year
from theatreplan.analytics.replay.arrival_rates import estimate_daily_rates
from theatreplan.analytics.replay.arrivals import (
    draw_missing_arrivals,
    estimate_streams,
    repeat_past_arrivals,
    resample_arrivals,
    trim_arrivals,
)
from theatreplan.analytics.replay.year import Arrival, Year

GRID = [session("ent", minutes=600), session("eyes", 1, 600, specialty="Eyes")]
WAITS = {
    "in random order": lambda random, mean: random.expovariate(1 / mean),
    "in turn": lambda random, mean: random.gauss(mean, mean / 10),
    "in between": lambda random, mean: random.gammavariate(3, mean / 3),
}
MEAN_DAYS = {("A", "ENT"): 15, ("C", "ENT"): 60, ("A", "Eyes"): 30, ("C", "Eyes"): 120}


def draw_steady_list(wait, daily=10):
    """Return a list from seven days before the horizon. Each class and specialty arrives equally often."""
    random = Random(1)
    cases = []
    for (priority, specialty), mean in MEAN_DAYS.items():
        for number in range(daily * 1000):
            if (ago := random.uniform(0, 1000)) < wait(random, mean):
                days = int(ago) + 7
                dates = {"waited_days": days, "earliest_day": -days, "due_day": mean - days}
                cases.append(case(f"{priority}{specialty}{number}", priority=priority, specialty=specialty, **dates))
    return tuple(Arrival(entry, -7) for entry in cases)


@pytest.mark.parametrize("order", WAITS)
def test_those_who_wait_long_are_not_taken_to_arrive_more_often(order):
    listed = draw_steady_list(WAITS[order])
    rates = estimate_daily_rates(listed)
    assert rates.sum() == pytest.approx(40, rel=0.1)
    for queue in MEAN_DAYS:
        in_queue = [(patient.case.priority, patient.case.specialty) == queue for patient in listed]
        assert rates[in_queue].sum() == pytest.approx(10, rel=0.2)


def test_a_seed_draws_the_same_new_patients_with_the_time_that_their_class_allows():
    listed = draw_steady_list(WAITS["in turn"], daily=2)
    hospital = Year(first=problem([], [session("s")], days=14), listed=listed, bucket_weights={}, table_order=("s",))
    arrivals, again, other = (draw_missing_arrivals(hospital, seed).arrivals for seed in (0, 0, 1))
    assert arrivals == again != other
    assert len(arrivals) == pytest.approx(8 * 370, rel=0.2)
    assert len({patient.case.id for patient in (*listed, *arrivals)}) == len(listed) + len(arrivals)
    for new_case, listed_day, *_ in arrivals:
        assert new_case.due_day - listed_day == MEAN_DAYS[new_case.priority, new_case.specialty]


def test_a_list_without_dates_is_taken_to_wait_half_its_time():
    assert np.allclose(estimate_daily_rates([Arrival(case("a", due_day=60), -7)] * 30), 1 / 30)


def test_successive_lists_show_their_arrivals_and_unrelated_ones_do_not():
    def build_list(fortnight, *names):
        cases = [case(name, earliest_day=-10, due_day=20, waited_days=10) for name in names]
        return problem(cases, [], days=14, start=MONDAY + timedelta(days=14 * fortnight))

    hospital = Year(first=build_list(2), listed=(), bucket_weights={}, table_order=(), fortnights=4)
    lists = [build_list(0, "a", "b"), build_list(1, "b", "c"), build_list(2, "c", "d", "e")]
    arrivals = repeat_past_arrivals(hospital, lists).arrivals
    assert [arrival.listed_day for arrival in arrivals if arrival.listed_day < hospital.end] == [5, 19, 19, 33, 47, 47]
    assert {arrival.case.due_day - arrival.listed_day for arrival in arrivals} == {30}
    assert repeat_past_arrivals(hospital, [build_list(0, "a"), build_list(2, "z")]).arrivals is None


def test_a_table_that_ends_early_gives_its_own_rate_and_is_repeated():
    hospital = trim_arrivals(year(GRID, weekly(50, "ENT", weeks=4)))
    assert 7 * sum(stream.per_day for stream in estimate_streams(hospital)) == pytest.approx(50)
    tables = [resample_arrivals(hospital, seed).arrivals for seed in range(20)]
    from_day_50 = [sum(arrival.listed_day >= 50 for arrival in table) for table in tables]
    assert fmean(from_day_50) == pytest.approx(50 * 27 / 7, rel=0.06)


def test_resampled_years_differ_as_next_year_will_and_keep_each_patients_time_allowed():
    hospital = trim_arrivals(year(GRID, weekly(10, "ENT", weeks=11), listed=[case("new+000000")]))
    years = [resample_arrivals(hospital, seed) for seed in range(300)]
    counts = [len(resampled.arrivals) for resampled in years]
    assert fmean(counts) == pytest.approx(110 * 83 / 77, rel=0.03)
    assert variance(counts) == pytest.approx(2 * fmean(counts), rel=0.25)
    assert resample_arrivals(hospital, 0) == years[0] != years[1]
    for new_case, listed_day, *_ in years[0].arrivals:
        assert new_case.earliest_day == listed_day
        assert new_case.due_day == listed_day + 21
    assert len({patient.case.id for patient in years[0].patients}) == len(years[0].patients) > 1


def test_arrivals_of_the_past_are_waiting_and_leave_no_table():
    hospital = trim_arrivals(year(GRID, [Arrival(case("old"), -30), Arrival(case("far"), 900)]))
    assert [patient.case.id for patient in hospital.listed] == ["old"]
    assert hospital.arrivals is None
