"""What cases compete for, and what each of those things sees of a case."""

from dataclasses import dataclass
from math import floor
from typing import NamedTuple

from theatreplan.optimizer.problem import Case, Problem, UnitDay
from theatreplan.optimizer.spread import Spread

PERSON = "\0"
"""A patient with several cases is a unit of one bed, whose name begins with this."""


class Shape(NamedTuple):
    """All that a session and a surgeon see of a case."""

    specialty: str
    surgeon: str
    slots: int
    time: Spread | None = None
    """Only where the risk is limited."""

    @classmethod
    def of(cls, problem: Problem, case: Case) -> "Shape":
        time = None if problem.max_overrun is None else Spread.of(case)
        return cls(case.specialty, case.surgeon, case.minutes // problem.slot_minutes, time)


class Stay(NamedTuple):
    """All that the wards, and the patient's other cases, see of a case."""

    unit: str = ""
    preop_days: int = 0
    stay_days: int = 0
    icu_days: int = 0
    patient: str = ""
    own_beds: tuple[UnitDay, ...] = ()


@dataclass(frozen=True)
class Resource:
    """A session or a surgeon's time, counted in slots, or a unit-day, counted in beds."""

    free: int
    """What pinned cases and the census leave."""
    excess: float = 0.0
    """Utilisation minus its target, with nothing more booked."""
    step: float = 0.0
    """The utilisation that one more slot or bed adds; 0 if no goal measures this resource."""
    may_exceed: bool = False
    """Whether only utilisation below the target counts."""
    advisory: bool = False
    """Whether `free` only stands in for a rule. It then steers the search, and has no part in a bound."""
    width: int = 1
    """How many of its units make a slot."""

    def deviation(self, load: int) -> float:
        excess = self.excess + self.step * load
        return max(0.0, -excess) if self.may_exceed else abs(excess)

    def deviation_lines(self) -> list[tuple[float, float]]:
        """The deviation is at least height + slope × load, for each of these.

        Loads are whole, so it also lies above the chord between the two levels around the target.
        """
        excess, step = self.excess, self.step
        lines = [(-excess, -step)] if self.may_exceed else [(excess, step), (-excess, -step)]
        below = floor(-excess / step)
        under, over = -excess - step * below, excess + step * (below + 1)
        if below >= 0 and min(under, over) > 1e-9:
            over *= not self.may_exceed
            slope = over - under if abs(over - under) > 1e-9 else 0.0  # HiGHS refuses a coefficient near 1e-17
            lines.append((under - slope * below, slope))
        return lines
