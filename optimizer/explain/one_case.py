"""What one case's booking is worth, or what booking it would cost."""

from dataclasses import dataclass, replace
from math import inf

from theatreplan.optimizer.checker import Score, check
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.explain.reasons import Reason, reasons
from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, Schedule, Session
from theatreplan.optimizer.solving.kept_bookings import keep_bookings
from theatreplan.optimizer.verify import verify_schedule


@dataclass(frozen=True)
class Alternative:
    """The schedule with the case in this session, and nothing else changed but the fewest bookings given up."""

    session: Session
    displaced: tuple[Case, ...]
    score: Score


@dataclass(frozen=True)
class Explanation:
    case: Case
    score: Score
    """Of the schedule as it stands."""
    session: Session | None
    """Where the case is booked."""
    without: Score
    """Of the schedule with the case left out."""
    reason: Reason | None
    """Why it is not booked."""
    alternatives: tuple[Alternative, ...]
    """The least disturbing first."""


def explain(problem: Problem, schedule: Schedule, case_id: str) -> Explanation:
    """`schedule` must be one that the checker passes. Its bookings are promised, so `busy` no longer binds them."""
    case = problem.case[case_id]
    problem = replace(problem, cases=tuple(replace(it, busy=()) if it.id in schedule else it for it in problem.cases))
    others = {other: session for other, session in schedule.items() if other != case_id}
    alone = SpareCapacity(problem, {})
    sessions = (
        [] if case.pinned_session else [problem.sessions[at] for at in alone.open_to(case) if alone.fits(case, at)]
    )
    alternatives = [
        _alternative(problem, others, case, session) for session in sessions if session.id != schedule.get(case_id)
    ]
    alternatives.sort(key=lambda it: (len(it.displaced), it.score.cost(problem.weights), it.score.values.due_dates))
    return Explanation(
        case=case,
        score=verify_schedule(problem, schedule),
        session=problem.session[schedule[case_id]] if case_id in schedule else None,
        without=check(problem, others.items()).score,
        reason=reasons(problem, schedule).get(case_id),
        alternatives=tuple(alternatives),
    )


def _alternative(problem: Problem, others: Schedule, case: Case, session: Session) -> Alternative:
    kept = keep_bookings(problem.pinning({case.id: session.id}), others, Deadline(inf))
    displaced = tuple(problem.case[other] for other in others if other not in kept)
    return Alternative(session, displaced, verify_schedule(problem, kept))
