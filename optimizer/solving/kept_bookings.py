"""The most bookings of an earlier schedule that can stand, exactly where they are."""

from collections import defaultdict
from collections.abc import Iterable

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.highs import incumbent, run, silent
from theatreplan.optimizer.model.spare_capacity import ResourceKey, SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, Schedule


def keep_bookings(problem: Problem, bookings: Schedule, clock: Deadline) -> dict[str, str]:
    """Return the problem's pinned cases, and the bookings that fit beside them.

    Protected patients keep theirs first, by due date. Then as many others as possible: among equals, the most urgent.
    """
    spare = SpareCapacity(problem, {})
    index = spare.grouping.session_index
    wanted = {
        case: index[bookings[case.id]]
        for case in sorted(problem.cases, key=lambda case: case.urgency)
        if bookings.get(case.id) in index
        and not case.pinned_session
        and _still_open(spare, case, index[bookings[case.id]])
    }
    kept = dict(spare.grouping.pinned)

    def keep_in_order(cases: Iterable[Case]) -> None:
        for case in cases:
            if spare.book_first_fit(case, [wanted[case]]) is not None:
                kept[case.id] = bookings[case.id]

    keep_in_order(sorted(filter(problem.protects, wanted), key=lambda case: case.due_day))
    others = {case: session for case, session in wanted.items() if not problem.protects(case)}
    given_up = _give_up(spare, others, clock)
    # If the clock cut HiGHS short, this is what makes the choice valid, and as large as urgency order allows.
    keep_in_order(sorted(others, key=lambda case: case in given_up))
    return kept


def _still_open(spare: SpareCapacity, case: Case, session: int) -> bool:
    """As `SpareCapacity.open_to`, except that a booked patient may have been admitted already."""
    day, (leaves, returns) = spare.problem.sessions[session].day, case.away or (0, -1)
    return session in spare.own_sessions(case) and day >= case.earliest_day and not leaves <= day <= returns


def _give_up(spare: SpareCapacity, wanted: dict[Case, int], clock: Deadline) -> set[Case]:
    """The fewest bookings whose removal clears every overloaded session, unit-day and limit."""
    demands: dict[ResourceKey, dict[Case, int]] = defaultdict(dict)
    for case, session in wanted.items():
        for resource, use in spare.uses(case, session).items():
            demands[resource][case] = use
    excesses = ((uses, sum(uses.values()) - spare.left(resource)) for resource, uses in demands.items())
    overloads = [(uses, excess) for uses, excess in excesses if excess > 0]
    if not overloads:
        return set()

    involved = [case for case in wanted if any(case in uses for uses, _ in overloads)]
    highs, count = silent(), len(involved)
    # Each loss costs more than all the ranks together, so urgency only breaks ties.
    lost = {case: highs.addBinary(obj=count**2 - rank) for rank, case in enumerate(involved)}
    for uses, excess in overloads:
        highs.addConstr(highs.qsum(use * lost[case] for case, use in uses.items()) >= excess)
    run(highs, clock)
    solution = incumbent(highs)
    return set() if solution is None else {case for case in involved if solution[lost[case].index] > 0.5}
