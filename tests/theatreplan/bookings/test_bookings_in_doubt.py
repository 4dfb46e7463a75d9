"""A ward that is too full tonight cancels an operation only when the admission is near and no bed can be hoped for."""

import pytest


@pytest.fixture
def ward(days):
    """Return a ward of one bed, which is booked for days 1 and 8."""
    days.set_beds("ward", 1)
    days.add_sessions(120, near=1, far=8)
    days.add_cases("near", stay_days=2, pinned_session="near")
    days.add_cases("far", stay_days=2, earliest_date=8, due_date=40)
    days.run(-7)
    days.add_cases("waiting", stay_days=2, priority="A")
    return days


def admit_emergencies(days, number, until=None):
    for _ in range(number):
        days.insert("inpatients", bed_unit="ward", expected_discharge=until)


def test_emergencies_without_a_discharge_date_cancel_nobody(ward):
    admit_emergencies(ward, 6)
    ward.run_nightly(0)
    assert ward.read_bookings() == {"near": "near", "far": "far"}
    assert ward.sql("SELECT max(version) FROM theatreplan.schedule_versions") == [(1,)]


def test_a_known_stay_cancels_a_booking_only_once_its_admission_is_within_the_notice(ward):
    admit_emergencies(ward, 1, until=12)
    ward.run_nightly(-2)
    assert ward.read_bookings() == {"near": "near", "far": "far"}
    ward.run_nightly(-1)
    assert ward.read_bookings() == {"far": "far"}
    [(status, why)] = ward.read_history("near", "status, why")
    assert status == "cancelled"
    assert "unit ward has 0 free beds on 2027-03-02" in why


def test_the_bed_of_a_patient_who_drops_out_goes_to_nobody_while_the_ward_is_too_full(ward):
    admit_emergencies(ward, 1)
    ward.update("waiting_list", "far", unavailable_from=8)
    ward.run_nightly(-6)
    assert ward.read_bookings() == {"near": "near"}


def test_beds_that_close_cancel_a_booking_at_once_however_full_the_ward_is(ward):
    admit_emergencies(ward, 3)
    ward.set_beds("ward", 0, 9, 9)
    ward.run_nightly(-6)
    assert ward.read_bookings() == {"near": "near"}


def test_a_session_that_is_brought_forward_is_judged_by_its_new_day(ward):
    admit_emergencies(ward, 1, until=12)
    ward.update("sessions", "far", date=4)
    ward.update("waiting_list", "far", earliest_date=0)
    ward.run_nightly(2)
    assert "far" not in ward.read_bookings()


def test_when_beds_close_around_a_patient_who_has_come_in_nobody_else_keeps_that_bed(days):
    days.add_sessions(180, only=1)
    days.add_cases("admitted", preop_days=1, stay_days=2)
    days.add_cases("second", "third", stay_days=1)
    days.run(-7)
    days.insert("inpatients", case_id="admitted", bed_unit="ward", expected_discharge=2)
    days.set_beds("ward", 1, 1, 1)
    days.run_nightly(0)
    assert days.read_bookings() == {"admitted": "only"}


def test_a_new_pin_does_not_take_over_a_bed_that_a_known_stay_holds(ward):
    admit_emergencies(ward, 1, until=3)
    ward.update("waiting_list", "near", pinned_session=None)
    ward.update("waiting_list", "far", pinned_session="near", earliest_date=0)
    ward.run_nightly(-1)
    assert ward.read_bookings() == {"far": "far"}
    assert ("pin", "far") in ward.read_action_items()


def test_a_new_pin_displaces_nobody_because_of_stays_that_are_only_guessed(ward):
    ward.set_beds("ward", 2)
    admit_emergencies(ward, 2)
    ward.update("waiting_list", "waiting", pinned_session="far")
    ward.run_nightly(-6)
    assert ward.read_bookings() == {"near": "near", "far": "far", "waiting": "far"}
