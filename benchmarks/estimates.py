"""Measure the accuracy and speed of the estimates, on synthetic logs: `python -m benchmarks.estimates`."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.commands import measure_command
from theatreplan.analytics.estimates.cases import Case, Operation
from theatreplan.analytics.estimates.estimator import estimate_cases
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
    """How well one log's last quarter is predicted. The first four are mean absolute errors, in minutes."""

    hospital: float
    """The error of the hospital's own planned minutes."""
    by_procedure: float
    """The error of each procedure's past mean."""
    estimate: float
    truth: float
    """The error of the generator's own means. Only a plan that knows about the single case can do better."""
    total: float
    """The relative error of the estimates' sum."""
    truth_total: float
    """The relative error of the sum of the generator's means."""
    coverage: float
    """The share of cases that fall inside their estimate's interval."""


def measure_accuracy(log: SyntheticLog) -> Accuracy:
    """Fit the first three quarters of the log, and test on the last. No code is shared with the product's back-test."""
    cut = log.cases * 3 // 4
    past = log.rows()[:cut]
    later, true_means = zip(*list(replace(log, slips=0).rows_with_truth())[cut:], strict=True)
    operations = [Operation(row["date"], _read_case(row), row["actual_minutes"]) for row in past]
    estimates = estimate_cases(operations, list(map(_read_case, later)), prove=False).minutes.estimates
    mean, _, low, high = np.array([estimate[:4] for estimate in estimates]).T
    actual = np.array([row["actual_minutes"] for row in later], float)
    planned = np.array([row["expected_minutes"] for row in later], float)
    return Accuracy(
        hospital=np.abs(planned - actual).mean(),
        by_procedure=np.abs(_predict_by_procedure(past, later) - actual).mean(),
        estimate=np.abs(mean - actual).mean(),
        truth=np.abs(np.array(true_means) - actual).mean(),
        total=np.sum(mean) / actual.sum() - 1,
        truth_total=np.sum(true_means) / actual.sum() - 1,
        coverage=np.mean((low <= actual) & (actual <= high)),
    )


def _read_case(row: Record) -> Case:
    features = {name: str(row[name]) for name in FEATURES if name in row}
    return Case(row["specialty"], row["procedure"], row["surgeon"] or "", features, row["expected_minutes"])


def _predict_by_procedure(past: list[Record], later: tuple[Record, ...]) -> np.ndarray:
    """Return the past mean of each later case's procedure. For a new procedure, use its specialty's mean."""
    times: dict[str, list[float]] = {}
    for row in past:
        for name in (row["procedure"].lower(), row["specialty"]):
            times.setdefault(name, []).append(row["actual_minutes"])
    return np.array([np.mean(times.get(row["procedure"].lower(), times[row["specialty"]])) for row in later])


def build_accuracy_table() -> Iterator[str]:
    """Yield the lines of a Markdown table, with a row for each kind of log."""
    yield "| log | hospital | mean by procedure | estimate | true means | total | true means' total | coverage |"
    yield "|---|--:|--:|--:|--:|--:|--:|--:|"
    for name, log in LOGS.items():
        by_seed = [measure_accuracy(replace(log, seed=seed)) for seed in range(SEEDS)]
        *errors, total, truth_total, coverage = np.array(by_seed).T
        cells = ["" if np.isnan(error).any() else f"{error.mean():.1f}" for error in errors]
        cells += [f"{error.min():+.1%} to {error.max():+.1%}" for error in (total, truth_total)]
        cells += [f"{coverage.min():.0%} to {coverage.max():.0%}"]
        yield f"| {name} | {' | '.join(cells)} |"


def measure_speed(folder: Path) -> str:
    """Time the whole command `estimate` on a large log: start-up, reading, back-test, fit and writing."""
    SyntheticHospital().write(folder)
    with (folder / SETTINGS_FILE).open("a", encoding="utf-8") as file:
        file.write(f"\n[estimates]\nfeatures = {list(FEATURES)}\n")
    write_log(LARGE.rows(), folder)
    columns = ("case_id", "specialty", "procedure", "surgeon", "expected_minutes", *FEATURES)
    waiting = [(*map(row.get, columns), "2027-02-01") for row in replace(LARGE, cases=WAITING_CASES).rows()]
    write_csv(folder / "waiting_list.csv", Rows((*columns, "due_date"), waiting))

    usage = measure_command("estimate", folder, "--out", folder / "out")
    return (
        f"{LARGE.cases:,} rows and {WAITING_CASES:,} waiting cases: {usage.seconds:.1f} s, "
        f"{usage.cpu_seconds:.1f} s of CPU, {usage.megabytes:.0f} MB."
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(measure_speed(Path(scratch)), end="\n\n", flush=True)
    print(*build_accuracy_table(), sep="\n")
