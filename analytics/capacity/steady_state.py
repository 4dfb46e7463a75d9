"""An average horizon that repeats for ever: the types of patient that flow through it, and the beds for them."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from theatreplan.analytics.replay.arrivals import Stream
from theatreplan.analytics.replay.year import NO_BEDS, Year
from theatreplan.optimizer.problem import Beds, Case, UnitDay

PACKED_CASES = 60
"""The number of typical cases that are packed into sessions, to see how full a session can get."""


class ResourceUse(NamedTuple):
    """What a case needs from the theatres."""

    specialty: str
    surgeon: str
    length: int
    """The minutes of the shortest session in the grid that is long enough for the case."""


class PatientType(NamedTuple):
    """Patients who need the same kind of session and the same beds."""

    need: ResourceUse
    stay: tuple[UnitDay, ...]
    """The beds, with days counted from surgery."""


class Flow(NamedTuple):
    """The patients of one type in a horizon."""

    patients: float
    minutes: float
    """Their mean theatre time (ST)."""


class SteadyState:
    """The demand and the beds of an average horizon.

    Cases that are longer than every session are left out, because no grid can help them.
    """

    def __init__(self, year: Year, streams: Sequence[Stream]) -> None:
        self.year = year
        self.days = year.first.days
        self._lengths = sorted({session.minutes for session in year.first.sessions})
        self._streams: dict[str, list[Stream]] = defaultdict(list)
        patients = defaultdict[PatientType, float](float)
        minutes = defaultdict[PatientType, float](float)
        for case, per_day in _add_backlog(year, streams):
            if patient_type := self._classify_case(case):
                self._streams[case.specialty].append(Stream(case, per_day))
                patients[patient_type] += per_day * self.days
                minutes[patient_type] += per_day * self.days * case.minutes
        self.flows = {
            patient_type: Flow(count, minutes[patient_type] / count) for patient_type, count in sorted(patients.items())
        }
        self.beds = {
            (unit, day): _get_ordinary_beds(year, unit, day) for unit in year.units for day in range(self.days)
        }
        self.estimate_packing = cache(self._estimate_packing)

    @cached_property
    def known_types(self) -> list[PatientType]:
        """Every type of patient, even one that has no flow and only one patient on the list."""
        listed_types = (self._classify_case(patient.case) for patient in self.year.listed)
        return sorted({*filter(None, listed_types), *self.flows})

    @cached_property
    def _average_patient(self) -> tuple[float, float]:
        """The mean minutes and the mean bed-days of a patient."""
        sizes = [(flow.minutes, len(patient_type.stay)) for patient_type, flow in self.flows.items()]
        minutes, days = np.average(sizes, axis=0, weights=[flow.patients for flow in self.flows.values()])
        return float(minutes), float(days)

    def compute_size(self, patient_type: PatientType) -> float:
        """Return such a patient's use of theatres and beds, where the average is 1. The planner uses the same size."""
        mean_minutes, mean_days = self._average_patient
        theatre_size = self.flows[patient_type].minutes / mean_minutes
        if not mean_days:
            return theatre_size
        return (theatre_size + len(patient_type.stay) / mean_days) / 2

    def count_beds(self, patient_type: PatientType, surgery_day: int) -> Counter[UnitDay]:
        """Return the beds that such a patient takes. A stay that outlasts the horizon wraps round to its start."""
        return Counter((unit, (surgery_day + offset) % self.days) for unit, offset in patient_type.stay)

    def has_beds(self, patient_type: PatientType, surgery_day: int) -> bool:
        """Return whether the census leaves a free bed on every day of such a patient's stay."""
        stay = (self.beds.get(unit_day, NO_BEDS) for unit_day in self.count_beds(patient_type, surgery_day))
        return all(beds > occupied for beds, occupied in stay)

    def _classify_case(self, case: Case) -> PatientType | None:
        """Return the case's type, or None if it is longer than every session."""
        index = bisect_left(self._lengths, case.minutes)
        if index == len(self._lengths):
            return None
        need = ResourceUse(case.specialty, case.surgeon, self._lengths[index])
        return PatientType(need, self.year.get_stay(case))

    def _estimate_packing(self, specialty: str, length: int) -> float:
        """Return the share of a session of this length that the specialty's cases can fill.

        Typical cases are packed longest first, each into the first session where it fits.
        """
        fitting = [(case.minutes, per_day) for case, per_day in self._streams[specialty] if case.minutes <= length]
        minutes, rates = np.array(fitting).T
        quantiles = (np.arange(PACKED_CASES, 0, -1) - 0.5) / PACKED_CASES
        loads: list[float] = []
        for case_minutes in np.quantile(minutes, quantiles, weights=rates, method="inverted_cdf").tolist():
            index = next((index for index, load in enumerate(loads) if load + case_minutes <= length), None)
            if index is None:
                loads.append(case_minutes)
            else:
                loads[index] += case_minutes
        full_sessions = loads[:-1] or [length]
        return float(np.mean(full_sessions)) / length


def count_allowed_days(case: Case) -> int:
    """Return the days from a case's ready date to its due date.

    Without a ready date only the time that is left is known, and at least 14 days are assumed.
    """
    return max(14 if case.waited_days is None else 1, case.due_day - case.earliest_day)


def list_open_beds(year: Year, unit: str) -> list[Beds]:
    """Return a unit's beds and census for each day of an ordinary horizon on which it is open."""
    every_day = (_get_ordinary_beds(year, unit, day) for day in range(year.first.days))
    return [beds for beds in every_day if beds.beds]


def _get_ordinary_beds(year: Year, unit: str, day: int) -> Beds:
    """Return the beds and the census on a day of a horizon, with the emergencies, once today's inpatients have left."""
    beds, occupied = year.get_beds(unit, year.end + day) or NO_BEDS
    return Beds(beds, occupied + year.count_emergency_beds(unit)) if beds else Beds(0, occupied)


def _add_backlog(year: Year, streams: Sequence[Stream]) -> list[Stream]:
    """Add streams for the backlog: if more patients fall due in the year than arrive, spread the excess over it."""
    waiting = [patient.case for patient in year.listed if patient.case.due_day < year.end]
    counts = Counter(case.specialty for case in waiting)
    excess = defaultdict[str, float](float, counts)
    for case, per_day in streams:
        excess[case.specialty] -= per_day * min(year.end, count_allowed_days(case))
    backlog = (Stream(case, excess[case.specialty] / counts[case.specialty] / year.end) for case in waiting)
    return [*streams, *(stream for stream in backlog if stream.per_day > 0)]
