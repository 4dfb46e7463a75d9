"""Converts a problem to the flat arrays of the compiled search, and schedules to and from those arrays.

kernel.py explains the terms.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from theatreplan.optimizer.model.groups import Group, Grouping
from theatreplan.optimizer.model.objective import COUNT, DUE, MEASURES, ROOMS, WAITS, WARDS, Floats
from theatreplan.optimizer.model.resources import Stay, Uses
from theatreplan.optimizer.problem import Case, Schedule
from theatreplan.optimizer.search.kernel import (
    CANCELLED,
    FORBIDDEN,
    NONE,
    Candidates,
    SearchSpace,
    State,
    UseRows,
    count_all_risks,
)
from theatreplan.optimizer.search.levels import Levels
from theatreplan.optimizer.search.risks import build_risks
from theatreplan.optimizer.search.rows import (
    Indexes,
    Ints,
    compute_starts,
    count_row_uses,
    flatten_rows,
    sort_into_rows,
    sum_rows,
    to_ints,
)


class Subgroup(NamedTuple):
    """The cases of one group that are ready from the same day and add the same risk, the most urgent first."""

    group: Group
    queue: int
    """Subgroups with the same number differ only in their first day, so their cases can take each other's places."""
    days: tuple[int, ...]
    cases: list[Case]
    stay: tuple[Stay, bool]
    """Its stay, and whether the risk to its patients counts more."""


