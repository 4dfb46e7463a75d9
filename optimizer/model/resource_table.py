"""One table of what each choice uses of each resource. The model, the search and the reasons all come from it.

A booking is two choices: a session for the case's `Shape`, and a day for its `Stay`. To add a rule about sharing,
add its resources in `_add_resources`, and its uses in `_list_session_uses` or `_list_day_uses`.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from functools import cache
from math import ceil

from theatreplan.optimizer.list_order import Part, Parts
from theatreplan.optimizer.model.objective import ROOMS, WARDS
from theatreplan.optimizer.model.resources import Kind, Resource, Shape, Stay, Uses
from theatreplan.optimizer.model.risk import share_of_session
from theatreplan.optimizer.model.surgeons import list_surgeon_limits
from theatreplan.optimizer.problem import Beds, Case, Problem, Schedule, UnitDay
from theatreplan.optimizer.spread import Spread

OVERRUN_MINUTES = 2
"""The unit in which a session's risk is counted. Shares are a little too small, so they are rounded up to it."""


class ResourceTable:
    """A problem's resources, with what the pinned cases leave of them.

    Resources are known by their index. The sessions come first, so a session's index is also its resource's.
    """

    def __init__(self, problem: Problem, pinned: Schedule) -> None:
        self.problem = problem
        self.session_index = {session.id: index for index, session in enumerate(problem.sessions)}
        self.resources: list[Resource] = []
        self.index: dict[tuple[Kind, Hashable], int] = {}
        """The index of a resource, by its kind and its own key, such as a unit-day."""
        self._surgeon_limits: dict[tuple[str, int], list[int]] = defaultdict(list)
        """By surgeon and session: the resources that limit the surgeon there."""
        cases_by_patient = Counter(case.patient for case in problem.cases if case.patient and not case.is_extra_twin)
        self._patients = dict.fromkeys(patient for patient, count in cases_by_patient.items() if count > 1)
        """The patients who have several cases."""

        self._facts_of = cache(lambda case: (self.shape_of(case), self.stay_of(case)))
        self.list_session_uses = cache(self._list_session_uses)
        self.list_day_uses = cache(self._list_day_uses)
        self._add_resources()
        for resource, load in self._count_loads(pinned).items():
            self.resources[resource] = self.resources[resource].after_taking(load)
        if problem.max_overrun is not None:
            self._widen_overrun_limits()

    def shape_of(self, case: Case) -> Shape:
        return Shape.of(self.problem, case)

    def stay_of(self, case: Case) -> Stay:
        """Return the case's stay. Facts that limit nothing are left out, so that more cases share one."""
        patient = case.patient if case.patient in self._patients else ""
        needs_bed = self.problem.beds is not None and (case.preop_days or case.stay_days)
        if not patient and not needs_bed:
            return Stay(preop_days=0 if case.own_beds else case.preop_days)
        return Stay(case.bed_unit, case.preop_days, case.stay_days, case.icu_days, patient, case.own_beds, case.twin_of)

    def list_uses(self, case: Case, session: int) -> Uses:
        """Return all that this booking uses."""
        shape, stay = self._facts_of(case)
        return self.list_session_uses(shape, session) + self.list_day_uses(stay, self.problem.sessions[session].day)

    def has_room(self, uses: Uses) -> bool:
        """Return whether this much is free for an ordinary booking, beside the pinned cases."""
        return all(amount <= self.resources[resource].free for resource, amount in uses)

    def list_measured(self, measure: int) -> list[int]:
        """Return the resources whose mean deviation is this measure."""
        return [index for index, resource in enumerate(self.resources) if resource.measure == measure]

    # What each choice uses

    def _list_session_uses(self, shape: Shape, session: int) -> Uses:
        """Return what a case of this shape uses in this session. The session's own time comes first."""
        uses = [(session, shape.slots)]
        for surgeon in shape.surgeons or self.problem.sessions[session].surgeons:
            uses += [(limit, shape.slots) for limit in self._surgeon_limits.get((surgeon, session), ())]
        for key in ((Kind.CASES, session), (Kind.POSITION, (session, shape.parts))):
            if key in self.index:
                uses.append((self.index[key], 1))
        if shape.time:
            limit = self.index[Kind.OVERRUN, session]
            uses.append((limit, min(self._count_overrun_units(shape.time, session), self.resources[limit].free)))
        return tuple(uses)

    def _list_day_uses(self, stay: Stay, day: int) -> Uses:
        """Return what this stay uses if the operation is on this day."""
        keys: list[tuple[Kind, Hashable]] = []
        for offset in range(-stay.preop_days, stay.stay_days):
            unit_day = stay.find_unit(offset, self.problem.icu_unit), day + offset
            if unit_day not in stay.own_beds:  # there the census already counts the patient
                keys.append((Kind.BED, unit_day))
        if stay.patient:
            in_hospital = range(day - stay.preop_days, day + max(1, stay.stay_days))
            keys += [(Kind.PATIENT, (stay.patient, other_day)) for other_day in in_hospital]
        if stay.twin_of:
            keys.append((Kind.TWINS, stay.twin_of))
        return tuple((self.index[key], 1) for key in keys if key in self.index)

    def _count_overrun_units(self, time: Spread, session: int) -> int:
        """Return how much of the session's allowed risk a case with this surgical time uses."""
        minutes = self.problem.sessions[session].minutes
        turnover = self.problem.turnover_minutes
        share = share_of_session(time, minutes, turnover, self.problem.max_overrun)
        return ceil(share * (minutes + turnover) / OVERRUN_MINUTES - 1e-6)

    # The resources

    def _add_resources(self) -> None:
        problem = self.problem
        for index in range(len(problem.sessions)):
            self._add(index, self._build_session(index))
        for unit_day, beds in self._list_beds().items():
            self._add(unit_day, self._build_unit_day(unit_day, beds))
        # Two stays that overlap share a day between the two operations, so the horizon's days are enough.
        for patient in self._patients:
            for day in range(problem.days):
                self._add((patient, day), Resource(Kind.PATIENT, capacity=1, free=1))
        for case_id in dict.fromkeys(case.twin_of for case in problem.cases if case.twin_of):
            self._add(case_id, Resource(Kind.TWINS, capacity=1, free=1))
        for number, (surgeon, sessions, minutes) in enumerate(list_surgeon_limits(problem)):
            slots = minutes // problem.slot_minutes
            limit = self._add(number, Resource(Kind.SURGEON, capacity=slots, free=slots))
            for session in sessions:
                self._surgeon_limits[surgeon, session].append(limit)
        for index, own in enumerate(problem.sessions):
            if own.max_cases is not None:
                held = min(1, own.max_cases, problem.held_minutes(own))  # reserved minutes need a place too
                self._add(index, Resource(Kind.CASES, own.max_cases, free=own.max_cases - held, held=held))
            for position, part in (("first", Part.FIRST), ("last", Part.LAST)):
                if position in problem.list_positions:
                    self._add((index, Parts(part, part)), Resource(Kind.POSITION, capacity=1, free=1))
        if problem.max_overrun is not None:
            width = ceil(problem.slot_minutes / OVERRUN_MINUTES)
            for index, own in enumerate(problem.sessions):
                units = (own.minutes + problem.turnover_minutes) // OVERRUN_MINUTES
                self._add(index, Resource(Kind.OVERRUN, capacity=units, free=units, width=width))

    def _add(self, key: Hashable, resource: Resource) -> int:
        self.index[resource.kind, key] = len(self.resources)
        self.resources.append(resource)
        return len(self.resources) - 1

    def _build_session(self, index: int) -> Resource:
        problem = self.problem
        session = problem.sessions[index]
        slots = session.minutes // problem.slot_minutes
        free = max(0, session.minutes - problem.held_minutes(session)) // problem.slot_minutes
        return Resource(
            Kind.SESSION,
            capacity=slots,
            free=free,
            held=slots - free,
            measure=ROOMS,
            excess=-problem.or_utilisation,
            step=problem.slot_minutes / session.minutes,
            may_exceed=problem.max_overrun is not None,
        )

    def _list_beds(self) -> Mapping[UnitDay, Beds]:
        """Return the beds table, in which a day of the horizon that the hospital does not list is closed."""
        problem = self.problem
        if problem.beds is None:
            return {}
        units = sorted({unit for case in problem.cases for unit in (case.bed_unit, *case.wards)} | {problem.icu_unit})
        closed = {(unit, day): Beds(0, 0) for unit in units for day in range(problem.frozen_days, problem.days)}
        return closed | dict(sorted(problem.beds.items()))

    def _build_unit_day(self, unit_day: UnitDay, beds: Beds) -> Resource:
        """Return one day of a unit. A past day has no limit, and the goal `bed_use` ignores the ICU."""
        problem = self.problem
        unit, day = unit_day
        census = beds.occupied + problem.held_beds(unit_day)
        free = max(0, beds.beds - census)
        resource = Resource(Kind.BED, beds.beds, free, held=max(0, beds.beds - beds.occupied) - free, unit=unit)
        if problem.frozen_days and day < problem.frozen_days:
            resource = resource._replace(free=len(problem.cases), held=0)
        if beds.beds and 0 <= day < problem.days and unit != problem.icu_unit:
            excess = census / beds.beds - problem.bed_utilisation
            resource = resource._replace(measure=WARDS, excess=excess, step=1 / beds.beds)
            resource = resource._replace(may_exceed=problem.weighs_cancellations)  # they price a fuller ward
        return resource

    def _count_loads(self, schedule: Schedule) -> Counter[int]:
        loads: Counter[int] = Counter()
        for case_id, session_id in schedule.items():
            for resource, amount in self.list_uses(self.problem.case[case_id], self.session_index[session_id]):
                loads[resource] += amount
        return loads

    def _widen_overrun_limits(self) -> None:
        """Give each session's limit room for its secured cases, which are known to be safe, or else for one case."""
        secured_units: Counter[int] = Counter()
        for case in self.problem.cases:
            if case.secured:
                session = self.session_index[case.secured.session]
                secured_units[session] += self._count_overrun_units(Spread.of(case), session)
        for session in range(len(self.problem.sessions)):
            limit = self.index[Kind.OVERRUN, session]
            free = max(1, secured_units[session], self.resources[limit].free)
            self.resources[limit] = self.resources[limit]._replace(free=free)
        self.list_session_uses.cache_clear()  # a use is at most what is free
