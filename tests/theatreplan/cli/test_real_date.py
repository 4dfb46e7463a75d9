"""A command that is given no `--today`. It runs in its own process, since the fixture `cli` would give one."""

import subprocess
import sys
from datetime import date, timedelta

from tests.support.snapshots import cases_table, read_csv


def test_replan_adds_nobody_to_a_day_before_the_real_date(snapshot, tmp_path):
    start = date.today() - timedelta(days=3)
    sessions = f"session_id,date,minutes,specialty\npast,{start},60,ENT\ncoming,{start + timedelta(days=6)},60,ENT\n"
    cases = cases_table(*(f"{case},ENT,60,0,,A,{start - timedelta(days=40)}" for case in "abc"))
    folder = snapshot(waiting_list=cases, sessions=sessions, beds=None)
    (folder / "hospital.toml").write_text(f"[horizon]\nstart = {start}\ndays = 7\n")
    (tmp_path / "before.csv").write_text("case_id,session_id\na,coming\n")
    command = [sys.executable, "-m", "theatreplan", "replan", folder, "before.csv", "--out", "out"]
    subprocess.run(command, check=True, cwd=tmp_path)
    assert [(row["case_id"], row["session_id"]) for row in read_csv(tmp_path / "out/schedule.csv")] == [("a", "coming")]


def test_replan_releases_reserved_time_on_its_day_and_only_to_those_who_take_short_notice(snapshot, cli, tmp_path):
    rows = ("unwilling,ENT,60,0,,C,2026-09-01,no", "willing,ENT,60,0,,C,2026-10-01,yes")
    sessions = "session_id,date,minutes,specialty,reserved_minutes\nthu,2027-01-14,120,ENT,120\n"
    folder = snapshot(waiting_list=cases_table(*rows, more=",short_notice"), sessions=sessions)
    (previous := tmp_path / "previous.csv").write_text("case_id,session_id\n")
    for today, booked in {"2027-01-10": [], "2027-01-11": ["willing"]}.items():
        assert cli("replan", folder, previous, "--out", tmp_path / today, "--today", today).status == 0
        assert [row["case_id"] for row in read_csv(tmp_path / today / "schedule.csv")] == booked
    assert cli("check", folder, tmp_path / today / "schedule.csv", "--today", today).status == 0
