"""Living a year day by day: each horizon is planned with what is known by then, and then it happens."""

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
    """What happened. The arrays are in the order of the year's patients, and hold infinity for never."""

    treated_on: Floats
    withdrawn_on: Floats
    minutes: Floats
    """How long each operation takes, if it is done."""
    cancellations: dict[str, NDArray[np.int_]]
    """How often each patient was cancelled, by cause."""
    scores: list[Score]
    """Of each horizon's schedule."""
    counts: dict[str, float]
    """The sessions that ran over, and how many were foreseen. Empty if durations are as planned."""


def simulate(year: Year, planner: Planner, chance: EventRates, seed: int) -> History:
    return _Hospital(year, planner, chance, seed).history()


class _Hospital:
    """Patients are known by their place among the year's."""

    def __init__(self, year: Year, planner: Planner, chance: EventRates, seed: int) -> None:
        self.year, self.planner, self.chance = year, planner, chance
        self.fates = SampledEvents(year.patients, chance, seed)
        self.cases = [it.case for it in year.patients]
        self.index = {case.id: at for at, case in enumerate(self.cases)}
        self.listed_on = np.array([it.listed_day for it in year.patients])
        self.booked_for = np.full(len(self.cases), np.inf)
        """The day of each patient's booking, which for the treated is the day of surgery."""
        self.cancellations = {cause: np.zeros(len(self.cases), int) for cause in CANCELLATIONS}
        self.admissions: dict[int, list[int]] = defaultdict(list)
        self.discharges: dict[int, list[int]] = defaultdict(list)
        self.lists: dict[int, dict[Session, list[int]]] = defaultdict(lambda: defaultdict(list))
        """These three are by day."""
        self.planned: Counter[UnitDay] = Counter()
        self.in_bed: Counter[UnitDay] = Counter()
        """Beds as the planner expects them, and as the admitted patients will really take them."""
        self.cases_of: dict[str, list[int]] = defaultdict(list)
        for at, case in enumerate(self.cases):
            self.cases_of[case.patient].append(at)
        self.scores: list[Score] = []
        self.counts: dict[str, float] = defaultdict(float)

    def history(self) -> History:
        for today in range(-LEAD_DAYS, self.year.end):
            for at in self.discharges.pop(today, ()):
                self.planned.subtract(it for it in self.bed_days(at, self.cases[at].stay_days) if it[1] >= today)
            start = today + LEAD_DAYS
            if start % self.year.first.days == 0 and start < self.year.end:
                self.plan(today, start)
            for at in sorted(self.admissions.pop(today, ()), key=lambda at: self.cases[at].due_day):
                self.admit(at, today)
            for session, patients in self.lists.pop(today, {}).items():
                self.operate(today, session, [at for at in patients if self.booked_for[at] == today])
        withdrawn = np.isinf(self.booked_for) & (self.fates.withdraws_on < self.year.end)
        withdrawn_on, minutes = (
            np.where(withdrawn, self.fates.withdraws_on, np.inf),
            np.array(self.fates.minutes, float),
        )
        return History(self.booked_for, withdrawn_on, minutes, self.cancellations, self.scores, self.counts)

    def plan(self, today: int, start: int) -> None:
        waiting = (self.listed_on <= today) & (self.fates.withdraws_on > today) & np.isinf(self.booked_for)
        problem = self.year.horizon(start, map(self.as_known, np.flatnonzero(waiting).tolist()), self.planned)
        schedule = self.planner(problem)
        self.scores.append(verify_schedule(problem, schedule))
        for case_id, session_id in sorted(schedule.items()):
            at, session = self.index[case_id], problem.session[session_id]
            self.booked_for[at] = day = start + session.day
            self.lists[day][session].append(at)
            self.admissions[max(today, day - self.cases[at].preop_days)].append(at)
            self.planned.update(self.bed_days(at, self.cases[at].stay_days))

    def as_known(self, at: int) -> Case:
        """With the days that the same person is in hospital for cases of earlier horizons."""
        case = self.cases[at]
        others = [it for it in self.cases_of[case.patient] if np.isfinite(self.booked_for[it])] if case.patient else []
        busy = tuple(day for it in others for _, day in self.bed_days(it, max(1, self.cases[it].stay_days)))
        return replace(case, busy=busy) if busy else case

    def admit(self, at: int, today: int) -> None:
        beds = list(self.bed_days(at, self.fates.stay_days[at]))
        if self.fates.withdraws_on[at] <= self.booked_for[at]:
            self.release(at)
        elif self.chance.vary and beds and self.is_full(beds[0][0], today):
            self.cancel(at, "cancelled_for_a_bed")
        else:
            self.in_bed.update(beds)

    def is_full(self, unit: str, day: int) -> bool:
        found = self.year.beds_on(unit, day) if self.year.first.beds else None
        return found is not None and found.occupied + self.in_bed[unit, day] >= found.beds

    def operate(self, today: int, session: Session, patients: list[int]) -> None:
        done = []
        for at in patients:
            if self.cancellations["cancelled_on_the_day"][at] < self.fates.cancelled_times[at]:
                self.in_bed.subtract(self.bed_days(at, self.fates.stay_days[at]))
                self.cancel(at, "cancelled_on_the_day")
            else:
                done.append(at)
                if self.fates.stay_days[at] < self.cases[at].stay_days:
                    self.discharges[today + self.fates.stay_days[at]].append(at)
        turnover, minutes = self.year.first.turnover_minutes, sum(self.fates.minutes[at] for at in done)
        if self.chance.vary:
            self.counts["overruns"] += minutes + turnover * (len(done) - 1) > session.minutes
            self.counts["overruns_foreseen"] += overrun_chance(
                (self.cases[at] for at in done), session.minutes, turnover
            )

    def cancel(self, at: int, why: str) -> None:
        self.cancellations[why][at] += 1
        if self.cases[at].rebook_by is None:
            self.cases[at] = replace(self.cases[at], rebook_by=int(self.booked_for[at]) + self.year.rebook_days)
        self.release(at)

    def release(self, at: int) -> None:
        self.planned.subtract(self.bed_days(at, self.cases[at].stay_days))
        self.booked_for[at] = np.inf

    def bed_days(self, at: int, stay_days: int) -> Iterator[UnitDay]:
        return self.year.bed_days(self.cases[at], int(self.booked_for[at]), stay_days)
