"""Keep as many bookings of an earlier schedule as possible, each in its own session."""

from collections import defaultdict
from collections.abc import Iterable

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.highs import create_highs, read_solution, run_highs
from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, Schedule


def keep_bookings(problem: Problem, bookings: Schedule, deadline: Deadline) -> dict[str, str]:
    """Return the problem's pinned cases, and the bookings that fit beside them.

    Protected patients keep theirs first, by due date. Then as many others as possible are kept. Where there is a
    choice, the most urgent are kept.
    """
    spare = SpareCapacity(problem, {})
    wanted = _find_keepable(spare, bookings)
    kept = dict(spare.grouping.pinned)

    def keep_in_order(cases: Iterable[Case]) -> None:
        for case in cases:
            if spare.book_first_fit(case, [wanted[case]], use_held=True) is not None:
                kept[case.id] = bookings[case.id]

    keep_in_order(sorted(filter(problem.protects, wanted), key=lambda case: case.due_day))
    others = {case: session for case, session in wanted.items() if not problem.protects(case)}
    to_drop = _choose_bookings_to_drop(spare, others, deadline)
    # Those to drop are tried last. So the result is valid and as full as it can be, even if HiGHS ran out of time.
    keep_in_order(sorted(others, key=lambda case: case in to_drop))
    return kept


def _find_keepable(spare: SpareCapacity, bookings: Schedule) -> dict[Case, int]:
    """Return the session index of each unpinned booking whose session still suits it, the most urgent first."""
    keepable = {}
    for case in sorted(spare.problem.cases, key=lambda case: case.urgency):
        if case.id not in bookings or case.pinned_session:
            continue
        session_index = spare.grouping.session_index.get(bookings[case.id])
        if session_index is not None and _is_still_open(spare, case, session_index):
            keepable[case] = session_index
    return keepable


def _is_still_open(spare: SpareCapacity, case: Case, session_index: int) -> bool:
    """Return whether the session still suits a case that is booked into it.

    The notice does not apply, and neither do the patient's other stays: they are reported, and cancel nothing.
    """
    day = spare.problem.sessions[session_index].day
    can_come = day >= case.earliest_day and not case.is_away(day) and case.booked_day in (None, day)
    return can_come and session_index in spare.list_own_sessions(case)


def _choose_bookings_to_drop(spare: SpareCapacity, wanted: dict[Case, int], deadline: Deadline) -> set[Case]:
    """Return the fewest bookings whose removal clears every overloaded session, unit-day and limit."""
    demands: dict[int, dict[Case, int]] = defaultdict(dict)
    for case, session in wanted.items():
        for resource, use in spare.list_uses(case, session):
            demands[resource][case] = use
    excesses = (
        (uses, sum(uses.values()) - spare.count_left(resource, use_held=True)) for resource, uses in demands.items()
    )
    overloads = [(uses, excess) for uses, excess in excesses if excess > 0]
    if not overloads:
        return set()

    involved = [case for case in wanted if any(case in uses for uses, _ in overloads)]
    highs = create_highs()
    # Each loss costs more than all the ranks together, so urgency only breaks ties.
    lost = {case: highs.addBinary(obj=len(involved) ** 2 - rank) for rank, case in enumerate(involved)}
    for uses, excess in overloads:
        highs.addConstr(highs.qsum(use * lost[case] for case, use in uses.items()) >= excess)
    run_highs(highs, deadline)
    solution = read_solution(highs)
    if solution is None:
        return set()
    return {case for case in involved if solution[lost[case].index] > 0.5}
