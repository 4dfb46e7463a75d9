"""The protected patients who will be late, and what would prevent it."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterator
from dataclasses import replace
from enum import StrEnum
from functools import cached_property
from math import inf
from typing import NamedTuple

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.explain.barriers import Opening, find_barriers
from theatreplan.optimizer.model.next_horizon import find_cases_that_cannot_wait
from theatreplan.optimizer.model.rules import BED_BARRIERS, BarrierKind, find_absences
from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, Schedule, Session
from theatreplan.optimizer.solving.kept_bookings import keep_bookings

MAX_EXPLAINED = 30
"""Naming the bookings that a pin would displace takes an integer program, so it is done for this many patients."""
SESSIONS_TRIED = 4
"""For each of those patients, it is done for this many sessions."""
GAP_SHARE = 0.25
"""Patients who get at most this share of their specialty's time are only filling gaps."""


class BreachState(StrEnum):
    """The way in which a protected patient is late. The worst comes first."""

    LEFT_OVERDUE = "left_overdue"
    """Not booked, and due by the horizon's last day."""
    BOOKED_LATE = "booked_late"
    LATE_NEXT_HORIZON = "late_next_horizon"
    """Not booked, due after this horizon, and the next has no session with room in time."""


class Need(StrEnum):
    """What would prevent a breach, or shorten one that has happened."""

    PIN = "pin"
    """A session has room for the patient, possibly in place of unprotected bookings."""
    THEATRE_TIME = "theatre_time"
    BEDS = "beds"
    SURGEON = "surgeon"
    PATIENT = "patient"
    """The patient cannot come in time."""
    NOTHING = "nothing"
    """The due date has passed, and no earlier place is possible."""


_NEED_BY_BARRIER = {
    **dict.fromkeys(BED_BARRIERS, Need.BEDS),
    BarrierKind.SURGEON_AWAY: Need.SURGEON,
    BarrierKind.SURGEON_TAKEN: Need.SURGEON,
}
"""Any other barrier needs more theatre time."""


class Remedy(NamedTuple):
    """What would prevent or shorten one breach."""

    need: Need
    last_day: int
    """When it is needed: by the due date or, if that cannot be kept, by the last day that is an improvement."""
    unit: str = ""
    """For `Need.BEDS`, the unit that is short of beds."""
    session: Session | None = None
    """For `Need.PIN`, the session to pin the case to."""
    displaced: tuple[str, ...] | None = None
    """For `Need.PIN`, the ids of the cases that would lose their booking. None if they were not worked out."""


class Breach(NamedTuple):
    """A protected patient who will be late."""

    case: Case
    state: BreachState
    session: Session | None
    """Where the case is booked, if it is."""
    remedy: Remedy


def find_breaches(problem: Problem, schedule: Schedule, fixed_ids: Container[str]) -> list[Breach]:
    """Return the breaches by state and due date, with those that have no remedy last.

    No remedy displaces the booking of a case in `fixed_ids`.
    """
    late = dict(_find_late_cases(problem, schedule))
    if not late:
        return []
    finder = _RemedyFinder(problem, schedule, fixed_ids, {case.id for case in late})
    worst_first = list(BreachState)
    breaches = []
    for case in sorted(late, key=lambda case: (worst_first.index(late[case]), case.due_day)):
        session = problem.session.get(schedule.get(case.id, ""))
        breaches.append(Breach(case, late[case], session, finder.find_remedy(case.id)))
    return sorted(breaches, key=lambda breach: breach.remedy.need is Need.NOTHING)


def find_full_specialties(problem: Problem, schedule: Schedule) -> dict[str, tuple[int, int]]:
    """Return the specialties that protected patients alone fill.

    Each comes with two counts of its other patients: those who are booked, and those who are not.
    """
    session_minutes = Counter[str]()
    for session in problem.sessions:
        for specialty in session.specialties:
            session_minutes[specialty] += session.minutes // len(session.specialties)

    protected_minutes = Counter[str]()
    unprotected = defaultdict(list)
    for case in problem.cases:
        if not case.protected:
            unprotected[case.specialty].append(case)
        elif case.id in schedule or case.goes_first:
            protected_minutes[case.specialty] += case.minutes

    full = {}
    for specialty, cases in sorted(unprotected.items()):
        booked = [case for case in cases if case.id in schedule]
        waiting = len(cases) - len(booked)
        is_full = 0 < problem.or_utilisation * session_minutes[specialty] <= protected_minutes[specialty]
        only_fill_gaps = sum(case.minutes for case in booked) <= GAP_SHARE * session_minutes[specialty]
        if is_full and waiting and only_fill_gaps:
            full[specialty] = len(booked), waiting
    return full


def _find_late_cases(problem: Problem, schedule: Schedule) -> Iterator[tuple[Case, BreachState]]:
    """Yield each protected case that will be late, with the way in which it is."""
    protected = [case for case in problem.cases if case.protected]
    waiting = [case for case in protected if case.id not in schedule]
    booked = [replace(problem.case[case_id], pinned_session=session_id) for case_id, session_id in schedule.items()]
    # The next horizon's beds are left out: only its sessions are known well enough to say that someone will be late.
    unsafe = find_cases_that_cannot_wait(replace(problem, cases=tuple(waiting + booked), beds=None))
    for case in protected:
        if session := problem.session.get(schedule.get(case.id, "")):
            if session.day > case.due_day and session.day >= problem.frozen_days:
                yield case, BreachState.BOOKED_LATE
        elif case.due_day < problem.days:
            yield case, BreachState.LEFT_OVERDUE
        elif case.id in unsafe and (case.goes_first or problem.preset == "paper"):
            yield case, BreachState.LATE_NEXT_HORIZON


