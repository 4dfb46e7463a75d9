"""Solve one waiting list under many weight sets, at the cost of a few solves.

Weights change only the objective. So a schedule that is found for one set is valid for all of them,
and a schedule that meets all targets is optimal for all of them.

Each set takes its best schedule from a shared pool. Full searches go to the sets whose best schedule
is furthest from their lower bound. Some of the other sets then get a short search.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import ceil, dist, sqrt
from typing import TypeAlias

import numpy as np

from theatreplan.analytics.weights.pool import Pool
from theatreplan.analytics.weights.space import EQUAL
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.explain.patient_counts import count_patients
from theatreplan.optimizer.model.highs import Relaxation
from theatreplan.optimizer.model.objective import Floats, Objective
from theatreplan.optimizer.problem import GOALS, Goals, Problem, Schedule
from theatreplan.optimizer.search.annealing import QUICK_MOVES, Search
from theatreplan.optimizer.solving.engine import SMALL_COLUMNS, Engine
from theatreplan.optimizer.solving.protected import secure_protected
from theatreplan.optimizer.solving.solve import warm_up
from theatreplan.optimizer.solving.ward_twins import choose_fixed_wards
from theatreplan.optimizer.verify import verify_schedule

FIRST_SEARCHES = 5
"""A new pool starts with this many full searches under equal weights."""
FULL_SEARCHES = 3.5
SHORT_SEARCHES = 6
"""Both are multiplied by the square root of the number of sets, because finer sets share more schedules."""
WIDE_GAP = {"paper": 0.005, "patients": 0.1}
"""For each preset, the gap between an objective and its bound above which more searching is needed."""
LONG_MOVES = 45
LONG_EPOCH = 40_000
"""A full search that leaves a wide gap goes on with `LONG_MOVES` for each choice, up to `LONG_EPOCH` in an epoch."""
SHORT_MOVES = 8
NEARBY = 0.04
"""Two sets pose nearly the same problem if the proportions of their goals' prices are this close."""
CLOSE_ENOUGH = 0.002
"""A gap below this share of the objective is not worth a full search."""
SECONDS = 600.0
"""The time limit for one list. Only very large hospitals reach it."""

Relaxations: TypeAlias = dict[Goals, Relaxation | None]


def extend_pool(problem: Problem, weight_sets: Sequence[Goals], pool: Pool, *, keep_schedules: bool = False) -> Pool:
    """Add schedules and bounds to the pool until it covers these weight sets too, and return it."""
    if not pool.covers(weight_sets):
        warm_up()
        covered = dict(pool.bounds)
        _Sweep(problem, pool).cover_sets([weights for weights in weight_sets if weights not in covered])
    return pool if keep_schedules else replace(pool, schedules={})


