"""One ledger across horizons: what became of each booking, and what the patient must be told."""

import pytest
from sqlalchemy.exc import DBAPIError

from tests.support.days import day


def test_a_new_day_admission_or_room_is_listed_with_the_old_and_the_new(days):
    days.sessions(a=2, b=4, c=6)
    for name in "abc":
        days.case(f"in-{name}", stay_days=1, pinned_session=name)
    days.run(-7)
    days.sql("UPDATE hospital.waiting_list SET pinned_session = NULL")
    days.update("sessions", "a", date=3)
    days.update("waiting_list", "in-b", preop_days=1)
    days.update("sessions", "c", room="Annexe")
    days.run(-6)

    moved, earlier, elsewhere = (days.table("changes")[f"in-{name}"] for name in "abc")
    assert (moved["action"], moved["old_date"], moved["new_date"]) == ("moved", str(day(2)), str(day(3)))
    assert (earlier["old_admission"], earlier["new_admission"]) == (str(day(4)), str(day(3)))
    assert "Annexe" in elsewhere["why"]
    [(why,)] = days.sql("SELECT why FROM theatreplan.published_changes WHERE case_id = 'in-a'")
    assert str(day(2)) in why and str(day(3)) in why
    assert days.story("in-a", "date, status") == [(day(2), "moved"), (day(3), "booked")]
    history = "SELECT admission_date FROM theatreplan.booking_history WHERE case_id = 'in-b' ORDER BY line"
    assert days.sql(history) == [(day(4),), (day(3),)]
    for statement in ("UPDATE theatreplan.ledger_history SET why = ''", "DELETE FROM theatreplan.ledger_history"):
        with pytest.raises(DBAPIError, match="append-only"):
            days.sql(statement)


def test_the_next_horizons_patients_are_marked_on_standby_and_a_pin_brings_one_forward(days):
    days.sessions(now=9, next=15, last=16)
    days.case("first", priority="A", earliest_date=-28)
    days.case("second", "third", priority="C")
    days.run(-7)
    days.run(7, start=14)
    later = days.live()["second"]
    marks = {case: row["booked_for"] for case, row in days.table("standby").items()}
    assert sorted(marks.values()) == [str(day(15)), str(day(16))]
    days.run(8)
    assert {case: row["booked_for"] for case, row in days.table("standby").items()} == marks
    assert "bring forward" in (days.folder() / "report.html").read_text()

    days.leaves("first")
    days.update("waiting_list", "second", pinned_session="now")
    days.run(8, start=14)
    assert days.live()["second"] == later
    days.run(8)
    assert days.story("second") == [(later, "moved"), ("now", "booked")]
    assert (days.changes(), days.changes(14)) == ({"first": "dropped", "second": "moved"}, {"second": "moved"})
    assert (days.published(), set(days.published(day(14)))) == ({"second": "now"}, {"third"})


def test_an_ended_horizon_is_refused_but_its_last_outcomes_are_recorded(days):
    days.sessions(last=13)
    days.case("one")
    days.run(-7)
    days.leaves("one")
    assert "ended before" in days.run(14, status=2)
    assert "No published horizon is open" in days.night(14)
    assert (days.story("one"), days.published()) == ([("last", "done")], {"one": "last"})


def test_at_noon_the_mornings_patients_stay_as_done_and_today_is_not_offered_again(days):
    days.sessions(180, today=0)
    days.case("morning", "afternoon")
    days.run(-7)
    before = days.table("schedule")
    days.leaves("morning")
    days.case("new")
    days.sessions(tomorrow=1)
    days.run(0)
    assert days.story("morning", "status, inferred") == [("done", True)]
    assert days.published() == {"morning": "today", "afternoon": "today", "new": "tomorrow"}
    assert days.table("schedule")["morning"] == before["morning"] | {"status": "done"}
    assert days.changes() == {"new": "added"}

    days.case("pinned", "one-too-many", pinned_session="today")
    days.run(0)
    times = days.sql("SELECT start_time FROM theatreplan.published_schedule WHERE session_id = 'today'")
    assert len(set(times)) == len(times) == 3


def test_a_pin_for_today_gets_no_time_from_before_an_operation_that_is_done(days):
    days.sessions(120, today=0)
    days.case("withdraws", expected_minutes=30, priority="A")
    days.case("done")
    days.run(-7)
    days.leaves("withdraws")
    days.run(-1)
    days.leaves("done")
    days.case("too-long", pinned_session="today")
    days.case("fits", expected_minutes=30, pinned_session="today")
    days.run(0)
    assert {case: row["start_time"] for case, row in days.table("schedule").items()} == {
        "done": "08:30",
        "fits": "09:30",
    }
    assert ("pin", "too-long") in days.matters()


