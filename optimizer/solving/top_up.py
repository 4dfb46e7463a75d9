"""Give the time that is still free to patients who come at short notice."""

from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Problem, Schedule


def top_up(problem: Problem) -> Schedule:
    """Return new bookings beside the pinned ones. Protected patients go first, then cancelled ones, by due date."""
    spare = SpareCapacity(problem, {})
    waiting = [case for case in problem.cases if not case.pinned_session]
    waiting.sort(key=lambda case: (not case.protected, case.rebook_by is None, case.due_day, case.id))
    added = {}
    for case in waiting:
        if (session := spare.book_first_fit(case, spare.list_open_sessions(case))) is not None:
            added[case.id] = problem.sessions[session].id
    return added
