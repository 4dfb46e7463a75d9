"""Patients to whom the hospital owes a place get theirs before anyone else is considered."""

from collections.abc import Container
from dataclasses import replace

from theatreplan.optimizer.clock import Clock
from theatreplan.optimizer.model.objective import COUNT, DUE, Aim
from theatreplan.optimizer.problem import Harm, Problem, Schedule
from theatreplan.optimizer.solving.engine import Engine
from theatreplan.optimizer.verify import verified


def book_first(problem: Problem, case_ids: Container[str], seed: int, clock: Clock) -> Schedule:
    """The pinned cases, and as many as possible of these: among equals, what is best for the due dates."""
    cases = tuple(case for case in problem.cases if case.pinned_session or case.id in case_ids)
    engine = Engine(replace(problem, cases=cases), seed=seed)
    at_stake = max(1.0, engine.grouping.open_cost / (engine.grouping.due_unit or 1))  # one more case outweighs it all
    search = engine.search(Aim.lowering({COUNT: 1.0, DUE: 0.9 / at_stake}), engine.grouping.pinned)
    if engine.lots.choices:
        search.descend(clock, 10)
        engine.prove(search, clock)
    verified(engine.problem, search.schedule)
    return search.schedule


def rebook_cancelled(problem: Problem, seed: int, clock: Clock) -> Problem:
    """With the cases that the hospital cancelled pinned: within their limit if possible, and then as soon as can be."""
    limits = {it.id: it.rebook_by for it in problem.cases if it.rebook_by is not None and not it.pinned_session}
    if not limits:
        return problem
    harms = {}
    for rank, case_id in enumerate(sorted(limits, key=lambda it: (limits[it], problem.case[it].urgency))):
        on_day = tuple((day > limits[case_id]) + 0.1 * day / problem.days for day in range(problem.days))
        harms[case_id] = Harm(-rank, 3 - rank / len(limits), on_day)
    cases = tuple(replace(case, harm=harms.get(case.id, Harm(0, 0))) for case in problem.cases)
    return problem.pinning(book_first(replace(problem, cases=cases, harm_unit=1.0), limits, seed, clock))
