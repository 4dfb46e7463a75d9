"""The resources that cases compete for, and the facts about a case that decide how much it uses."""

from dataclasses import dataclass
from math import floor
from typing import NamedTuple

from theatreplan.optimizer.problem import Case, Problem, UnitDay
from theatreplan.optimizer.spread import Spread

PERSON = "\0"
"""A patient with several cases counts as a unit of one bed. That unit's name begins with this."""


class Shape(NamedTuple):
    """The facts about a case that decide its use of a session and of a surgeon."""

    specialty: str
    surgeon: str
    slots: int
    time: Spread | None = None
    """The surgical time. None unless the risk of running over is limited."""

    @classmethod
    def of(cls, problem: Problem, case: Case) -> "Shape":
        time = None if problem.max_overrun is None else Spread.of(case)
        return cls(case.specialty, case.surgeon, case.minutes // problem.slot_minutes, time)


class Stay(NamedTuple):
    """The facts about a case that decide its use of beds, and whether it overlaps the patient's other cases."""

    unit: str = ""
    preop_days: int = 0
    stay_days: int = 0
    icu_days: int = 0
    patient: str = ""
    own_beds: tuple[UnitDay, ...] = ()


@dataclass(frozen=True)
class Resource:
    """Something with a capacity: a session or a surgeon's time in slots, or a unit on one day in beds."""

    free: int
    """The capacity that is left after the pinned cases and the census."""
    excess: float = 0.0
    """Utilisation minus its target, with nothing more booked."""
    step: float = 0.0
    """The utilisation that one more slot or bed adds; 0 if no goal measures this resource."""
    may_exceed: bool = False
    """Whether only utilisation below the target counts."""
    advisory: bool = False
    """Whether `free` only approximates a rule. If so it steers the search, and bounds ignore it."""
    width: int = 1
    """How many of its units make a slot."""

    def deviation(self, load: int) -> float:
        """Return how far the utilisation is from its target, if this load is booked."""
        excess = self.excess + self.step * load
        return max(0.0, -excess) if self.may_exceed else abs(excess)

    def deviation_lines(self) -> list[tuple[float, float]]:
        """Return lines (intercept, slope) such that the deviation ≥ intercept + slope × load for each.

        Loads are whole numbers, so the chord between the two loads around the target is such a line too.
        """
        excess, step = self.excess, self.step
        lines = [(-excess, -step)] if self.may_exceed else [(excess, step), (-excess, -step)]
        load_below = floor(-excess / step)
        under = -excess - step * load_below
        over = excess + step * (load_below + 1)
        if load_below >= 0 and min(under, over) > 1e-9:
            slope = -under if self.may_exceed else over - under
            if abs(slope) <= 1e-9:  # HiGHS refuses a coefficient near 1e-17
                slope = 0.0
            lines.append((under - slope * load_below, slope))
        return lines
