"""Replay a year under each policy, on one thread. The policy's constants were not chosen on these hospitals."""

import argparse
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

from benchmarks.records import OUT, measure_once, print_table, write_snapshot
from theatreplan.analytics.replay.planners import ReplayPolicy
from theatreplan.analytics.replay.trial import Trial
from theatreplan.etl.settings.planning import PRIORITY_PRESETS
from theatreplan.etl.synthetic import SyntheticClass, SyntheticYear
from theatreplan.optimizer.solving.solve import warm_up
from theatreplan.outputs.replay.report import POLICY_NAMES
from theatreplan.workflows.replay import load_year

SECONDS = 2.0
DEMANDS = (90, 100, 110)
GENERAL_YEARS = {
    f"general-{percent}": SyntheticYear(seed=300 + percent, demand=percent / 100, bed_load=1.0) for percent in DEMANDS
}
ADULT_YEARS = {
    f"adult-{percent}": SyntheticYear(seed=400 + percent, demand=percent / 100, bed_load=1.0, long_stays=True)
    for percent in DEMANDS
}
CANCER_CLASSES = (
    SyntheticClass("cancer", 31, 10, 8),
    SyntheticClass("urgent", 28, 5, 12),
    SyntheticClass("soon", 90, 2, 25),
    SyntheticClass("routine", 126, 1, 55),
)
ITALY_CLASSES = tuple(
    SyntheticClass(name, priority.days, priority.weight, share)
    for (name, priority), share in zip(PRIORITY_PRESETS["italy"].items(), (20, 25, 35, 20), strict=True)
)
BACKLOG_YEARS = {
    "backlog-general": SyntheticYear(seed=501, demand=1.0, bed_load=1.0, backlog_weeks=8),
    "backlog-cancer": SyntheticYear(seed=502, demand=0.95, backlog_weeks=26, classes=CANCER_CLASSES),
    "backlog-italy": SyntheticYear(seed=503, demand=1.05, rooms=3, backlog_weeks=20, classes=ITALY_CLASSES),
    "backlog-adult": SyntheticYear(seed=504, demand=0.95, long_stays=True, backlog_weeks=16),
}
YEARS = GENERAL_YEARS | ADULT_YEARS | BACKLOG_YEARS
PLOTTED = "general-100"
COLUMNS = {
    "on_time": ("on time", "{:.1%}"),
    "protected": ("protected", "{:.1%}"),
    "long_cases": ("long cases", "{:.1%}"),
    "long_stays": ("long stays", "{:.1%}"),
    "days_late_max": ("latest, days", "{}"),
    "over_60_days_late": ("over 60 days", "{}"),
    "longest_wait_at_end": ("longest wait at the end, days", "{}"),
    "treated": ("treated", "{:,}"),
    "or_use": ("`or_use`", "{:.3f}"),
    "bed_use": ("`bed_use`", "{:.3f}"),
    "seconds": ("seconds", "{:.0f}"),
}


def replay_year(folder: Path, policy: ReplayPolicy, limit: float | None) -> dict[str, Any]:
    """Replay one year, with this time limit for each schedule, and return its figures."""
    year = load_year(folder).year
    warm_up()
    started = perf_counter()
    outcome = Trial(year, policy, time_limit=limit).run()
    cohorts = {"protected": outcome.protected, **outcome.by_size}
    shares = {name: cohort.figures["on_time"] for name, cohort in cohorts.items()}
    return outcome.everyone.figures | shares | {"seconds": perf_counter() - started, "series": outcome.everyone.series}


def plot_queues(runs: dict[str, Any], path: Path) -> None:
    """Draw the number waiting, the number overdue and the longest wait through the year, for each policy."""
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


def replay_policies(folder: Path) -> dict[str, Any]:
    """Return the year's figures by policy. The first policy is the simple rule that the others are compared with."""
    simple_rule: ReplayPolicy = "urgent-first" if "backlog" in folder.name else "due-date-first"
    trials: dict[str, tuple[ReplayPolicy, float | None]] = {
        simple_rule: (simple_rule, None),
        "patients": ("patients", SECONDS),
    }
    if folder.name.endswith("100"):
        trials |= {"patients-quick": ("patients", None), "paper": ("paper", SECONDS)}
    return {
        name: measure_once(f"year/{folder.name}-{name}", partial(replay_year, folder, policy, limit))
        for name, (policy, limit) in trials.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.year", description=__doc__)
    parser.add_argument(
        "years",
        nargs="*",
        type=Path,
        metavar="SNAPSHOT",
        help="each with a table of arrivals. One with backlog in its name is compared with urgent-first",
    )
    folders = parser.parse_args().years or [write_snapshot(name, year) for name, year in YEARS.items()]
    table = []
    for folder in folders:
        runs = replay_policies(folder)
        for position, (name, run) in enumerate(runs.items()):
            cells = ("" if run[column] is None else form.format(run[column]) for column, (_, form) in COLUMNS.items())
            table.append((folder.name if position == 0 else "", name, *cells))
        if folder.name == PLOTTED:
            plot_queues(runs, OUT / "year.png")
    print_table(("year", "policy", *(title for title, _ in COLUMNS.values())), table)


if __name__ == "__main__":
    main()
