"""The command `check`."""

import typer

from theatreplan.cli import errors, options, results, snapshots, terminal


def check(folder: options.Snapshot, file: options.ScheduleFile, today: options.Today = None) -> None:
    """List the broken rules and the goal values of any schedule."""
    from theatreplan.optimizer.explain.patient_counts import count_patients
    from theatreplan.plan.summary import summarise_goals
    from theatreplan.words import format_count
    from theatreplan.workflows.existing_schedule import check_schedule, list_pairs

    snapshot, problem = snapshots.read_snapshot(folder, file)
    bookings = snapshots.read_bookings(file, snapshot)
    verdict = check_schedule(problem, snapshot.settings.service, bookings, today.date() if today else None)

    terminal.print_lines(*errors.describe_violations(verdict.violations))
    broken = format_count(len(verdict.violations), "broken rule") if verdict.violations else "no broken rule"
    terminal.print_lines(f"{format_count(len(bookings), 'booking')}, {broken}.", "")
    results.print_patients(count_patients(problem, dict(list_pairs(bookings))))
    results.print_goals(summarise_goals(verdict.score))
    terminal.print_lines("", f"Objective {verdict.score.objective(problem.weights):.5f}.")
    raise typer.Exit(errors.BROKEN_RULE_STATUS if verdict.violations else 0)
