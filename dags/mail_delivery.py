"""### Mail delivery

Sends whatever waits in the outbox: the alerts of the other DAGs, and mail that the server could not take earlier.
It also alerts the engineers to a horizon or a nightly run that is overdue. **Never leave it paused.**

A mail that still cannot be sent fails no task: see `theatreplan mail list`. If the store is down, the engineers
hear of it once a day.
"""

from datetime import timedelta
from functools import partial

from airflow.sdk import CronTriggerTimetable, dag, task

from theatreplan.dags.alerts import alert_run_timeout, alert_task_failure
from theatreplan.dags.wiring import dag_options, with_service


@dag(
    schedule=CronTriggerTimetable("*/10 * * * *", timezone="UTC"),
    dagrun_timeout=timedelta(hours=2),
    doc_md=__doc__,
    **dag_options(on_failure_callback=partial(alert_run_timeout, daily=True)),
)
def mail_delivery() -> None:
    @task(
        execution_timeout=timedelta(minutes=30), retries=1, on_failure_callback=partial(alert_task_failure, daily=True)
    )
    def send() -> None:
        from theatreplan.service.freshness import watch_and_deliver

        with_service(watch_and_deliver)

    send()


mail_delivery()
