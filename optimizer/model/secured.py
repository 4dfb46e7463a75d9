"""Giving secured cases their places back, in a schedule that rounding or mending has taken them from."""

from collections import Counter

from theatreplan.optimizer.model.groups import Grouping
from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Schedule


def restore_secured(grouping: Grouping, schedule: Schedule) -> Schedule:
    """Return the schedule with every secured case booked, and without the bookings that then no longer fit."""
    if grouping.secured.keys() <= schedule.keys():
        return schedule
    problem = grouping.problem
    secured = _place_secured(grouping, schedule) or grouping.secured
    spare, restored = SpareCapacity(problem, secured), {**grouping.pinned, **secured}
    others = (problem.case[case_id] for case_id in schedule if case_id not in restored)
    for case in sorted(others, key=lambda case: case.urgency):
        if spare.book_first_fit(case, [grouping.session_index[schedule[case.id]]]) is not None:
            restored[case.id] = schedule[case.id]
    return restored


def _place_secured(grouping: Grouping, schedule: Schedule) -> Schedule | None:
    """Keep the secured cases that are booked, and put the rest where most time is free. None if one does not fit."""
    problem, booked_minutes = grouping.problem, Counter[int]()
    for case_id, session_id in schedule.items():
        booked_minutes[grouping.session_index[session_id]] += problem.case[case_id].minutes
    spare, placed = SpareCapacity(problem, {}), {}
    for case in (problem.case[case_id] for case_id in sorted(grouping.secured, key=lambda case: case not in schedule)):
        if case.id in schedule:
            sessions = [grouping.session_index[schedule[case.id]]]
        else:
            sessions = [at for at in spare.open_to(case) if problem.sessions[at].day <= grouping.last_day(case)]
            sessions.sort(key=lambda at: booked_minutes[at] - problem.sessions[at].minutes)
        if (session := spare.book_first_fit(case, sessions)) is None:
            return None
        if case.id not in schedule:
            booked_minutes[session] += case.minutes
        placed[case.id] = problem.sessions[session].id
    return placed
