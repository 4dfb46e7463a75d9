"""Find the specialties whose theatre time, and the units whose beds, keep due patients waiting.

Each of these limits is removed in turn, and the linear relaxation says how low the missed due share could then go.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.groups import Grouping
from theatreplan.optimizer.model.highs import Solver
from theatreplan.optimizer.model.matrix import compile_directly
from theatreplan.optimizer.model.objective import DUE, Objective
from theatreplan.optimizer.policy import apply_preset
from theatreplan.optimizer.problem import Beds, Problem, Session
from theatreplan.optimizer.solving.ward_twins import add_twins

MIN_GAIN = 0.001
"""A limit whose removal gains less than this is not reported."""


class Bottleneck(NamedTuple):
    """A limit that keeps due patients waiting."""

    kind: Literal["theatre time", "beds"]
    name: str
    """The specialty or the unit."""
    gain: float
    """The share of the due weight that could also be booked without this limit."""


def find_bottlenecks(problem: Problem, deadline: Deadline) -> list[Bottleneck] | None:
    """Return the bottlenecks, the tightest first, or None if the time ran out."""
    # Cases without weight cannot change the answer.
    cases = tuple(case for case in problem.cases if case.weight or case.pinned_session)
    problem = apply_preset(replace(problem, cases=cases, max_overrun=None), "paper")
    missed_with_limit = _bound_missed_share(problem, deadline)
    noticeable = []
    for bottleneck, without_limit in _remove_each_limit(problem):
        missed_without_limit = _bound_missed_share(without_limit, deadline)
        if missed_with_limit is None or missed_without_limit is None:
            return None
        gain = missed_with_limit - missed_without_limit
        if gain >= MIN_GAIN:
            noticeable.append(bottleneck._replace(gain=gain))
    return sorted(noticeable, key=lambda bottleneck: -bottleneck.gain)


def _bound_missed_share(problem: Problem, deadline: Deadline) -> float | None:
    """Return a lower bound on the missed share of the due weight, or None if the time ran out."""
    if not deadline.left:
        return None
    solver = Solver(compile_directly(Grouping(add_twins(problem))))
    return solver.bound(Objective.from_rewards({DUE: 1.0}), deadline)


def _remove_each_limit(problem: Problem) -> Iterator[tuple[Bottleneck, Problem]]:
    """Yield each possible bottleneck, with the problem in which it is no limit."""
    for specialty in sorted({case.specialty for case in problem.cases}):
        yield Bottleneck("theatre time", specialty, 0.0), _add_ample_time(problem, specialty)
    if problem.beds is None:
        return
    units = {unit for case in problem.cases for unit in (case.bed_unit, *case.wards)}
    if any(case.icu_days for case in problem.cases):
        units.add(problem.icu_unit)
    for unit in sorted(units - {""}):
        yield Bottleneck("beds", unit, 0.0), _add_ample_beds(problem, unit)


def _add_ample_time(problem: Problem, specialty: str) -> Problem:
    """Return the problem with one more session on each operating day, long enough for all the specialty's cases."""
    operating_days = sorted({session.day for session in problem.sessions}) or range(problem.days)
    minutes = sum(case.minutes for case in problem.cases if case.specialty == specialty)
    tags = tuple(sorted({tag for case in problem.cases for tag in case.needs}))
    extra = (
        Session(id=f"\0{day}", day=day, specialty=specialty, minutes=minutes, offers=tags) for day in operating_days
    )
    return replace(problem, sessions=(*problem.sessions, *extra))


def _add_ample_beds(problem: Problem, unit: str) -> Problem:
    """Return the problem with a free bed in this unit for every case, on every day."""
    other_units = {(name, day): beds for (name, day), beds in (problem.beds or {}).items() if name != unit}
    ample = {(unit, day): Beds(len(problem.cases), 0) for day in range(problem.days)}
    return replace(problem, beds=other_units | ample)
