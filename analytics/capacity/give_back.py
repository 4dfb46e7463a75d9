"""Sessions of the coming horizon that their owner cannot fill, and who could use them. It needs no replay."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Literal, NamedTuple, TypeAlias

from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, Schedule, Session

Reason: TypeAlias = Literal["no_patients", "no_beds", "no_fit"]
FILLED = 0.5
"""A session counts as filled from this share of its planned fullness on."""
TAKERS = 2


class Taker(NamedTuple):
    specialty: str
    patients: int
    """Who are waiting and ready, and would have the time and a bed."""
    due: int
    """Those of them who are due by the horizon's end."""
    minutes: int


class Spare(NamedTuple):
    session: Session
    booked: int
    """Patients who are in it now."""
    moved: int
    """Those of them who fit into the owner's other sessions, without coming late or later than they are."""
    free_minutes: int
    """Once they have moved."""
    reason: Reason
    takers: tuple[Taker, ...]
    """The best first. Its patients and their beds are not counted again for another session."""


def sessions_to_give_back(problem: Problem, schedule: Schedule, fixed: Collection[str] = ()) -> list[Spare]:
    """In date order. They can all be given back together."""
    return _Review(problem, schedule).spares(fixed)


class _Review:
    """It books, in thought, whatever it finds room for. Sessions are known by their index."""

    def __init__(self, problem: Problem, schedule: Schedule) -> None:
        self.problem, self.spare = problem, SpareCapacity(problem, schedule)
        self.booked: dict[int, list[Case]] = defaultdict(list)
        self.waiting: dict[str, list[Case]] = defaultdict(list)
        for case in sorted(problem.cases, key=lambda case: case.urgency):
            if case.id in schedule:
                self.booked[self.spare.grouping.session_index[schedule[case.id]]].append(case)
            elif not case.pinned_session:
                self.waiting[case.specialty].append(case)
        self.closed: set[int] = set()
        """Given back, so that nobody moves in."""
        self.hosts: set[int] = set()
        """Somebody has moved in."""

    def spares(self, fixed: Collection[str]) -> list[Spare]:
        sessions, first_day = self.problem.sessions, max(self.problem.frozen_days, self.problem.first_surgery)
        coming = [at for at, it in enumerate(sessions) if it.day >= first_day and it.id not in fixed]
        emptiest = sorted(coming, key=lambda at: (_minutes(self.booked[at]) / sessions[at].minutes, -at))
        found = {at: it for at in emptiest if (it := self.unfilled(at))}
        return [found[at]._replace(takers=self.takers(at)) for at in sorted(found)]

    def unfilled(self, at: int) -> Spare | None:
        session, booked = self.problem.sessions[at], self.booked[at]
        enough = FILLED * self.problem.or_utilisation * session.minutes
        own = [case for name in session.specialties for case in self.waiting[name] if self.is_for(case, at)]
        more = self.fitting(own, at)
        if more and _minutes(booked + more) >= enough:
            self.book(more, at)
            return None
        # Patients are moved only to empty a session, and only if none of the owner's is left waiting for it.
        moved = not more and at not in self.hosts and self.empty(at)
        if not moved and _minutes(self.booked[at]) >= enough:
            return None
        self.book(more, at)
        self.closed.add(at)
        left = [case for case in own if case not in more]
        lack_beds = any(self.spare.has_time(case, at) and not self.spare.has_beds(case, at) for case in left)
        reason: Reason = "no_beds" if lack_beds else "no_fit" if left else "no_patients"
        free = session.minutes - _minutes(self.booked[at])
        return Spare(session, len(booked), len(booked) * moved, free, reason, ())

    def is_for(self, case: Case, at: int) -> bool:
        return self.spare.is_ready(case, at) and at in self.spare.own_sessions(case)

    def empty(self, at: int) -> bool:
        """Move all of its patients to the owner's other sessions, within their planned fullness; or else none."""
        moves: list[tuple[Case, int]] = []
        for case in sorted(self.booked[at], key=lambda case: -case.minutes):
            self.spare.take(case, at, -1)
            moves.append((case, to := next(iter(self.other_sessions(case, at)), at)))
            self.spare.take(case, to)
            if to == at:
                for each, there in moves:
                    self.spare.take(each, there, -1)
                    self.spare.take(each, at)
                return False
        for case, to in moves:
            self.booked[to] = [*self.booked[to], case]
            self.hosts.add(to)
        self.booked[at] = []
        return True

    def other_sessions(self, case: Case, at: int) -> list[int]:
        """The fullest first."""
        sessions, spare = self.problem.sessions, self.spare
        last = max(case.due_day, sessions[at].day)
        others = () if case.pinned_session else spare.open_to(case)
        usable = (it for it in others if it != at and it not in self.closed and sessions[it].day <= last)
        roomy = (it for it in usable if spare.fits(case, it) and "the session" not in spare.strained(case, it))
        return sorted(roomy, key=spare.slots.__getitem__)

    def takers(self, at: int) -> tuple[Taker, ...]:
        owners = self.problem.sessions[at].specialties
        lists = {name: self.fitting(cases, at) for name, cases in sorted(self.waiting.items()) if name not in owners}
        found = (
            Taker(name, len(cases), sum(case.due_day < self.problem.days for case in cases), _minutes(cases))
            for name, cases in lists.items()
            if cases
        )
        best = sorted(found, key=lambda it: (-it.due, -it.minutes))[:TAKERS]
        if best:
            self.book(lists[best[0].specialty], at)
        return tuple(best)

    def fitting(self, cases: Iterable[Case], at: int) -> list[Case]:
        """Those who would go in, the most urgent first, up to the planned fullness."""
        spare, found = self.spare, list[Case]()
        for case in cases:
            if spare.has_time(case, at) and spare.is_ready(case, at) and spare.fits(case, at):
                alone = not found and not self.booked[at]
                if alone or "the session" not in spare.strained(case, at):
                    spare.take(case, at)
                    found.append(case)
        for case in found:
            spare.take(case, at, -1)
        return found

    def book(self, cases: list[Case], at: int) -> None:
        for case in cases:
            self.spare.take(case, at)
            self.waiting[case.specialty].remove(case)
        self.booked[at] = self.booked[at] + cases


def _minutes(cases: Iterable[Case]) -> int:
    return sum(case.minutes for case in cases)
