"""Commands that work on the store."""

import os
from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from theatreplan.cli import options, terminal

if TYPE_CHECKING:
    from theatreplan.etl.store.runs import Run
    from theatreplan.service.context import Service
    from theatreplan.service.environment import Environment

app = typer.Typer()
app.add_typer(db := typer.Typer(no_args_is_help=True), name="db", help="The store and the reference hospital.")
app.add_typer(weights := typer.Typer(no_args_is_help=True), name="weights", help="The approved weights.")
app.add_typer(mail := typer.Typer(no_args_is_help=True), name="mail", help="The outbox.")


def environment(config: Path | None = None) -> "Environment":
    from theatreplan.service.environment import Environment

    return Environment(config=config) if config else Environment()


def _connected(config: Path | None = None, *, check_schema: bool = True) -> AbstractContextManager["Service"]:
    from theatreplan.service.context import connected

    return connected(environment(config), check_schema=check_schema)


@app.command()
def run(
    start: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="The horizon's first day.")
    ] = None,
    config: options.Config = None,
    time_limit: options.OptionalTimeLimit = None,
    from_scratch: Annotated[bool, typer.Option("--from-scratch", help="Give up the published bookings.")] = False,
    accept_shrink: Annotated[
        bool, typer.Option("--accept-shrink", help="Go on although the extract has shrunk.")
    ] = False,
    today: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="Run as on this day.")
    ] = None,
    open_horizons: Annotated[
        bool, typer.Option("--open-horizons", help="Replan every published horizon that has not ended.")
    ] = False,
    policy: options.Preset = None,
) -> None:
    """Run the fortnightly job, or the nightly one, in one process. A published horizon is replanned."""
    from theatreplan.etl.errors import input_error
    from theatreplan.failures import BAD_INPUT, describe
    from theatreplan.service.mail.alerts import alert
    from theatreplan.service.schedule_job import runner
    from theatreplan.service.schedule_job.nightly import replan_open_horizons

    if open_horizons and (start or from_scratch):
        raise input_error("--open-horizons", "goes with neither --start nor --from-scratch", "Give one or the other.")
    try:
        with _connected(config) as service:
            day = today.date() if today else service.today()
            how: dict[str, Any] = {
                "today": day,
                "time_limit": time_limit,
                "accept_shrink": accept_shrink,
                "policy": policy,
            }
            with terminal.progress() as show:
                if open_horizons:
                    done = replan_open_horizons(service, "theatreplan run --open-horizons", show, **how)
                else:
                    first = start.date() if start else service.default_start(day)
                    request = runner.Request(
                        start=first, triggered_by="theatreplan run", from_scratch=from_scratch, **how
                    )
                    done = [runner.run_all(service, request, show)]
            for each in done:
                _tell(service, each)
    except Exception as error:
        # Under cron this output is a log, so it gets the same words as the mail: none from a patient's row.
        terminal.print_error(f"Error: {describe(error)}")
        alert(environment(config), "the nightly replan" if open_horizons else "the fortnightly run", describe(error))
        raise typer.Exit(2 if isinstance(error, BAD_INPUT) else 3) from None
    if all(each.too_late for each in done):
        terminal.print_lines("No published horizon is open.")


def _tell(service: "Service", done: "Run") -> None:
    from theatreplan.etl.store import action_items, publications
    from theatreplan.outputs.emails.action_item_lines import action_item_lines
    from theatreplan.service.schedule_job.office_files import report_folder

    if done.too_late:
        return
    with service.store.transaction() as connection:
        current, news = (
            publications.current(connection, done.horizon_start),
            action_items.raised_by(connection, done.id),
        )
    assert current is not None
    if done.status == "published":
        terminal.breaches(done.summary)
        terminal.summary(done.summary)
    outcome = "is published" if done.status == "published" else "stands" if news else "stands: nothing has changed"
    terminal.print_lines(
        f"Run {done.id}: version {current.version} of the horizon from {done.horizon_start} {outcome}."
    )
    terminal.print_lines(*action_item_lines(news), f"Open {report_folder(service, current) / 'report.html'}")


