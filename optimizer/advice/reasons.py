"""Why each unscheduled case is waiting."""

from enum import StrEnum
from typing import NamedTuple

from theatreplan.optimizer.model.resources import PERSON
from theatreplan.optimizer.model.risk import too_risky
from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, Schedule
from theatreplan.optimizer.spread import Spread


class Obstacle(StrEnum):
    """All but the last would keep the case out of any schedule."""

    PROMISED = "promised outside the horizon"
    NOT_READY = "not ready"
    NO_SESSION = "no session"
    TOO_LONG = "too long"
    NO_SURGEON = "no surgeon"
    NO_BED = "no bed"
    OUTRANKED = "outranked"


class Reason(NamedTuple):
    obstacle: Obstacle
    detail: str


def reasons(problem: Problem, schedule: Schedule) -> dict[str, Reason]:
    """By case id, for every case that the schedule leaves out."""
    spare = SpareCapacity(problem, schedule)
    known: dict[object, Reason] = {}
    found = {}
    for case in problem.cases:
        if case.id not in schedule:
            kind = spare.kind(case), case.pinned_session, bool(case.busy)
            if kind not in known:
                known[kind] = _reason(spare, case)
            found[case.id] = known[kind]
    return found


def _reason(spare: SpareCapacity, case: Case) -> Reason:
    problem = spare.problem
    if case.pinned_session:
        return Reason(Obstacle.PROMISED, f"It is pinned to session {case.pinned_session}.")
    first_day = problem.date_of(spare.grouping.first_day(case))
    if case.earliest_day >= problem.days:
        return Reason(Obstacle.NOT_READY, f"It cannot be done before {first_day}, after the horizon.")

    whose = f"{case.specialty} with surgeon {case.surgeon}" if case.surgeon else case.specialty
    if not (own := spare.own_sessions(case)):
        left = " left" if problem.frozen_days else ""
        return Reason(Obstacle.NO_SESSION, f"There is no session{left} for {whose} in the horizon.")
    if not (long_enough := [at for at in own if problem.sessions[at].minutes >= case.minutes]):
        longest = max(problem.sessions[at].minutes for at in own)
        return Reason(Obstacle.TOO_LONG, f"It needs {case.minutes} minutes; the longest for {whose} has {longest}.")
    safe = (at for at in long_enough if not too_risky(problem, [Spread.of(case)], problem.sessions[at].minutes))
    if not (long_enough := list(safe)):
        return Reason(
            Obstacle.TOO_LONG, f"Even alone it is too likely to outlast any session for {whose}. Pin it to accept that."
        )
    if not (ready := [at for at in long_enough if spare.is_ready(case, at)]):
        if problem.sessions[long_enough[-1]].day < spare.grouping.first_day(case):
            return Reason(Obstacle.NOT_READY, f"It cannot be done before {first_day}, after its last session.")
        where = "away, or in hospital for something else," if case.busy else "away"
        return Reason(Obstacle.NOT_READY, f"The patient is {where} on the day of every session that could take it.")
    if not (ready := [at for at in ready if _surgeon_could(problem, case, at)]):
        return Reason(
            Obstacle.NO_SURGEON, "Its surgeon is on leave, or has too few minutes, whichever session it took."
        )

    lacking = {at: _units_without_beds(spare, case, at) for at in ready}
    if not (possible := [at for at, units in lacking.items() if not units]):
        units = " or ".join(sorted(set().union(*lacking.values())))
        return Reason(Obstacle.NO_BED, f"Whichever session it took, unit {units} is closed or full during its stay.")
    return Reason(Obstacle.OUTRANKED, _outranked(spare, case, possible))


def _surgeon_could(problem: Problem, case: Case, at: int) -> bool:
    session = problem.sessions[at]
    return case.minutes <= problem.surgeon_minutes.get((case.surgeon or session.surgeon, session.day), case.minutes)


def _units_without_beds(spare: SpareCapacity, case: Case, session: int) -> set[str]:
    """Before anyone on the list is booked."""
    grouping = spare.grouping
    full = {grouping.unit_day_keys[at][0] for at in spare.beds_for(case, session) if not grouping.unit_days[at].free}
    return {unit for unit in full if not unit.startswith(PERSON)}


def _outranked(spare: SpareCapacity, case: Case, sessions: list[int]) -> str:
    with_time = [at for at in sessions if spare.has_time(case, at)]
    if not with_time:
        return f"Other cases leave under {case.minutes} minutes in every session that could take it."
    if not (with_time := [at for at in with_time if not spare.is_risky(case, at)]):
        return "Where a session has the time, it would become too likely to run over."
    if not (with_time := [at for at in with_time if not spare.clashes(case, at)]):
        return "Where a session has the time, its surgeon is taken up with other cases."
    if fitting := [at for at in with_time if spare.has_beds(case, at)]:
        at = min(fitting, key=lambda at: len(spare.strained(case, at)))
        price = " and ".join(spare.strained(case, at))
        fits = f"It would fit in session {spare.problem.sessions[at].id}"
        return f"{fits}, but take {price} further past the planned fullness." if price else f"{fits}, at no cost."
    taken = (
        spare.grouping.unit_day_keys[it][0] for at in with_time for it in spare.beds_for(case, at) if spare.beds[it] < 1
    )
    if any(unit.startswith(PERSON) for unit in taken):
        return "Where a session has the time, the patient is in for another operation, or other cases hold the beds."
    return "Where a session has the time, other cases hold the beds that it needs."
