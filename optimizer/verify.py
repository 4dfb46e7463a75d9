"""The way to the checker for bookings that may have no times yet. It is shown the times that they would get."""

from collections.abc import Iterable, Mapping

from theatreplan.optimizer.checker import Score, Verdict, check
from theatreplan.optimizer.problem import Problem, Schedule
from theatreplan.optimizer.result import NoScheduleError, PinConflictError
from theatreplan.optimizer.start_times import start_times


def check_bookings(
    problem: Problem, bookings: Iterable[tuple[str, str]], told: Mapping[str, int] | None = None
) -> Verdict:
    """`told` has start times, in minutes after midnight. They count if all are there and fit their sessions."""
    pairs = list(bookings)
    known = {case: at for case, at in pairs if case in problem.case and at in problem.session}
    if told and len(starts := offsets_in_sessions(problem, known, told)) == len(known):
        verdict = check(problem, pairs, starts)
        if all(violation.rule != "start_times" for violation in verdict.violations):
            return verdict
    return check(problem, pairs, start_times(problem, known))


def offsets_in_sessions(problem: Problem, schedule: Schedule, times: Mapping[str, int]) -> dict[str, int]:
    """Minutes after midnight as minutes from each session's start."""
    opens = {case: problem.session[at].start_minute for case, at in schedule.items() if case in times}
    return {case: (times[case] - start) % 1440 for case, start in opens.items() if start is not None}


def check_pins(problem: Problem) -> None:
    """The pinned cases alone are a schedule. If that one is valid, the problem has a solution."""
    pins = [(case.id, case.pinned_session) for case in problem.cases if case.pinned_session in problem.session]
    if violations := [found for found in check_bookings(problem, pins).violations if found.rule != "protected_first"]:
        raise PinConflictError(violations)


def verify_schedule(problem: Problem, schedule: Schedule, starts: Mapping[str, int] | None = None) -> Score:
    """The checker's score of a schedule of ours. One that breaks a rule goes no further."""
    verdict = check_bookings(problem, schedule.items()) if starts is None else check(problem, schedule.items(), starts)
    if verdict.violations:
        rules = ", ".join(sorted({violation.rule for violation in verdict.violations}))
        raise NoScheduleError(f"The checker refused the schedule ({rules}). This is a defect in theatreplan.")
    return verdict.score
