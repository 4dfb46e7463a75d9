"""What a schedule leaves free, and whether one more case would fit."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Literal, TypeAlias

from theatreplan.optimizer.model.clashes import CaseInSession, Cluster
from theatreplan.optimizer.model.groups import Grouping
from theatreplan.optimizer.model.resources import Resource
from theatreplan.optimizer.problem import Case, Problem, Schedule

ResourceKey: TypeAlias = tuple[Literal["session", "bed", "limit"], int]


class SpareCapacity:
    """The free slots of each session, the free beds of each unit-day, and what is left of each limit.

    Sessions and other resources are given by their index in `grouping`.
    """

    def __init__(self, problem: Problem, schedule: Schedule) -> None:
        """Start with the schedule's bookings taken.

        A pinned case that is in `schedule` can be released like any other. One that is not stays booked.
        """
        self.problem = problem
        self.grouping = grouping = Grouping(problem.with_pins(dict.fromkeys(schedule, "")))
        self.slots = [session.free for session in grouping.sessions]
        self.beds = [unit_day.free for unit_day in grouping.unit_days]
        self.limits = [limit.free for limit in grouping.limits.resources]
        self._bookings: dict[Cluster, list[CaseInSession]] = defaultdict(list)
        for case_id, session_id in schedule.items():
            self.take(problem.case[case_id], grouping.session_index[session_id])

    def take(self, case: Case, session: int, sign: int = 1) -> None:
        """Book the case, or with sign −1 release it."""
        self.slots[session] -= sign * self.grouping.shape_of(case).slots
        for unit_day in self.beds_for(case, session):
            self.beds[unit_day] -= sign
        for limit, use in self.limits_for(case, session):
            self.limits[limit] -= sign * use
        booking = case, self.problem.sessions[session]
        if cluster := self.grouping.clashes.cluster_of.get(self.problem.sessions[session].id):
            if sign > 0:
                self._bookings[cluster].append(booking)
            else:
                self._bookings[cluster].remove(booking)

    def uses(self, case: Case, session: int) -> dict[ResourceKey, int]:
        """Return how much this booking takes of each resource."""
        uses: dict[ResourceKey, int] = {("session", session): self.grouping.shape_of(case).slots}
        uses.update((("bed", unit_day), 1) for unit_day in self.beds_for(case, session))
        uses.update((("limit", limit), use) for limit, use in self.limits_for(case, session))
        return uses

    def left(self, resource: ResourceKey) -> int:
        """Return how much of the resource is free."""
        kind, index = resource
        if kind == "session":
            return self.slots[index]
        return self.beds[index] if kind == "bed" else self.limits[index]

    def book_first_fit(self, case: Case, sessions: Iterable[int]) -> int | None:
        """Book the case into the first of these sessions where it fits. Return that session, or None."""
        for session in sessions:
            if self.fits(case, session):
                self.take(case, session)
                return session
        return None

    def limits_for(self, case: Case, session: int) -> list[tuple[int, int]]:
        """Return the limits that this booking counts towards, with the amounts. Advisory limits are left out."""
        limits = self.grouping.limits
        uses = limits.list_uses(self.grouping.shape_of(case), session) if self.limits else []
        return [(limit, use) for limit, use in uses if not limits.resources[limit].advisory]

    def beds_for(self, case: Case, session: int) -> tuple[int, ...]:
        """Return the unit-days in which this booking takes a bed."""
        return self.grouping.beds_for(self.grouping.stay_of(case), self.problem.sessions[session].day)

    def has_time(self, case: Case, session: int) -> bool:
        return self.grouping.shape_of(case).slots <= self.slots[session]

    def has_beds(self, case: Case, session: int) -> bool:
        return all(self.beds[unit_day] > 0 for unit_day in self.beds_for(case, session))

    def is_risky(self, case: Case, session: int) -> bool:
        """Return whether this booking would make the session too likely to run over."""
        return self._test_cluster(self.grouping.clashes.is_too_risky, case, session)

    def has_clash(self, case: Case, session: int) -> bool:
        """Return whether the surgeon's time or the risk of running over forbids this booking."""
        over_limit = any(use > self.limits[limit] for limit, use in self.limits_for(case, session))
        return over_limit or self._test_cluster(self.grouping.clashes.has_clash, case, session)

    def fits(self, case: Case, session: int) -> bool:
        """Return whether there is room for this booking. Whether the case is ready is not tested."""
        return self.has_time(case, session) and self.has_beds(case, session) and not self.has_clash(case, session)

    def _test_cluster(self, test: Callable[[list[CaseInSession], Cluster], bool], case: Case, session: int) -> bool:
        """Apply the test to the bookings of the session's cluster, with this one added. False if it has no cluster."""
        new_session = self.problem.sessions[session]
        cluster = self.grouping.clashes.cluster_of.get(new_session.id)
        return cluster is not None and test([*self._bookings[cluster], (case, new_session)], cluster)

    def list_overfilled(self, case: Case, session: int) -> list[str]:
        """Return which of "the session" and "the beds" this booking would take further from the planned use."""
        grouping = self.grouping
        slots = grouping.shape_of(case).slots
        beds = self.beds_for(case, session)
        rises = {
            "the session": _compute_rise(grouping.sessions[session], self.slots[session], slots),
            "the beds": sum(_compute_rise(grouping.unit_days[index], self.beds[index], 1) for index in beds),
        }
        return [name for name, rise in rises.items() if rise > 1e-9]

    def list_own_sessions(self, case: Case) -> list[int]:
        """Return the sessions of the case's specialty and surgeon that are still to come, in date order."""
        by_day = self.grouping.sessions_for(self.grouping.shape_of(case)._replace(slots=0))
        return [session for day, sessions in by_day.items() if day >= self.problem.frozen_days for session in sessions]

    def is_ready(self, case: Case, session: int) -> bool:
        """Return whether, on the session's day, the case is ready, can be admitted in time, and is not away."""
        day = self.problem.sessions[session].day
        return day >= self.grouping.first_day(case) and day not in self.grouping.away_days_of(case)

    def list_open_sessions(self, case: Case) -> Iterator[int]:
        """Return the case's own sessions for which it is ready, whether or not they have room."""
        return (session for session in self.list_own_sessions(case) if self.is_ready(case, session))

    def fit_key(self, case: Case) -> object:
        """Return a key that is equal for cases that fit in exactly the same places."""
        grouping = self.grouping
        return grouping.shape_of(case), grouping.stay_of(case), grouping.away_days_of(case), grouping.first_day(case)


def _compute_rise(resource: Resource, left: int, added: int) -> float:
    """Return how much the resource's deviation rises when `added` is booked, if `left` is free now."""
    load = resource.free - left
    return resource.deviation(load + added) - resource.deviation(load)
