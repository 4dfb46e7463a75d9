"""The worker pool, with real processes."""

import os
from functools import partial
from threading import Event

import psutil
import pytest

from theatreplan.workflows.parallel import run_parallel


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
