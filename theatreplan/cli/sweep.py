"""The commands `sweep` and `analyse`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from theatreplan.cli import options, snapshots, terminal

if TYPE_CHECKING:
    from theatreplan.outputs.weights.report import AcceptanceReport


def sweep(
    folders: options.Snapshots,
    out: options.Out,
    max_level: Annotated[
        int, typer.Option(min=1, max=64, metavar="L", help="1 gives 29 weight sets, 2 gives 57, 3 gives 113.")
    ] = 1,
    t_max: Annotated[int, typer.Option(min=1, max=4, metavar="T", help="The most weights raised together.")] = 3,
    refine: Annotated[
        Literal["hardest", "due_dates", "or_use", "bed_use", "surgeries"] | None,
        typer.Option(help="Sweep level 1, then only the finer sets that are most likely to meet this goal."),
    ] = None,
    jobs: options.Jobs = None,
    keep_schedules: Annotated[bool, typer.Option("--keep-schedules", help="Write each cell's schedule.")] = False,
    policy: options.Preset = None,
) -> None:
    """Solve many lists under many weight sets. Run it again to resume."""
    from theatreplan.workflows.parallel import choose_workers
    from theatreplan.workflows.sweep_folders import SweepOptions, sweep_folders

    sweep_options = SweepOptions(
        max_level=max_level,
        t_max=t_max,
        refine=refine is not None,
        refine_goal=None if refine == "hardest" else refine,
        jobs=choose_workers(jobs),
        keep_schedules=keep_schedules,
        policy=policy,
    )
    with terminal.show_progress() as show:
        report = sweep_folders(snapshots.name_folders(folders), out, sweep_options, show, terminal.print_warning)
    _print_report(report, out)


def analyse(
    file: Annotated[Path, typer.Argument(metavar="ACCEPTANCE.csv", help="A table with W1..W4 and AR1..AR4.")],
    out: options.Out,
) -> None:
    """Analyse a table of weights and acceptance rates, and solve nothing."""
    from theatreplan.analytics.weights.acceptance import Analysis
    from theatreplan.etl.files.acceptance_file import read_acceptance
    from theatreplan.outputs.weights.files import write_analysis
    from theatreplan.outputs.weights.report import AcceptanceReport

    weights, rates, notes = read_acceptance(file)
    terminal.print_remarks(notes)
    report = AcceptanceReport(Analysis(weights, rates))
    write_analysis(report, out)
    _print_report(report, out)


def _print_report(report: "AcceptanceReport", out: Path) -> None:
    from theatreplan.words import GOAL_TITLES

    analysis = report.analysis
    _, all_rates = analysis.arrays
    rates_by_title = {
        "mean": analysis.means,
        "lowest": all_rates.min(axis=0).tolist(),
        "highest": all_rates.max(axis=0).tolist(),
    }
    if report.current_rates:
        rates_by_title["current weights"] = report.current_rates
    rows = []
    for title, rates in rates_by_title.items():
        rows.append((title, *(f"{rate:.1%}" for rate in rates)))
    terminal.print_table(("acceptance rate", *GOAL_TITLES.values()), rows)
    terminal.print_lines(
        "",
        f"{len(analysis.non_dominated)} of {len(analysis.weights)} weight sets are not dominated. {report.headline}.",
        f"Open {out / 'report.html'}",
    )
