"""The expected cancellations that the objective counts. docs/model.md has the formulas, and the checker has its own.

A *risk* is a place where patients can be cancelled on the day: a session, or one day of a unit. Its load is taken
to be normal, with the sum of its patients' means and variances. The risks of the sessions come first.
"""

from functools import cache
from math import erfc, exp, pi, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from theatreplan.optimizer.model.objective import Floats
from theatreplan.optimizer.model.resources import Stay
from theatreplan.optimizer.problem import Case, Problem, Schedule
from theatreplan.optimizer.wards import DAYS_AFTER, GRACE_MINUTES, SHELTER

MEAN, VARIANCE, PATIENTS, SHELTERED = range(4)
"""The columns of a load: the mean and the variance of the minutes or the beds that are needed, how many patients can
be cancelled there, and how many of those are protected or were cancelled before."""
MAX_DISPLACED = 0.1
"""A patient who can safely wait is not put first into a ward where that adds more cancellations than this."""
_NO_RISK, _CLOSED = -1, -2


class StayLoads(NamedTuple):
    """What a stay adds to the wards. It has an item for each day of surgery and each risk, in the order of the days."""

    day: NDArray[np.int64]
    risk: NDArray[np.int64]
    load: Floats


class RiskTable:
    """A problem's risks, each with its capacity and its load. It starts with the pinned cases booked."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        # Every case brings its turnover, but the last needs none.
        self.capacity = [session.minutes + GRACE_MINUTES + problem.turnover_minutes for session in problem.sessions]
        loads = [(0.0, 0.0, 0.0, 0.0)] * len(problem.sessions)

        ward_days = problem.list_ward_days()
        preop_days = {case.preop_days for case in problem.cases}
        admission_days = {session.day - days for session in problem.sessions for days in preop_days}
        self._first_day = -max(preop_days, default=0)
        self._unit_row = {unit: row for row, unit in enumerate(dict.fromkeys(unit for unit, _ in ward_days))}
        self._risk_at = np.full((len(self._unit_row) + 1, 2 * problem.days + DAYS_AFTER - self._first_day), _NO_RISK)
        """By unit and day. The last row stands for any other unit."""
        for (unit, day), (beds, census) in ward_days.items():
            if day >= self._first_day and (not beds or census.admissions or day in admission_days):
                self._risk_at[self._unit_row[unit], day - self._first_day] = len(loads) if beds else _CLOSED
                if beds:
                    self.capacity.append(beds)
                    loads.append((census.mean, census.variance, census.admissions, 0.0))
        self.floor = [self._expect(risk, *load) for risk, load in enumerate(loads)]
        """By risk: the cancellations that are expected even if nobody is booked. They do not count."""
        self.loads = np.array(loads, float).reshape(-1, 4)
        self._stay_loads = cache(self._find_stay_loads)
        self._added_for_beds = cache(self._count_added_for_beds)
        self._session_index = {session.id: index for index, session in enumerate(problem.sessions)}
        self.take({case.id: case.pinned_session for case in problem.cases if case.pinned_session in problem.session})

    def get_session_load(self, case: Case) -> tuple[float, float, float, float]:
        """Return what the case adds to its session."""
        minutes = case.expected_minutes + case.extra_minutes + self.problem.turnover_minutes
        return minutes, case.minutes_sd**2, 1, case.is_sheltered

    def get_stay_loads(self, case: Case) -> StayLoads:
        """Return what the case adds to the wards."""
        return self._stay_loads(_get_stay(case), case.is_sheltered)

    def take(self, bookings: Schedule, sign: int = 1) -> None:
        """Add these bookings to the loads, or with sign −1 take them away."""
        for case_id, session_id in bookings.items():
            self.take_case(self.problem.case[case_id], self._session_index[session_id], sign)

    def take_case(self, case: Case, session: int, sign: int = 1) -> None:
        """Do the same for one case, which may be in another ward than the problem has it."""
        day = self.problem.sessions[session].day
        if day >= self.problem.frozen_days:
            self.loads[session] += np.multiply(sign, self.get_session_load(case))
        if case.stay_days or case.preop_days:
            self._added_for_beds.cache_clear()
            days, risks, loads = self.get_stay_loads(case)
            self.loads[risks[days == day]] += sign * loads[days == day]

    def count_cancellations(self, risk: int) -> float:
        """Return the cancellations that are expected at one risk's present load."""
        return self._expect(risk, *self.loads[risk].tolist())

    def count_added_for_time(self, case: Case, session: int) -> float:
        """Return how many more cancellations count in the session if the case is booked there too."""
        return self._count_added(session, np.array(self.get_session_load(case)))

    def count_added_for_beds(self, case: Case, day: int) -> float:
        """Return how many more cancellations count in the wards if the case is booked on this day too."""
        return self._added_for_beds(_get_stay(case), case.is_sheltered, day)

    def sends_others_home(self, case: Case, day: int) -> bool:
        """Return whether booking the case on this day adds more than MAX_DISPLACED cancellations in the wards."""
        return self.count_added_for_beds(case, day) > MAX_DISPLACED * self.problem.risk_factors.beds

    def _count_added_for_beds(self, stay: Stay, is_sheltered: bool, day: int) -> float:
        days, risks, loads = self._stay_loads(stay, is_sheltered)
        return sum(map(self._count_added, risks[days == day].tolist(), loads[days == day]))

    def _count_added(self, risk: int, added: Floats) -> float:
        before = self._expect(risk, *self.loads[risk].tolist())
        after = self._expect(risk, *(self.loads[risk] + added).tolist())
        return max(after, self.floor[risk]) - max(before, self.floor[risk])

    def _expect(self, risk: int, mean: float, variance: float, patients: float, sheltered: float) -> float:
        """Return the cancellations at this load, with the extra weight of its sheltered patients."""
        if patients < 1e-6:
            return 0.0
        spare, factors = self.capacity[risk] - mean, self.problem.risk_factors
        if risk < len(self.problem.sessions):
            # The chance that the list runs so late that its last case is cancelled. A first case always starts.
            cancelled = factors.time * compute_tail(spare / sqrt(variance + 1)) if patients > 1.5 else 0.0
        else:
            # The mean of min(admissions, patients − beds), where that is positive.
            sd = sqrt(max(variance, 1e-12))
            cancelled = factors.beds * sd * (compute_loss(spare / sd) - compute_loss((spare + patients) / sd))
        return cancelled * (1 + SHELTER * sheltered / patients)

    def _find_stay_loads(self, stay: Stay, is_sheltered: bool) -> StayLoads:
        problem = self.problem
        curve = problem.wards.stays.get((stay.unit, stay.stay_days), (1.0,) * stay.stay_days)
        chances = ((1.0,) * stay.icu_days + curve[stay.icu_days :])[: problem.days + DAYS_AFTER]
        offsets = range(-stay.preop_days, len(chances))
        loads = np.zeros((len(offsets), 4))
        loads[:, MEAN] = (1.0,) * stay.preop_days + chances
        loads[:, VARIANCE] = loads[:, MEAN] * (1 - loads[:, MEAN])
        loads[:1, PATIENTS:] = 1, is_sheltered

        # A stay that runs long goes on in the unit of its last planned day.
        units = (stay.find_unit(min(offset, stay.stay_days - 1), problem.icu_unit) for offset in offsets)
        rows = np.array([self._unit_row.get(unit, -1) for unit in units], int)
        risks = self._risk_at[rows, np.arange(problem.days)[:, None] + np.array(offsets, int) - self._first_day]
        counts = (risks >= 0) & ~np.logical_or.accumulate(risks == _CLOSED, axis=1)  # a closure ends the stay
        for unit, day in stay.own_beds:  # there the census already counts the patient
            if 0 <= day - self._first_day < self._risk_at.shape[1]:
                counts &= risks != self._risk_at[self._unit_row.get(unit, -1), day - self._first_day]
        days, items = np.nonzero(counts)
        return StayLoads(days, risks[days, items], loads[items])


def _get_stay(case: Case) -> Stay:
    return Stay(case.bed_unit, case.preop_days, case.stay_days, case.icu_days, own_beds=case.own_beds)


def compute_tail(z: float) -> float:
    """Return the chance that a standard normal value is above z."""
    return erfc(z / sqrt(2)) / 2


def compute_loss(z: float) -> float:
    """Return the normal loss function: the mean amount by which a standard normal value exceeds z."""
    return exp(-z * z / 2) / sqrt(2 * pi) - z * compute_tail(z)
