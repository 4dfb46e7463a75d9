"""What a DAG run of Airflow has done, according to the store."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection

from theatreplan.etl.store import publications, runs
from theatreplan.service.links import FORTNIGHTLY_DAG, NIGHTLY_DAG


def list_runs(connection: Connection, dag_id: str, dag_run: str) -> list[runs.Run]:
    """Return the runs that a DAG run has started, the oldest first."""
    if dag_id not in (FORTNIGHTLY_DAG, NIGHTLY_DAG):
        return []
    return runs.list_triggered(connection, dag_run, nightly=dag_id == NIGHTLY_DAG)


def choose_main_run(started: Sequence[runs.Run]) -> runs.Run | None:
    """Return the run of a DAG run that most needs a look. Of each horizon's tries, only the last counts.

    That is one that has not succeeded, or else one that has published, or else any.
    """
    last_tries = {run.horizon_start: run for run in started}.values()
    return min(last_tries, key=lambda run: (run.finished, run.status != "published", run.id), default=None)


def find_failed_run(connection: Connection, dag_id: str, dag_run: str) -> int | None:
    """Return the id of the run that a DAG run's alert is about."""
    run = choose_main_run(list_runs(connection, dag_id, dag_run))
    return run.id if run else None


def describe_versions(connection: Connection, dag_id: str, dag_run: str) -> list[dict[str, Any]]:
    """Return the totals of each version that any try of a DAG run has published, the oldest first.

    That includes the version of another horizon, from which a pin has taken a booking.
    """
    published = [run for run in list_runs(connection, dag_id, dag_run) if run.status == "published"]
    for run in list(published):
        published += [copy for copy in runs.list_copies(connection, run.id) if copy.status == "published"]
    return [_describe_version(connection, run) for run in sorted(published, key=lambda run: run.id)]


def _describe_version(connection: Connection, run: runs.Run) -> dict[str, Any]:
    rows = run.summary["rows"]
    return {
        "horizon_start": str(run.horizon_start),
        "version": publications.find_version(connection, run.id),
        "run_id": run.id,
        "operations": run.summary.get("operations", rows["scheduled"]),
        "rows_read": rows["read"],
        "unscheduled": rows["unscheduled"],
        "rejected": rows["rejected"],
        "changes": run.summary.get("changes", {}),
    }
