"""The workload of each specialty and bed unit, by the queueing rules of thumb of the NHS-R waiting-list package.

These rules only count patients, and assume that they are treated in random order.
So the figures explain the advice, but the replays decide it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np

from theatreplan.analytics.capacity.specialty_shares import count_minutes_held
from theatreplan.analytics.capacity.steady_state import count_allowed_days, list_open_beds
from theatreplan.analytics.replay.arrivals import Stream
from theatreplan.analytics.replay.year import Year
from theatreplan.optimizer.problem import Case

RECOVERY_WEEKS = 26


@dataclass(frozen=True, kw_only=True)
class Workload:
    """The demand on one specialty or unit, and its capacity.

    Rates are in patients a week. A figure is None if there is no patient to base it on.
    """

    kind: Literal["specialty", "bed_unit"]
    name: str
    demand: float
    capacity: float | None
    """The patients that it can treat at the planned fullness."""
    load: float | None
    """Demand ÷ capacity."""
    waiting: int
    target_list: float
    """The size of a list that meets its due dates."""
    pressure: float | None
    """Twice the mean wait so far ÷ the time allowed. Above 1, due dates are missed."""
    held: float
    """Sessions in a horizon, or free beds on an open day."""
    to_keep_up: float
    """The sessions or beds that are needed to keep up with the demand."""
    to_clear: float
    """The sessions or beds that are needed to also bring the list to its target in six months."""


class _AveragePatient(NamedTuple):
    allowed_weeks: float
    size: float
    squared_size: float


@dataclass(frozen=True)
class _Queue:
    """The patients of one specialty or unit, each with a size: minutes of theatre time, or bed-days."""

    kind: Literal["specialty", "bed_unit"]
    name: str
    arriving: Sequence[tuple[Stream, int]]
    waiting: Sequence[tuple[Case, int]]
    held: float
    weekly_supply: float
    """What one session or bed gives in a week, in the unit of the sizes."""

    def compute_workload(self) -> Workload:
        demand = 7 * sum(stream.per_day for stream, _ in self.arriving)
        capacity = pressure = None
        target_list = to_keep_up = to_clear = 0.0
        if (self.arriving or self.waiting) and self.weekly_supply:
            weeks, size, squared_size = self._average_patients()
            throughput = self.weekly_supply / size  # patients a week, for each session or bed
            capacity = self.held * throughput
            target_list = demand * weeks / 4
            if demand:
                # The squared coefficient of variation is 1 for random arrivals. For capacity it is that of the sizes.
                variability = (1 + (squared_size / size**2 - 1)) / 2
                to_keep_up = (demand + variability * 4 / weeks) / throughput
            weekly_excess = (len(self.waiting) - target_list) / RECOVERY_WEEKS
            to_clear = max(to_keep_up, (demand + weekly_excess) / throughput)
            pressure = self._compute_pressure(weeks)
        return Workload(
            kind=self.kind,
            name=self.name,
            demand=demand,
            capacity=capacity,
            load=demand / capacity if capacity else None,
            waiting=len(self.waiting),
            target_list=target_list,
            pressure=pressure,
            held=self.held,
            to_keep_up=to_keep_up,
            to_clear=to_clear,
        )

    def _average_patients(self) -> _AveragePatient:
        """Return the average of the arrivals, or of the waiting patients if nobody arrives."""
        if self.arriving:
            sample = [(stream.case, size, stream.per_day) for stream, size in self.arriving]
        else:
            sample = [(case, size, 1.0) for case, size in self.waiting]
        rows = np.array([(count_allowed_days(case) / 7, size, size**2, weight) for case, size, weight in sample])
        return _AveragePatient(*np.average(rows[:, :3], axis=0, weights=rows[:, 3]).tolist())

    def _compute_pressure(self, allowed_weeks: float) -> float | None:
        weeks_waited = [max(0, case.waited_days) / 7 for case, _ in self.waiting if case.waited_days is not None]
        return 2 * fmean(weeks_waited) / allowed_weeks if weeks_waited else None


def compute_workloads(year: Year, streams: Sequence[Stream]) -> list[Workload]:
    """Return the workload of every specialty that has patients or sessions, and then of every unit."""
    minutes_held = count_minutes_held(year, streams)
    specialties = {patient.case.specialty for patient in year.patients}
    for session in year.first.sessions:
        specialties.update(session.specialties)
    queues = [_build_specialty_queue(year, streams, name, minutes_held[name]) for name in sorted(specialties)]
    queues += [_build_unit_queue(year, streams, name) for name in year.units]
    return [queue.compute_workload() for queue in queues]


def _build_specialty_queue(year: Year, streams: Sequence[Stream], name: str, minutes_held: float) -> _Queue:
    first = year.first
    own_sessions = [session for session in first.sessions if name in session.specialties]
    session_minutes = fmean(session.minutes for session in own_sessions or first.sessions)
    return _Queue(
        kind="specialty",
        name=name,
        arriving=[(stream, stream.case.minutes) for stream in streams if stream.case.specialty == name],
        waiting=[(patient.case, patient.case.minutes) for patient in year.listed if patient.case.specialty == name],
        held=minutes_held / session_minutes,
        weekly_supply=first.or_utilisation * session_minutes * 7 / first.days,
    )


def _build_unit_queue(year: Year, streams: Sequence[Stream], name: str) -> _Queue:
    def count_bed_days(case: Case) -> int:
        return sum(unit == name for unit, _ in year.get_stay(case))

    free_beds = [max(0, beds - occupied) for beds, occupied in list_open_beds(year, name)]
    open_share = len(free_beds) / year.first.days or 1
    return _Queue(
        kind="bed_unit",
        name=name,
        arriving=[(stream, days) for stream in streams if (days := count_bed_days(stream.case))],
        waiting=[(patient.case, days) for patient in year.listed if (days := count_bed_days(patient.case))],
        held=fmean(free_beds or [0]),
        weekly_supply=year.first.bed_utilisation * 7 * open_share,
    )
