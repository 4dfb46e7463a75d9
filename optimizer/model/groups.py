"""The problem in counts: interchangeable cases as groups, and what the pinned cases leave free.

The model and the search decide how many cases of each group go into each session. `Grouping.name`
turns those places back into patients.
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
    """Cases that can swap places, if each is ready. A surgeon, an absence or a delay splits a surgery group."""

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
        return next(day for day in self.days if day >= case.earliest_day)


class Grouping:
    """Groups, sessions, unit-days and further limits, by index."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.pinned = {case.id: case.pinned_session for case in problem.cases if case.pinned_session in problem.session}
        self.secured = {case.id: case.secured.session for case in problem.cases if case.secured}
        self.start = self.pinned | self.secured
        """A valid schedule, from which a search can begin."""
        self._no_delay = (0.0,) * problem.days
        self.due_unit = problem.harm_unit or sum(case.weight for case in problem.cases)
        self.open_cost = sum(
            self.delay_of(case)[problem.session[case.pinned_session].day] if case.id in self.pinned else case.worth
            for case in problem.cases
        )
        """Of the due dates, with only the pinned cases booked."""
        self._cases_of = Counter(case.patient for case in problem.cases if case.patient)
        self.sessions = self._sessions()
        self.limits, self.clashes = Limits(problem, self.pinned), Clashes(problem, self.pinned)
        unit_days = self._unit_days()
        self.unit_days = list(unit_days.values())
        self.unit_day_keys = list(unit_days)
        self.levelled = sum(1 for unit_day in self.unit_days if unit_day.step)
        self._unit_day_index = {key: index for index, key in enumerate(unit_days)}
        self._by_specialty: dict[str, list[int]] = defaultdict(list)
        for index, session in enumerate(problem.sessions):
            for specialty in session.specialties:
                self._by_specialty[specialty].append(index)
        self.beds_for = cache(self._beds_for)
        self.sessions_for = cache(self._sessions_for)
        self.session_index = {session.id: index for index, session in enumerate(problem.sessions)}

    @cached_property
    def groups(self) -> list[Group]:
        """Only the cases that have somewhere to go."""
        return list(self._groups())

    @cached_property
    def by_shape(self) -> dict[tuple[Shape, int], list[int]]:
        """The groups of each shape that can be operated on, by day."""
        found = defaultdict(list)
        for index, group in enumerate(self.groups):
            for day in group.days:
                found[group.shape, day].append(index)
        return found

    def most_operated(self) -> dict[tuple[int, int], int]:
        """By group and day."""
        return {(index, day): len(group.cases) for index, group in enumerate(self.groups) for day in group.days}

    def most_seated(self) -> dict[tuple[Shape, int], int]:
        """By shape and session."""
        return {
            (shape, session): self.sessions[session].free // shape.slots
            for shape, day in self.by_shape
            for session in self.sessions_for(shape)[day]
        }

    def most_named(self) -> dict[tuple[int, int, float], int]:
        """By group, first day and worth."""
        return Counter(
            (index, group.first_day(case), case.worth)
            for index, group in enumerate(self.groups)
            for case in group.cases
        )

    def session_terms(self, seated: Mapping[tuple[Shape, int], Variable]) -> Terms[Variable]:
        terms = defaultdict(list)
        for (shape, session), variable in seated.items():
            terms[session].append((variable, shape.slots))
        return terms

    def bed_terms(self, operated: Mapping[tuple[int, int], Variable]) -> Terms[Variable]:
        terms = defaultdict(list)
        for (group, day), variable in operated.items():
            for unit_day in self.beds_for(self.groups[group].stay, day):
                terms[unit_day].append((variable, 1))
        return terms

    def limit_terms(self, seated: Mapping[tuple[Shape, int], Variable]) -> Terms[Variable]:
        terms = defaultdict(list)
        for (shape, session), variable in seated.items() if self.limits.resources else ():
            for limit, use in self.limits.uses(shape, session):
                terms[limit].append((variable, use))
        return terms

    def name(self, places: Iterable[Place]) -> Schedule:
        """Fill each group's places in date order with its most urgent ready case, which is optimal."""
        sessions = self.problem.sessions
        schedule = dict(self.pinned)
        waiting = [list(group.cases) for group in self.groups]
        for group, session in sorted(places, key=lambda place: (sessions[place[1]].day, place)):
            ready = (at for at, case in enumerate(waiting[group]) if case.earliest_day <= sessions[session].day)
            if (at := next(ready, None)) is not None:
                schedule[waiting[group].pop(at).id] = sessions[session].id
        return schedule

    def places(self, schedule: Schedule) -> list[Place]:
        """The reverse of `name`."""
        return [
            (index, self.session_index[schedule[case.id]])
            for index, group in enumerate(self.groups)
            for case in group.cases
            if case.id in schedule
        ]

    def shape_of(self, case: Case) -> Shape:
        return Shape.of(self.problem, case)

    def delay_of(self, case: Case) -> tuple[float, ...]:
        return (case.harm and case.harm.on_day) or self._no_delay

    def away_of(self, case: Case) -> frozenset[int]:
        """The days of the horizon on which the patient is away, or a stay would run into another."""
        if not (case.away or case.busy):
            return frozenset()
        first, last = case.away or (0, -1)
        stay = range(-case.preop_days, max(1, case.stay_days))
        days = range(self.problem.days)
        return frozenset(day for day in days if first <= day <= last or any(it - day in stay for it in case.busy))

    def first_day(self, case: Case) -> int:
        """The case is ready by then, and its admission is neither on a day gone by nor at too short notice."""
        problem, lead = self.problem, 0 if case.own_beds else case.preop_days
        first = max(case.earliest_day, problem.first_surgery, problem.frozen_days + lead if problem.frozen_days else 0)
        return first if problem.first_admission is None else max(first, problem.first_admission + lead)

    def last_day(self, case: Case) -> int:
        return case.secured.last_day if case.secured else self.problem.days

    def stay_of(self, case: Case) -> Stay:
        patient = case.patient if self._cases_of.get(case.patient, 0) > 1 else ""
        if not patient and (self.problem.beds is None or not (case.preop_days or case.stay_days)):
            return Stay(preop_days=0 if case.own_beds else case.preop_days)
        return Stay(case.bed_unit, case.preop_days, case.stay_days, case.icu_days, patient, case.own_beds)

    def _beds_for(self, stay: Stay, day: int) -> tuple[int, ...]:
        """The limited unit-days that surgery on `day` takes a bed in."""
        found = (self._unit_day_index.get(key) for key in self._footprint(stay, day))
        return tuple(index for index in found if index is not None)

    def _sessions_for(self, shape: Shape) -> dict[int, list[int]]:
        """The sessions that can take this shape, by day."""
        found = defaultdict(list)
        for index in self._by_specialty[shape.specialty]:
            session = self.problem.sessions[index]
            surgeons = {shape.surgeon, session.surgeon} - {""}
            if len(surgeons) < 2 and shape.slots <= self.sessions[index].free and self.limits.admit(shape, index):
                found[session.day].append(index)
        return dict(sorted(found.items()))

    def _footprint(self, stay: Stay, day: int) -> list[UnitDay]:
        beds = [
            *((stay.unit, day + offset) for offset in range(-stay.preop_days, 0)),
            *((self.problem.icu_unit, day + offset) for offset in range(stay.icu_days)),
            *((stay.unit, day + offset) for offset in range(stay.icu_days, stay.stay_days)),
        ]
        in_hospital = range(-stay.preop_days, max(1, stay.stay_days)) if stay.patient else ()
        person = ((PERSON + stay.patient, day + offset) for offset in in_hospital)
        return [*(unit_day for unit_day in beds if unit_day not in stay.own_beds), *person]

    def _sessions(self) -> list[Resource]:
        problem = self.problem
        promised: Counter[str] = Counter()
        for case, session_id in self.pinned.items():
            promised[session_id] += problem.case[case].minutes
        return [
            Resource(
                free=max(0, session.minutes - promised[session.id]) // problem.slot_minutes,
                excess=promised[session.id] / session.minutes - problem.or_utilisation,
                step=problem.slot_minutes / session.minutes,
                may_exceed=problem.max_overrun is not None,
            )
            for session in problem.sessions
        ]

    def _unit_days(self) -> dict[UnitDay, Resource]:
        problem = self.problem
        taken: Counter[UnitDay] = Counter()
        for case_id, session_id in self.pinned.items():
            taken.update(self._footprint(self.stay_of(problem.case[case_id]), problem.session[session_id].day))
        # Two stays that overlap share a day between the two operations, so the horizon's days keep them apart.
        people = {
            (PERSON + patient, day): Resource(free=int(not taken[PERSON + patient, day]))
            for patient, cases in self._cases_of.items()
            if cases > 1
            for day in range(problem.days)
        }
        if problem.beds is None:
            return people
        units = sorted({case.bed_unit for case in problem.cases} | {problem.icu_unit})
        found = {(unit, day): Resource(free=0) for unit in units for day in range(problem.frozen_days, problem.days)}
        for (unit, day), (beds, census) in sorted(problem.beds.items()):
            used = census + taken[unit, day]
            gone_by = problem.frozen_days and day < problem.frozen_days
            free = len(problem.cases) if gone_by else max(0, beds - used)
            if beds and 0 <= day < problem.days and unit != problem.icu_unit:
                found[unit, day] = Resource(free, used / beds - problem.bed_utilisation, 1 / beds)
            else:
                found[unit, day] = Resource(free)
        return found | people

    def _groups(self) -> Iterator[Group]:
        problem = self.problem
        members: dict[_GroupKey, list[Case]] = defaultdict(list)
        for case in sorted(problem.cases, key=lambda case: case.urgency):
            if not case.pinned_session:
                timing = self.away_of(case), self.delay_of(case), self.last_day(case), case.goes_first
                members[self.shape_of(case), self.stay_of(case), *timing].append(case)
        for (shape, stay, away, delay, last, _), cases in members.items():
            first = min(map(self.first_day, cases))
            days = tuple(
                day
                for day in self.sessions_for(shape)
                if first <= day <= last and day not in away
                if all(self.unit_days[at].free for at in self.beds_for(stay, day))
            )
            if days:
                yield Group(shape, stay, tuple(case for case in cases if case.earliest_day <= days[-1]), days, delay)
