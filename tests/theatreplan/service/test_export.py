"""`export`, and the commands that then work on its folder."""

import json
import tomllib

import pytest

from tests.support.days import day
from tests.support.snapshots import read_csv


@pytest.fixture
def out(tmp_path):
    return tmp_path / "export"


def export(days, out, today, *arguments):
    """Export, have `check` pass the schedule, and return what `export` printed."""
    done = days.cli("export", out, "--today", day(today), *arguments)
    assert done.status == 0, done.text
    checked = days.cli("check", out, out / "schedule.csv", "--today", day(today))
    assert checked.status == 0, checked.text
    return done.text


def read_bookings(folder):
    return {row["case_id"]: row["session_id"] for row in read_csv(folder / "schedule.csv")}


def list_cases(folder):
    return {row["case_id"] for row in read_csv(folder / "waiting_list.csv")}


def test_the_four_commands_work_on_a_horizon_under_way(days, out, tmp_path):
    days.add_sessions(mon=0, wed=2, fri=4, next_mon=7)
    days.add_cases("a", "b", "c", "d", "e", "f", stay_days=3)
    days.run(-7)
    [operated] = [case for case, session in days.read_bookings().items() if session == "mon"]
    days.insert("theatre_log", case_id=operated, date=0, specialty="ENT", actual_minutes=70)
    days.run_nightly(1)
    export(days, out, 1)

    assert read_bookings(out) == days.read_bookings()
    assert operated not in list_cases(out), "the hospital's list still has the case, but the ledger knows better"
    [stay] = read_csv(out / "inpatients.csv")
    assert (stay["case_id"], stay["expected_discharge"]) == (operated, str(day(2)))
    assert len(read_csv(out / "theatre_log.csv")) == 1

    booked = next(iter(days.read_bookings()))
    assert "It is booked in session" in days.cli("explain", out, out / "schedule.csv", booked, "--today", day(1)).text
    assert days.cli("compare", out, out, "--out", tmp_path / "compared", "--time-limit", 1).status == 0
    summaries = [json.loads(path.read_text()) for path in (tmp_path / "compared").rglob("summary.json")]
    assert {summary["operations"] for summary in summaries} == {3}, "Monday has passed"
    short = ("--fortnights", 2, "--jobs", 1, "--out", tmp_path / "analysis")
    assert days.cli("replay", out, "--seeds", 1, "--policy", "due-date-first", *short).status == 0
    assert days.cli("advise", out, "--seeds", 2, "--max-changes", 0, *short).status == 0


def test_another_horizons_patients_keep_their_beds_and_cannot_be_booked_again(days, out):
    days.set_beds("ward", 1)
    days.add_sessions(last=13, first=14, later=21)
    days.add_cases("long", stay_days=5, earliest_date=-90)
    days.add_cases("short", stay_days=2, earliest_date=-20)
    days.run(-7)
    days.run(7, start=14)
    assert days.read_bookings() == {"long": "last", "short": "later"}

    assert f"export with --start {day(0)}" in export(days, out, 7)
    assert read_bookings(out) == {"short": "later"}
    assert "long" not in list_cases(out)
    explained = days.cli("explain", out, out / "schedule.csv", "short", "--today", day(7)).text
    assert "No other session could take it" in explained, "the only bed is taken on the first day"

    export(days, out, 7, "--start", day(0))
    assert read_bookings(out) == {"long": "last"}
    assert "short" not in list_cases(out)


def test_a_booking_in_doubt_and_one_whose_row_has_gone_bad_still_stand(days, out):
    days.set_beds("ward", 1)
    days.add_sessions(one=8, two=10)
    days.add_cases("doubtful", stay_days=1, pinned_session="one")
    days.add_cases("spoilt", expected_minutes=45)
    days.run(-7)
    days.insert("inpatients", bed_unit="ward")
    days.update("waiting_list", "spoilt", priority="nonsense")
    days.update("waiting_list", "eye1", priority="nonsense")
    days.run_nightly(0)

    assert "1 bed-day of other patients" in export(days, out, 0)
    assert read_bookings(out) == {"doubtful": "one", "spoilt": "two"}
    stays = [(row["admitted_on"], row["expected_discharge"]) for row in read_csv(out / "inpatients.csv")]
    assert sorted(stays) == [("", str(day(7))), (str(day(9)), "")]
    assert "was rejected" in days.cli("explain", out, out / "schedule.csv", "eye1").text


def test_a_hospitals_own_headers_and_units_read_back_and_its_phone_numbers_stay_behind(days, out):
    queries = days.home / "queries"
    queries.mkdir()
    (queries / "waiting_list.sql").write_text(
        "SELECT case_id AS nr, specialty, expected_minutes / 60 AS length, stay_days, bed_unit, priority, "
        "earliest_date, '555 0100' AS phone FROM hospital.waiting_list"
    )
    (queries / "sessions.sql").write_text(
        'SELECT session_id, date, specialty, minutes / 60 AS "length (hours)" FROM hospital.sessions'
    )
    days.configure(
        '[service]\nqueries = "queries"\n[outputs]\ncarry = ["phone"]\n[buckets]\nD0 = 4\n'
        '[columns.waiting_list]\ncase_id = "nr"\nexpected_minutes = "length"\n'
        '[units.waiting_list]\nexpected_minutes = "hours"\n'
    )
    days.add_sessions(minutes=120, one=1)
    days.add_cases("=1+1", "007", "7")
    days.run(-7)
    export(days, out, -7)

    assert len(days.read_bookings()) == len(read_bookings(out)) == 2
    assert (out / "waiting_list.xlsx").exists(), "a CSV file would have to alter the id that looks like a formula"
    assert "It would displace" in "".join(
        days.cli("explain", out, out / "schedule.csv", case, "--today", day(-7)).text for case in ("=1+1", "007", "7")
    )
    settings = tomllib.loads((out / "hospital.toml").read_text())
    assert settings["policy"] == {"preset": "paper"}
    assert "outputs" not in settings
    assert out.stat().st_mode & 0o077 == 0


def test_it_says_what_it_cannot_export_and_replaces_no_snapshot_of_the_user(days, out, snapshot):
    assert "has no published schedule" in days.cli("export", out).text
    days.add_sessions(one=1)
    days.add_cases("a")
    days.run(-7)
    assert f"--start {day(0)}" in days.cli("export", out, "--today", day(14)).text
    assert f"The latest are {day(0)}" in days.cli("export", out, "--start", day(1)).text
    own = snapshot()
    before = {path: path.read_bytes() for path in own.iterdir()}
    assert days.cli("export", own, "--today", day(-7)).status == 2
    assert {path: path.read_bytes() for path in own.iterdir()} == before
    assert not out.exists()
