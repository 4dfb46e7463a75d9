"""A sweep over many lists: on all cores, and able to resume."""

import multiprocessing
import signal
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Protocol, TypeAlias

from pydantic import TypeAdapter, ValidationError

from theatreplan.analytics.weights.space import EQUAL
from theatreplan.analytics.weights.sweep import Pool, explore
from theatreplan.optimizer.problem import Goals, Problem
from theatreplan.optimizer.result import NoScheduleError, PinConflictError
from theatreplan.optimizer.solving.solve import warm_up
from theatreplan.outputs.atomic import write_file

POOL = TypeAdapter(Pool)


def list_key(problem: Problem) -> str:
    """Equal for lists whose sweeps are the same, whatever weights they came with."""
    return replace(problem, weights=EQUAL).fingerprint()


class Shelf(Protocol):
    """Where each list's pool is kept, so that no list is solved twice."""

    def get(self, key: str) -> bytes | None: ...

    def put(self, key: str, content: bytes) -> None: ...


@dataclass(frozen=True)
class FolderShelf:
    folder: Path

    def get(self, key: str) -> bytes | None:
        path = self.folder / f"{key}.json"
        return path.read_bytes() if path.is_file() else None

    def put(self, key: str, content: bytes) -> None:
        write_file(self.folder / f"{key}.json", content)


@dataclass(frozen=True)
class Sweeper:
    shelf: Shelf
    jobs: int = 1
    keep_schedules: bool = False
    done: Callable[[], None] = lambda: None
    """Called once for each list."""

    def saved(self, problem: Problem) -> Pool:
        try:
            pool = POOL.validate_json(self.shelf.get(list_key(problem)) or b"{}")
        except ValidationError:
            return Pool()
        return Pool() if self.keep_schedules and len(pool.schedules) < len(pool.scores) else pool

    def sweep(self, problems: Mapping[str, Problem], weight_sets: Sequence[Goals]) -> dict[str, Pool]:
        """The pool of each list, in the order given. A list that cannot be solved is absent."""
        pools = {name: self.saved(problem) for name, problem in problems.items()}
        todo = [name for name, pool in pools.items() if not pool.covers(weight_sets)]
        for _ in range(len(pools) - len(todo)):
            self.done()
        with _workers(min(self.jobs, len(todo))) as submit:
            work = partial(explore, keep_schedules=self.keep_schedules)
            for name, outcome in submit(
                {name: partial(work, problems[name], weight_sets, pools[name]) for name in todo}
            ):
                try:
                    pools[name] = outcome()
                    self.shelf.put(list_key(problems[name]), POOL.dump_json(pools[name]))
                except (NoScheduleError, PinConflictError):
                    del pools[name]
                self.done()
        return pools


Jobs: TypeAlias = Mapping[str, Callable[[], Pool]]


@contextmanager
def _workers(count: int) -> Iterator[Callable[[Jobs], Iterable[tuple[str, Callable[[], Pool]]]]]:
    """A way to run jobs, which gives each job's name and a call for its outcome. One worker is this process."""
    if count <= 1:
        yield lambda jobs: jobs.items()
        return
    warm_up()  # so that the workers load the compiled search, and do not each compile it
    others = set(multiprocessing.active_children())
    context, deaf = multiprocessing.get_context("spawn"), (signal.SIGINT, signal.SIG_IGN)
    with ProcessPoolExecutor(count, context, signal.signal, deaf) as workers:

        def submit(jobs: Jobs) -> Iterable[tuple[str, Callable[[], Pool]]]:
            names = {workers.submit(job): name for name, job in jobs.items()}
            return ((names[future], future.result) for future in as_completed(names))

        try:
            yield submit
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise
