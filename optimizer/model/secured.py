"""Books secured cases again, after rounding a solution or removing a clash has left them out."""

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
    spare = SpareCapacity(problem, secured)
    restored = {**grouping.pinned, **secured}
    others = (problem.case[case_id] for case_id in schedule if case_id not in restored)
    for case in sorted(others, key=lambda case: case.urgency):
        if spare.book_first_fit(case, [grouping.session_index[schedule[case.id]]]) is not None:
            restored[case.id] = schedule[case.id]
    return restored


def _place_secured(grouping: Grouping, schedule: Schedule) -> Schedule | None:
    """Return a session for every secured case, or None if one does not fit.

    A case that is booked keeps its session. The others go where the most time is free.
    """
    problem = grouping.problem
    booked_minutes: Counter[int] = Counter()
    for case_id, session_id in schedule.items():
        booked_minutes[grouping.session_index[session_id]] += problem.case[case_id].minutes
    spare = SpareCapacity(problem, {})
    placed = {}
    booked_first = sorted(grouping.secured, key=lambda case_id: case_id not in schedule)
    for case_id in booked_first:
        case = problem.case[case_id]
        if case.id in schedule:
            sessions = [grouping.session_index[schedule[case.id]]]
        else:
            last_day = grouping.last_day(case)
            sessions = [index for index in spare.list_open_sessions(case) if problem.sessions[index].day <= last_day]
            sessions.sort(key=lambda index: booked_minutes[index] - problem.sessions[index].minutes)
        if (session := spare.book_first_fit(case, sessions)) is None:
            return None
        if case.id not in schedule:
            booked_minutes[session] += case.minutes
        placed[case.id] = problem.sessions[session].id
    return placed
