"""What a careful clerk does without an optimiser, and what a policy has to beat."""

from collections.abc import Sequence

from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, Schedule


def book_by_due_date(problem: Problem, table_order: Sequence[str], *, protected_first: bool = False) -> Schedule:
    """Book the cases one by one, by due date. With `protected_first`, the protected go before all others.

    Each case takes the first session with the time and a bed, that it brings no further from the target use.
    """

    def turn(case: Case) -> tuple[bool, int, str]:
        return protected_first and not case.protected, case.due_day, case.id

    spare = SpareCapacity(problem, {})
    position = {spare.grouping.session_index[session]: at for at, session in enumerate(table_order)}
    schedule = dict(spare.grouping.pinned)
    for case in sorted(problem.cases, key=turn):
        for session in () if case.pinned_session else sorted(spare.open_to(case), key=position.__getitem__):
            if spare.fits(case, session) and "the session" not in spare.strained(case, session):
                spare.take(case, session)
                schedule[case.id] = problem.sessions[session].id
                break
    return schedule
