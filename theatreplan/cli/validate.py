"""The command `validate`."""

from collections import Counter
from typing import TYPE_CHECKING

from theatreplan.cli import errors, options, snapshots, terminal

if TYPE_CHECKING:
    from theatreplan.etl.snapshot import Snapshot
    from theatreplan.optimizer.problem import Problem


def validate(folder: options.Snapshot) -> None:
    """Read and validate a snapshot, and solve nothing."""
    from theatreplan.optimizer.verify import check_pins

    snapshot, problem = snapshots.read_snapshot(folder)
    faults = [fault for rejection in snapshot.rejected for fault in rejection.faults]
    terminal.print_lines(*errors.describe_faults(faults))
    check_pins(problem)
    terminal.print_lines(_describe_horizon(problem), _describe_rows(snapshot, problem))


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
