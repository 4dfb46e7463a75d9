"""Patients to whom the hospital owes a place get theirs next, after the protected who are due."""

from collections.abc import Container, Mapping
from dataclasses import replace

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.objective import COUNT, DUE, Objective
from theatreplan.optimizer.problem import Harm, Problem, Schedule
from theatreplan.optimizer.solving.engine import Engine
from theatreplan.optimizer.verify import verify_schedule


def book_first(
    problem: Problem, case_ids: Container[str], seed: int, clock: Deadline, harms: Mapping[str, Harm] | None = None
) -> Problem:
    """Pin as many as possible of these cases: among equals, what is best for the due dates, or for `harms`."""
    cases = tuple(case for case in problem.cases if case.pinned_session or case.secured or case.id in case_ids)
    if not any(case.id in case_ids and not case.pinned_session for case in cases):
        return problem
    few = replace(problem, cases=cases)
    if harms:
        cases = tuple(replace(case, harm=harms.get(case.id, Harm(0, 0))) for case in cases)
        few = replace(problem, cases=cases, harm_unit=1.0)
    schedule = _book_most(few, seed, clock)
    moved = {case.id: case.secured._replace(session=schedule[case.id]) for case in cases if case.secured}
    return problem.securing(moved).pinning({case: session for case, session in schedule.items() if case in case_ids})


def _book_most(problem: Problem, seed: int, clock: Deadline) -> Schedule:
    engine = Engine(problem, seed=seed)
    at_stake = max(1.0, engine.grouping.open_cost / (engine.grouping.due_unit or 1))  # one more case outweighs it all
    search = engine.search(Objective.lowering({COUNT: 1.0, DUE: 0.9 / at_stake}), engine.grouping.start)
    if engine.lots.choices:
        search.descend(clock, 10)
        engine.prove(search, clock)
    verify_schedule(engine.problem, search.schedule)
    return search.schedule


def rebook_cancelled(problem: Problem, seed: int, clock: Deadline) -> Problem:
    """With the cases that the hospital cancelled pinned: within their limit if possible, and then as soon as can be."""
    limits = {it.id: it.rebook_by for it in problem.cases if it.rebook_by is not None and not it.pinned_session}
    harms = {}
    for rank, case_id in enumerate(sorted(limits, key=lambda it: (limits[it], problem.case[it].urgency))):
        on_day = tuple((day > limits[case_id]) + 0.1 * day / problem.days for day in range(problem.days))
        harms[case_id] = Harm(-rank, 3 - rank / len(limits), on_day)
    return book_first(problem, limits, seed, clock, harms)
