"""An average horizon that repeats for ever: the kinds of patient that flow through it, and the room for them."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from theatreplan.analytics.capacity.demand import Stream, allowed_days
from theatreplan.analytics.replay.year import Year
from theatreplan.optimizer.problem import Beds, Case, UnitDay

PACKED_CASES = 60


class ResourceUse(NamedTuple):
    """All that the theatres see of a case."""

    specialty: str
    surgeon: str
    length: int
    """The shortest of the grid's lengths of session that holds it."""


class PatientType(NamedTuple):
    need: ResourceUse
    stay: tuple[UnitDay, ...]
    """Its beds, by days from surgery."""


class Flow(NamedTuple):
    patients: float
    """In a horizon."""
    minutes: float
    """Their mean ST."""


class SteadyState:
    """Cases that are longer than every session are left out, since no grid can help them."""

    def __init__(self, year: Year, streams: Sequence[Stream]) -> None:
        self.year, self.days = year, year.first.days
        self._lengths = sorted({session.minutes for session in year.first.sessions})
        self._streams: dict[str, list[Stream]] = defaultdict(list)
        patients, minutes = defaultdict[PatientType, float](float), defaultdict[PatientType, float](float)
        for case, daily in _with_backlog(year, streams):
            if kind := self.kind_of(case):
                self._streams[case.specialty].append(Stream(case, daily))
                patients[kind] += daily * self.days
                minutes[kind] += daily * self.days * case.minutes
        self.of = {kind: Flow(count, minutes[kind] / count) for kind, count in sorted(patients.items())}
        self.beds = {(unit, day): ordinary_beds(year, unit, day) for unit in year.units for day in range(self.days)}
        self.packing = cache(self._packing)

    @cached_property
    def known(self) -> list[PatientType]:
        """Every kind that is known of, even if only from one patient on the list."""
        return sorted({kind for it in self.year.listed if (kind := self.kind_of(it.case))} | self.of.keys())

    @cached_property
    def _average(self) -> tuple[float, float]:
        """A patient's minutes and bed-days."""
        sizes = [(flow.minutes, len(kind.stay)) for kind, flow in self.of.items()]
        minutes, days = np.average(sizes, axis=0, weights=[flow.patients for flow in self.of.values()])
        return float(minutes), float(days)

    def size(self, kind: PatientType) -> float:
        """What one such patient takes of the theatres and the wards, against the average one, as the planner has it."""
        minutes, days = self._average
        time = self.of[kind].minutes / minutes
        return (time + len(kind.stay) / days) / 2 if days else time

    def kind_of(self, case: Case) -> PatientType | None:
        if (at := bisect_left(self._lengths, case.minutes)) == len(self._lengths):
            return None
        return PatientType(ResourceUse(case.specialty, case.surgeon, self._lengths[at]), self.year.stay_of(case))

    def beds_for(self, kind: PatientType, day: int) -> Counter[UnitDay]:
        """A stay that outlasts the horizon comes round to its start."""
        return Counter((unit, (day + offset) % self.days) for unit, offset in kind.stay)

    def is_open(self, kind: PatientType, day: int) -> bool:
        found = (self.beds.get(unit_day, Beds(0, 0)) for unit_day in self.beds_for(kind, day))
        return all(it.beds > it.occupied for it in found)

    def _packing(self, specialty: str, length: int) -> float:
        """The share of a session that this specialty's cases can fill: first fit, longest first, of a typical list."""
        minutes, rates = np.array([(it.minutes, n) for it, n in self._streams[specialty] if it.minutes <= length]).T
        shares = (np.arange(PACKED_CASES, 0, -1) - 0.5) / PACKED_CASES
        loads: list[float] = []
        for case in np.quantile(minutes, shares, weights=rates, method="inverted_cdf").tolist():
            if (at := next((at for at, load in enumerate(loads) if load + case <= length), None)) is None:
                loads.append(case)
            else:
                loads[at] += case
        return float(np.mean(loads[:-1] or [length])) / length


def ordinary_beds(year: Year, unit: str, day: int) -> Beds:
    """On this day of a horizon, once today's inpatients have left."""
    return year.beds_on(unit, year.fortnights * year.first.days + day) or Beds(0, 0)


def _with_backlog(year: Year, streams: Sequence[Stream]) -> list[Stream]:
    """Where more patients fall due in the year than arrive in it, the difference is spread over the year."""
    waiting = [it.case for it in year.listed if it.case.due_day < year.end]
    count = Counter(case.specialty for case in waiting)
    excess = defaultdict[str, float](float, count)
    for case, daily in streams:
        excess[case.specialty] -= daily * min(year.end, allowed_days(case))
    backlog = (Stream(case, excess[case.specialty] / count[case.specialty] / year.end) for case in waiting)
    return [*streams, *(it for it in backlog if it.daily > 0)]
