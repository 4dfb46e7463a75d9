"""Doubt keeps a promise, and whatever needs a person reaches them once."""

import pytest

from tests.support.days import day


@pytest.fixture
def full(days):
    days.sessions(a=3, b=4)
    days.case("heavy", priority="A", earliest_date=-20, stay_days=1)
    days.case("light", priority="C", stay_days=1)
    days.run(-7)
    days.new_mail()
    return days


def test_a_night_with_nothing_to_say_is_silent_and_an_urgent_case_is_told_once(full, mail_server, monkeypatch):
    monkeypatch.setenv("THEATREPLAN_OFFICE_TO", "office@example.org")
    full.case("routine", priority="C", earliest_date=-6)
    assert "nothing has changed" in full.night(-6)
    assert not mail_server.messages

    full.case("ZQXURGENT", priority="A", earliest_date=-5, due_date=6)
    assert "nothing has changed" not in full.night(-5)
    assert "nothing has changed" in full.night(-4)
    assert [it["To"] for it in mail_server.messages] == ["office@example.org"]
    [mail] = full.new_mail()
    assert "1 urgent case without a place. Making room would displace 1 booked patient" in mail
    assert ("ZQXURGENT" in mail, full.table("attention")["ZQXURGENT"]["displaces"]) == (False, "light")
    assert "would displace light" in (full.folder() / "report.html").read_text()

    full.update("waiting_list", "ZQXURGENT", pinned_session=full.live()["light"])
    full.night(-3)
    assert (set(full.live()), full.matters()) == ({"heavy", "ZQXURGENT"}, {("cancelled", "light")})
    assert mail_server.messages[-1]["Subject"].endswith(": 2 patients to phone and 1 new matter")


@pytest.mark.parametrize("typo", [{"priority": "Z"}, {"case_id": None}])
def test_a_booking_outlasts_a_typo_and_the_row_is_told_once(full, typo):
    before = full.live()
    full.case("eager", priority="A", earliest_date=-6)
    full.update("waiting_list", "light", **typo)
    full.night(-6)
    full.case("a-row-above", specialty="Eyes", earliest_date=-5)
    full.night(-5)
    assert full.live() == full.published() == before
    [mail] = full.new_mail()
    assert ("1 waiting-list row rejected" in mail, len(full.table("rejected"))) == (True, 1)
    rows = "SELECT rows_read - scheduled - unscheduled - rejected - booked_earlier FROM theatreplan.run_overview"
    assert set(full.sql(rows)) == {(0,)}


def test_a_pinned_case_whose_session_is_removed_is_rebooked_with_a_note(days):
    days.sessions(promised=3, other=4)
    days.case("pinned", pinned_session="promised")
    days.run(-7)
    days.close("promised")
    days.case("pressing", earliest_date=-85)
    days.run(-6)
    assert "nothing has changed" in days.run(-5)
    assert (days.story("pinned"), days.table("rejected")) == ([("promised", "moved"), ("other", "booked")], {})
    assert "pins to a session that has been removed" in (days.folder() / "report.html").read_text()


def test_when_every_bed_closes_the_bookings_are_unable_to_hold_and_come_first_afterwards(
    full, mail_server, monkeypatch
):
    monkeypatch.setenv("THEATREPLAN_ALERT_TO", "engineers@example.org")
    full.update("waiting_list", "light", pinned_session=full.live()["light"])
    full.beds("ward", 0)
    full.run(-6)
    full.night(-5)
    [(status, why)] = full.story("light", "status, why")
    assert (status, "cannot be kept: unit ward has 0 free beds" in why, full.published()) == ("cancelled", True, {})
    assert [it["To"] for it in mail_server.messages] == ["board@example.org", "engineers@example.org"]

    full.beds("ward", 9)
    full.case("eager", earliest_date=-85)
    full.night(-4)
    assert set(full.live()) == {"heavy", "light"}


def test_a_pin_that_cannot_hold_stops_a_run_by_hand_but_not_the_night(full):
    before = full.live()
    full.case("too-long", expected_minutes=90, pinned_session="a", earliest_date=-6)
    assert "Pinned cases break a rule" in full.run(-6, status=2)
    full.night(-6)
    assert (full.live(), full.matters()) == (before, {("pin", "too-long")})


def test_one_horizons_failure_does_not_hold_back_the_other(full):
    full.sessions(next=15)
    full.case("one", "two", priority="C", earliest_date=-6)
    full.run(-6, start=14)
    [booked] = full.published(day(14))
    full.leaves(booked)
    full.update("sessions", "a", minutes=-1)
    full.night(-5, status=2)
    assert set(full.published(day(14))) == {"one", "two"} - {booked}


def test_a_shrunken_grid_is_accepted_once(full):
    full.sessions(**{f"next-{number}": number for number in range(14, 20)})
    full.case("one")
    full.run(-6, start=14)
    full.close(*(f"next-{number}" for number in range(15, 20)))
    assert "returned 1 rows, down from 6" in full.run(-5, start=14, status=2)
    full.run(-5, "--accept-shrink", start=14)
    full.sessions(c=5, d=6)
    full.night(-4)
    assert full.live()["one"] == "next-14"


def test_a_booking_outlasts_the_removal_of_its_class(full):
    before = full.live()
    full.sql("UPDATE hospital.waiting_list SET priority = 'A' WHERE specialty = 'Eyes'")
    full.configure("[priorities]\nA = { days = 30, weight = 3 }\n")
    full.night(-6)
    assert (full.live(), full.matters()) == (before, {("bad row", "light")})
