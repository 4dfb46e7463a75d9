"""What all DAGs share: how a task fails, and who hears of it.

The application is imported inside tasks, because Airflow parses the DAG files every few seconds.
"""

from collections.abc import Callable
from datetime import timedelta
from typing import TYPE_CHECKING, Any, TypeVar

from airflow.sdk import Asset
from airflow.sdk.exceptions import AirflowFailException, AirflowTaskTimeout

if TYPE_CHECKING:
    from theatreplan.service.context import Service

Returned = TypeVar("Returned")
PUBLISHED_SCHEDULE = Asset("theatreplan.published_schedule")


class StepError(Exception):
    """A failure that is worth a retry."""


def with_service(step: Callable[["Service"], Returned]) -> Returned:
    """Open the service, run a task's work with it, and return the result.

    Bad data fails the task without retries. No exception carries patient data into the log.
    """
    from theatreplan.dags.connections import load_environment
    from theatreplan.failures import BAD_INPUT, describe_error
    from theatreplan.service.context import open_service

    try:
        with open_service(load_environment()) as service:
            return step(service)
    except Exception as error:
        failure_type = AirflowFailException if isinstance(error, BAD_INPUT) else StepError
        failure = failure_type(describe_error(error))
    raise failure  # outside the handler, so that the original is not chained to it


def alert_task_failure(context: Any, *, daily: bool = False) -> None:
    """Mail the engineers that a task has failed its last try. For `daily`, see `send_alert`."""
    error = context.get("exception")
    task = context["ti"]
    if isinstance(error, AirflowTaskTimeout):
        cause = "The task ran into its time-out."
    elif isinstance(error, AirflowFailException | StepError):
        cause = str(error)
    else:
        cause = "The task was killed, or lost its worker."
    _mail_engineers(f"{task.dag_id}, task {task.task_id},", cause, context["run_id"], daily)


def alert_run_timeout(context: Any, *, daily: bool = False) -> None:
    """Mail the engineers if a whole run has timed out. Airflow then calls no task's callback."""
    if context.get("reason") == "timed_out":
        dag = context["dag"]
        _mail_engineers(dag.dag_id, f"The run was not finished within {dag.dagrun_timeout}.", context["run_id"], daily)


def _mail_engineers(job: str, cause: str, run_id: str, daily: bool) -> None:
    from theatreplan.dags.connections import load_environment
    from theatreplan.service.mail.alerts import send_alert

    send_alert(load_environment(), job, f"{cause}\n\nAirflow run: {run_id}", daily=daily)


DEFAULT_ARGS = {
    "owner": "theatreplan",
    "retries": 3,
    "retry_delay": timedelta(minutes=2),
    "execution_timeout": timedelta(minutes=15),
    "on_failure_callback": alert_task_failure,
}


def dag_options(**overrides: Any) -> dict[str, Any]:
    """Return the arguments of `@dag` that all the DAGs share."""
    common = {"catchup": False, "max_active_runs": 1, "tags": ["theatreplan"]}
    return common | {"default_args": DEFAULT_ARGS, "on_failure_callback": alert_run_timeout} | overrides
