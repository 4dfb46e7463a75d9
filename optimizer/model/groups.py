"""The problem in counts: groups of interchangeable cases, and the capacity that the pinned cases leave free.

The model and the search decide how many cases of each group go into each session.
`Grouping.fill_places` then gives those places to patients.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeAlias, TypeVar

from theatreplan.optimizer.model.clashes import Clashes
from theatreplan.optimizer.model.limits import Limits
from theatreplan.optimizer.model.resources import PERSON, Resource, Shape, Stay
from theatreplan.optimizer.problem import Case, Problem, Schedule, UnitDay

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
    cases: tuple[Case, ...]
    """The most urgent first."""
    days: tuple[int, ...]
    """The days on which one of them has a session and a bed."""
    delay: tuple[float, ...]
    """The harm of operating on one of them, on each day of the horizon."""

    @property
    def secured(self) -> bool:
        """Whether all of its cases must be booked."""
        return self.cases[0].secured is not None

    def first_day(self, case: Case) -> int:
        """Return the first of the group's days on which this case is ready."""
        return next(day for day in self.days if day >= case.earliest_day)


class Grouping:
    """A problem's groups, sessions, unit-days and limits. The model refers to each by its index here."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.pinned = {case.id: case.pinned_session for case in problem.cases if case.pinned_session in problem.session}
        """The pinned bookings that lie inside this horizon."""
        self.secured = {case.id: case.secured.session for case in problem.cases if case.secured}
        """The bookings that protected patients are sure to get, unless they get another in time."""
        self.start = self.pinned | self.secured
        """A valid schedule, from which a search can begin."""

        self._no_delay = (0.0,) * problem.days
        self.due_unit = problem.harm_unit or sum(case.weight for case in problem.cases)
        """The cost that adds 1 to the value of the goal `due_dates`."""
        self.open_cost = sum(map(self._compute_open_cost, problem.cases))
        """The cost of the due dates when only the pinned cases are booked."""

        self._case_count = Counter(case.patient for case in problem.cases if case.patient)
        self.sessions = self._build_sessions()
        self.session_index = {session.id: index for index, session in enumerate(problem.sessions)}
        self._by_specialty: dict[str, list[int]] = defaultdict(list)
        for index, session in enumerate(problem.sessions):
            for specialty in session.specialties:
                self._by_specialty[specialty].append(index)
        self.limits = Limits(problem, self.pinned)
        self.clashes = Clashes(problem, self.pinned)

        unit_days = self._build_unit_days()
        self.unit_days = list(unit_days.values())
        self.unit_day_keys = list(unit_days)
        self.measured_unit_days = sum(1 for unit_day in self.unit_days if unit_day.step)
        """The number of unit-days that count in the goal `bed_use`."""
        self._unit_day_index = {key: index for index, key in enumerate(unit_days)}

        self.beds_for = cache(self._find_beds)
        self.sessions_for = cache(self._find_sessions)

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
            (shape, session): self.sessions[session].free // shape.slots
            for shape, day in self.by_shape
            for session in self.sessions_for(shape)[day]
        }

    def named_bounds(self) -> dict[tuple[int, int, float], int]:
        """Return the upper bound of each variable named[group, first day, worth]."""
        return Counter(
            (index, group.first_day(case), case.worth)
            for index, group in enumerate(self.groups)
            for case in group.cases
        )

    def session_terms(self, seated: Mapping[tuple[Shape, int], Variable]) -> Terms[Variable]:
        """Return the variables that load each session."""
        terms = defaultdict(list)
        for (shape, session), variable in seated.items():
            terms[session].append((variable, shape.slots))
        return terms

    def bed_terms(self, operated: Mapping[tuple[int, int], Variable]) -> Terms[Variable]:
        """Return the variables that load each unit-day."""
        terms = defaultdict(list)
        for (group, day), variable in operated.items():
            for unit_day in self.beds_for(self.groups[group].stay, day):
                terms[unit_day].append((variable, 1))
        return terms

    def limit_terms(self, seated: Mapping[tuple[Shape, int], Variable]) -> Terms[Variable]:
        """Return the variables that load each limit."""
        if not self.limits.resources:
            return {}
        terms = defaultdict(list)
        for (shape, session), variable in seated.items():
            for limit, use in self.limits.list_uses(shape, session):
                terms[limit].append((variable, use))
        return terms

    def fill_places(self, places: Iterable[Place]) -> Schedule:
        """Return the schedule that gives these places to named cases, and holds the pinned cases too.

        In date order, each place goes to its group's most urgent case that is ready. That is optimal.
        """
        sessions = self.problem.sessions
        schedule = dict(self.pinned)
        waiting = [list(group.cases) for group in self.groups]
        for group, session_index in sorted(places, key=lambda place: (sessions[place[1]].day, place)):
            session = sessions[session_index]
            for position, case in enumerate(waiting[group]):
                if case.earliest_day <= session.day:
                    schedule[case.id] = session.id
                    del waiting[group][position]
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

    def shape_of(self, case: Case) -> Shape:
        return Shape.of(self.problem, case)

    def delay_of(self, case: Case) -> tuple[float, ...]:
        """Return the harm of operating on the case on each day of the horizon."""
        return (case.harm and case.harm.on_day) or self._no_delay

    def away_days_of(self, case: Case) -> frozenset[int]:
        """Return the days on which the patient is away, or on which this stay would overlap another of theirs."""
        if not (case.away or case.busy):
            return frozenset()
        first_away, last_away = case.away or (0, -1)
        stay = range(-case.preop_days, max(1, case.stay_days))

        def overlaps_other_stay(day: int) -> bool:
            return any(busy_day - day in stay for busy_day in case.busy)

        days = range(self.problem.days)
        return frozenset(day for day in days if first_away <= day <= last_away or overlaps_other_stay(day))

    def first_day(self, case: Case) -> int:
        """Return the first day on which the case may be operated on.

        The case must be ready, and its admission must be neither in the past nor at too short notice.
        """
        problem = self.problem
        days_before = 0 if case.own_beds else case.preop_days
        first = max(0, case.earliest_day, problem.first_surgery)
        if problem.frozen_days:
            first = max(first, problem.frozen_days + days_before)
        if problem.first_admission is not None:
            first = max(first, problem.first_admission + days_before)
        return first

    def last_day(self, case: Case) -> int:
        """Return the last day on which the case may be operated on. Only a secured place limits it."""
        return case.secured.last_day if case.secured else self.problem.days

    def stay_of(self, case: Case) -> Stay:
        """Return the case's stay. Facts that limit nothing are left out, so that more cases share a group."""
        patient = case.patient if self._case_count.get(case.patient, 0) > 1 else ""
        needs_bed = self.problem.beds is not None and (case.preop_days or case.stay_days)
        if not patient and not needs_bed:
            return Stay(preop_days=0 if case.own_beds else case.preop_days)
        return Stay(case.bed_unit, case.preop_days, case.stay_days, case.icu_days, patient, case.own_beds)

    def _compute_open_cost(self, case: Case) -> float:
        """Return the cost of the case's pinned day, or else the cost of leaving it out."""
        if case.id in self.pinned:
            return self.delay_of(case)[self.problem.session[case.pinned_session].day]
        return case.worth

    def _find_beds(self, stay: Stay, day: int) -> tuple[int, ...]:
        """Return the indices of the limited unit-days in which surgery on this day takes a bed."""
        indices = (self._unit_day_index.get(key) for key in self._list_unit_days(stay, day))
        return tuple(index for index in indices if index is not None)

    def _find_sessions(self, shape: Shape) -> dict[int, list[int]]:
        """Return the indices of the sessions that can take this shape, by day."""
        by_day = defaultdict(list)
        for index in self._by_specialty[shape.specialty]:
            session = self.problem.sessions[index]
            if shape.surgeon and session.surgeon and shape.surgeon != session.surgeon:
                continue
            if shape.slots <= self.sessions[index].free and self.limits.has_room_for(shape, index):
                by_day[session.day].append(index)
        return dict(sorted(by_day.items()))

    def _list_unit_days(self, stay: Stay, day: int) -> list[UnitDay]:
        """Return every unit-day that surgery on this day uses, except where the census already counts the patient."""
        before = [(stay.unit, day + offset) for offset in range(-stay.preop_days, 0)]
        in_icu = [(self.problem.icu_unit, day + offset) for offset in range(stay.icu_days)]
        after = [(stay.unit, day + offset) for offset in range(stay.icu_days, stay.stay_days)]
        unit_days = [unit_day for unit_day in before + in_icu + after if unit_day not in stay.own_beds]
        if stay.patient:
            in_hospital = range(-stay.preop_days, max(1, stay.stay_days))
            unit_days += [(PERSON + stay.patient, day + offset) for offset in in_hospital]
        return unit_days

    def _build_sessions(self) -> list[Resource]:
        problem = self.problem
        pinned_minutes: Counter[str] = Counter()
        for case_id, session_id in self.pinned.items():
            pinned_minutes[session_id] += problem.case[case_id].minutes
        return [
            Resource(
                free=max(0, session.minutes - pinned_minutes[session.id]) // problem.slot_minutes,
                excess=pinned_minutes[session.id] / session.minutes - problem.or_utilisation,
                step=problem.slot_minutes / session.minutes,
                may_exceed=problem.max_overrun is not None,
            )
            for session in problem.sessions
        ]

    def _build_unit_days(self) -> dict[UnitDay, Resource]:
        """Return a resource for each day of each real unit, and then of each patient who has several cases."""
        problem = self.problem
        pinned_beds: Counter[UnitDay] = Counter()
        for case_id, session_id in self.pinned.items():
            stay = self.stay_of(problem.case[case_id])
            pinned_beds.update(self._list_unit_days(stay, problem.session[session_id].day))
        # Two stays that overlap share a day between the two operations, so the horizon's days are enough.
        people = {
            (PERSON + patient, day): Resource(free=0 if pinned_beds[PERSON + patient, day] else 1)
            for patient, count in self._case_count.items()
            if count > 1
            for day in range(problem.days)
        }
        if problem.beds is None:
            return people
        # A day of the horizon that the beds table does not list is closed.
        units = sorted({case.bed_unit for case in problem.cases} | {problem.icu_unit})
        days_to_come = range(problem.frozen_days, problem.days)
        unit_days = {(unit, day): Resource(free=0) for unit in units for day in days_to_come}
        for (unit, day), (beds, census) in sorted(problem.beds.items()):
            unit_days[unit, day] = self._build_unit_day(unit, day, beds, census + pinned_beds[unit, day])
        return unit_days | people

    def _build_unit_day(self, unit: str, day: int, beds: int, used: int) -> Resource:
        """Return one day of a unit. A past day has no limit, and the goal `bed_use` ignores the ICU."""
        problem = self.problem
        is_past = problem.frozen_days and day < problem.frozen_days
        free = len(problem.cases) if is_past else max(0, beds - used)
        if beds and 0 <= day < problem.days and unit != problem.icu_unit:
            return Resource(free, excess=used / beds - problem.bed_utilisation, step=1 / beds)
        return Resource(free)

    def _build_groups(self) -> Iterator[Group]:
        members: dict[_GroupKey, list[Case]] = defaultdict(list)
        for case in sorted(self.problem.cases, key=lambda case: case.urgency):
            if not case.pinned_session:
                timing = self.away_days_of(case), self.delay_of(case), self.last_day(case), case.goes_first
                members[self.shape_of(case), self.stay_of(case), *timing].append(case)
        for (shape, stay, away_days, delay, last_day, _), cases in members.items():
            first_day = min(map(self.first_day, cases))
            days = tuple(
                day
                for day in self.sessions_for(shape)
                if first_day <= day <= last_day and day not in away_days and self._has_free_beds(stay, day)
            )
            if days:
                ready_cases = tuple(case for case in cases if case.earliest_day <= days[-1])
                yield Group(shape, stay, ready_cases, days, delay)

    def _has_free_beds(self, stay: Stay, day: int) -> bool:
        return all(self.unit_days[index].free for index in self.beds_for(stay, day))
