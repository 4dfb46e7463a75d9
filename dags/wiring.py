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
    """Run a step. Bad data fails without retries, and no exception carries patient data into the log."""
    from theatreplan.dags.connections import environment
    from theatreplan.failures import BAD_INPUT, describe
    from theatreplan.service.context import connected

    try:
        with connected(environment()) as service:
            return step(service)
    except Exception as error:
        failure = (AirflowFailException if isinstance(error, BAD_INPUT) else StepError)(describe(error))
    raise failure  # outside the handler, so that the original is not chained to it


def mail_failure(context: Any, *, daily: bool = False) -> None:
    error, task = context.get("exception"), context["ti"]
    if isinstance(error, AirflowTaskTimeout):
        cause = "The task ran into its time-out."
    elif isinstance(error, AirflowFailException | StepError):
        cause = str(error)
    else:
        cause = "The task was killed, or lost its worker."
    _alert(f"{task.dag_id}, task {task.task_id},", cause, context["run_id"], daily)


def mail_time_out(context: Any, *, daily: bool = False) -> None:
    """When a whole run times out, Airflow skips its tasks and calls none of their callbacks."""
    if context.get("reason") == "timed_out":
        dag = context["dag"]
        _alert(dag.dag_id, f"The run was not finished within {dag.dagrun_timeout}.", context["run_id"], daily)


def _alert(what: str, cause: str, run_id: str, daily: bool) -> None:
    from theatreplan.dags.connections import environment
    from theatreplan.service.mail.alerts import alert

    alert(environment(), what, f"{cause}\n\nAirflow run: {run_id}", daily=daily)


DEFAULT_ARGS = {
    "owner": "theatreplan",
    "retries": 3,
    "retry_delay": timedelta(minutes=2),
    "execution_timeout": timedelta(minutes=15),
    "on_failure_callback": mail_failure,
}


def dag_options(**own: Any) -> dict[str, Any]:
    common = {"catchup": False, "max_active_runs": 1, "tags": ["theatreplan"]}
    return common | {"default_args": DEFAULT_ARGS, "on_failure_callback": mail_time_out} | own
