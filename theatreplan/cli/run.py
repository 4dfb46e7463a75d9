"""The command `run`."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from theatreplan.cli import errors, options, results, terminal
from theatreplan.cli.connection import connect, load_environment

if TYPE_CHECKING:
    from theatreplan.etl.store.runs import Run
    from theatreplan.plan.summary import Summary
    from theatreplan.service.context import Service


def run(
    start: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="The horizon's first day.")
    ] = None,
    config: options.Config = None,
    time_limit: options.OptionalTimeLimit = None,
    from_scratch: Annotated[bool, typer.Option("--from-scratch", help="Give up the published bookings.")] = False,
    accept_shrink: Annotated[
        bool, typer.Option("--accept-shrink", help="Go on although the extract has shrunk, or has no session.")
    ] = False,
    today: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="Run as on this day.")
    ] = None,
    open_horizons: Annotated[
        bool, typer.Option("--open-horizons", help="Replan every published horizon that has not ended.")
    ] = False,
    policy: options.Preset = None,
    accept_changes: Annotated[
        bool, typer.Option("--accept-changes", help="Publish a replan that moves or cancels many patients.")
    ] = False,
) -> None:
    """Run the fortnightly job, or the nightly one, in one process. A published horizon is replanned."""
    from theatreplan.etl.errors import input_error
    from theatreplan.failures import describe_error, get_run
    from theatreplan.service.mail.alerts import send_alert
    from theatreplan.service.schedule_job import runner
    from theatreplan.service.schedule_job.nightly import replan_open_horizons

    if open_horizons and (start or from_scratch):
        raise input_error("--open-horizons", "goes with neither --start nor --from-scratch", "Give one or the other.")
    try:
        with connect(config) as service:
            day = today.date() if today else service.today()
            shared: dict[str, Any] = {
                "today": day,
                "time_limit": time_limit,
                "accept_shrink": accept_shrink,
                "accept_changes": accept_changes,
                "policy": policy,
            }
            with terminal.show_progress() as show:
                if open_horizons:
                    ended_runs = replan_open_horizons(service, "theatreplan run --open-horizons", show, **shared)
                else:
                    request = runner.Request(
                        start=start.date() if start else service.find_default_start(day),
                        triggered_by="theatreplan run",
                        from_scratch=from_scratch,
                        **shared,
                    )
                    ended_runs = [runner.run_all(service, request, show)]
            open_runs = [ended for ended in ended_runs if not ended.too_late]
            for open_run in open_runs:
                _print_run(service, open_run)
    except Exception as error:
        # Under cron this output is a log, so it gets the same words as the mail: none from a patient's row.
        cause = describe_error(error)
        terminal.print_error(f"Error: {cause}")
        job = "the nightly replan" if open_horizons else "the fortnightly run"
        send_alert(load_environment(config), job, cause, get_run(error))
        raise typer.Exit(errors.choose_exit_status(error)) from None
    if not open_runs:
        terminal.print_lines("No published horizon is open.")
    if any(open_run.status == "held" for open_run in open_runs):
        raise typer.Exit(errors.BAD_INPUT_STATUS)


def _print_run(service: "Service", run: "Run") -> None:
    from theatreplan.etl.store import action_items, publications
    from theatreplan.outputs.emails.action_item_lines import describe_action_items
    from theatreplan.service.report_folders import report_folder

    if run.status == "held":
        terminal.print_error(
            f"Run {run.id}: the replan of the horizon from {run.horizon_start} is held.", run.error or ""
        )
        return
    with service.store.transaction() as connection:
        current = publications.current(connection, run.horizon_start)
        new_items = action_items.read_raised_by(connection, run.id)
    assert current is not None
    if run.status == "published":
        summary = cast("Summary", run.summary)
        results.print_breaches(summary)
        results.print_summary(summary)
        outcome = "is published"
    elif new_items:
        outcome = "stands"
    else:
        outcome = "stands: nothing has changed"
    terminal.print_lines(
        f"Run {run.id}: version {current.version} of the horizon from {run.horizon_start} {outcome}.",
        *describe_action_items(new_items),
        f"Open {report_folder(service, current) / 'report.html'}",
    )
