"""30 lists under 113 weight sets, against stock HiGHS cell by cell."""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path
from random import Random
from statistics import mean
from time import perf_counter
from typing import Any

from benchmarks.records import print_table, saved, snapshot
from benchmarks.search import measured
from theatreplan.analytics.weights.space import weight_sets
from theatreplan.analytics.weights.sweep import Pool, explore
from theatreplan.etl.synthetic import SyntheticHospital
from theatreplan.optimizer.problem import Problem
from theatreplan.optimizer.solving.solve import warm_up
from theatreplan.workflows.schedule import load

SETS = weight_sets(3)
LISTS = {f"list-{at}": SyntheticHospital(seed=201 + at, pressure=0.9 + at / 90) for at in range(30)}
"""About a third cannot meet all targets."""
CELLS = 30


def swept(problem: Problem) -> dict[str, Any]:
    warm_up()
    started = perf_counter()
    pool = explore(problem, list(SETS.values()), Pool())
    return {"objectives": [pool.cell(it).objective for it in SETS.values()], "seconds": perf_counter() - started}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sweep", description=__doc__)
    parser.add_argument("lists", nargs="*", type=Path, metavar="SNAPSHOT")
    folders = parser.parse_args().lists or [snapshot(name, it) for name, it in LISTS.items()]
    ours = {
        preset: {
            it.name: saved(f"sweep/{it.name}-{preset}", partial(swept, load(it, policy=preset)[1])) for it in folders
        }
        for preset in ("paper", "patients")
    }
    # The sample is spread evenly over the lists, since a hard list's cells take most of the time.
    random, cells = Random(0), {}
    for at in range(CELLS):
        folder, number = folders[at * len(folders) // CELLS], random.choice(list(SETS))
        problem = replace(load(folder, policy="paper")[1], weights=SETS[number])
        cells[folder.name, number] = measured("HiGHS", f"{folder.name}-set-{number}", problem)

    paper, patients = (sum(it["seconds"] for it in its.values()) for its in ours.values())
    one_by_one = mean(it.seconds for it in cells.values()) * len(folders) * len(SETS)
    excess = [ours["paper"][name]["objectives"][number - 1] - it.objective for (name, number), it in cells.items()]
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
