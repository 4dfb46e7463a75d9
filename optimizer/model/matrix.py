"""The goal program as the numbers that HiGHS takes, written down directly.

`goal_program.py` is the statement to read. Building and walking its Pyomo expressions takes longer than
solving them, so this file gives the same rows and columns without, and a test holds the two equal.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from theatreplan.optimizer.model.groups import Grouping, Terms
from theatreplan.optimizer.model.objective import SENSE, Floats, Objective
from theatreplan.optimizer.model.resources import Resource, Shape
from theatreplan.optimizer.problem import GOALS

Key = TypeVar("Key")


@dataclass(frozen=True)
class Matrix:
    """Minimise cost·x, with row_lower ≤ rows·x ≤ row_upper and lower ≤ x ≤ upper. The rows are compressed."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: NDArray[np.bool_]
    row_lower: Floats
    row_upper: Floats
    starts: NDArray[np.int32]
    columns: NDArray[np.int32]
    values: Floats


@dataclass(frozen=True)
class Compiled:
    """A goal program's matrix, and where its parts are."""

    grouping: Grouping
    matrix: Matrix
    operated: Mapping[tuple[int, int], int]
    """The column of each group and day."""
    seated: Mapping[tuple[Shape, int], int]
    """The column of each shape and session."""
    value: Sequence[int]
    shortfall: Sequence[int]
    target: Sequence[int]
    """Each goal's two columns, and its row."""
    balances: Sequence[int | None]
    """The row that adds up each resource's load; None where nothing can go."""
    advisory: Sequence[int]
    """The columns of the loads whose upper limit only steers the search."""


def compile_directly(grouping: Grouping) -> Compiled:
    return _Writer(grouping).compiled()


class _Writer:
    """Each method has the name of the one in `GoalProgram` whose rows it writes."""

    def __init__(self, grouping: Grouping) -> None:
        self.grouping = grouping
        self.upper: list[float] = []
        self.integer: list[bool] = []
        self.sides: list[tuple[float, float]] = []
        self.starts = [0]
        self.columns: list[int] = []
        self.values: list[float] = []
        self.balances: list[int | None] = []

    def compiled(self) -> Compiled:
        grouping = self.grouping
        shortfall = list(self.variables(dict.fromkeys(GOALS, inf), integer=False).values())
        operated, seated = self.assignment()
        self.protected_first(operated)
        slots = self.loads(grouping.sessions, grouping.session_terms(seated))
        beds = self.loads(grouping.unit_days, grouping.bed_terms(operated))
        limited = self.loads(grouping.limits.resources, grouping.limit_terms(seated))
        advisory = [column for at, column in limited.items() if grouping.limits.resources[at].advisory]
        named = self.earliest_date(operated)
        due, rooms, wards, count = value = list(self.variables(dict.fromkeys(GOALS, inf), integer=False).values())
        terms = [(column, worth) for (_, _, worth), column in named.items()]
        terms += [(column, -grouping.groups[group].delay[day]) for (group, day), column in operated.items()]
        self.define(due, terms, grouping.open_cost, grouping.due_unit)
        self.level(rooms, grouping.sessions, slots)
        self.level(wards, grouping.unit_days, beds)
        self.define(count, [(column, -1) for column in operated.values()], len(grouping.pinned), 1)

        aim = Objective.weighted(grouping.problem, grouping.problem.weights)
        target = [
            self.row([(value[at], SENSE[goal]), (shortfall[at], -1)], -inf, aim.target[at])
            for at, goal in enumerate(GOALS)
        ]
        cost, lower = np.zeros((2, len(self.upper)))
        cost[shortfall], lower[value] = aim.penalty[: len(GOALS)], -inf
        row_lower, row_upper = np.array(self.sides, dtype=float).T.copy()
        matrix = Matrix(
            *(cost, lower, np.array(self.upper, dtype=float), np.array(self.integer), row_lower, row_upper),
            *(np.array(self.starts, np.int32), np.array(self.columns, np.int32), np.array(self.values, dtype=float)),
        )
        return Compiled(grouping, matrix, operated, seated, value, shortfall, target, self.balances, advisory)

    def assignment(self) -> tuple[dict[tuple[int, int], int], dict[tuple[Shape, int], int]]:
        grouping = self.grouping
        operated, seated = self.variables(grouping.most_operated()), self.variables(grouping.most_seated())
        for (shape, day), groups in grouping.by_shape.items():
            terms = [(operated[group, day], 1) for group in groups]
            self.row(terms + [(seated[shape, session], -1) for session in grouping.sessions_for(shape)[day]], 0, 0)
        return operated, seated

    def protected_first(self, operated: Mapping[tuple[int, int], int]) -> None:
        for index, group in enumerate(self.grouping.groups):
            if group.secured:
                self.row([(operated[index, day], 1) for day in group.days], len(group.cases), len(group.cases))

    def earliest_date(self, operated: Mapping[tuple[int, int], int]) -> dict[tuple[int, int, float], int]:
        named = self.variables(self.grouping.most_named(), integer=False)
        by_group = defaultdict(list)
        for (index, day, _), column in named.items():
            by_group[index].append((day, column))
        for index, members in by_group.items():
            days = self.grouping.groups[index].days
            for first in sorted({day for day, _ in members}):
                terms = [(column, 1) for day, column in members if day >= first]
                terms += [(operated[index, day], -1) for day in days if day >= first]
                self.row(terms, 0 if first == days[0] else -inf, 0)
        return named

    def loads(self, resources: Sequence[Resource], terms: Terms[int]) -> dict[int, int]:
        loads = self.variables({at: resources[at].free for at in sorted(terms)})
        rows = {at: self.row([*terms[at], (load, -1)], 0, 0) for at, load in loads.items()}
        self.balances += [rows.get(at) for at in range(len(resources))]
        return loads

    def level(self, value: int, resources: Sequence[Resource], loads: Mapping[int, int]) -> None:
        measured = [at for at, resource in enumerate(resources) if resource.step]
        deviation = self.variables({at: inf for at in measured if at in loads}, integer=False)
        for at, column in deviation.items():
            for height, slope in resources[at].deviation_lines():
                self.row([(loads[at], slope), (column, -1)], -inf, -height)
        untouched = sum(resources[at].deviation(0) for at in measured if at not in loads)
        self.define(value, [(column, -1) for column in deviation.values()], untouched, len(measured))

    def define(self, value: int, terms: Iterable[tuple[int, float]], constant: float, divisor: float) -> None:
        if divisor:
            self.row([(value, divisor), *terms], constant, constant)
        else:
            self.row([(value, 1)], 0, 0)

    def variables(self, limits: Mapping[Key, float], *, integer: bool = True) -> dict[Key, int]:
        first = len(self.upper)
        self.upper += limits.values()
        self.integer += [integer] * len(limits)
        return dict(zip(limits, range(first, len(self.upper)), strict=True))

    def row(self, terms: Iterable[tuple[int, float]], lower: float, upper: float) -> int:
        for column, value in terms:
            if value:
                self.columns.append(column)
                self.values.append(value)
        self.starts.append(len(self.columns))
        self.sides.append((lower, upper))
        return len(self.sides) - 1
