"""Converts a problem to the flat arrays of the compiled search, and schedules to and from those arrays.

kernel.py explains the terms, and how lists of lists are stored as rows.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from theatreplan.optimizer.model.groups import Group, Grouping
from theatreplan.optimizer.model.objective import COUNT, DUE, ROOMS, WAITS, WARDS, Floats
from theatreplan.optimizer.model.resources import Shape, Stay
from theatreplan.optimizer.problem import Case, Schedule
from theatreplan.optimizer.search.kernel import FORBIDDEN, NONE, Candidates, Ints, SearchSpace, State


class Levels:
    """Tables with an entry for every possible load of every resource: sessions, then unit-days, then limits."""

    def __init__(self, grouping: Grouping) -> None:
        kinds = grouping.sessions, grouping.unit_days, grouping.limits.resources
        resources = list(chain(*kinds))
        is_bed = np.repeat([False, True, False], list(map(len, kinds)))
        free = np.array([resource.free for resource in resources], dtype=int)
        case_count = sum(len(group.cases) for group in grouping.groups)
        free = np.where(is_bed, np.minimum(free, case_count), free)
        # Each deviation is divided by the number of its kind, so that they add up to their mean.
        divisor = np.where(is_bed, grouping.measured_unit_days or 1, len(grouping.sessions) or 1)
        excess = np.array([resource.excess for resource in resources]) / divisor

        self.step = np.array([resource.step for resource in resources]) / divisor
        """By resource: how much one more slot or bed changes its measure."""
        self.measure_of = np.where(is_bed, WARDS, ROOMS).astype(np.int32)
        self.width = _to_ints(resource.width for resource in resources)
        self.max_load = free + np.where(is_bed, 1, 2) * self.width
        """By resource: the load that the search may reach on its way from one valid schedule to another."""

        # A move is applied before it is refused, so the tables have room for two more cases above `max_load`.
        most_slots = max((group.shape.slots for group in grouping.groups), default=1)
        advisory = np.array([resource.advisory for resource in resources], dtype=bool)
        largest_use = np.where(is_bed, 1, np.where(advisory, free, most_slots))
        level_counts = self.max_load + 1 + 2 * largest_use
        self.first_level = _compute_starts(level_counts)
        """By resource: its level when nothing is booked. One more item holds the number of levels."""

        resource_of = np.repeat(np.arange(len(resources)), level_counts)
        load = np.arange(len(resource_of)) - self.first_level[resource_of]
        over_target = excess[resource_of] + self.step[resource_of] * load
        may_exceed = np.array([resource.may_exceed for resource in resources], dtype=bool)
        self.deviation = np.maximum(-over_target, np.where(may_exceed[resource_of], 0.0, over_target))
        overload = np.maximum(0, load - free[resource_of])
        self.overload = np.where(load > self.max_load[resource_of], FORBIDDEN, overload).astype(np.int32)


class SearchArrays:
    """A problem as the kernel sees it. Each group is split into subgroups, by the first day that a case is ready."""

    def __init__(self, grouping: Grouping) -> None:
        self.grouping = grouping
        self.levels = Levels(grouping)
        members: dict[tuple[int, int], list[Case]] = defaultdict(list)
        for index, group in enumerate(grouping.groups):
            for case in group.cases:
                members[index, group.first_day(case)].append(case)
        # These three lists are by subgroup.
        self._group_index = [index for index, _ in members]
        self._first_day = [day for _, day in members]
        self._cases = list(members.values())
        self._subgroup_of = {case.id: subgroup for subgroup, cases in enumerate(self._cases) for case in cases}
        self.space = self._build_space()
        self.choices = len(self.space.candidates.subgroups)
        """The number of candidate bookings, each a subgroup and a session. The search's effort grows with it."""
        self._candidate_pairs = np.nonzero(self.space.candidates.allowed)

    def compute_typical_steps(self) -> Floats:
        """Return how much each measure changes in a typical small move."""
        space, levels = self.space, self.levels
        harm_unit = self.grouping.problem.harm_unit
        due = 1 / harm_unit if harm_unit else _average_positive(space.case_due)  # a marginal patient's harm is 1
        rooms = _average_positive(levels.step[levels.measure_of == ROOMS])
        wards = _average_positive(levels.step[levels.measure_of == WARDS])
        return np.array([due / 3, rooms, wards, 1.0, _average_positive(space.case_wait) / 3])

    def build_state(self, schedule: Schedule) -> State:
        """Return the schedule as the kernel's state, with every total counted from the start."""
        grouping, space = self.grouping, self.space
        session_total = len(grouping.sessions)
        unpinned = [case_id for case_id in schedule if case_id not in grouping.pinned]
        subgroups = _to_ints(self._subgroup_of[case_id] for case_id in unpinned)
        sessions = _to_ints(grouping.session_index[schedule[case_id]] for case_id in unpinned)
        days = space.session_day[sessions]
        subgroup_count = np.bincount(subgroups, minlength=len(space.subgroup_size)).astype(np.int32)
        session_count = np.bincount(sessions, minlength=session_total).astype(np.int32)

        most_slots = int(self.levels.max_load[:session_total].max(initial=0))
        positions = 1 + most_slots // int(space.subgroup_slots.min(initial=FORBIDDEN))
        bookings = np.full((session_total, positions), NONE, np.int32)
        bookings[np.arange(positions) < session_count[:, None]] = subgroups[sessions.argsort(kind="stable")]
        level = self._count_levels(subgroups, sessions)

        # A subgroup with k bookings has its first k cases booked.
        booked_end = np.repeat(space.case_start[:-1] + subgroup_count, space.subgroup_size)
        is_booked = np.arange(len(space.case_due)) < booked_end
        open_cost = grouping.open_cost / (grouping.due_unit or 1)
        due = open_cost - space.case_due[is_booked].sum() + space.subgroup_delay[subgroups, days].sum()
        deviation = space.deviation[level]
        rooms = deviation[:session_total].sum()
        wards = deviation[session_total:].sum()
        measures = np.array([due, rooms, wards, -len(schedule), -space.case_wait[is_booked].sum()])
        return State(bookings, session_count, subgroup_count, level, measures)

    def read_schedule(self, bookings: Ints) -> Schedule:
        """Return the schedule of named cases that a state's bookings stand for."""
        return self.grouping.fill_places(
            (self._group_index[bookings[session, position]], int(session))
            for session, position in np.argwhere(bookings != NONE)
        )

    def drop_costly_candidates(self, goal_price: Floats, load_price: Floats, max_cost: float) -> SearchSpace:
        """Return the space without the bookings that cost more than `max_cost` at these prices.

        A booking is priced for its subgroup's most urgent case. A secured subgroup keeps all of its candidates.
        """
        space = self.space
        subgroups, sessions = self._candidate_pairs
        days = space.session_day[sessions]
        first_case = space.case_start[subgroups]
        due = space.subgroup_delay[subgroups, days] - space.case_due[first_case]
        cost = goal_price[DUE] * due - goal_price[COUNT]
        cost += space.subgroup_slots[subgroups] * load_price[sessions] - goal_price[WAITS] * space.case_wait[first_case]
        cost += _sum_rows(space.beds_start, load_price[space.beds])[self._find_bed_rows(subgroups, sessions)]
        if len(space.limits):
            limit_costs = _sum_rows(space.limits_start, space.limit_uses * load_price[space.limits])
            cost += limit_costs[self._find_limit_rows(subgroups, sessions)]
        allowed = np.zeros_like(space.candidates.allowed)
        allowed[subgroups, sessions] = (cost <= max_cost) | space.subgroup_secured[subgroups]
        return space._replace(candidates=_build_candidates(allowed, space.session_day, space.subgroup_stay, space.days))

    def _count_levels(self, subgroups: Ints, sessions: Ints) -> Ints:
        """Return the level of each resource under these bookings."""
        space = self.space
        level = self.levels.first_level[:-1].copy()
        np.add.at(level, sessions, space.subgroup_slots[subgroups])
        np.add.at(level, space.beds, _count_row_uses(space.beds_start, self._find_bed_rows(subgroups, sessions)))
        if len(space.limits):
            times_used = _count_row_uses(space.limits_start, self._find_limit_rows(subgroups, sessions))
            np.add.at(level, space.limits, space.limit_uses * times_used)
        return level

    def _find_bed_rows(self, subgroups: NDArray[np.integer], sessions: NDArray[np.integer]) -> Ints:
        """Return each booking's row in `space.beds`."""
        rows: Ints = self.space.subgroup_stay[subgroups] * self.space.days + self.space.session_day[sessions]
        return rows

    def _find_limit_rows(self, subgroups: NDArray[np.integer], sessions: NDArray[np.integer]) -> NDArray[np.integer]:
        """Return each booking's row in `space.limits`."""
        rows: NDArray[np.integer] = self.space.subgroup_shape[subgroups] * len(self.space.session_day) + sessions
        return rows

    def _build_space(self) -> SearchSpace:
        grouping = self.grouping
        days = grouping.problem.days
        due_unit = grouping.due_unit or 1
        groups = [grouping.groups[index] for index in self._group_index]
        cases = list(chain.from_iterable(self._cases))
        stay_index = {stay: index for index, stay in enumerate(dict.fromkeys(group.stay for group in groups))}
        shape_index = {shape: index for index, shape in enumerate(dict.fromkeys(group.shape for group in groups))}
        session_day = _to_ints(session.day for session in grouping.problem.sessions)
        subgroup_stay = _to_ints(stay_index[group.stay] for group in groups)
        beds_start, beds = self._list_beds(groups, stay_index)
        limits_start, limits, limit_uses = self._list_limits(shape_index)
        return SearchSpace(
            days=days,
            session_day=session_day,
            subgroup_size=_to_ints(map(len, self._cases)),
            subgroup_secured=np.array([group.secured for group in groups], np.bool_),
            subgroup_slots=_to_ints(group.shape.slots for group in groups),
            subgroup_stay=subgroup_stay,
            subgroup_delay=np.array([group.delay for group in groups]).reshape(-1, days) / due_unit,
            case_start=_compute_starts(map(len, self._cases)),
            case_due=np.array([case.worth for case in cases], dtype=float) / due_unit,
            case_wait=np.array([max(0, case.waited_days or 0) for case in cases], dtype=float),
            beds_start=beds_start,
            beds=beds,
            subgroup_shape=_to_ints(shape_index[group.shape] for group in groups),
            limits_start=limits_start,
            limits=limits,
            limit_uses=limit_uses,
            deviation=self.levels.deviation,
            overload=self.levels.overload,
            candidates=_build_candidates(self._find_allowed(groups), session_day, subgroup_stay, days),
        )

    def _list_open_days(self, subgroup: int, group: Group) -> tuple[int, ...]:
        return group.days[group.days.index(self._first_day[subgroup]) :]

    def _find_allowed(self, groups: list[Group]) -> NDArray[np.bool_]:
        """Return, by subgroup and session, whether the booking is possible. `groups` has each subgroup's group."""
        allowed = np.zeros((len(groups), len(self.grouping.sessions)), np.bool_)
        for subgroup, group in enumerate(groups):
            sessions_on = self.grouping.sessions_for(group.shape)
            sessions = [session for day in self._list_open_days(subgroup, group) for session in sessions_on[day]]
            allowed[subgroup, sessions] = True
        return allowed

    def _list_beds(self, groups: list[Group], stay_index: Mapping[Stay, int]) -> tuple[Ints, Ints]:
        """Return the space's `beds_start` and `beds`."""
        grouping = self.grouping
        days = grouping.problem.days
        first_bed = len(grouping.sessions)
        beds: dict[int, Sequence[int]] = {}
        for subgroup, group in enumerate(groups):
            for day in self._list_open_days(subgroup, group):
                if (row := stay_index[group.stay] * days + day) not in beds:
                    beds[row] = [first_bed + unit_day for unit_day in grouping.beds_for(group.stay, day)]
        return _flatten_rows(beds, len(stay_index) * days)

    def _list_limits(self, shape_index: Mapping[Shape, int]) -> tuple[Ints, Ints, Ints]:
        """Return the space's `limits_start`, `limits` and `limit_uses`."""
        grouping = self.grouping
        session_total = len(grouping.sessions)
        first_limit = session_total + len(grouping.unit_days)
        limits: dict[int, Sequence[int]] = {}
        amounts: dict[int, Sequence[int]] = {}
        if grouping.limits.resources:
            for shape, index in shape_index.items():
                for session in chain.from_iterable(grouping.sessions_for(shape).values()):
                    uses = grouping.limits.list_uses(shape, session)
                    row = index * session_total + session
                    limits[row] = [first_limit + limit for limit, _ in uses]
                    amounts[row] = [amount for _, amount in uses]
        row_count = len(shape_index) * session_total if limits else 0
        starts, flat_limits = _flatten_rows(limits, row_count)
        _, flat_amounts = _flatten_rows(amounts, row_count)
        return starts, flat_limits, flat_amounts


