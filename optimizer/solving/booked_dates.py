"""Give a session to each case that the hospital has already given a date. Only the pins come before these.

Like a pin, a date needs no notice, may take what is held, and overrides the limit on the risk of running over.
"""

from collections import Counter
from dataclasses import replace
from math import inf

from theatreplan.optimizer.checker import Violation
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.resources import Shape
from theatreplan.optimizer.model.rules import find_session_rule
from theatreplan.optimizer.problem import Case, Problem, Schedule
from theatreplan.optimizer.result import PinConflictError
from theatreplan.optimizer.solving.packing import Packing
from theatreplan.optimizer.verify import check_bookings, check_pins


def secure_booked_dates(problem: Problem) -> Problem:
    """Return the problem with a secured place for each dated case, which the solver may exchange within its day.

    Raise `PinConflictError` if a case cannot have its date.
    """
    if not problem.dated_cases:
        return problem
    check_pins(problem)
    packing = _pack(problem, {})
    if len(packing.place_of) < len(problem.dated_cases):
        return pin_booked_dates(problem, {})
    return packing.build_secured_problem(problem)


def pin_booked_dates(problem: Problem, bookings: Schedule) -> Problem:
    """Return the problem with the sessions of `place_booked_dates` pinned. Raise `PinConflictError` if one lacks."""
    pinned = problem.with_pins(place_booked_dates(problem, bookings))
    if pinned.dated_cases:
        promised = _keep_promised(pinned)
        raise PinConflictError([_describe_conflict(promised, case) for case in pinned.dated_cases])
    return pinned


def place_booked_dates(problem: Problem, bookings: Schedule) -> Schedule:
    """Return a session for as many dated cases as possible.

    Where it can, a case keeps its session of the earlier `bookings`, or else takes the one in which they leave the
    most time.
    """
    if not problem.dated_cases:
        return {}
    packing = _pack(problem, bookings)
    if len(packing.place_of) < len(problem.dated_cases) and problem.max_overrun is not None:
        packing = _pack(replace(problem, max_overrun=None), bookings)
    return packing.schedule


def _pack(problem: Problem, bookings: Schedule) -> Packing:
    """Place the dated cases: first those that are booked on their day already, and then the most urgent."""
    sessions = problem.sessions
    booked_minutes = Counter[str]()
    for case_id in bookings.keys() & problem.case.keys():
        booked_minutes[bookings[case_id]] += problem.case[case_id].minutes

    def is_new(case: Case) -> bool:
        session = problem.session.get(bookings.get(case.id, ""))
        return session is None or session.day != case.booked_day

    packing = Packing(_keep_promised(problem), Deadline(inf))  # its own limits on effort keep it short
    packing.start_step()
    for case in sorted(problem.dated_cases, key=lambda case: (is_new(case), case.urgency)):
        choices = packing.list_choices(case)
        choices.sort(key=lambda place: booked_minutes[sessions[place.session].id] - sessions[place.session].minutes)
        choices.sort(key=lambda place: sessions[place.session].id != bookings.get(case.id))
        if packing.place(case, choices) and is_new(case):
            booked_minutes[sessions[packing.place_of[case.id].session].id] += case.minutes
    return packing


def _keep_promised(problem: Problem) -> Problem:
    return replace(problem, cases=tuple(case for case in problem.cases if case.is_promised))


def _describe_conflict(problem: Problem, case: Case) -> Violation:
    """Return the rule that the case breaks in the session of its day that suits it best."""
    on_day = (each for each in problem.sessions if each.day == case.booked_day and case.specialty in each.specialties)
    session = max(on_day, key=lambda each: find_session_rule(problem, Shape.of(problem, case), each) or inf)
    pins = {other.id: other.pinned_session for other in problem.cases if other.pinned_session in problem.session}
    violations = check_bookings(problem, (pins | {case.id: session.id}).items()).violations
    cause = next((f": {violation.message}" for violation in violations if case.id in violation.cases), "")
    return Violation("booked_date", f"no session of {problem.date_of(session.day)} can take it{cause}", (case.id,))