class SearchArrays:
    """A problem as the kernel sees it."""

    def __init__(self, grouping: Grouping) -> None:
        self.grouping = grouping
        self._queues, self.subgroups = _split_groups(grouping)
        self._subgroup_of = {case.id: index for index, own in enumerate(self.subgroups) for case in own.cases}
        self._stay_index = {stay: index for index, stay in enumerate(dict.fromkeys(s.stay for s in self.subgroups))}
        self._risks, self._pinned_loads = build_risks(
            grouping.problem,
            by_subgroup=[subgroup.cases[0] for subgroup in self.subgroups],
            by_stay=list({subgroup.stay: subgroup.cases[0] for subgroup in self.subgroups}.values()),
        )
        self._shape_index = {
            shape: index for index, shape in enumerate(dict.fromkeys(g.shape for g in grouping.groups))
        }
        session_uses, day_uses = self._list_session_uses(), self._list_day_uses()
        self.levels = Levels(
            grouping.table.resources, self._find_largest_uses(session_uses, day_uses), len(self._subgroup_of)
        )
        self.space = self._build_space(session_uses, day_uses)
        self.choices = len(self.space.candidates.subgroups)
        """The number of candidate bookings, each a subgroup and a session. The search's effort grows with it."""
        self._candidate_pairs = np.nonzero(self.space.candidates.allowed)

    def compute_typical_steps(self) -> Floats:
        """Return how much each measure changes in a typical small move."""
        levels = self.levels
        steps = np.array([_average_positive(-effects) / 3 for effects in self.space.case_effect.T])
        steps[COUNT] = 1
        if harm_unit := self.grouping.problem.harm_unit:
            steps[DUE] = 1 / harm_unit / 3  # a marginal patient's harm is 1
        for measure in (ROOMS, WARDS):
            steps[measure] = _average_positive(levels.step[levels.measure_of == measure])
        return steps

    def build_state(self, schedule: Schedule) -> State:
        """Return the schedule as the kernel's state, with every total counted from the start."""
        grouping, space = self.grouping, self.space
        session_total = len(space.session_day)
        unpinned = [case_id for case_id in schedule if case_id not in grouping.pinned]
        subgroups = to_ints(self._subgroup_of[case_id] for case_id in unpinned)
        sessions = to_ints(grouping.session_index[schedule[case_id]] for case_id in unpinned)
        subgroup_count = np.bincount(subgroups, minlength=len(self.subgroups)).astype(np.int32)
        session_count = np.bincount(sessions, minlength=session_total).astype(np.int32)

        most_slots = int(self.levels.max_load[:session_total].max(initial=0))
        positions = 1 + most_slots // int(space.subgroup_slots.min(initial=FORBIDDEN))
        bookings = np.full((session_total, positions), NONE, np.int32)
        bookings[np.arange(positions) < session_count[:, None]] = subgroups[sessions.argsort(kind="stable")]

        level = self.levels.first_level[:-1] + self._sum_loads(subgroups, sessions)
        # A subgroup with k bookings has its first k cases booked.
        booked_end = np.repeat(space.case_start[:-1] + subgroup_count, space.subgroup_size)
        measures = space.case_effect[np.arange(len(booked_end)) < booked_end].sum(axis=0)
        measures += np.bincount(space.measure_of, space.deviation[level], MEASURES)
        delay = space.subgroup_delay[subgroups, space.session_day[sessions]].sum()
        measures[DUE] += grouping.open_cost / (grouping.due_unit or 1) + delay
        measures[COUNT] -= len(grouping.pinned)
        totals = self._sum_risks(subgroups, sessions)
        measures[DUE] += space.risks.price * totals[:, CANCELLED].sum()
        changed = np.zeros(len(totals), np.int32)
        return State(
            bookings, session_count, subgroup_count, level, measures, measures.copy(), totals, totals.copy(), changed
        )

    def has_room(self, subgroups: Indexes, sessions: Indexes) -> bool:
        """Return whether these bookings overload no resource, apart from those that only steer the search."""
        loads = self._sum_loads(subgroups, sessions).tolist()
        resources = self.grouping.table.resources
        return all(load <= own.free or own.advisory for load, own in zip(loads, resources, strict=True) if load)

    def _sum_loads(self, subgroups: Indexes, sessions: Indexes) -> Ints:
        """Return each resource's load under these bookings."""
        loads = np.zeros(len(self.levels.width), np.int32)
        np.add.at(loads, sessions, self.space.subgroup_slots[subgroups])
        for uses, rows in self._find_rows(subgroups, sessions):
            np.add.at(loads, uses.resource, uses.amount * count_row_uses(uses.start, rows))
        return loads

    def _sum_risks(self, subgroups: Indexes, sessions: Indexes) -> Floats:
        """Return each risk's totals under these bookings."""
        space, risks = self.space, self._risks
        totals = np.column_stack([self._pinned_loads, np.zeros(len(self._pinned_loads))])
        if risks.price:
            loads = totals[:, :CANCELLED]
            np.add.at(loads, sessions, risks.subgroup_load[subgroups])
            rows = space.subgroup_stay[subgroups] * space.days + space.session_day[sessions]
            np.add.at(loads, risks.stay_risk, risks.stay_load * count_row_uses(risks.stay_start, rows)[:, None])
            count_all_risks(space, totals)
        return totals

    def read_schedule(self, bookings: Ints) -> Schedule:
        """Return the schedule of named cases that a state's bookings stand for."""
        sessions, positions = np.nonzero(bookings != NONE)
        return self.name_cases(bookings[sessions, positions], sessions)

    def name_cases(self, subgroups: Indexes, sessions: Indexes) -> Schedule:
        """Return the schedule that gives these bookings to named cases."""
        queues = (self.subgroups[index].queue for index in subgroups.tolist())
        return self.grouping.fill_places(zip(queues, sessions.tolist(), strict=True), self._queues)

    def drop_costly_candidates(self, goal_price: Floats, load_price: Floats, max_cost: float) -> SearchSpace:
        """Return the space without the bookings that cost more than `max_cost` at these prices.

        A booking is priced for its subgroup's most urgent case. A secured subgroup keeps all of its candidates.
        """
        space = self.space
        subgroups, sessions = self._candidate_pairs
        cost = (space.case_effect[space.case_start[:-1]] @ goal_price)[subgroups]
        cost += goal_price[DUE] * space.subgroup_delay[subgroups, space.session_day[sessions]]
        cost += space.subgroup_slots[subgroups] * load_price[sessions]
        for uses, rows in self._find_rows(subgroups, sessions):
            cost += sum_rows(uses.start, uses.amount * load_price[uses.resource])[rows]
        allowed = np.zeros_like(space.candidates.allowed)
        allowed[subgroups, sessions] = (cost <= max_cost) | space.subgroup_secured[subgroups]
        return space._replace(candidates=_build_candidates(allowed, space.session_day, space.subgroup_stay, space.days))

    def _find_rows(self, subgroups: Indexes, sessions: Indexes) -> Iterator[tuple[UseRows, Indexes]]:
        """Yield each table of uses, with the row of each of these bookings in it."""
        space = self.space
        yield space.day_uses, space.subgroup_stay[subgroups] * space.days + space.session_day[sessions]
        if len(space.session_uses.resource):
            yield space.session_uses, space.subgroup_shape[subgroups] * len(space.session_day) + sessions

    def _build_space(self, session_uses: UseRows, day_uses: UseRows) -> SearchSpace:
        grouping = self.grouping
        days = grouping.problem.days
        due_unit = grouping.due_unit or 1
        groups = [subgroup.group for subgroup in self.subgroups]
        cases = [case for subgroup in self.subgroups for case in subgroup.cases]
        case_effect = np.zeros((len(cases), MEASURES))
        case_effect[:, DUE] = [-case.worth / due_unit for case in cases]
        case_effect[:, COUNT] = -1
        case_effect[:, WAITS] = [-max(0, case.waited_days or 0) for case in cases]
        session_day = to_ints(session.day for session in grouping.problem.sessions)
        subgroup_stay = to_ints(self._stay_index[subgroup.stay] for subgroup in self.subgroups)
        return SearchSpace(
            days=days,
            session_day=session_day,
            subgroup_size=to_ints(len(subgroup.cases) for subgroup in self.subgroups),
            subgroup_secured=np.array([group.secured for group in groups], np.bool_),
            subgroup_slots=to_ints(group.shape.slots for group in groups),
            subgroup_shape=to_ints(self._shape_index[group.shape] for group in groups),
            subgroup_stay=subgroup_stay,
            subgroup_delay=np.array([group.delay for group in groups]).reshape(-1, days) / due_unit,
            case_start=compute_starts(len(subgroup.cases) for subgroup in self.subgroups),
            case_effect=case_effect,
            session_uses=session_uses,
            day_uses=day_uses,
            measure_of=self.levels.measure_of,
            deviation=self.levels.deviation,
            overload=self.levels.overload,
            risks=self._risks,
            candidates=_build_candidates(self._find_allowed(), session_day, subgroup_stay, days),
        )

    def _find_allowed(self) -> NDArray[np.bool_]:
        """Return, by subgroup and session, whether the booking is possible."""
        allowed = np.zeros((len(self.subgroups), len(self.grouping.problem.sessions)), np.bool_)
        for index, subgroup in enumerate(self.subgroups):
            sessions_on = self.grouping.sessions_for(subgroup.group.shape)
            allowed[index, [session for day in subgroup.days for session in sessions_on[day]]] = True
        return allowed

    def _list_day_uses(self) -> UseRows:
        days = self.grouping.problem.days
        choices = {(subgroup.stay, day) for subgroup in self.subgroups for day in subgroup.days}
        list_uses = self.grouping.table.list_day_uses
        rows = {self._stay_index[stay] * days + day: list_uses(stay[0], day) for stay, day in choices}
        return _flatten_uses(rows, len(self._stay_index) * days)

    def _list_session_uses(self) -> UseRows:
        grouping = self.grouping
        session_total = len(grouping.problem.sessions)
        rows = {}
        for shape, index in self._shape_index.items():
            for session in chain.from_iterable(grouping.sessions_for(shape).values()):
                if other_uses := grouping.table.list_session_uses(shape, session)[1:]:
                    rows[index * session_total + session] = other_uses
        return _flatten_uses(rows, len(self._shape_index) * session_total if rows else 0)

    def _find_largest_uses(self, *tables: UseRows) -> Ints:
        """Return the most that one case takes of each resource, and at least 1."""
        largest = np.ones(len(self.grouping.table.resources), np.int32)
        largest[: len(self.grouping.problem.sessions)] = max((shape.slots for shape in self._shape_index), default=1)
        for uses in tables:
            np.maximum.at(largest, uses.resource, uses.amount)
        return largest


