"""Find the coming sessions that their owner cannot fill, and who could use them. This needs no replay."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Literal, NamedTuple, TypeAlias

from theatreplan.optimizer.model.rules import BED_BARRIERS, find_absences, find_first_day
from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, Schedule, Session

SpareReason: TypeAlias = Literal["no_patients", "no_beds", "no_fit"]
FILLED_SHARE = 0.5
"""A session counts as filled once it reaches this share of its planned fullness."""
MAX_TAKERS = 2


class Taker(NamedTuple):
    """A specialty that could use a spare session. The field names are keys of the JSON reports."""

    specialty: str
    patients: int
    """How many of its waiting patients are ready, and would have the time and a bed."""
    due: int
    """How many of those are due by the end of the horizon."""
    minutes: int


class SpareSession(NamedTuple):
    """A session that its owner could give back, wholly or in part."""

    session: Session
    booked: int
    """How many patients are booked into it now."""
    moved: int
    """How many of those fit into the owner's other sessions, without becoming late or later than they are."""
    free_minutes: int
    """The minutes that are free once they have moved."""
    reason: SpareReason
    takers: tuple[Taker, ...]
    """The best comes first. Its patients and their beds are not counted again for another session."""


def find_spare_sessions(problem: Problem, schedule: Schedule, fixed: Collection[str] = ()) -> list[SpareSession]:
    """Return the sessions that could be wholly free, or whose free time another specialty could use, by date."""
    return _Review(problem, schedule).find_spare_sessions(fixed)


