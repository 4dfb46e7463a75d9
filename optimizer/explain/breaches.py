"""The protected patients who will be late, and what would prevent it."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterator
from dataclasses import replace
from enum import StrEnum
from math import inf
from typing import NamedTuple

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.explain.barriers import Barrier, BarrierKind, Barriers, Opening
from theatreplan.optimizer.model.next_horizon import cannot_wait
from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, Schedule, Session
from theatreplan.optimizer.solving.kept_bookings import keep_bookings

MOST_EXPLAINED, SESSIONS_TRIED = 30, 4
"""Naming whom a pin would displace takes an integer program, so it is done for so many patients and sessions."""
GAPS = 0.25
"""Patients who get at most this share of their specialty's time are only filling gaps."""


class BreachState(StrEnum):
    """The worst first."""

    LEFT_OVERDUE = "left_overdue"
    """Not booked, and due by the horizon's last day."""
    BOOKED_LATE = "booked_late"
    LATE_NEXT_HORIZON = "late_next_horizon"
    """Not booked, due after this horizon, and the next has no session with room in time."""


class Need(StrEnum):
    """What would prevent a breach, or shorten one that has happened."""

    PIN = "pin"
    """A session has the room, if need be in place of unprotected bookings."""
    THEATRE_TIME = "theatre_time"
    BEDS = "beds"
    SURGEON = "surgeon"
    PATIENT = "patient"
    """The patient cannot come in time."""
    NOTHING = "nothing"
    """The due date has passed, and no earlier place is possible."""


_NEEDS = {
    **dict.fromkeys((BarrierKind.UNIT_CLOSED, BarrierKind.UNIT_FULL, BarrierKind.BEDS_TAKEN), Need.BEDS),
    **dict.fromkeys((BarrierKind.SURGEON_AWAY, BarrierKind.SURGEON_TAKEN), Need.SURGEON),
}
"""Any other barrier is overcome by another session."""


class Remedy(NamedTuple):
    need: Need
    last_day: int
    """By when: the due date or, if that cannot be kept, the last day that would be an improvement."""
    unit: str = ""
    """For `Need.BEDS`."""
    session: Session | None = None
    displaced: tuple[str, ...] | None = None
    """These two are for `Need.PIN`. None if the displaced bookings were not worked out."""


class Breach(NamedTuple):
    case: Case
    state: BreachState
    session: Session | None
    remedy: Remedy


def find_breaches(problem: Problem, schedule: Schedule, promised: Container[str]) -> list[Breach]:
    """Return the breaches by state and due date, those without a remedy last. `promised` bookings stay put."""
    late = sorted(_find_late(problem, schedule), key=lambda pair: (list(BreachState).index(pair[1]), pair[0].due_day))
    if not late:
        return []
    finder = _RemedyFinder(problem, schedule, promised, {case.id for case, _ in late})
    breaches = [
        Breach(case, state, problem.session.get(schedule.get(case.id, "")), finder.find(case.id))
        for case, state in late
    ]
    return sorted(breaches, key=lambda breach: breach.remedy.need is Need.NOTHING)


def find_full_specialties(problem: Problem, schedule: Schedule) -> dict[str, tuple[int, int]]:
    """Return the specialties that the protected alone fill, each with its other patients: booked, and not booked."""
    room, demand = Counter[str](), Counter[str]()
    for session in problem.sessions:
        for specialty in session.specialties:
            room[specialty] += session.minutes // len(session.specialties)
    others = defaultdict(list)
    for case in problem.cases:
        if not case.protected:
            others[case.specialty].append(case)
        elif case.id in schedule or case.goes_first:
            demand[case.specialty] += case.minutes
    found = {}
    for specialty, cases in sorted(others.items()):
        booked = [case for case in cases if case.id in schedule]
        is_full = 0 < problem.or_utilisation * room[specialty] <= demand[specialty]
        if is_full and len(booked) < len(cases) and sum(case.minutes for case in booked) <= GAPS * room[specialty]:
            found[specialty] = len(booked), len(cases) - len(booked)
    return found


