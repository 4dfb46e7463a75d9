"""### Nightly replan

Replans every published horizon that has not ended, the earliest first. It records what became of the day's
bookings, keeps every booking that can be kept, and fills free time, giving patients `notice_days` of notice.
If nothing has changed, it publishes nothing and mails nothing, and its task is skipped.

**If it fails**, the last published schedules stay in use, and a mail names the cause. If one horizon fails, the
others are still replanned. Fix the cause and clear the task `replan`: it reads the hospital's tables again.

**If a replan is held**, because it would move or cancel many patients, the task fails too. If the data is right,
trigger the DAG with `accept_changes`.
"""

import logging
from datetime import timedelta
from typing import Any

from airflow.providers.standard.operators.empty import EmptyOperator
from airflow.sdk import CronTriggerTimetable, Param, dag, task

from theatreplan.dags.alerts import ReportedError
from theatreplan.dags.wiring import (
    PUBLISHED_SCHEDULE,
    dag_options,
    fill_asset_event,
    skip_unless_published,
    with_service,
)
from theatreplan.service.environment import Environment
from theatreplan.service.links import NIGHTLY_DAG

log = logging.getLogger(__name__)
SERVICE = Environment().settings().service


@dag(
    schedule=CronTriggerTimetable(SERVICE.nightly_cron, timezone=SERVICE.zone.key, run_immediately=timedelta(hours=2)),
    dagrun_timeout=timedelta(hours=6),
    doc_md=__doc__,
    params={
        "accept_shrink": Param(False, type="boolean", description="Go on although the extract has shrunk sharply."),
        "accept_changes": Param(False, type="boolean", description="Publish a replan that disturbs many patients."),
    },
    **dag_options(),
)
def nightly_replan() -> None:
    """Wire the tasks. The work is in service/schedule_job/nightly.py."""

    @task(execution_timeout=timedelta(minutes=30, seconds=4 * SERVICE.time_limit))
    def replan(params: Any = None, dag_run: Any = None) -> None:
        from theatreplan.service.schedule_job.nightly import replan_open_horizons

        accepted = {name: params[name] for name in ("accept_shrink", "accept_changes")}
        runs = with_service(lambda service: replan_open_horizons(service, dag_run.run_id, **accepted))
        if held := [
            f"The horizon from {run.horizon_start} is held. {run.error}" for run in runs if run.status == "held"
        ]:
            raise ReportedError("\n".join(held))
        skip_unless_published(NIGHTLY_DAG, dag_run)

    # A task that fails updates no Asset, and `replan` can fail after it has published a version.
    @task(outlets=[PUBLISHED_SCHEDULE], trigger_rule="all_done")
    def announce(dag_run: Any = None, outlet_events: Any = None) -> None:
        versions = skip_unless_published(NIGHTLY_DAG, dag_run)
        fill_asset_event(outlet_events, versions)
        names = (f"version {version['version']} of the horizon from {version['horizon_start']}" for version in versions)
        log.info("Announced %s.", " and ".join(names))

    # A DAG run's state is that of its last tasks. The empty one passes a failure on.
    replanned: Any = replan()
    replanned >> [announce(), EmptyOperator(task_id="replanned")]


nightly_replan()
