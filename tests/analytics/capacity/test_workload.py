from dataclasses import replace

import pytest

from tests.support.problems import case, session, ward
from tests.support.years import weekly, year
from theatreplan.analytics.capacity.workload import compute_workloads
from theatreplan.analytics.replay.arrivals import estimate_streams, trim_arrivals
from theatreplan.optimizer.wards import Emergencies, WardModel


def compute_by_name(given):
    given = trim_arrivals(given)
    return {workload.name: workload for workload in compute_workloads(given, estimate_streams(given))}


def test_the_rules_of_thumb_on_a_queue_with_known_figures():
    arrivals = weekly(10, "ENT", weeks=11, allowed=56, stay_days=2, bed_unit="ward")
    listed = [case(f"w{number}", waited_days=42, stay_days=2, bed_unit="ward") for number in range(72)]
    grid = [session("a", 0, 300), session("b", 1, 300)]
    workloads = compute_by_name(
        year(grid, arrivals, ward(5, 5, 5, 5, 0, 0, 0), listed=listed, or_utilisation=0.8, bed_utilisation=1)
    )
    ent, unit = workloads["ENT"], workloads["ward"]
    assert (ent.demand, ent.capacity, ent.load, ent.waiting) == pytest.approx((10, 8, 1.25, 72))
    assert (ent.target_list, ent.pressure) == pytest.approx((10 * 8 / 4, 2 * 6 / 8))
    assert (ent.held, ent.to_keep_up, ent.to_clear) == pytest.approx((2, (10 + 0.5 * 4 / 8) / 4, (10 + 52 / 26) / 4))
    assert (unit.capacity, unit.held, unit.to_keep_up, unit.to_clear) == pytest.approx((10, 5, 10.25 / 2, 12 / 2))


def test_the_beds_that_emergencies_take_are_not_capacity():
    hospital = year([session("a", 0, 600)], weekly(10, "ENT", stay_days=2, bed_unit="ward"), ward(*[9] * 7))
    model = WardModel(emergencies={"ward": Emergencies((2,) * 7, 1.0, (1.0, 0.5))})
    assert compute_by_name(replace(hospital, ward_model=model))["ward"].held == 9 - 3


def test_a_specialty_without_sessions_and_one_without_patients_both_have_a_row():
    workloads = compute_by_name(year([session("a", 0, 600)], weekly(17, "Hand")))
    assert workloads["ENT"].demand == 0
    assert workloads["ENT"].capacity is None
    assert workloads["ENT"].to_keep_up == 0
    assert workloads["Hand"].capacity == 0
    assert workloads["Hand"].load is None
    assert round(workloads["Hand"].to_keep_up) == 2
