"""Explain one case: what its booking is worth, or what it would cost to book it."""

from dataclasses import dataclass, replace
from math import inf

from theatreplan.optimizer.checker import Score, check
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.explain.reasons import Reason, find_reasons
from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, Schedule, Session
from theatreplan.optimizer.solving.kept_bookings import keep_bookings
from theatreplan.optimizer.verify import verify_schedule


@dataclass(frozen=True)
class Alternative:
    """The schedule with the case in this session. The fewest bookings are dropped, and nothing else changes."""

    session: Session
    displaced: tuple[Case, ...]
    score: Score


@dataclass(frozen=True)
class Explanation:
    """A case's place in a schedule, and the other places that it could have."""

    case: Case
    score: Score
    """The score of the schedule as it is."""
    session: Session | None
    """Where the case is booked."""
    without: Score
    """The score of the schedule with the case left out."""
    reason: Reason | None
    """Why it is not booked."""
    alternatives: tuple[Alternative, ...]
    """Those that displace the fewest bookings come first."""


def explain_case(problem: Problem, schedule: Schedule, case_id: str) -> Explanation:
    """Return the explanation of one case. `schedule` must be one that the checker passes."""
    case = problem.case[case_id]
    problem = _clear_busy_days(problem, schedule)
    booked_in = schedule.get(case_id)
    others = {other_id: session_id for other_id, session_id in schedule.items() if other_id != case_id}
    dated = (other.id for other in problem.dated_cases if other.id in others)
    problem = problem.with_pins({other_id: others[other_id] for other_id in dated})
    sessions = [session for session in _list_possible_sessions(problem, case) if session.id != booked_in]
    alternatives = [_try_session(problem, others, case, session) for session in sessions]

    def rank(alternative: Alternative) -> tuple[int, float, float]:
        score = alternative.score
        return len(alternative.displaced), score.cost(problem.weights), score.values.due_dates

    return Explanation(
        case=case,
        score=verify_schedule(problem, schedule),
        session=None if booked_in is None else problem.session[booked_in],
        without=check(problem, others.items()).score,
        reason=find_reasons(problem, schedule).get(case_id),
        alternatives=tuple(sorted(alternatives, key=rank)),
    )


def _clear_busy_days(problem: Problem, schedule: Schedule) -> Problem:
    """Return the problem without the booked cases' `busy` days, because those do not cancel an existing booking."""
    cases = tuple(replace(case, busy=()) if case.id in schedule else case for case in problem.cases)
    return replace(problem, cases=cases)


def _list_possible_sessions(problem: Problem, case: Case) -> list[Session]:
    """Return the sessions that could take the case beside the pinned cases alone. A pinned case has none."""
    if case.pinned_session:
        return []
    beside_pins = SpareCapacity(problem, {})
    open_sessions = beside_pins.list_open_sessions(case)
    return [problem.sessions[index] for index in open_sessions if beside_pins.fits(case, index, use_held=True)]


def _try_session(problem: Problem, others: Schedule, case: Case, session: Session) -> Alternative:
    """Pin the case to the session, and keep as many of the other bookings as possible."""
    kept = keep_bookings(problem.with_pins({case.id: session.id}), others, Deadline(inf))
    displaced = tuple(problem.case[other_id] for other_id in others if other_id not in kept)
    return Alternative(session, displaced, verify_schedule(problem.with_pins(kept), kept))
