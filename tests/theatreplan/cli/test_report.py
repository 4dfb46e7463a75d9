"""The booking office's report: what it calls overdue, whom it lists, and what stays in view."""

import json
import re
from datetime import date, timedelta

import pytest

from tests.support.snapshots import beds_table, cases_table, read_csv
from theatreplan.outputs.emails.messages import build_schedule_email

START = date(2027, 1, 11)
DUE_DAYS = {f"eye{number}": day for number, day in enumerate([*range(-3, 8), *range(-20, -3)])}
"""Cases of a specialty without a session. All but the one of day 7 are due, and 20 are overdue."""
BACKLOG = cases_table(
    *(f"{name},Eyes,60,0,,C,2026-10-01,{START + timedelta(days=day)}" for name, day in DUE_DAYS.items()),
    "longest,Eyes,60,0,,C,2026-01-01,2027-06-01",
    "booked,ENT,60,1,ward,A,2026-12-17,2027-01-16",
    more=",due_date",
)


@pytest.fixture
def report(cli, snapshot, tmp_path):
    def write(**tables):
        outcome = cli("schedule", snapshot(**tables), "--out", tmp_path / "out")
        assert outcome.status == 0, outcome.text
        return (tmp_path / "out/report.html").read_text("utf-8")

    return write


def text_of(html):
    return " ".join(re.sub(r"<[^>]+>", " ", html).split())


def between(page, start, end):
    return page.split(start, 1)[1].split(end, 1)[0]


def test_the_page_the_terminal_and_the_mail_do_not_call_the_due_overdue(cli, snapshot, tmp_path):
    terminal = cli("schedule", snapshot(waiting_list=BACKLOG), "--out", tmp_path).text
    summary = json.loads((tmp_path / "summary.json").read_text())
    page = text_of((tmp_path / "report.html").read_text("utf-8"))
    assert summary["patients"]["left_overdue"] == 27
    assert "Due, not booked: 27" in terminal
    assert "Due, not booked: 27" in build_schedule_email(summary).get_body(("plain",)).get_content()
    assert "Due, not booked 27" in page
    assert "20 already overdue on Mon 11 Jan, and 7 due from then to Sun 17 Jan" in page


def test_everyone_in_the_headline_is_listed_by_urgency_with_a_due_date(report):
    section = between(report(waiting_list=BACKLOG), 'id="waits"', 'id="longest"')
    due = sorted((day, name) for name, day in DUE_DAYS.items() if day < 7)
    expected = [(name, str(START + timedelta(days=day))) for day, name in due]
    assert re.findall(r"(eye\d+) Eyes C (\S+)", text_of(section)) == expected
    assert "7 more patients" in between(section, "<summary>", "</summary>")


def test_the_longest_wait_is_listed_though_it_is_not_due(report):
    section = between(report(waiting_list=BACKLOG), 'id="longest"', 'id="lists"')
    assert re.findall(r"(\w+) Eyes C", text_of(section))[0] == "longest"
    assert 'href="unscheduled.csv"' in section


def test_an_overdue_patient_left_out_for_a_target_is_booked_by_doing_what_the_page_says(cli, snapshot, tmp_path):
    rows = [f"{name},ENT,30,1,ward,C,2026-10-10," for name in "abcd"]
    settings = "[weights]\ndue_dates = 0.01\nbed_use = 10\nor_use = 0.01\nsurgeries = 0.01\n"
    settings += "[risk]\ncancellation_cost = 0\n"  # otherwise the risk, and no target, says how full a ward may be
    beds = beds_table((10,) * 7, (7,) * 7)

    def write_list():
        return snapshot(settings, waiting_list=cases_table(*rows, more=",pinned_session"), beds=beds)

    cli("schedule", write_list(), "--out", tmp_path / "first")
    left = read_csv(tmp_path / "first/unscheduled.csv")[0]
    page = text_of((tmp_path / "first/report.html").read_text("utf-8"))
    assert int(left["days_overdue"]) > 0
    assert "an overdue routine patient can be left out to keep a session or a ward from being too full" in page
    assert "fit in session mon, but fill the beds past the planned fullness. To book it all the same, set its" in page

    rows["abcd".index(left["case_id"])] += "mon"
    cli("replan", write_list(), tmp_path / "first/schedule.csv", "--out", tmp_path / "second")
    changes = read_csv(tmp_path / "second/changes.csv")
    assert [(change["case_id"], change["action"]) for change in changes] == [(left["case_id"], "added")]


def test_a_patients_row_and_the_repeating_head_of_its_session_have_the_date(report):
    session = between(report(), 'id="s1"', "</table>")
    head, rows = session.split("</thead>")
    assert "Thu 14 Jan, OR1, Urology" in text_of(head.split("<thead>")[1])
    assert text_of(rows).startswith("Thu 14 Jan, 08:00 8 ")


def test_every_table_has_its_column_names_in_a_head_that_a_printer_repeats(cli, snapshot, report, tmp_path):
    report()
    later = snapshot(waiting_list=BACKLOG + "bad,ENT,soon,0,,A,2026-12-17,\n")
    cli("replan", later, tmp_path / "out/schedule.csv", "--out", tmp_path / "new")
    page = (tmp_path / "new/report.html").read_text("utf-8")
    heads = [text_of(head) for head in re.findall(r"<thead>(.*?)</thead>", page, re.DOTALL)]
    assert {"Case Change From To Why", "Row Case Found What is wrong"} <= set(heads)
    assert len(heads) == page.count("<table")


@pytest.mark.parametrize(
    ("beds", "census", "words"),
    [
        ((9, 9, 4, 9, 9, 0, 0), (0, 5, 3, 0, 0, 0, 0), "Fullest on Wed 13 Jan, with 3 of 4 beds in use."),
        (
            (4,) * 7,
            (0, 2, 2, 2, 0, 0, 0),
            "Fullest on Tue 12 Jan, with 2 of 4 beds in use, and as full on 2 other days.",
        ),
    ],
)
def test_a_bed_chart_names_the_day_with_the_greatest_share_in_use(report, beds, census, words):
    page = report(waiting_list=cases_table("a,ENT,60,0,,A,2026-12-17"), beds=beds_table(beds, census))
    assert words in text_of(page)


def test_a_unit_that_stays_empty_has_no_fullest_day(report):
    assert "Fullest" not in report(waiting_list=cases_table("a,ENT,60,0,,A,2026-12-17"))


def test_the_page_gives_theatre_use_in_points_from_the_planned_fullness(report):
    sessions = "session_id,date,minutes,specialty\nmon,2027-01-11,240,ENT\n"
    page = text_of(report(waiting_list=cases_table("a,ENT,180,0,,A,2026-12-17"), sessions=sessions))
    assert "Sessions are booked, on average, 10.0 points from the planned 85%. The target is at most 10 points." in page


def test_the_mail_gives_no_value_or_target_for_a_goal_that_is_off(cli, snapshot, tmp_path):
    cli("schedule", snapshot(beds=None), "--out", tmp_path)
    email = build_schedule_email(json.loads((tmp_path / "summary.json").read_text()))
    lines = [line.strip() for line in email.get_body(("plain",)).get_content().splitlines()]
    assert "- Bed use: off. There are no open beds to measure." in lines
