"""Finds bookings that break `surgeon_overlap` or `overrun_risk`, the two rules that no linear row states exactly.

A *clash* is a set of bookings that together break one of these rules. Leaving a case out never breaks
them. So a schedule can be fixed by leaving cases out, and the model can forbid a clash without losing
any valid schedule.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

from theatreplan.optimizer.model.resources import Shape
from theatreplan.optimizer.model.risk import is_too_risky
from theatreplan.optimizer.model.rules import BarrierKind
from theatreplan.optimizer.model.surgeons import find_overlapping_sessions, list_sessions_by_surgeon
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

    def find_broken_rule(self, bookings: Sequence[CaseInSession], cluster: Cluster) -> BarrierKind | None:
        """Return the rule that these bookings of one cluster break, together with its pinned cases.

        A session that holds only pinned cases is never too risky, because a pin overrides the limit.
        """
        cases_in = self._list_cases(bookings, cluster)
        if self.problem.max_overrun is not None:
            for session in {session for _, session in bookings}:
                if is_too_risky(self.problem, map(Spread.of, cases_in[session]), session.minutes):
                    return BarrierKind.RISKY
        return None if can_be_timed(cases_in) else BarrierKind.SURGEON_TAKEN

    def is_risky_beside_pins(self, shape: Shape, session: Session) -> bool:
        """Return whether one case of this shape and the pinned cases make the session too likely to run over."""
        if shape.time is None:
            return False
        pinned = self._pinned_by_cluster.get(self.cluster_of[session.id], ())
        times = [Spread.of(case) for case, own in pinned if own.id == session.id]
        return is_too_risky(self.problem, [shape.time, *times], session.minutes)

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
            if self.find_broken_rule(bookings, cluster):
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
            if self.find_broken_rule(rest, cluster):
                clash = rest
        for removed in tuple(clash):
            rest = [booking for booking in clash if booking is not removed]
            if self.find_broken_rule(rest, cluster):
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
