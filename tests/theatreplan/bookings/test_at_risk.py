"""Each night's forecast warns the office of likely cancellations, and its free time is filled at short notice."""

import pytest


@pytest.fixture
def ward(days, monkeypatch):
    """Return a ward of two beds, with one patient booked for day 1."""
    monkeypatch.setenv("THEATREPLAN_OFFICE_TO", "office@example.org")
    days.set_beds("ward", 2)
    days.add_sessions(120, tuesday=1)
    days.add_cases("ZQXBOOKED", stay_days=2, due_date=30)
    days.run(-7)
    days.take_mail()
    return days


def admit_emergencies(days, number, until=None):
    for _ in range(number):
        days.insert("inpatients", bed_unit="ward", expected_discharge=until)


def test_a_likely_cancellation_is_mailed_once_and_closes_when_the_risk_has_gone(ward):
    admit_emergencies(ward, 9)
    ward.run_nightly(-1)
    ward.run_nightly(0)
    assert ward.read_bookings() == {"ZQXBOOKED": "tuesday"}
    assert ward.read_action_items() == {("at risk", "ZQXBOOKED")}
    assert "mainly because there may be no bed" in ward.read_file("attention")["ZQXBOOKED"]["detail"]
    [mail] = ward.take_mail()
    assert "1 booking at risk of being cancelled on the day" in mail
    assert "ZQX" not in mail

    ward.sql("DELETE FROM hospital.inpatients")
    ward.run_nightly(0)
    assert ward.read_action_items() == set()
    assert ward.take_mail() == []


def test_a_booking_without_a_bed_is_reported_days_ahead_with_a_safer_date_that_a_pin_takes(ward):
    admit_emergencies(ward, 2, until=3)
    ward.add_sessions(120, wednesday=2, next_friday=11)
    ward.run_nightly(-2)
    detail = ward.read_file("attention")["ZQXBOOKED"]["detail"]
    assert "it loses its place on 2027-02-28" in detail
    assert "pin the case to session next_friday on 2027-03-12" in detail

    ward.update("waiting_list", "ZQXBOOKED", pinned_session="next_friday")
    ward.run_nightly(-1)
    assert ward.read_bookings() == {"ZQXBOOKED": "next_friday"}
    assert ward.read_action_items() == set()


def test_only_a_patient_who_takes_short_notice_fills_time_within_the_lead_days(ward):
    ward.add_sessions(180, friday=4, next_tuesday=8)
    ward.add_cases("willing", short_notice=True, due_date=5)
    ward.add_cases("unwilling", short_notice=False, due_date=5)
    ward.run_nightly(0)
    assert ward.read_bookings() == {"ZQXBOOKED": "tuesday", "willing": "friday", "unwilling": "next_tuesday"}


def test_reserved_time_is_given_to_others_only_from_release_days_before_the_session(ward):
    ward.remove_cases("ZQXBOOKED")
    ward.add_sessions(held=9)
    ward.update("sessions", "held", reserved_minutes=60)
    ward.add_cases("routine", earliest_date=5, due_date=12)
    ward.run(5)
    assert "routine" not in ward.read_bookings()
    ward.run_nightly(6)
    assert ward.read_bookings()["routine"] == "held"
