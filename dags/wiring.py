"""What all DAGs share: how a task opens the service, fails, and announces a new version.

The application is imported inside tasks, because Airflow parses the DAG files every few seconds.
"""

from collections.abc import Callable
from datetime import timedelta
from typing import TYPE_CHECKING, Any, TypeVar

from airflow.sdk import Asset
from airflow.sdk.exceptions import AirflowFailException, AirflowSkipException

from theatreplan.dags.alerts import StepError, alert_run_timeout, alert_task_failure

if TYPE_CHECKING:
    from theatreplan.service.context import Service

Returned = TypeVar("Returned")
PUBLISHED_SCHEDULE = Asset("theatreplan.published_schedule")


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


def skip_unless_published(dag_id: str, dag_run: Any) -> list[dict[str, Any]]:
    """Return the versions that any try of this DAG run has published. If there is none, skip the task."""
    from theatreplan.service.dag_runs import describe_versions

    def read_versions(service: "Service") -> list[dict[str, Any]]:
        with service.store.transaction() as connection:
            return describe_versions(connection, dag_id, dag_run.run_id)

    if not (versions := with_service(read_versions)):
        raise AirflowSkipException("No published schedule has changed.")
    return versions


def fill_asset_event(outlet_events: Any, versions: list[dict[str, Any]]) -> None:
    """Put the last version's number and counts into the Asset's event, and all of them under `versions`."""
    outlet_events[PUBLISHED_SCHEDULE].extra = versions[-1] | {"versions": versions}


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
