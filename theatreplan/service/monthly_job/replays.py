"""Runs the monthly job's replays through the store, so that workers share them and a retry repeats none.

Each worker follows the same comparisons, and asks for the same replays. It runs those that no other worker has
taken, and reads the rest. So any number of workers gives the same answer, and any of them may fail.
"""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, fields, replace
from datetime import UTC, datetime
from functools import partial
from hashlib import sha256
from importlib.metadata import version

from pydantic import TypeAdapter

from theatreplan.analytics.replay.paired import MakeRunner
from theatreplan.analytics.replay.result import ReplayResult
from theatreplan.analytics.replay.trial import Trial
from theatreplan.etl.database import Database, LockBusyError
from theatreplan.etl.store import sweeps
from theatreplan.workflows.parallel import CountStep, run_parallel
from theatreplan.workflows.progress import Show, show_nothing, start_counter

POLL_SECONDS = 0.5
_RESULT = TypeAdapter(ReplayResult)


class LateError(Exception):
    """The report is due, so the work has stopped."""


@dataclass(frozen=True)
class Worker:
    """How one process works on the monthly job."""

    due_at: datetime
    """The work stops then, and the report goes out with what is ready."""
    jobs: int = 1
    show: Show = show_nothing

    def check_time(self) -> None:
        _check_time(self.due_at)

    def share_replays(self, store: Database) -> MakeRunner:
        """Return runners that keep their results in the store. They raise `LateError` if one is missing when due."""
        return lambda purpose: partial(self._run_trials, store, purpose)

    def _run_trials(self, store: Database, purpose: str, trials: list[Trial]) -> list[ReplayResult]:
        keys = list(map(_make_key, trials))
        results = _load_results(store, keys)
        missing = {key: trial for key, trial in zip(keys, trials, strict=True) if key not in results}
        if missing:
            horizons = sum(trial.year.fortnights for trial in missing.values())
            count_horizon = start_counter(self.show, purpose, horizons, "horizons")
        while missing:
            self.check_time()
            if not self._run_free_trials(store, missing, count_horizon):
                time.sleep(POLL_SECONDS)
            results |= _load_results(store, list(missing))
            missing = {key: trial for key, trial in missing.items() if key not in results}
        return [results[key] for key in keys]

    def _run_free_trials(self, store: Database, trials: Mapping[str, Trial], count_horizon: CountStep) -> bool:
        """Run and store trials that no other worker holds. Return False if there was none.

        A worker with one core takes one trial, and leaves the rest to the others.
        """
        with ExitStack() as locks:
            taken: list[str] = []
            for key in trials:
                if (self.jobs > 1 or not taken) and _try_lock(locks, store, key):
                    taken.append(key)
            done = _load_results(store, taken)  # another worker may have ended one just before it was taken
            jobs = {key: partial(_run_trial, trials[key], self.due_at) for key in taken if key not in done}
            with closing(run_parallel(jobs, self.jobs, count_horizon)) as finished:
                for key, result in finished:
                    with store.transaction() as connection:
                        sweeps.add_replay(connection, key, result)
        return bool(taken)


def _try_lock(locks: ExitStack, store: Database, key: str) -> bool:
    try:
        locks.enter_context(store.lock(f"replay {key}", seconds=0))
    except LockBusyError:
        return False
    return True


def _run_trial(trial: Trial, due_at: datetime, count_horizon: Callable[[], None]) -> str:
    """Return the trial's result as JSON, without the fields that name cases."""

    def end_horizon() -> None:
        count_horizon()
        _check_time(due_at)

    return _RESULT.dump_json(replace(trial.run(end_horizon), treated=[], cancelled=())).decode()


def _check_time(due_at: datetime) -> None:
    if datetime.now(UTC) >= due_at:
        raise LateError


def _load_results(store: Database, keys: list[str]) -> dict[str, ReplayResult]:
    with store.transaction() as connection:
        return {key: _RESULT.validate_json(result) for key, result in sweeps.read_replays(connection, keys).items()}


def _make_key(trial: Trial) -> str:
    """Return a hash of everything that decides a replay's result. It is the same in any process."""
    year = {field.name: getattr(trial.year, field.name) for field in fields(trial.year)}
    content = (version("theatreplan"), vars(trial) | {"year": year | {"first": trial.year.first.fingerprint()}})
    return sha256(repr(content).encode()).hexdigest()