def _find_late(problem: Problem, schedule: Schedule) -> Iterator[tuple[Case, BreachState]]:
    protected = [case for case in problem.cases if case.protected]
    waiting = tuple(case for case in protected if case.id not in schedule)
    booked = (replace(problem.case[case_id], pinned_session=session) for case_id, session in schedule.items())
    # Only the sessions are known well enough to say that someone will be late.
    unsafe = cannot_wait(replace(problem, cases=(*waiting, *booked), beds=None))
    for case in protected:
        if session := problem.session.get(schedule.get(case.id, "")):
            if session.day > case.due_day and session.day >= problem.frozen_days:
                yield case, BreachState.BOOKED_LATE
        elif case.due_day < problem.days:
            yield case, BreachState.LEFT_OVERDUE
        elif case.id in unsafe and (case.goes_first or problem.preset == "paper"):
            yield case, BreachState.LATE_NEXT_HORIZON


class _RemedyFinder:
    """Tests each late patient against the bookings that cannot give way: the promised, the begun and the protected."""

    def __init__(self, problem: Problem, schedule: Schedule, promised: Container[str], late: Container[str]) -> None:
        cases = [case for case in problem.cases if case.id in schedule or case.id in late]
        # A pin needs no notice, and a booking that stands is not judged by the patient's other stays again.
        cases = [replace(case, pinned_session="", busy=() if case.id in schedule else case.busy) for case in cases]
        self.problem = replace(problem, cases=tuple(cases), first_admission=None)
        begun = self.problem.with_history(schedule).case
        self.schedule = schedule
        self.fixed = {
            case_id: session
            for case_id, session in schedule.items()
            if case_id in promised or begun[case_id].pinned_session or begun[case_id].protected
        }
        self.barriers, self.spare = Barriers(self.problem, self.fixed), SpareCapacity(self.problem, schedule)
        self.explained = 0

    def find(self, case_id: str) -> Remedy:
        case, booked = self.problem.case[case_id], self.spare.grouping.session_index.get(self.schedule.get(case_id, ""))
        if booked is None:
            return self._find_before(case, self.problem.days)
        self.spare.take(case, booked, -1)
        with self.barriers.without(case, booked):
            remedy = self._find_before(case, self.problem.sessions[booked].day)
        self.spare.take(case, booked)
        return remedy

    def _find_before(self, case: Case, day: int) -> Remedy:
        """Return a way to have the case on time or, failing that, before this day."""
        problem, due_day = self.problem, min(case.due_day, self.problem.days - 1)
        if remedy := self._find_pin(case, due_day) or self._find_pin(case, day - 1):
            return remedy
        first_day = max(problem.frozen_days, problem.first_surgery)
        if case.due_day < first_day and case.id in self.schedule:
            return Remedy(Need.NOTHING, day - 1)
        last_day = due_day if due_day >= first_day else day - 1
        absent = self.spare.grouping.away_of(case)
        if all(other in absent for other in range(max(first_day, case.earliest_day), last_day + 1)):
            return Remedy(Need.PATIENT, last_day)
        barred = self.barriers.find(case, last_day)
        rule, unit = max(() if isinstance(barred, Opening) else barred, default=Barrier(BarrierKind.TIME_TAKEN))
        return Remedy(_NEEDS.get(rule, Need.THEATRE_TIME), last_day, unit)

    def _find_pin(self, case: Case, last_day: int) -> Remedy | None:
        problem, beside_fixed = self.problem, self.barriers.spare
        in_time = (at for at in beside_fixed.open_to(case) if problem.sessions[at].day <= last_day)
        sessions = [at for at in in_time if beside_fixed.fits(case, at)]
        if not sessions:
            return None
        if (free := next((at for at in sessions if self.spare.fits(case, at)), None)) is not None:
            return Remedy(Need.PIN, last_day, session=problem.sessions[free], displaced=())
        if self.explained >= MOST_EXPLAINED:
            return Remedy(Need.PIN, last_day, session=problem.sessions[sessions[0]])
        self.explained += 1
        tried = {
            problem.sessions[at]: self._find_displaced(case, problem.sessions[at]) for at in sessions[:SESSIONS_TRIED]
        }
        best = min(tried, key=lambda session: len(tried[session]))
        return Remedy(Need.PIN, last_day, session=best, displaced=tried[best])

    def _find_displaced(self, case: Case, session: Session) -> tuple[str, ...]:
        kept = keep_bookings(self.problem.pinning(self.fixed | {case.id: session.id}), self.schedule, Deadline(inf))
        return tuple(case_id for case_id in self.schedule if case_id not in kept)
