"""The purge deletes old patient data, and keeps the totals of how each horizon turned out."""

from datetime import timedelta

import pytest

from tests.support.days import day
from theatreplan.service.context import open_service
from theatreplan.service.retention import WORKING_DAYS, purge


@pytest.fixture
def past(days):
    """Return a hospital whose first fortnight had an overrun, idle time and a cancellation. The next is published."""
    days.configure('[model]\nturnover_minutes = 10\n[outputs]\ncarry = ["name"]\n[service]\nretention_days = 30\n')
    days.sql("ALTER TABLE hospital.waiting_list ADD name text")
    days.add_sessions(120, long=0, short=1)
    days.add_sessions(next=15)
    days.add_cases("ZQX1", "ZQX2", expected_minutes=50, pinned_session="long", name="ZQXNAME", due_date=-1)
    days.add_cases("ZQX3", "ZQX4", expected_minutes=50, pinned_session="short", name="ZQXNAME")
    days.run(-7)
    for case, date, minutes in (("ZQX1", 0, 70), ("ZQX2", 0, 60), ("ZQX3", 1, 35)):
        days.insert("theatre_log", case_id=case, date=date, actual_minutes=minutes, actual_stay_days=1)
        days.remove_cases(case)
    days.insert("theatre_log", case_id="ZQX4", date=1, outcome="cancelled_by_hospital")
    days.add_cases("arrival", specialty="Eyes", earliest_date=0)
    days.run_nightly(2)
    days.run(14, start=14)
    return days


def read(view):
    with open_service() as service, service.store.transaction() as connection:
        return connection.exec_driver_sql(f"SELECT * FROM theatreplan.{view} ORDER BY horizon_start").all()


def test_the_totals_show_how_the_fortnight_turned_out_and_outlive_the_purge_of_its_patients(past, cli, monkeypatch):
    [outcome] = read("plan_outcomes")
    assert outcome[:10] == (day(0), 14, 4, 3, 1, 1, 0, 0, 0, 0)
    assert outcome.sessions_measured == 2
    assert outcome.overruns == 1
    assert outcome.overrun_minutes == 20
    assert outcome.idle_minutes == 85
    assert outcome.minutes_error == 15
    assert outcome.minutes_bias == 5
    assert outcome.stay_error == 1
    trend = read("waiting_list_trend")
    assert trend[0] == (day(0), 8, 2, 4, 2, 2, 0, 10)

    assert list(past.home.rglob("attention.csv"))
    monkeypatch.setattr("theatreplan.service.context.Service.today", lambda _: day(28) + timedelta(30))
    assert cli("purge").status == 0
    for (table,) in past.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'theatreplan'"):
        assert not past.sql(f"SELECT FROM theatreplan.{table} t WHERE t::text ~ 'ZQX'"), table
    assert not past.sql("SELECT FROM theatreplan.run_document UNION SELECT FROM theatreplan.base_document")
    assert not list(past.home.rglob("*.csv"))
    assert outcome in read("plan_outcomes")
    assert read("waiting_list_trend") == trend


@pytest.mark.parametrize(("real_day", "given_day"), [(5000, 14), (14, 5000)])
def test_a_run_after_the_horizons_end_purges_by_the_earlier_of_the_real_and_the_given_day(
    days, monkeypatch, real_day, given_day
):
    monkeypatch.setattr("theatreplan.service.context.Service.today", lambda _: day(real_day))
    days.add_sessions(monday=0)
    days.add_cases("a")
    days.run(-7)
    days.remove_cases("a")
    days.run_nightly(given_day)
    assert days.read_history("a") == [("monday", "done")]


def test_purge_removes_old_patient_rows_and_keeps_the_totals(hospital, run, cli):
    run()
    assert "0." in cli("purge").text
    hospital.sql("UPDATE theatreplan.run SET today = today - 800, horizon_start = horizon_start - 800")
    assert cli("purge").status == 0
    for (table,) in hospital.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'theatreplan'"):
        assert not hospital.sql(f"SELECT 1 FROM theatreplan.{table} t WHERE t::text ~ '\\mc12\\M'")
    assert hospital.sql("SELECT scheduled FROM theatreplan.run_overview") == [(4,)]
    assert not list(hospital.home.rglob("schedule.csv"))


def test_old_nightly_runs_give_up_their_copies_but_each_horizon_keeps_its_first_and_last_and_every_view(days):
    days.add_sessions(monday=0)
    days.add_cases("a")
    days.run(-7)
    days.run_nightly(-6)
    days.run_nightly(-5)
    views = "SELECT * FROM theatreplan.schedule_history JOIN theatreplan.run_overview USING (run_id)"
    with_snapshot = "SELECT run_id FROM theatreplan.run_document WHERE kind = 'snapshot' ORDER BY 1"
    before = days.sql(views)
    with open_service() as service:
        purge(service, day(13 + WORKING_DAYS))
        assert days.sql(with_snapshot) == [(1,), (2,), (3,)]
        purge(service, day(14 + WORKING_DAYS))
    assert days.sql(with_snapshot) == [(1,), (3,)]
    assert days.sql(views) == before
