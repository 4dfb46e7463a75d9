"""Why each unscheduled case is waiting, in words."""

from collections.abc import Mapping
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

from theatreplan.optimizer.explain.barriers import Opening, find_barriers, find_lasting_rules
from theatreplan.optimizer.model.cancellations import RiskTable
from theatreplan.optimizer.model.rules import BED_BARRIERS, Barrier, BarrierKind, find_first_day
from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import NO_SESSION, Case, Problem, Schedule, Session

MAX_DATES = 3
"""The dates of sessions are named only if there are at most this many."""
LEAST_RISK = 1e-4
"""A booking that adds fewer expected cancellations than this is not said to add any."""


class Obstacle(StrEnum):
    """The short reason why a case is waiting. All but `OUTRANKED` would keep it out of any schedule."""

    PINNED_OUTSIDE = "promised outside the horizon"
    NOT_READY = "not ready"
    NO_SESSION = "no session"
    TOO_LONG = "too long"
    NO_SURGEON = "no surgeon"
    NO_BED = "no bed"
    OUTRANKED = "outranked"


class Reason(NamedTuple):
    """Why one case is not booked."""

    obstacle: Obstacle
    """What stops the case in the session where it comes nearest to fitting."""
    detail: str
    """The same in full sentences, for the booking office."""


_WORDING = {
    BarrierKind.OTHER_SURGEON: (Obstacle.NO_SESSION, "another surgeon operates"),
    BarrierKind.NOT_OFFERED: (Obstacle.NO_SESSION, "it needs {missing}, which is not offered"),
    BarrierKind.NO_CASES: (Obstacle.NO_SESSION, "max_cases is 0"),
    BarrierKind.SHORT_SESSION: (
        Obstacle.TOO_LONG,
        "it needs {minutes} minutes and the whole session has at most {longest}",
    ),
    BarrierKind.RISKY_ALONE: (Obstacle.TOO_LONG, "even alone it is too likely to run over"),
    BarrierKind.OTHER_DAY: (Obstacle.NOT_READY, "it is not the booked_date"),
    BarrierKind.TOO_SOON: (Obstacle.NOT_READY, "it is too soon: it cannot be done before {first_date}"),
    BarrierKind.PATIENT_AWAY: (Obstacle.NOT_READY, "the patient is away"),
    BarrierKind.PATIENT_IN_HOSPITAL: (Obstacle.NOT_READY, "the patient is in hospital for something else"),
    BarrierKind.SURGEON_AWAY: (Obstacle.NO_SURGEON, "{surgeon} is on leave or has under {minutes} minutes that day"),
    BarrierKind.UNIT_CLOSED: (Obstacle.NO_BED, "unit {unit} is closed on a day of the stay"),
    BarrierKind.UNIT_FULL: (
        Obstacle.NO_BED,
        "unit {unit} is full on a day of the stay, before anyone on the list is booked",
    ),
    BarrierKind.TIME_TAKEN: (Obstacle.OUTRANKED, "other cases leave under {minutes} minutes"),
    BarrierKind.CASES_TAKEN: (Obstacle.OUTRANKED, "the list has as many cases as max_cases allows"),
    BarrierKind.POSITION_TAKEN: (Obstacle.OUTRANKED, "it must be {position}, and so must another case"),
    BarrierKind.BEDS_TAKEN: (Obstacle.OUTRANKED, "other cases take the last bed of unit {unit} on a day of the stay"),
    BarrierKind.PATIENT_BOOKED: (Obstacle.OUTRANKED, "the patient is in hospital for another operation"),
    BarrierKind.RISKY: (Obstacle.OUTRANKED, "the session would become too likely to run over"),
    BarrierKind.SURGEON_TAKEN: (Obstacle.OUTRANKED, "a surgeon would work too long or be in two rooms at once"),
    BarrierKind.TIME_HELD: (Obstacle.OUTRANKED, "the time that is left is reserved for protected patients"),
    BarrierKind.BEDS_HELD: (
        Obstacle.OUTRANKED,
        "the beds that are left in unit {unit} are expected to go to emergencies",
    ),
}
"""For each kind of barrier: its obstacle, and the clause that describes it."""


