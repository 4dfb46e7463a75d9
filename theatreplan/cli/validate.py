"""The command `validate`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from theatreplan.cli import errors, options, terminal

if TYPE_CHECKING:
    from theatreplan.etl.snapshot import Snapshot
    from theatreplan.optimizer.problem import Problem


def validate(
    folder: options.Snapshot,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write report.html to this folder: how each column was understood."),
    ] = None,
) -> None:
    """Read and validate a snapshot, and solve nothing."""
    with terminal.show_progress() as show:
        show(f"reading {folder}")
        from theatreplan.outputs.reading.report import PAGE, write_reading
        from theatreplan.workflows.validate import inspect_folder

        reading, error = inspect_folder(folder, with_cells=out is not None)
        if out:
            write_reading(reading, out)
    snapshot, problem = reading.snapshot, reading.problem
    if snapshot:
        terminal.print_remarks(snapshot.notes, snapshot.warnings)
        faults = [fault for rejection in snapshot.rejected for fault in rejection.faults]
        terminal.print_lines(*errors.describe_faults(faults))
    elif reading.raw:
        terminal.print_remarks((), reading.raw.list_warnings())  # an unused column may explain the error
    if snapshot and problem and not error:
        terminal.print_lines(_describe_horizon(problem), _describe_rows(snapshot, problem))
    if out:
        terminal.print_lines(f"Open {out / PAGE}")
    if error:
        raise error


def _describe_horizon(problem: "Problem") -> str:
    from theatreplan.words import format_count, format_period

    units = {unit for unit, _ in problem.beds or ()}
    return (
        f"Valid for {format_period(problem.start, problem.days)}: "
        f"{format_count(len(problem.sessions), 'session')}, {format_count(len(units), 'bed unit')}."
    )


def _describe_rows(snapshot: "Snapshot", problem: "Problem") -> str:
    from theatreplan.words import format_count

    groups = {case.group for case in problem.cases}
    parts = [
        f"{format_count(len(problem.cases), 'case')} in {format_count(len(groups), 'surgery group')}",
        f"{len(snapshot.rejected)} rejected",
        f"{snapshot.copies} copies",
    ]
    if snapshot.filtered:
        parts.append(f"{snapshot.filtered} filtered out")
    bucket_sizes = Counter(case.bucket for case in problem.cases)
    buckets = ", ".join(f"{name} {size:,}" for name, size in sorted(bucket_sizes.items()))
    return f"{format_count(snapshot.rows, 'row')}: {', '.join(parts)}. By bucket: {buckets or 'none'}."
