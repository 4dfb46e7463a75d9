"""The steps of a sweep, which the command `sweep` and the monthly job both take.

1. `Sweeper.sweep_lists` solves each waiting list under each weight set.
2. `choose_refinement` gives the rule that picks finer weight sets. Step 1 is repeated with them.
3. `replay_best_sets` replays the best sets beside the weights in use.
4. `build_report` reports on all the sets.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

from pydantic import TypeAdapter, ValidationError

from theatreplan.analytics.replay.paired import MakeRunner
from theatreplan.analytics.replay.year import Year
from theatreplan.analytics.weights.acceptance import Analysis
from theatreplan.analytics.weights.correlation import Refinement
from theatreplan.analytics.weights.pool import Pool
from theatreplan.analytics.weights.recommendation import shortlist_candidates
from theatreplan.analytics.weights.replay_check import ReplayCheck, check_in_replays
from theatreplan.analytics.weights.space import EQUAL
from theatreplan.analytics.weights.sweep import extend_pool
from theatreplan.optimizer.problem import Goal, Goals, Problem
from theatreplan.optimizer.result import NoScheduleError, PinConflictError
from theatreplan.outputs.weights.report import AcceptanceReport, Scope
from theatreplan.workflows.parallel import CountStep, run_parallel
from theatreplan.workflows.progress import Show, show_nothing, start_counter

POOL = TypeAdapter(Pool)
"""Reads and writes a pool as JSON."""


class Cache(Protocol):
    """Keeps each list's pool of schedules, so that no list is solved twice."""

    def get(self, key: str) -> bytes | None: ...

    def put(self, key: str, content: bytes) -> None: ...


class SweptList(NamedTuple):
    """A waiting list, with the schedules that the sweep found for it."""

    problem: Problem
    pool: Pool


@dataclass(frozen=True)
class Sweeper:
    """Solves lists on `jobs` cores. Each list is saved when it is done, so a sweep can resume."""

    cache: Cache
    jobs: int = 1
    keep_schedules: bool = False
    show: Show = show_nothing
    check_time: Callable[[], None] = lambda: None
    """It is called between the lists, and may raise to end the sweep."""

    def load_pool(self, problem: Problem) -> Pool:
        """Return the list's saved pool, or an empty one if there is none that can be used."""
        try:
            pool = POOL.validate_json(self.cache.get(_make_cache_key(problem)) or b"{}")
        except ValidationError:
            return Pool()
        lacks_schedules = self.keep_schedules and len(pool.schedules) < len(pool.scores)
        return Pool() if lacks_schedules else pool

    def sweep_lists(
        self, problems: Mapping[str, Problem], weight_sets: Mapping[int, Goals], current: Goals
    ) -> dict[str, SweptList]:
        """Solve each list under the weight sets, and under the `current` weights.

        The result keeps the order of `problems`. A list that cannot be solved is left out.
        """
        weights = [*weight_sets.values(), current]
        count_list = start_counter(self.show, f"sweeping {len(weight_sets)} weight sets", len(problems), "lists")
        pools = {name: self.load_pool(problem) for name, problem in problems.items()}
        jobs = {}
        for name, pool in pools.items():
            if pool.covers(weights):
                count_list()
            else:
                jobs[name] = partial(_solve_list, problems[name], weights, pool, self.keep_schedules)
        if jobs:
            self.check_time()
        with closing(run_parallel(jobs, self.jobs)) as results:
            for name, new_pool in results:
                if new_pool is None:
                    del pools[name]
                else:
                    pools[name] = new_pool
                    self.cache.put(_make_cache_key(problems[name]), POOL.dump_json(new_pool))
                count_list()
                self.check_time()
        return {name: SweptList(problems[name], pool) for name, pool in pools.items()}


def choose_refinement(
    lists: Iterable[SweptList], weight_sets: dict[int, Goals], goal: Goal | None = None
) -> Refinement:
    """Return the rule that picks the finer weight sets most likely to meet `goal`, or the hardest goal."""
    return Analysis.of([swept.pool for swept in lists], weight_sets).refinement(goal)


def replay_best_sets(
    lists: Iterable[SweptList],
    weight_sets: dict[int, Goals],
    current: Goals,
    load_year: Callable[[], Year],
    make_runner: MakeRunner,
) -> list[ReplayCheck]:
    """Replay the best weight sets beside the `current` weights.

    `load_year` returns the shortened year that begins with the last list. It is called only if a set needs it.
    """
    candidates = shortlist_candidates([swept.pool for swept in lists], weight_sets, current)
    return check_in_replays(load_year(), current, candidates, make_runner) if candidates else []


def build_report(
    hospital: str, lists: Mapping[str, SweptList], weight_sets: dict[int, Goals], current: Goals
) -> AcceptanceReport:
    """Return the report on all the sets, as yet without their replays."""
    pools = {name: swept.pool for name, swept in lists.items()}
    scope = Scope.of(hospital, [swept.problem for swept in lists.values()])
    return AcceptanceReport(Analysis.of(list(pools.values()), weight_sets), pools, current, scope=scope)


def _make_cache_key(problem: Problem) -> str:
    """Return a key that ignores the list's own weights, which have no effect on its sweep."""
    return replace(problem, weights=EQUAL).fingerprint()


def _solve_list(
    problem: Problem, weights: Sequence[Goals], pool: Pool, keep_schedules: bool, _: CountStep
) -> Pool | None:
    """Return the pool, extended to cover `weights`, or None if the list has no schedule."""
    try:
        return extend_pool(problem, weights, pool, keep_schedules=keep_schedules)
    except (NoScheduleError, PinConflictError):
        return None
