"""Any schedule's goal values, as summary.json has them. They hold no patient data."""

from typing import Any

from theatreplan.optimizer.checker import Score
from theatreplan.optimizer.problem import GOALS


def goal_values(score: Score) -> dict[str, dict[str, Any]]:
    """A goal that is off has no value, and holds nothing back."""
    return {
        goal: {
            "value": score.reported(goal),
            "target": score.targets.of(goal),
            "met": score.met(goal),
            "off": goal in score.off,
        }
        for goal in GOALS
    }
