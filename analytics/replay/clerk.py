"""How a careful clerk books without an optimiser. Replays compare the policies with this baseline."""

from collections.abc import Sequence

from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, Schedule


def book_by_due_date(problem: Problem, table_order: Sequence[str], *, protected_first: bool = False) -> Schedule:
    """Book the cases one by one, by due date. With `protected_first`, protected cases go before all others.

    Each case takes the first session in `table_order` that has the time and a bed.
    A session is skipped if the case would take it further from its planned fullness.
    """

    def place_in_queue(case: Case) -> tuple[bool, int, str]:
        return protected_first and not case.protected, case.due_day, case.id

    spare = SpareCapacity(problem, {})
    session_index = spare.grouping.session_index
    table_row = {session_index[session_id]: row for row, session_id in enumerate(table_order)}
    schedule = dict(spare.grouping.pinned)
    for case in sorted(problem.cases, key=place_in_queue):
        if case.pinned_session:
            continue
        for session in sorted(spare.list_open_sessions(case), key=table_row.__getitem__):
            if spare.fits(case, session) and "the session" not in spare.list_overfilled(case, session):
                spare.take(case, session)
                schedule[case.id] = problem.sessions[session].id
                break
    return schedule
