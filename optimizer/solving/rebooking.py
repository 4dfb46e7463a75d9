"""Book the patients to whom the hospital owes a place. Only protected patients who are due come before them."""

from collections.abc import Container, Mapping
from dataclasses import replace

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.objective import COUNT, DUE, Objective
from theatreplan.optimizer.problem import Harm, Problem, Schedule
from theatreplan.optimizer.solving.engine import Engine
from theatreplan.optimizer.verify import verify_schedule


def rebook_cancelled(problem: Problem, seed: int, deadline: Deadline) -> Problem:
    """Return the problem with the cases that the hospital cancelled pinned to new sessions, where they fit.

    Each is booked by its `rebook_by` day if possible, and then as soon as possible.
    """
    last_days = {
        case.id: case.rebook_by for case in problem.cases if case.rebook_by is not None and not case.is_promised
    }
    queue = sorted(last_days, key=lambda case_id: (last_days[case_id], problem.case[case_id].urgency))
    harms = {}
    for rank, case_id in enumerate(queue):
        # Leaving a case out costs 2 to 3, booking it too late costs 1, and a later day adds less than 0.1.
        on_day = tuple((1 if day > last_days[case_id] else 0) + 0.1 * day / problem.days for day in range(problem.days))
        harms[case_id] = Harm(need=-rank, waiting=3 - rank / len(queue), on_day=on_day)
    return book_first(problem, last_days, seed, deadline, harms)


def book_first(
    problem: Problem, case_ids: Container[str], seed: int, deadline: Deadline, harms: Mapping[str, Harm] | None = None
) -> Problem:
    """Return the problem with as many as possible of these cases pinned to a session.

    Where there is a choice, the due-date goal decides, or `harms` if they are given. A secured case may move to
    make room, but not past its last day.
    """
    if not any(case.id in case_ids and not case.pinned_session for case in problem.cases):
        return problem
    cases = tuple(case for case in problem.cases if case.pinned_session or case.secured or case.id in case_ids)
    if harms:
        cases = tuple(replace(case, harm=harms.get(case.id, Harm(0, 0))) for case in cases)
        subproblem = replace(problem, cases=cases, harm_unit=1.0)
    else:
        subproblem = replace(problem, cases=cases)
    schedule = _book_most(subproblem, seed, deadline)
    secured = {case.id: case.secured._replace(session=schedule[case.id]) for case in cases if case.secured}
    pins = {case_id: session_id for case_id, session_id in schedule.items() if case_id in case_ids}
    return problem.with_secured_places(secured).with_pins(pins)


def _book_most(problem: Problem, seed: int, deadline: Deadline) -> Schedule:
    """Return a checked schedule with the most cases. The due-date goal only breaks ties."""
    engine = Engine(problem, seed=seed)
    # The whole due-date goal is scaled to at most 0.9, so that one more case always outweighs it.
    worst_due_value = max(1.0, engine.grouping.open_cost / (engine.grouping.due_unit or 1))
    objective = Objective.from_rewards({COUNT: 1.0, DUE: 0.9 / worst_due_value})
    search = engine.search(objective, engine.grouping.start)
    if engine.arrays.choices:
        search.descend(deadline, 10)
        engine.prove(search, deadline)
    verify_schedule(engine.problem, search.schedule)
    return search.schedule