@pytest.mark.parametrize("logged", [True, False])
def test_an_operation_cancelled_on_the_day_is_first_in_line_despite_its_old_pin(days, logged):
    days.sessions(monday=0)
    days.case("unlucky", priority="C", earliest_date=-10, pinned_session="monday")
    days.run(-7)
    days.case("pressing", earliest_date=-85)
    days.sessions(today=0, friday=4)
    if logged:
        days.insert("theatre_log", case_id="unlucky", date=0, outcome="cancelled_by_hospital")
    else:
        days.close("today")
    days.run(0 if logged else 1)
    assert days.story("unlucky", "session_id, status, cancelled_by, inferred") == [
        ("monday", "cancelled", "hospital", not logged),
        ("friday", "booked", None, False),
    ]
    assert (("unconfirmed", "unlucky") in days.matters()) is not logged


def test_priority_carries_into_the_next_horizon_and_a_breach_is_told_once(days):
    days.configure("[service]\nrebook_days = 10\n")
    days.sessions(120, monday=0)
    days.sessions(next=15)
    days.case("unlucky", "unwilling", priority="C", earliest_date=-10)
    days.run(-7)
    days.case("pressing", earliest_date=-40)
    days.insert("theatre_log", case_id="unlucky", date=0, outcome="cancelled_by_hospital")
    days.insert("theatre_log", case_id="unwilling", date=0, outcome="cancelled_by_patient")
    days.night(1)
    assert days.matters() == {("cancelled", "unlucky")}
    days.new_mail()
    days.run(7, start=14)
    days.night(8)
    assert (days.live(), days.matters()) == ({"unlucky": "next"}, {("rebooking limit", "unlucky")})
    [mail] = days.new_mail()
    assert "in breach of the rebooking limit" in mail


def test_from_scratch_lists_its_changes_and_a_second_time_changes_nothing(days):
    days.sessions(only=3)
    days.case("routine", priority="C")
    days.run(-7)
    days.case("pressing", priority="A", earliest_date=-25)
    days.run(-6, "--from-scratch")
    assert days.changes() == {"routine": "dropped", "pressing": "added"}
    assert "nothing has changed" in days.run(-6, "--from-scratch")


def test_nobody_is_admitted_yesterday_and_the_night_gives_notice(days):
    days.sessions(late=10)
    days.case("kept")
    days.run(-7)
    days.case("prepared", preop_days=2, stay_days=1)
    days.sessions(tomorrow=0)
    days.run(-1)
    days.case("new", priority="C")
    days.night(-1)
    assert days.live() == {"kept": "late"}
    days.sessions(soon=1)
    days.night(-1)
    assert days.live() == {"kept": "late", "new": "soon"}
    days.update("sessions", "late", date=0)
    days.night(-1)
    assert days.story("kept") == [("late", "cancelled")]


@pytest.mark.parametrize("logged", [True, False])
def test_a_case_id_that_is_used_again_is_a_second_episode(days, logged):
    days.sessions(march=0, june=99)
    days.case("again")
    days.run(-7)
    if logged:
        days.insert("theatre_log", case_id="again", date=0)
    days.update("waiting_list", "again", earliest_date=60)
    days.run(91, start=98)
    assert days.story("again", "episode, session_id, status") == [(1, "march", "done"), (2, "june", "booked")]
    assert not days.matters()


def test_an_operated_patient_who_stays_listed_is_reported_and_a_late_log_undoes_the_rebooking(days):
    days.sessions(120, monday=0)
    days.case("logged", "late")
    days.run(-7)
    days.sessions(120, friday=4)
    days.insert("theatre_log", case_id="logged", date=0)
    days.night(1)
    assert days.live() == {"late": "friday"}
    assert days.matters() == {("already operated", "logged"), ("unconfirmed", "late")}
    assert "theatre log has as done" in days.table("rejected")["logged"]["reason"]

    days.insert("theatre_log", case_id="late", date=0)
    days.night(2)
    assert days.story("late") == [("monday", "done"), ("friday", "withdrawn")]
    history = "SELECT status FROM theatreplan.booking_history WHERE case_id = 'late' AND date = :day ORDER BY line"
    assert days.sql(history, day=day(0)) == [("booked",), ("cancelled",), ("done",)]


def test_one_persons_cases_share_no_day_across_horizons(days):
    days.sessions(friday=11, monday=14, thursday=17)
    days.case("hip", patient_id="p", stay_days=5)
    days.run(-7)
    days.case("ear", patient_id="p")
    days.run(7, start=14)
    assert days.live() == {"hip": "friday", "ear": "thursday"}

    days.update("sessions", "friday", date=13)
    days.update("waiting_list", "ear", pinned_session="monday")
    days.night(8)
    assert "booked for something else then" in days.story("hip", "why")[0][0]
