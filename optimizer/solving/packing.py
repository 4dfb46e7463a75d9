"""Find room for one more case, by moving the cases that are already placed to other places that they may take.

Most requests are answered at once: there is free room, or clearly none. The rest go to HiGHS, as a small integer
program of just the cases that are in the way.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import highspy

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.highs import CUT_ROUNDS, create_highs, read_solution, run_highs
from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, Schedule, Secured

MAX_NODES = 200
"""The nodes of branch and bound for one request. A limit in seconds would make the result unrepeatable."""
WASTED_COLUMNS = 200
"""Where protected patients far outnumber the places, nearly every request fails. So in each step, a specialty's failed
requests get only this many columns of integer programs for each of its sessions. After that, only free room counts."""
EXACT_RISK_COLUMNS = 40
"""A program of up to this size learns the limit on the risk one clash at a time. A larger one gets it as rows."""
_OPTIONS = {"mip_max_nodes": MAX_NODES, "mip_heuristic_run_feasibility_jump": False}
"""That heuristic would take most of the time of a small program."""


class UndecidedError(Exception):
    """The effort or the time ran out before a place was found or ruled out."""


class Place(NamedTuple):
    """Where a case may be put."""

    session: int
    """Its index."""
    ward: str


class Packing:
    """A valid placement of some cases beside the pinned ones. Cases are known by id.

    These cases may take reserved minutes, and beds that are held for emergencies.
    """

    def __init__(self, problem: Problem, deadline: Deadline) -> None:
        """Start from the places that the problem has secured already."""
        self.problem = problem
        self._deadline = deadline
        self.place_of: dict[str, Place] = {}
        self.allowed: dict[str, list[Place]] = {}
        """The places to which each placed case may be moved."""
        self.undecided: set[str] = set()
        """The cases for which a request was refused without a proof that it was impossible."""
        self._empty = SpareCapacity(problem, {})
        """What is free beside the pinned cases alone."""
        self._spare = SpareCapacity(problem, {})
        """What is free beside the pinned and the placed cases."""
        self._in_ward = cache(lambda case_id, ward: problem.case[case_id].in_ward(ward))
        self._uses = cache(self._find_uses)
        self._choices: dict[object, list[Place]] = {}
        """The result of `list_choices`, which many cases share."""
        self._users: dict[int, set[str]] = defaultdict(set)
        self._certain_use: dict[str, Counter[int]] = defaultdict(Counter)
        """What each placed case uses, whichever of its allowed places it takes."""
        self._total_certain_use: Counter[int] = Counter()
        self._clashes: list[dict[str, int]] = []
        """Sets of cases, each with its session, that were found not to go together."""
        self._columns_solved = 0
        self._columns_to_waste: Counter[str] = Counter()
        """By specialty."""
        for case in problem.cases:
            if case.secured:
                self._put(case.id, Place(self._empty.grouping.session_index[case.secured.session], case.bed_unit))
                self._allow(case.id, self.list_choices(case))

    @property
    def schedule(self) -> Schedule:
        """The placed cases, with the ids of their sessions."""
        return {case_id: self.problem.sessions[place.session].id for case_id, place in self.place_of.items()}

    def build_secured_problem(self, problem: Problem) -> Problem:
        """Return the problem with each placed case secured, in its ward and up to the last day that it is allowed.

        The goal program cannot book what is held. So a case that has to take some of that is pinned.
        """
        in_held_capacity = self._leave_held_capacity()
        schedule = self.schedule
        places = {
            case_id: Secured(session_id, max(map(self.day_of, self.allowed[case_id])))
            for case_id, session_id in schedule.items()
        }
        wards = {case_id: place.ward for case_id, place in self.place_of.items() if problem.case[case_id].wards}
        pins = {case_id: schedule[case_id] for case_id in in_held_capacity}
        return problem.with_wards(self._spare.wards | wards).with_secured_places(places).with_pins(pins)

    def start_step(self) -> None:
        """Give each specialty a new allowance for failed requests."""
        self._columns_to_waste.clear()
        for session in self.problem.sessions:
            self._columns_to_waste.update(dict.fromkeys(session.specialties, WASTED_COLUMNS))

    def list_choices(self, case: Case) -> list[Place]:
        """Return the places that could take the case beside the pinned ones alone, in date order."""
        last_day = self._empty.grouping.last_day(case)
        key = self._empty.fit_key(case), case.bed_unit, last_day
        if key not in self._choices:
            options = case.list_ward_options()
            self._choices[key] = [
                Place(session, option.bed_unit)
                for session in self._empty.list_open_sessions(case)
                for option in options
                if self.problem.sessions[session].day <= last_day and self._empty.fits(option, session, use_held=True)
            ]
        return self._choices[key]

    def day_of(self, place: Place) -> int:
        return self.problem.sessions[place.session].day

    def place(self, case: Case, places: list[Place]) -> bool:
        """Put the case into one of these places, and allow it no others from now on.

        Return whether that was possible. If it was not, nothing changes.
        """
        if self.place_of.get(case.id) not in places and not self._move_into(case, places):
            return False
        self._allow(case.id, places)
        return True

    def _leave_held_capacity(self) -> set[str]:
        """Move cases out of what is held, where another allowed place has ordinary room. Return those that stay."""

        def uses_held(case_id: str) -> bool:
            return any(self._spare.left[resource] < 0 for resource in self._uses(case_id, self.place_of[case_id]))

        for case_id, place in reversed(list(self.place_of.items())):
            if uses_held(case_id):
                self._remove(case_id)
                self._put(
                    case_id, next((other for other in self.allowed[case_id] if self._fits(case_id, other)), place)
                )
        return set(filter(uses_held, self.place_of))

    def _find_uses(self, case_id: str, place: Place) -> dict[int, int]:
        return dict(self._empty.list_uses(self._in_ward(case_id, place.ward), place.session))

    def _fits(self, case_id: str, place: Place, *, use_held: bool = False) -> bool:
        return self._spare.fits(self._in_ward(case_id, place.ward), place.session, use_held=use_held)

    def _move_into(self, case: Case, places: list[Place]) -> bool:
        """Move the case into one of these places, and others out of its way. Return whether that was possible."""
        old_place = self.place_of.get(case.id)
        self._remove(case.id)
        self._columns_solved = 0
        try:
            moves = self._find_moves(case, places)
        except UndecidedError:
            self.undecided.add(case.id)
            moves = None
        if moves is None:
            self._columns_to_waste[case.specialty] -= self._columns_solved
            if old_place is not None:
                self._put(case.id, old_place)
            return False
        for case_id, place in moves.items():
            self._remove(case_id)
            self._put(case_id, place)
        return True

    def _put(self, case_id: str, place: Place) -> None:
        self.place_of[case_id] = place
        self._spare.take(self._in_ward(case_id, place.ward), place.session)
        for resource in self._uses(case_id, place):
            self._users[resource].add(case_id)

    def _remove(self, case_id: str) -> None:
        if (place := self.place_of.pop(case_id, None)) is not None:
            self._spare.take(self._in_ward(case_id, place.ward), place.session, -1)
            for resource in self._uses(case_id, place):
                self._users[resource].discard(case_id)

    def _allow(self, case_id: str, places: list[Place]) -> None:
        """Record the places that the case may take, and what it uses in all of them."""
        if self.allowed.get(case_id) == places:
            return
        self.allowed[case_id] = places
        certain = self._uses(case_id, places[0])
        for place in reversed(places):  # the furthest places have the least in common
            uses = self._uses(case_id, place)
            certain = {resource: min(use, uses[resource]) for resource, use in certain.items() if resource in uses}
            if not certain:
                break
        self._total_certain_use.subtract(self._certain_use[case_id])
        self._total_certain_use.update(certain)
        self._certain_use[case_id] = Counter(certain)

    def _might_fit(self, case_id: str, place: Place) -> bool:
        """Return whether the case fits beside what the others are certain to use."""
        own = self._certain_use[case_id]
        return all(
            use - own[resource] <= self._empty.count_left(resource, use_held=True) - self._total_certain_use[resource]
            for resource, use in self._uses(case_id, place).items()
        )

    def _find_moves(self, case: Case, places: list[Place]) -> dict[str, Place] | None:
        """Return new places for the case and for those that must make room; None if there is no way."""
        for place in places:
            if self._fits(case.id, place, use_held=True):
                return {case.id: place}
        places = [place for place in places if self._might_fit(case.id, place)]
        reachable = self._find_reachable(places)
        free_slots = sum(self._spare.count_left(session, use_held=True) for session in reachable)
        if free_slots < self._empty.table.shape_of(case).slots:
            return None
        if self._columns_to_waste[case.specialty] <= 0:
            raise UndecidedError
        lacking = (
            resource
            for place in places
            for resource, use in self._uses(case.id, place).items()
            if use > self._spare.count_left(resource, use_held=True)
        )
        movable = {case.id: places}
        in_the_way = self._find_users(lacking)
        if self.problem.max_overrun is not None:  # a session can have the time, and still be too full
            in_the_way |= self._find_users(reachable)
        # Move only the cases that are in the way. If their moves disturb other cases, let those move too.
        for _ in range(CUT_ROUNDS):
            movable |= {other: self.allowed[other] for other in sorted(in_the_way) if other not in movable}
            if (solution := self._solve(movable)) is None:
                return None
            moves, overloaded = solution
            in_the_way = self._find_users(overloaded) or self._find_clashes(moves)
            if not in_the_way:
                return moves
        raise UndecidedError

    def _find_reachable(self, places: list[Place]) -> set[int]:
        """Return the sessions of these places, and all those to which a chain of moves could shift work."""
        reached = {place.session for place in places}
        unvisited = list(reached)
        while unvisited:
            for case_id in self._users[unvisited.pop()]:
                new = {place.session for place in self.allowed[case_id]} - reached
                unvisited += new
                reached |= new
        return reached

    def _find_users(self, resources: Iterable[int]) -> set[str]:
        return {case_id for resource in resources for case_id in self._users[resource]}

    def _find_clashes(self, moves: dict[str, Place]) -> set[str]:
        """Remember the clashes that these moves would cause, and return the cases in them."""
        grouping = self._empty.grouping
        placement = self.place_of | moves
        schedule = {case_id: self.problem.sessions[place.session].id for case_id, place in placement.items()}
        clashing: set[str] = set()
        for clash in grouping.clashes.find_clashes(schedule):
            bookings = {case.id: grouping.session_index[session.id] for case, session in clash}
            self._clashes.append(bookings)
            clashing.update(bookings)
        return clashing

    def _solve(self, movable: dict[str, list[Place]]) -> tuple[dict[str, Place], list[int]] | None:
        """Place the movable cases, taking as little as possible from the cases that stay.

        Return their places, and the resources of which some was taken. Return None if they do not fit even
        with all the other cases out of the way.
        """
        if not self._deadline.left:
            raise UndecidedError
        bookings = [(case_id, place) for case_id, places in movable.items() for place in places]
        column_of = {booking: column for column, booking in enumerate(bookings)}
        in_session = defaultdict(list)
        for (case_id, place), column in column_of.items():
            in_session[case_id, place.session].append(column)
        highs = create_highs()
        for option, value in _OPTIONS.items():
            highs.setOptionValue(option, value)
        self._columns_solved += len(bookings)
        highs.addBinaries(len(bookings))
        for case_id, places in movable.items():
            _limit_count(highs, [column_of[case_id, place] for place in places], 1, 1)
        for clash in self._clashes:
            if all(booking in in_session for booking in clash.items()):
                columns = [column for booking in clash.items() for column in in_session[booking]]
                _limit_count(highs, columns, 0, len(clash) - 1)
        taken_column = self._add_capacities(highs, bookings)
        is_exact = self.problem.max_overrun is None or len(bookings) <= EXACT_RISK_COLUMNS
        if not is_exact:
            self._add_risk_limits(highs, bookings)

        run_highs(highs, self._deadline)
        if is_exact and highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return None
        if (values := read_solution(highs)) is None:
            raise UndecidedError
        moves = dict(booking for booking, column in column_of.items() if values[column] > 0.5)
        overloaded = [resource for resource, column in taken_column.items() if values[column] > 0.5]
        return moves, overloaded

    def _add_capacities(self, highs: highspy.Highs, bookings: list[tuple[str, Place]]) -> dict[int, int]:
        """Add a row for each resource. Return, by resource, the column of what is taken from the cases that stay."""
        rows: dict[int, dict[int, int]] = defaultdict(dict)
        for column, booking in enumerate(bookings):
            for resource, use in self._uses(*booking).items():
                rows[resource][column] = use
        movable = {case_id for case_id, _ in bookings}
        taken_column = {}
        for resource, row in rows.items():
            staying = self._users[resource] - movable
            held = sum(self._uses(other, self.place_of[other])[resource] for other in staying)
            releasable = held - sum(self._certain_use[other][resource] for other in staying)
            if releasable:
                taken_column[resource] = highs.addVariable(ub=releasable, obj=1).index
                row[taken_column[resource]] = -1
            free = self._empty.count_left(resource, use_held=True) - held
            highs.addRow(-highspy.kHighsInf, free, len(row), list(row), list(row.values()))
        return taken_column

    def _add_risk_limits(self, highs: highspy.Highs, bookings: list[tuple[str, Place]]) -> None:
        """Add the model's linear limit on each session's risk. It is only nearly right, so it proves nothing."""
        table = self._empty.table
        rows: dict[int, dict[int, int]] = defaultdict(dict)
        for column, (case_id, place) in enumerate(bookings):
            for limit, use in table.list_uses(self.problem.case[case_id], place.session):
                if table.resources[limit].advisory:
                    rows[limit][column] = use
        for limit, row in rows.items():
            highs.addRow(0, table.resources[limit].free, len(row), list(row), list(row.values()))


def _limit_count(highs: highspy.Highs, columns: list[int], least: int, most: int) -> None:
    """Add a row that requires between `least` and `most` of these binary columns to be 1."""
    highs.addRow(least, most, len(columns), columns, [1] * len(columns))
