"""Run the checker on bookings that may have no start times yet. It is given the times that they would get.

The same goes for the wards of cases that may go to several.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from theatreplan.optimizer.checker import Score, Verdict, check
from theatreplan.optimizer.problem import MINUTES_PER_DAY, Problem, Schedule
from theatreplan.optimizer.result import NoScheduleError, PinConflictError
from theatreplan.optimizer.start_times import assign_start_times, time_in_order
from theatreplan.optimizer.ward_choice import with_chosen_wards


def check_bookings(
    problem: Problem,
    bookings: Iterable[tuple[str, str]],
    given_times: Mapping[str, int] | None = None,
    positions: Mapping[str, int] | None = None,
) -> Verdict:
    """Check (case id, session id) bookings against every rule, including the rules about times.

    `given_times` has start times by case id, in minutes after midnight. In a session without a start time,
    `positions` gives the order instead. They are used only if every booking has one and they fit their sessions.
    """
    pairs = list(bookings)
    known = {
        case_id: session_id
        for case_id, session_id in pairs
        if case_id in problem.case and session_id in problem.session
    }
    problem = with_chosen_wards(problem, known)
    if given_times or positions:
        starts = convert_to_offsets(problem, known, given_times or {})
        starts |= _time_untimed_lists(problem, known, positions or {})
        if len(starts) == len(known):
            verdict = check(problem, pairs, starts)
            if all(violation.rule != "start_times" for violation in verdict.violations):
                return verdict
    return check(problem, pairs, assign_start_times(problem, known))


def convert_to_offsets(problem: Problem, schedule: Schedule, times: Mapping[str, int]) -> dict[str, int]:
    """Convert times by case id from minutes after midnight to minutes after the start of the case's session.

    A case is left out if it has no time, or if its session has no start time.
    """
    offsets = {}
    for case_id, session_id in schedule.items():
        if case_id not in times:
            continue
        session_start = problem.session[session_id].start_minute
        if session_start is not None:
            offsets[case_id] = (times[case_id] - session_start) % MINUTES_PER_DAY
    return offsets


def _time_untimed_lists(problem: Problem, schedule: Schedule, positions: Mapping[str, int]) -> dict[str, int]:
    """Return the offsets of the cases that have a position in a session without a start time."""
    lists = defaultdict(list)
    for case_id in sorted(schedule.keys() & positions.keys(), key=lambda case_id: (positions[case_id], case_id)):
        if (session := problem.session[schedule[case_id]]).start_minute is None:
            lists[session].append(problem.case[case_id])
    return {case_id: start for session in lists for case_id, start in time_in_order(lists[session], session).items()}


def check_pins(problem: Problem) -> None:
    """Raise `PinConflictError` if the pinned cases break a rule.

    The pinned cases alone are a schedule. If that schedule is valid, the problem has a solution.
    """
    pins = [(case.id, case.pinned_session) for case in problem.cases if case.pinned_session in problem.session]
    verdict = check_bookings(problem, pins)
    conflicts = [
        violation for violation in verdict.violations if violation.rule not in ("booked_date", "protected_first")
    ]
    if conflicts:
        raise PinConflictError(conflicts)


def verify_schedule(problem: Problem, schedule: Schedule, starts: Mapping[str, int] | None = None) -> Score:
    """Return the score of a schedule that theatreplan made. Raise `NoScheduleError` if it breaks a rule."""
    bookings = schedule.items()
    verdict = check_bookings(problem, bookings) if starts is None else check(problem, bookings, starts)
    if verdict.violations:
        rules = ", ".join(sorted({violation.rule for violation in verdict.violations}))
        raise NoScheduleError(f"The checker refused the schedule ({rules}). This is a defect in theatreplan.")
    return verdict.score
