"""One ledger across horizons: what became of each booking, and what the patient must be told."""

import pytest
from sqlalchemy.exc import DBAPIError

from tests.support.days import day


def test_a_new_day_admission_or_room_is_listed_with_the_old_and_the_new(days):
    days.add_sessions(a=2, b=4, c=6)
    for name in "abc":
        days.add_cases(f"in-{name}", stay_days=1, pinned_session=name)
    days.run(-7)
    days.sql("UPDATE hospital.waiting_list SET pinned_session = NULL")
    days.update("sessions", "a", date=3)
    days.update("waiting_list", "in-b", preop_days=1)
    days.update("sessions", "c", room="Annexe")
    days.run(-6)

    moved, earlier, elsewhere = (days.read_file("changes")[f"in-{name}"] for name in "abc")
    assert moved["action"] == "moved"
    assert moved["old_date"] == str(day(2))
    assert moved["new_date"] == str(day(3))
    assert earlier["old_admission"] == str(day(4))
    assert earlier["new_admission"] == str(day(3))
    assert "Annexe" in elsewhere["why"]
    [(why,)] = days.sql("SELECT why FROM theatreplan.published_changes WHERE case_id = 'in-a'")
    assert str(day(2)) in why
    assert str(day(3)) in why
    assert days.read_history("in-a", "date, status") == [(day(2), "moved"), (day(3), "booked")]
    history = "SELECT admission_date FROM theatreplan.booking_history WHERE case_id = 'in-b' ORDER BY line"
    assert days.sql(history) == [(day(4),), (day(3),)]
    for statement in ("UPDATE theatreplan.ledger_history SET why = ''", "DELETE FROM theatreplan.ledger_history"):
        with pytest.raises(DBAPIError, match="append-only"):
            days.sql(statement)


def test_the_next_horizons_patients_are_marked_on_standby_and_a_pin_brings_one_forward(days):
    days.add_sessions(now=9, next=15, last=16)
    days.add_cases("first", priority="A", earliest_date=-28)
    days.add_cases("second", "third", priority="C")
    days.run(-7)
    days.run(7, start=14)
    later = days.read_bookings()["second"]
    marks = {case: row["booked_for"] for case, row in days.read_file("standby").items()}
    assert sorted(marks.values()) == [str(day(15)), str(day(16))]
    days.run(8)
    assert {case: row["booked_for"] for case, row in days.read_file("standby").items()} == marks
    assert "bring forward" in (days.find_folder() / "report.html").read_text()

    days.remove_cases("first")
    days.update("waiting_list", "second", pinned_session="now")
    days.run(8, start=14)
    assert days.read_bookings()["second"] == later
    days.run(8)
    assert days.read_history("second") == [(later, "moved"), ("now", "booked")]
    assert days.read_changes() == {"first": "dropped", "second": "moved"}
    assert days.read_changes(14) == {"second": "moved"}
    assert days.published() == {"second": "now"}
    assert set(days.published(day(14))) == {"third"}


def test_an_ended_horizon_is_refused_but_its_last_outcomes_are_recorded(days):
    days.add_sessions(last=13)
    days.add_cases("one")
    days.run(-7)
    days.remove_cases("one")
    assert "ended before" in days.run(14, status=2)
    assert "No published horizon is open" in days.run_nightly(14)
    assert days.read_history("one") == [("last", "done")]
    assert days.published() == {"one": "last"}


def test_at_noon_the_mornings_patients_stay_as_done_and_today_is_not_offered_again(days):
    days.add_sessions(180, today=0)
    days.add_cases("morning", "afternoon")
    days.run(-7)
    before = days.read_file("schedule")
    days.remove_cases("morning")
    days.add_cases("new")
    days.add_sessions(tomorrow=1)
    days.run(0)
    assert days.read_history("morning", "status, inferred") == [("done", True)]
    assert days.published() == {"morning": "today", "afternoon": "today", "new": "tomorrow"}
    assert days.read_file("schedule")["morning"] == before["morning"] | {"status": "done", "cancellation_chance": "0.0"}
    assert days.read_changes() == {"new": "added"}

    days.add_cases("pinned", "one-too-many", pinned_session="today")
    days.run(0)
    times = days.sql("SELECT start_time FROM theatreplan.published_schedule WHERE session_id = 'today'")
    assert len(set(times)) == len(times) == 3


def test_a_pin_for_today_gets_no_time_from_before_an_operation_that_is_done(days):
    days.add_sessions(120, today=0)
    days.add_cases("withdraws", expected_minutes=30, priority="A")
    days.add_cases("done")
    days.run(-7)
    days.remove_cases("withdraws")
    days.run(-1)
    days.remove_cases("done")
    days.add_cases("too-long", pinned_session="today")
    days.add_cases("fits", expected_minutes=30, pinned_session="today")
    days.run(0)
    assert {case: row["start_time"] for case, row in days.read_file("schedule").items()} == {
        "done": "08:30",
        "fits": "09:30",
    }
    assert ("pin", "too-long") in days.read_action_items()


