"""A hospital's own rules, through the commands."""

import pytest

from tests.support.snapshots import beds_table, cases_table, read_csv
from theatreplan.outputs.common.spreadsheets import Rows, write_csv

SESSIONS = """\
session_id,date,site,room,start_time,end_time,break_start,break_minutes,specialty,surgeon,offers,max_cases
mon,2027-01-11,North,T1,08:30,17:00,12:30,30,ENT,Li; Roy,robot,4
thu,2027-01-14,South,T1,08:30,12:30,,,ENT,,,
"""
CASES = (
    "long,ENT,270,2,closed; ward,A,2026-12-01,Li; Roy,robot,first,",
    "next,ENT,60,0,,A,2026-12-01,Roy,north,,",
    "end,ENT,60,0,,A,2026-12-01,,north,last,",
    "dated,ENT,60,0,,C,2027-01-01,,,,2027-01-14",
)
COLUMNS = ",surgeon,needs,list_position,booked_date"
BEDS = beds_table() + "".join(f"closed,2027-01-{day},0,0\n" for day in range(11, 18))


@pytest.fixture
def folder(snapshot):
    return snapshot(sessions=SESSIONS, waiting_list=cases_table(*CASES, more=COLUMNS), beds=BEDS)


@pytest.fixture
def rows(cli, folder, tmp_path):
    """Schedule the folder, and return the rows of schedule.csv by case id."""
    assert cli("schedule", folder, "--out", tmp_path / "out").status == 0
    return {row["case_id"]: row for row in read_csv(tmp_path / "out/schedule.csv")}


def test_the_schedule_keeps_every_rule_and_its_page_shows_them(rows, tmp_path):
    assert [(row["site"], row["start_time"], row["bed_unit"]) for row in rows.values()] == [
        ("North", "08:30", "ward"),
        ("North", "13:30", ""),
        ("North", "14:30", ""),
        ("South", "08:30", ""),
    ]
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert [words for words in ("T1 (North)", "30-minute break at 13:00", "must be last") if words not in page] == []


def test_check_names_each_rule_that_an_edit_breaks(cli, folder, rows, tmp_path):
    edits = {
        "session_break": ("next", {"start_time": "13:00"}),
        "list_position": ("next", {"start_time": "15:30"}),
        "bed_capacity": ("long", {"bed_unit": "Closed"}),
        "needs": ("next", {"session_id": "thu", "session_key": "id:thu", "start_time": "09:30"}),
        "booked_date": ("dated", {"session_id": "mon", "session_key": "id:mon", "start_time": ""}),
    }
    assert cli("check", folder, tmp_path / "out/schedule.csv").status == 0
    for rule, (case_id, cells) in edits.items():
        edited = rows | {case_id: rows[case_id] | cells}
        write_csv(tmp_path / "edited.csv", Rows(list(rows["long"]), [list(row.values()) for row in edited.values()]))
        outcome = cli("check", folder, tmp_path / "edited.csv")
        assert (outcome.status, rule in outcome.text) == (1, True), outcome.text


def test_a_replan_changes_nothing_until_a_booked_date_does(cli, folder, rows, tmp_path):
    def replan():
        arguments = (folder, tmp_path / "out/schedule.csv", "--out", tmp_path / "new", "--today", "2027-01-04")
        assert cli("replan", *arguments).status == 0
        return [(row["case_id"], row["action"], row["why"]) for row in read_csv(tmp_path / "new/changes.csv")]

    assert replan() == []
    later = (*CASES[:3], CASES[3].replace("2027-01-14", "2027-02-01"))
    (folder / "waiting_list.csv").write_text(cases_table(*later, more=COLUMNS))
    assert replan() == [("dated", "dropped", "Its booked_date is 2027-02-01.")]
