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
    """Send whatever is pending."""
    from theatreplan.service.mail.delivery import deliver_pending

    with connect() as service:
        attempts = deliver_pending(service)
    unsent = [attempt for attempt in attempts if attempt.status != "sent"]
    distinct_causes = dict.fromkeys(attempt.detail for attempt in unsent)
    terminal.print_lines(*distinct_causes, f"Sent {len(attempts) - len(unsent)} of {len(attempts)} pending.")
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
