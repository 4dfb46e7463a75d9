"""Runs jobs on several cores, and reports their progress."""

import multiprocessing
import signal
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import cache
from multiprocessing.queues import SimpleQueue
from threading import Event, Thread
from typing import TypeAlias, TypeVar

import joblib

from theatreplan.etl.errors import ServiceError
from theatreplan.optimizer.solving.solve import warm_up

Key = TypeVar("Key")
Value = TypeVar("Value")
CountStep: TypeAlias = Callable[[], None]
"""A job calls this each time that it finishes a part of its work."""

POLL_SECONDS = 0.2

_step_queue: "SimpleQueue[None] | None" = None
"""In a worker, the queue that carries its steps to the main process."""


def choose_workers(requested: int | None = None) -> int:
    """Return the number requested, or else that of the usable cores. A container's quota counts."""
    return requested or int(joblib.cpu_count())


def run_parallel(
    jobs: Mapping[Key, Callable[[CountStep], Value]], workers: int, count_step: CountStep = lambda: None
) -> Generator[tuple[Key, Value], None, None]:
    """Run the jobs, and yield each one's key and result as soon as it ends.

    With one worker, the jobs run in this process. An error in a job, Ctrl-C, or closing the
    generator stops all the workers.
    """
    workers = min(workers, len(jobs))
    if workers <= 1:
        for key, job in jobs.items():
            yield key, job(count_step)
        return
    warm_up()  # so that the workers load the compiled search, and do not each compile it
    with _relay_steps(count_step) as step_queue, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*adjusting the input task iterator")  # joblib's remark on an early stop
        pool = joblib.Parallel(
            workers,
            return_as="generator_unordered",
            batch_size=1,  # a finished job must not wait for another before it is saved
            max_nbytes=None,  # patient data must not be written to temporary files
            initializer=_start_worker,
            initargs=(step_queue,),
        )
        has_ended = False
        try:
            yield from pool(joblib.delayed(_run_job)(key, job) for key, job in jobs.items())
            has_ended = True
        except BrokenProcessPool:
            remedy = "Try again with fewer --jobs, or with more memory."
            raise ServiceError(f"A worker process was killed, most likely for lack of memory. {remedy}") from None
        finally:
            if not has_ended:
                _get_step_queue.cache_clear()  # a worker that was killed may have left it locked


@cache
def _get_step_queue() -> "SimpleQueue[None]":
    """Return this process's one queue. With the same queue, joblib keeps its workers for the next jobs."""
    return multiprocessing.get_context("spawn").SimpleQueue()


@contextmanager
def _relay_steps(count_step: CountStep) -> Iterator["SimpleQueue[None]"]:
    """Yield a queue for the workers, and call `count_step` for each item that they put in it."""
    step_queue = _get_step_queue()
    finished = Event()

    def relay() -> None:
        is_last_round = False
        while not is_last_round:
            is_last_round = finished.wait(POLL_SECONDS)
            while not step_queue.empty():
                step_queue.get()
                count_step()

    thread = Thread(target=relay, daemon=True)
    thread.start()
    try:
        yield step_queue
    finally:
        finished.set()
        thread.join()


def _start_worker(step_queue: "SimpleQueue[None]") -> None:
    global _step_queue
    _step_queue = step_queue
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the main process handles Ctrl-C


def _run_job(key: Key, job: Callable[[CountStep], Value]) -> tuple[Key, Value]:
    return key, job(_send_step)


def _send_step() -> None:
    assert _step_queue is not None
    _step_queue.put(None)
