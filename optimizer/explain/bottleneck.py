"""Which specialty's time, or which unit's beds, hold the due dates back.

Each is lifted in turn, and the linear relaxation says how low the missed due share could then go.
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

NOTICEABLE = 0.001


class Bottleneck(NamedTuple):
    kind: Literal["theatre time", "beds"]
    name: str
    """The specialty or the unit."""
    gain: float
    """The share of the due weight that would come within reach if this were no limit."""


def bottlenecks(problem: Problem, clock: Deadline) -> list[Bottleneck] | None:
    """The tightest first; None if the time ran out."""
    # Cases without weight cannot change the answer.
    cases = tuple(case for case in problem.cases if case.weight or case.pinned_session)
    problem = apply_preset(replace(problem, cases=cases, max_overrun=None), "paper")
    floor = _least_missed(problem, clock)
    found = []
    for bottleneck, lifted in _lifted(problem):
        lower = _least_missed(lifted, clock)
        if floor is None or lower is None:
            return None
        if floor - lower >= NOTICEABLE:
            found.append(bottleneck._replace(gain=floor - lower))
    return sorted(found, key=lambda bottleneck: -bottleneck.gain)


def _least_missed(problem: Problem, clock: Deadline) -> float | None:
    return (
        Solver(compile_directly(Grouping(problem))).bound(Objective.lowering({DUE: 1.0}), clock) if clock.left else None
    )


def _lifted(problem: Problem) -> Iterator[tuple[Bottleneck, Problem]]:
    operating_days = sorted({session.day for session in problem.sessions}) or range(problem.days)
    for specialty in sorted({case.specialty for case in problem.cases}):
        minutes = sum(case.minutes for case in problem.cases if case.specialty == specialty)
        extra = (Session(id=f"\0{day}", day=day, specialty=specialty, minutes=minutes) for day in operating_days)
        yield Bottleneck("theatre time", specialty, 0.0), replace(problem, sessions=(*problem.sessions, *extra))
    if problem.beds is not None:
        needed = {case.bed_unit for case in problem.cases} | {problem.icu_unit for c in problem.cases if c.icu_days}
        for unit in sorted(needed - {""}):
            others = {key: beds for key, beds in problem.beds.items() if key[0] != unit}
            ample = {(unit, day): Beds(len(problem.cases), 0) for day in range(problem.days)}
            yield Bottleneck("beds", unit, 0.0), replace(problem, beds=others | ample)