def find_reasons(problem: Problem, schedule: Schedule) -> dict[str, Reason]:
    """Return a reason for every case that the schedule leaves out, by case id."""
    spare = SpareCapacity(problem, schedule)
    risks = RiskTable(spare.grouping.problem)
    risks.take(schedule)
    by_kind: dict[object, Reason] = {}
    by_case = {}
    for case in problem.cases:
        if case.id in schedule:
            continue
        # Cases of one kind have the same reason, so it is worked out once.
        kind = spare.fit_key(case), case.pinned_session, case.booked_day, case.earliest_day >= problem.days
        if kind not in by_kind:
            by_kind[kind] = _find_reason(spare, risks, case)
        by_case[case.id] = by_kind[kind]
    return by_case


def _find_reason(spare: SpareCapacity, risks: RiskTable, case: Case) -> Reason:
    """Return why the case is waiting, with a warning if no later horizon could take it either."""
    if case.booked_day is not None and case.pinned_session in ("", NO_SESSION):
        return _describe_booked_date(spare.problem, case.booked_day)
    if case.pinned_session:
        return Reason(Obstacle.PINNED_OUTSIDE, f"It is pinned to session {case.pinned_session}.")
    reason = _find_reason_in_horizon(spare, risks, case)
    if reason.obstacle is Obstacle.OUTRANKED:
        return reason
    lasting = find_lasting_rules(spare, case)
    if lasting is None:
        return reason
    warning = f"Waiting will not help if these sessions and beds repeat: it needs {_describe_need(case, lasting)}."
    return reason._replace(detail=f"{reason.detail} {warning}")


def _describe_booked_date(problem: Problem, day: int) -> Reason:
    given = f"Its booked_date is {problem.date_of(day)}"
    if not 0 <= day < problem.days:
        return Reason(Obstacle.PINNED_OUTSIDE, f"{given}, outside the horizon.")
    cause = "which has passed" if day < problem.frozen_days else "and no session of that day can take it"
    return Reason(Obstacle.NO_SESSION, f"{given}, {cause}. To book it on another day, clear or change that date.")


def _find_reason_in_horizon(spare: SpareCapacity, risks: RiskTable, case: Case) -> Reason:
    problem = spare.problem
    first_day = find_first_day(problem, case)
    if case.earliest_day >= problem.days:
        first_date = problem.date_of(first_day)
        return Reason(Obstacle.NOT_READY, f"It cannot be done before {first_date}, after the horizon.")
    outcome = find_barriers(spare, case)
    if isinstance(outcome, Opening):
        return Reason(Obstacle.OUTRANKED, _describe_opening(outcome, _list_risks(spare, risks, case, outcome.session)))
    return _describe_barriers(problem, case, first_day, outcome)


def _list_risks(spare: SpareCapacity, risks: RiskTable, case: Case, session: Session) -> list[str]:
    """Return which of "time" and "a bed" someone would be more likely to lack, if the policy weighs that."""
    if not spare.problem.weighs_cancellations:
        return []
    index = spare.table.session_index[session.id]
    added = {
        "time": risks.count_added_for_time(case, index),
        "a bed": risks.count_added_for_beds(spare.choose_ward(case, index), session.day),
    }
    return [lack for lack, cancellations in added.items() if cancellations >= LEAST_RISK]


def _describe_opening(opening: Opening, risks: list[str]) -> str:
    fits = f"It would fit in session {opening.session.id}"
    costs = [f"fill {' and '.join(opening.overfilled)} past the planned fullness"] if opening.overfilled else []
    if risks:
        costs.append(f"raise the risk that someone is cancelled for lack of {' or '.join(risks)}")
    if not costs:
        return f"{fits}, at no cost. To book it, set its pinned_session to that session and replan."
    remedy = "To book it all the same, set its pinned_session to that session and replan."
    return f"{fits}, but {', and '.join(costs)}. {remedy}"


