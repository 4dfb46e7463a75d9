"""Airflow's callbacks for a failure.

Airflow kills a task 20 seconds after it has ended, and then takes it for one that may be retried. So a callback only
puts its alert in the outbox, and `mail_delivery` sends it. If the store is down, it tries the mail server once.
"""

import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from airflow.sdk.exceptions import AirflowFailException, AirflowTaskTimeout

log = logging.getLogger(__name__)
STORE_SECONDS = 7
MAIL_SECONDS = 7
"""The most time for each way, with the look-up of its connection."""


class StepError(Exception):
    """A failure that is worth a retry."""


class ReportedError(AirflowFailException):
    """A failure of which the engineers have already been told."""


class _OutOfTime(BaseException):
    """Not an `Exception`, which Airflow's look-up of a connection would swallow."""


def alert_task_failure(context: Any, *, daily: bool = False) -> None:
    """Tell the engineers that a task has failed its last try.

    `daily` is for the job that empties the outbox: its alert is sent directly, and at most once a day.
    """
    error = context.get("exception")
    task = context["ti"]
    if isinstance(error, ReportedError):
        return
    if isinstance(error, AirflowTaskTimeout):
        cause = "The task ran into its time-out."
    elif isinstance(error, AirflowFailException | StepError):
        cause = str(error)
    else:
        cause = "The task was killed, or lost its worker."
    _alert(f"{task.dag_id}, task {task.task_id},", cause, task.dag_id, context["run_id"], daily)


def alert_run_timeout(context: Any, *, daily: bool = False) -> None:
    """Tell the engineers if a whole run has timed out. Airflow then calls no task's callback."""
    if context.get("reason") == "timed_out":
        dag = context["dag"]
        cause = f"The run was not finished within {dag.dagrun_timeout}."
        _alert(dag.dag_id, cause, dag.dag_id, context["run_id"], daily)


def _alert(job: str, cause: str, dag_id: str, run_id: str, daily: bool) -> None:
    from theatreplan.dags.connections import MAIL, STORE, get_base_url, load_environment
    from theatreplan.service.dag_runs import find_failed_run
    from theatreplan.service.environment import Environment
    from theatreplan.service.mail import alerts

    links = Environment(airflow_url=Environment().airflow_url or get_base_url()).links
    url = links.to_run_tab(dag_id, run_id) if links else None
    alert = alerts.build_alert(job, f"{cause}\n\nAirflow run: {run_id}", url)
    if not daily:
        with _attempt("put in the outbox", STORE_SECONDS):
            alerts.queue_alert(load_environment(STORE), alert, lambda store: find_failed_run(store, dag_id, run_id))
            return
    with _attempt("sent", MAIL_SECONDS):
        if daily:
            alerts.send_daily_alert(load_environment(MAIL), job, alert)
        else:
            alerts.send_directly(load_environment(MAIL), alert)


@contextmanager
def _attempt(what: str, seconds: float) -> Iterator[None]:
    """End the block after so many seconds. If it fails or is ended, log that and go on."""
    from theatreplan.failures import describe_error

    def interrupt(*_: object) -> None:
        raise _OutOfTime

    handler = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    except _OutOfTime:
        log.error("The alert could not be %s within %g seconds.", what, seconds)
    except Exception as error:
        log.error("The alert could not be %s. %s", what, describe_error(error))
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
