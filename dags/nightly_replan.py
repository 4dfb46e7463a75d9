"""### Nightly replan

Replans every published horizon that has not ended, the earliest first. It records what became of the day's
bookings, keeps every booking that can be kept, and fills free time, giving patients `notice_days` of notice.
If nothing has changed, it publishes nothing and mails nothing, and its task is skipped.

**If it fails**, the last published schedules stay in use, and a mail names the cause. If one horizon fails, the
others are still replanned. Fix the cause and clear the task: it reads the hospital's tables again.
"""

from datetime import timedelta
from typing import Any

from airflow.sdk import CronTriggerTimetable, Param, dag, task
from airflow.sdk.exceptions import AirflowSkipException

from theatreplan.dags.wiring import PUBLISHED_SCHEDULE, dag_options, with_service
from theatreplan.service.environment import Environment

SERVICE = Environment().settings().service


@dag(
    schedule=CronTriggerTimetable(SERVICE.nightly_cron, timezone=SERVICE.zone.key, run_immediately=timedelta(hours=2)),
    dagrun_timeout=timedelta(hours=6),
    doc_md=__doc__,
    params={
        "accept_shrink": Param(False, type="boolean", description="Go on although the extract has shrunk sharply.")
    },
    **dag_options(),
)
def nightly_replan() -> None:
    """Wire the one task. Its work is in service/schedule_job/nightly.py."""

    @task(outlets=[PUBLISHED_SCHEDULE], execution_timeout=timedelta(minutes=30, seconds=4 * SERVICE.time_limit))
    def replan(params: Any = None, dag_run: Any = None) -> None:
        from theatreplan.service.schedule_job.nightly import replan_open_horizons

        accept = params["accept_shrink"]
        runs = with_service(lambda service: replan_open_horizons(service, dag_run.run_id, accept_shrink=accept))
        if not any(run.status == "published" for run in runs):
            # A skipped task does not update the Asset, so the Asset announces only real changes.
            raise AirflowSkipException("The published schedules have not changed.")

    replan()


nightly_replan()
