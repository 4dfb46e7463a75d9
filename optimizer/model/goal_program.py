"""The goal program in Pyomo, written to be read. Numbers such as (4.20) are the paper's equations.

Only the tests, the benchmarks and `--model printed` run this file. Real schedules come from `matrix.py`,
which writes the same rows and columns directly, because that is faster.

Make every change to the model in both files. tests/optimizer/model/test_matrix.py compiles random
problems both ways, and fails if any row, column, bound or cost differs.

A session's load depends only on a case's shape, and a ward's load only on its stay and day. So the
paper's y[group, session] is split into `operated[group, day]` and `seated[shape, session]`. That allows
the same schedules with fewer variables.
"""

from collections import defaultdict
from typing import Any, TypeAlias

from pyomo.core import (
    ConcreteModel,
    ConstraintList,
    NonNegativeIntegers,
    NonNegativeReals,
    Objective,
    Reals,
    Var,
    quicksum,
)

from theatreplan.optimizer.model.groups import Grouping, Terms
from theatreplan.optimizer.model.matrix import CompiledProgram
from theatreplan.optimizer.model.objective import ROOMS, SENSE, WARDS, shortfall_scale, signed_target
from theatreplan.optimizer.model.resources import Shape
from theatreplan.optimizer.model.standard_form import StandardForm
from theatreplan.optimizer.problem import GOALS, Goal

Expression: TypeAlias = Any
"""Pyomo has no type annotations."""


