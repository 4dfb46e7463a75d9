"""A sweep over many lists: on all cores, and able to resume."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Protocol

from pydantic import TypeAdapter, ValidationError

from theatreplan.analytics.weights.space import EQUAL
from theatreplan.analytics.weights.sweep import Pool, explore
from theatreplan.optimizer.problem import Goals, Problem
from theatreplan.optimizer.result import NoScheduleError, PinConflictError
from theatreplan.outputs.common.atomic import write_file
from theatreplan.workflows.parallel import Step, run_parallel

POOL = TypeAdapter(Pool)


def list_key(problem: Problem) -> str:
    """Equal for lists whose sweeps are the same, whatever weights they came with."""
    return replace(problem, weights=EQUAL).fingerprint()


class Cache(Protocol):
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
    shelf: Cache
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
        work = {name: partial(_explore, problems[name], weight_sets, pools[name], self.keep_schedules) for name in todo}
        with closing(run_parallel(work, self.jobs)) as outcomes:
            for name, outcome in outcomes:
                try:
                    pools[name] = outcome()
                    self.shelf.put(list_key(problems[name]), POOL.dump_json(pools[name]))
                except (NoScheduleError, PinConflictError):
                    del pools[name]
                self.done()
        return pools


def _explore(problem: Problem, weight_sets: Sequence[Goals], pool: Pool, keep_schedules: bool, _: Step) -> Pool:
    return explore(problem, weight_sets, pool, keep_schedules=keep_schedules)
