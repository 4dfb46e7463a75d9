"""Give places to the protected patients who cannot wait, before any goal is weighed.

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
from theatreplan.optimizer.problem import Case, Problem
from theatreplan.optimizer.result import ProtectedLevel
from theatreplan.optimizer.solving.booked_dates import secure_booked_dates
from theatreplan.optimizer.solving.packing import Packing, Place
from theatreplan.optimizer.verify import check_pins


def secure_protected(problem: Problem, deadline: Deadline) -> tuple[Problem, ProtectedLevel | None]:
    """Return the problem with a secured place for each case that goes first and can have one.

    Also return how completely that was solved, or None under the preset `paper`. Under either preset, the cases
    with a `booked_day` are secured before all others.
    """
    problem = secure_booked_dates(problem)
    if problem.preset == "paper":
        return problem, None
    due = sorted((case for case in problem.cases if case.goes_first), key=lambda case: case.urgency)
    queue = [case for case in due if not case.is_promised]
    if not queue:
        return problem, ProtectedLevel(len(due), 0)
    check_pins(problem)
    packing = Packing(problem, deadline)
    _place_in_order(packing, [case for case in queue if case.due_day < problem.days])
    _place_in_order(packing, [case for case in queue if case.due_day >= problem.days])
    return packing.build_secured_problem(problem), ProtectedLevel(len(due), len(packing.undecided))


def _place_in_order(packing: Packing, queue: list[Case]) -> None:
    """Run steps 1 to 3 on these patients, in the order given."""
    choices = {case.id: packing.list_choices(case) for case in queue}
    placed = []
    short_of_places = set()
    packing.start_step()
    for case in queue:
        if packing.place(case, choices[case.id]):
            placed.append(case)
        elif choices[case.id]:
            short_of_places.add(case.specialty)
    packing.start_step()
    for case in placed:
        if case.specialty not in short_of_places:
            _restrict_to_due_date(packing, case)
    packing.start_step()
    for case in placed:
        _restrict_to_best_day(packing, case)


def _restrict_to_due_date(packing: Packing, case: Case) -> None:
    """Allow the case only sessions up to its due date, if it can have one."""
    in_time = [place for place in packing.allowed[case.id] if packing.day_of(place) <= case.due_day]
    packing.place(case, in_time)


def _restrict_to_best_day(packing: Packing, case: Case) -> None:
    """Allow the case only sessions up to its due date, or else only the earliest day that it can have."""

    def count_days_late(place: Place) -> int:
        return max(0, packing.day_of(place) - case.due_day)

    for _, equally_late in groupby(packing.allowed[case.id], key=count_days_late):
        if packing.place(case, list(equally_late)):
            return
