"""Groups as flat arrays for the compiled search, and schedules into and out of that form."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from theatreplan.optimizer.model.groups import Grouping
from theatreplan.optimizer.model.objective import COUNT, DUE, ROOMS, WAITS, WARDS, Floats
from theatreplan.optimizer.model.resources import Shape
from theatreplan.optimizer.problem import Case, Schedule
from theatreplan.optimizer.search.kernel import NONE, WALL, Ints, Menu, Space, State


class Levels:
    """Every load of every resource, laid end to end. The sessions come first, then the unit-days, then the limits."""

    def __init__(self, grouping: Grouping) -> None:
        kinds = grouping.sessions, grouping.unit_days, grouping.limits.resources
        resources = list(chain(*kinds))
        is_bed = np.repeat([False, True, False], list(map(len, kinds)))
        free = np.array([resource.free for resource in resources], dtype=int)
        free = np.where(is_bed, np.minimum(free, sum(len(group.cases) for group in grouping.groups)), free)
        # Divided like this, the deviations add up to their mean.
        measured = np.where(is_bed, grouping.levelled or 1, len(grouping.sessions) or 1)
        excess = np.array([resource.excess for resource in resources]) / measured
        self.step = np.array([resource.step for resource in resources]) / measured
        self.measure = np.where(is_bed, WARDS, ROOMS).astype(np.int32)
        self.width = _ints(resource.width for resource in resources)
        self.top = free + np.where(is_bed, 1, 2) * self.width
        """The load that the search may reach on its way from one valid schedule to another."""

        widest = max((group.shape.slots for group in grouping.groups), default=1)
        advisory = np.array([resource.advisory for resource in resources], dtype=bool)
        # A move is tried out before it is refused.
        counts = self.top + 1 + 2 * np.where(is_bed, 1, np.where(advisory, free, widest))
        self.ground = _offsets(counts)
        """The level of each resource when nothing is booked, and then the number of levels."""
        of = np.repeat(np.arange(len(resources)), counts)
        load = np.arange(len(of)) - self.ground[of]
        over, counts_over = excess[of] + self.step[of] * load, np.array([not it.may_exceed for it in resources])
        self.deviation = np.maximum(-over, over * counts_over[of])
        self.overload = np.where(load > self.top[of], WALL, np.maximum(0, load - free[of])).astype(np.int32)


class SearchArrays:
    """Each group's cases, by the first day on which they are ready."""

    def __init__(self, grouping: Grouping) -> None:
        self.grouping = grouping
        self.levels = Levels(grouping)
        members: dict[tuple[int, int], list[Case]] = defaultdict(list)
        for index, group in enumerate(grouping.groups):
            for case in group.cases:
                members[index, group.first_day(case)].append(case)
        self._keys = list(members)
        self._cases = list(members.values())
        self._lot_of = {case.id: lot for lot, cases in enumerate(self._cases) for case in cases}
        self.space = self._space()
        self.choices = len(self.space.menu.lots)
        """The number of (lot, session) pairs: the size of the problem, as the search feels it."""
        self._pairs = np.nonzero(self.space.menu.allowed)

    def grain(self) -> Floats:
        """How much each measure changes in a typical small step."""
        space, levels = self.space, self.levels
        steps = (levels.step[levels.measure == measure] for measure in (ROOMS, WARDS))
        harm_unit = self.grouping.problem.harm_unit
        due = 1 / harm_unit if harm_unit else _typical(space.case_due)  # a marginal patient's harm is 1
        return np.array([due / 3, *map(_typical, steps), 1.0, _typical(space.case_wait) / 3])

    def state(self, schedule: Schedule) -> State:
        grouping, space, count = self.grouping, self.space, len(self.grouping.sessions)
        width = 1 + int(self.levels.top[:count].max(initial=0)) // int(space.lot_slots.min(initial=WALL))
        free = {case: session for case, session in schedule.items() if case not in grouping.pinned}
        lots, sessions = (
            _ints(map(self._lot_of.__getitem__, free)),
            _ints(map(grouping.session_index.__getitem__, free.values())),
        )
        days, booked = space.session_day[sessions], np.bincount(lots, minlength=len(space.lot_size)).astype(np.int32)
        seats, seated = np.full((count, width), NONE, np.int32), np.bincount(sessions, minlength=count).astype(np.int32)
        seats[np.arange(width) < seated[:, None]] = lots[sessions.argsort(kind="stable")]

        level = self.levels.ground[:-1].copy()
        np.add.at(level, sessions, space.lot_slots[lots])
        np.add.at(level, space.beds, _times(space.beds_from, space.lot_stay[lots] * space.days + days))
        if len(space.limits):
            np.add.at(
                level, space.limits, space.uses * _times(space.limits_from, space.lot_shape[lots] * count + sessions)
            )

        named = np.arange(len(space.case_due)) < np.repeat(space.case_from[:-1] + booked, space.lot_size)
        due = (
            grouping.open_cost / (grouping.due_unit or 1)
            - space.case_due[named].sum()
            + space.lot_delay[lots, days].sum()
        )
        waits = -space.case_wait[named].sum()
        deviation = space.deviation[level]
        measures = np.array([due, deviation[:count].sum(), deviation[count:].sum(), -len(schedule), waits])
        return State(seats, seated, booked, level, measures)

    def schedule(self, seats: Ints) -> Schedule:
        taken = np.argwhere(seats != NONE)
        return self.grouping.name((self._keys[seats[session, at]][0], int(session)) for session, at in taken)

    def within_reach(self, worth: Floats, load_price: Floats, most: float) -> Space:
        """Without the bookings that would cost more than this at these prices, even for their lot's first case."""
        space, (lots, sessions) = self.space, self._pairs
        days, first = space.session_day[sessions], space.case_from[lots]
        cost = worth[DUE] * (space.lot_delay[lots, days] - space.case_due[first]) - worth[COUNT]
        cost += space.lot_slots[lots] * load_price[sessions] - worth[WAITS] * space.case_wait[first]
        cost += _sums(space.beds_from, load_price[space.beds])[space.lot_stay[lots] * space.days + days]
        if len(space.limits):
            runs = space.lot_shape[lots] * len(space.session_day) + sessions
            cost += _sums(space.limits_from, space.uses * load_price[space.limits])[runs]
        allowed = np.zeros_like(space.menu.allowed)
        allowed[lots, sessions] = (cost <= most) | space.lot_secured[lots]
        return space._replace(menu=_menu(allowed, space.session_day, space.lot_stay, space.days))

    def _space(self) -> Space:
        grouping, days, count = self.grouping, self.grouping.problem.days, len(self.grouping.sessions)
        groups = [grouping.groups[index] for index, _ in self._keys]
        stays = {stay: index for index, stay in enumerate(dict.fromkeys(group.stay for group in groups))}
        allowed = np.zeros((len(groups), count), np.bool_)
        beds: dict[int, Sequence[int]] = {}
        for lot, (group, (_, first_day)) in enumerate(zip(groups, self._keys, strict=True)):
            sessions, open_days = grouping.sessions_for(group.shape), group.days[group.days.index(first_day) :]
            allowed[lot, [session for day in open_days for session in sessions[day]]] = True
            for day in open_days:
                if (run := stays[group.stay] * days + day) not in beds:
                    beds[run] = [count + at for at in grouping.beds_for(group.stay, day)]
        cases = list(chain.from_iterable(self._cases))
        session_day = _ints(session.day for session in grouping.problem.sessions)
        lot_stay = _ints(stays[group.stay] for group in groups)
        return Space(
            days,
            session_day,
            _ints(map(len, self._cases)),
            np.array([group.secured for group in groups], np.bool_),
            _ints(group.shape.slots for group in groups),
            lot_stay,
            np.array([group.delay for group in groups]).reshape(-1, days) / (grouping.due_unit or 1),
            _offsets(map(len, self._cases)),
            np.array([case.worth for case in cases], dtype=float) / (grouping.due_unit or 1),
            np.array([max(0, case.waited_days or 0) for case in cases], dtype=float),
            *_runs(beds, len(stays) * days),
            *self._limits([group.shape for group in groups]),
            self.levels.deviation,
            self.levels.overload,
            _menu(allowed, session_day, lot_stay, days),
        )

    def _limits(self, lot_shapes: list[Shape]) -> tuple[Ints, Ints, Ints, Ints]:
        grouping, count = self.grouping, len(self.grouping.sessions)
        shapes = {shape: index for index, shape in enumerate(dict.fromkeys(lot_shapes))}
        limits: dict[int, Sequence[int]] = {}
        uses: dict[int, Sequence[int]] = {}
        for shape, index in shapes.items() if grouping.limits.resources else ():
            for session in chain.from_iterable(grouping.sessions_for(shape).values()):
                found = grouping.limits.uses(shape, session)
                limits[index * count + session] = [count + len(grouping.unit_days) + at for at, _ in found]
                uses[index * count + session] = [use for _, use in found]
        runs = len(shapes) * count if limits else 0
        return _ints(shapes[shape] for shape in lot_shapes), *_runs(limits, runs), _runs(uses, runs)[1]


