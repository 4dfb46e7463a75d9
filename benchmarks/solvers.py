"""Each solver on one thread, timed from the problem in memory: model building counts, and imports do not."""

import resource
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module

import numpy as np

from benchmarks.baseline import PlainProgram
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model import highs as highs_interface
from theatreplan.optimizer.model.groups import Grouping
from theatreplan.optimizer.model.matrix import Matrix
from theatreplan.optimizer.model.standard_form import StandardForm
from theatreplan.optimizer.problem import Problem
from theatreplan.optimizer.result import Options, Progress
from theatreplan.optimizer.solving.solve import solve, warm_up
from theatreplan.optimizer.verify import verify_schedule

Found = Callable[[float], None]
Answer = tuple[Sequence[float] | None, float]
GRID = 100_000
"""CP-SAT has only integers, so shares and deviations are counted in steps of one over this."""


@dataclass(frozen=True)
class Measurement:
    objective: float
    """The checker's. A solver that found nothing gets that of the empty schedule."""
    bound: float
    seconds: float
    limit: float
    megabytes: float
    trace: list[tuple[float, float]]
    """Seconds and objective, at each improvement."""

    def time_to(self, objective: float) -> float | None:
        return next((seconds for seconds, reached in self.trace if reached <= objective), None)


def measure(solver: str, problem: Problem, limit: float) -> Measurement:
    """To be called in a fresh process, whose peak memory is then the solver's."""
    trace: list[tuple[float, float]] = []
    if solver == "theatreplan":
        warm_up()

        def progress(at: Progress) -> None:
            trace.extend([] if at.objective is None else [(at.seconds, at.objective)])

        result = solve(problem, Options(time_limit=limit, threads=1, polish=False, progress=progress))
        objective, bound, seconds = *result.optimised, result.seconds
    else:
        module, run = PEERS[solver]
        import_module(module)
        import_module("scipy.sparse")
        clock = Deadline(limit)
        program = PlainProgram(Grouping(problem))
        form = StandardForm(program.model)
        solution, bound = run(form.matrix, clock, lambda objective: trace.append((clock.elapsed, objective)))
        seconds = clock.elapsed
        places = [] if solution is None else program.places(lambda variable: solution[form.column(variable)])
        objective = verify_schedule(problem, program.grouping.name(places)).cost(problem.weights)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return Measurement(objective, max(0.0, bound), seconds, limit, megabytes, [*trace, (seconds, objective)])


def _highs(matrix: Matrix, clock: Deadline, found: Found) -> Answer:
    highs = highs_interface.holding(matrix, integer=True)
    highs.resetOptions()
    for option, value in {"output_flag": False, "threads": 1, "time_limit": clock.left}.items():
        highs.setOptionValue(option, value)
    highs.cbMipImprovingSolution.subscribe(lambda event: found(event.data_out.objective_function_value))
    highs.run()
    return highs_interface.incumbent(highs), highs.getInfo().mip_dual_bound


def _rows(matrix: Matrix) -> list[tuple[np.ndarray, np.ndarray, float, float]]:
    spans = (slice(*matrix.starts[at : at + 2]) for at in range(len(matrix.row_lower)))
    limits = zip(spans, matrix.row_lower, matrix.row_upper, strict=True)
    return [(matrix.columns[span], matrix.values[span], low, high) for span, low, high in limits]


def _scip(matrix: Matrix, clock: Deadline, found: Found) -> Answer:
    from pyscipopt import SCIP_EVENTTYPE, ExprCons, Model, quicksum

    model = Model()
    model.hideOutput()
    columns = zip(matrix.integer, matrix.lower, matrix.upper, matrix.cost, strict=True)
    x = [model.addVar(vtype="I" if whole else "C", lb=low, ub=high, obj=cost) for whole, low, high, cost in columns]
    for indices, values, low, high in _rows(matrix):
        total = quicksum(value * x[at] for at, value in zip(indices, values, strict=True))
        model.addCons(ExprCons(total, *(None if np.isinf(side) else side for side in (low, high))))
    model.attachEventHandlerCallback(
        lambda model, _: found(model.getSolObjVal(model.getBestSol())), [SCIP_EVENTTYPE.BESTSOLFOUND]
    )
    model.setParam("limits/time", clock.left)
    model.optimize()
    return [model.getVal(variable) for variable in x] if model.getNSols() else None, model.getDualbound()


def _cp_sat(matrix: Matrix, clock: Deadline, found: Found) -> Answer:
    from ortools.sat.python import cp_model

    model = cp_model.CpModel()
    steps = np.where(np.isfinite(matrix.upper), 1, GRID)  # every bounded variable counts cases
    lower, upper = (np.clip(side, -10_000, 10_000) * steps for side in (matrix.lower, matrix.upper))
    x = [model.new_int_var(int(low), int(high), "") for low, high in zip(lower, upper, strict=True)]
    for indices, values, low, high in _rows(matrix):
        numbers = np.append(values / steps[indices], np.clip([low, high], -1e7, 1e7))
        *factors, low, high = (
            np.rint(numbers * (1 if (numbers == np.rint(numbers)).all() else 1000 * GRID)).astype(int).tolist()
        )
        model.add_linear_constraint(cp_model.LinearExpr.weighted_sum([x[at] for at in indices], factors), low, high)
    model.minimize(cp_model.LinearExpr.weighted_sum(x, (matrix.cost / steps).tolist()))

    for at in np.flatnonzero(matrix.integer):  # without the empty schedule as a hint, it finds none in a minute
        model.add_hint(x[at], 0)

    class Watcher(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self) -> None:
            found(self.objective_value)

    solver = cp_model.CpSolver()
    solver.parameters.num_workers, solver.parameters.max_time_in_seconds = 1, clock.left
    solved = solver.solve(model, Watcher()) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return [solver.value(variable) for variable in x] if solved else None, solver.best_objective_bound


PEERS = {"HiGHS": ("highspy", _highs), "SCIP": ("pyscipopt", _scip), "CP-SAT": ("ortools.sat.python.cp_model", _cp_sat)}
SOLVERS = ("theatreplan", *PEERS)
