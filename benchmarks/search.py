"""One fortnight under both presets, beside stock HiGHS, SCIP and CP-SAT."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from math import inf
from multiprocessing import get_context
from pathlib import Path
from statistics import mean, median
from typing import Any

from benchmarks.records import print_table, saved, snapshot
from benchmarks.solvers import SOLVERS, Measurement, measure
from theatreplan.etl.synthetic import SyntheticHospital
from theatreplan.optimizer.problem import Preset, Problem
from theatreplan.optimizer.verify import verify_schedule
from theatreplan.workflows.schedule import load

BASELINE_SECONDS = 60
TOLERANCE = {"paper": 0.002, "patients": 0.02}
"""So close to HiGHS's final objective counts as its quality. Each is about what two cases are worth."""
HARD = {f"hard-{seed}": SyntheticHospital(seed=seed, pressure=1.2) for seed in range(101, 106)}
LARGE = {"forty-rooms": SyntheticHospital(seed=101, rooms=40, pressure=1.17625)}
PATIENTS_LISTS = 2


def measured(solver: str, name: str, problem: Problem, limit: float = BASELINE_SECONDS) -> Measurement:
    def work() -> dict[str, Any]:
        # Forked from a bare server: a child that is spawned inherits this process's peak memory.
        with ProcessPoolExecutor(1, get_context("forkserver")) as fresh:
            return asdict(fresh.submit(measure, solver, problem, limit).result())

    return Measurement(**saved(f"{solver}/{name}-{problem.preset}", work))


def rows(title: str, folders: list[Path], preset: Preset, limit: float) -> list[list[object]]:
    """HiGHS has its minute, and the others `limit`."""
    problems = {folder.name: load(folder, policy=preset)[1] for folder in folders}
    runs = {
        solver: [
            measured(solver, name, it, BASELINE_SECONDS if solver == "HiGHS" else limit)
            for name, it in problems.items()
        ]
        for solver in SOLVERS
    }
    # Where HiGHS books nobody, there is no quality to reach.
    empty = [verify_schedule(it, {}).cost(it.weights) for it in problems.values()]
    goals = [
        it.objective + TOLERANCE[preset] if it.objective < nobody else -inf
        for it, nobody in zip(runs["HiGHS"], empty, strict=True)
    ]
    times = {
        solver: [it.time_to(goal) or inf for it, goal in zip(its, goals, strict=True)] for solver, its in runs.items()
    }
    sooner = {
        solver: median(theirs / own for own, theirs in zip(its, times["HiGHS"], strict=True))
        for solver, its in times.items()
    }
    return [
        [
            f"{title}, `{preset}`" * (solver == SOLVERS[0]),
            solver,
            f"{mean(it.objective for it in its):.4f}",
            f"{mean(it.bound for it in its):.4f}",
            f"{mean(it.seconds for it in its):.0f}",
            f"{median(times[solver]):.2f}".replace("inf", "never"),
            f"{sooner[solver]:.1f}".replace("nan", ""),
            f"{max(it.megabytes for it in its):.0f}",
        ]
        for solver, its in runs.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.search", description=__doc__)
    parser.add_argument("--lists", nargs="*", type=Path, default=[], help="the others get a tenth of HiGHS's minute")
    parser.add_argument("--large", nargs="*", type=Path, default=[], help="every solver gets a minute")
    lists, large = vars(parser.parse_args()).values()
    if not lists and not large:
        lists, large = ([snapshot(name, it) for name, it in kind.items()] for kind in (HARD, LARGE))
    table = []
    for preset, some in (("paper", lists), ("patients", lists[:PATIENTS_LISTS])):
        table += rows(f"{len(some)} lists", some, preset, BASELINE_SECONDS / 10) if some else []
        table += [row for folder in large for row in rows(folder.name, [folder], preset, BASELINE_SECONDS)]
    print_table(("snapshots", "solver", "objective", "bound", "seconds", "to quality, s", "times sooner", "MB"), table)


if __name__ == "__main__":
    main()
