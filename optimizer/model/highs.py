"""Solves the goal program with HiGHS. Every bound and every proof of optimality comes from here.

HiGHS gets the matrix once. After that only costs and targets change, so each solve starts from the
basis of the one before.
"""

from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from threading import Event
from typing import Any

import highspy
import numpy as np

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.groups import Place
from theatreplan.optimizer.model.matrix import CompiledProgram, Matrix
from theatreplan.optimizer.model.objective import SENSE, Floats, Objective
from theatreplan.optimizer.model.resources import Shape
from theatreplan.optimizer.problem import GOALS, Goals

CUT_ROUNDS = 20
"""How often to forbid clashes and solve again. Each round is slower, so many more could use up the time limit."""
_FIRST_SOLVE_OPTIONS = {"dual_simplex_cost_perturbation_multiplier": 1000.0}
"""Many cases tie. With the default perturbation, the first solve takes up to four times as long."""
_LATER_SOLVE_OPTIONS = {"dual_simplex_cost_perturbation_multiplier": 1.0, "simplex_strategy": 0}
"""New costs leave the basis feasible, so HiGHS may choose the primal method."""
_STOPPED_EARLY = ("kTimeLimit", "kSolutionLimit", "kIterationLimit", "kInterrupt")


def create_highs(seed: int = 0) -> Any:
    """Return an empty HiGHS that uses one thread, solves to the optimum and prints nothing."""
    highs = highspy.Highs()
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 1e-8}
    for option, value in (options | {"random_seed": seed % 2**31}).items():
        highs.setOptionValue(option, value)
    return highs


def load_matrix(matrix: Matrix, *, integer: bool, seed: int = 0) -> Any:
    """Return a new HiGHS that holds this matrix. If `integer` is false, it holds the linear relaxation."""
    highs = create_highs(seed)
    highs.passModel(
        len(matrix.cost),
        len(matrix.row_lower),
        len(matrix.values),
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,  # the objective's constant
        matrix.cost,
        matrix.lower,
        matrix.upper,
        matrix.row_lower,
        matrix.row_upper,
        matrix.starts[:-1],
        matrix.columns,
        matrix.values,
        (matrix.integer & integer).astype(np.int32),
    )
    return highs


def run_highs(highs: Any, deadline: Deadline) -> bool:
    """Solve until the deadline at most, and return whether the optimum was reached.

    highspy hides any exception that a callback raises, and Python raises a signal's exception in whatever code the
    main thread is running. So HiGHS and its callbacks get a thread of their own, and the caller only waits.
    """
    caller_left = Event()
    failures: list[BaseException] = []

    def interrupt(event: Any) -> None:
        try:
            event.interrupt(caller_left.is_set() or not deadline.left)
        except BaseException as error:
            failures.append(error)
            event.interrupt()

    # HiGHS's run time adds up over all of its solves.
    highs.setOptionValue("time_limit", highs.getRunTime() + deadline.left)
    callbacks = (highs.cbSimplexInterrupt, highs.cbMipInterrupt)
    for callback in callbacks:
        callback.subscribe(interrupt)
    with ThreadPoolExecutor(1) as thread:
        try:
            thread.submit(highs.run).result()
        finally:
            caller_left.set()
    for callback in callbacks:
        callback.clear()
    if failures:
        raise failures[0]
    return bool(highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)


def read_bound(highs: Any) -> float:
    """Return the lower bound that branch and bound has proved, or −∞ if there is none.

    After an error HiGHS reports a bound of 0, which is not a true bound.
    """
    status = highs.getModelStatus()
    info = highs.getInfo()
    if status == highspy.HighsModelStatus.kOptimal:
        return float(highs.getObjectiveValue())
    return float(info.mip_dual_bound) if info.valid and status.name in _STOPPED_EARLY else -np.inf


def read_solution(highs: Any) -> Floats | None:
    """Return the best solution that HiGHS has found, or None."""
    info = highs.getInfo()
    feasible = info.valid and info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)
    return np.array(highs.getSolution().col_value) if feasible else None


@dataclass(frozen=True)
class Relaxation:
    """The optimum of the linear relaxation."""

    bound: float
    prices: Floats
    """What a unit of each measure is worth there, on top of the objective's reward."""
    load_prices: Floats
    """The price of one unit of each resource."""
    places: list[Place]
    """The solution, rounded down."""


@dataclass(frozen=True)
class Branching:
    """The result of branch and bound: a lower bound, and the best places if it found any."""

    bound: float
    places: list[Place] | None = None
    values: Goals | None = None
    """The goals' values for those places, according to the model."""


