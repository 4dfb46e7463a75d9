"""The command line. Each command imports what it needs when it runs, so that `--help` answers at once."""

import io
import sys
from typing import Annotated

import typer

from theatreplan.cli import advice, analysis, estimates, files, local, replay, service, starter
from theatreplan.cli.terminal import report_errors

app = typer.Typer(
    help="Decide which patients to operate on in the next two weeks, and in which session.",
    epilog="Exit status: 0 done, 1 a broken rule, 2 bad input or settings, 3 no schedule or no service.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 120, "help_option_names": ["-h", "--help"]},
)
for commands in (local.app, starter.app, files.app, replay.app, advice.app, analysis.app, estimates.app, service.app):
    app.add_typer(commands)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("theatreplan"))
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show must not end the run
    with report_errors():
        app(prog_name="theatreplan")
