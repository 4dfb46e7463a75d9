"""The timetable against Airflow's contract for `next_dagrun_info`."""

from datetime import UTC, date, datetime, time, timedelta

import pytest

from theatreplan.service.fortnights import Fortnights


@pytest.fixture
def runs_between(monkeypatch, tmp_path):
    monkeypatch.setenv("AIRFLOW_HOME", str(tmp_path))
    from airflow.timetables.base import TimeRestriction

    from theatreplan.dags.timetable import FortnightlyTimetable

    timetable = FortnightlyTimetable(Fortnights(date(2020, 1, 6), 14, 7, time(6), "UTC"))

    def runs(earliest, latest, catchup):
        restriction = TimeRestriction(earliest, latest, catchup)
        run_times = []
        last = None
        while info := timetable.next_dagrun_info(last_automated_data_interval=last, restriction=restriction):
            run_times.append(info.run_after)
            last = info.data_interval
            assert len(run_times) < 9
        return run_times

    return runs


def october(day):
    return datetime(2020, 10, day, 6, tzinfo=UTC)


def test_a_backfill_gets_the_runs_within_its_range_and_both_ends_count(runs_between):
    assert runs_between(october(1), october(31), True) == [october(5), october(19)]
    assert runs_between(october(5), october(19), True) == [october(5), october(19)]
    assert runs_between(october(6), october(18), True) == []


def test_without_catch_up_a_range_gone_by_has_no_run_and_one_to_come_has_its_own(runs_between):
    assert runs_between(october(1), october(31), False) == []
    first = datetime.now(UTC) + timedelta(days=100)
    run_times = runs_between(first, first + timedelta(days=28), False)
    assert len(run_times) == 2
    assert run_times[0] >= first
