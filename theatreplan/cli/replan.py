"""The command `replan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from theatreplan.cli import options, results, snapshots, terminal

if TYPE_CHECKING:
    from theatreplan.optimizer.problem import Problem
    from theatreplan.plan.plan import Plan


MAX_CHANGES = 40


def replan(
    folder: options.Snapshot,
    previous: Annotated[Path, typer.Argument(metavar="PREVIOUS.csv", help="The schedule that is in force.")],
    out: options.Out,
    today: options.Today = None,
    time_limit: options.TimeLimit = 8,
    threads: options.Threads = 2,
    seed: options.Seed = 0,
    polish: options.Polish = True,
    policy: options.Preset = None,
) -> None:
    """Make the schedule that disturbs the previous one least."""
    from theatreplan.etl.files.earlier_plan import read_cases_left_waiting
    from theatreplan.outputs.common.atomic import require_writable
    from theatreplan.outputs.schedule.calendar import CALENDAR
    from theatreplan.workflows.existing_schedule import freeze_past_days

    require_writable(out)
    snapshot, problem = snapshots.read_snapshot(folder, previous, policy=policy)
    problem = freeze_past_days(problem, snapshot.settings.service, today.date() if today else None)
    bookings = snapshots.read_bookings(previous, snapshot)
    left_waiting = read_cases_left_waiting(previous, snapshot.settings)
    plan = snapshots.solve_snapshot(
        snapshot, problem, bookings, left_waiting, time_limit=time_limit, threads=threads, seed=seed, polish=polish
    )
    results.print_breaches(plan.summary, plan.breach_rows)
    _print_changes(plan, problem, len(bookings))
    snapshots.save_plan(plan, out, previous.with_name(CALENDAR))


def _print_changes(plan: "Plan", problem: "Problem", previous_count: int) -> None:
    changes = plan.changes or ()
    if changes:
        rows = [change[:5] for change in changes[:MAX_CHANGES]]
        terminal.print_table(("case", "change", "from", "to", "why"), rows)
    kept = previous_count - sum(change.action not in ("added", "retimed") for change in changes)
    line = f"{kept} of {previous_count} bookings stand; changes.csv has {len(changes)} changes."
    if problem.frozen_days:
        line += f" The days before {problem.date_of(problem.frozen_days)} are frozen."
    terminal.print_lines(line, "")
