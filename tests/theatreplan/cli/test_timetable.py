"""A repeating timetable and its closures, in the horizons after the first: the next one, the replay and the advice."""

import json
from datetime import date, timedelta

import pytest

import theatreplan
from tests.support.snapshots import cases_table, read_csv
from theatreplan.analytics.replay.events import AS_PLANNED
from theatreplan.analytics.replay.trial import Trial
from theatreplan.workflows.replay import load_year

HEADER = "session_id,weekday,weeks,valid_to,room,start_time,minutes,specialty\n"
BACKLOG = [f"old{number},ENT,60,0,,C,2026-01-01," for number in range(12)]


def build_cycle(weeks):
    return f"cycle_weeks = {weeks}\ncycle_start = 2027-01-11\n"


@pytest.mark.parametrize(
    ("weeks", "closures", "goes_now"), [("", None, False), ("1", None, True), ("", "date\n2027-01-18\n", True)]
)
def test_a_protected_patient_goes_now_if_the_next_horizon_has_no_session(snapshot, weeks, closures, goes_now):
    folder = snapshot(
        build_cycle(2),
        sessions=f"{HEADER}s,Mon,{weeks},,OR1,08:00,60,ENT\n",
        closures=closures,
        waiting_list=cases_table("cancer,ENT,60,0,,A,2026-12-22,2027-01-21", *BACKLOG, more=",due_date"),
        beds=None,
    )
    assert ("cancer" in theatreplan.schedule(folder, threads=1, polish=False).bookings) == goes_now


def replay_days(folder, policy):
    """Return the days of the operations in six weeks, and the warnings."""
    snapshot, year = load_year(folder, 6)
    result = Trial(year, policy, event_rates=AS_PLANNED).run()
    return sorted(day for _, day in result.treated), snapshot.warnings


@pytest.mark.parametrize("policy", ["due-date-first", "patients"])
def test_the_replay_follows_the_cycle_and_the_closures(snapshot, policy):
    folder = snapshot(
        build_cycle(3),
        sessions=f"{HEADER}a,Mon,,2027-02-10,OR1,08:00,70,ENT\nb,Thu,2,2027-02-12,OR1,08:00,70,ENT\n",
        closures="date\n2027-01-11\n2027-01-25\n",
        waiting_list=cases_table(*BACKLOG, more=",due_date"),
        arrivals=cases_table("late,ENT,60,0,,C,2027-02-20"),
    )
    (folder / "hospital.toml").write_text(f"[horizon]\nstart = 2027-01-11\ndays = 14\n{build_cycle(3)}")
    days, warnings = replay_days(folder, policy)
    assert days == [7, 10, 21, 28, 31]
    assert any(warning.startswith("The timetable ends on 2027-02-12") for warning in warnings)


def test_a_closure_of_a_dated_session_is_not_repeated(snapshot):
    folder = snapshot(
        sessions="session_id,date,minutes,specialty\na,2027-01-11,70,ENT\nb,2027-01-12,70,ENT\n",
        closures="date,to_date\n2027-01-11,\n2027-01-25,2027-02-16\n",
        waiting_list=cases_table(*BACKLOG, more=",due_date"),
        arrivals=cases_table("late,ENT,60,0,,C,2027-02-20"),
    )
    assert replay_days(folder, "due-date-first")[0] == [1, 7, 8]


def test_the_advice_changes_the_usual_cycle_and_proposes_a_timetable(cli, snapshot, tmp_path):
    days = [date(2027, 1, 5) + timedelta(day) for day in range(63)]
    arrivals = [f"e{day}-{n},ENT,60,0,,A,{day},{day + timedelta(14)}" for day in days for n in range(1 + day.day % 2)]
    folder = snapshot(
        build_cycle(2),
        sessions=f"{HEADER}e,Mon,,,OR1,08:00,300,ENT\ny,Tue; Wed,,,OR1,08:00,300,Eyes\ns,Fri,2,,OR1,08:00,60,Skin\n",
        closures="date\n2027-01-12\n",
        waiting_list=cases_table("first,ENT,60,0,,A,2027-01-01"),
        arrivals=cases_table(*arrivals, *(f"y{day},Eyes,60,0,,C,{day}," for day in days[::7]), more=",due_date"),
    )
    outcome = cli("advise", folder, "--out", tmp_path / "out", "--fortnights", 8, "--seeds", 3, "--jobs", 1)
    assert outcome.status == 0, outcome.text
    advice = json.loads((tmp_path / "out/advice.json").read_text())
    assert (advice["verdict"], advice["fortnights"]) == ("change", 8)
    capacity = {row["name"]: row["sessions"] for row in read_csv(tmp_path / "out/capacity.csv")}
    assert (float(capacity["ENT"]), float(capacity["Eyes"])) == (2, 4)

    (tmp_path / "out/proposed/closures.csv").unlink()
    (folder / "closures.csv").unlink()
    before, after = (load_year(each, 4).year.first for each in (folder, tmp_path / "out/proposed"))
    given = {change["session_id"]: change["specialty"] for change in advice["changes"]}
    for horizon in range(4):
        pairs = zip(before.get_sessions(horizon), before.get_sessions(horizon % 2), strict=True)
        expected = [(session.id, given.get(first.id, session.specialty)) for session, first in pairs]
        assert [(session.id, session.specialty) for session in after.get_sessions(horizon)] == expected
