"""What the service does for a protected patient who is listed after a schedule was published."""

import pytest

from tests.support.mail_server import text_of


@pytest.fixture
def published(days, monkeypatch):
    monkeypatch.setenv("THEATREPLAN_OFFICE_TO", "office@example.org")
    days.add_sessions(early=3)
    days.add_cases("routine", priority="C", earliest_date=-300)
    days.run(-7)
    days.take_mail()
    return days


def test_free_time_goes_to_a_newly_listed_protected_patient_before_the_backlog(published):
    published.add_cases("backlog", priority="C", earliest_date=-290)
    published.run_nightly(-6)
    published.add_sessions(extra=9)
    published.add_cases("cancer", priority="A", earliest_date=-5)
    published.run_nightly(-5)
    assert published.read_bookings() == {"routine": "early", "cancer": "extra"}


def test_the_office_hears_what_would_prevent_a_breach(published, mail_server):
    published.add_sessions(late=9)
    published.add_cases("ZQXCANCER", priority="A", earliest_date=-6, due_date=4)
    published.run_nightly(-6)

    assert published.read_bookings() == {"routine": "early", "ZQXCANCER": "late"}
    assert published.read_action_items() == {("protected late", "ZQXCANCER")}
    [mail] = mail_server.messages
    assert mail["To"] == "office@example.org"
    assert "1 protected patient will be late. Class A: 1 booked late." in text_of(mail)
    assert "ENT: a pin would help 1 patient" in text_of(mail)
    assert "ZQXCANCER" not in text_of(mail)

    published.update("waiting_list", "ZQXCANCER", pinned_session="early")
    published.run_nightly(-5)
    assert published.read_bookings() == {"routine": "late", "ZQXCANCER": "early"}
    assert published.read_action_items() == set()


def test_the_item_stays_open_when_a_later_horizon_books_the_patient_late(published):
    published.add_sessions(next=15, spare=16)
    published.add_cases("other", priority="C", earliest_date=-200)
    published.run(-6, start=14)
    published.add_cases("cancer", priority="A", earliest_date=-5, due_date=4)
    published.run_nightly(-5)
    assert published.read_bookings()["cancer"] in ("next", "spare")
    assert published.read_action_items() == {("urgent", "cancer")}

    published.run_nightly(-4)
    assert published.read_action_items() == {("protected late", "cancer")}
    assert published.read_file("attention")["cancer"]["displaces"] == "routine"
