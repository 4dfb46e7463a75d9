"""### Nightly replan

Replans every published horizon that has not ended, the earliest first. It records what became of the day's
bookings, keeps every booking that can be kept, and fills freed room with `notice_days` of notice. With nothing
to say it publishes nothing and mails nothing, and its task is skipped.

**If it fails**, the last good schedules stand, and a mail names the cause. One horizon's failure does not hold
back another. Mend the cause and clear the task: it reads the hospital's tables anew.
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
    @task(outlets=[PUBLISHED_SCHEDULE], execution_timeout=timedelta(minutes=30, seconds=4 * SERVICE.time_limit))
    def replan(params: Any = None, dag_run: Any = None) -> None:
        from theatreplan.service.schedule_job.nightly import replan_open_horizons

        accept = params["accept_shrink"]
        done = with_service(lambda service: replan_open_horizons(service, dag_run.run_id, accept_shrink=accept))
        if not any(run.status == "published" for run in done):
            raise AirflowSkipException("The published schedules stand.")  # so the Asset announces only real changes

    replan()


nightly_replan()
