from collections import Counter

import pytest

from tests.support.problems import session
from tests.support.years import weekly, year
from theatreplan.analytics.capacity.specialty_shares import count_minutes_held, discount_random_differences
from theatreplan.analytics.replay.arrivals import estimate_streams, trim_arrivals

GRID = [session("ent", minutes=600), session("eyes", 1, 600, specialty="Eyes")]


@pytest.mark.parametrize(("weeks", "believed"), [(1, 10), (200, 12)])
def test_an_imbalance_is_believed_only_from_enough_patients(weeks, believed):
    hospital = trim_arrivals(year(GRID, weekly(12, "ENT", weeks) + weekly(8, "Eyes", weeks), weeks=200))
    per_week = Counter()
    for case, per_day in discount_random_differences(hospital, estimate_streams(hospital)):
        per_week[case.specialty] += 7 * per_day
    assert per_week == pytest.approx({"ENT": believed, "Eyes": 20 - believed}, abs=0.25)


def test_a_shared_session_counts_for_whoever_needs_it():
    shared = session("both", 2, 300, specialty="ENT; Eyes", shared_by=("ENT", "Eyes"))
    hospital = trim_arrivals(year([*GRID, shared], weekly(14, "ENT") + weekly(5, "Eyes")))
    held = count_minutes_held(hospital, estimate_streams(hospital))
    assert held == pytest.approx({"ENT": 900, "Eyes": 600}, abs=2)
