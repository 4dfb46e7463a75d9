"""Compare theatreplan with plain HiGHS, SCIP and CP-SAT on one fortnight, under both presets."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, replace
from math import inf
from multiprocessing import get_context
from pathlib import Path
from statistics import mean, median
from typing import Any

from benchmarks.records import measure_once, print_table, write_snapshot
from benchmarks.solvers import SOLVERS, Measurement, measure
from theatreplan.etl.synthetic import SyntheticHospital
from theatreplan.optimizer.problem import Preset, Problem
from theatreplan.optimizer.verify import verify_schedule
from theatreplan.workflows.schedule import load_folder

BASELINE_SECONDS = 60
TOLERANCE = {"paper": 0.002, "patients": 0.02}
"""An objective this close to HiGHS's final one counts as equally good. It is about what two cases are worth."""
HARD = {f"hard-{seed}": SyntheticHospital(seed=seed, pressure=1.2) for seed in range(101, 106)}
LARGE = {"forty-rooms": SyntheticHospital(seed=101, rooms=40, pressure=1.17625)}
PATIENTS_LISTS = 2


def measure_in_new_process(solver: str, name: str, problem: Problem, limit: float = BASELINE_SECONDS) -> Measurement:
    """Return the solver's stored measurement on this problem, or make it in a new process."""

    def run_solver() -> dict[str, Any]:
        # Use a fork server, because a spawned child would inherit this process's peak memory.
        with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
            return asdict(pool.submit(measure, solver, problem, limit).result())

    return Measurement(**measure_once(f"{solver}/{name}-{problem.preset}", run_solver))


def find_quality_goal(problem: Problem, highs: Measurement) -> float:
    """Return the objective that counts as HiGHS's quality. If HiGHS booked nobody, there is none to reach."""
    empty_cost = verify_schedule(problem, {}).cost(problem.weights)
    return highs.objective + TOLERANCE[problem.preset] if highs.objective < empty_cost else -inf


def time_to_goals(runs: list[Measurement], goals: list[float]) -> list[float]:
    """Return the seconds that each run took to reach its goal, or infinity if it never did."""
    return [run.time_to(goal) or inf for run, goal in zip(runs, goals, strict=True)]


def compare_solvers(title: str, folders: list[Path], preset: Preset, limit: float) -> list[list[object]]:
    """Return a row for each solver. HiGHS gets BASELINE_SECONDS, and the others get `limit`."""
    # No linear model can hold the expected cancellations, so they are left out for every solver.
    problems = {folder.name: replace(load_folder(folder, policy=preset)[1], cancellation_cost=0) for folder in folders}
    runs_of = {}
    for solver in SOLVERS:
        seconds = BASELINE_SECONDS if solver == "HiGHS" else limit
        runs_of[solver] = [measure_in_new_process(solver, name, problem, seconds) for name, problem in problems.items()]
    goals = [find_quality_goal(problem, run) for problem, run in zip(problems.values(), runs_of["HiGHS"], strict=True)]
    highs_times = time_to_goals(runs_of["HiGHS"], goals)
    rows: list[list[object]] = []
    for solver, runs in runs_of.items():
        times = time_to_goals(runs, goals)
        times_sooner = median(highs / own for own, highs in zip(times, highs_times, strict=True))
        rows.append(
            [
                "" if rows else f"{title}, `{preset}`",
                solver,
                f"{mean(run.objective for run in runs):.4f}",
                f"{mean(run.bound for run in runs):.4f}",
                f"{mean(run.seconds for run in runs):.0f}",
                f"{median(times):.2f}".replace("inf", "never"),
                f"{times_sooner:.1f}".replace("nan", ""),
                f"{max(run.megabytes for run in runs):.0f}",
            ]
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.search", description=__doc__)
    parser.add_argument("--lists", nargs="*", type=Path, default=[], help="the others get a tenth of HiGHS's minute")
    parser.add_argument("--large", nargs="*", type=Path, default=[], help="every solver gets a minute")
    arguments = parser.parse_args()
    lists, large = arguments.lists, arguments.large
    if not lists and not large:
        lists = [write_snapshot(name, hospital) for name, hospital in HARD.items()]
        large = [write_snapshot(name, hospital) for name, hospital in LARGE.items()]
    table = []
    for preset, folders in (("paper", lists), ("patients", lists[:PATIENTS_LISTS])):
        if folders:
            table += compare_solvers(f"{len(folders)} lists", folders, preset, BASELINE_SECONDS / 10)
        for folder in large:
            table += compare_solvers(folder.name, [folder], preset, BASELINE_SECONDS)
    print_table(("snapshots", "solver", "objective", "bound", "seconds", "to quality, s", "times sooner", "MB"), table)


if __name__ == "__main__":
    main()
