import json
import re
from datetime import UTC, datetime
from pathlib import Path

import pytest
from icalendar import Calendar
from openpyxl import load_workbook

from tests.support.snapshots import SESSIONS, WAITING_LIST, beds_table, cases_table, read_csv
from theatreplan.outputs.schedule import files
from theatreplan.plan.summary import Overflow, PatientCounts, Summary

EVERY_DAY = "session_id,date,minutes,specialty\n" + "".join(f"d{day},2027-01-{day},240,ENT\n" for day in range(11, 16))
ALL = "[targets]\ndue_dates = 0\nor_use = 1\nbed_use = 1\n"


@pytest.fixture
def scheduled(cli, snapshot, tmp_path):
    """Run `schedule`, and return the rows of schedule.csv by case id."""

    def run(settings=ALL, **tables):
        outcome = cli("schedule", snapshot(settings, **tables), "--out", tmp_path / "out")
        assert outcome.status == 0, outcome.text
        return {row["case_id"]: row for row in read_csv(tmp_path / "out/schedule.csv")}

    return run


def read_summary(tmp_path):
    return json.loads((tmp_path / "out/summary.json").read_text())


def cases_with_stays(*stays):
    return cases_table(*(f"c{index},ENT,60,{stay},ward,A,2026-12-17" for index, stay in enumerate(stays)))


def test_every_row_is_in_exactly_one_file_with_its_reason(scheduled, tmp_path):
    more = "long,ENT,,300,1,ward,A,2026-12-17\nlost,Eyes,,30,1,ward,A,2026-12-17\nbad,ENT,,-1,1,ward,A,2026-12-17\n"
    rows = scheduled(waiting_list=WAITING_LIST + more)
    assert set(rows) == {"007", "7", "8"}
    assert [rows["7"][column] for column in ("start_time", "admission_date", "discharge_date")] == [
        "09:30",
        "2027-01-11",
        "2027-01-12",
    ]
    assert {row["case_id"]: row["reason"] for row in read_csv(tmp_path / "out/unscheduled.csv")} == {
        "long": "too long",
        "lost": "no session",
    }
    assert [(row["row"], row["column"]) for row in read_csv(tmp_path / "out/rejected.csv")] == [
        ("7", "expected_minutes")
    ]
    summary = read_summary(tmp_path)
    assert (summary["status"], summary["rows"]["read"]) == ("optimal", 6)
    assert (
        summary["goals"]["surgeries"].items() >= {"value": 3, "target": 240, "met": False, "out_of_reach": True}.items()
    )


def test_the_summary_has_the_declared_keys_in_order(scheduled, tmp_path):
    scheduled()
    summary = read_summary(tmp_path)
    only_in_some_plans = {"claimed", "changes", "removed_sessions", "attention"}
    assert list(summary) == [key for key in Summary.__annotations__ if key not in only_in_some_plans]
    assert list(summary["patients"]) == list(PatientCounts.__annotations__)
    assert list(summary["overflow"]["ward"]) == list(Overflow.__annotations__)


def test_a_traded_target_and_an_impossible_one_are_explained_differently(scheduled, tmp_path):
    table = cases_table("due,ENT,240,0,,A,2026-12-17", "x,ENT,90,0,,C,2027-01-01", "y,ENT,120,0,,C,2027-01-01")
    scheduled("[targets]\nsurgeries = 2", waiting_list=table)
    page = (tmp_path / "out/report.html").read_text()
    assert "Traded against the other goals. On its own it could reach 2 at best" in page
    assert "Out of reach" in page


def test_nobody_is_admitted_while_both_beds_are_occupied(scheduled):
    rows = scheduled(
        waiting_list=cases_with_stays(1, 1, 2), sessions=EVERY_DAY, beds=beds_table((2,) * 7, (2, 2, 0, 0, 0, 0, 0))
    )
    assert len(rows) == 3
    assert min(row["date"] for row in rows.values()) >= "2027-01-13"


def test_a_census_above_capacity_warns_and_blocks_only_that_day(scheduled, tmp_path):
    rows = scheduled(
        waiting_list=cases_with_stays(1, 1), sessions=EVERY_DAY, beds=beds_table((17,) * 7, (26, 0, 0, 0, 0, 0, 0))
    )
    assert len(rows) == 2
    assert "d11" not in {row["session_id"] for row in rows.values()}
    assert "more patients than beds on 2027-01-11" in read_summary(tmp_path)["warnings"][0]


def test_a_stay_does_not_run_into_a_weekend_closure(scheduled):
    thursday = "session_id,date,minutes,specialty\nthu,2027-01-14,240,ENT\n"
    assert set(
        scheduled(waiting_list=cases_with_stays(3, 2), sessions=thursday, beds=beds_table((5, 5, 5, 5, 5, 0, 0)))
    ) == {"c1"}


