"""Finding room for one more case, by moving the cases already placed among the sessions that each may take.

Most requests are settled at once: there is free room, or plainly none. The rest go to HiGHS, as a small integer
program of just the cases that are in the way.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cache

import highspy

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.highs import CUT_ROUNDS, incumbent, run, silent
from theatreplan.optimizer.model.spare_capacity import ResourceKey, SpareCapacity
from theatreplan.optimizer.problem import Case, Problem

NODES = 200
"""Of branch and bound, for one request. Effort is not counted in seconds, so that the result is repeatable."""


class UndecidedError(Exception):
    """The effort or the time ran out before a place was found or ruled out."""


class Packing:
    """A valid placement of some cases beside the pinned ones. Cases are known by id, and sessions by index."""

    def __init__(self, problem: Problem, clock: Deadline) -> None:
        """Start from the places that the problem has secured already."""
        self.problem, self._clock = problem, clock
        self.session_of: dict[str, int] = {}
        self.allowed: dict[str, list[int]] = {}
        """The sessions to which each placed case may be moved."""
        self.undecided: set[str] = set()
        """The cases of which a request was refused without a proof."""
        self._empty, self._spare = SpareCapacity(problem, {}), SpareCapacity(problem, {})
        self._uses = cache(lambda case_id, session: self._empty.uses(problem.case[case_id], session))
        self._users: dict[ResourceKey, set[str]] = defaultdict(set)
        self._certain: dict[str, Counter[ResourceKey]] = defaultdict(Counter)
        self._certain_total: Counter[ResourceKey] = Counter()
        """What the placed cases use whichever of their sessions they take: each, and all together."""
        self._clashes: list[dict[str, int]] = []
        """Sets of bookings that were found not to go together."""
        for case in problem.cases:
            if case.secured:
                self._put(case.id, self._empty.grouping.session_index[case.secured.session])
                self._allow(case.id, self.choices(case))

    def choices(self, case: Case) -> list[int]:
        """Return the sessions that could take the case beside the pinned ones alone, in date order."""
        empty, last_day = self._empty, self._empty.grouping.last_day(case)
        return [at for at in empty.open_to(case) if self.problem.sessions[at].day <= last_day and empty.fits(case, at)]

    def place(self, case: Case, sessions: list[int]) -> bool:
        """Put the case into one of these sessions, and hold it to them from now on. If it cannot be, change nothing."""
        before = self.session_of.get(case.id)
        if before not in sessions:
            self._remove(case.id)
            try:
                moves = self._find_moves(case, [at for at in sessions if self._could_fit(case.id, at)])
            except UndecidedError:
                self.undecided.add(case.id)
                moves = None
            if moves is None:
                if before is not None:
                    self._put(case.id, before)
                return False
            for case_id, session in moves.items():
                self._remove(case_id)
                self._put(case_id, session)
        self._allow(case.id, sessions)
        return True

    def _put(self, case_id: str, session: int) -> None:
        self.session_of[case_id] = session
        self._spare.take(self.problem.case[case_id], session)
        for resource in self._uses(case_id, session):
            self._users[resource].add(case_id)

    def _remove(self, case_id: str) -> None:
        if (session := self.session_of.pop(case_id, None)) is not None:
            self._spare.take(self.problem.case[case_id], session, -1)
            for resource in self._uses(case_id, session):
                self._users[resource].discard(case_id)

    def _allow(self, case_id: str, sessions: list[int]) -> None:
        self.allowed[case_id] = sessions
        certain = Counter(self._uses(case_id, sessions[0]))
        for session in sessions[1:]:
            if not (certain := certain & Counter(self._uses(case_id, session))):
                break
        self._certain_total.subtract(self._certain[case_id])
        self._certain_total.update(certain)
        self._certain[case_id] = certain

    def _could_fit(self, case_id: str, session: int) -> bool:
        """Return whether the case fits beside what the others are certain to use."""
        own = self._certain[case_id]
        return all(
            use - own[resource] <= self._empty.left(resource) - self._certain_total[resource]
            for resource, use in self._uses(case_id, session).items()
        )

    def _find_moves(self, case: Case, sessions: list[int]) -> dict[str, int] | None:
        """Return new sessions for the case and for those that must make room; None if there is no way."""
        for session in sessions:
            if self._spare.fits(case, session):
                return {case.id: session}
        if self._slots_within_reach(sessions) < self._empty.grouping.shape_of(case).slots:
            return None
        short = (
            resource
            for session in sessions
            for resource, use in self._uses(case.id, session).items()
            if use > self._spare.left(resource)
        )
        movable, in_the_way = {case.id: sessions}, self._users_of(short)
        for _ in range(CUT_ROUNDS):
            movable |= {other: self.allowed[other] for other in sorted(in_the_way) if other not in movable}
            if (solution := self._solve(movable)) is None:
                return None
            moves, overloaded = solution
            if not (in_the_way := self._users_of(overloaded) or self._find_clashes(moves)):
                return moves
        raise UndecidedError

    def _slots_within_reach(self, sessions: list[int]) -> int:
        """Return the free slots of these sessions, and of all those to which a chain of moves could shift work."""
        reached, unvisited = set(sessions), list(sessions)
        while unvisited:
            for case_id in self._users["session", unvisited.pop()]:
                unvisited += (at for at in self.allowed[case_id] if at not in reached)
                reached.update(self.allowed[case_id])
        return sum(self._spare.slots[at] for at in reached)

    def _users_of(self, resources: Iterable[ResourceKey]) -> set[str]:
        return {case_id for resource in resources for case_id in self._users[resource]}

    def _find_clashes(self, moves: dict[str, int]) -> set[str]:
        """Remember the clashes that these moves would cause, and return the cases in them."""
        grouping, sessions = self._empty.grouping, self.problem.sessions
        schedule = {case_id: sessions[at].id for case_id, at in (self.session_of | moves).items()}
        found = [
            {case.id: grouping.session_index[session.id] for case, session in clash}
            for clash in grouping.clashes.of(schedule)
        ]
        self._clashes += found
        return {case_id for clash in found for case_id in clash}

    def _solve(self, movable: dict[str, list[int]]) -> tuple[dict[str, int], list[ResourceKey]] | None:
        """Place the movable cases, taking as little as possible from the others. Also return where it takes some.

        None means that they do not fit even if all the others were out of the way.
        """
        if not self._clock.left:
            raise UndecidedError
        bookings = [(case_id, session) for case_id, sessions in movable.items() for session in sessions]
        column = {booking: at for at, booking in enumerate(bookings)}
        highs = silent()
        highs.setOptionValue("mip_max_nodes", NODES)
        highs.addBinaries(len(bookings))
        for case_id, sessions in movable.items():
            highs.addRow(1, 1, len(sessions), [column[case_id, at] for at in sessions], [1] * len(sessions))
        for clash in self._clashes:
            if all(booking in column for booking in clash.items()):
                highs.addRow(0, len(clash) - 1, len(clash), [column[it] for it in clash.items()], [1] * len(clash))
        taken = self._add_capacities(highs, bookings)
        run(highs, self._clock)
        if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return None
        if (values := incumbent(highs)) is None:
            raise UndecidedError
        moves = dict(booking for booking, at in column.items() if values[at] > 0.5)
        return moves, [resource for resource, at in taken.items() if values[at] > 0.5]

    def _add_capacities(self, highs: highspy.Highs, bookings: list[tuple[str, int]]) -> dict[ResourceKey, int]:
        """Add a row for each resource. Return, by resource, the column of what is taken from the cases that stay."""
        terms: dict[ResourceKey, dict[int, int]] = defaultdict(dict)
        for at, booking in enumerate(bookings):
            for resource, use in self._uses(*booking).items():
                terms[resource][at] = use
        movable, taken = {case_id for case_id, _ in bookings}, {}
        for resource, uses in terms.items():
            staying = self._users[resource] - movable
            held = sum(self._uses(other, self.session_of[other])[resource] for other in staying)
            if yielded := held - sum(self._certain[other][resource] for other in staying):
                taken[resource] = highs.addVariable(ub=yielded, obj=1).index
                uses[taken[resource]] = -1
            highs.addRow(-highspy.kHighsInf, self._empty.left(resource) - held, len(uses), [*uses], [*uses.values()])
        return taken
