"""The commands `up` and `dags-folder`."""

import signal
import time
from contextlib import suppress
from importlib.resources import files
from importlib.util import find_spec
from typing import Annotated

import typer

from theatreplan.cli import options, terminal
from theatreplan.cli.connection import load_environment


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
    from theatreplan.service.context import open_service
    from theatreplan.service.embedded_postgres import embedded_postgres

    environment = load_environment(config)
    approvers = environment.settings().service.approvers  # a mistake is printed now, and not hidden in Airflow's log
    for number in _list_stop_signals():
        signal.signal(number, _interrupt_once)
    with (
        suppress(KeyboardInterrupt),
        embedded_postgres(environment) as url,
        open_service(environment),
        LocalAirflow(environment, url.format(database="airflow"), port, celery_workers, approvers) as airflow,
    ):
        with terminal.show_progress() as show:
            airflow.start(show)
        terminal.print_lines(f"Airflow is at {airflow.url}. Log in as admin, with the password in {airflow.passwords}.")
        if approvers:
            terminal.print_lines(f"The same file has the passwords of the approvers: {', '.join(approvers)}.")
        terminal.print_lines(f"For the `airflow` command, set AIRFLOW_HOME={airflow.folder}. Ctrl-C stops everything.")
        while True:
            airflow.require_alive()
            time.sleep(1)
    terminal.print_lines("Stopped.")


def print_dags_folder() -> None:
    """Print where the installed DAGs are."""
    terminal.print_lines(files("theatreplan.dags"))


def _list_stop_signals() -> list[signal.Signals]:
    return [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]  # not a constant, because Windows has no SIGHUP


def _interrupt_once(*_: object) -> None:
    """Raise `KeyboardInterrupt`, and ignore further signals, so that stopping is never cut short."""
    for number in _list_stop_signals():
        signal.signal(number, lambda *_: None)
    raise KeyboardInterrupt
