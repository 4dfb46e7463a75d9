"""The goal program in HiGHS, the source of every bound and proof.

The matrix is handed over once. After that only costs and targets change, so each solve starts from the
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
from theatreplan.optimizer.model.matrix import Compiled, Matrix
from theatreplan.optimizer.model.objective import SENSE, Floats, Objective
from theatreplan.optimizer.model.resources import Shape
from theatreplan.optimizer.problem import GOALS, Goals

CUT_ROUNDS = 20
"""Each round is slower than the last, so many more could take the whole time limit."""
_COLD = {"dual_simplex_cost_perturbation_multiplier": 1000.0}
"""Many cases tie, and the usual perturbation leaves the first solve up to four times the work."""
_WARM = {"dual_simplex_cost_perturbation_multiplier": 1.0, "simplex_strategy": 0}
"""New costs leave the basis feasible, so HiGHS may choose the primal method."""
_CUT_SHORT = ("kTimeLimit", "kSolutionLimit", "kIterationLimit", "kInterrupt")


def silent(seed: int = 0) -> Any:
    """An empty, single-threaded HiGHS that solves to the optimum and prints nothing."""
    highs = highspy.Highs()
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 1e-8}
    for option, value in (options | {"random_seed": seed % 2**31}).items():
        highs.setOptionValue(option, value)
    return highs


def holding(matrix: Matrix, *, integer: bool, seed: int = 0) -> Any:
    highs = silent(seed)
    highs.passModel(
        *(len(matrix.cost), len(matrix.row_lower), len(matrix.values)),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
        *(matrix.cost, matrix.lower, matrix.upper, matrix.row_lower, matrix.row_upper),
        *(matrix.starts[:-1], matrix.columns, matrix.values, (matrix.integer & integer).astype(np.int32)),
    )
    return highs


def run(highs: Any, clock: Deadline) -> bool:
    """Solve within the clock's time, and say whether the optimum was reached.

    highspy swallows whatever a callback raises, and Python raises a signal's exception in whichever code the main
    thread is running. So HiGHS and its callbacks get a thread of their own, and the caller only waits.
    """
    left_early, failures = Event(), list[BaseException]()

    def interrupt(event: Any) -> None:
        try:
            event.interrupt(left_early.is_set() or not clock.left)
        except BaseException as error:
            failures.append(error)
            event.interrupt()

    highs.setOptionValue("time_limit", highs.getRunTime() + clock.left)  # HiGHS's own clock adds up over solves
    callbacks = (highs.cbSimplexInterrupt, highs.cbMipInterrupt)
    for callback in callbacks:
        callback.subscribe(interrupt)
    with ThreadPoolExecutor(1) as thread:
        try:
            thread.submit(highs.run).result()
        finally:
            left_early.set()
    for callback in callbacks:
        callback.clear()
    if failures:
        raise failures[0]
    return bool(highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)


def proven_bound(highs: Any) -> float:
    """Of branch and bound. After an error HiGHS reports 0, which bounds nothing."""
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == highspy.HighsModelStatus.kOptimal:
        return float(highs.getObjectiveValue())
    return float(info.mip_dual_bound) if info.valid and status.name in _CUT_SHORT else -np.inf


def incumbent(highs: Any) -> Floats | None:
    """The best solution found, if there is one."""
    info = highs.getInfo()
    feasible = info.valid and info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)
    return np.array(highs.getSolution().col_value) if feasible else None


@dataclass(frozen=True)
class Relaxation:
    """The optimum of the linear relaxation."""

    bound: float
    prices: Floats
    """What a unit of each measure is worth there, on top of the aim's reward."""
    load_prices: Floats
    """What a slot of each session is worth, a bed of each unit-day, then a unit of each limit."""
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

    def __init__(self, program: Compiled, seed: int = 0) -> None:
        self.program = program
        self._seed = seed
        self._relaxed = self._holding(integer=False)
        self._advised = holding(program.matrix, integer=False) if program.advisory else self._relaxed

    def bound(self, aim: Objective, clock: Deadline) -> float | None:
        """The relaxation's optimum; None if the time ran out first, or the aim's limits cannot be kept."""
        return self._optimum(self._relaxed, aim, clock)

    def relax(self, aim: Objective, clock: Deadline) -> Relaxation | None:
        if (optimum := self._optimum(self._advised, aim, clock)) is None:
            return None
        solution = self._advised.getSolution()
        duals = np.array(solution.row_dual)
        load_prices = [0.0 if row is None else -duals[row] for row in self.program.balances]
        prices = np.minimum(np.append(np.abs(duals[list(self.program.target)]), 0.0), aim.penalty)
        bound = self.bound(aim, clock) if self.program.advisory else optimum
        places = self._places(np.array(solution.col_value))
        return Relaxation(-np.inf if bound is None else bound, prices, np.array(load_prices), places)

    def branch(
        self,
        aim: Objective,
        clock: Deadline,
        start: list[Place],
        nodes: int = highspy.kHighsIInf,
        rounds: int = CUT_ROUNDS,
    ) -> Branching:
        """Each round cuts off the clashes of the one before. The last one's places may still have some."""
        highs = self._holding(integer=True, seed=self._seed)
        self._aim(highs, aim)
        highs.setOptionValue("mip_max_nodes", nodes)
        counts = self._counts(start)
        highs.setSolution(len(counts), np.array(list(counts), np.int32), np.array(list(counts.values()), float))
        bound, solution = -np.inf, None
        for _ in range(rounds):
            run(highs, clock)
            bound, solution = max(bound, proven_bound(highs)), incumbent(highs)
            if solution is None or not clock.left or not self._cut(highs, self._places(solution)):
                break
        if solution is None:
            return Branching(bound)
        values = Goals._make(float(solution[column]) for column in self.program.value)
        return Branching(bound, self._places(solution), values)

    def _holding(self, *, integer: bool, seed: int = 0) -> Any:
        """Without the advisory limits, so that it has every valid schedule."""
        highs = holding(self.program.matrix, integer=integer, seed=seed)
        for column in self.program.advisory:
            highs.changeColBounds(column, 0.0, np.inf)
        return highs

    def _optimum(self, highs: Any, aim: Objective, clock: Deadline) -> float | None:
        self._aim(highs, aim)
        for option, value in (_WARM if highs.getBasis().valid else _COLD).items():
            highs.setOptionValue(option, value)
        return float(highs.getObjectiveValue()) if clock.left and run(highs, clock) else None

    def _cut(self, highs: Any, places: list[Place]) -> bool:
        """For each clash: of one of its shapes, one of its sessions must hold fewer. Says whether there was any."""
        grouping, upper = self.program.grouping, self.program.matrix.upper
        clashes = list(grouping.clashes.of(grouping.name(places)))
        for clash in clashes:
            seats = Counter((grouping.shape_of(case), grouping.session_index[session.id]) for case, session in clash)
            fewer = []
            for seat, count in seats.items():
                column, flag = self.program.seated[seat], highs.addBinary().index
                highs.addRow(-np.inf, upper[column], 2, [column, flag], [1, upper[column] - count + 1])
                fewer.append(flag)
            highs.addRow(1, np.inf, len(fewer), fewer, [1] * len(fewer))
        return bool(clashes)

    def _places(self, solution: Floats) -> list[Place]:
        """The places of a solution; of a fractional one, those that rounding down leaves."""
        program, grouping = self.program, self.program.grouping
        counts = np.floor(solution + 1e-4).astype(int).tolist()
        seats: dict[tuple[Shape, int], list[int]] = defaultdict(list)
        for (shape, session), column in program.seated.items():
            if counts[column]:
                seats[shape, grouping.problem.sessions[session].day] += [session] * counts[column]
        places = []
        for (group, day), column in program.operated.items():
            if counts[column]:
                free = seats[grouping.groups[group].shape, day]
                places += [(group, free.pop()) for _ in range(min(len(free), counts[column]))]
        return places

    def _counts(self, places: list[Place]) -> dict[int, int]:
        """The values that these places give to the decision variables' columns."""
        program, grouping = self.program, self.program.grouping
        counts = Counter(program.operated[group, grouping.problem.sessions[at].day] for group, at in places)
        counts.update(program.seated[grouping.groups[group].shape, at] for group, at in places)
        return {column: counts[column] for column in (*program.operated.values(), *program.seated.values())}

    def _aim(self, highs: Any, aim: Objective) -> None:
        for at, goal in enumerate(GOALS):
            shortfall, is_rule = self.program.shortfall[at], np.isinf(aim.penalty[at])
            highs.changeColCost(shortfall, 0.0 if is_rule else aim.penalty[at])
            highs.changeColBounds(shortfall, 0.0, 0.0 if is_rule else np.inf)
            highs.changeColCost(self.program.value[at], aim.reward[at] * SENSE[goal])
            highs.changeRowBounds(self.program.target[at], -np.inf, aim.target[at])
