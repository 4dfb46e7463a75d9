"""The goal program as the matrix that HiGHS takes. This is the model that makes real schedules.

Read `goal_program.py` first: it states the same model in Pyomo, with the equations. Building Pyomo's
expressions takes longer than solving them, so this file writes the rows and columns directly.

Make every change to the model in both files. tests/optimizer/model/test_matrix.py compiles random
problems both ways, and fails if any row, column, bound or cost differs.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from theatreplan.optimizer.model.groups import Grouping
from theatreplan.optimizer.model.objective import ROOMS, SENSE, WARDS, Floats, Objective
from theatreplan.optimizer.model.resources import Shape
from theatreplan.optimizer.problem import GOALS

Key = TypeVar("Key")


@dataclass(frozen=True)
class Matrix:
    """A linear program: minimise cost·x, with row_lower ≤ rows·x ≤ row_upper and lower ≤ x ≤ upper.

    `starts`, `columns` and `values` hold the rows in compressed sparse row (CSR) form.
    """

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
class CompiledProgram:
    """A goal program's matrix, with the column of each variable and the rows that are read back."""

    grouping: Grouping
    matrix: Matrix
    operated: Mapping[tuple[int, int], int]
    """The column of each group and day."""
    seated: Mapping[tuple[Shape, int], int]
    """The column of each shape and session."""
    value: Sequence[int]
    """The column of each goal's value."""
    shortfall: Sequence[int]
    """The column of each goal's shortfall."""
    target: Sequence[int]
    """The row that holds each goal's target."""
    balances: Mapping[int, int]
    """The row that adds up the load of each resource that a case can use."""
    advisory: Sequence[int]
    """The columns of the loads whose upper limit only steers the search."""


def compile_directly(grouping: Grouping) -> CompiledProgram:
    """Return the goal program's matrix, without using Pyomo."""
    return _MatrixWriter(grouping).compile()


