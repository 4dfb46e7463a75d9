"""A new schedule that disturbs the previous one least.

Days gone by stand, and every booking that can be kept is kept. Free time then goes, in this order, to:
the protected patients who are due; whoever the hospital cancelled; those who have just lost their place, first the
pinned and then the protected; newly listed protected patients; and whoever serves the goals best.
"""

from collections.abc import Collection, Container, Mapping
from dataclasses import dataclass, replace
from datetime import date, time
from enum import StrEnum
from typing import NamedTuple

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.problem import Problem, Schedule
from theatreplan.optimizer.result import Optimised, Options, Result, SolveStatus
from theatreplan.optimizer.solving.kept_bookings import keep_bookings
from theatreplan.optimizer.solving.protected import secure_protected
from theatreplan.optimizer.solving.rebooking import book_first, rebook_cancelled
from theatreplan.optimizer.solving.solve import solve, warm_up
from theatreplan.optimizer.verify import check_bookings, check_pins, verify_schedule


class Action(StrEnum):
    ADDED = "added"
    MOVED = "moved"
    """To another session, day, room or ward."""
    DROPPED = "dropped"
    RETIMED = "retimed"
    """In the same place, with another start or admission."""
    DONE = "done"
    """Its day has gone by and it has left the list."""


class Change(NamedTuple):
    case_id: str
    action: Action
    old_session: str
    new_session: str
    why: str
    old_date: date | None = None
    new_date: date | None = None
    old_time: time | None = None
    new_time: time | None = None
    old_admission: date | None = None
    new_admission: date | None = None


@dataclass(frozen=True)
class Replan:
    result: Result
    problem: Problem
    """As given, with the kept and moved bookings pinned: what `result` was checked against."""
    changes: tuple[Change, ...]


def replan(
    problem: Problem,
    previous: Schedule,
    options: Options,
    void: Mapping[str, str] | None = None,
    known: Container[str] = (),
    promised: Container[str] = (),
) -> Replan:
    """Return the schedule that disturbs `previous` least. `problem.frozen_days` says how many days have gone by.

    `void` says why some bookings cannot be kept. `known` are the cases that `previous` left waiting; others are new.
    `promised` are the cases that were pinned to a session that has gone.
    """
    warm_up()
    clock, void = Deadline(options.time_limit, options.stop), void or {}
    standing = {case: session for case, session in previous.items() if case not in void}
    gone_by = {session.id for session in problem.sessions if session.day < problem.frozen_days}
    problem = problem.pinning({case: session for case, session in standing.items() if session in gone_by})
    check_pins(problem)
    kept = keep_bookings(problem, standing, clock.share(0.25))
    fixed, _ = secure_protected(problem.pinning(kept), clock.share(0.35))
    fixed = rebook_cancelled(fixed, options.seed, clock.share(0.4))
    protected = {case.id for case in problem.cases if problem.protects(case)}
    newly_listed = {case for case in protected if case not in known and not problem.case[case].goes_first}
    for case_ids in (promised, protected & previous.keys(), previous, newly_listed):
        fixed = book_first(fixed, case_ids, options.seed, clock.share(0.5))
    result = solve(fixed, replace(options, time_limit=clock.left))
    changes = _changes(problem.pinning(kept), previous, result.schedule, gone_by, void)
    pins = {case.id: case.pinned_session for case in fixed.cases if case.pinned_session}
    return Replan(replace(result, seconds=clock.elapsed), problem.pinning(pins), changes)


def remove_bookings(result: Result, problem: Problem, case_ids: Collection[str]) -> Result:
    """The same schedule, less these cases. Nothing is solved, so only the trivial bound is known."""
    schedule = {case: session for case, session in result.schedule.items() if case not in case_ids}
    score = verify_schedule(problem, schedule)
    own = result.own and Optimised(score.cost(problem.weights), 0.0)
    objective = score.objective(problem.weights)
    return replace(
        result, status=SolveStatus.STALLED, schedule=schedule, score=score, objective=objective, bound=0.0, own=own
    )


def _changes(
    problem: Problem, previous: Schedule, schedule: Schedule, gone_by: set[str], void: Mapping[str, str]
) -> tuple[Change, ...]:
    """Each reason is the checker's: what putting the old booking back among the kept ones would break."""
    kept = {case.id: case.pinned_session for case in problem.cases if case.pinned_session in problem.session}
    changes = []
    for case, old in previous.items():
        new = schedule.get(case, "")
        if new == old:
            continue
        if case not in problem.case:
            action = Action.DONE if old in gone_by else Action.DROPPED
            changes.append(Change(case, action, old, "", "It is no longer among the waiting list's valid rows."))
        else:
            pin = problem.case[case].pinned_session
            cause = "" if pin else void.get(case) or _why_not(problem, kept, case, old)
            why = f"It is pinned to session {pin}." if pin else f"Its booking is unable to hold: {cause}."
            changes.append(Change(case, Action.MOVED if new else Action.DROPPED, old, new, why))
    for case, new in schedule.items():
        if case not in previous:
            owed = problem.case[case].rebook_by is not None
            why = "The hospital had cancelled it." if owed else "It takes time and beds that were free."
            changes.append(
                Change(case, Action.ADDED, "", new, "It is pinned to this session." if case in kept else why)
            )
    return tuple(changes)


def _why_not(problem: Problem, kept: dict[str, str], case: str, session: str) -> str:
    violations = check_bookings(problem.pinning({case: session}), (kept | {case: session}).items()).violations
    return next(found.message for found in violations if case in found.cases)
