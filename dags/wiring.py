"""What both DAGs share: how a task fails, and who hears of it.

The application is imported inside tasks, because Airflow parses the DAG files every few seconds.
"""

from collections.abc import Callable
from datetime import timedelta
from typing import TYPE_CHECKING, Any, TypeVar

from airflow.sdk.exceptions import AirflowFailException, AirflowTaskTimeout

from theatreplan.service.environment import Environment

if TYPE_CHECKING:
    from theatreplan.service.context import Service

Returned = TypeVar("Returned")


class StepError(Exception):
    """A failure that is worth a retry."""


def with_service(step: Callable[["Service"], Returned]) -> Returned:
    """Run a step. Bad data fails without retries, and no exception carries patient data into the log."""
    from theatreplan.failures import BAD_INPUT, describe
    from theatreplan.service.context import connected

    try:
        with connected() as service:
            return step(service)
    except Exception as error:
        failure = (AirflowFailException if isinstance(error, BAD_INPUT) else StepError)(describe(error))
    raise failure  # outside the handler, so that the original is not chained to it


def mail_failure(context: Any) -> None:
    from theatreplan.service.alerts import alert

    error, task = context.get("exception"), context["ti"]
    if isinstance(error, AirflowTaskTimeout):
        cause = "The task ran into its time-out."
    elif isinstance(error, AirflowFailException | StepError):
        cause = str(error)
    else:
        cause = "The task was killed, or lost its worker."
    alert(Environment(), f"{task.dag_id}, task {task.task_id},", f"{cause}\n\nAirflow run: {context['run_id']}")


DEFAULT_ARGS = {
    "owner": "theatreplan",
    "retries": 3,
    "retry_delay": timedelta(minutes=2),
    "execution_timeout": timedelta(minutes=15),
    "on_failure_callback": mail_failure,
}
