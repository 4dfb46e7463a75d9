"""The resources that cases compete for, and the facts about a case that decide how much it uses."""

from enum import Enum, auto
from math import floor
from typing import NamedTuple, TypeAlias

from theatreplan.optimizer.list_order import Parts
from theatreplan.optimizer.problem import Case, Problem, UnitDay
from theatreplan.optimizer.spread import Spread

Uses: TypeAlias = tuple[tuple[int, int], ...]
"""What one choice takes: the index of each resource, with the amount."""
_ANYWHERE = Parts()


class Shape(NamedTuple):
    """The facts about a case that decide which sessions suit it, and what it uses there."""

    specialty: str
    surgeons: tuple[str, ...]
    slots: int
    time: Spread | None = None
    """The surgical time. None unless the risk of running over is limited."""
    needs: tuple[str, ...] = ()
    parts: Parts = _ANYWHERE
    """Where in a list it may be."""

    @classmethod
    def of(cls, problem: Problem, case: Case) -> "Shape":
        time = None if problem.max_overrun is None else Spread.of(case)
        positions = problem.list_positions
        parts = Parts.of(case, beside_early="early" in positions) if positions else _ANYWHERE
        return cls(case.specialty, case.surgeons, case.minutes // problem.slot_minutes, time, case.needs, parts)


class Stay(NamedTuple):
    """The facts about a case that decide what it uses on the days around its operation."""

    unit: str = ""
    preop_days: int = 0
    stay_days: int = 0
    icu_days: int = 0
    patient: str = ""
    own_beds: tuple[UnitDay, ...] = ()
    twin_of: str = ""

    def find_unit(self, days_after_surgery: int, icu_unit: str) -> str:
        """Return the unit in which the patient lies on that day of the stay."""
        return icu_unit if 0 <= days_after_surgery < self.icu_days else self.unit


class Kind(Enum):
    """The kinds of resource."""

    SESSION = auto()
    """A session's time, in slots."""
    CASES = auto()
    """The number of cases in a session that has `max_cases`."""
    POSITION = auto()
    """The first place in a session's list, or the last. Its capacity is 1."""
    BED = auto()
    """A unit's beds on one day."""
    PATIENT = auto()
    """One day of a patient who has several cases. Its capacity is 1."""
    TWINS = auto()
    """The twins of one case, of which one may be booked."""
    SURGEON = auto()
    """A surgeon's time on one day, or in a stretch of overlapping sessions, in slots."""
    OVERRUN = auto()
    """A session's allowed risk of running over. It only approximates the rule, so bounds ignore it."""


class Resource(NamedTuple):
    """Something with a capacity, and perhaps with a cost of being too full or too empty."""

    kind: Kind
    capacity: int
    """With nobody in it."""
    free: int
    """What new bookings may take: the capacity without the census, the pinned cases and what is held."""
    held: int = 0
    """What a protected patient may take beyond `free`."""
    unit: str = ""
    """The name of a bed's unit."""
    measure: int | None = None
    """The measure that its deviation counts towards, if any."""
    excess: float = 0.0
    """Utilisation minus its target, with nothing more booked."""
    step: float = 0.0
    """The utilisation that one more slot or bed adds."""
    may_exceed: bool = False
    """Whether only utilisation below the target counts."""
    width: int = 1
    """How many of its units make a slot."""

    @property
    def advisory(self) -> bool:
        """Whether it only steers the search."""
        return self.kind is Kind.OVERRUN

    def after_taking(self, load: int) -> "Resource":
        """Return the resource that is left beside this fixed load."""
        free = max(0, self.free - load)
        held = max(0, self.free + self.held - load) - free
        return self._replace(free=free, held=held, excess=self.excess + self.step * load)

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
