from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest

from theatreplan.service.fortnights import Fortnights

ROME = ZoneInfo("Europe/Rome")
MONDAYS = Fortnights(date(2026, 1, 5), 14, 7, time(6), "Europe/Rome")


def firings(fortnights, switched_on, days):
    """What a scheduler that looks every quarter of an hour would start, in local time."""
    fired = []
    for quarter in range(96 * days):
        now = switched_on.astimezone(UTC) + timedelta(minutes=15 * quarter)
        if (due := fortnights.next_firing(fired[-1] if fired else None, now)) <= now:
            fired.append(due)
    return [f"{it.astimezone(ROME):%a %Y-%m-%d %H:%M}" for it in fired]


def test_switched_on_on_a_wednesday_it_fires_on_alternate_mondays_across_week_53():
    found = firings(MONDAYS, datetime(2026, 12, 2, 9, tzinfo=ROME), 42)
    assert found == ["Mon 2026-12-14 06:00", "Mon 2026-12-28 06:00", "Mon 2027-01-11 06:00"]


@pytest.mark.parametrize(("day", "at"), [(date(2027, 3, 28), "03:30"), (date(2027, 10, 31), "02:30")])
def test_half_past_two_on_the_day_the_clocks_change_is_exactly_one_run(day, at):
    fortnights = Fortnights(day + timedelta(days=1), 14, 1, time(2, 30), "Europe/Rome")
    found = firings(fortnights, datetime.combine(day - timedelta(days=2), time(), ROME), 20)
    assert found == [f"Sun {day} {at}", f"Sun {day + timedelta(days=14)} 02:30"]


def test_after_an_outage_only_the_latest_missed_run_is_made_up():
    last, now = datetime(2026, 11, 2, 6, tzinfo=ROME), datetime(2026, 12, 16, tzinfo=ROME)
    assert MONDAYS.next_firing(last, now) == datetime(2026, 12, 14, 6, tzinfo=ROME)


def test_each_run_gets_the_right_horizon():
    assert MONDAYS.start_for(datetime(2026, 12, 14, 6, tzinfo=ROME), scheduled=True) == date(2026, 12, 21)
    assert MONDAYS.start_for(datetime(2026, 12, 9, tzinfo=UTC), scheduled=False) == date(2026, 12, 21)
    assert MONDAYS.start_for(datetime(2026, 12, 21, 23, 30, tzinfo=UTC), scheduled=False) == date(2027, 1, 4)