class _MatrixWriter:
    """Writes the rows and columns. A method does what the method of the same name in `GoalProgram` does."""

    def __init__(self, grouping: Grouping) -> None:
        self.grouping = grouping
        self.resources = grouping.table.resources
        self.upper: list[float] = []
        self.integer: list[bool] = []
        self.row_bounds: list[tuple[float, float]] = []
        self.starts = [0]
        self.columns: list[int] = []
        self.values: list[float] = []
        self.balances: dict[int, int] = {}

    def compile(self) -> CompiledProgram:
        """Write the whole program, in the order in which Pyomo numbers its rows and columns."""
        grouping = self.grouping
        shortfall = list(self.add_variables(dict.fromkeys(GOALS, inf), integer=False).values())
        operated, seated = self.assignment()
        self.protected_first(operated)
        loads = self.capacities(operated, seated)
        advisory = [column for resource, column in loads.items() if self.resources[resource].advisory]
        named = self.earliest_date(operated)
        due, rooms, wards, count = value = list(self.add_variables(dict.fromkeys(GOALS, inf), integer=False).values())
        terms = [(column, worth) for (_, _, worth), column in named.items()]
        terms += [(column, -grouping.groups[group].delay[day]) for (group, day), column in operated.items()]
        self.define_value(due, terms, grouping.open_cost, grouping.due_unit)
        self.define_mean_deviation(rooms, ROOMS, loads)
        self.define_mean_deviation(wards, WARDS, loads)
        self.define_value(count, [(column, -1) for column in operated.values()], len(grouping.pinned), 1)

        objective = Objective.from_weights(grouping.problem, grouping.problem.weights)
        target = [
            self.add_row([(value[measure], SENSE[goal]), (shortfall[measure], -1)], -inf, objective.target[measure])
            for measure, goal in enumerate(GOALS)
        ]
        cost, lower = np.zeros((2, len(self.upper)))
        cost[shortfall], lower[value] = objective.penalty[: len(GOALS)], -inf
        row_lower, row_upper = np.array(self.row_bounds, dtype=float).T.copy()
        matrix = Matrix(
            cost=cost,
            lower=lower,
            upper=np.array(self.upper, dtype=float),
            integer=np.array(self.integer),
            row_lower=row_lower,
            row_upper=row_upper,
            starts=np.array(self.starts, np.int32),
            columns=np.array(self.columns, np.int32),
            values=np.array(self.values, dtype=float),
        )
        return CompiledProgram(grouping, matrix, operated, seated, value, shortfall, target, self.balances, advisory)

    def assignment(self) -> tuple[dict[tuple[int, int], int], dict[tuple[Shape, int], int]]:
        grouping = self.grouping
        operated, seated = self.add_variables(grouping.operated_bounds()), self.add_variables(grouping.seated_bounds())
        for (shape, day), groups in grouping.by_shape.items():
            terms = [(operated[group, day], 1) for group in groups]
            self.add_row(terms + [(seated[shape, session], -1) for session in grouping.sessions_for(shape)[day]], 0, 0)
        return operated, seated

    def protected_first(self, operated: Mapping[tuple[int, int], int]) -> None:
        for index, group in enumerate(self.grouping.groups):
            if group.secured:
                self.add_row([(operated[index, day], 1) for day in group.days], len(group.cases), len(group.cases))

    def earliest_date(self, operated: Mapping[tuple[int, int], int]) -> dict[tuple[int, int, float], int]:
        named = self.add_variables(self.grouping.named_bounds(), integer=False)
        by_group = defaultdict(list)
        for (index, day, _), column in named.items():
            by_group[index].append((day, column))
        for index, members in by_group.items():
            days = self.grouping.groups[index].days
            for first in sorted({day for day, _ in members}):
                terms = [(column, 1) for day, column in members if day >= first]
                terms += [(operated[index, day], -1) for day in days if day >= first]
                self.add_row(terms, 0 if first == days[0] else -inf, 0)
        return named

    def capacities(
        self, operated: Mapping[tuple[int, int], int], seated: Mapping[tuple[Shape, int], int]
    ) -> dict[int, int]:
        terms = self.grouping.collect_terms(operated, seated)
        loads = self.add_variables({index: self.resources[index].free for index in terms})
        self.balances = {index: self.add_row([*terms[index], (load, -1)], 0, 0) for index, load in loads.items()}
        return loads

    def define_mean_deviation(self, value: int, measure: int, loads: Mapping[int, int]) -> None:
        resources = self.resources
        measured = self.grouping.table.list_measured(measure)
        deviation = self.add_variables({index: inf for index in measured if index in loads}, integer=False)
        for index, column in deviation.items():
            for intercept, slope in resources[index].deviation_lines():
                self.add_row([(loads[index], slope), (column, -1)], -inf, -intercept)
        fixed_deviation = sum(resources[index].deviation(0) for index in measured if index not in loads)
        self.define_value(value, [(column, -1) for column in deviation.values()], fixed_deviation, len(measured))

    def define_value(self, value: int, terms: Iterable[tuple[int, float]], constant: float, divisor: float) -> None:
        """Add the row: divisor × value + terms = constant. If the divisor is 0, the value is 0."""
        if divisor:
            self.add_row([(value, divisor), *terms], constant, constant)
        else:
            self.add_row([(value, 1)], 0, 0)

    def add_variables(self, limits: Mapping[Key, float], *, integer: bool = True) -> dict[Key, int]:
        """Add a column for each key, between 0 and its limit. Return the columns by key."""
        first = len(self.upper)
        self.upper += limits.values()
        self.integer += [integer] * len(limits)
        return dict(zip(limits, range(first, len(self.upper)), strict=True))

    def add_row(self, terms: Iterable[tuple[int, float]], lower: float, upper: float) -> int:
        """Add the row lower ≤ Σ coefficient × column ≤ upper, and return its index."""
        for column, value in terms:
            if value:
                self.columns.append(column)
                self.values.append(value)
        self.starts.append(len(self.columns))
        self.row_bounds.append((lower, upper))
        return len(self.row_bounds) - 1
