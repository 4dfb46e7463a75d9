"""Closures, changed settings and a full disk: what the service does on a day that is not like the others."""

import pytest

from tests.support.days import NO_CAUTION, day
from tests.support.mail_server import text_of


@pytest.mark.parametrize(
    "changed",
    [
        "[horizon]\ndays = 7\n[model]\nslot_minutes = 15",
        "[model]\nslot_minutes = 30",
        "[model]\nslot_minutes = 15\nturnover_minutes = 15",
        "[model]\nslot_minutes = 15\n[risk]\nmax_overrun = 0.01",
    ],
    ids=["days", "slot_minutes", "turnover_minutes", "max_overrun"],
)
def test_a_published_horizon_keeps_the_settings_that_shape_it(days, changed):
    days.configure(NO_CAUTION + "[model]\nslot_minutes = 15")
    days.add_sessions(90, early=1, late=10)
    days.add_cases(*"abcd", expected_minutes=45)
    days.run(-7)
    before = days.read_bookings()
    days.configure(changed)
    assert "and keeps that" in " ".join(days.run_nightly(-6).split())
    assert days.read_bookings() == before
    assert len(before) == 4


def test_the_next_horizon_and_a_run_from_scratch_take_the_new_settings(days):
    days.configure(NO_CAUTION)
    days.add_sessions(90, now=1, next=15)
    days.add_cases(*"abcd", expected_minutes=45)
    days.run(-7)
    days.configure(NO_CAUTION + "[model]\nslot_minutes = 15")
    days.run(-6, start=14)
    assert len(days.published(day(14))) == 2
    days.run(-6, "--from-scratch")
    assert len(days.published()) == 2


def test_the_office_is_asked_about_a_booked_case_that_comes_back_under_a_new_id(days):
    days.add_sessions(only=3)
    days.add_cases("old-id", priority="C", earliest_date=-10)
    days.run(-7)
    days.update("waiting_list", "old-id", case_id="new-id")
    days.add_cases("overdue", priority="C", earliest_date=-200)
    for today in (-6, -5):
        days.run_nightly(today)
        assert "pin new-id to session only" in days.read_file("attention")["old-id"]["detail"]

    days.update("waiting_list", "new-id", pinned_session="only")
    days.run_nightly(-4)
    assert days.read_bookings() == {"new-id": "only"}
    assert ("new id", "old-id") not in days.read_action_items()


def test_if_the_files_cannot_be_written_everyone_is_told_what_is_so_and_the_next_run_writes_them(
    days, mail_server, monkeypatch
):
    monkeypatch.setenv("THEATREPLAN_OFFICE_TO", "office@example.org")
    monkeypatch.setenv("THEATREPLAN_ALERT_TO", "engineers@example.org")
    days.add_sessions(only=3)
    days.add_cases("one")
    obstacle = days.home / "reports" / str(day(0))
    obstacle.parent.mkdir()
    obstacle.touch()
    days.run(-7, status=3)
    mails = {message["To"]: " ".join(text_of(message).split()) for message in mail_server.messages}
    assert "could not be written" in mails["office@example.org"]
    assert "report.html" not in mails["office@example.org"]
    assert "Version 1 of the horizon from 2027-03-01 is published and in force" in mails["engineers@example.org"]

    obstacle.unlink()
    days.run(-7)
    assert set(days.read_file("schedule")) == {"one"}


def test_a_fortnight_without_sessions_can_be_accepted_as_empty(days):
    days.add_sessions(next=15)
    days.add_cases("one")
    assert "--accept-shrink" in days.run(-7, status=2)
    days.run(-7, "--accept-shrink")
    days.run_nightly(-6)
    assert days.sql("SELECT horizon_start, version FROM theatreplan.schedule_versions") == [(day(0), 1)]
    assert days.published() == {}

    days.add_sessions(reopened=3)
    days.run_nightly(-5)
    assert days.read_bookings() == {"one": "reopened"}


def test_when_a_published_fortnight_closes_and_that_is_accepted_the_office_is_told(days, mail_server, monkeypatch):
    monkeypatch.setenv("THEATREPLAN_OFFICE_TO", "office@example.org")
    days.configure(NO_CAUTION)
    days.add_sessions(240, a=1, b=3)
    days.add_cases(*"abcdefgh")
    days.run(-7)
    days.remove_sessions("a", "b")
    days.run_nightly(-6, status=2)
    assert len(days.read_bookings()) == 8

    days.take_mail()
    days.run(-6, "--accept-shrink", start=None)
    days.run_nightly(-5)
    assert days.sql("SELECT DISTINCT status, cancelled_by FROM theatreplan.bookings") == [("cancelled", "hospital")]
    [subject] = [message["Subject"] for message in mail_server.messages if message["To"] == "office@example.org"]
    assert subject.endswith("8 patients to phone; 8 items need action")


def test_a_pin_for_a_later_session_holds_though_the_query_returns_only_the_horizon(days):
    (days.home / "queries").mkdir()
    query = "SELECT * FROM hospital.sessions WHERE date BETWEEN :horizon_start AND :horizon_end"
    (days.home / "queries/sessions.sql").write_text(query)
    days.configure('[service]\nqueries = "queries"\n')
    days.add_sessions(120, now=3, later=17)
    days.add_cases("promised", pinned_session="later")
    days.add_cases("other")
    days.run(-7)
    assert days.read_file("rejected") == {}
    days.run(-6, start=14)
    days.run_nightly(-6)
    assert days.read_bookings() == {"other": "now", "promised": "later"}
