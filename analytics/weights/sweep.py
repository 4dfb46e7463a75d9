"""One waiting list under many weight sets, at the cost of a few solves.

Weights change only the objective, so every schedule found is feasible under all of them, and one that
meets all targets is optimal under all. Each weight set takes the best of a shared pool, and the search
goes only where that is furthest from the set's bound.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from math import ceil, dist, sqrt

import numpy as np

from theatreplan.analytics.weights.space import EQUAL
from theatreplan.optimizer.checker import Score
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.explain.patient_counts import patient_counts
from theatreplan.optimizer.model.highs import Relaxation
from theatreplan.optimizer.model.objective import Floats, Objective
from theatreplan.optimizer.problem import GOALS, Goal, Goals, Problem, Schedule
from theatreplan.optimizer.search.annealing import QUICK_MOVES, Search
from theatreplan.optimizer.solving.engine import SMALL_COLUMNS, Engine
from theatreplan.optimizer.solving.protected import secure_protected
from theatreplan.optimizer.solving.solve import warm_up
from theatreplan.optimizer.verify import verify_schedule

FIRST_VISITS = 5
VISITS, GLANCES = 3.5, 6
"""Times the root of the number of sets, since finer sets share their neighbours' schedules."""
WIDE_GAP = {"paper": 0.005, "patients": 0.1}
LONG_MOVES, LONG_EPOCH = 45, 40_000
"""A visit that leaves a wide gap adds long cycles: so many moves for each choice, and at most so many in an epoch."""
GLANCE_MOVES = 8
NEARBY = 0.04
"""Sets whose relaxations price the goals in proportions so close pose the same problem, whatever their weights."""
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
    """What the preset minimises."""
    bound: float
    unsettled: frozenset[Goal]
    """Goals that another schedule decides the other way, at an objective too close to call."""


@dataclass
class Pool:
    """The checked schedules of one list. Without `schedules` it holds no patient data."""

    scores: list[Score] = field(default_factory=list)
    schedules: dict[int, Schedule] = field(default_factory=dict)
    bounds: list[tuple[Goals, float]] = field(default_factory=list)
    patients: list[dict[str, int | None]] = field(default_factory=list)
    """What each schedule does for them, as in a summary."""

    def covers(self, weight_sets: Sequence[Goals]) -> bool:
        return self.meets_all or set(weight_sets) <= dict(self.bounds).keys()

    @property
    def meets_all(self) -> bool:
        return any(score.cost(EQUAL) == 0 for score in self.scores)

    def costs(self, weights: Goals) -> Floats:
        """Of each schedule."""
        return np.asarray(np.array([_terms(score) for score in self.scores]) @ np.array(weights))

    def cell(self, weights: Goals) -> Cell:
        """The lowest cost under the list's preset; among equals, the most targets met."""
        costs = self.costs(weights)
        best = max(
            np.flatnonzero(costs <= costs.min() + 1e-12).tolist(), key=lambda at: sum(map(self.scores[at].met, GOALS))
        )
        score, objective = self.scores[best], self.scores[best].cost(weights)
        bound = min(objective, dict(self.bounds).get(weights, 0.0))
        rivals = [
            self.scores[at] for at in np.flatnonzero(costs < objective + min(objective - bound, RESOLUTION) - 1e-9)
        ]
        # A rival that only gives a target up, and gains none, is simply worse.
        rivals = [other for other in rivals if any(other.met(goal) > score.met(goal) for goal in GOALS)]
        unsettled = frozenset(goal for goal in GOALS for other in rivals if other.met(goal) != score.met(goal))
        return Cell(best, score, objective, bound, unsettled)

    def slight_misses(self, weight_sets: list[Goals]) -> dict[int, set[int]]:
        """By schedule, the goals whose miss costs some set that chose it less than the search resolves."""
        table, bounds = (np.array(it) for it in zip(*self.bounds, strict=True))
        found: dict[int, set[int]] = defaultdict(set)
        for weights in weight_sets:
            cell = self.cell(weights)
            terms = np.array(_terms(cell.score))
            for measure in np.flatnonzero((terms > 0) & (terms * weights < RESOLUTION)).tolist():
                # Without that miss, and with no other larger, a schedule must still keep every set's bound.
                if (table @ terms - table[:, measure] * terms[measure] >= bounds - 1e-7).all():
                    found[cell.index].add(measure)
        return {index: measures for index, measures in found.items() if index in self.schedules}


@lru_cache(1 << 14)
def _terms(score: Score) -> tuple[float, ...]:
    """The cost is linear in the weights."""
    return tuple(score.cost(Goals._make(float(it == goal) for it in GOALS)) for goal in GOALS)


def explore(problem: Problem, weight_sets: Sequence[Goals], pool: Pool, *, keep_schedules: bool = False) -> Pool:
    """Extend the pool until it covers these weight sets too."""
    if not pool.covers(weight_sets):
        warm_up()
        _Explorer(problem, pool).cover([weights for weights in weight_sets if weights not in dict(pool.bounds)])
    return pool if keep_schedules else replace(pool, schedules={})


