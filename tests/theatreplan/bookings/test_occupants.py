"""The people of the census, as the forecast of the wards sees them."""

import pytest

from tests.support.days import day
from tests.support.snapshots import cases_table
from theatreplan.optimizer.forecast.stays import make_default_curve
from theatreplan.optimizer.wards import UNKNOWN_STAY, Occupant
from theatreplan.workflows.schedule import load_folder

HIPS = cases_table("a,ENT,60,3,ward,A,2026-12-17,Hip", more=",procedure")


def test_an_inpatients_plan_is_the_wards_date_or_else_the_usual_stay_of_the_procedure(snapshot):
    inpatients = (
        "bed_unit,admitted_on,expected_discharge,procedure\n"
        "ward,2026-12-20,2026-12-24,\nward,2027-01-02,,HIP\nward,2027-01-03,,\nward,,2027-01-05,\n"
    )
    stored, problem = load_folder(snapshot(waiting_list=HIPS, inpatients=inpatients))
    plans = [(person.surgery, person.planned_days) for person in stored.wards.occupants]
    assert plans == [(-22, 5), (-9, 3), (-8, UNKNOWN_STAY), (-8, 3)]
    assert problem.beds["ward", 6].occupied == 2
    assert problem.get_census(("ward", 6)).mean < 0.5


def test_someone_whom_the_hospital_has_booked_by_itself_is_still_to_be_admitted(snapshot):
    inpatients = "bed_unit,admitted_on,expected_discharge\nward,2027-01-12,2027-01-14\n"
    stored, problem = load_folder(snapshot(inpatients=inpatients))
    assert stored.wards.occupants == (Occupant("ward", 1, 1, 3, counted_until=3),)
    assert [problem.get_census(("ward", day)).mean for day in range(1, 7)] == list(make_default_curve(3)[:6])


def test_the_service_forecasts_the_stays_of_an_earlier_horizon_and_the_emergencies(days):
    days.set_beds("ward", 1)
    days.add_sessions(friday=11, tuesday=15)
    days.add_cases("earlier", stay_days=4, pinned_session="friday")
    days.add_cases("later", stay_days=1, pinned_session="tuesday")
    days.run(-7)
    days.run(7, start=14)
    overstays = make_default_curve(4)[4]
    assert float(days.read_file("schedule", 14)["later"]["cancellation_chance"]) == pytest.approx(overstays, abs=0.03)
    assert any("for lack of a bed, 0.0 for lack of time" in text for text in days.take_mail())

    for ago in range(0, 100, 2):
        days.insert("emergencies", bed_unit="ward", admitted_on=day(7 - ago), discharged_on=day(8 - ago))
    days.add_sessions(wednesday=16)
    days.add_cases("new")
    days.run(8, start=14)
    assert float(days.read_file("schedule", 14)["later"]["cancellation_chance"]) > overstays + 0.3
