"""What the commands do for protected patients, and what they say of those who will be late."""

import json

import pytest

from tests.support.snapshots import cases_table, read_csv

HEADER = "session_id,date,room,start_time,minutes,specialty\n"
MONDAY, THURSDAY = "mon,2027-01-11,OR1,08:00,60,ENT\n", "thu,2027-01-14,OR1,08:00,60,ENT\n"


def row(case_id, priority, due_date, pin="", minutes=60):
    return f"{case_id},ENT,{minutes},0,,{priority},2026-01-05,{due_date},{pin}"


@pytest.fixture
def plan(cli, snapshot, tmp_path):
    """Run `schedule`, or `replan` from an earlier folder. Return the output folder and what was printed."""

    def run(out, rows, sessions, previous=None, *options):
        waiting_list = cases_table(*rows, more=",due_date,pinned_session")
        folder = snapshot(waiting_list=waiting_list, sessions=HEADER + sessions)
        command = ("replan", folder, previous / "schedule.csv") if previous else ("schedule", folder)
        outcome = cli(*command, "--out", tmp_path / out, *options)
        assert outcome.status == 0, outcome.text
        return tmp_path / out, outcome.text

    return run


def read_bookings(folder):
    return {booking["case_id"]: booking["session_id"] for booking in read_csv(folder / "schedule.csv")}


def read_summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_a_pinned_patient_whose_session_is_gone_is_rebooked_first_and_stays_booked(plan):
    rows = [row("pinned", "C", "2027-03-01", pin="mon"), row("overdue", "C", "2026-06-01")]
    first, _ = plan("first", rows, MONDAY + THURSDAY)
    assert read_bookings(first) == {"pinned": "mon", "overdue": "thu"}

    other_session = THURSDAY.replace("thu,", "new,")
    second, printed = plan("second", rows, other_session, first)
    assert read_bookings(second) == {"pinned": "new"}
    assert "pins to a session that is closed or has been removed are cleared: row 2" in printed
    assert read_bookings(plan("third", rows, other_session, second)[0]) == {"pinned": "new"}


def test_a_pinned_patient_who_cannot_be_rebooked_counts_in_the_headline(plan):
    rows = [row("pinned", "A", "2027-01-12", pin="mon")]
    first, _ = plan("first", rows, MONDAY)
    second, _ = plan("second", rows, THURSDAY.replace("ENT", "Eyes"), first)
    assert read_summary(second)["patients"]["left_overdue"] == 1
    assert read_summary(second)["rows"]["rejected"] == 0


def test_free_time_goes_to_a_newly_listed_protected_patient_and_not_to_one_who_was_left_to_wait(plan):
    old = [row("older", "C", "2026-05-01"), row("old", "C", "2026-06-01"), row("known", "A", "2027-01-24")]
    first, _ = plan("first", old, MONDAY)
    assert read_bookings(plan("known", old, MONDAY + THURSDAY, first)[0])["old"] == "thu"
    assert (
        read_bookings(plan("new", [*old, row("new", "A", "2027-02-03")], MONDAY + THURSDAY, first)[0])["new"] == "thu"
    )


def test_the_terminal_the_report_and_the_summary_open_with_those_who_will_be_late(plan):
    rows = [row("ZQXLATE", "A", "2027-01-02"), row("ZQXOUT", "A", "2027-01-13"), row("routine", "C", "2026-06-01")]
    out, printed = plan("out", rows, MONDAY)

    assert printed.splitlines()[:4] == [
        "2 protected patients will be late. Class A: 1 due and not booked, 1 booked late.",
        "ENT: 1 patient needs more theatre time, 60 minutes in all.",
        "Already overdue, and booked on the earliest possible day: 1 patient.",
        "Protected patients alone fill ENT, so its routine patients keep waiting: 0 booked, 1 not booked.",
    ]
    assert printed.index("ZQXOUT") < printed.index("ZQXLATE") < printed.index("Booked on time")
    report = (out / "report.html").read_text()
    assert report.index("ZQXOUT") < report.index("ZQXLATE") < report.index("Booked on time")
    assert "it needs 60 minutes of extra ENT time by Wed 13 Jan" in read_csv(out / "breaches.csv")[0]["remedy"]
    assert read_summary(out)["breaches"] == {"A": {"booked_late": 1, "left_overdue": 1}}
    assert "ZQX" not in (out / "summary.json").read_text()


def test_no_protected_patient_who_is_due_and_not_booked_is_folded_away_in_the_report(plan):
    out, _ = plan("out", [row(f"ZQX{number}", "A", "2027-01-02") for number in range(9)], MONDAY)
    in_view = (out / "report.html").read_text().partition("<details>")[0]
    assert in_view.count("<b>ZQX") == 8


def test_the_preset_paper_reports_the_breaches_that_it_causes(plan):
    rows = [row("cancer", "A", "2026-11-02"), row("routine", "B", "2027-01-13")]
    out, _ = plan("out", rows, MONDAY, None, "--policy", "paper")
    assert read_summary(out)["breaches"] == {"A": {"booked_late": 0, "left_overdue": 1}}
    assert read_csv(out / "breaches.csv")[0]["remedy"].endswith("That would displace routine.")


@pytest.mark.parametrize(("sessions", "kind"), [(MONDAY, "urgent"), (MONDAY + THURSDAY, "protected late")])
def test_a_replan_says_whose_place_would_be_in_time_and_moves_nobody(plan, sessions, kind):
    routine = row("routine", "C", "2026-06-01")
    first, _ = plan("first", [routine], MONDAY)
    second, _ = plan("second", [routine, row("cancer", "A", "2027-01-12")], sessions, first)
    assert read_bookings(second)["routine"] == "mon"
    [item] = read_csv(second / "attention.csv")
    assert (item["kind"], item["case_id"], item["displaces"]) == (kind, "cancer", "routine")
