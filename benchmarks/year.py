"""A year under each policy, on one thread. The policy's constants were not chosen on these hospitals."""

import argparse
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

from benchmarks.records import OUT, print_table, saved, snapshot
from theatreplan.analytics.replay.trial import Policy, Trial
from theatreplan.etl.synthetic import SyntheticYear
from theatreplan.optimizer.solving.solve import warm_up
from theatreplan.outputs.replay_report import POLICY_NAMES
from theatreplan.replaying import load_year

SECONDS = 2.0
DEMANDS = (90, 100, 110)
YEARS = {f"general-{it}": SyntheticYear(seed=300 + it, demand=it / 100, bed_load=1.0) for it in DEMANDS} | {
    f"adult-{it}": SyntheticYear(seed=400 + it, demand=it / 100, bed_load=1.0, long_stays=True) for it in DEMANDS
}
PLOTTED = "general-100"
COLUMNS = {
    "on_time": ("on time", "{:.1%}"),
    "most_urgent": ("class A", "{:.1%}"),
    "long_cases": ("long cases", "{:.1%}"),
    "long_stays": ("long stays", "{:.1%}"),
    "days_late_max": ("latest, days", "{}"),
    "over_60_days_late": ("over 60 days", "{}"),
    "treated": ("treated", "{:,}"),
    "or_use": ("`or_use`", "{:.3f}"),
    "bed_use": ("`bed_use`", "{:.3f}"),
    "seconds": ("seconds", "{:.0f}"),
}


def lived(folder: Path, policy: Policy, limit: float | None) -> dict[str, Any]:
    year = load_year(folder).year
    warm_up()
    started = perf_counter()
    outcome = Trial(year, policy, time_limit=limit).run()
    cohorts = {"most_urgent": next(iter(outcome.by_class.values())), **outcome.by_size}
    shares = {name: cohort.figures["on_time"] for name, cohort in cohorts.items()}
    return outcome.everyone.figures | shares | {"seconds": perf_counter() - started, "series": outcome.everyone.series}


def plot(runs: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 2.8), dpi=120, layout="constrained")
    styles = {"patients": ("#2b6cb0", "-"), "paper": ("#d9730d", "--"), "due-date-first": ("#66737f", ":")}
    titles = {"waiting": "Waiting", "overdue": "Overdue", "longest_wait": "Longest wait, days"}
    for axes, (series, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
        for policy, (colour, dashes) in styles.items():
            values = runs[policy]["series"][series]
            axes.plot(range(0, 2 * len(values), 2), values, dashes, color=colour, lw=2, label=POLICY_NAMES[policy])
        axes.set(title=title, xlabel="week", ylim=(0, None), xticks=(0, 26, 52))
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, metadata={"Software": None})


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.year", description=__doc__)
    parser.add_argument("years", nargs="*", type=Path, metavar="SNAPSHOT", help="each with a table of arrivals")
    folders, table = parser.parse_args().years or [snapshot(name, it) for name, it in YEARS.items()], []
    for folder in folders:
        trials: dict[str, tuple[Policy, float | None]] = {"due-date-first": ("due-date-first", None)}
        trials["patients"] = "patients", SECONDS
        if folder.name.endswith("100"):
            trials |= {"patients-quick": ("patients", None), "paper": ("paper", SECONDS)}
        runs = {name: saved(f"year/{folder.name}-{name}", partial(lived, folder, *it)) for name, it in trials.items()}
        for name, run in runs.items():
            cells = ("" if run[column] is None else form.format(run[column]) for column, (_, form) in COLUMNS.items())
            table.append((folder.name * (name == "due-date-first"), name, *cells))
        if folder.name == PLOTTED:
            plot(runs, OUT / "year.png")
    print_table(("year", "policy", *(title for title, _ in COLUMNS.values())), table)


if __name__ == "__main__":
    main()
