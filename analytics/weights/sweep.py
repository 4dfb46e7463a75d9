"""One waiting list under many weight sets, at the cost of a few solves.

Weights change only the objective, so every schedule found is feasible under all of them, and one that
meets all targets is optimal under all. Each weight set takes the best of a shared pool, and the search
goes only where that is furthest from the set's bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import ceil

from theatreplan.analytics.weights.space import EQUAL
from theatreplan.optimizer.checker import Score
from theatreplan.optimizer.clock import Clock
from theatreplan.optimizer.model.objective import Aim
from theatreplan.optimizer.problem import GOALS, Goal, Goals, Problem, Schedule
from theatreplan.optimizer.solving.engine import Engine
from theatreplan.optimizer.solving.solve import warm_up
from theatreplan.optimizer.verify import verified

FIRST_ROUNDS = 6
SETS_PER_VISIT, MOST_VISITS, VISIT_ROUNDS = 3, 24, 2
CLOSE_ENOUGH = 0.002
"""A share of the objective below which a gap is not worth a visit."""
RESOLUTION = 0.002
"""How far the search is typically from the optimum. Objectives closer than this cannot be ranked without a proof."""
SECONDS = 600.0
"""For one list. It binds only on very large hospitals."""


@dataclass(frozen=True)
class Cell:
    """One list under one weight set."""

    index: int
    """Of its schedule in the pool."""
    score: Score
    objective: float
    bound: float
    unsettled: frozenset[Goal]
    """Goals that another schedule decides the other way, at an objective too close to call."""


@dataclass
class Pool:
    """The checked schedules of one list. Without `schedules` it holds no patient data."""

    scores: list[Score] = field(default_factory=list)
    schedules: dict[int, Schedule] = field(default_factory=dict)
    bounds: list[tuple[Goals, float]] = field(default_factory=list)

    def covers(self, weight_sets: Sequence[Goals]) -> bool:
        return self.meets_all or set(weight_sets) <= dict(self.bounds).keys()

    @property
    def meets_all(self) -> bool:
        return any(score.objective(EQUAL) == 0 for score in self.scores)

    def cell(self, weights: Goals) -> Cell:
        """The lowest objective; among equals, the most targets met."""
        objectives = [score.objective(weights) for score in self.scores]
        best = min(range(len(objectives)), key=lambda at: (objectives[at], -sum(map(self.scores[at].met, GOALS))))
        score, objective = self.scores[best], objectives[best]
        bound = min(objective, dict(self.bounds).get(weights, 0.0))
        margin = min(objective - bound, RESOLUTION)
        rivals = [other for other, its in zip(self.scores, objectives, strict=True) if its < objective + margin - 1e-9]
        # A rival that only gives a target up, and gains none, is simply worse.
        rivals = [other for other in rivals if any(other.met(goal) > score.met(goal) for goal in GOALS)]
        unsettled = frozenset(goal for goal in GOALS for other in rivals if other.met(goal) != score.met(goal))
        return Cell(best, score, objective, bound, unsettled)


def explore(problem: Problem, weight_sets: Sequence[Goals], pool: Pool, *, keep_schedules: bool = False) -> Pool:
    """Extend the pool until it covers these weight sets too."""
    if not pool.covers(weight_sets):
        warm_up()
        _Explorer(problem, pool).cover([weights for weights in weight_sets if weights not in dict(pool.bounds)])
    return pool if keep_schedules else Pool(pool.scores, {}, pool.bounds)


class _Explorer:
    def __init__(self, problem: Problem, pool: Pool) -> None:
        self.problem, self.pool = problem, pool
        self.engine, self.clock = Engine(problem), Clock(SECONDS)

    def cover(self, weight_sets: list[Goals]) -> None:
        if not self.pool.scores:
            self.visit(EQUAL, FIRST_ROUNDS)
        if self.pool.meets_all:
            return
        bounds = {it: self.engine.solver.bound(Aim.weighted(self.problem, it), self.clock) for it in weight_sets}
        self.pool.bounds += [(weights, max(0.0, bound or 0.0)) for weights, bound in bounds.items()]
        waiting = list(weight_sets)
        for visit in range(min(MOST_VISITS, ceil(len(waiting) / SETS_PER_VISIT))):
            # Every other visit goes by the gap as a share, or sets whose missed goals weigh little would get none.
            weights = max(waiting, key=self.relative_gap if visit % 2 else self.gap)
            if self.relative_gap(weights) > CLOSE_ENOUGH and self.clock.left:
                waiting.remove(weights)
                self.visit(weights, VISIT_ROUNDS)
        for index in sorted({self.pool.cell(weights).index for weights in weight_sets} & self.pool.schedules.keys()):
            self.meet_what_is_free(index)

    def gap(self, weights: Goals) -> float:
        cell = self.pool.cell(weights)
        return cell.objective - cell.bound

    def relative_gap(self, weights: Goals) -> float:
        return self.gap(weights) / (self.pool.cell(weights).objective or 1)

    def visit(self, weights: Goals, rounds: int) -> None:
        known = self.pool.schedules
        nearest = min(known, key=lambda at: self.pool.scores[at].objective(weights), default=None)
        start = self.engine.grouping.pinned if nearest is None else known[nearest]
        search = self.engine.search(Aim.weighted(self.problem, weights), start)
        search.bound = 0.0
        search.descend(self.clock, 2)
        self.engine.improve(search, rounds, self.clock)
        self.add(search.schedule)
        if weights in dict(self.pool.bounds):
            self.pool.bounds = [(it, max(old, search.bound) if it == weights else old) for it, old in self.pool.bounds]

    def meet_what_is_free(self, index: int) -> None:
        """A goal with a tiny weight must not be missed only because missing it costs less than the search resolves."""
        for measure, goal in enumerate(GOALS):
            if self.pool.scores[index].met(goal):
                continue
            schedule = self.pool.schedules[index]
            aim = self.engine.lowering((measure,), self.engine.limits(schedule))
            met = aim.reward[measure] * Aim.weighted(self.problem, EQUAL).target[measure]
            if (bound := self.engine.solver.bound(aim, self.clock)) is not None and bound <= met + 1e-7:
                search = self.engine.search(aim, schedule)
                search.bound = met
                self.engine.improve(search, VISIT_ROUNDS, self.clock)
                index = self.add(search.schedule)

    def add(self, schedule: Schedule) -> int:
        score = verified(self.problem, schedule)
        if score not in self.pool.scores:
            self.pool.scores.append(score)
        index = self.pool.scores.index(score)
        self.pool.schedules.setdefault(index, schedule)
        return index