class _RemedyFinder:
    """Tests each late patient against the bookings that cannot give way.

    These are the bookings of `fixed_ids`, those that have begun, and those of protected patients.
    """

    def __init__(
        self, problem: Problem, schedule: Schedule, fixed_ids: Container[str], late_ids: Container[str]
    ) -> None:
        # A pin needs no notice, and an existing booking is not tested against the patient's other stays again.
        cases = tuple(
            replace(case, pinned_session="", booked_day=None, busy=() if case.id in schedule else case.busy)
            for case in problem.cases
            if case.id in schedule or case.id in late_ids
        )
        self.problem = replace(problem, cases=cases, first_admission=None)
        self.schedule = schedule
        begun = {case.id for case in self.problem.with_history(schedule).cases if case.pinned_session}
        self.fixed = {
            case_id: session_id
            for case_id, session_id in schedule.items()
            if case_id in fixed_ids or case_id in begun or problem.case[case_id].protected
        }
        self.beside_fixed = SpareCapacity(self.problem, self.fixed)
        self.spare = SpareCapacity(self.problem, schedule)
        """What is free beside all the bookings. `beside_fixed` has what is free beside the fixed ones."""
        self.explained_count = 0

    def find_remedy(self, case_id: str) -> Remedy:
        """Return the remedy for one late case. Its own booking, if it has one, counts as free."""
        case = self.problem.case[case_id]
        session_index = self.spare.grouping.session_index.get(self.schedule.get(case_id, ""))
        if session_index is None:
            return self._find_remedy_before(case, self.problem.days)
        self.spare.take(case, session_index, -1)
        self.beside_fixed.take(case, session_index, -1)
        remedy = self._find_remedy_before(case, self.problem.sessions[session_index].day)
        self.beside_fixed.take(case, session_index)
        self.spare.take(case, session_index)
        return remedy

    def _find_remedy_before(self, case: Case, day: int) -> Remedy:
        """Return a way to have the case on time or, if there is none, before this day."""
        due_day = min(case.due_day, self.problem.days - 1)
        if remedy := self._find_pin(case, due_day) or self._find_pin(case, day - 1):
            return remedy
        first_day = max(self.problem.frozen_days, self.problem.first_surgery)
        if case.due_day < first_day and case.id in self.schedule:
            return Remedy(Need.NOTHING, day - 1)
        last_day = due_day if due_day >= first_day else day - 1
        possible_days = range(max(first_day, case.earliest_day), last_day + 1)
        if find_absences(self.problem, case).keys() >= set(possible_days):
            return Remedy(Need.PATIENT, last_day)
        barred = find_barriers(self.beside_fixed, case, last_day)
        if isinstance(barred, Opening) or not barred:
            return Remedy(Need.THEATRE_TIME, last_day)
        nearest = max(barred)  # the barrier of the session in which the case comes nearest to fitting
        return Remedy(_NEED_BY_BARRIER.get(nearest.rule, Need.THEATRE_TIME), last_day, nearest.unit)

    def _find_pin(self, case: Case, last_day: int) -> Remedy | None:
        """Return the pin up to `last_day` that displaces the fewest bookings, or None if no pin is possible."""
        sessions = self.problem.sessions
        beside_fixed = self.beside_fixed
        in_time = [index for index in beside_fixed.list_open_sessions(case) if sessions[index].day <= last_day]
        possible = [index for index in in_time if beside_fixed.fits(case, index, use_held=True)]
        if not possible:
            return None
        for index in possible:
            if self.spare.fits(case, index, use_held=True):
                return Remedy(Need.PIN, last_day, session=sessions[index], displaced=())
        if self.explained_count >= MAX_EXPLAINED:
            return Remedy(Need.PIN, last_day, session=sessions[possible[0]])
        self.explained_count += 1
        displaced = {index: self._find_displaced(case, sessions[index]) for index in possible[:SESSIONS_TRIED]}
        best = min(displaced, key=lambda index: len(displaced[index]))
        return Remedy(Need.PIN, last_day, session=sessions[best], displaced=displaced[best])

    def _find_displaced(self, case: Case, session: Session) -> tuple[str, ...]:
        """Return the ids of the cases that would lose their booking if this case were pinned to the session."""
        rivals = self._select_rivals(case, session)
        cases = tuple(self.problem.case[case_id] for case_id in dict.fromkeys([*rivals, case.id]))
        session_ids = {session.id, *rivals.values()}
        sessions = tuple(other for other in self.problem.sessions if other.id in session_ids)
        pinned = replace(self.problem, cases=cases, sessions=sessions).with_pins(self.fixed | {case.id: session.id})
        kept = keep_bookings(pinned, rivals, Deadline(inf))
        return tuple(case_id for case_id in rivals if case_id not in kept)

    def _select_rivals(self, case: Case, session: Session) -> Schedule:
        """Return the bookings that use something which the case lacks in this session, or could clash with it."""
        spare = self.spare
        uses = spare.list_uses(case, spare.grouping.session_index[session.id])
        lacking = {resource for resource, amount in uses if amount > spare.count_left(resource, use_held=True)}
        cluster_of = spare.grouping.clashes.cluster_of
        cluster = cluster_of.get(session.id)
        return {
            case_id: session_id
            for case_id, session_id in self.schedule.items()
            if not lacking.isdisjoint(self._resources_of[case_id])
            or (cluster and cluster_of.get(session_id) == cluster)
        }

    @cached_property
    def _resources_of(self) -> dict[str, set[int]]:
        """By case id, the resources that each booking uses."""
        session_index = self.spare.grouping.session_index
        return {
            case_id: {resource for resource, _ in self.spare.list_uses(self.problem.case[case_id], session_index[own])}
            for case_id, own in self.schedule.items()
        }
