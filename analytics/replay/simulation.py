"""Simulate a year day by day. Each horizon is planned with what is known by that time, and then carried out."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from theatreplan.analytics.replay.events import EventRates, SampledEvents
from theatreplan.analytics.replay.year import LEAD_DAYS, Year
from theatreplan.optimizer.checker import Score
from theatreplan.optimizer.model.objective import Floats
from theatreplan.optimizer.model.risk import overrun_chance
from theatreplan.optimizer.problem import Case, Problem, Schedule, Session, UnitDay
from theatreplan.optimizer.verify import verify_schedule

Planner: TypeAlias = Callable[[Problem], Schedule]
CANCELLATIONS = ("cancelled_on_the_day", "cancelled_for_a_bed")


@dataclass(frozen=True)
class History:
    """What happened in a replay. The arrays are in the order of the year's patients. Infinity means never."""

    treated_on: Floats
    withdrawn_on: Floats
    minutes: Floats
    """How long each operation takes, if it is done."""
    cancellations: dict[str, NDArray[np.int_]]
    """How often each patient was cancelled, by cause."""
    scores: list[Score]
    """The score of each horizon's schedule."""
    counts: dict[str, float]
    """The sessions that ran over, and how many were predicted. Empty if durations are as planned."""


def simulate(year: Year, planner: Planner, rates: EventRates, seed: int) -> History:
    """Plan and carry out every horizon of the year, and return what happened."""
    return _Hospital(year, planner, rates, seed).run_year()