@app.command()
def report(config: options.Config = None, jobs: options.Jobs = None, policy: options.Preset = None) -> None:
    """Run the weight analytics in one process, and mail its report."""
    from theatreplan.service.monthly_job import analysis

    with _connected(config) as service, terminal.progress() as show:
        name = f"theatreplan report {datetime.now()}"
        folder = analysis.run_all(replace(service, policy=policy), name, jobs or os.cpu_count() or 1, show)
    terminal.print_lines(
        f"Open {folder / 'report.html'}" if folder else "There is no stored list yet, and the mail says so."
    )


@app.command()
def runs(
    run_id: Annotated[
        int | None, typer.Argument(metavar="[RUN]", help="Show this run's timings and validation.")
    ] = None,
    limit: Annotated[int, typer.Option(min=1, max=100_000, metavar="N")] = 20,
) -> None:
    """Show the latest runs: rows, times, gaps and errors."""
    from theatreplan.etl.errors import input_error
    from theatreplan.etl.store import runs

    with _connected() as service, service.store.transaction() as connection:
        found = runs.overview(connection, limit, run_id)
        timings, checks = runs.details(connection, run_id) if run_id else ((), ())
    if run_id is not None and not found:
        raise input_error(f"Run {run_id}", "does not exist", "`theatreplan runs` lists them.")
    if not found:
        terminal.print_lines("There has been no run yet.")
        return
    terminal.table(
        ("run", "started", "horizon", "status", "version", "rows", "booked", "rejected", "solver", "gap", "seconds"),
        (
            (
                *(it["run_id"], f"{it['started_at'].astimezone():%Y-%m-%d %H:%M}", it["horizon_start"], it["status"]),
                *(it["version"], it["rows_read"], it["scheduled"], it["rejected"], it["solver_status"]),
                *(it["gap"] and round(it["gap"], 4), it["seconds"] and round(it["seconds"], 1)),
            )
            for it in found
        ),
    )
    for it in found:
        if it["error"]:
            terminal.print_lines(
                "", f"Run {it['run_id']} failed in {it['error'] if run_id else it['error'].splitlines()[0]}"
            )
    if run_id:
        terminal.print_lines("", ", ".join(f"{it['step']} {it['seconds']:.1f} s" for it in timings), "")
        terminal.table(("table", "rule", "checked", "failed"), (tuple(it.values()) for it in checks))


@app.command()
def doctor(config: options.Config = None) -> None:
    """Try the settings, the connections, the schema, the queries and the approval."""
    from theatreplan.etl.errors import InputError
    from theatreplan.service.doctor import examine

    status = 0
    with _connected(config, check_schema=False) as service:
        for finding in examine(service):
            terminal.print_lines(f"{'FAILED' if finding.error else 'ok':7}{finding.subject:13}{finding.text}")
            status = max(status, 0 if finding.error is None else 2 if isinstance(finding.error, InputError) else 3)
    raise typer.Exit(status)


@app.command()
def purge(config: options.Config = None) -> None:
    """Delete the patient rows and reports that are past the retention period."""
    from theatreplan.service.schedule_job.office_files import purge

    with _connected(config) as service:
        count, days = purge(service), service.settings.service.retention_days
    terminal.print_lines(f"Runs purged, after {days} days: {count}. Their totals are kept.")


@db.command("init")
def db_init() -> None:
    """Create our schema, or migrate it to this version."""
    from theatreplan.etl.store.schema import migrate

    with _connected(check_schema=False) as service, service.store.transaction() as connection:
        version = migrate(connection)
    terminal.print_lines(f"The schema theatreplan is at version {version}.")


@db.command("load")
def db_load(folder: options.Snapshot) -> None:
    """Replace the reference hospital's tables with a snapshot folder's."""
    from theatreplan.etl.files.folder import read_folder
    from theatreplan.etl.postgres.reference import load_reference

    raw = read_folder(folder, also=("theatre_log",))
    with _connected(check_schema=False) as service:
        rows, faults = load_reference(service.source, raw)
    if faults:
        terminal.print_error(
            "Warning: these rows could not be read, and were not loaded.", *terminal.fault_lines(faults)
        )
    terminal.print_lines(f"Rows loaded: {', '.join(f'hospital.{name} {count:,}' for name, count in rows.items())}.")
    terminal.print_lines("The folder's settings are not loaded: give its hospital.toml to `run --config`.")


