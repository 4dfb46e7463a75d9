"""The command `replay`."""

from collections.abc import Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from theatreplan.cli import options, terminal

if TYPE_CHECKING:
    from theatreplan.outputs.replay.figures import FigureTable
    from theatreplan.outputs.replay.report import ReplayReport


DEFAULT_SEEDS = 5
MAX_COSTS, MAX_COST = 12, 1000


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


def _parse_costs(text: str | None, *, vary: bool) -> set[float]:
    try:
        costs = {float(cost) + 0.0 for cost in text.split(",")} if text is not None else set()
    except ValueError:
        costs = {-1.0}
    if not all(0 <= cost <= MAX_COST for cost in costs) or len(costs) > MAX_COSTS:
        remedy = f"give up to {MAX_COSTS} costs from 0 to {MAX_COST}, with commas between them, such as 0,1,2,5,10"
        raise typer.BadParameter(remedy, param_hint="--trade-off")
    if costs and not vary:
        raise typer.BadParameter("with --as-planned nobody is cancelled. Leave one out", param_hint="--trade-off")
    return costs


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
        float,
        typer.Option(metavar="SHARE", callback=_check_share, help="Of the operations, cancelled for other reasons."),
    ] = 0,
    vary: Annotated[
        bool,
        typer.Option(
            "--vary/--as-planned",
            help="Let minutes and stays vary and emergencies come, or let everything go as planned.",
        ),
    ] = True,
    trade_off: Annotated[
        str | None,
        typer.Option(
            metavar="COSTS",
            help="Plot cancellations against waiting for these values of cancellation_cost, such as 0,1,2,5,10.",
        ),
    ] = None,
) -> None:
    """Replay a year, fortnight by fortnight, and show what each policy does to patients."""
    from theatreplan.analytics.replay.events import EventRates
    from theatreplan.analytics.replay.trial import Trial
    from theatreplan.outputs.common.atomic import require_writable
    from theatreplan.outputs.replay.report import ReplayReport, write_replay
    from theatreplan.workflows.parallel import choose_workers
    from theatreplan.workflows.replay import (
        Replayer,
        choose_policies,
        depends_on_seed,
        load_year,
        replay_with_costs,
    )
    from theatreplan.workflows.replay_notes import describe_demand, describe_events

    costs = _parse_costs(trade_off, vary=vary)
    require_writable(out)
    with terminal.show_progress() as show:
        show(f"reading {folder}")
        # Each trial applies its own preset. Here it only chooses whether cases get their likely minutes.
        snapshot, year = load_year(folder, fortnights, policy="patients" if vary else "paper")
    terminal.print_remarks(snapshot.notes, snapshot.warnings)

    rates = EventRates(withdrawals=withdrawals, cancellations=cancellations, vary=vary)
    seeds = seeds or (DEFAULT_SEEDS if depends_on_seed(year, rates) else 1)
    policies = choose_policies(snapshot, policy)
    trials = [Trial(year, name, seed, rates, time_limit) for name in policies for seed in range(seeds)]
    with terminal.show_progress() as show:
        replays, by_cost = replay_with_costs(Replayer(choose_workers(jobs), show), trials, costs)
    report = ReplayReport(snapshot, describe_demand(year), trials, replays, describe_events(year, rates), by_cost)
    write_replay(report, out)
    _print_tables(report, policies)
    terminal.print_lines(*report.describe_verdict(), report.demand, report.events, f"Open {out / 'report.html'}")


def _print_tables(report: "ReplayReport", policies: Sequence[str]) -> None:
    tables = {"All patients": report.build_overall_table()}
    tables |= {title: report.build_class_table(name) for name, title in report.class_titles.items()}
    for heading, table in tables.items():
        _print_table((heading, *policies), table)
    if report.costs:
        _print_table(("cancellation_cost", *(f"{cost:g}" for cost in report.costs)), report.build_trade_off_table())


def _print_table(header: Sequence[str], table: "FigureTable") -> None:
    rows = []
    for title, cells in table:
        rows.append((title, *(f"{value} ({interval})" if interval else value for value, interval in cells)))
    terminal.print_table(header, rows)
    terminal.print_lines("")
