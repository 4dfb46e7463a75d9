"""Measure theatreplan, stock HiGHS, SCIP and CP-SAT on the same snapshots, one run at a time.

Each measurement is saved under OUT/<solver>, and is not repeated while that file is there.
"""

import argparse
import json
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, replace
from multiprocessing import get_context
from pathlib import Path
from random import Random
from statistics import mean
from time import perf_counter
from typing import Any

from benchmarks.solvers import SOLVERS, Measurement, measure
from benchmarks.tables import plot, table
from theatreplan.analytics.weights.space import weight_sets
from theatreplan.analytics.weights.sweep import Pool, explore
from theatreplan.etl.synthetic.hospital import SyntheticHospital
from theatreplan.optimizer.problem import Problem
from theatreplan.optimizer.solving.solve import warm_up
from theatreplan.planning import load

BASELINE_SECONDS = 60
CELLS = 30
LISTS = {f"paper-size-{seed}": SyntheticHospital(seed=seed) for seed in range(101, 109)}
LISTS["all-features"] = SyntheticHospital(seed=101, complications=True)
LARGE = {
    "forty-rooms": SyntheticHospital(seed=101, rooms=40),
    "adult-hospital": SyntheticHospital(seed=101, rooms=9, long_stays=True),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--lists", nargs="*", type=Path, default=[], help="the others get a tenth of HiGHS's time")
    parser.add_argument("--large", nargs="*", type=Path, default=[], help="every solver gets 60 s")
    parser.add_argument("--sweep", action="store_true", help="also sweep the lists under 113 weight sets")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=SOLVERS)
    parser.add_argument("--out", type=Path, default=Path("out/benchmark"))
    arguments = parser.parse_args()
    out, lists, large = arguments.out, arguments.lists, arguments.large
    if not lists and not large:
        lists, large = ([it.write(out / "snapshots" / name) for name, it in kind.items()] for kind in (LISTS, LARGE))

    problems = {folder.name: load(folder)[1] for folder in (*lists, *large)}
    results = {}
    for folder in (*large, *lists):
        name, problem = folder.name, problems[folder.name]
        results[name] = {"HiGHS": _measured(out, "HiGHS", name, problem, BASELINE_SECONDS)}
        limit = BASELINE_SECONDS if folder in large else max(1.0, results[name]["HiGHS"].seconds / 10)
        results[name] |= {it: _measured(out, it, name, problem, limit) for it in arguments.solvers if it != "HiGHS"}
    report = table(results)
    if arguments.sweep:
        report += _sweep(
            out, {folder.name: problems[folder.name] for folder in lists}, "theatreplan" in arguments.solvers
        )
    (out / "table.md").write_text(report)
    plot(results, out / "quality-over-time.png")
    print(report)


def _saved(path: Path, work: Callable[[], Any]) -> Any:
    if not path.exists():
        print(f"measuring {path.parent.name} on {path.stem}", flush=True)
        content = json.dumps(work())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content)
    return json.loads(path.read_text())


def _measured(out: Path, solver: str, name: str, problem: Problem, limit: float) -> Measurement:
    def work() -> dict[str, Any]:
        # Forked from a bare server: a child that is spawned inherits this process's peak memory.
        with ProcessPoolExecutor(1, get_context("forkserver")) as fresh:
            return asdict(fresh.submit(measure, solver, problem, limit).result())

    return Measurement(**_saved(out / solver / f"{name}.json", work))


def _sweep(out: Path, problems: dict[str, Problem], ours_too: bool) -> str:
    sets = weight_sets(3)
    every_cell = [(name, number) for name in problems for number in sets]
    cells = {
        (name, number): _measured(
            out, "HiGHS", f"{name}-set-{number}", replace(problems[name], weights=sets[number]), BASELINE_SECONDS
        )
        for name, number in Random(0).sample(every_cell, CELLS)
    }
    if not ours_too:
        return ""

    def swept(problem: Problem) -> dict[str, Any]:
        warm_up()
        started = perf_counter()
        pool = explore(problem, list(sets.values()), Pool())
        return {"objectives": [pool.cell(it).objective for it in sets.values()], "seconds": perf_counter() - started}

    ours = {
        name: _saved(out / "theatreplan" / f"{name}-sweep.json", lambda it=it: swept(it))
        for name, it in problems.items()
    }
    seconds, one_by_one = (
        sum(it["seconds"] for it in ours.values()),
        mean(it.seconds for it in cells.values()) * len(every_cell),
    )
    excess = [ours[name]["objectives"][number - 1] - cell.objective for (name, number), cell in cells.items()]
    return (
        f"\nSweep of {len(problems)} lists x {len(sets)} sets: {seconds:.0f} s, "
        f"against {one_by_one:.0f} s cell by cell "
        f"(from {CELLS} random cells): {one_by_one / seconds:.0f} times faster. On those cells the objective is "
        f"{mean(excess):+.4f} on average, and {max(excess):+.4f} at worst.\n"
    )


if __name__ == "__main__":
    main()
