"""The commands `weights approve` and `weights list`."""

from typing import TYPE_CHECKING, Annotated

import typer

from theatreplan.cli import terminal
from theatreplan.cli.connection import connect

if TYPE_CHECKING:
    from theatreplan.etl.store.weight_requests import WeightRequest

app = typer.Typer(no_args_is_help=True, help="The approved weights.")


@app.command("approve")
def approve_weights(
    values: Annotated[
        tuple[float, float, float, float],
        typer.Argument(metavar="W1 W2 W3 W4", help="For due dates, theatre use, bed use and operations."),
    ],
    by: Annotated[str, typer.Option(metavar="NAME", help="Who approved them.")],
    note: Annotated[str, typer.Option(help="Why, or in which meeting.")] = "",
) -> None:
    """Record the weights that every later run uses. They are scaled to sum to 1."""
    from theatreplan.etl.settings.planning import Weights
    from theatreplan.etl.settings.section import validate_section
    from theatreplan.etl.store import approvals

    chosen = validate_section(Weights, dict(zip(Weights.model_fields, values, strict=True)), "The weights").goals()
    with connect() as service, service.store.transaction() as connection:
        approval = approvals.approve(connection, chosen, by, note)
    listed = ", ".join(f"{goal} {weight:.4g}" for goal, weight in approval.weights._asdict().items())
    terminal.print_lines(f"Approval {approval.id}, by {approval.by}: {listed}.")


@app.command("list")
def list_approvals() -> None:
    """Show the approved weights and their history, and what the approvers were asked in Airflow."""
    from theatreplan.etl.store import approvals, weight_requests
    from theatreplan.optimizer.problem import GOALS

    with connect() as service, service.store.transaction() as connection:
        history = approvals.history(connection)
        requests = weight_requests.list_latest(connection, 20)
    rows = []
    for approval in history:
        weights = [f"{weight:.4g}" for weight in approval.weights]
        rows.append((approval.id, f"{approval.at.astimezone():%Y-%m-%d %H:%M}", *weights, approval.by, approval.note))
    terminal.print_table(("approval", "when", *GOALS, "by", "note"), rows)
    if history:
        terminal.print_lines(f"Approval {history[0].id} is in force.")
    else:
        terminal.print_lines("None yet: see `theatreplan weights approve --help`.")
    if requests:
        terminal.print_lines("")
        terminal.print_table(("request", "when", *GOALS, "status", "answered by"), list(map(_format_request, requests)))


def _format_request(request: "WeightRequest") -> tuple[object, ...]:
    weights = [f"{weight:.4g}" for weight in request.weights]
    return (
        request.id,
        f"{request.proposed_at.astimezone():%Y-%m-%d %H:%M}",
        *weights,
        request.status,
        request.answered_by,
    )
