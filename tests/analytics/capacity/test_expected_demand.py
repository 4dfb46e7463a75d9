from collections import Counter
from statistics import fmean, variance

import pytest

from tests.support.problems import case, session
from tests.support.years import weekly, year
from theatreplan.analytics.capacity.demand import beyond_chance, drawn, minutes_held, settled, streams
from theatreplan.analytics.replay.year import Arrival

GRID = [session("ent", minutes=600), session("eyes", 1, 600, specialty="Eyes")]


def per_week(expected):
    totals = Counter()
    for it, daily in expected:
        totals[it.specialty] += 7 * daily
    return totals


def test_a_table_that_ends_early_gives_its_own_rate_and_is_repeated():
    short = settled(year(GRID, weekly(50, "ENT", weeks=4)))
    assert per_week(streams(short))["ENT"] == pytest.approx(50)
    years = [drawn(short, seed).arrivals for seed in range(20)]
    assert fmean(sum(it.listed_day >= 50 for it in its) for its in years) == pytest.approx(50 * 27 / 7, rel=0.06)


def test_resampled_years_differ_as_next_year_will_and_keep_each_patients_time_allowed():
    given = settled(year(GRID, weekly(10, "ENT", weeks=11), listed=[case("new+000000")]))
    years = [drawn(given, seed) for seed in range(300)]
    counts = [len(it.arrivals) for it in years]
    assert fmean(counts) == pytest.approx(110 * 83 / 77, rel=0.03)
    assert variance(counts) == pytest.approx(2 * fmean(counts), rel=0.25)
    assert drawn(given, 0) == years[0] != years[1]
    assert {(it.case.earliest_day - it.listed_day, it.case.due_day - it.listed_day) for it in years[0].arrivals} == {
        (0, 21)
    }
    assert len({it.case.id for it in years[0].patients}) == len(years[0].patients)


def test_arrivals_of_the_past_are_waiting_and_leave_no_table():
    found = settled(year(GRID, [Arrival(case("old"), -30), Arrival(case("far"), 900)]))
    assert ([it.case.id for it in found.listed], found.arrivals) == (["old"], None)


@pytest.mark.parametrize(("weeks", "believed"), [(1, 10), (200, 12)])
def test_an_imbalance_is_believed_only_from_enough_patients(weeks, believed):
    given = settled(year(GRID, weekly(12, "ENT", weeks) + weekly(8, "Eyes", weeks), weeks=200))
    found = per_week(beyond_chance(given, streams(given)))
    assert (found["ENT"], found["Eyes"]) == pytest.approx((believed, 20 - believed), abs=0.25)


def test_a_shared_session_counts_for_whoever_needs_it():
    shared = session("both", 2, 300, specialty="ENT; Eyes", shared_by=("ENT", "Eyes"))
    given = settled(year([*GRID, shared], weekly(14, "ENT") + weekly(5, "Eyes")))
    held = minutes_held(given, streams(given))
    assert (held["ENT"], held["Eyes"]) == pytest.approx((900, 600), abs=2)
