"""The ledger follows the theatre log: it waits for one that is late, and is corrected with it."""

import pytest

from tests.support.days import day


@pytest.fixture
def logged(days):
    """Return a hospital that keeps a log, with one patient booked for day 0."""
    days.insert("theatre_log", case_id="long-ago", date=-20)
    days.add_sessions(monday=0)
    days.add_cases("patient", stay_days=3)
    days.run(-7)
    days.take_mail()
    return days


def read_statuses(days, case_id):
    query = "SELECT status FROM theatreplan.booking_history WHERE case_id = :id ORDER BY line"
    return [status for (status,) in days.sql(query, id=case_id)]


def delete_from_log(days, case_id):
    days.sql("DELETE FROM hospital.theatre_log WHERE case_id = :id", id=case_id)


def test_a_log_and_a_list_that_are_three_days_behind_are_waited_for(logged):
    logged.add_sessions(later=9)
    logged.add_cases("overdue", priority="C", earliest_date=-100)
    logged.run_nightly(3)
    assert logged.read_bookings() == {"patient": "monday", "overdue": "later"}
    assert logged.read_file("schedule")["patient"]["status"] == "booked"
    assert logged.read_action_items() == set()

    logged.insert("theatre_log", case_id="patient", date=0)
    logged.remove_cases("patient")
    logged.run_nightly(4)
    assert read_statuses(logged, "patient") == ["booked", "done"]
    rows = "SELECT rows_read - scheduled - unscheduled - rejected - booked_earlier FROM theatreplan.run_overview"
    assert set(logged.sql(rows)) == {(0,)}


@pytest.mark.parametrize("end", ["log_lag_days", "the log goes past it", "a new pin"])
def test_the_wait_for_the_log_ends(logged, end):
    logged.add_sessions(later=9)
    if end == "the log goes past it":
        logged.insert("theatre_log", case_id="another", date=1)
    if end == "a new pin":
        logged.update("waiting_list", "patient", pinned_session="later")
    logged.run_nightly(5 if end == "log_lag_days" else 2)
    assert logged.read_history("patient") == [("monday", "cancelled"), ("later", "booked")]


def test_a_patient_whose_id_was_logged_by_mistake_is_rebooked_first(logged):
    logged.insert("theatre_log", case_id="patient", date=-6)
    logged.add_cases("next", "pressing", earliest_date=-85)
    logged.run_nightly(-6)
    assert ("already operated", "patient") in logged.read_action_items()

    delete_from_log(logged, "patient")
    logged.add_sessions(later=9)
    logged.take_mail()
    logged.run_nightly(-5)
    assert logged.read_bookings()["patient"] == "later"
    assert read_statuses(logged, "patient") == ["booked", "withdrawn", "cancelled", "booked"]
    assert ("log corrected", "patient") in logged.read_action_items()
    assert "1 booking lost through a wrong row of the theatre log" in logged.take_mail()[0]


@pytest.mark.parametrize(
    ("outcome", "is_listed", "expected"),
    [
        (None, True, ("cancelled", "hospital", True)),
        (None, False, ("done", None, True)),
        ("cancelled_by_patient", True, ("cancelled", "patient", False)),
        ("cancelled_by_hospital", False, ("cancelled", "hospital", False)),
    ],
)
def test_a_done_row_that_is_deleted_or_corrected_corrects_the_ledger(logged, outcome, is_listed, expected):
    logged.insert("theatre_log", case_id="patient", date=0, actual_minutes=50)
    logged.insert("theatre_log", case_id="another", date=0)
    if not is_listed:
        logged.remove_cases("patient")
    logged.run_nightly(0)
    delete_from_log(logged, "patient")
    if outcome:
        logged.insert("theatre_log", case_id="patient", date=0, outcome=outcome)
    logged.run_nightly(1)
    assert logged.read_history("patient", "status, cancelled_by, inferred, actual_minutes") == [(*expected, None)]
    assert read_statuses(logged, "patient") == ["booked", "done", expected[0]]


@pytest.mark.parametrize("change", ["date = date + 1, case_id = 'another'", "outcome = 'a typo'"])
def test_an_operation_stays_done_if_its_row_is_too_old_for_the_extract_or_unreadable(logged, change):
    delete_from_log(logged, "long-ago")
    logged.insert("theatre_log", case_id="patient", date=0)
    logged.run_nightly(0)
    logged.sql(f"UPDATE hospital.theatre_log SET {change}")
    logged.add_sessions(later=9)
    logged.run_nightly(2)
    assert logged.read_history("patient", "status, inferred") == [("done", False)]
    assert logged.read_action_items() == {("already operated", "patient")}


def test_a_cancellation_for_a_day_to_come_cancels_the_booking_and_that_day_is_not_offered_again(logged):
    logged.insert("theatre_log", case_id="patient", date=0, outcome="cancelled_by_patient")
    logged.run_nightly(-6)
    assert logged.read_history("patient", "status, cancelled_by") == [("cancelled", "patient")]
    assert logged.read_changes() == {"patient": "dropped"}

    delete_from_log(logged, "patient")
    logged.run_nightly(-5)
    assert logged.read_history("patient", "date, status") == [(day(0), "cancelled"), (day(0), "booked")]


def test_a_cancellation_for_a_day_on_which_the_case_is_not_booked_is_reported(logged):
    logged.insert("theatre_log", case_id="patient", date=1, outcome="cancelled_by_patient")
    logged.run_nightly(-6)
    assert logged.read_bookings() == {"patient": "monday"}
    assert logged.read_action_items() == {("cancellation on another day", "patient")}
