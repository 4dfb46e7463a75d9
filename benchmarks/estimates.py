"""The estimates' accuracy and speed, on synthetic logs: `python -m benchmarks.estimates`."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import numpy as np

from theatreplan.analytics.estimates.cases import Case, Operation
from theatreplan.analytics.estimates.estimator import learn
from theatreplan.etl.files.folder import SETTINGS_FILE
from theatreplan.etl.snapshot import Record
from theatreplan.etl.synthetic import SyntheticHospital
from theatreplan.etl.synthetic.log import SyntheticLog, write_log
from theatreplan.outputs.common.spreadsheets import Rows, write_csv

SEEDS = 5
FEATURES = ("age", "approach")
LOGS = {
    "120 procedures": SyntheticLog(),
    "12 procedures, no surgeon or plan": SyntheticLog(procedures=12, surgeons=0, plan="absent"),
    "1,500 procedures, no surgeon or plan": SyntheticLog(procedures=1500, surgeons=0, plan="absent"),
    "Joined names, planned by case": SyntheticLog(specialties=1, procedures=60, joined=0.5, plan="by case"),
    "With age and approach": SyntheticLog(features=True),
    "5% longer each year": SyntheticLog(drift=0.05),
    "2% slips": SyntheticLog(slips=0.02),
    "A near perfect plan": SyntheticLog(plan="near perfect"),
    "400 cases": SyntheticLog(cases=400),
}
LARGE = SyntheticLog(cases=200_000, days=1825, specialties=24, procedures=3000, joined=0.1, surgeons=10, features=True)
WAITING_CASES = 5000


class Accuracy(NamedTuple):
    hospital: float
    by_procedure: float
    estimate: float
    truth: float
    """The error of the generator's own means: that of chance, unless the plan knows something of the single case."""
    total: float
    truth_total: float
    coverage: float


def accuracy(log: SyntheticLog) -> Accuracy:
    """One fit to the first three quarters, tried on the last. It shares no code with the product's back-test."""
    cut = log.cases * 3 // 4
    past = log.rows()[:cut]
    later, truth = zip(*list(replace(log, slips=0).rows_with_truth())[cut:], strict=True)
    operations = [Operation(row["date"], _case(row), row["actual_minutes"]) for row in past]
    found = learn(operations, list(map(_case, later)), prove=False).minutes.estimates
    mean, _, low, high = np.array([it[:4] for it in found]).T
    actual, planned = (np.array([row[it] for row in later], float) for it in ("actual_minutes", "expected_minutes"))
    errors = (np.abs(it - actual).mean() for it in (planned, _procedure_means(past, later), mean, np.array(truth)))
    totals = (np.sum(it) / actual.sum() - 1 for it in (mean, truth))
    return Accuracy(*errors, *totals, np.mean((low <= actual) & (actual <= high)))


def _case(row: Record) -> Case:
    features = {name: str(row[name]) for name in FEATURES if name in row}
    return Case(row["specialty"], row["procedure"], row["surgeon"] or "", features, row["expected_minutes"])


def _procedure_means(past: list[Record], later: tuple[Record, ...]) -> np.ndarray:
    """For a new procedure, its specialty's mean."""
    times: dict[str, list[float]] = {}
    for row in past:
        for name in (row["procedure"].lower(), row["specialty"]):
            times.setdefault(name, []).append(row["actual_minutes"])
    return np.array([np.mean(times.get(row["procedure"].lower(), times[row["specialty"]])) for row in later])


def accuracy_table() -> Iterator[str]:
    yield "| log | hospital | mean by procedure | estimate | true means | total | true means' total | coverage |"
    yield "|---|--:|--:|--:|--:|--:|--:|--:|"
    for name, log in LOGS.items():
        *errors, total, truth_total, coverage = np.array([accuracy(replace(log, seed=seed)) for seed in range(SEEDS)]).T
        cells = ["" if np.isnan(it).any() else f"{it.mean():.1f}" for it in errors]
        cells += [f"{it.min():+.1%} to {it.max():+.1%}" for it in (total, truth_total)]
        cells += [f"{coverage.min():.0%} to {coverage.max():.0%}"]
        yield f"| {name} | {' | '.join(cells)} |"


def speed(folder: Path) -> str:
    """The whole command in a process of its own: start, reading, back-test, fit and files."""
    SyntheticHospital().write(folder)
    with (folder / SETTINGS_FILE).open("a", encoding="utf-8") as file:
        file.write(f"\n[estimates]\nfeatures = {list(FEATURES)}\n")
    write_log(LARGE.rows(), folder)
    columns = ("case_id", "specialty", "procedure", "surgeon", "expected_minutes", *FEATURES)
    waiting = [(*map(row.get, columns), "2027-02-01") for row in replace(LARGE, cases=WAITING_CASES).rows()]
    write_csv(folder / "waiting_list.csv", Rows((*columns, "due_date"), waiting))

    began = perf_counter()
    command = [sys.executable, "-m", "theatreplan", "estimate", folder, "--out", folder / "out"]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=sys.stderr).pid, 0)
    if status:
        sys.exit("The command failed.")
    megabytes = usage.ru_maxrss / (1024**2 if sys.platform == "darwin" else 1024)
    return (
        f"{LARGE.cases:,} rows and {WAITING_CASES:,} waiting cases: {perf_counter() - began:.1f} s, "
        f"{usage.ru_utime + usage.ru_stime:.1f} s of CPU, {megabytes:.0f} MB."
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(speed(Path(scratch)), end="\n\n", flush=True)
    print(*accuracy_table(), sep="\n")
