"""What a schedule leaves free, whether one more case would fit, and if not, why."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache

from theatreplan.optimizer.model.clashes import CaseInSession, Cluster
from theatreplan.optimizer.model.groups import Grouping
from theatreplan.optimizer.model.objective import ROOMS, WARDS
from theatreplan.optimizer.model.resources import Shape, Stay, Uses
from theatreplan.optimizer.model.rules import (
    Barrier,
    BarrierKind,
    find_absences,
    find_first_day,
    find_session_rule,
    name_shortage,
)
from theatreplan.optimizer.problem import Case, Problem, Schedule
from theatreplan.optimizer.ward_choice import choose_wards, list_sure_bookings

_OVERFILLED = {ROOMS: "the session", WARDS: "the beds"}


class SpareCapacity:
    """What is left of each resource. Sessions and other resources are given by their index in `table`.

    With `use_held`, a method lets the case take reserved minutes, and beds that are held for emergencies.
    A case that may go to several wards fits if any of them has room, and takes the best such ward.
    """

    def __init__(self, problem: Problem, schedule: Schedule) -> None:
        """Start with the schedule's bookings taken.

        A pinned case that is in `schedule` can be released like any other. One that is not stays booked.
        """
        self.problem = problem
        self.wards = (
            choose_wards(problem, {**list_sure_bookings(problem), **schedule}) if problem.has_open_wards else {}
        )
        """By case id, the ward of each booked case that had a choice."""
        self.grouping = Grouping(problem.with_wards(self.wards).with_pins(dict.fromkeys(schedule, "")))
        self.table = self.grouping.table
        self.left = [resource.free for resource in self.table.resources]
        """By resource: what an ordinary booking may still take. It is negative where some that is held is in use."""
        self._bookings: dict[Cluster, dict[str, CaseInSession]] = defaultdict(dict)
        self._suitable_sessions = cache(self._find_suitable_sessions)
        # Many cases share a shape or a stay, so their barriers are remembered until a booking changes.
        self._session_barrier = cache(self._find_session_barrier)
        self._day_barrier = cache(self._find_day_barrier)
        self._clash_barriers: dict[tuple[Shape, int], Barrier | None] = {}
        for case_id, session_id in schedule.items():
            self.take(
                self.grouping.problem.case[case_id] if self.wards else problem.case[case_id],
                self.table.session_index[session_id],
            )

    def list_uses(self, case: Case, session: int) -> Uses:
        """Return what this booking uses. The advisory limits are left out, because the exact rule is tested here."""
        uses = self.table.list_uses(self.choose_ward(case, session), session)
        if self.problem.max_overrun is None:
            return uses
        return tuple(use for use in uses if not self.table.resources[use[0]].advisory)

    def choose_ward(self, case: Case, session: int) -> Case:
        """Return the case in its best ward that has room. Beds that are held count only if no ward has others."""
        if not case.open_wards:
            return case
        options = case.list_ward_options()
        for use_held in (False, True):
            for option in options:
                uses = self.table.list_day_uses(self.table.stay_of(option), self.problem.sessions[session].day)
                if all(amount <= self.count_left(resource, use_held=use_held) for resource, amount in uses):
                    return option
        return options[0]

    def count_left(self, resource: int, *, use_held: bool = False) -> int:
        """Return how much of the resource is free."""
        return self.left[resource] + use_held * self.table.resources[resource].held

    def take(self, case: Case, session: int, sign: int = 1) -> None:
        """Book the case, or with sign −1 release it."""
        if case.wards:
            case = self.choose_ward(case, session) if sign > 0 else case.in_ward(self.wards[case.id])
            self.wards[case.id] = case.bed_unit
        for resource, amount in self.list_uses(case, session):
            self.left[resource] -= sign * amount
        self._session_barrier.cache_clear()
        self._day_barrier.cache_clear()
        self._clash_barriers.clear()
        booking = case, self.problem.sessions[session]
        if cluster := self.grouping.clashes.cluster_of.get(self.problem.sessions[session].id):
            if sign > 0:
                self._bookings[cluster][case.id] = booking
            else:
                del self._bookings[cluster][case.id]

    def book_first_fit(self, case: Case, sessions: Iterable[int], *, use_held: bool = False) -> int | None:
        """Book the case into the first of these sessions where it fits. Return that session, or None."""
        for session in sessions:
            if self.fits(case, session, use_held=use_held):
                self.take(case, session)
                return session
        return None

    def fits(self, case: Case, session: int, *, use_held: bool = False) -> bool:
        """Return whether there is room for this booking, in one of the case's open sessions."""
        if not self.has_time(case, session, use_held=use_held):
            return False  # by far the most common answer, so it comes before the full test
        for resource, amount in self.list_uses(case, session):
            if amount > self.count_left(resource, use_held=use_held):
                return False
        return not self._find_clash(case, session)

    def has_time(self, case: Case, session: int, *, use_held: bool = False) -> bool:
        return case.minutes // self.problem.slot_minutes <= self.count_left(session, use_held=use_held)

    def list_barriers(self, case: Case, sessions: Iterable[int], *, test_clashes: bool = True) -> list[Barrier | None]:
        """Return why the case cannot go into each of these sessions of its specialty, or None where it can.

        Timing the surgeons is slow. Without `test_clashes`, a session that passes every other test gives None.
        """
        shape = self.table.shape_of(case)
        stays = [self.table.stay_of(option) for option in case.list_ward_options()]
        first_day = find_first_day(self.problem, case)
        absences = find_absences(self.problem, case)
        barriers = []
        for session in sessions:
            day = self.problem.sessions[session].day
            found = [self._session_barrier(shape, session), self._find_nearest_day_barrier(stays, day)]
            if rule := BarrierKind.TOO_SOON if day < first_day else absences.get(day):
                found.append(Barrier(rule))
            first = min(filter(None, found), default=None)
            if test_clashes and not (first and first.rule < BarrierKind.RISKY):
                first = min(filter(None, (first, self._find_clash(case, session))), default=None)
            barriers.append(first)
        return barriers

    def list_overfilled(self, case: Case, session: int) -> list[str]:
        """Return which of "the session" and "the beds" this booking would take further from the planned use."""
        rises = dict.fromkeys(_OVERFILLED, 0.0)
        for index, amount in self.list_uses(case, session):
            resource = self.table.resources[index]
            if resource.measure is not None:
                load = resource.free - self.left[index]
                rises[resource.measure] += resource.deviation(load + amount) - resource.deviation(load)
        return [_OVERFILLED[measure] for measure, rise in rises.items() if rise > 1e-9]

    def list_own_sessions(self, case: Case) -> list[int]:
        """Return the sessions still to come that would suit the case if they were empty, in date order."""
        return self._suitable_sessions(self.table.shape_of(case))

    def list_open_sessions(self, case: Case) -> Iterator[int]:
        """Return the case's own sessions to which the patient can come, whether or not they have room."""
        first_day = find_first_day(self.problem, case)
        absences = find_absences(self.problem, case)
        for session in self.list_own_sessions(case):
            day = self.problem.sessions[session].day
            if day >= first_day and day not in absences:
                yield session

    def fit_key(self, case: Case) -> object:
        """Return a key that is equal for cases that meet exactly the same barriers."""
        absences = frozenset(find_absences(self.problem, case).items())
        stay = self.table.stay_of(case), case.open_wards
        return self.table.shape_of(case), stay, absences, find_first_day(self.problem, case)

    def _find_suitable_sessions(self, shape: Shape) -> list[int]:
        problem = self.problem
        return [
            index
            for index in self.grouping.sessions_of[shape.specialty]
            if problem.sessions[index].day >= problem.frozen_days
            and not find_session_rule(problem, shape, problem.sessions[index])
        ]

    def _find_session_barrier(self, shape: Shape, session: int) -> Barrier | None:
        if rule := find_session_rule(self.problem, shape, self.problem.sessions[session]):
            return Barrier(rule)
        return self._find_shortage(self.table.list_session_uses(shape, session))

    def _find_nearest_day_barrier(self, stays: list[Stay], day: int) -> Barrier | None:
        """Return the barrier of the stay that comes nearest to fitting, or None if one of them fits."""
        nearest = self._day_barrier(stays[0], day)
        for stay in stays[1:]:
            barrier = self._day_barrier(stay, day)
            if nearest and (barrier is None or barrier.rule > nearest.rule):
                nearest = barrier
        return nearest

    def _find_day_barrier(self, stay: Stay, day: int) -> Barrier | None:
        return self._find_shortage(self.table.list_day_uses(stay, day))

    def _find_shortage(self, uses: Uses) -> Barrier | None:
        """Return the first barrier among the resources of which too little is left, if there is one."""
        resources = self.table.resources
        shortages = (
            name_shortage(resources[resource], amount, self.left[resource])
            for resource, amount in uses
            if amount > self.left[resource] and not resources[resource].advisory
        )
        return min(shortages, default=None)

    def _find_clash(self, case: Case, session: int) -> Barrier | None:
        """Return the barrier if the session would be too likely to run over, or a surgeon in two rooms at once."""
        clashes = self.grouping.clashes
        new_session = self.problem.sessions[session]
        if not (cluster := clashes.cluster_of.get(new_session.id)):
            return None
        key = self.table.shape_of(case), session
        if key not in self._clash_barriers:
            rule = clashes.find_broken_rule([*self._bookings[cluster].values(), (case, new_session)], cluster)
            self._clash_barriers[key] = Barrier(rule) if rule else None
        return self._clash_barriers[key]