def test_stays_of_0_1_and_3_days_take_4_bed_days(scheduled, tmp_path):
    assert (
        len(
            scheduled(
                ALL + "[model]\nbed_utilisation = 0", waiting_list=cases_with_stays(0, 1, 3), beds=beds_table((10,) * 7)
            )
        )
        == 3
    )
    assert read_summary(tmp_path)["goals"]["bed_use"]["value"] == pytest.approx(4 / 70)


def test_an_empty_list_gives_an_empty_schedule_that_says_so(scheduled, tmp_path):
    assert scheduled(waiting_list=cases_table()) == {}
    assert "The waiting list was empty" in (tmp_path / "out/report.html").read_text()


def test_without_beds_the_outputs_say_that_the_goal_is_off(scheduled, tmp_path):
    assert len(scheduled(beds=None)) == 3
    assert read_summary(tmp_path)["goals"]["bed_use"]["off"]
    assert "the bed goal is off" in (tmp_path / "out/report.html").read_text()


def test_a_session_through_midnight(scheduled, tmp_path):
    rows = scheduled(ALL + '[service]\ntime_zone = "Europe/Rome"', sessions=SESSIONS.replace("08:00", "22:00"))
    assert [rows["7"][column] for column in ("date", "start_time", "end_time")] == ["2027-01-11", "23:30", "01:00"]
    calendar = (tmp_path / "out/sessions.ics").read_text()
    assert Calendar.from_ical(calendar).events[0].end == datetime(2027, 1, 12, 1, tzinfo=UTC)
    assert "Tonsillectomy" not in calendar


def test_pins_that_overfill_a_session_are_named(cli, snapshot, tmp_path):
    table = cases_table("a,ENT,300,0,,A,2026-12-17,mon", "b,ENT,300,0,,A,2026-12-17,mon", more=",pinned_session")
    folder = snapshot(waiting_list=table, sessions=SESSIONS.replace("240", "480"))
    for outcome in (cli("schedule", folder, "--out", tmp_path / "out"), cli("validate", folder)):
        assert outcome.status == 2
        assert "session_capacity: session mon has 480 minutes, and 600 are booked (cases a, b)" in outcome.text
    assert not (tmp_path / "out").exists()


def test_users_text_stays_text(scheduled, tmp_path):
    rows = scheduled(waiting_list=WAITING_LIST.replace("Tonsillectomy", "=SUM(A1)").replace("Cystoscopy", "<b>x</b>"))
    assert rows["007"]["procedure"] == "'=SUM(A1)"
    cells = {
        cell.value: cell.data_type for row in load_workbook(tmp_path / "out/schedule.xlsx")["schedule"] for cell in row
    }
    assert cells["=SUM(A1)"] == cells["007"] == "s"
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;b&gt;x&lt;/b&gt;" in page
    assert not re.search(r"<b>x|<script|https?://", page)


def test_printed_model_gives_its_claim_beside_the_real_values(cli, snapshot, tmp_path):
    table = cases_table("due,ENT,300,0,,A,2026-12-17", "not-due,ENT,60,0,,A,2027-01-10")
    assert cli("schedule", snapshot(waiting_list=table), "--out", tmp_path / "out", "--model", "printed").status == 0
    summary = read_summary(tmp_path)
    assert summary["claimed"]["goals"]["due_dates"]["met"] is True
    assert summary["goals"]["due_dates"]["met"] is False


@pytest.mark.parametrize("fails_at", ["writing", *range(0, 16, 5)])
def test_an_interrupted_run_leaves_the_old_files_whole(cli, snapshot, scheduled, tmp_path, monkeypatch, fails_at):
    scheduled()
    (tmp_path / "out/mine.txt").write_text("kept")
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    moves = iter(range(99))
    real = Path.replace

    def interrupt(*_):
        raise KeyboardInterrupt

    if fails_at == "writing":
        monkeypatch.setattr(files, "render_schedule_report", interrupt)
    monkeypatch.setattr(
        Path, "replace", lambda self, target: interrupt() if next(moves) == fails_at else real(self, target)
    )
    assert cli("schedule", snapshot(waiting_list=cases_with_stays(1)), "--out", tmp_path / "out").status == 130
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_bad_arguments_exit_2(cli, snapshot, tmp_path):
    (tmp_path / "file").touch()
    assert cli("schedule", tmp_path / "nowhere", "--out", tmp_path).status == 2
    assert cli("schedule", snapshot(), "--out", tmp_path / "file/out").status == 2
    assert cli("schedule", snapshot(), "--out", tmp_path, "--time-limit", "nan").status == 2