class GoalProgram:
    """The corrected model, in which only a real case that is ready can cover a due date.

    Each rule and each goal has one method, with the name that docs/model.md gives it.
    """

    def __init__(self, grouping: Grouping) -> None:
        self.grouping = grouping
        self.problem = grouping.problem
        self.resources = grouping.table.resources
        self.model = ConcreteModel()
        self.model.value = Var(GOALS, domain=Reals)
        self.model.shortfall = Var(GOALS, domain=NonNegativeReals)
        self.model.rules = ConstraintList()
        self.target: dict[Goal, Any] = {}
        """The constraint that holds each goal's target."""
        self.balances: dict[int, Expression] = {}
        """The constraint that adds up the load of each resource that a case can use."""
        self.operated: dict[tuple[int, int], Expression] = {}
        """Cases operated on, by group and day."""
        self.seated: dict[tuple[Shape, int], Expression] = {}
        """Cases in a session, by shape and session."""
        self.assignment()
        self.protected_first()
        self.capacities()
        self.due_dates()
        self.or_use()
        self.bed_use()
        self.surgeries()
        self.shortfalls()

    def compile(self) -> CompiledProgram:
        """Return the model as the matrix that HiGHS takes."""
        model = self.model
        form = StandardForm(model)
        return CompiledProgram(
            self.grouping,
            form.matrix,
            operated={key: form.column(variable) for key, variable in self.operated.items()},
            seated={key: form.column(variable) for key, variable in self.seated.items()},
            value=[form.column(model.value[goal]) for goal in GOALS],
            shortfall=[form.column(model.shortfall[goal]) for goal in GOALS],
            target=[form.row(self.target[goal]) for goal in GOALS],
            balances={resource: form.row(row) for resource, row in self.balances.items()},
            advisory=[form.column(load) for index, load in self.loads.items() if self.resources[index].advisory],
        )

    def assignment(self) -> None:
        """Require Σ operated over a shape's groups = Σ seated over the day's sessions (4.20).

        There is one such row for each shape and day. The rules `specialty`, `surgeon`, `needs`, `availability`,
        `notice` and `frozen_days` hold because no variable exists that would break them. `pinned_session` holds because
        pinned cases are constants.
        """
        grouping = self.grouping
        self.operated = self.add_variables("operated", grouping.operated_bounds(), NonNegativeIntegers)
        self.seated = self.add_variables("seated", grouping.seated_bounds(), NonNegativeIntegers)
        for (shape, day), groups in grouping.by_shape.items():
            self.model.rules.add(
                quicksum(self.operated[group, day] for group in groups)
                == quicksum(self.seated[shape, session] for session in grouping.sessions_for(shape)[day])
            )

    def protected_first(self) -> None:
        """Require Σ operated = the number of cases, for each group with secured places.

        Such a group has no variables after its last allowed day.
        """
        for index, group in enumerate(self.grouping.groups):
            if group.secured:
                self.model.rules.add(quicksum(self.operated[index, day] for day in group.days) == len(group.cases))

    def capacities(self) -> None:
        """Require load[resource] = Σ amount × choice ≤ what is free, for each resource of the table.

        For a session the load is Σ ST × seated (4.1, 4.4). For a unit on one day it is Σ operated whose stay
        covers that day (4.2, 4.3, 4.5). The other resources keep the rules `patient` and `surgeon_minutes`, and the
        linear part of `surgeon_overlap` and `overrun_risk`.
        """
        self.loads = self.add_loads(self.grouping.collect_terms(self.operated, self.seated))

    def due_dates(self) -> None:
        """Define the goal's value from the cases that are left out or late (replaces 4.7, 4.12).

        value = (the cost of booking nobody − Σ worth × named + Σ delay × operated) ÷ the goal's unit.
        Under `paper` a case's worth is its weight, no day has a delay, and the unit is the weight of all cases.
        """
        grouping = self.grouping
        covered = quicksum(worth * variable for (_, _, worth), variable in self.earliest_date().items())
        delays = quicksum(grouping.groups[group].delay[day] * count for (group, day), count in self.operated.items())
        self.define_value("due_dates", grouping.open_cost - covered + delays, grouping.due_unit)

    def earliest_date(self) -> dict[tuple[int, int, float], Expression]:
        """Require that each place goes to a case that is ready (4.6). Return the variables `named`.

        named[group, first day, worth] ≤ the number of such cases, and Σ named = Σ operated for each group.
        For each day d, the named cases that are not ready before d ≤ Σ operated from d on.
        """
        groups = self.grouping.groups
        named = self.add_variables("named", self.grouping.named_bounds(), NonNegativeReals)
        by_group = defaultdict(list)
        for (index, day, _), variable in named.items():
            by_group[index].append((day, variable))
        for index, members in by_group.items():
            days = groups[index].days
            for first in sorted({day for day, _ in members}):
                ready_later = quicksum(variable for day, variable in members if day >= first)
                places = quicksum(self.operated[index, day] for day in days if day >= first)
                self.model.rules.add(ready_later == places if first == days[0] else ready_later <= places)
        return named

    def or_use(self) -> None:
        """Define value = the mean over sessions of |utilisation − target| (4.8, 4.9, 4.13)."""
        self.define_mean_deviation("or_use", ROOMS)

    def bed_use(self) -> None:
        """Define value = the mean over open unit-days of |utilisation − target| (4.10, 4.11, 4.14)."""
        self.define_mean_deviation("bed_use", WARDS)

    def surgeries(self) -> None:
        """Define value = pinned cases + Σ operated (4.15)."""
        self.define_value("surgeries", len(self.grouping.pinned) + quicksum(self.operated.values()), 1)

    def shortfalls(self) -> None:
        """Minimise Σ weight × shortfall ÷ target (4.25).

        A goal's shortfall ≥ the distance by which its value misses the target (4.16 to 4.19, 4.24).
        """
        model, problem = self.model, self.problem
        for goal in GOALS:
            value_less_shortfall = SENSE[goal] * model.value[goal] - model.shortfall[goal]
            self.target[goal] = model.rules.add(value_less_shortfall <= signed_target(problem, goal))
        model.objective = Objective(
            expr=quicksum(
                problem.weights.of(goal) / shortfall_scale(problem, goal) * model.shortfall[goal] for goal in GOALS
            )
        )

    def add_variables(self, name: str, limits: dict[Any, int], domain: Any) -> dict[Any, Expression]:
        """Add one variable for each key, between 0 and its limit. Return the variables by key."""
        uppers = list(limits.values())
        block = Var(range(len(uppers)), domain=domain, bounds=lambda _, index: (0, uppers[index]))
        self.model.add_component(name, block)
        return dict(zip(limits, block.values(), strict=True))

    def define_value(self, goal: Goal, total: Expression, divisor: float) -> None:
        """Require value × divisor = total. If the divisor is 0, the value is 0.

        Multiplying the value, and not dividing the total, keeps the row's coefficients near 1.
        """
        value = self.model.value[goal]
        self.model.rules.add(divisor * value == total if divisor else value == 0)

    def add_loads(self, terms: Terms[Expression]) -> dict[int, Expression]:
        """Add a variable for the load of each resource that a case can use. Return them by resource."""
        loads = self.add_variables("loads", {index: self.resources[index].free for index in terms}, NonNegativeIntegers)
        for index, load in loads.items():
            self.balances[index] = self.model.rules.add(
                quicksum(use * count for count, use in terms[index]) - load == 0
            )
        return loads

    def define_mean_deviation(self, goal: Goal, measure: int) -> None:
        """Define the goal's value as the mean distance of the measure's resources from their target utilisation."""
        measured = self.grouping.table.list_measured(measure)
        deviation = Var([index for index in measured if index in self.loads], domain=NonNegativeReals)
        self.model.add_component(f"{goal}_deviation", deviation)
        for index, variable in deviation.items():
            for intercept, slope in self.resources[index].deviation_lines():
                self.model.rules.add(variable >= intercept + slope * self.loads[index])
        fixed_deviation = sum(self.resources[index].deviation(0) for index in measured if index not in self.loads)
        self.define_value(goal, fixed_deviation + quicksum(deviation.values()), len(measured))
