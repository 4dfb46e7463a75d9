"""Where each specialty and bed unit stands, by the queueing rules of thumb of the NHS-R waiting-list package.

They count patients and assume random order, so they explain. The replay decides.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Literal

import numpy as np

from theatreplan.analytics.capacity.demand import Stream, allowed_days, minutes_held
from theatreplan.analytics.capacity.steady_state import ordinary_beds
from theatreplan.analytics.replay.year import Year
from theatreplan.optimizer.problem import Case

RECOVERY_WEEKS = 26


@dataclass(frozen=True, kw_only=True)
class Workload:
    """Rates are in patients a week. A figure is None where nobody is known to base it on."""

    kind: Literal["specialty", "bed_unit"]
    name: str
    demand: float
    capacity: float | None
    """At the planned fullness."""
    load: float | None
    waiting: int
    target_list: float
    """The size of a list that meets its due dates."""
    pressure: float | None
    """Twice the mean wait so far ÷ the time allowed. Above 1, due dates are missed."""
    held: float
    """Sessions in a horizon, or free beds on an open day. The next two are in the same unit."""
    to_keep_up: float
    to_clear: float
    """To keep up, and bring the list to its target in six months."""


@dataclass(frozen=True)
class _Queue:
    """Its patients come with their sizes: minutes of ST, or bed-days."""

    kind: Literal["specialty", "bed_unit"]
    name: str
    arriving: Sequence[tuple[Stream, int]]
    waiting: Sequence[tuple[Case, int]]
    held: float
    weekly: float
    """What one session or bed gives in a week, in the unit of the sizes."""

    def workload(self) -> Workload:
        demand, waiting = 7 * sum(it.daily for it, _ in self.arriving), len(self.waiting)
        sample = [(it.case, size, it.daily) for it, size in self.arriving] or [(*it, 1.0) for it in self.waiting]
        capacity, target, pressure, keep_up, clear = None, 0.0, None, 0.0, 0.0
        if sample and self.weekly:
            rows = np.array([(allowed_days(case) / 7, size, size**2, weight) for case, size, weight in sample])
            weeks, size, square = np.average(rows[:, :3], axis=0, weights=rows[:, 3]).tolist()
            each = self.weekly / size
            capacity, target = self.held * each, demand * weeks / 4
            # Random arrivals have a cv² of 1, and capacity has that of the sizes.
            keep_up = (demand + (1 + (square / size**2 - 1)) / 2 * 4 / weeks) / each if demand else 0.0
            clear = max(keep_up, (demand + (waiting - target) / RECOVERY_WEEKS) / each)
            waits = [max(0, case.waited_days) / 7 for case, _ in self.waiting if case.waited_days is not None]
            pressure = 2 * fmean(waits) / weeks if waits else None
        return Workload(
            kind=self.kind,
            name=self.name,
            demand=demand,
            capacity=capacity,
            load=demand / capacity if capacity else None,
            waiting=waiting,
            target_list=target,
            pressure=pressure,
            held=self.held,
            to_keep_up=keep_up,
            to_clear=clear,
        )


def workloads(year: Year, expected: Sequence[Stream]) -> list[Workload]:
    first, held = year.first, minutes_held(year, expected)
    names = {it.case.specialty for it in year.patients} | {name for it in first.sessions for name in it.specialties}
    queues = [_specialty(year, expected, name, held[name]) for name in sorted(names)]
    return [queue.workload() for queue in (*queues, *(_unit(year, expected, name) for name in year.units))]


def _specialty(year: Year, expected: Sequence[Stream], name: str, minutes: float) -> _Queue:
    first = year.first
    length = fmean(it.minutes for it in [it for it in first.sessions if name in it.specialties] or first.sessions)
    return _Queue(
        "specialty",
        name,
        [(it, it.case.minutes) for it in expected if it.case.specialty == name],
        [(it.case, it.case.minutes) for it in year.listed if it.case.specialty == name],
        held=minutes / length,
        weekly=first.or_utilisation * length * 7 / first.days,
    )


def _unit(year: Year, expected: Sequence[Stream], name: str) -> _Queue:
    def days(case: Case) -> int:
        return sum(unit == name for unit, _ in year.stay_of(case))

    first = year.first
    free = [max(0, it.beds - it.occupied) for day in range(first.days) if (it := ordinary_beds(year, name, day)).beds]
    return _Queue(
        "bed_unit",
        name,
        [(it, size) for it in expected if (size := days(it.case))],
        [(it.case, size) for it in year.listed if (size := days(it.case))],
        held=fmean(free or [0]),
        weekly=first.bed_utilisation * 7 * (len(free) / first.days or 1),
    )
