"""Finds bookings that break `surgeon_overlap` or `overrun_risk`, the two rules that no linear row states exactly.

A *clash* is a set of bookings that together break one of these rules. Leaving a case out never breaks
them. So a schedule can be fixed by leaving cases out, and the model can forbid a clash without losing
any valid schedule.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

from theatreplan.optimizer.model.limits import find_overlapping_sessions, list_sessions_by_surgeon
from theatreplan.optimizer.model.risk import is_too_risky
from theatreplan.optimizer.problem import Case, Problem, Schedule, Session
from theatreplan.optimizer.spread import Spread
from theatreplan.optimizer.start_times import can_be_timed

CaseInSession: TypeAlias = tuple[Case, Session]
Cluster: TypeAlias = frozenset[str]
"""The ids of sessions whose bookings can clash with each other, and with no others."""


class Clashes:
    """Tests bookings for clashes. The pinned cases always count as booked."""

    def __init__(self, problem: Problem, pinned: Schedule) -> None:
        self.problem = problem
        self.cluster_of = _find_clusters(problem)
        """By session id. A session in which no clash is possible has no cluster."""
        self._pinned = pinned
        self._pinned_by_cluster = self._group_by_cluster(pinned)

    def has_clash(self, bookings: Sequence[CaseInSession], cluster: Cluster) -> bool:
        """Return whether these bookings of one cluster clash with each other or with its pinned cases."""
        return self.is_too_risky(bookings, cluster) or not can_be_timed(self._list_cases(bookings, cluster))

    def is_too_risky(self, bookings: Sequence[CaseInSession], cluster: Cluster) -> bool:
        """Return whether the session of one of these bookings is too likely to run over.

        A session that holds only pinned cases is not tested, because a pin overrides the limit.
        """
        if self.problem.max_overrun is None:
            return False
        cases_in = self._list_cases(bookings, cluster)
        sessions = {session for _, session in bookings}
        return any(
            is_too_risky(self.problem, map(Spread.of, cases_in[session]), session.minutes) for session in sessions
        )

    def find_clashes(self, schedule: Schedule) -> Iterator[list[CaseInSession]]:
        """Yield at most one clash for each cluster, with its most urgent case first.

        Each clash is minimal: without any one of its bookings, the others do not clash.
        """
        unpinned = {
            case_id: session_id
            for case_id, session_id in schedule.items()
            if session_id in self.cluster_of and case_id not in self._pinned
        }
        for cluster, bookings in self._group_by_cluster(unpinned).items():
            if self.has_clash(bookings, cluster):
                yield self._shrink_clash(bookings, cluster)

    def drop_clashing_cases(self, schedule: Schedule) -> Schedule:
        """Return the schedule without clashes, by leaving out the least urgent case of each until none is left."""
        while self.cluster_of:
            dropped = {clash[-1][0].id for clash in self.find_clashes(schedule)}
            if not dropped:
                break
            schedule = {case_id: session_id for case_id, session_id in schedule.items() if case_id not in dropped}
        return schedule

    def _shrink_clash(self, clash: list[CaseInSession], cluster: Cluster) -> list[CaseInSession]:
        """Remove the bookings that the clash does not need: whole sessions first, then single bookings."""
        for session in dict.fromkeys(session for _, session in clash):
            rest = [booking for booking in clash if booking[1] is not session]
            if self.has_clash(rest, cluster):
                clash = rest
        for removed in tuple(clash):
            rest = [booking for booking in clash if booking is not removed]
            if self.has_clash(rest, cluster):
                clash = rest
        return clash

    def _list_cases(self, bookings: Sequence[CaseInSession], cluster: Cluster) -> Mapping[Session, list[Case]]:
        """Return the cases in each session of the cluster: these bookings, and the pinned ones."""
        cases_in = defaultdict(list)
        for case, session in (*bookings, *self._pinned_by_cluster.get(cluster, ())):
            cases_in[session].append(case)
        return cases_in

    def _group_by_cluster(self, schedule: Schedule) -> Mapping[Cluster, list[CaseInSession]]:
        """Return each cluster's bookings, the most urgent case first."""
        by_cluster = defaultdict(list)
        cases = (self.problem.case[case_id] for case_id in schedule)
        for case in sorted(cases, key=lambda case: case.urgency):
            session_id = schedule[case.id]
            if session_id in self.cluster_of:
                by_cluster[self.cluster_of[session_id]].append((case, self.problem.session[session_id]))
        return by_cluster


def _find_clusters(problem: Problem) -> dict[str, Cluster]:
    """Join the sessions that overlap and may share a surgeon. If the risk is limited, every session has a cluster."""
    cluster_of: dict[str, Cluster] = {}
    if problem.max_overrun is not None:
        cluster_of = {session.id: frozenset([session.id]) for session in problem.sessions}
    for surgeon_sessions in list_sessions_by_surgeon(problem).values():
        for overlapping in find_overlapping_sessions(problem, surgeon_sessions):
            ids = [problem.sessions[index].id for index in overlapping]
            cluster = frozenset(ids).union(*(cluster_of.get(session_id, ()) for session_id in ids))
            cluster_of |= dict.fromkeys(cluster, cluster)
    return cluster_of
