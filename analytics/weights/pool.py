"""The schedules that a sweep has found for one waiting list, and the best of them for each weight set."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from theatreplan.analytics.weights.space import EQUAL
from theatreplan.optimizer.checker import Score
from theatreplan.optimizer.model.objective import Floats
from theatreplan.optimizer.problem import GOALS, Goal, Goals, Schedule

RESOLUTION = 0.002
"""How far the search typically is from the optimum. Objectives closer than this cannot be ranked without a proof."""


@dataclass(frozen=True)
class Cell:
    """The result for one list under one weight set: a row of cells.csv."""

    index: int
    """The index of its schedule in the pool."""
    score: Score
    objective: float
    """The cost that the preset minimises."""
    bound: float
    """No schedule has a lower objective than this."""
    unsettled: frozenset[Goal]
    """The goals that are too close to call: a schedule with nearly the same objective decides them the other way."""


@dataclass
class Pool:
    """The checked schedules of one list. It is stored as JSON. Without `schedules` it holds no patient data."""

    scores: list[Score] = field(default_factory=list)
    schedules: dict[int, Schedule] = field(default_factory=dict)
    """By their index in `scores`."""
    bounds: list[tuple[Goals, float]] = field(default_factory=list)
    """Each weight set that has been swept, with the lower bound of its objective."""
    patients: list[Mapping[str, Any]] = field(default_factory=list)
    """The patient counts of each schedule, as in a summary."""

    def covers(self, weight_sets: Sequence[Goals]) -> bool:
        """Return whether these weight sets need no more solving."""
        return self.meets_all_targets or set(weight_sets) <= dict(self.bounds).keys()

    @property
    def meets_all_targets(self) -> bool:
        """Whether one schedule meets every target, and so is the best under any weights."""
        return any(score.cost(EQUAL) == 0 for score in self.scores)

    @property
    def goal_costs(self) -> Floats:
        """The unweighted costs, with a row for each schedule and a column for each goal."""
        return np.array([_split_cost(score) for score in self.scores])

    def compute_costs(self, weights: Goals) -> Floats:
        """Return the cost of each schedule under these weights."""
        return np.asarray(self.goal_costs @ np.array(weights))

    def cell(self, weights: Goals) -> Cell:
        """Return the result for these weights: the cheapest schedule. In a tie, the most targets met wins."""
        costs = self.compute_costs(weights)
        cheapest = np.flatnonzero(costs <= costs.min() + 1e-12).tolist()
        best = max(cheapest, key=lambda index: sum(map(self.scores[index].met, GOALS)))
        score = self.scores[best]
        objective = score.cost(weights)
        bound = min(objective, dict(self.bounds).get(weights, 0.0))
        close_calls = np.flatnonzero(costs < objective + min(objective - bound, RESOLUTION) - 1e-9)
        unsettled = _find_unsettled_goals(score, [self.scores[index] for index in close_calls])
        return Cell(best, score, objective, bound, unsettled)

    def find_slight_misses(self, weight_sets: list[Goals]) -> dict[int, set[int]]:
        """Return, by schedule, the indexes of the missed goals that may be free to meet.

        Such a miss costs less than `RESOLUTION` under a weight set that chose the schedule.
        """
        weight_table = np.array([weights for weights, _ in self.bounds])
        bounds = np.array([bound for _, bound in self.bounds])
        misses: dict[int, set[int]] = defaultdict(set)
        for weights in weight_sets:
            cell = self.cell(weights)
            if cell.index not in self.schedules:
                continue
            costs = np.array(_split_cost(cell.score))
            for goal_index in np.flatnonzero((costs > 0) & (costs * weights < RESOLUTION)).tolist():
                # The target cannot be met for free if that would take the schedule below any set's bound.
                costs_if_met = weight_table @ costs - weight_table[:, goal_index] * costs[goal_index]
                if (costs_if_met >= bounds - 1e-7).all():
                    misses[cell.index].add(goal_index)
        return dict(misses)


def _find_unsettled_goals(score: Score, close_calls: list[Score]) -> frozenset[Goal]:
    """Return the goals that one of these nearly equal schedules decides the other way."""
    unsettled: set[Goal] = set()
    for other in close_calls:
        # A schedule that meets no further target is simply worse.
        if any(other.met(goal) and not score.met(goal) for goal in GOALS):
            unsettled.update(goal for goal in GOALS if other.met(goal) != score.met(goal))
    return frozenset(unsettled)


@lru_cache(1 << 14)
def _split_cost(score: Score) -> tuple[float, ...]:
    """Return the cost of each goal at a weight of 1. The whole cost is linear in the weights."""
    return tuple(score.cost(Goals._make(weights)) for weights in np.eye(len(GOALS)).tolist())
