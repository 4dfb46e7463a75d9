"""The command `doctor`."""

from typing import Annotated

import typer

from theatreplan.cli import errors, options, terminal
from theatreplan.cli.connection import connect


def doctor(
    config: options.Config = None,
    freshness: Annotated[
        bool, typer.Option("--freshness", help="Only test for an overdue horizon or nightly run. For a monitor.")
    ] = False,
) -> None:
    """Try the settings, the connections, the schema, the queries and the approval."""
    from theatreplan.service.doctor import run_checks

    status = 0
    with connect(config, check_schema=False) as service:
        for result in run_checks(service, only_freshness=freshness):
            text = result.text.replace("\n", "\n" + " " * 20)
            terminal.print_lines(f"{'FAILED' if result.error else 'ok':7}{result.subject:13}{text}")
            for warning in result.warnings:
                terminal.print_lines(f"{'':20}Warning: {warning.removesuffix('.')}.")
            if result.error:
                status = max(status, errors.choose_exit_status(result.error))
    raise typer.Exit(status)