def _build_candidates(allowed: NDArray[np.bool_], session_day: Ints, subgroup_stay: Ints, days: int) -> Candidates:
    """List the allowed bookings by session, by subgroup and day, and by stay and day."""
    subgroups, sessions = np.nonzero(allowed)
    subgroups_start, by_session = _sort_into_rows(sessions, subgroups, len(session_day))

    subgroup_day_rows = subgroups * days + session_day[sessions]
    sessions_start, by_subgroup = _sort_into_rows(subgroup_day_rows, sessions, len(subgroup_stay) * days)

    open_subgroups, open_days = np.divmod(np.unique(subgroup_day_rows), days)
    stay_day_rows = subgroup_stay[open_subgroups] * days + open_days
    stay_count = int(subgroup_stay.max(initial=0)) + 1
    same_stay_start, by_stay = _sort_into_rows(stay_day_rows, open_subgroups, stay_count * days)
    return Candidates(allowed, subgroups_start, by_session, sessions_start, by_subgroup, same_stay_start, by_stay)


def _sort_into_rows(rows: NDArray[np.integer], items: NDArray[np.intp], row_count: int) -> tuple[Ints, Ints]:
    """Put each item into the row given for it. Return the rows' starts, and the items in row order."""
    starts = np.append(0, np.bincount(rows, minlength=row_count).cumsum())
    return starts.astype(np.int32), items[rows.argsort(kind="stable")].astype(np.int32)


def _flatten_rows(rows: Mapping[int, Sequence[int]], row_count: int) -> tuple[Ints, Ints]:
    """Return the rows' starts, and their items in row order. A missing row is empty."""
    ordered = [rows.get(index, ()) for index in range(row_count)]
    return _compute_starts(map(len, ordered)), _to_ints(chain.from_iterable(ordered))


def _count_row_uses(starts: Ints, chosen_rows: NDArray[np.integer]) -> Ints:
    """Return, for each item, how often its row is among the chosen rows."""
    return np.repeat(np.bincount(chosen_rows, minlength=len(starts) - 1), np.diff(starts)).astype(np.int32)


def _sum_rows(starts: Ints, values: Floats) -> Floats:
    return np.diff(np.append(0, values.cumsum())[starts])


def _compute_starts(lengths: Iterable[int]) -> Ints:
    """Return where each row of these lengths starts, and then where the last one ends."""
    return np.cumsum([0, *lengths], dtype=np.int32)


def _average_positive(values: Floats) -> float:
    """Return the mean of the positive values, or 1 if all are 0."""
    return float(values[values > 0].mean()) if values.any() else 1.0


def _to_ints(values: Iterable[int]) -> Ints:
    return np.fromiter(values, np.int32)
