"""The chance that a ward has more patients than beds, when stays differ from the plan.

Stays are taken as independent and lognormal, rounded to whole days, and never shorter than the days in the ICU or
than one day. The census is taken as known.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from theatreplan.optimizer.model.risk import chance_below
from theatreplan.optimizer.problem import Case, Problem, Schedule, UnitDay
from theatreplan.optimizer.spread import Spread


def find_worst_days(problem: Problem, schedule: Schedule) -> dict[str, dict[str, Any]]:
    """Return each unit's highest `chance` of overflow, and the first `date` that has it, as in summary.json."""
    worst: dict[str, dict[str, Any]] = {}
    for (unit, day), chance in compute_overflow_chances(problem, schedule).items():
        rounded = round(chance, 3)
        if unit not in worst or rounded > worst[unit]["chance"]:
            worst[unit] = {"chance": rounded, "date": str(problem.date_of(day))}
    return worst


def compute_overflow_chances(problem: Problem, schedule: Schedule) -> dict[UnitDay, float]:
    """Return the chance of more patients than beds, for each open unit-day of the horizon that has not gone by."""
    presences = defaultdict(list)
    for case_id, session_id in schedule.items():
        case = problem.case[case_id]
        surgery_day = problem.session[session_id].day
        chances = _compute_presence(case, problem.days - surgery_day)
        for days_after, chance in enumerate(chances, -case.preop_days):
            unit = problem.icu_unit if 0 <= days_after < case.icu_days else case.bed_unit
            unit_day = unit, surgery_day + days_after
            if chance and unit_day not in case.own_beds:
                presences[unit_day].append(chance)
    return {
        (unit, day): _compute_chance_of_more(beds - occupied, presences[unit, day])
        for (unit, day), (beds, occupied) in sorted((problem.beds or {}).items())
        if beds and problem.frozen_days <= day < problem.days
    }


def _compute_presence(case: Case, days_left: int) -> list[float]:
    """Return the chance that the patient is in a bed on each day, from admission to `days_left` after surgery."""
    days = np.arange(-case.preop_days, days_left, dtype=np.float64)
    chances = (days < case.stay_days).astype(float)
    if case.stay_sd:
        discharged = chance_below(Spread(case.stay_days, case.stay_sd), days + 0.5)
        chances = np.where(days < max(1, case.icu_days), 1, 1 - discharged)
    return list(chances.tolist())


def _compute_chance_of_more(free_beds: int, presences: list[float]) -> float:
    """Return the chance that more than `free_beds` patients are present, given each one's own chance."""
    chance_by_count = np.ones(1)
    for chance in presences:
        chance_by_count = np.convolve(chance_by_count, [1 - chance, chance])
    return min(1.0, float(chance_by_count[max(0, free_beds + 1) :].sum()))
