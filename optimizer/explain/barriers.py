"""What keeps a waiting case out of each session of its specialty."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum, auto
from functools import cache
from math import inf
from typing import NamedTuple

from theatreplan.optimizer.model.resources import PERSON, Shape, Stay
from theatreplan.optimizer.model.risk import is_too_risky
from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, Schedule, Session


class BarrierKind(IntEnum):
    """Why a case cannot go into a session. Where several apply, the first is given."""

    # These would apply even if nobody else on the list were booked.
    OTHER_SURGEON = auto()
    SHORT_SESSION = auto()
    RISKY_ALONE = auto()
    TOO_SOON = auto()
    PATIENT_AWAY = auto()
    PATIENT_IN_HOSPITAL = auto()
    SURGEON_AWAY = auto()
    UNIT_CLOSED = auto()
    UNIT_FULL = auto()
    # These come from the other bookings.
    TIME_TAKEN = auto()
    BEDS_TAKEN = auto()
    PATIENT_BOOKED = auto()
    RISKY = auto()
    SURGEON_TAKEN = auto()


class Barrier(NamedTuple):
    """What keeps a case out of a session: a rule, with its bed unit if it is about beds."""

    rule: BarrierKind
    unit: str = ""


class Opening(NamedTuple):
    """A session that could take the case beside all other bookings."""

    session: Session
    overfilled: list[str]
    """What the booking would take further from its planned fullness: "the session", "the beds", both or neither."""


class Barriers:
    """Tests waiting cases against the sessions that are still to come, under one schedule."""

    def __init__(self, problem: Problem, schedule: Schedule) -> None:
        self.problem = problem
        self.spare = SpareCapacity(problem, schedule)
        self._by_specialty: dict[str, list[int]] = defaultdict(list)
        for index, session in enumerate(problem.sessions):
            for specialty in session.specialties:
                self._by_specialty[specialty].append(index)
        # Many cases share a stay or a shape, so these are worked out once for each.
        self._bed_barrier = cache(self._find_bed_barrier)
        self._split_sessions = cache(self._split_sessions_by_shape)

    @contextmanager
    def without_booking(self, case: Case, session_index: int) -> Iterator[None]:
        """Leave this booking out of the schedule inside a `with` block."""
        self.spare.take(case, session_index, -1)
        self._bed_barrier.cache_clear()
        yield
        self.spare.take(case, session_index)
        self._bed_barrier.cache_clear()

    def find(self, case: Case, last_day: float = inf) -> Opening | dict[Barrier, list[Session]]:
        """Return the best session that has room for the case or, if there is none, the sessions by their barrier."""
        sessions = self.problem.sessions
        unsuitable, suitable = self._split_sessions(self.spare.grouping.shape_of(case))
        barred = defaultdict(list, {barrier: list(group) for barrier, group in unsuitable.items()})
        with_room = {}
        for index, barrier in self._test_sessions(case, suitable, last_day):
            if barrier:
                barred[barrier].append(sessions[index])
            else:
                with_room[index] = self.spare.list_overfilled(case, index)
        # Timing the surgeons is the slow test, so it comes last and stops at the first session that passes.
        for index in sorted(with_room, key=lambda index: (len(with_room[index]), sessions[index].day)):
            if not self.spare.has_clash(case, index):
                return Opening(sessions[index], overfilled=with_room[index])
            rule = BarrierKind.RISKY if self.spare.is_risky(case, index) else BarrierKind.SURGEON_TAKEN
            barred[Barrier(rule)].append(sessions[index])
        return dict(barred)

    def _test_sessions(self, case: Case, indexes: list[int], last_day: float) -> Iterator[tuple[int, Barrier | None]]:
        """Yield each of these sessions up to `last_day`, with its first barrier of dates, minutes or beds."""
        grouping = self.spare.grouping
        slots = grouping.shape_of(case).slots
        stay = grouping.stay_of(case)
        first_day = grouping.first_day(case)
        absent = grouping.away_days_of(case)
        for index in indexes:
            session = self.problem.sessions[index]
            if session.day > last_day:
                continue
            barrier = self._find_day_barrier(case, session, first_day, absent) or self._bed_barrier(stay, session.day)
            lacks_time = slots > self.spare.slots[index]
            if lacks_time and (barrier is None or barrier.rule > BarrierKind.TIME_TAKEN):
                barrier = Barrier(BarrierKind.TIME_TAKEN)
            yield index, barrier

    def find_lasting_rules(self, case: Case) -> set[BarrierKind] | None:
        """Return the rules that would bar the case in every later horizon, or None if it could fit in one.

        The sessions and the open beds are assumed to repeat, including those of days gone by. The census, the
        surgeons' leave and the patient's own dates are not.
        """
        shape = self.spare.grouping.shape_of(case)
        rules = set()
        for index in self._by_specialty[case.specialty]:
            session = self.problem.sessions[index]
            if rule := self._find_session_rule(shape, session):
                rules.add(rule)
            elif self._meets_repeating_closure(case, session.day):
                rules.add(BarrierKind.UNIT_CLOSED)
            else:
                return None
        return rules

    def _split_sessions_by_shape(self, shape: Shape) -> tuple[dict[Barrier, list[Session]], list[int]]:
        """Return the sessions to come that never suit this shape, by barrier, and the indexes of the others."""
        unsuitable = defaultdict(list)
        suitable = []
        for index in self._by_specialty[shape.specialty]:
            session = self.problem.sessions[index]
            if session.day < self.problem.frozen_days:
                continue
            if rule := self._find_session_rule(shape, session):
                unsuitable[Barrier(rule)].append(session)
            else:
                suitable.append(index)
        return unsuitable, suitable

    def _find_session_rule(self, shape: Shape, session: Session) -> BarrierKind | None:
        """Return the rule that would bar this shape from the session even if it were empty, on any day."""
        if shape.surgeon and session.surgeon and shape.surgeon != session.surgeon:
            return BarrierKind.OTHER_SURGEON
        if shape.slots * self.problem.slot_minutes > session.minutes:
            return BarrierKind.SHORT_SESSION
        if shape.time and is_too_risky(self.problem, [shape.time], session.minutes):
            return BarrierKind.RISKY_ALONE
        return None

    def _find_day_barrier(self, case: Case, session: Session, first_day: int, absent: frozenset[int]) -> Barrier | None:
        """Return what keeps the patient or the surgeon from coming on the session's day."""
        if session.day < first_day:
            return Barrier(BarrierKind.TOO_SOON)
        if session.day in absent:
            is_away = case.away and case.away[0] <= session.day <= case.away[1]
            return Barrier(BarrierKind.PATIENT_AWAY if is_away else BarrierKind.PATIENT_IN_HOSPITAL)
        limit = self.problem.surgeon_minutes.get((case.surgeon or session.surgeon, session.day))
        if limit is not None and case.minutes > limit:
            return Barrier(BarrierKind.SURGEON_AWAY)
        return None

    def _find_bed_barrier(self, stay: Stay, day: int) -> Barrier | None:
        """Return the first barrier among the beds that this stay needs, for an operation on this day."""
        grouping = self.spare.grouping
        table = self.problem.beds or {}
        barriers = []
        for index in grouping.beds_for(stay, day):
            if self.spare.beds[index] > 0:
                continue
            unit_day = grouping.unit_day_keys[index]
            unit, _ = unit_day
            if unit.startswith(PERSON):
                barriers.append(Barrier(BarrierKind.PATIENT_BOOKED))
            elif grouping.unit_days[index].free:
                barriers.append(Barrier(BarrierKind.BEDS_TAKEN, unit))
            elif unit_day in table and table[unit_day].beds:
                barriers.append(Barrier(BarrierKind.UNIT_FULL, unit))
            else:
                barriers.append(Barrier(BarrierKind.UNIT_CLOSED, unit))
        return min(barriers, default=None)

    def _meets_repeating_closure(self, case: Case, surgery_day: int) -> bool:
        """Return whether a day of the stay is closed both now and when the horizon's days repeat."""
        for offset in range(-case.preop_days, case.stay_days):
            unit = self.problem.icu_unit if 0 <= offset < case.icu_days else case.bed_unit
            day = surgery_day + offset
            if self._is_closed(unit, day) and self._is_closed(unit, day % self.problem.days):
                return True
        return False

    def _is_closed(self, unit: str, day: int) -> bool:
        problem = self.problem
        if problem.beds is None:
            return False
        if (unit, day) in problem.beds:
            return not problem.beds[unit, day].beds
        return problem.frozen_days <= day < problem.days
