"""What follows the first schedule: check, replan, explain and compare."""

import json
import re
import subprocess
import sys

import pytest

import theatreplan
from tests.support.snapshots import SESSIONS, WAITING_LIST, beds_table, cases_table, read_csv

IDS = ["00123", "123", "1E5", "NA", "1-2", "=A1", "12345678901234567"]
AS_EXCEL_SAVES_THEM = {"00123": "123", "1E5": "1.00E+05", "1-2": "02-Jan", "12345678901234567": "1.23457E+16"}


@pytest.fixture
def bookings(tmp_path):
    def write(*rows):
        (tmp_path / "bookings.csv").write_text("\n".join(["case_id,session_id", *rows]))
        return tmp_path / "bookings.csv"

    return write


def test_check_names_each_broken_rule_and_exits_1(cli, snapshot, bookings):
    assert cli("check", snapshot(), bookings("007,mon", "8,thu")).status == 0
    outcome = cli("check", snapshot(), bookings("007,thu", "8,thu", "8,thu", "9,mon"))
    assert outcome.status == 1
    assert re.findall(r"^(\w+): .*\(case (\w+)\)", outcome.text, re.MULTILINE) == [
        ("known_ids", "9"),
        ("booked_once", "8"),
        ("specialty", "007"),
    ]


def test_ids_survive_excel_on_the_way_back(cli, snapshot, tmp_path):
    folder = snapshot(waiting_list=cases_table(*(f"{case_id},ENT,30,0,,A,2026-12-17" for case_id in IDS)))
    cli("schedule", folder, "--out", tmp_path / "out")
    assert (tmp_path / "out/schedule.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    lines = (line.split(",") for line in (tmp_path / "out/schedule.csv").read_text("utf-8-sig").splitlines())
    (tmp_path / "saved.csv").write_text(
        "\n".join(";".join([AS_EXCEL_SAVES_THEM.get(first, first), *rest]) for first, *rest in lines)
    )

    for file in (tmp_path / "saved.csv", tmp_path / "out/schedule.xlsx"):
        assert "7 bookings, no broken rule" in cli("check", folder, file).text
        assert cli("replan", folder, file, "--out", tmp_path / "new").status == 0
        assert read_csv(tmp_path / "new/changes.csv") == []


def test_an_id_typed_over_an_old_key_wins_and_an_unclear_one_is_refused(cli, snapshot, bookings, tmp_path):
    (tmp_path / "edited.csv").write_text("case_id,session_id,case_key\n8,mon,id:007\n")
    assert "(case 8)" in cli("check", snapshot(), tmp_path / "edited.csv").text
    assert cli("check", snapshot(), bookings("7.0,mon")).status == 2


def test_replan_lists_the_changes_and_keeps_the_times_given(cli, snapshot, tmp_path):
    cli("schedule", snapshot(), "--out", tmp_path / "out")
    later = snapshot(waiting_list=WAITING_LIST.replace("007,ENT,Tonsillectomy,90", "new,ENT,Grommets,60"))
    assert cli("replan", later, tmp_path / "out/schedule.csv", "--out", tmp_path / "out").status == 0
    assert {row["case_id"]: row["start_time"] for row in read_csv(tmp_path / "out/schedule.csv")} == {
        "new": "08:00",
        "7": "09:30",
        "8": "08:00",
    }
    assert {row["case_id"]: row["action"] for row in read_csv(tmp_path / "out/changes.csv")} == {
        "007": "dropped",
        "new": "added",
    }

    cli("schedule", later, "--out", tmp_path / "out")
    assert not (tmp_path / "out/changes.csv").exists()


def test_replan_lists_a_booking_whose_time_had_to_shift(cli, snapshot, tmp_path):
    (tmp_path / "before.csv").write_text("case_id,session_id,start_time\n7,mon,09:00\n8,thu,08:00")
    later = snapshot(waiting_list=WAITING_LIST.replace("Tonsillectomy,90", "Tonsillectomy,120"))
    cli("replan", later, tmp_path / "before.csv", "--out", tmp_path)
    assert {row["case_id"]: row["action"] for row in read_csv(tmp_path / "changes.csv")} == {
        "007": "added",
        "7": "retimed",
    }


def test_replan_adds_nobody_to_a_day_gone_by(cli, snapshot, bookings, tmp_path):
    assert cli("replan", snapshot(), bookings("007,mon"), "--out", tmp_path, "--today", "2027-01-12").status == 0
    assert {row["case_id"] for row in read_csv(tmp_path / "schedule.csv")} == {"007", "8"}


def test_explain_says_why_a_case_is_or_is_not_booked(cli, snapshot, bookings):
    folder, file = snapshot(beds=beds_table((1,) * 7)), bookings("007,mon")
    text = cli("explain", folder, file, "7").text
    assert "outranked" in text
    assert "would displace 007" in text
    assert "It is booked in session mon" in cli("explain", folder, file, "007").text
    assert cli("explain", folder, file, "07").status == 2


def test_compare_names_each_bottleneck(cli, snapshot, tmp_path):
    short = snapshot(sessions=SESSIONS.replace("240,ENT", "90,ENT"))
    assert cli("compare", snapshot(), snapshot(beds=beds_table((1,) * 7)), short, "--out", tmp_path / "out").status == 0
    scenarios = json.loads((tmp_path / "out/comparison.json").read_text())["scenarios"]
    names = [[bottleneck["name"] for bottleneck in scenario["bottlenecks"]] for scenario in scenarios]
    assert names == [[], ["ENT", "ward"], ["ENT"]]
    assert "Bottleneck: theatre time of ENT" in (tmp_path / "out/report.html").read_text()


def test_init_writes_a_valid_snapshot_and_overwrites_nothing(cli, tmp_path):
    assert cli("init", tmp_path / "new").status == 0
    assert "0 rejected" in cli("validate", tmp_path / "new").text
    assert cli("init", tmp_path / "new").status == 2


def test_the_python_interface_schedules_and_checks(snapshot, tmp_path):
    outcome = theatreplan.schedule(snapshot(), tmp_path / "out", threads=1)
    assert outcome.bookings == {"007": "mon", "7": "mon", "8": "thu"}
    assert outcome.summary == json.loads((tmp_path / "out/summary.json").read_text())
    assert theatreplan.check(snapshot(), {"8": "mon"})[0].rule == "specialty"
    with pytest.raises(theatreplan.InputError):
        theatreplan.schedule(tmp_path / "nowhere")


def test_the_command_line_loads_nothing_heavy_before_a_command_runs():
    code = "import sys, theatreplan.cli; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"numpy", "numba", "pyomo", "pandas", "sqlalchemy", "great_expectations", "airflow", "pydantic"}
