"""The weight sweep and its analysis, from files."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from theatreplan.cli import options, terminal
from theatreplan.cli.files import named

if TYPE_CHECKING:
    from theatreplan.optimizer.problem import Preset, Problem
    from theatreplan.outputs.weights.report import AcceptanceReport

app = typer.Typer()


@app.command()
def sweep(
    folders: options.Snapshots,
    out: options.Out,
    max_level: Annotated[
        int, typer.Option(min=1, max=64, metavar="L", help="1 gives 29 weight sets, 2 gives 57, 3 gives 113.")
    ] = 1,
    t_max: Annotated[int, typer.Option(min=1, max=4, metavar="T", help="The most weights raised together.")] = 3,
    refine: Annotated[
        Literal["hardest", "due_dates", "or_use", "bed_use", "surgeries"] | None,
        typer.Option(help="Sweep level 1, then only the finer sets that promise most for this goal."),
    ] = None,
    jobs: options.Jobs = None,
    keep_schedules: Annotated[bool, typer.Option("--keep-schedules", help="Write each cell's schedule.")] = False,
    policy: options.Preset = None,
) -> None:
    """Solve many lists under many weight sets. Run it again to resume."""
    from theatreplan.analytics.replay.demand import with_past_arrivals
    from theatreplan.analytics.weights import space
    from theatreplan.analytics.weights.acceptance import Analysis
    from theatreplan.analytics.weights.recommendation import shortlist
    from theatreplan.analytics.weights.replay_check import check_in_replays
    from theatreplan.analytics.weights.sweep import Pool
    from theatreplan.etl import limits
    from theatreplan.optimizer.problem import Goals
    from theatreplan.optimizer.result import NoScheduleError
    from theatreplan.outputs.common.atomic import require_writable
    from theatreplan.outputs.weights.files import write_sweep
    from theatreplan.outputs.weights.report import AcceptanceReport
    from theatreplan.outputs.weights.track_record import TrackRecord
    from theatreplan.workflows.replay import Replayer, load_year
    from theatreplan.workflows.sweep import FolderShelf, Sweeper

    limits.enforce("--max-level", space.count(max_level, t_max), limits.WEIGHT_SETS, "weight sets", "Lower it.")
    require_writable(out)
    problems, left_out = _read_all(folders, policy)
    current, jobs = list(problems.values())[-1].weights, jobs or os.cpu_count() or 1

    def swept(sets: dict[int, Goals]) -> dict[str, Pool]:
        with terminal.progress() as show:
            counter = iter(range(len(problems) + 1))

            def done() -> None:
                show(f"{len(sets)} weight sets: {next(counter)} of {len(problems)} lists done")

            done()
            sweeper = Sweeper(FolderShelf(out / ".sweep"), jobs, keep_schedules, done)
            if pools := sweeper.sweep(problems, [*sets.values(), current]):
                return pools
        raise NoScheduleError("No list could be solved.")

    sets, rule = space.weight_sets(1 if refine else max_level, t_max), None
    pools = swept(sets)
    if refine:
        rule = Analysis.of(list(pools.values()), sets).refinement(None if refine == "hardest" else refine)
        sets |= rule.select(space.weight_sets(max_level if max_level > 1 else space.REFINED_LEVEL, t_max))
        pools = swept(sets)
    left_out += [f"{name}, which could not be solved." for name in problems if name not in pools]
    lists, auditions = [problems[name] for name in pools], []
    if rivals := shortlist(list(pools.values()), sets, current):
        with terminal.progress() as show:
            year = with_past_arrivals(load_year(named(folders)[list(pools)[-1]], policy=policy).year, lists)
            auditions = check_in_replays(
                year, current, rivals, Replayer(jobs, terminal.counting(show, "replaying", "horizons"))
            )
    patients = [pool.patients[pool.cell(current).index] for pool in pools.values()]
    report = AcceptanceReport(
        Analysis.of(list(pools.values()), sets),
        pools,
        current,
        refinement=rule,
        left_out=left_out,
        track_record=TrackRecord.planned(patients, [len(it.cases) for it in lists]),
        auditions=auditions,
    )
    write_sweep(report, out, keep_schedules=keep_schedules)
    _summarise(report, out)


@app.command()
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
    terminal.print_error(*(f"Note: {note}." for note in notes))
    report = AcceptanceReport(Analysis(weights, rates))
    write_analysis(report, out)
    _summarise(report, out)


def _read_all(folders: list[Path], policy: "Preset | None") -> tuple[dict[str, "Problem"], list[str]]:
    """A bad snapshot is reported and left out, unless all are bad."""
    from theatreplan.failures import BAD_INPUT, describe
    from theatreplan.optimizer.verify import check_pins
    from theatreplan.workflows.schedule import load

    problems, left_out = {}, list[str]()
    with terminal.progress() as show:
        for name, folder in named(folders).items():
            show(f"reading ({folder})")
            try:
                snapshot, problem = load(folder, policy=policy)
                check_pins(problem)
            except BAD_INPUT as error:
                if len(left_out) + 1 == len(folders):
                    raise
                terminal.print_error(f"Warning: {name} is left out.", describe(error))
                left_out.append(f"{name}, which is not a valid snapshot.")
            else:
                terminal.print_error(*(f"Warning: {name}: {warning}." for warning in snapshot.warnings))
                problems[name] = problem
    return problems, left_out


def _summarise(report: "AcceptanceReport", out: Path) -> None:
    from theatreplan.words import TITLES

    analysis = report.analysis
    table = analysis.arrays[1]
    rows = {"mean": analysis.means, "lowest": table.min(axis=0).tolist(), "highest": table.max(axis=0).tolist()}
    rows |= {"current weights": report.current_rates} if report.current_rates else {}
    terminal.table(
        ("acceptance rate", *TITLES.values()), ((name, *(f"{it:.1%}" for it in rates)) for name, rates in rows.items())
    )
    terminal.print_lines(
        "",
        f"{len(analysis.non_dominated)} of {len(analysis.weights)} weight sets are not dominated. {report.headline}.",
    )
    terminal.print_lines(f"Open {out / 'report.html'}")
