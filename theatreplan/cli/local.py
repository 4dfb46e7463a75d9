"""Commands that start the whole service on this machine."""

import signal
import time
from contextlib import suppress
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from theatreplan.cli import options, terminal
from theatreplan.cli.service import environment

app = typer.Typer()


@app.command()
def demo(
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="[default: demo, in THEATREPLAN_HOME]")] = None,
) -> None:
    """Take a synthetic hospital through the whole job, in a Postgres of its own."""
    from theatreplan.local.demo import run_demo
    from theatreplan.outputs.common.atomic import require_writable

    require_writable(out := out or environment().folder("demo"))
    with terminal.progress() as show:
        summary = run_demo(out, show)
    terminal.print_lines("The coming fortnight of a synthetic hospital:")
    terminal.summary(summary)
    terminal.print_lines("")
    terminal.table(
        ("open", ""),
        (
            (out / "schedule/report.html", "the booking office's report"),
            (out / "schedule-mail.eml", "the mail that announces the schedule"),
            (out / "acceptance-mail.eml", "the acceptance-rate mail to management"),
            (out / "acceptance/report.html", "the same, as a page"),
            (out / "snapshot", "the input, for the other commands"),
        ),
    )
    terminal.print_lines(
        "", f"For advice on its grid, in a few minutes: theatreplan advise {out / 'snapshot'} --out advice"
    )


@app.command()
def up(
    port: Annotated[int, typer.Option(min=1, max=65535, metavar="N", help="Of the Airflow UI, on 127.0.0.1.")] = 8080,
    config: options.Config = None,
    celery_workers: Annotated[int, typer.Option(min=0, max=64, metavar="N", help="Run tasks on Celery and Redis.")] = 0,
) -> None:
    """Run Postgres, Airflow and the DAGs on this machine, until interrupted."""
    from theatreplan.etl.errors import input_error

    extra = "celery" if celery_workers else "airflow"
    if not find_spec(extra):
        raise input_error(
            "up", f"needs {extra.title()}, which is not installed", f"Install theatreplan with its extra [{extra}]."
        )

    from theatreplan.local.airflow import LocalAirflow
    from theatreplan.service.context import connected
    from theatreplan.service.embedded_postgres import embedded_postgres

    here = environment(config)
    here.settings()  # a mistake in them is told here, and not in Airflow's log
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, _leave_once)
    with (
        suppress(KeyboardInterrupt),
        embedded_postgres(here) as url,
        connected(here),
        LocalAirflow(here, url.format(database="airflow"), port, celery_workers) as airflow,
    ):
        with terminal.progress() as show:
            airflow.start(show)
        terminal.print_lines(f"Airflow is at {airflow.url}. Log in as admin, with the password in {airflow.passwords}.")
        terminal.print_lines(f"For the `airflow` command, set AIRFLOW_HOME={airflow.folder}. Ctrl-C stops everything.")
        while True:
            airflow.require_alive()
            time.sleep(1)
    terminal.print_lines("Stopped.")


def _leave_once(*_: object) -> None:
    """Further signals are ignored, so that stopping is never cut short."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    raise KeyboardInterrupt


@app.command("dags-folder")
def dags_folder() -> None:
    """Print where the installed DAGs are."""
    terminal.print_lines(files("theatreplan.dags"))
