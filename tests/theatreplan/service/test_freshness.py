"""A run that should have happened and did not is noticed, and so is a gap between horizons."""

import json
from datetime import UTC, date, datetime, time, timedelta

import pytest

from tests.support.days import day
from theatreplan.etl.errors import InputError
from theatreplan.etl.settings import Settings
from theatreplan.service import freshness
from theatreplan.service.context import open_service
from theatreplan.service.environment import Environment
from theatreplan.service.freshness import find_lapses

DAY_0 = datetime.combine(day(0), time(12), UTC)


@pytest.fixture
def published(days):
    """Return a hospital whose first horizon was published a week ahead."""
    days.add_sessions(monday=0, in_the_gap=15, after_the_gap=22)
    days.add_cases("a", "b", "c")
    days.run(-7)
    days.sql("UPDATE theatreplan.run SET finished_at = today + time '06:05'")
    days.take_mail()
    return days


def find_subjects(number, hour):
    with open_service() as service:
        return [lapse.subject for lapse in find_lapses(service, datetime.combine(day(number), time(hour), UTC))]


def test_a_night_and_a_horizon_are_overdue_seven_hours_after_their_time_in_the_hospitals_zone(published):
    assert find_subjects(-6, 4) == []
    assert find_subjects(-6, 6) == [freshness.NIGHT_OVERDUE]
    published.run_nightly(6)
    published.sql("UPDATE theatreplan.run SET finished_at = today + time '22:05'")
    assert find_subjects(7, 12) == []
    assert find_subjects(7, 13) == [freshness.HORIZON_OVERDUE]
    assert find_subjects(40, 0) == [freshness.HORIZON_OVERDUE]
    published.configure('[service]\ntime_zone = "America/New_York"')
    assert freshness.HORIZON_OVERDUE not in find_subjects(7, 17)


def test_a_monitor_and_the_engineers_hear_of_runs_that_never_started(hospital, run, cli, mail_server, fast_runs):
    assert cli("doctor", "--freshness").status == 3
    assert cli("mail", "send").status == 0
    assert not mail_server.messages, "a service that is being set up is not overdue"

    today = date.today()
    hospital.sql("UPDATE hospital.sessions SET date = date - (:first - :start)", first=hospital.first, start=today)
    hospital.sql(
        "UPDATE hospital.bed_capacity SET date = date - 100; UPDATE hospital.bed_capacity SET date = date + 80"
    )
    hospital.sql("UPDATE hospital.waiting_list SET earliest_date = earliest_date - 30")
    assert run(start=today).status == 0
    assert cli("doctor", "--freshness").status == 0

    hospital.sql("UPDATE theatreplan.run SET today = today - 3")
    with (hospital.home / "hospital.toml").open("a") as file:
        file.write("[service]\nlead_days = 16")
    monitor = cli("doctor", "--freshness")
    assert monitor.status == 3
    assert f"theatreplan run --start {today + timedelta(days=14)}" in monitor.text
    cli("mail", "send")
    cli("mail", "send")
    subjects = [message["Subject"] for message in mail_server.messages[1:]]
    assert subjects == [freshness.HORIZON_OVERDUE, freshness.NIGHT_OVERDUE]


def test_a_store_that_never_got_its_first_horizon_raises_the_alert_once_a_run_was_due(hospital):
    with open_service() as service:
        [lapse] = find_lapses(service, datetime.now(UTC) + timedelta(days=15))
    assert not lapse.is_known


@pytest.mark.parametrize("key", ["nightly_cron", "analytics_cron"])
@pytest.mark.parametrize("expression", ["22:00", "", "0 25 * * *", "0 0 31 2 *"])
def test_a_cron_setting_that_cannot_run_is_refused_but_a_stored_one_still_opens(tmp_path, key, expression):
    (tmp_path / "hospital.toml").write_text(f'[service]\n{key} = "{expression}"')
    with pytest.raises(InputError, match=f"service.{key}: is not a cron expression"):
        Environment(home=tmp_path).settings()
    assert Settings.model_validate_json(json.dumps({"service": {key: expression}}))


def list_alerts(days):
    return [mail["Subject"] for mail in days.mail_server.messages if mail["Subject"].startswith("theatreplan: ")]


def test_the_nightly_run_alerts_once_a_day_if_the_fortnightly_run_never_fires(published):
    published.run_nightly(7)
    assert list_alerts(published) == []
    for _ in range(2):
        assert f"The horizon from {day(14)} was to be planned on {day(7)}" in published.run_nightly(8)
    assert list_alerts(published) == [freshness.HORIZON_OVERDUE]

    published.run_nightly(20)
    printed = published.run_nightly(30)
    assert "No published horizon is open" in printed
    assert f"--start {day(28)}" in printed
    assert list_alerts(published) == [freshness.HORIZON_OVERDUE] * 3


@pytest.mark.parametrize("next_is_published", [False, True])
def test_a_moved_anchor_leaves_a_gap_that_is_named_and_can_be_planned(published, cli, monkeypatch, next_is_published):
    monkeypatch.setattr(freshness, "find_lapses", lambda service, now=None: find_lapses(service, now or DAY_0))
    published.configure(f"[service]\nanchor = {day(7)}")
    gap = f"No horizon covers the days from {day(14)} to {day(20)}"
    if next_is_published:
        assert gap in published.run(-6, start=21)
        assert list_alerts(published) == [freshness.GAP]
    assert f"FAILED horizons     {gap}" in cli("doctor").text

    assert gap not in published.run(-5, start=14)
    published.run(-5, start=21)
    published.run_nightly(-4)
    assert sorted(published.read_bookings().values()) == ["after_the_gap", "in_the_gap", "monday"]
    assert "There is no gap" in cli("doctor").text