class _Hospital:
    """The state of the simulation. A case is identified by its index in `year.patients`."""

    def __init__(self, year: Year, planner: Planner, rates: EventRates, seed: int) -> None:
        self.year, self.planner, self.rates = year, planner, rates
        self.events = SampledEvents(year.patients, rates, seed)
        self.cases = [patient.case for patient in year.patients]
        self.index_by_id = {case.id: index for index, case in enumerate(self.cases)}
        self.listed_on = np.array([patient.listed_day for patient in year.patients])
        self.booked_for = np.full(len(self.cases), np.inf)
        """The day of each patient's booking, which is the day of surgery once they are treated."""
        self.cancellations = {cause: np.zeros(len(self.cases), int) for cause in CANCELLATIONS}
        self.admissions: dict[int, list[int]] = defaultdict(list)
        self.discharges: dict[int, list[int]] = defaultdict(list)
        self.operating_lists: dict[int, dict[Session, list[int]]] = defaultdict(lambda: defaultdict(list))
        """Admissions, early discharges and operating lists, each by day."""
        self.planned_beds: Counter[UnitDay] = Counter()
        self.occupied_beds: Counter[UnitDay] = Counter()
        """The beds that the planner expects to be taken, and the beds that admitted patients will really take."""
        self.cases_by_patient: dict[str, list[int]] = defaultdict(list)
        for index, case in enumerate(self.cases):
            self.cases_by_patient[case.patient].append(index)
        self.scores: list[Score] = []
        self.counts: dict[str, float] = defaultdict(float)

    def run_year(self) -> History:
        """Go through the days. Each has discharges, perhaps a new plan, admissions and operations."""
        for today in range(-LEAD_DAYS, self.year.end):
            for index in self.discharges.pop(today, ()):
                self.planned_beds.subtract(
                    bed for bed in self.list_bed_days(index, self.cases[index].stay_days) if bed[1] >= today
                )
            start = today + LEAD_DAYS
            if start % self.year.first.days == 0 and start < self.year.end:
                self.plan_horizon(today, start)
            for index in sorted(self.admissions.pop(today, ()), key=lambda index: self.cases[index].due_day):
                self.admit_patient(index, today)
            for session, patients in self.operating_lists.pop(today, {}).items():
                self.run_session(today, session, [index for index in patients if self.booked_for[index] == today])
        withdrawn = np.isinf(self.booked_for) & (self.events.withdraws_on < self.year.end)
        withdrawn_on, minutes = (
            np.where(withdrawn, self.events.withdraws_on, np.inf),
            np.array(self.events.minutes, float),
        )
        return History(self.booked_for, withdrawn_on, minutes, self.cancellations, self.scores, self.counts)

    def plan_horizon(self, today: int, start: int) -> None:
        """Book the horizon that begins on `start`, from the patients who are waiting today."""
        waiting = (self.listed_on <= today) & (self.events.withdraws_on > today) & np.isinf(self.booked_for)
        problem = self.year.build_horizon(
            start, map(self.add_busy_days, np.flatnonzero(waiting).tolist()), self.planned_beds
        )
        schedule = self.planner(problem)
        self.scores.append(verify_schedule(problem, schedule))
        for case_id, session_id in sorted(schedule.items()):
            index, session = self.index_by_id[case_id], problem.session[session_id]
            self.booked_for[index] = day = start + session.day
            self.operating_lists[day][session].append(index)
            self.admissions[max(today, day - self.cases[index].preop_days)].append(index)
            self.planned_beds.update(self.list_bed_days(index, self.cases[index].stay_days))

    def add_busy_days(self, index: int) -> Case:
        """Return the case with the days on which its patient is in hospital for cases of earlier horizons."""
        case = self.cases[index]
        others = (
            [other for other in self.cases_by_patient[case.patient] if np.isfinite(self.booked_for[other])]
            if case.patient
            else []
        )
        busy = tuple(
            day for other in others for _, day in self.list_bed_days(other, max(1, self.cases[other].stay_days))
        )
        return replace(case, busy=busy) if busy else case

    def admit_patient(self, index: int, today: int) -> None:
        """Admit a booked patient, unless they have withdrawn or their unit is full."""
        beds = list(self.list_bed_days(index, self.events.stay_days[index]))
        if self.events.withdraws_on[index] <= self.booked_for[index]:
            self.release_booking(index)
        elif self.rates.vary and beds and self.is_full(beds[0][0], today):
            self.cancel_booking(index, "cancelled_for_a_bed")
        else:
            self.occupied_beds.update(beds)

    def is_full(self, unit: str, day: int) -> bool:
        beds = self.year.get_beds(unit, day) if self.year.first.beds else None
        return beds is not None and beds.occupied + self.occupied_beds[unit, day] >= beds.beds

    def run_session(self, today: int, session: Session, patients: list[int]) -> None:
        """Carry out a session's list, apart from the random cancellations, and count an overrun."""
        done = []
        for index in patients:
            if self.cancellations["cancelled_on_the_day"][index] < self.events.cancelled_times[index]:
                self.occupied_beds.subtract(self.list_bed_days(index, self.events.stay_days[index]))
                self.cancel_booking(index, "cancelled_on_the_day")
            else:
                done.append(index)
                if self.events.stay_days[index] < self.cases[index].stay_days:
                    self.discharges[today + self.events.stay_days[index]].append(index)
        turnover, minutes = self.year.first.turnover_minutes, sum(self.events.minutes[index] for index in done)
        if self.rates.vary:
            self.counts["overruns"] += minutes + turnover * (len(done) - 1) > session.minutes
            self.counts["overruns_foreseen"] += overrun_chance(
                (self.cases[index] for index in done), session.minutes, turnover
            )

    def cancel_booking(self, index: int, cause: str) -> None:
        """Cancel a booking. A case's first cancellation sets the day by which it should be rebooked."""
        self.cancellations[cause][index] += 1
        if self.cases[index].rebook_by is None:
            self.cases[index] = replace(
                self.cases[index], rebook_by=int(self.booked_for[index]) + self.year.rebook_days
            )
        self.release_booking(index)

    def release_booking(self, index: int) -> None:
        """Remove a booking, and free its planned beds."""
        self.planned_beds.subtract(self.list_bed_days(index, self.cases[index].stay_days))
        self.booked_for[index] = np.inf

    def list_bed_days(self, index: int, stay_days: int) -> Iterator[UnitDay]:
        return self.year.list_bed_days(self.cases[index], int(self.booked_for[index]), stay_days)
