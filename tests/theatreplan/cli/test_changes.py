"""What `replan` tells the patients, the calendars and the booking office."""

import re

import pytest
from icalendar import Calendar

from tests.support.snapshots import SESSIONS, cases_table, read_csv

CASES = ("ear,ENT,60,1,ward,A,2026-12-17,{},ZQXNAME,=1+1", "bladder,Urology,60,1,ward,A,2026-12-17,{},Bo,0123")


@pytest.fixture
def plan(cli, snapshot, tmp_path):
    def run(out, previous=None, *, sessions=SESSIONS, preop=(0, 0), today="2027-01-04"):
        rows = (row.format(days) for row, days in zip(CASES, preop, strict=True))
        waiting_list = cases_table(*rows, more=",preop_days,name,phone")
        folder = snapshot('[outputs]\ncarry = ["name", "phone"]', waiting_list=waiting_list, sessions=sessions)
        command = ("replan", folder, tmp_path / previous, "--today", today) if previous else ("schedule", folder)
        outcome = cli(*command, "--out", tmp_path / out)
        assert outcome.status == 0, outcome.text
        assert "ZQXNAME" not in outcome.text
        return tmp_path / out

    return run


def read_changes(folder):
    return {row["case_id"]: row for row in read_csv(folder / "changes.csv")}


def read_events(folder):
    calendar = Calendar.from_ical((folder / "sessions.ics").read_bytes())
    return {
        event["uid"]: (event.decoded("dtstart").day, event["sequence"], event.get("status"))
        for event in calendar.walk("VEVENT")
    }


def test_another_day_and_an_earlier_admission_are_changes(plan):
    plan("one")
    rows = read_changes(plan("two", "one/schedule.csv", sessions=SESSIONS.replace("01-11", "01-12"), preop=(0, 1)))
    assert [rows["ear"][name] for name in ("action", "old_date", "new_date")] == ["moved", "2027-01-11", "2027-01-12"]
    assert (rows["bladder"]["action"], rows["bladder"]["new_admission"]) == ("retimed", "2027-01-13")


def test_an_admission_cannot_move_into_the_past(plan):
    plan("one")
    rows = read_changes(plan("two", "one/schedule.csv", preop=(2, 0), today="2027-01-10"))
    assert list(rows) == ["ear"]
    assert rows["ear"]["action"] == "dropped"
    assert "too soon" in rows["ear"]["why"]


@pytest.mark.parametrize("as_saved", [r"\3/\2/\1", r"\2/\3/\1", "####"])
def test_dates_that_excel_has_rewritten_are_no_changes(plan, tmp_path, as_saved):
    text = (plan("one") / "schedule.csv").read_text("utf-8-sig")
    (tmp_path / "saved.csv").write_text(re.sub(r"(\d{4})-(\d\d)-(\d\d)", as_saved, text))
    assert read_changes(plan("two", "saved.csv")) == {}


def test_a_replans_calendar_updates_the_last_one(plan):
    first = plan("one")
    assert list(read_events(first).values()) == [(11, 0, None), (14, 0, None)]
    only_monday = SESSIONS[: SESSIONS.index("thu")]
    second = plan("two", "one/schedule.csv", sessions=only_monday)
    third = plan("three", "two/schedule.csv", sessions=only_monday.replace("08:00", "09:00"))
    assert read_events(first).keys() == read_events(second).keys() == read_events(third).keys()
    assert list(read_events(second).values()) == [(11, 0, None), (14, 1, "CANCELLED")]
    assert list(read_events(third).values()) == [(11, 1, None), (14, 1, "CANCELLED")]

    (first / "sessions.ics").write_text("damaged")
    without_previous = read_events(plan("four", "one/schedule.csv", sessions=only_monday))
    assert without_previous.keys() == read_events(third).keys()
    assert list(without_previous.values()) == [(11, 1, None), (14, 1, "CANCELLED")]


def test_carried_columns_reach_the_offices_lists_as_text_and_no_other_file(plan):
    plan("one")
    folder = plan("two", "one/schedule.csv", sessions=SESSIONS.replace("01-11", "01-12"))
    assert (read_changes(folder)["ear"]["name"], read_changes(folder)["ear"]["phone"]) == ("ZQXNAME", "'=1+1")
    holding = {path.name for path in folder.iterdir() if b"ZQXNAME" in path.read_bytes()} - {"schedule.xlsx"}
    assert holding == {"schedule.csv", "changes.csv", "report.html"}
