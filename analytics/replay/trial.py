"""One year under one policy and one seed: the unit of work, which may run in another process."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from math import sqrt
from statistics import fmean, stdev
from typing import Literal, NamedTuple, TypeAlias

from theatreplan.analytics.replay.clerk import book_by_due_date
from theatreplan.analytics.replay.demand import with_arrivals
from theatreplan.analytics.replay.events import EventRates
from theatreplan.analytics.replay.result import ReplayResult
from theatreplan.analytics.replay.simulation import simulate
from theatreplan.analytics.replay.year import Year
from theatreplan.optimizer.policy import apply_preset
from theatreplan.optimizer.problem import Problem, Schedule
from theatreplan.optimizer.result import Options
from theatreplan.optimizer.solving.solve import solve

ReplayPolicy: TypeAlias = Literal["patients", "paper", "due-date-first", "urgent-first"]
POLICIES: tuple[ReplayPolicy, ...] = ("patients", "paper", "due-date-first", "urgent-first")
QUICK_SECONDS = 60.0
"""It binds only on very large hospitals."""


@dataclass(frozen=True)
class Trial:
    year: Year
    policy: ReplayPolicy
    seed: int = 0
    chance: EventRates = field(default_factory=EventRates)
    time_limit: float | None = None
    """For each horizon. Without one, each gets the same small effort, and the outcome is repeatable."""

    def run(self, planned: Callable[[], None] = lambda: None) -> ReplayResult:
        """`planned` is called after each horizon."""

        def planner(problem: Problem) -> Schedule:
            schedule = self._plan(problem)
            planned()
            return schedule

        year = with_arrivals(self.year, self.seed)
        return ReplayResult.of(year, simulate(year, planner, self.chance, self.seed))

    def _plan(self, problem: Problem) -> Schedule:
        if self.policy == "due-date-first":
            return book_by_due_date(problem, self.year.table_order)
        if self.policy == "urgent-first":
            return book_by_due_date(problem, self.year.table_order, protected_first=True)
        limit = self.time_limit or QUICK_SECONDS
        options = Options(time_limit=limit, threads=1, seed=self.seed, quick=self.time_limit is None)
        return solve(apply_preset(problem, self.policy), options).schedule


Runner: TypeAlias = Callable[[list[Trial]], list[ReplayResult]]
"""Runs trials, perhaps side by side, and gives their outcomes in order."""


class Mean(NamedTuple):
    """Over the seeds, with Student's 95% interval if there are several."""

    value: float
    low: float | None = None
    high: float | None = None

    @classmethod
    def of(cls, values: Iterable[float | None]) -> "Mean | None":
        known = [value for value in values if value is not None]
        if len(known) < 2:
            return cls(known[0]) if known else None
        from scipy.special import stdtrit

        mean, half = fmean(known), float(stdtrit(len(known) - 1, 0.975)) * stdev(known) / sqrt(len(known))
        return cls(mean, mean - half, mean + half)
