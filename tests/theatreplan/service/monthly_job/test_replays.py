"""Workers share the replays through the store."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from threading import Barrier

import pytest

from tests.support.problems import case, session, year
from theatreplan.analytics.replay.trial import Trial
from theatreplan.etl.database import Database
from theatreplan.etl.store import schema
from theatreplan.service.monthly_job.replays import LateError, Worker

YEAR = year([case(name) for name in "abc"], [session("s", minutes=60)], fortnights=2)
TRIALS = [Trial(YEAR, "due-date-first", seed) for seed in range(4)]


@pytest.fixture
def replay(new_database):
    """Return a function that runs trials as a worker of its own, with some minutes left."""
    url = new_database()
    with Database(url, "the store").transaction() as connection:
        schema.migrate(connection)

    def run(trials, minutes=5):
        worker = Worker(datetime.now(UTC) + timedelta(minutes=minutes))
        return worker.share_replays(Database(url, "the store"))("a test")(trials)

    return run


def watch_trials(monkeypatch, before_each):
    """Return the list to which the seed of each trial is added, once it has passed `before_each`."""
    seeds, run = [], Trial.run

    def run_watched(trial, *arguments):
        before_each(trial)
        seeds.append(trial.seed)
        return run(trial, *arguments)

    monkeypatch.setattr(Trial, "run", run_watched)
    return seeds


def test_two_workers_run_side_by_side_repeat_nothing_and_get_the_same_results(replay, monkeypatch):
    alone = [replace(trial.run(), treated=[], cancelled=[]) for trial in TRIALS]
    both_at_work = Barrier(2, timeout=60)
    seeds = watch_trials(monkeypatch, lambda _: both_at_work.wait())
    with ThreadPoolExecutor(2) as workers:
        assert list(workers.map(replay, [TRIALS] * 2)) == [alone] * 2
    assert sorted(seeds) == [0, 1, 2, 3]


def test_a_retry_runs_only_what_is_missing_and_when_the_report_is_due_nothing(replay, monkeypatch):
    crashes = [2]

    def crash_once(trial):
        if trial.seed in crashes:
            raise MemoryError(crashes.pop())

    seeds = watch_trials(monkeypatch, crash_once)
    with pytest.raises(MemoryError):
        replay(TRIALS)
    with pytest.raises(LateError):
        replay(TRIALS, minutes=0)
    assert replay(TRIALS) == replay(TRIALS, minutes=0)
    assert seeds == [0, 1, 2, 3]

    with pytest.raises(LateError):
        replay([replace(TRIALS[0], year=replace(YEAR, listed=YEAR.listed[1:]))], minutes=0)
