"""The rules that no linear row states exactly, `surgeon_overlap` and `overrun_risk`, tested on named cases.

Leaving a case out never breaks one of them. So a schedule can be mended by leaving cases out, and a set of
bookings that clashes can be cut from the model without losing any valid schedule.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

from theatreplan.optimizer.model.limits import overlapping, sessions_by_surgeon
from theatreplan.optimizer.model.risk import too_risky
from theatreplan.optimizer.problem import Case, Problem, Schedule, Session
from theatreplan.optimizer.spread import Spread
from theatreplan.optimizer.start_times import can_be_timed

CaseInSession: TypeAlias = tuple[Case, Session]


class Clashes:
    def __init__(self, problem: Problem, pinned: Schedule) -> None:
        self.problem = problem
        self.together: dict[str, frozenset[str]] = {}
        """For each session in which a clash is possible, the sessions that may take part in it."""
        if problem.max_overrun is not None:
            self.together = {session.id: frozenset([session.id]) for session in problem.sessions}
        for own in sessions_by_surgeon(problem).values():
            for run in overlapping(problem, own):
                ids = [problem.sessions[at].id for at in run]
                joined = frozenset(ids).union(*(self.together.get(it, ()) for it in ids))
                self.together |= dict.fromkeys(joined, joined)
        self._pinned, self._promised = pinned, self._by_sessions(pinned)

    def among(self, bookings: Sequence[CaseInSession], sessions: frozenset[str]) -> bool:
        """Whether these bookings, all in one set of `together`, clash with each other or with its pinned cases."""
        return self.risky(bookings, sessions) or not can_be_timed(self._lists(bookings, sessions))

    def risky(self, bookings: Sequence[CaseInSession], sessions: frozenset[str]) -> bool:
        """Pinned cases alone may pass the limit, since a promise outranks it."""
        if self.problem.max_overrun is None:
            return False
        lists = self._lists(bookings, sessions)
        return any(too_risky(self.problem, map(Spread.of, lists[it]), it.minutes) for it in {at for _, at in bookings})

    def of(self, schedule: Schedule) -> Iterator[list[CaseInSession]]:
        """At most one in each set of sessions, the most urgent case first. Without any one of its cases, it is none."""
        free = {case: at for case, at in schedule.items() if at in self.together and case not in self._pinned}
        for sessions, bookings in self._by_sessions(free).items():
            if self.among(bookings, sessions):
                for session in dict.fromkeys(at for _, at in bookings):
                    if self.among(rest := [it for it in bookings if it[1] is not session], sessions):
                        bookings = rest
                for booking in bookings:
                    if self.among(rest := [it for it in bookings if it is not booking], sessions):
                        bookings = rest
                yield bookings

    def mended(self, schedule: Schedule) -> Schedule:
        while self.together and (lost := {clash[-1][0].id for clash in self.of(schedule)}):
            schedule = {case: session for case, session in schedule.items() if case not in lost}
        return schedule

    def _lists(self, bookings: Sequence[CaseInSession], sessions: frozenset[str]) -> Mapping[Session, list[Case]]:
        lists = defaultdict(list)
        for case, session in (*bookings, *self._promised.get(sessions, ())):
            lists[session].append(case)
        return lists

    def _by_sessions(self, schedule: Schedule) -> Mapping[frozenset[str], list[CaseInSession]]:
        found = defaultdict(list)
        for case in sorted((self.problem.case[it] for it in schedule), key=lambda case: case.urgency):
            if schedule[case.id] in self.together:
                found[self.together[schedule[case.id]]].append((case, self.problem.session[schedule[case.id]]))
        return found
