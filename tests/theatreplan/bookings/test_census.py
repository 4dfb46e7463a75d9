"""Each person is in one bed on each day, and what the ward reports overrules what was planned."""

import pytest

from tests.support.days import NO_CAUTION, day


@pytest.fixture
def ward(days):
    days.configure(NO_CAUTION)
    days.set_beds("ward", 1)
    return days


def add_inpatient(days, case_id, unit="ward", until=None, **more):
    days.insert("inpatients", case_id=case_id, bed_unit=unit, expected_discharge=until, **more)


def test_a_patient_who_is_admitted_early_keeps_the_operation_and_frees_the_ward_while_in_the_icu(ward):
    ward.set_beds("icu", 1)
    ward.add_sessions(120, tuesday=1)
    ward.add_cases("early", stay_days=3, icu_days=1)
    ward.add_cases("day-case", stay_days=1)
    ward.run(-7)
    add_inpatient(ward, "early", until=3)
    assert "nothing has changed" in ward.run(0)
    assert ward.read_bookings() == {"early": "tuesday", "day-case": "tuesday"}


@pytest.mark.parametrize("known_by", [{"case_id": "inside"}, {"case_id": None, "patient_id": "p"}])
def test_an_inpatient_in_a_full_ward_can_be_booked_into_their_own_bed(ward, known_by):
    ward.add_sessions(120, tuesday=1)
    ward.add_cases("inside", stay_days=2, patient_id="p")
    ward.add_cases("outside", stay_days=2, priority="A")
    add_inpatient(ward, **known_by)
    ward.run(-1)
    assert ward.read_bookings() == {"inside": "tuesday"}


@pytest.mark.parametrize(
    ("unit", "until", "first_free"),
    [("icu", 1, "day-5"), ("icu", 3, "day-7"), ("ward", 6, "day-7"), ("ward", 2, "day-3"), ("ward", None, "day-5")],
    ids=["ward days follow", "a longer ICU stay", "a late discharge", "an early one", "as planned"],
)
def test_an_operated_patient_keeps_the_beds_that_are_still_to_come(ward, unit, until, first_free):
    ward.set_beds("icu", 1)
    ward.add_sessions(monday=0)
    ward.add_cases("operated", stay_days=5, icu_days=2)
    ward.run(-7)
    ward.remove_cases("operated")
    add_inpatient(ward, "operated", unit, until)
    ward.add_sessions(**{f"day-{number}": number for number in (2, 3, 4, 5, 6, 7)})
    ward.add_cases(*"abcdef", stay_days=1)
    ward.run(1)
    in_the_ward = {session for session in ward.read_bookings().values() if unit == "ward" or session > f"day-{until}"}
    assert min(in_the_ward) == first_free


def test_a_late_discharge_counts_for_a_patient_who_is_not_yet_operated_on(ward):
    ward.add_sessions(tuesday=1, next=14)
    ward.add_cases("admitted", preop_days=1, stay_days=2)
    ward.run(-7)
    add_inpatient(ward, "admitted", until=14)
    ward.add_cases("new", stay_days=1)
    assert "no case could be booked" in ward.run(0, start=14, status=2)


def test_an_admitted_patient_whose_session_is_removed_keeps_the_bed(ward):
    ward.add_sessions(120, tuesday=1)
    ward.add_cases("admitted", preop_days=1, stay_days=3, expected_minutes=120)
    ward.run(-7)
    ward.remove_sessions("tuesday")
    ward.add_sessions(wednesday=2, friday=4)
    ward.add_cases("one", "other", stay_days=1)
    add_inpatient(ward, "admitted", until=3)
    ward.run(0)
    assert list(ward.read_bookings().values()) == ["friday"]
    assert ward.read_history("admitted") == [("tuesday", "cancelled")]


def test_an_inpatient_whose_way_to_the_icu_is_closed_keeps_the_ward_bed(ward):
    ward.set_beds("icu", 1)
    ward.add_sessions(tuesday=1)
    ward.add_cases("admitted", preop_days=1, stay_days=3, icu_days=2)
    ward.run(-7)
    add_inpatient(ward, "admitted", until=3)
    ward.set_beds("icu", 0)
    ward.add_sessions(wednesday=2, friday=4)
    ward.add_cases("one", "other", stay_days=1)
    ward.run(0)
    assert list(ward.read_bookings().values()) == ["friday"]


def test_an_inpatient_who_was_cancelled_and_rebooked_keeps_the_new_stay_in_the_next_horizon(ward):
    ward.add_sessions(friday=11, monday=14, wednesday=16)
    ward.add_cases("rebooked", stay_days=3)
    ward.run(-7)
    add_inpatient(ward, "rebooked", until=13)
    ward.add_sessions(sunday=13)
    ward.run(12)
    ward.add_cases("one", "other", stay_days=1)
    ward.run(12, start=14)
    assert sorted(ward.read_bookings().values()) == ["sunday", "wednesday"]


def test_a_ward_that_was_full_on_a_day_gone_by_cancels_nothing(ward):
    ward.add_sessions(monday=0)
    ward.add_cases("admitted", preop_days=2, stay_days=1)
    ward.run(-7)
    add_inpatient(ward, "admitted", until=0)
    ward.set_beds("ward", 0, -2, -2)
    assert "nothing has changed" in ward.run(-1)


@pytest.mark.parametrize(("actual_stay_days", "first_free"), [(None, "day-5"), (3, "day-3")])
def test_without_a_table_of_inpatients_the_planned_stays_count(ward, actual_stay_days, first_free):
    ward.add_sessions(monday=0)
    ward.add_cases("operated", stay_days=5)
    ward.run(-7)
    ward.remove_cases("operated")
    ward.insert("theatre_log", case_id="operated", date=0, actual_stay_days=actual_stay_days)
    ward.add_sessions(**{f"day-{number}": number for number in (3, 4, 5)})
    ward.add_cases(*"abc", stay_days=1)
    ward.run(2)
    assert min(ward.read_bookings().values()) == first_free


def test_a_patient_whom_the_hospital_has_booked_by_itself_takes_a_bed_from_the_admission(ward):
    ward.add_sessions(before=1, during=4)
    ward.add_cases("one", "other", stay_days=1)
    add_inpatient(ward, None, admitted_on=day(3), until=5)
    ward.run(-7)
    assert list(ward.read_bookings().values()) == ["before"]
