"""Keep each surgeon's day in one room, by exchanging cases between the sessions of that day.

This is a step of its own, after the search. Nobody's date or ward changes, no pin moves, and no goal's shortfall
grows. The cancellations that are expected for lack of time barely rise.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, islice, permutations, product
from math import sqrt
from typing import NamedTuple, TypeAlias

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.cancellations import RiskTable
from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, RiskFactors, Schedule, Session
from theatreplan.optimizer.wards import WardForecast

RISK_PRICES = (0.0, 0.003, 0.01, 0.03)
"""The expected cancellations that an exchange may add for each room that it saves. The cheapest are made first."""
RISK_SHARE = 0.05
"""All exchanges together may add the highest price, and this share of those that were expected for lack of time."""
MAX_SETS = 60
"""At most so many sets of a session's cases are tried on each side of an exchange, the smallest first."""

_Cases: TypeAlias = tuple[Case, ...]
_Visit: TypeAlias = tuple[str, int, str, str]
"""A surgeon, a day, a site and a room."""


def can_scatter_surgeons(problem: Problem) -> bool:
    """Return whether a case names a surgeon, and the sessions are in several rooms."""
    return any(case.surgeon for case in problem.cases) and len({own.room for own in problem.sessions} - {""}) > 1


def count_extra_rooms(problem: Problem, schedule: Schedule) -> int:
    """Return how many rooms the surgeons work in, beyond one each for each day."""
    visits = {
        visit
        for case_id, session_id in schedule.items()
        for visit in _list_visits(problem.case[case_id], problem.session[session_id])
    }
    return len(visits) - len({visit[:2] for visit in visits})


def keep_surgeons_in_one_room(problem: Problem, schedule: Schedule, deadline: Deadline) -> Schedule:
    """Return the schedule with its surgeons in fewer rooms. The wards of its cases must be chosen."""
    if not can_scatter_surgeons(problem) or not count_extra_rooms(problem, schedule):
        return schedule
    rooms = _Rooms(problem, schedule)
    for price, most_cases in product(RISK_PRICES, (1, 3)):
        while rooms.make_exchanges(price, most_cases, deadline):
            pass
    moved = {case.id: problem.sessions[index].id for index, cases in rooms.movable.items() for case in cases}
    return {**schedule, **moved}


def _list_visits(case: Case, session: Session) -> list[_Visit]:
    surgeons = (case.surgeons or session.surgeons) if session.room else ()
    return [(surgeon, session.day, session.site, session.room) for surgeon in surgeons]


def _weigh_visit(minutes: int) -> float:
    """Return about 1 for any visit. A longer one costs less for each minute, which draws a surgeon to the main room."""
    return 1 + sqrt(minutes) / 100 if minutes else 0.0


class _Exchange(NamedTuple):
    """Some cases go from one session to another, and some come back. Sessions are known by index."""

    origin: int
    target: int
    going: _Cases
    coming: _Cases

    def list_moves(self) -> list[tuple[Case, int, int]]:
        """Return each case with its old session and its new one."""
        there = [(case, self.origin, self.target) for case in self.going]
        return there + [(case, self.target, self.origin) for case in self.coming]