@pytest.mark.parametrize("logged", [True, False])
def test_an_operation_cancelled_on_the_day_is_first_in_line_despite_its_old_pin(days, logged):
    days.add_sessions(monday=0)
    days.add_cases("unlucky", priority="C", earliest_date=-10, pinned_session="monday")
    days.run(-7)
    days.add_cases("pressing", earliest_date=-85)
    days.add_sessions(today=0, friday=4)
    if logged:
        days.insert("theatre_log", case_id="unlucky", date=0, outcome="cancelled_by_hospital")
    else:
        days.remove_sessions("today")
    days.run(0 if logged else 1)
    assert days.read_history("unlucky", "session_id, status, cancelled_by, inferred") == [
        ("monday", "cancelled", "hospital", not logged),
        ("friday", "booked", None, False),
    ]
    assert (("unconfirmed", "unlucky") in days.read_action_items()) is not logged


def test_priority_carries_into_the_next_horizon_and_a_breach_is_reported_once(days):
    days.configure("[service]\nrebook_days = 10\n")
    days.add_sessions(120, monday=0)
    days.add_sessions(next=15)
    days.add_cases("unlucky", "unwilling", priority="C", earliest_date=-10)
    days.run(-7)
    days.add_cases("pressing", earliest_date=-40)
    days.insert("theatre_log", case_id="unlucky", date=0, outcome="cancelled_by_hospital")
    days.insert("theatre_log", case_id="unwilling", date=0, outcome="cancelled_by_patient")
    days.run_nightly(1)
    assert days.read_action_items() == {("cancelled", "unlucky")}
    days.take_mail()
    days.run(7, start=14)
    days.run_nightly(8)
    assert days.read_bookings() == {"unlucky": "next"}
    assert days.read_action_items() == {("rebooking limit", "unlucky")}
    [mail] = days.take_mail()
    assert "in breach of the rebooking limit" in mail


def test_from_scratch_lists_its_changes_and_a_second_time_changes_nothing(days):
    days.add_sessions(only=3)
    days.add_cases("routine", priority="C")
    days.run(-7)
    days.add_cases("pressing", priority="A", earliest_date=-25)
    days.run(-6, "--from-scratch")
    assert days.read_changes() == {"routine": "dropped", "pressing": "added"}
    assert "nothing has changed" in days.run(-6, "--from-scratch")


def test_nobody_is_admitted_yesterday_and_the_night_gives_notice(days):
    days.add_sessions(late=10)
    days.add_cases("kept")
    days.run(-7)
    days.add_cases("prepared", preop_days=2, stay_days=1)
    days.add_sessions(tomorrow=0)
    days.run(-1)
    days.add_cases("new", priority="C")
    days.run_nightly(-1)
    assert days.read_bookings() == {"kept": "late"}
    days.add_sessions(soon=1)
    days.run_nightly(-1)
    assert days.read_bookings() == {"kept": "late", "new": "soon"}
    days.update("sessions", "late", date=0)
    days.run_nightly(-1)
    assert days.read_history("kept") == [("late", "cancelled")]


@pytest.mark.parametrize("logged", [True, False])
def test_a_case_id_that_is_used_again_is_a_second_episode(days, logged):
    days.add_sessions(march=0, june=99)
    days.add_cases("again")
    days.run(-7)
    if logged:
        days.insert("theatre_log", case_id="again", date=0)
    days.update("waiting_list", "again", earliest_date=60)
    days.run(91, start=98)
    assert days.read_history("again", "episode, session_id, status") == [(1, "march", "done"), (2, "june", "booked")]
    assert not days.read_action_items()


def test_a_case_id_that_is_done_in_one_open_horizon_and_booked_in_the_next_has_not_moved(days):
    days.add_sessions(monday=0, friday=11, next=15)
    days.add_cases("again", pinned_session="monday")
    days.run(-7)
    days.insert("theatre_log", case_id="again", date=0)
    days.update("waiting_list", "again", earliest_date=14, pinned_session=None)
    days.run(7, start=14)
    days.add_cases("new", due_date=12)
    days.run_nightly(8)
    assert days.read_bookings() == {"again": "next", "new": "friday"}
    assert days.read_changes() == {"new": "added"}


def test_an_operated_patient_who_stays_listed_is_reported_and_a_late_log_undoes_the_rebooking(days):
    days.add_sessions(120, monday=0)
    days.add_cases("logged", "late")
    days.run(-7)
    days.add_sessions(120, friday=4)
    days.insert("theatre_log", case_id="logged", date=0)
    days.run_nightly(1)
    assert days.read_bookings() == {"late": "friday"}
    assert days.read_action_items() == {("already operated", "logged"), ("unconfirmed", "late")}
    assert "theatre log has as done" in days.read_file("rejected")["logged"]["reason"]

    days.insert("theatre_log", case_id="late", date=0)
    days.run_nightly(2)
    assert days.read_history("late") == [("monday", "done"), ("friday", "withdrawn")]
    history = "SELECT status FROM theatreplan.booking_history WHERE case_id = 'late' AND date = :day ORDER BY line"
    assert days.sql(history, day=day(0)) == [("booked",), ("cancelled",), ("done",)]


def test_one_persons_cases_share_no_day_across_horizons(days):
    days.add_sessions(friday=11, monday=14, thursday=17)
    days.add_cases("hip", patient_id="p", stay_days=5)
    days.run(-7)
    days.add_cases("ear", patient_id="p")
    days.run(7, start=14)
    assert days.read_bookings() == {"hip": "friday", "ear": "thursday"}

    days.update("sessions", "friday", date=13)
    days.update("waiting_list", "ear", pinned_session="monday")
    days.run_nightly(8)
    assert "booked for something else then" in days.read_history("hip", "why")[0][0]
