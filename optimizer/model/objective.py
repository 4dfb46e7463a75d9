"""What HiGHS and the search minimise: the goal program's objective, or one step of the polish.

Both judge a schedule by five measures: the values of the four goals, and the days that the booked
cases have waited. Each measure has the sign that makes less better.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from theatreplan.optimizer.problem import BED_GIVE, GOALS, Goal, Goals, Problem

Floats: TypeAlias = NDArray[np.float64]

MEASURES = 5
DUE, ROOMS, WARDS, COUNT, WAITS = range(MEASURES)
"""The indices of the measures: due dates, theatre use, bed use, operations and days waited."""
SENSE: dict[Goal, int] = {"due_dates": 1, "or_use": 1, "bed_use": 1, "surgeries": -1}
"""The sign that turns each goal's value into its measure."""


def signed_target(problem: Problem, goal: Goal) -> float:
    """Return the goal's target, with the sign of its measure. Under `patients`, the target for harm is 0."""
    if goal == "due_dates" and problem.preset == "patients":
        return 0.0
    return SENSE[goal] * problem.targets.of(goal)


def shortfall_scale(problem: Problem, goal: Goal) -> float:
    """Return the number that the goal's shortfall is divided by in the objective."""
    paper_scale = problem.targets.of(goal) or (1.0 if goal == "surgeries" else 0.01)
    if problem.preset == "patients" and goal == "due_dates":
        return 1.0
    if problem.preset == "patients" and goal == "bed_use":
        return BED_GIVE * paper_scale
    return paper_scale


@dataclass(frozen=True)
class Objective:
    """A cost of the five measures: Σ reward × measure + penalty × max(0, measure − target).

    An infinite penalty makes the target a rule.
    """

    target: Floats
    penalty: Floats
    reward: Floats

    @classmethod
    def from_weights(cls, problem: Problem, weights: Goals) -> "Objective":
        """Return the goal program's objective (4.25) under these weights."""
        return cls(
            target=np.array([*(signed_target(problem, goal) for goal in GOALS), 0.0]),
            penalty=np.array([*(weights.of(goal) / shortfall_scale(problem, goal) for goal in GOALS), 0.0]),
            reward=np.zeros(MEASURES),
        )

    @classmethod
    def from_rewards(cls, reward: Mapping[int, float], limits: Floats | None = None) -> "Objective":
        """Return an objective that lowers the rewarded measures, and lets no measure rise above its limit."""
        rewards = np.array([reward.get(measure, 0.0) for measure in range(MEASURES)])
        if limits is None:
            return cls(target=np.zeros(MEASURES), penalty=np.zeros(MEASURES), reward=rewards)
        return cls(target=limits, penalty=np.full(MEASURES, np.inf), reward=rewards)

    def cost(self, measures: Floats) -> float:
        """Return the cost of a schedule that has these measures."""
        over = measures - self.target
        missed = over > 1e-10
        return float(self.reward @ measures + self.penalty[missed] @ over[missed])
