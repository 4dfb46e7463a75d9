"""What is likely to become of a schedule: each booking's chance of being cancelled on the day, and each ward's band."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from theatreplan.optimizer.problem import Problem, Schedule
from theatreplan.optimizer.start_times import assign_start_times
from theatreplan.optimizer.wards import UnitDay

SAMPLES = 4000
"""With so many samples, a chance of 10% is right to within about half a point."""
BAND = 0.8
"""The chance that a ward's band should hold."""


class Cancellations(NamedTuple):
    """The chance, or the expected number, of cancellations on the day, by cause."""

    no_bed: float = 0.0
    no_time: float = 0.0

    @property
    def total(self) -> float:
        return self.no_bed + self.no_time


class WardDay(NamedTuple):
    """The forecast number of patients in a unit, after one day's admissions."""

    mean: float
    low: int
    high: int
    coverage: float
    """The chance of `low` to `high` patients. They are whole numbers, so it is only near BAND."""
    overflow: float
    """The chance that more patients need a bed than the unit has."""

    @property
    def is_certain(self) -> bool:
        """Whether one number is so likely that no band is near BAND."""
        return self.low == self.high and self.coverage >= (1 + BAND) / 2


@dataclass(frozen=True)
class Outlook:
    chances: Mapping[str, Cancellations]
    """By case id, for each booking."""
    wards: Mapping[UnitDay, WardDay]
    """For each open unit-day of the horizon that has not gone by."""

    @property
    def expected(self) -> Cancellations:
        """The expected number of cancellations."""
        chances = self.chances.values()
        return Cancellations(sum(one.no_bed for one in chances), sum(one.no_time for one in chances))


def compute_outlook(
    problem: Problem, schedule: Schedule, offsets: Mapping[str, int] | None = None, samples: int = SAMPLES
) -> Outlook:
    """Live the horizon many times, and return how it went. The same arguments always give the same result.

    `offsets` has each case's start in its session. Without it, the sessions run in their usual order.
    """
    from theatreplan.optimizer.forecast.simulation import Simulation, find_band  # they need numpy

    simulation = Simulation(problem, schedule, offsets or assign_start_times(problem, schedule), samples)
    simulation.run()
    wards = {
        unit_day: WardDay(float(patients.mean()), *find_band(patients, BAND), simulation.overflow[unit_day])
        for unit_day, patients in sorted(simulation.patients.items())
    }
    by_cause = zip(simulation.no_bed.tolist(), simulation.no_time.tolist(), strict=True)
    return Outlook(
        {case.id: Cancellations(*chances) for case, chances in zip(simulation.cases, by_cause, strict=True)}, wards
    )
