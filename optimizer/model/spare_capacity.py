"""What a schedule leaves free, and whether one more case would fit."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Literal, TypeAlias

from theatreplan.optimizer.model.clashes import CaseInSession
from theatreplan.optimizer.model.groups import Grouping
from theatreplan.optimizer.model.resources import Resource
from theatreplan.optimizer.problem import Case, Problem, Schedule

ResourceKey: TypeAlias = tuple[Literal["session", "bed", "limit"], int]


class SpareCapacity:
    """The free slots of each session and the free beds of each unit-day, by index."""

    def __init__(self, problem: Problem, schedule: Schedule) -> None:
        """A pinned case counts as a booking like any other if `schedule` holds it, and otherwise as a given."""
        self.problem = problem
        self.grouping = grouping = Grouping(problem.pinning(dict.fromkeys(schedule, "")))
        self.slots = [session.free for session in grouping.sessions]
        self.beds = [unit_day.free for unit_day in grouping.unit_days]
        self.limits = [limit.free for limit in grouping.limits.resources]
        self._bookings: dict[frozenset[str], list[CaseInSession]] = defaultdict(list)
        for case, session in schedule.items():
            self.take(problem.case[case], grouping.session_index[session])

    def take(self, case: Case, session: int, sign: int = 1) -> None:
        """Book the case, or with sign −1 release it."""
        self.slots[session] -= sign * self.grouping.shape_of(case).slots
        for unit_day in self.beds_for(case, session):
            self.beds[unit_day] -= sign
        for limit, use in self.limits_for(case, session):
            self.limits[limit] -= sign * use
        where = self.problem.sessions[session]
        if together := self.grouping.clashes.together.get(where.id):
            (self._bookings[together].append if sign > 0 else self._bookings[together].remove)((case, where))

    def uses(self, case: Case, session: int) -> dict[ResourceKey, int]:
        """Return how much this booking takes of each resource."""
        uses: dict[ResourceKey, int] = {("session", session): self.grouping.shape_of(case).slots}
        uses.update((("bed", unit_day), 1) for unit_day in self.beds_for(case, session))
        uses.update((("limit", limit), use) for limit, use in self.limits_for(case, session))
        return uses

    def left(self, resource: ResourceKey) -> int:
        kind, index = resource
        return (self.slots if kind == "session" else self.beds if kind == "bed" else self.limits)[index]

    def book_first_fit(self, case: Case, sessions: Iterable[int]) -> int | None:
        """Book the case into the first of these sessions where it fits, and return that session."""
        found = next((session for session in sessions if self.fits(case, session)), None)
        if found is not None:
            self.take(case, found)
        return found

    def limits_for(self, case: Case, session: int) -> list[tuple[int, int]]:
        limits = self.grouping.limits
        uses = limits.uses(self.grouping.shape_of(case), session) if self.limits else []
        return [(limit, use) for limit, use in uses if not limits.resources[limit].advisory]

    def beds_for(self, case: Case, session: int) -> tuple[int, ...]:
        return self.grouping.beds_for(self.grouping.stay_of(case), self.problem.sessions[session].day)

    def has_time(self, case: Case, session: int) -> bool:
        return self.grouping.shape_of(case).slots <= self.slots[session]

    def has_beds(self, case: Case, session: int) -> bool:
        return all(self.beds[unit_day] > 0 for unit_day in self.beds_for(case, session))

    def is_risky(self, case: Case, session: int) -> bool:
        return self._meets(self.grouping.clashes.risky, case, session)

    def clashes(self, case: Case, session: int) -> bool:
        """Whether its surgeon or the limit on the risk keeps it out."""
        overworked = any(use > self.limits[limit] for limit, use in self.limits_for(case, session))
        return overworked or self._meets(self.grouping.clashes.among, case, session)

    def fits(self, case: Case, session: int) -> bool:
        return self.has_time(case, session) and self.has_beds(case, session) and not self.clashes(case, session)

    def _meets(self, test: Callable[[list[CaseInSession], frozenset[str]], bool], case: Case, session: int) -> bool:
        where = self.problem.sessions[session]
        together = self.grouping.clashes.together.get(where.id)
        return together is not None and test([*self._bookings[together], (case, where)], together)

    def strained(self, case: Case, session: int) -> list[str]:
        """Which of "the session" and "the beds" this booking would take further from the planned fullness."""

        def rise(resource: Resource, left: int, added: int) -> float:
            return resource.deviation(resource.free - left + added) - resource.deviation(resource.free - left)

        grouping = self.grouping
        rises = {
            "the session": rise(grouping.sessions[session], self.slots[session], grouping.shape_of(case).slots),
            "the beds": sum(rise(grouping.unit_days[at], self.beds[at], 1) for at in self.beds_for(case, session)),
        }
        return [what for what, by in rises.items() if by > 1e-9]

    def own_sessions(self, case: Case) -> list[int]:
        """The sessions of its specialty and surgeon that are still to come, in date order."""
        by_day = self.grouping.sessions_for(self.grouping.shape_of(case)._replace(slots=0))
        return [session for day, sessions in by_day.items() if day >= self.problem.frozen_days for session in sessions]

    def is_ready(self, case: Case, session: int) -> bool:
        """Past its earliest date, with time to be admitted, and not away."""
        day = self.problem.sessions[session].day
        return day >= self.grouping.first_day(case) and day not in self.grouping.away_of(case)

    def open_to(self, case: Case) -> Iterator[int]:
        """The sessions that only a lack of minutes, beds or its surgeon could keep it out of."""
        return (session for session in self.own_sessions(case) if self.is_ready(case, session))

    def kind(self, case: Case) -> object:
        """Equal for cases that fit in exactly the same places."""
        grouping = self.grouping
        return grouping.shape_of(case), grouping.stay_of(case), grouping.away_of(case), grouping.first_day(case)