def _describe_barriers(problem: Problem, case: Case, first_day: int, barred: Mapping[Barrier, list[Session]]) -> Reason:
    """Return a reason that covers every session of the specialty. Those that the case nearly fits come first."""
    left = " left" if problem.frozen_days else ""
    if all(barrier.rule <= BarrierKind.NOT_OFFERED for barrier in barred):
        return Reason(Obstacle.NO_SESSION, f"There is no session{left} for {_describe_team(case)} in the horizon.")

    def describe(barrier: Barrier) -> str:
        longest = max(session.minutes for session in barred[barrier])
        _, clause = _WORDING[barrier.rule]
        missing = (tag for tag in case.needs if any(tag not in session.offers for session in barred[barrier]))
        return clause.format(
            minutes=case.minutes,
            longest=longest,
            first_date=problem.date_of(first_day),
            unit=barrier.unit,
            missing=" and ".join(missing),
            surgeon="one of its surgeons" if len(case.surgeons) > 1 else "the surgeon",
            position=case.list_position,
        )

    nearest = max(barred)
    total = sum(len(sessions) for sessions in barred.values())
    if total == 1:
        sentences = [f"In the only session{left} for {case.specialty}, {describe(nearest)}."]
    elif len(barred) == 1:
        sentences = [f"In each of the {total} sessions{left} for {case.specialty}, {describe(nearest)}."]
    else:
        sentences = [f"{case.specialty} has {total} sessions{left}."]
        for barrier in sorted(barred, reverse=True):
            sentences.append(f"In {_count_sessions(problem, barred[barrier])}, {describe(barrier)}.")
    if case.open_wards and nearest.rule in BED_BARRIERS and nearest.unit in case.wards:
        sentences.append(f"None of its wards has a bed: {', '.join(case.wards)}.")
    if nearest.rule is BarrierKind.RISKY_ALONE:
        sentences.append("Pin it to accept that risk.")
    if nearest.rule is BarrierKind.SHORT_SESSION and _could_join_two(barred[nearest], case.minutes):
        sentences.append("If it may run through the break between two sessions, give them as one, with break_start.")
    obstacle, _ = _WORDING[nearest.rule]
    return Reason(obstacle, " ".join(sentences))


def _could_join_two(sessions: list[Session], minutes: int) -> bool:
    """Return whether two of these sessions share a room and a day, and have the minutes between them."""
    return any(
        one.room and (one.room, one.day) == (other.room, other.day) and one.minutes + other.minutes >= minutes
        for one, other in pairwise(sorted(sessions, key=lambda session: (session.day, session.room)))
    )


def _count_sessions(problem: Problem, sessions: list[Session]) -> str:
    """Return the number of sessions, with their dates if those are few."""
    days = sorted({session.day for session in sessions})
    if len(days) > MAX_DATES:
        return str(len(sessions))
    return f"{len(sessions)} (on {', '.join(str(problem.date_of(day)) for day in days)})"


def _describe_need(case: Case, lasting: set[BarrierKind]) -> str:
    """Return what the hospital must add for a case that these rules bar in every horizon."""
    if BarrierKind.UNIT_CLOSED in lasting:
        return "beds on the days that are closed, or a session on another day"
    if lasting & {BarrierKind.SHORT_SESSION, BarrierKind.RISKY_ALONE}:
        return "a longer session"
    return f"a session for {_describe_team(case)}"


def _describe_team(case: Case) -> str:
    """Return the kind of session that the case needs, such as `Urology with surgeon Li that offers robot`."""
    surgeons = f" with surgeon {' or '.join(case.surgeons)}" if case.surgeon else ""
    offers = f" that offers {' and '.join(case.needs)}" if case.needs else ""
    return case.specialty + surgeons + offers
