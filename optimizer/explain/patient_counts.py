"""What a schedule does for the patients, in totals."""

from theatreplan.optimizer.problem import Problem, Schedule


def patient_counts(problem: Problem, schedule: Schedule) -> dict[str, int | None]:
    """Return the four headline figures. Waits run to the horizon's first day.

    `left_overdue` counts everyone who is not booked and is due by the horizon's last day, overdue already or not.
    """
    day = {case: problem.session[session].day for case, session in schedule.items() if session in problem.session}
    late = [day[case.id] > case.due_day for case in problem.cases if case.id in day]
    waiting = [case for case in problem.cases if case.id not in day]
    waits = [max(0, case.waited_days) for case in waiting if case.waited_days is not None]
    return {
        "booked_on_time": late.count(False),
        "booked_late": late.count(True),
        "left_overdue": sum(case.due_day < problem.days for case in waiting),
        "longest_wait_days": max(waits, default=None if waiting else 0),
    }
