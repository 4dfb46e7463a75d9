"""The most bookings of an earlier schedule that can stand, exactly where they are."""

from collections import defaultdict

from theatreplan.optimizer.clock import Clock
from theatreplan.optimizer.model.highs import incumbent, run, silent
from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, Schedule


def keep(problem: Problem, bookings: Schedule, clock: Clock) -> dict[str, str]:
    """The problem's pinned cases, and as many of the bookings as fit beside them: among equals, the most urgent."""
    spare = SpareCapacity(problem, {})
    index = spare.grouping.session_index
    wanted = {
        case: index[bookings[case.id]]
        for case in sorted(problem.cases, key=lambda case: case.urgency)
        if bookings.get(case.id) in index
        and not case.pinned_session
        and _still_open(spare, case, index[bookings[case.id]])
    }
    given_up = _give_up(spare, wanted, clock)
    kept = dict(spare.grouping.pinned)
    # If the clock cut HiGHS short, this is what makes the choice valid, and as large as urgency order allows.
    for case in sorted(wanted, key=lambda case: case in given_up):
        if spare.fits(case, wanted[case]):
            spare.take(case, wanted[case])
            kept[case.id] = bookings[case.id]
    return kept


def _still_open(spare: SpareCapacity, case: Case, session: int) -> bool:
    """As `SpareCapacity.open_to`, except that a booked patient may have been admitted already."""
    day, (leaves, returns) = spare.problem.sessions[session].day, case.away or (0, -1)
    return session in spare.own_sessions(case) and day >= case.earliest_day and not leaves <= day <= returns


def _give_up(spare: SpareCapacity, wanted: dict[Case, int], clock: Clock) -> set[Case]:
    """The fewest bookings whose removal clears every overloaded session, unit-day and limit."""
    in_session: dict[int, dict[Case, int]] = defaultdict(dict)
    in_beds: dict[int, dict[Case, int]] = defaultdict(dict)
    in_limit: dict[int, dict[Case, int]] = defaultdict(dict)
    for case, session in wanted.items():
        in_session[session][case] = spare.grouping.shape_of(case).slots
        for unit_day in spare.beds_for(case, session):
            in_beds[unit_day][case] = 1
        for limit, use in spare.limits_for(case, session):
            in_limit[limit][case] = use
    demands = [(uses, spare.slots[at]) for at, uses in in_session.items()]
    demands += [(uses, spare.beds[at]) for at, uses in in_beds.items()]
    demands += [(uses, spare.limits[at]) for at, uses in in_limit.items()]
    overloads = [(uses, sum(uses.values()) - free) for uses, free in demands if sum(uses.values()) > free]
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
