"""What HiGHS and the search minimise: the goal program's objective, or a step of the polish.

Both see a schedule as five measures, each signed so that less is better: the four goals' values, and
the days that the booked cases have waited.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from theatreplan.optimizer.problem import BED_GIVE, GOALS, Goal, Goals, Problem

Floats: TypeAlias = NDArray[np.float64]

DUE, ROOMS, WARDS, COUNT, WAITS = range(5)
SENSE: dict[Goal, int] = {"due_dates": 1, "or_use": 1, "bed_use": 1, "surgeries": -1}


def target(problem: Problem, goal: Goal) -> float:
    """Signed as its measure is. No harm is tolerated."""
    return 0.0 if goal == "due_dates" and problem.preset == "patients" else SENSE[goal] * problem.targets.of(goal)


def scale(problem: Problem, goal: Goal) -> float:
    """What a goal's shortfall is divided by in the objective."""
    paper = problem.targets.of(goal) or (1.0 if goal == "surgeries" else 0.01)
    return {"due_dates": 1.0, "bed_use": BED_GIVE * paper}.get(goal, paper) if problem.preset == "patients" else paper


@dataclass(frozen=True)
class Objective:
    """cost = Σ reward × measure + penalty × max(0, measure − target). An infinite penalty is a rule."""

    target: Floats
    penalty: Floats
    reward: Floats

    @classmethod
    def weighted(cls, problem: Problem, weights: Goals) -> "Objective":
        """The objective (4.25) under these weights."""
        return cls(
            target=np.array([*(target(problem, goal) for goal in GOALS), 0.0]),
            penalty=np.array([*(weights.of(goal) / scale(problem, goal) for goal in GOALS), 0.0]),
            reward=np.zeros(5),
        )

    @classmethod
    def lowering(cls, reward: Mapping[int, float], limits: Floats | None = None) -> "Objective":
        """Lower these measures, and let none rise above its limit."""
        rewards = np.array([reward.get(measure, 0.0) for measure in range(5)])
        return cls(np.zeros(5), np.zeros(5), rewards) if limits is None else cls(limits, np.full(5, np.inf), rewards)

    def cost(self, measures: Floats) -> float:
        over = measures - self.target
        missed = over > 1e-10
        return float(self.reward @ measures + self.penalty[missed] @ over[missed])
