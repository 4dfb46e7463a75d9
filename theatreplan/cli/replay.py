"""The command `replay`."""

from collections.abc import Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from theatreplan.cli import options, terminal

if TYPE_CHECKING:
    from theatreplan.outputs.replay.report import ReplayReport


DEFAULT_SEEDS = 5


class PolicyName(StrEnum):
    """The choices of `--policy`."""

    PATIENTS = "patients"
    PAPER = "paper"
    DUE_DATE_FIRST = "due-date-first"
    URGENT_FIRST = "urgent-first"


def _check_share(share: float) -> float:
    if not 0 <= share < 1:
        raise typer.BadParameter("give a share from 0 to below 1, such as 0.05")
    return share


def replay(
    folder: options.Snapshot,
    out: options.Out,
    policy: Annotated[
        list[PolicyName] | None,
        typer.Option(help="May be repeated.  [default: all, but urgent-first only if a class is protected]"),
    ] = None,
    fortnights: Annotated[int, typer.Option(min=1, max=260, metavar="N", help="The horizons to replay.")] = 26,
    seeds: Annotated[
        int | None,
        typer.Option(
            min=1, max=100, metavar="N", help=f"Years to draw.  [default: {DEFAULT_SEEDS}, or 1 if nothing is drawn]"
        ),
    ] = None,
    time_limit: Annotated[
        float | None,
        typer.Option(
            metavar="S", callback=options.check_seconds, help="For each horizon.  [default: a small, fixed effort]"
        ),
    ] = None,
    jobs: options.Jobs = None,
    withdrawals: Annotated[
        float,
        typer.Option(metavar="SHARE", callback=_check_share, help="Of those waiting, who leave the list in 14 days."),
    ] = 0,
    cancellations: Annotated[
        float, typer.Option(metavar="SHARE", callback=_check_share, help="Of the operations, cancelled on the day.")
    ] = 0,
    vary: Annotated[
        bool,
        typer.Option(
            "--vary/--as-planned",
            help="Let minutes and stays vary and emergencies come, or let everything go as planned.",
        ),
    ] = True,
) -> None:
    """Replay a year, fortnight by fortnight, and show what each policy does to patients."""
    from theatreplan.analytics.replay.events import EventRates
    from theatreplan.analytics.replay.trial import Trial
    from theatreplan.outputs.common.atomic import require_writable
    from theatreplan.outputs.replay.report import ReplayReport, write_replay
    from theatreplan.workflows.parallel import choose_workers
    from theatreplan.workflows.replay import Replayer, choose_policies, depends_on_seed, describe_demand, load_year

    require_writable(out)
    with terminal.show_progress() as show:
        show(f"reading {folder}")
        snapshot, year = load_year(folder, fortnights, policy="paper", vary=vary)  # each trial applies its own
    terminal.print_remarks(snapshot.notes, snapshot.warnings)

    rates = EventRates(withdrawals=withdrawals, cancellations=cancellations, vary=vary)
    seeds = seeds or (DEFAULT_SEEDS if depends_on_seed(year, rates) else 1)
    policies = choose_policies(snapshot, policy)
    trials = [Trial(year, name, seed, rates, time_limit) for name in policies for seed in range(seeds)]
    with terminal.show_progress() as show:
        replays = Replayer(choose_workers(jobs), show)(trials)
    report = ReplayReport(snapshot, describe_demand(year), trials, replays)
    write_replay(report, out)
    _print_tables(report, policies)
    terminal.print_lines(report.demand, f"Open {out / 'report.html'}")


def _print_tables(report: "ReplayReport", policies: Sequence[str]) -> None:
    tables = {"All patients": report.build_overall_table()}
    tables |= {title: report.build_class_table(name) for name, title in report.class_titles.items()}
    for heading, table in tables.items():
        rows = []
        for title, cells in table:
            texts = [f"{value} ({interval})" if interval else value for value, interval in cells]
            rows.append((title, *texts))
        terminal.print_table((heading, *policies), rows)
        terminal.print_lines("")
