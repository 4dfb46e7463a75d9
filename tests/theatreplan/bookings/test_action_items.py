"""A booking is kept when the data is in doubt, and each action item is mailed once."""

import pytest

from tests.support.days import day


@pytest.fixture
def full(days):
    """Return a hospital with a published schedule in which every session is full."""
    days.add_sessions(a=3, b=4)
    days.add_cases("heavy", priority="A", earliest_date=-20, stay_days=1)
    days.add_cases("light", priority="C", stay_days=1)
    days.run(-7)
    days.take_mail()
    return days


def test_a_night_with_nothing_to_say_is_silent_and_an_urgent_case_is_reported_once(full, mail_server, monkeypatch):
    monkeypatch.setenv("THEATREPLAN_OFFICE_TO", "office@example.org")
    full.add_cases("routine", priority="C", earliest_date=-6)
    assert "nothing has changed" in full.run_nightly(-6)
    assert not mail_server.messages

    full.add_cases("ZQXURGENT", priority="A", earliest_date=-5, due_date=6)
    assert "nothing has changed" not in full.run_nightly(-5)
    assert "nothing has changed" in full.run_nightly(-4)
    assert [message["To"] for message in mail_server.messages] == ["office@example.org"]
    [mail] = full.take_mail()
    assert "1 urgent case without a place. Making room would displace 1 booked patient" in mail
    assert "ZQXURGENT" not in mail
    assert full.read_file("attention")["ZQXURGENT"]["displaces"] == "light"
    assert "would displace light" in (full.find_folder() / "report.html").read_text()

    full.update("waiting_list", "ZQXURGENT", pinned_session=full.read_bookings()["light"])
    full.run_nightly(-3)
    assert set(full.read_bookings()) == {"heavy", "ZQXURGENT"}
    assert full.read_action_items() == {("cancelled", "light")}
    assert mail_server.messages[-1]["Subject"].endswith(": 2 patients to phone; 1 item needs action")


@pytest.mark.parametrize("typo", [{"priority": "Z"}, {"case_id": None}])
def test_a_booking_survives_a_typo_and_the_row_is_reported_once(full, typo):
    before = full.read_bookings()
    full.add_cases("eager", priority="A", earliest_date=-6)
    full.update("waiting_list", "light", **typo)
    full.run_nightly(-6)
    full.add_cases("a-row-above", specialty="Eyes", earliest_date=-5)
    full.run_nightly(-5)
    assert full.read_bookings() == full.published() == before
    [mail] = full.take_mail()
    assert "1 waiting-list row rejected" in mail
    assert len(full.read_file("rejected")) == 1
    rows = "SELECT rows_read - scheduled - unscheduled - rejected - booked_earlier FROM theatreplan.run_overview"
    assert set(full.sql(rows)) == {(0,)}


def test_a_pinned_case_whose_session_is_removed_is_rebooked_with_a_note(days):
    days.add_sessions(promised=3, other=4)
    days.add_cases("pinned", pinned_session="promised")
    days.run(-7)
    days.remove_sessions("promised")
    days.add_cases("pressing", earliest_date=-85)
    days.run(-6)
    assert "nothing has changed" in days.run(-5)
    assert days.read_history("pinned") == [("promised", "moved"), ("other", "booked")]
    assert days.read_file("rejected") == {}
    assert "or has been removed are cleared" in (days.find_folder() / "report.html").read_text()


def test_when_every_bed_closes_the_bookings_are_cancelled_and_come_first_afterwards(full, mail_server, monkeypatch):
    monkeypatch.setenv("THEATREPLAN_ALERT_TO", "engineers@example.org")
    full.update("waiting_list", "light", pinned_session=full.read_bookings()["light"])
    full.set_beds("ward", 0)
    full.run(-6)
    full.run_nightly(-5)
    [(status, why)] = full.read_history("light", "status, why")
    assert status == "cancelled"
    assert "cannot be kept: unit ward has 0 free beds" in why
    assert full.published() == {}
    sent = [(message["To"].split("@")[0], message["Subject"].split()[0]) for message in mail_server.messages]
    assert sent == [("board", "Revised"), ("board", "Booking"), ("engineers", "theatreplan:")]

    full.set_beds("ward", 9)
    full.add_cases("eager", earliest_date=-85)
    full.run_nightly(-4)
    assert set(full.read_bookings()) == {"heavy", "light"}


def test_a_pin_that_does_not_fit_stops_a_run_by_hand_but_not_the_night(full):
    before = full.read_bookings()
    full.add_cases("too-long", expected_minutes=90, pinned_session="a", earliest_date=-6)
    assert "Pinned cases break a rule" in full.run(-6, status=2)
    full.run_nightly(-6)
    assert full.read_bookings() == before
    assert full.read_action_items() == {("pin", "too-long")}


def test_one_horizons_failure_does_not_hold_back_the_other(full):
    full.add_sessions(next=15)
    full.add_cases("one", "two", priority="C", earliest_date=-6)
    full.run(-6, start=14)
    [booked] = full.published(day(14))
    full.remove_cases(booked)
    full.update("sessions", "a", minutes=-1)
    full.run_nightly(-5, status=2)
    assert set(full.published(day(14))) == {"one", "two"} - {booked}


def test_a_shrunken_grid_is_accepted_once(full):
    full.add_sessions(**{f"next-{number}": number for number in range(14, 20)})
    full.add_cases("one")
    full.run(-6, start=14)
    full.remove_sessions(*(f"next-{number}" for number in range(15, 20)))
    assert "returned 1 rows, down from 6" in full.run(-5, start=14, status=2)
    full.run(-5, "--accept-shrink", start=14)
    full.add_sessions(c=5, d=6)
    full.run_nightly(-4)
    assert full.read_bookings()["one"] == "next-14"


def test_a_booking_survives_the_removal_of_its_class(full):
    before = full.read_bookings()
    full.sql("UPDATE hospital.waiting_list SET priority = 'A' WHERE specialty = 'Eyes'")
    full.configure("[priorities]\nA = { days = 30, weight = 3 }\n")
    full.run_nightly(-6)
    assert full.read_bookings() == before
    assert full.read_action_items() == {("bad row", "light")}
