"""The problem in counts: groups of interchangeable cases, and the choices that are open to each.

The model and the search decide how many cases of each group go into each session.
`Grouping.fill_places` then gives those places to patients.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeAlias, TypeVar

from theatreplan.optimizer.model.clashes import Clashes
from theatreplan.optimizer.model.resource_table import ResourceTable
from theatreplan.optimizer.model.resources import Shape, Stay
from theatreplan.optimizer.model.rules import find_absences, find_first_day, find_session_rule
from theatreplan.optimizer.problem import Case, Problem, Schedule

Place: TypeAlias = tuple[int, int]
"""Room for one case: the index of its group, and of the session."""
Variable = TypeVar("Variable")
Terms: TypeAlias = dict[int, list[tuple[Variable, int]]]
"""By resource: the variables that load it, each with how much of it one case uses."""
_GroupKey: TypeAlias = tuple[Shape, Stay, frozenset[int], tuple[float, ...], int, bool]


@dataclass(frozen=True)
class Group:
    """Cases that can exchange places, if each is ready.

    This is finer than the paper's surgery group: a different surgeon, absence or cost of delay makes another group.
    """

    shape: Shape
    stay: Stay
    cases: Mapping[Case, int]
    """The most urgent first, each with the first of `days` on which it is ready."""
    days: tuple[int, ...]
    """The days on which one of them has a session and a bed."""
    delay: tuple[float, ...]
    """The harm of operating on one of them, on each day of the horizon."""
    secured: bool
    """Whether all of its cases must be booked."""


class Grouping:
    """A problem's groups, with its table of resources. The model refers to each group by its index here."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.pinned = {case.id: case.pinned_session for case in problem.cases if case.pinned_session in problem.session}
        """The pinned bookings that lie inside this horizon."""
        self.secured = {case.id: case.secured.session for case in problem.cases if case.secured}
        """The bookings that protected patients are sure to get, unless they get another in time."""
        self.start = self.pinned | self.secured
        """A valid schedule, from which a search can begin."""
        self.table = ResourceTable(problem, self.pinned)
        self.session_index = self.table.session_index
        self.clashes = Clashes(problem, self.pinned)

        self.sessions_of: dict[str, list[int]] = defaultdict(list)
        """The sessions of each specialty, in date order."""
        for index, session in sorted(enumerate(problem.sessions), key=lambda pair: pair[1].day):
            for specialty in session.specialties:
                self.sessions_of[specialty].append(index)
        self.sessions_for = cache(self._find_sessions)
        self._no_delay = (0.0,) * problem.days

    @cached_property
    def due_unit(self) -> float:
        """The cost that adds 1 to the value of the goal `due_dates`."""
        return self.problem.harm_unit or sum(case.weight for case in self.problem.cases if not case.is_extra_twin)

    @cached_property
    def open_cost(self) -> float:
        """The cost of the due dates when only the pinned cases are booked."""
        return sum(self._compute_open_cost(case) for case in self.problem.cases if not case.is_extra_twin)

    @cached_property
    def groups(self) -> list[Group]:
        """The groups of all unpinned cases that have a possible session."""
        return list(self._build_groups())

    @cached_property
    def by_shape(self) -> dict[tuple[Shape, int], list[int]]:
        """The groups that can be operated on, by shape and day."""
        by_shape = defaultdict(list)
        for index, group in enumerate(self.groups):
            for day in group.days:
                by_shape[group.shape, day].append(index)
        return by_shape

    def operated_bounds(self) -> dict[tuple[int, int], int]:
        """Return the upper bound of each variable operated[group, day]."""
        return {(index, day): len(group.cases) for index, group in enumerate(self.groups) for day in group.days}

    def seated_bounds(self) -> dict[tuple[Shape, int], int]:
        """Return the upper bound of each variable seated[shape, session]."""
        return {
            (shape, session): self.table.resources[session].free // shape.slots
            for shape, day in self.by_shape
            for session in self.sessions_for(shape)[day]
        }

    def named_bounds(self) -> dict[tuple[int, int, float], int]:
        """Return the upper bound of each variable named[group, first day, worth]."""
        return Counter(
            (index, first_day, case.worth)
            for index, group in enumerate(self.groups)
            for case, first_day in group.cases.items()
        )

    def collect_terms(
        self, operated: Mapping[tuple[int, int], Variable], seated: Mapping[tuple[Shape, int], Variable]
    ) -> Terms[Variable]:
        """Return the variables that load each resource, in the order of the resources."""
        terms = defaultdict(list)
        for (shape, session), variable in seated.items():
            for resource, amount in self.table.list_session_uses(shape, session):
                terms[resource].append((variable, amount))
        for (group, day), variable in operated.items():
            for resource, amount in self.table.list_day_uses(self.groups[group].stay, day):
                terms[resource].append((variable, amount))
        return dict(sorted(terms.items()))

    def fill_places(self, places: Iterable[Place], queues: Sequence[Mapping[Case, int]] | None = None) -> Schedule:
        """Return the schedule that gives these places to named cases, and holds the pinned cases too.

        In date order, each place goes to its group's most urgent case that is ready. That is optimal.
        With `queues`, the places belong to those sets of cases, and not to the groups.
        """
        sessions = self.problem.sessions
        schedule = dict(self.pinned)
        queues = queues or [group.cases for group in self.groups]
        for queue, session_index in sorted(places, key=lambda place: (sessions[place[1]].day, place)):
            session = sessions[session_index]
            for case, first_day in queues[queue].items():
                if first_day <= session.day and case.id not in schedule:
                    schedule[case.id] = session.id
                    break
        return schedule

    def list_places(self, schedule: Schedule) -> list[Place]:
        """Return the places of the schedule's unpinned cases. This is the reverse of `fill_places`."""
        return [
            (index, self.session_index[schedule[case.id]])
            for index, group in enumerate(self.groups)
            for case in group.cases
            if case.id in schedule
        ]

    def delay_of(self, case: Case) -> tuple[float, ...]:
        """Return the harm of operating on the case on each day of the horizon."""
        return (case.harm and case.harm.on_day) or self._no_delay

    def last_day(self, case: Case) -> int:
        """Return the last day on which the case may be operated on. Only a secured place limits it."""
        return case.secured.last_day if case.secured else self.problem.days

    def _compute_open_cost(self, case: Case) -> float:
        """Return the cost of the case's pinned day, or else the cost of leaving it out."""
        if case.id in self.pinned:
            return self.delay_of(case)[self.problem.session[case.pinned_session].day]
        return case.worth

    def _find_sessions(self, shape: Shape) -> dict[int, list[int]]:
        """Return the sessions that can take this shape beside the pinned cases, by day."""
        by_day = defaultdict(list)
        for index in self.sessions_of[shape.specialty]:
            session = self.problem.sessions[index]
            if find_session_rule(self.problem, shape, session) or self.clashes.is_risky_beside_pins(shape, session):
                continue
            if self.table.has_room(self.table.list_session_uses(shape, index)):
                by_day[session.day].append(index)
        return dict(by_day)

    def _build_groups(self) -> Iterator[Group]:
        problem, table = self.problem, self.table
        members: dict[_GroupKey, list[Case]] = defaultdict(list)
        for case in sorted(problem.cases, key=lambda case: case.urgency):
            if not case.pinned_session:
                absent = frozenset(find_absences(problem, case))
                timing = absent, self.delay_of(case), self.last_day(case), case.goes_first
                members[table.shape_of(case), table.stay_of(case), *timing].append(case)
        has_beds = cache(lambda stay, day: table.has_room(table.list_day_uses(stay, day)))
        for (shape, stay, absent, delay, last_day, _), cases in members.items():
            ready_days = [find_first_day(problem, case) for case in cases]
            first_day = min(ready_days)
            days = tuple(
                day
                for day in self.sessions_for(shape)
                if first_day <= day <= last_day and day not in absent and has_beds(stay, day)
            )
            if days:
                first_days = {
                    case: days[bisect_left(days, ready)]
                    for case, ready in zip(cases, ready_days, strict=True)
                    if ready <= days[-1]
                }
                yield Group(shape, stay, first_days, days, delay, secured=cases[0].secured is not None)
