"""How a careful clerk books without an optimiser. Replays compare the policies with this baseline."""

from collections.abc import Callable, Sequence
from typing import Any

from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, Schedule


def rank_by_due_date(case: Case) -> tuple[int, str]:
    return case.due_day, case.id


def rank_protected_first(case: Case) -> tuple[bool, int, str]:
    return not case.protected, case.due_day, case.id


def book_in_order(
    problem: Problem,
    table_order: Sequence[str],
    rank: Callable[[Case], Any] = rank_by_due_date,
    *,
    at_night: bool = False,
) -> Schedule:
    """Book the cases one by one, in the order of `rank`, and return them with the pinned ones.

    Each case takes the first session in `table_order` that has the time and a bed.
    A session is skipped if the case would take it further from its planned fullness.
    At night, a protected patient who is due may take the minutes and the beds that are held back.
    """
    spare = SpareCapacity(problem, {})
    session_index = spare.grouping.session_index
    table_row = {
        session_index[session_id]: row for row, session_id in enumerate(table_order) if session_id in session_index
    }
    schedule = dict(spare.grouping.pinned)
    for case in sorted(problem.cases, key=rank):
        if case.pinned_session:
            continue
        use_held = at_night and case.protected and case.due_day < problem.days
        for session in sorted(spare.list_open_sessions(case), key=table_row.__getitem__):
            if spare.fits(case, session, use_held=use_held) and "the session" not in spare.list_overfilled(
                case, session
            ):
                spare.take(case, session)
                schedule[case.id] = problem.sessions[session].id
                break
    return schedule
