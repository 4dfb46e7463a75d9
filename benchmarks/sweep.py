"""Time the sweep of 30 lists under 113 sets of weights, against solving each with plain HiGHS."""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path
from random import Random
from statistics import mean
from time import perf_counter
from typing import Any

from benchmarks.records import measure_once, print_table, write_snapshot
from benchmarks.search import measure_in_new_process
from benchmarks.solvers import Measurement
from theatreplan.analytics.weights.pool import Pool
from theatreplan.analytics.weights.space import build_weight_sets
from theatreplan.analytics.weights.sweep import extend_pool
from theatreplan.etl.synthetic import SyntheticHospital
from theatreplan.optimizer.problem import Preset, Problem
from theatreplan.optimizer.solving.solve import warm_up
from theatreplan.workflows.schedule import load_folder

SETS = build_weight_sets(3)
LISTS = {f"list-{index}": SyntheticHospital(seed=201 + index, pressure=0.9 + index / 90) for index in range(30)}
"""About a third of these cannot meet all targets."""
CELLS = 30
"""A cell is one list under one set of weights. HiGHS solves a sample of this many."""


def time_sweep(problem: Problem) -> dict[str, Any]:
    """Sweep one list. Return its objective under each set of weights, and the seconds taken."""
    warm_up()
    started = perf_counter()
    pool = extend_pool(problem, list(SETS.values()), Pool())
    objectives = [pool.cell(weights).objective for weights in SETS.values()]
    return {"objectives": objectives, "seconds": perf_counter() - started}


def measure_sweeps(folders: list[Path], preset: Preset) -> dict[str, Any]:
    """Return the sweep of each list, by the name of its folder."""
    sweeps = {}
    for folder in folders:
        problem = load_folder(folder, policy=preset)[1]
        sweeps[folder.name] = measure_once(f"sweep/{folder.name}-{preset}", partial(time_sweep, problem))
    return sweeps


def measure_sample_cells(folders: list[Path]) -> dict[tuple[str, int], Measurement]:
    """Solve a sample of cells with HiGHS. Return them by the list's name and the number of the set of weights.

    The sample is spread evenly over the lists, because a hard list's cells take most of the time.
    """
    random = Random(0)
    cells = {}
    for index in range(CELLS):
        folder = folders[index * len(folders) // CELLS]
        number = random.choice(list(SETS))
        problem = replace(load_folder(folder, policy="paper")[1], weights=SETS[number])
        cells[folder.name, number] = measure_in_new_process("HiGHS", f"{folder.name}-set-{number}", problem)
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sweep", description=__doc__)
    parser.add_argument("lists", nargs="*", type=Path, metavar="SNAPSHOT")
    folders = parser.parse_args().lists or [write_snapshot(name, hospital) for name, hospital in LISTS.items()]
    paper_sweeps = measure_sweeps(folders, "paper")
    patients_sweeps = measure_sweeps(folders, "patients")
    cells = measure_sample_cells(folders)

    paper = sum(sweep["seconds"] for sweep in paper_sweeps.values())
    patients = sum(sweep["seconds"] for sweep in patients_sweeps.values())
    one_by_one = mean(cell.seconds for cell in cells.values()) * len(folders) * len(SETS)
    excess = [paper_sweeps[name]["objectives"][number - 1] - cell.objective for (name, number), cell in cells.items()]
    figures = {
        "`paper`, s": f"{paper:.0f}",
        "cell by cell, s": f"{one_by_one:,.0f}",
        "times faster": f"{one_by_one / paper:.0f}",
        "above HiGHS: mean": f"{mean(excess):+.4f}",
        "worst": f"{max(excess):+.4f}",
        "`patients`, s": f"{patients:.0f}",
        "against `paper`": f"{patients / paper:.1f}",
    }
    print_table(list(figures), [list(figures.values())])


if __name__ == "__main__":
    main()
