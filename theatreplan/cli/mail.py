"""The commands `mail list`, `mail send` and `mail settle`."""

from typing import Annotated

import typer

from theatreplan.cli import errors, terminal
from theatreplan.cli.connection import connect

app = typer.Typer(no_args_is_help=True, help="The outbox.")


@app.command("list")
def list_mail() -> None:
    """Show the latest mail, with whatever is not sent first."""
    from theatreplan.etl.store import outbox

    with connect() as service, service.store.transaction() as connection:
        columns = ("id", "status", "attempts", "subject", "detail")
        terminal.print_table(columns, ([row[name] for name in columns] for row in outbox.overview(connection)))


@app.command("send")
def send_pending() -> None:
    """Send whatever is pending, and an alert if a run is overdue."""
    from theatreplan.etl.store.outbox import SETTLED
    from theatreplan.service.freshness import watch_and_deliver

    with connect() as service:
        attempts = watch_and_deliver(service)
    unsent = [attempt for attempt in attempts if attempt.status not in SETTLED]
    distinct_causes = dict.fromkeys(attempt.detail for attempt in unsent)
    verb = "Sent" if service.environment.smtp_url else "There is no mail server. Saved"
    terminal.print_lines(*distinct_causes, f"{verb} {len(attempts) - len(unsent)} of {len(attempts)} pending.")
    raise typer.Exit(errors.UNAVAILABLE_STATUS if unsent else 0)


@app.command("settle")
def settle_mail(
    mail_id: Annotated[int, typer.Argument(metavar="ID")],
    resend: Annotated[bool, typer.Option("--resend/--arrived", help="Queue it again, or record that it arrived.")],
) -> None:
    """Decide about a mail that is uncertain or refused."""
    from theatreplan.etl.errors import input_error
    from theatreplan.etl.store import outbox

    with connect() as service, service.store.transaction() as connection:
        if not outbox.set_status(connection, mail_id, "pending" if resend else "sent", "Settled by hand."):
            raise input_error(f"Mail {mail_id}", "does not exist", "`theatreplan mail list` shows the ids.")
    outcome = "goes out with the next `theatreplan mail send`" if resend else "counts as sent"
    terminal.print_lines(f"Mail {mail_id} {outcome}.")
