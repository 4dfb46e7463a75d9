from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest

from theatreplan.service.fortnights import Fortnights

ROME = ZoneInfo("Europe/Rome")
MONDAYS = Fortnights(date(2026, 1, 5), 14, 7, time(6), "Europe/Rome")


def list_run_times(fortnights, switched_on, days):
    """Return the local times of the runs that a scheduler would start if it looked every quarter of an hour."""
    runs = []
    for quarter in range(96 * days):
        now = switched_on.astimezone(UTC) + timedelta(minutes=15 * quarter)
        if (due := fortnights.find_next_run_time(runs[-1] if runs else None, now)) <= now:
            runs.append(due)
    return [f"{run.astimezone(ROME):%a %Y-%m-%d %H:%M}" for run in runs]


def test_switched_on_on_a_wednesday_it_fires_on_alternate_mondays_across_week_53():
    run_times = list_run_times(MONDAYS, datetime(2026, 12, 2, 9, tzinfo=ROME), 42)
    assert run_times == ["Mon 2026-12-14 06:00", "Mon 2026-12-28 06:00", "Mon 2027-01-11 06:00"]


@pytest.mark.parametrize(("day", "local_time"), [(date(2027, 3, 28), "03:30"), (date(2027, 10, 31), "02:30")])
def test_half_past_two_on_the_day_the_clocks_change_is_exactly_one_run(day, local_time):
    fortnights = Fortnights(day + timedelta(days=1), 14, 1, time(2, 30), "Europe/Rome")
    run_times = list_run_times(fortnights, datetime.combine(day - timedelta(days=2), time(), ROME), 20)
    assert run_times == [f"Sun {day} {local_time}", f"Sun {day + timedelta(days=14)} 02:30"]


def test_after_an_outage_only_the_latest_missed_run_is_made_up():
    last, now = datetime(2026, 11, 2, 6, tzinfo=ROME), datetime(2026, 12, 16, tzinfo=ROME)
    assert MONDAYS.find_next_run_time(last, now) == datetime(2026, 12, 14, 6, tzinfo=ROME)


def test_each_run_gets_the_right_horizon():
    assert MONDAYS.find_start_for_run(datetime(2026, 12, 14, 6, tzinfo=ROME), scheduled=True) == date(2026, 12, 21)
    assert MONDAYS.find_start_for_run(datetime(2026, 12, 9, tzinfo=UTC), scheduled=False) == date(2026, 12, 21)
    assert MONDAYS.find_start_for_run(datetime(2026, 12, 21, 23, 30, tzinfo=UTC), scheduled=False) == date(2027, 1, 4)