class Solver:
    """Solves one goal program for any number of objectives."""

    def __init__(self, program: CompiledProgram, seed: int = 0) -> None:
        self.program = program
        self._seed = seed
        self._relaxed = self._load_without_advisory(integer=False)
        self._relaxed_with_advisory = load_matrix(program.matrix, integer=False) if program.advisory else self._relaxed

    def bound(self, objective: Objective, deadline: Deadline) -> float | None:
        """Return the optimum of the linear relaxation.

        Return None if the time ran out first, or if no solution keeps the objective's limits.
        """
        return self._solve_relaxation(self._relaxed, objective, deadline)

    def relax(self, objective: Objective, deadline: Deadline) -> Relaxation | None:
        """Solve the linear relaxation, and return its bound, prices and places. Return None if it was not solved.

        The prices and places respect the advisory limits. The bound ignores them.
        """
        if (optimum := self._solve_relaxation(self._relaxed_with_advisory, objective, deadline)) is None:
            return None
        solution = self._relaxed_with_advisory.getSolution()
        duals = np.array(solution.row_dual)
        load_prices = np.zeros(len(self.program.grouping.table.resources))
        load_prices[list(self.program.balances)] = -duals[list(self.program.balances.values())]
        prices = np.minimum(np.append(np.abs(duals[list(self.program.target)]), 0.0), objective.penalty)
        bound = self.bound(objective, deadline) if self.program.advisory else optimum
        places = self._read_places(np.array(solution.col_value))
        return Relaxation(-np.inf if bound is None else bound, prices, load_prices, places)

    def branch(
        self,
        objective: Objective,
        deadline: Deadline,
        start: list[Place],
        nodes: int = highspy.kHighsIInf,
        rounds: int = CUT_ROUNDS,
    ) -> Branching:
        """Run branch and bound, beginning from the places `start`.

        Each round forbids the clashes that the round before found. The last round's places may still have some.
        """
        highs = self._load_without_advisory(integer=True, seed=self._seed)
        self._set_objective(highs, objective)
        highs.setOptionValue("mip_max_nodes", nodes)
        counts = self._count_places(start)
        highs.setSolution(len(counts), np.array(list(counts), np.int32), np.array(list(counts.values()), float))
        bound, solution = -np.inf, None
        for _ in range(rounds):
            run_highs(highs, deadline)
            bound = max(bound, read_bound(highs))
            solution = read_solution(highs)
            if solution is None or not deadline.left or not self._forbid_clashes(highs, self._read_places(solution)):
                break
        if solution is None:
            return Branching(bound)
        values = Goals._make(float(solution[column]) for column in self.program.value)
        return Branching(bound, self._read_places(solution), values)

    def _load_without_advisory(self, *, integer: bool, seed: int = 0) -> Any:
        """Return a HiGHS that holds the program without its advisory limits, so that it allows every valid schedule."""
        highs = load_matrix(self.program.matrix, integer=integer, seed=seed)
        for column in self.program.advisory:
            highs.changeColBounds(column, 0.0, np.inf)
        return highs

    def _solve_relaxation(self, highs: Any, objective: Objective, deadline: Deadline) -> float | None:
        self._set_objective(highs, objective)
        for option, value in (_LATER_SOLVE_OPTIONS if highs.getBasis().valid else _FIRST_SOLVE_OPTIONS).items():
            highs.setOptionValue(option, value)
        return float(highs.getObjectiveValue()) if deadline.left and run_highs(highs, deadline) else None

    def _forbid_clashes(self, highs: Any, places: list[Place]) -> bool:
        """Add rows that forbid each clash among these places. Return whether there was any."""
        grouping = self.program.grouping
        clashes = list(grouping.clashes.find_clashes(grouping.fill_places(places)))
        for clash in clashes:
            counts = Counter(
                (grouping.table.shape_of(case), grouping.session_index[session.id]) for case, session in clash
            )
            flags = []
            for shape_and_session, count in counts.items():
                column = self.program.seated[shape_and_session]
                upper = self.program.matrix.upper[column]
                # If the flag is 1, the session holds fewer cases of this shape than the clash has.
                flag = highs.addBinary().index
                highs.addRow(-np.inf, upper, 2, [column, flag], [1, upper - count + 1])
                flags.append(flag)
            highs.addRow(1, np.inf, len(flags), flags, [1] * len(flags))  # at least one flag is 1
        return bool(clashes)

    def _read_places(self, solution: Floats) -> list[Place]:
        """Return the places of a solution. A fractional solution is rounded down."""
        program, grouping = self.program, self.program.grouping
        counts = np.floor(solution + 1e-4).astype(int).tolist()
        free_sessions: dict[tuple[Shape, int], list[int]] = defaultdict(list)
        for (shape, session), column in program.seated.items():
            if counts[column]:
                free_sessions[shape, grouping.problem.sessions[session].day] += [session] * counts[column]
        places = []
        for (group, day), column in program.operated.items():
            if counts[column]:
                free = free_sessions[grouping.groups[group].shape, day]
                places += [(group, free.pop()) for _ in range(min(len(free), counts[column]))]
        return places

    def _count_places(self, places: list[Place]) -> dict[int, int]:
        """Return the value that these places give to the column of each `operated` and `seated` variable."""
        program, grouping = self.program, self.program.grouping
        sessions = grouping.problem.sessions
        counts = Counter(program.operated[group, sessions[session].day] for group, session in places)
        counts.update(program.seated[grouping.groups[group].shape, session] for group, session in places)
        return {column: counts[column] for column in (*program.operated.values(), *program.seated.values())}

    def _set_objective(self, highs: Any, objective: Objective) -> None:
        for measure, goal in enumerate(GOALS):
            shortfall = self.program.shortfall[measure]
            is_rule = np.isinf(objective.penalty[measure])
            highs.changeColCost(shortfall, 0.0 if is_rule else objective.penalty[measure])
            highs.changeColBounds(shortfall, 0.0, 0.0 if is_rule else np.inf)
            highs.changeColCost(self.program.value[measure], objective.reward[measure] * SENSE[goal])
            highs.changeRowBounds(self.program.target[measure], -np.inf, objective.target[measure])
