"""Runs each solver on one thread. The time includes building the model, but not imports or reading files."""

import resource
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module

import numpy as np

from benchmarks.baseline import PlainProgram
from benchmarks.commands import read_peak_megabytes
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model import highs as highs_interface
from theatreplan.optimizer.model.groups import Grouping
from theatreplan.optimizer.model.matrix import Matrix
from theatreplan.optimizer.model.standard_form import StandardForm
from theatreplan.optimizer.problem import Problem
from theatreplan.optimizer.result import Options, Progress
from theatreplan.optimizer.solving.solve import solve, warm_up
from theatreplan.optimizer.verify import verify_schedule

OnSolution = Callable[[float], None]
"""Called with the objective of each better solution."""
Answer = tuple[Sequence[float] | None, float]
"""The best solution, if there is one, and the lower bound."""
Trace = list[tuple[float, float]]
GRID = 100_000
"""CP-SAT has only integers, so shares and deviations are counted in steps of 1 ÷ GRID."""


@dataclass(frozen=True)
class Measurement:
    """One solver's result on one problem."""

    objective: float
    """As the checker computes it. A solver that found nothing gets the empty schedule's objective."""
    bound: float
    seconds: float
    limit: float
    megabytes: float
    trace: Trace
    """Seconds and objective, at each improvement."""

    def time_to(self, objective: float) -> float | None:
        """Return the seconds after which this objective was reached, or None if it never was."""
        return next((seconds for seconds, reached in self.trace if reached <= objective), None)


def measure(solver: str, problem: Problem, limit: float) -> Measurement:
    """Run one solver. Call this in a new process, so that the process's peak memory is the solver's."""
    trace: Trace = []
    if solver == "theatreplan":
        objective, bound, seconds = _run_theatreplan(problem, limit, trace)
    else:
        objective, bound, seconds = _run_peer(solver, problem, limit, trace)
    megabytes = read_peak_megabytes(resource.getrusage(resource.RUSAGE_SELF))
    return Measurement(objective, max(0.0, bound), seconds, limit, megabytes, [*trace, (seconds, objective)])


def _run_theatreplan(problem: Problem, limit: float, trace: Trace) -> tuple[float, float, float]:
    """Return the objective, the bound and the seconds. Add each improvement to `trace`."""
    warm_up()

    def record_progress(progress: Progress) -> None:
        if progress.objective is not None:
            trace.append((progress.seconds, progress.objective))

    result = solve(problem, Options(time_limit=limit, threads=1, polish=False, progress=record_progress))
    objective, bound = result.optimised
    return objective, bound, result.seconds


def _run_peer(solver: str, problem: Problem, limit: float, trace: Trace) -> tuple[float, float, float]:
    """Return the objective, the bound and the seconds of another solver. Add each improvement to `trace`."""
    module, run_solver = PEERS[solver]
    import_module(module)
    import_module("scipy.sparse")
    deadline = Deadline(limit)
    program = PlainProgram(Grouping(problem))
    form = StandardForm(program.model)
    solution, bound = run_solver(form.matrix, deadline, lambda objective: trace.append((deadline.elapsed, objective)))
    seconds = deadline.elapsed
    places = [] if solution is None else program.read_places(lambda variable: solution[form.column(variable)])
    objective = verify_schedule(problem, program.grouping.fill_places(places)).cost(problem.weights)
    return objective, bound, seconds


def _solve_with_highs(matrix: Matrix, deadline: Deadline, on_solution: OnSolution) -> Answer:
    highs = highs_interface.load_matrix(matrix, integer=True)
    highs.resetOptions()
    for option, value in {"output_flag": False, "threads": 1, "time_limit": deadline.left}.items():
        highs.setOptionValue(option, value)
    highs.cbMipImprovingSolution.subscribe(lambda event: on_solution(event.data_out.objective_function_value))
    highs.run()
    return highs_interface.read_solution(highs), highs.getInfo().mip_dual_bound


def _list_rows(matrix: Matrix) -> list[tuple[np.ndarray, np.ndarray, float, float]]:
    """Return each row's columns, coefficients, lower bound and upper bound."""
    spans = (slice(*matrix.starts[row : row + 2]) for row in range(len(matrix.row_lower)))
    limits = zip(spans, matrix.row_lower, matrix.row_upper, strict=True)
    return [(matrix.columns[span], matrix.values[span], low, high) for span, low, high in limits]


def _solve_with_scip(matrix: Matrix, deadline: Deadline, on_solution: OnSolution) -> Answer:
    from pyscipopt import SCIP_EVENTTYPE, ExprCons, Model, quicksum

    model = Model()
    model.hideOutput()
    columns = zip(matrix.integer, matrix.lower, matrix.upper, matrix.cost, strict=True)
    variables = [
        model.addVar(vtype="I" if whole else "C", lb=low, ub=high, obj=cost) for whole, low, high, cost in columns
    ]
    for indices, values, low, high in _list_rows(matrix):
        total = quicksum(value * variables[column] for column, value in zip(indices, values, strict=True))
        model.addCons(ExprCons(total, *(None if np.isinf(side) else side for side in (low, high))))
    model.attachEventHandlerCallback(
        lambda model, _: on_solution(model.getSolObjVal(model.getBestSol())), [SCIP_EVENTTYPE.BESTSOLFOUND]
    )
    model.setParam("limits/time", deadline.left)
    model.optimize()
    return [model.getVal(variable) for variable in variables] if model.getNSols() else None, model.getDualbound()


def _solve_with_cp_sat(matrix: Matrix, deadline: Deadline, on_solution: OnSolution) -> Answer:
    from ortools.sat.python import cp_model

    model = cp_model.CpModel()
    steps = np.where(np.isfinite(matrix.upper), 1, GRID)  # every bounded variable counts cases
    lower, upper = (np.clip(side, -10_000, 10_000) * steps for side in (matrix.lower, matrix.upper))
    variables = [model.new_int_var(int(low), int(high), "") for low, high in zip(lower, upper, strict=True)]
    for indices, values, low, high in _list_rows(matrix):
        numbers = np.append(values / steps[indices], np.clip([low, high], -1e7, 1e7))
        multiplier = 1 if (numbers == np.rint(numbers)).all() else 1000 * GRID
        *factors, low, high = np.rint(numbers * multiplier).astype(int).tolist()
        total = cp_model.LinearExpr.weighted_sum([variables[column] for column in indices], factors)
        model.add_linear_constraint(total, low, high)
    model.minimize(cp_model.LinearExpr.weighted_sum(variables, (matrix.cost / steps).tolist()))

    # Without the empty schedule as a hint, CP-SAT finds no schedule in a minute.
    for column in np.flatnonzero(matrix.integer):
        model.add_hint(variables[column], 0)

    class Watcher(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self) -> None:
            on_solution(self.objective_value)

    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    solver.parameters.max_time_in_seconds = deadline.left
    solved = solver.solve(model, Watcher()) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return [solver.value(variable) for variable in variables] if solved else None, solver.best_objective_bound


PEERS = {
    "HiGHS": ("highspy", _solve_with_highs),
    "SCIP": ("pyscipopt", _solve_with_scip),
    "CP-SAT": ("ortools.sat.python.cp_model", _solve_with_cp_sat),
}
"""The module to import before the timing starts, and the function that solves."""
SOLVERS = ("theatreplan", *PEERS)