@db.command("serve")
def db_serve() -> None:
    """Keep the embedded Postgres running until interrupted, and print its URL."""
    from threading import Event

    from theatreplan.service.embedded_postgres import embedded_postgres

    with embedded_postgres(environment()) as url:
        terminal.print_lines(url.format(database="theatreplan").replace("+psycopg2", ""))
        Event().wait()


@weights.command("approve")
def weights_approve(
    values: Annotated[
        tuple[float, float, float, float],
        typer.Argument(metavar="W1 W2 W3 W4", help="For due dates, theatre use, bed use and operations."),
    ],
    by: Annotated[str, typer.Option(metavar="NAME", help="Who approved them.")],
    note: Annotated[str, typer.Option(help="Why, or in which meeting.")] = "",
) -> None:
    """Record the weights that every later run uses. They are scaled to sum to 1."""
    from theatreplan.etl.settings.planning import Weights
    from theatreplan.etl.settings.section import validated
    from theatreplan.etl.store import approvals

    chosen = validated(Weights, dict(zip(Weights.model_fields, values, strict=True)), "The weights").goals()
    with _connected() as service, service.store.transaction() as connection:
        approval = approvals.approve(connection, chosen, by, note)
    listed = ", ".join(f"{goal} {weight:.4g}" for goal, weight in approval.weights._asdict().items())
    terminal.print_lines(f"Approval {approval.id}, by {approval.by}: {listed}.")


@weights.command("list")
def weights_list() -> None:
    """Show the approved weights and their history."""
    from theatreplan.etl.store import approvals
    from theatreplan.optimizer.problem import GOALS

    with _connected() as service, service.store.transaction() as connection:
        history = approvals.history(connection)
    rows = (
        (it.id, f"{it.at.astimezone():%Y-%m-%d %H:%M}", *(f"{weight:.4g}" for weight in it.weights), it.by, it.note)
        for it in history
    )
    terminal.table(("approval", "when", *GOALS, "by", "note"), rows)
    terminal.print_lines(
        f"Approval {history[0].id} is in force." if history else "None yet: see `theatreplan weights approve --help`."
    )


@mail.command("list")
def mail_list() -> None:
    """Show the latest mail, with whatever is not sent first."""
    from theatreplan.etl.store import outbox

    with _connected() as service, service.store.transaction() as connection:
        columns = ("id", "status", "attempts", "subject", "detail")
        terminal.table(columns, ([row[name] for name in columns] for row in outbox.overview(connection)))


@mail.command("send")
def mail_send() -> None:
    """Send whatever is pending."""
    from theatreplan.service.mail.delivery import deliver

    with _connected() as service:
        outcomes = deliver(service)
    statuses = [outcome.status for outcome in outcomes]
    terminal.print_lines(*dict.fromkeys(outcome.detail for outcome in outcomes if outcome.status != "sent"))
    terminal.print_lines(f"Sent {statuses.count('sent')} of {len(statuses)} pending.")
    raise typer.Exit(0 if set(statuses) <= {"sent"} else 3)


@mail.command("settle")
def mail_settle(
    mail_id: Annotated[int, typer.Argument(metavar="ID")],
    resend: Annotated[bool, typer.Option("--resend/--arrived", help="Queue it again, or record that it arrived.")],
) -> None:
    """Decide about a mail that is uncertain or refused."""
    from theatreplan.etl.errors import input_error
    from theatreplan.etl.store import outbox

    with _connected() as service, service.store.transaction() as connection:
        if not outbox.mark(connection, mail_id, "pending" if resend else "sent", "Settled by hand."):
            raise input_error(f"Mail {mail_id}", "does not exist", "`theatreplan mail list` shows the ids.")
    terminal.print_lines(
        f"Mail {mail_id} {'goes out with the next `theatreplan mail send`' if resend else 'counts as sent'}."
    )
