"""A nightly replan that would disturb many patients waits for a person."""

import pytest

from tests.support.days import day
from theatreplan.service.context import open_service
from theatreplan.service.schedule_job import runner

CASES = [f"ZQX{number}" for number in range(8)]


@pytest.fixture
def published(days, monkeypatch):
    monkeypatch.setenv("THEATREPLAN_ALERT_TO", "engineers@example.org")
    days.add_sessions(240, a=1, b=3)
    days.add_cases(*CASES, stay_days=1)
    days.add_cases(*(f"eye{number}" for number in range(5, 12)), specialty="Eyes", priority="C")
    days.run(-7)
    days.take_mail()
    return days


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        ("DELETE FROM hospital.waiting_list WHERE specialty = 'ENT'", "8 patients: the case has left the waiting list"),
        ("UPDATE hospital.waiting_list SET expected_minutes = 240", "the case has changed in expected_minutes"),
        ("UPDATE hospital.sessions SET date = date + 1", "the session has changed in date"),
        ("UPDATE hospital.sessions SET start_time = '07:00'", "the session has changed in start_time"),
        ("UPDATE hospital.bed_capacity SET beds = 1", "6 patients: the wards have fewer free beds"),
        (
            "INSERT INTO hospital.theatre_log (case_id, date) SELECT case_id, '2027-02-22' FROM theatreplan.bookings",
            "the theatre log has the case as done",
        ),
    ],
)
def test_a_slip_is_held_with_its_cause(published, mail_server, slip, cause):
    before = published.published()
    published.sql(slip)
    assert "is held" in published.run_nightly(-6, status=2)
    assert published.published() == published.read_bookings() == before
    assert [message["To"] for message in mail_server.messages] == ["engineers@example.org"]
    [mail] = published.take_mail()
    assert cause in mail
    assert "ZQX" not in mail


def test_the_engineers_are_reminded_each_day_until_a_person_accepts(published):
    published.set_beds("ward", 1)
    for today in (-6, -6, -5):
        published.run_nightly(today, status=2)
    assert len(published.take_mail()) == 2
    published.run(-5, "--accept-changes", start=None)
    assert len(published.read_bookings()) == 2
    statuses = published.sql("SELECT status FROM theatreplan.run_overview ORDER BY run_id")
    assert [status for (status,) in statuses] == ["published", "held", "held", "held", "published"]


def test_a_slip_that_is_fixed_leaves_no_trace_though_the_next_horizon_was_planned_meanwhile(published):
    before = published.read_bookings()
    published.remove_cases(*CASES)
    published.add_sessions(next=15, last=16)
    published.add_cases("other", earliest_date=14)
    published.run(-6, start=14)
    published.run_nightly(-6, status=2)
    published.add_cases(*CASES, stay_days=1)
    published.run_nightly(-5)
    assert published.published() == before
    assert published.sql("SELECT DISTINCT status FROM theatreplan.booking_history") == [("booked",)]


@pytest.mark.parametrize("limit", ["max_changed = 6", "max_changed_share = 0.75"])
def test_a_replan_is_held_only_if_it_exceeds_both_limits(published, limit):
    published.configure(f"[service]\n{limit}\n")
    published.set_beds("ward", 1)
    published.run_nightly(-6)
    assert len(published.read_bookings()) == 2


def test_a_run_by_hand_publishes_with_a_warning(published):
    published.set_beds("ward", 1)
    assert "the replan cancels 6 and moves 0" in " ".join(published.run(-6).split())
    assert len(published.read_bookings()) == 2


def test_the_timetables_run_of_a_horizon_that_was_published_by_hand_is_held(published):
    published.set_beds("ward", 1)
    with open_service() as service:
        run = runner.run_all(service, runner.Request(start=day(0), today=day(-6), triggered_by="test", scheduled=True))
    assert run.status == "held"
    assert len(published.read_bookings()) == 8
    [mail] = published.take_mail()
    assert "--accept-changes" in mail


def test_the_days_operations_do_not_count(published):
    published.remove_cases(*CASES)
    published.run_nightly(3)
    assert set(published.sql("SELECT date, status FROM theatreplan.bookings")) == {(day(1), "done"), (day(3), "done")}
