"""The goal program in Pyomo: the one statement of the problem. The numbers are the paper's equations.

Sessions see only a case's shape, and wards only its stay and day. So the paper's y[group, session] is
split into `operated[group, day]` and `seated[shape, session]`: the same schedules, from fewer variables.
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
from theatreplan.optimizer.model.matrix import Compiled
from theatreplan.optimizer.model.objective import SENSE, scale, target
from theatreplan.optimizer.model.resources import Resource, Shape
from theatreplan.optimizer.model.standard_form import StandardForm
from theatreplan.optimizer.problem import GOALS, Goal

Expression: TypeAlias = Any
"""Pyomo has no type annotations."""


class GoalProgram:
    """The corrected model, in which only a real, ready case covers a due date."""

    def __init__(self, grouping: Grouping) -> None:
        self.grouping = grouping
        self.problem = grouping.problem
        self.model = ConcreteModel()
        self.model.value = Var(GOALS, domain=Reals)
        self.model.shortfall = Var(GOALS, domain=NonNegativeReals)
        self.model.rules = ConstraintList()
        self.target: dict[Goal, Any] = {}
        """The constraint that holds each goal's target."""
        self.balances: list[Expression | None] = []
        """The constraint that adds up the load of each session, unit-day and limit; None where nothing can go."""
        self.operated: dict[tuple[int, int], Expression] = {}
        """Cases operated on, by group and day."""
        self.seated: dict[tuple[Shape, int], Expression] = {}
        """Cases in a session, by shape and session."""
        self.assignment()
        self.protected_first()
        self.session_capacity()
        self.bed_capacity()
        self.limits()
        self.due_dates()
        self.or_use()
        self.bed_use()
        self.surgeries()
        self.shortfalls()

    def compiled(self) -> Compiled:
        form, model = StandardForm(self.model), self.model
        return Compiled(
            self.grouping,
            form.matrix,
            operated={key: form.column(variable) for key, variable in self.operated.items()},
            seated={key: form.column(variable) for key, variable in self.seated.items()},
            value=[form.column(model.value[goal]) for goal in GOALS],
            shortfall=[form.column(model.shortfall[goal]) for goal in GOALS],
            target=[form.row(self.target[goal]) for goal in GOALS],
            balances=[None if row is None else form.row(row) for row in self.balances],
            advisory=[
                form.column(it) for at, it in self.limited.items() if self.grouping.limits.resources[at].advisory
            ],
        )

    def assignment(self) -> None:
        """For each shape and day, Σ operated over its groups = Σ seated over that day's sessions (4.20).

        The rules `specialty`, `surgeon`, `availability`, `notice` and `frozen_days` hold because no variable
        exists that would break them, and `pinned_session` because pinned cases are constants.
        """
        grouping = self.grouping
        self.operated = self.variables("operated", grouping.most_operated(), NonNegativeIntegers)
        self.seated = self.variables("seated", grouping.most_seated(), NonNegativeIntegers)
        for (shape, day), groups in grouping.by_shape.items():
            self.model.rules.add(
                quicksum(self.operated[group, day] for group in groups)
                == quicksum(self.seated[shape, session] for session in grouping.sessions_for(shape)[day])
            )

    def protected_first(self) -> None:
        """Σ operated = the number of cases, for each group with secured places. Its days end at their last day."""
        for index, group in enumerate(self.grouping.groups):
            if group.secured:
                self.model.rules.add(quicksum(self.operated[index, day] for day in group.days) == len(group.cases))

    def session_capacity(self) -> None:
        """slots[session] = Σ ST × seated ≤ the session's free slots (4.1, 4.4)."""
        self.slots = self.loads("slots", self.grouping.sessions, self.grouping.session_terms(self.seated))

    def bed_capacity(self) -> None:
        """beds[unit, day] = Σ operated whose stay covers it ≤ beds − census (4.2, 4.3, 4.5).

        The rule `patient` is the same, with each person as a unit of one bed.
        """
        self.beds = self.loads("beds", self.grouping.unit_days, self.grouping.bed_terms(self.operated))

    def limits(self) -> None:
        """Σ ST × seated over a surgeon's cases ≤ the day's limit, and ≤ the length of each stretch of sessions.

        Σ share of the risk × seated ≤ 1 for each session, where the risk is limited.
        """
        self.limited = self.loads("limited", self.grouping.limits.resources, self.grouping.limit_terms(self.seated))

    def due_dates(self) -> None:
        """value = (the cost of booking nobody − Σ worth × named + Σ delay × operated) ÷ its unit (replaces 4.7, 4.12).

        Under `paper` a case's worth is its weight, no day has a delay, and the unit is the weight of all cases.
        """
        grouping = self.grouping
        covered = quicksum(worth * variable for (_, _, worth), variable in self.earliest_date().items())
        delays = quicksum(grouping.groups[group].delay[day] * it for (group, day), it in self.operated.items())
        self.define("due_dates", grouping.open_cost - covered + delays, grouping.due_unit)

    def earliest_date(self) -> dict[tuple[int, int, float], Expression]:
        """named[group, first day, worth] ≤ the number of such cases, and Σ named = Σ operated per group.

        For each day d, the named cases that are not ready before d ≤ Σ operated from d on (4.6).
        """
        groups = self.grouping.groups
        named = self.variables("named", self.grouping.most_named(), NonNegativeReals)
        by_group = defaultdict(list)
        for (index, day, _), variable in named.items():
            by_group[index].append((day, variable))
        for index, members in by_group.items():
            days = groups[index].days
            for first in sorted({day for day, _ in members}):
                late = quicksum(variable for day, variable in members if day >= first)
                places = quicksum(self.operated[index, day] for day in days if day >= first)
                self.model.rules.add(late == places if first == days[0] else late <= places)
        return named

    def or_use(self) -> None:
        """value = the mean over sessions of |utilisation − target| (4.8, 4.9, 4.13)."""
        self._level("or_use", self.grouping.sessions, self.slots)

    def bed_use(self) -> None:
        """value = the mean over open unit-days of |utilisation − target| (4.10, 4.11, 4.14)."""
        self._level("bed_use", self.grouping.unit_days, self.beds)

    def surgeries(self) -> None:
        """value = pinned cases + Σ operated (4.15)."""
        self.define("surgeries", len(self.grouping.pinned) + quicksum(self.operated.values()), 1)

    def shortfalls(self) -> None:
        """shortfall ≥ the distance on the wrong side of the target (4.16 to 4.19, 4.24).

        Minimise Σ weight × shortfall ÷ target (4.25).
        """
        model, problem = self.model, self.problem
        for goal in GOALS:
            excused = SENSE[goal] * model.value[goal] - model.shortfall[goal]
            self.target[goal] = model.rules.add(excused <= target(problem, goal))
        model.objective = Objective(
            expr=quicksum(problem.weights.of(goal) / scale(problem, goal) * model.shortfall[goal] for goal in GOALS)
        )

    def variables(self, name: str, limits: dict[Any, int], domain: Any) -> dict[Any, Expression]:
        """One variable for each key, between 0 and its limit."""
        uppers = list(limits.values())
        block = Var(range(len(uppers)), domain=domain, bounds=lambda _, index: (0, uppers[index]))
        self.model.add_component(name, block)
        return dict(zip(limits, block.values(), strict=True))

    def define(self, goal: Goal, total: Expression, divisor: float) -> None:
        """value × divisor = total, which keeps the row's coefficients near 1. With no divisor the value is 0."""
        value = self.model.value[goal]
        self.model.rules.add(divisor * value == total if divisor else value == 0)

    def loads(self, name: str, resources: list[Resource], terms: Terms[Expression]) -> dict[int, Expression]:
        loads = self.variables(name, {at: resources[at].free for at in sorted(terms)}, NonNegativeIntegers)
        rows = {
            at: self.model.rules.add(quicksum(use * it for it, use in terms[at]) - load == 0)
            for at, load in loads.items()
        }
        self.balances += [rows.get(at) for at in range(len(resources))]
        return loads

    def _level(self, goal: Goal, resources: list[Resource], loads: dict[int, Expression]) -> None:
        measured = [at for at, resource in enumerate(resources) if resource.step]
        deviation = Var([at for at in measured if at in loads], domain=NonNegativeReals)
        self.model.add_component(f"{goal}_deviation", deviation)
        for at, variable in deviation.items():
            for height, slope in resources[at].deviation_lines():
                self.model.rules.add(variable >= height + slope * loads[at])
        untouched = sum(resources[at].deviation(0) for at in measured if at not in loads)
        self.define(goal, untouched + quicksum(deviation.values()), len(measured))
