"""### Mail delivery

Sends whatever waits in the outbox because the mail server was down or said "later". A mail that still cannot
be sent fails no task: see `theatreplan mail list`. If the store is down, the engineers hear of it once a day.
"""

from datetime import timedelta
from functools import partial

from airflow.sdk import CronTriggerTimetable, dag, task

from theatreplan.dags.wiring import alert_run_timeout, alert_task_failure, dag_options, with_service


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
        from theatreplan.service.mail.delivery import deliver_pending

        with_service(deliver_pending)

    send()


mail_delivery()
