import pytest

from tests.support.problems import case, session, ward
from tests.support.years import weekly, year
from theatreplan.analytics.capacity.demand import settled, streams
from theatreplan.analytics.capacity.workload import workloads


def by_name(given):
    given = settled(given)
    return {it.name: it for it in workloads(given, streams(given))}


def test_the_rules_of_thumb_on_a_queue_worked_by_hand():
    arrivals = weekly(10, "ENT", weeks=11, allowed=56, stay_days=2, bed_unit="ward")
    listed = [case(f"w{at}", waited_days=42, stay_days=2, bed_unit="ward") for at in range(72)]
    grid = [session("a", 0, 300), session("b", 1, 300)]
    found = by_name(
        year(grid, arrivals, ward(5, 5, 5, 5, 0, 0, 0), listed=listed, or_utilisation=0.8, bed_utilisation=1)
    )
    ent, unit = found["ENT"], found["ward"]
    assert (ent.demand, ent.capacity, ent.load, ent.waiting) == pytest.approx((10, 8, 1.25, 72))
    assert (ent.target_list, ent.pressure) == pytest.approx((10 * 8 / 4, 2 * 6 / 8))
    assert (ent.held, ent.to_keep_up, ent.to_clear) == pytest.approx((2, (10 + 0.5 * 4 / 8) / 4, (10 + 52 / 26) / 4))
    assert (unit.capacity, unit.held, unit.to_keep_up, unit.to_clear) == pytest.approx((10, 5, 10.25 / 2, 12 / 2))


def test_a_specialty_without_sessions_and_one_without_patients_both_have_a_row():
    found = by_name(year([session("a", 0, 600)], weekly(17, "Hand")))
    assert (found["ENT"].demand, found["ENT"].capacity, found["ENT"].to_keep_up) == (0, None, 0)
    assert (found["Hand"].capacity, found["Hand"].load, round(found["Hand"].to_keep_up)) == (0, None, 2)
