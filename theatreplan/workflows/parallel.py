"""Jobs on several cores, with word of their progress."""

import multiprocessing
import signal
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import ProcessPoolExecutor, wait
from functools import partial
from multiprocessing.queues import SimpleQueue
from typing import TypeAlias, TypeVar

from theatreplan.optimizer.solving.solve import warm_up

Key = TypeVar("Key")
Value = TypeVar("Value")
Step: TypeAlias = Callable[[], None]

_steps: list["SimpleQueue[None]"] = []
"""In a worker, the way back to the process that started it."""


def run_parallel(
    jobs: Mapping[Key, Callable[[Step], Value]], workers: int, step: Step = lambda: None
) -> Generator[tuple[Key, Callable[[], Value]], None, None]:
    """Each job's key and a call for its outcome, as it ends. A job is given `step`. One worker is this process."""
    if min(workers, len(jobs)) <= 1:
        yield from ((key, partial(job, step)) for key, job in jobs.items())
        return
    warm_up()  # so that the workers load the compiled search, and do not each compile it
    others, context = set(multiprocessing.active_children()), multiprocessing.get_context("spawn")
    steps = context.SimpleQueue()
    with ProcessPoolExecutor(min(workers, len(jobs)), context, _start, (steps,)) as pool:
        try:
            running = {pool.submit(job, _step): key for key, job in jobs.items()}
            while running:
                ended = wait(running, timeout=0.2, return_when="FIRST_COMPLETED").done
                while not steps.empty():
                    steps.get()
                    step()
                yield from ((running.pop(future), future.result) for future in ended)
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _start(steps: "SimpleQueue[None]") -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _steps.append(steps)


def _step() -> None:
    _steps[0].put(None)
