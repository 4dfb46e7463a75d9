"""What a schedule does for the patients, in totals."""

from typing import TypedDict

from theatreplan.optimizer.problem import Problem, Schedule


class PatientCounts(TypedDict):
    """The four headline figures."""

    booked_on_time: int
    booked_late: int
    left_overdue: int
    """Not booked, and due by the horizon's last day."""
    longest_wait_days: int | None


def count_patients(problem: Problem, schedule: Schedule) -> PatientCounts:
    """Return the four headline figures. Waits run to the horizon's first day."""
    day_of = {
        case_id: problem.session[session_id].day
        for case_id, session_id in schedule.items()
        if session_id in problem.session
    }
    is_late = [day_of[case.id] > case.due_day for case in problem.cases if case.id in day_of]
    waiting = [case for case in problem.cases if case.id not in day_of]
    waits = [max(0, case.waited_days) for case in waiting if case.waited_days is not None]
    return {
        "booked_on_time": is_late.count(False),
        "booked_late": is_late.count(True),
        "left_overdue": sum(case.due_day < problem.days for case in waiting),
        "longest_wait_days": max(waits, default=None if waiting else 0),
    }
