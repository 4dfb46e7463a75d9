"""The goal program in HiGHS, the source of every bound and proof.

Pyomo compiles the model to a matrix once. After that only costs and targets change, so each solve
starts from the basis of the one before.
"""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from theatreplan.optimizer.clock import Clock
from theatreplan.optimizer.model.goal_program import Expression, GoalProgram
from theatreplan.optimizer.model.groups import Place
from theatreplan.optimizer.model.objective import SENSE, Aim, Floats
from theatreplan.optimizer.problem import GOALS, Goals


class Matrix:
    """A Pyomo model as: minimise cost·x, with row_lower ≤ rows·x ≤ row_upper and lower ≤ x ≤ upper."""

    def __init__(self, model: Any) -> None:
        form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
        side, rhs = np.array([row.bound_type for row in form.rows]), np.array(form.rhs, dtype=float)
        bounds = np.array([variable.bounds for variable in form.columns], dtype=float)
        self.rows = form.A
        self.cost = form.c.toarray()[0]
        self.row_lower = np.where(side <= 0, rhs, -np.inf)
        self.row_upper = np.where(side >= 0, rhs, np.inf)
        self.lower = np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0])
        self.upper = np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1])
        self.integer = np.array([variable.is_integer() for variable in form.columns])
        self._columns = {id(variable): index for index, variable in enumerate(form.columns)}
        self._rows = {id(row.constraint): index for index, row in enumerate(form.rows)}

    def column(self, variable: Expression) -> int:
        return self._columns[id(variable)]

    def row(self, constraint: Expression) -> int:
        return self._rows[id(constraint)]

    def highs(self, *, integer: bool, seed: int = 0) -> Any:
        """A silent, single-threaded HiGHS that holds this matrix."""
        highs = highspy.Highs()
        options = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 1e-8}
        for option, value in (options | {"random_seed": seed % 2**31}).items():
            highs.setOptionValue(option, value)
        height, width = self.rows.shape
        highs.passModel(
            *(width, height, self.rows.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(self.cost, self.lower, self.upper, self.row_lower, self.row_upper),
            *(self.rows.indptr[:-1], self.rows.indices, self.rows.data, (self.integer & integer).astype(np.int32)),
        )
        return highs


def run(highs: Any, clock: Clock) -> bool:
    """Solve within the clock's time, and say whether the optimum was reached."""

    def interrupt(event: Any) -> None:
        event.interrupt(not clock.left)

    callbacks = (highs.cbSimplexInterrupt, highs.cbMipInterrupt)
    for callback in callbacks:
        callback.subscribe(interrupt)
    highs.setOptionValue("time_limit", highs.getRunTime() + clock.left)  # HiGHS's own clock adds up over solves
    highs.run()
    for callback in callbacks:
        callback.clear()
    return bool(highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)


def incumbent(highs: Any) -> Floats | None:
    """The best solution found, if there is one."""
    feasible = highs.getInfo().primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)
    return np.array(highs.getSolution().col_value) if feasible else None


@dataclass(frozen=True)
class Relaxation:
    """The optimum of the linear relaxation."""

    bound: float
    prices: Floats
    """What a unit of each measure is worth there, on top of the aim's reward."""
    load_prices: Floats
    """What a slot of each session is worth, then a bed of each unit-day."""
    places: list[Place]
    """The solution, rounded down."""


@dataclass(frozen=True)
class Branching:
    """How far branch and bound came."""

    bound: float
    places: list[Place] | None = None
    values: Goals | None = None
    """The goal values that the model believes those places to have."""


class Solver:
    """One goal program, solved for any number of aims."""

    def __init__(self, program: GoalProgram, seed: int = 0) -> None:
        self.program = program
        self.matrix = matrix = Matrix(program.model)
        self._seed = seed
        self._relaxed = matrix.highs(integer=False)
        self._targets = [matrix.row(program.target[goal]) for goal in GOALS]

    def bound(self, aim: Aim, clock: Clock) -> float | None:
        """The relaxation's optimum; None if the time ran out first, or the aim's limits cannot be kept."""
        self._aim(self._relaxed, aim)
        return float(self._relaxed.getObjectiveValue()) if clock.left and run(self._relaxed, clock) else None

    def relax(self, aim: Aim, clock: Clock) -> Relaxation | None:
        if (bound := self.bound(aim, clock)) is None:
            return None
        solution = self._relaxed.getSolution()
        duals = np.array(solution.row_dual)
        load_prices = [0.0 if row is None else -duals[self.matrix.row(row)] for row in self.program.balances]
        prices = np.minimum(np.append(np.abs(duals[self._targets]), 0.0), aim.penalty)
        return Relaxation(bound, prices, np.array(load_prices), self._places(np.array(solution.col_value)))

    def branch(self, aim: Aim, clock: Clock, start: list[Place], nodes: int = highspy.kHighsIInf) -> Branching:
        highs = self.matrix.highs(integer=True, seed=self._seed)
        self._aim(highs, aim)
        highs.setOptionValue("mip_max_nodes", nodes)
        counts = {self.matrix.column(variable): count for variable, count in self.program.counts(start)}
        highs.setSolution(len(counts), np.array(list(counts), np.int32), np.array(list(counts.values()), float))
        optimal, solution = run(highs, clock), incumbent(highs)
        bound = highs.getObjectiveValue() if optimal else highs.getInfo().mip_dual_bound
        if solution is None:
            return Branching(bound)
        values = Goals(*(float(solution[self.matrix.column(self.program.model.value[goal])]) for goal in GOALS))
        return Branching(bound, self._places(solution), values)

    def _places(self, solution: Floats) -> list[Place]:
        return self.program.places(lambda variable: solution[self.matrix.column(variable)])

    def _aim(self, highs: Any, aim: Aim) -> None:
        model = self.program.model
        for at, goal in enumerate(GOALS):
            shortfall, is_rule = self.matrix.column(model.shortfall[goal]), np.isinf(aim.penalty[at])
            highs.changeColCost(shortfall, 0.0 if is_rule else aim.penalty[at])
            highs.changeColBounds(shortfall, 0.0, 0.0 if is_rule else np.inf)
            highs.changeColCost(self.matrix.column(model.value[goal]), aim.reward[at] * SENSE[goal])
            highs.changeRowBounds(self._targets[at], -np.inf, aim.target[at])