class _Rooms:
    """A schedule as it changes, with what the exchanges may still add to the risk and to the goal `or_use`."""

    def __init__(self, problem: Problem, schedule: Schedule) -> None:
        self._problem = problem
        self._spare = SpareCapacity(problem, schedule)
        self._risks = RiskTable(replace(problem, cases=(), beds=None, wards=WardForecast(), risk_factors=RiskFactors()))
        expected = 0.0
        self._minutes = Counter[_Visit]()
        self.movable: dict[int, list[Case]] = defaultdict(list)
        for case_id, session_id in schedule.items():
            case, session = problem.case[case_id], problem.session[session_id]
            self._minutes.update(dict.fromkeys(_list_visits(case, session), case.minutes))
            index = self._spare.table.session_index[session_id]
            if session.day >= problem.frozen_days:
                expected += self._count_risk(case, index, 1)
            if not case.pinned_session:
                self.movable[index].append(case)

        by_day = defaultdict(list)
        for index, session in enumerate(problem.sessions):
            if session.room and session.day >= problem.frozen_days:
                by_day[session.day].append(index)
        self._pairs = [pair for sessions in by_day.values() for pair in permutations(sessions, 2)]
        self._changes = Counter[int]()
        """By day, the number of exchanges so far."""
        self._tried: dict[tuple[int, int], tuple[float, int, int]] = {}

        sessions = range(len(problem.sessions))
        self._spare_risk = RISK_PRICES[-1] + RISK_SHARE * expected
        deviation = sum(self._find_deviation(index, 0) for index in sessions)
        self._spare_deviation = max(0.0, problem.targets.or_use * len(sessions) - deviation)

    def make_exchanges(self, price: float, most_cases: int, deadline: Deadline) -> bool:
        """Make the best exchange between each pair of sessions that has one. Return whether there was any."""
        before = self._changes.total()
        for origin, target in self._pairs:
            day = self._problem.sessions[origin].day
            state = price, most_cases, self._changes[day]
            if self._tried.get((origin, target)) == state or not (leaving := self._list_leaving(origin, target)):
                continue
            if not deadline.left:
                return False
            self._tried[origin, target] = state
            gains = {
                each: self._compute_gain(each) for each in self._list_exchanges(origin, target, leaving, most_cases)
            }
            useful = sorted((each for each in gains if gains[each] > 1e-9), key=lambda each: -gains[each])
            if any(self._try(each, price * gains[each]) for each in useful):
                self._changes[day] += 1
        return self._changes.total() > before

    def _list_leaving(self, origin: int, target: int) -> list[_Cases]:
        """Return, for each surgeon who also works in the target's room, the cases that could go there."""
        here, there = self._problem.sessions[origin], self._problem.sessions[target]
        if (here.site, here.room) == (there.site, there.room):
            return []
        by_visit = defaultdict(list)
        for case in self.movable[origin]:
            for visit in _list_visits(case, there) if case.surgeon else ():
                if self._minutes[visit] and self._suits(case, target):
                    by_visit[visit].append(case)
        return [tuple(cases) for cases in by_visit.values()]

    def _list_exchanges(self, origin: int, target: int, leaving: list[_Cases], most_cases: int) -> Iterator[_Exchange]:
        """Yield the exchanges for which both sessions have the minutes. One more case may leave, to make room."""
        may_go = [case for case in self.movable[origin] if self._suits(case, target)]
        may_come = [case for case in self.movable[target] if self._suits(case, origin)]
        going_sets = leaving + [(case,) for cases in leaving if len(cases) > 1 for case in cases]
        if most_cases > 1:
            going_sets += [(*cases, other) for cases in leaving for other in may_go if other not in cases]
        coming_sets = [(cases, self._count_slots(cases)) for cases in _list_sets(may_come, most_cases)]
        for going in going_sets[:MAX_SETS]:
            slots = self._count_slots(going)
            for coming, coming_slots in coming_sets:
                if -self._spare.left[origin] <= slots - coming_slots <= self._spare.left[target]:
                    yield _Exchange(origin, target, going, coming)

    def _suits(self, case: Case, session: int) -> bool:
        return session in self._spare.list_own_sessions(case)

    def _count_slots(self, cases: _Cases) -> int:
        return sum(case.minutes for case in cases) // self._problem.slot_minutes

    def _count_changes(self, exchange: _Exchange) -> dict[_Visit, int]:
        """Return the minutes that the exchange adds to each visit."""
        sessions = self._problem.sessions
        changes: dict[_Visit, int] = defaultdict(int)
        for case, old, new in exchange.list_moves():
            for visit in _list_visits(case, sessions[old]):
                changes[visit] -= case.minutes
            for visit in _list_visits(case, sessions[new]):
                changes[visit] += case.minutes
        return changes

    def _compute_gain(self, exchange: _Exchange) -> float:
        """Return about the number of rooms that the exchange saves."""
        changes = self._count_changes(exchange).items()
        return sum(
            _weigh_visit(self._minutes[visit]) - _weigh_visit(self._minutes[visit] + more) for visit, more in changes
        )

    def _find_deviation(self, session: int, more_slots: int) -> float:
        resource = self._spare.table.resources[session]
        return resource.deviation(resource.free - self._spare.left[session] + more_slots)

    def _try(self, exchange: _Exchange, most_risk: float) -> bool:
        """Make the exchange if it breaks no rule and costs little enough. Return whether it was made."""
        origin, target, going, coming = exchange
        slots = self._count_slots(going) - self._count_slots(coming)
        deviation = sum(
            self._find_deviation(session, more) - self._find_deviation(session, 0)
            for session, more in ((origin, -slots), (target, slots))
        )
        if deviation > self._spare_deviation + 1e-12:
            return False
        moves = exchange.list_moves()
        loads = self._risks.loads[[origin, target]]
        risk = sum(self._count_risk(case, old, -1) + self._count_risk(case, new, 1) for case, old, new in moves)
        if risk > min(most_risk, self._spare_risk) + 1e-9 or not self._move_cases(moves):
            self._risks.loads[[origin, target]] = loads
            return False
        self._spare_deviation -= deviation
        self._spare_risk -= risk
        self._minutes.update(self._count_changes(exchange))
        return True

    def _count_risk(self, case: Case, session: int, sign: int) -> float:
        """Add the case to the session's risk, or with sign −1 take it away. Return the change in the cancellations."""
        before = self._risks.count_cancellations(session)
        self._risks.loads[session] += [sign * part for part in self._risks.get_session_load(case)]
        return self._risks.count_cancellations(session) - before

    def _move_cases(self, moves: list[tuple[Case, int, int]]) -> bool:
        """Move all of these cases or, if one does not fit, none. Return whether they were moved."""
        spare = self._spare
        for case, old, _ in moves:
            spare.take(case, old, -1)
        for done, (case, _, new) in enumerate(moves):
            if spare.book_first_fit(case, [new]) is None:
                for moved, _, session in moves[:done]:
                    spare.take(moved, session, -1)
                for unmoved, session, _ in moves:
                    spare.take(unmoved, session)
                return False
        for case, old, new in moves:
            self.movable[old].remove(case)
            self.movable[new].append(case)
        return True


def _list_sets(cases: Sequence[Case], most_cases: int) -> list[_Cases]:
    """Return the empty set, each surgeon's cases, and the other sets of up to `most_cases`."""
    by_surgeon = defaultdict(list)
    for case in cases:
        by_surgeon[case.surgeon].append(case)
    large = [tuple(own) for own in by_surgeon.values() if len(own) > most_cases]
    small = (subset for size in range(most_cases + 1) for subset in combinations(cases, size))
    return [*islice(small, MAX_SETS), *large]
