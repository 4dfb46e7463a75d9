"""The command `explain`."""

from datetime import date
from typing import Annotated

import typer

from theatreplan.cli import errors, options, snapshots, terminal


def explain_placement(
    folder: options.Snapshot,
    file: options.ScheduleFile,
    case_id: Annotated[str, typer.Argument(metavar="CASE_ID")],
    today: options.Today = None,
    policy: options.Preset = None,
) -> None:
    """Say why a case is where it is, or what booking it would cost."""
    from theatreplan.optimizer.explain.one_case import explain_case
    from theatreplan.optimizer.verify import check_bookings
    from theatreplan.outputs.schedule.explanation import format_explanation
    from theatreplan.workflows.existing_schedule import find_rejection_faults, freeze_history, list_pairs, require_case

    snapshot, problem = snapshots.read_snapshot(folder, file, policy=policy)
    if faults := find_rejection_faults(snapshot, case_id):
        terminal.print_lines(f"Case {case_id} was rejected, and so never considered:", *errors.describe_faults(faults))
        return
    require_case(problem, case_id)
    bookings = snapshots.read_bookings(file, snapshot)
    problem = freeze_history(problem, snapshot.settings.service, bookings, today.date() if today else date.today())
    pairs = list_pairs(bookings)
    if violations := check_bookings(problem, pairs).violations:
        terminal.print_error("Error: the schedule breaks a rule. Fix or replan it first.")
        terminal.print_error(*errors.describe_violations(violations))
        raise typer.Exit(errors.BAD_INPUT_STATUS)
    terminal.print_lines(format_explanation(problem, explain_case(problem, dict(pairs), case_id)))
