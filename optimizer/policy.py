"""The preset `patients`: what it costs to leave each patient waiting, or to operate after the due date.

Protected patients who cannot safely wait go first, at any cost. A patient's need is the logarithm of the cost.
It rises by about 1 for every `LATENESS_DAYS` of lateness, so a case that loses once gains on every newcomer, and wins
in the end. docs/policy.md gives the reason for each constant.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import replace
from math import exp, log, log1p
from statistics import fmean

from theatreplan.optimizer.model.next_horizon import cannot_wait
from theatreplan.optimizer.problem import Case, Harm, Preset, Problem

LATENESS_DAYS = 17
AHEAD_DAYS = 22
"""Before the due date, need falls by 1 in so many days."""
NEXT_CHANCE_DAYS = 7
"""Whoever is left out is taken to be operated on so many days after the horizon."""
CLASS_POWER = 0.5
PACE_POWERS = 0.3, 0.2
"""Days overdue count faster in a class with a shorter limit, and with a greater weight: each to this power."""
SIZE_POWER = 0.8
"""At 1 a long case would cost as much as the short ones that could take its place, and throughput would fall."""
PRICE = 10
"""A horizon's worth of marginal patients, all left waiting, adds this to the goal."""
LEAST_MARGIN = log(0.25)
WIDEST_MARGIN = 2.5
STEEPEST = 4.0


def apply_preset(problem: Problem, preset: Preset) -> Problem:
    """The same hospital, to be planned by this preset."""
    if preset == problem.preset == "paper":
        return problem
    if preset == "paper":
        cases = tuple(replace(case, harm=None, goes_first=False, secured=None) for case in problem.cases)
        return replace(problem, cases=cases, harm_unit=None)
    if not problem.cases:
        return replace(problem, harm_unit=1.0)

    first = cannot_wait(problem)
    needs, size = _needs(problem, first), _sizes(problem)
    room = Counter[str]()
    for session in problem.sessions:
        for specialty in session.specialties:
            room[specialty] += int(problem.or_utilisation * session.minutes / len(session.specialties))
    zero = _zeros(problem, needs, room, first)
    late = [exp((day - problem.days - NEXT_CHANCE_DAYS) / LATENESS_DAYS) for day in range(problem.days)]

    def harm(case: Case) -> Harm:
        waiting = size(case) * _cost(needs[case.id] - zero[case.specialty])
        if case.due_day >= problem.days - 1:
            return Harm(needs[case.id], waiting)
        return Harm(needs[case.id], waiting, tuple(waiting * it * (day > case.due_day) for day, it in enumerate(late)))

    places = max(1.0, room.total() / fmean(case.minutes for case in problem.cases))
    cases = tuple(replace(case, harm=harm(case), goes_first=case.id in first) for case in problem.cases)
    return replace(problem, cases=cases, harm_unit=places / PRICE)


def _needs(problem: Problem, first: Container[str]) -> dict[str, float]:
    """Return each case's need, by id. Only the ratios of the classes' limits and weights count."""
    weights = {case.id: log(max(case.class_weight, 1e-3)) for case in problem.cases}
    paces = {
        case.id: PACE_POWERS[1] * weights[case.id] - PACE_POWERS[0] * log(max(case.class_days, 1))
        for case in problem.cases
    }
    others = [case.id for case in problem.cases if not case.protected] or list(weights)
    usual_weight, usual_pace = fmean(map(weights.__getitem__, others)), fmean(map(paces.__getitem__, others))
    least_weight = min(map(weights.__getitem__, others))
    needs = {}
    for case in problem.cases:
        days_overdue = max(0, -case.due_day) * exp(paces[case.id] - usual_pace)
        days_late = problem.days - max(0, case.due_day) + days_overdue
        lateness = NEXT_CHANCE_DAYS / LATENESS_DAYS + days_late / (LATENESS_DAYS if days_late > 0 else AHEAD_DAYS)
        # A protected patient who can wait is sure of a place later, so the class gives no advantage now.
        weight = least_weight if case.protected and case.id not in first else weights[case.id]
        needs[case.id] = lateness + CLASS_POWER * (weight - usual_weight)
    return needs


def _sizes(problem: Problem) -> Callable[[Case], float]:
    """What a case takes of the theatres and the wards, against the average case."""

    def bed_days(case: Case) -> int:
        return 0 if problem.beds is None else case.preop_days + case.stay_days

    minutes, days = fmean(case.minutes for case in problem.cases), fmean(map(bed_days, problem.cases))
    return lambda case: (
        fmean((case.minutes / minutes, bed_days(case) / days if days else case.minutes / minutes)) ** SIZE_POWER
    )


def _zeros(problem: Problem, needs: Mapping[str, float], room: Counter[str], first: Container[str]) -> dict[str, float]:
    """By specialty, the need that costs 1: that of the first patient for whom the hospital has no time.

    So the other goals keep their say however long the list is. One specialty's backlog must not make the
    others' patients count for nothing, so no specialty's own margin lies far from its zero.
    """

    def margin(cases: Iterable[Case], minutes: int) -> float:
        for case in cases:
            if (minutes := minutes - case.minutes) < 0 and case.id not in first:
                return max(LEAST_MARGIN, needs[case.id])
        return LEAST_MARGIN

    ready = [case for case in problem.cases if case.earliest_day < problem.days and room[case.specialty]]
    ready.sort(key=lambda case: (case.id not in first, -needs[case.id]))
    queues = defaultdict(list)
    for case in ready:
        queues[case.specialty].append(case)
    overall = margin(ready, room.total())
    own = {name: margin(queues[name], room[name]) for name in {case.specialty for case in problem.cases}}
    return {name: min(max(overall, it - WIDEST_MARGIN), it + WIDEST_MARGIN) for name, it in own.items()}


def _cost(need: float) -> float:
    """Far from the margin the order is kept but the growth slows, so that the solver can resolve every case."""
    beyond = abs(need) - STEEPEST
    if beyond <= 0:
        return exp(need)
    return exp(STEEPEST) * (1 + log1p(beyond)) if need > 0 else exp(-STEEPEST) / (1 + beyond)