class _Explorer:
    def __init__(self, problem: Problem, pool: Pool) -> None:
        self.pool, self.clock = pool, Deadline(SECONDS)
        self.problem, _ = secure_protected(problem, self.clock.share(0.15))  # no weight can take these places away
        self.engine = Engine(self.problem)
        self.searches: dict[Goals, Search] = {}

    def cover(self, weight_sets: list[Goals]) -> None:
        for _ in range(0 if self.pool.scores else FIRST_VISITS):
            self.visit(EQUAL)
        if self.pool.meets_all:
            return
        relaxations = {
            it: self.engine.solver.relax(Objective.weighted(self.problem, it), self.clock) for it in _tour(weight_sets)
        }
        bounds = np.array([max(0.0, found.bound) if (found := relaxations[it]) else 0.0 for it in weight_sets])
        table, visits = np.array(weight_sets).T, np.zeros(len(weight_sets))
        places = np.array([self.proportions(it, relaxations[it]) for it in weight_sets])
        for turn in range(ceil(VISITS * sqrt(len(weight_sets)))):
            best = (np.array([_terms(score) for score in self.pool.scores]) @ table).min(axis=0)
            # Some turns go by the gap as a share, or sets whose missed goals weigh little would get none.
            shares = (best - bounds) / np.maximum(best, 1e-9)
            promise = np.where(shares > CLOSE_ENOUGH, best - bounds if turn % 5 else shares, 0) / (1 + visits) ** 0.5
            if not (promise.any() and self.clock.left):
                break
            at = int(promise.argmax())
            bounds[at] = max(bounds[at], self.visit(weight_sets[at], relaxations[weight_sets[at]]))
            visits += np.exp(-np.abs(places - places[at]).sum(axis=1) / NEARBY)
        unseen = [at for at in visits.argsort().tolist() if weight_sets[at] not in self.searches]
        for at in unseen[: ceil(GLANCES * sqrt(len(weight_sets)))]:
            weights = weight_sets[at]
            if self.clock.left and self.pool.costs(weights).min() - bounds[at] > WIDE_GAP[self.problem.preset]:
                self.glance(weights, relaxations[weights])
        self.pool.bounds += zip(weight_sets, bounds.tolist(), strict=True)
        if self.problem.preset == "paper":  # under `patients` nothing is free, since any harm counts
            for index, measures in sorted(self.pool.slight_misses(weight_sets).items()):
                self.meet_what_is_free(index, sorted(measures))

    def proportions(self, weights: Goals, relaxation: Relaxation | None) -> Floats:
        """Of what a step of each goal is worth. Where nothing has a price, the weights stand in."""
        steps = (relaxation.prices * self.engine.lots.grain())[: len(GOALS)] if relaxation else np.zeros(0)
        return steps / steps.sum() if steps.any() else np.array(weights)

    def search(self, weights: Goals, relaxation: Relaxation | None) -> Search:
        """This set's own, which goes on where it stopped, and knows the pool's best."""
        if (search := self.searches.get(weights)) is None:
            search = self.engine.search(Objective.weighted(self.problem, weights), self.engine.grouping.start)
            search.bound, self.searches[weights] = 0.0, search
            if not self.pool.schedules:
                search.descend(self.clock, 2, QUICK_MOVES)
            if not search.proven:
                self.engine.guide(search, self.clock, relaxation)
        if known := self.pool.schedules:
            search.offer(known[min(known, key=self.pool.costs(weights).__getitem__)])
        return search

    def glance(self, weights: Goals, relaxation: Relaxation | None) -> None:
        """At a set that got no visit, since its neighbours' schedules may all suit it badly."""
        search = self.search(weights, relaxation)
        search.sprint(self.clock, 1, GLANCE_MOVES)
        search.settle(self.clock, QUICK_MOVES)
        if search.cost < self.pool.costs(weights).min() - 1e-9:
            self.add(search.schedule)

    def visit(self, weights: Goals, relaxation: Relaxation | None = None) -> float:
        """Gives the set's bound."""
        search = self.search(weights, relaxation)
        search.round(self.clock, QUICK_MOVES)
        self.engine.prove(search, self.clock, SMALL_COLUMNS)
        if search.cost - search.bound > WIDE_GAP[self.problem.preset]:
            search.sprint(self.clock, 1, min(LONG_MOVES, LONG_EPOCH / (1 + self.engine.lots.choices)))
        self.add(search.schedule)
        return search.bound

    def meet_what_is_free(self, index: int, measures: list[int]) -> None:
        """A goal with a tiny weight must not be missed only because the search does not feel it."""
        for measure in measures:
            if self.pool.scores[index].met(GOALS[measure]):
                continue
            schedule = self.pool.schedules[index]
            aim = self.engine.lowering((measure,), self.engine.limits(schedule))
            met = aim.reward[measure] * Objective.weighted(self.problem, EQUAL).target[measure]
            if (bound := self.engine.solver.bound(aim, self.clock)) is not None and bound <= met + 1e-7:
                search = self.engine.search(aim, schedule)
                search.bound = met
                self.engine.improve(search, 2, self.clock, QUICK_MOVES)
                index = self.add(search.schedule)

    def add(self, schedule: Schedule) -> int:
        score = verify_schedule(self.problem, schedule)
        if score not in self.pool.scores:
            self.pool.scores.append(score)
            self.pool.patients.append(patient_counts(self.problem, schedule))
        index = self.pool.scores.index(score)
        self.pool.schedules.setdefault(index, schedule)
        return index


def _tour(weight_sets: list[Goals]) -> Iterator[Goals]:
    """Each next the nearest, so that each relaxation starts from a basis that nearly serves."""
    left, here = list(weight_sets), EQUAL
    while left:
        left.remove(here := min(left, key=partial(dist, here)))
        yield here
