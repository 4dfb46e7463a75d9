"""Guess how full the wards will be on the next horizon's first days, into which this horizon's stays run on."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import zip_longest

from theatreplan.optimizer.problem import Beds, Problem
from theatreplan.optimizer.wards import DAYS_AFTER, Census, Curve, UnitDay, WardLoad


def guess_days_after(problem: Problem) -> dict[UnitDay, WardLoad]:
    """Return the DAYS_AFTER of each unit. Unless they have bookings already, they get the usual admissions.

    The grid and the beds repeat. Each day that has a session admits equally many patients, with the stays of the
    waiting list. They are enough to keep the unit at its planned fullness, or else as many as are waiting.
    """
    days = range(problem.days, problem.days + DAYS_AFTER)
    session_days = {session.day for session in problem.sessions}
    admission_days = [day for day in days if day % problem.days in session_days]
    curves = defaultdict(list)
    for case in problem.cases:
        if case.stay_days > case.icu_days:
            stay = case.bed_unit, case.stay_days
            curves[case.bed_unit].append(problem.wards.stays.get(stay, (1.0,) * case.stay_days))

    guesses: dict[UnitDay, WardLoad] = {}
    for unit in sorted({unit for unit, _ in problem.beds or ()}):
        known = {day: load for day in days if (load := _find_known(problem, unit, day))}
        is_booked = any(load.census.admissions for load in known.values())
        open_days = [day for day in admission_days if day in known and known[day].beds]
        if curves[unit] and open_days and not is_booked:
            curve = _average_curves(curves[unit])
            free = sum(problem.bed_utilisation * known[day].beds - known[day].census.mean for day in open_days)
            daily = max(0.0, free) / len(open_days) / _count_steady_patients(curve, open_days)
            daily = min(daily, len(curves[unit]) / len(session_days))
            known = _admit_daily(known, open_days, daily, curve)
        guesses |= {(unit, day): load for day, load in known.items()}
    return guesses


def _find_known(problem: Problem, unit: str, day: int) -> WardLoad | None:
    """Return a day's beds and census. A day that the beds table lacks is like the same weekday a week before."""
    table: Mapping[UnitDay, Beds] = problem.beds or {}
    census = problem.get_census((unit, day))
    if row := table.get((unit, day)):
        return WardLoad(row.beds, census)
    if day < 7:
        return None
    row = table.get((unit, day - 7), Beds(0, 0))
    return WardLoad(row.beds, census._replace(mean=max(census.mean, row.occupied)))


def _average_curves(curves: list[Curve]) -> list[float]:
    return [sum(chances) / len(curves) for chances in zip_longest(*curves, fillvalue=0.0)]


def _count_steady_patients(curve: list[float], open_days: list[int]) -> float:
    """Return the mean number of patients on these days, if each of them admits one, week after week."""
    weekdays = {day % 7 for day in open_days}
    total = sum(chance for day in weekdays for age, chance in enumerate(curve) if (day - age) % 7 in weekdays)
    return total / len(weekdays)


def _admit_daily(
    known: Mapping[int, WardLoad], open_days: list[int], daily: float, curve: list[float]
) -> dict[int, WardLoad]:
    """Return the days with this many patients admitted on each of the open days."""
    admitted = {}
    for day, (beds, census) in known.items():
        chances = [curve[day - since] for since in open_days if 0 <= day - since < len(curve)]
        admitted[day] = WardLoad(
            beds,
            Census(
                mean=census.mean + daily * sum(chances),
                variance=census.variance + daily * sum(chance * (1 - chance) for chance in chances),
                admissions=daily * (day in open_days),
                emergencies=census.emergencies,
            ),
        )
    return admitted