def _menu(allowed: NDArray[np.bool_], session_day: Ints, lot_stay: Ints, days: int) -> Menu:
    lots, sessions = np.nonzero(allowed)
    lot_days = lots * days + session_day[sessions]
    twins, twin_days = np.divmod(np.unique(lot_days), days)
    return Menu(
        allowed,
        *_sorted_runs(sessions, lots, len(session_day)),
        *_sorted_runs(lot_days, sessions, len(lot_stay) * days),
        *_sorted_runs(lot_stay[twins] * days + twin_days, twins, (int(lot_stay.max(initial=0)) + 1) * days),
    )


def _sorted_runs(keys: NDArray[np.integer], items: NDArray[np.intp], count: int) -> tuple[Ints, Ints]:
    offsets = np.append(0, np.bincount(keys, minlength=count).cumsum())
    return offsets.astype(np.int32), items[keys.argsort(kind="stable")].astype(np.int32)


def _times(offsets: Ints, chosen: NDArray[np.integer]) -> Ints:
    """For each item of some runs, how often its run is chosen."""
    return np.repeat(np.bincount(chosen, minlength=len(offsets) - 1), np.diff(offsets)).astype(np.int32)


def _sums(offsets: Ints, values: Floats) -> Floats:
    """Of each run."""
    return np.diff(np.append(0, values.cumsum())[offsets])


def _typical(values: Floats) -> float:
    return float(values[values > 0].mean()) if values.any() else 1.0


def _ints(values: Iterable[int]) -> Ints:
    return np.fromiter(values, np.int32)


def _offsets(lengths: Iterable[int]) -> Ints:
    return np.cumsum([0, *lengths], dtype=np.int32)


def _runs(lists: Mapping[int, Sequence[int]], count: int) -> tuple[Ints, Ints]:
    runs = [lists.get(index, ()) for index in range(count)]
    return _offsets(map(len, runs)), _ints(chain.from_iterable(runs))
