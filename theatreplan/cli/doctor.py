"""The command `doctor`."""

import typer

from theatreplan.cli import errors, options, terminal
from theatreplan.cli.connection import connect


def doctor(config: options.Config = None) -> None:
    """Try the settings, the connections, the schema, the queries and the approval."""
    from theatreplan.service.doctor import run_checks

    status = 0
    with connect(config, check_schema=False) as service:
        for result in run_checks(service):
            terminal.print_lines(f"{'FAILED' if result.error else 'ok':7}{result.subject:13}{result.text}")
            if result.error:
                status = max(status, errors.choose_exit_status(result.error))
    raise typer.Exit(status)
