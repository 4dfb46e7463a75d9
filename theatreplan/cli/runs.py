"""The command `runs`."""

from typing import TYPE_CHECKING, Annotated

import typer

from theatreplan.cli import terminal
from theatreplan.cli.connection import connect

if TYPE_CHECKING:
    from sqlalchemy import RowMapping


def list_runs(
    run_id: Annotated[
        int | None, typer.Argument(metavar="[RUN]", help="Show this run's timings and validation.")
    ] = None,
    limit: Annotated[int, typer.Option(min=1, max=100_000, metavar="N")] = 20,
) -> None:
    """Show the latest runs: rows, times, gaps and errors."""
    from theatreplan.etl.errors import input_error
    from theatreplan.etl.store import run_steps, runs

    with connect() as service, service.store.transaction() as connection:
        rows = runs.overview(connection, limit, run_id)
        steps = run_steps.read(connection, run_id) if run_id else []
        checks = run_steps.read_checks(connection, run_id) if run_id else []
    if run_id is not None and not rows:
        raise input_error(f"Run {run_id}", "does not exist", "`theatreplan runs` lists them.")
    if not rows:
        terminal.print_lines("There has been no run yet.")
        return
    cells = [_format_run(row) for row in rows]
    terminal.print_table(list(cells[0]), [list(run.values()) for run in cells])
    for row in rows:
        if row["error"]:
            error = row["error"] if run_id else row["error"].splitlines()[0]
            terminal.print_lines("", f"Run {row['run_id']} failed in {error}")
    if run_id:
        lines = [f"{step.name} {step.seconds:.1f} s. {'It failed.' if step.failed else step.outcome}" for step in steps]
        terminal.print_lines("", *lines, "")
        terminal.print_table(("table", "rule", "checked", "failed"), checks)


def _format_run(row: "RowMapping") -> dict[str, object]:
    """Return a run's cells, by the headings of their columns."""
    return {
        "run": row["run_id"],
        "started": f"{row['started_at'].astimezone():%Y-%m-%d %H:%M}",
        "horizon": row["horizon_start"],
        "status": row["status"],
        "version": row["version"],
        "rows": row["rows_read"],
        "booked": row["scheduled"],
        "rejected": row["rejected"],
        "solver": row["solver_status"],
        "gap": row["gap"] and round(row["gap"], 4),
        "seconds": row["seconds"] and round(row["seconds"], 1),
    }
