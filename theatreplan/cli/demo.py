"""The command `demo`."""

from pathlib import Path
from typing import Annotated

import typer

from theatreplan.cli import results, terminal
from theatreplan.cli.connection import load_environment


def demo(
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="[default: demo, in THEATREPLAN_HOME]")] = None,
) -> None:
    """Take a synthetic hospital through the whole job, in a Postgres of its own."""
    from theatreplan.local.demo import run_demo
    from theatreplan.outputs.common.atomic import require_writable

    out = out or load_environment().folder("demo")
    require_writable(out)
    with terminal.show_progress() as show:
        summary = run_demo(out, show)
    terminal.print_lines("The coming fortnight of a synthetic hospital:")
    results.print_summary(summary)
    terminal.print_lines("")
    terminal.print_table(
        ("open", ""),
        (
            (out / "schedule/report.html", "the booking office's report"),
            (out / "schedule-mail.eml", "the mail that announces the schedule"),
            (out / "acceptance-mail.eml", "the monthly mail to management"),
            (out / "acceptance/mail.html", "the same, as a page"),
            (out / "acceptance/report.html", "its attachment: the paper's analysis of the weights"),
            (out / "snapshot", "the input, for the other commands"),
        ),
    )
    terminal.print_lines(
        "", f"For advice on its grid, in a few minutes: theatreplan advise {out / 'snapshot'} --out advice"
    )
