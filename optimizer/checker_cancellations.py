"""The checker's own count of the expected cancellations that the objective weighs. docs/model.md has the formulas.

Like the rest of the checker, it works on named cases and imports nothing but the problem.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import count
from math import fsum, sqrt
from statistics import NormalDist

from theatreplan.optimizer.problem import Case, Problem, Session, UnitDay
from theatreplan.optimizer.wards import GRACE_MINUTES, SHELTER, WardLoad

_NORMAL = NormalDist()


def count_cancellations(problem: Problem, bookings: Iterable[tuple[Case, Session]]) -> float:
    """Return the cancellations that these bookings are expected to add, for lack of time or of a bed."""
    ward_days = problem.list_ward_days()
    lists, chances, admitted = defaultdict(list), defaultdict(list), defaultdict(list)
    for case, session in bookings:
        if session.day >= problem.frozen_days:
            lists[session].append(case)
        for unit_day, chance in _follow_stay(problem, case, session.day):
            if unit_day in ward_days and not ward_days[unit_day].beds:
                break  # the unit is closed, so the patient goes home
            if unit_day in ward_days and unit_day not in case.own_beds:
                chances[unit_day].append(chance)
                if unit_day[1] == session.day - case.preop_days:
                    admitted[unit_day].append(case)

    for_time = [_count_for_time(problem, session, cases) for session, cases in lists.items()]
    for_beds = [
        _count_for_beds(ward_days[unit_day], own, admitted[unit_day]) - _count_for_beds(ward_days[unit_day], [], [])
        for unit_day, own in chances.items()
    ]
    factors = problem.risk_factors
    return factors.time * fsum(for_time) + factors.beds * fsum(max(0.0, added) for added in for_beds)


def _follow_stay(problem: Problem, case: Case, surgery_day: int) -> Iterator[tuple[UnitDay, float]]:
    """Yield each unit-day on which the patient may be in a bed, with the chance of that."""
    for day in range(surgery_day - case.preop_days, surgery_day):
        yield (case.bed_unit, day), 1.0
    curve = problem.wards.stays.get((case.bed_unit, case.stay_days), [1.0] * case.stay_days)
    last_unit = problem.icu_unit if 0 < case.stay_days <= case.icu_days else case.bed_unit
    for days in count():
        if days < case.icu_days:
            yield (problem.icu_unit, surgery_day + days), 1.0
        elif days < len(curve):
            yield (last_unit, surgery_day + days), curve[days]
        else:
            return


def _count_for_time(problem: Problem, session: Session, cases: list[Case]) -> float:
    others = len(cases) - 1
    if not others:
        return 0.0
    mean = fsum(case.expected_minutes + case.extra_minutes for case in cases) + others * problem.turnover_minutes
    variance = fsum(case.minutes_sd**2 for case in cases)
    chance = 1 - NormalDist(mean, sqrt(variance + 1)).cdf(session.minutes + GRACE_MINUTES)
    return chance * (1 + SHELTER * sum(case.is_sheltered for case in cases) / len(cases))


def _count_for_beds(ward: WardLoad, chances: list[float], admitted: list[Case]) -> float:
    admissions = ward.census.admissions + len(admitted)
    if not admissions:
        return 0.0
    mean = ward.census.mean + fsum(chances)
    sd = sqrt(ward.census.variance + fsum(chance * (1 - chance) for chance in chances))
    cancelled = _expect_excess(mean - ward.beds, sd) - _expect_excess(mean - ward.beds - admissions, sd)
    return cancelled * (1 + SHELTER * sum(case.is_sheltered for case in admitted) / admissions)


def _expect_excess(mean: float, sd: float) -> float:
    """Return the mean of max(0, x), for a normal x."""
    return mean * _NORMAL.cdf(mean / sd) + sd * _NORMAL.pdf(mean / sd) if sd else max(0.0, mean)
