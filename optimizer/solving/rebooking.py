"""Book the patients to whom the hospital owes a place. Only protected patients who are due come before them."""

from collections.abc import Container, Mapping
from dataclasses import replace

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.cancellations import RiskTable
from theatreplan.optimizer.model.objective import COUNT, DUE, Objective
from theatreplan.optimizer.policy import can_wait
from theatreplan.optimizer.problem import Harm, Problem, Schedule
from theatreplan.optimizer.solving.engine import Engine
from theatreplan.optimizer.solving.preferred_wards import settle_wards
from theatreplan.optimizer.solving.ward_twins import add_twins, merge_twins
from theatreplan.optimizer.verify import verify_schedule

REBOOKING_RISK_COST = 0.3
"""What a cancellation weighs when cancelled patients are booked again: less than being late, more than a later day."""


def rebook_cancelled(problem: Problem, seed: int, deadline: Deadline) -> Problem:
    """Return the problem with the cases that the hospital cancelled pinned to new sessions, where they fit.

    Each is booked by its `rebook_by` day if possible, and then into a safe and early place.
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
    return _unpin_displacing(problem, book_first(problem, last_days, seed, deadline, harms))


def book_newly_listed(problem: Problem, case_ids: Container[str], seed: int, deadline: Deadline) -> Problem:
    """Return the problem with these new protected patients pinned to free time, where there is some."""
    return _unpin_displacing(problem, book_first(problem, case_ids, seed, deadline))


def _unpin_displacing(before: Problem, after: Problem) -> Problem:
    """Return `after` without the new pins of those who can wait, and whose admission may well send someone home.

    Such a patient is left to the goal program, which weighs the wait against that risk.
    """
    if not after.weighs_cancellations or after is before:
        return after
    new = [case for case in after.cases if case.pinned_session and not before.case[case.id].pinned_session]
    risks = RiskTable(after)
    risks.take({case.id: case.secured.session for case in after.cases if case.secured})
    displacing = {}
    for case in sorted((case for case in new if can_wait(after, case)), key=lambda case: case.urgency, reverse=True):
        risks.take({case.id: case.pinned_session}, -1)
        if risks.sends_others_home(case, after.session[case.pinned_session].day):
            displacing[case.id] = ""
        else:
            risks.take({case.id: case.pinned_session})
    return after.with_pins(displacing)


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
        cost = REBOOKING_RISK_COST if problem.weighs_cancellations else 0.0
        subproblem = replace(problem, cases=cases, harm_unit=1.0, cancellation_cost=cost)
    else:
        subproblem = replace(problem, cases=cases)
    schedule = _book_most(subproblem, seed, deadline)
    secured = {case.id: case.secured._replace(session=schedule[case.id]) for case in cases if case.secured}
    pins = {case_id: session_id for case_id, session_id in schedule.items() if case_id in case_ids}
    return problem.with_wards(settle_wards(subproblem, schedule)).with_secured_places(secured).with_pins(pins)


def _book_most(problem: Problem, seed: int, deadline: Deadline) -> Schedule:
    """Return a checked schedule with the most cases. The due-date goal only breaks ties."""
    engine = Engine(add_twins(problem), seed=seed)
    # The whole due-date goal is scaled to at most 0.9, so that one more case always outweighs it.
    worst_due_value = max(1.0, engine.grouping.open_cost / (engine.grouping.due_unit or 1))
    worst_due_value += problem.cancellation_price * len(problem.cases)
    objective = Objective.from_rewards({COUNT: 1.0, DUE: 0.9 / worst_due_value})
    search = engine.search(objective, engine.grouping.start)
    if engine.arrays.choices:
        search.descend(deadline, 10)
        # HiGHS knows nothing of the risk, so it can only help by finding room for more.
        if not problem.weighs_cancellations or len(search.schedule) < len(problem.cases):
            engine.prove(search, deadline)
    schedule = merge_twins(engine.problem, search.schedule)
    verify_schedule(problem, schedule)
    return schedule
