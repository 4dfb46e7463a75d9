"""Due date first: what a careful clerk does without an optimiser, and what a policy has to beat."""

from collections.abc import Sequence

from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Problem, Schedule


def due_date_first(problem: Problem, table_order: Sequence[str]) -> Schedule:
    """Each case takes the first session with the time and a bed, that it brings no further from the target use."""
    spare = SpareCapacity(problem, {})
    position = {spare.grouping.session_index[session]: at for at, session in enumerate(table_order)}
    schedule = dict(spare.grouping.pinned)
    for case in sorted(problem.cases, key=lambda case: (case.due_day, case.id)):
        for session in () if case.pinned_session else sorted(spare.open_to(case), key=position.__getitem__):
            if spare.fits(case, session) and "the session" not in spare.strained(case, session):
                spare.take(case, session)
                schedule[case.id] = problem.sessions[session].id
                break
    return schedule
