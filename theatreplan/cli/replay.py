"""A year of a hospital, lived under each policy."""

import os
from enum import StrEnum
from typing import Annotated

import typer

from theatreplan.cli import options, terminal

DRAWN_SEEDS = 5

app = typer.Typer()


class PolicyName(StrEnum):
    PATIENTS = "patients"
    PAPER = "paper"
    DUE_DATE_FIRST = "due-date-first"
    URGENT_FIRST = "urgent-first"


def _share(share: float) -> float:
    if not 0 <= share < 1:
        raise typer.BadParameter("give a share from 0 to below 1, such as 0.05")
    return share


@app.command()
def replay(
    folder: options.Snapshot,
    out: options.Out,
    policy: Annotated[
        list[PolicyName] | None,
        typer.Option(help="May be repeated.  [default: all, but urgent-first only if a class is protected]"),
    ] = None,
    fortnights: Annotated[int, typer.Option(min=1, max=260, metavar="N", help="The horizons to live.")] = 26,
    seeds: Annotated[
        int | None,
        typer.Option(
            min=1, max=100, metavar="N", help=f"Years to draw.  [default: {DRAWN_SEEDS}, or 1 if nothing is drawn]"
        ),
    ] = None,
    time_limit: Annotated[
        float | None,
        typer.Option(
            metavar="S", callback=options.positive, help="For each horizon.  [default: a small, fixed effort]"
        ),
    ] = None,
    jobs: options.Jobs = None,
    withdrawals: Annotated[
        float, typer.Option(metavar="SHARE", callback=_share, help="Of those waiting, who leave the list in 14 days.")
    ] = 0,
    cancellations: Annotated[
        float, typer.Option(metavar="SHARE", callback=_share, help="Of the operations, cancelled on the day.")
    ] = 0,
    vary: Annotated[bool, typer.Option("--vary", help="Draw actual durations and stays.")] = False,
) -> None:
    """Live a year, fortnight by fortnight, and show what each policy does to patients."""
    from theatreplan.analytics.replay.events import EventRates
    from theatreplan.analytics.replay.trial import POLICIES, Trial
    from theatreplan.outputs.common.atomic import require_writable
    from theatreplan.outputs.replay.report import ReplayReport, write_replay
    from theatreplan.workflows.replay import Replayer, demand_in_words, load_year

    require_writable(out)
    with terminal.progress() as show:
        show(f"reading {folder}")
        snapshot, year = load_year(folder, fortnights, policy="paper", vary=vary)  # each trial applies its own
    terminal.remarks(snapshot)
    chance = EventRates(withdrawals=withdrawals, cancellations=cancellations, vary=vary)
    seeds = seeds or (DRAWN_SEEDS if year.arrivals is None or chance != EventRates() else 1)
    chosen = [name for name in POLICIES if not policy or name in policy]
    if not policy and not snapshot.settings.protected_classes:
        chosen.remove("urgent-first")  # it would repeat due-date-first
    trials = [Trial(year, name, seed, chance, time_limit) for name in chosen for seed in range(seeds)]
    with terminal.progress() as show:
        outcomes = Replayer(jobs or os.cpu_count() or 1, terminal.counting(show, "replaying", "horizons"))(trials)
    report = ReplayReport(snapshot, demand_in_words(year), trials, outcomes)
    write_replay(report, out)
    tables = {"All patients": report.table()}
    tables |= {title: report.class_table(name) for name, title in report.class_titles.items()}
    for heading, table in tables.items():
        rows = ((title, *(f"{value} ({ends})" if ends else value for value, ends in cells)) for title, cells in table)
        terminal.table((heading, *chosen), rows)
        terminal.print_lines("")
    terminal.print_lines(report.demand, f"Open {out / 'report.html'}")
