"""The level above the goals: protected patients who cannot wait get their places before anything else is weighed.

Each step takes the patients in order of due date, and nobody's gain may undo an earlier one.

1. Each patient who is due by the horizon's end gets a place, on any day.
2. In a specialty that has a place for all of them, each gets a day by the due date.
3. Each of the others gets a day by the due date, or else the earliest day.
4. Each patient who is due later, and could not be on time in the next horizon, gets a place.

So where places are short, nobody passes a patient who was due earlier. The goal program then chooses among all the
schedules that keep these days.
"""

from itertools import groupby

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.problem import Case, Problem, Secured
from theatreplan.optimizer.result import ProtectedLevel
from theatreplan.optimizer.solving.packing import Packing
from theatreplan.optimizer.verify import check_pins


def secure_protected(problem: Problem, clock: Deadline) -> tuple[Problem, ProtectedLevel | None]:
    """Return the problem with a secured place for each case that goes first and can have one."""
    if problem.preset == "paper":
        return problem, None
    due = sorted((case for case in problem.cases if case.goes_first), key=lambda case: case.urgency)
    queue = [case for case in due if not case.pinned_session]
    if not queue:
        return problem, ProtectedLevel(len(due), 0)
    check_pins(problem)
    packing = Packing(problem, clock)
    _place_in_order(packing, [case for case in queue if case.due_day < problem.days])
    _place_in_order(packing, [case for case in queue if case.due_day >= problem.days])
    sessions = problem.sessions
    places = {
        case_id: Secured(sessions[session].id, max(sessions[at].day for at in packing.allowed[case_id]))
        for case_id, session in packing.session_of.items()
    }
    return problem.securing(places), ProtectedLevel(len(due), len(packing.undecided))


def _place_in_order(packing: Packing, queue: list[Case]) -> None:
    choices = {case.id: packing.choices(case) for case in queue}
    placed = [case for case in queue if packing.place(case, choices[case.id])]
    short_of_places = {case.specialty for case in queue if choices[case.id] and case.id not in packing.session_of}
    for case in placed:
        if case.specialty not in short_of_places:
            _hold_to_due_date(packing, case)
    for case in placed:
        _hold_to_best_day(packing, case)


def _hold_to_due_date(packing: Packing, case: Case) -> None:
    sessions = packing.problem.sessions
    packing.place(case, [at for at in packing.allowed[case.id] if sessions[at].day <= case.due_day])


def _hold_to_best_day(packing: Packing, case: Case) -> None:
    """Hold the case to its due date, or else to the earliest day that it can have."""
    sessions = packing.problem.sessions
    for _, of_one_day in groupby(packing.allowed[case.id], key=lambda at: max(case.due_day, sessions[at].day)):
        if packing.place(case, list(of_one_day)):
            return