class _Sweep:
    """The searches that fill one list's pool."""

    def __init__(self, problem: Problem, pool: Pool) -> None:
        self.pool = pool
        self.deadline = Deadline(SECONDS)
        # Protected patients get their places first, so that no weight set can take them away.
        self.problem, _ = secure_protected(problem, self.deadline.share(0.15))
        self.problem = choose_fixed_wards(self.problem)
        self.engine = Engine(self.problem)
        self.searches: dict[Goals, Search] = {}

    def cover_sets(self, weight_sets: list[Goals]) -> None:
        """Give each of these sets a good schedule and a lower bound in the pool."""
        if not self.pool.scores:
            for _ in range(FIRST_SEARCHES):
                self._run_full_search(EQUAL)
        if self.pool.meets_all_targets:
            return
        relaxations = {
            weights: self.engine.solver.relax(Objective.from_weights(self.problem, weights), self.deadline)
            for weights in _order_by_nearness(weight_sets)
        }
        bounds, effort = self._search_widest_gaps(weight_sets, relaxations)
        self._search_neglected_sets(weight_sets, relaxations, bounds, effort)
        self.pool.bounds += zip(weight_sets, bounds.tolist(), strict=True)
        if self.problem.preset == "paper":  # under `patients` no target is free to meet, because any harm counts
            for index, goal_indexes in sorted(self.pool.find_slight_misses(weight_sets).items()):
                self._meet_free_targets(index, sorted(goal_indexes))

    def _search_widest_gaps(self, weight_sets: list[Goals], relaxations: Relaxations) -> tuple[Floats, Floats]:
        """Spend the full searches on the sets that are furthest from their bounds.

        Return each set's bound, and its effort: how many searches went to it or to sets near it.
        """
        bounds = np.array([_get_bound(relaxations[weights]) for weights in weight_sets])
        proportions = np.array([self._compute_proportions(weights, relaxations[weights]) for weights in weight_sets])
        weight_table = np.array(weight_sets).T
        effort = np.zeros(len(weight_sets))
        for turn in range(ceil(FULL_SEARCHES * sqrt(len(weight_sets)))):
            best_costs = (self.pool.goal_costs @ weight_table).min(axis=0)
            gaps = best_costs - bounds
            relative_gaps = gaps / np.maximum(best_costs, 1e-9)
            # Every fifth turn goes by the relative gap. Otherwise, sets whose missed goals weigh little get no turn.
            ranking_gaps = relative_gaps if turn % 5 == 0 else gaps
            priorities = np.where(relative_gaps > CLOSE_ENOUGH, ranking_gaps, 0) / (1 + effort) ** 0.5
            if not (priorities.any() and self.deadline.left):
                break
            chosen = int(priorities.argmax())
            weights = weight_sets[chosen]
            bounds[chosen] = max(bounds[chosen], self._run_full_search(weights, relaxations[weights]))
            effort += np.exp(-np.abs(proportions - proportions[chosen]).sum(axis=1) / NEARBY)
        return bounds, effort

    def _search_neglected_sets(
        self, weight_sets: list[Goals], relaxations: Relaxations, bounds: Floats, effort: Floats
    ) -> None:
        """Give short searches to the sets with the least effort, because no schedule so far may suit them."""
        unsearched = [index for index in effort.argsort().tolist() if weight_sets[index] not in self.searches]
        for index in unsearched[: ceil(SHORT_SEARCHES * sqrt(len(weight_sets)))]:
            weights = weight_sets[index]
            gap = self.pool.compute_costs(weights).min() - bounds[index]
            if self.deadline.left and gap > WIDE_GAP[self.problem.preset]:
                self._run_short_search(weights, relaxations[weights])

    def _compute_proportions(self, weights: Goals, relaxation: Relaxation | None) -> Floats:
        """Return what one step of each goal is worth, as shares of 1. With no prices, return the weights."""
        steps = (
            (relaxation.prices * self.engine.arrays.compute_typical_steps())[: len(GOALS)]
            if relaxation
            else np.zeros(0)
        )
        return steps / steps.sum() if steps.any() else np.array(weights)

    def _resume_search(self, weights: Goals, relaxation: Relaxation | None) -> Search:
        """Return this set's own search, new or where it stopped, after offering it the pool's best schedule."""
        if (search := self.searches.get(weights)) is None:
            search = self.engine.search(Objective.from_weights(self.problem, weights), self.engine.grouping.start)
            search.bound = 0.0
            self.searches[weights] = search
            if not self.pool.schedules:
                search.descend(self.deadline, 2, QUICK_MOVES)
            if not search.is_optimal:
                self.engine.guide(search, self.deadline, relaxation)
        if schedules := self.pool.schedules:
            costs = self.pool.compute_costs(weights)
            search.offer(schedules[min(schedules, key=costs.__getitem__)])
        return search

    def _run_short_search(self, weights: Goals, relaxation: Relaxation | None) -> None:
        """Search briefly, and add the schedule to the pool only if it is the best for these weights."""
        search = self._resume_search(weights, relaxation)
        search.run_warm_cycles(self.deadline, 1, SHORT_MOVES)
        search.run_final_descent(self.deadline, QUICK_MOVES)
        if search.cost < self.pool.compute_costs(weights).min() - 1e-9:
            self._add_schedule(search.schedule)

    def _run_full_search(self, weights: Goals, relaxation: Relaxation | None = None) -> float:
        """Search under these weights, add the schedule to the pool, and return the set's lower bound."""
        search = self._resume_search(weights, relaxation)
        search.run_round(self.deadline, QUICK_MOVES)
        self.engine.prove(search, self.deadline, SMALL_COLUMNS)
        # The bound ignores expected cancellations. Where they count, the gap stays wide however long the search.
        if search.cost - search.bound > WIDE_GAP[self.problem.preset] and not self.problem.weighs_cancellations:
            search.run_warm_cycles(self.deadline, 1, min(LONG_MOVES, LONG_EPOCH / (1 + self.engine.arrays.choices)))
        self._add_schedule(search.schedule)
        return search.bound

    def _meet_free_targets(self, index: int, goal_indexes: list[int]) -> None:
        """Try to make this schedule meet these goals' targets, with no other goal getting worse.

        A goal with a tiny weight must not be missed only because the search cannot see so small a cost.
        """
        for goal_index in goal_indexes:
            if self.pool.scores[index].met(GOALS[goal_index]):
                continue
            schedule = self.pool.schedules[index]
            objective = self.engine.make_objective((goal_index,), self.engine.find_limits(schedule))
            cost_if_met = objective.reward[goal_index] * Objective.from_weights(self.problem, EQUAL).target[goal_index]
            bound = self.engine.solver.bound(objective, self.deadline)
            if bound is not None and bound <= cost_if_met + 1e-7:
                search = self.engine.search(objective, schedule)
                search.bound = cost_if_met
                self.engine.improve(search, 2, self.deadline, QUICK_MOVES)
                index = self._add_schedule(search.schedule)

    def _add_schedule(self, schedule: Schedule) -> int:
        """Check the schedule, add it unless the pool has one with the same score, and return its index."""
        score = verify_schedule(self.problem, schedule)
        if score not in self.pool.scores:
            self.pool.scores.append(score)
            self.pool.patients.append(count_patients(self.problem, schedule))
        index = self.pool.scores.index(score)
        self.pool.schedules.setdefault(index, schedule)
        return index


def _get_bound(relaxation: Relaxation | None) -> float:
    return max(0.0, relaxation.bound) if relaxation else 0.0


def _order_by_nearness(weight_sets: list[Goals]) -> Iterator[Goals]:
    """Yield the sets, each the nearest to the one before, so that each relaxation starts from a good basis."""
    remaining = list(weight_sets)
    current = EQUAL
    while remaining:
        current = min(remaining, key=partial(dist, current))
        remaining.remove(current)
        yield current
