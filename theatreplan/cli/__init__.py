"""The command line. Each command is in the file of its name, and only reads arguments and prints.

The commands share options.py, terminal.py, results.py, errors.py, snapshots.py and connection.py.
A command imports what it needs when it runs, so that `--help` answers at once.
"""

import io
import sys
from typing import Annotated

import typer

from theatreplan.cli import (
    advise,
    check,
    compare,
    db,
    demo,
    doctor,
    estimate,
    explain,
    export,
    init,
    mail,
    purge,
    replan,
    replay,
    report,
    run,
    runs,
    schedule,
    sweep,
    up,
    validate,
    weights,
)
from theatreplan.cli.errors import report_errors

app = typer.Typer(
    help="Decide which patients to operate on in the next two weeks, and in which session.",
    epilog="Exit status: 0 done, 1 a broken rule, 2 bad input or settings, 3 no schedule or no service.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 120, "help_option_names": ["-h", "--help"]},
)

# In the order of `--help`.
app.command("demo")(demo.demo)
app.command("up")(up.up)
app.command("dags-folder")(up.print_dags_folder)
app.command("init", context_settings={"allow_extra_args": True})(init.init)
app.command("validate")(validate.validate)
app.command("schedule")(schedule.schedule)
app.command("check")(check.check)
app.command("replan")(replan.replan)
app.command("explain")(explain.explain_placement)
app.command("compare")(compare.compare)
app.command("replay")(replay.replay)
app.command("advise")(advise.advise)
app.command("sweep")(sweep.sweep)
app.command("analyse")(sweep.analyse)
app.command("estimate")(estimate.estimate)
app.command("run")(run.run)
app.command("report")(report.report)
app.command("runs")(runs.list_runs)
app.command("export")(export.export)
app.command("doctor")(doctor.doctor)
app.command("purge")(purge.purge_old_data)
app.add_typer(db.app, name="db")
app.add_typer(weights.app, name="weights")
app.add_typer(mail.app, name="mail")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("theatreplan"))
        raise typer.Exit


@app.callback()
def _accept_global_options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command that the program's arguments name."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show must not end the run
    with report_errors():
        app(prog_name="theatreplan")
