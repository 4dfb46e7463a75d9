"""Sessions of the coming horizon that their owner cannot fill, and who could use them. It needs no replay."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Literal, NamedTuple, TypeAlias

from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, Schedule, Session

SpareReason: TypeAlias = Literal["no_patients", "no_beds", "no_fit"]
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


class SpareSession(NamedTuple):
    session: Session
    booked: int
    """Patients who are in it now."""
    moved: int
    """Those of them who fit into the owner's other sessions, without coming late or later than they are."""
    free_minutes: int
    """Once they have moved."""
    reason: SpareReason
    takers: tuple[Taker, ...]
    """The best first. Its patients and their beds are not counted again for another session."""


def sessions_to_give_back(problem: Problem, schedule: Schedule, fixed: Collection[str] = ()) -> list[SpareSession]:
    """In date order: those that could be wholly free, and those whose rest another specialty could use."""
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
        self.kept: set[int] = set()
        """A protected patient needs them, so they are not offered and nobody else moves in."""

    def spares(self, fixed: Collection[str]) -> list[SpareSession]:
        sessions, first_day = self.problem.sessions, max(self.problem.frozen_days, self.problem.first_surgery)
        coming = [at for at, it in enumerate(sessions) if it.day >= first_day and it.id not in fixed]
        emptiest = sorted(coming, key=lambda at: (_minutes(self.booked[at]) / sessions[at].minutes, -at))
        self.keep_for_protected()
        found = {at: spare for at in emptiest if at not in self.kept and (spare := self.unfilled(at))}
        self.keep_for_protected()  # a session that its bookings have left may now have the time for a long case
        offers = (found[at]._replace(takers=self.takers(at)) for at in sorted(found.keys() - self.kept))
        return [it for it in offers if it.takers or it.free_minutes == it.session.minutes]

    def keep_for_protected(self) -> None:
        """Keep the first session that fits each protected patient who is waiting, or who is booked late after it."""
        sessions = self.problem.sessions
        needs: list[tuple[Case, int | None]] = [(case, None) for cases in self.waiting.values() for case in cases]
        needs += [(case, at) for at, cases in self.booked.items() for case in cases if sessions[at].day > case.due_day]
        for case, origin in sorted(needs, key=lambda need: need[0].due_day):
            if not case.protected or case.pinned_session or (to := self.earlier_session(case, origin)) is None:
                continue
            self.kept.add(to)
            if origin is None:
                self.book([case], to)
            else:
                self.kept.add(origin)  # the schedule still has the patient there
                self.move(case, origin, to)

    def earlier_session(self, case: Case, origin: int | None) -> int | None:
        """Return the first session that the case fits. If it is booked, that must be before the day of `origin`."""
        sessions, spare = self.problem.sessions, self.spare
        if origin is None:
            return next((at for at in spare.open_to(case) if spare.fits(case, at)), None)
        spare.take(case, origin, -1)
        earlier = [at for at in spare.open_to(case) if sessions[at].day < sessions[origin].day and spare.fits(case, at)]
        spare.take(case, origin)
        return next(iter(earlier), None)

    def unfilled(self, at: int) -> SpareSession | None:
        session, booked = self.problem.sessions[at], self.booked[at]
        enough = FILLED * self.problem.or_utilisation * session.minutes
        moves = [] if at in self.hosts else self.ways_out(at)
        if not moves and _minutes(booked) >= enough:
            return None
        own = [case for name in session.specialties for case in self.waiting[name] if self.is_for(case, at)]
        more = self.fitting(own, at)
        self.book(more, at)
        if more and _minutes(booked + more) >= enough:
            return None
        moves = [] if more else moves  # nobody is moved while the owner has further use for the session
        for case, to in moves:
            self.move(case, at, to)
            self.hosts.add(to)
        self.closed.add(at)
        left = [case for case in own if case not in more]
        lack_beds = any(self.spare.has_time(case, at) and not self.spare.has_beds(case, at) for case in left)
        reason: SpareReason = "no_beds" if lack_beds else "no_fit" if left else "no_patients"
        return SpareSession(session, len(booked), len(moves), session.minutes - _minutes(self.booked[at]), reason, ())

    def is_for(self, case: Case, at: int) -> bool:
        surgeons = {case.surgeon, self.problem.sessions[at].surgeon} - {""}
        return len(surgeons) < 2 and self.spare.is_ready(case, at)

    def ways_out(self, at: int) -> list[tuple[Case, int]]:
        """Another session of the owner's for each of its patients, within the planned fullness; or else none."""
        cases, moves = sorted(self.booked[at], key=lambda case: -case.minutes), []
        for case in cases:
            self.spare.take(case, at, -1)
            others = self.other_sessions(case, at)
            self.spare.take(case, at)
            if not others:
                break
            self.move(case, at, others[0])
            moves.append((case, others[0]))
        for case, to in moves:
            self.move(case, to, at)
        return moves if len(moves) == len(cases) else []

    def move(self, case: Case, origin: int, to: int) -> None:
        self.spare.take(case, origin, -1)
        self.spare.take(case, to)
        self.booked[origin] = [it for it in self.booked[origin] if it is not case]
        self.booked[to] = [*self.booked[to], case]

    def other_sessions(self, case: Case, at: int) -> list[int]:
        """The fullest first."""
        sessions, spare = self.problem.sessions, self.spare
        last = sessions[at].day if case.protected else max(case.due_day, sessions[at].day)
        others = () if case.pinned_session else spare.open_to(case)
        barred = {at, *self.closed, *self.kept}
        usable = (other for other in others if other not in barred and sessions[other].day <= last)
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
