"""The chance that a ward has more patients than beds, when stays differ from the plan.

Stays are taken as independent and lognormal, rounded to whole days, and never shorter than the days in the ICU or
than one day. The census is taken as known.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from theatreplan.optimizer.model.risk import chance_below
from theatreplan.optimizer.problem import Problem, Schedule, UnitDay
from theatreplan.optimizer.spread import Spread


def worst_days(problem: Problem, schedule: Schedule) -> dict[str, dict[str, Any]]:
    """By unit, as in summary.json: its highest `chance`, and the first `date` that has it."""
    worst: dict[str, dict[str, Any]] = {}
    for (unit, day), chance in overflow_chances(problem, schedule).items():
        if unit not in worst or round(chance, 3) > worst[unit]["chance"]:
            worst[unit] = {"chance": round(chance, 3), "date": str(problem.date_of(day))}
    return worst


def overflow_chances(problem: Problem, schedule: Schedule) -> dict[UnitDay, float]:
    """For each open unit-day of the horizon."""
    present = defaultdict(list)
    for case_id, session_id in schedule.items():
        case, operated = problem.case[case_id], problem.session[session_id].day
        days = np.arange(-case.preop_days, problem.days - operated, dtype=np.float64)
        chances = (days < case.stay_days).astype(float)
        if case.stay_sd:
            gone = chance_below(Spread(case.stay_days, case.stay_sd), days + 0.5)
            chances = np.where(days < max(1, case.icu_days), 1, 1 - gone)
        for day, chance in enumerate(chances.tolist(), -case.preop_days):
            unit_day = problem.icu_unit if 0 <= day < case.icu_days else case.bed_unit, operated + day
            if chance and unit_day not in case.own_beds:
                present[unit_day].append(chance)
    return {
        (unit, day): _more_than(beds - occupied, present[unit, day])
        for (unit, day), (beds, occupied) in sorted((problem.beds or {}).items())
        if beds and problem.frozen_days <= day < problem.days
    }


def _more_than(free: int, chances: list[float]) -> float:
    count = np.ones(1)
    for chance in chances:
        count = np.convolve(count, [1 - chance, chance])
    return min(1.0, float(count[max(0, free + 1) :].sum()))