class _Review:
    """A copy of the schedule in which cases are booked and moved on trial. A session is identified by its index."""

    def __init__(self, problem: Problem, schedule: Schedule) -> None:
        self.problem = problem
        self.sessions = problem.sessions
        self.spare = SpareCapacity(problem, schedule)
        self.booked: dict[int, list[Case]] = defaultdict(list)
        self.waiting: dict[str, list[Case]] = defaultdict(list)
        """The cases of each specialty that have no booking, the most urgent first."""
        for case in sorted(problem.cases, key=lambda case: case.urgency):
            if case.id in schedule:
                self.booked[self.spare.grouping.session_index[schedule[case.id]]].append(case)
            elif not case.pinned_session:
                self.waiting[case.specialty].append(case)
        self.given_back: set[int] = set()
        """No case moves into these sessions."""
        self.hosts: set[int] = set()
        """A case has moved into these sessions, so they are not emptied."""
        self.reserved: set[int] = set()
        """A protected patient needs these sessions, so they are not offered and no other case moves in."""

    def find_spare_sessions(self, fixed: Collection[str]) -> list[SpareSession]:
        emptiest_first = self._sort_coming_sessions(fixed)
        self._reserve_for_protected()
        unfilled = {}
        for index in emptiest_first:
            if index not in self.reserved and (spare_session := self._give_back_if_unfilled(index)):
                unfilled[index] = spare_session
        self._reserve_for_protected()  # a session that was emptied may now have the time for a long case

        offers = []
        for index in sorted(unfilled.keys() - self.reserved):
            offer = unfilled[index]._replace(takers=self._find_takers(index))
            if offer.takers or offer.free_minutes == offer.session.minutes:
                offers.append(offer)
        return offers

    def _sort_coming_sessions(self, fixed: Collection[str]) -> list[int]:
        """Return the sessions that can still change owner: the emptiest first, and among equals the latest."""
        first_day = max(self.problem.frozen_days, self.problem.first_surgery)
        fullness = {
            index: _sum_minutes(self.booked[index]) / session.minutes
            for index, session in enumerate(self.sessions)
            if session.day >= first_day and session.id not in fixed
        }
        return sorted(fullness, key=lambda index: (fullness[index], -index))

    def _reserve_for_protected(self) -> None:
        """Reserve the first session that fits each protected patient who is waiting, or who is booked late."""
        for case, origin in self._list_waiting_or_late():
            if not case.protected or case.pinned_session:
                continue
            destination = self._find_earlier_session(case, origin)
            if destination is None:
                continue
            self.reserved.add(destination)
            if origin is None:
                self._book_cases([case], destination)
            else:
                self.reserved.add(origin)  # the real schedule still has the patient there
                self._move_case(case, origin, destination)

    def _list_waiting_or_late(self) -> list[tuple[Case, int | None]]:
        """Return each case that is waiting or is booked late, with its session if it has one, by due date."""
        pairs: list[tuple[Case, int | None]] = []
        for cases in self.waiting.values():
            pairs += [(case, None) for case in cases]
        for index, cases in self.booked.items():
            pairs += [(case, index) for case in cases if self.sessions[index].day > case.due_day]
        return sorted(pairs, key=lambda pair: pair[0].due_day)

    def _find_earlier_session(self, case: Case, origin: int | None) -> int | None:
        """Return the first session that the case fits. If it is booked, that must be before the day of `origin`."""
        spare = self.spare
        if origin is None:
            return next((index for index in spare.list_open_sessions(case) if spare.fits(case, index)), None)
        spare.take(case, origin, -1)
        earlier = (
            index for index in spare.list_open_sessions(case) if self.sessions[index].day < self.sessions[origin].day
        )
        destination = next((index for index in earlier if spare.fits(case, index)), None)
        spare.take(case, origin)
        return destination

    def _give_back_if_unfilled(self, index: int) -> SpareSession | None:
        """Give the session back, unless its owner can fill it. Its bookings move elsewhere if all of them can."""
        session = self.sessions[index]
        booked = self.booked[index]
        filled_minutes = FILLED_SHARE * self.problem.or_utilisation * session.minutes
        moves = [] if index in self.hosts else self._plan_moves_out(index)
        if not moves and _sum_minutes(booked) >= filled_minutes:
            return None

        ready = self._list_owners_ready_cases(index)
        added = self._select_fitting(ready, index)
        self._book_cases(added, index)
        if added:
            if _sum_minutes(booked + added) >= filled_minutes:
                return None
            moves = []  # nobody is moved while the owner has further use for the session

        for case, destination in moves:
            self._move_case(case, index, destination)
            self.hosts.add(destination)
        self.given_back.add(index)
        return SpareSession(
            session=session,
            booked=len(booked),
            moved=len(moves),
            free_minutes=session.minutes - _sum_minutes(self.booked[index]),
            reason=self._explain_unfilled([case for case in ready if case not in added], index),
            takers=(),
        )

    def _list_owners_ready_cases(self, index: int) -> list[Case]:
        """Return the waiting cases of the session's specialty and surgeon that are ready on its day."""
        session = self.sessions[index]
        ready = []
        for specialty in session.specialties:
            for case in self.waiting[specialty]:
                if session.takes_cases_of(case.surgeons) and self._is_ready(case, index):
                    ready.append(case)
        return ready

    def _explain_unfilled(self, left_out: list[Case], index: int) -> SpareReason:
        """Return why the session stays unfilled, given the owner's ready cases that did not go in."""
        if not left_out:
            return "no_patients"
        for case in left_out:
            [barrier] = self.spare.list_barriers(case, [index], test_clashes=False)
            if barrier and barrier.rule in BED_BARRIERS and self.spare.has_time(case, index):
                return "no_beds"
        return "no_fit"

    def _plan_moves_out(self, index: int) -> list[tuple[Case, int]]:
        """Return another session for each case in this one, or nothing if any case must stay. Nothing is moved."""
        cases = sorted(self.booked[index], key=lambda case: -case.minutes)
        moves = []
        for case in cases:
            self.spare.take(case, index, -1)
            destination = self._find_other_session(case, index)
            self.spare.take(case, index)
            if destination is None:
                break
            self._move_case(case, index, destination)
            moves.append((case, destination))
        for case, destination in moves:
            self._move_case(case, destination, index)
        return moves if len(moves) == len(cases) else []

    def _find_other_session(self, case: Case, origin: int) -> int | None:
        """Return the fullest other session that takes the case within its planned fullness.

        A protected case never moves to a later day. Any other case may move as far as its due date.
        """
        if case.pinned_session:
            return None
        booked_day = self.sessions[origin].day
        last_day = booked_day if case.protected else max(case.due_day, booked_day)
        barred = {origin, *self.given_back, *self.reserved}
        allowed = (index for index in self.spare.list_open_sessions(case) if index not in barred)
        in_time = (index for index in allowed if self.sessions[index].day <= last_day)
        fitting = (index for index in in_time if self.spare.fits(case, index) and not self._overfills(case, index))
        return min(fitting, key=self.spare.left.__getitem__, default=None)

    def _find_takers(self, index: int) -> tuple[Taker, ...]:
        """Return the other specialties that could best use the session, and book the cases of the best one."""
        owners = self.sessions[index].specialties
        takers = {}
        for specialty, waiting in sorted(self.waiting.items()):
            if specialty not in owners and (cases := self._select_fitting(waiting, index)):
                due = sum(case.due_day < self.problem.days for case in cases)
                takers[Taker(specialty, len(cases), due, _sum_minutes(cases))] = cases
        best = sorted(takers, key=lambda taker: (-taker.due, -taker.minutes))[:MAX_TAKERS]
        if best:
            self._book_cases(takers[best[0]], index)
        return tuple(best)

    def _select_fitting(self, cases: Iterable[Case], index: int) -> list[Case]:
        """Return the cases that would go into the session, in this order, up to its planned fullness."""
        spare = self.spare
        selected: list[Case] = []
        for case in cases:
            if spare.has_time(case, index) and self._is_ready(case, index) and spare.fits(case, index):
                is_alone = not selected and not self.booked[index]
                if is_alone or not self._overfills(case, index):
                    spare.take(case, index)
                    selected.append(case)
        for case in selected:
            spare.take(case, index, -1)
        return selected

    def _is_ready(self, case: Case, index: int) -> bool:
        """Return whether the patient can come on the session's day, whoever owns the session."""
        day = self.sessions[index].day
        return day >= find_first_day(self.problem, case) and day not in find_absences(self.problem, case)

    def _overfills(self, case: Case, index: int) -> bool:
        """Return whether the case would take the session further from its planned fullness."""
        return "the session" in self.spare.list_overfilled(case, index)

    def _move_case(self, case: Case, origin: int, destination: int) -> None:
        self.spare.take(case, origin, -1)
        self.spare.take(case, destination)
        self.booked[origin] = [other for other in self.booked[origin] if other is not case]
        self.booked[destination] = [*self.booked[destination], case]

    def _book_cases(self, cases: list[Case], index: int) -> None:
        for case in cases:
            self.spare.take(case, index)
            self.waiting[case.specialty].remove(case)
        self.booked[index] = self.booked[index] + cases


def _sum_minutes(cases: Iterable[Case]) -> int:
    return sum(case.minutes for case in cases)
