"""How a careful clerk books without an optimiser. Replays compare the policies with this baseline."""

from collections.abc import Callable, Sequence
from typing import Any

from theatreplan.optimizer.model.resources import Kind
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
    At night, a protected patient may take a session's reserved minutes.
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
        for session in sorted(spare.list_open_sessions(case), key=table_row.__getitem__):
            fits = _fits_reserved(spare, case, session) if at_night and case.protected else spare.fits(case, session)
            if fits and "the session" not in spare.list_overfilled(case, session):
                spare.take(case, session)
                schedule[case.id] = problem.sessions[session].id
                break
    return schedule


def _fits_reserved(spare: SpareCapacity, case: Case, session: int) -> bool:
    """Return whether the case fits with the reserved minutes, and still leaves the beds held for emergencies."""
    return spare.fits(case, session, use_held=True) and all(
        amount <= spare.count_left(resource)
        for resource, amount in spare.list_uses(case, session)
        if spare.table.resources[resource].kind is Kind.BED
    )
