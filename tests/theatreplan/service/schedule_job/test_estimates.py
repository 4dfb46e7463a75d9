"""Estimates in the service."""

import pytest

from tests.support.days import day


def add_log_history(days, minutes, first):
    days.sql(
        """
        INSERT INTO hospital.theatre_log (date, specialty, procedure, actual_minutes)
        SELECT :first + n / 4, 'ENT', 'Grommets', :minutes + n % 5 - 2 FROM generate_series(0, 119) n
        """,
        first=day(first),
        minutes=minutes,
    )


def test_estimates_are_refitted_and_recorded_and_move_no_booking(days):
    add_log_history(days, 50, -70)
    days.add_sessions(120, first=3)
    days.add_cases("one", "two", procedure="Grommets", expected_minutes=None)
    days.run(-7)
    before = days.read_file("schedule")
    add_log_history(days, 110, -37)
    days.add_sessions(180, second=4)
    days.add_cases("new", procedure="Grommets", expected_minutes=None)
    days.run_nightly(-6)

    assert days.read_changes() == {"new": "added"}
    assert days.read_file("schedule")["two"] == before["two"]
    used = "SELECT run_id, case_id, expected_minutes FROM theatreplan.run_estimates WHERE expected_minutes > 0"
    minutes = {(run, case): estimate for run, case, estimate in days.sql(used)}
    assert minutes[1, "one"] == minutes[2, "one"] == pytest.approx(50, abs=2)
    assert minutes[2, "new"] > 70
    assert not days.sql("SELECT FROM theatreplan.run_document WHERE kind = 'log'")
