"""Replay synthetic years under theatreplan's policy and under both clerks, each on one thread."""

import argparse
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from benchmarks.records import OUT, print_table, write_snapshot
from benchmarks.year_hospitals import PLANNED_YEARS, ROUGH_SEEDS, ROUGH_YEARS
from benchmarks.year_job import Job, Run
from theatreplan.analytics.replay.planners import CLERKS, POLICIES
from theatreplan.analytics.replay.trial import Mean
from theatreplan.workflows.parallel import run_parallel

PLOTTED = "children"
COLUMNS = {
    "cancelled": ("cancelled", "{:,.0f}"),
    "cancelled_for_a_bed": ("for a bed", "{:,.0f}"),
    "cancelled_for_time": ("for time", "{:,.0f}"),
    "overtime_minutes": ("overtime, minutes", "{:,.0f}"),
    "on_time": ("on time", "{:.1%}"),
    "protected": ("protected", "{:.1%}"),
    "long_stays": ("long stays", "{:.1%}"),
    "long_cases": ("long cases", "{:.1%}"),
    "days_late_max": ("most days late", "{:.0f}"),
    "over_60_days_late": ("over 60 days late", "{:,.0f}"),
    "longest_wait_at_end": ("longest wait", "{:.0f}"),
    "treated": ("treated", "{:,.0f}"),
    "expected": ("expected", "{:,.0f}"),
    "happened": ("happened", "{:,.0f}"),
    "band_coverage": ("in the band", "{:.0%}"),
    "or_use": ("`or_use`", "{:.3f}"),
    "bed_use": ("`bed_use`", "{:.3f}"),
    "cpu_seconds": ("CPU seconds", "{:.1f}"),
}
ROUGH_TABLES = (
    "cancelled cancelled_for_a_bed cancelled_for_time overtime_minutes "
    "on_time protected long_stays days_late_max treated",
    "expected happened band_coverage cpu_seconds",
)
PLANNED_TABLES = (
    "on_time protected days_late_max over_60_days_late longest_wait_at_end treated",
    "long_cases long_stays or_use bed_use cpu_seconds",
)


def list_jobs(arguments: argparse.Namespace) -> Iterator[Job]:
    """Write the chosen hospitals' snapshots, and yield a job for each of them and each policy."""
    for name in arguments.years or [*ROUGH_YEARS, *PLANNED_YEARS]:
        if name in ROUGH_YEARS:
            hospital = ROUGH_YEARS[name]
            folders = [write_snapshot(f"{name}-{seed}", replace(hospital, seed=seed)) for seed in arguments.seeds]
        else:
            folders = [write_snapshot(name, PLANNED_YEARS[name]) if name in PLANNED_YEARS else Path(name)]
        vary = name not in PLANNED_YEARS and not arguments.as_planned
        for folder in folders:
            for policy in arguments.policy or (*CLERKS, "patients", *(["paper"] if name.endswith("-100") else [])):
                cost = arguments.cancellation_cost if policy == "patients" else None
                yield Job(Path(name).name, folder, policy, vary, arguments.time_limit, cost)


def average(runs: Sequence[Run], figure: str) -> float | None:
    mean = Mean.of(run[figure] for run in runs)
    return mean.value if mean else None


def print_figures(runs: dict[tuple[str, str], list[Run]], columns: Sequence[str]) -> None:
    """Print a row for each year and policy, with the means over the seeds."""
    rows = []
    for (name, policy), seeds in runs.items():
        means = ((column, average(seeds, column)) for column in columns)
        rows.append(
            (name, policy, *("" if mean is None else COLUMNS[column][1].format(mean) for column, mean in means))
        )
    print_table(("year", "policy", *(COLUMNS[column][0] for column in columns)), rows)


def plot_year(runs: dict[str, list[Run]], path: Path) -> None:
    """Draw the cancellations and the waiting through the year, beside the clerk who has more patients on time."""
    import numpy as np
    from matplotlib.figure import Figure

    clerk = max(CLERKS.keys() & runs.keys(), key=lambda name: (average(runs[name], "on_time") or 0, name))
    styles = {"patients": ("theatreplan", "#2b6cb0", "-"), clerk: (f"the better clerk ({clerk})", "#66737f", "--")}
    titles = {"cancelled": "Cancelled on the day, so far", "overdue": "Overdue", "waiting": "Waiting"}
    figure = Figure(figsize=(8, 2.8), dpi=120, layout="constrained")
    for axes, (series, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
        for policy, (label, colour, dashes) in styles.items():
            values = np.mean([run["series"][series] for run in runs[policy]], axis=0)
            axes.plot(range(0, 2 * len(values), 2), values, dashes, color=colour, lw=2, label=label)
        axes.set(title=title, xlabel="week", ylim=(0, None), xticks=(0, 26, 52))
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, metadata={"Software": None})


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.year", description=__doc__)
    names = ", ".join([*ROUGH_YEARS, *PLANNED_YEARS])
    parser.add_argument("years", nargs="*", metavar="YEAR", help=f"a snapshot folder with arrivals, or one of {names}")
    parser.add_argument("--policy", action="append", choices=POLICIES, help="may be repeated")
    parser.add_argument("--seeds", nargs="+", type=int, default=ROUGH_SEEDS, help="of the years that do not go to plan")
    parser.add_argument("--as-planned", action="store_true", help="let every chosen year go as planned")
    parser.add_argument("--time-limit", type=float, help="seconds for each horizon, in place of a fixed effort")
    parser.add_argument("--cancellation-cost", type=float, help="in place of the default")
    parser.add_argument("--jobs", type=int, default=1, help="the years to replay at the same time")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    jobs = list(list_jobs(arguments))
    measured = dict(run_parallel({job: job.measure for job in jobs}, arguments.jobs))
    for vary, tables in ((True, ROUGH_TABLES), (False, PLANNED_TABLES)):
        runs = defaultdict(list)
        for job in jobs:
            if job.vary == vary:
                runs[job.name, job.policy].append(measured[job])
        for columns in tables if runs else ():
            print_figures(runs, columns.split())
        plotted = {policy: seeds for (name, policy), seeds in runs.items() if name == PLOTTED}
        if vary and "patients" in plotted and plotted.keys() & CLERKS.keys():
            plot_year(plotted, OUT / "year.png")


if __name__ == "__main__":
    main()
