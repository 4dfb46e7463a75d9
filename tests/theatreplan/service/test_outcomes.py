"""Estimates in the service, plans against outcomes, and what the purge leaves of them."""

from datetime import timedelta

import pytest

from tests.support.days import day
from theatreplan.etl.store import runs, totals
from theatreplan.service.context import connected


def log_history(days, minutes, first):
    days.sql(
        """
        INSERT INTO hospital.theatre_log (date, specialty, procedure, actual_minutes)
        SELECT :first + n / 4, 'ENT', 'Grommets', :minutes + n % 5 - 2 FROM generate_series(0, 119) n
        """,
        first=day(first),
        minutes=minutes,
    )


def test_estimates_are_refitted_and_recorded_and_move_no_promised_booking(days):
    log_history(days, 50, -70)
    days.sessions(120, first=3)
    days.case("one", "two", procedure="Grommets", expected_minutes=None)
    days.run(-7)
    before = days.table("schedule")
    log_history(days, 110, -37)
    days.sessions(180, second=4)
    days.case("new", procedure="Grommets", expected_minutes=None)
    days.night(-6)

    assert (days.changes(), days.table("schedule")["two"]) == ({"new": "added"}, before["two"])
    used = "SELECT run_id, case_id, expected_minutes FROM theatreplan.run_estimates WHERE expected_minutes > 0"
    minutes = {(run, case): estimate for run, case, estimate in days.sql(used)}
    assert minutes[1, "one"] == minutes[2, "one"] == pytest.approx(50, abs=2)
    assert minutes[2, "new"] > 70
    assert not days.sql("SELECT FROM theatreplan.run_document WHERE kind = 'log'")


@pytest.fixture
def past(days):
    """A fortnight with an overrun, an idle session and a cancellation, and the next one published."""
    days.configure('[model]\nturnover_minutes = 10\n[outputs]\ncarry = ["name"]\n[service]\nretention_days = 30\n')
    days.sql("ALTER TABLE hospital.waiting_list ADD name text")
    days.sessions(120, long=0, short=1)
    days.sessions(next=15)
    days.case("ZQX1", "ZQX2", expected_minutes=50, pinned_session="long", name="ZQXNAME", due_date=-1)
    days.case("ZQX3", "ZQX4", expected_minutes=50, pinned_session="short", name="ZQXNAME")
    days.run(-7)
    for case, date, minutes in (("ZQX1", 0, 70), ("ZQX2", 0, 60), ("ZQX3", 1, 35)):
        days.insert("theatre_log", case_id=case, date=date, actual_minutes=minutes, actual_stay_days=1)
        days.leaves(case)
    days.insert("theatre_log", case_id="ZQX4", date=1, outcome="cancelled_by_hospital")
    days.case("arrival", specialty="Eyes", earliest_date=0)
    days.night(2)
    days.run(14, start=14)
    return days


def read(reader, *arguments):
    with connected() as service, service.store.transaction() as connection:
        return reader(connection, *arguments)


def test_the_totals_show_how_the_fortnight_turned_out_and_outlive_the_purge_of_its_patients(past, cli, monkeypatch):
    [outcome] = read(totals.plan_outcomes)
    assert outcome[:10] == (day(0), 14, 4, 3, 1, 1, 0, 0, 0, 0)
    assert (outcome.sessions_measured, outcome.overruns, outcome.overrun_minutes, outcome.idle_minutes) == (
        2,
        1,
        20,
        85,
    )
    assert (outcome.minutes_error, outcome.minutes_bias, outcome.stay_error) == (15, 5, 1)
    trend = read(totals.waiting_list_trend)
    assert trend[0] == (day(0), 8, 2, 4, 2, 2, 0, 10)
    assert read(totals.treated, day(0), day(13)) == (3, 1)
    assert read(runs.arrivals)[2] == ["arrival"]

    assert list(past.home.rglob("attention.csv"))
    monkeypatch.setattr("theatreplan.service.context.Service.today", lambda _: day(28) + timedelta(30))
    assert cli("purge").status == 0
    for (table,) in past.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'theatreplan'"):
        assert not past.sql(f"SELECT FROM theatreplan.{table} t WHERE t::text ~ 'ZQX'"), table
    assert not list(past.home.rglob("*.csv"))
    assert (outcome in read(totals.plan_outcomes), read(totals.waiting_list_trend)) == (True, trend)


@pytest.mark.parametrize(("real_day", "given_day"), [(5000, 14), (14, 5000)])
def test_a_run_after_the_horizons_end_purges_by_the_earlier_of_the_real_and_the_given_day(
    days, monkeypatch, real_day, given_day
):
    monkeypatch.setattr("theatreplan.service.context.Service.today", lambda _: day(real_day))
    days.sessions(monday=0)
    days.case("a")
    days.run(-7)
    days.leaves("a")
    days.night(given_day)
    assert days.story("a") == [("monday", "done")]