def _split_groups(grouping: Grouping) -> tuple[list[dict[Case, int]], list[Subgroup]]:
    """Split each group into queues of cases that add the same risk, and each queue by the first day.

    The model's groups ignore the risk, because its linear relaxation would be far slower with more of them.
    """
    weighs_risk = grouping.problem.weighs_cancellations
    queues: list[dict[Case, int]] = []
    subgroups = []
    for group in grouping.groups:
        by_risk: dict[tuple[bool, float, float], dict[Case, int]] = defaultdict(dict)
        for case, first_day in group.cases.items():
            risk = case.is_sheltered, case.expected_minutes + case.extra_minutes, case.minutes_sd
            by_risk[risk if weighs_risk else (False, 0, 0)][case] = first_day
        for (is_sheltered, _, _), queue in by_risk.items():
            by_first_day = defaultdict(list)
            for case, first_day in queue.items():
                by_first_day[first_day].append(case)
            for first_day, cases in by_first_day.items():
                days = group.days[group.days.index(first_day) :]
                subgroups.append(Subgroup(group, len(queues), days, cases, (group.stay, is_sheltered)))
            queues.append(queue)
    return queues, subgroups


def _flatten_uses(rows: Mapping[int, Uses], row_count: int) -> UseRows:
    starts, fields = flatten_rows(rows, row_count, 2)
    return UseRows(starts, *fields.astype(np.int32))


def _build_candidates(allowed: NDArray[np.bool_], session_day: Ints, subgroup_stay: Ints, days: int) -> Candidates:
    """List the allowed bookings by session, by subgroup and day, and by stay and day."""
    subgroups, sessions = np.nonzero(allowed)
    subgroups_start, by_session = sort_into_rows(sessions, subgroups, len(session_day))

    subgroup_day_rows = subgroups * days + session_day[sessions]
    sessions_start, by_subgroup = sort_into_rows(subgroup_day_rows, sessions, len(subgroup_stay) * days)

    open_subgroups, open_days = np.divmod(np.unique(subgroup_day_rows), days)
    stay_day_rows = subgroup_stay[open_subgroups] * days + open_days
    stay_count = int(subgroup_stay.max(initial=0)) + 1
    same_stay_start, by_stay = sort_into_rows(stay_day_rows, open_subgroups, stay_count * days)
    return Candidates(allowed, subgroups_start, by_session, sessions_start, by_subgroup, same_stay_start, by_stay)


def _average_positive(values: Floats) -> float:
    """Return the mean of the positive values, or 1 if all are 0."""
    return float(values[values > 0].mean()) if values.any() else 1.0
