"""The forecast of each unit's census, against sums by hand."""

from datetime import date

import pytest

from tests.support.problems import case
from theatreplan.optimizer.forecast.census import forecast_wards
from theatreplan.optimizer.forecast.stays import find_curve, make_default_curve, stretch_curve
from theatreplan.optimizer.problem import Beds
from theatreplan.optimizer.wards import ANY_UNIT, DAYS_AFTER, Emergencies, Occupant, WardModel, WardState

MONDAY = date(2027, 1, 11)
HALVING = WardModel({ANY_UNIT: {2: (1.0, 0.8, 0.4, 0.2, 0.1)}})


def forecast(*occupants, model=HALVING, occupied=(), closed=(), **state):
    beds = {("ward", day): Beds(0 if day in closed else 9, dict(occupied).get(day, 0)) for day in range(-3, 7)}
    census = forecast_wards(WardState(model, -1, occupants, **state), beds, MONDAY, 7, []).census
    return [census["ward", day] for day in range(7 + DAYS_AFTER)]


def means(days):
    return pytest.approx([day.mean for day in days], abs=1e-5)


def test_an_inpatient_is_forecast_from_the_days_spent_so_far():
    days = forecast(Occupant("ward", -3, -3, 2))
    assert means(days[:3]) == [0.5, 0.25, 0]
    assert days[1].variance == 0.25 * 0.75


def test_a_planned_stay_is_replaced_and_the_rest_of_the_census_is_kept():
    days = forecast(Occupant("ward", 1, 2, 2), occupied={0: 3, 1: 4, 2: 4, 3: 4, 4: 3})
    assert means(days[:6]) == [3, 4, 4, 3.8, 3.4, 0.2]
    assert [day.admissions for day in days[:3]] == [0, 1, 0]


def test_someone_who_has_outstayed_every_known_stay_stays_a_week_more():
    days = forecast(Occupant("ward", -40, -40, 2, counted_until=0), occupied={0: 1})
    assert means(days[:2]) == [6 / 7, 36 / 49]


def test_a_unit_that_closes_sends_its_patients_home_for_good():
    assert means(forecast(Occupant("ward", 0, 0, 2), occupied={0: 1, 1: 1}, closed={2})[:4]) == [1, 0.8, 0, 0]


def test_emergencies_are_those_present_and_those_to_come():
    model = WardModel(emergencies={"ward": Emergencies((2, 0, 0, 0, 0, 0, 4), 1.5, (1.0, 0.5))})
    monday, tuesday, wednesday, *_ = forecast(Occupant("ward", -1, -1, emergency=True), model=model, occupied={0: 3})
    assert monday == (5.5, 0.25 + 2 * 1.5, 0, 2.5)
    assert tuesday == (1, 1 + 0.5 * 2 * 0.25, 0, 1)
    assert wednesday.mean == 0


def test_emergencies_that_the_table_has_not_reached_are_still_to_come():
    model = WardModel(emergencies={"ward": Emergencies((0, 0, 0, 0, 0, 0, 4), 1.0, (1.0, 0.5))})
    assert forecast(model=model)[0].mean == 0
    assert forecast(model=model, emergencies_until=-2)[0].mean == 2


def test_with_no_spread_everything_is_as_planned():
    state = WardState(WardModel(stay_sd_share=0), -1, (Occupant("ward", -3, -3, 2),))
    wards = forecast_wards(state, {("ward", 0): Beds(5, 1)}, MONDAY, 7, [case("a", stay_days=4, bed_unit="ward")])
    assert wards.census["ward", 0] == (1, 0, 0, 0)
    assert not wards.stays


def test_the_default_stay_has_the_tail_of_real_stays():
    curve = make_default_curve(7)
    assert sum(curve) == pytest.approx(7, abs=0.02)
    assert curve[21] == pytest.approx(0.028, abs=0.003)
    assert sum(curve[7:]) / 7 == pytest.approx(0.23, abs=0.025)


def test_a_length_that_was_never_seen_takes_the_shape_of_the_nearest():
    model = WardModel({ANY_UNIT: {3: make_default_curve(3), 6: make_default_curve(11)}})
    assert sum(find_curve(model, "ward", 8)) == pytest.approx(1 + 7 * 2, rel=0.01)
    assert stretch_curve(make_default_curve(6), 1.0) == make_default_curve(6)
