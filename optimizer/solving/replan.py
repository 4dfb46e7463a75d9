"""A new schedule that disturbs the previous one least.

In order of importance: days gone by stand; every booking that can be kept is kept; whoever the hospital
cancelled is rebooked; as many of the displaced as possible get another session; and the rest is filled for the goals.
"""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

from theatreplan.optimizer.clock import Clock
from theatreplan.optimizer.problem import Problem, Schedule
from theatreplan.optimizer.result import Options, Result
from theatreplan.optimizer.solving.first_in_line import book_first, rebook_cancelled
from theatreplan.optimizer.solving.kept_bookings import keep
from theatreplan.optimizer.solving.solve import solve, warm_up
from theatreplan.optimizer.verify import check_pins, judge


class Action(StrEnum):
    ADDED = "added"
    MOVED = "moved"
    DROPPED = "dropped"
    RETIMED = "retimed"
    """In the same session, at another time."""
    DONE = "done"
    """Its day has gone by and it has left the list."""


class Change(NamedTuple):
    case_id: str
    action: Action
    old_session: str
    new_session: str
    why: str


@dataclass(frozen=True)
class Replan:
    result: Result
    problem: Problem
    """As given, with the kept and moved bookings pinned: what `result` was checked against."""
    changes: tuple[Change, ...]


def replan(problem: Problem, previous: Schedule, options: Options) -> Replan:
    """`problem.frozen_days` says how much of the horizon has gone by."""
    warm_up()
    clock = Clock(options.time_limit, options.stop)
    gone_by = {session.id for session in problem.sessions if session.day < problem.frozen_days}
    problem = problem.pinning({case: session for case, session in previous.items() if session in gone_by})
    check_pins(problem)
    kept = keep(problem, previous, clock.share(0.25))
    owed = rebook_cancelled(problem.pinning(kept), options.seed, clock.share(0.4))
    fixed = book_first(owed, previous, options.seed, clock.share(0.5))
    result = solve(problem.pinning(fixed), replace(options, time_limit=clock.left))
    changes = _changes(problem.pinning(kept), previous, result.schedule, gone_by)
    return Replan(replace(result, seconds=clock.elapsed), problem.pinning(fixed), changes)


def _changes(problem: Problem, previous: Schedule, schedule: Schedule, gone_by: set[str]) -> tuple[Change, ...]:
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
            why = _why_not(problem.pinning({case: problem.case[case].pinned_session or old}), kept | {case: old}, case)
            changes.append(Change(case, Action.MOVED if new else Action.DROPPED, old, new, why))
    for case, new in schedule.items():
        if case not in previous:
            why = "It is pinned to this session." if case in kept else "It takes time and beds that were free."
            changes.append(Change(case, Action.ADDED, "", new, why))
    return tuple(changes)


def _why_not(problem: Problem, bookings: Schedule, case: str) -> str:
    broken = (found.message for found in judge(problem, bookings.items()).violations if case in found.cases)
    return f"Its booking could not stand: {next(broken)}."
