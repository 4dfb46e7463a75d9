"""The worker pool, with real processes."""

import os
import signal
from functools import partial
from threading import Event

import psutil
import pytest

from theatreplan.etl.errors import ServiceError
from theatreplan.workflows.parallel import choose_workers, run_parallel


def count_to(number, count_step):
    for _ in range(number):
        count_step()
    return number


@pytest.mark.parametrize("workers", [1, 2])
def test_every_result_and_every_step_arrives(workers):
    steps = []
    jobs = {name: partial(count_to, len(name)) for name in ("a", "bb", "ccc")}
    results = dict(run_parallel(jobs, workers, lambda: steps.append(None)))
    assert results == {"a": 1, "bb": 2, "ccc": 3}
    assert len(steps) == 6


@pytest.mark.filterwarnings("error")
def test_a_result_arrives_while_another_job_runs_and_closing_stops_the_workers():
    results = run_parallel({"endless": lambda _: Event().wait(), "quick": lambda _: os.getpid()}, 2)
    name, worker_id = next(results)
    assert name == "quick"
    assert worker_id != os.getpid()
    results.close()
    assert not psutil.pid_exists(worker_id)


def test_an_error_in_a_job_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        dict(run_parallel({"endless": lambda _: Event().wait(), "broken": lambda _: 1 / 0}, 2))


def test_a_killed_worker_is_reported_as_worth_another_try():
    jobs = {"endless": lambda _: Event().wait(), "killed": lambda _: os.kill(os.getpid(), signal.SIGKILL)}
    with pytest.raises(ServiceError, match="worker process was killed"):
        dict(run_parallel(jobs, 2))


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_only_the_cores_that_this_process_may_use_are_counted():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        assert choose_workers() == 1
    finally:
        os.sched_setaffinity(0, cores)
